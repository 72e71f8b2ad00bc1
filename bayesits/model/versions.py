"""Many versions of a series' curves: one for each draw of a posterior, or around an estimate."""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Bools, Floats
from bayesits.model import predictive
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.effect import Measure
from bayesits.results.impact import BLOCK, Curves, quantiles
from bayesits.results.terms import Draws


class Versions(NamedTuple):
    """Of one unit. Unless they are a posterior's, the first is the estimate."""

    model: SeriesModel
    rows: Timeline
    draws: Draws
    level: Floats  # (rows, S or 1) where drift has taken the level
    bayesian: bool
    logged: bool

    def limits(self, values: Floats, prob: float) -> Floats:
        """The band (3, T) of a curve's versions (T, S)."""
        found = quantiles(prob)(values)
        if not self.bayesian:
            known = np.ptp(self.draws.stacked(self.model.coefficients), axis=0).any()
            found = np.vstack([values[:, 0], found[1:] * (1 if known else np.nan)])
        return found

    def measure(self, values: Floats, prob: float) -> Measure:
        """The same for one number's versions (S,)."""
        if self.bayesian:
            return Measure.of_draws(values, prob)
        estimate, lower, upper = self.limits(values[None], prob)[:, 0]
        with np.errstate(all="ignore"):  # a fit with no peak has vast draws
            return Measure(estimate, values.std(ddof=1) + 0 * lower, lower, upper)

    def curves_at(self, block: slice | np.ndarray) -> Curves:
        """The curves (rows, S) on the outcome's own scale, averaged over any latent AR(1) noise.

        So a posterior's means and its ratio are marginal, as a frequentist fit's are.
        """
        family, draws, own = self.model.outcome, self.draws, self.rows.take(block)
        b = draws.stacked(self.model.coefficients).T
        is_effect = np.array([term.role == "effect" for term in self.model.coefficients])
        baseline, effect = predictive.added_to_mean(own, draws)
        baseline = baseline + self.level[block]
        with_it, without = own.x @ b + baseline + effect, own.x * ~is_effect @ b + baseline
        if self.logged:  # the effect is a share of each outcome, so it needs no mean of the noise
            apart, y = with_it - without, np.where(own.seen[:, None], own.y[:, None], with_it)
            found = {"fitted": with_it, "counterfactual": without, "ratio": apart}
            found = {name: np.exp(values.clip(None, 600)) for name, values in found.items()}
            return found | {"pointwise": np.exp(y) - np.exp((y - apart).clip(None, 600))}
        latent = family.discrete and "rho" in draws
        sd = draws["sigma"] / np.sqrt(1 - draws["rho"] ** 2) if latent else 0.0
        if isinstance(family, Ordinal):
            ratio = np.exp((with_it - without).clip(None, 600))
            with_it, without = (family.expected(eta, sd, draws) for eta in (with_it, without))
            found = {"fitted": with_it, "counterfactual": without}
            return found | {"pointwise": with_it - without, "odds_ratio": ratio}
        with_it, without, size = (
            family.mean(with_it, sd),
            family.mean(without, sd),
            own.size[:, None],
        )
        found = {"fitted": size * with_it, "counterfactual": size * without}
        found["pointwise"] = size * (with_it - without)
        if family.ratio is not None:
            most = 1 - 1e-16 if family.size == "trials" else None
            apart = np.subtract(*(family.linked(m.clip(1e-300, most)) for m in (with_it, without)))
            found[family.ratio.replace(" ", "_")] = np.exp(apart.clip(None, 600))
        return found

    def summed(self, inside: Bools) -> Floats:
        """The sums (2, S) of the fitted mean and of the pointwise effect over some rows."""
        places = np.flatnonzero(inside)
        blocks = np.array_split(places, 1 + places.size * len(self.draws) // BLOCK)
        curves = map(self.curves_at, blocks)
        return np.sum(
            [[own["fitted"].sum(axis=0), own["pointwise"].sum(axis=0)] for own in curves], axis=0
        )

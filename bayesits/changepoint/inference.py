"""A panel's model given its data: one posterior, by quadrature, by NUTS or from a user's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import mode_of
from bayesits.changepoint.findings import cautions
from bayesits.changepoint.methods import exact
from bayesits.changepoint.model import predictive
from bayesits.changepoint.model.priors import PanelPriors, UnitPriors
from bayesits.changepoint.summed_out import WIDTHS, SummedOut, posterior_of
from bayesits.common.inference import Posterior, Wanted
from bayesits.kernels.jit import Floats
from bayesits.results.checks import failures
from bayesits.results.terms import Draws
from bayesits.sampling.nuts import Settings
from bayesits.sampling.seeds import stream

OWN_WIDTH = WIDTHS.index(1)


@dataclass(frozen=True, eq=False)
class PanelInference(SummedOut):
    """A panel with its priors."""

    panel: Panel
    priors: PanelPriors

    @property
    def arrays(self) -> Sequence[Any]:
        """The outcomes, their times, the candidates and the season."""
        panel, values = self.panel, self.panel.data.values.T
        return values, np.isnan(values), panel.data.axis.ticks, panel.numbers.T, panel.seasonal

    @property
    def unit_priors(self) -> list[UnitPriors]:
        """Each unit's priors, resolved."""
        return self.priors.of_units(self.panel)

    def against_exact(self) -> str | None:
        """Why the posterior is not a product of quadratures, if so."""
        reason = self.priors.against_exact(self.panel.shared)
        return reason and f"method: 'exact' cannot fit this model: {reason}. Use 'nuts' or 'bayes'."

    def by_quadrature(self, count: int, seed: int, wanted: Wanted) -> Posterior:
        """Independent draws, from a grid over each rho and sigma at each candidate."""
        panel, rng = self.panel, stream(seed, 0)
        joint = self._comparison.joint[OWN_WIDTH, :, 0] if panel.shared else self.joint_density()
        probability = exact.probabilities(exact.found_or_lost(joint))
        chosen = rng.choice(probability.size, count, p=probability)
        each = zip(panel.units, panel.ys, self.unit_priors, strict=True)
        draws = panel.pack(chosen, (exact.draw_unit(*own, chosen, rng) for own in each))
        attrs = {"log_marginal_likelihood": float(logsumexp(joint))}
        return replace(self._posterior(draws, probability), attrs=attrs)

    def joint_density(self) -> Floats:
        """log p(data, candidate), by quadrature."""
        each = zip(self.panel.units, self.unit_priors, strict=True)
        found = sum(exact.unit_evidence(*own, exact.REPORTING)[:, 0] for own in each)
        return exact.log_weights(self.priors) + found

    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws with the change point and the lines integrated out, and then drawn back."""
        from bayesits.changepoint.methods.sampler import CollapsedPanel, PanelDraws

        panel, rng = self.panel, stream(seed, 0)
        exact.found_or_lost(self._comparison.joint)  # before the long part
        collapsed = CollapsedPanel.of(panel.units, self.unit_priors, exact.log_weights(self.priors))
        sample = PanelDraws.of(collapsed, settings, rng)
        draws = panel.pack(sample.chosen, sample.parameters(panel.ys, rng))
        found = self._posterior(draws, sample.probability)
        return replace(found, groups={"sample_stats": sample.statistics, **found.groups})

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term from the priors."""
        chosen = rng.choice(self.priors.weights.size, count, p=self.priors.weights)
        return self.panel.pack(chosen, predictive.prior_draws(self.panel, self.priors, chosen, rng))

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Whole new panels, each with its draw's change point."""
        return predictive.simulate(self.panel, self.panel.unpack_all(draws), rng)

    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density of each outcome given all the others."""
        return predictive.leave_one_out(self.panel, self.panel.unpack_all(draws))

    @cached_property
    def _comparison(self) -> exact.Comparison:
        panel = self.panel
        given = (panel.units, panel.labels, panel.ys, self.priors)
        return exact.Comparison.of(*given, WIDTHS, exact.REPORTING)

    def _posterior(self, draws: Draws, probability: Floats) -> Posterior:
        panel, weights, mode = self.panel, self.priors.weights, mode_of(probability)
        log_factors = exact.found_or_lost(self._comparison.log_bayes_factor[:, 0])
        fits = cautions.fits_at(panel, mode)
        checks = [
            cautions.edge(panel, mode, weights),
            cautions.rho_bound(panel, fits),
            cautions.missed_season(panel, mode),
            cautions.moving_together(panel, fits),
        ]
        return posterior_of(panel, draws, probability, weights, log_factors, failures(checks))

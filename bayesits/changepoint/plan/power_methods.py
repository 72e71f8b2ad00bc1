"""The methods of a panel, for batches of simulated studies, on the kernels that `fit` uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesits.changepoint.data.units import Unit
from bayesits.changepoint.methods import bootstrap, estimation, exact
from bayesits.changepoint.methods.innovations import real_share
from bayesits.changepoint.model.priors import Candidates, PanelPriors
from bayesits.common.posteriors import NUTS_BATCH
from bayesits.common.resampling import enough_resamples, reaching
from bayesits.errors import DataError, probability
from bayesits.kernels.changepoint.rmits import SIMULATING
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import Analysis, Verdicts, one_by_one
from bayesits.sampling.nuts import Settings, require_convergence

MEASURED_EVERY = 8  # the set for the change point costs several times as much as the test


@dataclass(frozen=True)
class PlannedPanel:
    """What the analysis of a design knows."""

    labels: Sequence[str]
    length: int
    candidates: Ints
    shared: bool
    alpha: float

    @cached_property
    def units(self) -> list[Unit]:
        """All alike."""
        rows, season = np.arange(self.length), np.empty((self.length, 0))
        return [Unit.of(rows + 1, rows, season, self.candidates)] * len(self.labels)

    def priors(self, given: Mapping[str, Any] | None) -> PanelPriors:
        """Check a Bayesian method's priors."""
        candidates = Candidates(pd.Index(self.candidates), self.candidates[None].astype(float))
        default = PanelPriors.default((), self.candidates.size)
        return default.updated(given, self.labels, self.shared, candidates)

    def estimate(self, ys: Sequence[Floats], truth: Floats) -> Floats | float:
        """The change point that maximises the likelihood, unless only scores are wanted."""
        if np.isnan(truth).all():
            return np.nan
        return (
            self.candidates[estimation.profile(self.units, ys, self.shared, SIMULATING).argmax(0)]
            * 1.0
        )


def time_limits(candidates: Ints, chance: Floats, alpha: float) -> Floats:
    """The mode and the equal-tailed limits (3, L) of posteriors (Q, L)."""
    below = chance.cumsum(axis=0)[:-1]
    ends = [(below < level).sum(axis=0) for level in (alpha / 2, 1 - alpha / 2)]
    return candidates[np.array([chance.argmax(axis=0), *ends])] * 1.0


def _by_unit(data: Floats) -> list[Floats]:
    return list(np.ascontiguousarray(data.transpose(1, 2, 0)))


def _wald(model: PlannedPanel) -> Analysis:
    rule = f"the supremum Wald test's adjusted p is at most {model.alpha:g}"
    return Analysis(partial(_run_wald, model), model.alpha, rule)


def _run_wald(
    model: PlannedPanel, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    ys = _by_unit(data)
    p = estimation.adjusted_p(estimation.wald(model.units, ys, True, SIMULATING), 2 * len(ys))
    return Verdicts(p.min(axis=0), model.estimate(ys, truth))


def _bootstrap(model: PlannedPanel, *, n_resamples: int = 199) -> Analysis:
    count = enough_resamples(n_resamples, model.alpha)
    rule = (
        f"the p of the largest Wald statistic, from {count} resamples, is at most {model.alpha:g}"
    )
    return Analysis(partial(_run_bootstrap, model, count), model.alpha, rule)


def _run_bootstrap(
    model: PlannedPanel, count: int, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    units, ys, (p, covered, width) = model.units, _by_unit(data), np.full((3, len(data)), np.nan)
    observed = estimation.wald(units, ys, False, SIMULATING).max(axis=0)
    nulls = [bootstrap.null_noise(unit, y, SIMULATING) for unit, y in zip(units, ys, strict=True)]
    aside = rng.spawn(1)[0]  # so that the tests do not depend on whether sets are measured
    profile = estimation.profile(units, ys, model.shared, SIMULATING)
    chosen = profile.argmax(axis=0)
    for candidate in np.unique(chosen):
        studies = np.flatnonzero(chosen == candidate)
        found = [
            estimation.fit_at(units[0], y[:, studies].copy(), candidate, model.shared, SIMULATING)
            for y in ys
        ]
        for place, study in enumerate(studies):
            own = [y[:, [study]].copy() for y in ys]
            fits = [each.parameters.only(place) for each in found]
            null = [(process.only(int(study)), shocks[:, [study]]) for process, shocks in nulls]
            by_phase = None if model.shared else fits
            maxima = bootstrap.null_maxima(units, own, by_phase, null, count, rng)
            p[study] = reaching(observed[study], maxima)
            if study % MEASURED_EVERY == 0 and not np.isnan(truth[study]):
                real = real_share(observed[study], maxima)
                refits = bootstrap.Refits.of(units, own, fits, model.shared, real, count, aside)
                drop = profile[:, study].max() - profile[:, study]
                inside = model.candidates[reaching(drop, refits.drops) > model.alpha]
                covered[study], width[study] = truth[study] in inside, np.ptp(inside)
    return Verdicts(p, model.candidates[chosen].astype(float), covered, width)


def by_rule(run: Any, alpha: float, threshold: float | None) -> Analysis:
    """The analysis whose `run` scores the probability of no change."""
    needed = 1 - alpha if threshold is None else probability("threshold", threshold)
    return Analysis(run, 1 - needed, f"prob_change, from even odds, reaches {needed:g}")


def _compared(model: PlannedPanel, priors: PanelPriors, ys: Sequence[Floats]) -> exact.Comparison:
    return exact.Comparison.of(model.units, model.labels, ys, priors, [1], exact.SIMULATING)


def _exact(
    model: PlannedPanel, *, priors: Mapping[str, Any] | None = None, threshold: float | None = None
) -> Analysis:
    checked = model.priors(priors)
    if reason := checked.against_exact(model.shared):
        raise DataError(f"methods: 'exact' cannot fit this model: {reason}. Use 'nuts' or 'bayes'.")
    return by_rule(partial(_run_exact, model, checked), model.alpha, threshold)


def _run_exact(
    model: PlannedPanel, priors: PanelPriors, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    ys = _by_unit(data)
    comparison, unit = _compared(model, priors, ys), model.units[0]
    doubt, joint = expit(-comparison.log_bayes_factor[0]), comparison.joint[0]
    if np.isnan(truth).all():
        return Verdicts(doubt)
    if not model.shared:
        each = (
            priors.of_unit(unit, name, y, False) for name, y in zip(model.labels, ys, strict=True)
        )
        joint = exact.log_weights(priors)[:, None]
        joint = joint + sum(exact.unit_evidence(unit, own, exact.SIMULATING) for own in each)
    doubt[np.isnan(joint).any(axis=0)] = np.nan
    estimate, lower, upper = time_limits(model.candidates, exact.probabilities(joint), model.alpha)
    return Verdicts.of_limits(doubt, estimate, lower, upper, truth)


def _nuts(
    model: PlannedPanel,
    *,
    priors: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
) -> Analysis:
    settings = Settings(draws, tune, chains, target_accept, cores=1)  # workers have the cores
    run = partial(_run_nuts, model, model.priors(priors), settings)
    return by_rule(run, model.alpha, threshold)._replace(batch=NUTS_BATCH)


def _run_nuts(
    model: PlannedPanel,
    priors: PanelPriors,
    settings: Settings,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    """prob_change is by quadrature here too, so NUTS runs only for the change point."""
    doubt, unit = (
        expit(-_compared(model, priors, _by_unit(data)).log_bayes_factor[0]),
        model.units[0],
    )
    if np.isnan(truth).all():
        return Verdicts(doubt)
    from bayesits.changepoint.methods import sampler

    def analyse(study: int) -> tuple[float, float, float, float]:
        each = zip(model.labels, _by_unit(data[study : study + 1]), strict=True)
        own = [priors.of_unit(unit, name, y, model.shared) for name, y in each]
        problem = sampler.CollapsedPanel.of(model.units, own, exact.log_weights(priors))
        sample = sampler.PanelDraws.of(problem, settings, rng)
        moved = np.c_[sample.chosen, sample.drawn.reshape(len(sample.chosen), -1)]
        require_convergence(moved.reshape(settings.chains, settings.draws, -1), sample.statistics)
        estimate, lower, upper = time_limits(
            model.candidates, sample.probability[:, None], model.alpha
        )[:, 0]
        return doubt[study], estimate, lower, upper

    return one_by_one(analyse, truth)


@wraps(_nuts, assigned=())  # it takes the options of `_nuts`
def _bayes(model: PlannedPanel, **options: Any) -> Analysis:
    if model.priors(options.get("priors")).against_exact(model.shared):
        return _nuts(model, **options)
    return _exact(model, **{k: v for k, v in options.items() if k not in vars(Settings())})


METHODS: dict[str, Callable[..., Analysis]] = {
    "wald": _wald,
    "bootstrap": _bootstrap,
    "exact": _exact,
    "nuts": _nuts,
    "bayes": _bayes,
}

"""The general model in a design: what a truth has, its simulation, and the methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, wraps
from typing import Any

import numpy as np
from scipy.special import expit

from bayesits.changepoint.data.build import check_outcomes
from bayesits.changepoint.general import frequentist, predictive
from bayesits.changepoint.general.form import CHANGES, Form
from bayesits.changepoint.general.inference import GeneralInference
from bayesits.changepoint.general.posterior import ROUGH, PanelPosterior
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import SCATTER, Change, GeneralPanel
from bayesits.changepoint.general.statistics import Solution
from bayesits.changepoint.methods.innovations import real_share
from bayesits.changepoint.plan.power_methods import MEASURED_EVERY, by_rule, time_limits
from bayesits.common.inference import Wanted
from bayesits.common.posteriors import NUTS_BATCH
from bayesits.common.resampling import enough_resamples, reaching
from bayesits.interrupts import stop_if_interrupted
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import Analysis, Parameter, Verdicts
from bayesits.results.terms import Draws
from bayesits.sampling.nuts import Settings, require_convergence
from bayesits.sampling.seeds import stream
from bayesits.tables.axis import TimeAxis
from bayesits.tables.panels import Wide

BATCH = 10  # studies that a worker analyses at once
NONE_OR_MORE = Parameter(0.0, 0, includes_low=True)
OWN = {"rho": Parameter(0.0, -1, 1), "sigma": Parameter(1.0, 0)}
Verdict = tuple[float, float, float, float]  # as `Verdicts` has them, for one study


@dataclass(frozen=True)
class GeneralPlan:
    """What a design knows."""

    form: Form
    labels: Sequence[str]
    length: int
    candidates: Ints
    sizes: Floats  # (J,) each unit's exposure or trials
    alpha: float = 0.05

    @cached_property
    def panel(self) -> GeneralPanel:
        """One with every outcome at 0."""
        shape = (len(self.labels), self.length)
        data = Wide(
            "outcome",
            "unit",
            tuple(self.labels),
            TimeAxis.of_rows(self.length),
            np.zeros(shape),
            int(np.prod(shape)),
            0,
        )
        sizes = self.sizes[:, None] + data.values if self.form.outcome.discrete else None
        return GeneralPanel(data, self.candidates, None, self.form, sizes=sizes)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The keys of a truth, but for the change point and the units' correlation."""
        panel, noise = self.panel, dict(OWN)
        noise |= (
            {"sigma": Parameter(1.0, 0, includes_low=True)} if self.form.outcome.discrete else {}
        )
        own = {
            t.name: noise.get(t.name, NONE_OR_MORE if t.role == "noise" else Parameter(0.0))
            for t in (*panel.model.series_terms, *panel.change_terms)
        }
        spreads = {term.name: NONE_OR_MORE for term in panel.panel_terms if term.role == "spread"}
        return spreads | {
            f"{name}[{unit}]": each for name, each in own.items() for unit in self.labels
        }

    def simulate(self, truth: Mapping[str, Floats], seed: int) -> Floats:
        """Outcomes (S, J, length). With pooling, a unit's changes scatter around those stated."""
        # Each unit may change at any time, in the window or not.
        anywhere = {
            "candidates": np.arange(1, self.length + 1),
            "form": replace(self.form, unit_times=True),
        }
        panel, values = replace(self.panel, **anywhere), dict(truth)  # type: ignore[arg-type]
        for unit, label in enumerate(self.labels):
            rng, tau = stream(seed, 1 + unit), np.ceil(truth["change_point"])
            stated = {
                t.name: truth[f"{t.name}[{label}]"]
                for t in (*panel.model.series_terms, *panel.change_terms)
            }
            size = np.array([stated.get(name, 0 * tau) for name in CHANGES])
            if self.form.pooled:
                size = predictive.around_population(panel, {**truth, **stated}, rng)
            if self.form.unit_times:
                own = predictive.own_times(
                    tau - self.candidates[0], truth[SCATTER.name], self.candidates.size, rng
                )
                tau = 1.0 * self.candidates[own]
            values |= panel.values_of(unit, Change(size * (tau <= self.length), tau), stated)
        flat = predictive.simulate(panel, Draws.from_columns(values), stream(seed, 0))
        return flat.reshape(-1, len(self.labels), self.length)

    def priors(self, given: Mapping[str, Any] | None) -> GeneralPriors:
        """Check a Bayesian method's priors."""
        return GeneralPriors.default(self.panel).updated(given, self.panel)


def _each_study(
    plan: GeneralPlan,
    analyse: Callable[..., Verdict],
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    """`analyse(panel, true time, rng)` of one study after another. An exception is a failed fit."""
    rows, error = np.full((4, len(data)), np.nan), None
    for study, (values, own) in enumerate(zip(data, rng.spawn(len(data)), strict=True)):
        panel = replace(plan.panel, data=replace(plan.panel.data, values=values))
        try:
            check_outcomes(panel.data, 1)
            rows[:, study] = analyse(panel, truth[study], own)
        except Exception as failure:
            stop_if_interrupted()
            error = error or f"{type(failure).__name__}: {failure}"
    return Verdicts(rows[0], rows[1], rows[2], rows[3], error)


def _test(plan: GeneralPlan, analyse: Callable[..., Verdict], rule: str) -> Analysis:
    frequentist.require_one_time(plan.form.unit_times, "methods")
    return Analysis(
        partial(_each_study, plan, analyse), plan.alpha, f"{rule} is at most {plan.alpha:g}", BATCH
    )


def _wald(plan: GeneralPlan) -> Analysis:
    return _test(plan, _by_wald, "the supremum Wald test's adjusted p")


def _by_wald(panel: GeneralPanel, truth: float, rng: np.random.Generator) -> Verdict:
    solution = Solution(panel)
    return frequentist.wald_p(solution).min(), panel.candidates[solution.chosen], np.nan, np.nan


def _bootstrap(plan: GeneralPlan, *, n_resamples: int = 199) -> Analysis:
    count = enough_resamples(n_resamples, plan.alpha)
    rule = f"the p of the largest Wald statistic, from {count} resamples,"
    return _test(plan, partial(_by_bootstrap, count, plan.alpha), rule)


def _by_bootstrap(
    count: int, alpha: float, panel: GeneralPanel, truth: float, rng: np.random.Generator
) -> Verdict:
    solution, covered, width = Solution(panel), np.nan, np.nan
    observed, maxima = (
        solution.joint.statistic.max(),
        solution.null_maxima(count, rng),
    )
    if rng.random() < 1 / MEASURED_EVERY and not np.isnan(truth):
        drops = solution.resampled(real_share(observed, maxima), count, rng).drops
        inside = panel.candidates[
            reaching(solution.profile.max() - solution.profile, drops) > alpha
        ]
        covered, width = truth in inside, float(np.ptp(inside))
    return float(reaching(observed, maxima)), panel.candidates[solution.chosen], covered, width


def _quick(
    plan: GeneralPlan, *, priors: Mapping[str, Any] | None = None, threshold: float | None = None
) -> Analysis:
    analyse = partial(_by_posterior, plan.priors(priors), None, plan.alpha)
    return by_rule(partial(_each_study, plan, analyse), plan.alpha, threshold)._replace(batch=BATCH)


def _nuts(
    plan: GeneralPlan,
    *,
    priors: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
) -> Analysis:
    settings = Settings(draws, tune, chains, target_accept, cores=1)  # workers have the cores
    analyse = partial(_by_posterior, plan.priors(priors), settings, plan.alpha)
    return by_rule(partial(_each_study, plan, analyse), plan.alpha, threshold)._replace(
        batch=NUTS_BATCH
    )


@wraps(_nuts, assigned=())  # it takes the options of `_nuts`
def _bayes(plan: GeneralPlan, **options: Any) -> Analysis:
    return _quick(plan, **{k: v for k, v in options.items() if k not in vars(Settings())})


def _by_posterior(
    priors: GeneralPriors,
    settings: Settings | None,
    alpha: float,
    panel: GeneralPanel,
    truth: float,
    rng: np.random.Generator,
) -> Verdict:
    """prob_change needs no MCMC, so any NUTS runs only for the change point."""
    posterior = PanelPosterior(panel, priors, ROUGH)
    doubt, chance = float(expit(-posterior.log_bayes_factors([1])[0])), posterior.probability
    if settings is not None and not np.isnan(truth):
        found = GeneralInference(panel, priors).by_nuts(
            settings, int(rng.integers(2**53)), Wanted()
        )
        require_convergence(
            found.draws.matrix.reshape(settings.chains, settings.draws, -1),
            found.groups["sample_stats"],
        )
        chance = found.groups["candidates"]["probability"].to_numpy()
    estimate, lower, upper = time_limits(panel.candidates, chance[:, None], alpha)[:, 0]
    return doubt, estimate, np.nan if np.isnan(truth) else lower <= truth <= upper, upper - lower


METHODS: dict[str, Callable[..., Analysis]] = {
    "wald": _wald,
    "bootstrap": _bootstrap,
    "exact": _quick,
    "laplace": _quick,
    "nuts": _nuts,
    "bayes": _bayes,
}

"""Whether a series behaves as its fitted model says."""

from collections.abc import Iterator
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from bayesits.common.algebra import with_last
from bayesits.common.residuals import autocorrelation_check, discrepancy_checks, ljung_box
from bayesits.common.student import critical
from bayesits.engines import glm
from bayesits.engines.reml import degrees_of_freedom
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi
from bayesits.kernels.series.bootstrap import Nulls
from bayesits.kernels.single import ar1, bootstrap
from bayesits.model import predictive
from bayesits.model.carry_over import HALF_LIFE
from bayesits.model.outcomes import NORMAL
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import APART
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.terms import Draws
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Data, Group
from bayesits.series.data.record import Series
from bayesits.series.findings import (
    approximation,
    describe,
    describe_units,
    glm_checks,
    replicates,
    robustness,
    unit_checks,
)
from bayesits.series.methods import two_stage
from bayesits.series.methods.own_fits import fits_behind

Either = TypeVar("Either", bound=Data)


def linear_remainder(data: Either, draws: Draws) -> Either:
    """The data less the posterior mean of whatever was added to the model's linear mean.

    Checks that refit the linear model look at this. Else they would warn of what a user's own
    term has already explained. Under carry-over, they take the half-life at its median.
    """
    if data.units[0].carry_over:
        data = cast(Either, data.at_half_life(float(np.median(draws[HALF_LIFE.name]))))
    if not draws.curves:
        return data
    typical = {name: values.mean(axis=0, keepdims=True) for name, values in draws.curves.items()}
    baseline, effect = predictive.added_to_mean(data.timeline, draws.with_curves(typical))
    return cast(Either, data.without((baseline + effect)[:, 0]))


def posterior_cautions(data: Data, model: SeriesModel) -> list[str]:
    """What a posterior warns of. A user's own prior of rho settles whether it is at its bound."""
    if isinstance(data, Group):
        return unit_checks.cautions(data, "nuts", of_rho="rho" not in model.given)
    return [] if "rho" in model.given or model.drifts else describe.cautions(data)


def checks(data: Data, model: SeriesModel, answer: Answer, season: Check) -> Iterator[Check]:
    """See `Fit.check`. `season` is the check for a missed one, which every fit has had."""
    if isinstance(data, Group):
        yield from _of_units(data, model, answer, season)
    else:
        yield from _of_one(data, model, answer)
        yield season
    if answer.bayesian and not data.units[0].is_baseline_alone:
        yield robustness.prior_sensitivity(model, data.timeline, answer)


def _of_units(group: Group, model: SeriesModel, answer: Answer, season: Check) -> Iterator[Check]:
    thin, method = describe_units.thin_data(group), "nuts" if answer.bayesian else answer.method
    fine = f"Each of the {len(group.units)} units has enough outcomes for a fit of its own."
    if "effective_nodes" in answer.attrs:
        yield from approximation.checks(group, answer.attrs)
    yield Check("units", len(group.units), not thin, " ".join(thin) or fine)
    yield from unit_checks.of_method(linear_remainder(group, answer.draws), method)
    yield season
    if answer.bayesian:
        rng = stream(answer.seed, 5)
        yield from replicates.posterior_checks(model, group.timeline, answer.draws, rng)
    elif method != "permutation":
        own = fits_behind(group, answer)
        yield two_stage.width_check(group, own, two_stage.pooled(group, own))


def _of_one(whole: Series, model: SeriesModel, answer: Answer) -> Iterator[Check]:
    seed, family, method = answer.seed, whole.family, answer.method
    series = linear_remainder(whole, answer.draws)
    by_glm = method in ("quasi", "hac", "permutation")
    by_glm |= not answer.bayesian and family.discrete and not model.drifts
    if "effective_nodes" in answer.attrs:
        yield from approximation.checks(whole, answer.attrs)
    elif method == "exact":
        yield Check("convergence", np.nan, True, "The quadrature's grid holds the whole posterior.")
    elif by_glm:
        regression = glm.solve(series.sample).glm
        said = glm_checks.separation(series, regression)
        yield Check(
            "convergence", np.nan, not said, (said or ["The regression has a finite fit."])[0]
        )
    elif not answer.bayesian:
        yield Check("convergence", np.nan, True, "The REML search converged.")
    if not whole.has_noise:
        yield Check.not_run("rho", "The outcomes have no noise.")
    elif not family.discrete and not model.drifts:
        bound, rho = describe.cautions(series), series.reml.noise.rho
        yield Check("rho", rho, not bound, (bound or ["rho is inside its bounds."])[0])
    counts, thin = np.bincount(whole.codes[whole.seen]), describe.thin_data(whole)
    enough = f"Every condition has at least {counts.min()} outcomes."
    yield Check("data", int(counts.min()), not thin, " ".join(thin) or enough)
    if method == "quasi" or (method == "wald" and isinstance(family, Ordinal)):
        yield glm_checks.autocorrelation(series.sample, regression)
    if method in ("quasi", "hac") and not whole.is_baseline_alone:
        lags = answer.options.get("lags", quasi.PEARSON)
        yield replicates.false_alarms(series, model, lags, stream(seed, 6))
    elif answer.bayesian and family != NORMAL:
        yield from replicates.posterior_checks(model, whole.timeline, answer.draws, stream(seed, 5))
    elif not by_glm and not family.discrete:
        typical = _typical(series, model, answer)
        shocks = predictive.innovations(model, series.timeline, typical)[:, 0]
        yield _autocorrelation(shocks, next(iter(series.periods), None))
        yield from _predictive(whole, model, answer, shocks, stream(seed, 5))
    by_reml = method == "wald" and not (model.drifts or model.carries_over or family.discrete)
    if by_reml and not whole.is_baseline_alone:
        yield _false_alarms(series, answer.options["reference"], stream(seed, 6))
    if series.control is not None:
        yield _shared_noise(series)
    series = series.as_numbers() if isinstance(family, Ordinal) else series
    yield robustness.placebo(series, model, stream(seed, 7))


def _typical(series: Series, model: SeriesModel, answer: Answer) -> Draws:
    """One value of each term, at which to look at the residuals."""
    if model.drifts:
        return Draws(answer.names, answer.groups["estimates"]["estimate"].to_numpy())
    fitted = np.r_[series.reml.solve(series.outcome).coefficients, series.reml.noise]
    return Draws.of([*model.coefficients, *model.noise.terms], fitted)


def _shared_noise(series: Series) -> Check:
    """The model takes a series and its control as independent."""
    if series.family.discrete:
        fitted = glm.solve(series.sample).glm
        left = (series.y - fitted.mean) / np.sqrt(fitted.weight)
    else:
        layout = series.reml.layout
        left = series.y - layout.x @ (layout.projector @ series.y)
    ticks = series.ticks
    residual = pd.Series(left, ticks % APART)
    both = pd.concat([residual[ticks < APART], residual[ticks > APART]], axis=1, join="inner")
    r = float(both.corr().iloc[0, 1]) if len(both) > 3 else np.nan
    if np.isnan(r):
        return Check.not_run("control", "The series and its control share too few times.")
    clear = abs(r) > np.tanh(2.5 / np.sqrt(max(len(both) - 3, 1)))
    message = (
        f"The noise of the series and of its control correlates at {r:.2f}, which the model "
        "ignores."
    )
    if clear:
        message += f" So the effect's interval is too {'wide' if r > 0 else 'narrow'}."
        message += " Their difference, as one series, allows for it." * (not series.family.discrete)
    return Check("control", r, not clear, message)


def _autocorrelation(shocks: Floats, season: float | None) -> Check:
    p, lags, worst = ljung_box(shocks, season)
    return autocorrelation_check(
        p, f" over {lags} lags", worst, "A trend, a season or more harmonics may help."
    )


def _predictive(
    series: Series, model: SeriesModel, answer: Answer, shocks: Floats, rng: np.random.Generator
) -> Iterator[Check]:
    def own(count: int) -> Floats:
        if not answer.bayesian:
            return shocks[:, None]
        picked = answer.draws.take(rng.integers(len(answer.draws), size=count))
        return predictive.innovations(model, series.timeline, picked)

    time = series.axis.show_tick(series.ticks[abs(shocks).argmax()] % APART)
    remedy = "compare with the semiparametric bootstrap"
    remedy = "see whether the finding stands without it, by exclude=" if model.drifts else remedy
    return discrepancy_checks(own, series.groups, time, remedy, answer.bayesian, rng)


def _false_alarms(series: Series, reference: str, rng: np.random.Generator) -> Check:
    """How often Wald's 5% test finds an effect in series like this one that have none."""
    (n, p), rates = series.x.shape, []
    limit = critical(degrees_of_freedom(reference, n - p), 0.975)
    null = Nulls(np.array(series.reml.noise[:1]), np.empty((1, 0)))
    for column in np.flatnonzero(series.is_effect):
        x = series.reml.layout.x[:, with_last(p, int(column))]
        layout = ar1.lay_out(x, series.ticks)
        count = int(np.clip(10**7 // n, 1000, 20_000))
        rates.append(np.mean(bootstrap.resample(layout, null, count, rng)[0] > limit))
    return replicates.of_false_alarms(float(max(rates)), "Wald's test")

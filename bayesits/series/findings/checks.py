"""Whether a series behaves as its fitted model says."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesits.common.residuals import autocorrelation_check, discrepancy_checks, ljung_box
from bayesits.common.student import critical
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import bootstrap, quasi, reml
from bayesits.results.checks import Check
from bayesits.results.fit import Fit
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import APART, Series
from bayesits.series.findings import describe, replicates, robustness
from bayesits.series.methods import frequentist, glm
from bayesits.series.model import predictive, regressors
from bayesits.series.model.outcomes import NORMAL


def checks(series: Series, fit: Fit, has_noise: bool) -> Iterator[Check]:
    """See `Fit.check`."""
    seed, family, method = fit.attrs["seed"], series.family, fit.method
    by_glm = not fit.bayesian and (family.discrete or method in ("quasi", "hac", "permutation"))
    if method == "exact":
        yield Check("convergence", np.nan, True, "The quadrature's grid holds the whole posterior.")
    elif by_glm:
        regression = glm.solve(series.sample).glm
        said = glm.separation(series, regression)
        yield Check(
            "convergence", np.nan, not said, (said or ["The regression has a finite fit."])[0]
        )
    elif not fit.bayesian:
        yield Check("convergence", np.nan, True, "The REML search converged.")
    if not has_noise:
        yield Check.not_run("rho", "The outcomes have no noise.")
    elif not family.discrete:
        bound = describe.cautions(series)
        yield Check("rho", series.noise[0], not bound, (bound or ["rho is inside its bounds."])[0])
    counts, thin = np.bincount(series.codes[series.seen]), describe.thin_data(series)
    enough = f"Every condition has at least {counts.min()} outcomes."
    yield Check("data", int(counts.min()), not thin, " ".join(thin) or enough)
    if method == "quasi":
        yield glm.autocorrelation(series.sample, regression)
    if method in ("quasi", "hac"):
        lags = fit.attrs["options"].get("lags", quasi.PEARSON)
        yield replicates.false_alarms(series, lags, stream(seed, 6))
    elif fit.bayesian and family is not NORMAL:
        draws = fit.draws().to_dataarray().to_numpy().T
        yield from replicates.posterior_checks([(series.sample, draws)], stream(seed, 5))
    elif not by_glm:
        centre = np.r_[frequentist.solve(series).coefficients, series.noise]
        shocks = predictive.innovations(series, centre[None])[:, 0]
        yield _autocorrelation(shocks, series.season)
        yield from _predictive(series, fit, shocks, stream(seed, 5))
    if method == "wald":
        yield _false_alarms(series, fit.attrs["options"]["reference"], stream(seed, 6))
    if series.control is not None:
        yield _shared_noise(series)
    yield robustness.placebo(series, stream(seed, 7))


def _shared_noise(series: Series) -> Check:
    """The model takes a series and its control as independent."""
    fitted, ticks = glm.solve(series.sample).glm, series.ticks
    residual = pd.Series((series.y - fitted.mean) / np.sqrt(fitted.weight), ticks % APART)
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
    series: Series, fit: Fit, shocks: Floats, rng: np.random.Generator
) -> Iterator[Check]:
    draws = fit.draws().to_dataarray().to_numpy().T

    def own(count: int) -> Floats:
        if not fit.bayesian:
            return shocks[:, None]
        return predictive.innovations(series, draws[rng.integers(len(draws), size=count)])

    time = series.axis.show_tick(series.ticks[abs(shocks).argmax()] % APART)
    remedy = "compare with the semiparametric bootstrap"
    return discrepancy_checks(own, series.groups, time, remedy, fit.bayesian, rng)


def _false_alarms(series: Series, reference: str, rng: np.random.Generator) -> Check:
    """How often Wald's 5% test finds an effect in series like this one that have none."""
    (n, p), rates = series.x.shape, []
    limit = critical(frequentist.degrees_of_freedom(reference, n - p), 0.975)
    null = bootstrap.Nulls(np.array(series.noise[:1]), np.empty((1, 0)))
    for column in np.flatnonzero(series.is_effect):
        x = series.search.layout.x[:, regressors.with_last(p, int(column))]
        search = regressors.search_for(x, series.ticks, reml.SIMULATING)
        count = int(np.clip(10**7 // n, 1000, 20_000))
        rates.append(np.mean(bootstrap.resample(search, null, count, rng)[0] > limit))
    return replicates.of_false_alarms(float(max(rates)), "Wald's test")

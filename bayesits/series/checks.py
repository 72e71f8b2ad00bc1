"""Whether a series behaves as its fitted model says."""

from collections.abc import Iterator

import numpy as np

from bayesits.common.residuals import SURPRISE, discrepancy_checks, ljung_box
from bayesits.common.student import critical
from bayesits.kernels import bootstrap, reml
from bayesits.kernels.jit import Floats
from bayesits.results import text
from bayesits.results.checks import Check
from bayesits.results.fit import Fit
from bayesits.sampling.seeds import stream
from bayesits.series import describe, frequentist, predictive, regressors
from bayesits.series.record import Series

MOST_FALSE_ALARMS = 0.075


def checks(series: Series, fit: Fit) -> Iterator[Check]:
    """See `Fit.check`."""
    estimate, seed = fit.summary()["estimate"].to_numpy(), fit.attrs["seed"]
    if fit.method == "exact":
        yield Check("convergence", np.nan, True, "The quadrature's grid holds the whole posterior.")
    elif not fit.bayesian:
        yield Check("convergence", np.nan, True, "The REML search converged.")
    bound = describe.cautions(series)
    yield Check("rho", series.noise[0], not bound, (bound or ["rho is inside its bounds."])[0])
    counts, thin = np.bincount(series.codes[series.seen]), describe.thin_data(series)
    enough = f"Every condition has at least {counts.min()} outcomes."
    yield Check("data", int(counts.min()), not thin, " ".join(thin) or enough)
    centre = frequentist.solve(series).coefficients if fit.bayesian else estimate[:-2]
    shocks = predictive.innovations(series, np.r_[centre, series.noise][None])[:, 0]
    yield _autocorrelation(shocks, series.season)
    yield from _predictive(series, fit, shocks, stream(seed, 5))
    if fit.method == "wald":
        yield _false_alarms(series, fit.attrs["options"]["reference"], stream(seed, 6))


def _autocorrelation(shocks: Floats, season: float | None) -> Check:
    p, lags, worst = ljung_box(shocks, season)
    test = f"(Ljung-Box over {lags} lags, p {text.stated(p)})"
    message = (
        f"No autocorrelation is evident in the residuals {test}."
        if p >= SURPRISE
        else f"Autocorrelation is left in the residuals, most at lag {worst} "
        f"{test}, so intervals may be too narrow. A trend, a season or more harmonics may help."
    )
    return Check("residual autocorrelation", p, p >= SURPRISE, message)


def _predictive(
    series: Series, fit: Fit, shocks: Floats, rng: np.random.Generator
) -> Iterator[Check]:
    draws = fit.draws().to_dataarray().to_numpy().T

    def own(count: int) -> Floats:
        if not fit.bayesian:
            return shocks[:, None]
        return predictive.innovations(series, draws[rng.integers(len(draws), size=count)])

    time = series.axis.show_tick(series.ticks[abs(shocks).argmax()])
    remedy = "compare with the semiparametric bootstrap"
    return discrepancy_checks(own, series.codes[series.seen], time, remedy, fit.bayesian, rng)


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
    rate = float(max(rates))
    message = (
        f"At 5%, Wald's test finds an effect in {rate:.1%} of simulated series that have none."
    )
    advice = "" if rate <= MOST_FALSE_ALARMS else " Prefer 'exact' or 'bootstrap'."
    return Check("false alarms", rate, not advice, message + advice)

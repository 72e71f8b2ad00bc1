"""Wald's test after REML, and the two bootstraps."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.common.algebra import with_last
from bayesits.common.resampling import critical_values, enough_resamples
from bayesits.common.student import critical, two_sided
from bayesits.engines.reml import Solution, degrees_of_freedom
from bayesits.kernels.jit import Floats
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.bootstrap import Nulls
from bayesits.kernels.series.reml import REPORTING
from bayesits.kernels.single import ar1, bootstrap
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.findings import describe

# Where the test is tried for its interval, in standard errors from the estimate.
REACH = np.r_[0:1.5:0.5, 1.5:4:0.25, 4, 4.5, 5, 6, 7, 8.5, 10, 13, 17, 25, 50]
SAME_NULL = 0.005  # in arctanh(rho): nulls this close share one bootstrap, as in a long series


def wald(series: Series, model: SeriesModel, seed: int, *, reference: str = "t") -> Answer:
    """GLS with rho by REML, as R's nlme::gls.

    Parameters
    ----------
    reference
        The distribution of the statistic: "t", or "normal".
    """
    df = degrees_of_freedom(reference, len(series.y) - len(series.coefficients))
    found, (rho, sigma) = series.reml.solve(series.outcome), series.reml.noise
    se = np.linalg.norm(found.root, axis=1)
    quantiles = np.vstack(
        [
            found.coefficients[:, None] + se[:, None] * critical(df, TAILS),
            np.tanh(np.arctanh(rho) + found.noise_se[0] * ndtri(TAILS)),
            sigma * np.exp(found.noise_se[1] * ndtri(TAILS)),
        ]
    )
    interval = f"confidence intervals ({'normal' if np.isinf(df) else f't on {df} df'})"
    attrs = {"method": "wald", "interval": interval, "options": {"reference": reference}}
    return _answer(
        series, model, found, quantiles, two_sided(df, found.coefficients / se), seed, attrs
    )


def parametric(series: Series, model: SeriesModel, seed: int, *, n_resamples: int = 1999) -> Answer:
    """The bootstrap with normal innovations.

    Parameters
    ----------
    n_resamples
        Series simulated for each test.
    """
    return _bootstrap(series, model, seed, "bootstrap", n_resamples)


def semiparametric(
    series: Series, model: SeriesModel, seed: int, *, n_resamples: int = 1999
) -> Answer:
    """The bootstrap with the series' own innovations.

    Parameters
    ----------
    n_resamples
        Series simulated for each test.
    """
    return _bootstrap(series, model, seed, "semiparametric", n_resamples)


def _bootstrap(
    series: Series, model: SeriesModel, seed: int, method: str, n_resamples: int
) -> Answer:
    count = enough_resamples(n_resamples)
    found, (rho, sigma), pooled = (
        series.reml.solve(series.outcome),
        series.reml.noise,
        method == "semiparametric",
    )
    layout, se = series.reml.layout, np.linalg.norm(found.root, axis=1)
    residual = series.y - layout.x @ (layout.projector @ series.y)
    fitted = bootstrap.fitted_noise(layout, residual[:, None], np.array([rho]), pooled)
    rows, p_values = [], []
    for column, estimate in enumerate(found.coefficients):
        # The intercept is that of the columns as given, so for it they stay uncentred.
        x = (layout.x if column else series.x)[:, with_last(len(se), column)]
        own = ar1.lay_out(x, series.ticks)
        t, rng = estimate / se[column], stream(seed, 1)
        if series.is_effect[column]:
            below, above, null = _inverted(series, own, t, se[column], pooled, count, rng)
        else:
            null, rhos, sigmas = bootstrap.resample(own, fitted, count, rng)[:, 0]
            below = above = critical_values(null)
        rows.append(estimate + se[column] * np.r_[-below[::-1], 0, above])
        p_values.append(bootstrap.p_value(t, null))
        if column == 0:
            noise = _basic_limits(rho, sigma, rhos, sigmas)
    interval = f"confidence intervals (by inverting the test, {count} resamples)"
    attrs = {"method": method, "interval": interval, "options": {"n_resamples": count}}
    return _answer(series, model, found, np.vstack([*rows, noise]), np.array(p_values), seed, attrs)


def _inverted(
    series: Series,
    layout: Layout,
    t: float,
    se: float,
    pooled: bool,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """How many SEs below and above the estimate the test still accepts, and |t*| under no effect.

    Each value of the coefficient has its own null fit, and all share their random numbers.
    """
    x, rough = layout.x, layout.projector @ series.y
    null = ar1.lay_out(x[:, :-1], series.ticks)
    shifts = np.r_[-t, -REACH, REACH]  # the first is no effect
    offsets = rough[-1] - (t + shifts) * se
    nulls = bootstrap.fit_nulls(null, REPORTING, x[:, -1], series.y - x @ rough, offsets, pooled)
    classes = np.round((np.arctanh(nulls.rho) - np.arctanh(nulls.rho[0])) / SAME_NULL)
    if pooled and len(series.y) < 1000:  # a short series' pools differ even where its rhos do not
        classes = np.arange(shifts.size)
    _, first, which = np.unique(classes, return_index=True, return_inverse=True)
    distinct = Nulls(nulls.rho[first], nulls.pools[first])
    resampled = bootstrap.resample(layout, distinct, count, rng)[0]
    criticals = critical_values(resampled)[which]
    limits = []
    for sign in (-1, 1):
        nodes = np.flatnonzero(sign * shifts >= 0)
        nodes = nodes[np.argsort(sign * shifts[nodes], kind="stable")]
        reach, zero = sign * shifts[nodes], np.flatnonzero(nodes == 0)
        limits.append(_last_accepted(reach, criticals[nodes], zero))
    return limits[0], limits[1], resampled[which[0]]


def _last_accepted(reach: Floats, criticals: Floats, zero: np.ndarray) -> Floats:
    """At each level, the furthest |t| within its critical value, but never past a rejected `zero`.

    The nodes have a `reach` (N,) and `criticals` (N, levels). `zero` has the node of no effect, if
    it is among them.
    """
    room, levels = criticals - reach[:, None], np.arange(criticals.shape[1])
    accepted = room >= 0
    if zero.size:
        accepted[zero[0] :] &= accepted[zero[0]]
    last = reach.size - 1 - accepted[::-1].argmax(axis=0)
    after = np.minimum(last + 1, reach.size - 1)
    with np.errstate(all="ignore"):
        share = room[last, levels] / (room[last, levels] - room[after, levels])
        between = reach[last] + share * (reach[after] - reach[last])
    unbounded = (last == after) | np.isinf(room[last, levels])
    return np.where(unbounded, criticals[last, levels], between)


def _basic_limits(rho: float, sigma: float, rhos: Floats, sigmas: Floats) -> Floats:
    """Basic bootstrap limits of arcsin(rho) and log(sigma), which correct their bias."""
    angle = 2 * np.arcsin(rho) - np.nanquantile(np.arcsin(rhos), 1 - TAILS)
    return np.vstack(
        [np.sin(angle.clip(-np.pi / 2, np.pi / 2)), sigma / np.nanquantile(sigmas, 1 - TAILS)]
    )


def _answer(
    series: Series,
    model: SeriesModel,
    found: Solution,
    quantiles: Floats,
    p_values: Floats,
    seed: int,
    attrs: dict[str, Any],
) -> Answer:
    se = np.linalg.norm(found.root, axis=1)
    rho, sigma = series.reml.noise
    all_se = np.r_[se, found.noise_se * [1 - rho**2, sigma]]
    p_values = np.r_[p_values, np.nan, np.nan]
    if np.isnan(quantiles[-2:]).all():  # at rho's bound, Wald has estimates but no limits
        quantiles[-2:, LEVELS.size] = rho, sigma
    names = [term.name for term in (*model.coefficients, *model.noise.terms)]
    table = estimates.tabulate(names, quantiles, all_se, p_value=p_values)
    correlation = np.eye(all_se.size)
    correlation[:-2, :-2] = found.root @ found.root.T / np.outer(se, se)
    samples = estimates.confidence_draws(table, correlation, DRAWS, stream(seed, 0))
    table["estimate"][-2:] = [rho, sigma]
    if series.family.terms:  # this sigma is an SD, and that of t noise a scale
        table, samples = table.isel(term=slice(-1)), samples[..., :-1]
    groups = {"covariance_root": xr.Dataset({"value": (("row", "column"), found.root)})}
    cautions = describe.cautions(series)
    return Answer.of(table, samples, groups, cautions, bayesian=False, seed=seed, **attrs)

"""Wald's test after REML, and the two bootstraps."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.common.resampling import critical_values, enough_resamples
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import ar1, bootstrap, reml
from bayesits.results import estimates
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.results.fit import Fit, assemble
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.findings import describe
from bayesits.series.model import regressors

if TYPE_CHECKING:
    from bayesits.series.base import SeriesStudy

# Where the test is tried for its interval, in standard errors from the estimate.
REACH = np.r_[0:1.5:0.5, 1.5:4:0.25, 4, 4.5, 5, 6, 7, 8.5, 10, 13, 17, 25, 50]
SAME_NULL = 0.005  # in arctanh(rho): nulls this close share one bootstrap, as in a long series


class Reml(NamedTuple):
    """The REML fit, for the columns as given."""

    coefficients: Floats
    root: Floats  # times its transpose, the covariance; this form keeps the digits of contrasts
    noise_se: Floats  # of arctanh(rho) and log(sigma); NaN where rho is at its bound


def solve(series: Series) -> Reml:
    """GLS at the REML estimates of rho and sigma."""
    (rho, sigma), layout = series.noise, series.search.layout
    rough = layout.projector @ series.y
    xy = ar1.sums(layout, (series.y - layout.x @ rough)[:, None])[:, :, 0].copy()
    upper = ar1.gram(layout, xy, ar1.weights(layout, np.array([rho]))[0])[:, :, 0]
    precision = np.triu(upper[:-1, :-1]) + np.triu(upper[:-1, :-1], 1).T
    inverse = ar1.solve(precision, np.eye(len(precision)))
    if not np.isfinite(inverse).all():
        raise DataError(
            f"outcome: REML found no fit for column {series.outcome!r}, because at its rho some "
            "terms cannot be told apart. Leave out covariates, the trend or the season."
        )
    back = regressors.uncentring(regressors.centre_of(series.x))
    noise_se = np.full(2, np.nan) if series.rho_at_bound else _noise_se(layout, xy, rho)
    coefficients = back @ (rough + inverse @ upper[:-1, -1])
    return Reml(coefficients, sigma * back @ np.linalg.cholesky(inverse), noise_se)


def _noise_se(layout: ar1.Layout, xy: Floats, rho: float) -> Floats:
    """From the restricted likelihood's curvature: by differences in rho, exactly in sigma."""
    (n, p), h = layout.x.shape, 1e-3
    weight, log_det = ar1.weights(layout, np.tanh(np.arctanh(rho) + h * np.arange(-1, 2)))
    gram = ar1.gram(layout, xy, weight)
    ar1.eliminate(gram)
    pivots = np.log(np.diagonal(gram))
    profile = ((n - p) * pivots[:, -1] + pivots[:, :-1].sum(axis=1) - log_det) / 2
    curvature = (profile[0] - 2 * profile[1] + profile[2]) / h**2
    variance = 1 / curvature if curvature > 0 else np.nan
    drift = (pivots[2, -1] - pivots[0, -1]) / (4 * h)  # of log sigma, as rho moves
    return np.sqrt([variance, 1 / (2 * (n - p)) + drift**2 * variance])


def degrees_of_freedom(reference: str, df: int) -> float:
    """Those of Wald's reference distribution: infinite for the normal."""
    if reference not in ("t", "normal"):
        raise DataError(f"reference: got {reference!r}. {choices(reference, ['t', 'normal'])}")
    return df if reference == "t" else np.inf


def wald(study: "SeriesStudy", seed: int, *, reference: str = "t") -> Fit:
    """GLS with rho by REML, as R's nlme::gls."""
    series = study._series
    df = degrees_of_freedom(reference, len(series.y) - len(series.coefficients))
    found, (rho, sigma) = solve(series), series.noise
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
    return _assemble(study, found, quantiles, two_sided(df, found.coefficients / se), seed, attrs)


def parametric(study: "SeriesStudy", seed: int, *, n_resamples: int = 1999) -> Fit:
    """The bootstrap with normal innovations."""
    return _bootstrap(study, seed, "bootstrap", n_resamples)


def semiparametric(study: "SeriesStudy", seed: int, *, n_resamples: int = 1999) -> Fit:
    """The bootstrap with the series' own innovations."""
    return _bootstrap(study, seed, "semiparametric", n_resamples)


def _bootstrap(study: "SeriesStudy", seed: int, method: str, n_resamples: int) -> Fit:
    series, count = study._series, enough_resamples(n_resamples)
    found, (rho, sigma), pooled = solve(series), series.noise, method == "semiparametric"
    layout, se = series.search.layout, np.linalg.norm(found.root, axis=1)
    residual = series.y - layout.x @ (layout.projector @ series.y)
    fitted = bootstrap.fitted_noise(layout, residual[:, None], np.array([rho]), pooled)
    rows, p_values = [], []
    for column, estimate in enumerate(found.coefficients):
        # The intercept is that of the columns as given, so for it they stay uncentred.
        x = (layout.x if column else series.x)[:, regressors.with_last(len(se), column)]
        search = regressors.search_for(x, series.ticks, reml.SIMULATING)
        t, rng = estimate / se[column], stream(seed, 1)
        if series.is_effect[column]:
            below, above, null = _inverted(series, search, t, se[column], pooled, count, rng)
        else:
            null, rhos, sigmas = bootstrap.resample(search, fitted, count, rng)[:, 0]
            below = above = critical_values(null)
        rows.append(estimate + se[column] * np.r_[-below[::-1], 0, above])
        p_values.append(bootstrap.p_value(t, null))
        if column == 0:
            noise = _basic_limits(rho, sigma, rhos, sigmas)
    interval = f"confidence intervals (by inverting the test, {count} resamples)"
    attrs = {"method": method, "interval": interval, "options": {"n_resamples": count}}
    return _assemble(study, found, np.vstack([*rows, noise]), np.array(p_values), seed, attrs)


def _inverted(
    series: Series,
    search: reml.Search,
    t: float,
    se: float,
    pooled: bool,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """How many SEs below and above the estimate the test still accepts, and |t*| under no effect.

    Each value of the coefficient has its own null fit, and all share their random numbers.
    """
    x, rough = search.layout.x, search.layout.projector @ series.y
    null = regressors.search_for(x[:, :-1], series.ticks, reml.REPORTING)
    shifts = np.r_[-t, -REACH, REACH]  # the first is no effect
    offsets = rough[-1] - (t + shifts) * se
    nulls = bootstrap.fit_nulls(null, x[:, -1].copy(), series.y - x @ rough, offsets, pooled)
    classes = np.round((np.arctanh(nulls.rho) - np.arctanh(nulls.rho[0])) / SAME_NULL)
    if pooled and len(series.y) < 1000:  # a short series' pools differ even where its rhos do not
        classes = np.arange(shifts.size)
    _, first, which = np.unique(classes, return_index=True, return_inverse=True)
    distinct = bootstrap.Nulls(nulls.rho[first], nulls.pools[first])
    resampled = bootstrap.resample(search, distinct, count, rng)[0]
    criticals = critical_values(resampled)[which]
    limits = []
    for sign in (-1, 1):
        nodes = np.flatnonzero(sign * shifts >= 0)
        nodes = nodes[np.argsort(sign * shifts[nodes], kind="stable")]
        reach, zero = sign * shifts[nodes], np.flatnonzero(nodes == 0)
        limits.append(np.array([_last_accepted(reach, row, zero) for row in criticals[nodes].T]))
    return limits[0], limits[1], resampled[which[0]]


def _last_accepted(reach: Floats, criticals: Floats, zero: np.ndarray) -> float:
    """The furthest |t| within its critical value, but never past a rejected `zero` node."""
    room = criticals - reach
    end = zero[0] if zero.size and room[zero[0]] < 0 else reach.size
    last = np.flatnonzero(room[:end] >= 0)[-1]
    if last == reach.size - 1 or np.isinf(room[last]):
        return float(criticals[last])
    share = room[last] / (room[last] - room[last + 1])
    return float(reach[last] + share * (reach[last + 1] - reach[last]))


def _basic_limits(rho: float, sigma: float, rhos: Floats, sigmas: Floats) -> Floats:
    """Basic bootstrap limits of arcsin(rho) and log(sigma), which correct their bias."""
    angle = 2 * np.arcsin(rho) - np.nanquantile(np.arcsin(rhos), 1 - TAILS)
    return np.vstack(
        [np.sin(angle.clip(-np.pi / 2, np.pi / 2)), sigma / np.nanquantile(sigmas, 1 - TAILS)]
    )


def _assemble(
    study: "SeriesStudy",
    found: Reml,
    quantiles: Floats,
    p_values: Floats,
    seed: int,
    attrs: dict[str, Any],
) -> Fit:
    series, se = study._series, np.linalg.norm(found.root, axis=1)
    rho, sigma = series.noise
    all_se = np.r_[se, found.noise_se * [1 - rho**2, sigma]]
    p_values = np.r_[p_values, np.nan, np.nan]
    if np.isnan(quantiles[-2:]).all():  # at rho's bound, Wald has estimates but no limits
        quantiles[-2:, LEVELS.size] = rho, sigma
    table = estimates.tabulate(study.terms[: all_se.size], quantiles, all_se, p_value=p_values)
    correlation = np.eye(all_se.size)
    correlation[:-2, :-2] = found.root @ found.root.T / np.outer(se, se)
    samples = estimates.confidence_draws(table, correlation, DRAWS, stream(seed, 0))
    table["estimate"][-2:] = [rho, sigma]
    if series.family.shape:  # this sigma is an SD, and that family's a scale
        table, samples = table.isel(term=slice(-1)), samples[..., :-1]
    groups = {"covariance_root": xr.Dataset({"value": (("row", "column"), found.root)})}
    cautions = describe.cautions(series)
    return assemble(study, table, samples, groups, cautions, bayesian=False, seed=seed, **attrs)

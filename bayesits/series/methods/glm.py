"""The methods that fit the marginal mean by a GLM: `quasi`, `hac`, and the discrete bootstrap."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi as kernel
from bayesits.kernels.series import reml
from bayesits.results import estimates, text
from bayesits.results.checks import Check, failures
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.results.fit import Fit, assemble
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.engines.score_test import Null
from bayesits.series.model import regressors
from bayesits.series.model.outcomes import Observations

if TYPE_CHECKING:
    from bayesits.series.base import SeriesStudy

# Where the test is tried for its interval, in SEs from the estimate; and where it is resampled.
REACH = np.r_[0:6:0.125, 6:12:0.5, 12:25, 30, 40, 60]
RESAMPLED = np.array([1.0, 2, 3, 4.5, 8, 20])
MOST_SHIFT = 20.0  # on the link scale, beyond which a limit counts as infinite


class Solved(NamedTuple):
    """A fit, for the columns as given."""

    coefficients: Floats
    covariance: Floats
    glm: kernel.Glm

    @property
    def se(self) -> Floats:
        """The coefficients' standard errors."""
        return np.sqrt(np.diag(self.covariance))


def usual_lags(lags: int | None, n: int) -> int:
    """Check `lags=`. The default is Newey and West's rule of thumb."""
    if lags is None:
        return int(4 * (n / 100) ** (2 / 9))
    if whole_number("lags", lags, 0) >= n:
        raise DataError(f"lags: got {lags} for {n} outcomes. Give fewer; a handful is usual.")
    return int(lags)


def solve(sample: Observations, lags: int = kernel.PEARSON) -> Solved:
    """With Pearson-scaled errors, or with Newey and West's over so many lags."""
    centred, back = sample.centred(), regressors.uncentring(regressors.centre_of(sample.x))
    found = centred.glm()
    if np.isnan(found.coefficients).any():
        raise DataError(
            "outcome: the regression has no fit, since some terms cannot be told apart. Leave out "
            "covariates, the trend or the season, or use 'nuts'."
        )
    covariance = kernel.covariance(found, centred.x, sample.ticks, sample.y, lags)
    return Solved(back @ found.coefficients, back @ covariance @ back.T, found)


def separation(series: Series, found: kernel.Glm) -> list[str]:
    """The caution for a likelihood that has no peak."""
    if not found.penalised:
        return []
    sample, cause = series.sample, "The terms separate the zeros from the other outcomes"
    for code in range(len(series.conditions)):
        own = series.groups == code
        full = sample.family.size == "trials" and (sample.y == sample.size)[own].all()
        if own.any() and (full or not sample.y[own].any()):
            cause = (
                f"Every outcome is {'a success' if full else 'zero'} in one phase "
                f"({series.describe(code)})"
            )
    return [
        f"{cause}, so the maximum likelihood estimate is infinite. These estimates are Firth's "
        "penalised ones, and their SEs are rough and allow for no autocorrelation. Prefer 'nuts'."
    ]


def autocorrelation(sample: Observations, found: kernel.Glm) -> Check:
    """Whether neighbouring Pearson residuals correlate more than the fit alone makes them."""
    root, near = np.sqrt(found.weight), np.diff(sample.ticks) == np.diff(sample.ticks).min()
    residual, basis = (
        (sample.y - found.mean) / root,
        np.linalg.qr(sample.centred().x * root[:, None])[0],
    )
    pairs, (n, p) = near.sum(), basis.shape
    if pairs < 3 or not residual.any():
        return Check.not_run("residual autocorrelation", "Too few outcomes are neighbours.")
    r = (residual[1:] * residual[:-1]) @ near / (residual @ residual)
    expected = -np.sum(basis[1:] * basis[:-1], axis=1) @ near / (n - p)
    value = float(two_sided(np.inf, (r - expected) * n / np.sqrt(pairs)))
    test = f"(lag-1 correlation {r * n / (pairs + 1):.2f}, p {text.stated(value)})"
    message = (
        f"No autocorrelation is evident in the residuals {test}, though a short series can hide it."
        if value >= 0.05
        else f"The residuals are autocorrelated {test}, which this method ignores, so its "
        f"intervals are too {'narrow' if r > expected else 'wide'}. Use 'bootstrap' or 'bayes'."
    )
    return Check("residual autocorrelation", value, value >= 0.05, message)


def quasi(study: "SeriesStudy", seed: int) -> Fit:
    """A GLM with Pearson-scaled SEs, as R's quasi families; for a normal outcome, least squares."""
    sample = study._series.sample
    found = solve(sample)
    check, scale = autocorrelation(sample, found.glm), kernel.dispersion(found.glm, sample.y)
    attrs = {"method": "quasi", "options": {}, "dispersion": scale}
    return _by_t(study, found, "Pearson-scaled", failures([check]), seed, attrs)


def hac(study: "SeriesStudy", seed: int, *, lags: int | None = None) -> Fit:
    """The same estimates with Newey and West's SEs, as Stata's newey and itsa."""
    series = study._series
    lags = usual_lags(lags, int(series.seen.sum()))
    attrs = {"method": "hac", "options": {"lags": lags}}
    return _by_t(study, solve(series.sample, lags), f"Newey-West to lag {lags}", [], seed, attrs)


def _by_t(
    study: "SeriesStudy",
    found: Solved,
    kind: str,
    cautions: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Fit:
    df = len(study._series.y) - found.se.size
    quantiles = found.coefficients[:, None] + found.se[:, None] * critical(df, TAILS)
    attrs["interval"] = f"confidence intervals ({kind}, t on {df} df)"
    p_values = two_sided(df, found.coefficients / found.se)
    return packed(study, found, quantiles, p_values, cautions, seed, attrs)


def packed(
    study: "SeriesStudy",
    found: Solved,
    quantiles: Floats,
    p_values: Floats,
    cautions: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Fit:
    """A fit that has the coefficients only."""
    se = found.se
    table = estimates.tabulate(study.terms[: se.size], quantiles, se, p_value=p_values)
    known = np.isfinite(se).all() and se.all()
    correlation = found.covariance / np.outer(se, se) if known else np.eye(se.size)
    samples = estimates.confidence_draws(table, correlation, DRAWS, stream(seed, 0))
    values, vectors = np.linalg.eigh(correlation)
    root = se[:, None] * vectors * np.sqrt(values.clip(0))
    groups = {"covariance_root": xr.Dataset({"value": (("row", "column"), root)})}
    cautions = separation(study._series, found.glm) + cautions
    return assemble(study, table, samples, groups, cautions, bayesian=False, seed=seed, **attrs)


def _under_ar1(sample: Observations, found: Solved) -> Solved:
    """With the covariance that AR(1) Pearson residuals give."""
    root = np.sqrt(found.glm.weight)
    search = regressors.search_for(
        sample.centred().x * root[:, None], sample.ticks, reml.SIMULATING
    )
    noise = reml.regress(search, ((sample.y - found.glm.mean) / root)[:, None])[0]
    pulls = regressors.uncentring(regressors.centre_of(sample.x)) @ search.layout.projector
    sigma = max(noise.sigma[0], np.sqrt(1 - noise.rho[0] ** 2) * found.glm.penalised)

    def variance(weights: Floats) -> float:
        return float(sigma * kernel.spread_of_sum(weights, sample.ticks, noise.rho)[0]) ** 2

    scale = np.sqrt([variance(row) for row in pulls])
    pulls /= scale[:, None]
    correlation = [[(variance(a + b) - variance(a - b)) / 4 for a in pulls] for b in pulls]
    return found._replace(covariance=np.array(correlation) * np.outer(scale, scale))


def bootstrap(study: "SeriesStudy", seed: int, *, n_resamples: int = 1999) -> Fit:
    """The score test against new counts with the series' own autocorrelation; see `scores`."""
    series, count = study._series, enough_resamples(n_resamples)
    sample = series.sample
    found, rows, p_values = _under_ar1(sample, solve(sample)), [], []
    for column, (estimate, se) in enumerate(zip(found.coefficients, found.se, strict=True)):
        x = (sample.centred() if column else sample).x
        own = sample.with_columns(x[:, regressors.with_last(x.shape[1], column)])
        if series.is_effect[column]:
            below, above, p = _inverted(own, estimate, se, count, seed)
        else:
            null = Null(own, estimate).resampled(count, stream(seed, 1))
            below = above = se * critical_values(null)
            p = float(reaching(np.abs(estimate / se), null))
        rows.append(estimate + np.r_[-below[::-1], 0, above])
        p_values.append(p)
    interval = f"confidence intervals (by inverting the test, {count} resamples)"
    attrs = {"method": "bootstrap", "interval": interval, "options": {"n_resamples": count}}
    return packed(study, found, np.array(rows), np.array(p_values), [], seed, attrs)


def _inverted(
    sample: Observations, estimate: float, se: float, count: int, seed: int
) -> tuple[Floats, Floats, float]:
    """How far below and above the estimate the test first rejects, at each level; and p at 0."""
    zero = Null(sample)
    at_zero, sides = zero.resampled(count, stream(seed, 1)), []
    for sign in (-1, 1):
        to_zero = [abs(estimate)] * bool(sign * estimate < 0)
        known = dict.fromkeys(to_zero, critical_values(at_zero))
        for far in se * RESAMPLED:
            null = Null(sample, estimate + sign * min(far, MOST_SHIFT))
            if not np.isnan(null.observed):
                known.setdefault(far, critical_values(null.resampled(count, stream(seed, 1))))
        reach = np.unique([*(se * REACH).clip(0, MOST_SHIFT), *to_zero])
        found = np.array(
            [0.0, *(-sign * Null(sample, estimate + sign * d).observed for d in reach[1:])]
        )
        nodes = sorted(known)
        criticals = np.array([known[node] for node in nodes]).clip(None, 1e300).T
        rooms = [
            np.interp(reach, nodes, level) + 1e-9 - np.nan_to_num(found) for level in criticals
        ]
        sides.append(np.maximum.accumulate([_first_rejected(reach, room) for room in rooms]))
    return sides[0], sides[1], float(reaching(np.abs(zero.observed) - 1e-9, at_zero))


def _first_rejected(reach: Floats, room: Floats) -> float:
    if not (room < 0).any():
        return np.inf
    at = int((room < 0).argmax())
    return float(np.interp(0, [-room[at - 1], -room[at]], reach[at - 1 : at + 1]))

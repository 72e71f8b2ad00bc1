"""The methods that fit the marginal mean by a GLM: `quasi`, `hac`, and the discrete bootstrap."""

from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.algebra import with_last
from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.common.student import critical, two_sided
from bayesits.engines.glm import Solved, solve, under_ar1, usual_lags
from bayesits.engines.score_test import Null
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi as kernel
from bayesits.model.outcomes import Observations
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.checks import failures
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.findings.glm_checks import autocorrelation, separation

# Where the test is tried for its interval, in SEs from the estimate; and where it is resampled.
REACH = np.r_[0:6:0.125, 6:12:0.5, 12:25, 30, 40, 60]
RESAMPLED = np.array([1.0, 2, 3, 4.5, 8, 20])
MOST_SHIFT = 20.0  # on the link scale, beyond which a limit counts as infinite


def quasi(series: Series, model: SeriesModel, seed: int) -> Answer:
    """A GLM with Pearson-scaled SEs, as R's quasi families; for a normal outcome, least squares."""
    sample = series.sample
    found = solve(sample)
    check, scale = autocorrelation(sample, found.glm), kernel.dispersion(found.glm, sample.y)
    attrs = {"method": "quasi", "options": {}, "dispersion": scale}
    return _by_t(series, model, found, "Pearson-scaled", failures([check]), seed, attrs)


def hac(series: Series, model: SeriesModel, seed: int, *, lags: int | None = None) -> Answer:
    """The same estimates with Newey and West's SEs, as Stata's newey and itsa.

    Parameters
    ----------
    lags
        The furthest lag of the autocorrelation that the standard errors allow for. None is Newey
        and West's rule of thumb.
    """
    lags = usual_lags(lags, int(series.seen.sum()))
    attrs = {"method": "hac", "options": {"lags": lags}}
    return _by_t(
        series, model, solve(series.sample, lags), f"Newey-West to lag {lags}", [], seed, attrs
    )


def _by_t(
    series: Series,
    model: SeriesModel,
    found: Solved,
    kind: str,
    cautions: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Answer:
    df = len(series.y) - found.se.size
    quantiles = found.coefficients[:, None] + found.se[:, None] * critical(df, TAILS)
    attrs["interval"] = f"confidence intervals ({kind}, t on {df} df)"
    p_values = two_sided(df, found.coefficients / found.se)
    return _packed(series, model, found, quantiles, p_values, cautions, seed, attrs)


def _packed(
    series: Series,
    model: SeriesModel,
    found: Solved,
    quantiles: Floats,
    p_values: Floats,
    cautions: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Answer:
    """A fit that has the coefficients only."""
    se = found.se
    table = estimates.tabulate(
        [term.name for term in model.coefficients], quantiles, se, p_value=p_values
    )
    known = np.isfinite(se).all() and se.all()
    correlation = found.covariance / np.outer(se, se) if known else np.eye(se.size)
    samples = estimates.confidence_draws(table, correlation, DRAWS, stream(seed, 0))
    values, vectors = np.linalg.eigh(correlation)
    root = se[:, None] * vectors * np.sqrt(values.clip(0))
    groups = {"covariance_root": xr.Dataset({"value": (("row", "column"), root)})}
    cautions = separation(series, found.glm) + cautions
    return Answer.of(table, samples, groups, cautions, bayesian=False, seed=seed, **attrs)


def bootstrap(series: Series, model: SeriesModel, seed: int, *, n_resamples: int = 1999) -> Answer:
    """The score test against new counts with the series' own autocorrelation.

    Parameters
    ----------
    n_resamples
        Series simulated for each test.
    """
    count = enough_resamples(n_resamples)
    sample = series.sample
    found, rows, p_values = under_ar1(sample, solve(sample)), [], []
    for column, (estimate, se) in enumerate(zip(found.coefficients, found.se, strict=True)):
        x = (sample.centred() if column else sample).x
        own = sample.with_columns(x[:, with_last(x.shape[1], column)])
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
    return _packed(series, model, found, np.array(rows), np.array(p_values), [], seed, attrs)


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

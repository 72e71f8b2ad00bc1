"""The between-case standardized mean difference (Pustejovsky, Hedges and Shadish 2014).

Its model has a common effect of each condition, a random intercept for each case, and AR(1) noise.
It is fitted by REML, and the variances' covariance comes from their expected information.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.series.data.record import Series
from bayesits.series.methods.periods import comparable

LEAST_CASES, MOST_POINTS = 3, 3000


class Case(NamedTuple):
    """The steps between each two of its outcomes; and [1, conditions, outcome] (n, p + 1)."""

    apart: Ints
    columns: Floats


def bc_smd(units: Sequence[Series], prob: float) -> Floats:
    """For each condition but the baseline: g, its SE, and its limits by t on its own df."""
    from scipy.optimize import minimize

    if len(units) < LEAST_CASES or max(series.y.size for series in units) > MOST_POINTS:
        raise DataError(
            f"measures: BC-SMD compares an effect with the spread between cases. It needs unit=, "
            f"with {LEAST_CASES} cases or more, of up to {MOST_POINTS:,} outcomes each."
        )
    every = np.concatenate([comparable(series)[series.seen] for series in units])
    cases = [_case(series, every.mean(), every.std()) for series in units]
    options = {"xatol": 1e-7, "fatol": 1e-10}
    starts = ([1.0, 0.2], [0.3, 1.0])
    best = min(
        (
            minimize(lambda at: _fitted(cases, at)[0], own, method="Nelder-Mead", options=options)
            for own in starts
        ),
        key=lambda found: found.fun,
    )
    _, coefficients, inverse, within = _fitted(cases, best.x)
    ratio, rho = _parameters(best.x)
    total = within * (1 + ratio)
    if not total > 1e-12:
        return np.full((coefficients.size - 1, 4), np.nan)
    information = _information(cases, ratio, rho, inverse)
    df = 2 * (1 + ratio) ** 2 / np.linalg.pinv(information)[:2, :2].sum()
    correction = 1 - 3 / (4 * df - 1)
    g = correction * coefficients[1:] / np.sqrt(total)
    kappa_squared, spread = np.diag(inverse)[1:] / (1 + ratio), df / (df - 2) if df > 2 else np.nan
    se = correction * np.sqrt(spread * kappa_squared + g**2 * (spread - 1 / correction**2))
    half = stdtrit(df, (1 + prob) / 2) * se
    return np.c_[g, se, g - half, g + half]


def _case(series: Series, centre: float, unit: float) -> Case:
    ticks, codes = series.axis.ticks[series.seen], series.codes[series.seen, None]
    later = np.arange(1, len(series.conditions))
    under = codes >= later if series.named else codes == later
    y = (comparable(series)[series.seen] - centre) / unit
    return Case(np.abs(ticks[:, None] - ticks), np.c_[np.ones(y.size), under, y])


def _parameters(at: Floats) -> tuple[float, float]:
    """The variance between cases over that within them, and rho."""
    return float(at[0] ** 2), float(np.tanh(np.clip(at[1], -6, 6)))


def _fitted(cases: Sequence[Case], at: Floats) -> tuple[float, Floats, Floats, float]:
    """The REML criterion; the coefficients; their covariance over the variance within; and that."""
    (ratio, rho), gram, log_det = _parameters(at), np.zeros(2 * cases[0].columns.shape[1:]), 0.0
    for case in cases:  # whitened for the AR(1) noise, after which the intercept has rank 1
        r = np.r_[0, rho ** np.diagonal(case.apart, 1)][:, None]
        white = (case.columns - r * np.roll(case.columns, 1, axis=0)) / np.sqrt(1 - r**2)
        own = white.T @ white
        gram += own - np.outer(own[0], own[0]) * ratio / (1 + ratio * own[0, 0])
        log_det += np.log1p(-(r**2)).sum() + np.log1p(ratio * own[0, 0])
    inverse, df = np.linalg.inv(gram[:-1, :-1]), sum(len(c.apart) for c in cases) - len(gram) + 1
    coefficients = inverse @ gram[:-1, -1]
    within = max((gram[-1, -1] - coefficients @ gram[:-1, -1]) / df, 1e-300)
    criterion = df * np.log(within) + log_det - np.linalg.slogdet(inverse)[1]
    return float(criterion), coefficients, np.asarray(inverse, float), float(within)


def _information(cases: Sequence[Case], ratio: float, rho: float, inverse: Floats) -> Floats:
    """tr(P V_i P V_j)/2 for the two variances, in units of that within, and for rho.

    P is V^-1 less what the coefficients take, so the trace is a sum over cases and a correction.
    """
    p = len(inverse)
    found, taken = np.zeros((3, 3)), np.zeros((3, p, p))
    for case in cases:
        within = rho**case.apart
        slopes = [np.ones(within.shape), within, case.apart * rho ** (case.apart - 1).clip(0)]
        precision = np.linalg.inv(ratio + within)
        weighted, each = precision @ case.columns[:, :p], precision @ np.array(slopes)
        pulled = np.array(slopes) @ weighted
        found += np.einsum("iab,jba->ij", each, each)
        found -= 2 * np.einsum("iap,jap->ij", precision @ pulled @ inverse, pulled)
        taken += inverse @ weighted.T @ pulled
    return np.asarray(found + np.einsum("iab,jba->ij", taken, taken)) / 2

"""R-MITS on arrays. Each function takes L panels at once: for each unit, series (n, L)."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayesits.changepoint.data.units import Parameters, Unit
from bayesits.kernels.changepoint import rmits, segments
from bayesits.kernels.jit import Floats

RHO_LIMIT = 0.97  # for simulation


class Estimates(NamedTuple):
    """One unit's fits at one candidate."""

    parameters: Parameters
    root: Floats  # (p, p, L) times its transpose, the covariance of the line and the season
    converged: bool


def unit_profile(unit: Unit, y: Floats, shared: bool, tolerance: float) -> Floats:
    """The log likelihood (Q, L) at each candidate; -inf where the fit broke down."""
    found = rmits.profile(
        unit.layout, rmits.detrended(unit.layout, y), unit.cuts, shared, tolerance
    )
    return np.where(np.isfinite(found), found - (len(y) - 1) / 2 * np.log(2 * np.pi), -np.inf)


def profile(units: Sequence[Unit], ys: Iterable[Floats], shared: bool, tolerance: float) -> Floats:
    """The same, summed over the units."""
    each = (unit_profile(unit, y, shared, tolerance) for unit, y in zip(units, ys, strict=True))
    return np.asarray(sum(each))


def wald(units: Sequence[Unit], ys: Iterable[Floats], refit: bool, tolerance: float) -> Floats:
    """W_q (Q, L), summed over the units. `refit` gives the paper's; see `rmits.wald`."""
    each = (
        rmits.wald(unit.layout, rmits.detrended(unit.layout, y), unit.cuts, refit, tolerance)
        for unit, y in zip(units, ys, strict=True)
    )
    return np.asarray(sum(each))


def adjusted_p(statistic: Floats, df: int) -> Floats:
    """Chi-square p-values of W (Q, L), adjusted over the candidates by Benjamini and Hochberg."""
    p = chdtrc(df, statistic)
    order = np.argsort(p, axis=0)
    scaled = np.take_along_axis(p, order, 0) * len(p) / np.arange(1, len(p) + 1)[:, None]
    np.put_along_axis(p, order, np.minimum.accumulate(scaled[::-1])[::-1], 0)
    return np.asarray(p)


def _iterate(
    unit: Unit, y: Floats, candidate: int, shared: bool, change: bool, tolerance: float
) -> tuple[Parameters, rmits.Fitted]:
    residual, tau = rmits.detrended(unit.layout, y), int(unit.candidates[candidate])
    sums = segments.split(unit.layout, residual, unit.cuts[[candidate]], 1)
    found = rmits.iterate(sums, y.shape[1], shared, change, tolerance)
    line = unit.terms_of(unit.with_line(found.beta, y), tau)
    return Parameters(line, found.rho, np.sqrt(found.variance), np.full(y.shape[1], tau)), found


def fit_at(unit: Unit, y: Floats, candidate: int, shared: bool, tolerance: float) -> Estimates:
    """The fit with the change at one candidate."""
    parameters, found = _iterate(unit, y, candidate, shared, True, tolerance)
    upper = np.triu(found.eliminated[:-1, :-1].transpose(2, 0, 1))
    root: Any = (
        np.linalg.inv(upper) * np.sqrt(np.abs(np.diagonal(upper, axis1=1, axis2=2)))[:, None]
    )
    root = unit.terms_of(root.transpose(1, 2, 0), int(unit.candidates[candidate]))
    return Estimates(parameters, root, bool((found.moved <= tolerance).all()))


def fit_without_change(unit: Unit, y: Floats, tolerance: float) -> Parameters:
    """The fit of one line with one AR(1)."""
    return _iterate(unit, y, 0, True, False, tolerance)[0]


def less_biased(unit: Unit, rho: Floats, lines: int, count: int | Floats) -> Floats:
    """rho estimated from `count` residuals of so many lines, raised by its first-order bias.

    That is 2 rho, and for each column, at its frequency w, (cos w - rho) times the spectrum there
    over the variance; all over `count`. With one line and no season it is (2 + 4 rho)/count.
    """
    bias = (2 * rho + 2 * lines * (1 + rho)) / count
    for wave in unit.season.T:
        a, b = np.array([wave[:-1], wave[1:]])[:, np.diff(unit.ticks) == 1]
        cosine = 2 * a @ b / (a @ a + b @ b)
        bias += (cosine - rho) * (1 - rho**2) / (1 - 2 * rho * cosine + rho**2) / unit.ticks.size
    return np.clip(rho + bias, -RHO_LIMIT, RHO_LIMIT)

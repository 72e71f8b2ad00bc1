"""Polynomials in the backshift B, as arrays of their coefficients from lag 0 on."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats


def one_less(coefficients: ArrayLike, spacing: int = 1) -> Floats:
    """1 - c_1 B**spacing - c_2 B**(2 spacing) - ..."""
    out = np.zeros(1 + spacing * np.size(coefficients))
    out[0], out[spacing::spacing] = 1, np.negative(coefficients)
    return out


def product(factors: Sequence[Floats]) -> Floats:
    """Of any number of polynomials."""
    return reduce(np.convolve, factors, np.ones(1))


def differencing(d: int, seasonal_d: int, period: int) -> Floats:
    """(1 - B)**d (1 - B**period)**seasonal_d."""
    return product([one_less([1])] * d + [one_less([1], max(period, 1))] * seasonal_d)


def divided(values: Floats, polynomial: Floats) -> Floats:
    """A series through 1/polynomial, from rest."""
    return np.asarray(lfilter([1.0], polynomial, values)) if values.size else values


def radius(coefficients: Floats) -> Floats:
    """The factor by which 1/(1 - c_1 B - ...) fades each step in the end, for c (..., r)."""
    r = coefficients.shape[-1]
    if r < 2:
        return np.abs(coefficients).sum(axis=-1)
    companion = np.zeros((*coefficients.shape, r)) + np.eye(r, k=-1)
    companion[..., 0, :] = coefficients
    return np.abs(np.linalg.eigvals(companion)).max(axis=-1)


def half_life(factor: Floats) -> Floats:
    """The steps in which something that fades by this factor halves."""
    with np.errstate(divide="ignore"):
        return np.log(2) / np.abs(np.log(np.clip(factor, 0, 1)))


def numbers(name: str, given: ArrayLike) -> Floats:
    """Check a user's coefficients."""
    try:
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not np.isfinite(values).all():
        raise DataError(f"{name}: got {given!r:.60}. Give a list of numbers, lag 1 first.")
    return values


def psi_weights(
    n: int,
    *,
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    d: int = 0,
    sar: ArrayLike = (),
    sma: ArrayLike = (),
    seasonal_d: int = 0,
    period: int | None = None,
) -> Floats:
    """How one shock carries on through ARIMA noise: psi_0 = 1, psi_1, ..., psi_(n-1).

    They solve theta(B) = phi(B) (1 - B)**d psi(B), with the seasonal factors in each.

    Parameters
    ----------
    n : int
        How many.
    ar, ma, sar, sma : sequence of float
        The coefficients from lag 1, with the signs of R and statsmodels: phi(B) = 1 - ar1 B - ...
        and theta(B) = 1 + ma1 B + ... Box and Jenkins' thetas are minus these.
    d, seasonal_d : int
        The ordinary and the seasonal differences.
    period : int, optional
        The steps in one season.

    Returns
    -------
    numpy.ndarray
        The n weights.

    Examples
    --------
    >>> bi.psi_weights(4, ma=[-0.75], d=1)
    array([1.  , 0.25, 0.25, 0.25])
    """
    given = {"ar": ar, "ma": ma, "sar": sar, "sma": sma}
    ar, ma, sar, sma = (numbers(name, values) for name, values in given.items())
    d, seasonal_d = whole_number("d", d, 0), whole_number("seasonal_d", seasonal_d, 0)
    period = whole_number("period", period, 2) if sar.size or sma.size or seasonal_d else 1
    above = product([one_less(-ma), one_less(-sma, period)])
    below = product([one_less(ar), one_less(sar, period), differencing(d, seasonal_d, period)])
    return np.asarray(lfilter(above, below, np.eye(1, whole_number("n", n))[0]))

"""ARIMA noise with gaps, as a moving average to which some unknowns are added.

Let a(B) be the AR part times the differences, and fill each gap with any value. Then

    a(B) N_t = theta(B) z_t + the sum over earlier or equal times s of b_s(t - s) u_s,

with an unknown u_s at each gap, whose loadings b are a(B), and one at each pin of the start (see
`diffuse`). A time with an unknown of its own only says what that is. At any other, a Kalman filter
gives an innovation. `banded` and `sparse` are two such filters, with the same results.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Bools, Floats, Ints, kernel
from bayesits.kernels.transfer import diffuse
from bayesits.kernels.transfer.lanes import at

LEAST_VARIANCE = 1 - 1e-6  # of an innovation; a smaller one shows an AR part that is not stationary


class Unknowns(NamedTuple):
    """Where the unknowns are, and how they carry on."""

    start: int  # the first outcome; before it a filter would learn nothing
    kinds: Ints  # (T,) the row of `loadings` for the unknown at each time; -1 if there is none
    loadings: Floats  # (D + 1, p + D + 1) b of each pin, and last of a gap, from b(0) = 1
    orders: Ints  # (D + 1,) the last lag of each
    diffuse: Floats  # (D + 1,) the diffuse part of each pin's variance, and last 0


@kernel
def unknowns(phi: Floats, differences: Floats, seen: Bools) -> Unknowns:
    """For an AR part (p,) that ends at its last lag."""
    count, start = differences.size, 0
    while not seen[start]:
        start += 1
    times, courses = diffuse.pins(differences, seen[start:])
    kinds, variances = np.empty(seen.size, np.int64), np.zeros(count + 1)
    for t in range(seen.size):
        kinds[t] = -1 if seen[t] else count
    loadings, orders = np.zeros((count + 1, phi.size + count + 1)), np.zeros(count + 1, np.int64)
    for kind in range(count + 1):
        if kind < times.size:
            kinds[start + times[kind]], variances[kind] = kind, courses[kind, 0] ** 2
        for i in range(count + 1):
            if kind < count:
                value = courses[kind, i] and courses[kind, i] / courses[kind, 0]
            else:
                value = -differences[i - 1] if i else 1.0
            if value:
                orders[kind] = i + phi.size
                loadings[kind, i] += value
                for lag in range(phi.size):
                    loadings[kind, at(i + 1 + lag)] -= phi[lag] * value
    return Unknowns(start, kinds, loadings, orders, variances)


@kernel
def _subtract_lags(coefficients: Floats, series: Floats, out: Floats) -> None:
    """(1 - c_1 B - ...) times a series, from rest."""
    for t in range(series.size):
        out[t] = series[t]
    for lag in range(1, coefficients.size + 1):
        factor = coefficients[lag - 1]
        for t in range(series.size - lag if factor else 0):
            out[at(t + lag)] -= factor * series[t]


@kernel
def through_ar(phi: Floats, differences: Floats, seen: Bools, start: int, z: Floats) -> None:
    """In place, from series (m, T) to a(B) times each, from rest at the first outcome.

    A gap takes the outcome before it, and a level that the differences remove is taken off first.
    Neither changes an innovation, but so a large level leaves no rounding behind.
    """
    changes = np.empty(seen.size)
    for a in range(z.shape[0]):
        series, level, latest = z[a], z[a, start] if differences.size else 0.0, 0.0
        for t in range(seen.size):
            series[t] = latest = series[t] - level if seen[t] else latest
        _subtract_lags(differences, series, changes)
        _subtract_lags(phi, changes, series)

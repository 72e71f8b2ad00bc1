"""A linear model with a random intercept, by REML with Satterthwaite's df, in a batch.

For g = (unit's variance)/(residual variance), the whitened cross-products of z = [x, y] are
    M(g) = W + sum over units of n/(1 + n g) mean(z) mean(z)',
where W has the products within units. Units of one size n share a term. With A the x block of M,
    deviance(g) = sum log(1 + n g) + log|A| + (rows - p) log(rss).
"""

import math
from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.regression.batch import (
    FITTED,
    NO_SPREAD,
    SINGULAR,
    TINY,
    TOO_FEW,
    UNCONVERGED,
    Batch,
    DataSet,
    Fits,
    apply,
    form,
    gather,
    invert,
    scaled,
)

# Where log(1 + g * mean size) is tried first: unequal units can give the deviance two minima.
GRID = np.r_[0:2:0.25, 2:6:0.5, 6:20:2]


class Sums(NamedTuple):
    """All that the deviance needs of a data set."""

    within: Floats
    between: Floats  # (size, p + 1, p + 1)
    sizes: Floats
    counts: Floats
    df: float  # rows - p


@kernel
def _reduce(sample: DataSet) -> Sums:
    x, p, units = sample.x, sample.x.shape[1], sample.weights.size
    sizes, counts, slots, distinct = np.empty(units), np.zeros(units), np.empty(units, np.int64), 0
    for unit in range(units):
        n, slot = sample.bounds[unit + 1] - sample.bounds[unit], 0
        while slot < distinct and sizes[slot] != n:
            slot += 1
        sizes[slot], slots[unit], distinct = n, slot, max(distinct, slot + 1)
        counts[slot] += sample.weights[unit]
    within, between = np.zeros((p + 1, p + 1)), np.zeros((distinct, p + 1, p + 1))
    mean, z = np.empty(p + 1), np.empty(p + 1)
    for unit in range(units):
        first, stop, weight = sample.bounds[unit], sample.bounds[unit + 1], sample.weights[unit]
        mean.fill(0.0)
        for row in range(first, stop):
            for i in range(p):
                mean[i] += x[row, i]
            mean[p] += sample.y[row] - sample.offset[row]
        for i in range(p + 1):
            mean[i] /= stop - first
            for j in range(i + 1):
                between[slots[unit], i, j] += weight * mean[i] * mean[j]
        for row in range(first, stop):
            for i in range(p + 1):
                z[i] = (x[row, i] if i < p else sample.y[row] - sample.offset[row]) - mean[i]
                for j in range(i + 1):
                    within[i, j] += weight * z[i] * z[j]
    return Sums(within, between, sizes[:distinct], counts[:distinct], sample.row_weights.sum() - p)


@kernel
def _derivative(sums: Sums, g: float, order: int, out: Floats) -> float:
    """Fill in a derivative (0, 1 or 2) of M; give that of sum log(1 + n g)."""
    scaled(sums.within, 1.0 if order == 0 else 0.0, out)
    total = 0.0
    for slot in range(sums.sizes.size):
        h = sums.sizes[slot] / (1 + sums.sizes[slot] * g)
        if order == 0:
            factor, part = h, math.log1p(sums.sizes[slot] * g)
        else:
            factor, part = (-h * h, h) if order == 1 else (2 * h * h * h, -h * h)
        total += sums.counts[slot] * part
        for i in range(out.shape[0]):
            for j in range(i + 1):
                out[i, j] = out[j, i] = out[i, j] + factor * sums.between[slot, i, j]
    return total


@kernel
def _deviance(sums: Sums, g: float, m: Floats) -> float:
    """Leaves M, solved by `invert`, in m."""
    p, units = m.shape[0] - 1, _derivative(sums, g, 0, m)
    return units + invert(m, p) + sums.df * math.log(m[p, p])


@kernel
def _slopes(sums: Sums, g: float, m: Floats, first: Floats) -> tuple[float, float, float]:
    """The deviance's two derivatives, and the first of log(rss). Leaves M' in `first`."""
    _deviance(sums, g, m)
    p = m.shape[0] - 1
    second, b, pull = np.empty((p + 1, p + 1)), np.ones(p + 1), np.empty(p)
    slope, curvature = _derivative(sums, g, 1, first), _derivative(sums, g, 2, second)
    for i in range(p):
        b[i] = -m[p, i]
        for j in range(p):
            slope += m[i, j] * first[i, j]
            there, back = 0.0, 0.0
            for k in range(p):
                there, back = there + m[i, k] * first[k, j], back + m[j, k] * first[k, i]
            curvature += m[i, j] * second[i, j] - there * back
    apply(first, b, pull)
    drift = form(first, b, b) / m[p, p]
    bend = (form(second, b, b) - 2 * form(m, pull, pull)) / m[p, p] - drift * drift
    return slope + sums.df * drift, curvature + sums.df * bend, drift


@kernel
def _solve(sample: DataSet, contrasts: Floats, out: Fits, s: int) -> int:
    sums, p = _reduce(sample), sample.x.shape[1]
    m, first, rows = np.empty((p + 1, p + 1)), np.empty((p + 1, p + 1)), sums.df + p
    _derivative(sums, 0.0, 0, m)
    total, size = m[p, p], rows / sample.weights.sum()
    if math.isnan(invert(m, p)):
        return SINGULAR
    if not m[p, p] > TINY * total:
        return NO_SPREAD
    slope, curvature, drift = _slopes(sums, 0.0, m, first)
    if size == 1 or slope - sums.df * drift < 1e-8 * rows:  # the terms fit each unit's mean
        return TOO_FEW
    best, least = 0, np.inf
    for point in range(GRID.size):
        value = _deviance(sums, math.expm1(GRID[point]) / size, m)
        if value < least:
            best, least = point, value
    if best == GRID.size - 1:
        return NO_SPREAD
    g, high = math.expm1(GRID[best]) / size, math.expm1(GRID[best + 1]) / size
    low, done = math.expm1(GRID[max(best - 1, 0)]) / size, False
    for _ in range(100):
        slope, curvature, drift = _slopes(sums, g, m, first)
        done = (g == 0 and slope >= 0) or slope * slope < 1e-14 * curvature
        done |= curvature > 0 and high - low < 1e-10 * high
        if done:
            break
        low, high = (low, g) if slope > 0 else (g, high)
        g -= slope / curvature
        g = g if low < g < high else (low + high) / 2
    if not done:
        return UNCONVERGED
    variance, solved = float(m[p, p]) / sums.df, np.empty(p)
    for j in range(p):
        out.coefficients[s, j] = m[p, j]
    scaled(m, variance, out.covariance[s])
    out.noise[s, 0], out.noise[s, 1] = math.sqrt(variance), math.sqrt(g * variance)
    for k in range(contrasts.shape[0]):
        # df = 2 / var(log se^2): the residual variance's share, and g's unless that is at 0.
        apply(m, contrasts[k], solved)
        change = drift - form(first, solved, solved) / form(m, contrasts[k], contrasts[k])
        out.df[s, k] = 1 / (1 / sums.df + (change * change / curvature if g > 0 else 0.0))
    return FITTED


@kernel
def lmm(batch: Batch, contrasts: Floats, out: Fits) -> None:
    """As R's lmerTest. The noise is the residual SD and the units' SD, which may be 0."""
    for s in range(out.status.size):
        out.status[s] = _solve(gather(batch, s), contrasts, out, s)

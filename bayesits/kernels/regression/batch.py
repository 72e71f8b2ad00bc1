"""Many data sets made of one pilot's units, and the small dense algebra that fits each of them."""

import math
from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel

NORMAL, BINOMIAL, POISSON = range(3)
FITTED, SINGULAR, SEPARATED, NO_SPREAD, UNCONVERGED, TOO_FEW = range(6)
TINY = 1e-10  # a pivot this small, against the largest diagonal entry, is a zero


class Batch(NamedTuple):
    """The pilot's rows, sorted by unit, and which units each data set takes.

    The columns of `x` must be of one size and far from collinear, as after a QR decomposition.
    """

    x: Floats  # (row, p)
    y: Floats
    offset: Floats
    bounds: Ints  # unit i has the rows from bounds[i] up to bounds[i + 1]
    units: Ints  # data set s takes units[starts[s]:starts[s + 1]]
    weights: Floats  # how many identical copies of each
    starts: Ints
    drawn: Floats  # new outcomes for all the rows taken, in order; empty to keep the pilot's
    first_drawn: Ints  # where each data set's new outcomes begin


class DataSet(NamedTuple):
    """One data set."""

    x: Floats
    y: Floats
    offset: Floats
    row_weights: Floats
    bounds: Ints
    weights: Floats


class Fits(NamedTuple):
    """What a fitter fills in, with a first axis over the data sets."""

    coefficients: Floats  # (set, p)
    covariance: Floats  # (set, p, p)
    df: Floats  # (set, contrast); infinite for a z test
    noise: Floats  # (set, k): the fitter's own parameters of the noise
    status: Ints


@kernel
def gather(batch: Batch, which: int) -> DataSet:
    """Copy one data set's rows together."""
    first, count, p = (
        batch.starts[which],
        batch.starts[which + 1] - batch.starts[which],
        batch.x.shape[1],
    )
    bounds, weights = np.zeros(count + 1, np.int64), np.empty(count)
    for i in range(count):
        unit = batch.units[first + i]
        bounds[i + 1] = bounds[i] + batch.bounds[unit + 1] - batch.bounds[unit]
        weights[i] = batch.weights[first + i]
    n = bounds[count]
    x, y, offset, row_weights = np.empty((n, p)), np.empty(n), np.empty(n), np.empty(n)
    for i in range(count):
        shift = batch.bounds[batch.units[first + i]] - bounds[i]
        for row in range(bounds[i], bounds[i + 1]):
            for j in range(p):
                x[row, j] = batch.x[row + shift, j]
            own = batch.drawn.size > 0
            y[row] = batch.drawn[batch.first_drawn[which] + row] if own else batch.y[row + shift]
            offset[row], row_weights[row] = batch.offset[row + shift], weights[i]
    return DataSet(x, y, offset, row_weights, bounds, weights)


@kernel
def invert(a: Floats, p: int) -> float:
    """Invert the leading p x p block of a symmetric matrix in place, from its lower triangle.

    For [[A, b], [b', c]] the last row becomes (A^-1 b, c - b'A^-1 b): a regression's coefficients
    and its residual sum of squares. Gives log|A|, or NaN unless A is positive definite.
    """
    size, largest, log_det = a.shape[0], 0.0, 0.0
    for i in range(size):
        largest = max(largest, a[i, i]) if i < p else largest
        for j in range(i):
            a[j, i] = a[i, j]
    for k in range(p):
        pivot = a[k, k]
        if not pivot > TINY * largest:
            return np.nan
        log_det += math.log(pivot)
        for i in range(size):
            if i != k:
                factor = a[i, k] / pivot
                for j in range(size):
                    if j != k:
                        a[i, j] -= factor * a[k, j]
        for i in range(size):
            a[i, k] = a[k, i] = a[i, k] / pivot
        a[k, k] = -1 / pivot
    for i in range(p):
        for j in range(p):
            a[i, j] = -a[i, j]
    return log_det


@kernel
def form(a: Floats, u: Floats, v: Floats) -> float:
    """u'Av, over as much of A as u and v span."""
    total = 0.0
    for i in range(u.size):
        for j in range(v.size):
            total += u[i] * a[i, j] * v[j]
    return total


@kernel
def apply(a: Floats, v: Floats, out: Floats) -> None:
    """out = Av, over as much of A as out and v span."""
    for i in range(out.size):
        total = 0.0
        for j in range(v.size):
            total += a[i, j] * v[j]
        out[i] = total


@kernel
def scaled(a: Floats, factor: float, out: Floats) -> None:
    """out = factor * A, over as much of A as out spans."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = factor * a[i, j]


@kernel
def damped_inverse(curvature: Floats, least: float, out: Floats) -> float:
    """Invert a curvature for Newton's step, with a ridge from `least` up if it needs one.

    Gives that ridge: 0 if it was positive definite as it stood.
    """
    ridge, size = 0.0, curvature.shape[0]
    for _ in range(60):
        scaled(curvature, 1.0, out)
        for i in range(size):
            out[i, i] += ridge
        if not math.isnan(invert(out, size)):
            break
        ridge = max(2 * ridge, least)
    return ridge


@kernel
def cross_products(sample: DataSet, first: int, stop: int, out: Floats) -> None:
    """Add the lower triangle of the weighted [x, y - offset]'[x, y - offset] of some rows."""
    x, p = sample.x, sample.x.shape[1]
    for row in range(first, stop):
        weight, y = sample.row_weights[row], sample.y[row] - sample.offset[row]
        for i in range(p):
            value = weight * x[row, i]
            for j in range(i + 1):
                out[i, j] += value * x[row, j]
            out[p, i] += value * y
        out[p, p] += weight * y * y

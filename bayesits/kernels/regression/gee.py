"""Estimating equations with an exchangeable or independent working correlation, in a batch.

With d = sqrt(variance) x and Pearson's residuals e, a unit of n rows contributes
    U = sum d e - c (sum d)(sum e)   and   J = sum d d' - c (sum d)(sum d)',
where c = a / (1 + (n - 1) a) for the working correlation a. No n x n matrix is formed.
"""

import math

import numpy as np

from bayesits.kernels.jit import Floats, inlined, kernel
from bayesits.kernels.regression.batch import (
    FITTED,
    NO_SPREAD,
    NORMAL,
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
from bayesits.kernels.regression.glm import maximise, residual

MOST_STEPS = 200


@kernel
def _standardise(
    sample: DataSet, family: int, eta: Floats, sd: Floats, e: Floats
) -> tuple[float, float]:
    """Fill in the SDs and Pearson's residuals; give geepack's dispersion and correlation."""
    rows, squares, pairs, products = 0.0, 0.0, 0.0, 0.0
    for unit in range(sample.weights.size):
        total, own, n = 0.0, 0.0, sample.bounds[unit + 1] - sample.bounds[unit]
        for row in range(sample.bounds[unit], sample.bounds[unit + 1]):
            r, w = residual(family, eta[row], sample.y[row])
            sd[row] = math.sqrt(w)
            e[row] = r / sd[row]
            total, own = total + e[row], own + e[row] ** 2
        weight = sample.weights[unit]
        rows, squares = rows + weight * n, squares + weight * own
        pairs, products = pairs + weight * n * (n - 1), products + weight * (total * total - own)
    return squares / rows, products / pairs * rows / squares if pairs else 0.0


@inlined
def _add(
    sample: DataSet, unit: int, sd: Floats, e: Floats, a: float, weight: float, out: Floats
) -> None:
    """Add a unit's J to the lower triangle of `out`, and its U to the last row.

    The last column is scratch space, for sum d.
    """
    x, p, total = sample.x, sample.x.shape[1], 0.0
    first, stop = sample.bounds[unit], sample.bounds[unit + 1]
    for i in range(p):
        out[i, p] = 0.0
    for row in range(first, stop):
        total += e[row]
        for i in range(p):
            d = sd[row] * x[row, i]
            out[i, p] += d
            out[p, i] += weight * d * e[row]
            for j in range(i + 1):
                out[i, j] += weight * d * sd[row] * x[row, j]
    c = weight * a / (1 + (stop - first - 1) * a)
    for i in range(p):
        out[p, i] -= c * out[i, p] * total
        for j in range(i + 1):
            out[i, j] -= c * out[i, p] * out[j, p]


@kernel
def _sandwich(
    sample: DataSet, sd: Floats, e: Floats, a: float, bread: Floats, corrected: bool, out: Floats
) -> bool:
    """The sum over units of v v', where v = J^-1 U_i; Mancl and DeRouen's has (J - J_i)^-1 U_i."""
    p = sample.x.shape[1]
    own, whole, score, v = np.empty((p + 1, p + 1)), np.empty((p, p)), np.empty(p), np.empty(p)
    scaled(bread, 1.0, whole)
    invert(whole, p)
    out.fill(0.0)
    for unit in range(sample.weights.size):
        own.fill(0.0)
        _add(sample, unit, sd, e, a, 1.0, own)
        for i in range(p):
            score[i] = own[p, i]
            for j in range(i + 1):
                own[i, j] = whole[i, j] - own[i, j]
        if corrected and math.isnan(invert(own, p)):
            return False
        apply(own if corrected else bread, score, v)
        for i in range(p):
            for j in range(p):
                out[i, j] += sample.weights[unit] * v[i] * v[j]
    return True


@kernel
def _solve(
    sample: DataSet,
    family: int,
    exchangeable: bool,
    corrected: bool,
    contrasts: Floats,
    out: Fits,
    s: int,
) -> int:
    n, p = sample.x.shape
    beta, covariance = out.coefficients[s], out.covariance[s]
    eta, sd, e, move, step = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(p)
    status, sums = maximise(sample, family, beta, covariance, eta), np.empty((p + 1, p + 1))
    if status != FITTED:
        return status
    longest, size = 1, 0.0
    for unit in range(sample.weights.size):
        longest = max(longest, sample.bounds[unit + 1] - sample.bounds[unit])
    for row in range(n):
        size = max(size, (sample.y[row] - sample.offset[row]) ** 2)
    for _ in range(MOST_STEPS):
        dispersion, correlation = _standardise(sample, family, eta, sd, e)
        if not dispersion > TINY * (size if family == NORMAL else TINY):
            return NO_SPREAD
        # The sandwich holds for any working correlation, so an impossible one gives way to 0.
        exchangeable &= min(1 + (longest - 1) * correlation, 1 - correlation) > 1e-6
        a = correlation if exchangeable else 0.0
        sums.fill(0.0)
        for unit in range(sample.weights.size):
            _add(sample, unit, sd, e, a, sample.weights[unit], sums)
        if math.isnan(invert(sums, p)):
            break
        for j in range(p):
            step[j] = sums[p, j]
            beta[j] += step[j]
        apply(sample.x, step, move)
        largest = 0.0
        for row in range(n):
            eta[row] += move[row]
            largest = max(largest, abs(move[row]))
        if largest < 1e-7 * (math.sqrt(dispersion) if family == NORMAL else 1.0):
            out.noise[s, 0], out.noise[s, 1], out.noise[s, 2] = dispersion, correlation, a
            if not _sandwich(sample, sd, e, a, sums, corrected, covariance):
                return TOO_FEW
            for k in range(contrasts.shape[0]):
                c = contrasts[k]
                if not form(covariance, c, c) > TINY * dispersion * form(sums, c, c):
                    return TOO_FEW
            return FITTED
    return UNCONVERGED


@kernel
def gee(
    batch: Batch, family: int, exchangeable: bool, corrected: bool, contrasts: Floats, out: Fits
) -> None:
    """The noise is the dispersion, the residuals' correlation, and the working correlation."""
    for s in range(out.status.size):
        out.status[s] = _solve(gather(batch, s), family, exchangeable, corrected, contrasts, out, s)

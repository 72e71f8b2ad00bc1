"""A linear model with correlated random slopes, by REML with Satterthwaite's df, in a batch.

The batch's first q columns are z, those of the random effects, whose covariance is sigma^2 L L'.
With G = I + L'z'z L and H = L'z'[x, y] in each unit, M = sum [x, y]'[x, y] - H'G^-1 H, and
    deviance = sum log|G| + log|x block of M| + (rows - p) log(rss).
theta holds the lower triangle of L, with free signs, so that a variance of 0 is not an edge.
"""

import math

import numpy as np

from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.regression.batch import (
    FITTED,
    SINGULAR,
    TOO_FEW,
    UNCONVERGED,
    Batch,
    DataSet,
    Fits,
    apply,
    cross_products,
    damped_inverse,
    form,
    gather,
    invert,
    scaled,
)

MOST_STEPS = 200


@kernel
def _deviance(products: Floats, weights: Floats, df: float, theta: Floats, m: Floats) -> float:
    """From each unit's weighted cross-products of [z, x, y]. Leaves M, solved, in m."""
    size, p, total = products.shape[1], m.shape[0] - 1, 0.0
    q = size - p - 1
    work, left = np.empty((size, size)), np.empty((q, size))
    m.fill(0.0)
    for unit in range(weights.size):
        own = products[unit]
        scaled(own, 1.0, work)
        for i in range(q):
            for j in range(size):
                left[i, j] = 0.0
                for k in range(i, q):
                    left[i, j] += theta[k * (k + 1) // 2 + i] * own[max(j, k), min(j, k)]
                work[j, i] = left[i, j]
        for i in range(q):
            for j in range(i + 1):
                work[i, j] = weights[unit] if i == j else 0.0
                for k in range(j, q):
                    work[i, j] += left[i, k] * theta[k * (k + 1) // 2 + j]
        total += weights[unit] * (invert(work, q) - q * math.log(weights[unit]))
        for i in range(p + 1):
            for j in range(i + 1):
                m[i, j] += work[q + i, q + j]
    return total + invert(m, p) + df * math.log(m[p, p])


@kernel
def _differences(
    products: Floats,
    weights: Floats,
    df: float,
    theta: Floats,
    contrasts: Floats,
    gradient: Floats,
    curvature: Floats,
    changes: Floats,
) -> None:
    """The deviance's gradient and Hessian, and the gradient of each contrast's log variance."""
    p, at, h = contrasts.shape[1], theta.copy(), np.empty(theta.size)
    m = np.empty((p + 1, p + 1))
    centre = _deviance(products, weights, df, at, m)
    changes.fill(0.0)
    for i in range(theta.size):
        h[i] = 3e-4 * max(abs(theta[i]), 0.3)
        gradient[i], curvature[i, i] = 0.0, 0.0
        for side in (-1.0, 1.0):
            at[i] = theta[i] + side * h[i]
            rise = _deviance(products, weights, df, at, m) - centre
            gradient[i] += side * rise / (2 * h[i])
            curvature[i, i] += rise / h[i] ** 2
            for k in range(contrasts.shape[0]):
                variance = m[p, p] * form(m, contrasts[k], contrasts[k])
                changes[k, i] += side * math.log(variance) / (2 * h[i])
        for j in range(i):
            both = -curvature[i, i] * h[i] ** 2 - curvature[j, j] * h[j] ** 2
            for side in (-1.0, 1.0):
                at[i], at[j] = theta[i] + side * h[i], theta[j] + side * h[j]
                both += _deviance(products, weights, df, at, m) - centre
            curvature[i, j], at[j] = both / (2 * h[i] * h[j]), theta[j]
        at[i] = theta[i]


@kernel
def _solve(sample: DataSet, start: Floats, contrasts: Floats, out: Fits, s: int) -> int:
    size, p, count, weights = sample.x.shape[1] + 1, contrasts.shape[1], start.size, sample.weights
    products, rows = np.zeros((weights.size, size, size)), sample.row_weights.sum()
    for unit in range(weights.size):
        cross_products(sample, sample.bounds[unit], sample.bounds[unit + 1], products[unit])
    theta, trial, gradient, step = start.copy(), np.empty(count), np.empty(count), np.empty(count)
    curvature, inverse, df = np.zeros((count, count)), np.empty((count, count)), rows - p
    m, changes = np.empty((p + 1, p + 1)), np.empty((contrasts.shape[0], count))
    value = _deviance(products, weights, df, theta, m)
    if not math.isfinite(value):
        return SINGULAR
    if rows <= (size - p - 1) * weights.sum():
        return TOO_FEW
    for _ in range(MOST_STEPS):
        _differences(products, weights, df, theta, contrasts, gradient, curvature, changes)
        ridge = damped_inverse(curvature, 1e-4, inverse)
        apply(inverse, gradient, step)
        gain, share, before = form(inverse, gradient, gradient), 1.0, value
        for j in range(count):
            share = min(share, 0.45 * max(abs(theta[j]), 1.0) / abs(step[j]))
        while share > 1e-9:
            for j in range(count):
                trial[j] = theta[j] - share * step[j]
            value = _deviance(products, weights, df, trial, m)
            if value <= before + 1e-8:
                break
            share /= 2
        if not share > 1e-9:
            break
        theta, trial = trial, theta
        if gain < 1e-8 and ridge < 0.01:  # flat will do, but not a saddle
            scaled(m, m[p, p] / df, out.covariance[s])
            out.noise[s, 0], out.noise[s, 1] = math.sqrt(m[p, p] / df), value
            for j in range(p):
                out.coefficients[s, j] = m[p, j]
            for j in range(count):
                out.noise[s, 2 + j] = theta[j]
            for k in range(contrasts.shape[0]):
                out.df[s, k] = 1 / (1 / df + form(inverse, changes[k], changes[k]))
            return FITTED if out.df[s].min() > 0.1 else TOO_FEW
    return UNCONVERGED


@kernel
def slopes(batch: Batch, start: Floats, contrasts: Floats, out: Fits) -> None:
    """As R's lmerTest, from theta = start. The noise is sigma, the deviance, and theta."""
    for s in range(out.status.size):
        out.status[s] = _solve(gather(batch, s), start, contrasts, out, s)

"""Logistic and Poisson models with a random intercept, by Laplace's approximation, in a batch.

A unit has eta = x'b + offset + s v, with v standard normal. At the mode v, with W = sum of the
rows' variances w and D = 1 + s^2 W, it adds   log likelihood - v^2/2 - log(D)/2.
Newton's method runs on (b, s) with the exact Hessian. The sign of s is free, so that s = 0 is an
ordinary maximum and not an edge.
"""

import math

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.regression.batch import (
    BINOMIAL,
    FITTED,
    SEPARATED,
    UNCONVERGED,
    Batch,
    DataSet,
    Fits,
    apply,
    damped_inverse,
    form,
    gather,
    scaled,
)
from bayesits.kernels.regression.glm import bounded_exp, maximise, moments

MOST_STEPS = 100


@kernel
def _mode(family: int, odds: Floats, y: Floats, first: int, stop: int, s: float, v: float) -> float:
    """Solve v = s * (sum of residuals), moving eta by at most 1 a step, which always gains."""
    for _ in range(400):
        factor, residuals, variances = bounded_exp(s * v), 0.0, 0.0
        for row in range(first, stop):
            r, w = moments(family, odds[row] * factor, y[row])
            residuals, variances = residuals + r, variances + w
        step = (s * residuals - v) / (1 + s * s * variances)
        v += step / max(1.0, abs(s * step))
        if abs(s * step) < 1e-7:
            return v
    return np.nan


@kernel
def laplace(
    sample: DataSet, family: int, theta: Floats, modes: Floats, gradient: Floats, curvature: Floats
) -> float:
    """The log likelihood at theta = (b, s), with its gradient and minus its Hessian's lower half.

    In what follows dv is the mode's gradient in theta, t = (x, v) + s dv is eta's, dw is W's and
    dd is D's. A row's variance w has the derivatives w1 and w2 in eta.
    """
    x, y, (n, p) = sample.x, sample.y, sample.x.shape
    s, value = float(theta[p]), 0.0
    eta, odds, w, w1 = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    dv, dw, dd, t = np.empty(p + 1), np.empty(p + 1), np.empty(p + 1), np.empty(p + 1)
    apply(x, theta[:p], eta)
    for row in range(n):
        eta[row] += sample.offset[row]
        odds[row] = bounded_exp(eta[row])
    gradient.fill(0.0)
    curvature.fill(0.0)
    for unit in range(sample.weights.size):
        first, stop, weight = sample.bounds[unit], sample.bounds[unit + 1], sample.weights[unit]
        v = _mode(family, odds, y, first, stop, s, modes[unit])
        modes[unit] = 0.0 if math.isnan(v) else v
        factor, total_r, total_w, total_w1 = bounded_exp(s * v), 0.0, 0.0, 0.0
        dv.fill(0.0)
        dw.fill(0.0)
        for row in range(first, stop):
            mean = odds[row] * factor
            r, w[row] = moments(family, mean, y[row])
            w1[row] = w[row] * (1 - 2 * (y[row] - r)) if family == BINOMIAL else w[row]
            cumulant = special.log(1 + mean) if family == BINOMIAL else mean
            value += weight * (y[row] * (eta[row] + s * v) - cumulant)
            total_r, total_w, total_w1 = total_r + r, total_w + w[row], total_w1 + w1[row]
            for i in range(p):
                gradient[i] += weight * r * x[row, i]
                dv[i] -= s * w[row] * x[row, i]
                dw[i] += w1[row] * x[row, i]
        d = 1 + s * s * total_w
        value -= weight * (v * v + special.log(d)) / 2
        gradient[p] += weight * total_r * v
        dv[p], dw[p] = total_r - s * total_w * v, total_w1 * v
        for i in range(p + 1):
            dv[i] /= d
            dw[i] += s * total_w1 * dv[i]
            dd[i] = (s * s * dw[i] + (2 * s * total_w if i == p else 0.0)) / d
            gradient[i] -= weight * dd[i] / 2
        for row in range(first, stop):
            w2 = w[row] * (1 - 6 * w[row]) if family == BINOMIAL else w[row]
            own = weight * (w[row] + s * s * (w2 - s * s * total_w1 * w1[row] / d) / (2 * d))
            for i in range(p + 1):
                t[i] = (x[row, i] if i < p else v) + s * dv[i]
                for j in range(i + 1):
                    curvature[i, j] += own * t[i] * t[j]
        for i in range(p + 1):
            for j in range(i + 1):
                curvature[i, j] += weight * (dv[i] * dv[j] - dd[i] * dd[j] / 2)
            bend = (2 * dv[i] - (total_r if i == p else 0.0)) / d
            edge = total_r * dv[i] - s * (2 * dw[i] + s * total_w1 * bend) / (2 * d)
            curvature[p, i] -= weight * (2 * edge - total_w / d if i == p else edge)
    return value


@kernel
def _concordant(sample: DataSet) -> bool:
    """Whether no unit has both outcomes, so that the units' variance has no finite estimate."""
    for unit in range(sample.weights.size):
        for row in range(sample.bounds[unit] + 1, sample.bounds[unit + 1]):
            if sample.y[row] != sample.y[row - 1]:
                return False
    return True


@kernel
def _solve(sample: DataSet, family: int, out: Fits, which: int) -> int:
    n, p = sample.x.shape
    theta, trial, gradient, step = np.ones(p + 1), np.empty(p + 1), np.empty(p + 1), np.empty(p + 1)
    status = maximise(sample, family, theta[:p], out.covariance[which], np.empty(n))
    if status != FITTED or (family == BINOMIAL and _concordant(sample)):
        return SEPARATED if status == FITTED else status
    curvature, inverse = np.empty((p + 1, p + 1)), np.empty((p + 1, p + 1))
    modes = np.zeros(sample.weights.size)
    value = laplace(sample, family, theta, modes, gradient, curvature)
    for _ in range(MOST_STEPS):
        concave = damped_inverse(curvature, 0.01, inverse) == 0
        apply(inverse, gradient, step)
        if concave and form(inverse, gradient, gradient) < 1e-11:
            for j in range(p):
                out.coefficients[which, j] = theta[j] + step[j]
            scaled(inverse, 1.0, out.covariance[which])
            spread = abs(theta[p] + step[p])
            out.noise[which, 0] = spread if spread > 1e-3 * math.sqrt(inverse[p, p]) else 0.0
            return FITTED
        # Uphill of a convex stretch s shrinks by a share, so as not to land on the saddle at 0.
        reach = 0.6 * max(abs(float(theta[p])), 1.0 if concave else 0.0)
        share, before = min(1.0, reach / abs(float(step[p]))), value
        while share > 1e-9:
            for j in range(p + 1):
                trial[j] = theta[j] + share * step[j]
            value = laplace(sample, family, trial, modes, gradient, curvature)
            if value >= before - 1e-12 * abs(before):
                break
            share /= 2
        if not share > 1e-9:
            break
        theta, trial = trial, theta
    return UNCONVERGED


@kernel
def glmm(batch: Batch, family: int, out: Fits) -> None:
    """As R's glmer, with the covariance from the Hessian of all parameters. The noise is (s,)."""
    for s in range(out.status.size):
        out.status[s] = _solve(gather(batch, s), family, out, s)

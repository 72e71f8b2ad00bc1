"""Logistic and Poisson regression by Newton's method, for a batch of data sets."""

import math

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, inlined, kernel
from bayesits.kernels.regression.batch import (
    BINOMIAL,
    FITTED,
    NORMAL,
    SEPARATED,
    SINGULAR,
    Batch,
    DataSet,
    Fits,
    apply,
    gather,
    invert,
    scaled,
)

MOST_STEPS = 60


@inlined
def bounded_exp(eta: float) -> float:
    """e**eta, held where the product of two is still finite."""
    return special.exp(min(max(eta, -300.0), 300.0))


@inlined
def moments(family: int, odds: float, y: float) -> tuple[float, float]:
    """The residual y - mu and the variance, from e**eta; exact in both of a probability's tails."""
    if family == BINOMIAL:
        failure = 1 / (1 + odds)
        return (y - (1 - y) * odds) * failure, odds * failure * failure
    return y - odds, odds


@inlined
def residual(family: int, eta: float, y: float) -> tuple[float, float]:
    """The same from eta, for any family."""
    return (y - eta, 1.0) if family == NORMAL else moments(family, bounded_exp(eta), y)


@kernel
def _log_likelihood(sample: DataSet, family: int, eta: Floats, move: Floats, share: float) -> float:
    total = 0.0
    for row in range(eta.size):
        at = eta[row] + share * move[row]
        mean = bounded_exp(at)
        cumulant = max(at, special.log(1 + mean)) if family == BINOMIAL else mean
        total += sample.row_weights[row] * (sample.y[row] * at - cumulant)
    return total


@kernel
def maximise(sample: DataSet, family: int, beta: Floats, covariance: Floats, eta: Floats) -> int:
    """Fill in the estimate, the inverse information and the linear predictor; give the status.

    Under separation each step moves some eta by about 1 for ever, so the steps never become
    small. A step that moves no eta by more than 1 always gains, since |b'''| <= b''.
    """
    x, y, (n, p) = sample.x, sample.y, sample.x.shape
    move, step, sums = np.empty(n), np.empty(p), np.empty((p + 1, p + 1))
    beta.fill(0.0)
    for row in range(n):  # the first step is from the outcomes themselves
        start = y[row] if family == NORMAL else 2.2 * y[row] - 1.1
        eta[row] = start if family <= BINOMIAL else math.log(y[row] + 0.1)
    for iteration in range(MOST_STEPS):
        sums.fill(0.0)
        for row in range(n):
            r, w = residual(family, eta[row], y[row])
            if iteration == 0:
                r, eta[row] = r + w * (eta[row] - sample.offset[row]), sample.offset[row]
            for i in range(p):
                value = sample.row_weights[row] * x[row, i]
                for j in range(i + 1):
                    sums[i, j] += value * w * x[row, j]
                sums[p, i] += value * r
        if math.isnan(invert(sums, p)):
            return SEPARATED if iteration else SINGULAR
        for j in range(p):
            step[j] = sums[p, j]
        apply(x, step, move)
        largest, share = 0.0, 1.0
        for row in range(n):
            largest = max(largest, abs(move[row]))
        if iteration and largest > 1:
            here = _log_likelihood(sample, family, eta, move, 0.0)
            while share * largest > 1 and _log_likelihood(sample, family, eta, move, share) < here:
                share /= 2
        for j in range(p):
            beta[j] += share * step[j]
        for row in range(n):
            eta[row] += share * move[row]
        if family == NORMAL or (iteration and largest < 1e-6):
            scaled(sums, 1.0, covariance)
            return FITTED
    return SEPARATED


@kernel
def glm(batch: Batch, family: int, out: Fits) -> None:
    """Maximum likelihood, with the inverse information as the covariance."""
    for s in range(out.status.size):
        sample = gather(batch, s)
        eta = np.empty(sample.y.size)
        out.status[s] = maximise(sample, family, out.coefficients[s], out.covariance[s], eta)

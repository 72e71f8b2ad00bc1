"""Least squares, which includes Student's t tests, and Welch's test, for a batch of data sets."""

import math

import numpy as np

from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.regression.batch import (
    NO_SPREAD,
    SINGULAR,
    TINY,
    TOO_FEW,
    Batch,
    Fits,
    cross_products,
    gather,
    invert,
    scaled,
)


@kernel
def least_squares(batch: Batch, out: Fits) -> None:
    """b = (X'X)^-1 X'y, with covariance s^2 (X'X)^-1 on n - p df. The noise is (s,)."""
    p = batch.x.shape[1]
    for s in range(out.status.size):
        sample, sums = gather(batch, s), np.zeros((p + 1, p + 1))
        cross_products(sample, 0, sample.y.size, sums)
        df, total = sample.row_weights.sum() - p, sums[p, p]
        if math.isnan(invert(sums, p)):
            out.status[s] = SINGULAR
        elif df < 0.5:
            out.status[s] = TOO_FEW
        elif not sums[p, p] > TINY * total:
            out.status[s] = NO_SPREAD
        else:
            for j in range(p):
                out.coefficients[s, j] = sums[p, j]
            scaled(sums, sums[p, p] / df, out.covariance[s])
            out.df[s].fill(df)
            out.noise[s, 0] = math.sqrt(sums[p, p] / df)


@kernel
def welch(batch: Batch, contrasts: Floats, out: Fits) -> None:
    """Two groups' means, where x has their indicators. The noise is their two SDs.

    With v = s^2 / n in each, a contrast c has df = (sum c^2 v)^2 / sum (c^2 v)^2 / (n - 1).
    """
    for s in range(out.status.size):
        sample, sums = gather(batch, s), np.zeros((2, 3))
        for row in range(sample.y.size):
            group, y = int(sample.x[row, 1]), sample.y[row] - sample.offset[row]
            for power in range(3):
                sums[group, power] += sample.row_weights[row] * y**power
        out.covariance[s].fill(0.0)
        for group in range(2):
            n, total, squares = sums[group, 0], sums[group, 1], sums[group, 2]
            spread = squares - total * total / n
            variance = spread / (n - 1) if spread > TINY * squares else 0.0
            out.coefficients[s, group], out.covariance[s, group, group] = total / n, variance / n
            out.noise[s, group] = math.sqrt(variance)
        if min(sums[0, 0], sums[1, 0]) < 1.5:
            out.status[s] = TOO_FEW
        elif out.noise[s, 0] + out.noise[s, 1] == 0:
            out.status[s] = NO_SPREAD
        for k in range(contrasts.shape[0]):
            a = contrasts[k, 0] ** 2 * out.covariance[s, 0, 0]
            b = contrasts[k, 1] ** 2 * out.covariance[s, 1, 1]
            out.df[s, k] = (a + b) ** 2 / (a * a / (sums[0, 0] - 1) + b * b / (sums[1, 0] - 1))

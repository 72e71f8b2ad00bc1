"""A regression with drifting noise, with its coefficients integrated out, at many nodes.

A node is one value of the noise's terms. The first s of the k columns are the season's, whose
coefficients have the prior precisions `shrink` over sigma**2. The other p have fixed priors.
"""

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.jit import Floats, inlined, kernel

ROWS = 256  # filtered at a time, so that a long series' work stays in the processor's cache


@inlined
def factor(matrix: Floats) -> float:
    """Overwrite a matrix's lower triangle with its Cholesky factor. Gives the log determinant."""
    total, product = 0.0, 1.0
    for i in range(matrix.shape[0]):
        for j in range(i + 1):
            rest = matrix[i, j]
            for m in range(j):
                rest -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = rest / matrix[j, j] if j < i else np.sqrt(rest)
        product *= matrix[i, i]
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return 2 * (total + np.log(product))


@inlined
def forwards(lower: Floats, vector: Floats) -> None:
    """Overwrite a vector with the inverse of a Cholesky factor times it."""
    for i in range(vector.size):
        rest = vector[i]
        for j in range(i):
            rest -= lower[i, j] * vector[j]
        vector[i] = rest / lower[i, i]


@inlined
def backwards(lower: Floats, vector: Floats) -> None:
    """The same with the factor's transpose."""
    for i in range(vector.size - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, vector.size):
            rest -= lower[j, i] * vector[j]
        vector[i] = rest / lower[i, i]


@kernel
def normals(precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """Means (M, k) and roots (M, k, k) of covariances, from precisions and their pulls."""
    mean, root = pull.copy(), np.zeros(precision.shape)
    for node in range(pull.shape[0]):
        lower = precision[node].copy()
        factor(lower)
        forwards(lower, mean[node])
        backwards(lower, mean[node])
        for i in range(pull.shape[1]):
            root[node, i, i] = 1
            forwards(lower, root[node, i])
    return mean, root


@kernel
def products(gaps: Floats, columns: Floats, k: int, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """At each node (M, 4), for k regressors x and then L series y, with a sigma of 1.

    Gives x' V^-1 [x y] (M, k, k + L), each y' V^-1 y (M, L), and log |V| (M,).
    """
    count, lanes = noise.shape[0], columns.shape[1] - k
    sums, squares = np.zeros((count, k, k + lanes)), np.zeros((count, lanes))
    log_det, x, part = np.empty(count), np.empty((ROWS, k)), np.empty((k, k + lanes))
    for node in range(count):
        system = kalman.system_of(gaps, noise[node, 0], 1.0, noise[node, 2], noise[node, 3])
        gains, states = kalman.gains_of(system), np.zeros((3, k + lanes))
        own = squares[node]
        for first in range(0, gaps.size, ROWS):
            last = min(first + ROWS, gaps.size)
            white = kalman.whiten_from(
                states, system[first:last], gains[first:last], columns[first:last]
            )
            for t in range(last - first):
                for j in range(k):
                    x[t, j] = white[t, j]
                y = white[t, k:]
                for lane in range(lanes):
                    own[lane] += y[lane] * y[lane]
            np.dot(x[: last - first].T, white, part if first else sums[node])
            for j in range(k if first else 0):
                for lane in range(k + lanes):
                    sums[node, j, lane] += part[j, lane]
        log_det[node] = kalman.log_determinant(gains)
    return sums, squares, log_det


@kernel
def marginals(
    sums: Floats,
    squares: Floats,
    shrink: Floats,
    priors: Floats,
    scores: Floats,
    df: int,
    weights: Floats,
) -> Floats:
    """From `products`: (2 + 2c, M, L) of the log likelihood, log sigma, and c means and c SDs.

    `priors` (2, L, p + 1) has the means and the precisions of the p coefficients and of log sigma.
    log sigma lies `scores` (M,) of its rough SDs from its rough centre. The means and SDs are of
    sums of the p coefficients, with `weights` (c, p). The likelihood lacks log |V| and constants.
    """
    (count, lanes), k, s, (c, p) = squares.shape, sums.shape[1], shrink.shape[1], weights.shape
    out, lower, rest = np.empty((2 + 2 * c, count, lanes)), np.empty((k, k)), np.empty(lanes)
    white, own, both = np.empty((k, lanes)), np.empty((p, p)), np.empty((p, p))
    beta, spread = np.empty(p), np.empty(p)
    for node in range(count):
        for i in range(k):
            for j in range(i + 1):
                lower[i, j] = sums[node, i, j] + (shrink[node, i] if i == j and i < s else 0.0)
        factor(lower)
        of_season = 0.0
        for i in range(s):
            of_season += np.log(lower[i, i] ** 2 / shrink[node, i])
        for lane in range(lanes):
            rest[lane] = squares[node, lane]
        for i in range(k):
            row = white[i]
            for lane in range(lanes):
                row[lane] = sums[node, i, k + lane]
            for j in range(i):
                share, earlier = lower[i, j], white[j]
                for lane in range(lanes):
                    row[lane] -= share * earlier[lane]
            for lane in range(lanes):
                row[lane] /= lower[i, i]
                rest[lane] -= row[lane] ** 2
        for i in range(p):  # the precision of the p, with the season's integrated out
            for j in range(i + 1):
                own[i, j] = 0.0
                for m in range(j + 1):
                    own[i, j] += lower[s + i, s + m] * lower[s + j, s + m]
        for lane in range(lanes):
            known, left = 2 * df + priors[1, lane, p], rest[lane]
            log_sigma = (df * np.log(left / df) + priors[0, lane, p] * priors[1, lane, p]) / known
            log_sigma += scores[node] / np.sqrt(known)
            variance = np.exp(2 * log_sigma)
            for i in range(p):
                beta[i] = variance * priors[1, lane, i] * priors[0, lane, i]
                for j in range(i + 1):
                    both[i, j] = own[i, j]
                    beta[i] += lower[s + i, s + j] * white[s + j, lane]
                both[i, i] += variance * priors[1, lane, i]
            log_det = factor(both) + of_season
            forwards(both, beta)
            backwards(both, beta)
            for i in range(p):
                missed = white[s + i, lane]
                for j in range(i, p):
                    missed -= lower[s + j, s + i] * beta[j]
                left += missed**2
                left += variance * priors[1, lane, i] * (beta[i] - priors[0, lane, i]) ** 2
            out[0, node, lane] = -df * log_sigma - (log_det + left / variance) / 2
            out[1, node, lane] = log_sigma
            for which in range(c):
                mean = total = 0.0
                for i in range(p):
                    spread[i] = weights[which, i]
                    mean += weights[which, i] * beta[i]
                forwards(both, spread)
                for i in range(p):
                    total += spread[i] ** 2
                out[2 + which, node, lane] = mean
                out[2 + c + which, node, lane] = np.sqrt(variance * total)
    return out

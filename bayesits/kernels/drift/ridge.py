"""A regression with drifting noise at one node, where each coefficient has a prior SD of its own.

A node has rho, sigma and the two drifts first. V is the covariance of the noise and of any white
noise, x has the k columns, and D is the diagonal of their priors' SDs. The priors' means are 0.
"""

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.drift.regression import backwards, factor, forwards
from bayesits.kernels.jit import Floats, kernel


@kernel
def whitened(gaps: Floats, node: Floats, white: Floats, columns: Floats) -> tuple[Floats, float]:
    """The columns' standardised innovations, and log |V|."""
    system = kalman.system_of(gaps, node[0], node[1], node[2], node[3])
    for t in range(gaps.size):
        system[t, kalman.WHITE] = white[t]
    gains = kalman.gains_of(system)
    return kalman.whiten(system, gains, columns), kalman.log_determinant(gains)


@kernel
def products(gaps: Floats, node: Floats, white: Floats, columns: Floats) -> tuple[Floats, float]:
    """[x y]' V^-1 [x y] for columns (n, k + 1), and log |V|."""
    shocks, log_det = whitened(gaps, node, white, columns)
    return np.dot(shocks.T, shocks), log_det


@kernel
def factored(sums: Floats, sd: Floats) -> tuple[Floats, Floats, float]:
    """From `products`: the factor L of I + D x' V^-1 x D, and L^-1 D x' V^-1 y.

    Last comes the log likelihood with the coefficients integrated out, but for log |V|.
    """
    k = sd.size
    lower, pull = np.empty((k, k)), np.empty(k)
    for i in range(k):
        pull[i] = sd[i] * sums[k, i]
        for j in range(i + 1):
            lower[i, j] = sd[i] * sd[j] * sums[i, j] + (i == j)
    total = factor(lower) + sums[k, k]
    forwards(lower, pull)
    for i in range(k):
        total -= pull[i] ** 2
    return lower, pull, -total / 2


@kernel
def coefficients(sums: Floats, sd: Floats, shocks: Floats) -> Floats:
    """The draw (k,) from their posterior that standard shocks give; for shocks of 0, its mean."""
    lower, found, _ = factored(sums, sd)
    for i in range(sd.size):
        found[i] += shocks[i]
    backwards(lower, found)
    for i in range(sd.size):
        found[i] *= sd[i]
    return found


@kernel
def coefficients_of_each(
    gaps: Floats, nodes: Floats, white: Floats, x: Floats, y: Floats, sd: Floats, shocks: Floats
) -> Floats:
    """`coefficients` (S, k) of S series (S, n), each with its own node, variances and SDs."""
    (n, k), out = x.shape, np.empty(sd.shape)
    columns = np.empty((n, k + 1))
    for s in range(y.shape[0]):
        for t in range(n):
            columns[t, k] = y[s, t]
            for j in range(k):
                columns[t, j] = x[t, j]
        found = coefficients(products(gaps, nodes[s], white[s], columns)[0], sd[s], shocks[s])
        for j in range(k):
            out[s, j] = found[j]
    return out


@kernel
def remainders(
    gaps: Floats, node: Floats, white: Floats, x: Floats, sd: Floats, others: Floats
) -> tuple[Floats, float]:
    """What is left (q, n + k) of other columns (n, q), once x's coefficients are integrated out.

    With W = V + x D D x', the products of its rows are others' W^-1 others. It also gives log |W|.
    """
    (n, k), q = x.shape, others.shape[1]
    own, log_det = whitened(gaps, node, white, x)
    theirs, out = whitened(gaps, node, white, others)[0], np.empty((q, n + k))
    for t in range(n):
        for j in range(k):
            own[t, j] *= sd[j]
    lower, taken = np.dot(own.T, own), np.dot(theirs.T, own)
    for j in range(k):
        lower[j, j] += 1
    log_det += factor(lower)
    for i in range(q):
        forwards(lower, taken[i])
        backwards(lower, taken[i])
    fitted = np.dot(taken, own.T)
    for i in range(q):
        for t in range(n):
            out[i, t] = theirs[t, i] - fitted[i, t]
        for j in range(k):
            out[i, n + j] = taken[i, j]
    return out, log_det

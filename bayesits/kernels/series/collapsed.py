"""Normal coefficients of a linear model, integrated out.

Their priors are b = loc + sd * v, with v standard normal; an SD of 0 fixes a coefficient. With S
the cross products of the columns under the noise's precision, v's posterior precision is
I + diag(sd) S diag(sd).
"""

import numpy as np

from bayesits.kernels.jit import Floats, kernel


@kernel
def inverse_root(gram: Floats, sd: Floats) -> Floats:
    """C^-1, lower triangular, where C C' is the precision of v."""
    p = sd.size
    root, inverse = np.zeros((p, p)), np.zeros((p, p))
    for a in range(p):
        for b in range(a + 1):
            total = (a == b) + sd[a] * gram[a, b] * sd[b]
            for c in range(b):
                total -= root[a, c] * root[b, c]
            root[a, b] = np.sqrt(total) if a == b else total / root[b, b]
        for b in range(a + 1):
            total = 1.0 * (a == b)
            for c in range(b, a):
                total -= root[a, c] * inverse[c, b]
            inverse[a, b] = total / root[a, a]
    return inverse


@kernel
def times(matrix: Floats, vector: Floats, transposed: bool) -> Floats:
    """A square matrix, or its transpose, times a vector."""
    out = np.zeros(vector.size)
    for a in range(vector.size):
        for b in range(vector.size):
            out[a] += (matrix[b, a] if transposed else matrix[a, b]) * vector[b]
    return out


@kernel
def marginal(position: Floats, grams: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The log likelihood, less the noise's determinant; its gradient; v's mean; and C^-1.

    The position is K weights, loc (p) and sd (p). The weighted sum of `grams` (K, p + 1, p + 1) is
    the columns and the outcome with themselves, under the noise's precision.
    """
    count, p = grams.shape[0], grams.shape[1] - 1
    loc, sd, gram = position[count : count + p], position[count + p :], np.zeros((p + 1, p + 1))
    for k in range(count):
        for a in range(p + 1):
            for b in range(p + 1):
                gram[a, b] += position[k] * grams[k, a, b]
    inverse, v = inverse_root(gram, sd), np.empty(p)
    for a in range(p):
        v[a] = sd[a] * gram[a, p]
        for b in range(p):
            v[a] -= sd[a] * gram[a, b] * loc[b]
    v = times(inverse, times(inverse, v, p < 0), p > 0)
    mean, value, gradient = np.full(p + 1, -1.0), 0.0, np.zeros(position.size)
    for a in range(p):
        mean[a] = loc[a] + sd[a] * v[a]
        value += np.log(inverse[a, a]) - v[a] ** 2 / 2
    for a in range(
        p + 1
    ):  # each gradient is the posterior mean of the gradient given the coefficients
        for b in range(p + 1):
            covariance = 0.0
            for c in range(max(a, b), p):
                covariance += inverse[c, a] * inverse[c, b]
            moment = mean[a] * mean[b] + (sd[a] * covariance * sd[b] if max(a, b) < p else 0.0)
            value -= mean[a] * gram[a, b] * mean[b] / 2
            for k in range(count):
                gradient[k] -= moment * grams[k, a, b] / 2
            if a < p:
                gradient[count + a] -= gram[a, b] * mean[b]
            if a == b < p and sd[a] > 0:
                gradient[count + p + a] = (v[a] ** 2 + covariance - 1) / sd[a]
    return value, gradient, v, inverse

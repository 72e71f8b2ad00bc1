"""Normal likelihoods: with a prior, and as they are for the population that units come from.

A gram stands for the log likelihood -[b, -1] gram [b, -1] / 2. Its last axis is over nodes.
"""

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, kernel


@kernel
def solve(gram: Floats, prior: Floats, out: Floats) -> None:
    """Under normal priors (2, p, lanes), as means and SDs, by Gauss and Jordan's elimination.

    `out` gets the coefficients' covariance, with their mean below it, and in the corner the log
    marginal likelihood.
    """
    p, lanes = prior.shape[1], prior.shape[2]
    for a in range(p + 1):
        for b in range(p + 1):
            for i in range(lanes):
                out[a, b, i] = gram[max(a, b), min(a, b), i]
    for a in range(p):
        for i in range(lanes):
            mean, weight = prior[0, a, i], 1 / prior[1, a, i] ** 2
            out[a, a, i] += weight
            out[p, a, i] += weight * mean
            out[a, p, i] += weight * mean
            out[p, p, i] += weight * mean * mean - special.log(weight)
    for k in range(p):
        for i in range(lanes):
            out[p, p, i] += special.log(out[k, k, i])
            out[k, k, i] = 1 / out[k, k, i]
        for a in range(p + 1):
            if a != k:
                for i in range(lanes):
                    out[a, k, i] *= out[k, k, i]
                for b in range(p + 1):
                    for i in range(lanes if b != k else 0):
                        out[a, b, i] -= out[a, k, i] * out[k, b, i]
        for b in range(p + 1):
            for i in range(lanes if b != k else 0):
                out[k, b, i] *= -out[k, k, i]
    for i in range(lanes):
        out[p, p, i] /= -2


@kernel
def solved(grams: Floats, priors: Floats) -> Floats:
    """`solve` for each of N grams and priors."""
    out = np.empty(grams.shape)
    for j in range(len(grams)):
        solve(grams[j], priors[j], out[j])
    return out


@kernel
def blurred(grams: Floats, spread: Floats, together: int) -> Floats:
    """Grams (N, k + 1, k + 1, M or 1) as they are for the mean of terms with SDs (N, k, M).

    Each run of `together` is summed.
    """
    count, k, nodes = spread.shape
    out = np.zeros((count // together, k + 1, k + 1, nodes))
    own, column, share = np.empty((k + 1, k + 1, nodes)), np.empty((k + 1, nodes)), np.empty(nodes)
    for j in range(count):
        for a in range(k + 1):
            for b in range(a + 1):
                if grams.shape[3] == 1:
                    for i in range(nodes):
                        own[a, b, i] = grams[j, a, b, 0]
                else:
                    for i in range(nodes):
                        own[a, b, i] = grams[j, a, b, i]
        for c in range(k):
            for i in range(nodes):
                variance = spread[j, c, i] ** 2
                total = 1 + variance * own[c, c, i]
                share[i] = variance / total
                own[k, k, i] += special.log(total)
            for a in range(k + 1):
                for i in range(nodes):
                    column[a, i] = own[max(a, c), min(a, c), i]
            for a in range(k + 1):
                for b in range(a + 1):
                    for i in range(nodes):
                        own[a, b, i] -= share[i] * column[a, i] * column[b, i]
        total_of = out[j // together]
        for a in range(k + 1):
            for b in range(k + 1):
                for i in range(nodes):
                    total_of[a, b, i] += own[max(a, b), min(a, b), i]
    return out

"""Quantiles of Poisson and negative binomial counts, for many draws from a few distributions."""

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel


@kernel
def quantiles(shares: Floats, which: Ints, anchors: Floats, odds: float) -> Floats:
    """The least k with P(count <= k) >= share, by walking from a point near the mean.

    `anchors` (distribution, 4) has a, a count k, P(count = k) and P(count <= k), where
    P(k + 1)/P(k) = (a + odds * k)/(k + 1). For a Poisson count, a is the mean and odds is 0.
    """
    out = np.empty(shares.size)
    for i in range(shares.size):
        row = which[i]
        a, k, mass, below = anchors[row, 0], anchors[row, 1], anchors[row, 2], anchors[row, 3]
        while k > 0 and below - mass >= shares[i] and mass > 1e-18:
            below, mass, k = below - mass, mass * k / (a + odds * (k - 1)), k - 1
        while below < shares[i] and mass > 1e-18:
            mass, k = mass * (a + odds * k) / (k + 1), k + 1
            below += mass
        out[i] = k
    return out

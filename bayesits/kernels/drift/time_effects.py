"""What a unit's outcomes say of the effects of their times, once its own terms are integrated out.

The notation is that of `ridge`. The work is in the square of the number of times.
"""

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.drift.regression import factor, forwards
from bayesits.kernels.jit import Floats, Ints, kernel


@kernel
def precision(
    gaps: Floats, node: Floats, white: Floats, x: Floats, sd: Floats
) -> tuple[Floats, float]:
    """W^-1 (n, n) and log |W|, where W = V + x D D x'."""
    (n, k), system = x.shape, kalman.system_of(gaps, node[0], node[1], node[2], node[3])
    columns = np.zeros((n, n + k))
    for t in range(n):
        system[t, kalman.WHITE], columns[t, t] = white[t], 1.0
        for j in range(k):
            columns[t, n + j] = x[t, j] * sd[j]
    gains = kalman.gains_of(system)
    solved = kalman.whiten_transposed(system, gains, kalman.whiten(system, gains, columns))
    own, lower = np.empty((n, k)), np.eye(k)
    for t in range(n):
        for i in range(k):
            own[t, i] = solved[t, n + i]
            for j in range(i + 1):
                lower[i, j] += own[t, i] * columns[t, n + j]
    log_det = kalman.log_determinant(gains) + factor(lower)
    for t in range(n):
        forwards(lower, own[t])
    out = np.dot(own, own.T)
    for t in range(n):
        row, whole = out[t], solved[t]
        for u in range(n):
            row[u] = whole[u] - row[u]
    return out, log_det


@kernel
def add_units(sums: Floats, inverse: Floats, when: Ints, columns: Floats, weight: Floats) -> None:
    """Add m units with one `precision` to the lower triangle of the products of [times, columns].

    `when` (n,) has each row's time, rising. `columns` (m, n, c) has each unit's covariates and
    outcomes, which are already multiplied by its `weight`.
    """
    (count, n, c), total = columns.shape, np.dot(weight, weight)
    times = sums.shape[0] - c
    for t in range(n):
        row, own = sums[when[t]], inverse[t]
        for u in range(t + 1):
            row[when[u]] += total * own[u]
    for unit in range(count):
        solved = np.dot(inverse, columns[unit])
        for t in range(n):
            for i in range(c):
                sums[times + i, when[t]] += weight[unit] * solved[t, i]
                for j in range(i + 1):
                    sums[times + i, times + j] += columns[unit, t, j] * solved[t, i]

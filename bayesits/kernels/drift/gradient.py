"""The filter as a function of its system and its columns, with its gradient, for PyTensor."""

import numpy as np

from bayesits.kernels.drift.kalman import GAP, KEPT, SYSTEM, VARIANCE, gains_of, gains_pullback
from bayesits.kernels.jit import Floats, kernel


@kernel
def _forwards(system: Floats, gains: Floats, columns: Floats, colouring: bool) -> Floats:
    """For each row and column (3, n, k): the result, the innovation, and a after it."""
    out, state = np.empty((3, *columns.shape)), np.zeros((3, columns.shape[1]))
    for t in range(columns.shape[0]):
        gap, r, sd = system[t, GAP], system[t, KEPT], np.sqrt(gains[t, VARIANCE])
        on = 1.0 * (gap > 0)
        for j in range(columns.shape[1]):
            kept, moved = r * state[0, j], on * state[1, j] + gap * state[2, j]
            new = columns[t, j] * sd if colouring else columns[t, j] - kept - moved
            state[0, j], state[1, j] = kept + gains[t, 1] * new, moved + gains[t, 2] * new
            state[2, j] = on * state[2, j] + gains[t, 3] * new
            out[0, t, j] = kept + moved + new if colouring else new / sd
            out[1, t, j], out[2, t, j] = new, state[0, j]
    return out


@kernel
def run(system: Floats, columns: Floats, colouring: bool) -> Floats:
    """L times columns (n, k) if `colouring`, and else L^-1 times them; then L's diagonal."""
    (n, k), gains = columns.shape, gains_of(system)
    found, out = _forwards(system, gains, columns, colouring), np.empty((n, k + 1))
    for t in range(n):
        for j in range(k):
            out[t, j] = found[0, t, j]
        out[t, k] = np.sqrt(gains[t, VARIANCE])
    return out


@kernel
def pullback(system: Floats, columns: Floats, colouring: bool, in_result: Floats) -> Floats:
    """The gradients in the system and in the columns, side by side, from one in `run`'s result."""
    (n, k), gains = columns.shape, gains_of(system)
    found, out = _forwards(system, gains, columns, colouring), np.zeros((n, SYSTEM + k))
    state, in_gains = np.zeros((3, k)), np.zeros((n, 4))
    for t in range(n - 1, -1, -1):
        gap, r, sd = system[t, GAP], system[t, KEPT], np.sqrt(gains[t, VARIANCE])
        on, in_sd = 1.0 * (gap > 0), in_result[t, k]
        for j in range(k):
            own, new = in_result[t, j], 0.0
            for i in range(3):
                new += gains[t, 1 + i] * state[i, j]
                in_gains[t, 1 + i] += state[i, j] * found[1, t, j]
            if colouring:
                out[t, SYSTEM + j], predicted = (new + own) * sd, own
                in_sd += (new + own) * columns[t, j]
            else:
                out[t, SYSTEM + j], predicted = new + own / sd, -new - own / sd
                in_sd -= own * found[0, t, j] / sd
            kept, moved = state[0, j] + predicted, state[1, j] + predicted
            out[t, KEPT] += kept * found[2, t - 1, j] if t else 0.0
            state[0, j], state[1, j] = r * kept, on * moved
            state[2, j] = on * state[2, j] + gap * moved
        in_gains[t, VARIANCE] = in_sd / (2 * sd)
    through_gains = gains_pullback(system, gains, in_gains)
    for t in range(n):
        for i in range(SYSTEM):
            out[t, i] += through_gains[t, i]
    return out

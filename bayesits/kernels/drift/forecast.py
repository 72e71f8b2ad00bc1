"""How drifting noise goes on, given its past."""

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.jit import Floats, kernel


@kernel
def continued(gaps: Floats, noise: Floats, white: Floats, past: Floats, shocks: Floats) -> Floats:
    """The next m values (S, m) of S series, from their n `past` ones and standard `shocks`.

    Each has its own rho, sigma and drifts in `noise` (S, 4), and `white` variances (S, n) in its
    past. `gaps` has all n + m rows. With shocks of 0, the result is the best forecast.
    """
    n, out = past.shape[1], np.empty(shocks.shape)
    for s in range(past.shape[0]):
        system = kalman.system_of(gaps, noise[s, 0], noise[s, 1], noise[s, 2], noise[s, 3])
        for t in range(n):
            system[t, kalman.WHITE] = white[s, t]
        gains, a, level, slope = kalman.gains_of(system), 0.0, 0.0, 0.0
        for t in range(gaps.size):
            a, level = system[t, kalman.KEPT] * a, level + gaps[t] * slope
            if t < n:
                new = past[s, t] - a - level
            else:
                new = np.sqrt(gains[t, kalman.VARIANCE]) * shocks[s, t - n]
                out[s, t - n] = a + level + new
            a, level = a + gains[t, 1] * new, level + gains[t, 2] * new
            slope += gains[t, 3] * new
    return out

"""How far a gradual effect lags behind the conditions; see `kernels.series.carry_over`."""

import numpy as np

from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import carry_over
from bayesits.kernels.series.carry_over import NEW, OLD, TICK, UNIT
from bayesits.kernels.single import MOST_ROWS


def lags(switches: Ints, unit: Ints, ticks: Ints, count: int, kept: Floats) -> Floats:
    """z - x (S, n, count) of each condition but the baseline, in rows (n,), for S values of d.

    Each switch adds 1 to its old condition and -1 to its new one, which shrink by d a step.
    """
    if ticks.size > MOST_ROWS:
        return carry_over.lags(switches, unit, ticks, count, kept)
    steps = ticks[:, None] - switches[:, TICK] + 1
    past = (steps > 0) & (unit[:, None] == switches[:, UNIT])
    codes = np.arange(1, count + 1)
    jumps = 1.0 * (switches[:, OLD, None] == codes) - (switches[:, NEW, None] == codes)
    return np.asarray((past * kept[:, None, None] ** (past * steps)) @ jumps)

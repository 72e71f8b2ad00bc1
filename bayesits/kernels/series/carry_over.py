"""How far a gradual effect lags behind the conditions.

The share of a condition's effect that is present is z_t = d z_(t-1) + (1 - d) x_t, where x_t is 1
under that condition. The lag z_t - x_t jumps at each switch, and otherwise shrinks by d a step.
"""

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel

UNIT, TICK, OLD, NEW = range(4)  # the columns of a table of switches, which is in time order


@kernel
def lags(switches: Ints, unit: Ints, ticks: Ints, count: int, kept: Floats) -> Floats:
    """z - x (S, n, count) of each condition but the baseline, in rows (n,), for S values of d."""
    out, lag = np.zeros((kept.size, ticks.size, count)), np.zeros(count + 1)
    for s in range(kept.size):
        upcoming = now = 0
        for row in range(ticks.size):
            if row == 0 or unit[row] != unit[row - 1]:
                lag[:], now = 0.0, 0
            while upcoming < len(switches) and switches[upcoming, UNIT] < unit[row]:
                upcoming += 1
            while True:
                due = (
                    upcoming < len(switches)
                    and switches[upcoming, UNIT] == unit[row]
                    and switches[upcoming, TICK] <= ticks[row]
                )
                until = switches[upcoming, TICK] - 1 if due else ticks[row]
                share, now = kept[s] ** float(until - now), until
                for code in range(count + 1):
                    lag[code] *= share
                if not due:
                    break
                lag[switches[upcoming, OLD]] += 1
                lag[switches[upcoming, NEW]] -= 1
                upcoming += 1
            for code in range(count):
                out[s, row, code] = lag[code + 1]
    return out

"""Kalman's filter for e_t = a_t + level_t + white noise, in time that is linear in the length.

The state is the AR(1) part a, the level and the slope. Over one step

    a' = rho a + z,    level' = level + slope + z',    slope' = slope + z''.

A `system` has a row for each outcome, with the columns named below. Where GAP is 0 a series
starts: its level and slope are 0, and a is stationary. With V the covariance of e and L its
Cholesky factor, the filter multiplies by L or by its inverse, and never forms either.
"""

import numpy as np

from bayesits.kernels.jit import Floats, inlined, kernel

# The steps from the row before; the share of a that is kept, and the variance of what is new in it;
# the variances of one step of the level and of the slope; and that of any white noise.
GAP, KEPT, NEW, LEVEL, SLOPE, WHITE = range(6)
SYSTEM = 6
# The columns of `gains`: the variance of a row's innovation; what the three states take of that
# innovation; and then a's covariance with each, which only gradients need.
VARIANCE, GAIN, COVARIANCE = 0, 1, 4
NEGLIGIBLE = 1e-200  # a state that fades further nears the subnormal floats, which are slow


@inlined
def slope_sums(gap: float) -> tuple[float, float]:
    """What unit steps of the slope add over a gap to the level's variance, and to their product."""
    return (gap - 1) * gap * (2 * gap - 1) / 6, gap * (gap - 1) / 2


@kernel
def system_of(gaps: Floats, rho: float, sigma: float, level: float, slope: float) -> Floats:
    """The system (n, 6) with no white noise. The drifts' SDs are in units of sigma."""
    system, stationary = np.zeros((gaps.size, SYSTEM)), sigma**2 / (1 - rho**2)
    for t in range(gaps.size):
        gap = gaps[t]
        kept = rho if gap == 1 else 0.0 if gap == 0 else rho**gap
        system[t, GAP], system[t, KEPT], system[t, NEW] = gap, kept, stationary * (1 - kept**2)
        system[t, LEVEL], system[t, SLOPE] = (sigma * level) ** 2, (sigma * slope) ** 2
    return system


@kernel
def gains_of(system: Floats) -> Floats:
    """The part of the filter (n, 7) that does not depend on the outcomes."""
    gains = np.empty((system.shape[0], 7))
    aa = al = ap = ll = lp = pp = 0.0  # the covariances of a, the level l and the slope p
    for t in range(system.shape[0]):
        gap, r, step = system[t, GAP], system[t, KEPT], system[t, SLOPE]
        on, (cubic, square) = 1.0 * (gap > 0), slope_sums(gap)
        aa, al, ap = r * r * aa + system[t, NEW], r * (al + gap * ap), r * ap
        ll = on * (ll + gap * (2 * lp + gap * pp)) + gap * system[t, LEVEL] + cubic * step
        lp, pp = on * (lp + gap * pp) + square * step, on * pp + gap * step
        with_a, with_l, with_p = aa + al, al + ll, ap + lp
        variance = with_a + with_l + system[t, WHITE]
        inverse = 1 / variance
        to_a, to_l, to_p = with_a * inverse, with_l * inverse, with_p * inverse
        aa, al, ap = aa - to_a * with_a, al - to_a * with_l, ap - to_a * with_p
        ll, lp, pp = ll - to_l * with_l, lp - to_l * with_p, pp - to_p * with_p
        gains[t, 0], gains[t, 1], gains[t, 2], gains[t, 3] = variance, to_a, to_l, to_p
        gains[t, 4], gains[t, 5], gains[t, 6] = aa, al, ap
    return gains


@kernel
def log_determinant(gains: Floats) -> float:
    """log |V|."""
    total, product = 0.0, 1.0
    for t in range(gains.shape[0]):  # a logarithm for each row would take longer than the filter
        product *= gains[t, VARIANCE]
        if not 1e-80 < product < 1e80:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@kernel
def whiten(system: Floats, gains: Floats, columns: Floats) -> Floats:
    """L^-1 times columns (n, k): each one's standardised innovations."""
    return whiten_from(np.zeros((3, columns.shape[1])), system, gains, columns)


@kernel
def whiten_from(states: Floats, system: Floats, gains: Floats, columns: Floats) -> Floats:
    """`whiten` for the next rows of a series. It moves each column's states (3, k) to their end."""
    k, out = columns.shape[1], np.empty(columns.shape)
    a, level, slope = states[0].copy(), states[1].copy(), states[2].copy()
    for t in range(columns.shape[0]):
        gap, r, scale = system[t, GAP], system[t, KEPT], 1 / np.sqrt(gains[t, VARIANCE])
        on, to_a, to_l, to_p = 1.0 * (gap > 0), gains[t, 1], gains[t, 2], gains[t, 3]
        for j in range(k):
            kept, moved = r * a[j], on * level[j] + gap * slope[j]
            new = columns[t, j] - kept - moved
            a[j], level[j] = kept + to_a * new, moved + to_l * new
            slope[j], out[t, j] = on * slope[j] + to_p * new, scale * new
    for j in range(k):
        for i, last in enumerate((a[j], level[j], slope[j])):
            states[i, j] = 0.0 if abs(last) < NEGLIGIBLE else last
    return out


@kernel
def whiten_transposed(system: Floats, gains: Floats, columns: Floats) -> Floats:
    """The transpose of L^-1, times columns (n, k). After `whiten`, that makes V^-1."""
    k, out = columns.shape[1], np.empty(columns.shape)
    a, level, slope = np.zeros(k), np.zeros(k), np.zeros(k)
    for t in range(columns.shape[0] - 1, -1, -1):
        gap, r, scale = system[t, GAP], system[t, KEPT], 1 / np.sqrt(gains[t, VARIANCE])
        on, to_a, to_l, to_p = 1.0 * (gap > 0), gains[t, 1], gains[t, 2], gains[t, 3]
        for j in range(k):
            out[t, j] = new = (
                scale * columns[t, j] + to_a * a[j] + to_l * level[j] + to_p * slope[j]
            )
            moved = level[j] - new
            a[j], level[j], slope[j] = r * (a[j] - new), on * moved, on * slope[j] + gap * moved
    return out


@kernel
def gains_pullback(system: Floats, gains: Floats, in_gains: Floats) -> Floats:
    """A gradient in the system (n, 6), from one in the first four columns of its gains."""
    out = np.zeros(system.shape)
    aa = al = ap = ll = lp = pp = 0.0  # the gradient in each covariance of `gains_of`
    for t in range(system.shape[0] - 1, -1, -1):
        gap, r, inverse = system[t, GAP], system[t, KEPT], 1 / gains[t, VARIANCE]
        on, (cubic, square) = 1.0 * (gap > 0), slope_sums(gap)
        to_a, to_l, to_p = gains[t, 1], gains[t, 2], gains[t, 3]
        of_a, of_l, of_p = in_gains[t, 1], in_gains[t, 2], in_gains[t, 3]
        variance = in_gains[t, VARIANCE] - (of_a * to_a + of_l * to_l + of_p * to_p) * inverse
        variance += to_a * (aa * to_a + al * to_l + ap * to_p)
        variance += to_l * (ll * to_l + lp * to_p) + pp * to_p**2
        with_a = of_a * inverse - (2 * aa * to_a + al * to_l + ap * to_p) + variance
        with_l = of_l * inverse - (al * to_a + 2 * ll * to_l + lp * to_p) + variance
        with_p = of_p * inverse - (ap * to_a + lp * to_l + 2 * pp * to_p)
        aa, al, ap = aa + with_a, al + with_a + with_l, ap + with_p
        ll, lp = ll + with_l, lp + with_p
        out[t, NEW], out[t, LEVEL], out[t, WHITE] = aa, gap * ll, variance
        out[t, SLOPE] = cubic * ll + square * lp + gap * pp
        if t:
            was_aa, was_al, was_ap = gains[t - 1, 4], gains[t - 1, 5], gains[t - 1, 6]
            out[t, KEPT] = 2 * r * was_aa * aa + (was_al + gap * was_ap) * al + was_ap * ap
        aa, al, ap = r * r * aa, r * al, r * (gap * al + ap)
        ll, lp, pp = on * ll, on * (2 * gap * ll + lp), on * (gap * (gap * ll + lp) + pp)
    return out


@kernel
def precision_diagonal(system: Floats, gains: Floats) -> Floats:
    """The diagonal (n,) of V^-1, which is the gradient of log |V| in the white variances."""
    in_gains = np.zeros((system.shape[0], 4))
    for t in range(system.shape[0]):
        in_gains[t, VARIANCE] = 1 / gains[t, VARIANCE]
    return gains_pullback(system, gains, in_gains)[:, WHITE].copy()


@kernel
def solve_each(gaps: Floats, noise: Floats, white: Floats, values: Floats) -> Floats:
    """L^-1 times each of S series (S, n), V^-1 times it, and the diagonal of V^-1: (3, S, n).

    Each has its own rho, sigma and drifts in `noise` (S, 4), and its own `white` variances.
    """
    out, column = np.empty((3, *values.shape)), np.empty((gaps.size, 1))
    for s in range(values.shape[0]):
        system = system_of(gaps, noise[s, 0], noise[s, 1], noise[s, 2], noise[s, 3])
        for t in range(gaps.size):
            system[t, WHITE], column[t, 0] = white[s, t], values[s, t]
        gains = gains_of(system)
        shocks = whiten(system, gains, column)
        solved = whiten_transposed(system, gains, shocks)
        diagonal = precision_diagonal(system, gains)
        for t in range(gaps.size):
            out[0, s, t], out[1, s, t], out[2, s, t] = shocks[t, 0], solved[t, 0], diagonal[t]
    return out

"""Regression with AR(1) noise at any whole-numbered times, reduced to a few sums.

With Q the noise's precision at an innovation SD of 1, and for any two series u and v,

    u'Qv = (1 - rho**2) sum(u v) + sum over gap lengths g of  w r (diff_g - (1 - r) ends_g)

where r = rho**g and w = (1 - rho**2)/(1 - r**2). Over the pairs of neighbours that lie g steps
apart, diff_g sums the products of differences and ends_g the products at both ends. So a series
reduces once to K = 1 + 2G sums per product, and any rho then costs the same at any length.

The last axis of most arrays is a lane: one series, or one value of rho. Loops over it are
innermost, so that they compile to vector instructions.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, Ints, kernel

RHO_LIMIT = 1 - 1e-6
COLLINEAR = 1e-10  # a column with less than this share of its own adds nothing to the others


class Layout(NamedTuple):
    """What all series with the same regressors and times have in common."""

    x: Floats  # (n, p) regressors
    slot: Ints  # (n,) index into `gaps` of the gap before each time
    gaps: Ints  # (G,) distinct gap lengths; the first is always 1
    counts: Ints  # (G,) how often each occurs
    xx: Floats  # (K, p, p) the sums of the regressors with themselves
    projector: Floats  # (p, n) least squares coefficients from a series; NaN if x lacks rank


@kernel
def lay_out(x: Floats, times: Ints) -> Layout:
    """Reduce regressors (n, p) at rising times (n,)."""
    n, p = x.shape
    slot, gaps, counts = np.zeros(n, np.int64), np.ones(n, np.int64), np.zeros(n, np.int64)
    found = 1
    for i in range(1, n):
        g = 0
        while g < found and gaps[g] != times[i] - times[i - 1]:
            g += 1
        gaps[g], slot[i], found = times[i] - times[i - 1], g, max(found, g + 1)
        counts[g] += 1
    xx = np.zeros((1 + 2 * found, p, p))
    for i in range(n):
        for a in range(p):
            for b in range(p):
                xx[0, a, b] += x[i, a] * x[i, b]
                if i > 0:
                    k = 1 + 2 * slot[i]
                    xx[k, a, b] += (x[i, a] - x[i - 1, a]) * (x[i, b] - x[i - 1, b])
                    xx[k + 1, a, b] += x[i, a] * x[i, b] + x[i - 1, a] * x[i - 1, b]
    projector = solve(xx[0], x.T.copy())
    return Layout(x, slot, gaps[:found].copy(), counts[:found].copy(), xx, projector)


@kernel
def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive definite system (p, p) for columns (p, m); NaN where it is singular."""
    left, out = matrix.copy(), right.copy()
    p, m = out.shape
    for k in range(p):
        inverse = 1 / left[k, k] if left[k, k] > COLLINEAR * matrix[k, k] else np.nan
        for j in range(p):
            left[k, j] *= inverse
        for j in range(m):
            out[k, j] *= inverse
        for i in range(p):
            factor = left[i, k] if i != k else 0.0
            for j in range(p):
                left[i, j] -= factor * left[k, j]
            for j in range(m):
                out[i, j] -= factor * out[k, j]
    return out


@kernel
def multiply(left: Floats, right: Floats) -> Floats:
    """The matrix product, without BLAS: the same bits whatever the number of threads."""
    out = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            for lane in range(right.shape[1]):
                out[i, lane] += factor * right[k, lane]
    return out


@kernel
def sums(layout: Layout, y: Floats) -> Floats:
    """The K sums of series (n, L) with each regressor and, last, with themselves: (K, p + 1, L).

    Take a rough fit out of the series first, or their sums of squares lose digits.
    """
    x, slot = layout.x, layout.slot
    (n, p), lanes = x.shape, y.shape[1]
    out = np.zeros((layout.xx.shape[0], p + 1, lanes))
    for a in range(p):
        for lane in range(lanes):
            out[0, a, lane] = x[0, a] * y[0, lane]
    for lane in range(lanes):
        out[0, p, lane] = y[0, lane] ** 2
    for i in range(1, n):
        k, now, before = 1 + 2 * slot[i], y[i], y[i - 1]
        for a in range(p):
            x_now, x_before = x[i, a], x[i - 1, a]
            plain, diff, ends = out[0, a], out[k, a], out[k + 1, a]
            for lane in range(lanes):
                plain[lane] += x_now * now[lane]
                diff[lane] += (x_now - x_before) * (now[lane] - before[lane])
                ends[lane] += x_now * now[lane] + x_before * before[lane]
        plain, diff, ends = out[0, p], out[k, p], out[k + 1, p]
        for lane in range(lanes):
            plain[lane] += now[lane] ** 2
            diff[lane] += (now[lane] - before[lane]) ** 2
            ends[lane] += now[lane] ** 2 + before[lane] ** 2
    return out


@kernel
def power(base: Floats, exponent: int, lanes: int, out: Floats) -> None:
    """out = base**exponent in the first lanes, by squaring."""
    out[:lanes], bit = 1.0, 1
    while 2 * bit <= exponent:
        bit *= 2
    while bit:
        odd = exponent & bit
        for lane in range(lanes):
            out[lane] *= out[lane] * (base[lane] if odd else 1.0)
        bit //= 2


@kernel
def weights(layout: Layout, rho: Floats) -> tuple[Floats, Floats]:
    """What each sum is multiplied by at each rho (K, L), and log det Q (L,)."""
    out, log_det = np.empty((layout.xx.shape[0], rho.size)), np.empty(rho.size)
    for lane in range(rho.size):
        r = rho[lane]
        out[0, lane], out[1, lane], out[2, lane] = (1 - r) * (1 + r), r, -r * (1 - r)
        log_det[lane] = special.log((1 - r) * (1 + r))
    for g in range(1, layout.gaps.size):
        power(rho, layout.gaps[g], rho.size, out[1 + 2 * g])
        for lane in range(rho.size):
            r = out[1 + 2 * g, lane]
            w = out[0, lane] / ((1 - r) * (1 + r))
            out[1 + 2 * g, lane], out[2 + 2 * g, lane] = w * r, -w * r * (1 - r)
            log_det[lane] += layout.counts[g] * special.log(w)
    return out, log_det


@kernel
def gram(layout: Layout, xy: Floats, weight: Floats) -> Floats:
    """[x y]'Q[x y] of one series' sums (K, p + 1) at each rho: (p + 1, p + 1, L), upper half."""
    p, lanes = layout.x.shape[1], weight.shape[1]
    out = np.zeros((p + 1, p + 1, lanes))
    for a in range(p + 1):
        for b in range(a, p + 1):
            for k in range(weight.shape[0]):
                value = layout.xx[k, a, b] if b < p else xy[k, a]
                for lane in range(lanes):
                    out[a, b, lane] += value * weight[k, lane]
    return out


@kernel
def eliminate(matrix: Floats) -> None:
    """Gaussian elimination of symmetric matrices (m, m, L), in place, in the upper half.

    For a Gram matrix of [x y], the last pivot is then the residual sum of squares and the others
    multiply to det x'Qx. The last regressor's pivot is its coefficient's precision, and the entry
    beside it, over that pivot, is the coefficient.
    """
    m, lanes = matrix.shape[1], matrix.shape[2]
    for k in range(m - 1):
        for i in range(k + 1, m):
            for j in range(i, m):
                pivot, left, right, out = matrix[k, k], matrix[k, i], matrix[k, j], matrix[i, j]
                for lane in range(lanes):
                    out[lane] -= left[lane] / pivot[lane] * right[lane]


@kernel
def colour(layout: Layout, rho: Floats, shocks: Floats, out: Floats) -> None:
    """Write into `out` the stationary AR(1) noise that innovations (n, L) give at rho (L,)."""
    lanes = rho.size
    for lane in range(lanes):
        out[0, lane] = shocks[0, lane] / np.sqrt(1 - rho[lane] ** 2)
    for i in range(1, shocks.shape[0]):
        gap, now, before, shock = layout.gaps[layout.slot[i]], out[i], out[i - 1], shocks[i]
        if gap == 1:
            for lane in range(lanes):
                now[lane] = rho[lane] * before[lane] + shock[lane]
            continue
        power(rho, gap, lanes, now)
        for lane in range(lanes):
            spread = np.sqrt((1 - now[lane] ** 2) / (1 - rho[lane] ** 2))
            now[lane] = now[lane] * before[lane] + spread * shock[lane]


@kernel
def whiten(layout: Layout, rho: Floats, noise: Floats) -> Floats:
    """The innovations (n, L) behind noise (n, L) at rho (L,): the inverse of `colour`."""
    out = np.empty_like(noise)
    for lane in range(rho.size):
        out[0, lane] = noise[0, lane] * np.sqrt(1 - rho[lane] ** 2)
    for i in range(1, noise.shape[0]):
        for lane in range(rho.size):
            r = rho[lane] ** layout.gaps[layout.slot[i]]
            spread = np.sqrt((1 - r * r) / (1 - rho[lane] ** 2))
            out[i, lane] = (noise[i, lane] - r * noise[i - 1, lane]) / spread
    return out

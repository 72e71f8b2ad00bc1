"""R-MITS: GLS alternated with moment estimates of the noise, at every cut, and its Wald statistic.

A series' first point is left out of GLS and of the likelihood. It still starts the first pair of
the noise estimates, and the pair that spans the cut counts in side 1.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.changepoint import segments
from bayesits.kernels.changepoint.segments import BOTH, EARLIER, FIRST, LATER, LEAD, Split
from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series import ar1
from bayesits.kernels.series.ar1 import Layout

REPORTING, SIMULATING = 1e-9, 1e-4  # how little rho must move
MOST_ROUNDS = 200
RHO_LIMIT = 0.999
LANES = 320  # fitted together: enough for vector instructions, and few enough for the cache
COUNT, SUM_A, SUM_B = 3, 4, 5  # rows of the moments, after EARLIER, BOTH and LATER


class Fitted(NamedTuple):
    """An iterated fit in each of N lanes."""

    beta: Floats  # (m - 1, N) of the model's columns
    rho: Floats  # (2, N)
    variance: Floats  # (2, N) of the innovations
    eliminated: Floats  # (m, m, N) the normal equations
    log_likelihood: Floats  # (N,) less n log(2 pi)/2
    moved: Floats  # (N,) rho's last step


@kernel
def _moments(sums: Split, beta: Floats) -> Floats:
    """Sums over the pairs (a, b) of neighbouring residuals: (2, G, 6, N)."""
    kinds, r, lanes = sums.gaps.size, sums.edges.shape[2], beta.shape[1]
    v, out = np.ones((2, r, lanes)), np.zeros((2, kinds, 6, lanes))  # a residual is v'z
    for a in range(r - 1):
        base, change, in_line = beta[a], beta[a + 2], 1.0 if a >= r - 3 else 0.0
        before, after = v[0, a], v[1, a]
        for lane in range(lanes):
            before[lane], after[lane] = -base[lane], -base[lane] - in_line * change[lane]
    for side in range(2):
        lead, first = np.zeros(lanes), np.zeros(lanes)
        for a in range(r):
            _add_product(lead, v[0, a], sums.edges[side, LEAD, a])
            _add_product(first, v[side, a], sums.edges[side, FIRST, a])
        for g in range(kinds):
            pairs, found, opens = sums.pairs[side, g], out[side, g], sums.leads[side, g]
            for kind, left, right in (
                (EARLIER, lead, lead),
                (BOTH, lead, first),
                (LATER, first, first),
            ):
                total = found[kind]
                for lane in range(lanes):
                    total[lane] = opens[lane] * left[lane] * right[lane]
                for a in range(r):
                    for b in range(a, r):
                        entry, times = pairs[kind, a, b], 1.0 if a == b else 2.0
                        left, right = v[side, a], v[side, b]
                        for lane in range(lanes):
                            total[lane] += times * entry[lane] * left[lane] * right[lane]
            for lane in range(lanes):
                found[COUNT, lane] = sums.counts[side, g, lane] + opens[lane]
            for row, kind, edge in ((SUM_A, EARLIER, lead), (SUM_B, LATER, first)):
                _add_product(found[row], opens, edge)
                for a in range(r if g == 0 else 0):  # only neighbours one step apart are centred
                    _add_product(found[row], v[side, a], pairs[kind, min(a, r - 3), max(a, r - 3)])
    return out


@kernel
def _add_product(out: Floats, left: Floats, right: Floats) -> None:
    for lane in range(out.size):
        out[lane] += left[lane] * right[lane]


@kernel
def _noise(moments: Floats, gaps: Ints, rho: Floats, variance: Floats) -> None:
    """Fill in one side's estimates from its moments (G, 6, N).

    rho = sum(ab) / mean(sum(aa), sum(bb)), over centred neighbours that are one step apart. The
    variance is the mean square of b - rho a over those, and of its like across each gap.
    """
    near, lanes = moments[0], rho.size
    count, power = near[COUNT].copy(), np.empty(lanes)
    for lane in range(lanes):
        mean_a, mean_b = near[SUM_A, lane] / count[lane], near[SUM_B, lane] / count[lane]
        aa = near[EARLIER, lane] - mean_a * near[SUM_A, lane]
        ab = near[BOTH, lane] - mean_a * near[SUM_B, lane]
        bb = near[LATER, lane] - mean_b * near[SUM_B, lane]
        rho[lane] = min(max(2 * ab / (aa + bb), -RHO_LIMIT), RHO_LIMIT)
        variance[lane] = bb + rho[lane] * (rho[lane] * aa - 2 * ab)
    for g in range(1, gaps.size):
        far = moments[g]
        ar1.power(rho, gaps[g], lanes, power)
        for lane in range(lanes):
            r = power[lane]
            squares = far[LATER, lane] + r * (r * far[EARLIER, lane] - 2 * far[BOTH, lane])
            variance[lane] += squares * (1 - rho[lane] ** 2) / (1 - r * r)
            count[lane] += far[COUNT, lane]
    for lane in range(lanes):
        variance[lane] /= count[lane]


@kernel
def iterate(sums: Split, lanes: int, shared: bool, change: bool, tolerance: float) -> Fitted:
    """Fit the first lanes, from least squares on: with one noise or two, and one line or two."""
    m, first = sums.edges.shape[2] + 2, lanes - lanes  # a literal would be compiled apart
    rho, variance, moved = np.zeros((2, lanes)), np.ones((2, lanes)), np.full(lanes, np.inf)
    for done in range(MOST_ROUNDS + 1):
        links = segments.links(sums, first, rho, variance, shared)
        matrix = segments.gram(sums, first, links)
        ar1.eliminate(matrix)
        beta, unsettled = segments.coefficients(matrix, m - 1 if change else m - 3), 0
        for lane in range(lanes):
            unsettled += moved[lane] > tolerance
        if done == MOST_ROUNDS or (done > 1 and not unsettled):
            break
        moments, last = _moments(sums, beta), rho.copy()
        if shared:
            pooled, other = moments[0].reshape(-1), moments[1].reshape(-1)
            for i in range(pooled.size):
                pooled[i] = other[i] = pooled[i] + other[i]
        for side in range(2):
            _noise(moments[side], sums.gaps, rho[side], variance[side])
        for lane in range(lanes):
            moved[lane] = max(abs(rho[0, lane] - last[0, lane]), abs(rho[1, lane] - last[1, lane]))
    found = segments.log_det(sums, 0, links)
    for lane in range(lanes):
        found[lane] = (found[lane] - matrix[m - 1, m - 1, lane]) / 2
    return Fitted(beta, rho, variance, matrix, found, moved)


@kernel
def detrended(layout: Layout, y: Floats) -> Floats:
    """Series (n, L) less their least squares line and season."""
    out = ar1.multiply(layout.x, ar1.multiply(layout.projector, y))
    for i in range(y.shape[0]):
        for lane in range(y.shape[1]):
            out[i, lane] = y[i, lane] - out[i, lane]
    return out


@kernel
def _block(layout: Layout, y: Floats, cuts: Ints, start: int) -> tuple[Split, int]:
    """The sums of as many series from `start` on as fill the lanes, and their number."""
    size = min(max(LANES // cuts.size, 1), y.shape[1] - start)
    return segments.split(layout, y[:, start : start + size].copy(), cuts, 1), size


@kernel
def profile(layout: Layout, y: Floats, cuts: Ints, shared: bool, tolerance: float) -> Floats:
    """The log likelihood (Q, L) of detrended series (n, L), less a constant, at each cut."""
    out, start = np.empty((cuts.size, y.shape[1])), 0
    while start < y.shape[1]:
        sums, size = _block(layout, y, cuts, start)
        found = iterate(sums, cuts.size * size, shared, size > 0, tolerance).log_likelihood
        for lane in range(found.size):
            out[lane // size, start + lane % size] = found[lane]
        start += size
    return out


@kernel
def wald(layout: Layout, y: Floats, cuts: Ints, refit: bool, tolerance: float) -> Floats:
    """c'V^-1 c (Q, L) for the two changes c, with V under the noise of the fit with no change.

    With `refit`, c comes from the full fit with one AR(1) of its own; else under that same noise.
    """
    out, start, d = np.empty((cuts.size, y.shape[1])), 0, layout.x.shape[1]
    while start < y.shape[1]:
        sums, size = _block(layout, y, cuts, start)
        yes, no, first = size > 0, size < 0, size - size  # as in `iterate`, not literals
        null, lanes = iterate(sums, size, yes, no, tolerance), cuts.size * size
        rho, variance = np.empty((2, lanes)), np.empty((2, lanes))
        for side in range(2):
            for q in range(cuts.size):
                for series in range(size):
                    rho[side, q * size + series] = null.rho[0, series]
                    variance[side, q * size + series] = null.variance[0, series]
        matrix = segments.gram(sums, first, segments.links(sums, first, rho, variance, yes))
        ar1.eliminate(matrix)
        if refit:
            beta = iterate(sums, lanes, yes, yes, tolerance).beta
        else:
            beta = segments.coefficients(matrix, d + 2)
        for q in range(cuts.size):
            for series in range(size):
                lane = q * size + series
                level = (
                    matrix[d, d, lane] * beta[d, lane] + matrix[d, d + 1, lane] * beta[d + 1, lane]
                )
                slope = matrix[d + 1, d + 1, lane] * beta[d + 1, lane] ** 2
                out[q, start + series] = level**2 / matrix[d, d, lane] + slope
        start += size
    return out

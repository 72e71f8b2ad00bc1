"""Two lines with AR(1) noise that meet at a cut, for every cut at once.

A series' own columns are z = (season..., 1, t, y). The model's are (season..., 1, t, d, d t, y),
with d = 1 from the cut on. Running sums of z's products at neighbouring times reduce each side of
each cut to a few small matrices, so all Q cuts cost O(T + Q). Side 0 is before and side 1 after.

A lane, the last axis, is one cut of one series: lane = cut * L + series.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, Ints, inlined, kernel
from bayesits.kernels.series import ar1
from bayesits.kernels.series.ar1 import Layout

EARLIER, BOTH, LATER = range(3)  # of a pair of neighbours: zz' at one end, or across the two
LEAD, FIRST = range(2)  # the point before a side, and the side's own first


class Split(NamedTuple):
    """The sums on each side of each cut. Matrices hold their upper halves."""

    pairs: Floats  # (2, G, 3, r, r, N) over the pairs inside a side that lie gaps[g] apart
    counts: Floats  # (2, G, N) how many those are
    edges: Floats  # (2, 2, r, N) z at LEAD and FIRST
    leads: Floats  # (2, G, N) 1 at the gap between those two
    gaps: Ints  # (G,)


class Links(NamedTuple):
    """How noise whitens: each term of e'Qe is w (e - r e_before)**2.

    Both are (2, G + 1, N): for each side a row for each gap, and last its first point.
    """

    w: Floats
    r: Floats


@kernel
def split(layout: Layout, y: Floats, cuts: Ints, start: int) -> Split:
    """Reduce series (n, L) from row `start` on, at rising cuts: the first rows of side 1.

    Take a rough fit out of the series first, or their sums of squares lose digits.
    """
    x, slot, kinds = layout.x, layout.slot, layout.gaps.size
    (n, p), lanes, total = x.shape, y.shape[1], cuts.size * y.shape[1]
    pairs, counts = np.zeros((2, kinds, 3, p + 1, p + 1, total)), np.empty((2, kinds, total))
    edges, leads = np.zeros((2, 2, p + 1, total)), np.zeros((2, kinds, total))
    for side in range(2):  # each from its own end, so that a short side keeps its digits
        xx, xy = np.zeros((kinds, 3, p, p)), np.zeros((kinds, 3, p + 1, lanes))
        count, i = np.zeros(kinds), n - 1 if side else start + 1
        for position in range(cuts.size):
            q = cuts.size - 1 - position if side else position
            while i > cuts[q] if side else i < cuts[q]:
                _add_pair(x, y, i, xx[slot[i]], xy[slot[i]])
                count[slot[i]] += 1
                i += 1 - 2 * side
            at, first = slice(q * lanes, (q + 1) * lanes), cuts[q] if side else start
            for g in range(kinds):
                _fill(counts[side, g, at], count[g])
                for kind in range(3):
                    for a in range(p + 1):
                        for b in range(a, p):
                            _fill(pairs[side, g, kind, a, b, at], xx[g, kind, a, b])
                        _copy(pairs[side, g, kind, a, p, at], xy[g, kind, a])
            for edge in range(0 if first else FIRST, 2):
                for a in range(p):
                    _fill(edges[side, edge, a, at], x[first - 1 + edge, a])
                _copy(edges[side, edge, p, at], y[first - 1 + edge])
            _fill(leads[side, slot[first], at], 1.0 if first else 0.0)
    return Split(pairs, counts, edges, leads, layout.gaps)


@inlined
def _fill(out: Floats, value: float) -> None:
    for lane in range(out.size):
        out[lane] = value


@inlined
def _copy(out: Floats, values: Floats) -> None:
    for lane in range(out.size):
        out[lane] = values[lane]


@inlined
def _add_pair(x: Floats, y: Floats, i: int, xx: Floats, xy: Floats) -> None:
    p, before, now = x.shape[1], y[i - 1], y[i]
    for a in range(p):
        x_before, x_now = x[i - 1, a], x[i, a]
        for b in range(a, p):
            xx[EARLIER, a, b] += x_before * x[i - 1, b]
            xx[BOTH, a, b] += (x_before * x[i, b] + x_now * x[i - 1, b]) / 2
            xx[LATER, a, b] += x_now * x[i, b]
        earlier, both, later = xy[EARLIER, a], xy[BOTH, a], xy[LATER, a]
        for lane in range(now.size):
            earlier[lane] += x_before * before[lane]
            both[lane] += (x_before * now[lane] + x_now * before[lane]) / 2
            later[lane] += x_now * now[lane]
    earlier, both, later = xy[EARLIER, p], xy[BOTH, p], xy[LATER, p]
    for lane in range(now.size):
        earlier[lane] += before[lane] ** 2
        both[lane] += before[lane] * now[lane]
        later[lane] += now[lane] ** 2


@kernel
def links(sums: Split, at: int, rho: Floats, variance: Floats, joined: bool) -> Links:
    """For noise (2, N) in the lanes from `at`. Unless `joined`, side 1 starts afresh."""
    kinds, lanes = sums.gaps.size, rho.shape[1]
    w, r = np.empty((2, kinds + 1, lanes)), np.zeros((2, kinds + 1, lanes))
    for side in range(2):
        own, spread, across = rho[side], variance[side], r[side, kinds]
        for g in range(kinds):
            power, leads = r[side, g], sums.leads[side, g, at : at + lanes]
            if sums.gaps[g] == 1:
                _copy(power, own)
            else:
                ar1.power(own, sums.gaps[g], lanes, power)
            for lane in range(lanes if joined and side else 0):
                across[lane] += leads[lane] * power[lane]
        for g in range(kinds + 1):
            power, out = r[side, g], w[side, g]
            for lane in range(lanes):
                free = (1 - power[lane]) * (1 + power[lane]) * spread[lane]
                out[lane] = (1 - own[lane]) * (1 + own[lane]) / free
    return Links(w, r)


@kernel
def log_det(sums: Split, at: int, found: Links) -> Floats:
    """The log determinant of the noise's precision (N,)."""
    kinds, lanes = sums.gaps.size, found.w.shape[2]
    out = np.zeros(lanes)
    for side in range(2):
        for g in range(kinds):
            counts, w = sums.counts[side, g, at : at + lanes], found.w[side, g]
            for lane in range(lanes):
                out[lane] += counts[lane] * special.log(w[lane])
        w = found.w[side, kinds]
        for lane in range(lanes):
            out[lane] += special.log(w[lane])
    return out


@inlined
def _own(column: int, r: int) -> int:
    """The series' column behind one of the model's."""
    return column if column < r - 1 else column - 2


@kernel
def gram(sums: Split, at: int, found: Links) -> Floats:
    """[x y]'Q[x y] in the model's columns: (r + 2, r + 2, N), upper half."""
    kinds, r, lanes = sums.gaps.size, sums.edges.shape[2], found.w.shape[2]
    lane_range, inner = slice(at, at + lanes), np.zeros((2, r, r, lanes))
    for side in range(2):
        for g in range(kinds):
            w, power = found.w[side, g], found.r[side, g]
            for a in range(r):
                for b in range(a, r):
                    aa = sums.pairs[side, g, EARLIER, a, b, lane_range]
                    ab = sums.pairs[side, g, BOTH, a, b, lane_range]
                    bb = sums.pairs[side, g, LATER, a, b, lane_range]
                    out = inner[side, a, b]
                    for lane in range(lanes):
                        pull = power[lane] * (power[lane] * aa[lane] - 2 * ab[lane])
                        out[lane] += w[lane] * (bb[lane] + pull)
    w = found.w[0, kinds]
    for a in range(r):
        for b in range(a, r):
            u, v = sums.edges[0, FIRST, a, lane_range], sums.edges[0, FIRST, b, lane_range]
            out = inner[0, a, b]
            for lane in range(lanes):
                out[lane] += w[lane] * u[lane] * v[lane]
    opening, w, power = np.empty((r + 2, lanes)), found.w[1, kinds], found.r[1, kinds]
    for a in range(r + 2):  # side 1's first row; the point before it has d = 0
        lead = sums.edges[1, LEAD, _own(a, r), lane_range]
        first = sums.edges[1, FIRST, _own(a, r), lane_range]
        out, shared = opening[a], 0.0 if r - 1 <= a <= r else 1.0
        for lane in range(lanes):
            out[lane] = first[lane] - shared * power[lane] * lead[lane]
    matrix = np.zeros((r + 2, r + 2, lanes))
    for a in range(r + 2):
        for b in range(a, r + 2):
            low, high = min(_own(a, r), _own(b, r)), max(_own(a, r), _own(b, r))
            shared = 0.0 if r - 1 <= a <= r or r - 1 <= b <= r else 1.0
            before, after, u, v = inner[0, low, high], inner[1, low, high], opening[a], opening[b]
            out = matrix[a, b]
            for lane in range(lanes):
                out[lane] = shared * before[lane] + after[lane] + w[lane] * u[lane] * v[lane]
    return matrix


@kernel
def coefficients(eliminated: Floats, free: int) -> Floats:
    """Solve for the first `free` coefficients, the others being 0: (m - 1, N)."""
    m, lanes = eliminated.shape[1], eliminated.shape[2]
    beta = np.zeros((m - 1, lanes))
    for a in range(free - 1, -1, -1):
        out, pivot = beta[a], eliminated[a, a]
        _copy(out, eliminated[a, m - 1])
        for b in range(a + 1, free):
            entry, later = eliminated[a, b], beta[b]
            for lane in range(lanes):
                out[lane] -= entry[lane] * later[lane]
        for lane in range(lanes):
            out[lane] /= pivot[lane]
    return beta


@kernel
def marginal(
    sums: Split, at: int, rho: Floats, variance: Floats, joined: bool, form: Floats
) -> Floats:
    """The log likelihood (N,), less a constant, with the coefficients integrated out.

    `form` is their normal prior, as `posterior.prior_form` has it.
    """
    found = links(sums, at, rho, variance, joined)
    matrix, out, m = gram(sums, at, found), log_det(sums, at, found), form.shape[0]
    for a in range(m):
        for b in range(a, m):
            entry, prior = matrix[a, b], form[a, b]
            for lane in range(out.size):
                entry[lane] += prior
    ar1.eliminate(matrix)
    for a in range(m - 1):
        pivot = matrix[a, a]
        for lane in range(out.size):
            out[lane] -= special.log(pivot[lane])
    misfit = matrix[m - 1, m - 1]
    for lane in range(out.size):
        out[lane] = (out[lane] - misfit[lane]) / 2
    return out


@kernel
def recurse(r: Floats, shocks: Floats) -> None:
    """In place, e_i = r_i e_(i-1) + shock_i, for shocks (n, L) and r (n, L) or (n, 1)."""
    for i in range(1, shocks.shape[0]):
        now, before, own = shocks[i], shocks[i - 1], r[i]
        if own.size == 1:
            for lane in range(now.size):
                now[lane] += own[0] * before[lane]
        else:
            for lane in range(now.size):
                now[lane] += own[lane] * before[lane]

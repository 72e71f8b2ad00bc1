"""What one series says of a change at each of many times, under any noise that the filter takes.

A node has rho, sigma, the two drifts, and a variance that adds to each row's `white` one. At a
node the baseline's coefficients, which are normal around 0, are integrated out. A change d of level
and slope then multiplies the likelihood by exp(score' d - d' information d / 2). Sums from the end
give those at every time in one pass (de Jong and Penzer 1998).
"""

import numpy as np

from bayesits.kernels.drift import gradient, kalman
from bayesits.kernels.drift.kalman import GAP, KEPT, VARIANCE, WHITE
from bayesits.kernels.drift.regression import backwards, factor, forwards
from bayesits.kernels.jit import Floats, Ints, kernel


@kernel
def system_at(gaps: Floats, white: Floats, node: Floats) -> Floats:
    """The filter's system."""
    system = kalman.system_of(gaps, node[0], node[1], node[2], node[3])
    for t in range(gaps.size):
        system[t, WHITE] = white[t] + node[4]
    return system


@kernel
def _own_products(system: Floats, gains: Floats) -> Floats:
    """For a step s and a ramp r from each row on: s'Ps, s'Pr and r'Pr (n, 3), with P = V^-1."""
    out = np.empty((system.shape[0], 3))
    aa = al = ap = ll = lp = pp = 0.0  # of later rows, in an error of each of the three states
    for t in range(system.shape[0] - 1, -1, -1):
        to_a, to_l, to_p = gains[t, 1], gains[t, 2], gains[t, 3]
        of_a, of_l = aa * to_a + al * to_l + ap * to_p, al * to_a + ll * to_l + lp * to_p
        of_p = ap * to_a + lp * to_l + pp * to_p
        both = 1 / gains[t, VARIANCE] + of_a * to_a + of_l * to_l + of_p * to_p
        aa, al, ll = aa + both - 2 * of_a, al + both - of_a - of_l, ll + both - 2 * of_l
        ap, lp = ap - of_p, lp - of_p
        out[t, 0], out[t, 1], out[t, 2] = ll, lp, pp
        gap, r = system[t, GAP], system[t, KEPT]
        aa, al, ap = r * r * aa, r * al, r * (gap * al + ap)
        lp, pp = gap * ll + lp, gap * (gap * ll + 2 * lp) + pp
    return out


@kernel
def at_cuts(
    gaps: Floats,
    white: Floats,
    columns: Floats,
    nodes: Floats,
    precision: Floats,
    cuts: Ints,
    late: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """For k regressors and then L series, at M nodes with the priors' precisions (M, k).

    Each of Q changes comes `late` steps before the row in `cuts`, which rises. With no change, -2
    log likelihood is a log determinant (M,) plus squares (M, L). Gives those two, the scores
    (2, M, Q, L), and the information's three entries (3, M, Q).
    """
    (count, k), (n, width) = precision.shape, columns.shape
    lanes, lower = width - k, np.empty((k, k))
    log_det, squares = np.empty(count), np.zeros((count, lanes))
    score, information = np.empty((2, count, cuts.size, lanes)), np.empty((3, count, cuts.size))
    x, step, ramp = np.empty((k, n)), np.empty(k), np.empty(k)
    for node in range(count):
        system = system_at(gaps, white, nodes[node])
        gains = kalman.gains_of(system)
        plain = kalman.whiten(system, gains, columns)
        for t in range(n):
            for i in range(k):
                x[i, t] = plain[t, i]
            for lane in range(lanes):
                squares[node, lane] += plain[t, k + lane] ** 2
        sums, total = np.dot(x, plain), kalman.log_determinant(gains)
        for i in range(k):
            for j in range(i + 1):
                lower[i, j] = sums[i, j]
            lower[i, i] += precision[node, i]
            total -= np.log(precision[node, i])
        log_det[node] = total + factor(lower)
        for i in range(k):  # the series' columns of `sums` become the factor's inverse times them
            for j in range(i):
                for lane in range(k, width):
                    sums[i, lane] -= lower[i, j] * sums[j, lane]
            for lane in range(k, width):
                sums[i, lane] /= lower[i, i]
                squares[node, lane - k] -= sums[i, lane] ** 2

        solved, own = kalman.whiten_transposed(system, gains, plain), _own_products(system, gains)
        steps, ramps, t = np.zeros(width), np.zeros(width), n
        for q in range(cuts.size - 1, -1, -1):
            while t > cuts[q]:
                t, gap = t - 1, gaps[t] if t < n else 0.0
                for j in range(width):
                    ramps[j] += gap * steps[j]
                    steps[j] += solved[t, j]
            by, of_level, of_slope = late[q], score[0, node, q], score[1, node, q]
            for i in range(k):
                step[i], ramp[i] = steps[i], ramps[i] + by * steps[i]
            forwards(lower, step)
            forwards(lower, ramp)
            aa, ab = own[t, 0], own[t, 1] + by * own[t, 0]
            bb = own[t, 2] + by * (own[t, 1] + ab)
            for lane in range(lanes):
                of_level[lane] = steps[k + lane]
                of_slope[lane] = ramps[k + lane] + by * steps[k + lane]
            for i in range(k):
                aa, ab, bb = aa - step[i] ** 2, ab - step[i] * ramp[i], bb - ramp[i] ** 2
                for lane in range(lanes):
                    of_level[lane] -= step[i] * sums[i, k + lane]
                    of_slope[lane] -= ramp[i] * sums[i, k + lane]
            information[0, node, q], information[1, node, q], information[2, node, q] = aa, ab, bb
    return log_det, squares, score, information


@kernel
def baselines(
    gaps: Floats,
    white: Floats,
    x: Floats,
    nodes: Floats,
    precision: Floats,
    ends: Ints,
    series: Floats,
    scores: Floats,
) -> Floats:
    """The coefficients (S, k) of series (S, n), so many `scores` (S, k) from their posterior mean.

    The series are in the order of their nodes, and each node's stop at its entry of `ends`.
    """
    out, k, first = np.empty(scores.shape), x.shape[1], 0
    for node in range(ends.size):
        system = system_at(gaps, white, nodes[node])
        gains = kalman.gains_of(system)
        solved = kalman.whiten_transposed(system, gains, kalman.whiten(system, gains, x))
        lower, pulls = np.dot(x.T, solved), np.dot(series[first : ends[node]], solved)
        for i in range(k):
            lower[i, i] += precision[node, i]
        factor(lower)
        for s in range(first, ends[node]):
            forwards(lower, pulls[s - first])
            for i in range(k):
                out[s, i] = pulls[s - first, i] + scores[s, i]
            backwards(lower, out[s])
        first = ends[node]
    return out


@kernel
def filtered(gaps: Floats, white: Floats, nodes: Floats, series: Floats, colouring: bool) -> Floats:
    """The noise that standard innovations (S, n) give, each at its own node; or the inverse."""
    out, column = np.empty(series.shape), np.empty((gaps.size, 1))
    for s in range(series.shape[0]):
        for t in range(gaps.size):
            column[t, 0] = series[s, t]
        found = gradient.run(system_at(gaps, white, nodes[s]), column, colouring)
        for t in range(gaps.size):
            out[s, t] = found[t, 0]
    return out


@kernel
def unwhitened(gaps: Floats, nodes: Floats, given: Floats) -> Floats:
    """With W the filter that whitens: W'v, and the diagonal of W'DW, from v and D's (2, S, n)."""
    out, white = np.empty(given.shape), np.zeros(gaps.size)
    column, in_gains = np.empty((gaps.size, 1)), np.zeros((gaps.size, 4))
    for s in range(given.shape[1]):
        system = system_at(gaps, white, nodes[s])
        gains = kalman.gains_of(system)
        for t in range(gaps.size):
            column[t, 0], in_gains[t, VARIANCE] = (
                given[0, s, t],
                given[1, s, t] / gains[t, VARIANCE],
            )
        pull = kalman.whiten_transposed(system, gains, column)
        diagonal = kalman.gains_pullback(system, gains, in_gains)
        for t in range(gaps.size):
            out[0, s, t], out[1, s, t] = pull[t, 0], diagonal[t, WHITE]
    return out

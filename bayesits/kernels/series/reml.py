"""REML for regression with AR(1) noise, for many series at once.

With beta and sigma profiled out, rho minimises

    (n - p) log RSS(rho) + log det x'Qx - log det Q.

The profile can have two modes, so a scan picks the basin and a bracketed secant search on the
derivative finishes. Neither takes a logarithm: the scan compares RSS times a tabulated factor, and
the derivative is rational in rho.

Where all gaps are even, rho and -rho fit alike. A slight handicap in the scan then makes the search
take the positive root, whatever the rounding.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.series import ar1
from bayesits.kernels.series.ar1 import RHO_LIMIT, Layout


class Effort(NamedTuple):
    """How hard to search: nodes in the scan, and roughly the error allowed in rho."""

    nodes: int
    tolerance: float


REPORTING = Effort(401, 1e-16)
SIMULATING = Effort(17, 1e-5)
HANDICAP = 1 + 1e-9  # on the profile at a negative rho, where no two times are one step apart


class Search(NamedTuple):
    """A layout with its scan tabulated."""

    layout: Layout
    rho: Floats  # (J,) nodes
    weight: Floats  # (K, J)
    factor: Floats  # (p + 1, p + 1, J) x'Qx, eliminated
    penalty: Floats  # (J,) what RSS is multiplied by
    tolerance: float


class Estimates(NamedTuple):
    """One entry per series. The coefficient is that of the last regressor."""

    rho: Floats
    sigma: Floats
    coefficient: Floats
    se: Floats


@kernel
def prepare(layout: Layout, effort: Effort) -> Search:
    """Tabulate all that the scan needs of the regressors."""
    n, p = layout.x.shape
    rho = np.empty(effort.nodes)
    for j in range(effort.nodes):  # evenly spaced in arcsin(rho), where the information is even
        rho[j] = RHO_LIMIT * np.sin(np.pi * (j / (effort.nodes - 1) - 0.5))
    weight, log_det = ar1.weights(layout, rho)
    factor = ar1.gram(layout, np.zeros((weight.shape[0], p + 1)), weight)
    ar1.eliminate(factor)
    penalty = np.empty(effort.nodes)
    for j in range(effort.nodes):
        total = -log_det[j]
        for a in range(p):
            total += np.log(factor[a, a, j] / layout.xx[0, a, a])
        penalty[j] = np.exp(total / (n - p))
        if rho[j] < 0 and layout.counts[0] == 0:
            penalty[j] *= HANDICAP
    return Search(layout, rho, weight, factor, penalty, effort.tolerance)


@kernel
def _scan(search: Search, xy: Floats) -> tuple[Floats, Floats]:
    """RSS times the penalty at every node (J, L), and the node at which it is least (L,)."""
    weight, factor = search.weight, search.factor
    p, lanes = xy.shape[1] - 1, xy.shape[2]
    profile, row = np.empty((search.rho.size, lanes)), np.empty((p + 1, lanes))
    least, best = np.full(lanes, np.inf), np.zeros(lanes)
    for j in range(search.rho.size):
        w0, w1, w2 = weight[0, j], weight[1, j], weight[2, j]
        for a in range(p + 1):
            for lane in range(lanes):
                row[a, lane] = w0 * xy[0, a, lane] + w1 * xy[1, a, lane] + w2 * xy[2, a, lane]
            for k in range(3, weight.shape[0]):
                w = weight[k, j]
                for lane in range(lanes):
                    row[a, lane] += w * xy[k, a, lane]
        rss = row[p]
        for a in range(p):
            inverse, source = 1 / factor[a, a, j], row[a]
            for b in range(a + 1, p):
                ratio, target = factor[a, b, j] * inverse, row[b]
                for lane in range(lanes):
                    target[lane] -= ratio * source[lane]
            for lane in range(lanes):
                rss[lane] -= inverse * source[lane] ** 2
        penalty = search.penalty[j]
        for lane in range(lanes):
            value = rss[lane] * penalty
            profile[j, lane] = value
            best[lane] = j if value < least[lane] else best[lane]
            least[lane] = value if value < least[lane] else least[lane]
    return profile, best


@kernel
def _differentiate(
    layout: Layout, xy: Floats, rho: Floats, lanes: int, g: Floats, dg: Floats, score: Floats
) -> None:
    """Fill g with the Gram matrices, dg with their derivatives, and score with -d log det Q."""
    p, xx = layout.x.shape[1], layout.xx
    for lane in range(lanes):
        score[lane] = 2 * rho[lane] / ((1 - rho[lane]) * (1 + rho[lane]))
    for a in range(p + 1):
        for b in range(a, p):
            plain, diff, ends = xx[0, a, b], xx[1, a, b], xx[2, a, b]
            for lane in range(lanes):
                r = rho[lane]
                g[a, b, lane] = (1 - r) * ((1 + r) * plain - r * ends) + r * diff
                dg[a, b, lane] = diff - 2 * r * plain + (2 * r - 1) * ends
        for lane in range(lanes):
            r, plain, diff, ends = rho[lane], xy[0, a, lane], xy[1, a, lane], xy[2, a, lane]
            g[a, p, lane] = (1 - r) * ((1 + r) * plain - r * ends) + r * diff
            dg[a, p, lane] = diff - 2 * r * plain + (2 * r - 1) * ends
    for slot in range(1, layout.gaps.size):
        _add_gap(layout, xy, rho, lanes, slot, g, dg, score)


@kernel
def _add_gap(
    layout: Layout,
    xy: Floats,
    rho: Floats,
    lanes: int,
    slot: int,
    g: Floats,
    dg: Floats,
    score: Floats,
) -> None:
    """Add the same for the neighbours that lie more than one step apart, by one gap length."""
    p, gap, count, k = layout.x.shape[1], layout.gaps[slot], layout.counts[slot], 1 + 2 * slot
    work = np.empty((4, lanes))
    on_diff, on_ends, don_diff, don_ends = work[0], work[1], work[2], work[3]
    ar1.power(rho, gap - 1, lanes, on_diff)
    for lane in range(lanes):
        r, dr = on_diff[lane] * rho[lane], on_diff[lane] * gap
        q = (1 - rho[lane]) * (1 + rho[lane])
        w = q / ((1 - r) * (1 + r))
        dlog_w = 2 * (r * dr * w - rho[lane]) / q
        slope = w * (dr + r * dlog_w)
        score[lane] -= count * dlog_w
        on_diff[lane], on_ends[lane] = w * r, -w * r * (1 - r)
        don_diff[lane], don_ends[lane] = slope, w * r * dr - slope * (1 - r)
    for out, first, second in ((g, on_diff, on_ends), (dg, don_diff, don_ends)):
        for a in range(p + 1):
            for b in range(a, p):
                diff, ends = layout.xx[k, a, b], layout.xx[k + 1, a, b]
                for lane in range(lanes):
                    out[a, b, lane] += first[lane] * diff + second[lane] * ends
            for lane in range(lanes):
                out[a, p, lane] += first[lane] * xy[k, a, lane] + second[lane] * xy[k + 1, a, lane]


@kernel
def _finish_score(df: int, lanes: int, g: Floats, dg: Floats, score: Floats) -> None:
    """Eliminate as `ar1.eliminate` does, carrying derivatives, and add the pivots' to the score."""
    p = g.shape[0] - 1
    for k in range(p):
        pivot, dpivot = g[k, k], dg[k, k]
        for i in range(k + 1, p + 1):
            # The lower half is free: it holds the multipliers.
            ratio, dratio, entry, dentry = g[i, k], dg[i, k], g[k, i], dg[k, i]
            for lane in range(lanes):
                inverse = 1 / pivot[lane]
                value = entry[lane] * inverse
                ratio[lane] = value
                dratio[lane] = (dentry[lane] - value * dpivot[lane]) * inverse
            for j in range(i, p + 1):
                out, dout, entry, dentry = g[i, j], dg[i, j], g[k, j], dg[k, j]
                for lane in range(lanes):
                    out[lane] -= ratio[lane] * entry[lane]
                for lane in range(lanes):
                    dout[lane] -= dratio[lane] * entry[lane] + ratio[lane] * dentry[lane]
        for lane in range(lanes):
            score[lane] += dpivot[lane] / pivot[lane]
    for lane in range(lanes):
        score[lane] += df * dg[p, p, lane] / g[p, p, lane]


@kernel
def _start(search: Search, xy: Floats, df: int) -> Floats:
    """Rows (4, L): a first rho from a parabola through the scan, a bracket, and a slope."""
    profile, best = _scan(search, xy)
    node, last = search.rho, search.rho.size - 1
    out = np.empty((4, best.size))
    for lane in range(best.size):
        j = int(best[lane])
        c = min(max(j, 1), last - 1)
        left = (profile[c, lane] - profile[c - 1, lane]) / (node[c] - node[c - 1])
        right = (profile[c + 1, lane] - profile[c, lane]) / (node[c + 1] - node[c])
        curvature = 2 * (right - left) / (node[c + 1] - node[c - 1])
        vertex = (node[c] + node[c - 1]) / 2 - left / curvature
        rho = vertex if j == c and curvature > 0 else node[j]
        out[0, lane], out[1, lane], out[2, lane] = rho, node[max(j - 1, 0)], node[min(j + 1, last)]
        out[3, lane] = (1 + rho) * df * curvature / profile[j, lane]
    return out


@kernel
def fit(search: Search, y: Floats) -> Estimates:
    """REML for each of the series (n, L). A fit that fails is NaN."""
    layout = search.layout
    (n, p), lanes = layout.x.shape, y.shape[1]
    xy = ar1.sums(layout, y)
    state = _start(search, xy, n - p)
    rho, low, high, slope = state[0], state[1], state[2], state[3]
    last_rho, last_score, score = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    g, dg = np.empty((p + 1, p + 1, lanes)), np.empty((p + 1, p + 1, lanes))
    series, out = np.arange(lanes), np.full((4, lanes), np.nan)
    for sweep in range(100):
        _differentiate(layout, xy, rho, lanes, g, dg, score)
        _finish_score(n - p, lanes, g, dg, score)
        unsettled = 0
        for lane in range(lanes):
            r = rho[lane]
            value = (1 + r) * score[lane]  # the factor removes the score's pole at -1
            lo, hi = (r if value < 0 else low[lane]), (high[lane] if value < 0 else r)
            moved = r - last_rho[lane] if sweep else 1.0
            step = -value * moved / (value - last_score[lane]) if sweep else -value / slope[lane]
            if not lo <= r + step <= hi or sweep > 30:
                step = (lo + hi) / 2 - r
                moved = 1.0
            error = abs(step) * max(abs(step), abs(moved))
            if (sweep and error < search.tolerance * (1 - r * r) ** 2) or not hi - lo > 1e-13:
                # The last step is too small to need another sweep: the derivatives carry it.
                pivot = g[p - 1, p - 1, lane] + step * dg[p - 1, p - 1, lane]
                variance = (g[p, p, lane] + step * dg[p, p, lane]) / (n - p)
                if not (variance > 0 and pivot > 0):
                    continue
                out[0, series[lane]] = r + step
                out[1, series[lane]] = variance
                out[2, series[lane]] = g[p - 1, p, lane] + step * dg[p - 1, p, lane]
                out[3, series[lane]] = pivot
            elif not np.isnan(value):
                to = unsettled  # unsettled lanes move to the front, so that sweeps get shorter
                unsettled += 1
                rho[to], low[to], high[to], last_rho[to], last_score[to] = (
                    r + step,
                    lo,
                    hi,
                    r,
                    value,
                )
                if to != lane:
                    series[to] = series[lane]
                    for k in range(xy.shape[0]):
                        for a in range(p + 1):
                            xy[k, a, to] = xy[k, a, lane]
        lanes = unsettled
        if lanes == 0:
            break
    sigma, coefficient, se = out[1], out[2], out[3]
    for lane in range(sigma.size):
        inverse = 1 / se[lane]
        coefficient[lane] *= inverse
        se[lane] = np.sqrt(sigma[lane] * inverse)
        sigma[lane] = np.sqrt(sigma[lane])
    return Estimates(out[0], sigma, coefficient, se)


@kernel
def regress(search: Search, y: Floats) -> tuple[Estimates, Floats]:
    """`fit` for series (n, L) with any mean, and their least squares residuals."""
    rough = ar1.multiply(search.layout.projector, y)
    residual = ar1.multiply(search.layout.x, rough)
    for i in range(y.shape[0]):
        for lane in range(y.shape[1]):
            residual[i, lane] = y[i, lane] - residual[i, lane]
    found = fit(search, residual)
    for lane in range(y.shape[1]):
        found.coefficient[lane] += rough[-1, lane]
    return found, residual

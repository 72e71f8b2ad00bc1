"""REML for regression with AR(1) noise, by the scan and the search of `kernels.series.reml`.

The search takes the same steps, so that it stops at the same rho even with little effort. Its
derivatives come from a complex step: at rho + ih, any rational f has the imaginary part h f'(rho).
"""

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.kernels.series import reml
from bayesits.kernels.series.ar1 import RHO_LIMIT, Layout
from bayesits.kernels.series.reml import HANDICAP, Effort, Estimates
from bayesits.kernels.single import ar1

STEP = 1e-20  # h


@np.errstate(all="ignore")
def regress(layout: Layout, y: Floats, effort: Effort) -> Estimates:
    """Fit one series (n,). Each estimate is an array of one."""
    if not ar1.in_numpy(layout):
        return reml.regress(reml.prepare(layout, effort), y[:, None].copy())[0]
    rough, nodes = layout.projector @ y, _nodes(effort)
    xy = ar1.sums(layout, (y - layout.x @ rough)[:, None])[..., 0]
    start = _start(layout, nodes, _profile(layout, layout.xx, xy, nodes)[:, None])
    found = _search(layout, layout.xx, xy, start, effort.tolerance)
    return found._replace(coefficient=found.coefficient + rough[-1])


@np.errstate(all="ignore")
def regress_each(layout: Layout, x: Floats, y: Floats, effort: Effort) -> Estimates:
    """Fit one series (n,) to each of L sets of regressors (L, n, p), in NumPy alone.

    `layout` is that of any one of them.
    """
    (sums, rough), nodes = ar1.sums_of_each(layout, x, y), _nodes(effort)
    xx, xy = sums[:, :-1, :-1], sums[:, :, -1]
    start = _start(layout, nodes, _profile(layout, xx, xy, nodes[:, None].repeat(len(x), axis=1)))
    found = _search(layout, xx, xy, start, effort.tolerance)
    return found._replace(coefficient=found.coefficient + rough[-1])


class Fitter:
    """Fits many series with the same regressors, in NumPy alone. A fit that fails is NaN."""

    @np.errstate(all="ignore")
    def __init__(self, layout: Layout, effort: Effort) -> None:
        """Tabulate all that the scan needs of the regressors."""
        self.layout, self.tolerance, self.nodes = layout, effort.tolerance, _nodes(effort)
        self.weight, log_det = ar1.weights(layout, self.nodes)
        (count, p, _), xx = layout.xx.shape, layout.xx
        matrix = ar1.gram(xx, np.zeros((count, p + 1)), self.weight)
        ar1.eliminate(matrix)
        self.penalty = _penalty(layout, xx, self.nodes, matrix, log_det)
        # At each node, from a series' sums to the p numbers whose squares the regressors explain.
        roots = ar1.normals(matrix)[1]
        self.explaining = np.einsum("abj,kj->jbka", roots, self.weight).reshape(-1, count * p)

    @np.errstate(all="ignore")
    def __call__(self, y: Floats) -> Estimates:
        """REML for each of the series (n, L), whose means must be near 0."""
        layout, xy, lanes = self.layout, ar1.sums(self.layout, y), y.shape[1]
        parts = (self.explaining @ xy[:, :-1].reshape(-1, lanes)).reshape(
            self.nodes.size, -1, lanes
        )
        left = self.weight.T @ xy[:, -1] - np.einsum("jbl,jbl->jl", parts, parts)
        start = _start(layout, self.nodes, left * self.penalty[:, None])
        return _search(layout, layout.xx, xy, start, self.tolerance)


def _nodes(effort: Effort) -> Floats:
    """The scan's values of rho."""
    return np.asarray(
        RHO_LIMIT * np.sin(np.pi * (np.arange(effort.nodes) / (effort.nodes - 1) - 0.5))
    )


def _profile(layout: Layout, xx: Floats, xy: Floats, rho: Floats) -> Floats:
    """RSS times its penalty at each rho, from sums as `ar1.gram` takes them."""
    weight, log_det = ar1.weights(layout, rho)
    matrix = ar1.gram(xx, xy, weight)
    ar1.eliminate(matrix)
    return np.asarray(matrix[-1, -1] * _penalty(layout, xx, rho, matrix, log_det))


def _penalty(layout: Layout, xx: Floats, rho: Floats, matrix: Floats, log_det: Floats) -> Floats:
    """What RSS is multiplied by at each rho, from eliminated matrices and the regressors' sums."""
    (n, p), total = layout.x.shape, -log_det
    for a in range(p):
        total = total + np.log(matrix[a, a] / xx[0, a, a])
    penalty: Floats = np.exp(total / (n - p))
    return penalty if layout.counts[0] else penalty * np.where(rho < 0, HANDICAP, 1)


def _start(layout: Layout, nodes: Floats, profile: Floats) -> Floats:
    """Rows (4, L): a first rho from a parabola through the scan (J, L), a bracket, and a slope."""
    lanes, last = np.arange(profile.shape[1]), nodes.size - 1
    # The first node with the least value. Across many lanes, `argmin` takes several times as long.
    to_end = np.arange(last, -1, -1, dtype=np.int16)[:, None]
    best = last - ((profile == np.fmin.reduce(profile)) * to_end).max(axis=0).astype(int)
    three = best.clip(1, last - 1) + np.arange(-1, 2)[:, None]
    at, height = nodes[three], profile.take(three * lanes.size + lanes)
    left, right = (height[1:] - height[:-1]) / (at[1:] - at[:-1])
    curvature = 2 * (right - left) / (at[2] - at[0])
    vertex = (at[1] + at[0]) / 2 - left / curvature
    rho = np.where((best == three[1]) & (curvature > 0), vertex, nodes[best])
    slope = (1 + rho) * np.subtract(*layout.x.shape) * curvature / profile[best, lanes]
    return np.array([rho, nodes[np.maximum(best - 1, 0)], nodes[np.minimum(best + 1, last)], slope])


def _search(layout: Layout, xx: Floats, xy: Floats, start: Floats, tolerance: float) -> Estimates:
    """The bracketed secant search. The sums are as `ar1.gram` takes them."""
    (n, p), (rho, low, high, slope) = layout.x.shape, start
    series, out = np.arange(rho.size), np.full((4, rho.size), np.nan)
    last_rho = last_score = rho
    for sweep in range(100):
        weight, log_det = ar1.weights(layout, rho + STEP * 1j)
        matrix = ar1.gram(xx, xy, weight)
        ar1.eliminate(matrix)
        pivots = ar1.pivots(matrix)
        slopes = pivots.imag / pivots.real
        score = (1 + rho) * (slopes[:p].sum(axis=0) + (n - p) * slopes[p] - log_det.imag) / STEP
        low, high = np.where(score < 0, rho, low), np.where(score < 0, high, rho)
        moved = rho - last_rho if sweep else 1.0
        step = -score * moved / (score - last_score) if sweep else -score / slope
        inside = (low <= rho + step) & (rho + step <= high) & (sweep <= 30)
        step, moved = np.where(inside, step, (low + high) / 2 - rho), np.where(inside, moved, 1.0)
        error = abs(step) * np.maximum(abs(step), abs(moved))
        settled = (sweep > 0) & (error < tolerance * (1 - rho**2) ** 2) | ~(high - low > 1e-13)
        if (done := settled.nonzero()[0]).size:
            last = matrix[[p, p - 1, p - 1], [p, p, p - 1]].take(done, axis=1)
            last = last.real + step[done] * (last.imag / STEP)
            out[0, series[done]], out[1:, series[done]] = (rho + step)[done], last
        going = (~(settled | np.isnan(score))).nonzero()[0]
        if not going.size:
            break
        rho, last_rho, last_score = rho + step, rho, score
        if going.size < rho.size:
            rho, low, high, last_rho, last_score, series, xy = (
                own.take(going, axis=-1)
                for own in (rho, low, high, last_rho, last_score, series, xy)
            )
            xx = xx.take(going, axis=-1) if xx.ndim == 4 else xx
    out[:, ~((out[1] > 0) & (out[3] > 0))] = np.nan
    variance = out[1] / (n - p)
    return Estimates(out[0], np.sqrt(variance), out[2] / out[3], np.sqrt(variance / out[3]))

"""The grid over rho and sigma that holds one series' posterior; see `kernels.series.posterior`."""

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.kernels.series import posterior
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.posterior import REPORTING, SIGMA_REACH, Grid, NoisePrior
from bayesits.kernels.single import ar1, is_small, uncompiled

prior_form, wide_box = uncompiled(posterior.prior_form), uncompiled(posterior.wide_box)
_refit = uncompiled(posterior.refit)


def to_rho(u: Floats, low: float, high: float) -> Floats:
    """Map (-1, 1) to (low, high), crowding nodes at the ends, where the density changes fast."""
    v = u * (3 - u * u) / 2
    rho = (low + high) / 2 + (high - low) / 2 * v * (3 - v * v) / 2
    return np.asarray(np.minimum(np.maximum(rho, -1 + 1e-12), 1 - 1e-12))


def recentre(layout: Layout, y: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Rough coefficients (p,) of a series (n,), and the sums (K, p + 1) of what they leave.

    They are those of least squares, except where a prior (p,) pins one far more tightly.
    """
    rough = layout.projector @ y
    rough = np.where(abs(rough - mean) > 1e3 * sd, mean, rough)
    return rough, ar1.sums(layout, (y - layout.x @ rough)[:, None])[..., 0].copy()


def locate(
    layout: Layout, xy: Floats, form: Floats, noise: NoisePrior, shift: float, box: Floats
) -> Grid:
    """From a first box, find the fine grid that holds the posterior of one series' sums."""
    if not is_small(layout.x):
        return posterior.locate(layout, xy, form, noise, shift, box, REPORTING)
    low, high, width = noise.s_low + shift, noise.s_high + shift, box[3] - box[2]
    box[2] = max(low, min(box[2], high - width))
    box[3] = min(high, box[2] + width)
    for _ in range(200):
        grid = _evaluate(layout, xy, form, noise, shift, box)
        by_u, by_s = grid.log_weight.max(axis=0), grid.log_weight.max(axis=1)
        floor = by_s.max() - REPORTING.depth
        if not np.isfinite(floor):
            break
        moved = _refit(box[:2], by_u, floor, -1.0, 1.0)
        if not (_refit(box[2:], by_s, floor, low, high) or moved):
            return grid
    box[:] = np.nan
    return grid


@np.errstate(all="ignore")
def _evaluate(
    layout: Layout, xy: Floats, form: Floats, noise: NoisePrior, shift: float, box: Floats
) -> Grid:
    """The nodes of one box. Sigma's prior is that of s - shift."""
    (n, p), (lanes, rows, _) = layout.x.shape, REPORTING
    u = box[0] + (box[1] - box[0]) * (np.arange(lanes) + 0.5) / lanes
    s = box[2] + (box[3] - box[2]) * (np.arange(rows) + 0.5) / rows
    weight, log_det = ar1.weights(layout, to_rho(u, noise.rho_low, noise.rho_high))
    gram, scale = ar1.gram(layout.xx, xy, weight), np.exp(np.maximum(-2 * s, -700))[:, None]
    matrix = np.empty((p + 1, p + 1, rows, lanes))
    for a in range(p + 1):
        np.multiply(gram[a, a:, None], scale, out=matrix[a, a:])
        matrix[a, a:] += form[a, a:, None, None]
    ar1.eliminate(matrix)
    where = np.arcsinh((s - shift - noise.s_centre) / noise.s_width) / SIGMA_REACH
    log_weight = -0.5 * (np.log(ar1.pivots(matrix)[:p]).sum(axis=0) + matrix[p, p])
    log_weight += _look_up(noise.u_table, u) + log_det / 2
    log_weight += (_look_up(noise.s_table, where) - n * s)[:, None]
    log_weight[~(log_weight < np.inf)] = -np.inf  # no number, where rho is all but 1
    pivot = matrix[p - 1, p - 1].copy()  # a view would keep all the matrices in memory
    return Grid(box, log_weight, matrix[p - 1, p] / pivot, pivot)


def _look_up(table: Floats, where: Floats) -> Floats:
    """Interpolate a table whose knots run evenly from -1 to 1."""
    position = (np.minimum(np.fmax(where, -1.0), 1.0) + 1) / 2 * (table.size - 1)
    knot = np.minimum(position.astype(int), table.size - 2)
    return np.asarray(table[knot] + (position - knot) * (table[knot + 1] - table[knot]))

"""The posterior of regression with AR(1) noise, by quadrature over rho and sigma.

Given those two, normal priors on the coefficients are conjugate. With G = [x y]'Q[x y] and P the
priors' quadratic form, eliminating G/sigma**2 + P leaves the marginal likelihood, and the last
coefficient's conditional mean and precision.

The grid is a midpoint rule in u and s = log sigma, where rho = `to_rho`(u). It moves and shrinks
until it just holds the posterior, however narrow that is.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, inlined, kernel
from bayesits.kernels.series import ar1, mixture, reml
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.reml import Search

SIGMA_REACH = 12.0  # sigma's prior is tabulated over asinh((s - centre)/width) within this of 0


class NoisePrior(NamedTuple):
    """Any priors on rho and sigma, as log densities of u and s at evenly spaced knots."""

    rho_low: float
    rho_high: float
    u_table: Floats
    s_low: float
    s_high: float
    s_centre: float
    s_width: float
    s_table: Floats


class Resolution(NamedTuple):
    """Nodes each way, and how far below its peak the log density may be cut off."""

    rho_nodes: int
    sigma_nodes: int
    depth: float


REPORTING = Resolution(128, 80, 30.0)
SIMULATING = Resolution(20, 10, 9.0)
SEARCHING = Resolution(48, 32, 12.0)  # for priors that may conflict with the data
# With fewer pairs of neighbouring times than this, beyond one for each coefficient, rho's posterior
# is too wide, or has too many modes, for the grid of SIMULATING.
ENOUGH_NEIGHBOURS = 13


class Grid(NamedTuple):
    """Nodes are (sigma_nodes, rho_nodes). The moments are the last coefficient's."""

    box: Floats  # u from, u to, s from, s to; NaN if the posterior was not found
    log_weight: Floats  # joint density of the data, u and s, less a constant
    mean: Floats
    precision: Floats


@inlined
def to_rho(u: float, low: float, high: float) -> float:
    """Map (-1, 1) to (low, high), crowding nodes at the ends, where the density changes fast."""
    v = u * (3 - u * u) / 2
    rho = (low + high) / 2 + (high - low) / 2 * v * (3 - v * v) / 2
    return min(max(rho, -1 + 1e-12), 1 - 1e-12)


@inlined
def look_up(table: Floats, where: float) -> float:
    """Interpolate a table whose knots run evenly from -1 to 1."""
    position = (min(max(where, -1.0), 1.0) + 1) / 2 * (table.size - 1)
    knot = min(int(position), table.size - 2)
    return table[knot] + (position - knot) * (table[knot + 1] - table[knot])


@kernel
def _evaluate(
    layout: Layout, xy: Floats, form: Floats, noise: NoisePrior, shift: float, grid: Grid
) -> None:
    """Fill the grid's nodes. Sigma's prior is that of s - shift."""
    (n, p), (rows, lanes), box = layout.x.shape, grid.log_weight.shape, grid.box
    rho, base = np.empty(lanes), np.empty(lanes)
    for lane in range(lanes):
        u = box[0] + (box[1] - box[0]) * (lane + 0.5) / lanes
        rho[lane], base[lane] = to_rho(u, noise.rho_low, noise.rho_high), look_up(noise.u_table, u)
    weight, log_det = ar1.weights(layout, rho)
    gram = ar1.gram(layout, xy, weight)
    scale = np.empty(rows)
    for row in range(rows):
        s = box[2] + (box[3] - box[2]) * (row + 0.5) / rows
        where = np.arcsinh((s - shift - noise.s_centre) / noise.s_width) / SIGMA_REACH
        scale[row], constant = special.exp(-2 * s), look_up(noise.s_table, where) - n * s
        for lane in range(lanes):
            grid.log_weight[row, lane] = base[lane] + log_det[lane] / 2 + constant
    together = max(1, min(rows, 2**14 // (lanes * (p + 1) ** 2)))  # rows that share one pass
    for first in range(0, rows, together):
        block = slice(first, first + together)
        _integrate_out(
            gram,
            form,
            scale[block],
            grid.log_weight[block].reshape(-1),
            grid.mean[block].reshape(-1),
            grid.precision[block].reshape(-1),
        )


@kernel
def _integrate_out(
    gram: Floats, form: Floats, scale: Floats, log_weight: Floats, mean: Floats, precision: Floats
) -> None:
    """Integrate the coefficients out at each pair of a 1/sigma**2 in `scale` and a lane of rho."""
    p, lanes, nodes = form.shape[0] - 1, gram.shape[2], log_weight.size
    by_row = np.empty((p + 1, p + 1, scale.size, lanes))
    for a in range(p + 1):
        for b in range(a, p + 1):
            prior = form[a, b]
            for row in range(scale.size):
                factor = scale[row]
                for lane in range(lanes):
                    by_row[a, b, row, lane] = gram[a, b, lane] * factor + prior
    matrix = by_row.reshape((p + 1, p + 1, nodes))
    ar1.eliminate(matrix)
    for a in range(p):
        pivot = matrix[a, a]
        for node in range(nodes):
            log_weight[node] -= special.log(pivot[node]) / 2
    misfit, pivot, beside = matrix[p, p], matrix[p - 1, p - 1], matrix[p - 1, p]
    for node in range(nodes):
        value = log_weight[node] - misfit[node] / 2
        log_weight[node] = value if value > -np.inf else -np.inf  # NaN where rho is all but 1
    for node in range(nodes):
        mean[node], precision[node] = beside[node] / pivot[node], pivot[node]


@kernel
def refit(span: Floats, peaks: Floats, floor: float, low: float, high: float) -> bool:
    """Widen a span that cuts the posterior off, or narrow one that it half fills. Did it move?"""
    nodes, first, last = peaks.size, 0, peaks.size - 1
    while first < last and peaks[first] < floor:
        first += 1
    while last > first and peaks[last] < floor:
        last -= 1
    start, width = span[0], span[1] - span[0]
    cut_below, cut_above = first == 0 and span[0] > low, last == nodes - 1 and span[1] < high
    if cut_below or cut_above:
        span[0] = max(low, start - cut_below * width / 4)
        span[1] = min(high, start + width + cut_above * width / 4)
        return True
    if 2 * (last - first + 1) < nodes:
        span[0] = max(low, start + (first - 1) * width / nodes)
        span[1] = min(high, start + (last + 2) * width / nodes)
        return True
    return False


@kernel
def locate(
    layout: Layout,
    xy: Floats,
    form: Floats,
    noise: NoisePrior,
    shift: float,
    box: Floats,
    resolution: Resolution,
) -> Grid:
    """From a first box, find the grid that holds the posterior of one series' sums (K, p + 1)."""
    shape = (resolution.sigma_nodes, resolution.rho_nodes)
    grid = Grid(box, np.empty(shape), np.empty(shape), np.empty(shape))
    low, high, width = noise.s_low + shift, noise.s_high + shift, box[3] - box[2]
    box[2] = max(low, min(box[2], high - width))
    box[3] = min(high, box[2] + width)
    for _ in range(200):
        _evaluate(layout, xy, form, noise, shift, grid)
        by_u, by_s, peak = np.full(shape[1], -np.inf), np.full(shape[0], -np.inf), -np.inf
        for row in range(shape[0]):
            best = -np.inf
            for lane in range(shape[1]):
                by_u[lane] = max(by_u[lane], grid.log_weight[row, lane])
                best = max(best, grid.log_weight[row, lane])
            by_s[row], peak = best, max(peak, best)
        if not np.isfinite(peak):
            break
        moved = refit(box[:2], by_u, peak - resolution.depth, -1.0, 1.0)
        if not (refit(box[2:], by_s, peak - resolution.depth, low, high) or moved):
            return grid
    box[:] = np.nan
    return grid


@kernel
def log_mass(grid: Grid) -> float:
    """The log of the integral over the grid."""
    log_weight, box, peak, total = grid.log_weight.reshape(-1), grid.box, -np.inf, 0.0
    for value in log_weight:
        peak = max(peak, value)
    for value in log_weight:
        total += special.exp(value - peak)
    return peak + np.log(total / log_weight.size * (box[1] - box[0]) * (box[3] - box[2]))


@kernel
def prior_form(mean: Floats, sd: Floats) -> Floats:
    """P (p + 1, p + 1), upper half, with (b, -1)'P(b, -1) = sum ((b - mean)/sd)**2."""
    p = mean.size
    form = np.zeros((p + 1, p + 1))
    for a in range(p):
        form[a, a], form[a, p] = 1 / sd[a] ** 2, mean[a] / sd[a] ** 2
        form[p, p] += (mean[a] / sd[a]) ** 2
    return form


@kernel
def recentre(layout: Layout, y: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Rough coefficients (p, L) of series (n, L), and the sums of what they leave.

    Any coefficients would give the same posterior. These keep its digits: least squares, except
    where a prior (p, L) pins a coefficient far more tightly than the data do.
    """
    rough = ar1.multiply(layout.projector, y)
    for a in range(rough.shape[0]):
        for lane in range(rough.shape[1]):
            if abs(rough[a, lane] - mean[a, lane]) > 1e3 * sd[a, lane]:
                rough[a, lane] = mean[a, lane]
    residual = ar1.multiply(layout.x, rough)
    for i in range(y.shape[0]):
        for lane in range(y.shape[1]):
            residual[i, lane] = y[i, lane] - residual[i, lane]
    return rough, ar1.sums(layout, residual)


@kernel
def wide_box(sigma: float, misfit: float) -> Floats:
    """All of rho, and sigma from far below its estimate to far above what the priors leave."""
    return np.array([-1.0, 1.0, np.log(sigma) - 5, np.log(max(sigma, misfit)) + 5])


@kernel
def _likely_box(rho: float, sigma: float, df: int) -> Floats:
    """Where the posterior lies, from the REML estimates, when the priors are weak."""
    reach, box = 5.2 / np.sqrt(df), np.empty(4)
    for side in range(2):
        angle = min(max(np.arcsin(rho) + (2 * side - 1) * (reach + 20 / df), -np.pi / 2), np.pi / 2)
        box[side] = 2 * np.sin(np.arcsin(2 * np.sin(angle / 3)) / 3)  # inverts to_rho
        box[side] = box[side] if abs(box[side]) < 0.999 else 2 * side - 1
    box[2], box[3] = np.log(sigma) - 0.62 * reach, np.log(sigma) + reach * (0.7 + 0.3 * reach)
    return box


@kernel
def _mixture(grid: Grid, depth: float, out: Floats) -> tuple[int, float, float]:
    """Fill rows of weight, mean and 1/SD for the nodes that matter; their count, mean and SD."""
    log_weight, peak, size = grid.log_weight.reshape(-1), -np.inf, 0
    means, precisions = grid.mean.reshape(-1), grid.precision.reshape(-1)
    for value in log_weight:
        peak = max(peak, value)
    for node in range(log_weight.size):
        out[0, size], out[1, size], out[2, size] = log_weight[node], means[node], precisions[node]
        size += log_weight[node] > peak - depth
    total = mean = variance = 0.0
    for node in range(size):
        out[0, node] = special.exp(out[0, node] - peak)
    for node in range(size):
        total += out[0, node]
        mean += out[0, node] * out[1, node]
    mean /= total
    for node in range(size):
        out[0, node] /= total
        variance += out[0, node] * (1 / out[2, node] + (out[1, node] - mean) ** 2)
        out[2, node] = np.sqrt(out[2, node])
    return size, mean, np.sqrt(variance)


@kernel
def summarise_many(
    search: Search,
    y: Floats,
    mean: Floats,
    sd: Floats,
    noise: NoisePrior,
    shift: Floats,
    weak: bool,
    levels: Floats,
    guesses: Floats,
    points: Floats,
) -> Floats:
    """For series (n, L), the last coefficient's quantiles at `levels`, then its CDF at `points`.

    `mean` and `sd` (p, L) are the coefficients' priors, and `guesses` the quantiles of a standard
    normal. `weak` says that the priors are too wide to move the posterior from the REML fit.
    """
    layout, (n, p) = search.layout, search.layout.x.shape
    quick = weak and layout.counts[0] - p >= ENOUGH_NEIGHBOURS
    resolution = SIMULATING if quick else SEARCHING
    found, (rough, xy) = reml.regress(search, y)[0], recentre(layout, y, mean, sd)
    out = np.full((levels.size + points.size, y.shape[1]), np.nan)
    nodes = np.empty((3, resolution.rho_nodes * resolution.sigma_nodes))
    prior_mean, prior_sd = np.empty(p), np.empty(p)
    for lane in range(y.shape[1]):
        if np.isnan(found.se[lane]):
            continue
        misfit = xy[0, p, lane]
        for a in range(p):
            prior_mean[a], prior_sd[a] = mean[a, lane] - rough[a, lane], sd[a, lane]
            misfit += prior_mean[a] ** 2 * layout.xx[0, a, a]
        if quick:
            box = _likely_box(found.rho[lane], found.sigma[lane], n - p)
        else:
            box = wide_box(found.sigma[lane], np.sqrt(misfit / n))
        form = prior_form(prior_mean, prior_sd)
        grid = locate(layout, xy[:, :, lane].copy(), form, noise, shift[lane], box, resolution)
        if np.isnan(grid.box[0]):
            continue
        size, centre, spread = _mixture(grid, resolution.depth + 3, nodes)
        for i in range(levels.size):
            start = centre + guesses[i] * spread
            quantile = mixture.quantile(nodes, size, levels[i], start, spread, 0.04)
            out[i, lane] = rough[-1, lane] + quantile
        for i in range(points.size):
            point = points[i] - rough[-1, lane]
            out[levels.size + i, lane] = mixture.distribution(nodes, size, point)[0]
    return out

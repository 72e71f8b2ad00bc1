"""The marginal likelihood at every cut: by quadrature over the noise, or at a given noise."""

import numpy as np

from bayesits.kernels import posterior, segments
from bayesits.kernels.ar1 import Layout
from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.posterior import Grid, NoisePrior, Resolution
from bayesits.kernels.segments import Split

NUDGE = 1e-6  # of arctanh(rho) and of logs of scales, for the slope
NEGLIGIBLE = 18.0  # a cut this far below the best in log probability adds nothing to the slope


@kernel
def grid_of(
    sums: Floats,
    counts: Ints,
    gaps: Ints,
    form: Floats,
    noise: NoisePrior,
    shift: float,
    box: Floats,
    resolution: Resolution,
) -> Grid:
    """`posterior.locate` for a stretch that is known by its sums (K, p + 1, p + 1) alone."""
    p = form.shape[0] - 1
    rows = np.empty((1 + counts.sum(), p))  # only their number is read
    layout = Layout(rows, counts, gaps, counts, sums, rows)
    return posterior.locate(layout, sums[:, :, p].copy(), form, noise, shift, box, resolution)


@kernel
def by_quadrature(
    sums: Floats,
    counts: Ints,
    gaps: Ints,
    forms: Floats,
    noise: NoisePrior,
    shifts: Floats,
    boxes: Floats,
    resolution: Resolution,
) -> tuple[Floats, Floats]:
    """The log of the integral (Q, L) at each cut of each series, and its box (Q, L, 4).

    `sums` is (Q, L, K, p + 1, p + 1) and `counts` (Q, G). Each series has its own prior and first
    box; each later cut starts from the box of the one before.
    """
    cuts, lanes = sums.shape[0], sums.shape[1]
    out, found = np.full((cuts, lanes), np.nan), np.full((cuts, lanes, 4), np.nan)
    for lane in range(lanes):
        box = boxes[lane].copy()
        for q in range(cuts):
            own = sums[q, lane]
            grid = grid_of(own, counts[q], gaps, forms[lane], noise, shifts[lane], box, resolution)
            if np.isnan(box[0]):
                break
            out[q, lane] = posterior.log_mass(grid)
            for i in range(4):
                found[q, lane, i] = box[i]
    return out, found


@kernel
def given_noise(
    position: Floats, contrasts: Floats, sums: Split, joined: bool, start: int, stop: int
) -> Floats:
    """One unit's log likelihood at some cuts, with the coefficients integrated out.

    `position` has arctanh(rho) and log(sigma) on each side, and then the log SD of each of the
    independent normal priors. Prior k is on row k of `contrasts` (p, p + 1) times (beta, -1).
    """
    m, lanes, log_sd = contrasts.shape[1], stop - start, 0.0
    rho, variance, form = np.empty((2, lanes)), np.empty((2, lanes)), np.zeros((m, m))
    for side in range(2):
        correlation, spread = np.tanh(position[side]), np.exp(2 * position[2 + side])
        for lane in range(lanes):
            rho[side, lane], variance[side, lane] = correlation, spread
    for k in range(m - 1):
        precision, log_sd = np.exp(-2 * position[4 + k]), log_sd + position[4 + k]
        for a in range(m):
            for b in range(a, m):
                form[a, b] += precision * contrasts[k, a] * contrasts[k, b]
    out = segments.marginal(sums, start, rho, variance, joined, form)
    for lane in range(lanes):
        out[lane] -= log_sd
    return out


@kernel
def summed_out(
    position: Floats,
    directions: Floats,
    contrasts: Floats,
    pairs: Floats,
    counts: Floats,
    edges: Floats,
    leads: Floats,
    gaps: Ints,
    log_weights: Floats,
    joined: bool,
) -> tuple[float, Floats, Floats]:
    """log p(data | noise), its slope (J, k) along each direction, and each cut's probability.

    The arrays are those of `given_noise` and of a Split, stacked over the J units. The slope is a
    forward difference. NUTS stays exact with any slope that is a function of the position, since
    it accepts by the density itself.
    """
    units, cuts = position.shape[0], log_weights.size
    start, stop = cuts - cuts, cuts  # not a literal 0, for which Numba would compile a second copy
    each, total = np.empty((units, cuts)), log_weights.copy()
    for j in range(units):
        sums = Split(pairs[j], counts[j], edges[j], leads[j], gaps[j])
        found = given_noise(position[j], contrasts[j], sums, joined, start, stop)
        for q in range(cuts):
            each[j, q] = found[q]
            total[q] += found[q]
    peak = total.max()
    while start < cuts - 1 and total[start] < peak - NEGLIGIBLE:
        start += 1
    while stop > start + 1 and total[stop - 1] < peak - NEGLIGIBLE:
        stop -= 1
    slope, chance, mass = np.zeros((units, directions.shape[0])), np.empty(cuts), 0.0
    for q in range(cuts):
        mass += np.exp(total[q] - peak)
    for q in range(cuts):
        chance[q] = np.exp(total[q] - peak) / mass
    for j in range(units):
        sums = Split(pairs[j], counts[j], edges[j], leads[j], gaps[j])
        for k in range(directions.shape[0]):
            nudged = position[j].copy()
            for i in range(nudged.size):
                nudged[i] += NUDGE * directions[k, i]
            found = given_noise(nudged, contrasts[j], sums, joined, start, stop)
            for q in range(start, stop):
                slope[j, k] += chance[q] * (found[q - start] - each[j, q]) / NUDGE
    return peak + np.log(mass), slope, chance

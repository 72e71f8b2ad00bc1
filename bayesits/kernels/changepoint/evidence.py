"""The marginal likelihood at every cut, by quadrature over the noise."""

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series import posterior
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.posterior import Grid, NoisePrior, Resolution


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

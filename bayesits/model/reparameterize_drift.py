"""The scores of coefficients under drift. Importing this module imports PyMC.

What the data say of a change in slope varies tenfold with the drift's SDs. So the rough likelihood
of `reparameterize` will not do, and the filter gives the true one at each value of the noise.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesits.common.pymc_names import RAW
from bayesits.kernels.jit import Floats
from bayesits.model import pymc_drift
from bayesits.model.drift_path import drift_of
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.sampling.libraries import pt


def standard_scores(
    model: SeriesModel,
    rows: Timeline,
    working: tuple[Floats, Floats, Any],
    noise: Mapping[str, Any],
    moments: tuple[Any, Any],
    free: Sequence[int],
) -> Any:
    """The standard normals (J, free) of coefficients whose priors' `moments` are loc and scale.

    `working` has the centred columns, the outcomes on the link scale, and their further variances.
    `noise` has the noise's terms, for one series or at every row.
    """
    (x, z, white), (loc, scale), p = working, moments, len(model.coefficients)
    level = z.mean() * np.eye(p)[0]  # taken out, so that the products keep their digits
    steps = drift_of(model).all_steps(noise, rows.gaps)
    sums = pymc_drift.information(rows, steps, white, np.c_[x, z - level[0]])
    sums, kept = sums[0] if model.units is None else sums, np.array(free)
    pull = sums[..., :p, p] - (sums[..., :p, :p] * (loc - level)).sum(axis=-1)
    precision = sums[..., :p, :p] * pt.outer(scale, scale)
    if kept.size < p:
        precision, pull, scale = precision[kept][:, kept], pull[kept], scale[kept]
    name = f"{RAW}{'unit::' * (model.units is not None)}coefficients"
    return pymc_drift.scored_jointly(name, precision, pull * scale)

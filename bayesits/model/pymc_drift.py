"""Drifting noise in PyMC. Importing this module imports PyMC.

The paths of the level and the slope are integrated out by Kalman's filter, so they make no funnel
with their SDs. `steps` are four vectors: the AR(1) part's r and SD, and the two drifts' SDs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesits.kernels.jit import Floats, Ints
from bayesits.model.pymc_noise import vector_variable
from bayesits.model.timeline import Timeline
from bayesits.sampling.kalman import coloured, solved, whitened
from bayesits.sampling.libraries import pm, pt


def system_of(gaps: Ints, steps: Sequence[Any], white: Any = 0.0) -> Any:
    """The filter's system, with any variances of white noise."""
    r, *sds = steps
    columns = [gaps.astype(float), r, *(sd**2 for sd in sds), white + np.zeros(gaps.size)]
    return pt.stack(columns, axis=1)


def _log_density(system: Any, noise: Any) -> Any:
    """That of each value given all before it."""
    shocks, sd = whitened(system, noise[:, None])
    return pm.logp(pm.Normal.dist(), shocks[:, 0]) - pt.log(sd)


def _simulated(system: Any, like: Any) -> Any:
    return coloured(system, pm.Normal.dist(pt.zeros_like(like)))


def around_mean(name: str, mean: Any, gaps: Ints, steps: Sequence[Any], **options: Any) -> Any:
    """Observed outcomes that are a mean plus the noise."""

    def draw(mean: Any, *steps_and_size: Any) -> Any:
        return mean + _simulated(system_of(gaps, steps_and_size[:-1]), mean)

    def logp(value: Any, mean: Any, *steps: Any) -> Any:
        return _log_density(system_of(gaps, steps), value - mean)

    return vector_variable("Drift", name, [mean, *steps], (), dist=draw, logp=logp, **options)


def latent(
    name: str, gaps: Ints, steps: Sequence[Any], guide: Sequence[Any], **options: Any
) -> Any:
    """Unobserved noise. The variable of this name is its score under the guide.

    The guide has the noise that the outcomes suggest, that one's variances, and `steps` from the
    raw variables. With large counts a score then stands for the linear predictor, and with small
    ones for an innovation.
    """

    def placed(seen: Any, white: Any, *raw: Any) -> tuple[Any, Any, Any, Any]:
        """The systems without and with counting; the smoothed noise; and its spread's factor."""
        blurred = system_of(gaps, raw, white)
        smoothed = seen - white * solved(blurred, seen[:, None])[:, 0]
        return system_of(gaps, raw), blurred, smoothed, pt.sqrt(white)

    def noise_of(score: Any, *guide: Any) -> tuple[Any, Any]:
        """The noise, and its derivative in each row's own score."""
        sharp, blurred, centre, spread = placed(*guide)
        shocks, sd = whitened(blurred, coloured(sharp, score)[:, None])
        return centre + spread * shocks[:, 0], spread * whitened(sharp, guide[0][:, None])[1] / sd

    def draw(*parameters: Any) -> Any:
        noise = _simulated(system_of(gaps, parameters[:4]), parameters[0])
        sharp, blurred, centre, spread = placed(*parameters[4:-1])
        return whitened(sharp, coloured(blurred, (noise - centre) / spread)[:, None])[0][:, 0]

    def logp(score: Any, *parameters: Any) -> Any:
        noise, slope = noise_of(score, *parameters[4:])
        return _log_density(system_of(gaps, parameters[:4]), noise) + pt.log(slope)

    score = vector_variable("Drift", name, [*steps, *guide], (), dist=draw, logp=logp, **options)
    return noise_of(score, *guide)[0]


def information(rows: Timeline, steps: Sequence[Any], white: Any, columns: Floats) -> Any:
    """Each unit's products (J, k, k) of columns (n, k), weighted by the noise's precision."""
    found = whitened(system_of(rows.gaps, steps, white), columns)[0]
    if len(rows.units) == 1:
        return (found.T @ found)[None]
    counts = np.bincount(rows.unit)
    places = (counts.cumsum() - counts)[:, None] + np.arange(counts.max())
    inside = np.arange(counts.max()) < counts[:, None]
    padded = found[places * inside] * inside[..., None]
    return padded.mT @ padded


def scored_jointly(name: str, precision: Any, pull: Any) -> Any:
    """Standard normals (..., p), sampled as their scores under a normal likelihood.

    That has the precision (..., p, p), and `pull` is this times its mean.
    """

    def undone(lower: Any, vector: Any, transposed: bool) -> Any:
        matrix = lower.mT if transposed else lower
        return pt.linalg.solve_triangular(matrix, vector, lower=not transposed, b_ndim=1)

    def draw(lower: Any, centre: Any, size: Any) -> Any:
        return (lower * pm.Normal.dist(pt.zeros_like(centre))[..., None]).sum(axis=-2) - centre

    def logp(score: Any, lower: Any, centre: Any) -> Any:
        density = pm.logp(pm.Normal.dist(), undone(lower, centre + score, True))
        return (density - pt.log(pt.diagonal(lower, axis1=-2, axis2=-1))).sum(axis=-1)

    lower = pt.linalg.cholesky(precision + pt.eye(pull.shape[-1]))
    centre = undone(lower, pull, False)
    score = pm.CustomDist(
        name,
        lower,
        centre,
        dist=draw,
        logp=logp,
        signature="(p,p),(p)->(p)",
        support_point=lambda rv, *_: pt.zeros_like(rv),
        class_name="Score",
    )
    return undone(lower, centre + score, True)

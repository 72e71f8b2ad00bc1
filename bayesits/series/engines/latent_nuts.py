"""NUTS for latent noise, t innovations or several units.

It samples the posterior of `plain_model` through compiled kernels. They serve data of any size,
where PyMC would compile for most of a minute at each new one.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit, log_expit, logit

from bayesits.common.noise import bounds_of
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import hierarchy, latent
from bayesits.sampling import nuts
from bayesits.sampling.priors import Prior
from bayesits.series.engines import laplace
from bayesits.series.engines.laplace import ResolvedModel
from bayesits.series.model import regressors

KNOTS = np.linspace(-1, 1, 2001)
FURTHEST = {hierarchy.FREE: 1e8, hierarchy.ONE_SIDED: 40.0, hierarchy.BETWEEN: 25.0}


@lru_cache(maxsize=256)
def _tabulated(prior: Prior, low: float, high: float) -> tuple[Floats, Floats]:
    """A prior, cut off at `low` and `high`, as a row of the kernel's `maps` and `tables`."""
    frozen = prior.frozen
    low, high = np.clip(frozen.support(), low, high)
    if prior.family == "norm" and np.isinf([low, high]).all():
        return np.array([hierarchy.NORMAL, prior.loc, prior.scale, 0, 1, 1]), np.zeros(
            (2, KNOTS.size)
        )
    below, above = frozen.cdf([low, high])
    typical = frozen.ppf(below + (above - below) * np.array([0.16, 0.5, 0.84]))
    if np.isinf([low, high]).all():
        kind, start, scale = hierarchy.FREE, typical[1], (typical[2] - typical[0]) / 2
    elif np.isfinite([low, high]).all():
        kind, start, scale = hierarchy.BETWEEN, low, high - low
    else:
        kind, (start, scale) = hierarchy.ONE_SIDED, (low, 1.0) if low > -np.inf else (high, -1.0)
    maps: dict[int, Any] = {
        hierarchy.FREE: (np.positive, np.positive, np.zeros_like),
        hierarchy.ONE_SIDED: (np.log, np.exp, np.positive),
        hierarchy.BETWEEN: (logit, expit, lambda s: log_expit(s) + log_expit(-s)),
    }
    forth, back, log_slope = maps[kind]
    left, centre, right = forth((typical - start) / scale)
    width = min(abs(right - left) / 2, 1.0)
    reach = np.arcsinh(FURTHEST[kind] / width)
    s = centre + width * np.sinh(reach * KNOTS)
    with np.errstate(all="ignore"):
        density = frozen.logpdf(start + scale * back(s)) + log_slope(s)
    density = np.where(np.isfinite(density), density - density[KNOTS.size // 2], -1e100).clip(
        -1e100
    )
    return np.array([kind, start, scale, centre, width, reach]), np.array(
        [density, np.gradient(density)]
    )


def problem_of(model: ResolvedModel) -> hierarchy.HierarchyArrays:
    """The arrays that the kernels take."""
    p, family = model.centre.size, model.family
    limits = [bounds_of(name if place >= p else "") for place, name in enumerate(model.priors)]
    found = [
        _tabulated(prior, *own) for prior, own in zip(model.priors.values(), limits, strict=True)
    ]
    maps, tables = (np.array(part) for part in zip(*found, strict=True))
    # The data know the sum of the two variances far better than its parts.
    shared = (
        family.shape == "overdispersion"
        and (maps[p + 1 : p + 3, :3] == [hierarchy.ONE_SIDED, 0, 1]).all()
    )
    rows, precision, pull = laplace.prepared(model)
    return hierarchy.HierarchyArrays(
        family.code,
        bool(shared),
        rows,
        model.bounds,
        maps,
        tables,
        precision,
        pull,
        model.own_sigma,
    )


def start_of(problem: hierarchy.HierarchyArrays, rng: np.random.Generator) -> Floats:
    """A position near the priors' medians."""
    units, p = len(problem.precision), problem.precision.shape[1] - 2
    scores = units * (p + 2 * (units > 1)) + len(problem.rows) * (problem.family >= latent.POISSON)
    centre, width = problem.maps[:, [hierarchy.CENTRE, hierarchy.WIDTH]].T
    return np.r_[centre + width * rng.uniform(-0.5, 0.5, centre.size), rng.uniform(-1, 1, scores)]


class Drawn(NamedTuple):
    """Draws (chain, draw, ...), for the columns as given."""

    population: Floats  # in the order of the model's priors
    units: Floats  # (..., J, p + 2): the coefficients, rho and sigma
    statistics: xr.Dataset


def sample(model: ResolvedModel, settings: nuts.Settings, rng: np.random.Generator) -> Drawn:
    """By nutpie."""
    problem, p, units = problem_of(model), model.centre.size, len(model.samples)
    kept = len(problem.maps) + units * (p + 2 * (units > 1))
    drawn, statistics = nuts.sample(
        partial(hierarchy.density, problem), partial(start_of, problem), kept, settings, rng
    )
    terms, heads = hierarchy.unpacked(problem, drawn.reshape(-1, kept).copy())
    back = regressors.uncentring(model.centre).T
    own = latent.coefficients(heads, problem.rows, problem.bounds, problem.family) @ back
    noise = heads[:, 2 * p + 1 : 2 * p + 1 + 2 * units].reshape(-1, 2, units).transpose(0, 2, 1)
    terms[:, :p] = own[:, 0] if units == 1 else terms[:, :p] @ back
    each = np.concatenate([own, noise], axis=2).reshape(*drawn.shape[:2], units, -1)
    return Drawn(terms.reshape(*drawn.shape[:2], -1), each, statistics)

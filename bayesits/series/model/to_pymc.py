"""The PyMC model that `to_pymc()` hands out. Importing this module imports PyMC.

Near rho = 1 the coefficients' spread grows without bound, a funnel in which NUTS diverges. So the
sampler moves `coefficient_score`: the coefficients less their mean given rho, sigma and the data,
over their spread given the same. Its posterior is standard normal whatever rho is. Its prior is
the coefficients' prior carried through that map, so the model is unchanged, and still generative.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesits.kernels.series import ar1
from bayesits.results.terms import by_variable, variable_name
from bayesits.sampling import compat
from bayesits.sampling.priors import NORMAL_MIXTURES
from bayesits.series.data.record import Series
from bayesits.series.model.priors import SeriesPriors

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.tensor.linalg import cholesky, solve_triangular

    from bayesits.sampling.variables import Shape
    from bayesits.series.engines.collapsed_nuts import CollapsedSeries, noise_of, weights_of


def _score_logp(score: Any, mean: Any, root: Any, loc: Any, sd: Any) -> Any:
    standard = (mean + solve_triangular(root.T, score, lower=False) - loc) / sd
    return -pt.sum(standard**2 / 2 + pt.log(np.sqrt(2 * np.pi) * sd * pt.diagonal(root)))


def _score_random(mean: Any, root: Any, loc: Any, sd: Any, rng: Any, size: Any) -> Any:
    coefficients = rng.normal(loc, sd, size=(*(size or ()), loc.shape[-1]))
    return np.einsum("...i,...ij->...j", coefficients - mean, root)


def _noise_logp(y: Any, mean: Any, rho: Any, sigma: Any, gap: Any) -> Any:
    """Each outcome's density given the one before it."""
    noise, r = y - mean, pt.concatenate([pt.zeros(1), rho**gap])
    sd = sigma * pt.sqrt((1 - r**2) / (1 - rho**2))
    shock = (noise - r * pt.concatenate([pt.zeros(1), noise[:-1]])) / sd
    return -(shock**2) / 2 - pt.log(np.sqrt(2 * np.pi) * sd)


def _noise_random(mean: Any, rho: Any, sigma: Any, gap: Any, rng: Any, size: Any) -> Any:
    layout = ar1.lay_out(np.ones((mean.size, 1)), np.r_[0, gap.cumsum()].astype(np.int64))
    shocks = rng.standard_normal((mean.size, int(np.prod(size or ()))))
    noise, inside = np.empty_like(shocks), np.clip(rho, -1 + 1e-15, 1 - 1e-15)
    ar1.colour(layout, np.full(shocks.shape[1], inside), shocks, noise)
    return mean + sigma * noise.T.reshape(*(size or ()), mean.size)


def _coefficients(shapes: Sequence[Shape], data: Mapping[str, Any], rho: Any, sigma: Any) -> Any:
    """The coefficients of the centred columns."""
    loc, scale = data["loc"], data["scale"]
    block = [i for i, shape in enumerate(shapes) if shape.family in NORMAL_MIXTURES]
    rest = pt.stack(
        [
            pt.zeros(()) if i in block else loc[i] + scale[i] * shape.variable(f"standard_{i}")
            for i, shape in enumerate(shapes)
        ]
    )
    if not block:
        return rest
    weight = weights_of(rho, data["gap_lengths"])[0]
    xx = (weight[:, None, None] * data["xx"]).sum(axis=0) / sigma**2
    xy = (weight[:, None] * data["xy"]).sum(axis=0) / sigma**2 - (xx * rest).sum(axis=1)
    sd = scale[block] * pt.stack([shapes[i].normal_spread(f"mixing_{i}") for i in block])
    root = cholesky(xx[block][:, block] + np.eye(len(block)) / sd**2)
    half = solve_triangular(root, xy[block] + loc[block] / sd**2, lower=True)
    mean = solve_triangular(root.T, half, lower=False)
    score = pm.CustomDist(
        "coefficient_score",
        *(mean, root, loc[block], sd),
        logp=_score_logp,
        random=_score_random,
        support_point=lambda rv, size, *parameters: pt.zeros(len(block)),
        signature="(p),(p,p),(p),(p)->(p)",
    )
    return pt.set_subtensor(rest[block], mean + solve_triangular(root.T, score, lower=False))


def _build(problem: CollapsedSeries, outcome: str, dims: str) -> Any:
    """Add the model to the current context, and give its terms as one vector."""
    layout = problem.layout
    arrays = {
        "x": layout.x,
        "y": problem.y,
        "centre": problem.centre,
        "gap": problem.gaps[layout.slot[1:]],
        "gap_lengths": problem.gaps,
        "xx": layout.xx,
        "xy": ar1.sums(layout, problem.y[:, None].copy())[:, :-1, 0],
        "loc": problem.loc,
        "scale": problem.scale,
    }
    data = {name: pm.Data(f"data_{name}", value) for name, value in arrays.items()}
    rho, sigma = noise_of(problem.shapes, data)
    centred = _coefficients(problem.shapes[:-2], data, rho, sigma)
    pm.CustomDist(
        outcome,
        *((data["x"] * centred).sum(axis=1), rho, sigma, data["gap"]),
        logp=_noise_logp,
        random=_noise_random,
        signature="(n),(),(),(m)->(n)",
        observed=data["y"],
        dims=dims,
    )
    intercept = centred[0] - (data["centre"] * centred).sum()
    return pt.concatenate([[intercept], centred[1:], [rho, sigma]])


def build_pymc_model(series: Series, priors: SeriesPriors, observed: xr.DataArray) -> Any:
    """The model for the user: a named variable for each term, with named dims."""
    groups, dim = by_variable(series.terms), str(observed.dims[0])
    coords = {terms[0].dim: [t.label for t in terms] for terms in groups.values() if terms[0].dim}
    with pm.Model(coords=coords | {dim: observed.indexes[dim]}) as model:
        problem = CollapsedSeries.of(series.x, series.ticks, series.y, priors)
        values = _build(problem, variable_name(str(observed.name)), dim)
        for name, terms in groups.items():
            where = [series.terms.index(term) for term in terms]
            value = values[where] if terms[0].dim else values[where[0]]
            pm.Deterministic(variable_name(name), value, dims=terms[0].dim)
    return model

"""The PyMC model that `nuts` samples for one normal series. Importing this module imports PyMC.

Near rho = 1 the coefficients' spread grows without bound, a funnel in which NUTS diverges. So those
whose priors are normal, or normal given a random scale, are integrated out, and drawn back exactly
for every draw. One compiled model then serves any number of them.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.kernels import ar1, collapsed
from bayesits.kernels.jit import Floats
from bayesits.sampling import compat, nuts
from bayesits.sampling.priors import NORMAL_MIXTURES
from bayesits.series import regressors
from bayesits.series.pymc_model import Problem, noise_of, weights_of

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt

    from bayesits.sampling.compiled import compiled
    from bayesits.sampling.sloped import Sloped
    from bayesits.sampling.variables import Shape


def _evaluate(position: Any, grams: Any) -> Any:
    found = collapsed.marginal(np.ascontiguousarray(position), np.ascontiguousarray(grams))
    return np.array(found[0]), found[1]


class Form(NamedTuple):
    """What a compiled model is specific to."""

    noise: tuple[Shape, ...]
    not_normal: tuple[tuple[int, Shape], ...]


def _build(form: Form, arrays: dict[str, Any]) -> Any:
    with pm.Model() as model:
        data = {name: pm.Data(name, value) for name, value in arrays.items()}
        rho, sigma = noise_of(form.noise, data)
        loc, sd = data["loc"][:-2], data["scale"][:-2]
        for i, shape in form.not_normal:
            if shape.family in NORMAL_MIXTURES:
                sd = pt.set_subtensor(sd[i], sd[i] * shape.normal_spread(f"mixing_{i}"))
            else:
                loc = pt.inc_subtensor(loc[i], sd[i] * shape.variable(f"standard_{i}"))
                sd = pt.set_subtensor(sd[i], 0)
        weights, gains = weights_of(rho, data["gap_lengths"])
        position = pt.concatenate([weights / sigma**2, loc, sd])
        determinant = pt.log((1 - rho**2) / sigma**2) + pt.sum(
            data["gap_counts"] * pt.log(gains / sigma**2)
        )
        pm.Potential("data", Sloped(_evaluate)(position, data["grams"])[0] + determinant / 2)
        pm.Deterministic("kept", pt.concatenate([position, [rho, sigma]]))
    return model


def sample(
    problem: Problem, settings: nuts.Settings, rng: np.random.Generator
) -> tuple[Floats, xr.Dataset]:
    """Draws (chain, draw, term) by NUTS, and the sampler's statistics."""
    layout, p = problem.layout, problem.centre.size
    rough = ar1.multiply(layout.projector, problem.y[:, None].copy())  # so that sums keep digits
    grams = np.zeros((len(layout.xx), p + 1, p + 1))
    grams[:, :p, :p] = layout.xx
    residual = problem.y[:, None] - ar1.multiply(layout.x, rough)
    grams[:, p] = grams[:, :, p] = ar1.sums(layout, residual)[..., 0]
    data = {
        "grams": grams,
        "gap_lengths": layout.gaps,
        "gap_counts": layout.counts,
        "loc": problem.loc - np.r_[rough[:, 0], 0, 0],
        "scale": problem.scale,
    }
    others = [(i, shape) for i, shape in enumerate(problem.shapes[:p]) if shape.family != "norm"]
    form = Form(problem.shapes[p:], tuple(others))
    model = compiled(("series", form), lambda: _build(form, data), "kept")
    kept, statistics = model.sample(data, settings, rng)
    drawn = np.empty((*kept.shape[:2], p + 2))
    for at in np.ndindex(kept.shape[:2]):
        position = kept[at][:-2]
        _, _, v, inverse = collapsed.marginal(position, grams)
        v += rng.standard_normal(p) @ inverse
        drawn[at][:p] = rough[:, 0] + position[-2 * p : -p] + position[-p:] * v
    drawn[..., :p] = drawn[..., :p] @ regressors.uncentring(problem.centre).T
    drawn[..., p:] = kept[..., -2:]
    return drawn, statistics

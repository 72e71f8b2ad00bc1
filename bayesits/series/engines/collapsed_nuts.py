"""The PyMC model that `nuts` samples for one normal series. Importing this module imports PyMC.

Near rho = 1 the coefficients' spread grows without bound, a funnel in which NUTS diverges. So those
whose priors are normal, or normal given a random scale, are integrated out, and drawn back exactly
for every draw. One compiled model then serves any number of them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.noise import BOUNDS
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1, collapsed
from bayesits.sampling import compat, nuts
from bayesits.sampling.priors import NORMAL_MIXTURES
from bayesits.series.model import regressors
from bayesits.series.model.priors import SeriesPriors

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt

    from bayesits.sampling.compiled import compiled
    from bayesits.sampling.logp_grad import LogpGradOp
    from bayesits.sampling.variables import Shape


class CollapsedSeries(NamedTuple):
    """One series with centred regressors, and each term's prior as loc + scale * shape."""

    layout: ar1.Layout
    centre: Floats
    y: Floats
    shapes: tuple[Shape, ...]
    loc: Floats
    scale: Floats

    @classmethod
    def of(cls, x: Floats, ticks: Ints, y: Floats, priors: SeriesPriors) -> "CollapsedSeries":
        """For observed regressors (n, p), ticks and outcomes."""
        resolved, centre = priors.resolved(x, y), priors.scaled(x, y[:, None]).centre
        shapes = tuple(Shape.of(n, prior, *BOUNDS.get(n, ())) for n, prior in resolved.items())
        loc, scale = np.array([(prior.loc, prior.scale) for prior in resolved.values()]).T
        return cls(ar1.lay_out(x - centre, ticks), centre, y, shapes, loc, scale)

    @property
    def gaps(self) -> Ints:
        """Their distinct lengths, within the 32 bits of `pm.Data`."""
        return self.layout.gaps.clip(None, 2**30)


def noise_of(shapes: Sequence[Shape], data: Mapping[str, Any]) -> tuple[Any, Any]:
    """Add rho and sigma, the last two terms, to the current model."""
    loc, scale = data["loc"], data["scale"]
    rho = loc[-2] + scale[-2] * shapes[-2].variable("rho_standard", correlation=True)
    return rho, loc[-1] + scale[-1] * shapes[-1].variable("sigma_standard")


def weights_of(rho: Any, gap_lengths: Any) -> tuple[Any, Any]:
    """The weights of the sums of `ar1`, and its w for each length of gap."""
    r = rho**gap_lengths
    w = (1 - rho**2) / (1 - r**2)
    return pt.concatenate([[1 - rho**2], pt.stack([w * r, -w * r * (1 - r)], axis=1).ravel()]), w


def _evaluate(position: Any, grams: Any) -> Any:
    found = collapsed.marginal(np.ascontiguousarray(position), np.ascontiguousarray(grams))
    return np.array(found[0]), found[1]


class Form(NamedTuple):
    """What a compiled model is specific to."""

    noise: tuple[Shape, ...]
    not_normal: tuple[tuple[int, Shape], ...]


def _build(form: Form, arrays: dict[str, Any]) -> Any:
    with pm.Model(model=None) as model:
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
        pm.Potential("data", LogpGradOp(_evaluate)(position, data["grams"])[0] + determinant / 2)
        pm.Deterministic("kept", pt.concatenate([position, [rho, sigma]]))
    return model


def sample(
    problem: CollapsedSeries, settings: nuts.Settings, rng: np.random.Generator
) -> tuple[Floats, xr.Dataset]:
    """Draws (chain, draw, term) by NUTS, and the sampler's statistics."""
    layout, p = problem.layout, problem.centre.size
    unit = np.r_[np.full(p, problem.y.std()), 1, problem.y.std()]  # so that no power overflows
    y = problem.y[:, None] / unit[0]
    rough = ar1.multiply(layout.projector, y)  # taken out, so that sums keep their digits
    grams = np.zeros((len(layout.xx), p + 1, p + 1))
    grams[:, :p, :p] = layout.xx
    residual = y - ar1.multiply(layout.x, rough)
    grams[:, p] = grams[:, :, p] = ar1.sums(layout, residual)[..., 0]
    data = {
        "grams": grams,
        "gap_lengths": problem.gaps,
        "gap_counts": layout.counts,
        "loc": problem.loc / unit - np.r_[rough[:, 0], 0, 0],
        "scale": problem.scale / unit,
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
    return drawn * unit, statistics

"""What NUTS samples for latent noise, t innovations or several units. This imports PyMC.

The priors are PyMC variables, and `kernels.latent` gives the rest as one term, so the compiled
graph is the same at any size. `plain_model` has the same posterior, written out.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.noise import bounds_of
from bayesits.kernels import latent
from bayesits.kernels.jit import Floats, Ints
from bayesits.sampling import compat, nuts
from bayesits.sampling.priors import NORMAL_MIXTURES
from bayesits.series import regressors, stand_in
from bayesits.series.stand_in import Model

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt

    from bayesits.sampling.sloped import Sloped
    from bayesits.sampling.variables import Shape, by_shape


class Structure(NamedTuple):
    """What a compiled model is specific to."""

    shapes: tuple[Shape, ...]
    columns: int
    units: int
    latent: int  # how many values of latent noise
    has_shape: bool
    shared_scale: bool  # whether sigma and the overdispersion are sampled as a total and a share

    @classmethod
    def of(cls, model: Model) -> "Structure":
        """Of a model."""
        family, priors = model.family, model.priors
        shapes = tuple(Shape.of(n, prior, *bounds_of(n)) for n, prior in priors.items())
        rivals = [
            priors[name] for name in ("sigma", "overdispersion") if family.shape == "overdispersion"
        ]
        shared = bool(rivals) and all(prior.frozen.support() == (0, np.inf) for prior in rivals)
        count = int(model.bounds[-1]) * family.discrete
        return cls(shapes, model.centre.size, len(model.samples), count, bool(family.shape), shared)


def _evaluate(position: Floats, rows: Floats, bounds: Ints, family: Ints) -> tuple[Floats, Floats]:
    value, slope = latent.density(
        position.copy(), rows.copy(), bounds.astype(np.int64), int(family[0])
    )
    return np.array(value), slope


def _noise(structure: Structure, data: dict[str, Any]) -> list[Any]:
    """rho, sigma and the shape."""
    p, shapes, loc, scale = structure.columns, structure.shapes, data["loc"], data["scale"]
    found = [loc[p] + scale[p] * shapes[p].variable("rho_standard", correlation=True)]
    if not structure.shared_scale:
        own = range(p + 1, p + 2 + structure.has_shape)
        found += [loc[i] + scale[i] * shapes[i].variable(f"standard_{i}") for i in own]
        return found + [pt.ones(())] * (not structure.has_shape)
    # The data know the sum of the two variances far better than its parts. From these coordinates
    # to the two logarithms, the Jacobian is 1.
    total, odds = pm.Flat("log_total") - 1, pm.Flat("log_odds")
    logs = {p + 1: total - pt.softplus(-odds) / 2, p + 2: 2 * total - pt.softplus(odds)}
    terms = [shapes[i].log_density(pt.exp(log) / scale[i]) + log for i, log in logs.items()]
    pm.Potential("noise_priors", terms[0] + terms[1])
    return found + [pt.exp(log) for log in logs.values()]


def _coefficient_priors(shapes: Sequence[Shape], loc: Any, scale: Any) -> tuple[Any, Any]:
    """One series' priors as a mean and an SD. One that is not normal makes either random."""
    if all(shape.family == "norm" for shape in shapes):
        return loc, scale
    mixed = [shape.family in NORMAL_MIXTURES for shape in shapes]
    parts = [
        shape.normal_spread(f"mixing_{i}") if mixed[i] else shape.variable(f"standard_{i}")
        for i, shape in enumerate(shapes)
    ]
    drawn = scale * pt.stack(parts)
    return loc + drawn * ~np.array(mixed), drawn * np.array(mixed)


def _population(shapes: Sequence[Shape], data: dict[str, Any], tau: Any) -> Any:
    """The mean coefficients, as scores of roughly their posterior given the units' spread."""
    p = len(shapes)
    loc, scale, precision = data["loc"][:p], data["scale"][:p], data["precision"][:, :p]
    share = 1 / (1 + precision * tau**2)
    total = (share * precision).sum(axis=0) + 1 / scale**2
    centre = ((share * data["pull"][:, :p]).sum(axis=0) + loc / scale**2) / total
    mu = centre + pm.Flat("mean_score", shape=p) / pt.sqrt(total)
    for k, shape in enumerate(dict.fromkeys(shapes)):
        own = np.flatnonzero([each == shape for each in shapes])
        standard = (mu - loc)[own] / scale[own]
        if shape.family in NORMAL_MIXTURES:
            density = shape.log_density(standard)
        else:  # it may have bounds, so it is a variable of its own, and its score is left idle
            density = -total[own] * (mu - centre)[own] ** 2 / 2 + pt.log(total[own]) / 2
            value = loc[own] + scale[own] * shape.variable(f"mean_{k}", shape=own.size)
            mu = pt.set_subtensor(mu[own], value)
        pm.Potential(f"mean_prior_{k}", pt.sum(density - pt.log(total[own]) / 2))
    return mu


def _unit_noise(structure: Structure, data: dict[str, Any], means: Any, sd: Any) -> Any:
    """Each unit's arctanh(rho) and log(sigma) (J, 2), less the means: centred as far as suits."""
    precision, pull = data["precision"][:, -2:], data["pull"][:, -2:]
    share = 1 / (1 + precision * sd**2)
    score = pm.Flat("noise_score", shape=(structure.units, 2))
    standard = share * sd * (pull - precision * means) + pt.sqrt(share) * score
    pm.Potential("noise_spread", pt.sum(pt.log(share) - standard**2) / 2)
    return sd * standard


def _build(structure: Structure, values: dict[str, Any]) -> Any:
    (shapes, p, units, count, *_), first = structure, structure.columns + 2 + structure.has_shape
    with pm.Model() as model:
        data = {name: pm.Data(f"data_{name}", value) for name, value in values.items()}
        rho, sigma, shape = _noise(structure, data)
        if units == 1:
            mu, tau = _coefficient_priors(shapes[:p], data["loc"][:p], data["scale"][:p])
            noise, spreads = pt.stack([rho, sigma]), pt.zeros(2)
        else:
            sd = data["loc"][first:] + data["scale"][first:] * by_shape(
                "sd", shapes[first:], Shape.variable
            )
            tau, spreads, means = sd[:p], sd[p:], pt.stack([pt.arctanh(rho), pt.log(sigma)])
            mu, apart = (
                _population(shapes[:p], data, tau),
                _unit_noise(structure, data, means, spreads),
            )
            own = [pt.tanh(means[0] + apart[:, 0]), sigma * pt.exp(apart[:, 1] * data["own_sigma"])]
            noise = pt.concatenate(own)
        scores = pm.Flat("coefficient_score", shape=units * p)
        head = pt.concatenate([mu, tau, pt.stack([shape]), noise, scores])
        position = pt.concatenate([head, pm.Flat("noise", shape=count)]) if count else head
        pm.Potential(
            "rest", Sloped(_evaluate)(position, data["rows"], data["bounds"], data["family"])[0]
        )
        pm.Deterministic("head", pt.concatenate([head, pt.stack([rho, sigma]), spreads]))
    return model


class Drawn(NamedTuple):
    """Draws (chain, draw, ...), for the columns as given."""

    population: Floats  # in the order of the model's priors
    units: Floats  # (..., J, p + 2): the coefficients, rho and sigma
    statistics: xr.Dataset


def compiled(model: Model) -> tuple[Any, dict[str, Any]]:
    """The compiled model, and the data to run it on."""
    structure = Structure.of(model)
    data = stand_in.prepared(model) | {"family": np.array([model.family.code])}
    return nuts.compiled(("latent", structure), lambda: _build(structure, data), ["head"]), data


def sample(model: Model, settings: nuts.Settings, rng: np.random.Generator) -> Drawn:
    """By NUTS."""
    (ready, data), p, units = compiled(model), model.centre.size, len(model.samples)
    posterior, statistics = nuts.sample(
        ready, {f"data_{k}": v for k, v in data.items()}, settings, rng
    )
    size = posterior["head"].shape[:2]
    head = posterior["head"].to_numpy().reshape(size[0] * size[1], -1).copy()
    back = regressors.uncentring(model.centre).T
    own = latent.coefficients(head, data["rows"], data["bounds"], model.family.code) @ back
    noise = head[:, 2 * p + 1 : 2 * p + 1 + 2 * units].reshape(-1, 2, units).transpose(0, 2, 1)
    parts = [own[:, 0] if units == 1 else head[:, :p] @ back, head[:, -4:-2]]
    parts += [head[:, [2 * p]]] * bool(model.family.shape)
    parts += [head[:, p : 2 * p], head[:, -2:]] * (units > 1)
    each = np.concatenate([own, noise], axis=2).reshape(*size, units, -1)
    return Drawn(np.hstack(parts).reshape(*size, -1), each, statistics)

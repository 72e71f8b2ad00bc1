"""The model with latent noise, t innovations or several units, written out. This imports PyMC.

It is generative, and every term is a named variable. Its noise is centred, which suits large
counts; `sampler` samples the same posterior in coordinates that suit any data.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.noise import bounds_of
from bayesits.kernels.series import latent
from bayesits.results.terms import Term, by_variable, variable_name
from bayesits.sampling import compat
from bayesits.series.engines.laplace import ResolvedModel
from bayesits.series.model import regressors

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt

    from bayesits.sampling.variables import Shape


def _logp(value: Any, mean: Any, r: Any, sd: Any, *df: Any) -> Any:
    """Each value's density given the one before it."""
    noise = value - mean
    shock = noise - r * pt.concatenate([pt.zeros(1), noise[:-1]])
    return pm.logp(pm.StudentT.dist(df[0], sigma=sd) if df else pm.Normal.dist(0, sd), shock)


def _random(mean: Any, r: Any, sd: Any, *df: Any, rng: Any, size: Any) -> Any:
    shape = (*(size or ()), mean.shape[-1])
    noise = sd * (rng.standard_t(df[0], shape) if df else rng.standard_normal(shape))
    for t in range(1, shape[-1]):
        noise[..., t] += r[..., t] * noise[..., t - 1]
    return mean + noise


def build_pymc_model(model: ResolvedModel, terms: Sequence[Term], observed: xr.DataArray) -> Any:
    """`terms` names the priors' terms, and then each unit's coefficients, rho and sigma."""
    p, units, dim = model.centre.size, len(model.samples), str(observed.dims[0])
    coords: dict[str, Any] = {dim: observed[dim].values if dim == "row" else observed.indexes[dim]}
    for term in terms:
        for name, place in term.place.items():
            coords[name] = {**coords.get(name, {}), place: None}
    unit = np.repeat(np.arange(units), np.diff(model.bounds))
    x, y, size = (
        np.concatenate([getattr(s, part) for s in model.samples]) for part in ("x", "y", "size")
    )
    gap = np.concatenate([np.diff(s.ticks, prepend=s.ticks[0]) for s in model.samples])
    with pm.Model(
        coords={name: list(v) if isinstance(v, dict) else v for name, v in coords.items()}
    ) as found:
        drawn = [
            prior.loc
            + prior.scale
            * Shape.of(name, prior, *bounds_of(name)).variable(
                f"standard_{i}", correlation=name == "rho"
            )
            for i, (name, prior) in enumerate(model.priors.items())
        ]
        own = pt.stack([*drawn[:p], pt.arctanh(drawn[p]), pt.log(drawn[p + 1])])[None]
        if units > 1:
            free = np.c_[np.ones((units, p + 1)), model.own_sigma]
            own = own + pt.stack(drawn[-p - 2 :]) * free * pm.Normal("unit_score", shape=free.shape)
        b, rho, sigma = own[:, :p], pt.tanh(own[:, p]), pt.exp(own[:, p + 1])
        r = rho[unit] ** np.maximum(gap, 1) * (gap > 0)
        noise = [
            ((x - model.centre) * b[unit]).sum(axis=1),
            r,
            sigma[unit] * pt.sqrt((1 - r**2) / (1 - rho[unit] ** 2)),
        ]
        _outcomes(
            model, variable_name(str(observed.name)), noise, drawn[p + 2 : p + 3], y, size, dim
        )
        back = regressors.uncentring(model.centre).T
        each = pt.concatenate([(b @ back).T, [rho], [sigma]]).ravel()
        values = pt.concatenate([pt.stack(drawn[:p]) @ back, pt.stack(drawn[p:]), each])
        _name(values, terms, coords)
    return found


def _outcomes(
    model: ResolvedModel, name: str, noise: list[Any], shape: list[Any], y: Any, size: Any, dim: str
) -> None:
    family = model.family
    noise = noise + shape * (family.code == latent.STUDENT)
    signature = ",".join(["(n)", "(n)", "(n)", "()"][: len(noise)]) + "->(n)"
    options = {"logp": _logp, "random": _random, "signature": signature, "dims": dim}
    if not family.discrete:
        pm.CustomDist(name, *noise, observed=y, **options)
        return
    eta = pm.CustomDist(
        "linear_predictor", *noise, support_point=lambda rv, size, mean, *_: mean, **options
    )
    seen = {"observed": y.astype(np.int64), "dims": dim}
    if family.code == latent.BINOMIAL:
        pm.Binomial(name, n=size.astype(np.int64), logit_p=eta, **seen)
    elif family.code == latent.POISSON:
        pm.Poisson(name, size * pt.exp(eta), **seen)
    else:
        pm.NegativeBinomial(name, mu=size * pt.exp(eta), alpha=1 / shape[0], **seen)


def _name(values: Any, terms: Sequence[Term], coords: Mapping[str, Any]) -> None:
    places = {term: place for place, term in enumerate(terms)}
    for name, members in by_variable(terms).items():
        dims = tuple(members[0].place)
        where = np.reshape([places[term] for term in members], [len(coords[dim]) for dim in dims])
        pm.Deterministic(
            variable_name(name), values[where if dims else int(where)], dims=dims or None
        )

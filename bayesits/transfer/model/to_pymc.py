"""The PyMC model. Importing this module imports PyMC.

Its variables are partial autocorrelations, so every polynomial is stable and invertible. Its
likelihood is the exact one of `response`. For `nuts`, coefficients with normal priors are
integrated out and drawn back: left in, an omega and its delta lie on a narrow curved ridge.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.pymc_names import RAW
from bayesits.common.pymc_terms import name_terms, outcome_labels
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import response
from bayesits.results.terms import CORRELATION, by_variable
from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.logp_grad import LogpGradOp
from bayesits.sampling.variables import Arcsine, Shape, by_shape
from bayesits.transfer.model import predictive
from bayesits.transfer.model.priors import TransferPriors
from bayesits.transfer.model.structure import Parameters, Structure

NUDGE = 1e-7
JITTER = 0.1  # of the sampler's own
FIXED = (*response.ModelArrays._fields, "scales", "steps")


def evaluate(position: Any, y: Any, *fixed: Any) -> Any:
    """The log likelihood and its gradient, given the arrays that FIXED names."""
    a, b, c, d, e, f, seen, scales, steps = fixed
    dense = np.ascontiguousarray
    # f is copied since PyTensor may hand it over read-only, for which every kernel would recompile.
    model = response.ModelArrays(
        dense(a), dense(b), dense(c), dense(d), dense(e), f.copy(), seen > 0
    )
    value, gradient = response.with_gradient(
        model, dense(y), dense(position), dense(scales), dense(steps)
    )
    return np.array(value), gradient


class Form(NamedTuple):
    """What a compiled model is specific to."""

    blocks: tuple[tuple[int, bool], ...]  # each polynomial's order, and whether it is an MA
    shapes: tuple[
        Shape | None, ...
    ]  # of the partials, sigma and the linear terms; None if integrated out
    further: tuple[tuple[int, Shape], ...]


class TransferGraph(NamedTuple):
    """What to compile, and the arrays to run it on."""

    structure: Structure
    form: Form
    data: dict[str, Any]

    @classmethod
    def of(
        cls, structure: Structure, y: Floats, priors: TransferPriors, peak: Floats | None
    ) -> "TransferGraph":
        """For outcomes (T,). For NUTS, `peak` has the partials that maximise the likelihood."""
        integrate = peak is not None
        each, k = [*priors.partials, priors.sigma, *priors.linear], len(priors.partials)
        names = [*structure.shaping, "sigma", *structure.linear]
        bounds = [CORRELATION] * k + [structure.bounds(name) for name in names[k:]]  # of partials
        out = np.array(
            [i > k and integrate and prior.family == "norm" for i, prior in enumerate(each)]
        )
        shapes = [Shape.of(*own[:2], *own[2]) for own in zip(names, each, bounds, strict=True)]
        further = {place: Shape.of(names[place], prior) for place, prior in priors.further.items()}
        form = Form(
            tuple((len(block), block[0] in ("ma1", "sma1")) for block in structure.blocks),
            tuple(None if gone else shape for gone, shape in zip(out, shapes, strict=True)),
            tuple(further.items()),
        )
        loc, scale = np.array(
            [(prior.loc, prior.scale) for prior in [*each, *priors.further.values()]]
        ).T
        inputs = np.abs(structure.model.inputs[structure.model.owner]).max(axis=1)
        data = structure.model._asdict() | {
            "seen": structure.seen * 1.0,
            "y": y,
            "loc": loc,
            "scale": scale,
        }
        data["scales"] = (scale[: out.size] * out)[k + 1 :, None] * np.c_[
            -priors.pull, np.ones(inputs.size)
        ]
        data["pull"] = priors.pull
        data["steps"] = NUDGE * ~out / np.r_[np.ones(k + 1), inputs]
        if peak is not None:
            data["start"] = (peak - loc[:k]) / scale[:k]
            data["ends"] = (
                np.array(
                    [
                        (np.clip(p.frozen.support(), -1, 1) - p.loc) / p.scale
                        for p in priors.partials
                    ]
                )
                .reshape(k, 2)
                .T
            )
        return cls(structure, form, data)


def _from_peak(shapes: Sequence[Any], start: Any, low: Any, high: Any) -> Any:
    """The standard variables of the partials, with chains that begin near `start`.

    Begun anywhere, a chain can settle on a peak in delta that has next to no mass.
    """
    transform = Arcsine()
    centre = transform.forward(pt.clip((start - low) / (high - low), 0.02, 0.98))
    free = centre + JITTER * pm.Flat("partial_free", shape=len(shapes))
    value = low + (high - low) * transform.backward(free)
    density = sum(shape.log_density(value[i]) for i, shape in enumerate(shapes))
    pm.Potential("partial_prior", density + transform.log_jac_det(free).sum())
    return value


def position_of(form: Form, data: Mapping[str, Any]) -> Any:
    """Add the variables to the current model: the coefficients, sigma, and the linear terms."""
    k, count = sum(order for order, _ in form.blocks), len(form.shapes)
    standard, loc, scale = pt.zeros(count), data["loc"], data["scale"]
    for name, places in {"partial": range(k), "sigma": [k], "linear": range(k + 1, count)}.items():
        own = [place for place in places if form.shapes[place] is not None]
        shapes: Any = [form.shapes[place] for place in own]
        if not own:
            continue
        if name == "partial" and "start" in data:
            drawn = _from_peak(shapes, data["start"], data["ends"][0], data["ends"][1])
        else:
            drawn = by_shape(RAW + name, shapes, Shape.variable, correlation=own[0] < k)
        standard = pt.set_subtensor(standard[np.array(own)], drawn)
    position, start = loc[:count] + scale[:count] * standard, 0
    for order, is_ma in form.blocks:  # Durbin and Levinson, as in `transfer.from_partials`
        for place in range(start + 1, start + order):
            earlier = position[start:place]
            position = pt.inc_subtensor(
                earlier, (1 if is_ma else -1) * position[place] * earlier[::-1]
            )
        start += order
    if k and any(form.shapes[k + 1 :]):
        narrowed = position[k + 1 :] * (1 - (position[:k] * data["pull"]).sum(axis=1))
        position = pt.concatenate([position[: k + 1], narrowed])
    for index, (place, shape) in enumerate(form.further, count):
        pm.Potential(
            f"{RAW}prior_{place}", shape.log_density((position[place] - loc[index]) / scale[index])
        )
    return position


def write_model(
    structure: Structure, y: Floats, priors: TransferPriors, observed: xr.DataArray
) -> None:
    """Add the model to the current one, with every coefficient named and delays summed out."""
    problem, k = TransferGraph.of(structure, y, priors, None), len(structure.shaping)

    def logp(value: Any, position: Any) -> Any:
        whole = pt.set_subtensor(pt.zeros(y.size)[np.flatnonzero(structure.seen)], value)
        return LogpGradOp(evaluate)(position, whole, *(problem.data[name] for name in FIXED))[0]

    def random(position: Any, rng: Any, size: Any) -> Any:
        rows = np.broadcast_to(position, (*(size or ()), position.shape[-1])).reshape(
            -1, position.shape[-1]
        )
        delays = rng.integers(len(structure.combinations), size=len(rows))
        drawn = Parameters(rows[:, k + 1 :], rows[:, :k].copy(), rows[:, k], delays)
        return predictive.simulate(structure, y, drawn, rng).reshape(*(size or ()), -1)

    names, raw = (
        [*structure.shaping, "sigma", *structure.linear],
        position_of(problem.form, problem.data),
    )
    free = [term for term in structure.terms if term.name in names]
    values = name_terms(free, {name: raw[place] for place, name in enumerate(names)})
    derived = _derived(structure, values)
    for members in by_variable(structure.terms).values():
        if all(term.name in derived for term in members):
            name_terms(members, derived)
    (name, dim), position = outcome_labels(observed), pt.stack([values[each] for each in names])
    options = {"logp": logp, "random": random, "signature": f"(k)->({observed.size})"}
    pm.CustomDist(name, position, **options, observed=observed.to_numpy(), dims=dim)


def _derived(structure: Structure, values: dict[str, Any]) -> dict[str, Any]:
    """The gains, and the half-lives of effects with one delta."""
    found = {}
    for effect in (effect for effect in structure.effects if effect.settles):
        deltas = [values[effect.term(name)] for name in effect.deltas] or effect.delta
        found[effect.term("gain")] = sum(values[effect.term(name)] for name in effect.omegas) / (
            1 - sum(deltas)
        )
        if len(deltas) == 1:
            found[effect.term("half_life")] = np.log(0.5) / pt.log(pt.abs(deltas[0]))
    return found

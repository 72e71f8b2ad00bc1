"""The model as a user gets it from `to_pymc()`. Importing this module imports PyMC.

Every term is a named variable. Tau is summed out: each outcome's density is found once as if before
the change and once as if after it, cumulative sums give every candidate, and logsumexp adds them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import BY_PHASE, LINE, SHARED, Parameters
from bayesits.changepoint.methods import exact
from bayesits.changepoint.model import predictive
from bayesits.changepoint.model.priors import PanelPriors, UnitPriors
from bayesits.common.noise import BOUNDS
from bayesits.results.terms import variable_name
from bayesits.sampling import compat
from bayesits.sampling.priors import Prior

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt

    from bayesits.sampling.variables import Shape, by_shape


def _scaled(name: str, priors: Sequence[Prior], *bounds: float, **options: Any) -> Any:
    """A vector with one prior for each unit."""
    shapes = [Shape.of(name, prior, *bounds) for prior in priors]
    loc, scale = np.array([(prior.loc, prior.scale) for prior in priors]).T
    return loc + scale * by_shape(f"{name}_standard", shapes, Shape.variable, **options)


def _coefficients(panel: Panel, priors: Sequence[UnitPriors]) -> Any:
    """(p, J), of the columns season..., 1, t - anchor, and the changes of those two."""
    names = [f"season_{i}" for i in range(panel.seasonal.shape[1])]
    contrasts = []
    for column, name in enumerate([*names, "level", "slope", "second_level", "second_slope"]):
        each = []
        for own in priors:
            given, (loc, scale) = own.lines.given[column], (a[column, 0] for a in own.lines[1:3])
            family, shapes = (given.family, given.shapes) if given else ("norm", ())
            each.append(Prior(family, shapes, loc, scale))
        contrasts.append(_scaled(name, each))
    back = np.array([np.linalg.inv(own.lines.contrasts) for own in priors]).transpose(1, 2, 0)
    zeros = np.zeros((len(back), 1))
    rough = np.hstack(
        [unit.with_line(zeros, y) for unit, y in zip(panel.units, panel.ys, strict=True)]
    )
    return rough + (back * pt.stack(contrasts)).sum(axis=1)


def _density(e: Any, before: Any, r: Any, rho: Any, sigma: Any) -> Any:
    variance = sigma**2 * (1 - r**2) / (1 - rho**2)
    return -((e - r * before) ** 2 / variance + pt.log(2 * np.pi * variance)) / 2


def _by_candidate(panel: Panel, y: Any, beta: Any, rho: Any, sigma: Any) -> Any:
    """The log likelihood (Q,) of all outcomes, which run through one unit after another."""
    sizes = np.array([unit.ticks.size for unit in panel.units])
    owner, starts = np.repeat(np.arange(sizes.size), sizes), sizes.cumsum() - sizes
    x = np.vstack([unit.layout.x for unit in panel.units]).T
    gaps = np.concatenate([np.diff(unit.ticks, prepend=unit.ticks[0] - 1) for unit in panel.units])
    cuts = starts[:, None] + np.array([unit.cuts for unit in panel.units])
    previous, linked = np.arange(owner.size) - 1, ~np.isin(np.arange(owner.size), starts)
    old = y - (x * beta[:-2, owner]).sum(axis=0)
    new = old - (x[-2:] * beta[-2:, owner]).sum(axis=0)
    sums = []
    for side, e in enumerate([old, new]):
        own = rho[side][owner], sigma[side][owner]
        each = _density(e, e[previous], linked * 1.0 * own[0] ** gaps, *own)
        sums.append(pt.concatenate([pt.zeros(1), pt.cumsum(each)]))
    after = rho[1][:, None], sigma[1][:, None]
    opening = _density(
        new[cuts], old[cuts - 1], float(panel.shared) * after[0] ** gaps[cuts], *after
    )
    early = sums[0][cuts] - sums[0][starts[:, None]]
    late = sums[1][(starts + sizes)[:, None]] - sums[1][cuts + 1]
    return (early + opening + late).sum(axis=0)


def build_pymc_model(panel: Panel, priors: PanelPriors, observed: xr.DataArray) -> Any:
    """The model, with named dims. `probability` is that of each candidate, given the rest."""
    each = zip(panel.units, panel.labels, panel.ys, strict=True)
    own = [priors.of_unit(unit, label, y, panel.shared) for unit, label, y in each]
    log_weights, anchor = exact.log_weights(priors).clip(-1e300), panel.units[0].anchor
    coords = {"unit": panel.data.labels, "candidate": panel.times, "row": np.arange(observed.size)}

    def logp(y: Any, beta: Any, rho: Any, sigma: Any) -> Any:
        return pt.logsumexp(log_weights + _by_candidate(panel, y, beta, rho, sigma))

    def random(beta: Any, rho: Any, sigma: Any, rng: Any, size: Any) -> Any:
        tau = rng.choice(panel.candidates, int(np.prod(size or ())), p=priors.weights)
        parts = [np.repeat(part[..., None], tau.size, axis=-1) for part in (beta, rho, sigma)]
        drawn = (
            Parameters(unit.terms_of(parts[0][:, j], tau), parts[1][:, j], parts[2][:, j], tau)
            for j, unit in enumerate(panel.units)
        )
        return predictive.simulate(panel, drawn, rng).reshape(*(size or ()), -1)

    with pm.Model(coords=coords | {"harmonic": priors.seasons}) as model:
        beta, phases = _coefficients(panel, own), len(own[0].noise)
        noise = {}
        for i, name in enumerate(SHARED if panel.shared else BY_PHASE):
            kind, phase = divmod(i, phases)
            chosen = [each.noise[phase].resolved[kind] for each in own]
            noise[name] = _scaled(name, chosen, *BOUNDS[SHARED[kind]], correlation=kind == 0)
        values = list(noise.values())
        rho, sigma = (
            pt.stack([values[0], values[phases - 1]]),
            pt.stack([values[phases], values[-1]]),
        )
        y = observed.to_numpy()
        pm.CustomDist(
            variable_name(str(observed.name)),
            *(beta, rho, sigma),
            logp=logp,
            random=random,
            signature=f"(p,j),(s,j),(s,j)->({y.size})",
            observed=y,
            dims="row",
        )
        joint = log_weights + _by_candidate(panel, y, beta, rho, sigma)
        chance = pm.Deterministic(
            "probability", pt.exp(joint - pt.logsumexp(joint)), dims="candidate"
        )
        # Tau is drawn back by inverting its distribution function at a uniform variable.
        chosen = (pt.cumsum(chance)[:-1] < pm.Uniform("change_point_rank", 0, 1)).sum()
        for term, numbers in zip(panel.common_terms, panel.numbers, strict=True):
            pm.Deterministic(term.name, pt.as_tensor(numbers)[chosen])
        since = pt.as_tensor(panel.candidates - anchor)[chosen]
        line = [beta[-4] - anchor * beta[-3], beta[-3], beta[-2] + since * beta[-1], beta[-1]]
        terms = dict(zip(LINE, line, strict=True)) | noise
        if not panel.shared:
            terms |= {"rho_change": rho[1] - rho[0], "sigma_ratio": sigma[1] / sigma[0]}
        terms |= {"season": beta[:-4]} if priors.seasons else {}
        for name, value in terms.items():
            dims = ("harmonic",) * (name == "season") + ("unit",) * (panel.data.unit is not None)
            pm.Deterministic(name, value if "unit" in dims else value[..., 0], dims=dims or None)
    return model

"""The model as a user gets it from `to_pymc()`. Importing this module imports PyMC.

Every term is a named variable, on which the likelihood is built. Tau is summed out: each outcome's
density is found once as if before the change and once as if after it, cumulative sums give every
candidate, and logsumexp adds them. Tau is then drawn back, and with it the change in level, which
is the gap between the lines at tau.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import BY_PHASE, SHARED, Parameters, best
from bayesits.changepoint.methods.estimation import profile
from bayesits.changepoint.model import predictive
from bayesits.changepoint.model.priors import PanelPriors, UnitPriors
from bayesits.common.pymc_names import RAW
from bayesits.common.pymc_terms import depends_on, name_variable, outcome_labels
from bayesits.errors import DataError
from bayesits.kernels.changepoint.rmits import SIMULATING
from bayesits.results.terms import REAL, Bounds, by_variable
from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.priors import Prior
from bayesits.sampling.variables import Shape, by_shape

RANK = f"{RAW}change_point_rank"
NORMAL = Prior("norm", (), 0.0, 1.0)


class Variables(NamedTuple):
    """What the likelihood takes, with a last axis over the units."""

    line: Any  # (4 + S, J) LINE and then the season
    rho: Any  # (2, J) before and after
    sigma: Any
    gap: Any  # (J,) between the lines at the anchor
    set_level: Any  # (J,) true where pm.do has set the change in level, at whichever tau


def write_model(panel: Panel, priors: PanelPriors, observed: xr.DataArray) -> None:
    """Add the model to the current one. `probability` is each candidate's, given the rest."""
    terms, own = by_variable(panel.terms), priors.of_units(panel)
    with np.errstate(divide="ignore"):
        log_weights, y = np.log(priors.weights).clip(-1e300), observed.to_numpy()

    def name(variable: str, value: Any) -> Any:
        """Name a variable (..., J), and give it back in that shape."""
        found = name_variable(terms[variable], value if terms[variable][0].place else value[0])
        return found if panel.data.unit is not None else found[..., None]

    def chance_of(variables: Variables) -> Any:
        return pt.special.softmax(log_weights + _by_candidate(panel, y, variables), axis=0)

    beta = _coefficients(panel, own)
    level, trend, gap, slope = (beta[row] for row in range(-4, 0))
    intercept = name("intercept", level - panel.units[0].anchor * trend)
    trend, slope = name("trend", trend), name("slope_change", slope)
    season = name("season", beta[:-4]) if priors.seasons else beta[:0]
    rho, sigma = _noise(panel, own, name)

    def with_level(change: Any, is_set: Any) -> Variables:
        line = pt.concatenate([pt.stack([intercept, trend, change, slope]), season])
        return Variables(line, rho, sigma, gap, is_set)

    rank = _rank()
    as_drawn = _chosen(chance_of(with_level(gap, pt.zeros_like(gap))), priors, rank)
    at_tau = gap + pt.as_tensor(panel.candidates - panel.units[0].anchor)[as_drawn] * slope
    change = name("level_change", at_tau)
    variables = with_level(change, 1.0 * pt.neq(change, at_tau))
    pm.modelcontext(None).add_coord("candidate", panel.times)
    chosen = _chosen(
        pm.Deterministic("probability", chance_of(variables), dims="candidate"), priors, rank
    )
    times = [
        pm.Deterministic(term.name, pt.as_tensor(numbers)[chosen])
        for term, numbers in zip(panel.common_terms, panel.numbers, strict=True)
    ]
    _observe(panel, log_weights, times[0], variables, observed)


def _standard(name: str, priors: Sequence[Prior], bounds: Bounds = REAL, **options: Any) -> Any:
    """A vector with the standard member of each unit's prior."""
    shapes = [Shape.of(name, prior, *bounds) for prior in priors]
    return by_shape(RAW + name, shapes, Shape.variable, **options)


def _scaled(name: str, priors: Sequence[Prior], bounds: Bounds, **options: Any) -> Any:
    """A vector with one prior for each unit."""
    loc, scale = np.array([(prior.loc, prior.scale) for prior in priors]).T
    return loc + scale * _standard(name, priors, bounds, **options)


def _coefficients(panel: Panel, priors: Sequence[UnitPriors]) -> Any:
    """The coefficients (p, J) of the columns season..., 1, t - anchor, and those two's changes."""
    columns = zip(*(own.lines.given for own in priors), strict=True)
    standard = [_standard(f"line_{i}", [p or NORMAL for p in own]) for i, own in enumerate(columns)]
    likeliest = panel.candidates[best(profile(panel.units, panel.ys, True, SIMULATING)[:, 0])]
    origins, maps = [], []
    for unit, y, own in zip(panel.units, panel.ys, priors, strict=True):
        back = np.linalg.inv(own.lines.contrasts)
        origins.append(unit.with_line(back @ own.lines.loc, y))
        # Standard normals stay so when they are rotated. Along these axes, the posterior's
        # correlations are gone too.
        x = np.c_[unit.layout.x, unit.layout.x[:, -2:] * (unit.ticks >= likeliest)[:, None]]
        scaled, normal = (
            back * own.lines.sd.T,
            [not p or p.family == "norm" for p in own.lines.given],
        )
        scaled[:, normal] = scaled[:, normal] @ np.linalg.svd(x @ scaled[:, normal], False)[2].T
        maps.append(scaled)
    return np.hstack(origins) + (np.stack(maps, axis=-1) * pt.stack(standard)).sum(axis=1)


def _noise(panel: Panel, priors: Sequence[UnitPriors], name: Any) -> tuple[Any, Any]:
    """Name the noise's terms, and give rho and sigma (2, J) before and after."""
    terms = {term.name: term for term in panel.own_terms}
    names = [SHARED] if panel.shared else [BY_PHASE[::2], BY_PHASE[1::2]]
    rho, sigma = [], []
    for phase, (of_rho, of_sigma) in enumerate(names):
        rhos, sigmas = zip(*(own.noise[phase].resolved for own in priors), strict=True)
        rho.append(name(of_rho, _scaled(of_rho, rhos, terms[of_rho].bounds, correlation=True)))
        sigma.append(name(of_sigma, _scaled(of_sigma, sigmas, terms[of_sigma].bounds)))
    if not panel.shared:
        name("rho_change", rho[1] - rho[0])
        name("sigma_ratio", sigma[1] / sigma[0])
    return pt.stack([rho[0], rho[-1]]), pt.stack([sigma[0], sigma[-1]])


def _rank() -> Any:
    """The uniform variable that picks tau. Drawn from the prior it is negated, to say so."""
    return pm.CustomDist(
        RANK,
        dist=lambda size: -pm.Uniform.dist(0, 1, size=size),
        logp=lambda value: pt.zeros_like(value),
        support_point=lambda rv, size: pt.full_like(rv, 0.5),
        default_transform=pm.distributions.transforms.logodds,
    )


def _chosen(chance: Any, priors: PanelPriors, rank: Any) -> Any:
    """The candidate at a rank: of its distribution given the data, or in a prior draw its prior."""
    below = pt.cumsum(pt.switch(rank < 0, priors.weights, chance))[:-1]
    return (below < pt.abs(rank)).sum()


def _by_candidate(panel: Panel, y: Any, variables: Variables) -> Any:
    """The log likelihood (Q,) of all outcomes, which run through one unit after another."""
    line, rho, sigma, gap, set_level = variables
    sizes, anchor = np.array([unit.ticks.size for unit in panel.units]), panel.units[0].anchor
    owner, starts = np.repeat(np.arange(sizes.size), sizes), sizes.cumsum() - sizes
    t = np.concatenate([unit.ticks for unit in panel.units])
    gaps = np.concatenate([np.diff(unit.ticks, prepend=unit.ticks[0] - 1) for unit in panel.units])
    cuts, ends = starts[:, None] + np.array([unit.cuts for unit in panel.units]), starts + sizes
    previous, linked = np.arange(t.size) - 1, 1.0 * ~np.isin(np.arange(t.size), starts)
    old = y - line[0, owner] - line[1, owner] * t
    if panel.seasons:
        old -= (np.vstack([unit.season for unit in panel.units]).T * line[4:, owner]).sum(axis=0)
    new = old - gap[owner] - line[3, owner] * (t - anchor)
    # How far above that the second line lies (J, Q), which is 0 unless its level has been set.
    wanted = line[2][:, None] - line[3][:, None] * (panel.candidates - anchor)
    above = pt.switch(set_level[:, None], wanted - gap[:, None], 0.0)

    def steps(side: int, r: Any, rows: Any) -> tuple[Any, Any]:
        own = rho[side][owner[rows]]
        r = r * own ** gaps[rows]
        return r, sigma[side][owner[rows]] ** 2 * (1 - r**2) / (1 - own**2)

    def summed(values: Any, first: Any, last: Any) -> Any:
        running = pt.concatenate([pt.zeros(1), pt.cumsum(values)])
        return running[last] - running[first]

    def density(shock: Any, variance: Any) -> Any:
        return -(shock**2 / variance + pt.log(2 * np.pi * variance)) / 2

    r, variance = steps(0, linked, slice(None))
    early = summed(density(old - r * old[previous], variance), starts[:, None], cuts)
    r, variance = steps(1, float(panel.shared), cuts)
    opening = density(new[cuts] - above - r * old[cuts - 1], variance)
    r, variance = steps(1, linked, slice(None))
    shock, rest = new - r * new[previous], (cuts + 1, ends[:, None])
    late = summed(density(shock, variance), *rest)
    late += above * summed(shock * (1 - r) / variance, *rest)
    late -= above**2 / 2 * summed((1 - r) ** 2 / variance, *rest)
    return (early + opening + late).sum(axis=0)


def _observe(
    panel: Panel,
    log_weights: Any,
    time: Any,
    variables: Variables,
    observed: xr.DataArray,
) -> None:
    """Add the outcomes: simulated at the named change point, which their density sums out."""

    def logp(y: Any, time: Any, *given: Any) -> Any:
        if not depends_on(time, RANK):
            raise DataError(
                "change_point: the likelihood sums it out, so pm.do can set it for simulating, but "
                "not for sampling. To fit at one time, give the study candidates=(time, time)."
            )
        return pt.logsumexp(log_weights + _by_candidate(panel, y, Variables(*given)))

    def random(time: Any, line: Any, rho: Any, sigma: Any, *_: Any, rng: Any, size: Any) -> Any:
        count = int(np.prod(size or ()))
        tau = np.full(count, np.interp(time, panel.numbers[0], panel.candidates))
        parts = [np.repeat(part.T[..., None], count, axis=-1) for part in (line, rho, sigma)]
        drawn = (Parameters(own, r, sd, tau) for own, r, sd in zip(*parts, strict=True))
        return predictive.simulate(panel, drawn, rng).reshape(*(size or ()), -1)

    (name, dim), signature = (
        outcome_labels(observed),
        f"(),(p,j),(s,j),(s,j),(j),(j)->({observed.size})",
    )
    options = {"logp": logp, "random": random, "signature": signature}
    pm.CustomDist(name, time, *variables, **options, observed=observed.to_numpy(), dims=dim)

"""The model as a user gets it from `to_pymc()`. Importing this module imports PyMC.

Every term is a named variable, on which the likelihood is built. Tau is summed out: each outcome's
density is found once as if before the change and once as if after it, cumulative sums give every
candidate, and logsumexp adds them. Tau is then drawn back, and with it the change in level, which
is the gap between the lines at tau.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import BY_PHASE, LINE, SHARED, Parameters, Unit, best
from bayesits.changepoint.methods.estimation import profile
from bayesits.changepoint.model import drawn_back, predictive
from bayesits.changepoint.model.drawn_back import DrawnBack
from bayesits.changepoint.model.priors import PanelPriors, UnitPriors
from bayesits.common.pymc_names import RAW
from bayesits.common.pymc_terms import name_variable, outcome_labels
from bayesits.kernels.changepoint.rmits import SIMULATING
from bayesits.kernels.jit import Bools, Floats
from bayesits.model.reparameterize import noise_sums, precision_along
from bayesits.results.terms import by_variable
from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.priors import Prior
from bayesits.sampling.variables import priors_vector, scored, standard_vector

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

    back = DrawnBack()

    def name(variable: str, value: Any) -> Any:
        """Name a variable (..., J), and give it back in that shape."""
        found = name_variable(terms[variable], value if terms[variable][0].place else value[0])
        found = found if panel.data.unit is not None else found[..., None]
        return back.watched(found, value)

    rho, sigma = _noise(panel, own)
    beta = _coefficients(panel, own, rho, sigma)
    level, trend, gap, slope = (beta[row] for row in range(-4, 0))
    line = [level - panel.units[0].anchor * trend, trend, gap, slope]
    raw = Variables(pt.concatenate([pt.stack(line), beta[:-4]]), rho, sigma, gap, 0 * gap)
    named = _named(panel, raw, name)
    rank = drawn_back.rank()
    follows_names = back.follows_names(rank)

    def as_sampled(variables: Variables) -> Variables:
        return Variables(*(pt.switch(follows_names, *p) for p in zip(variables, raw, strict=True)))

    def chance_of(variables: Variables) -> Any:
        found = _by_candidate(panel, y, as_sampled(variables))
        return pt.special.softmax(log_weights + found, axis=0)

    from_anchor = pt.as_tensor(panel.candidates - panel.units[0].anchor)
    at_tau = (
        gap
        + from_anchor[drawn_back.chosen(chance_of(named), priors.weights, rank)]
        * as_sampled(named).line[3]
    )
    line = pt.set_subtensor(named.line[2], name("level_change", at_tau))
    named = named._replace(line=line, set_level=1.0 * back.is_set[-1])
    time = drawn_back.name_time(panel, chance_of(named), priors.weights, rank)
    _observe(panel, log_weights, time, back.log_factor(), named, observed)


def _named(panel: Panel, raw: Variables, name: Callable[[str, Any], Any]) -> Variables:
    """The same values, read from named variables. The change in level has to wait for tau."""
    line = [
        row if variable == "level_change" else name(variable, row)
        for variable, row in zip(LINE, (raw.line[i] for i in range(len(LINE))), strict=True)
    ]
    season = name("season", raw.line[4:]) if panel.season else raw.line[:0]
    phases = _phases(panel)
    rho, sigma = zip(
        *((name(r, raw.rho[i]), name(s, raw.sigma[i])) for i, (r, s) in enumerate(phases)),
        strict=True,
    )
    if not panel.shared:
        name("rho_change", rho[1] - rho[0])
        name("sigma_ratio", sigma[1] / sigma[0])
    line, rho, sigma = pt.concatenate([pt.stack(line), season]), _both(rho), _both(sigma)
    return raw._replace(line=line, rho=rho, sigma=sigma)


def _phases(panel: Panel) -> list[Sequence[str]]:
    """The names of rho and sigma, for each phase that has its own."""
    return [SHARED] if panel.shared else [BY_PHASE[::2], BY_PHASE[1::2]]


def _both(by_phase: Sequence[Any]) -> Any:
    return pt.stack([by_phase[0], by_phase[-1]])


def _coefficients(panel: Panel, priors: Sequence[UnitPriors], rho: Any, sigma: Any) -> Any:
    """The coefficients (p, J) of the columns season..., 1, t - anchor, and those two's changes.

    Those with normal priors are sampled as scores, for the reason in `model.reparameterize`.
    """
    columns = list(zip(*(own.lines.given for own in priors), strict=True))
    normal = np.array([all(not p or p.family == "norm" for p in own) for own in columns])
    likeliest = panel.candidates[best(profile(panel.units, panel.ys, True, SIMULATING)[:, 0])]
    each = zip(panel.units, panel.ys, priors, strict=True)
    rough = [_rough_lines(*own, normal, likeliest) for own in each]
    origins, maps, estimates, sums = (np.stack(part, axis=-1) for part in zip(*rough, strict=True))
    precision = sum(precision_along(sums[side], rho[side], sigma[side]) for side in (0, 1))
    scores = scored(f"{RAW}lines", precision, precision * estimates) if normal.any() else None
    standard = [
        scores[normal[:i].sum()]  # type: ignore[index]
        if normal[i]
        else standard_vector(f"{RAW}line_{i}", [p or NORMAL for p in own])
        for i, own in enumerate(columns)
    ]
    return origins + (maps * pt.stack(standard)).sum(axis=1)


def _rough_lines(
    unit: Unit, y: Floats, priors: UnitPriors, normal: Bools, tau: int
) -> tuple[Floats, ...]:
    """A unit's coefficients as an origin plus a map of standard variables.

    Also where least squares at this tau puts the normal ones, and each phase's `noise_sums`.
    """
    back = np.linalg.inv(priors.lines.contrasts)
    origin, scaled = unit.with_line(back @ priors.lines.loc, y).ravel(), back * priors.lines.sd.T
    after = unit.ticks >= tau
    x = np.c_[unit.layout.x, unit.layout.x[:, -2:] * after[:, None]]
    # Standard normals stay so when they are rotated. Along these axes, the posterior's
    # correlations are gone too.
    scaled[:, normal] = scaled[:, normal] @ np.linalg.svd(x @ scaled[:, normal], False)[2].T
    along = x @ scaled[:, normal]
    estimate = np.linalg.lstsq(along, y.ravel() - x @ origin)[0]
    phases = (along[~after], along[after])
    sums = [noise_sums(own, np.r_[0, np.ones(len(own) - 1)], np.zeros(len(own))) for own in phases]
    return origin, scaled, estimate, np.array(sums)


def _noise(panel: Panel, priors: Sequence[UnitPriors]) -> tuple[Any, Any]:
    """Rho and sigma (2, J), before and after."""
    terms, rho, sigma = {term.name: term for term in panel.own_terms}, [], []
    for phase, (of_rho, of_sigma) in enumerate(_phases(panel)):
        rhos, sigmas = zip(*(own.noise[phase].resolved for own in priors), strict=True)
        rho.append(priors_vector(RAW + of_rho, rhos, terms[of_rho].bounds, correlation=True))
        sigma.append(priors_vector(RAW + of_sigma, sigmas, terms[of_sigma].bounds))
    return _both(rho), _both(sigma)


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
    moved: Any,
    variables: Variables,
    observed: xr.DataArray,
) -> None:
    """Add the outcomes: simulated at the named change point, which their density sums out.

    `moved` is `DrawnBack.log_factor`. As a potential, it would make PyMC warn.
    """

    def logp(y: Any, time: Any, moved: Any, *given: Any) -> Any:
        drawn_back.require_summed_out(time)
        return moved + pt.logsumexp(log_weights + _by_candidate(panel, y, Variables(*given)))

    def random(time: Any, _: Any, *given: Any, rng: Any, size: Any) -> Any:
        count = int(np.prod(size or ()))
        tau = np.full(count, np.interp(time, panel.numbers[0], panel.candidates))
        parts = [np.repeat(part.T[..., None], count, axis=-1) for part in given[:3]]
        drawn = (Parameters(own, r, sd, tau) for own, r, sd in zip(*parts, strict=True))
        return predictive.simulate(panel, drawn, rng).reshape(*(size or ()), -1)

    (name, dim), signature = (
        outcome_labels(observed),
        f"(),(),(p,j),(s,j),(s,j),(j),(j)->({observed.size})",
    )
    options = {"logp": logp, "random": random, "signature": signature}
    pm.CustomDist(name, time, moved, *variables, **options, observed=observed.to_numpy(), dims=dim)

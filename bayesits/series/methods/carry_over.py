"""Wald's test under carry-over, whose half-life is found by profile likelihood."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.engines import half_life
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import reml
from bayesits.model.carry_over import HALF_LIFE
from bayesits.model.mean import linear_parts
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.answer import Answer, over_draws
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Data, Group
from bayesits.series.methods import frequentist, two_stage
from bayesits.series.methods.own_fits import linearised

NODES = 40
AT_LIMIT = (
    "The half-life is estimated at the longest that was tried, {:g} steps, the length of a typical "
    "phase. The effect never nears its steady state, so its size is an extrapolation. Use 'bayes'."
)
BORDERLINE = (0.005, 0.05)  # p-values
TOO_BOLD = (
    "Wald's test takes the half-life that fits best, and so finds about twice as many effects as "
    "it should in one series. This p is borderline. Use 'bayes'."
)


def deviances(data: Data, half_lives: Floats) -> Floats:
    """The profile (H,) of all units together."""
    rows = [series.lagging.observed for series in data.units]
    each = [half_life.profile(own, own.y[:, None], half_lives, reml.REPORTING)[0] for own in rows]
    return half_life.summed(each)[:, 0]


def wald(data: Data, model: SeriesModel, seed: int) -> Answer:
    """Nonlinear least squares with AR(1) noise. Units share the half-life, and are then pooled."""
    quantiles, longest = _half_life(data)
    known = data.at_half_life(float(quantiles[LEVELS.size]))
    if isinstance(known, Group):
        found = two_stage.wald(known, model, seed)
    else:
        series = linearised(known)
        found = frequentist.wald(
            series, replace(model, mean=linear_parts(series.coefficients)), seed
        )
    row = estimates.tabulate([HALF_LIFE.name], quantiles[None], np.nan)
    drawn = over_draws(estimates.confidence_draws(row, np.eye(1), DRAWS, stream(seed, 1)), "term")
    groups = dict(found.groups)
    for name, own in {"estimates": row, "samples": drawn.assign_coords(term=row["term"])}.items():
        names = [term.name for term in model.terms if term.name in [*found.names, HALF_LIFE.name]]
        groups[name] = xr.concat([groups[name], own], "term").sel(term=names)
    if "covariance_root" in groups:
        groups["covariance_root"] = groups["covariance_root"].head(row=len(model.coefficients))
    cautions = [AT_LIMIT.format(longest)] if quantiles[LEVELS.size] > 0.99 * longest else []
    names_of_effects = [term.name for term in model.coefficients if term.role == "effect"]
    p = found.groups["estimates"]["p_value"].sel(term=names_of_effects)
    if not isinstance(known, Group) and ((BORDERLINE[0] < p) & (p <= BORDERLINE[1])).any():
        cautions.append(TOO_BOLD)
    attrs = {"warnings": [*found.attrs["warnings"], *cautions], "options": {}}
    return Answer(groups, {**found.attrs, **attrs})


def _half_life(data: Data) -> tuple[Floats, float]:
    """Its estimate and likelihood-ratio limits at `TAILS`, and the longest that was tried."""
    from scipy.optimize import minimize_scalar

    longest = half_life.typical_phase(data.timeline)
    nodes = half_life.candidates(longest, NODES)
    profile = deviances(data, nodes)
    near = nodes[np.clip(profile.argmin() + np.array([-1, 1]), 0, NODES - 1)]
    best = minimize_scalar(lambda h: deviances(data, np.array([h]))[0], bounds=near)
    estimate, least = (best.x, best.fun) if best.fun < profile[0] - 1e-6 else (0.0, profile[0])
    roots, reach, limits = np.sqrt((profile - least).clip(0)), ndtri(TAILS[LEVELS.size + 1 :]), []
    for side, beyond in [(-1, 0.0), (1, np.inf)]:
        own = np.flatnonzero(side * (nodes - estimate) > 0)[::side]
        rising = np.minimum.accumulate(np.r_[0, roots[own]][::-1])[::-1]
        limits.append(np.interp(reach, rising, np.r_[estimate, nodes[own]], right=beyond))
    return np.r_[limits[0][::-1], estimate, limits[1]], longest

"""The half-life of carry-over by profile likelihood, for continuous outcomes with AR(1) noise.

Given the half-life, the model is a regression. Its fit for each of some half-lives gives the
profile. Standard errors then come from one more regression, which also has the columns' slopes in
the share d that is kept: the last step of Gauss and Newton, as in nonlinear least squares.
"""

from collections.abc import Sequence

import numpy as np

from bayesits.common.algebra import centre_of
from bayesits.engines.reml import search_for
from bayesits.engines.support import Support
from bayesits.kernels.jit import Bools, Floats
from bayesits.kernels.series import ar1, reml
from bayesits.kernels.series.carry_over import TICK, UNIT
from bayesits.kernels.single import ar1 as single_ar1
from bayesits.kernels.single import reml as single_reml
from bayesits.model import carry_over
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.timeline import Timeline

SUPPORT = Support(families=["normal", "student_t"], units=True, carry_over=True)
SHORTEST = 0.25  # steps; a half-life below this leaves under 7% of the lag after one
NUDGE = 1e-6


def typical_phase(rows: Timeline) -> float:
    """The median steps from a switch to the next, or to the end, over all units; at least 2."""
    assert rows.switches is not None
    lengths = [
        np.diff(rows.switches[rows.switches[:, UNIT] == own.unit[0], TICK], append=own.t.max() + 1)
        for own in rows.units
    ]
    return float(np.median(np.concatenate([*lengths, [2] * (not len(rows.switches))]).clip(2)))


def candidates(longest: float, count: int) -> Floats:
    """So many half-lives: 0, and then up to the longest in equal ratios."""
    return np.r_[0, np.geomspace(SHORTEST, longest, count - 1)]


def _own_columns(rows: Timeline) -> Bools:
    """A mask of the intercept, and of the columns that vary in one unit's observed rows."""
    return np.r_[True, np.ptp(rows.x[:, 1:], axis=0) > 0]


def profile(
    rows: Timeline, y: Floats, half_lives: Sequence[float] | Floats, effort: reml.Effort
) -> tuple[Floats, Floats]:
    """Deviances (H, L) of series (n, L) in one unit's observed rows, and their first effects.

    Each is -2 times the log likelihood, less a constant, at the REML estimate of rho.
    """
    found = np.full((2, len(half_lives), y.shape[1]), np.nan)
    if order := _fitted_columns(rows):
        for node, half_life in enumerate(half_lives):
            x = carry_over.at_half_life(rows, half_life).x[:, order]
            search = search_for(x - centre_of(x), rows.ticks, effort)
            fit = reml.regress(search, np.ascontiguousarray(y))[0]
            log_det = ar1.weights(search.layout, fit.rho)[1]
            found[:, node] = _deviance(len(y), fit.sigma, log_det), fit.coefficient
    return found[0], found[1]


def own_profile(rows: Timeline, half_lives: Floats, effort: reml.Effort) -> tuple[Floats, Floats]:
    """`profile` of the rows' own outcomes, with all half-lives at once and no compiling."""
    order = _fitted_columns(rows)
    if not order or not single_ar1.suits_numpy(rows.x, np.diff(rows.ticks)):
        return profile(rows, rows.y[:, None], half_lives, effort)
    each = rows.x[None].repeat(half_lives.size, axis=0)
    lags = carry_over.lags(rows, carry_over.kept_share(half_lives), single=True)
    each[..., carry_over.effect_columns(rows)] += lags
    each = np.array([x - centre_of(x) for x in each[..., order]])
    layout = single_ar1.lay_out(each[0], rows.ticks)
    fit = single_reml.regress_each(layout, each, rows.y, effort)
    log_det = single_ar1.weights(layout, fit.rho)[1]
    return _deviance(rows.y.size, fit.sigma, log_det)[:, None], fit.coefficient[:, None]


def _fitted_columns(rows: Timeline) -> list[int]:
    """The places of a unit's own columns, with its first effect last; none if it has no fit."""
    kept = _own_columns(rows)
    shown = [place for place in carry_over.effect_columns(rows) if kept[place]]
    order = [place for place in np.flatnonzero(kept).tolist() if place not in shown[:1]] + shown[:1]
    return order if shown and len(rows.x) >= len(order) + SPARE_POINTS else []


def _deviance(n: int, sigma: Floats, log_det: Floats) -> Floats:
    """-2 times the log likelihood of n outcomes, less a constant; NaN where there is none."""
    with np.errstate(all="ignore"):
        deviance = 2 * n * np.log(sigma) - log_det
    return np.where(np.isfinite(deviance), deviance, np.nan)


def summed(deviances: Sequence[Floats]) -> Floats:
    """Units' deviances (H, L) together, without a unit's that lack a fit at any half-life."""
    return np.sum([np.where(np.isnan(own).any(axis=0), 0, own) for own in deviances], axis=0)


def slopes(rows: Timeline, half_life: float) -> Floats:
    """The slope in d (n, effects) of each effect's column, at a half-life."""
    kept = float(carry_over.kept_share(half_life))
    here, moved = carry_over.lags(rows, np.array([kept, kept + NUDGE]))
    return np.asarray((moved - here) / NUDGE)

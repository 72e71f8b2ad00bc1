"""The arrays that `scores` needs: each noise term's working scale, and its maps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import log_expit, ndtr

from bayesits.changepoint.data.units import Unit
from bayesits.changepoint.model.priors import Noise, UnitPriors
from bayesits.common.noise import KNOTS
from bayesits.kernels.changepoint import scores, segments
from bayesits.kernels.jit import Floats
from bayesits.sampling.priors import Prior

SOFT = 0.04  # the share of a bounded range, at each end, over which the scale turns logarithmic
TAIL = 14  # how many such shares the knots reach beyond the ends
REACH = 40.0  # of log sigma, each side of its prior's median
NODES = np.linspace(-1, 1, 41)  # of a slice through the posterior
FITTED_AT = 1.5  # maps match a slice's quantiles at scores of 0, and of this each way


@lru_cache(maxsize=16)
def _table(prior: Prior, is_rho: bool) -> Floats:
    """rho or log sigma, and the log prior of the working value, at KNOTS.

    The working value is arcsin(rho), in which the information is even, or log sigma; stretched
    near the ends of the prior's support so that it never reaches them.
    """
    frozen = prior.frozen
    if is_rho:
        low, high = np.arcsin(np.clip(frozen.support(), -1, 1))
    else:
        middle = np.log(frozen.isf(frozen.sf(0) / 2))
        ends = np.clip(frozen.support(), np.exp(middle - REACH), np.exp(middle + REACH))
        low, high = np.log(ends)
    soft = SOFT * min(high - low, np.pi)
    v = (low + high) / 2 + ((high - low) / 2 + TAIL * soft) * KNOTS
    above, below = (v - low) / soft, (v - high) / soft
    inside = low + soft * (np.logaddexp(0, above) - np.logaddexp(0, below))
    value, slope = (np.sin(inside), np.cos(inside)) if is_rho else (np.exp(inside),) * 2
    with np.errstate(over="ignore", divide="ignore"):
        density = frozen.logpdf(value) + np.log(slope) + log_expit(above) + log_expit(-below)
    return np.array([value if is_rho else inside, np.nan_to_num(density).clip(-1e200, 1e3)])


def size_of(priors: UnitPriors) -> float:
    """What a unit's outcomes are divided by: so that one table of sigma's prior serves all."""
    return float(np.exp(priors.noise[0].shift[0]))


def _rescaled(noise: Noise, priors: UnitPriors) -> Prior:
    factor = float(np.exp(noise.shift[0] - priors.noise[0].shift[0]))
    return replace(noise.sigma, loc=noise.sigma.loc * factor, scale=noise.sigma.scale * factor)


def arrays(units: Sequence[Unit], priors: Sequence[UnitPriors]) -> dict[str, Any]:
    """For one panel: `position` at scores of 0, and the fixed arguments of `summed_out`."""
    kinds = max(unit.layout.gaps.size for unit in units)
    keys = [
        [(each.rho, True) for each in own.noise]
        + [(_rescaled(each, own), False) for each in own.noise]
        for own in priors
    ]
    distinct = list(dict.fromkeys(key for own in keys for key in own))
    tables, found = np.array([_table(*key) for key in distinct]), []
    for unit, own, own_keys in zip(units, priors, keys, strict=True):
        gaps = np.r_[unit.layout.gaps, np.ones(kinds - unit.layout.gaps.size, np.int64)]
        unit_size = size_of(own)
        sums = segments.split(
            unit.layout._replace(gaps=gaps), own.residual / unit_size, unit.cuts, 0
        )
        contrasts = own.lines.rows[0] / np.r_[np.ones(len(own.lines.loc)), unit_size]
        position = np.r_[np.zeros(len(own_keys)), np.log(own.lines.sd[:, 0] / unit_size)]
        which = np.array([distinct.index(key) for key in own_keys])
        maps = _maps(position, (tables, which, contrasts, sums), unit.cuts.size)
        each = {"position": position, "maps": maps, "which": which, "contrasts": contrasts}
        found.append(each | sums._asdict())
    return {"tables": tables} | {name: np.array([own[name] for own in found]) for name in found[0]}


def _maps(position: Floats, fixed: Any, cuts: int) -> Floats:
    """Fit each term's map to slices through the posterior at each cut, the others held centred."""
    count = fixed[1].size
    maps, reach = np.zeros((count, 3, cuts)), np.ones((count, cuts))
    maps[:, 1] = 1
    levels = ndtr(FITTED_AT * np.arange(-1, 2))[:, None, None]
    sigmas, rhos = range(count // 2, count), range(count // 2)
    for term in [*sigmas] * 3 + [*rhos, *sigmas] * 4:
        centre, trial, slices = maps[term, 0].copy(), maps.copy(), []
        for node in NODES:
            trial[term, 0] = centre + node * reach[term]
            slices.append(scores.of_unit(position, trial, *fixed, 0, cuts)[0])  # type: ignore[call-arg]
        mass = np.exp(slices - np.max(slices, axis=0)) + 1e-300
        mass /= mass.sum(axis=0)
        cells = ((levels - (mass.cumsum(axis=0) - mass)) / mass).clip(0, 1).sum(axis=1)
        low, middle, high = (
            centre + (NODES[0] + (cells - 0.5) * (NODES[1] - NODES[0])) * reach[term]
        )
        scale = (high - low) / (2 * FITTED_AT)
        skew = ((high + low) / 2 - middle) / (np.hypot(1, FITTED_AT) - 1)
        maps[term] = middle, scale, skew.clip(-0.8 * scale, 0.8 * scale)
        reach[term] = np.max([6 * scale, 2 * np.abs(middle - centre), reach[term] / 4], axis=0)
    return maps

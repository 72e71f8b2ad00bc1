"""Random-effects meta-analysis: REML for the spread, and Hartung and Knapp's interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bayesits.kernels.jit import Floats

GRID = np.r_[0, np.geomspace(1e-5, 1, 24)]  # shares of the largest variance worth trying


class Pooled(NamedTuple):
    """An entry for each analysis; NaN where it has under two units."""

    estimate: Floats
    se: Floats
    df: Floats
    sd: Floats


def _weighted(
    y: Floats, variance: Floats, between: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The weights, their sum, the mean and Cochran's Q."""
    weight = 1 / (variance + between[..., None])
    total = weight.sum(axis=-1)
    mean = (weight * y).sum(axis=-1) / total
    return weight, total, mean, (weight * (y - mean[..., None]) ** 2).sum(axis=-1)


def pool(estimates: Floats, se: Floats) -> Pooled:
    """As metafor's rma(test = "knha"), along the last axis of (S, J). A NaN leaves a unit out."""
    known = np.isfinite(estimates) & (se > 0)
    y, variance = np.where(known, estimates, 0), np.where(known, se**2, np.inf)
    df = np.where(known.sum(axis=1) > 1, known.sum(axis=1) - 1, np.nan)
    with np.errstate(all="ignore"):
        apart = y - _weighted(y, variance, 0 * df)[2][:, None]
        nodes = GRID[:, None] * 4 * np.where(known, apart**2, 0).max(axis=1)
        found = (_weighted(y, variance, node) for node in nodes)
        profile = [
            np.log(np.where(known, w, 1)).sum(axis=1) - np.log(t) - q for w, t, _, q in found
        ]
        best, each = np.argmax(np.nan_to_num(profile), axis=0), np.arange(len(y))
        low, high = (nodes[(best + side).clip(0, GRID.size - 1), each] for side in (-1, 1))
        for _ in range(36):
            middle = (low + high) / 2
            weight, total, mean, _q = _weighted(y, variance, middle)
            slope = np.sum(weight**2 * ((y - mean[:, None]) ** 2 + 1 / total[:, None]), axis=1)
            low, high = np.where(slope > total, [middle, high], [low, middle])
        _w, total, mean, q = _weighted(y, variance, low + 0 * df)
        return Pooled(mean, np.sqrt(q / df / total), df, np.sqrt(low) + 0 * df)


def spread_limits(estimates: Floats, se: Floats, tails: Floats) -> Floats:
    """Confidence limits of the SD between units (J,), from the profile of Cochran's Q."""
    wanted = chdtri(estimates.size - 1, tails)
    low, high = np.zeros(tails.size), np.sqrt(estimates.size * estimates.var() / wanted)
    for _ in range(45):
        middle = (low + high) / 2
        above = _weighted(estimates, se**2, middle**2)[3] > wanted
        low, high = np.where(above, [middle, high], [low, middle])
    return low

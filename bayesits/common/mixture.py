"""Quantiles of a mixture of thousands of normals, at hundreds of levels, in about a millisecond.

Components with much the same mean and SD are gathered into a cluster. In a cluster's standard
units, a component with mean a and variance 1 + b has the distribution function

    Phi(z) - phi(z) sum over k > 0 of c_k He_(k-1)(z),   where   sum c_k t**k = exp(a t + b t**2/2)

and He are Hermite's polynomials. The c_k of a cluster add up, so it costs as much as one component,
as in the fast Gauss transform. Quantiles are interpolated between knots of the distribution
function, with closer knots wherever that is in doubt. Their
error is at most about 1e-7 of the SD, or of their distance from the mean if that is more.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from scipy.special import ndtr, ndtri

from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.estimates import TAILS

MEAN_WIDTH, LOG_SD_WIDTH = 0.5, 0.1  # of a cluster; the first is in its SDs
TERMS = 16  # of the series
KNOTS, NEIGHBOURS = 128, 10  # in all, and those that an interpolation uses
DOUBT = 1e-8  # an interpolation stands if its likely error is less, in asinh of typical SDs
BLOCK = 2**16  # pairs of a cluster and a point held at once

# From the k! c_k, to the powers of z in the series.
_POWERS = np.array([np.r_[herme2poly(own), np.zeros(TERMS)][:TERMS] for own in np.eye(TERMS)]).T / [
    factorial(k + 1) * np.sqrt(2 * np.pi) for k in range(TERMS)
]


class Clusters(NamedTuple):
    """A mixture as C clusters."""

    weight: Floats  # (C,)
    mean: Floats  # (C,)
    sd: Floats  # (C,)
    series: Floats  # (TERMS, C) the weighted series over root 2 pi, in rising powers of z

    @classmethod
    def of(cls, weight: Floats, mean: Floats, sd: Floats) -> "Clusters":
        """Gather components (N,). Their means should be centred."""
        band = np.rint(np.log(sd) / LOG_SD_WIDTH)
        unit = np.exp(band * LOG_SD_WIDTH)
        place = np.rint(mean / unit / MEAN_WIDTH)
        # Short keys sort in linear time. If two clusters share one, they are merely split up.
        keys = (band * 251 + place).clip(-(2**62), 2**62).astype(np.int64).astype(np.uint16)
        order = keys.argsort(kind="stable")
        weight, mean, sd, unit, place = (own[order] for own in (weight, mean, sd, unit, place))
        new = np.ones(weight.size, bool)
        new[1:] = (unit[1:] != unit[:-1]) | (place[1:] != place[:-1])
        starts = np.flatnonzero(new)
        a, b = (mean - place * MEAN_WIDTH * unit) / unit, (sd / unit) ** 2 - 1
        sums, before, now = np.empty((TERMS, starts.size)), weight.copy(), weight * a
        for k in range(TERMS):
            np.add.reduceat(now, starts, out=sums[k])
            before *= b
            before *= k + 1
            before += a * now
            before, now = now, before
        centres = place[starts] * MEAN_WIDTH * unit[starts]
        return cls(np.add.reduceat(weight, starts), centres, unit[starts], _POWERS @ sums)

    def distribution(self, x: Floats) -> Floats:
        """The distribution function at points (X,)."""
        if x.size > 1 and x.size * self.weight.size > BLOCK:
            return np.concatenate([self.distribution(half) for half in np.array_split(x, 2)])
        z = ((x - self.mean[:, None]) / self.sd[:, None]).clip(-12, 12)
        total = np.zeros(z.shape)
        for own in self.series[::-1, :, None]:
            total *= z
            total += own
        return np.asarray(self.weight @ ndtr(z) - np.einsum("cx,cx->x", total, np.exp(-z * z / 2)))

    def quantiles(self, levels: Floats) -> Floats:
        """The quantiles at levels strictly between 0 and 1."""
        typical = np.exp(self.weight @ np.log(self.sd))  # knots are even in asinh(x/typical)
        first, last = np.arcsinh(self._ends(levels) / typical)
        knots = np.linspace(first, last, KNOTS)[None]
        out, unsure, own = np.empty(levels.size), np.arange(levels.size), np.zeros(levels.size, int)
        while True:  # each unsure level has its `own` row of knots, which closes in on it
            below = self.distribution(typical * np.sinh(knots.ravel())).reshape(knots.shape)
            out[unsure], sure, above = _inverted(knots, below, own, levels[unsure])
            if sure.all():
                return np.asarray(typical * np.sinh(out))
            unsure, places = unsure[~sure], (own * knots.shape[1] + above)[~sure]
            places, own = np.unique(places, return_inverse=True)
            knots = np.linspace(knots.flat[places - 1], knots.flat[places], NEIGHBOURS, axis=1)

    def _ends(self, levels: Floats) -> Floats:
        """Two points that have all the quantiles between them.

        Beyond each, the C clusters together have at most half of the least tail.
        """
        least = min(levels.min(), 1 - levels.max()) / (2 * self.weight.size)
        counts = self.weight > least
        scores = -ndtri(least / self.weight[counts]).clip(max=0)
        reach = self.sd[counts] * (MEAN_WIDTH / 2 + np.exp(LOG_SD_WIDTH / 2) * scores)
        return np.array([(self.mean[counts] - reach).min(), (self.mean[counts] + reach).max()])


@np.errstate(all="ignore")
def _inverted(
    knots: Floats, below: Floats, own: Ints, levels: Floats
) -> tuple[Floats, Bools, Ints]:
    """Where a distribution function reaches levels (X,), from its values `below` at knots (R, m).

    Each level has its `own` row. It also gives which places are sure, and the knot above each.
    """
    m = knots.shape[1]
    if len(knots) == 1:
        above = np.searchsorted(np.maximum.accumulate(below[0]), levels)
    else:
        above = (below[own] < levels[:, None]).sum(axis=1)
    above = above.clip(1, m - 1)
    first = (above - NEIGHBOURS // 2).clip(0, m - NEIGHBOURS)
    near = own * m + first + np.arange(NEIGHBOURS)[:, None]
    found, doubt = _interpolated(ndtri(below).take(near) - ndtri(levels), knots.take(near))
    low, high = knots[own, above - 1], knots[own, above]
    sure = (doubt < DOUBT) & (low <= found) & (found <= high)
    return np.where(sure, found, (low + high) / 2), sure | ~(high - low > DOUBT / 100), above


def _interpolated(at: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Polynomials through points (m, X) at 0, by Neville's rule; and their likely errors."""
    stages = [values]
    for order in range(1, len(at)):
        last = stages[-1]
        stages.append(
            (at[order:] * last[:-1] - at[:-order] * last[1:]) / (at[order:] - at[:-order])
        )
    # The last correction alone may vanish by chance, so the one before counts too.
    last, before = (abs(stages[-1] - own).max(axis=0) for own in stages[-2:-4:-1])
    return stages[-1][0], np.maximum(last, before / 10)


def summary(
    weight: Floats, mean: Floats, sd: Floats, tails: Floats = TAILS
) -> tuple[Floats, float, float]:
    """Quantiles, SD and probability above 0 of a normal mixture, whose weights sum to 1."""
    centre = float(weight @ mean)
    spread = float(np.sqrt(weight @ (sd**2 + (mean - centre) ** 2)))
    if not (np.isfinite(spread) and sd.min() > 0):
        return np.full(tails.size, np.nan), spread, np.nan
    quantiles = centre + Clusters.of(weight, mean - centre, sd).quantiles(tails)
    return quantiles, spread, min(float(weight @ ndtr(mean / sd)), 1.0)

"""Mixtures of skewed normals. Each part is a shifted log-normal with a given skewness."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayesits.kernels.jit import Floats

MOST_SKEW, MOST_STEPS = 1.5, 60


class Mixtures(NamedTuple):
    """L mixtures of M parts, which share their skewness."""

    weight: Floats  # (L, M)
    mean: Floats
    sd: Floats
    skew: Floats  # (L,)

    def moments(self) -> tuple[Floats, Floats]:
        """Each mixture's mean and SD."""
        mean = np.sum(self.weight * self.mean, axis=1)
        squares = self.sd**2 + (self.mean - mean[:, None]) ** 2
        return mean, np.sqrt(np.sum(self.weight * squares, axis=1))

    def distribution(self, at: Floats) -> tuple[Floats, Floats]:
        """The distribution function and the density (L, c), at points (L, c)."""
        skew = self.skew.clip(-MOST_SKEW, MOST_SKEW)[:, None, None]
        spread = 2 * np.sinh(np.arcsinh(np.where(abs(skew) < 1e-6, 1e-6, skew) / 2) / 3)
        log_sd = np.sign(spread) * np.sqrt(np.log1p(spread**2))
        slope = spread / self.sd[:, None]
        grown = np.maximum(1 + slope * (at[..., None] - self.mean[:, None]), 1e-12)
        score = np.log(grown) / log_sd + log_sd / 2
        density = np.exp(-(score**2) / 2) * slope / (grown * log_sd * np.sqrt(2 * np.pi))
        weight = self.weight[..., None]
        return (ndtr(score) @ weight)[..., 0], (density @ weight)[..., 0]

    def quantiles(self, levels: Floats, tolerance: float = 1e-4) -> Floats:
        """(L, levels), by Newton's method on the normal scores, within a bracket."""
        (mean, sd), wanted = self.moments(), ndtri(levels)
        found = mean[:, None] + sd[:, None] * wanted
        low, high, rows = found - np.inf, found + np.inf, np.flatnonzero(np.isfinite(sd))
        for attempt in range(MOST_STEPS if levels.size else 0):
            at, reach = found[rows], sd[rows, None] * 1.5**attempt
            below, density = Mixtures(*(part[rows] for part in self)).distribution(at)
            score = ndtri(below.clip(1e-15, 1 - 1e-15))
            low[rows] = np.where(score < wanted, at, low[rows])
            high[rows] = np.where(score < wanted, high[rows], at)
            rate = np.maximum(density, 1e-200) * np.sqrt(2 * np.pi) * np.exp(score**2 / 2)
            at = at + ((wanted - score) / rate).clip(-reach, reach)
            inside = (low[rows] <= at) & (at <= high[rows])
            found[rows] = np.where(inside, at, (low[rows] + high[rows]) / 2)
            if not (rows := rows[(abs(wanted - score) ** 2 > tolerance).any(axis=1)]).size:
                break
        return found

"""Outcomes with given means and one correlation within units, through a Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from bayesits.common.pilot import Units
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.regression import counts

EDGES = np.linspace(-6, 6, 1201)  # cells of the latent normal, within which an outcome is constant
ORDERS = 200


def exchangeable(place: Ints, correlation: float, rng: np.random.Generator) -> Floats:
    """Standard normal noise with one correlation, of either sign, among the rows of a place."""
    noise, sizes = rng.standard_normal(place.size), np.bincount(place)
    own = np.sqrt(1 - correlation)
    shared = (np.sqrt(1 + (sizes - 1) * correlation) - own) * np.bincount(place, noise) / sizes
    return np.asarray(own * noise + shared[place])


def possible(correlation: float, units: Units) -> float:
    """The nearest correlation that every unit can have."""
    return float(np.clip(correlation, -0.999 / max(units.sizes.max() - 1, 1), 0.999))


@dataclass(frozen=True, eq=False)
class Margins:
    """Each row's distribution. Counts with a dispersion above 1 are negative binomial."""

    family: str
    table: Floats
    odds: float = 0.0

    @classmethod
    def of(cls, family: str, eta: Floats, dispersion: float) -> "Margins":
        """From the rows' linear predictors."""
        if family == "binomial":
            return cls(family, -ndtri(expit(eta)))
        from scipy import stats

        mean, odds = np.exp(eta), 1 - 1 / dispersion if dispersion > 1.001 else 0.0
        law = stats.nbinom(mean * (1 - odds) / odds, 1 - odds) if odds else stats.poisson(mean)
        near = np.floor(mean)
        return cls(family, np.c_[mean * (1 - odds), near, law.pmf(near), law.cdf(near)], odds)

    def at(self, latent: Floats, rows: Ints) -> Floats:
        """The outcomes of some rows, from standard normal values."""
        if self.family == "binomial":
            return (latent > self.table[rows]).astype(float)
        return counts.quantiles(ndtr(latent), rows, np.ascontiguousarray(self.table), self.odds)


def latent_correlation(
    family: str, eta: Floats, dispersion: float, wanted: float, units: Units, weights: Floats
) -> float:
    """The latent correlation at which pairs of outcomes in a unit have the wanted one, on average.

    By Mehler's formula two outcomes correlate by sum_k r^k a_k b_k, where a and b are their
    standardised coefficients in Hermite's polynomials.
    """
    from scipy.optimize import brentq

    pairs = weights @ (units.sizes * (units.sizes - 1))
    if not pairs:
        return 0.0
    levels, level = np.unique(
        np.round(eta.clip(-12, 12 if family == "binomial" else 5) * 20) / 20, return_inverse=True
    )
    middles, mass = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(ndtr(EDGES))
    each = np.repeat(np.arange(levels.size), middles.size)
    y = Margins.of(family, levels, dispersion).at(np.tile(middles, levels.size), each)
    y = y.reshape(levels.size, -1)
    sd = np.sqrt((y - (y @ mass)[:, None]) ** 2 @ mass)
    jumps = np.diff(y) / np.where(sd > 0, sd, np.inf)[:, None]
    z, series = EDGES[1:-1], np.zeros(ORDERS + 1)
    before, wave = np.zeros_like(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    for k in range(1, ORDERS + 1):  # wave is the density times He_(k-1) / sqrt((k-1)!)
        a = (jumps @ wave / np.sqrt(k))[level]
        total, squares = (np.add.reduceat(v, units.bounds[:-1]) for v in (a, a * a))
        series[k] = weights @ (total**2 - squares) / pairs
        before, wave = wave, (z * wave - np.sqrt(k - 1) * before) / np.sqrt(k)
    series[0] = -wanted
    excess, low, high = np.polynomial.Polynomial(series), possible(-1, units), possible(1, units)
    if excess(low) >= 0 or excess(high) <= 0:
        return low if excess(low) >= 0 else high
    return float(brentq(excess, low, high))

"""A generalised linear model of one series, with Pearson-scaled or Newey-West errors.

The links are canonical, so a row's weight is its variance and its score is x (y - mean).
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series import ar1

IDENTITY, LOG, LOGIT = range(3)
PEARSON = -1  # in place of a number of lags
MOST_STEPS, LONGEST_STEP = 30, 3.0


class Glm(NamedTuple):
    """A fit. Where the likelihood has no peak, as in a phase of zeros, it is Firth's."""

    coefficients: Floats
    inverse: Floats  # of the information
    mean: Floats
    weight: Floats
    penalised: bool


@kernel
def moments(link: int, eta: float, size: float) -> tuple[float, float]:
    """The mean and the variance of one outcome."""
    if link == IDENTITY:
        return eta, 1.0
    if link == LOG:
        mean = size * np.exp(min(eta, 200.0))
        return mean, mean
    small = np.exp(-abs(eta))
    return size * (1 if eta > 0 else small) / (1 + small), size * small / (1 + small) ** 2


@kernel
def start(link: int, y: float, size: float) -> float:
    """An outcome on the link scale, moved off the ends."""
    if link == IDENTITY:
        return y
    return np.log((y + 0.5) / (size if link == LOG else size - y + 0.5))


@kernel
def _solve(link: int, x: Floats, y: Floats, size: Floats, offset: Floats, firth: bool) -> Glm:
    n, p = x.shape
    beta, eta, mean, weight = np.zeros(p), np.empty(n), np.empty(n), np.empty(n)
    inverse, unit, moved = np.eye(p), np.eye(p), 1.0
    for t in range(n):
        eta[t] = start(link, y[t], size[t])
    for iteration in range(MOST_STEPS * (1 + 9 * firth)):
        information, score = np.zeros((p, p)), np.zeros((p, 1))
        for t in range(n):
            mean[t], weight[t] = moments(link, eta[t], size[t])
            for a in range(p):
                for b in range(p):
                    information[a, b] += weight[t] * x[t, a] * x[t, b]
        inverse = ar1.solve(information, unit)
        if not moved > 1e-9:
            break
        for t in range(n):
            pull = y[t] - mean[t] + (weight[t] * (eta[t] - offset[t]) if iteration == 0 else 0.0)
            for a in range(p if firth else 0):
                for b in range(p):
                    leverage = weight[t] * x[t, a] * inverse[a, b] * x[t, b]
                    pull += leverage * (0.5 - (mean[t] / size[t] if link == LOGIT else 0.0))
            for a in range(p):
                score[a, 0] += pull * x[t, a]
        step = ar1.multiply(inverse, score)
        change = ar1.multiply(x, step)
        moved = np.abs(change).max()
        share = 1.0 if iteration == 0 else min(0.7 if firth else 1.0, LONGEST_STEP / moved)
        for a in range(p):
            beta[a] += share * step[a, 0]
        for t in range(n):
            eta[t] = (eta[t] if iteration else offset[t]) + share * change[t, 0]
        if iteration == 0 or link == IDENTITY:
            moved = 0.0 if link == IDENTITY else 1.0
    if not moved <= 1e-6:
        beta *= np.nan
    return Glm(beta, inverse, mean, weight, firth)


@kernel
def fit(link: int, x: Floats, y: Floats, size: Floats, offset: Floats) -> Glm:
    """Maximum likelihood for regressors (n, p); NaN if they lack rank."""
    found = _solve(link, x, y, size, offset, offset.size < 0)
    if np.isnan(found.coefficients[0]) and link != IDENTITY:
        return _solve(link, x, y, size, offset, offset.size >= 0)
    return found


@kernel
def dispersion(found: Glm, y: Floats) -> float:
    """Pearson's statistic over its degrees of freedom. Zeros cannot show it to be under 1."""
    pearson = np.sum((y - found.mean) ** 2 / found.weight) / (y.size - found.coefficients.size)
    return max(pearson, 1.0) if found.penalised else pearson


@kernel
def covariance(found: Glm, x: Floats, ticks: Ints, y: Floats, lags: int) -> Floats:
    """Newey and West's, with Bartlett's weights by the steps between rows, and n/(n - p)."""
    n, p = x.shape
    if lags == PEARSON or found.penalised:
        return found.inverse * dispersion(found, y)
    pulls, total = ar1.multiply(x, found.inverse), np.zeros((p, p))
    for t in range(n):
        s = t
        while s >= 0 and ticks[t] - ticks[s] <= lags:
            share = 0.5 if s == t else 1 - (ticks[t] - ticks[s]) / (lags + 1)
            product = share * (y[t] - found.mean[t]) * (y[s] - found.mean[s]) * n / (n - p)
            for a in range(p):
                for b in range(p):
                    total[a, b] += product * (pulls[t, a] * pulls[s, b] + pulls[s, a] * pulls[t, b])
            s -= 1
    return total


@kernel
def last_of_many(link: int, x: Floats, ticks: Ints, y: Floats, size: Floats, lags: int) -> Floats:
    """The last coefficient and its SE (2, L), for series (L, n)."""
    out, offset = np.empty((2, y.shape[0])), np.zeros(x.shape[0])
    for lane in range(y.shape[0]):
        found = fit(link, x, y[lane], size, offset)
        out[0, lane] = found.coefficients[-1]
        out[1, lane] = np.sqrt(covariance(found, x, ticks, y[lane], lags)[-1, -1])
    return out


@kernel
def spread_of_sum(weights: Floats, ticks: Ints, rho: Floats) -> Floats:
    """The SD of a weighted sum of AR(1) noise with unit innovations, at each rho."""
    carried, total = np.zeros(rho.size), np.zeros(rho.size)
    for t in range(weights.size):
        gap = ticks[t] - ticks[t - 1] if t else 1
        for lane in range(rho.size if gap > 1 else 0):
            carried[lane] *= rho[lane] ** float(gap - 1)
        for lane in range(rho.size):
            carried[lane] = rho[lane] * carried[lane] + weights[t]
            total[lane] += weights[t] * (2 * carried[lane] - weights[t])
    return np.sqrt(total / (1 - rho**2))


@kernel
def noise_profile(columns: Floats, ticks: Ints, rho: Floats, share: Floats) -> Floats:
    """For noise of which `share` is AR(1) and the rest white, at nodes (K,), by Kalman's filter.

    The last of the columns (n, p + 1) is regressed on the others. Row 0 has the log determinants of
    the restricted likelihood, and row 1 the residual sum of squares.
    """
    (n, m), nodes = columns.shape, rho.size
    gram, state, out = np.zeros((m, m, nodes)), np.zeros((m, nodes)), np.zeros((2, nodes))
    variance, total, new = share.copy(), np.empty(nodes), np.empty((m, nodes))
    for t in range(n):
        gap = ticks[t] - ticks[t - 1] if t else 1
        r = rho if gap == 1 else rho ** float(gap)
        for k in range(nodes):
            variance[k] = share[k] + r[k] ** 2 * (variance[k] - share[k])
            total[k] = variance[k] + 1 - share[k]
            out[0, k] += np.log(total[k])
        for a in range(m):
            for k in range(nodes):
                new[a, k] = columns[t, a] - r[k] * state[a, k]
                state[a, k] = r[k] * state[a, k] + variance[k] / total[k] * new[a, k]
            for b in range(a + 1):
                for k in range(nodes):
                    gram[b, a, k] += new[a, k] * new[b, k] / total[k]
        for k in range(nodes):
            variance[k] *= (1 - share[k]) / total[k]
    ar1.eliminate(gram)
    for k in range(nodes):
        out[1, k] = gram[m - 1, m - 1, k]
        for a in range(m - 1):
            out[0, k] += np.log(gram[a, a, k])
    return out

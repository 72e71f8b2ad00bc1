"""The general change point model by dense matrices over the whole panel, from its definition."""

import dense_change
import dense_drift
import numpy as np
from scipy import linalg, stats
from scipy.special import logsumexp

CANDIDATES = np.arange(18, 25)


def fixed(value):
    """A prior that leaves a term no room."""
    return stats.uniform(value - 1e-6, 2e-6)


def noise(data, own, together=0.0):
    """The covariance of all outcomes. `own` has each unit's rho, sigma and two drifts."""
    each = zip(dense_change.each_unit(data), own, strict=True)
    root = linalg.block_diag(
        *(np.linalg.cholesky(dense_drift.covariance(t, *terms)) for (_, t, _), terms in each)
    )
    t = data.t.to_numpy()
    return root @ (together * (t[:, None] == t) + (1 - together) * np.eye(t.size)) @ root.T


def columns(data, times):
    """Each unit's intercept, trend, level_change and slope_change, with its own time."""
    each = zip(dense_change.each_unit(data), np.resize(times, data.unit.nunique()), strict=True)
    return linalg.block_diag(*(dense_change.columns(t, q) for (_, t, _), q in each))


def regression(data, times, covariance, priors):
    """Under normal priors around 0, with the covariances (..., k, k): the log density of the
    outcomes, and the coefficients' posterior means and variances."""
    x, y = columns(data, times), data.y.to_numpy()
    weighted = np.linalg.solve(covariance, x).T
    information, score = weighted @ x, weighted @ y
    system = np.eye(score.size) + priors @ information
    posterior = np.linalg.solve(system, priors)
    mean = posterior @ score
    plain = stats.multivariate_normal(cov=covariance).logpdf(y)
    density = plain + (mean @ score - np.linalg.slogdet(system)[1]) / 2
    return density, mean, np.diagonal(posterior, axis1=-2, axis2=-1)


class Mixture:
    """The posterior over the candidates and over S equally likely priors (S, k, k)."""

    def __init__(self, data, covariance, priors, times=CANDIDATES):
        each = (regression(data, own, covariance, priors) for own in times)
        logs, self.means, self.variances = map(np.array, zip(*each, strict=True))
        self.log_mass = logsumexp(logs) - np.log(logs.size)
        self.weight = np.exp(logs - logsumexp(logs))
        self.probability = self.weight.sum(axis=1)

    def below(self, place, value):
        """The probability that a coefficient lies below a value."""
        own = stats.norm(self.means[..., place], self.variances[..., place] ** 0.5)
        return np.sum(self.weight * own.cdf(value))

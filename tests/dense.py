"""The model by dense matrices and brute force: slow, and independent of the package's kernels."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import optimize, stats


def value(fit, term, variable="estimate", prob=0.95):
    return fit.summary(prob)[variable].sel(term=term).item()


def covariance(t, rho):
    return rho ** np.abs(t[:, None] - t) / (1 - rho**2)


def noise(t, rho, rng):
    return np.linalg.cholesky(covariance(t, rho)) @ rng.normal(size=len(t))


def gls(x, t, y, rho):
    """Coefficients, their covariance, sigma, and -2 times the restricted profile log likelihood."""
    n, p = x.shape
    root = np.linalg.cholesky(covariance(t, rho))
    white_x, white_y = np.linalg.solve(root, x), np.linalg.solve(root, y)
    beta = np.linalg.lstsq(white_x, white_y)[0]
    rss, information = np.sum((white_y - white_x @ beta) ** 2), white_x.T @ white_x
    dets = np.linalg.slogdet(information)[1] + 2 * np.log(np.diag(root)).sum()
    variance = rss / (n - p)
    return beta, variance * np.linalg.inv(information), variance**0.5, (n - p) * np.log(rss) + dets


def reml(x, t, y, nodes=81):
    def objective(rho):
        return gls(x, t, y, rho)[3]

    grid = (1 - 1e-6) * np.sin(np.linspace(-np.pi / 2, np.pi / 2, nodes))
    best = np.argmin([objective(rho) for rho in grid])
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, nodes - 1)]
    return optimize.minimize_scalar(objective, bounds=bounds, options={"xatol": 1e-11}).x


class Posterior:
    """A fine fixed grid over rho and sigma, with the coefficients integrated out in data space."""

    def __init__(self, x, t, y, loc, scale, rho_prior, sigma_prior, sigmas):
        low, high = np.clip(rho_prior.support(), -1, 1)
        edges = (low + high) / 2 + (high - low) / 2 * np.sin(
            np.pi / 2 * np.sin(np.linspace(-1.55, 1.55, 601))
        )
        self.rho, rho_mass = (edges[1:] + edges[:-1]) / 2, np.diff(rho_prior.cdf(edges))
        edges = np.geomspace(*sigmas, 401)
        self.sigma = np.sqrt(edges[1:] * edges[:-1])
        sigma_mass = -np.diff(sigma_prior.sf(edges)) / sigma_prior.sf(0)
        rho_mass /= rho_prior.cdf(1) - rho_prior.cdf(-1)
        log_likelihood, means, variances = [], [], []
        for rho in self.rho:
            root = np.linalg.cholesky(covariance(t, rho))
            u, d, vt = np.linalg.svd(np.linalg.solve(root, x * scale))
            z, p = u.T @ np.linalg.solve(root, y - x @ loc), len(d)
            total = self.sigma[:, None] ** 2 + np.r_[d**2, np.zeros(len(y) - p)]
            density = stats.norm.logpdf(z, scale=total**0.5).sum(axis=1)
            log_likelihood.append(density - np.log(np.diag(root)).sum())
            means.append(loc + scale * ((d * z[:p] / total[:, :p]) @ vt))
            variances.append(scale**2 * ((self.sigma[:, None] ** 2 / total[:, :p]) @ vt**2))
        peak = np.max(log_likelihood)
        weight = np.exp(np.array(log_likelihood) - peak) * np.outer(rho_mass, sigma_mass)
        self.log_evidence, self.weight = peak + np.log(weight.sum()), weight / weight.sum()
        self.mean, self.sd = np.array(means), np.sqrt(variances)

    def cdf(self, column, at):
        parts = stats.norm.cdf(at, self.mean[..., column], self.sd[..., column])
        return np.sum(self.weight * parts)

    def noise_cdf(self, name, at):
        mass = self.weight.sum(axis=1 if name == "rho" else 0)
        return np.interp(at, getattr(self, name), mass.cumsum() - mass / 2)


@st.composite
def regressions(draw, longest=40):
    """Regressors, times with or without gaps, and an outcome with AR(1) noise."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, p = draw(st.integers(10, longest)), draw(st.integers(2, 4))
    t = np.cumsum(rng.choice(draw(st.sampled_from([[1], [1, 1, 1, 2, 3], [1, 2, 7, 30]])), n))
    x = np.c_[np.ones(n), rng.normal(size=(n, p - 2)), np.arange(n) >= n // 2]
    return x, t, x @ rng.normal(size=p) + noise(t, draw(st.floats(-0.9, 0.95)), rng)


def frame(times, seed=0):
    """A simulated AB series at these times."""
    n = len(times)
    y = np.random.default_rng(seed).normal(size=n)
    return pd.DataFrame({"t": times, "y": y, "phase": np.where(np.arange(n) < n // 2, "A", "B")})

"""The change point model by dense matrices, straight from its definition, and panels to try."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesits as bi

MODEL = {"outcome": "y", "time": "t", "unit": "unit"}


def panel(units=3, length=40, change=1.5, rho=0.3, seed=1, missing=0.0):
    """Long data that change at 21, with unequal lengths and gaps if `missing`."""
    rng, t, parts = np.random.default_rng(seed), np.arange(1, length + 1), []
    for unit in range(units):
        noise = np.linalg.cholesky(rho ** np.abs(t[:, None] - t)) @ rng.normal(size=length)
        y = 10 + 0.1 * t + (t >= 21) * (change + 0.02 * change * (t - 21)) + noise
        kept = (rng.random(length) >= missing) & (t > unit * bool(missing)) | (t == 1) & (unit == 0)
        parts.append(pd.DataFrame({"unit": "abcdefghij"[unit], "t": t, "y": y})[kept])
    return pd.concat(parts, ignore_index=True)


def study(data=None, **options):
    data = panel() if data is None else data
    return bi.ChangePoint(data, **MODEL | {"candidates": (18, 24)} | options)


def each_unit(data):
    return [(name, rows.t.to_numpy(), rows.y.to_numpy()) for name, rows in data.groupby("unit")]


def columns(t, q, season=None):
    """intercept, trend, level_change, slope_change, and one harmonic."""
    waves = [f(2 * np.pi * t / season) for f in (np.sin, np.cos)] if season else []
    return np.column_stack([np.ones(len(t)), t, t >= q, (t >= q) * (t - q), *waves])


def covariance(t, q, rho, variance, shared):
    phase = np.zeros(len(t), int) if shared else (t >= q) * 1
    rho, variance = np.asarray(rho)[phase][:, None], np.asarray(variance)[phase][:, None]
    return (phase[:, None] == phase) * variance / (1 - rho**2) * rho ** np.abs(t[:, None] - t)


def moments(t, e, pairs):
    gaps, a, b = np.diff(t)[pairs], e[:-1][pairs], e[1:][pairs]
    near_a, near_b = (part[gaps == 1] - part[gaps == 1].mean() for part in (a, b))
    rho = near_a @ near_b / ((near_a @ near_a + near_b @ near_b) / 2)
    far = ((b - rho**gaps * a) ** 2 * (1 - rho**2) / (1 - rho ** (2 * gaps)))[gaps > 1]
    return rho, np.r_[(near_b - rho * near_a) ** 2, far].mean()


class Gls:
    """The iterated fit, with the first outcome left out."""

    def __init__(self, x, t, y, q, shared):
        self.rho, self.variance = [0.0, 0.0], [1.0, 1.0]
        phases = [t[1:] > -np.inf] * 2 if shared else [t[1:] < q, t[1:] >= q]
        for _ in range(200):
            self.sigma = covariance(t[1:], q, self.rho, self.variance, shared)
            weighted = np.linalg.solve(self.sigma, x[1:]).T
            self.covariance = np.linalg.inv(weighted @ x[1:])
            self.beta, last = self.covariance @ weighted @ y[1:], self.rho
            self.residual = y - x @ self.beta
            self.rho, self.variance = zip(
                *(moments(t, self.residual, p) for p in phases), strict=True
            )
            if np.abs(np.subtract(self.rho, last)).max() < 1e-12:
                break
        self.log_likelihood = stats.multivariate_normal.logpdf(self.residual[1:], cov=self.sigma)


def wald(t, y, q, season, refit):
    x = columns(t, q, season)
    null = Gls(np.delete(x, [2, 3], axis=1), t, y, q, True)
    weighted = np.linalg.solve(null.sigma, x[1:]).T
    inverse = np.linalg.inv(weighted @ x[1:])
    c = (Gls(x, t, y, q, True).beta if refit else inverse @ weighted @ y[1:])[2:4]
    return c @ np.linalg.solve(inverse[2:4, 2:4], c)


def log_evidence(x, t, y, loc, scale, s, rho_prior=None):
    """One AR(1) under the default priors, with the coefficients integrated out in data space."""
    edges = np.sin(np.pi / 2 * np.sin(np.linspace(-1.55, 1.55, 161)))
    rho_mass = np.diff((rho_prior or stats.beta(0.5, 0.5, -1, 2)).cdf(edges))
    sigmas = s * np.exp(np.linspace(-4, 3, 141))
    sigma_mass = stats.norm.pdf(np.log(sigmas / s), scale=2.5) * 0.05
    found = []
    for rho in np.sin(np.pi / 2 * np.sin(np.linspace(-1.55, 1.55, 321)[1::2])):
        root = np.linalg.cholesky(rho ** np.abs(t[:, None] - t) / (1 - rho**2))
        u, d, _ = np.linalg.svd(np.linalg.solve(root, x * scale))
        z = u.T @ np.linalg.solve(root, y - x @ loc)
        variance = sigmas[:, None] ** 2 + np.r_[d**2, np.zeros(len(z) - len(d))]
        log_density = -(z**2 / variance + np.log(2 * np.pi * variance)).sum(axis=1) / 2
        found.append(log_density - np.log(np.diag(root)).sum())
    peak = np.max(found)
    return peak + np.log(rho_mass @ np.exp(np.array(found) - peak) @ sigma_mass)


def evidence(t, y, q, anchor, shared, season=None, width=1):
    """A unit's log marginal likelihood; q = None for no change."""
    x = np.delete(columns(t, 0, season), [2, 3], axis=1)
    x[:, 1] -= anchor
    loc = np.linalg.lstsq(x, y)[0]
    s = (y - x @ loc).std()
    scale = 20 * s / np.r_[1, x.std(axis=0)[1:]]
    if q is None:
        return log_evidence(x, t, y, loc, scale, s)
    if not shared:
        return sum(
            log_evidence(x[own], t[own], y[own], loc, scale, s, stats.beta(2, 2, -1, 2))
            for own in (t < q, t >= q)
        )
    x, scale = np.c_[x, x[:, :2] * (t >= q)[:, None]], np.r_[scale, scale[:2] / 8 * width]
    return log_evidence(x, t, y, np.r_[loc, 0, 0], scale, s)

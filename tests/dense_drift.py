"""Drifting noise straight from its equations, with dense matrices, and series that have it."""

import numpy as np
import pandas as pd

import bayesits as bi


def level_covariance(ticks, level, slope):
    """Of the level at these ticks, as sums of every step's shocks since the first."""
    since = (ticks - ticks[0])[:, None] - np.arange(1, np.ptp(ticks) + 1)
    steps, ramps = since >= 0, since.clip(0)
    return level**2 * (1.0 * steps) @ steps.T + slope**2 * (1.0 * ramps) @ ramps.T


def covariance(ticks, rho, sigma, level, slope):
    stationary = rho ** np.abs(ticks[:, None] - ticks) / (1 - rho**2)
    return sigma**2 * (stationary + level_covariance(ticks, level, slope))


def months(seed=1, **truth):
    """Five simulated years, with a season, a drifting level and a change after three."""
    usual = {"intercept": 50, "level_change": -5, "rho": 0.3, "level_drift": 0.2, "season[cos1]": 2}
    design = bi.ITSDesign(36, 24, noise="drift", season=12)
    y = bi.simulate(design, usual | truth, rng=seed).outcome
    return pd.DataFrame({"month": pd.date_range("2015-01", periods=60, freq="MS"), "y": y})


def its(data, **options):
    usual = {"outcome": "y", "time": "month", "intervention": "2018-01", "noise": "drift"}
    return bi.ITS(data, **usual | options)


def row(fit, term="level_change"):
    return bi.table(fit).loc[term]

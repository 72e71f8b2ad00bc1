"""Simulated series with controls, and simulated panels with a shock that all units share."""

import warnings

import numpy as np
import pandas as pd

import bayesits as bi

NEVER = 99


def wide(seed=0, controls=6, times=50, start=40, effect=3.0, noise=0.4):
    """Random walks, of which the outcome follows c1 and c2."""
    rng, t = np.random.default_rng(seed), np.arange(times)
    data = pd.DataFrame({f"c{k}": 50 + rng.normal(size=times).cumsum() for k in range(controls)})
    y = 0.7 * data.c1 + 0.3 * data.c2 + noise * rng.normal(size=times)
    return data.assign(t=t, y=y + effect * (t >= start))


def study(data, **options):
    usual = {"outcome": "y", "time": "t", "intervention": 40}
    usual["controls"] = [name for name in data if name.startswith("c")]
    return bi.Counterfactual(data, **usual | options)


def sites(starts, seed=0, times=24, effect=lambda since: 2.0 + 0 * since, rho=0.4):
    """The shared shock is a random walk with a jump of 4 at time 12. `truth` is the effect."""
    rng, t, units = np.random.default_rng(seed), np.arange(times), []
    shared = rng.normal(size=times).cumsum() + 4 * (t >= 12)
    for site, start in enumerate(starts):
        noise = np.convolve(rng.normal(size=times + 20), rho ** np.arange(20))[20 : times + 20]
        truth = np.where(t >= start, effect(t - start), 0)
        y = 30 + 3 * site + shared + noise + truth
        units.append(
            pd.DataFrame({"site": f"s{site}", "t": t, "on": t >= start, "y": y, "truth": truth})
        )
    return pd.concat(units, ignore_index=True)


def did(data, **options):
    usual = {"outcome": "y", "time": "t", "unit": "site", "intervention": "on"}
    return bi.ITS(data, time_effects=True, **usual | options)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        return function(*arguments, **options)


def average(fit, *window, **options):
    return bi.table(fit.effect(*window, **options)).loc["average"]

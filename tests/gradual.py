"""Carry-over straight from its recursion, step by step."""

import warnings

import numpy as np
import pandas as pd

import bayesits as bi

COLUMNS = {"outcome": "outcome", "phase": "phase", "time": "time"}


def present(ticks, codes, half_life, code=1):
    """z at some ticks, through absent steps under the last known condition."""
    known, kept = dict(zip(ticks, codes, strict=True)), 0.5 ** (1 / half_life)
    z, now, found = 0.0, 0, {}
    for tick in range(1, max(ticks) + 1):
        now = known.get(tick, now)
        z = found[tick] = kept * z + (1 - kept) * (now == code)
    return np.array([found[tick] for tick in ticks])


def slow_drug(seed=1, effect=-3.0, sigma=0.5):
    """Simulated: ABAB of 14 days with a half-life of 2, and some absent days."""
    t, codes = np.arange(1, 57), np.repeat([0, 1, 0, 1], 14)
    y = 7 + effect * present(t, codes, 2) + np.random.default_rng(seed).normal(0, sigma, 56)
    return pd.DataFrame({"time": t, "phase": codes, "outcome": y}).drop([4, 16, 17, 33])


def quietly(make, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        return make(*arguments, **options)

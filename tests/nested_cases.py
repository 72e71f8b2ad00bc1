"""Studies for `laplace`: two of real data, and simulated ones for the other kinds of model."""

import warnings

import numpy as np
import pandas as pd

import bayesits as bi

NOISE = {"rho": 0.5, "sigma": 0.4}
SPREADS = {"level_change_sd": 0.3, "intercept_sd": 0.5, "sigma_sd": 0.3}


def simulated(truth, units=None, length=7, **model):
    data = bi.simulate(bi.PhaseDesign("ABAB", length, units=units, **model), NOISE | truth, rng=1)
    unit = "unit" if units else None
    return bi.NOf1(data, outcome="outcome", time="time", phase="phase", unit=unit, **model)


def halves(*series, **model):
    """Each series has its first half at baseline."""
    tables = [
        pd.DataFrame({"y": y, "t": np.arange(len(y)), "unit": unit})
        for unit, y in enumerate(series)
    ]
    unit, start = "unit" if len(series) > 1 else None, len(series[0]) // 2
    with warnings.catch_warnings(action="ignore"):
        model |= {"intervention": start, "trend": False, "slope_change": False}
        return bi.ITS(pd.concat(tables), outcome="y", time="t", unit=unit, **model)


def vans():
    model = {"time": "month", "intervention": "1983-02", "season": 12, "family": "poisson"}
    return bi.ITS(bi.example("seatbelts"), outcome="van_killed", **model)


def wards():
    model = {"time": "month", "unit": "ward", "intervention": "2010-07"}
    return bi.ITS(bi.example("hospital"), outcome="satisfaction", **model)


STUDIES = {
    "vans": vans,
    "wards": wards,
    "overdispersed": lambda: simulated(
        {"intercept": 3, "overdispersion": 0.2, "missing_share": 0.1}, family="negative_binomial"
    ),
    "yes or no": lambda: simulated({"sigma": 1, "level_change": 1}, length=20, family="binomial"),
    "ratings": lambda: simulated({"sigma": 1, "level_change": 1}, family="ordinal", ratings=5),
    "carry-over": lambda: simulated(
        {"intercept": 3, "level_change": 1, "half_life": 2, "sigma": 0.1},
        family="poisson",
        carry_over=True,
    ),
    "units' counts": lambda: simulated(SPREADS | {"intercept": 1.5}, 4, family="poisson"),
    "units' yes or no": lambda: simulated(SPREADS | {"level_change": 0.7}, 6, family="binomial"),
    "units' ratings": lambda: simulated(
        SPREADS | {"level_change": 1}, 3, family="ordinal", ratings=4
    ),
    "units' carry-over": lambda: simulated(
        SPREADS | {"level_change": 2, "half_life": 2}, 4, carry_over=True
    ),
}

"""Counterfactuals and time effects: the default posterior beside NUTS on the PyMC model."""

import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

import bayesits as bi
from validation import controls, time_effects
from validation.pages import fill

MOST_APART = 0.25  # in SDs of the effect, for the median or either quartile


def studies() -> dict[str, Any]:
    series = {"outcome": "y", "time": "time", "intervention": 48, "controls": "all"}
    counts, panel = controls.simulated(1, 6, events=3), time_effects.simulated(1, events=3)[0]
    units = {"outcome": "y", "time": "time", "unit": "unit", "intervention": "on"}
    return {
        "Shrunk weights, about 3 events": bi.Counterfactual(counts, family="poisson", **series),
        "The simplex": bi.Counterfactual(controls.simulated(1, 6), weights="simplex", **series),
        "Time effects, about 3 events": bi.ITS(panel, family="poisson", time_effects=True, **units),
    }


def run() -> Iterator[str]:
    rows = {}
    for name, study in studies().items():
        with warnings.catch_warnings(action="ignore"):
            both = {
                m: bi.table(study.fit(m, rng=1).effect(prob=0.5)).loc["average"]
                for m in ("bayes", "nuts")
            }
        rows[name] = {
            f"`{m}`": f"{own.estimate:.2f} ({own.lower:.2f} to {own.upper:.2f})"
            for m, own in both.items()
        }
        apart = (both["bayes"] - both["nuts"])[["estimate", "lower", "upper"]].abs().max()
        if apart > MOST_APART * both["nuts"].se:
            yield f"{name}: the default posterior differs from that of NUTS."
    fill("validation.md", "forecasts by nuts", pd.DataFrame(rows).T.reset_index(names=""))

"""How often a study whose model is right gives any warning without being asked."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesits as bi
from validation.pages import fill

TRIALS, MOST = 300, 0.15
SETTINGS = {
    "ABAB": (bi.PhaseDesign("ABAB", 7), "bayes"),
    "AB": (bi.PhaseDesign("AB", 14), "bayes"),
    "ITS": (bi.ITSDesign(14, 14), "bayes"),
    "ABAB, 3 people": (bi.PhaseDesign("ABAB", 7, units=3), "wald"),
    "AB, 8 people": (bi.PhaseDesign("AB", 14, units=8), "wald"),
    "ITS, 2 sites": (bi.ITSDesign(14, 14, units=2), "wald"),
    "ITS, 10 sites": (bi.ITSDesign(14, 14, units=10), "wald"),
}


def _warns(design: bi.PhaseDesign | bi.ITSDesign, method: str, rho: float, seed: int) -> bool:
    truth = {"level_change": 1, "rho": rho} | ({"level_change_sd": 0} if design.units else {})
    data = bi.simulate(design, truth, rng=seed)
    columns: dict[str, Any] = {
        "outcome": "outcome",
        "time": "time",
        "unit": design.units and "unit",
    }
    with warnings.catch_warnings(record=True, action="always") as said:
        if isinstance(design, bi.ITSDesign):
            bi.ITS(data, intervention=design.pre + 1, **columns).fit(method, rng=1)
        else:
            bi.NOf1(data, phase="phase", **columns).fit(method, rng=1)
    return bool(said)


def run() -> Iterator[str]:
    rates = pd.DataFrame(
        {
            f"rho {rho}": {
                f"{name}, `{method}`": np.mean([_warns(own, method, rho, i) for i in range(TRIALS)])
                for name, (own, method) in SETTINGS.items()
            }
            for rho in (0, 0.3, 0.5)
        }
    )
    fill("validation.md", "warnings", rates.map("{:.3f}".format).reset_index(names="28 days"))
    if rates.max(axis=None) > MOST + 2 * np.sqrt(MOST * (1 - MOST) / TRIALS):
        yield f"Clearly over {MOST:.0%} of clean trials warn in some setting."

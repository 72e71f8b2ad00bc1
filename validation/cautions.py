"""How often a study whose model is right gives any warning without being asked."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayesits as bi
from validation.pages import fill

TRIALS, MOST = 500, 0.15
SETTINGS = {
    "ABAB": (bi.PhaseDesign("ABAB", 7), "bayes"),
    "AB": (bi.PhaseDesign("AB", 14), "bayes"),
    "ABAB, 3 people": (bi.PhaseDesign("ABAB", 7, units=3), "wald"),
    "ABAB, 8 people": (bi.PhaseDesign("ABAB", 7, units=8), "wald"),
    "AB, 5 people": (bi.PhaseDesign("AB", 14, units=5), "wald"),
}


def _warns(design: bi.PhaseDesign, method: str, rho: float, seed: int) -> bool:
    truth = {"level_change": 1, "rho": rho} | ({"level_change_sd": 0} if design.units else {})
    data, unit = bi.simulate(design, truth, rng=seed), "unit" if design.units else None
    with warnings.catch_warnings(record=True, action="always") as said:
        bi.NOf1(data, outcome="outcome", phase="phase", time="time", unit=unit).fit(method, rng=1)
    return bool(said)


def run() -> Iterator[str]:
    rates = pd.DataFrame(
        {
            f"rho {rho}": {
                f"{name}, `{method}`": np.mean([_warns(own, method, rho, i) for i in range(TRIALS)])
                for name, (own, method) in SETTINGS.items()
            }
            for rho in (0, 0.4, 0.7)
        }
    )
    fill("validation.md", "warnings", rates.map("{:.3f}".format).reset_index(names="28 days"))
    if rates.max(axis=None) > MOST:
        yield f"Over {MOST:.0%} of clean trials warn in some setting."

"""Transfer functions: false alarms where delta or the delay is searched for, and coverage."""

import warnings
from collections.abc import Iterator

import joblib
import numpy as np
import pandas as pd

import bayesits as bi
from validation.pages import fill

METHODS = [bi.Method("wald"), bi.Method("gls"), bi.Method("bootstrap", n_resamples=39)]
NOISES = {"AR(1), 0.5": ((1, 0, 0), {"ar1": 0.5}), "IMA(1,1), -0.76": ((0, 1, 1), {"ma1": -0.76})}
EFFECTS = [bi.Step(61), bi.Step(61, decay=1), bi.Pulse(61, decay=1), bi.Step(61, delay=[0, 3, 6])]


def _covered(design: bi.TransferDesign, truth: dict, seed: int) -> list[bool]:
    data, gain = bi.simulate(design, truth, rng=seed), truth["omega"] / (1 - truth.get("delta1", 0))
    study = bi.TransferFunction(
        data, outcome="outcome", time="time", effects=design.effects, order=design.order
    )
    with warnings.catch_warnings(action="ignore"):
        fits = [study.fit(str(method.name), rng=seed, **method.options) for method in METHODS]
    rows = [fit.summary().sel(term="gain[a]") for fit in fits]
    return [bool(row.lower <= gain <= row.upper) for row in rows]


def coverage(design: bi.TransferDesign, truth: dict) -> str:
    """Through `fit`."""
    found = joblib.Parallel(n_jobs=-1)(
        joblib.delayed(_covered)(design, truth, seed) for seed in range(200)
    )
    return " / ".join(f"{share:.2f}" for share in np.mean(found, axis=0))


def run() -> Iterator[str]:
    rows, worst = [], 0.0
    for noise, (order, truth) in NOISES.items():
        for effect in EFFECTS:
            own = truth | {"omega": [0, 2]} | ({"delta1": 0.6} if effect.decay else {})
            design = bi.TransferDesign(120, {"a": effect}, order)
            found = bi.power(design, own, METHODS, n_sim=1000, rng=1)
            columns = {"false alarms": found.power[0], "power": found.power[1]}
            shown = {
                name: " / ".join(f"{v:.3f}" for v in each.values) for name, each in columns.items()
            }
            shown["coverage of the gain"] = coverage(design, own | {"omega": 2})
            rows.append({"noise": noise, "effect": f"`{effect}`", **shown})
            worst = max(worst, float(found.power[0, -1]))
    fill("validation.md", "transfer", pd.DataFrame(rows))
    if worst > 0.075:
        yield "The transfer function's bootstrap has over 7.5% of false alarms."

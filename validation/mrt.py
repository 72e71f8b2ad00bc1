"""The formula's power beside the simulated, with each of its assumptions broken."""

from collections.abc import Iterator

import pandas as pd

import bayesits as bi
from validation.pages import fill

DESIGN = bi.MRTDesign(units=83, points=30, probability=0.5, availability=0.8)
BROKEN = [
    {},
    {"delayed_effect": 0.2},
    {"delayed_effect": -0.3},
    {"serial_dependence": 0.5},
    {"rate_sd": 0.4},
    {"ratio_sd": 0.3},
    {"burden": 0.5},
    {"rate_start": 0.5},
    {"ratio_start": 1, "ratio_peak": 20},
]


def run() -> Iterator[str]:
    rows = []
    for broken in BROKEN:
        truth, options = {"success_rate": 0.3, **broken}, {"n_sim": 10_000, "rng": 1}
        power = bi.power(
            DESIGN, truth | {"risk_ratio": 1.2}, ["formula", "wald", "emee"], **options
        )
        null = {
            key: value for key, value in truth.items() if key not in ("ratio_start", "ratio_peak")
        }
        alarms = bi.power(DESIGN, null, ["wald", "emee"], **options).power.to_series()
        rows.append(
            {
                "truth": ", ".join(f"`{key}` {value}" for key, value in broken.items())
                or "as assumed"
            }
            | {name: f"{value:.3f}" for name, value in power.power.to_series().items()}
            | {"false alarms, wald / emee": " / ".join(f"{value:.3f}" for value in alarms)}
        )
        if abs(alarms - 0.05).max() > 0.01:
            yield f"A micro-randomized trial's false alarms are off under {broken}."
    fill("validation.md", "mrt", pd.DataFrame(rows))

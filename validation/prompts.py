"""How the simulated example "prompts" is made: python -m validation.prompts > FILE"""

import numpy as np
import pandas as pd

import bayesits as bi

DESIGN = bi.MRTDesign(units=50, points=42, probability=0.5, availability=0.8)
TRUTH = {"success_rate": 0.3, "rate_start": 0.36, "risk_ratio": 1.3, "ratio_start": 1.6}
TRUTH |= {"rate_sd": 0.25, "serial_dependence": 0.2}
NAMES = {"unit": "person", "time": "day", "treatment": "prompt", "outcome": "walked"}


def prompts() -> pd.DataFrame:
    """Everyone has four weeks, and then some drop out."""
    data = bi.simulate(DESIGN, TRUTH, rng=1).drop(columns="probability")
    last = np.random.default_rng(1).integers(28, 70, DESIGN.units)
    data["outcome"] = data.outcome.where(data.available == 1).astype("Int64")
    return data[data.time <= last[data.unit - 1]].rename(columns=NAMES)


if __name__ == "__main__":
    print(prompts().to_csv(index=False), end="")

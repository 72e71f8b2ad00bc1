"""Time and memory of one fit against the series' length, beside statsmodels' state-space fit."""

from functools import partial

import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesits as bi
from benchmarks.measure import allocated, seconds
from validation.pages import fill


def ours(data: pd.DataFrame, method: str) -> None:
    bi.NOf1(data, outcome="outcome", time="time", phase="phase").fit(method).summary()


def peer(data: pd.DataFrame) -> None:
    x = pd.DataFrame({"intercept": 1.0, "level_change": (data.phase == "B") * 1.0})
    SARIMAX(data.outcome, exog=x, order=(1, 0, 0)).fit(disp=False)


def run() -> None:
    rows = []
    for length in (1000, 10_000, 100_000):
        truth = {"level_change": 1, "rho": 0.5, "missing_share": 0.1}
        data = bi.simulate(bi.PhaseDesign("ABAB", length // 4), truth, rng=1)
        theirs = seconds(partial(peer, data), 1)
        for method in ("wald", "exact"):
            call = partial(ours, data, method)
            time = seconds(call)
            rows.append(
                {
                    "method": method,
                    "points": f"{length:,}",
                    "ms": f"{1e3 * time:.0f}",
                    "peak MB": f"{allocated(call):.1f}",
                    "times as fast as SARIMAX": f"{theirs / time:.1f}",
                }
            )
    fill("performance.md", "series", pd.DataFrame(rows).sort_values("method", kind="stable"))

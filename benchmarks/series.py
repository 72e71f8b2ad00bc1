"""Time and memory of one fit against the series' length, beside statsmodels' state-space fit."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesits as bi
from benchmarks.measure import Row, allocated, faster, growth, seconds


def ours(data: pd.DataFrame, method: str) -> None:
    bi.NOf1(data, outcome="outcome", time="time", phase="phase").fit(method).summary()


def peer(data: pd.DataFrame) -> None:
    x = pd.DataFrame({"intercept": 1.0, "level_change": (data.phase == "B") * 1.0})
    SARIMAX(data.outcome, exog=x, order=(1, 0, 0)).fit(disp=False)


def run() -> Iterator[Row]:
    truth = {"level_change": 1, "rho": 0.5, "missing_share": 0.1}
    small, large = (
        bi.simulate(bi.PhaseDesign("ABAB", n // 4), truth, rng=1) for n in (10**4, 10**5)
    )
    theirs = seconds(partial(peer, small), 1)
    for method in ("wald", "exact"):
        calls = [partial(ours, data, method) for data in (large, small)]
        times = [*map(seconds, calls)]
        yield faster(f"`{method}` of 10,000 points, against SARIMAX", times[1], theirs)
        yield growth(f"`{method}` of 100,000 points", *times, 10)
        yield growth("its memory", *map(allocated, calls), 10, "MB")

"""The change point with drift and pooling: against NUTS, and against the panel's size."""

import warnings
from collections.abc import Iterator
from functools import partial

import pandas as pd

import bayesits as bi
from benchmarks.drift import warm_nuts
from benchmarks.measure import Row, allocated, faster, growth, in_turn, seconds

MODEL = {"outcome": "outcome", "time": "time", "unit": "unit", "noise": "drift", "pooled": True}
TRUTH = {"level_change": 1.5, "rho": 0.3, "unit_correlation": 0.2}


def simulated(units: int, length: int) -> pd.DataFrame:
    return bi.simulate(bi.ChangePointDesign(units, length), TRUTH, rng=1)


def fitted(data: pd.DataFrame, **window: object) -> None:
    with warnings.catch_warnings(action="ignore"):
        bi.ChangePoint(data, **MODEL, **window).fit(rng=1).summary()


def run() -> Iterator[Row]:
    data, window = simulated(5, 60), {"candidates": (25, 34)}
    theirs = warm_nuts(bi.ChangePoint(data, **MODEL, **window))
    ours = seconds(partial(fitted, data, **window))
    yield faster("A fit of 5 units x 60 points, against warm NUTS", ours, theirs, 20)
    calls = [partial(fitted, simulated(*size)) for size in [(20, 160), (5, 160), (20, 40)]]
    large, fewer, shorter = in_turn(*calls, repeats=0)
    yield growth("A fit of 20 units x 160 points", large, fewer, 4)
    yield growth("the same by length", large, shorter, 4)
    yield growth("its memory by units", *map(allocated, calls[:2]), 4, "MB")

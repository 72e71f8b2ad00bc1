"""A trial's fit against its rows, and a simulated trial against its random numbers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import Row, cost, growth, in_turn, resident

TRUTH = {"success_rate": 0.3, "risk_ratio": 1.2}


def table(people: int) -> pd.DataFrame:
    data = bi.simulate(bi.MRTDesign(people, 1000, 0.5, 0.8), TRUTH, rng=1)
    data[["x", "z"]] = np.random.default_rng(1).random((len(data), 2))
    return data


def fit(data: pd.DataFrame) -> None:
    names = {name: name for name in data.columns[:6]}
    bi.MRT(data, **names, moderators=["x"], controls=["x", "z"]).fit("emee")


def draw(rows: int, count: int) -> None:
    rng, buffer = np.random.Generator(np.random.SFC64(1)), np.empty(3 * rows)
    for _ in range(count):
        rng.random(out=buffer)


def run() -> Iterator[Row]:
    yield growth(
        "`emee` of 1,000 people x 1,000 points",
        *in_turn(*(partial(fit, table(n)) for n in (1000, 100))),
        10,
    )
    yield cost(
        "its memory, against 1 GB",
        resident("from benchmarks.mrt import *; fit(table(1000))"),
        1024,
        1,
        "MB",
    )
    for people, points, shape in [(83, 30, "constant"), (50, 210, "quadratic")]:
        design, count = bi.MRTDesign(people, points, 0.5, 0.8, shape, shape), 2000
        plan, methods = (
            partial(bi.power, design, TRUTH, n_sim=count, rng=1, n_jobs=1),
            ("wald", "emee"),
        )
        floor, *times = in_turn(
            partial(draw, people * points, count), *(partial(plan, m) for m in methods)
        )
        for method, time in zip(methods, times, strict=True):
            what = (
                f"A {shape} trial of {people} x {points} by `{method}`, against its random numbers"
            )
            yield cost(what, time / count, floor / count, 5)

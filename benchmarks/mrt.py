"""A trial's fit against its rows, and a simulated trial against its random numbers."""

from functools import partial

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import resident, seconds
from validation.pages import fill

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


def run() -> None:
    rows = []
    for people in (100, 300, 1000):
        memory = resident(f"from benchmarks.mrt import *; fit(table({people}))")
        time = seconds(partial(fit, table(people)))
        rows.append(
            [
                f"{people:,} x 1,000",
                f"{time:.2f} s",
                f"{1e3 * time / people:.2f}",
                f"{memory:.0f} MB",
            ]
        )
    columns = ["people x points", "time", "µs a row", "peak memory"]
    fill("performance.md", "mrt growth", pd.DataFrame(rows, columns=columns))
    rows = []
    for people, points, shape in [
        (83, 30, "constant"),
        (50, 210, "linear"),
        (50, 210, "quadratic"),
    ]:
        design, count = bi.MRTDesign(people, points, 0.5, 0.8, shape, shape), 4000
        floor = seconds(partial(draw, people * points, count)) / count
        row = {
            "trial": f"{people} x {points}, {shape}",
            "its random numbers": f"{1e6 * floor:.0f} µs",
        }
        for method in ("wald", "emee"):
            time = seconds(partial(bi.power, design, TRUTH, method, n_sim=count, rng=1, n_jobs=1))
            row[method] = f"{1e6 * time / count:.0f} µs, {time / count / floor:.1f}x"
        rows.append(row)
    fill("performance.md", "mrt speed", pd.DataFrame(rows))

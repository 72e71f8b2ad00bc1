"""A counterfactual beside tfcausalimpact, and against the number of controls.

`make bench` makes the peer's environment. Both analyse the same real series, with no intervention.
"""

import io
import os
import subprocess
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import Row, allocated, faster, growth, in_turn
from validation.controls import false_alarms, interval, m3_panels, simulated
from validation.pages import fill

TIMES, PRE, CONTROLS, SERIES = 100, 80, 30, 25
PEER = f"""
import sys, time
import pandas as pd, tensorflow as tf
from causalimpact import CausalImpact
tf.config.threading.set_intra_op_parallelism_threads(1)
tf.config.threading.set_inter_op_parallelism_threads(1)
found = []
for series, data in pd.read_csv(sys.stdin).groupby("series"):
    tf.random.set_seed(series)
    data, start = data.drop(columns=["series", "time"]).reset_index(drop=True), time.perf_counter()
    average = CausalImpact(data, [0, {PRE - 1}], [{PRE}, {TIMES - 1}]).summary_data["average"]
    limits = average["abs_effect_lower"], average["abs_effect_upper"]
    found.append(",".join(map(str, [*limits, time.perf_counter() - start])))
print("RESULTS", *found, sep="\\n")
"""


def theirs(panels: list[pd.DataFrame]) -> np.ndarray:
    """Each series' limits and seconds, at the peer's defaults."""
    python = os.environ.get("CAUSALIMPACT_PYTHON", ".venv-causalimpact/bin/python")
    given = pd.concat(own.assign(series=place) for place, own in enumerate(panels)).to_csv(
        index=False
    )
    printed = subprocess.run(
        [python, "-c", PEER], input=given, text=True, stdout=subprocess.PIPE, check=True
    ).stdout
    return np.loadtxt(io.StringIO(printed.partition("RESULTS")[2]), delimiter=",")


def ours(data: pd.DataFrame) -> list[float]:
    start = time.perf_counter()
    return [*interval(data, PRE), time.perf_counter() - start]


def run() -> Iterator[Row]:
    panels = m3_panels(TIMES, CONTROLS, SERIES)
    ours(panels[0])
    found = {"bayesits": np.array([*map(ours, panels)]), "tfcausalimpact 0.0.19": theirs(panels)}
    rows = [
        [
            name,
            f"{round(false_alarms(own[:, :2]) * len(own))} of {len(own)}",
            f"{np.median(own[:, 2]):.2f} s",
        ]
        for name, own in found.items()
    ]
    fill(
        "performance.md",
        "causalimpact",
        pd.DataFrame(rows, columns=["", "false alarms", "median time a fit"]),
    )
    times = [np.median(own[:, 2]) for own in found.values()]
    yield faster(
        f"A fit of {TIMES} times and {CONTROLS} controls, against tfcausalimpact", *times, 20
    )
    for weights in ("shrunk", "simplex"):
        calls = [
            partial(interval, simulated(1, count), 48, weights=weights) for count in (1000, 100)
        ]
        yield growth(f"1,000 controls, {weights}", *in_turn(*calls, repeats=1), 10)
    yield growth("its memory", *map(allocated, calls), 10, "MB")

"""Reading a file, against its rows."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import Row, allocated, cost, growth, in_turn

STAMP = "%d.%m.%Y %H:%M"


def run() -> Iterator[Row]:
    form, calls = {"sep": ";", "decimal": ",", "date_format": STAMP}, []
    with tempfile.TemporaryDirectory() as folder:
        for count in (50_000, 5000):
            path, rng = Path(folder) / f"{count}.csv", np.random.default_rng(1)
            table = pd.DataFrame({"time": pd.date_range("2000-01-01", periods=count, freq="h")})
            table.assign(y=rng.normal(size=count), phase=rng.choice(["A", "B"], count)).to_csv(
                path, index=False, **form
            )
            calls.append(partial(bi.read_table, path))
        *times, theirs = in_turn(*calls, partial(pd.read_csv, path, parse_dates=["time"], **form))
        memory = [allocated(call) for call in calls]
    yield cost("Reading 5,000 rows, against pandas told the format", times[1], theirs)
    yield growth("Reading 50,000 rows", *times, 10)
    yield growth("its memory", *memory, 10, "MB")

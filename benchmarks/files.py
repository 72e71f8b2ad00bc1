"""Reading a file, against its rows."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import Row, allocated, cost, growth, seconds

STAMP = "%d.%m.%Y %H:%M"


def run() -> Iterator[Row]:
    form, found = {"sep": ";", "decimal": ",", "date_format": STAMP}, []
    with tempfile.TemporaryDirectory() as folder:
        for count in (50_000, 5000):
            path, rng = Path(folder) / "data.csv", np.random.default_rng(1)
            table = pd.DataFrame({"time": pd.date_range("2000-01-01", periods=count, freq="h")})
            table.assign(y=rng.normal(size=count), phase=rng.choice(["A", "B"], count)).to_csv(
                path, index=False, **form
            )
            found.append((seconds(call := partial(bi.read_table, path), 1), allocated(call)))
        theirs = seconds(partial(pd.read_csv, path, parse_dates=["time"], **form))
    times, memory = zip(*found, strict=True)
    yield cost("Reading 5,000 rows, against pandas told the format", times[1], theirs)
    yield growth("Reading 50,000 rows", *times, 10)
    yield growth("its memory", *memory, 10, "MB")

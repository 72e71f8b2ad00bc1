"""Reading a file, against its rows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import allocated, seconds
from validation.pages import fill

STAMP = "%d.%m.%Y %H:%M"


def run() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (1000, 10_000, 100_000):
            path, rng = Path(folder) / "data.csv", np.random.default_rng(1)
            table = pd.DataFrame({"time": pd.date_range("2000-01-01", periods=count, freq="h")})
            table = table.assign(y=rng.normal(size=count), phase=rng.choice(["A", "B"], count))
            form = {"sep": ";", "decimal": ",", "date_format": STAMP}
            table.to_csv(path, index=False, **form)
            ours = seconds(partial(bi.read_table, path), 1)
            theirs = seconds(partial(pd.read_csv, path, parse_dates=["time"], **form))
            memory = allocated(partial(bi.read_table, path))
            rows.append(
                [f"{count:,}", f"{ours:.2f} s", f"{ours / theirs:.0f}x", f"{memory:.1f} MB"]
            )
    columns = ["rows", "time", "of pandas' time", "memory"]
    fill("performance.md", "files", pd.DataFrame(rows, columns=columns))

"""Reading a file, against pandas and against its rows."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import Row, allocated, cost, growth, in_turn

GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
ISO = {"date_format": "%Y-%m-%d"}


def readers(folder: str, count: int, step: str, form: dict) -> list[Callable[[], object]]:
    """Ours and pandas', of a file of times, numbers and labels."""
    path, rng = Path(folder) / f"{count}{step}.csv", np.random.default_rng(1)
    table = pd.DataFrame({"time": pd.date_range("2000-01-01", periods=count, freq=step)})
    table = table.assign(y=rng.normal(size=count), phase=rng.choice(["A", "B"], count))
    table.to_csv(path, index=False, **form)
    return [partial(bi.read_table, path), partial(pd.read_csv, path, parse_dates=["time"], **form)]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        long, theirs = readers(folder, 50_000, "h", GERMAN)
        short = readers(folder, 5000, "h", GERMAN)[0]
        times = in_turn(long, short, theirs, repeats=9)
        yield cost("Reading 50,000 rows, against pandas told the format", times[0], times[2], 5)
        yield cost(
            "the same with commas and ISO dates",
            *in_turn(*readers(folder, 50_000, "D", ISO), repeats=9),
            5,
        )
        yield growth("Reading 50,000 rows", *times[:2], 10)
        yield growth("its memory", allocated(long), allocated(short), 10, "MB")

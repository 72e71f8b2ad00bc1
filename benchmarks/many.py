"""Many series one by one: 60 months each, by `exact` with its checks."""

import warnings
from collections.abc import Iterator
from functools import partial

import pandas as pd

import bayesits as bi
from benchmarks.measure import Row, cost, faster, in_turn, resident

MODEL = {"outcome": "outcome", "time": "time", "intervention": 37}
TIMED, HELD = 200, 1000


def practices(count: int) -> pd.DataFrame:
    return bi.simulate(bi.ITSDesign(36, 24, units=count), {"level_change": 1, "rho": 0.3}, rng=1)


def each(data: pd.DataFrame, n_jobs: int = 1) -> None:
    options = {"by": "unit", "method": "exact", "rng": 1, "n_jobs": n_jobs, "progress": False}
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        bi.fit_each(bi.ITS, data, **options, **MODEL)


def loop(data: pd.DataFrame) -> list:
    """What the table holds, for each series in turn."""
    fits = (bi.ITS(rows, **MODEL).fit("exact", rng=1) for _, rows in data.groupby("unit"))
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        return [(fit.summary(), fit.conclusion(), fit.check()) for fit in fits]


def run() -> Iterator[Row]:
    data = practices(TIMED)
    calls = partial(each, data), partial(each, data, 2), partial(loop, data)
    one, two, plain = in_turn(*calls, repeats=2)
    program = "from benchmarks.many import each, practices; each(practices({}))"
    memory = [resident(program.format(count)) for count in (HELD, HELD // 10)]
    yield cost(f"`fit_each` for {TIMED} series, against a plain loop", one, plain, 1.2)
    yield faster("Two cores, against one", two, one, 1.7)
    yield cost(f"Memory of the process for {HELD:,} series, against a tenth", *memory, 1.2, "MB")

"""Time and memory of one fit against the series' length, beside statsmodels and the release."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesits as bi
from benchmarks.measure import Row, allocated, faster, growth, seconds
from benchmarks.release import seconds_printed

# The least time of a fit and its summary. A study's first fit also runs the study's own checks.
WARM_FIT = """
import time
import bayesits as bi

truth = {{"level_change": {effect}, "rho": 0.5}}
data, times = bi.simulate(bi.PhaseDesign("ABAB", 15), truth, rng=1), []
for seed in range(40):
    if {first} or not seed:
        study = bi.NOf1(data, outcome="outcome", time="time", phase="phase")
    start = time.perf_counter()
    summary = study.fit("exact", rng=seed).summary()
    times.append(time.perf_counter() - start)
assert (summary.lower.sel(term="level_change") > 0) == bool({effect})
print(min(times))
"""


def ours(data: pd.DataFrame, method: str) -> None:
    bi.NOf1(data, outcome="outcome", time="time", phase="phase").fit(method).summary()


def peer(data: pd.DataFrame) -> None:
    x = pd.DataFrame({"intercept": 1.0, "level_change": (data.phase == "B") * 1.0})
    SARIMAX(data.outcome, exog=x, order=(1, 0, 0)).fit(disp=False)


def against_the_release() -> Iterator[Row]:
    for first, which in ((False, "a study's later fits"), (True, "a study's first fit")):
        for effect, found in ((0, "no finding"), (2, "a finding")):
            program = WARM_FIT.format(effect=effect, first=first)
            # They take turns, so that a busy spell does not fall on one alone.
            times = [seconds_printed(program, released=own) for own in (False, True) * 2]
            what = f"`exact` of 60 points with {found}, {which}, against the release"
            yield faster(what, min(times[::2]), min(times[1::2]), 5)


def run() -> Iterator[Row]:
    yield from against_the_release()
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

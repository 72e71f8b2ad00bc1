"""`laplace` in a power run, against NUTS."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import bayesits as bi
from benchmarks.measure import Row, faster, seconds

NOISE = {"rho": 0.5, "sigma": 0.4}
SPREADS = {"level_change_sd": 0.3, "intercept_sd": 0.5}
PLANS = {
    "counts": (
        bi.ITSDesign(24, 24, family="poisson", slope_change=False),
        {"intercept": np.log(20), "sigma": 0.15},
    ),
    "successes": (bi.PhaseDesign("ABAB", 7, family="binomial", trials=10), {"intercept": 0}),
    "ratings": (bi.PhaseDesign("ABAB", 7, family="ordinal", ratings=5), {"intercept": 0}),
    "8 units": (bi.PhaseDesign("ABAB", 7, units=8), SPREADS),
    "8 units' counts": (
        bi.PhaseDesign("ABAB", 7, units=8, family="poisson"),
        SPREADS | {"intercept": 1.5},
    ),
}
QUICK_STUDIES, NUTS_STUDIES = 2000, 3


def in_a_power_run(design: bi.PhaseDesign, truth: dict, method: str, count: int) -> float:
    run = partial(bi.power, design, truth, method, rng=1, n_jobs=1, progress=False)
    with warnings.catch_warnings(action="ignore"):
        return seconds(partial(run, n_sim=count), repeats=1) / count


def run() -> Iterator[Row]:
    for name, (design, own) in PLANS.items():
        timed = partial(in_a_power_run, design, NOISE | own | {"level_change": 0.4})
        times = timed("laplace", QUICK_STUDIES), timed("nuts", NUTS_STUDIES)
        yield faster(f"A posterior of {name} in a power run, against warm NUTS", *times, 1000)

"""`laplace`: in a power run against NUTS, and for large studies against the first release."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import bayesits as bi
from benchmarks.measure import Row, faster, seconds
from benchmarks.release import seconds_printed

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
LARGE = {
    "10,000 counts": (bi.PhaseDesign("ABAB", 2500, family="poisson"), {"intercept": 1.5}),
    "35 people x 100 days": (bi.PhaseDesign("ABAB", 25, units=35), SPREADS),
}
QUICK_STUDIES, NUTS_STUDIES = 2000, 3
# A small study comes first, so that the time is without compiling.
PROGRAM = """
import time, pandas as pd, bayesits as bi
data = pd.read_csv({path!r})
def fit(rows, **options):
    study = bi.NOf1(rows, outcome="outcome", time="time", phase="phase", **{model!r})
    return study.fit({method!r}, rng=1, **options, **{cores!r}).summary()
fit(data.iloc[::{thinned}], draws=20)
start = time.process_time()
fit(data)
print(time.process_time() - start)
"""


def in_a_power_run(design: bi.PhaseDesign, truth: dict, method: str, count: int) -> float:
    run = partial(bi.power, design, truth, method, rng=1, n_jobs=1, progress=False)
    with warnings.catch_warnings(action="ignore"):
        return seconds(partial(run, n_sim=count), repeats=1) / count


def run() -> Iterator[Row]:
    for name, (design, own) in PLANS.items():
        timed = partial(in_a_power_run, design, NOISE | own | {"level_change": 0.4})
        times = timed("laplace", QUICK_STUDIES), timed("nuts", NUTS_STUDIES)
        yield faster(f"A posterior of {name} in a power run, against warm NUTS", *times, 1000)
    with tempfile.TemporaryDirectory() as folder:
        for name, (design, own) in LARGE.items():
            path, pooled = f"{folder}/data.csv", bool(design.units)
            bi.simulate(design, NOISE | own | {"level_change": 0.2}, rng=1).to_csv(path)
            model = {"family": design.family, "unit": "unit" if pooled else None}
            program = partial(PROGRAM.format, path=path, model=model, thinned=5 if pooled else 100)
            ours = seconds_printed(program(method="laplace", cores={}), released=False)
            theirs = seconds_printed(program(method="bayes", cores={"cores": 1}), released=True)
            yield faster(f"A fit of {name}, against the release", ours, theirs, 20)

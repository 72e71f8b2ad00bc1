"""Large studies by `laplace`, against the first release's NUTS."""

import tempfile
from collections.abc import Iterator
from functools import partial

import bayesits as bi
from benchmarks.laplace import NOISE, SPREADS
from benchmarks.measure import Row, faster
from benchmarks.release import seconds_printed

LARGE = {
    "10,000 counts": (bi.PhaseDesign("ABAB", 2500, family="poisson"), {"intercept": 1.5}),
    "35 people x 100 days": (bi.PhaseDesign("ABAB", 25, units=35), SPREADS),
}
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


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for name, (design, own) in LARGE.items():
            path, pooled = f"{folder}/data.csv", bool(design.units)
            bi.simulate(design, NOISE | own | {"level_change": 0.2}, rng=1).to_csv(path)
            model = {"family": design.family, "unit": "unit" if pooled else None}
            program = partial(PROGRAM.format, path=path, model=model, thinned=5 if pooled else 100)
            ours = seconds_printed(program(method="laplace", cores={}), released=False)
            theirs = seconds_printed(program(method="bayes", cores={"cores": 1}), released=True)
            yield faster(f"A fit of {name}, against the release", ours, theirs, 20)

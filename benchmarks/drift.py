"""The posterior under drift: against NUTS on the same model, and against the series' length."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesits as bi
from bayesits.sampling import compiled
from bayesits.sampling.nuts import Settings
from benchmarks.measure import Row, allocated, faster, growth, seconds

COLUMNS = {"outcome": "outcome", "time": "time", "noise": "drift"}
TRUTH = {"level_change": 1, "rho": 0.4, "level_drift": 0.1}
STUDIES = 2000


def fitted(data: pd.DataFrame, season: object) -> None:
    with warnings.catch_warnings(action="ignore"):
        start = int(0.6 * len(data)) + 1
        bi.ITS(data, intervention=start, season=season, **COLUMNS).fit(rng=1).summary()


def warm_nuts(study: Any) -> float:
    """The seconds that NUTS takes at its defaults on one core, once the model is compiled."""
    model = study.to_pymc()
    ready = compiled.compiled(None, lambda: (model, model["level_change"][None]))
    stamp = {own.name: own.get_value() for own in model.data_vars}
    return seconds(partial(ready.sample, stamp, Settings(cores=1), np.random.default_rng(1)), 0)


def run() -> Iterator[Row]:
    design, truth = bi.ITSDesign(36, 24, noise="drift", season=12), TRUTH | {"season[cos1]": 2}
    months = bi.simulate(design, truth, rng=1)
    theirs = warm_nuts(bi.ITS(months, intervention=37, season=12, **COLUMNS))
    ours = seconds(partial(fitted, months, 12))
    yield faster("A fit of 60 months with drift, against warm NUTS", ours, theirs, 100)
    plan = partial(bi.power, design, truth, "bayes", n_sim=STUDIES, rng=1, n_jobs=1)
    yield faster("Its posterior in a power run", seconds(plan, 1) / STUDIES, theirs, 2000)
    seasons, waves = (7, 365.25), {"season[cos1 of 7]": 3, "season[cos1 of 365.25]": 2}
    days = [
        bi.simulate(bi.ITSDesign(3 * n, 2 * n, noise="drift", season=seasons), TRUTH | waves, rng=1)
        for n in (2000, 200)
    ]
    calls = [partial(fitted, data, seasons) for data in days]
    yield growth("10,000 days with a week and a year", *(seconds(own, 1) for own in calls), 10)
    yield growth("its memory", *map(allocated, calls), 10, "MB")

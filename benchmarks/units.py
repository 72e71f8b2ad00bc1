"""The costs of a study of several units, against its rows."""

import time
from functools import partial

import numpy as np
import pandas as pd

import bayesits as bi
from bayesits.kernels import hierarchy
from bayesits.series import sampler
from benchmarks.measure import seconds
from validation.pages import fill

TRUTH = {"level_change": 1, "level_change_sd": 0.5, "intercept_sd": 1, "rho": 0.3}


def study(data: pd.DataFrame) -> bi.NOf1:
    return bi.NOf1(data, outcome="outcome", phase="phase", time="time", unit="unit")


def fit(data: pd.DataFrame) -> None:
    study(data).fit("wald")


def run() -> None:
    rows = []
    for units in (3, 5, 50, 500):  # the first only warms PyTensor's cache
        data = bi.simulate(bi.PhaseDesign("AB", 50, units=units), TRUTH, rng=1)
        problem = sampler.problem_of((made := study(data))._model())
        position = sampler.start_of(problem, np.random.default_rng(1))
        gradient = seconds(partial(hierarchy.density, problem, position), 25)
        whole, start = seconds(partial(fit, data), 1), time.perf_counter()
        model = made.to_pymc()
        model.compile_dlogp()(model.initial_point())
        rows.append(
            {
                "units x days": f"{units} x 100",
                "gradient, ns a row": f"{1e9 * gradient / len(data):.0f}",
                "fit, µs a row": f"{1e6 * whole / len(data):.0f}",
                "PyMC's compile": f"{time.perf_counter() - start:.0f} s",
            }
        )
    fill("performance.md", "units", pd.DataFrame(rows[1:]))

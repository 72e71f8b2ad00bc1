"""The costs of a study of several units, against its rows."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayesits as bi
from bayesits.kernels import hierarchy
from bayesits.series import latent_sampler
from benchmarks.measure import Row, cost, growth, seconds

TRUTH = {"level_change": 1, "level_change_sd": 0.5, "intercept_sd": 1, "rho": 0.3}


def study(data: pd.DataFrame) -> bi.NOf1:
    return bi.NOf1(data, outcome="outcome", phase="phase", time="time", unit="unit")


def fit(data: pd.DataFrame) -> None:
    study(data).fit("wald")


def costs(units: int) -> tuple[float, float, float]:
    data = bi.simulate(bi.PhaseDesign("AB", 50, units=units), TRUTH, rng=1)
    problem = latent_sampler.problem_of((made := study(data))._model())
    position = latent_sampler.start_of(problem, np.random.default_rng(1))
    gradient = seconds(partial(hierarchy.density, problem, position), 25)
    whole, start = seconds(partial(fit, data), 1), time.perf_counter()
    model = made.to_pymc()
    model.compile_dlogp()(model.initial_point())
    return gradient, whole, time.perf_counter() - start


def run() -> Iterator[Row]:
    costs(3)  # warms PyTensor's cache
    gradients, fits, compiles = zip(costs(500), costs(50), strict=True)
    yield growth("A gradient of 500 units x 100 days", *gradients, 10)
    yield growth("`wald` of the same", *fits, 10)
    yield cost("Compiling `to_pymc()` for 500 units, against 50", *compiles, 1.3)

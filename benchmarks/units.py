"""The costs of a study of several units, against its rows."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pytensor

import bayesits as bi
from bayesits.engines import latent_nuts
from bayesits.kernels.series import hierarchy
from benchmarks.measure import Row, cost, growth, in_turn

TRUTH = {"level_change": 1, "level_change_sd": 0.5, "intercept_sd": 1, "rho": 0.3}


def study(data: pd.DataFrame) -> bi.NOf1:
    return bi.NOf1(data, outcome="outcome", phase="phase", time="time", unit="unit")


def fit(data: pd.DataFrame) -> None:
    study(data).fit("wald")


def gradient(data: pd.DataFrame) -> partial:
    made = study(data)
    model, rows = made._model, made._data.timeline
    problem = latent_nuts.problem_of(model, rows, model.priors_for(rows))
    position = latent_nuts.start_of(problem, np.random.default_rng(1))
    return partial(hierarchy.density, problem, position)


def compiling(data: pd.DataFrame) -> float:
    made, start = study(data), time.process_time()
    with pytensor.config.change_flags(numba__cache=False):  # or an earlier run would help one size
        model = made.to_pymc()
        model.compile_dlogp()(model.initial_point())
    return time.process_time() - start


def run() -> Iterator[Row]:
    few, *sizes = (
        bi.simulate(bi.PhaseDesign("AB", 50, units=n), TRUTH, rng=1) for n in (3, 500, 50)
    )
    yield growth(
        "A gradient of 500 units x 100 days", *in_turn(*map(gradient, sizes), repeats=50), 10
    )
    yield growth(
        "`wald` of the same", *in_turn(*(partial(fit, data) for data in sizes), repeats=1), 10
    )
    compiling(few)  # Numba's own functions compile once
    yield cost("Compiling `to_pymc()` for 500 units, against 50", *map(compiling, sizes), 1.3)

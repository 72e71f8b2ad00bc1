"""The shared change point: growth with units and length, and speed against two plain peers."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy import linalg, stats

import bayesits as bi
from benchmarks.measure import Row, cost, faster, growth, resident, seconds

COLUMNS = {"outcome": "outcome", "time": "time", "unit": "unit"}
METHODS = {"wald": {}, "bootstrap": {"n_resamples": 199}, "exact": {}}
DESIGN, TRUTH = bi.ChangePointDesign(5, 60, (25, 34)), {"level_change": 1, "rho": 0.3}


def fit(units: int, length: int, method: str) -> float:
    """Seconds to build the study with its default window, the middle 70%, fit it and summarise."""
    data = bi.simulate(bi.ChangePointDesign(units, length), TRUTH, rng=1)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        bi.ChangePoint(data, **COLUMNS).fit(method, rng=1, **METHODS[method]).summary()
    return time.perf_counter() - start


def growing() -> Iterator[Row]:
    for method in METHODS:
        fit(2, 60, method)
        large = fit(500, 600, method)
        yield growth(f"`{method}` of 500 units x 600 points", large, fit(125, 600, method), 4)
        yield growth("the same by length", large, fit(500, 150, method), 4)
    peak = resident("from benchmarks.changepoint import fit; fit(500, 600, 'exact')")
    yield cost("Memory of that `exact`, against 1 GB", peak, 1024, 1, "MB")


def _gls(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Iterated to the same tolerance as ours: the coefficients and the noise's covariance."""
    beta, rho = sm.OLS(y[1:], x[1:]).fit().params, np.inf
    while True:
        e, last = y - x @ beta, rho
        a, b = e[:-1] - e[:-1].mean(), e[1:] - e[1:].mean()
        rho = 2 * a @ b / (a @ a + b @ b)
        variance = np.mean((b - rho * a) ** 2) / (1 - rho**2)
        sigma = variance * linalg.toeplitz(rho ** np.arange(a.size))
        beta = sm.GLS(y[1:], x[1:], sigma).fit().params
        if abs(rho - last) < 1e-4:
            return beta, sigma


def looped_test(ys: np.ndarray, candidates: np.ndarray) -> float:
    """The supremum Wald test's p, by a loop over statsmodels' GLS."""
    t, statistic = np.arange(1, ys.shape[1] + 1), np.zeros(candidates.size)
    for y in ys:
        null = _gls(sm.add_constant(t), y)[1]
        for i, q in enumerate(candidates):
            x = np.column_stack([np.ones(t.size), t, t >= q, (t >= q) * (t - q)])
            change = _gls(x, y)[0][2:]
            covariance = np.linalg.inv(x[1:].T @ np.linalg.solve(null, x[1:]))[2:, 2:]
            statistic[i] += change @ np.linalg.solve(covariance, change)
    return stats.false_discovery_control(stats.chi2.sf(statistic, 2 * len(ys))).min()


def sampling(ys: np.ndarray, candidates: np.ndarray) -> float:
    """Seconds in which PyMC samples the plain script very briefly, once compiled."""
    import pymc as pm

    from models.change_point import change_point

    with change_point(ys, np.arange(1, ys.shape[1] + 1), candidates):
        trace = pm.sample(100, tune=100, chains=1, random_seed=1, progressbar=False)
    return trace.posterior.attrs["sampling_time"]


def run() -> Iterator[Row]:
    yield from growing()
    data, candidates = bi.simulate(DESIGN, TRUTH, rng=1), np.arange(25, 35)
    ys = data.outcome.to_numpy().reshape(5, 60)
    study = bi.ChangePoint(data, **COLUMNS, candidates=(25, 34))
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(
            looped_test(ys, candidates), study.fit("wald").p_value, rtol=0.01
        )
        exact = seconds(partial(study.fit, "exact"))
    power = partial(bi.power, DESIGN, TRUTH, "wald", n_sim=20_000, rng=1, n_jobs=1, progress=False)
    looped = seconds(partial(looped_test, ys, candidates))
    yield faster(
        "Supremum test in a power run, against a loop over statsmodels' GLS",
        seconds(power) / 20_000,
        looped,
        300,
    )
    yield faster(
        "`exact`, against sampling `models/change_point.py`", exact, sampling(ys, candidates), 100
    )

"""A simulated trial with units of unequal size, and a study of it for every fitter."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesits as bi


def trial(seed, units, spread=0.7):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), rng.integers(3, 8, units))
    x, days = rng.standard_normal(unit.size), rng.uniform(1, 3, unit.size)
    eta = 0.5 * (unit % 2) + 0.3 * x + spread * rng.standard_normal(units)[unit]
    data = pd.DataFrame({"id": unit, "arm": unit % 2, "x": x, "days": days})
    return data.assign(
        site=np.array(["north", "south", "west"])[unit % 3],
        y=rng.normal(eta + 0.5 * x * rng.standard_normal(units)[unit]),
        b=(rng.random(unit.size) < expit(eta)) * 1,
        c=rng.poisson(days * np.exp(eta)),
    )


COUNTS = "c ~ arm + x + offset(log(days))"
STUDIES = {
    "t": partial(bi.TTest, outcome="y", group="arm"),
    "welch": partial(bi.TTest, outcome="y", group="arm", equal_var=False),
    "lm": partial(bi.Regression, formula="y ~ arm + x"),
    "logistic": partial(bi.Regression, formula="b ~ arm + x", family="binomial"),
    "lmm": partial(bi.Regression, formula="y ~ arm + x + (1|id)"),
    "slopes": partial(bi.Regression, formula="y ~ arm + x + (x|id)"),
    "glmm": partial(bi.Regression, formula="b ~ arm + x + (1|id)", family="binomial"),
    "poisson glmm": partial(bi.Regression, formula=COUNTS + " + (1|id)", family="poisson"),
    "gee": partial(bi.GEE, formula="y ~ arm + x", unit="id"),
    "binary gee": partial(bi.GEE, formula="b ~ arm + x", unit="id", family="binomial"),
    "poisson gee": partial(bi.GEE, formula=COUNTS, unit="id", family="poisson", correction=True),
}

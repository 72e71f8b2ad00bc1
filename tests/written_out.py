"""The model of a series straight from its equations, with dense matrices, for every family."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import bayesits as bi

FAMILIES = ["normal", "student_t", "poisson", "negative_binomial", "binomial"]


def small(family, units, **options):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"u": np.repeat([1, 2], 11), "t": np.tile(np.arange(11), 2), "y": rng.poisson(2, 22)}
    )
    data = data.drop([3, 15, 16]).assign(n=9)
    size = {"binomial": {"trials": "n"}, "poisson": {"exposure": "n"}}.get(family, {})
    model = {
        "outcome": "y",
        "time": "t",
        "intervention": 6,
        "slope_change": False,
        "family": family,
    }
    with warnings.catch_warnings(action="ignore"):
        return bi.ITS(
            data if units else data[data.u == 1],
            unit="u" if units else None,
            **model,
            **size,
            **options,
        )


def ar1_covariance(ticks, rho, sigma):
    return sigma**2 / (1 - rho**2) * rho ** np.abs(ticks[:, None] - ticks)


def log_density(study, terms, own, noise):
    """Of the population's terms, each unit's own (J, p + 2) and any latent noise.

    The intercepts are the levels at the priors' centre; a unit has arctanh(rho) and log(sigma).
    """
    rows, name = study._data.timeline, study._model.outcome.name
    priors = study._model.priors_for(rows)
    p, discrete = priors.centre.size, study._model.outcome.discrete
    each = zip(priors.by_name.values(), terms, strict=True)
    total = sum(prior.frozen.logpdf(value) for prior, value in each)
    for sample, unit, e in zip(rows.observed.units, own, noise, strict=True):
        if len(own) > 1:
            means = np.r_[terms[:p], np.arctanh(terms[p]), np.log(terms[p + 1])]
            total += stats.norm.logpdf(unit, means, terms[-p - 2 :]).sum()
        line, y = (sample.x - priors.centre) @ unit[:p], sample.y
        covariance = ar1_covariance(sample.ticks, np.tanh(unit[p]), np.exp(unit[p + 1]))
        root = np.linalg.cholesky(covariance)
        shocks = np.linalg.solve(root, e if discrete else y - line)
        total += (stats.t(terms[p + 2]) if name == "student_t" else stats.norm).logpdf(shocks).sum()
        total -= np.log(np.diag(root)).sum()
        if name == "binomial":
            total += stats.binom.logpmf(y, sample.size, expit(line + e)).sum()
        elif name == "poisson":
            total += stats.poisson.logpmf(y, sample.size * np.exp(line + e)).sum()
        elif name == "negative_binomial":
            total += stats.nbinom.logpmf(
                y, 1 / terms[p + 2], 1 / (1 + terms[p + 2] * np.exp(line + e))
            ).sum()
    return total


def jacobian(function, q):
    return np.array([(function(q + h) - function(q - h)) / 2e-6 for h in 1e-6 * np.eye(q.size)])

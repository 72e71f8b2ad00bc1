"""The model of a series straight from its equations, with dense matrices, for every family."""

import warnings

import numpy as np
import pandas as pd
from graphs import Flat, jacobian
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


class Builder:
    """The density of `to_pymc()`, as a function of the unknowns that `log_density` takes."""

    def __init__(self, study):
        model, self.flat = study._model, Flat(built := study.to_pymc())
        self.centre = model.priors_for(study._data.timeline).centre
        self.rows, self.count = study._data.timeline.observed, len(model.prior_terms)
        self.pooled, self.discrete = model.units is not None, model.outcome.discrete
        own = [t.vector for t in model.units.terms_of(0)] if self.pooled else []
        names = [t.name for t in model.prior_terms] + own + ["linear_predictor"] * self.discrete
        self._named, self._logp = self.flat.variables(*names), self.flat.function([built.logp()])

    def unknowns(self, q):
        values, p = self._named(q), self.centre.size
        terms = np.array(values[: self.count])
        own = (
            np.array(values[self.count :][: p + 2]).T
            if self.pooled
            else terms[None, : p + 2].copy()
        )
        terms[0] += terms[:p] @ self.centre
        own[:, 0] += own[:, :p] @ self.centre
        own[:, p:] = np.c_[np.arctanh(own[:, p]), np.log(own[:, p + 1])]
        line = ((self.rows.x - self.centre) * own[self.rows.unit, :p]).sum(axis=1)
        noise = [
            (values[-1] - line)[self.rows.unit == j] if self.discrete else []
            for j in range(len(own))
        ]
        return terms, list(own), noise

    def joined(self, terms, own, noise):
        return np.concatenate([terms, *own * self.pooled, *noise])

    def vector(self, q):
        return self.joined(*self.unknowns(q))

    def log_density(self, q):
        return self._logp(q)[0] - np.linalg.slogdet(jacobian(self.vector, q))[1]

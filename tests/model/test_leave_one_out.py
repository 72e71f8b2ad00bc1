"""Pointwise log likelihoods against dense matrices and adaptive quadrature."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit
from sweeps import examples
from written_out import FAMILIES, ar1_covariance, small

from bayesits.model.leave_one_out import LATENT, leave_one_out
from bayesits.results.terms import Draws

STUDIES = {}


def conditional(e, covariance, t):
    precision = np.linalg.inv(covariance)
    return e[t] - precision[t] @ e / precision[t, t], precision[t, t] ** -0.5


def by_quadrature(function, *peaks):
    edges = [-np.inf, *np.unique(np.add.outer(peaks, [-3, 0, 3])), np.inf]
    return sum(
        integrate.quad(function, *edges[i : i + 2], epsabs=0)[0] for i in range(len(edges) - 1)
    )


def expected(family, rows, mean, eta, covariance, shape, t):
    y, size = rows.y[t], rows.size[t]
    if family == "normal":
        return stats.norm.logpdf(y - mean[t], *conditional(rows.y - mean, covariance, t))
    if family == "student_t":
        white, e = np.linalg.inv(np.linalg.cholesky(covariance)), rows.y - mean
        shocks, moves = (white @ e)[t : t + 2], white[t : t + 2, t]

        def ratio(
            step,
        ):  # the density with this outcome moved by so many scales, over that as it is
            moved = shocks + moves * step / moves[0]
            return np.prod((1 + moved**2 / shape) / (1 + shocks**2 / shape)) ** (-(shape + 1) / 2)

        peaks = (-shocks * moves[0] / moves).clip(-1e3, 1e3)
        return np.log(moves[0]) - np.log(by_quadrature(ratio, *peaks))
    centre, sd = conditional(eta - mean, covariance, t)
    chance = {
        "poisson": lambda at: stats.poisson.pmf(y, size * np.exp(at)),
        "negative_binomial": lambda at: stats.nbinom.pmf(y, shape, shape / (shape + np.exp(at))),
        "binomial": lambda at: stats.binom.pmf(y, size, expit(at)),
    }[family]
    z = np.linspace(-30, 30, 6001)
    return np.log(
        np.trapezoid(chance((mean[t] + centre + sd * z).clip(-30, 30)) * stats.norm.pdf(z), z)
    )


@examples(12)
@pytest.mark.parametrize("family", FAMILIES)
@given(
    rho=st.floats(0.05, 0.95),
    sign=st.sampled_from([1, -1]),
    sigma=st.floats(0.3, 2),
    shape=st.floats(1.5, 30),
)
@example(rho=0.25, sign=1, sigma=1.1875, shape=2.0)  # heavy tails, and a last time near its mean
def test_each_outcomes_density_is_that_given_all_the_others(family, rho, sign, sigma, shape):
    study = STUDIES.setdefault(family, small(family, False))
    rows, values = study._data.timeline, {"intercept": 0.3, "trend": 0.05, "level_change": -0.4}
    seen, covariance = rows.observed, ar1_covariance(rows.observed.ticks, sign * rho, sigma)
    mean = seen.x @ list(values.values())
    eta = mean + np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=mean.size)
    values |= {"rho": sign * rho, "sigma": sigma, "df": shape, "overdispersion": 1 / shape}
    draws = Draws(list(values), np.array([[*values.values()]]), {LATENT: eta[None]})
    found = leave_one_out(study._model, rows, draws)[0]
    places = [0, 2, 3, 6, mean.size - 1]  # the ends, both sides of a gap, and one between
    truth = [expected(family, seen, mean, eta, covariance, shape, t) for t in places]
    np.testing.assert_allclose(found[places], truth, atol=0.001 if family == "student_t" else 0.01)


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_each_unit_has_its_own_terms_and_units_have_prior_draws():
    study = small("normal", True)
    fit = study.fit(rng=1, draws=200, tune=100, log_likelihood=True, prior_predictive=True)
    idata, rows = fit.idata, study._data.timeline.observed.units[1]
    draw = idata["posterior"].sel(chain=1, draw=7, unit="2")
    own = [
        draw[f"unit_{name}"].item()
        for name in ("intercept", "trend", "level_change", "rho", "sigma")
    ]
    covariance = ar1_covariance(rows.ticks, *own[3:])
    truth = [expected("normal", rows, rows.x @ own[:3], 0, covariance, 0, t) for t in range(9)]
    np.testing.assert_allclose(idata["log_likelihood"]["y"][1, 7, -9:], truth)
    prior = idata["prior"]
    for apart, sd in [
        (prior["unit_trend"] - prior["trend"], prior["trend_sd"]),
        (np.log(prior["unit_sigma"] / prior["sigma"]), prior["sigma_sd"]),
    ]:
        assert stats.kstest((apart / sd).values.ravel(), "norm").pvalue > 1e-3
    assert idata["prior_predictive"]["y"].shape == (4, 200, 19)

"""With a half-life and ratings, the compiled density and the PyMC model are the equations'."""

import numpy as np
import pandas as pd
import pytest
from gradual import COLUMNS, present, quietly
from graphs import Flat, jacobian
from scipy import stats
from scipy.special import expit
from written_out import ar1_covariance

import bayesits as bi
from bayesits.engines import latent_nuts
from bayesits.kernels.series import hierarchy, latent, shapes

TICKS, CODES = np.array([1, 2, 3, 5, 6, 7, 8, 11, 12, 13]), np.array([1, 1, 0, 0, 0, 1, 1, 1, 0, 0])
PLACES = np.array([0, 1, 3, 2, 3, 1, 0, 2, 3, 2])


def small(units):
    one = pd.DataFrame({"time": TICKS, "phase": CODES, "outcome": PLACES})
    data = pd.concat([one.assign(who=1), one.assign(who=2, outcome=PLACES[::-1])]) if units else one
    model = {"family": "ordinal", "carry_over": True, "unit": "who" if units else None}
    return quietly(bi.NOf1, data, **COLUMNS, **model)


def log_density(study, level, effect, half_life, rho, sigma, low, high, *eta):
    """Of one series, where `level` is at the mean of the conditions."""
    values = [level, effect, half_life, rho, sigma, low, high]
    total = sum(p.logpdf(v) for p, v in zip(study.priors.values(), values, strict=True))
    mean = level + effect * (present(TICKS, CODES, half_life) - CODES.mean())
    total += stats.multivariate_normal(mean, ar1_covariance(TICKS, rho, sigma)).logpdf(eta)
    cuts = np.array([-np.inf, -low, 0, high, np.inf])
    return total + np.log(expit(cuts[PLACES + 1] - eta) - expit(cuts[PLACES] - eta)).sum()


def compiled(study):
    model, rows = study._model, study._data.timeline
    priors = model.priors_for(rows)
    return latent_nuts.problem_of(model, rows, priors), latent_nuts.shapes_of(model, rows, priors)


def test_the_compiled_density_is_that_of_the_equations():
    study, rng, gaps = small(False), np.random.default_rng(1), []
    problem, arrays = compiled(study)

    def unknowns(position):
        (half_life, *spacings), rows = shapes.shaped(arrays, problem.rows, position)
        terms, heads = hierarchy.unpacked(problem, position[None, 3:].copy())
        b = latent.coefficients(heads, rows, problem.bounds, problem.family)[0, 0]
        eta = latent_nuts.linear_predictor(problem._replace(rows=rows), heads[0])
        return np.r_[b, half_life, terms[0, 2:], spacings, eta, position[3:5]]  # two are idle

    for _ in range(3):
        position = np.r_[rng.normal(0, 0.5, 3), latent_nuts.start_of(problem, rng)]
        found = latent_nuts.shaped_density(problem, arrays, position)[0]
        found -= (
            stats.norm.logpdf(position[3:5]).sum()
            + np.linalg.slogdet(jacobian(unknowns, position))[1]
        )
        gaps.append(found - log_density(study, *unknowns(position)[:-2]))
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("units", [False, True])
def test_its_gradient_is_that_of_differences(units):
    (problem, arrays), rng = compiled(small(units)), np.random.default_rng(1)
    position = np.r_[rng.normal(0, 0.5, 3), latent_nuts.start_of(problem, rng)]
    expected = jacobian(lambda q: latent_nuts.shaped_density(problem, arrays, q)[0], position)
    found = latent_nuts.shaped_density(problem, arrays, position)[1]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_the_pymc_model_is_that_of_the_equations():
    study, rng, gaps = small(False), np.random.default_rng(1), []
    flat = Flat(study.to_pymc())
    names = [
        "intercept",
        "level_change",
        "half_life",
        "rho",
        "sigma",
        "spacing",
        "linear_predictor",
    ]
    named, logp = flat.variables(*names), flat.function([flat.model.logp()])

    def unknowns(q):
        found = np.hstack(named(q))
        return np.r_[found[0] + found[1] * CODES.mean(), found[1:]]

    for q in flat.start + rng.normal(0, 0.4, (3, flat.start.size)):
        found = logp(q)[0] - np.linalg.slogdet(jacobian(unknowns, q))[1]
        gaps.append(found - log_density(study, *unknowns(q)))
    assert np.ptp(gaps) < 1e-5


def test_in_pymc_each_persons_effect_carries_over():
    study = small(True)
    rows, effects = study._data.timeline, np.repeat([2.0, -1.0], 10)
    values = {"level_change": effects, "half_life": 1.5}
    found = study._model.mean[-1].expression(values, rows).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, effects * np.tile(present(TICKS, CODES, 1.5) - CODES, 2))
    assert {"half_life", "spacing", "unit_level_change"} <= set(study.to_pymc().named_vars)

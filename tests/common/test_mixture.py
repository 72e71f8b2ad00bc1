import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from bayesits.common import mixture
from bayesits.results.estimates import TAILS


def reached(weight, mean, sd, quantiles):
    return special.ndtr((quantiles[:, None] - mean) / sd) @ weight


def test_normals_with_chi_squared_precisions_give_students_t():
    logs = np.linspace(-24, 4, 3000)
    weight = stats.gamma(1.5, scale=1 / 1.5).pdf(np.exp(logs)) * np.exp(logs)
    found = mixture.summary(weight / weight.sum(), np.full(3000, 2.0), np.exp(-logs / 2))
    assert_allclose(found[0], 2 + stats.t(3).ppf(TAILS), rtol=1e-6, atol=1e-7)
    assert found[2] == pytest.approx(stats.t(3).cdf(2), abs=1e-8)


def test_one_normal_is_itself():
    quantiles, sd, above = mixture.summary(np.ones(1), np.array([-3e8]), np.array([2e8]))
    assert_allclose(quantiles, stats.norm(-3e8, 2e8).ppf(TAILS), rtol=0, atol=1e-7 * sd)
    assert (sd, above) == pytest.approx((2e8, stats.norm.sf(1.5)))


@given(st.integers(0, 10**6), st.integers(1, 300), st.floats(0, 30), st.floats(0, 3))
def test_any_mixture_reaches_each_level_at_its_quantile(seed, count, apart, unequal):
    rng = np.random.default_rng(seed)
    weight, mean = rng.dirichlet(np.full(count, 0.3)), apart * rng.standard_normal(count)
    sd = np.exp(unequal * rng.standard_normal(count))
    found = mixture.summary(weight, mean, sd)[0]
    assert (np.diff(found) > 0).all()
    assert_allclose(reached(weight, mean, sd, found), TAILS, rtol=0, atol=1e-6)


def test_far_apart_modes():
    weight, mean, sd = np.array([[0.3, 0.69, 0.01], [-50, 0, 400], [1, 0.1, 100]])
    levels = np.array([1e-5, 0.2, 0.3, 0.31, 0.9, 0.995, 1 - 1e-5])
    found = mixture.summary(weight, mean, sd, levels)[0]
    assert_allclose(reached(weight, mean, sd, found), levels, rtol=1e-6)


def test_a_component_that_is_no_normal_leaves_no_number():
    found = mixture.summary(np.full(2, 0.5), np.zeros(2), np.array([1, np.nan]))
    assert np.isnan(np.hstack(found)).all()

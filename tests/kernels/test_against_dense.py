import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples, slow_but

from bayesits.common.noise import RHO, SIGMA
from bayesits.engines.quadrature import ConjugatePriors, noise_prior
from bayesits.kernels import special
from bayesits.kernels.series import ar1, bootstrap, mixture, posterior, reml
from bayesits.model.mean import INTERCEPT, linear_parts
from bayesits.model.outcomes import NORMAL
from bayesits.model.series import SeriesModel
from bayesits.results.terms import Term

RHOS = st.floats(-0.99, 0.99)


@given(dense.regressions(), RHOS)
def test_sums_give_the_whitened_products_and_the_determinant(case, rho):
    x, t, y = case
    layout = ar1.lay_out(x, t)
    weight, log_det = ar1.weights(layout, np.array([rho]))
    found = ar1.gram(layout, ar1.sums(layout, y[:, None])[:, :, 0].copy(), weight)[:, :, 0]
    both, precision = np.c_[x, y], np.linalg.inv(dense.covariance(t, rho))
    np.testing.assert_allclose(found, np.triu(both.T @ precision @ both), rtol=1e-8, atol=1e-9)
    assert log_det[0] == pytest.approx(np.linalg.slogdet(precision)[1], abs=1e-9)


@given(dense.regressions(), RHOS)
def test_colouring_is_the_cholesky_factor_and_whitening_undoes_it(case, rho):
    x, t, _ = case
    layout, identity, root = ar1.lay_out(x, t), np.eye(len(t)), np.empty((len(t), len(t)))
    ar1.colour(layout, np.full(len(t), rho), identity, root)
    np.testing.assert_allclose(root, np.linalg.cholesky(dense.covariance(t, rho)), atol=1e-9)
    np.testing.assert_allclose(ar1.whiten(layout, np.full(len(t), rho), root), identity, atol=1e-9)


@pytest.mark.parametrize(("effort", "room"), [(reml.REPORTING, 1e-7), (reml.SIMULATING, 1e-4)])
@given(case=dense.regressions())
def test_reml_finds_the_dense_optimum(effort, room, case):
    x, t, y = case
    found = reml.regress(reml.prepare(ar1.lay_out(x, t), effort), y[:, None].copy())[0]
    beta, covariance, sigma, objective = dense.gls(x, t, y, found.rho[0])
    assert objective <= dense.gls(x, t, y, dense.reml(x, t, y))[3] + room
    assert found.coefficient[0] == pytest.approx(beta[-1], abs=room * found.se[0])
    assert found.se[0] == pytest.approx(covariance[-1, -1] ** 0.5, rel=room)
    assert found.sigma[0] == pytest.approx(sigma, rel=room)


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5, 0.95])
@pytest.mark.parametrize("t", [np.arange(28), np.cumsum(np.resize([1, 1, 2, 1, 4], 28))])
def test_the_quick_search_seldom_picks_another_mode_than_the_thorough_one(rho, t):
    layout, rng = ar1.lay_out(np.c_[np.ones(28), np.arange(28) >= 14], t), np.random.default_rng(1)
    y = np.linalg.cholesky(dense.covariance(t, rho)) @ rng.normal(size=(28, 20_000))
    quick, thorough = (
        reml.fit(reml.prepare(layout, effort), y) for effort in (reml.SIMULATING, reml.REPORTING)
    )
    gap = np.abs(quick.coefficient / quick.se - thorough.coefficient / thorough.se)
    assert np.isfinite(gap).all()
    assert np.mean(gap > 1e-3) < 0.001


@given(dense.regressions())
def test_a_lane_does_not_depend_on_its_neighbours(case):
    x, t, y = case
    search = reml.prepare(ar1.lay_out(x, t), reml.SIMULATING)
    many = np.c_[np.random.default_rng(0).normal(size=(len(y), 9)), np.zeros(len(y)), y]
    together, alone = (
        np.array(reml.regress(search, each)[0]) for each in (many, many[:, -1:].copy())
    )
    np.testing.assert_allclose(together[:, -1], alone[:, 0], rtol=1e-9)
    assert np.isnan(together[:, -2]).all()


@examples(12)
@given(case=dense.regressions(longest=30), weak=st.booleans())
def test_simulated_posteriors_match_brute_force(case, weak):
    assert_simulated_posterior_is_right(*case, weak)


@pytest.mark.parametrize(
    ("gaps", "n"), [([1], 10), ([30, 7, 1, 2, 30], 10), ([2, 3], 12), ([2, 3], 40)]
)
@pytest.mark.parametrize("rho", slow_but([-0.9, 0.0, 0.9], -0.9))
def test_simulated_posteriors_hold_where_few_times_are_neighbours(gaps, n, rho):
    x, t = np.c_[np.ones(n), np.arange(n) >= n // 2], np.cumsum(np.resize(gaps, n))
    assert_simulated_posterior_is_right(x, t, dense.noise(t, rho, np.random.default_rng(0)), True)


def assert_simulated_posterior_is_right(x, t, y, weak):
    terms = [INTERCEPT, *(Term(name, "covariate") for name in "bcd")][: x.shape[1]]
    model = SeriesModel.of(linear_parts(terms), NORMAL)
    centre, loc, scale, shift = ConjugatePriors.of(model, terms, x, y[:, None])
    search = reml.prepare(ar1.lay_out(x - centre, t), reml.SIMULATING)
    levels = np.array([0.5, 0.025, 0.975])
    wanted = (levels, stats.norm.ppf(levels), np.zeros(1))
    found = posterior.summarise_many(
        search, y[:, None].copy(), loc, scale, noise_prior(model), shift, weak, *wanted
    )[:, 0]
    sigma_prior, sigmas = stats.lognorm(*SIGMA.shapes, scale=y.std()), (y.std() / 100, y.std() * 20)
    truth = dense.Posterior(
        x - centre, t, y, loc[:, 0], scale[:, 0], RHO.frozen, sigma_prior, sigmas
    )
    reached = [truth.cdf(-1, quantile) for quantile in found[:3]]
    assert reached == pytest.approx(levels, abs=5e-4)
    assert found[3] == pytest.approx(truth.cdf(-1, 0), abs=5e-4)


def test_quantiles_of_a_mixture_with_far_apart_modes():
    nodes = np.array([[0.3, 0.69, 0.01], [-50, 0, 400], [1, 10, 0.01]])
    levels = np.array([1e-5, 0.2, 0.31, 0.9, 0.995, 1 - 1e-5])
    found = mixture.quantiles(nodes, levels, -11.0, 50.0)
    reached = stats.norm.cdf(found[:, None], nodes[1], 1 / nodes[2]) @ nodes[0]
    np.testing.assert_allclose(reached, levels, rtol=1e-6)


@given(st.floats(-690, 690))
def test_the_vector_functions_match_the_library(x):
    assert special.exp(x) == pytest.approx(np.exp(x), rel=2e-13, abs=0)
    assert special.log(np.exp(x)) == pytest.approx(np.log(np.exp(x)), rel=1e-14, abs=1e-15)
    assert special.sin(x / 440) == pytest.approx(np.sin(x / 440), abs=1e-13)
    both = (stats.norm.cdf(x / 20), stats.norm.pdf(x / 20))
    assert special.normal(x / 20) == pytest.approx(both, rel=1e-9, abs=0)


def test_box_muller_gives_independent_standard_normals():
    values = np.random.default_rng(0).random(400_000)
    bootstrap.to_normal(values)
    first, second = values.reshape(2, -1)
    for sample in (first, second, (first + second) / np.sqrt(2)):
        assert stats.kstest(sample, "norm").pvalue > 0.001
    assert stats.kstest(first**2 + second**2, stats.chi2(2).cdf).pvalue > 0.001


@given(dense.regressions(), RHOS)
def test_the_pool_is_the_standardised_gls_innovations(case, rho):
    x, t, y = case
    pool = bootstrap.fitted_noise(ar1.lay_out(x, t), y[:, None].copy(), np.array([rho]), True)[1]
    residual = y - x @ dense.gls(x, t, y, rho)[0]
    shocks = np.linalg.solve(np.linalg.cholesky(dense.covariance(t, rho)), residual)[1:]
    np.testing.assert_allclose(pool[0], stats.zscore(shocks), atol=1e-7)

"""The kernels of `laplace`, against dense matrices and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp
from written_out import ar1_covariance

from bayesits.engines.nested import search
from bayesits.engines.nested.skewed import Mixtures
from bayesits.engines.nested.studies import rules
from bayesits.kernels.nested import pooling, smoother
from bayesits.kernels.series import latent

SEEDS = st.integers(0, 2**32 - 1)
CUTS = np.array([-1.0, 0.2, 1.5])


def at_node(family, x, ticks, y, size, noise, prior):
    """The log marginal likelihood, and the coefficients' mean and covariance."""
    gaps, none = np.diff(ticks, prepend=ticks[0]), np.empty(0, np.int64)
    start = np.c_[y, 0 * y] if family == latent.NORMAL else np.c_[0 * y, 0 * y + 1]
    bounds = np.array([0, y.size])
    stack = smoother.Stack(
        family, x, y, size, ticks, gaps, bounds, none, none.reshape(0, 4), 0 * bounds, start
    )
    inputs = np.array(noise, float)[None, :, None].copy(), prior[None, ..., None].copy()
    found = smoother.at_nodes(
        stack,
        np.arange(1),
        np.zeros((1, 1), int),
        *inputs,
        rules(9, 51),
        1e-10,
        False,
        np.empty((0, 0, 0)),
    )[1][0, ..., 0]
    return found[-1, -1], found[-1, :-1], found[:-1, :-1]


@given(SEEDS, st.floats(-0.99, 0.99), st.floats(0.01, 10))
def test_a_normal_series_with_gaps_has_the_dense_posterior(seed, rho, sigma):
    rng = np.random.default_rng(seed)
    ticks, x = rng.integers(1, 4, 15).cumsum(), np.c_[np.ones(15), rng.normal(size=(15, 2))]
    y, prior = rng.normal(size=15), np.array([rng.normal(size=3), rng.uniform(0.5, 3, 3)])
    value, mean, covariance = at_node(latent.NORMAL, x, ticks, y, 0 * y, [rho, sigma, 0], prior)
    whole = ar1_covariance(ticks, rho, sigma) + x * prior[1] ** 2 @ x.T
    gain = np.linalg.solve(whole, x * prior[1] ** 2).T
    expected = stats.multivariate_normal(x @ prior[0], whole).logpdf(y)
    assert value - 7.5 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(mean, prior[0] + gain @ (y - x @ prior[0]), atol=1e-7)
    np.testing.assert_allclose(covariance, (np.eye(3) - gain @ x) * prior[1] ** 2, atol=1e-7)


def of_ratings(y, eta, shape):
    edges = np.r_[-np.inf, CUTS * shape, np.inf]
    return np.log(expit(eta - edges[y.astype(int)]) - expit(eta - edges[y.astype(int) + 1]))


LIKELIHOODS = {
    latent.POISSON: lambda y, eta, shape: stats.poisson.logpmf(y, 3 * np.exp(eta)),
    latent.BINOMIAL: lambda y, eta, shape: stats.binom.logpmf(y, 3, expit(eta)),
    latent.NEGATIVE_BINOMIAL: lambda y, eta, shape: stats.nbinom.logpmf(
        y, 1 / shape, 1 / (1 + shape * 3 * np.exp(eta))
    ),
    latent.ORDINAL: of_ratings,
}


@pytest.mark.parametrize("family", LIKELIHOODS)
def test_small_counts_have_the_posterior_that_brute_force_gives(family):
    """Here a normal at the mode is off by a tenth of an SD or more."""
    y, ticks = np.array([0.0, 1, 0, 3, 2]), np.array([1, 2, 3, 5, 6])
    x, prior = np.c_[np.ones(5), [0, 0, 0, 1, 1]], np.array([[-0.5, 0], [1, 1.5]])
    scores = stats.norm.ppf(stats.qmc.Sobol(7, rng=0).random_base2(16))
    b, apart = prior[0] + prior[1] * scores[:, :2], []
    for rho, sigma, shape in [(0.6, 0.7, 0.5), (-0.3, 0.1, 1.2)]:
        eta = b @ x.T + scores[:, 2:] @ np.linalg.cholesky(ar1_covariance(ticks, rho, sigma)).T
        logs = LIKELIHOODS[family](y, eta, shape).sum(axis=1)
        shapes = [0, *np.exp(-CUTS * shape), 0] if family == latent.ORDINAL else [shape]
        found = at_node(family, x, ticks, y, 0 * y + 3, [rho, sigma, 0, *shapes], prior)
        weight = np.exp(logs - logsumexp(logs))
        sd = np.sqrt(weight @ (b - weight @ b) ** 2)
        np.testing.assert_allclose(found[1] / sd, weight @ b / sd, atol=0.02)
        np.testing.assert_allclose(np.sqrt(np.diag(found[2])), sd, rtol=0.03)
        apart.append(found[0] - logsumexp(logs))
    assert np.ptp(apart) < 0.02


def test_ratings_under_enormous_noise_are_no_likelier_than_certain():
    y, x = np.tile([0.0, 3, 3, 1], 5), np.ones((20, 1))
    noise = [0.5, 1000, 0, 0, *np.exp(-CUTS), 0]
    value = at_node(latent.ORDINAL, x, np.arange(20), y, y, noise, np.array([[0], [1.0]]))[0]
    assert not value > 0


def test_sites_settle_where_one_rating_lies_far_from_the_rest():
    """Moved all the way at once, these sites would swing back and forth."""
    y, x = np.r_[[1.0, 2] * 5, [3] * 60, 0, [3] * 10], np.c_[np.ones(81), np.arange(81) >= 10]
    prior, cuts = np.array([[-1.5, 3], [2.0, 2]]), np.array([-9, -3, 1.0])
    found = [
        at_node(latent.ORDINAL, x, np.arange(81), y, y, [0.8, sd, 0, 0, *np.exp(-cuts), 0], prior)[
            0
        ]
        for sd in np.linspace(0.05, 0.6, 12)
    ]
    assert np.abs(np.diff(found, 2)).max() < 0.2


@given(SEEDS)
def test_a_blurred_likelihood_is_that_of_the_population(seed):
    rng = np.random.default_rng(seed)
    x, y, spread = rng.normal(size=(2, 6, 3)), rng.normal(size=(2, 6)), rng.uniform(0, 2, (2, 3))
    both = np.concatenate([x, y[..., None]], axis=2)
    grams = np.ascontiguousarray((both.swapaxes(1, 2) @ both)[..., None])
    found, mean = pooling.blurred(grams, spread[..., None].copy(), 2)[0, ..., 0], rng.normal(size=3)
    expected = sum(
        stats.multivariate_normal(a @ mean, np.eye(6) + a * sd**2 @ a.T).logpdf(b)
        for a, b, sd in zip(x, y, spread, strict=True)
    )
    ends = np.r_[mean, -1]
    assert -ends @ found @ ends / 2 - 6 * np.log(2 * np.pi) == pytest.approx(expected)


@given(SEEDS)
def test_the_search_finds_narrow_and_distant_normals(seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(-5, 5, (4, 3))
    root = (np.eye(3) + np.tril(rng.normal(size=(4, 3, 3)), -1)) * 10 ** rng.uniform(
        -3, 0, (4, 3, 1)
    )

    def density(which, points):
        scores = np.linalg.solve(root[which], (points - centre[which, None]).swapaxes(1, 2))
        return [-np.sum(scores**2, axis=1) / 2]

    start = search.Normals.independent(0 * centre, 0 * centre + 0.5)
    nodes = search.integrate(density, search.settle(density, start).normals, 512)
    sd = np.linalg.norm(root, axis=2)
    np.testing.assert_allclose(nodes.average(nodes.points) / sd, centre / sd, atol=0.05)
    variance = nodes.average((nodes.points - centre[:, None]) ** 2)
    np.testing.assert_allclose(variance, sd**2, rtol=0.1)


@given(st.floats(0.02, 0.4), st.sampled_from([-1, 1]))
def test_one_skewed_part_is_a_log_normal(shape, sign):
    known, levels = stats.lognorm(shape), np.array([0.001, 0.025, 0.5, 0.975, 0.999])
    mean, variance, skew = known.stats("mvs")
    parts = (np.full((1, 1), own) for own in (1.0, sign * mean, variance**0.5))
    found = Mixtures(*parts, np.array([sign * skew])).quantiles(levels, 1e-10)[0]
    np.testing.assert_allclose(found, sign * known.ppf(levels[::sign]), rtol=1e-6)


@given(SEEDS)
def test_quantiles_are_found_between_distant_parts(seed):
    rng, levels = np.random.default_rng(seed), np.array([0.01, 0.3, 0.5, 0.9])
    weight, mean, sd = rng.dirichlet([1] * 4), rng.normal(0, 10, 4), 10 ** rng.uniform(-1, 1, 4)
    found = Mixtures(weight[None], mean[None], sd[None], np.zeros(1)).quantiles(levels, 1e-10)[0]
    np.testing.assert_allclose(stats.norm(mean, sd).cdf(found[:, None]) @ weight, levels, atol=1e-4)

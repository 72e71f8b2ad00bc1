"""The Gibbs sampler, the forecast and the PyMC model, against dense matrices."""

import numpy as np
import pytest
import xarray as xr
from dense_drift import covariance
from donors import average, quietly, study, wide
from graphs import Flat
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

import bayesits as bi
from bayesits.kernels.drift import ridge, time_effects
from bayesits.kernels.drift.forecast import continued

NOISE = ["rho", "sigma", "level_drift", "slope_drift"]


@given(st.integers(0, 10**6))
def test_the_kernels_agree_with_dense_matrices(seed):
    rng = np.random.default_rng(seed)
    ticks = np.sort(rng.choice(30, 14, replace=False))
    node, gaps = (
        np.r_[rng.uniform(-0.9, 0.9), rng.uniform(0.1, 1, 3)],
        np.diff(ticks, prepend=ticks[0]) * 1.0,
    )
    x, sd, y, white = (
        rng.normal(size=(10, 3)),
        rng.uniform(0.1, 5, 3),
        rng.normal(size=10),
        rng.random(10),
    )
    whole = covariance(ticks, *node)
    noise = whole[:10, :10] + np.diag(white)
    marginal = noise + x * sd**2 @ x.T

    gain = np.linalg.solve(noise, whole[:10, 10:]).T
    lanes = [np.tile(own, (5, 1)) for own in (node, white, y)]
    paths = continued(gaps, *lanes, np.eye(5, 4, -1))
    assert paths[0] == pytest.approx(gain @ y)
    root = paths[1:] - paths[0]
    assert root.T @ root == pytest.approx(whole[10:, 10:] - gain @ whole[:10, 10:])

    sums, log_det = ridge.products(gaps[:10], node, white, np.c_[x, y])
    expected = stats.multivariate_normal(cov=marginal).logpdf(y) + 5 * np.log(2 * np.pi)
    assert ridge.factored(sums, sd)[2] - log_det / 2 == pytest.approx(expected)
    assert ridge.coefficients(sums, sd, 0 * sd) == pytest.approx(
        sd**2 * (x.T @ np.linalg.solve(marginal, y))
    )
    left, first = ridge.remainders(gaps[:10], node, white, x, sd, np.eye(10))
    inverse, second = time_effects.precision(gaps[:10], node, white, x, sd)
    assert np.array([left @ left.T, inverse]) == pytest.approx(
        np.array([np.linalg.inv(marginal)] * 2), abs=1e-8
    )
    assert [first, second] == pytest.approx([np.linalg.slogdet(marginal)[1]] * 2)


def by_importance(data, own, simplex, count=60_000):
    """The posterior from the equations alone: the priors' draws, weighted by a dense likelihood."""
    rng, n, t = np.random.default_rng(1), 16, data.t.to_numpy()
    x, y = data.filter(like="c").to_numpy(), data.y.to_numpy()
    x, priors = x - x[:n].mean(axis=0), own.priors
    rho, sigma, level = (
        priors[name].rvs(count, random_state=rng)[:, None, None] for name in NOISE[:3]
    )
    k = sigma**2 * (
        rho ** np.abs(t[:, None] - t) / (1 - rho**2) + level**2 * np.minimum.outer(t, t)
    )
    k += priors["intercept"].var()
    if simplex:
        weights = softmax((1 + np.log(3) / 2) * rng.normal(size=(count, 3)), axis=1)
    else:
        sd = (
            (rng.random((count, 3)) < 2 / 3)
            * rng.random((count, 3)) ** 2
            * y[:n].std()
            / x[:n].std(axis=0)
        )
        weights, k = np.zeros((count, 3)), k + np.einsum("tj,sj,uj->stu", x, sd**2, x)
    left = y - priors["intercept"].mean() - weights @ x.T
    across = k[:, :n, n:].mean(axis=2)
    solved, gain = np.moveaxis(
        np.linalg.solve(k[:, :n, :n], np.stack([left[:, :n], across], -1)), -1, 0
    )
    share = softmax(-(np.sum(solved * left[:, :n], 1) + np.linalg.slogdet(k[:, :n, :n])[1]) / 2)
    assert 1 / (share @ share) > 1000
    mean = left[:, n:].mean(axis=1) - np.sum(solved * across, 1)
    variance = k[:, n:, n:].mean(axis=(1, 2)) - np.sum(gain * across, 1)
    effect = share @ mean
    spread = np.sqrt(share @ (variance + (mean - effect) ** 2))
    return effect, spread, share @ (weights if simplex else sd > 0), share @ sigma.ravel()


@pytest.mark.parametrize("weights", ["shrunk", "simplex"])
def test_the_sampler_has_the_posterior_of_the_equations(weights):
    data, simplex = wide(2, 3, 20, 16, noise=0.6), weights == "simplex"
    options = {
        "intervention": 16,
        "trend": False,
        "priors": {"sigma": stats.lognorm(0.7, scale=0.6)},
    }
    own = study(data, weights=weights, **options)
    effect, spread, of_controls, sigma = by_importance(data, own, simplex)
    fit = quietly(own.fit, rng=1, draws=5000)
    draws = fit.draws()
    assert float(draws.average_effect.mean()) == pytest.approx(effect, abs=0.06 * spread)
    assert float(draws.average_effect.std()) == pytest.approx(spread, rel=0.05)
    assert float(draws.sigma.mean()) == pytest.approx(sigma, rel=0.03)
    found = np.array([draws[f"weight[c{j}]"] for j in range(3)])
    assert (found if simplex else found != 0).mean(axis=1) == pytest.approx(of_controls, abs=0.03)
    if simplex:
        assert found.min() > 0
        assert found.sum(axis=0) == pytest.approx(1)


@pytest.mark.slow
def test_two_good_controls_are_found_among_more_than_there_are_times():
    fit = study(wide(controls=150)).fit(rng=1)
    found, controls = average(fit), fit.controls()
    assert 1.5 < found.lower < 3 < found.upper < 4.5
    assert controls.control.values[:2].tolist() == ["c1", "c2"]
    assert controls.weight.values[:2] == pytest.approx([0.7, 0.3], abs=0.12)


def test_the_treated_outcomes_do_not_touch_the_forecast():
    data = wide()
    first, second = (
        study(own).fit(rng=1) for own in (data, data.assign(y=data.y + (data.t >= 40) * data.t))
    )
    xr.testing.assert_identical(first.impact().counterfactual, second.impact().counterfactual)
    assert average(second).estimate - average(first).estimate == pytest.approx(44.5)


def test_the_units_of_the_outcome_and_of_a_control_change_nothing():
    data = wide()
    first = average(study(data).fit(rng=1))
    second = average(
        study(data.assign(y=1e6 * data.y + 1e9, c1=data.c1 / 1e4 + 7)).fit(rng=1), prob=0.95
    )
    for name in ("estimate", "lower", "upper"):
        assert second[name] / 1e6 == pytest.approx(first[name], abs=0.2 * first.se)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_large_counts_give_what_their_logarithms_do(family):
    data = wide(effect=-4)
    data = data.assign(y=np.round(1e5 * np.exp((data.y - 50) / 20)), size=2.0)
    counts = study(data, family=family, exposure="size").fit(rng=1)
    ours, theirs = (
        bi.table(f.effect()).loc["relative"]
        for f in (counts, study(data, transform="log").fit(rng=1))
    )
    assert ours.lower < np.expm1(-0.2) < ours.upper
    assert ours.estimate == pytest.approx(theirs.estimate, abs=0.3 * theirs.se)
    assert ours.se == pytest.approx(theirs.se, rel=0.25)


def test_small_counts_have_the_gamma_posterior_of_their_rate():
    """With no latent noise, the forecast of a Poisson mean is negative binomial."""
    y = np.random.default_rng(3).poisson(3, 50)
    quiet = {"sigma": stats.uniform(1e-4, 1e-4), "level_drift": stats.uniform(1e-3, 1e-3)}
    fit = study(wide().assign(y=y), controls=(), family="poisson", trend=False, priors=quiet).fit(
        rng=1, draws=4000
    )
    total, expected = (
        y[40:].sum() - 10 * fit.draws().average_effect,
        stats.nbinom(y[:40].sum(), 0.8),
    )
    assert float(total.mean()) == pytest.approx(expected.mean(), rel=0.01)
    assert float(total.std()) == pytest.approx(expected.std(), rel=0.03)


def test_a_control_with_its_own_prior_is_always_included():
    fit = quietly(study(wide(), priors={"weight[c5]": stats.norm(0.2, 1e-4)}).fit, rng=1)
    assert fit.draws()["weight[c5]"].values == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("weights", ["shrunk", "simplex"])
def test_the_pymc_model_has_the_density_of_the_equations(weights):
    data = wide(controls=3).drop(index=[7, 8])
    own = study(data, weights=weights, trend=True)
    model, base, rng = own.to_pymc(), data[data.t < 40], np.random.default_rng(0)
    flat, names = Flat(model), ["intercept", "trend", "weight", *NOISE]
    at, q = flat.function([model.logp(), *(model[name] for name in names)]), flat.start + 0.3
    x, found = np.c_[base.t + 1, base.filter(like="c")], []
    for _ in range(3):  # with all held but the coefficients, whose scores are a linear map of them
        q = q + flat.place("raw::coefficients") * rng.normal(size=q.size)
        logp, intercept, trend, w, *noise = at(q)
        b = np.r_[trend, w]
        dense = stats.multivariate_normal(
            intercept + x @ b, covariance(base.t.values, *noise)
        ).logpdf(base.y)
        dense += own.priors["intercept"].logpdf(intercept + x.mean(axis=0) @ b)
        dense += own.priors["trend"].logpdf(trend)
        if weights == "shrunk":
            size = (1 - stats.norm.sf(0.3) * 1.5) ** 2 * base.y.std() / x[:, 1:].std(axis=0, ddof=1)
            dense += stats.norm(0, size).logpdf(w).sum()
        else:
            assert w == pytest.approx([1 / 3] * 3)
        found.append(logp - dense)
    assert np.ptp(found) < 1e-6


def test_the_prior_draws_have_the_stated_prior():
    own = study(wide(controls=8))
    idata = own.fit(
        rng=1, prior_predictive=True, posterior_predictive=True, log_likelihood=True
    ).idata
    assert float((idata["prior"]["weight"] != 0).mean()) == pytest.approx(2 / 8, abs=0.01)
    level = idata["prior_predictive"]["y"].mean("time").values.ravel()
    assert np.median(level) == pytest.approx(
        own.priors["intercept"].mean(), abs=0.1 * own.priors["intercept"].std()
    )
    assert (
        idata["log_likelihood"]["y"].shape
        == idata["posterior_predictive"]["y"].shape
        == (4, 1000, 40)
    )


@pytest.mark.slow
def test_a_users_own_draws_with_a_term_of_theirs_give_the_forecast():
    import pymc as pm

    from bayesits.sampling import compat

    data = wide(controls=3)
    every_fifth = 2.0 * ((data.t + 1) % 5 == 0)
    own = study(data.assign(y=data.y + every_fifth), trend=False)
    model = own.to_pymc(extra=lambda t: pm.Normal("fifth", 0, 5) * (t % 5 == 0))
    with model, compat.quiet():
        options = {"nuts_sampler": "nutpie", "progressbar": False, "cores": 1}
        idata = pm.sample(500, tune=500, chains=2, random_seed=1, **options)
    fit, plain = quietly(own.fit_from, idata, model), average(study(data, trend=False).fit(rng=1))
    assert bi.table(fit).estimate["fifth"] == pytest.approx(2, abs=0.4)
    assert average(fit).estimate == pytest.approx(plain.estimate, abs=0.4 * plain.se)
    assert average(fit).se == pytest.approx(plain.se, rel=0.25)
    assert "changed in PyMC" in fit.controls().attrs["notes"][0]

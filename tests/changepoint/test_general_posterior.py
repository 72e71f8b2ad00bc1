"""The general model's posterior without MCMC, against dense matrices."""

from itertools import product

import dense_drift
import dense_panel as dense
import numpy as np
import pandas as pd
import pytest
from dense import value
from dense_change import columns, panel, study
from dense_panel import CANDIDATES, Mixture, fixed
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

import bayesits as bi
from bayesits.changepoint.general.population import log_scatter
from bayesits.kernels.changepoint import cuts

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
SDS = {"intercept": 20, "trend": 0.5, "level_change": 1.5, "slope_change": 0.05}
LINES = {name: stats.norm(0, sd) for name, sd in SDS.items()}
NOISE = {"rho": 0.3, "sigma": 0.9, "level_drift": 0.15, "slope_drift": 0.01}
KNOWN = LINES | {name: fixed(own) for name, own in NOISE.items()}


def log_factor(fit):
    return fit.sensitivity.log_bayes_factor.sel(width=1).item()


def independent(units, changes=1):
    """The covariance (1, k, k) of `LINES` in every unit."""
    return np.diag(np.tile(np.array([*SDS.values()]) * [1, 1, changes, changes], units) ** 2)[None]


def assert_is(fit, mixture, places, within=0.005):
    np.testing.assert_allclose(fit.candidates.probability, mixture.probability, atol=within)
    for term, place in places.items():
        for side, share in {"lower": 0.1, "estimate": 0.5, "upper": 0.9}.items():
            below = mixture.below(place, value(fit, term, side, 0.8))
            assert below == pytest.approx(share, abs=0.025), (term, side)


@given(st.integers(0, 10**6), st.floats(-0.9, 0.95), st.floats(0, 1), st.floats(0, 0.1))
def test_one_pass_gives_the_score_and_information_of_every_cut(seed, rho, level, slope):
    rng = np.random.default_rng(seed)
    t, white, y = np.cumsum(rng.integers(1, 4, 25)), rng.random(25), rng.normal(size=(25, 2))
    x, precision, taus = np.c_[np.ones(25), t - 20.0], np.array([0.1, 3.0]), np.arange(14, 22)
    rows = np.searchsorted(t, taus)
    log_det, squares, score, information = cuts.at_cuts(
        np.r_[0.0, np.diff(t)],
        white,
        np.c_[x, y],
        np.array([[rho, 1.3, level, slope, 0.2]]),
        precision[None],
        rows,
        1.0 * (t[rows] - taus),
    )
    whole = dense_drift.covariance(t, rho, 1.3, level, slope) + np.diag(white + 0.2)
    whole += x / precision @ x.T
    assert log_det[0] == pytest.approx(np.linalg.slogdet(whole)[1])
    np.testing.assert_allclose(squares[0], np.sum(y * np.linalg.solve(whole, y), axis=0))
    for place, tau in enumerate(taus):
        change = columns(t, tau)[:, 2:]
        weighted = np.linalg.solve(whole, change).T
        np.testing.assert_allclose(score[:, 0, place], weighted @ y, atol=1e-8)
        expected = (weighted @ change)[np.triu_indices(2)]
        np.testing.assert_allclose(information[:, 0, place], expected, atol=1e-8)


@pytest.mark.parametrize(("together", "missing"), [(0, 0.15), (0.5, 0)])
def test_with_known_noise_it_is_the_normal_posterior_of_the_whole_panel(together, missing):
    data, shocks = panel(change=1.2, missing=missing), {"unit_correlation": fixed(together)}
    priors = KNOWN | (shocks if together else {})
    model = study(data, noise="drift", shared_shocks=bool(together), priors=priors)
    fit, noise = model.fit(rng=1, draws=2000), dense.noise(data, [NOISE.values()] * 3, together)
    changed, still = (Mixture(data, noise, independent(3, own)) for own in (1, 0))
    assert_is(fit, changed, {"level_change[b]": 6, "slope_change[c]": 11, "trend[a]": 1}, 0.015)
    assert log_factor(fit) == pytest.approx(changed.log_mass - still.log_mass, abs=0.06)


def test_unknown_noise_is_integrated_out_as_a_grid_does():
    data, shares = panel(1, change=2, missing=0.1), (np.arange(16) + 0.5) / 16
    priors = {"rho": stats.uniform(-0.3, 1.1), "sigma": stats.uniform(0.6, 0.8)}
    fit = study(data, noise="drift", priors=KNOWN | priors).fit(rng=1)
    grid = list(product(*(own.ppf(shares) for own in priors.values())))
    noises = [dense.noise(data, [(*own, 0.15, 0.01)]) for own in grid]
    changed = [Mixture(data, noise, independent(1)) for noise in noises]
    logs = np.array([own.log_mass for own in changed])
    still = [dense.regression(data, 20, noise, independent(1, 0))[0] for noise in noises]
    probability = softmax(logs) @ [own.probability for own in changed]
    np.testing.assert_allclose(fit.candidates.probability, probability, atol=0.01)
    assert log_factor(fit) == pytest.approx(logsumexp(logs) - logsumexp(still), abs=0.05)
    means = [fit.draws()[f"{name}[a]"].mean() for name in priors]
    np.testing.assert_allclose(means, softmax(logs) @ grid, atol=0.015)


def test_pooled_changes_are_t_around_the_populations_and_none_means_that_is_0():
    data, rng, count = panel(change=1.0), np.random.default_rng(1), 20_000
    data.loc[(data.unit == "c") & (data.t >= 21), "y"] += 2
    spreads = {"level_change_sd": stats.halfnorm(0, 0.7), "slope_change_sd": fixed(0.02)}
    model = study(data, noise="drift", pooled=True, shared_shocks=False, priors=KNOWN | spreads)
    tails, own = 2 / rng.chisquare(4, (count, 3, 1)), np.zeros((count, 3, 4))
    own[..., 2:] = tails * np.transpose([s.rvs(count, rng) for s in spreads.values()])[:, None] ** 2
    apart = independent(3, 0) + own.reshape(count, 12, 1) * np.eye(12)
    shared = np.kron(np.ones((3, 3)), (independent(1) - independent(1, 0))[0])
    noise, fit = dense.noise(data, [NOISE.values()] * 3), model.fit(rng=1, draws=2000)
    changed, still = Mixture(data, noise, apart + shared), Mixture(data, noise, apart)
    assert_is(fit, changed, {"level_change[a]": 2, "level_change[c]": 10}, 0.015)
    assert log_factor(fit) == pytest.approx(changed.log_mass - still.log_mass, abs=0.06)


def test_each_units_time_scatters_around_the_shared_one():
    data, priors = panel(2, change=1.5), KNOWN | {"change_point_sd": fixed(1.5)}
    fit = study(data, noise="drift", unit_times=True, priors=priors).fit(rng=1, draws=2000)
    steps, r = np.arange(-200, 201), np.exp(log_scatter(1.5))
    assert np.average(steps**2, weights=r ** abs(steps)) == pytest.approx(1.5**2)
    own = softmax(np.log(r) * abs(CANDIDATES[:, None] - CANDIDATES), axis=1)
    pairs = list(product(CANDIDATES, repeat=2))
    alone = Mixture(data, dense.noise(data, [NOISE.values()] * 2), independent(2), pairs)
    joint = own[:, :, None] * own[:, None] * alone.probability.reshape(7, 7)
    joint /= joint.sum()
    np.testing.assert_allclose(fit.candidates.probability, joint.sum(axis=(1, 2)), atol=0.003)
    drawn = (fit.draws()["change_point[b]"].values[:, None] == CANDIDATES).mean(axis=0)
    np.testing.assert_allclose(drawn, joint.sum(axis=(0, 1)), atol=0.02)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_with_no_latent_noise_have_the_posterior_of_two_constant_rates(family):
    rng, t = np.random.default_rng(2), np.arange(1, 41)
    size, rate = rng.integers(20, 60, 40), np.where(t < 21, 0.2, 0.27)
    y = rng.poisson(size * rate) if family == "poisson" else rng.binomial(size, rate)
    wide = {"intercept": stats.norm(0, 10), "level_change": stats.norm(0, 10)}
    fit = study(
        pd.DataFrame({"unit": "a", "t": t, "y": y, "n": size}),
        family=family,
        trend=False,
        slope_change=False,
        priors=wide | {"sigma": fixed(1e-3), "rho": fixed(0)},
        **{"exposure" if family == "poisson" else "trials": "n"},
    ).fit(rng=1)

    def log_mass(side):  # under a flat prior on the scale of the link
        k, n = y[side].sum(), size[side].sum()
        return gammaln(k) + (-k * np.log(n) if family == "poisson" else gammaln(n - k) - gammaln(n))

    logs = np.array([log_mass(t < q) + log_mass(t >= q) for q in CANDIDATES])
    np.testing.assert_allclose(fit.candidates.probability, softmax(logs), atol=0.01)
    expected = logsumexp(logs) - np.log(7) - log_mass(t > 0) + stats.norm(0, 10).logpdf(0)
    assert log_factor(fit) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("shared_shocks", [True, False])
def test_each_outcomes_density_given_all_others(shared_shocks):
    data = panel(missing=0.1)
    model = study(data, noise="drift", pooled=True, shared_shocks=shared_shocks)
    fit = model.fit(rng=1, draws=25, log_likelihood=True)
    draw = {name: own.values[0] for name, own in fit.draws().items()}
    own = [[draw[f"{name}[{unit}]"] for name in NOISE] for unit in "abc"]
    precision = np.linalg.inv(dense.noise(data, own, draw.get("unit_correlation", 0)))
    lines = [draw[f"{name}[{unit}]"] for unit in "abc" for name in SDS]
    pull = precision @ (data.y - dense.columns(data, draw["change_point"]) @ lines)
    expected = stats.norm(0, np.diag(precision) ** -0.5).logpdf(pull / np.diag(precision))
    np.testing.assert_allclose(fit.idata["log_likelihood"]["y"][0, 0], expected, rtol=1e-5)


def test_the_order_of_rows_and_the_outcomes_units_change_nothing():
    data = panel(missing=0.1)
    other = data.assign(y=1e6 - 1e3 * data.y).sample(frac=1, random_state=1)
    for method in ("bayes", "wald"):
        a, b = (study(own, noise="drift", pooled=True).fit(method, rng=1) for own in (data, other))
        for name in set(a.candidates) - {"log_likelihood"}:
            np.testing.assert_allclose(a.candidates[name], b.candidates[name], 0.02, 0.02)
        within = 0.1 * value(a, "level_change", "se")
        assert value(b, "level_change") / -1e3 == pytest.approx(
            value(a, "level_change"), abs=within
        )


def test_units_that_move_as_one_say_little_more_than_one():
    rng, data = np.random.default_rng(1), panel(8, change=0)
    data["y"] = np.tile(rng.normal(size=40), 8) + 0.25 * rng.normal(size=len(data))
    options = {"noise": "drift", "candidates": (21, 21), "priors": LINES}
    one = study(data.groupby("t", as_index=False).y.mean().assign(unit="a"), **options).fit(rng=1)
    together = study(data, **options, pooled=True).fit(rng=1)
    expected = value(one, "level_change[a]", "se")
    assert value(together, "level_change", "se") == pytest.approx(expected, rel=0.12)


def test_one_units_jump_is_no_change_of_the_population():
    data = panel(5, change=0)
    data.loc[(data.unit == "a") & (data.t >= 21), "y"] += 12
    pooled = study(data, noise="drift", pooled=True)
    assert study(data, noise="drift").fit(rng=1).prob_change > 0.99
    assert pooled.fit("bootstrap", rng=1, n_resamples=99).p_value > 0.05
    fit = pooled.fit(rng=1)
    assert fit.prob_change < 0.9
    assert value(fit, "level_change[a]", "lower") > 9


@pytest.mark.parametrize(("term", "size"), [("level_change", 40), ("slope_change", 2)])
def test_the_priors_do_not_hold_back_a_clear_change(term, size):
    data = bi.simulate(bi.ChangePointDesign(5, 60, (25, 34)), {term: size}, rng=1)
    columns = {"outcome": "outcome", "time": "time", "unit": "unit", "candidates": (30, 30)}
    model = bi.ChangePoint(data, **columns, noise="drift", pooled=True)
    fit, flat = (model.fit(rng=1, priors=own) for own in ({}, {term: stats.norm(0, 1000)}))
    assert fit.prob_change > 0.999
    assert value(fit, term) == pytest.approx(value(flat, term), abs=0.3 * value(fit, term, "se"))

import arviz as az
import dense_change as dense
import numpy as np
import pytest
from dense import value
from dense_change import panel, study
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp, softmax
from sweeps import examples

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


@examples(6)
@given(
    seed=st.integers(0, 999),
    rho=st.floats(-0.5, 0.9),
    missing=st.sampled_from([0, 0.12]),
    model=st.sampled_from([(False, None), (True, None), (True, 5.5)]),
)
def test_tau_and_prob_change_agree_with_brute_force(seed, rho, missing, model):
    (shared, season), data = model, panel(2, 34, 1, rho, seed, missing)
    noise = "shared" if shared else "by_phase"
    fit = study(data, candidates=(20, 22), noise=noise, season=season, harmonics=1).fit("exact")
    qs, units = fit.candidates.candidate.values, dense.each_unit(data)

    def joint(qs, shared, width=1):
        anchor = fit.candidates.candidate.values[fit.candidates.sizes["candidate"] // 2]
        each = [
            [dense.evidence(t, y, q, anchor, shared, season, width) for q in qs]
            for _, t, y in units
        ]
        return np.sum(each, axis=0) - np.log(len(qs))

    own, unchanged = joint(qs, shared), joint([None], True)[0]
    np.testing.assert_allclose(fit.candidates.probability, softmax(own), atol=1e-3)
    assert fit.attrs["log_marginal_likelihood"] == pytest.approx(logsumexp(own), abs=5e-3)
    for width, room in ((1, 5e-3), (4, 3e-2)):
        expected = logsumexp(joint(qs, True, width)) - unchanged
        assert fit.sensitivity.log_bayes_factor.sel(width=width) == pytest.approx(
            expected, abs=room
        )
    assert fit.prob_change == expit(fit.sensitivity.log_bayes_factor.sel(width=1))


def test_with_one_candidate_and_shared_noise_it_is_an_interrupted_series():
    data = panel(1).query("t not in (3, 9, 10, 20, 33)")
    priors = {name: stats.norm(0, 30) for name in ("intercept", "trend", "slope_change")}
    priors |= {"level_change": stats.norm(1, 1), "sigma": stats.halfnorm(0, 2)}
    ours = study(data, unit=None, candidates=(21, 21), noise="shared", priors=priors)
    ours = ours.fit(rng=1, draws=10_000)
    its = bi.ITS(data, outcome="y", time="t", intervention=21, priors=priors)
    its = its.fit("exact", rng=1, draws=10_000)
    assert ours.attrs["log_marginal_likelihood"] == pytest.approx(
        its.attrs["log_marginal_likelihood"], abs=1e-3
    )
    for term in its.study.terms:
        width = value(its, term, "upper", 0.8) - value(its, term, "lower", 0.8)
        for side in ("lower", "estimate", "upper"):
            expected = pytest.approx(value(its, term, side, 0.8), abs=0.015 * width)
            assert value(ours, term, side, 0.8) == expected
    np.testing.assert_allclose(ours.impact()["cumulative"], its.impact()["cumulative"], atol=0.8)


@pytest.mark.parametrize(
    "priors",
    [
        {"change_point": [0, 1, 2, 3, 2, 1, 0]},
        {"change_point": {19: 1, 20: 2, 21: 3, 22: 2, 23: 1}},
        {"change_point": stats.triang(0.5, 18, 6)},
        {"lag": {-1: 1, 0: 2, 1: 3, 2: 2, 3: 1}},
    ],
)
def test_weights_multiply_the_posterior(priors):
    model = study(panel(change=0.7), intervention=20)
    even, weighted = model.fit(rng=1), model.fit(rng=1, priors=priors)
    expected = even.candidates.probability * [0, 1, 2, 3, 2, 1, 0]
    np.testing.assert_allclose(weighted.candidates.probability, expected / expected.sum())
    assert set(weighted.draws().change_point.values) <= {19, 20, 21, 22, 23}


def test_effects_are_averaged_over_the_change_point():
    data = panel(2, change=0.9)
    fit = study(data).fit(rng=1, draws=5000)
    draws, chance = fit.draws(), fit.candidates.probability.values
    assert chance.max() < 0.7
    for q, expected in zip(range(18, 25), chance, strict=True):
        assert (draws.change_point == q).mean() == pytest.approx(expected, abs=0.012)
    for q in fit.change_point_set(0.8):
        alone = study(data).fit(rng=2, priors={"change_point": {q: 1}})
        own = draws["level_change[a]"][draws.change_point == q].median()
        assert own == pytest.approx(value(alone, "level_change[a]"), abs=0.08)


def test_the_credible_set_is_the_smallest_that_holds_its_level():
    fit = study(panel(change=0.9)).fit(rng=1)
    chance = fit.candidates.probability.to_series()
    inside = chance[fit.change_point_set(0.8)]
    assert inside.sum() - inside.min() < 0.8 <= inside.sum()
    assert inside.min() >= chance.drop(inside.index).max()


def test_arviz_gets_real_dims_and_the_groups_it_asks_for():
    data = panel(missing=0.1)
    model = study(data, season=6, harmonics=1, noise="shared", intervention=20)
    fit = model.fit(
        rng=1, draws=200, prior_predictive=True, posterior_predictive=True, log_likelihood=True
    )
    idata, draws = fit.idata, fit.draws()
    assert idata.posterior["change_point"].dims == idata.prior["lag"].dims == ("chain", "draw")
    seasonal = idata.posterior["season"].sel(harmonic="cos1", unit="b").values.ravel()
    np.testing.assert_array_equal(seasonal, draws["season[cos1, b]"])
    replicated, fitted = idata.posterior_predictive["y"], fit.impact().fitted.sel(unit="a")
    own = replicated.median(["chain", "draw"])[replicated.unit == "a"]
    np.testing.assert_allclose(own, fitted.sel(time=own.time), atol=0.25)
    assert az.ess(idata, var_names=["level_change"])["level_change"].min() > 400

    _, t, y = dense.each_unit(data)[0]
    one = {name: draws[name][0].item() for name in draws}
    line = [one[f"{name}[a]"] for name in ("intercept", "trend", "level_change", "slope_change")]
    beta = [*line, one["season[sin1, a]"], one["season[cos1, a]"]]
    e = y - dense.columns(t, one["change_point"], 6) @ beta
    precision = np.linalg.inv(dense.covariance(t, 0, [one["rho[a]"]], [one["sigma[a]"] ** 2], True))
    expected = stats.norm.logpdf(
        precision @ e / np.diag(precision), scale=np.diag(precision) ** -0.5
    )
    np.testing.assert_allclose(idata.log_likelihood["y"][0, 0, : len(t)], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": 6}, "season ties the two phases.*noise='shared'"),
        ({"priors": {"level_change[a]": stats.norm(0, 1)}}, "ties the two phases"),
        ({"priors": {"trend": stats.t(3)}}, "needs normal priors"),
        ({"priors": {"trend": stats.uniform(0, 1)}}, "takes one of norm"),
        ({"priors": {"trend": stats.norm(0, 1e-12)}}, "too narrow"),
        ({"priors": {"level_change[z]": stats.norm()}}, "no term 'level_change\\[z\\]'"),
        ({"priors": {"lag": stats.norm()}}, "no term 'lag'"),
        ({"priors": {"change_point": [1, 2]}}, "each of the 7 candidates"),
        ({"priors": {"change_point": [0] * 7}}, "not all 0"),
        ({"priors": {"change_point": {30: 1}}}, "30, which is not one candidate"),
    ],
)
def test_priors_and_models_that_cannot_be_used_are_refused(options, message):
    with pytest.raises(bi.DataError, match=message):
        study(**options).fit("exact")

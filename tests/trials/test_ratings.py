"""Ratings, against R's ordinal::clm."""

import numpy as np
import pandas as pd
import pytest
from dense import value
from gradual import COLUMNS, quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import bayesits as bi
from bayesits.model.ratings import Ordinal

WORDS = ["none", "mild", "moderate", "severe"]
RATED = [*map(int, "433234244113211221214324334232121312112343443423221121311212")]  # made up
# R: clm(factor(y) ~ x), with x = (0:59 %/% 10) %% 2
THRESHOLDS, EFFECT, LOG_LIKELIHOOD = (
    [-2.9564990125, -0.9807076139, 0.6181188899],
    -3.0577642234,
    -66.50398472,
)


def diary(values=RATED):
    return pd.DataFrame({"time": range(1, 61), "phase": np.arange(60) // 10 % 2, "outcome": values})


def rated(values=RATED, **options):
    return bi.NOf1(diary(values), family="ordinal", **COLUMNS, **options)


def test_the_likelihood_is_that_of_clm():
    family, data = rated()._model.outcome, diary()
    spacings = {
        t.name: own for t, own in zip(family.terms, np.diff(THRESHOLDS)[:, None], strict=True)
    }
    eta = (EFFECT * data[["phase"]] - THRESHOLDS[1]).to_numpy()
    found = family.log_likelihood(data[["outcome"]].to_numpy() - 1, None, eta, spacings)
    assert found.sum() == pytest.approx(LOG_LIKELIHOOD, abs=1e-7)


def test_wald_is_clm():
    fit = rated(trend=True).fit("wald")
    # R: clm(factor(y) ~ x + t). The intercept is minus its middle threshold.
    for term, expected in {
        "level_change": (-3.008865084627, 0.63780136601),
        "trend": (-0.005731237175, 0.01470826253),
        "intercept": (1.131283474815, 0.55734611988),
    }.items():
        assert (value(fit, term), value(fit, term, "se")) == pytest.approx(expected, rel=1e-6)
    assert value(fit, "spacing[2]") == pytest.approx(3.110064294721 - 1.131283474815, rel=1e-6)


def test_the_conclusion_is_in_the_chances_of_each_rating():
    fit = rated([WORDS[k - 1] for k in RATED], ratings=WORDS).fit("wald")
    below = expit(np.array(THRESHOLDS) - [[0], [EFFECT]])
    expected = np.diff(below, prepend=0, append=1)
    np.testing.assert_allclose(fit.chances().estimate, expected, rtol=1e-6)
    assert (
        f"under 1, {expected[1, 0]:.0%} for none, {expected[1, 1]:.0%} for mild" in fit.conclusion()
    )
    average = fit.effect().estimate.sel(measure="average")
    assert average == pytest.approx((expected[1] - expected[0]) @ [1, 2, 3, 4], rel=1e-6)


def test_successes_are_reported_as_percentages():
    data = diary([int(k > 2) for k in RATED])
    fit = bi.NOf1(data, family="binomial", **COLUMNS).fit("quasi")
    before, after = data.groupby("phase").outcome.mean()
    assert f"success is {before:.1%} under 0, and {after:.1%} under 1" in fit.conclusion()
    assert fit.chances().change.sel(condition="1").item() == pytest.approx(after - before)


def test_words_numbers_and_categories_are_one_scale(tmp_path):
    words, expected = [WORDS[k - 1] for k in RATED], rated().fit("wald").summary().estimate.values
    diary([word.title() for word in words]).to_csv(tmp_path / "a.csv", index=False)
    for study in [
        rated(pd.Categorical(words, WORDS, ordered=True)),
        rated([10 * k - 20 for k in RATED]),
        bi.NOf1(tmp_path / "a.csv", family="ordinal", ratings=WORDS, **COLUMNS),
    ]:
        bi.save(study.fit("wald"), tmp_path / "a.nc")
        again = bi.load(tmp_path / "a.nc").study.fit("wald")
        np.testing.assert_allclose(again.summary().estimate, expected)
    turned = rated(words, ratings=WORDS[::-1]).fit("wald")
    assert value(turned, "level_change") == pytest.approx(-EFFECT)


def test_a_rating_that_nobody_gave_keeps_its_place():
    fit = rated([{1: 2, 2: 3, 3: 5, 4: 6}[k] for k in RATED], ratings=7).fit("wald")
    assert value(fit, "level_change") == pytest.approx(EFFECT)
    np.testing.assert_allclose(fit.chances().estimate.sel(rating=["1", "4", "7"]), 0, atol=1e-6)


def test_ratings_that_do_not_overlap_warn_and_stay_finite():
    study = rated([3 + k % 2 - 2 * (i // 10 % 2) for i, k in enumerate(RATED)])
    with pytest.warns(bi.BayesitsWarning) as warned:
        assert -15 < value(study.fit("wald"), "level_change") < -3
    assert any("do not overlap" in str(one.message) for one in warned)


@pytest.mark.parametrize(
    ("values", "options", "said"),
    [
        ([WORDS[k - 1] for k in RATED], {}, r"words with no order: 'severe', .* ratings="),
        (pd.Categorical([WORDS[k - 1] for k in RATED]), {}, "words with no order"),
        (
            [*WORDS * 14, *["mlid"] * 4],
            {"ratings": WORDS},
            r"'mlid' \(rows 56.*Did you mean 'mild'",
        ),
        (np.arange(60) / 7, {}, "60 different values"),
        (RATED, {"noise": "drift"}, "does not go with family 'ordinal'"),
        (RATED, {"ratings": "abc"}, "List them from the lowest"),
    ],
)
def test_what_is_no_scale_is_refused(values, options, said):
    with pytest.raises(bi.DataError, match=said):
        rated(values, **options)


@given(st.integers(2, 9), st.integers(0, 2**32))
def test_simulated_ratings_have_the_likelihoods_chances(count, seed):
    family, rng = Ordinal(tuple(map(str, range(count)))), np.random.default_rng(seed)
    values = {term.name: rng.gamma(2, 0.5, 1) for term in family.terms}
    eta, places = np.full((count, 1), rng.normal()), np.arange(count)[:, None]
    chances = np.exp(family.log_likelihood(places, None, eta, values))[:, 0]
    assert chances.sum() == pytest.approx(1)
    drawn = family.simulate(np.full((4000, 1), eta[0, 0]), None, values, rng).astype(int)
    counts = np.bincount(drawn.ravel(), minlength=count)
    assert stats.binom(4000, chances).pmf(counts).min() > 1e-8


def test_several_people_are_pooled_as_they_are_planned():
    design = bi.PhaseDesign("ABAB", 10, family="ordinal", ratings=WORDS, units=4)

    def by_study(data):
        fit = quietly(bi.NOf1(data, unit="unit", family="ordinal", **COLUMNS).fit, "wald")
        with pytest.raises(bi.DataError, match="odds ratio alone"):
            fit.chances()
        return {"p_value": 0.5, "estimate": value(fit, "level_change")}

    truth = {"sigma": 0.5, "level_change_sd": 0}
    found = bi.power(design, truth, ["wald", by_study], n_sim=3, rng=1)
    assert found.bias[0] == pytest.approx(found.bias[1].item(), abs=1e-8)


@pytest.mark.slow
def test_with_no_latent_noise_the_posterior_is_clms_likelihood_times_the_priors():
    study = rated(priors={"sigma": stats.halfnorm(0, 1e-3)})
    fit = quietly(study.fit, rng=1, chains=2, tune=400, log_likelihood=True)
    rng, data, priors = np.random.default_rng(1), diary(), study.priors
    # Importance sampling, from a wide t around clm's estimates.
    proposal = stats.multivariate_t([*THRESHOLDS, EFFECT], 0.25 * (np.eye(4) + 1), df=5, seed=rng)
    at = proposal.rvs(100_000)
    at = at[(np.diff(at[:, :3]) > 0).all(axis=1)]
    below = expit(at[:, None, :3] - at[:, None, 3:] * np.array([[0], [1]]))
    chances = np.diff(below, prepend=0, append=1)
    logs = np.log(chances[:, data.phase, data.outcome - 1]).sum(axis=1) - proposal.logpdf(at)
    logs += priors["intercept"].logpdf(at[:, 3] / 2 - at[:, 1]) + priors["level_change"].logpdf(
        at[:, 3]
    )
    weight = np.exp(logs + priors["spacing[2]"].logpdf(np.diff(at[:, :3])).sum(axis=1))
    mean = np.average(at[:, 3], weights=weight)
    assert fit.draws()["level_change"].mean() == pytest.approx(mean, abs=0.06)
    sd = np.average((at[:, 3] - mean) ** 2, weights=weight) ** 0.5
    assert value(fit, "level_change", "se") == pytest.approx(sd, rel=0.08)
    np.testing.assert_allclose(fit.chances().estimate, np.average(chances, 0, weight), atol=0.02)
    pointwise = fit.idata["log_likelihood"]["outcome"].sum("time").mean()
    assert LOG_LIKELIHOOD - 3 < pointwise < LOG_LIKELIHOOD - 1  # less half the number of terms


def test_a_scale_that_falls_is_refused_and_a_stray_code_is_named():
    with pytest.raises(bi.DataError, match="do not rise"):
        rated(RATED, ratings=[4, 3, 2, 1])
    for code in (99, -9):
        with pytest.warns(bi.BayesitsWarning, match=f"has {code}, far from its other ratings"):
            rated([*RATED[:-1], code])

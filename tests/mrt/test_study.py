"""A trial's fits, against the estimators written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sweeps import examples

import bayesits as bi

PROMPTS = bi.example("prompts")
NAMES = {"outcome": "walked", "treatment": "prompt", "unit": "person", "time": "day"}
NAMES |= {"probability": 0.5, "available": "available"}


def study(data=PROMPTS, **options):
    return bi.MRT(data, **NAMES | options)


def adaptive(seed):
    """Unequal follow-up, and probabilities that follow a covariate."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(35), rng.integers(8, 30, 35))
    x, z, luck = rng.random((3, person.size))
    p, there = 0.25 + 0.5 * z, rng.random(person.size) < 0.8
    a = there & (rng.random(person.size) < p)
    y = luck < np.exp(-1.2 + 0.4 * z + a * (0.1 + 0.3 * x))
    columns = {
        "person": person,
        "x": x,
        "z": z,
        "p": p,
        "available": there,
        "prompt": a,
        "walked": y,
    }
    return pd.DataFrame(columns).assign(day=lambda d: d.groupby("person").cumcount())


def dense(data, method, corrected):
    """METHODS' equations as they stand, with a matrix over each person's points."""
    own = data[data.available]
    a, y, p = (own[name].to_numpy(float) for name in ("prompt", "walked", "p"))
    f, g = np.c_[np.ones(len(own)), own.x], np.c_[np.ones(len(own)), own.x, own.z]

    def parts(theta):
        c, b = g @ theta[:3], f @ theta[3:]
        if method == "wald":
            return np.c_[g, (a - p)[:, None] * f].T, np.exp(-(a - p) * b) * y - np.exp(c)
        weight = np.where(a, p.mean() / p, (1 - p.mean()) / (1 - p)) * np.exp(-a * b)
        return weight * np.c_[g, (a - p.mean())[:, None] * f].T, y - np.exp(c + a * b)

    def slope(function):
        return np.transpose([function(theta + 1e-20j * e).imag / 1e-20 for e in np.eye(5)])

    theta = optimize.fsolve(lambda t: np.dot(*parts(t)), [-1, 0, 0, 0, 0], xtol=1e-11)
    inverse, dr = np.linalg.inv(slope(lambda t: np.dot(*parts(t)))), slope(lambda t: parts(t)[1])
    (d, r), meat = parts(theta), 0
    for rows in own.reset_index().groupby("person").indices.values():
        h = corrected * dr[rows] @ inverse @ d[:, rows]
        u = d[:, rows] @ np.linalg.solve(np.eye(rows.size) - h, r[rows])
        meat = meat + np.outer(u, u)
    return theta[3:], (inverse @ meat @ inverse.T)[3:, 3:]


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@given(st.integers(0, 10**6), st.sampled_from(["emee", "wald"]), st.booleans())
@examples(12)
def test_fits_agree_with_the_dense_equations_in_any_row_order(seed, method, corrected):
    data, (beta, v) = adaptive(seed), dense(adaptive(seed), method, corrected)
    data = data.assign(walked=data.walked.where(data.available)).sample(frac=1, random_state=1)
    own = study(data, probability="p", moderators="x", controls=["x", "z"])
    fit = own.fit(method, correction=corrected)
    table = bi.table(fit)[:2]
    assert [*table.estimate, *table.se] == pytest.approx(
        [*beta, *np.sqrt(np.diag(v))], rel=1e-5, abs=1e-7
    )
    f = beta @ np.linalg.solve(v, beta) * 30 / (2 * 31)
    assert fit.p_value == pytest.approx(stats.f.sf(f, 2, 30), rel=1e-4)


def test_without_covariates_the_terms_are_plain_rates():
    rates = PROMPTS.groupby("prompt").walked.mean()
    for method in ("emee", "wald"):
        fit = study().fit(method)
        assert np.exp(fit.summary().estimate.values) == pytest.approx(
            [rates[1] / rates[0], rates[0]]
        )
        assert fit.p_value == pytest.approx(fit.summary().p_value[0].item())
        assert f"risk ratio {fit.ratios().estimate.item():.3f}" in fit.conclusion()
    added = (rates[1] - rates[0]) * PROMPTS.prompt.sum() / 50
    assert fit.impact()["cumulative"][-1] == pytest.approx(added)


def test_wald_leaves_out_a_baseline_that_it_cannot_give(tmp_path):
    with pytest.warns(bi.BayesitsWarning, match="baseline is left out"):
        fit = study(adaptive(1), probability="p").fit("wald")
    bi.save(fit, tmp_path / "fit.nc")
    assert list(bi.load(tmp_path / "fit.nc").draws()) == list(fit.idata["posterior"]) == ["effect"]
    both = bi.compare(fit, fit.study.fit())
    assert both.estimate.sel(term="baseline").isnull().values.tolist() == [True, False]


def test_the_bayesian_bootstrap_is_that_of_the_ratio_of_weighted_rates():
    sums = PROMPTS.groupby(["prompt", "person"]).walked.agg(["sum", "count"])
    weights = np.random.default_rng(1).dirichlet(np.ones(50), 40_000)
    untreated, treated = (weights @ sums.loc[a].to_numpy(float) for a in (0, 1))
    expected = np.log(treated[:, 0] / treated[:, 1] * untreated[:, 1] / untreated[:, 0])
    fit = study().fit("bayes", rng=1)
    assert stats.ks_2samp(fit.draws().effect, expected).statistic < 0.03


def test_a_posterior_plans_the_next_trial():
    model = {"moderators": ["day"], "controls": ["day"]}
    fit = study(**model).fit("bayes", rng=1, draws=250)
    assert list(fit.idata["posterior"]) == [
        "effect",
        "effect_modifier",
        "baseline",
        "baseline_control",
    ]
    found = bi.power(fit.study.design(), fit, ["formula", "emee"], rng=1)
    assert found.power[0] == pytest.approx(found.power[1].item(), abs=0.04)
    curves = bi.truth_curves(fit.study.design(), fit)
    assert curves.risk_ratio.values == pytest.approx(fit.impact().risk_ratio.values, rel=0.02)
    with pytest.warns(bi.BayesitsWarning, match="which a design lacks"):
        flat = bi.truth_curves(bi.MRTDesign(50, 42, 0.5), fit)
    assert flat.untreated[0] == pytest.approx(curves.untreated.mean().item(), rel=0.05)


@pytest.mark.parametrize("effect", [None, 0.0, 0.1, 0.4])
def test_the_upstrap_has_the_power_that_the_pilots_spread_implies(effect):
    design, truth = bi.MRTDesign(400, 30, 0.5, 0.8), {"success_rate": 0.3}
    data = bi.simulate(design, truth | {"effect": 0.2}, rng=1)
    pilot = bi.MRT(data, **{name: name for name in data.columns})
    found = bi.upstrap(pilot, n=40, effect=effect, n_sim=2000, rng=1)
    expected = bi.power(
        design.resized(units=40), truth | {"effect": found.effect.item()}, "formula"
    )
    assert found.power.item() == pytest.approx(
        expected.power.item(), abs=0.05 if effect != 0 else 0.015
    )
    assert abs(found.bias) < 0.008


@pytest.mark.parametrize("method", ["emee", "bayes"])
def test_a_loaded_fit_does_all_that_the_original_did(method, tmp_path):
    data = PROMPTS.assign(
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(PROMPTS.day, "D"), t=PROMPTS.day
    )
    fit = study(data, moderators=["t"], controls=["t"]).fit(method, rng=1)
    bi.save(fit, tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.study)) == (repr(fit), repr(fit.study))
    for call in (bi.Fit.check, bi.Fit.impact, lambda f: bi.upstrap(f, n=30, n_sim=20, rng=1)):
        xr.testing.assert_identical(call(loaded), call(fit))
    assert all(bi.plot(each).axes for each in (loaded, loaded.impact(), loaded.ratios()))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"p": 0.5 + PROMPTS.day / 84}, {"probability": "p"}, "strictly between"),
        ({}, {"probability": 50}, "not a percentage"),
        ({"prompt": 1}, {}, "treatment while unavailable"),
        ({"walked": PROMPTS.walked * 2}, {}, "has 2 .* must be binary"),
        ({"k": PROMPTS.day * 2}, {"controls": ["day", "k"]}, "'k' .* full rank"),
        ({}, {"controls": ["walked"]}, "is the outcome"),
        ({"person": PROMPTS.person % 2, "day": PROMPTS.index}, {}, "too few people"),
        ({"day": PROMPTS.day // 2}, {}, "twice for person = 1"),
        ({"walked": PROMPTS.walked * PROMPTS.prompt}, {}, "no success among the untreated"),
        ({"k": (PROMPTS.walked == 0) & (PROMPTS.day < 5)}, {"moderators": "k"}, "no solution"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(bi.DataError, match=message):
        study(PROMPTS.assign(**change), **options).fit()


def test_cautions_and_checks():
    with pytest.warns(bi.BayesitsWarning, match="available rows have missing values, in 'walked'"):
        study(PROMPTS.assign(walked=PROMPTS.walked.mask(PROMPTS.day == 3)))
    with pytest.warns(bi.BayesitsWarning, match="disagree with the treatments"):
        study(probability=0.4).fit()
    with pytest.warns(bi.BayesitsWarning, match="too narrow. Use emee"):
        study(PROMPTS.query("person < 15")).fit("bayes", rng=1, draws=50)
    truth = {"success_rate": 0.3, "risk_ratio": 1.3, "ratio_start": 2}
    data = bi.simulate(bi.MRTDesign(200, 30, 0.5), truth, rng=1)
    for moderators, verdict in [([], "warning"), (["time"], None)]:
        checks = bi.MRT(data, **{name: name for name in data}, moderators=moderators).fit().check()
        assert checks.verdict.to_series().get("trend in the effect") == verdict

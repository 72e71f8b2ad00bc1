"""A study under the general model: its inputs, its findings, its file and its design."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import value
from dense_change import MODEL, panel, study
from scipy import stats

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def counts(seed=1):
    """Four units whose rate per person rises by half at 21, and falls with x."""
    rng, data = np.random.default_rng(seed), panel(4, missing=0.05)
    data = data.assign(people=rng.integers(500, 3000, len(data)), x=rng.normal(size=len(data)))
    rate = 0.02 * 1.5 ** (data.t >= 21) * np.exp(-0.2 * data.x + 0.05 * rng.normal(size=len(data)))
    return data.assign(y=rng.poisson(rate * data.people))


@pytest.mark.parametrize(
    ("family", "method"),
    [("poisson", "bayes"), ("negative_binomial", "wald"), ("binomial", "bootstrap")],
)
def test_counts_with_a_size_and_a_covariate_give_back_their_truth(family, method):
    size = {"trials" if family == "binomial" else "exposure": "people"}
    options = {"covariates": ["x"], "trend": False, "slope_change": False, "pooled": True}
    fit = study(counts(), family=family, **size, **options).fit(method, rng=1)
    assert fit.change_point == 21
    assert value(fit, "level_change") == pytest.approx(np.log(1.5), abs=0.08)
    assert value(fit, "x[b]") == pytest.approx(-0.2, abs=0.08)
    assert not {"trend[a]", "slope_change"} & set(fit.study.terms)
    assert fit.effect().estimate.sel(measure="relative") == pytest.approx(0.5, abs=0.12)
    assert "ratio" in repr(fit)
    assert bi.plot(fit).axes


def test_the_effect_is_averaged_over_the_time():
    fit = study(panel(change=1), noise="drift", pooled=True).fit(rng=1, draws=250)
    draws, t = fit.draws(), xr.DataArray(np.arange(1, 41), dims="t")
    since = t - draws.change_point
    each = (draws[f"level_change[{j}]"] + draws[f"slope_change[{j}]"] * since for j in "abc")
    total = sum(own.where(since >= 0, 0).sum("t") for own in each)
    assert np.unique(draws.change_point).size > 3
    found = fit.effect().sel(measure="total")
    expected = np.quantile(total, [0.025, 0.5, 0.975])
    np.testing.assert_allclose([found.lower, found.estimate, found.upper], expected, rtol=0.02)


def test_wards_that_start_at_different_times_get_their_own():
    data, times = panel(4, change=0), {"a": 19, "b": 21, "c": 21, "d": 24}
    data["y"] += 8 * (data.t >= data.unit.map(times))
    model = study(data, pooled=True, unit_times=True)
    fit = model.fit(rng=1)
    assert {unit: value(fit, f"change_point[{unit}]") for unit in times} == times
    assert value(fit, "change_point_sd", "lower") > 0.5
    assert "run from 19 to 24" in " ".join(repr(fit).split())
    np.testing.assert_array_equal(fit.impact().pointwise.sel(unit="d", time=[23, 24]) > 0, [0, 1])
    assert bi.plot(fit).axes
    with pytest.raises(bi.DataError, match="use 'bayes' or 'nuts'"):
        model.fit("wald")


@pytest.mark.parametrize("method", ["wald", "bayes"])
def test_a_finding_that_drift_would_undo_gets_a_warning(method):
    found = {"doubted": 0, "silent": 0}
    design = bi.ChangePointDesign(3, 60, (25, 34), noise="drift")
    for seed in range(6):
        data = bi.simulate(design, {"slope_drift": 0.05}, rng=seed)
        columns = {"outcome": "outcome", "time": "time", "unit": "unit", "candidates": (25, 34)}
        fit = bi.ChangePoint(data, **columns).fit(method, rng=1)
        if fit.p_value <= 0.05 or fit.prob_change >= 0.95:
            warned = any("noise='drift'" in message for message in fit.attrs["warnings"])
            found["doubted" if warned else "silent"] += 1
    assert found["doubted"] > found["silent"]
    clear = study(panel(change=5)).fit(method, rng=1)
    assert clear.check().verdict.sel(check="drift") == "ok"


@pytest.mark.parametrize("options", [{}, {"noise": "shared", "season": 5}, {"noise": "drift"}])
@pytest.mark.parametrize("candidates", [(2, 20), (20, 40), (30, 55)])
def test_a_refused_window_names_the_widest_that_would_do(options, candidates):
    data = panel(missing=0.1)
    with pytest.raises(bi.DataError, match="Keep the candidates within") as refusal:
        study(data, candidates=candidates, **options)
    first, last = map(int, re.search(r"within (\d+) to (\d+)", str(refusal.value)).groups())
    assert study(data, candidates=(first, last), **options).fit("wald", rng=1).p_value <= 1
    for wider in [(first - 1, last), (first, last + 1)]:
        with pytest.raises(bi.DataError):
            study(data, candidates=wider, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "by_phase", "pooled": True}, "Give noise='shared' or noise='drift'"),
        ({"family": "student_t"}, "does not take 'student_t'"),
        ({"family": "poisson"}, "whole"),
        ({"pooled": True, "unit": None, "data": panel(1)}, "needs several units"),
        ({"unit_times": True, "shared_shocks": True}, "Keep one of the two"),
        ({"unit_times": True, "candidates": (20, 20)}, "Give several candidates"),
        ({"covariates": ["x"], "data": panel().assign(x=1.0)}, "x is constant"),
        ({"pooled": "yes"}, "pooled"),
        ({"exposure": 10}, "exposure"),
        ({"noise": "drift", "priors": {"level_change": stats.laplace()}}, "takes a normal one"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(options, message):
    with pytest.raises(bi.DataError, match=message):
        study(**options)


def test_sparse_counts_get_a_caution():
    data = panel(2).assign(y=np.random.default_rng(1).poisson(0.3, 80))
    with pytest.warns(bi.BayesitsWarning, match="under 10 events"):
        bi.ChangePoint(data, **MODEL, family="poisson").fit(rng=1)


def test_a_saved_fit_does_all_that_the_original_did(tmp_path):
    options = {"family": "poisson", "exposure": "people", "covariates": ["x"], "season": 4}
    priors = {"level_change": stats.norm(0, 1), "rho[a]": stats.uniform(0, 1)}
    fit = study(counts(), noise="drift", pooled=True, priors=priors, **options).fit(draws=50)
    bi.save(fit, tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.study)) == (repr(fit), repr(fit.study))
    for call in (bi.Fit.summary, bi.Fit.impact, bi.Fit.check, bi.Fit.effect):
        xr.testing.assert_identical(call(loaded), call(fit))
    assert loaded.study.design() == fit.study.design()


def test_a_design_simulates_what_its_truth_says():
    design = bi.ChangePointDesign(400, 30, (8, 22), pooled=True, unit_times=True)
    truth = {"level_change": 50, "level_change_sd": 2, "change_point_sd": 1.5, "sigma": 0.01}
    y = bi.simulate(design, truth, rng=1).outcome.to_numpy().reshape(400, 30)
    times = 1 + (y < 5).sum(axis=1)
    assert (times.mean(), times.std()) == pytest.approx((15, 1.5), abs=0.25)
    assert stats.kstest(y[:, -1], stats.t(4, 50, 2**0.5).cdf).pvalue > 0.01

    design = bi.ChangePointDesign(2, 4000, noise="drift", family="poisson", exposure=[1e5, 3e5])
    data = bi.simulate(design, {"sigma": 0.1, "rho": 0.5, "unit_correlation": 0.6}, rng=1)
    noise = np.log(data.outcome / data.exposure).to_numpy().reshape(2, -1)
    shocks = noise[:, 1:] - 0.5 * noise[:, :-1]
    np.testing.assert_allclose(np.cov(shocks), [[0.01, 0.006], [0.006, 0.01]], atol=7e-4)


def test_a_fit_plans_the_next_study():
    fit = study(panel(change=3), noise="drift", pooled=True).fit(rng=1, draws=100)
    design = fit.study.design(units=8)
    assert (design.noise, design.pooled, design.shared_shocks) == ("drift", True, True)
    methods = ["bayes", "wald", bi.Method("bootstrap", n_resamples=39)]
    found = bi.power(design, fit, methods, n_sim=10, rng=1, n_jobs=1)
    assert (found.power > 0.6).all()
    assert (found.located > 0.6).all()


def test_dated_units_get_the_calendars_season_under_drift():
    data = panel(length=48)
    data["t"] = pd.date_range("2015-01", periods=48, freq="MS")[data.t - 1]
    model = bi.ChangePoint(data, **MODEL, noise="drift")
    assert "season[cos6, a]" in model.terms
    assert "season[cos1, a]" not in bi.ChangePoint(data, **MODEL, noise="drift", season=()).terms


@pytest.mark.parametrize("column", [lambda t: t >= 20, lambda t: (t - 21).clip(0)])
def test_a_covariate_that_marks_the_change_is_refused(column):
    data = panel()
    with pytest.raises(bi.DataError, match=r"a change at 2[01] cannot be told from post"):
        study(data.assign(post=1.0 * column(data.t)), covariates=["post"])
    assert study(data.assign(post=1.0 * column(data.t - 10)), covariates=["post"]).terms


def test_pooling_units_of_different_sizes_gets_a_warning():
    data = panel()
    data["y"] *= data.unit.map({"a": 1, "b": 3, "c": 10})
    with pytest.warns(bi.BayesitsWarning, match="Analyse logs or rates"):
        study(data, pooled=True)
    fit = study(data.assign(y=np.log(data.y)), pooled=True).fit(draws=10)
    assert fit.check().verdict.sel(check="data") == "ok"


def test_where_only_some_units_changed_the_conclusion_names_them():
    data = panel(5, change=0)
    data["y"] += 10 * (data.t >= 21) * data.unit.isin(["a", "b"])
    said = study(data, pooled=True).fit(rng=1).conclusion()
    assert "leave open" in said
    assert "the level rose in a and b" in said


def test_the_trial_of_drift_keeps_the_users_priors_on_the_changes():
    priors = {"level_change": stats.norm(3, 0.3), "slope_change": stats.norm(0.06, 0.01)}
    data = panel(1, change=3)
    found = study(data, noise="shared", priors=priors).fit(rng=1).check().value.sel(check="drift")
    drifting = study(data, noise="drift", priors=priors).fit(rng=1)
    assert found.item() == pytest.approx(1 - drifting.prob_change, rel=0.3)


def test_a_designs_repr_gives_the_design():
    design = bi.ChangePointDesign(3, 30, pooled=True)
    assert eval(f"bi.{design!r}") == design

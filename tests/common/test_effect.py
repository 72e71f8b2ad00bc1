"""The effect over a window, in every family that has one."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dense_drift import its, months, row
from hypothesis import given
from hypothesis import strategies as st
from sweeps import slow_but

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
LIMITS = ["estimate", "lower", "upper"]
T = np.arange(1, 61)
COLUMNS = {"outcome": "y", "time": "t"}


def falling(seed=0, level=200):
    """From t = 37 on, 20 less at first and 1 less again with each step."""
    noise = 0.1 * np.random.default_rng(seed).normal(size=60)
    return pd.DataFrame({"t": T, "y": level + (T >= 37) * (17 - T) + noise})


STUDIES = {
    "its": lambda data: bi.ITS(data, intervention=37, **COLUMNS),
    "drift": lambda data: bi.ITS(data, intervention=37, noise="drift", **COLUMNS),
    "changepoint": lambda data: bi.ChangePoint(data, candidates=(33, 41), **COLUMNS),
    "transfer": lambda data: bi.TransferFunction(
        data, effects={"a": bi.Step(37), "b": bi.Ramp(38)}, order=(1, 0, 0), **COLUMNS
    ),
}
METHODS = {
    "its": "exact wald bootstrap semiparametric quasi hac permutation",
    "drift": "exact wald bootstrap",
    "changepoint": "exact wald bootstrap",
    "transfer": "wald bootstrap nuts",
}
CASES = [f"{name} {method}" for name, own in METHODS.items() for method in own.split()]
QUICK = ["its exact", "its wald", "drift exact", "changepoint exact", "transfer wald"]


@pytest.mark.parametrize("case", slow_but(CASES, *QUICK))
def test_every_method_finds_a_known_effect_and_counts_the_gaps(case):
    name, method = case.split()
    fit = STUDIES[name](falling().drop([9, 48, 49])).fit(method, rng=1)
    whole, one = bi.table(fit.effect()), bi.table(fit.effect(49, 49))
    np.testing.assert_allclose(whole.estimate, [-31.5, -756, -0.1575], rtol=0.01)
    np.testing.assert_allclose(one.estimate, [-32, -32, -0.16], rtol=0.01)
    assert (fit.effect().attrs["treated_times"], fit.effect().attrs["gaps"]) == (24, 2)
    if method != "permutation":
        assert ((whole.lower < whole.estimate) & (whole.estimate < whole.upper)).all()
        assert (whole.prob_positive if fit.bayesian else whole.p_value).max() < 0.01
    assert "lower than expected" in fit.conclusion()
    np.testing.assert_allclose(fit.impact().without_effect.dropna("time"), 200, atol=1)


@pytest.fixture(scope="module")
def least_squares():
    data = months().assign(t=T)
    x = np.c_[T**0, T, T >= 37, (T - 37).clip(0)]
    return data, sm.OLS(data.y, x).fit(), bi.ITS(data, intervention=37, **COLUMNS).fit("quasi")


@given(st.integers(20, 60), st.integers(0, 30))
def test_any_window_is_the_contrast_that_statsmodels_gives(least_squares, first, length):
    data, theirs, fit = least_squares
    inside = (max(first, 37) <= T) & (first + length >= T)
    if not inside.any():
        with pytest.raises(bi.DataError, match=r"no treated time from .* run from 37 to 60"):
            fit.effect(first, first + length)
        return
    test = theirs.t_test([0, 0, 1, np.mean(T[inside] - 37)])
    found = bi.table(fit.effect(first, first + length, prob=0.9))
    expected = np.r_[test.effect, test.conf_int(0.1)[0]]
    np.testing.assert_allclose(found.loc["average", LIMITS], expected)
    np.testing.assert_allclose(found.loc["total", LIMITS], expected * inside.sum())
    np.testing.assert_allclose(
        found.loc["relative", LIMITS], expected / (data.y[inside].mean() - expected)
    )
    np.testing.assert_allclose(found.p_value, test.pvalue, rtol=1e-6)


def test_a_window_of_dates_takes_whole_months_and_years():
    fit = its(months(), noise="ar1").fit("wald")
    assert fit.effect(2019, 2019).identical(fit.effect("2019-01", "2019-12-01"))
    assert fit.effect(last="2018-06").attrs["treated_times"] == 6


def test_the_chances_beyond_a_margin_are_those_of_the_draws(beaver_study):
    fit = beaver_study.fit(rng=1)
    found, draws = bi.table(fit.effect(margin=0.4)).loc["average"], fit.draws().level_change.values
    assert found[LIMITS].tolist() == pytest.approx(row(fit)[LIMITS].tolist())
    chances = [np.mean(draws > 0.4), np.mean(abs(draws) <= 0.4), np.mean(draws < -0.4)]
    assert found[["prob_above", "prob_within", "prob_below"]].tolist() == pytest.approx(chances)
    assert beaver_study.fit("wald").effect(margin=0.4).prob_within.isnull().all()
    with pytest.raises(bi.DataError, match="margin: got -1"):
        fit.effect(margin=-1)


def test_neither_a_phase_in_nor_the_time_after_the_last_outcome_counts(tmp_path):
    data, model = months(), {"intervention": {"a": "2016-01", "b": "2018-01"}, "phase_in": 3}
    blank = its(data.assign(y=data.y[:55]), noise="ar1", **model).fit("wald")
    bi.save(its(data[:55].drop([36, 37, 38]), noise="ar1", **model).fit("wald"), tmp_path / "a.nc")
    assert blank.effect().attrs["treated_times"] == 55 - 12 - 6
    np.testing.assert_allclose(
        bi.table(bi.load(tmp_path / "a.nc").effect()), bi.table(blank.effect())
    )


def test_walds_percentages_need_no_seed_and_agree_with_draws_of_its_estimates():
    study = its(months(), noise="ar1", transform="log")
    fit, y = study.fit("wald", rng=1), months().y[36:].to_numpy()
    assert fit.effect().identical(study.fit("wald", rng=2).effect())
    draws = fit.draws()
    effects = draws.level_change.values + np.outer(np.arange(24), draws.slope_change)
    expected = np.quantile(y.sum() / (y @ np.exp(-effects)) - 1, [0.5, 0.025, 0.975])
    found = bi.table(fit.effect()).loc["relative"]
    np.testing.assert_allclose(found[LIMITS], expected, atol=0.15 * found.se)


def test_a_conclusion_gives_no_percentage_of_a_logarithm_taken_by_hand():
    data = falling().rename(columns={"y": "log_y"})
    said = bi.ITS(data, outcome="log_y", time="t", intervention=37).fit("wald").conclusion()
    assert said.startswith("24 steps on, log_y was 43.0")


def test_absent_days_count_under_the_condition_that_their_neighbours_share():
    data = bi.simulate(bi.PhaseDesign("ABAB", 7), {"level_change": 1}, rng=1).drop([9, 13])
    fit = bi.NOf1(data, outcome="outcome", time="time", phase="phase").fit("wald")
    assert fit.effect().attrs["treated_times"] == 13  # day 14 lies between B and A


@pytest.mark.parametrize("name", STUDIES)
def test_there_is_no_ratio_to_a_sum_near_zero(name):
    fit = STUDIES[name](falling(level=0)).fit("wald")
    with pytest.warns(bi.BayesitsWarning, match="may be near 0"):
        assert fit.effect().sel(measure="relative").to_dataarray().isnull().all()
    assert "on average 31." in fit.conclusion()


def test_counts_have_their_rate_ratio_and_their_events():
    model = {"outcome": "van_killed", "intervention": "1983-02", "slope_change": False}
    fit = its(bi.example("seatbelts"), noise="ar1", family="poisson", **model).fit("quasi", rng=1)
    found, curves = bi.table(fit.effect()), fit.impact().isel(time=-1)
    np.testing.assert_allclose(found.loc["relative", LIMITS], bi.table(fit.ratios()).iloc[0] - 1)
    expected = [curves[f"cumulative{side}"] for side in ("", "_lower", "_upper")]
    np.testing.assert_allclose(found.loc["total", LIMITS], expected)


def test_units_have_the_populations_effect_or_each_its_own():
    parts = [falling(seed).assign(site=seed) for seed in range(3)]
    parts[2]["y"] -= 9 * (T >= 37)
    data = pd.concat(parts)
    for study in (
        bi.ITS(data, intervention=37, unit="site", **COLUMNS),
        bi.ChangePoint(data, candidates=(33, 41), unit="site", **COLUMNS),
    ):
        fit = study.fit("wald")
        np.testing.assert_allclose(fit.effect().estimate[:2], [-34.5, -34.5 * 72], rtol=0.01)
        assert fit.effect(unit=2).estimate[0].item() == pytest.approx(-40.5, rel=0.01)
        with pytest.raises(bi.DataError, match="there is no unit 7"):
            fit.effect(unit=7)


def test_the_conclusion_leads_with_what_a_paper_reports_and_gives_the_later_slope():
    data = falling().assign(month=months().month, y=lambda d: d.y + 0.25 * T)
    said = its(data, noise="ar1").fit("wald").conclusion()
    assert said.startswith("12 months on, y was 14.6")  # 31 less than 212
    assert "the slope of y was -0.75" in said


@pytest.mark.parametrize("noise", ["ar1", "drift"])
def test_a_phase_of_zeros_has_a_conclusion_that_can_be_read(noise):
    counts = np.r_[np.random.default_rng(0).poisson(5, 36), np.zeros(24, int)]
    model = {"intervention": 37, "family": "poisson", "noise": noise}
    study = bi.ITS(pd.DataFrame({"t": range(1, 61), "y": counts}), outcome="y", time="t", **model)
    with pytest.warns(bi.BayesitsWarning, match="zero"):
        fit = study.fit("wald", rng=1)
    with warnings.catch_warnings(action="error"):
        said = fit.conclusion()
    assert re.match(r"24 steps on, y was (99|100)% lower than expected", said)
    assert re.search(r"Events averted over the 24 treated times: 1[23]\d \(", said)
    assert "-0%" not in said
    assert not re.search(r"\d{20}", said)


def test_a_study_with_no_series_has_no_window():
    fit = bi.Regression(bi.example("sleep"), formula="reaction ~ day").fit()
    with pytest.raises(bi.DataError, match="no series with a before and an after"):
        fit.effect()

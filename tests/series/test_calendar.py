"""Several seasons, seasons from the calendar, excluded periods and logarithms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dense_drift import its, months, row

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore:.*drift")


def dated(freq, length, **options):
    times = pd.date_range("2021-01-04", periods=length, freq=freq)
    data = pd.DataFrame({"t": times, "y": np.random.default_rng(0).normal(size=length)})
    data["weekday"] = times.day_name()
    return bi.ITS(data, outcome="y", time="t", intervention=times[2 * length // 3], **options)


def test_two_seasons_are_the_regression_on_both():
    study = dated("D", 800, season=[365.25, "week"], harmonics=[1, 3])
    t = np.arange(1, 801)
    angles = 2 * np.pi * t[:, None] * [1 / 7, 2 / 7, 3 / 7, 1 / 365.25]
    x = np.c_[t**0, t, t > 533, (t - 534).clip(0), np.sin(angles), np.cos(angles)]
    theirs, fit = sm.OLS(study._data.y, x).fit(), study.fit("quasi")
    assert [row(fit).estimate, row(fit).se] == pytest.approx([theirs.params[2], theirs.bse[2]])
    assert row(fit, "season[cos1 of 365.25]").estimate == pytest.approx(theirs.params[-1])


@pytest.mark.parametrize(
    ("freq", "length", "periods", "waves"),
    [
        ("h", 400, [24, 168], 23 + 18),  # a week's seventh harmonic is the day
        ("D", 100, [7], 6),
        ("D", 800, [7, 365.25], 6 + 20),
        ("B", 100, [5], 4),
        ("W", 120, [52.18], 20),
        ("MS", 40, [12], 11),
        ("QS", 30, [4], 3),
        ("YS", 30, [], 0),
    ],
)
def test_drift_takes_its_seasons_from_the_calendar(freq, length, periods, waves):
    study = dated(freq, length, noise="drift")
    assert study._data.periods == dated(freq, length, season="auto")._data.periods == periods
    assert sum(name.startswith("season[") for name in study.terms) == waves
    assert not dated(freq, length)._data.periods
    assert not dated(freq, length, noise="drift", season=())._data.periods


def test_a_covariate_that_is_the_season_takes_its_place():
    terms = dated("D", 100, noise="drift", covariates=["weekday"]).terms
    assert not [name for name in terms if name.startswith("season")]


@pytest.mark.parametrize(
    ("freq", "length", "options", "message"),
    [
        ("MS", 20, {"noise": "drift"}, "too short for a season of 12 steps"),
        ("MS", 20, {"season": 12}, "too short for a season of 12 steps"),
        ("MS", 20, {"season": "auto"}, "20 steps, is too short to fit the season of a year"),
        ("D", 300, {"noise": "drift"}, "300 steps, is too short to fit the season of a year"),
    ],
)
def test_a_series_too_short_for_its_season_says_so(freq, length, options, message):
    with pytest.warns(bi.BayesitsWarning, match=message):
        dated(freq, length, **options)


def test_a_second_season_that_is_missed_is_named():
    t, rng = np.arange(900), np.random.default_rng(0)
    y = 3 * np.cos(2 * np.pi * t / 365.25) + 2 * np.sin(2 * np.pi * t / 7) + rng.normal(size=900)
    data = pd.DataFrame({"t": pd.date_range("2020-01-01", periods=900), "y": y})
    with pytest.warns(bi.BayesitsWarning, match=r"Give season=\[7, 365.25\]"):
        bi.ITS(data, outcome="y", time="t", intervention="2022-01-01", season="year").fit("wald")


@pytest.mark.parametrize("noise", ["ar1", "drift"])
def test_an_excluded_period_is_a_gap(noise):
    data, model = months(), {"noise": noise, "season": 12}
    spoilt = data.assign(y=data.y.mask(data.index.isin([3, 38, 39, 40]), -999))
    periods = [("2018-03", "2018-05"), ("2015-04", "2015-04")]
    one = its(spoilt, exclude=periods, transform="log", **model).fit(rng=1)
    other = its(data.drop([3, 38, 39, 40]), transform="log", **model).fit(rng=1)
    assert bi.table(one).equals(bi.table(other))
    assert one.effect().identical(other.effect())
    assert "56 of 60 rows used, 4 excluded rows" in repr(one)


def test_a_logarithm_is_fitted_as_one_and_reported_as_a_percentage():
    data, model = months(), {"noise": "ar1", "season": 12, "slope_change": False}
    fit = its(data, transform="log", **model).fit("wald")
    by_hand = row(its(data.assign(y=np.log(data.y)), **model).fit("wald"))
    assert row(fit).equals(by_hand)
    limits = np.expm1(by_hand[["estimate", "lower", "upper"]].to_numpy(float))
    assert f"fell by {-100 * limits[0]:.0f}%" in fit.conclusion()
    found = bi.table(fit.effect())
    np.testing.assert_allclose(found.loc["relative", ["estimate", "lower", "upper"]], limits)
    after, curves = data.y[36:].sum(), fit.impact()
    assert found.estimate["total"] == pytest.approx(after - after / (1 + limits[0]))
    assert float(curves["cumulative"][-1]) == pytest.approx(found.estimate["total"])
    np.testing.assert_array_equal(curves.observed, data.y)
    np.testing.assert_allclose(curves.without_effect[36:], data.y[36:] / (1 + limits[0]))
    assert fit.study.effect_sizes().identical(its(data, **model).effect_sizes())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": [12, 12.0]}, "a cycle twice"),
        ({"season": "week"}, "no cycle of steps of 1 month"),
        ({"season": [12, 3], "harmonics": [2]}, "1 numbers for 2 seasons"),
        ({"season": "auto", "time": "t", "intervention": 36}, "plain numbers"),
        ({"exclude": ["2016-01", "2016-06"]}, "its first and last time"),
        ({"exclude": [("2016-06", "2016-01")]}, "ends before it begins"),
        ({"exclude": [("2018", "2020")]}, "leaves no outcome in one phase"),
        ({"exclude": [("spring", "2020")]}, "not a time"),
        ({"transform": "sqrt"}, "Choose from 'log'"),
        ({"transform": "log", "outcome": "t"}, r"has 0 \(row 0\), which has no logarithm"),
        ({"transform": "log", "family": "poisson"}, "its own link"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(bi.DataError, match=message):
        its(months().assign(t=range(60)), **options)


@pytest.mark.filterwarnings("ignore:There is no relative")
def test_a_day_of_hourly_data_ends_before_the_next_midnight():
    study = dated("h", 336, exclude=[("2021-01-08", "2021-01-08")])
    assert "24 excluded rows" in repr(study)
    assert study.fit("wald").effect("2021-01-15", "2021-01-15").attrs["treated_times"] == 24


def test_a_period_with_no_row_is_named():
    with pytest.warns(bi.BayesitsWarning, match="no row lies in 2025-01 to 2025-03"):
        its(months(), exclude=("2025-01", "2025-03"))

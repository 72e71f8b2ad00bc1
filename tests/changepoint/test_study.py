import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dense import value
from dense_change import MODEL, panel, study
from sweeps import slow_but

import bayesits as bi

FAST = ["wald", "bootstrap", "exact"]
quietly = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def monthly(data, **options):
    months = pd.date_range("2020-01-01", periods=data.t.max(), **{"freq": "MS"} | options)
    return data.assign(t=months[data.t - 1])


@pytest.mark.slow
def test_the_hospital_is_what_its_script_simulates_and_says_so():
    root = Path(__file__).parents[2]
    made = subprocess.check_output(
        [sys.executable, "-m", "validation.hospital"], cwd=root, text=True
    )
    assert made == (root / "bayesits/tables/data/hospital.csv").read_text()
    assert all(text.startswith("Simulated") for text in bi.example("hospital").attrs.values())


@pytest.mark.parametrize(
    ("options", "window"),
    [({"candidates": None}, (10, 51)), ({"candidates": None, "intervention": 25}, (19, 31))],
)
def test_the_default_window(options, window):
    assert study(panel(length=60), **options).design().candidates == window


def test_a_default_window_that_a_short_unit_cuts_is_warned_of():
    data = panel(length=60).query("unit != 'b' or t <= 40")
    with pytest.warns(bi.BayesitsWarning, match="cut to 10 to 36, so that unit 'b'"):
        assert study(data, candidates=None).design().candidates == (10, 36)


@pytest.mark.slow
@pytest.mark.parametrize("method", FAST)
def test_dates_and_other_steps_give_the_same_answer_on_the_users_axis(method):
    data = panel(change=3, missing=0.1)
    plain = study(data, intervention=19).fit(method, rng=1)
    window = {"candidates": ("2021-06", "2021-12"), "intervention": "2021-07"}
    mixed = pd.concat(
        [monthly(data).query("unit == 'a'"), monthly(data, freq="ME").query("unit != 'a'")]
    )
    cases = [
        (
            study(monthly(data, tz="Europe/Oslo"), **window),
            pd.Timestamp("2021-09", tz="Europe/Oslo"),
        ),
        (study(monthly(data, freq="ME"), **window), pd.Timestamp("2021-09-30")),
        (study(mixed, **window, step="month"), pd.Timestamp("2021-09-30")),
        (study(data.assign(t=5 * data.t + 1000), candidates=(1090, 1120), intervention=1095), 1105),
    ]
    for model, time in cases:
        fit = model.fit(method, rng=1)
        assert fit.change_point == time
        assert value(fit, "lag") == 2
        assert (
            fit.summary()
            .isel(term=slice(1, None))
            .equals(plain.summary().isel(term=slice(1, None)))
        )
        assert re.search(rf"change_point +{str(time)[:10]}", repr(fit))


def test_an_empty_outcome_is_an_absent_row_and_both_are_counted():
    data = panel(change=3)
    gone = (data.t == 20) | (data.unit == "b") & data.t.isin([5, 21])
    absent, empty = study(data[~gone]), study(data.assign(y=data.y.mask(gone)))
    assert absent.fit(rng=1).summary().equals(empty.fit(rng=1).summary())
    assert 20 in absent.fit().candidates.candidate
    assert "115 of 120 rows used (5 empty outcomes), 5 steps missing" in empty._headline()


def spoiled(unit="b", **columns):
    data = panel()
    return pd.concat([data[data.unit != unit], data[data.unit == unit].assign(**columns)])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (panel(), {"candidates": (30, 50)}, "candidates: 50 is outside the data.*from 1 to 40"),
        (panel(), {"candidates": (3, 20)}, "too near an end.*2 outcomes before 3.*within 7 to 36"),
        (panel(), {"candidates": (24, 18)}, "the earlier first"),
        (panel(), {"candidates": [18, 19, 20]}, r"Give \(first, last\)"),
        (panel(), {"candidates": ("2020-01", "2020-05")}, "not a time like those"),
        (panel(), {"intervention": 99}, "intervention: 99 is outside"),
        (panel(), {"candidates": None, "intervention": 39}, "too near an end"),
        (panel(), {"noise": "by phase"}, "Did you mean 'by_phase'"),
        (panel(), {"unit": None}, "has 1 3 times.*unit="),
        (panel(), {"unit": "units"}, "Did you mean 'unit'"),
        (panel().query("unit != 'c' or t < 26"), {}, "unit 'c'.*too few points on one side"),
        (panel().query("unit != 'c' or t < 6"), {}, "unit 'c'.*5 values, too few"),
        (panel().query("unit != 'c' or t % 2 == 0"), {}, "unit 'c'.*0 pairs.*longer step="),
        (pd.concat([panel(), panel()[44:45]]), {}, "has 5 twice for unit 'b'"),
        (spoiled(y=7), {}, "unit 'b'.*is constant"),
        (spoiled(y=np.nan), {}, "unit 'b'.*0 values"),
        (spoiled(y=np.nan, t=np.nan), {}, "'b' only in rows with no time"),
        (spoiled(y=np.inf), {}, "infinite"),
        (spoiled(y=lambda d: 3.0 * d.t), {}, "unit 'b'.*straight lines exactly"),
        (spoiled(y=lambda d: 1.0 * (d.t >= 21)), {}, "unit 'b'.*straight lines exactly"),
        (spoiled(y=lambda d: d.y * (d.t > 17)), {}, "unit 'b'.*before the first candidate"),
        (panel().assign(unit=lambda d: d.unit.mask(d.index == 3)), {}, "empty in row 3"),
        (
            panel(1, 90).query("t % 4 < 2"),
            {"season": 4, "noise": "shared"},
            "season cannot be told",
        ),
    ],
)
def test_bad_data_are_refused_by_name(data, options, message):
    with pytest.raises(bi.DataError, match=message):
        study(data, **options)


@pytest.mark.parametrize("method", FAST)
def test_an_estimate_at_the_edge_warns(method):
    with pytest.warns(bi.BayesitsWarning, match="21, is at the edge.*later"):
        study(panel(change=4), candidates=(17, 21)).fit(method, rng=1)


def warned(model, method):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(model.fit(method, rng=1).attrs["warnings"])


def simulated(units, **truth):
    design = bi.ChangePointDesign(units, 60, (25, 34))
    data = bi.simulate(design, {"level_change": 4} | truth, rng=1)
    return bi.ChangePoint(data, outcome="outcome", time="time", unit="unit", candidates=(25, 34))


def test_units_that_move_together_are_warned_of_except_by_the_bootstrap():
    together, apart = simulated(5, unit_correlation=0.5), simulated(5)
    assert all("move together" in warned(together, method) for method in ("wald", "exact"))
    assert not warned(together, "bootstrap")
    assert not any(warned(apart, method) for method in FAST)


def test_one_pair_that_moves_in_opposite_ways_is_found_among_others():
    data = panel(8, change=4)
    data.loc[data.unit == "c", "y"] -= 2 * data.y[data.unit == "f"].to_numpy()
    assert "between c and f" in warned(study(data), "wald")


@pytest.mark.slow
def test_wald_warns_where_its_false_alarms_are_too_many():
    assert "false-alarm rate is too high" in warned(simulated(27, rho=0.6), "wald")
    assert "false-alarm" not in warned(simulated(27, rho=0), "wald")


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("method", ["wald", "exact"])
def test_the_leave_one_out_checks_are_what_refitting_gives(method):
    data = panel(change=0, rho=0)  # with two outliers that compete for the estimate
    data.loc[data.t.isin([19, 22]) & (data.unit == "a"), "y"] += 8
    fit = study(data).fit(method, rng=1)

    def move(kept):
        model = study(data[kept])
        tied = fit.change_point not in set(data.t[kept])  # it then ties with the next time
        found = model.fit(method, **{"draws": 1} if method == "exact" else {}).change_point
        return abs(found - fit.change_point) - (tied and found == fit.change_point + 1)

    checks = fit.check().value
    by_unit = max(move(data.unit != unit) for unit in "abc")
    by_time = max(move(data.t != t) for t in data.t.unique())
    assert checks.sel(check="leave one unit out") == by_unit > 0
    assert checks.sel(check="leave one time out") == by_time > 0


@quietly
def test_checks_name_the_unit_with_an_outlier_or_a_missed_season():
    data = panel(length=80, change=4)
    data.loc[(data.unit == "b") & (data.t == 60), "y"] += 9
    data.loc[data.unit == "c", "y"] += 2 * np.sin(np.pi * np.arange(80) / 3)
    messages = study(data).fit("wald").check().message
    assert "b at 60" in messages.sel(check="outliers").item()
    assert "residuals of c" in messages.sel(check="residual autocorrelation").item()


@pytest.mark.parametrize("method", FAST)
def test_impact_follows_from_the_terms(method):
    data = panel(change=6).query("unit != 'b' or (t > 3 and t != 30)")
    fit = study(data).fit(method, rng=1)
    own = fit.impact().sel(unit="b")
    assert own.fitted.sel(time=[1, 3]).isnull().all()
    assert own.pointwise_upper.sel(time=20) == 0
    for side in ("lower", "upper"):
        room = 0.3 if method == "bootstrap" else None  # its bands are not studentised
        expected = pytest.approx(value(fit, "level_change[b]", side), abs=room)
        assert own[f"pointwise_{side}"].sel(time=21) == expected
    total = own.pointwise.drop_sel(time=[30]).sum()
    assert own["cumulative"][-1].item() == pytest.approx(total.item(), rel=0.01)
    assert abs(own.fitted - own.observed).mean() < 1.2


def test_one_series_has_bare_terms_and_no_unit_dim():
    fit = study(panel(1, change=5), unit=None).fit(rng=1)
    assert fit.study.terms[:4] == ["change_point", "intercept", "trend", "level_change"]
    assert list(fit.impact().dims) == ["time"]
    assert re.match(
        r"The line of y changed .* at 21 .*the level changed by [45]\.", fit.conclusion()
    )


@quietly
@pytest.mark.parametrize("method", FAST)
def test_no_change_is_not_called_one(method):
    fit = study(panel(change=0)).fit(method, rng=1)
    assert re.match("The (data leave open|data speak against|priors decide)", fit.conclusion())


@pytest.mark.parametrize("method", slow_but(FAST, "exact"))
def test_a_loaded_fit_does_all_that_the_original_did(method, tmp_path):
    data = monthly(panel(change=3, missing=0.1)).replace(
        {"unit": {"a": "Mother/baby", "b": "x, [y]"}}
    )
    window = {"candidates": ("2021-06", "2021-12"), "intervention": "2021-07"}
    priors = {"change_point": {"2021-08": 1, "2021-09": 2, "2021-10": 1}}
    model = bi.ChangePoint(data, **MODEL, **window, season=6, noise="shared", priors=priors)
    fit = model.fit(method, rng=1)
    bi.save(fit, tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.study)) == (repr(fit), repr(model))
    assert loaded.candidates.identical(fit.candidates)
    for call in ("summary", "draws", "impact", "check"):
        assert getattr(loaded, call)().identical(getattr(fit, call)())
    assert loaded.study.fit(method, rng=1).summary().identical(fit.summary())
    assert loaded.idata.posterior["level_change"].unit.values.tolist() == [
        "Mother/baby",
        "c",
        "x, [y]",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "times",
    [
        pd.Index(np.arange(40) * 2 + 7),
        pd.Index(np.arange(40) / 4),
        pd.date_range("2020-01-31", periods=40, freq="ME"),
        pd.date_range("2020-01-01", periods=40, freq="QS"),
        pd.date_range("2024-03-10", periods=40, freq="D", tz="Europe/Oslo"),
        pd.date_range("2024-03-30 06:00", periods=40, freq="h", tz="Europe/Oslo"),
        pd.bdate_range("2024-01-01", periods=40),
        pd.period_range("2001Q1", periods=40, freq="Q"),
        pd.timedelta_range(0, periods=40, freq="15min"),
    ],
    ids=lambda times: str(times[1]),
)
def test_a_change_in_a_gap_that_all_units_share_is_not_pinned_to_its_end(times):
    data = panel(change=8).query("not 19 <= t <= 22")
    model = study(
        data.assign(t=times[data.t - 1]), candidates=(times[15], times[25]), intervention=times[20]
    )
    for method in ("exact", "bootstrap"):
        fit = model.fit(method, rng=1)
        assert fit.change_point == times[22]
        assert fit.change_point_set().tolist() == times[18:23].tolist()
        assert (value(fit, "lag", "lower"), value(fit, "lag", "upper")) == (-2, 2)
    with pytest.warns(bi.BayesitsWarning, match="No unit has an outcome just before"):
        model.fit("wald")


def test_a_week_takes_the_stamp_that_most_units_give_it():
    data = monthly(panel(change=6), freq="W-MON")
    data.loc[data.unit == "a", "t"] -= pd.Timedelta(1, "D")
    fit = study(data, candidates=None, intervention="2020-05-25", step="week").fit(rng=1)
    assert (fit.change_point, value(fit, "lag")) == (pd.Timestamp("2020-05-25"), 0)


def test_a_large_step_between_short_phases_is_clear():
    fit = study(panel(1, 36, change=6).query("t > 6"), unit=None).fit(rng=1)
    assert 2 < value(fit, "level_change", "lower") < 6 < value(fit, "level_change", "upper") < 10


def test_the_window_that_prior_weights_leave_has_edges_too():
    with pytest.warns(bi.BayesitsWarning, match="21, is at the edge.*earlier"):
        study(panel(change=4)).fit(rng=1, priors={"change_point": {21: 1, 22: 1}})


@pytest.mark.parametrize("method", ["wald", "exact"])
def test_a_season_that_the_model_lacks_warns_unasked(method):
    data = panel(length=56, change=3)
    with pytest.warns(bi.BayesitsWarning) as said:
        study(data.assign(y=data.y + 3 * (data.t % 7 > 4))).fit(method, rng=1)
    assert any("Give season=7" in str(own.message) for own in said)

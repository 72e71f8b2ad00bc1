"""Each sheet gives the study that the same data give in a tidy table."""

import numpy as np
import pandas as pd
import pytest
from dense import value
from gradual import COLUMNS, quietly
from hypothesis import given
from hypothesis import strategies as st

import bayesits as bi

DAYS = pd.date_range("2026-03-20", periods=24)


@pytest.fixture
def tidy():
    data = bi.simulate(bi.PhaseDesign("ABAB", 6), {"level_change": 1}, rng=1)
    return data.assign(time=DAYS, other=np.random.default_rng(2).normal(size=24))


def same(one, other):
    first, second = (bi.table(quietly(study.fit, "wald")).to_numpy() for study in (one, other))
    np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-9)


def readings(seed, zone=None):
    """Simulated: two to five a day at any hour, across a change of the clocks."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(24), rng.integers(2, 6, 24))
    when = DAYS[day] + pd.to_timedelta(rng.uniform(3.1, 23.9, day.size), "h")
    y = rng.normal(size=24)[day] + rng.normal(size=day.size)
    data = {"time": when.tz_localize(zone), "day": day, "phase": day // 3 % 2, "outcome": y}
    return pd.DataFrame(data | {"heat": rng.normal(size=day.size)}).sample(frac=1, random_state=1)


@given(st.integers(0, 2**32), st.sampled_from(["mean", "median"]), st.sampled_from([None, "CET"]))
def test_readings_are_aggregated_by_their_local_day(seed, how, zone):
    data = readings(seed, zone)
    daily = data.groupby("day").agg({"outcome": how, "phase": "first", "heat": "mean"})
    model = {"covariates": ["heat"], **COLUMNS}
    found = bi.NOf1(data, step="day", aggregate=how, **model)
    same(found, bi.NOf1(daily.assign(time=DAYS), **model))
    assert f"({len(data)} in all)" in " ".join(repr(found).split())


def test_weeks_count_from_each_persons_first_day_and_numbers_from_the_first():
    one = bi.simulate(bi.PhaseDesign("ABAB", 21), {}, rng=1)
    weekly = (
        one.groupby((one.time - 1) // 7).agg({"outcome": "mean", "phase": "first"}).reset_index()
    )
    same(bi.NOf1(one, step=7, aggregate="mean", **COLUMNS), bi.NOf1(weekly, **COLUMNS))
    both = pd.concat(
        one.assign(who=k, time=pd.date_range(f"2026-01-0{k}", periods=84)) for k in (1, 4)
    )
    study = bi.NOf1(both, unit="who", step="week", aggregate="mean", **COLUMNS)
    for series in study._data.units:
        np.testing.assert_allclose(series.y, weekly.outcome)


def test_successes_are_summed_with_their_trials():
    data = readings(1).assign(outcome=lambda d: (1.0 * (d.outcome > 0)).mask(d.heat > 1.5))
    daily = data.groupby("day").agg(outcome=("outcome", "sum"), n=("outcome", "count"))
    daily = daily.assign(time=DAYS, phase=daily.index // 3 % 2)
    found = bi.NOf1(data, family="binomial", step="day", aggregate="sum", **COLUMNS)
    same(found, bi.NOf1(daily, family="binomial", trials="n", **COLUMNS))
    with pytest.raises(bi.DataError, match="the mean of counts is no count"):
        bi.NOf1(data, family="binomial", step="day", aggregate="mean", **COLUMNS)


def test_a_day_with_two_conditions_is_refused():
    data = readings(1).sort_values("time")
    data.iloc[0, data.columns.get_loc("phase")] = 1
    with pytest.raises(bi.DataError, match="has both '1' and '0' in the step of 2026-03-20"):
        bi.NOf1(data, step="day", aggregate="mean", **COLUMNS)
    with pytest.raises(bi.DataError, match="say which readings belong together"):
        bi.NOf1(data, aggregate="mean", **COLUMNS)


def test_readings_that_hang_together_warn():
    rng, day = np.random.default_rng(1), np.repeat(np.arange(24), 4)
    data = pd.DataFrame({"time": DAYS[day] + pd.to_timedelta(np.tile([9, 12, 15, 18], 24), "h")})
    data = data.assign(phase=day % 2, outcome=rng.normal(size=96))
    assert bi.NOf1(data, **COLUMNS).fit("wald").check().verdict.sel(check="readings") == "ok"
    data["outcome"] += rng.normal(size=24)[day]
    said = quietly(bi.NOf1(data, **COLUMNS).fit, "wald").attrs["warnings"]
    assert "24 days to compare and not 96 readings" in " ".join(said)
    within_days = quietly(bi.NOf1(data.assign(phase=np.arange(96) % 2), **COLUMNS).fit, "wald")
    assert "readings" not in within_days.check()["check"]


@pytest.mark.parametrize(
    "phase",
    [
        ["2026-03-26", "2026-04-01", "2026-04-07"],
        pd.Series(DAYS[6::6]),
        tuple(DAYS[6::6]),
        dict(zip(DAYS[::6], ["placebo", "drug"] * 2, strict=True)),
        [("2026-01-01", "A"), ("2026-03-26", "B"), ("2026-04-01", "A"), ("2026-04-07", "B")],
    ],
)
def test_phases_by_their_dates_count_a_wash_out_from_a_day_with_no_row(tidy, phase):
    absent = tidy.drop([6, 7]).drop(columns="phase")
    empty = tidy.assign(outcome=tidy.outcome.mask(tidy.index.isin([6, 7])))
    found = bi.NOf1(absent, outcome="outcome", time="time", phase=phase, washout=3)
    same(found, bi.NOf1(empty, washout=3, **COLUMNS))


def test_a_diary_that_begins_late_never_swaps_the_conditions(tidy):
    options = {"outcome": "outcome", "time": "time", "phase": list(DAYS[6::6])}
    with pytest.raises(bi.DataError, match="could be the start of A or the switch to B"):
        bi.NOf1(tidy.iloc[7:], **options)
    with pytest.warns(bi.BayesitsWarning, match="taken as the start of A"):
        same(bi.NOf1(tidy, **options | {"phase": list(DAYS[::6])}), bi.NOf1(tidy, **COLUMNS))
    late = [tidy.iloc[first:].assign(who=first, outcome=tidy.other + first) for first in (6, 7)]
    both = pd.concat([tidy.assign(who=0), *late])
    same(*(quietly(bi.NOf1, both, unit="who", **own) for own in (options, COLUMNS)))


def test_one_switch_for_each_person_needs_no_list():
    data = bi.simulate(bi.PhaseDesign("AB", 8, units=3, stagger=2), {}, rng=1)
    options = COLUMNS | {"unit": "unit"}
    found = bi.NOf1(data, **options | {"phase": {1: 9, 2: 11, 3: 13}})
    same(found, bi.NOf1(data, **options))


@pytest.mark.parametrize("zone", [None, "CET"])
def test_a_switch_by_its_time_goes_by_the_readings_and_may_not_part_them(zone):
    data = readings(1, zone).assign(phase=lambda d: d.day >= 12)
    options = {"outcome": "outcome", "time": "time", "step": "day", "aggregate": "mean"}
    for clear in ["2026-03-31 23:59", "2026-04-01", "2026-04-01 03:00"]:
        same(bi.NOf1(data, phase=[clear], **options), bi.NOf1(data, phase="phase", **options))
        same(*(bi.ITS(data, intervention=own, **options) for own in (clear, "phase")))
    between = data.time[data.day == 12].max()
    with pytest.raises(bi.DataError, match="between the readings in the step of 2026-04-01"):
        bi.NOf1(data, phase=[between], **options)
    with pytest.raises(bi.DataError, match="between the readings in the step of 2026-04-01"):
        bi.ITS(data, intervention="2026-04-02", **options | {"step": "2 days"})


def test_readings_are_excluded_before_they_are_aggregated():
    data, options = readings(1), COLUMNS | {"step": "day", "aggregate": "mean"}
    period = (data.time[data.day == 4].max(), data.time[data.day == 7].min())
    kept = data.assign(outcome=data.outcome.mask(data.time.between(*period)))
    found = quietly(bi.NOf1, data, exclude=[period], **options)
    same(found, quietly(bi.NOf1, kept, **options))
    assert f"{kept.outcome.isna().sum()} more readings" in " ".join(str(found).split())


def test_half_days_follow_the_clock_when_it_changes():
    time = pd.date_range("2026-03-24", "2026-04-03 23:00", freq="h", tz="CET")
    y = np.random.default_rng(1).normal(size=time.size)
    data = pd.DataFrame({"time": time, "phase": time.day % 2, "outcome": y})
    found = quietly(bi.NOf1, data, step="12h", aggregate="mean", **COLUMNS)
    expected = data.groupby([time.date, time.hour // 12]).outcome.mean()
    np.testing.assert_allclose(found._data.y, expected)


def test_options_go_to_the_outcomes_that_they_suit(tidy):
    data = tidy.assign(other=1 + np.arange(24) * 7 % 3)
    options = COLUMNS | {"outcome": ["outcome", "other"], "family": {"other": "ordinal"}}
    trial = quietly(bi.NOf1, data, ratings=4, washout={"other": 1}, **options)
    assert "spacing[3]" in trial["other"].terms
    assert trial.period_means().n.sum("period").values.tolist() == [24, 21]
    with pytest.raises(bi.DataError, match="a column for each person holds one outcome"):
        bi.NOf1(data, unit=["outcome", "other"], **COLUMNS | {"outcome": ["pain", "sleep"]})


def test_dates_that_make_no_phases_are_refused(tidy):
    for phase, said in [
        (["2026-04-01", "2026-03-26"], "is not a step later than"),
        ({"2026-03-26": "drug"}, "Name the phase before it too"),
        ({"Ann": ["2026-03-26"]}, "name the column of units"),
    ]:
        with pytest.raises(bi.DataError, match=said):
            bi.NOf1(tidy, outcome="outcome", time="time", phase=phase)


def test_numbered_periods_are_two_conditions_unless_one_is_the_baseline(tidy):
    numbered = tidy.assign(phase=np.repeat(["A1", "B1", "A2", "B2"], 6))
    same(bi.NOf1(numbered, **COLUMNS), bi.NOf1(tidy, **COLUMNS))
    with pytest.warns(bi.BayesitsWarning, match="separate conditions.*or give baseline='A'"):
        assert "level_change[A2]" in bi.NOf1(numbered, baseline="A1", **COLUMNS).terms
    doses = tidy.assign(phase=np.repeat(["placebo 1", "drug 10", "drug 20"], 8))
    with pytest.raises(bi.DataError, match="not evident"):
        bi.NOf1(doses, **COLUMNS)


def test_a_column_for_each_person(tidy):
    wide = tidy.rename(columns={"outcome": "Ann", "other": "Bob"}).assign(his=[*"A" * 9, *"B" * 15])
    long = pd.concat(
        [tidy.assign(who="Ann"), tidy.assign(who="Bob", outcome=tidy.other, phase=wide.his)]
    )
    dates = {"Ann": list(DAYS[6::6]), "Bob": [DAYS[9]]}
    for phase in (["phase", "his"], dates):
        found = bi.NOf1(wide, outcome="outcome", unit=["Ann", "Bob"], time="time", phase=phase)
        same(found, bi.NOf1(long, unit="who", **COLUMNS))


def test_several_outcomes_in_columns_or_stacked_are_each_fitted_alone(tidy, tmp_path):
    tidy = tidy.rename(columns={"outcome": "pain"}).assign(other=lambda d: (d.other > 0) * 1)
    model = {"time": "time", "phase": "phase", "family": {"other": "binomial"}}
    stacked = tidy.melt(["time", "phase"], var_name="what")
    alone = bi.NOf1(tidy, outcome="other", **model | {"family": "binomial"})
    for trial in [
        bi.NOf1(tidy, outcome=["pain", "other"], **model),
        bi.NOf1(stacked, outcome="value", measure="what", **model),
    ]:
        same(trial["other"], alone)
        same(trial["pain"], bi.NOf1(tidy, outcome="pain", time="time", phase="phase"))
    fits = trial.fit("wald")
    assert bi.table(fits).loc[("other", "level_change"), "se"] == value(
        fits["other"], "level_change", "se"
    )
    bi.save(fits, tmp_path / "a.nc")
    assert repr(bi.load(tmp_path / "a.nc")) == repr(fits)
    bi.report(fits, path=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert all(
        own in page for own in ["All outcomes", "study of pain", "study of other", "up to 10%"]
    )
    with pytest.raises(bi.DataError, match="This is for outcome 'pain'"):
        bi.NOf1(tidy, outcome=["other", "pain"], **model | {"family": "binomial"})


def test_a_contrast_is_the_effect_against_another_baseline():
    data = bi.simulate(bi.PhaseDesign("ABCABC", 6), {"level_change[C]": 1, "rho": 0.3}, rng=1)
    fit, other = (bi.NOf1(data, baseline=own, **COLUMNS).fit("wald") for own in "AB")
    found = bi.table(fit.contrasts())
    assert found.index.tolist() == ["B - A", "C - A", "C - B"]
    np.testing.assert_allclose(
        found.loc["C - B"], bi.table(other).loc["level_change[C]"], rtol=1e-6
    )
    turned = bi.table(fit.contrasts("A", against="B")).iloc[0]
    np.testing.assert_allclose(turned, bi.table(other).loc["level_change[A]"], rtol=1e-6)
    posterior = fit.study.fit(rng=1)
    apart = posterior.draws()["level_change[C]"] - posterior.draws()["level_change[B]"]
    assert posterior.contrasts("C", "B").prob_positive == (apart > 0).mean()
    with pytest.raises(bi.DataError, match="there is no condition 'D'"):
        fit.contrasts("D")


def test_means_by_period_leave_out_the_wash_outs(tidy):
    found = bi.table(bi.NOf1(tidy, washout=2, **COLUMNS).period_means())
    kept = tidy[(tidy.index < 6) | (tidy.index % 6 >= 2)]
    expected = kept.groupby(kept.index // 6).outcome.agg(["size", "mean", "std", "median"])
    np.testing.assert_allclose(found[["n", "mean", "sd", "median"]], expected)
    assert found.loc[3, ["name", "first", "last"]].tolist() == ["A2", "2026-04-01", "2026-04-06"]

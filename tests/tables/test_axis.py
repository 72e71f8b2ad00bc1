import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesits as bi
from bayesits.tables.axis import TimeAxis
from bayesits.tables.columns import Column

N = 40


def axis_of(times, step=None):
    return TimeAxis.of_column(Column.of(pd.DataFrame({"t": times}), "time", "t"), step)[0]


def dates(start, freq, **options):
    return pd.date_range(start, periods=N, freq=freq, **options)


BERLIN = {"tz": "Europe/Berlin"}  # the clocks went forward on 2024-03-31
REGULAR = [
    (np.arange(N) - 7, "1"),
    (5 * np.arange(N) + 1900, "5"),
    (np.arange(N) * 0.1, "0.1"),
    (np.round(1969 + np.arange(N) / 12, 3), "0.0833"),
    (np.arange(N).astype(str), "1"),
    (dates("2024-03-05 09:30", "10min"), "10 minutes"),
    (dates("2024-03-30 12:00", "h", **BERLIN), "1 hour"),
    (dates("2024-10-26 12:00", "h", **BERLIN), "1 hour"),
    (np.array([t.isoformat() for t in dates("2024-10-26 12:00", "h", **BERLIN)]), "1 hour"),
    (dates("2024-03-20 08:00", "12h").tz_localize("Europe/Berlin"), "12 hours"),
    (dates("2024-03-10", "D", **BERLIN), "1 day"),
    (np.array([t.isoformat() for t in dates("2024-03-10", "D", **BERLIN)]), "1 day"),
    (dates("2024-03-10 23:00", "D", tz="UTC").tz_convert("Europe/Berlin"), "1 day"),
    (dates("2024-02-01", "D").date, "1 day"),
    (dates("2024-02-01", "D").as_unit("s"), "1 day"),
    (dates("2024-02-01", "B"), "1 weekday"),
    (dates("2024-02-01", "W-WED"), "1 week"),
    (dates("2024-02-01", "28D"), "4 weeks"),
    (dates("2020-01-01", "MS"), "1 month"),
    (dates("2020-01-01", "ME", **BERLIN), "1 month"),
    (dates("2020-01-01", "BME"), "1 month"),
    (dates("2020-01-01", "WOM-1MON"), "1 month"),
    (dates("2020-01-01", "MS").strftime("%Y-%m"), "1 month"),
    (dates("2020-01-01", "QE"), "1 quarter"),
    (dates("1900-01-01", "YS-JUL"), "1 year"),
    (pd.period_range("2020-01", periods=N, freq="M"), "1 month"),
    (pd.period_range("2020-01-06", periods=N, freq="W"), "1 week"),
    (pd.period_range("2003Q1", periods=N, freq="Q").astype(str), "1 quarter"),
    (pd.period_range("1950", periods=N, freq="Y"), "1 year"),
    (pd.timedelta_range(0, periods=N, freq="6h"), "6 hours"),
]


@pytest.mark.parametrize(("times", "step"), REGULAR, ids=[step for _, step in REGULAR])
@given(lost=st.sets(st.integers(1, N - 1), max_size=6), seed=st.integers(0, 99))
def test_the_step_is_inferred_with_gaps_and_in_any_order(times, step, lost, seed):
    kept = np.array([row for row in range(N) if row not in lost])
    axis = axis_of(times[np.random.default_rng(seed).permutation(kept)])
    assert str(axis.step).startswith(step)
    assert axis.ticks.tolist() == (kept + 1).tolist()
    assert axis.tick_of("intervention", axis.times[20]) == axis.ticks[20]


@pytest.mark.parametrize(
    ("times", "time", "tick"),
    [
        (dates("1982-01-01", "MS"), "1983-02", 14),
        (dates("1982-01-01", "ME"), "1983-02", 14),
        (dates("1982-01-01", "ME"), "1983-02-01", 14),
        (dates("1982-01-01", "MS") + pd.Timedelta(14, "D"), pd.Period("1983-02"), 14),
        (dates("1982-01-01", "ME").delete(13), "1983-02", 14),
        (dates("1982-01-01", "QE"), "1983Q2", 6),
        (dates("1880-01-01", "YE"), 1899, 20),
        (dates("2024-03-01 20:00", "D", **BERLIN), "2024-03-05", 5),
        (dates("2024-03-01", "D"), dt.date(2024, 3, 5), 5),
        (dates("2024-03-01", "D"), np.datetime64("2024-03-05"), 5),
        (dates("2024-03-01", "D"), "2024-04", 32),
        (dates("2024-03-01", "h", **BERLIN), "2024-03-02", 25),
        (dates("2024-03-01", "h", **BERLIN), pd.Timestamp("2024-03-01 05:00", tz="UTC"), 7),
        (np.arange(1871, 1911), "1899", 29),
    ],
)
def test_a_time_is_found_as_a_person_would_write_it(times, time, tick):
    assert axis_of(times).tick_of("intervention", time) == tick


@pytest.mark.parametrize(
    ("times", "time", "start"),
    [
        (np.arange(N), 10.5, "11"),
        (dates("2024-01-01", "W-MON"), "2024-01-10", "2024-01-15"),
        (dates("1982-01-01", "MS"), "1983-01-31", "1983-01-01"),
    ],
)
def test_a_time_between_steps_says_how_it_was_taken(times, time, start):
    with pytest.warns(bi.BayesitsWarning, match=f"taken to start at {start}"):
        axis_of(times).tick_of("intervention", time)


@pytest.mark.parametrize("time", [61, "01/02/2024", "soon", None, np.nan, [1], True, "2024-13"])
def test_a_time_of_another_kind_is_refused(time):
    with pytest.raises(bi.DataError, match=r"is not a time like those in column 't'|year first"):
        axis_of(dates("2024-01-01", "D")).tick_of("intervention", time)


VISITS = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 7, 14, 22, 28, 35, 42, 49], "D")
DIARY = dates("2024-01-01 21:00", "D") + pd.to_timedelta(np.arange(N) * 37 % 100, "min")


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.random.default_rng(0).random(N), "no regular step.*give the step"),
        ([*range(10), 10.5, *range(11, 20)], r"9 and 10.5 \(rows 9 and 10\)"),
        (VISITS, "no regular step.*step='week'"),
        (DIARY, "no regular step.*step='day'"),
        (["01/02/2024", "02/02/2024"], "'01/02/2024'.*ambiguous.*year first"),
        (["2024-02-28", "2024-02-30"], r"'2024-02-30', which is not a time \(row 1\)"),
        (["1", "2", "x"], r"'x', which is not a number \(row 2\)"),
        (["2024-01-01T00:00Z", "2024-01-02"], "mixes"),
        ([202311, 202312, 202401, 202402], "look like dates"),
        ([20240130, 20240131, 20240201], "look like dates"),
        ([20233, 20234, 20241], "look like dates"),
        ([1, 2, 3, 1e15], "Check those two times"),
    ],
)
def test_times_that_fit_no_step_are_refused_with_the_way_out(times, message):
    with pytest.raises(bi.DataError, match=message):
        axis_of(times)


def test_a_stated_step_is_that_way_out():
    assert axis_of(DIARY, "day").ticks.tolist() == list(range(1, N + 1))
    assert axis_of(VISITS, pd.Timedelta(1, "D")).ticks[-1] == 50
    assert axis_of(dates("2024-01-01", "B"), "D").ticks[5] == 8
    with pytest.warns(bi.BayesitsWarning, match="between steps of 1 week in row 3"):
        assert axis_of(VISITS, "week").ticks.tolist() == list(range(1, 9))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("month", "in the same step"),
        ("weekday", "on a weekend"),
        (1, "For dates"),
        ("x", "For dates"),
    ],
)
def test_a_step_that_does_not_suit_is_refused(step, message):
    with pytest.raises(bi.DataError, match=message):
        axis_of(dates("2024-01-01", "D"), step)


def test_doubtful_spacing_warns():
    with pytest.warns(bi.BayesitsWarning, match="most rows lie further apart"):
        assert axis_of([1, 3, 5, 8, 10, 12, 15]).ticks[-1] == 15
    with pytest.warns(bi.BayesitsWarning, match="typing slip"):
        axis_of([*range(1990, 2020), 2200])

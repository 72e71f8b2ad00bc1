import numpy as np
import pandas as pd
import pytest

import bayesits as bi

Y = np.random.default_rng(1).normal(size=96)


def study(times, at, **options):
    data = pd.DataFrame({"t": times, "y": Y[: len(times)]})
    return bi.ITS(data, outcome="y", time="t", intervention=at, **options)


def is_regular(found, start):
    ticks = found._data.ticks
    return found._data.starts == (start,) and ticks.tolist() == list(range(1, len(ticks) + 1))


MONTHS = pd.date_range("1999-01-01", periods=24, freq="MS")
QUARTERS = pd.period_range("2001Q1", periods=24, freq="Q")
GERMAN = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez".split()  # noqa: SIM905


@pytest.mark.parametrize(
    "times",
    [
        MONTHS.strftime("%b-%y"),
        MONTHS.strftime("%y-%b"),
        MONTHS.strftime("%d/%m/%Y"),
        MONTHS.strftime("%m/%d/%y"),
        MONTHS.strftime("%Y.%m.%d"),
        MONTHS.strftime("%A, %B %d, %Y"),
        MONTHS.strftime("%Y年%m月"),
        MONTHS.strftime("%Y%m%d").astype(int),
        (MONTHS - pd.Timestamp("1899-12-30")).days,
        [f"1. {GERMAN[t.month - 1]}. {t.year}" for t in MONTHS],
        [f"{t.year}, {t.quarter}" for t in QUARTERS],
        [f"Q{t.quarter} {t.year}" for t in QUARTERS],
        pd.date_range("2020-11-02", periods=24, freq="7D").strftime("%G-W%V"),
        pd.date_range("2020-01-13", periods=24, freq="h").strftime("%m/%d/%Y %I:%M %p"),
    ],
    ids=lambda times: str(times[12]),
)
def test_the_intervention_may_be_spelled_as_the_column_is(times):
    at = "2000-01" if times[12] in ("00-Jan",) else times[12]
    assert is_regular(study(list(times), at), 13)


def test_an_intervention_with_two_readings_is_refused():
    days = pd.date_range("2020-01-01", periods=96)
    assert is_regular(study(days, "20/01/2020"), 20)
    with pytest.raises(bi.DataError, match="day or the month first"):
        study(days, "01/02/2020")


def test_days_without_a_year_are_not_taken_for_years():
    with pytest.raises(bi.DataError, match="could be a day or a year"):
        study(pd.date_range("2020-01-10", periods=20).strftime("%b-%d"), "2020-01-20")


def test_dates_that_a_spreadsheet_half_converted():
    times = [pd.Timestamp(2020, d, 3) if d <= 12 else f"{d}/03/2020" for d in range(1, 25)]
    with pytest.raises(bi.DataError, match="swapped their days and months"):
        study(times, "2020-03-15")


@pytest.mark.parametrize(
    ("start", "zone"), [("2023-10-28", "Europe/London"), ("2023-11-04", "America/Chicago")]
)
def test_an_hour_that_the_clocks_repeat(start, zone):
    times = pd.date_range(start, periods=60, freq="h", tz=zone).tz_localize(None)
    assert is_regular(study(times.astype(str), str(times[40])), 41)
    data = pd.DataFrame({"t": times, "y": Y[:60]})
    backwards = bi.ITS(data[::-1], outcome="y", time="t", intervention=times[40])
    np.testing.assert_array_equal(backwards._data.y, Y[:60])
    both = pd.concat([data.assign(u="a"), data.assign(u="b", y=Y[36:])])
    assert "120 of 120 rows used, no gaps" in repr(
        bi.ChangePoint(both, outcome="y", time="t", unit="u")
    )


def test_an_hour_that_the_clocks_skip_is_no_gap_but_any_other_is():
    times = pd.date_range("2023-03-25", periods=60, freq="h", tz="Europe/Paris").tz_localize(None)
    with pytest.warns(bi.BayesitsWarning, match="taken as a clock change"):
        assert is_regular(study(times, times[40]), 41)
    assert "1 absent step" in repr(study(times + pd.Timedelta(days=3), "2023-03-29 12:00"))


def test_a_mistyped_year_is_refused_unless_the_step_confirms_it():
    days = [*pd.date_range("2024-01-01", periods=40).strftime("%Y-%m-%d"), "2204-02-10"]
    with pytest.raises(bi.DataError, match=r"to 2204-02-10 \(rows 39 and 40\).*wrong year"):
        study(days, "2024-01-20")
    with pytest.warns(bi.BayesitsWarning, match="typing slip"):
        study(days, "2024-01-20", step="day", trend=False, slope_change=False)


def test_one_slip_does_not_turn_a_column_and_times_of_day_are_durations():
    with pytest.raises(bi.DataError, match=r"'13/03/2020' \(row 10\), whose day and month"):
        study([f"03/{d:02}/2020" for d in range(1, 11)] + ["13/03/2020"], "2020-03-05")
    assert is_regular(study([f"{h}:30" for h in range(6, 22)], "14:30:00"), 9)

"""Times in Stata and SPSS files, in an index, and in Arrow's types."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import bayesits as bi
from bayesits.tables.stored_times import stored_times

MONTHS = pd.date_range("2020-01", periods=36, freq="MS")
Y = np.random.default_rng(0).normal(size=36)


def level_change(data, time, at, **model):
    fit = bi.ITS(data, outcome="y", time=time, intervention=at, **model).fit("wald")
    return fit.summary().estimate.sel(term="level_change").item()


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(level_change(pd.DataFrame({"t": range(36), "y": Y}), "t", 18))


DAYS = (MONTHS - pd.Timestamp("1960")).days.to_numpy(float)
STATA = {  # Stata's manual: each count starts at 0 on 1 January 1960
    **dict.fromkeys(["%td", "%tdDD/NN/CCYY", "%-tdMon_YY", "%d", "%dD_m_Y"], DAYS),
    **dict.fromkeys(["%tc", "%tcCCYY-NN-DD_HH:MM"], DAYS * 86_400_000),
    "%tC": DAYS * 86_400_000 + 27_000,
    **dict.fromkeys(["%tm", "%-tmMon_CCYY"], 720.0 + np.arange(36)),
}
SECONDS = (DAYS + (dt.date(1960, 1, 1) - dt.date(1582, 10, 14)).days) * 86_400
SPSS = ["DATE11", "ADATE10", "EDATE8", "JDATE7", "SDATE10", "MOYR8", "DATETIME20", "YMDHMS19"]


@pytest.mark.parametrize(
    ("write", "counts"),
    [(pyreadstat.write_dta, STATA), (pyreadstat.write_sav, dict.fromkeys(SPSS, SECONDS))],
    ids=["Stata", "SPSS"],
)
def test_dates_in_any_display_format(tmp_path, write, counts):
    formats = {f"t{i}": display for i, display in enumerate(counts)}
    data = pd.DataFrame({name: counts[display] for name, display in formats.items()}).assign(y=Y)
    data.loc[36] = np.nan
    write(data, tmp_path / "a", variable_format=formats)
    table = bi.read_table(tmp_path / "a")
    for name, display in formats.items():
        study = bi.ITS(table, outcome="y", time=name, intervention="2021-07")
        assert list(study._data.axis.times) == list(MONTHS), display
        assert study._data.starts == (19,)


@pytest.mark.parametrize(
    ("display", "first", "at", "step"),
    [
        ("%tqCCYY_q", 240, "2024q3", "1 quarter"),
        ("%th", 120, "2029h1", "2 quarters"),
        ("%tw", 3160, "2021w7", "1 week (52 to a year)"),
    ],
)
def test_statas_other_periods_have_no_false_gap(expected, display, first, at, step):
    data = pd.DataFrame({"t": stored_times(pd.Series(first + np.arange(36.0)), display), "y": Y})
    assert level_change(data, "t", at) == expected
    gappy = bi.ITS(data.drop([11, 12]), outcome="y", time="t", intervention=at)
    assert f"2 absent steps; step {step}" in " ".join(repr(gappy).split())
    assert gappy._data.axis.show_tick(12) == bi.ITS(
        data, outcome="y", time="t", intervention=at
    )._data.axis.show_tick(12)


def test_times_of_day_durations_and_plain_numbers():
    assert stored_times(pd.Series([3_600_000]), "%tcHH:MM")[0] == dt.time(1)
    assert stored_times(pd.Series([5400]), "TIME8")[0] == dt.time(1, 30)
    assert stored_times(pd.Series([90_000]), "DTIME11")[0] == pd.Timedelta(hours=25)
    for display in [
        "%9.0g",
        "%ty",
        "%tg",
        "%tbtrade",
        "F8.2",
        "DOLLAR8",
        "DOT9",
        "WKDAY3",
        "MTIME5",
        "%tcMM:SS",
    ]:
        assert stored_times(pd.Series([2020.0]), display) is None
    assert stored_times(pd.Series([1e30]), "%td") is None


def test_statas_days_without_their_format_are_not_put_in_1959_in_silence():
    with pytest.warns(bi.BayesitsWarning, match="from 1959-12-31.*would start at 2020-01-01"):
        bi.ITS(pd.DataFrame({"t": DAYS, "y": Y}), outcome="y", time="t", intervention="1961-06")


@pytest.mark.parametrize(
    "form",
    [
        "{y}_Q{q}",
        "Q{q}_{y}",
        "{y}.q{q}",
        "{q}Q{y}",
        "{y} Qtr {q}",
        "Quarter {q}, {y}",
        "{y}_{m:02}",
    ],
)
def test_quarters_as_they_are_spelled(expected, form):
    times = [form.format(y=2000 + i // 4, q=i % 4 + 1, m=3 * (i % 4) + 1) for i in range(36)]
    assert level_change(pd.DataFrame({"t": times, "y": Y}), "t", times[18]) == expected


@pytest.mark.parametrize("form", ["%Y_%m_%d", "%Y_M%m", "%b_%Y"])
def test_months_with_underscores_which_stay_text_until_they_are_times(expected, form):
    data = bi.read_table(pd.DataFrame({"t": MONTHS.strftime(form), "y": Y}))
    assert data.t.tolist() == MONTHS.strftime(form).tolist()
    assert level_change(data, "t", data.t[18]) == expected


@pytest.mark.parametrize("index", [MONTHS, MONTHS.to_period("M"), MONTHS.rename("month")])
def test_the_index_as_the_time(expected, index):
    data = pd.DataFrame({"y": Y}, index=index)
    assert level_change(data, "index", "2021-07") == expected
    with pytest.raises(bi.DataError, match="give time='index'"):
        level_change(data, "date", "2021-07")
    assert level_change(data.assign(index=range(36)), "index", 18) == expected


@pytest.mark.parametrize(
    "times",
    [
        pa.array(MONTHS),
        pa.array(MONTHS.tz_localize("Europe/Berlin")),
        pa.array(MONTHS.date),
        pa.array(MONTHS.strftime("%b %Y").tolist()),
    ],
    ids=lambda own: str(own.type),
)
def test_arrow_columns_of_every_type(times):
    day, y = [*"abc"] * 12, [None, *Y[1:].round(3)]
    plain = pd.DataFrame({"t": MONTHS, "y": y, "day": pd.Categorical(day, [*"cba"])})
    plain = plain.assign(n=np.arange(36) ** 2 % 7, on=[None, *(Y[:-1] > 0)])
    columns = {name: pa.array(values) for name, values in plain.items()} | {"t": times}
    columns["y"] = pa.array([own and Decimal(str(own)) for own in y])
    arrow = pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)
    model = {"outcome": "y", "intervention": "2021-07", "covariates": ["day", "n", "on"]}
    tables = [
        bi.table(bi.ITS(data, time="t", **model).fit("wald"))
        for data in (plain, arrow, arrow.set_index("t"), bi.read_table(arrow))
    ]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0])
    assert isinstance(arrow.dtypes["y"], pd.ArrowDtype)

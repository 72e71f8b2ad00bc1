"""What is read of a whole column at once, against the same read one cell at a time."""

import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesits as bi
from bayesits.tables import dates, delimited, numbers, spans
from bayesits.tables.cells import tidy
from bayesits.tables.date_columns import read_dates
from bayesits.tables.shapes import Shapes
from bayesits.tables.spans import Spans, joined

MANY = {"min_size": 30, "max_size": 60}


@given(st.lists(st.text("ab1 é", max_size=20) | st.text("ab", min_size=125, max_size=130)))
def test_distinct_texts_come_in_the_order_of_their_first_rows(texts):
    found, places = Spans.ended(joined(texts * 2)).distinct()
    assert found == list(dict.fromkeys(texts))
    assert [found[place] for place in places] == texts * 2


def test_texts_that_mix_to_one_number_stay_apart(monkeypatch):
    monkeypatch.setattr(spans, "_MIXER", np.uint64(0))
    texts = ["2024-03-05", "2025-04-05", "2024-03-05"]
    found, places = Spans.ended(joined(texts)).distinct()
    assert (found, places.tolist()) == (texts[:2], [0, 1, 0])


CELL = st.text('a1 \t,;"\né\u0301\u00a0', max_size=4) | st.text("a1 ,\n", max_size=4)


@given(
    st.lists(st.lists(st.lists(CELL, max_size=4), min_size=1, max_size=4), **MANY),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_are_those_that_were_written(tables, separator, quoting):
    for rows in tables:
        text = io.StringIO()
        csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
        grid = delimited.split(text.getvalue(), separator, None, "a file")[0]
        expected = [[tidy(cell) for cell in row] + [""] * (4 - len(row)) for row in rows]
        lines = np.arange(1, len(rows) + 1)
        columns = [grid.column(lines, place).series(pd.Index(lines)) for place in range(4)]
        assert [list(row) for row in zip(*columns, strict=True)] == expected
        assert grid.filled.tolist() == [n for n, row in enumerate(expected, 1) if any(row)]


NUMBER = st.from_regex(
    r"[-+(\u2212$]?[0-9]{0,4}([., '][0-9]{3}){0,2}([.,][0-9]{0,4})?(e-?[0-9])?( ?[%€)]|kr)?",
    fullmatch=True,
)


@given(st.lists(NUMBER | st.text("019.,-e\0\1"), **MANY))
def test_numbers_are_read_as_each_is_alone(texts):
    expected = [(numbers.written(text) or (np.nan, np.nan))[:2] for text in texts]
    np.testing.assert_array_equal(numbers.readings(Shapes.of(texts)).T, expected)


@given(
    st.lists(NUMBER | st.from_regex(r"20[0-2][0-9][-_ ]?[QHWM]?[0-9]{1,2}", fullmatch=True), **MANY)
)
def test_values_are_told_as_each_is_alone(texts):
    assert dates.are_values(texts).tolist() == [dates.is_value(text) for text in texts]


@pytest.mark.parametrize("day", ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%a, %d %B %Y", "%d%b%Y"])
@pytest.mark.parametrize(
    "clock", ["", " %H:%M", "T%H:%M:%S.%f", " %I:%M:%S %p", " %H:%M:%SZ", " %H:%M+05:30"]
)
@given(st.lists(st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1)), min_size=1))
def test_dates_are_read_as_the_standard_library_reads_them(day, clock, moments):
    texts = list(dict.fromkeys(moment.strftime(day + clock) for moment in moments))
    form = day + clock.replace("Z", "%z").replace("+05:30", "%z")
    found = read_dates(Shapes.of(texts), dayfirst=True)
    assert list(found) == [dt.datetime.strptime(text, form) for text in texts]


@pytest.mark.parametrize(
    "slip", ["2023-02-29 10:00", "2024-13-01 10:00", "01.03.2024 24:00", "01.03.2024 10:60"]
)
def test_one_impossible_time_among_many_is_named(slip):
    form = "%Y-%m-%d %H:%M" if "-" in slip else "%d.%m.%Y %H:%M"
    times = pd.date_range("2024-01-01", periods=3000, freq="h").strftime(form).tolist()
    times[2500] = slip
    data = pd.DataFrame({"time": times, "y": np.sin(np.arange(3000))})
    with pytest.raises(bi.DataError, match=rf"{slip}.*row 2500"):
        bi.ITS(data, outcome="y", time="time", intervention="2024-02-01")


def test_odd_rows_deep_in_a_long_file_are_found(tmp_path):
    rows = [f"{i};{i % 7},5;A" for i in range(5000)]
    rows[2001], rows[2003] = "2001; - ;A", '"2003";"1.234,5";" B "'
    rows[3001:3001] = ["# a pause", "", "day;y;phase", ";(kg);"]
    path = tmp_path / "long.csv"
    path.write_text("\n".join(["day;y;phase", *rows]))
    y = np.arange(5000) % 7 + 0.5
    y[[2001, 2003]] = np.nan, 1234.5
    table = bi.read_table(path)
    np.testing.assert_array_equal(table[["day", "y"]], np.c_[np.arange(5000), y])
    assert table.phase.value_counts().to_dict() == {"A": 4999, "B": 1}
    path.write_text("\n".join(["day;y;phase", *rows[:2500], "1;2;A;;x", *rows[2500:]]))
    with pytest.raises(bi.DataError, match=r"row 2502 .* has 5 values"):
        bi.read_table(path)


def test_one_stray_decimal_comma_does_not_silently_scale_a_column():
    with pytest.warns(bi.BayesitsWarning, match="'1,5', so '1.234' is read as 1234"):
        bi.read_table(pd.DataFrame({"y": ["1.234", "2.345", "3.456", "1,5", "2.125"]}))
    plausible = bi.read_table(pd.DataFrame({"y": ["1.234", "2.345", "3.456", "987,5"]}))
    assert plausible.y.tolist() == [1234, 2345, 3456, 987.5]

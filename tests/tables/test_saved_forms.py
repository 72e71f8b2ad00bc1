"""Random tables, written as people save them, read back equal."""

import contextlib
import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from sweeps import examples

import bayesits as bi

DAYS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%b %d, %Y", "%d%b%Y"]
MONTHS = ["%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%m.%Y", "%YM%m"]
FORMS = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")]),
        "unit": st.sampled_from(["{}", "{}%", "${}", "{} €", " {} "]),
        "end": st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
        "times": st.sampled_from(
            [(f, d) for f in ("D", "7D", "MS", "ME") for d in DAYS] + [("MS", m) for m in MONTHS]
        ),
        "missing": st.sampled_from(["", "NA", "N/A", ".", "-", "\N{EN DASH}"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        **dict.fromkeys(["title", "notes", "empty", "header", "case", "padded"], st.booleans()),
    }
)


def clean_table(seed, frequency):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("1960-01-01") + pd.Timedelta(days=int(rng.integers(22_000)))
    y = np.round(rng.normal(1000, 700, 30), 2)
    y[rng.choice(30, 3)] = np.nan
    when = pd.date_range(start, periods=30, freq=frequency)
    return pd.DataFrame({"when": when, "Größe": y, "phase": np.repeat(["control", "drug"], 15)})


def saved(table, form):
    decimal, group = form["marks"]
    marks = str.maketrans({".": decimal, ",": group})
    rows = [
        [
            when.strftime(form["times"][1]),
            form["missing"] if np.isnan(y) else form["unit"].format(f"{y:,.2f}".translate(marks)),
            f" {phase.upper()} " if form["case"] and i % 4 == 1 else phase,
        ]
        for i, (when, y, phase) in enumerate(table.to_numpy())
    ]
    rows[:0] = [[" WHEN", "größe ", "Phase"] if form["case"] else list(table)] * form["header"]
    if form["empty"]:
        rows = [["", row[0], "", *row[1:], ""] for row in rows]
        rows[9:9] = [[], [""] * 6]
    fill = [""] * (len(rows[0]) - 1) * form["padded"]
    rows[:0] = [["Table 2. Results, 2024", *fill], ["", *fill]] * form["title"]
    rows += [["Source: the clinic; see notes", *fill], ["All rights reserved", *fill]] * form[
        "notes"
    ]
    text = io.StringIO()
    options = {"delimiter": form["separator"], "quoting": form["quoting"]}
    csv.writer(text, lineterminator=form["end"], **options).writerows(rows)
    return text.getvalue().encode(form["encoding"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "data.csv"


@examples(100)
@given(FORMS)
def test_every_form_gives_the_clean_table(path, form):
    clean = clean_table(form["seed"], form["times"][0])
    path.write_bytes(saved(clean, form))
    table = bi.read_table(path)
    assert table.shape == clean.shape
    np.testing.assert_array_equal(table.iloc[:, 1], clean.iloc[:, 1])
    assert (pd.to_datetime(table.iloc[:, 0]) == clean.when).all()
    names = list(clean) if form["header"] else list(table)
    for data in (path, table):
        study = bi.NOf1(data, time=names[0], outcome=names[1], phase=names[2])
        np.testing.assert_array_equal(study._data.ticks, 1 + np.flatnonzero(clean.Größe.notna()))
        np.testing.assert_array_equal(study._data.y, clean.Größe.dropna())
        assert study._data.codes.tolist() == [0] * 15 + [1] * 15


@examples(30)
@given(FORMS)
def test_text_columns_of_a_dataframe_are_cleaned_alike(form):
    clean = clean_table(form["seed"], form["times"][0])
    plain = {"encoding": "utf-8", "separator": ";", "end": "\n", "header": True}
    content = saved(clean, form | plain | dict.fromkeys(["title", "notes", "empty"], False))
    text = pd.read_csv(io.BytesIO(content), sep=";", dtype=str, keep_default_na=False)
    fits = [
        bi.NOf1(t, outcome="Größe", time="when", phase="phase").fit("wald") for t in (text, clean)
    ]
    pd.testing.assert_frame_equal(*map(bi.table, fits))


ALPHABET = st.sampled_from([*'0123456789,,;;\t\n\n\n"  .-/:%$eaJan#(', "Jan", "2020", "NA", "\xe9"])


@examples(200)
@given(st.binary(max_size=300) | st.lists(ALPHABET, max_size=80).map(lambda c: "".join(c).encode()))
@example(b"PK\x03\x04" + bytes(range(200)))
@example(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + b"\xff" * 2000)
@example(b"$FL2" + bytes(range(200)))
def test_any_bytes_give_a_table_or_a_data_error(path, content):
    path.write_bytes(content)
    quiet = warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning)
    with quiet, contextlib.suppress(bi.DataError):
        assert len(bi.read_table(path)) > 0


def test_random_bytes_give_a_data_error(path):
    for seed in range(200):
        path.write_bytes(np.random.default_rng(seed).bytes(50 + 20 * seed))
        with pytest.raises(bi.DataError):
            bi.read_table(path)

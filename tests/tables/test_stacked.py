"""Several series in one table, and labels that are nearly alike."""

import numpy as np
import pandas as pd
import pytest

import bayesits as bi

MODEL = {"outcome": "y", "phase": "phase"}


def stacked(counter="session"):
    rng, x = np.random.default_rng(0), np.repeat([0, 1, 0, 1], 6)
    parts = [
        {"behaviour": name, counter: range(1, 25), "phase": x, "y": rng.normal(20 + effect * x, 2)}
        for name, effect in [("calls", -10), ("work", 10)]
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def two_pupils():
    return pd.concat([stacked().assign(pupil=name) for name in "pq"], ignore_index=True)


@pytest.mark.parametrize(
    "study",
    [
        lambda d: bi.NOf1(d, time="session", **MODEL),
        lambda d: bi.NOf1(d.set_index("behaviour"), time="session", **MODEL),
        lambda d: bi.ITS(
            d.sample(frac=1, random_state=1), outcome="y", time="session", intervention=9
        ),
        lambda d: bi.ChangePoint(d, outcome="y", time="session"),
        lambda d: bi.TransferFunction(
            d, outcome="y", time="session", effects={"a": bi.Step(9)}, order=(1, 0, 0)
        ),
        lambda _: bi.NOf1(two_pupils(), time="session", unit="pupil", **MODEL),
        lambda _: bi.ChangePoint(two_pupils(), outcome="y", time="session", unit="pupil"),
        lambda _: bi.MRT(
            two_pupils(),
            outcome="phase",
            treatment="phase",
            unit="pupil",
            time="session",
            probability=0.5,
        ),
    ],
)
def test_repeated_times_name_the_column_that_tells_the_rows_apart(study):
    with pytest.raises(bi.DataError, match="rows differ in column 'behaviour'"):
        study(stacked())


def test_it_may_take_two_columns_and_none_is_blamed_for_one_slip():
    with pytest.raises(bi.DataError, match="columns 'behaviour' and 'pupil'"):
        bi.NOf1(two_pupils(), time="session", **MODEL)
    with pytest.raises(bi.DataError, match=r"6 twice \(rows 5 and 6\). Keep one row"):
        bi.NOf1(stacked()[:24].replace({"session": {7: 6}}), time="session", **MODEL)


@pytest.mark.parametrize(
    ("data", "unit", "sign"),
    [
        (stacked(), None, "'session' starts again in row 24.*'behaviour'"),
        (stacked("Nr").drop(columns="behaviour"), None, "'Nr' starts again in row 24"),
        (stacked().query("session <= 12"), None, "'session' starts again"),
        (stacked().sort_values("session", kind="stable"), None, "'session' repeats.*'behaviour'"),
        (two_pupils(), "pupil", "'session' starts again"),
        (stacked().set_index("session"), None, "'session' starts again"),
        (stacked().assign(session=lambda d: "S" + d.session.astype(str)), None, "'session' starts"),
        (stacked("month"), None, "'month' starts again"),
        (stacked("n").assign(n=lambda d: 2 * d.n), None, "'n' starts again"),
        (stacked("Session no.").sort_values("Session no."), None, "'Session no.' repeats"),
    ],
)
def test_without_times_a_counter_that_starts_again_warns(data, unit, sign):
    with pytest.warns(bi.BayesitsWarning, match=f"joined into one series, but column {sign}"):
        bi.NOf1(data, unit=unit, **MODEL)


def test_counters_of_one_series_do_not():
    rows, rng = np.arange(24), np.random.default_rng(1)
    one = stacked()[:24].drop(columns="session")
    bi.NOf1(one.assign(in_phase=rows % 6, weekday=rows % 7, mood=rng.integers(5, size=24)), **MODEL)
    bi.NOf1(one.assign(day=rows, in_week=rows % 7), **MODEL)
    bi.NOf1(stacked(), unit="behaviour", **MODEL)
    bi.NOf1(one.assign(Wochentag=(rows + 3) % 7 + 1, week=(rows + 3) // 7), **MODEL)
    bi.NOf1(one.assign(dom=(rows + 15) % 31 + 1, month=np.where(rows < 16, "May", "June")), **MODEL)
    bi.NOf1(one.assign(phase=rows >= 12, days_since_dose=rows % 9), **MODEL)


@pytest.mark.parametrize("slip", ["B.", "\N{FULLWIDTH LATIN CAPITAL LETTER B}"])
def test_a_label_with_a_full_stop_or_wide_letters_is_named_as_a_slip(slip):
    data = stacked().assign(label=["A"] * 24 + ["B"] * 12 + [slip] * 12, t=range(48))
    for study in [
        lambda: bi.NOf1(data, outcome="y", phase="label", time="t"),
        lambda: bi.NOf1(data, time="t", covariates=["label"], **MODEL),
        lambda: bi.NOf1(data, time="t", unit="label", **MODEL),
        lambda: bi.Regression(data, formula="y ~ label"),
        lambda: bi.Regression(data, formula="y ~ phase + (1|label)"),
    ]:
        with pytest.warns(bi.BayesitsWarning, match=f"'B' and '{slip}'.*likely a slip"):
            study()
    bi.Regression(data.replace({"B": "1.5 mg", slip: "15 mg"}), formula="y ~ label")

import subprocess
import sys

import dense
import numpy as np
import pandas as pd
import pytest
from dense import value

import bayesits as bi

MODEL = {"outcome": "y", "time": "t", "phase": "phase"}


@pytest.fixture
def data():
    return dense.frame(np.arange(1, 21)).assign(c=np.random.default_rng(5).random(20))


def spoiled(data, column, row, cell):
    data = data.astype({column: object})
    data.loc[row, column] = cell
    return data


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d.rename(columns={"y": "y1"}), {}, "no column 'y'. Did you mean 'y1'"),
        (lambda d: spoiled(d, "t", 4, 4), {}, r"'t' has 4 twice \(rows 3 and 4\)"),
        (lambda d: pd.concat([d, d.iloc[[4]]]), {}, "rows 4 and 20 by position"),
        (lambda d: spoiled(d, "t", 4, None), {}, "'t' is empty in row 4"),
        (lambda d: d.assign(phase="A"), {}, "'phase' has only 'A'"),
        (lambda d: spoiled(d, "phase", 3, " "), {}, "'phase' is empty in row 3"),
        (lambda d: d.assign(y=d.y.where(d.phase == "A")), {}, "'B' only where 'y' is empty"),
        (lambda d: d.replace({"A": "tea", "B": "coffee"}), {}, "Name it with baseline="),
        (lambda d: d, {"baseline": "C"}, "has no 'C'.*'A' and 'B'"),
        (lambda d: d.assign(y=7.0), {}, "'y' is constant"),
        (lambda d: spoiled(d, "y", 7, -np.inf), {}, r"'y' has an infinite value \(row 7\)"),
        (lambda d: spoiled(d, "y", 7, "ill"), {}, r"'ill', which is not a number \(row 7\)"),
        (lambda d: d.assign(y=np.nan), {}, "'y' has 0 values, too few"),
        (lambda d: d.iloc[:0], {}, "too few"),
        (lambda d: d.iloc[7:14], {"trend": True, "slope_change": True}, "too few for 4 coeff"),
        (lambda d: d, {"covariates": ["cc"]}, "no column 'cc'. Did you mean 'c'"),
        (lambda d: spoiled(d, "c", 2, None), {"covariates": ["c"]}, "'c' is empty in row 2"),
        (lambda d: d.assign(c=0.1), {"covariates": ["c"]}, "'c' is constant"),
        (lambda d: d.assign(c=d.phase == "A"), {"covariates": ["c"]}, "collinear with level_ch"),
        (lambda d: d.assign(e=2 * d.c + d.t), {"covariates": [*"tce"]}, "'e' is coll.* t and c"),
        (lambda d: d, {"covariates": ["c", "c"]}, "named twice"),
        (lambda d: d, {"covariates": ["y"]}, "the outcome itself"),
        (lambda d: d.assign(rho=d.c), {"covariates": ["rho"]}, "Rename"),
        (lambda d: d.iloc[:11], {"slope_change": True}, "A slope needs two outcomes"),
        (lambda d: d.assign(t=d.t * 4), {"season": 4, "step": 1}, "season.*is constant"),
        (lambda d: d, {"season": 1}, "season: got 1"),
        (lambda d: d, {"season": 7, "harmonics": 0}, "harmonics: got 0"),
        (lambda d: d, {"trend": "no"}, "trend: got 'no'"),
        (lambda d: d.to_numpy(), {}, "Give a pandas DataFrame"),
    ],
)
def test_bad_data_are_refused_with_the_column_the_row_and_the_remedy(data, spoil, options, message):
    with pytest.raises(bi.DataError, match=message):
        bi.NOf1(spoil(data), **MODEL, **options)


@pytest.mark.parametrize("intervention", [1, -5, 21, 99.5])
def test_an_intervention_outside_the_data_is_refused(data, intervention):
    with pytest.raises(bi.DataError, match="'t' has outcomes from 1 to 20"):
        bi.ITS(data, outcome="y", time="t", intervention=intervention)


@pytest.mark.parametrize(
    ("labels", "baseline"),
    [
        (("A", "B"), None),
        ((0, 1), None),
        ((0.0, 2.5), None),
        ((False, True), None),
        (("FALSE", "TRUE"), None),
        ((" Placebo", "drug"), None),
        (("usual_care", "app"), None),
        (("no", "yes"), None),
        (("B", "A"), "B"),
        ((2, 1), "2"),
        ((2.0, 1.0), 2),
        ((True, False), 1),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_phase_labels_of_any_kind_give_the_same_effect(data, labels, baseline, dtype):
    phase = data.phase.map(dict(zip("AB", labels, strict=True))).astype(dtype)
    fit = bi.NOf1(data.assign(phase=phase), **MODEL, baseline=baseline).fit("wald")
    assert fit.summary().equals(bi.NOf1(data, **MODEL).fit("wald").summary())


def test_a_short_phase_warns_at_the_users_own_line(data):
    with pytest.warns(bi.BayesitsWarning, match="only 3 outcomes under phase = B") as caught:
        bi.NOf1(data.iloc[:13], **MODEL)
    assert caught[0].filename == __file__


def test_numbered_periods_of_one_condition_warn(data):
    with pytest.warns(bi.BayesitsWarning, match="separate conditions"):
        bi.NOf1(data.assign(phase=np.repeat(["A1", "B1", "A2", "B2"], 5)), **MODEL, baseline="A1")


def test_each_condition_has_its_own_slope_from_its_own_start():
    t, phase = np.arange(1, 61), np.repeat([*"ABCABC"], 10)
    mean = (
        5 + 0.1 * t + (phase == "B") * (2 + 0.3 * (t - 11)) + (phase == "C") * (-1 - 0.2 * (t - 21))
    )
    data = pd.DataFrame({"y": mean + 1e-4 * dense.frame(t).y, "t": t + 1900, "phase": phase})
    data.loc[[0, 10], "y"] = np.nan  # the first row, and B's first, count though they are empty
    fit = bi.NOf1(data, **MODEL, trend=True, slope_change=True).fit("wald")
    assert fit.summary().estimate[:6].values == pytest.approx([5, 0.1, 2, -1, 0.3, -0.2], abs=1e-3)
    assert fit.idata["posterior"]["slope_change"].condition.values.tolist() == ["B", "C"]


def test_a_short_season_keeps_only_the_harmonics_that_it_can_have(data):
    terms = bi.NOf1(data, **MODEL, season=4, harmonics=5).terms
    assert terms[2:-2] == ["season[sin1]", "season[cos1]", "season[cos2]"]


def test_the_study_copies_its_data_and_changes_none(data):
    before, study = data.copy(), bi.NOf1(data, **MODEL, covariates=["c"])
    estimate = value(study.fit("wald"), "c")
    pd.testing.assert_frame_equal(data, before)
    data.iloc[:, [0, 1, 3]] = 0
    assert value(study.fit("wald"), "c") == estimate


def test_printing_accounts_for_every_row_and_prior(steps):
    blank = steps.reindex(range(19))
    printed = " ".join(repr(bi.NOf1(blank, outcome="steps", time="day", phase="phase")).split())
    assert "16 of 19 rows used, 2 empty outcomes, 1 blank row and 10 absent steps" in printed
    assert "y_t = intercept + level_change*x_t + e_t" in printed
    assert all(f"{term} " in printed for term in ("level_change norm(loc=0,", "rho", "sigma"))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("walt", {}, "Did you mean 'wald'"),
        ("bootstrap", {"n_resample": 9}, "Did you mean 'n_resamples'"),
        ("bootstrap", {"n_resamples": 0}, "n_resamples: got 0"),
        ("wald", {"reference": "z"}, "'t' and 'normal'"),
        ("exact", {"rng": -1}, "rng: got -1"),
        ("nuts", {"target_accept": 95}, "target_accept"),
    ],
)
def test_bad_options_are_refused(steps_study, method, options, message):
    with pytest.raises(bi.DataError, match=message):
        steps_study.fit(method, **options)


@pytest.mark.slow
def test_only_nuts_imports_pymc():
    program = """
import sys, bayesits as bi
assert "numpy" not in sys.modules
study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
for method in ["bayes", "wald", "semiparametric"]:
    fit = study.fit(method)
    repr(fit), fit.check(), fit.impact()
bi.power(study.design(), study.fit(), ["exact", "wald"], n_sim=9, n_jobs=1)
sys.exit(bool({"pymc", "pytensor", "arviz", "matplotlib"} & set(sys.modules)))
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def diary(days=40):
    t, rng = np.arange(days), np.random.default_rng(1)
    dates, phase = pd.date_range("2024-01-01", periods=days), t // 10 % 2
    return pd.DataFrame({"t": dates, "phase": phase, "y": rng.normal(size=days) + 3 * phase})


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data.drop(index=[5, 6]).set_index("t").rename_axis(None),
        lambda data: data.sort_values("phase"),
        lambda data: data.astype({"t": str}).drop(index=3),
        lambda data: data.drop(columns="t").assign(Day=data.index).drop(index=3),
    ],
)
def test_times_that_were_not_named_warn_only_if_they_matter(spoil):
    bi.NOf1(diary(), outcome="y", phase="phase")
    with pytest.warns(bi.BayesitsWarning, match="time: none was given"):
        bi.NOf1(spoil(diary()), outcome="y", phase="phase")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"t": [2020 + i // 12 + (1 + i % 12) / 100 for i in range(40)]}, "look like dates"),
        ({"t": [f"{1980 + i}/{(81 + i) % 100:02}" for i in range(40)]}, "spans of years"),
        ({"phase": list("AP") * 20}, "baseline="),
    ],
)
def test_columns_that_could_be_misread_are_refused(column, message):
    with pytest.raises(bi.DataError, match=message):
        bi.NOf1(diary().assign(**column), **MODEL)


@pytest.mark.parametrize(("season", "message"), [(7, "season=5"), (365, "longer than the series")])
def test_a_season_that_cannot_be_meant_warns(season, message):
    data = diary().assign(t=pd.bdate_range("2024-01-01", periods=40))
    with pytest.warns(bi.BayesitsWarning, match=message):
        bi.NOf1(data, **MODEL, season=season, harmonics=1)


def test_a_conclusion_says_what_limits_it():
    fit = bi.NOf1(diary(), **MODEL, slope_change=True).fit("bootstrap", n_resamples=99, rng=1)
    assert "level of y at the first such time (2024-01-11) rose" in fit.conclusion()
    assert "raise n_resamples" in fit.conclusion(0.999)

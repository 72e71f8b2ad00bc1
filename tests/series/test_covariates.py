"""Covariates that are categories."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from dense import value
from scipy import stats

import bayesits as bi

NAMES = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
T = np.arange(140)
DATA = pd.DataFrame({"t": T, "day": T % 7})
WEEK = np.array([5.0, 2, 0, 0, 3, -15, -20])[T % 7]
DATA["y"] = WEEK + np.random.default_rng(0).normal(size=140)
MODEL = {"outcome": "y", "time": "t", "intervention": 103}


def by_hand(data, **model):
    dummies = pd.get_dummies(data.day, drop_first=True).rename(columns=dict(enumerate(NAMES)))
    return bi.ITS(data.join(dummies), covariates=list(dummies), **MODEL, **model).fit("wald")


def labelled(folder):
    labels = {"day": dict(enumerate(NAMES.tolist()))}
    pyreadstat.write_sav(DATA, folder / "a.sav", variable_value_labels=labels)
    return folder / "a.sav"


@pytest.mark.parametrize(
    ("data", "sunday"),
    [
        (lambda _: DATA.astype({"day": "category"}), "day[6]"),
        (lambda _: DATA.assign(day=pd.Categorical(NAMES[DATA.day], ["never", *NAMES])), "day[Sun]"),
        (lambda _: DATA.assign(day=np.array([*"abcdefg"])[DATA.day]), "day[g]"),
        (labelled, "day[Sun]"),
    ],
    ids=["codes", "Categorical", "text", "value labels"],
)
def test_a_category_has_a_term_for_each_level_but_the_first(tmp_path, data, sunday):
    fit, expected = bi.ITS(data(tmp_path), covariates="day", **MODEL).fit("wald"), by_hand(DATA)
    np.testing.assert_allclose(bi.table(fit), bi.table(expected), rtol=1e-9)
    assert value(fit, sunday) == pytest.approx(-25, abs=1)


def test_a_categorys_terms_reach_priors_arviz_words_and_saved_files(tmp_path):
    data = DATA.assign(day=pd.Categorical(NAMES[DATA.day], NAMES))
    study = bi.ITS(data, covariates=["day"], priors={"day": stats.norm(0, 30)}, **MODEL)
    bi.save(fit := study.fit(rng=1), tmp_path / "a.nc")
    assert study.priors["day[Sat]"].std() == 30
    assert fit.idata["posterior"]["day"].day_level.values.tolist() == NAMES[1:].tolist()
    assert "day (in 7 categories)" in study._model_in_words()
    assert bi.table(bi.load(tmp_path / "a.nc").study.fit(rng=1)).equals(bi.table(fit))


def test_units_and_a_control_share_the_levels_that_only_some_have():
    rng = np.random.default_rng(1)
    parts = [
        DATA.assign(site=site, y=WEEK + rng.normal(i * (T >= 103))) for i, site in enumerate("abc")
    ]
    data = pd.concat([parts[0].query("day != 3"), *parts[1:]], ignore_index=True)
    named = data.assign(day=pd.Categorical(NAMES[data.day], NAMES))
    pooled = bi.table(bi.ITS(named, covariates=["day"], unit="site", **MODEL).fit("wald"))
    assert np.isnan(pooled.estimate["day[Thu, a]"])
    assert pooled.estimate["level_change[a]"] == pytest.approx(
        value(by_hand(data.query("site == 'a'")), "level_change")
    )
    controlled = {"unit": "site", "control": "b"}
    fit = bi.ITS(named.query("site != 'c'"), covariates=["day"], **controlled, **MODEL).fit("wald")
    expected = by_hand(data.query("site != 'c'"), **controlled)
    np.testing.assert_allclose(bi.table(fit), bi.table(expected), rtol=1e-9)


@pytest.mark.parametrize(
    "coded", [pd.Categorical, lambda x: np.array(["no", "yes"])[x], lambda x: x.astype(str)]
)
def test_two_codes_and_yes_or_no_keep_their_one_term(coded):
    x = np.random.default_rng(1).integers(2, size=140)
    fits = [bi.ITS(DATA.assign(x=own), covariates=["x"], **MODEL) for own in (x, coded(x))]
    assert fits[0].terms == fits[1].terms
    np.testing.assert_array_equal(*(own._data.x for own in fits))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([*map(str, range(139)), "ill"], r"'ill', which is not a number \(row 139\)"),
        ([f"note {i}" for i in T], "140 different labels in 140 rows"),
        ("same", "has only 'same'"),
        (
            np.where(T < 103, "old", "recent"),
            "level 'recent' of column 'x' is collinear with level_",
        ),
    ],
)
def test_text_that_makes_no_category_is_refused(values, message):
    with pytest.raises(bi.DataError, match=message):
        bi.ITS(DATA.assign(x=values), covariates=["x"], **MODEL)


def test_units_that_each_lack_a_level_still_have_a_design():
    data = bi.simulate(bi.PhaseDesign("AB", 12, units=2), {"level_change_sd": 1}, rng=1)
    data["place"] = np.where(data.time % 3 == 0, data.unit.map({1: "school", 2: "work"}), "home")
    model = {"outcome": "outcome", "phase": "phase", "time": "time", "unit": "unit"}
    assert bi.NOf1(data, covariates=["place"], **model).design() == bi.NOf1(data, **model).design()


def test_yes_no_and_maybe_are_three_levels():
    study = bi.ITS(DATA.assign(x=np.resize(["yes", "no", "maybe"], 140)), covariates=["x"], **MODEL)
    assert study.terms[4:6] == ["x[no]", "x[yes]"]


def test_the_plain_codes_of_a_cycle_warn():
    with pytest.warns(bi.BayesitsWarning, match="0 to 6 over and over.*season=7 and harmonics=3"):
        bi.ITS(DATA.drop([5, 50]), covariates=["day"], **MODEL)
    bi.ITS(
        DATA.assign(day=np.random.default_rng(1).permutation(T % 7)), covariates=["day"], **MODEL
    )


def test_an_mrts_moderators_and_controls_may_be_categories():
    data = bi.example("prompts")
    model = {"outcome": "walked", "treatment": "prompt", "unit": "person", "time": "day"}
    model |= {"available": "available", "probability": 0.5}
    data = data.assign(
        part=pd.Categorical(data.day % 3), one=data.day % 3 == 1, two=data.day % 3 == 2
    )
    ours, expected = (
        bi.table(bi.MRT(data, moderators=own, controls=own, **model).fit())
        for own in (["part"], ["one", "two"])
    )
    np.testing.assert_allclose(ours, expected)
    assert ours.index[:3].tolist() == ["effect", "effect[part=1]", "effect[part=2]"]

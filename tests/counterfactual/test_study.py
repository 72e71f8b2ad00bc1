"""What a counterfactual reads, refuses, warns of, and gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from donors import average, quietly, study, wide
from scipy import stats

import bayesits as bi


def as_long(data):
    return data.rename(columns={"y": "ours"}).melt("t", var_name="place", value_name="y")


def long_study(data, **options):
    return study(data, **{"controls": (), "unit": "place", "treated": "ours"} | options)


@pytest.fixture(scope="module")
def fit():
    return study(wide()).fit(rng=1)


def test_a_long_table_in_any_order_is_the_wide_one(fit):
    shuffled = as_long(wide()).sample(frac=1, random_state=1)
    found = long_study(shuffled, treated=" OURS").fit(rng=1)
    pd.testing.assert_frame_equal(bi.table(found), bi.table(fit))
    assert long_study(shuffled, controls=["c2", "c1"]).terms[3:5] == ["weight[c2]", "weight[c1]"]


def test_all_controls_are_the_other_columns_of_numbers():
    data = wide().assign(
        age=9, note=list("ab") * 25, on=lambda d: d.t >= 40, late=lambda d: d.t > 44
    )
    with pytest.warns(bi.BayesitsWarning) as said:
        assert study(data, controls="all", intervention="on").terms == study(wide()).terms
    assert "not being numbers: 'note'" in str(said[0].message)
    assert "constant in the baseline: 'age' and 'late'" in str(said[1].message)


def test_units_that_the_interventions_column_marks_too_are_no_controls():
    data = as_long(wide())
    with pytest.warns(bi.BayesitsWarning, match="treated too: 'c3'"):
        own = long_study(
            data.assign(on=(data.t >= 40) & data.place.isin(["ours", "c3"])), intervention="on"
        )
    assert "weight[c3]" not in own.terms
    assert "weight[c3]" in long_study(data.assign(on=data.t >= 40), intervention="on").terms


def test_a_long_tables_counts_are_each_out_of_their_own_exposure():
    data = as_long(wide()).assign(people=lambda d: 1e4 * (1 + d.place.str.len() * d.t / 50))
    data["y"] = np.round(data.y * data.people)
    found = average(
        long_study(data, family="poisson", exposure="people", weights="simplex").fit(rng=1)
    )
    assert (
        found.lower < 3 * data.people[(data.place == "ours") & (data.t >= 40)].mean() < found.upper
    )


def test_an_empty_control_is_left_out_and_a_gap_in_one_is_filled():
    data = wide().assign(c4=np.nan)
    data.loc[[0, 9], "c1"] = np.nan
    with pytest.warns(bi.BayesitsWarning) as said:
        own = study(data)
    assert "wholly empty: 'c4'" in str(said[0].message)
    assert "filled in, for 'c1' (2)" in str(said[1].message)
    filled = data.drop(columns="c4").interpolate(limit_direction="both")
    pd.testing.assert_frame_equal(bi.table(own.fit("wald")), bi.table(study(filled).fit("wald")))


def test_an_absent_row_an_empty_outcome_and_an_excluded_period_are_one_gap():
    data, gaps = wide(), [20, 21, 45]
    emptied = data.assign(y=data.y.mask(data.t.isin(gaps)), c1=data.c1.mask(data.t == 45))
    studies = [
        study(data.drop(index=gaps)),
        study(emptied),
        study(data, exclude=[(20, 21), (45, 45)]),
    ]
    first, *others = (own.fit(rng=1) for own in studies)
    for other in others:
        xr.testing.assert_identical(other.effect(), first.effect())
        assert np.isnan(other.impact().pointwise.sel(time=45))
    assert "9 steps with an outcome" in first.conclusion()


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        ({"c3": 7.0}, {}, "'c3' is constant in the baseline"),
        ({"c3": lambda d: d.t >= 40}, {}, "'c3' is constant in the baseline"),
        (
            {"c3": lambda d: d.c3.mask(d.t > 46)},
            {},
            "'c3' is missing after the intervention, first at 47",
        ),
        ({"c3": lambda d: d.c3.mask(d.t < 30)}, {}, "'c3' is missing in most of the baseline"),
        ({}, {"controls": ["c1", "y"]}, "'y' is the outcome itself"),
        ({"c3": lambda d: 2 * d.y + 1}, {}, "'c3' is the outcome itself"),
        ({}, {"controls": ["c11"]}, "Did you mean 'c1'"),
        ({}, {"controls": (), "weights": "simplex"}, "there is none"),
        (
            {"c3": lambda d: d.c3 - 50},
            {"weights": "simplex", "transform": "log"},
            "no logarithm of 'c3'",
        ),
        ({}, {"weights": "simplx"}, "Did you mean 'simplex'"),
        ({}, {"family": "binomial"}, "family: got 'binomial'"),
        ({}, {"family": "poisson"}, "fractional count"),
        ({}, {"intervention": 3}, "leaves 3 outcomes before it"),
        ({}, {"intervention": 60}, "and 0 from it on"),
        ({}, {"intervention": {"a": 30, "b": 40}}, "Give one time"),
        ({"y": lambda d: d.y * (d.t >= 40)}, {}, "0 throughout the baseline"),
        ({}, {"treated": "c1"}, "unit="),
        ({}, {"priors": {"trend": stats.t(3)}}, "must be normal"),
        ({}, {"priors": {"weight[c1]": stats.norm()}, "weights": "simplex"}, "no prior of its own"),
    ],
)
def test_what_cannot_serve_is_refused_by_name(change, options, said):
    with pytest.raises(bi.DataError, match=said):
        study(wide().assign(**change), **options)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"treated": "uors"}, "no 'uors'. Did you mean 'ours'"),
        ({"treated": None}, "Name the treated unit"),
        ({"controls": ["c1", "ours"]}, "the outcome itself"),
        ({"controls": ["c9"]}, "controls: .* no 'c9'"),
    ],
)
def test_a_long_tables_units_are_checked(options, said):
    with pytest.raises(bi.DataError, match=said):
        long_study(as_long(wide()), **options)


def test_the_summary_the_effect_and_the_impact_agree(fit):
    found, impact, limits = (
        bi.table(fit.effect()),
        fit.impact().to_dataframe(),
        ["estimate", "lower", "upper"],
    )
    assert bi.table(fit).loc["average_effect", limits].values == pytest.approx(
        found.loc["average", limits].values
    )
    sums = impact[["cumulative", "cumulative_lower", "cumulative_upper"]].iloc[-1]
    assert sums.values == pytest.approx(found.loc["total", limits].values)
    assert average(fit, 43, 43).lower == pytest.approx(impact.pointwise_lower[43])
    assert (impact.pointwise[:40] == 0).all()
    assert (impact.fitted - impact.counterfactual).values == pytest.approx(impact.pointwise.values)
    assert fit.effect(margin=1).prob_above[0] > 0.99
    with pytest.raises(bi.DataError, match="no treated time from 3 to 9"):
        fit.effect(3, 9)


@pytest.mark.parametrize("method", ["bayes", "wald"])
def test_the_effect_without_a_control_is_that_of_the_study_without_it(method):
    data = wide()
    controls = study(data).fit(method, rng=1).controls()
    for name in ("c1", "c5"):  # one that matters, and one whose absence the draws already show
        theirs = average(quietly(study(data.drop(columns=name)).fit, method, rng=2))
        ours = controls.sel(control=name)
        assert float(ours.effect_without) == pytest.approx(theirs.estimate, abs=0.15 * theirs.se)
        assert float(ours.upper_without) == pytest.approx(theirs.upper, abs=0.5 * theirs.se)
    assert float(controls.share.sum()) == pytest.approx(1)


def test_a_clean_study_passes_its_checks(fit):
    verdicts = fit.check().verdict.to_series()
    own = ["mixing", "baseline fit", "jumps in controls", "held-out forecast"]
    assert set(verdicts[own]) == {"ok"}


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        ({"y": lambda d: np.cos(d.t**2)}, {}, "The fit is poor"),
        ({"y": lambda d: d.y + 40}, {"weights": "simplex"}, "outside its controls' range, above"),
        ({"c1": lambda d: d.c1 + 9 * (d.t >= 40)}, {}, "jumps at the intervention: 'c1'"),
    ],
)
@pytest.mark.parametrize("method", ["bayes", "permutation"])
def test_a_fit_warns_by_itself(change, options, said, method):
    with pytest.warns(bi.BayesitsWarning) as warned:
        study(wide().assign(**change), **options).fit(method, rng=1)
    assert any(said in str(each.message) for each in warned)


def test_a_jump_in_a_control_with_no_weight_is_harmless():
    study(wide().assign(c5=lambda d: d.c5 + 9 * (d.t >= 40))).fit(rng=1)


def test_a_change_that_began_early_fails_the_held_out_forecast():
    found = (
        quietly(study(wide(start=31, effect=4)).fit, rng=1).check().sel(check="held-out forecast")
    )
    assert "began before the intervention" in found.message.item()


def test_chains_that_are_too_short_are_named():
    with pytest.warns(bi.BayesitsWarning, match="has not settled"):
        study(wide()).fit(rng=1, draws=20)


def test_a_season_comes_from_the_calendar_and_goes_on():
    data = wide(times=60, start=48).assign(t=pd.date_range("2015-01", periods=60, freq="MS"))
    data["y"] += 4 * (data.t.dt.month == 3)
    fit = study(data, intervention="2019-01").fit(rng=1)
    assert average(fit, "2019-03", "2019-03").estimate == pytest.approx(3, abs=1.5)


@pytest.mark.parametrize("method", ["bayes", "wald", "permutation"])
def test_a_saved_fit_does_all_that_it_did(method, tmp_path):
    fit = study(wide(controls=20), transform="log", priors={"rho": stats.uniform()}).fit(
        method, rng=1
    )
    bi.save(fit, tmp_path / "fit.nc")
    again = bi.load(tmp_path / "fit.nc")
    assert (repr(again), repr(again.study)) == (repr(fit), repr(fit.study))
    xr.testing.assert_identical(again.impact(), fit.impact())
    xr.testing.assert_identical(again.effect(42, 44), fit.effect(42, 44))


@pytest.mark.slow
def test_a_report_has_the_controls_and_both_kinds_of_placebo(fit, tmp_path):
    bi.report(fit, fit.study.fit("wald"), path=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.count("<img") == 5
    for part in ("effect without each", "Placebos across units", "Placebos in time", "Gibbs"):
        assert part in page


def test_the_only_control_is_no_control_once_it_is_treated_too():
    data = as_long(wide()[["t", "y", "c1"]])
    data["on"] = data.t >= np.where(data.place == "ours", 40, 45)
    with pytest.warns(bi.BayesitsWarning, match="treated too: 'c1'"):
        assert "weight[c1]" not in long_study(data, intervention="on").terms


def test_a_wide_tables_controls_are_not_divided_by_the_exposure():
    data = wide(effect=0).round().assign(people=lambda d: 100 + 50 * (d.t >= 40))
    with pytest.warns(bi.BayesitsWarning, match="divides the outcome alone"):
        own = study(data.assign(y=data.y * data.people), family="poisson", exposure="people")
    assert bi.table(own.fit(rng=1).effect()).estimate["relative"] == pytest.approx(0, abs=0.03)


def test_a_zero_does_not_take_a_controls_logarithm_away():
    data = wide().assign(y=lambda d: d.y.mask(d.t == 45))
    zeros = data.assign(c1=data.c1.mask(data.t == 45, 0))
    first, second = (study(own, transform="log") for own in (data, zeros))
    assert "but for" not in repr(study(data.assign(c5=data.c5 * (data.t != 9)), transform="log"))
    assert average(second.fit("wald")).estimate == pytest.approx(
        average(first.fit("wald")).estimate
    )

"""Drift as a user meets it: what it finds, what it warns of, and plans from a history."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dense_drift import its, months, row
from sweeps import slow_but

import bayesits as bi
from bayesits.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:A drift cannot be told")


@pytest.fixture(scope="module")
def bent():
    """A series whose slope wanders, and that has no effect."""
    return months(seed=3, level_change=0, slope_drift=0.1)


def test_ar1_says_when_drift_would_undo_its_finding_and_gives_that_interval(bent):
    with pytest.warns(bi.BayesitsWarning, match="may drift.*noise='drift'"):
        fit = its(bent, noise="ar1", season=12).fit("wald")
    assert row(fit, "slope_change").p_value < 0.05
    with pytest.warns(bi.BayesitsWarning, match="A drift cannot be told from slope_change"):
        drifting = row(its(bent).fit(rng=1), "slope_change")
    assert drifting.lower < 0 < drifting.upper
    said = fit.check().message.sel(check="drift").item().partition(" for slope_change")[0]
    lower, _, upper = said.split()[-3:]
    assert [float(lower), float(upper)] == pytest.approx([drifting.lower, drifting.upper], abs=0.01)


@pytest.mark.slow
def test_a_long_series_is_not_warned_of_drift_for_want_of_a_seasons_finer_waves():
    t = pd.date_range("2023-05-01", periods=672, freq="h")
    y = np.random.default_rng(0).normal(size=672) + 5 * (t.day_of_week > 4) - 3 * (t >= t[420])
    study = bi.ITS(
        pd.DataFrame({"t": t, "y": y}),
        outcome="y",
        time="t",
        intervention=t[420],
        season="auto",
        slope_change=False,
    )
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        fit = study.fit("wald")
    assert row(fit).upper < 0
    assert not any("may drift" in message for message in fit.attrs["warnings"])


def test_a_history_with_many_gaps_says_that_its_design_has_none():
    with pytest.warns(bi.BayesitsWarning, match="outcomes at 48 of its 60 steps"):
        its(months(), intervention=None, exclude=[(2016, 2016)]).design(post=12)


def test_a_clear_effect_in_steady_noise_does_not_warn():
    data = months(level_drift=0, **{"season[cos1]": 0})
    for noise in ("ar1", "drift"):
        fit = its(data, noise=noise, slope_change=False).fit(rng=1)
        assert not fit.attrs["warnings"]
        assert row(fit).lower < -5 < row(fit).upper < 0


CASES = {
    "covariates": {"covariates": ["x"]},
    "control": {"control": "other"},
    "two interventions": {"intervention": {"a": "2016-09", "b": "2018-01"}, "phase_in": 1},
    "log": {"transform": "log", "exclude": [("2018-06", "2018-08")]},
}


@pytest.mark.parametrize("method", slow_but(["bayes", "wald", "bootstrap"], "bayes"))
@pytest.mark.parametrize("case", CASES)
def test_drift_finds_a_known_effect_and_its_fit_is_saved_whole(case, method, tmp_path):
    data = months(level_change=-10).assign(
        other=months(2, level_change=0).y, x=np.arange(60) % 5 // 2
    )
    fit = its(data.drop([9, 50]), slope_change=False, **CASES[case]).fit(method, rng=1)
    found = row(fit, "level_change[b]" if "two" in case else "level_change")
    assert found.estimate == pytest.approx(np.log(0.8) if case == "log" else -10, abs=3 * found.se)
    assert found.upper < 0.5 * found.estimate
    curves = fit.impact()
    assert float(np.abs(curves.fitted - curves.observed).mean()) < 1.2
    bi.save(fit, tmp_path / "a.nc")
    again = bi.load(tmp_path / "a.nc")
    assert (repr(again), repr(again.study)) == (repr(fit), repr(fit.study))
    assert again.impact().identical(curves)
    assert row(again.study.fit(method, rng=1), found.name).equals(found)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bayes", "wald", "bootstrap", "hac"])
def test_a_drifting_fit_has_its_checks_and_its_report(method, tmp_path):
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        fit = its(months()).fit(method, rng=1)
    assert fit.check().verdict.sel(check=["placebo", "drift"]).values.tolist().count("not run") == 0
    bi.report(fit, fit.effect(), path=tmp_path / "a.html")
    assert "lower than expected" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.slow
def test_units_each_drift_by_themselves_under_wald():
    parts = [months(seed).assign(site=seed) for seed in range(4)]
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        fit, alone = its(pd.concat(parts), unit="site").fit("wald"), its(parts[2]).fit("wald")
    assert row(fit, "level_change[2]").estimate == pytest.approx(row(alone).estimate)
    np.testing.assert_allclose(bi.table(fit.effect(unit=2)), bi.table(alone.effect()), rtol=1e-6)
    assert row(fit).lower < -5 < row(fit).upper


@pytest.mark.slow
def test_the_bootstrap_keeps_its_level_where_wald_does_not():
    design, truth = bi.ITSDesign(24, 16, noise="drift"), {"rho": 0.3, "slope_drift": 0.04}
    methods = ["wald", bi.Method("bootstrap", n_resamples=99)]
    wald, bootstrap = bi.power(design, truth, methods, term="slope_change", n_sim=200, rng=1).power
    assert bootstrap < 0.12 < wald


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "drifting"}, "Did you mean 'drift'"),
        ({"family": "student_t"}, "does not go with family 'student_t'"),
        ({"intervention": None, "control": "y"}, "baseline alone, which takes one series"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(bi.DataError, match=message):
        its(months(), **options)


def test_a_short_baseline_says_that_drift_cannot_be_learnt():
    with pytest.warns(bi.BayesitsWarning, match="only 8 outcomes in the baseline"):
        its(months().iloc[28:], season=())


@pytest.fixture(scope="module")
def history():
    return its(months(level_change=0), intervention=None)


def test_a_baseline_alone_has_a_posterior_and_no_effect(history):
    fit = history.fit(rng=1)
    assert row(fit, "season[cos1]").lower < 2 < row(fit, "season[cos1]").upper
    assert "no finding" in fit.conclusion()
    for call, message in [(fit.effect, "no effect"), (history.design, r"design\(post=12\)")]:
        with pytest.raises(bi.DataError, match=message):
            call()


def test_its_design_keeps_the_season_and_the_drift(history):
    design, fit = history.design(post=12), history.fit(rng=1)
    assert design == bi.ITSDesign(60, 12, noise="drift", season=12)
    truth = {**fit.draws(), "sigma": 1e-6}  # the season then shows alone, beside the line
    y = bi.simulate(design, truth, rng=1).outcome.to_numpy()
    waves = y - np.polyval(np.polyfit(np.arange(72), y, 1), np.arange(72))
    assert waves @ np.cos(np.arange(1, 73) * np.pi / 6) / 36 == pytest.approx(2, abs=0.8)


@pytest.mark.parametrize("noise", ["drift", "ar1"])
def test_a_plan_analyses_the_average_effect_as_a_fit_does(noise):
    design = bi.ITSDesign(30, 12, noise=noise, season=6)
    truth = {name: np.full(20, float(own.default)) for name, own in design.parameters.items()}
    truth |= {"level_change": np.full(20, 5.0), "slope_change": np.full(20, 0.2)}
    data = design.simulate(truth, 20, np.random.default_rng(0))
    assert design._true_value(truth, "average") == pytest.approx(5 + 0.2 * 5.5)
    columns = {"outcome": "outcome", "time": "time", "intervention": 31, "season": 6}
    study = bi.ITS(design.data_set(data, 7), noise=noise, **columns)
    for method, room in [("exact", 0.04), ("wald", 1e-3), ("hac", 1e-9)]:
        found = design.analysis(bi.Method(method), "average", 0.05).run(data, np.zeros(20), None)
        with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
            own = bi.table(study.fit(method, rng=1).effect()).loc["average"]
        width = own.upper - own.lower
        assert found.estimate[7] == pytest.approx(own.estimate, abs=room * width)
        assert found.width[7] == pytest.approx(width, rel=2 * room)


@pytest.mark.slow
def test_one_call_gives_the_fall_that_has_the_power(history):
    fit = history.fit(rng=1)
    found = bi.plan_from_history(fit, 12, n_sim=500, rng=1)
    assert found.relative.item() == pytest.approx(found.effect.item() / 50, rel=0.1)
    truth = {**fit.draws(), "level_change": [0, found.effect.item()]}
    again = bi.power(history.design(post=12), truth, "bayes", term="average", n_sim=1000, rng=2)
    assert again.power.values.ravel() == pytest.approx([0.05, 0.8], abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_the_commands(tmp_path, monkeypatch, capsys):
    def run(words):
        with pytest.raises(SystemExit) as stopped:
            main(f"{words} --seed 1".split())
        assert not stopped.value.code, capsys.readouterr().err
        return " ".join(capsys.readouterr().out.split())

    monkeypatch.chdir(tmp_path)
    months().to_csv("a.csv", index=False)
    given = "a.csv --outcome y --time month --noise drift"
    model = "--transform log --exclude 2016-02..2016-04 --season year --season 5 --method bayes"
    said = run(
        f"its {given} --intervention 2018-01 {model} --effect-window 2018 2018 --margin 0.05"
    )
    assert "3 excluded rows" in said
    assert "Effect over 12 treated times from 2018 to 2018" in said
    assert "prob_within" in said
    run(f"its {given} --intervention none --method bayes --save h.nc")
    assert "post=6" in run("power --fit h.nc --post 6 --effect -3 --term average --n-sim 50")
    assert "relative" in run(f"plan {given} --post 6 --n-sim 100")

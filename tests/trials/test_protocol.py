"""Staggered and randomized designs, interim looks, schedules, and the running trial."""

import numpy as np
import pandas as pd
import pytest
from dense import value
from gradual import COLUMNS, quietly
from scipy import stats
from scipy.special import expit

import bayesits as bi
from bayesits.series.plan.continuation import Continuation

BLOCKS = bi.PhaseDesign("AB" * 6, 4, randomize="blocks", cycle=2, washout=1)
DESIGNS = {
    "blocks": BLOCKS,
    "days": bi.PhaseDesign("AB", 6, randomize="days"),
    "start": bi.PhaseDesign("AB", 7, units=2, stagger=2, randomize="start", window=(6, 10)),
    "order": bi.PhaseDesign("AB", 5, units=4, stagger=2, randomize="order"),
}
ASSIGNMENTS = {"blocks": 2**6, "days": 924, "start": 5**2, "order": 24}


def baselines(data):
    return sorted(data[data.phase == data.phase.iloc[0]].groupby("unit").size())


def test_a_studys_design_keeps_its_stagger_and_each_persons_length():
    rng = np.random.default_rng(1)
    for ends in ([20, 20, 20], [14, 20, 17]):
        data = pd.concat(
            pd.DataFrame({"unit": a, "time": range(n), "outcome": rng.normal(size=n)})
            for a, n in zip([5, 9, 6], ends, strict=True)
        ).assign(phase=lambda d: 1 * (d.time >= d.unit))
        its = {"intervention": "phase", "outcome": "outcome", "time": "time"}
        for study in (bi.NOf1(data, unit="unit", **COLUMNS), bi.ITS(data, unit="unit", **its)):
            again = bi.simulate(study.design(), {"level_change": 9, "sigma": 1e-6}, rng=1)
            assert baselines(again) == [5, 6, 9]
            assert sorted(again.groupby("unit").size()) == sorted(ends)
            assert ((again.outcome > 1) == (again.phase != again.phase[0])).all()
    assert baselines(
        bi.simulate(
            study.design(
                units=4,
            ),
            {},
            rng=1,
        )
    ) == [5, 5, 6, 9]


@pytest.mark.parametrize("name", DESIGNS)
def test_every_assignment_is_drawn_equally_often(name):
    drawn = DESIGNS[name]._assignment.drawn(20_000, np.random.default_rng(1))
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert counts.size == ASSIGNMENTS[name]
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("name", DESIGNS)
def test_planned_tests_are_those_of_the_study(name):
    design = DESIGNS[name]
    scheme = {"scheme": name, "block": 4 if name == "blocks" else None, "cycle": design.cycle}
    scheme["window"] = {"1": (6, 10), "2": (8, 12)} if name == "start" else None
    values = {k: np.full(3, float(own.default)) for k, own in design.parameters.items()}
    data = design.simulate(
        values | {"level_change": np.ones(3)}, 3, rng := np.random.default_rng(1)
    )
    for method, options in {"wald": {}, "permutation": scheme}.items():
        planned = design.analysis(bi.Method(method), "level_change", 0.05).run(
            data, np.ones(3), rng
        )
        for index in range(3):
            model = {"unit": design.units and "unit", "washout": design.washout, **COLUMNS}
            study = quietly(bi.NOf1, design.data_set(data, index), **model)
            expected = value(quietly(study.fit, method, **options), "level_change", "p_value")
            assert planned.score[index] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_test_takes_its_scheme_from_an_exported_schedule(name, tmp_path):
    design = DESIGNS[name]
    schedule = bi.schedule(design, start="2026-01-05", rng=3)
    bi.export(schedule, tmp_path / "a.csv")
    sheet = bi.read_table(tmp_path / "a.csv")
    sheet["pain"] = np.random.default_rng(1).normal(size=len(sheet))
    model = {"outcome": "pain", "time": "date", "unit": design.units and "unit"}
    filled = quietly(bi.NOf1, sheet, phase="phase", **model)
    diary = sheet.filter(["unit", "date", "pain"]).sample(frac=1, random_state=1)
    fits = [
        quietly(s.fit, "permutation", rng=1)
        for s in (filled, quietly(bi.NOf1, diary, phase=schedule, **model))
    ]
    assert bi.table(fits[0]).equals(bi.table(fits[1]))
    assert fits[0].attrs["scheme"].startswith(f"all {ASSIGNMENTS[name]} assignments")
    assert sum(own.y.size for own in filled._data.units) == (sheet.washout == "no").sum()
    bi.save(fits[0], tmp_path / "a.nc")
    again = bi.load(tmp_path / "a.nc").study.design()
    kept = ["randomize", "cycle", "washout", "window", "total"]
    assert [getattr(again, k) for k in kept] == [getattr(design, k) for k in kept]


def test_a_schedule_that_is_not_the_diarys_is_refused():
    schedule = bi.schedule(BLOCKS, start="2026-01-05", step="weekday", rng=1)
    assert pd.to_datetime(schedule.date.values).day_of_week.max() == 4
    diary = pd.DataFrame(
        {"date": pd.date_range("2026-01-05", periods=20), "y": np.arange(20.0) % 3}
    )
    with pytest.raises(bi.DataError, match="the schedule has no 2026-01-10"):
        bi.NOf1(diary, outcome="y", time="date", phase=schedule)
    sheet = bi.table(schedule).assign(y=np.random.default_rng(1).normal(size=48)).iloc[1:]
    with pytest.raises(bi.DataError, match="the schedule has 48 steps, and the rows span 47"):
        bi.NOf1(sheet, outcome="y", time="date", phase="phase").fit("permutation")


def test_looks_stop_at_the_first_that_meets_the_rule():
    design, looks, by_hand = bi.PhaseDesign("AB" * 4, 5), [20, 30, 40], []

    def p_of(data):
        data = data.dropna()
        return stats.ttest_ind(*(data.outcome[data.phase == own] for own in "AB")).pvalue

    def whole(data):
        p = np.array([p_of(data[data.time <= look]) for look in looks])
        stop = (
            np.r_[(p <= 0.05) | (p > 0.7), True][:3].argmax()
            if ((p <= 0.05) | (p > 0.7)).any()
            else 2
        )
        by_hand.append((looks[stop], stop < 2 and p[stop] > 0.7))
        return p[stop]

    methods = [bi.Method(p_of, looks=[0.5, 0.75], futility=0.3), whole]
    found = bi.power(design, {"level_change": 0.5}, methods, n_sim=40, rng=1, n_jobs=1)
    assert found.power[0] == found.power[1]
    assert found.mean_length.values.tolist() == [np.mean(by_hand, axis=0)[0], 40]
    assert found.early_futility[0] == np.mean(by_hand, axis=0)[1] > 0


def test_the_calibrated_threshold_is_pococks_and_keeps_its_level_when_it_is_typed_in():
    design, looks = bi.PhaseDesign("AB" * 10, 10), [40, 80, 120, 160]
    held = bi.Method("quasi", looks=looks, calibrate=20_000)
    found = bi.power(design, {}, held, n_sim=500, rng=1)
    assert found.threshold.item() == pytest.approx(0.0158, abs=0.0015)  # Pocock (1977), five looks
    assert f"p is at most {found.threshold.item():.3g}." in found.attrs["protocol"][0]
    typed = bi.power(
        design, {}, bi.Method("quasi", looks=looks), alpha=found.threshold.item(), n_sim=500, rng=1
    )
    assert typed.power.item() == found.power.item()


@pytest.mark.parametrize(
    ("design", "options", "said"),
    [
        (
            bi.PhaseDesign("AB", 20),
            {"looks": [15, 30]},
            "step 15 comes before 'A' and 'B' have both",
        ),
        (bi.PhaseDesign("AB", 20, washout=5), {"looks": [25]}, "comes before"),
        (bi.PhaseDesign("AB" * 4, 8, randomize="blocks"), {"looks": [16]}, "in many orders"),
        (BLOCKS, {"looks": [60]}, "beyond the design's 48"),
        (BLOCKS, {"looks": [0.5, 30]}, "Give the steps at which to look"),
        (BLOCKS, {"looks": [24], "futility": 0.3}, "would never stop a study"),
        (bi.ChangePointDesign(2, 30), {"looks": [20]}, "has no interim analyses"),
    ],
)
def test_looks_that_cannot_be_are_refused(design, options, said):
    with pytest.raises(bi.DataError, match=said):
        bi.power(design, {}, bi.Method("exact", **options), n_sim=10)


def test_more_readings_average_their_own_noise_away():
    design, truth = bi.PhaseDesign("AB", 4000, readings=4), {"sigma": 1, "reading_sd": 4}
    assert bi.simulate(design, truth, rng=1).outcome.var() == pytest.approx(1 + 16 / 4, rel=0.06)


def running(truth, done, **options):
    data = bi.simulate(bi.PhaseDesign("AB" * 6, 5, **options), truth, rng=1)
    return bi.NOf1(data.assign(outcome=data.outcome.where(data.time <= done)), **COLUMNS, **options)


def test_with_known_noise_the_chance_of_a_clear_answer_is_the_textbooks_predictive_power():
    priors = {"rho": stats.uniform(-1e-3, 2e-3), "sigma": stats.uniform(0.999, 0.002)}
    fit = running({"level_change": 0.2}, 30).fit(rng=1, priors=priors)
    found = bi.interim(fit, bi.Method("exact", alternative="greater", threshold=0.975), rng=1)
    z = value(fit, "level_change") / value(fit, "level_change", "se")
    assert found.evidence == pytest.approx(stats.norm.cdf(z), abs=2e-3)
    expected = stats.norm.cdf((z - 1.96 * 0.5**0.5) / 0.5**0.5)  # at half of the information
    assert 0.1 < expected < 0.9
    assert found.chance == pytest.approx(expected, abs=3.5 * found.mcse.item())
    assert f"chance of a clear answer is {found.chance.item():.0%}" in found.attrs["conclusion"]


def test_the_noise_goes_on_from_where_it_is():
    values = {"intercept": 0.0, "level_change": 0.0, "rho": 0.8, "sigma": 1.0}
    rng = np.random.default_rng(1)
    for options in ({}, {"family": "binomial", "trials": 50}):
        study = running(values, 30, **options)
        draws = study._inference.prior_draws(1, rng)
        draws.matrix[:] = list(values.values())
        found = Continuation(study._data, study._model, draws).simulate({}, 2000, rng)
        assert (found[:, :30] == study._data.y).all()
        expected = 0.8 * study._data.y[-1]
        if options:  # the latent noise is filtered on a grid
            grid = np.linspace(-9, 9, 601)
            chances = stats.norm.pdf(grid, scale=1 / 0.6)
            for y in study._data.y:
                chances *= stats.binom.pmf(y, 50, expit(grid))
                chances = stats.norm.pdf(grid[:, None], 0.8 * grid) @ chances
            expected = 50 * expit(grid) @ chances / chances.sum()
        assert found[:, 30].mean() == pytest.approx(expected, abs=4 * stats.sem(found[:, 30]))


def test_an_interim_look_needs_a_future_and_says_if_it_was_not_planned():
    with pytest.raises(bi.DataError, match="no steps still to come"):
        bi.interim(running({}, 60).fit(rng=1))
    fit = running({"level_change": 3}, 25).fit(rng=1)
    with pytest.warns(bi.BayesitsWarning, match="Step 25 is not one of the protocol's looks"):
        found = bi.interim(fit, bi.Method("exact", looks=[20, 40]), n_sim=50, rng=1)
    assert found.mean_length == 40
    assert "not a planned look" in found.attrs["conclusion"]


def diary_of(days, first="2026-01-05"):
    y = np.random.default_rng(1).normal(size=days)
    return pd.DataFrame({"date": pd.date_range(first, periods=days), "outcome": y})


def test_a_schedule_keeps_its_baseline_and_its_step(tmp_path):
    design = bi.PhaseDesign(["green tea", "hot water"] * 2, 21, baseline="hot water", washout=2)
    bi.export(bi.schedule(design, start="2026-01-05"), tmp_path / "schedule.csv")
    options = {"outcome": "outcome", "time": "date", "phase": tmp_path / "schedule.csv"}
    assert bi.NOf1(diary_of(84), **options)._data.conditions == ("hot water", "green tea")
    with pytest.raises(bi.DataError, match="wash-out are in steps of 'day'"):
        bi.NOf1(diary_of(84), step="week", aggregate="mean", **options)
    with pytest.raises(bi.DataError, match="'hot water' has no outcome yet, so it is too early"):
        bi.NOf1(diary_of(9), **options)


def test_readings_go_to_the_schedules_weeks_though_the_first_day_was_missed():
    schedule = bi.schedule(bi.PhaseDesign("ABAB", 5), start="2026-01-05", step="week")
    diary, options = diary_of(140).iloc[1:], {"step": "week", "aggregate": "mean"}
    study = bi.NOf1(diary, outcome="outcome", time="date", phase=schedule, **options)
    np.testing.assert_allclose(study._data.y, diary.outcome.groupby(diary.index // 7).mean())


def test_an_interim_look_on_a_missed_day_and_with_days_excluded_ahead():
    fit, rule = running({}, 29).fit(rng=1), bi.Method("exact", looks=[30, 45])
    assert bi.interim(fit, rule, at=30, n_sim=50, rng=1).mean_length >= 45
    with pytest.raises(bi.DataError, match="lies before the last outcome"):
        bi.interim(fit, at=20)
    with pytest.raises(bi.DataError, match=r"a p-value as interim\(alpha=\)"):
        bi.interim(fit, bi.Method("wald", threshold=0.01))
    data = bi.simulate(bi.PhaseDesign("AB" * 6, 5), {}, rng=1)
    data["outcome"] = data.outcome.where(data.time <= 30)
    fit = bi.NOf1(data, exclude=[(33, 60)], **COLUMNS).fit(rng=1)
    ahead = Continuation(fit.study._data, fit.study._model, fit._answer.draws)
    assert np.isfinite(ahead.simulate({}, 1, np.random.default_rng(1))).sum() == 32


def test_a_running_trial_is_carried_on_to_its_randomization_test():
    schedule = bi.schedule(BLOCKS, rng=1)
    steps = bi.table(schedule).reset_index().iloc[:32]
    noise, found = np.random.default_rng(1).normal(size=32), []
    for effect in (0, 8):
        diary = steps[["time"]].assign(outcome=noise + effect * (steps.phase == "B"))
        fit = bi.NOf1(diary, outcome="outcome", time="time", phase=schedule).fit(rng=1)
        found.append(bi.interim(fit, "permutation", n_sim=40, rng=1, n_jobs=1).chance)
    assert found[0] < 0.3
    assert found[1] == 1

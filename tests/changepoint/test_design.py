import numpy as np
import pytest
from dense_change import panel, study
from scipy import stats

import bayesits as bi
from bayesits.planning.truth import Grid

DESIGN = bi.ChangePointDesign(units=3, length=60, candidates=(25, 34))
BOOTSTRAP = bi.Method("bootstrap", n_resamples=39)


def drawn(design, truth, size=2000, original=None):
    moved = design._moved(original or design)
    return Grid.of(truth).truth(design, {}, moved).draw(size, 1)


def test_simulated_units_have_the_stated_lines_and_noise():
    truth = {"intercept": 5, "trend": 0.1, "level_change": 2, "level_change[2]": -1, "sigma": 2}
    truth |= {"slope_change": 0.2, "rho_after": 0.6, "sigma_after[3]": 1, "unit_correlation": 0.4}
    y = DESIGN.simulate(drawn(DESIGN, truth, 20_000), 20_000, np.random.default_rng(1))
    t = np.arange(1, 61)
    mean = 5 + 0.1 * t + (t >= 30) * (np.c_[[2, -1, 2]] + 0.2 * (t - 30))
    np.testing.assert_allclose(y.mean(axis=0), mean, atol=0.08)
    np.testing.assert_allclose(
        y.std(axis=0)[:, [0, 59]], [[2, 2.5], [2, 2.5], [2, 1.25]], rtol=0.03
    )
    e = y - mean
    pairs = [(e[:, 0, 9], e[:, 0, 10]), (e[:, 0, 50], e[:, 0, 51]), (e[:, 0, 9], e[:, 1, 9])]
    assert [np.corrcoef(*pair)[0, 1] for pair in pairs] == pytest.approx([0, 0.6, 0.4], abs=0.03)


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize("noise", ["by_phase", "shared"])
@pytest.mark.parametrize("method", ["wald", "exact"])
def test_planning_analyses_each_study_as_fit_does(method, noise):
    design = bi.ChangePointDesign(2, 40, (18, 23), noise=noise)
    data = design.simulate(drawn(design, {"level_change": 1.5}, 4), 4, np.random.default_rng(1))
    found = design.analysis(bi.Method(method), "change_point", 0.05).run(
        data, np.full(4, 21.0), None
    )
    for index in range(4):
        columns = {"outcome": "outcome", "time": "time", "unit": "unit", "noise": noise}
        fit = bi.ChangePoint(design.data_set(data, index), **columns, candidates=(18, 23)).fit(
            method
        )
        score = 1 - fit.prob_change if fit.bayesian else fit.p_value
        assert found.score[index] == pytest.approx(score, rel=0.02)
        assert found.estimate[index] == fit.change_point


@pytest.mark.slow
def test_wald_has_the_papers_false_alarms_and_the_bootstrap_mends_them():
    truth = {"intercept": 65, "trend": 0.5, "rho": 0.6, "sigma": 3.38}
    found = bi.power(DESIGN.resized(units=5), truth, ["wald", BOOTSTRAP], n_sim=3000, rng=1)
    # Cruz et al. (2019), for 5 units of 60 points.
    assert found.power.values == pytest.approx([0.1003, 0.05], abs=0.02)


@pytest.mark.slow
def test_the_bootstrap_keeps_its_level_when_units_move_together():
    truth = {"rho": 0.3, "unit_correlation": 0.8}
    found = bi.power(DESIGN.resized(units=5), truth, ["wald", BOOTSTRAP], n_sim=2000, rng=1)
    assert found.power.sel(method="wald") > 0.09
    assert found.power.sel(method="bootstrap") == pytest.approx(0.05, abs=0.015)


@pytest.mark.slow
def test_located_and_its_companions_are_about_the_time():
    methods = ["wald", BOOTSTRAP, "exact"]
    found = bi.power(
        DESIGN, {"level_change": [1.2, 6], "change_point": 28}, methods, n_sim=400, rng=1
    )
    weak, strong = found.sel(level_change=1.2), found.sel(level_change=6)
    assert (strong.located > 0.99).all()
    assert ((weak.located > 0.3) & (weak.located < 0.8)).all()
    assert (weak.coverage[1:] > 0.85).all()
    assert found.wrong_sign.isnull().all()
    assert "prob_change, from even odds, reaches 0.95" in found.rules[2]
    assert "located" not in bi.power(bi.PhaseDesign("AB", 9), {}, n_sim=10)


@pytest.mark.slow
def test_calibration_takes_every_units_changes_away():
    truth = {"level_change[1]": [0, 2], "slope_change[2]": 0, "rho": 0.3}
    found = bi.power(DESIGN, truth, bi.Method("exact", calibrate=1500), n_sim=1000, rng=1)
    none, some = found.power.values.ravel()
    assert none == pytest.approx(0.05, abs=3 * found.mcse.values[0, 0])
    assert some > 0.2


@pytest.mark.parametrize(("vary", "effect"), [("units", 1), ("length", 1.2)])
def test_sample_size_is_where_power_crosses_its_target(vary, effect):
    found = bi.sample_size(DESIGN, {"level_change": effect}, "wald", vary=vary, n_sim=500, rng=1)
    n = found.n.item()
    designs = {size: DESIGN.resized(**{vary: size}) for size in (n - 1, n)}
    below, there = bi.power(
        designs, {"level_change": effect}, n_sim=500, rng=1
    ).power.values.ravel()
    assert below < 0.8 <= there == found.power.item()


def test_the_detectable_effect_is_a_level_change_in_every_unit():
    found = bi.detectable_effect(DESIGN, {"sigma": 10}, "wald", n_sim=1000, rng=1)
    there = bi.power(DESIGN, {"sigma": 10, "level_change": found.effect.item()}, rng=2)
    assert there.power.item() == pytest.approx(0.8, abs=0.04)


def test_a_typed_change_point_moves_with_the_window_in_a_search():
    longer = DESIGN.resized(length=120)
    assert longer.candidates == (55, 64)
    assert set(drawn(longer, {"change_point": 28}, 5, DESIGN)["change_point"]) == {58}
    spread = drawn(longer, {"change_point": stats.randint(25, 35)}, 500, DESIGN)["change_point"]
    assert set(spread) == set(range(55, 65))


@pytest.fixture(scope="module")
def posterior():
    data = panel(change=2)
    data = data.assign(t=1990 + 2 * data.t, y=data.y + 100 * data.unit.map("abc".index))
    return study(data, candidates=(2026, 2038), intervention=2030).fit(rng=1)


def test_a_posterior_lends_its_units_and_its_change_point(posterior):
    def units(design):
        values = drawn(design, posterior)
        return np.round([values[f"intercept[{unit}]"] / 100 for unit in design._labels]), values

    own, values = units(posterior.study.design())
    assert np.median(own, axis=1).tolist() == [0, 1, 2]
    chance = posterior.candidates.probability.sel(candidate=2032).item()
    assert np.mean(values["change_point"] == 21) == pytest.approx(chance, abs=0.04)
    more, values = units(bi.ChangePointDesign(5, 100, (45, 55)))
    assert np.median(more[:3], axis=1).tolist() == [0, 1, 2]
    assert np.mean(more[3:] == 1) == pytest.approx(1 / 3, abs=0.04)
    assert np.median(values["change_point"]) == 50
    fewer, _ = units(DESIGN.resized(units=2))
    assert np.mean(fewer[0] == fewer[1]) < 0.01
    assert np.mean(fewer == 2) == pytest.approx(1 / 3, abs=0.04)


def test_typed_values_overrule_a_posterior_whose_derived_terms_are_passed_over(posterior):
    truth = {**posterior.draws(), "level_change": [0, 5], "slope_change": 0, "rho": 0}
    found = bi.power(posterior.study.design(units=4), truth, n_sim=300, rng=1)
    assert found.power.values.ravel() == pytest.approx([0.04, 1], abs=0.04)
    assert {name.partition("[")[0] for name in found.passed_over} == {
        "lag",
        "rho_change",
        "sigma_ratio",
    }


def test_a_change_point_that_the_window_cannot_hold_is_warned_of():
    with pytest.warns(bi.BayesitsWarning, match="edge"):
        fit = study(panel(change=4), candidates=(11, 21)).fit(rng=1)
    with pytest.warns(bi.BayesitsWarning, match="put at the window's end"):
        assert set(drawn(bi.ChangePointDesign(3, 60, (29, 31)), fit)["change_point"]) == {31}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bi.ChangePointDesign(0, 60), "units: got 0"),
        (lambda: bi.ChangePointDesign(["a", "a"], 60), "names that all differ"),
        (lambda: bi.ChangePointDesign(3, 8), "length: 8 steps are too few"),
        (lambda: bi.ChangePointDesign(3, 60, (2, 30)), "within 7 to 56"),
        (lambda: bi.ChangePointDesign(3, 60, 30), r"Give \(first, last\)"),
        (lambda: DESIGN.resized(total=3), "no size 'total'"),
        (lambda: bi.power(DESIGN, {"level_change[4]": 1}), "no term"),
        (lambda: bi.power(DESIGN, {"change_point": 70}), r"change_point must lie in \(1, 61\)"),
        (lambda: bi.power(DESIGN, {"unit_correlation": 1}), "unit_correlation must lie"),
        (lambda: bi.power(DESIGN, {}, term="level_change"), "cannot test"),
        (lambda: bi.power(DESIGN, {}, "semiparametric"), "no method"),
    ],
)
def test_an_impossible_request_is_refused(call, message):
    with pytest.raises(bi.DataError, match=message):
        call()


@pytest.mark.slow
def test_a_change_in_the_noise_alone_is_not_a_change_in_the_lines_to_the_bootstrap():
    truth = {"sigma_after": 3, "change_point": 46}
    found = bi.power(bi.ChangePointDesign(3, 60), truth, ["wald", BOOTSTRAP], n_sim=600, rng=1)
    assert found.power.sel(method="wald") > 0.3
    assert found.power.sel(method="bootstrap") < 0.12  # 0.076 in a longer run


def test_fewer_units_than_a_study_had_do_not_depend_on_their_names(posterior):
    assert posterior.study.design(units=2) == bi.ChangePointDesign(2, 40, (18, 24))

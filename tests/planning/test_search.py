import numpy as np
import pytest
from scipy import stats
from toy import Mean

import bayesits as bi

ABAB = bi.PhaseDesign("ABAB", 7)
SHIFT = stats.norm.isf(0.025) + stats.norm.ppf(0.8)  # where a z test has a power of 0.8


@pytest.mark.slow
def test_the_monte_carlo_limits_hold_the_formulas_answer_as_often_as_they_claim():
    options = {"n_sim": 500}
    sizes = [
        bi.sample_size(Mean(5), {"mean": 0.2}, "z", vary="n", rng=i, **options) for i in range(60)
    ]
    effects = [bi.detectable_effect(Mean(25), {}, "z", rng=i, **options) for i in range(60)]
    n, effect = np.ceil((SHIFT / 0.2) ** 2), SHIFT / 5
    assert np.mean([each.n_lower <= n <= each.n_upper for each in sizes]) > 0.86
    assert np.mean([each.effect_lower <= effect <= each.effect_upper for each in effects]) > 0.86
    for name, runs, truth in [("n", sizes, n), ("effect", effects, effect)]:
        found = np.array([each[name].item() for each in runs])
        width = np.mean([each[f"{name}_upper"] - each[f"{name}_lower"] for each in runs])
        assert found.mean() == pytest.approx(truth, rel=0.02)
        assert width == pytest.approx(3.92 * found.std(), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["exact", bi.Method("bootstrap", n_resamples=19, calibrate=True)]
)
def test_n_is_the_first_size_at_which_power_itself_reaches_the_target(method):
    truth, options = {"level_change": 1.3, "rho": 0.2}, {"n_sim": 600, "rng": 1}
    found = bi.sample_size(ABAB, truth, method, vary="length", power=0.85, **options)
    designs = {n: ABAB.resized(length=n) for n in (found.n.item() - 1, found.n.item())}
    short, enough = bi.power(designs, truth, method, **options).power.values.ravel()
    assert short < 0.85 <= enough == found.power.item()


def test_each_place_in_a_grid_has_its_own_search():
    designs = {"ABAB": ABAB, "ITS": bi.ITSDesign(20, 10)}
    found = bi.sample_size(designs, {"level_change": [1, 2]}, vary="total", n_sim=500, rng=1)
    n = found.n.sel(method="wald").values
    assert (n[:, 0] > 3 * n[:, 1]).all()
    assert (n[1] > 3 * n[0]).all()


def test_assurance_that_cannot_be_reached_gives_its_ceiling():
    truth, design = {"mean": stats.norm(1, 2)}, Mean(5)
    with pytest.warns(
        bi.BayesitsWarning, match=r"cannot be reached.*n = 100000, the ceiling is 0\.[67]"
    ):
        found = bi.sample_size(design, truth, "greater", vary="n", limit=100_000, rng=1)
    assert np.isnan(found.n)
    assert not found.reached
    assert abs(found.ceiling - stats.norm.cdf(0.5)) < 3 * found.mcse
    assert bi.plot(found).axes


def test_the_detectable_effect_follows_the_units_and_the_sign():
    options = {"n_sim": 1000, "rng": 1}
    found = bi.detectable_effect(ABAB, {"sigma": [1e-6, 1, 1e6], "level_change": [1, 2]}, **options)
    assert found.effect.dims == ("sigma", "method")
    np.testing.assert_allclose(found.effect / found.sigma, found.effect[1].item(), rtol=1e-6)
    fall = bi.detectable_effect(ABAB, {}, bi.Method("exact", alternative="less"), **options)
    assert fall.effect_lower < fall.effect < fall.effect_upper < 0
    with pytest.warns(bi.BayesitsWarning, match="cannot be reached"):
        bi.detectable_effect(ABAB, {}, bi.Method("wald", alternative="less"), sign=1, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "days"}, "no size 'days'.*'length'"),
        ({"vary": "length", "power": 80}, "power: got 80"),
        ({"vary": "length", "power": 0.01}, "above alpha"),
        ({"vary": "length", "limit": 1}, "too short"),
    ],
)
def test_an_impossible_search_is_refused(options, message):
    with pytest.raises(bi.DataError, match=message):
        bi.sample_size(ABAB, {"level_change": 1}, **options)


def test_a_size_too_small_to_analyse_is_passed_over_but_a_broken_method_is_not():
    truth, options = {"level_change": 3, "missing_share": 0.8}, {"n_sim": 200, "rng": 1}
    found = bi.sample_size(bi.ITSDesign(9, 9), truth, vary="length", power=0.9, **options)
    assert found.power >= 0.9
    with pytest.raises(bi.DataError, match="ZeroDivisionError"):
        bi.sample_size(Mean(5), {"mean": 1}, lambda mean: 1 / 0, vary="n", **options)


def test_a_size_that_rests_on_false_alarms_is_warned_of():
    design, truth = bi.PhaseDesign("AB", 14), {"level_change": 3, "rho": 0.7}
    with pytest.warns(bi.BayesitsWarning, match="that have no effect"):
        found = bi.sample_size(design, truth, "wald", vary="length", n_sim=1000, rng=1)
    there = bi.power(design.resized(length=found.n.item()), {"rho": 0.7}, n_sim=1000, rng=1)
    assert found.false_alarms.item() == there.power.item() > 0.1


def test_a_search_says_when_its_own_limits_decide():
    with pytest.warns(bi.BayesitsWarning, match="still rising"):
        bi.sample_size(ABAB, {"level_change": 0.3}, vary="length", limit=40, n_sim=500, rng=1)
    design = bi.PhaseDesign("ABABAB", [1, 9, 9, 9, 9, 9])
    with pytest.warns(bi.BayesitsWarning, match="smallest that this design accepts"):
        bi.sample_size(design, {"level_change": 20}, "exact", vary="total", n_sim=500, rng=1)
    with pytest.raises(bi.DataError, match="total: 12 steps cannot hold these 6 phases"):
        design.resized(total=12)


def test_a_rule_with_a_margin_is_calibrated_at_the_margin():
    method = bi.Method("exact", alternative="less", margin=0.5, calibrate=True)
    found = bi.power(ABAB, {"level_change": -0.5}, method, n_sim=2000, rng=1)
    assert found.power.item() == pytest.approx(0.05, abs=3 * found.mcse.item())


def test_an_effect_that_is_not_the_tested_one_is_warned_of():
    design = bi.ITSDesign(24, 24)
    with pytest.warns(bi.BayesitsWarning, match="term='slope_change'"):
        bi.power(design, {"slope_change": 0.3}, n_sim=10)
    bi.power(design, {"slope_change": 0.3}, term="level_change", n_sim=10)

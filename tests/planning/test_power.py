import numpy as np
import pytest
import xarray as xr
from scipy import stats
from toy import Mean, z_power

import bayesits as bi

ABAB, AB = bi.PhaseDesign("ABAB", 7), bi.PhaseDesign("AB", 14)


def test_every_variable_matches_its_closed_form():
    found = bi.power(Mean(4), {"mean": [0, 0.25]}, "z", n_sim=200_000, rng=1).sel(method="z")
    null, small = found.sel(mean=0), found.sel(mean=0.25)
    power, estimate = z_power(0.5), stats.norm(0.25, 0.5)
    size = sum(estimate.expect(abs, lb=a, ub=b) for a, b in [(-9, -0.98), (0.98, 9)]) / power
    assert abs(null.power - 0.05) < 3 * null.mcse
    assert abs(small.power - power) < 3 * small.mcse
    assert small.mcse.item() == pytest.approx(np.sqrt(power * (1 - power) / 200_000), rel=0.02)
    assert small.bias.item() == pytest.approx(0, abs=0.004)
    assert small.coverage.item() == pytest.approx(0.95, abs=0.002)
    assert small.width.item() == pytest.approx(1.959964)
    assert small.wrong_sign.item() == pytest.approx(estimate.cdf(-0.98) / power, abs=0.007)
    assert small.exaggeration.item() == pytest.approx(size / 0.25, rel=0.005)
    assert np.isnan([null.wrong_sign, null.exaggeration]).all()


def test_wald_has_the_false_alarms_that_lin_and_others_published():
    # Lin et al. (2016), 10,000 runs: ABAB with normal errors.
    found = bi.power(ABAB, {"rho": [0, 0.2, 0.5, 0.7]}, n_sim=40_000, rng=1)
    assert found.power.values.ravel() == pytest.approx([0.0674, 0.0728, 0.0854, 0.0808], abs=0.009)


@pytest.mark.parametrize("method", ["exact", "bootstrap", "semiparametric"])
def test_the_other_methods_keep_near_their_level_where_wald_does_not(method):
    chosen = bi.Method(method, **({} if method == "exact" else {"n_resamples": 99}))
    size, wald = bi.power(AB, {"rho": 0.7}, [chosen, "wald"], n_sim=8000, rng=1).power.values
    assert 0.035 < size < 0.07 < 0.1 < wald


def test_a_distribution_gives_assurance():
    found = bi.power(Mean(9), {"mean": stats.norm(0.5, 0.4)}, "z", n_sim=100_000, rng=1)
    z = stats.norm(1.5, np.hypot(1, 1.2))
    assert abs(found.power - z.sf(1.959964) - z.cdf(-1.959964)) < 3 * found.mcse
    assert found.coverage.item() == pytest.approx(0.95, abs=0.003)


def test_draws_stay_joint():
    draws = xr.Dataset({"level_change": ("sample", [1.0, 100]), "sigma": ("sample", [1.0, 100])})
    joint, fixed = (bi.power(ABAB, each, rng=1).power for each in (draws, {"level_change": 1}))
    assert joint == fixed  # both draws have the same ratio; mixed up, they would not


def test_a_fit_stands_for_its_draws_and_says_what_it_passes_over(seatbelts_study):
    fit, design = seatbelts_study.fit(rng=1), seatbelts_study.design()
    found = bi.power(design, fit, n_sim=100, rng=1)
    xr.testing.assert_identical(found, bi.power(design, {**fit.draws()}, n_sim=100, rng=1))
    assert found.attrs["passed_over"] == seatbelts_study.terms[4:9]
    with pytest.warns(bi.BayesitsWarning, match="trend and slope_change, which a design lacks"):
        bi.power(AB, fit, n_sim=10)
    with pytest.raises(bi.DataError, match="no posterior"):
        bi.power(design, seatbelts_study.fit("wald"))


def test_a_bare_term_fills_every_condition_and_a_typed_one_overrides_a_fit():
    design = bi.PhaseDesign("ABC", 10)
    data = bi.simulate(design, {"level_change": 5, "level_change[C]": -5, "sigma": 0.01}, rng=1)
    assert data.groupby("phase").outcome.mean().values == pytest.approx([0, 5, -5], abs=0.02)
    draws = bi.NOf1(data, outcome="outcome", phase="phase").fit(rng=1).draws()
    found = bi.power(design, {**draws, "level_change": [0]}, term="level_change[C]", rng=1)
    assert found.power < 0.15


def test_a_cell_does_not_depend_on_its_neighbours():
    quick = bi.Method("bootstrap", n_resamples=19)
    truth = {"rho": [0, 0.5], "level_change": [0, 1]}
    grid = bi.power({"x": AB, "y": ABAB}, truth, ["exact", quick], n_sim=700, rng=1)
    alone = bi.power(ABAB, {"rho": 0.5, "level_change": 1}, quick, n_sim=700, rng=1)
    assert grid.power.dims == ("design", "rho", "level_change", "method")
    cell = grid.sel(design="y", rho=0.5, level_change=1, method=["bootstrap"], drop=True)
    xr.testing.assert_equal(cell, alone)


def test_bayesian_rules():
    methods = [
        "exact",
        bi.Method("exact", label="sure", alternative="greater", threshold=0.975),
        bi.Method("exact", label="fall", alternative="less", threshold=0.975),
        bi.Method("exact", label="likely", alternative="greater", threshold=0.8),
        bi.Method("bayes", label="matters", alternative="greater", threshold=0.975, margin=1),
        bi.Method("exact", label="sceptic", priors={"level_change": stats.norm(0, 0.2)}),
    ]
    found = bi.power(ABAB, {"level_change": [0, 1]}, methods, n_sim=4000, rng=1)
    null, real = (dict(zip(found.method.values, row, strict=True)) for row in found.power.values)
    assert null["exact"] == pytest.approx(null["sure"] + null["fall"])
    assert null["likely"] == pytest.approx(0.2, abs=0.025)
    assert real["matters"] == pytest.approx(null["sure"], abs=0.003)
    assert real["sceptic"] < real["exact"] / 4
    assert found.attrs["rules"][4] == "matters: P(level_change > 1) reaches 0.975"


def test_calibration_gives_the_power_of_the_test_that_is_right():
    found = bi.power(
        Mean(1), {"mean": [0, 4], "sd": [1, 2]}, bi.Method("z", calibrate=True), n_sim=20_000, rng=1
    )
    expected = z_power(np.outer([0, 4], [1, 0.5]))
    assert (abs(found.power[..., 0] - expected) < 3.5 * found.mcse[..., 0]).all()


def test_the_error_of_a_calibrated_power_includes_that_of_its_threshold():
    method = bi.Method("z", calibrate=500)
    runs = [bi.power(Mean(1), {"mean": 2}, method, rng=seed) for seed in range(60)]
    powers, errors = np.array([[run.power.item(), run.mcse.item()] for run in runs]).T
    assert errors.mean() == pytest.approx(powers.std(), rel=0.3)
    assert errors.mean() > 2 * np.sqrt(0.25 / 2000)


def test_calibration_breaks_the_ties_of_a_discrete_p_value():
    method = bi.Method("bootstrap", n_resamples=29, calibrate=True)  # p is 0.033 or 0.067
    found = bi.power(AB, {"rho": 0.3}, method, n_sim=8000, rng=1)
    assert abs(found.power - 0.05) < 3 * found.mcse


def test_failed_fits_are_counted_do_not_reject_and_warn():
    def fussy(mean):
        if mean > 0:
            raise ArithmeticError("too high")
        return 0.0

    with pytest.warns(bi.BayesitsWarning, match="of the fits by 'fussy' failed"):
        found = bi.power(Mean(1), {}, fussy, rng=1)
    assert found.power + found.n_failed / 2000 == 1
    assert 900 < found.n_failed < 1100
    with pytest.raises(bi.DataError, match=r"first 500 fits.*mean = 50.*ArithmeticError: too high"):
        bi.power(Mean(1), {"mean": [0, 50]}, fussy)
    with pytest.raises(bi.DataError, match="returned True, not a p-value"):
        bi.power(Mean(1), {}, lambda mean: True)


@pytest.mark.parametrize("method", ["wald", "exact", "bootstrap"])
def test_a_study_with_too_few_days_left_is_a_failed_fit(method):
    with pytest.warns(bi.BayesitsWarning, match="failed"):
        found = bi.power(bi.PhaseDesign("AB", 5), {"missing_share": 0.4}, method, n_sim=1000, rng=1)
    assert found.n_failed.item() / 1000 == pytest.approx(stats.binom(10, 0.6).cdf(5), abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"truth": {"rho": [0.5, 1]}}, r"rho must lie in \(-1, 1\), but got 1"),
        ({"truth": {"rho": stats.norm(0.5, 0.3)}}, "rho must lie in .* lies outside"),
        ({"truth": {"sigma": 0}}, "sigma must lie"),
        ({"truth": {"missing_share": 1}}, "missing_share must lie"),
        ({"truth": {"level_change": np.nan}}, "level_change must lie"),
        ({"truth": {"level_change": []}}, "for 'level_change'. Give a number"),
        ({"truth": {"level_change": "1"}}, "for 'level_change'. Give a number"),
        ({"truth": {"level_change": [1, 1]}}, "repeats a value"),
        ({"truth": {"levelchange": 1}}, "Did you mean 'level_change'"),
        ({"truth": {"trend": 1}}, "give it trend=True"),
        ({"truth": 1.5}, "truth: got a float"),
        ({"term": "rho"}, "cannot test 'rho'"),
        ({"n_sim": 0}, "n_sim: got 0"),
        ({"alpha": 5}, "alpha: got 5"),
        ({"n_jobs": 0}, "n_jobs: got 0"),
        ({"design": "ABAB"}, "design: got a str"),
        ({"design": {}}, "design: got a dict"),
        ({"methods": []}, "empty"),
        ({"methods": ["wald", "wald"]}, "label="),
        ({"methods": ["wald", "exakt"]}, "Did you mean 'exact'"),
        ({"methods": bi.Method("wald", priors={})}, "priors: method 'wald' has no such option"),
        ({"methods": bi.Method("bootstrap", n_resamples=50), "alpha": 0.01}, "99 or more"),
        ({"methods": bi.Method("exact", threshold=0.05)}, "above 0.5"),
        ({"methods": bi.Method("exact", margin=-1)}, "margin: got -1"),
        ({"methods": bi.Method("exact", priors={"level_change": stats.t(3)})}, "Use 'nuts'"),
        ({"methods": bi.Method("wald", calibrate=10)}, "100 or more"),
    ],
)
def test_an_impossible_request_is_refused_before_any_work(monkeypatch, arguments, message):
    monkeypatch.setattr(bi.PhaseDesign, "simulate", lambda *_: pytest.fail("work started"))
    with pytest.raises(bi.DataError, match=message):
        bi.power(**{"design": ABAB, "truth": {}} | arguments)

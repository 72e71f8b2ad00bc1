import numpy as np
import pytest
from arima_cases import patient, response, study
from dense import value
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

import bayesits as bi
from bayesits.planning.truth import Grid


# Making a design compiles kernels, which every worker would do if this happened on import.
def step():
    return bi.TransferDesign(60, {"a": bi.Step(31)}, (0, 0, 0))


def gradual():
    return bi.TransferDesign(80, {"a": bi.Step(41, decay=1)}, (1, 0, 0))


def simulated(design, truth, size):
    return design.simulate(
        Grid.of(truth).truth(design, {}, {}).draw(size, 1), size, np.random.default_rng(1)
    )


def test_simulated_noise_is_stationary_from_the_start_around_the_stated_effect():
    design = bi.TransferDesign(
        30, {"a": bi.Step(9, delay=[0, 2], decay=1)}, (1, 0, 1), (0, 0, 1, 4)
    )
    truth = {
        "intercept": 5,
        "omega": 2,
        "delta1": 0.5,
        "delay": 2,
        "ar1": 0.8,
        "ma1": 0.4,
        "sma1": -0.5,
        "sigma": 2,
    }
    y = simulated(design, truth, 10_000)
    np.testing.assert_allclose(y.mean(axis=0), 5 + response(2, 0.5, 11, 30), atol=0.15)
    expected = arma_acovf([1, -0.8], np.convolve([1, 0.4], [1, 0, 0, 0, -0.5]), 7, 4)
    np.testing.assert_allclose(np.cov(y[:, :7].T)[0], expected, atol=0.6)


def test_drift_is_the_mean_of_the_differences():
    design = bi.TransferDesign(40, {"a": bi.Step(21)}, (0, 1, 0), (0, 1, 0, 4), drift=True)
    y = np.diff(simulated(design, {"drift": 0.7}, 500))
    assert (y[:, 4:] - y[:, :-4]).mean() == pytest.approx(0.7, abs=0.03)


def test_with_white_noise_gls_has_the_power_of_the_t_test():
    found = bi.power(step(), {"omega[a]": 0.6}, "gls", rng=1, n_jobs=1)
    expected = stats.nct.sf(stats.t.isf(0.025, 58), 58, 0.6 * np.sqrt(15))
    assert found.power.item() == pytest.approx(expected, abs=3 * found.mcse.item())
    assert found.coverage.item() == pytest.approx(0.95, abs=0.015)


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize("method", ["wald", "gls"])
def test_planning_analyses_each_study_as_fit_does(method):
    data = simulated(gradual(), {"omega": 1.5, "delta1": 0.6, "ar1": 0.3}, 6)
    found = gradual().analysis(bi.Method(method), "omega[a]", 0.05).run(data, np.ones(6), None)
    for index in range(6):
        table = gradual().data_set(data, index).rename(columns={"time": "t", "outcome": "y"})
        fit = study(table, gradual().effects).fit(method)
        assert found.estimate[index] == pytest.approx(value(fit, "omega[a]"), abs=0.01)
        assert stats.norm.isf(found.score[index]) == pytest.approx(
            stats.norm.isf(fit.p_value), rel=0.02
        )


@pytest.mark.slow
def test_the_bootstrap_keeps_its_level_where_delta_is_not_identified():
    methods = ["gls", bi.Method("bootstrap", n_resamples=19)]
    found = bi.power(gradual(), {"ar1": 0.4}, methods, n_sim=1000, rng=1, n_jobs=1).power
    assert found.sel(method="gls") > 0.12
    assert found.sel(method="bootstrap") == pytest.approx(0.05, abs=0.022)


@pytest.mark.slow
def test_sample_size_is_where_power_crosses_its_target():
    found = bi.sample_size(step(), {"omega": 0.9}, "gls", vary="post", n_sim=300, rng=1, n_jobs=1)
    n = found.n.item()
    designs = {size: step().resized(post=size) for size in (n - 1, n)}
    below, there = bi.power(designs, {"omega": 0.9}, "gls", n_sim=300, rng=1).power.values.ravel()
    assert below < 0.8 <= there
    assert 11 <= n <= 21  # the noncentral t gives 15


def test_resizing_keeps_the_effects_apart():
    design = patient(3).design()
    assert design.resized(pre=100).effects["rise"] == bi.Step(161, until=171)
    assert design.resized(length=360).effects["drug"] == bi.Step(121)
    assert design.resized(post=200).effects == design.effects


def test_a_fits_draws_are_a_truth_whose_derived_terms_are_passed_over():
    fit = patient(3).fit("wald", rng=1)
    truth = {**fit.draws(), "omega[rise]": [0, 12]}
    found = bi.power(fit.study.design(), truth, "wald", term="omega[rise]", n_sim=100, rng=1)
    assert found.power.values.ravel() == pytest.approx([0.05, 1], abs=0.08)
    assert {name.partition("[")[0] for name in found.passed_over} == {"gain", "half_life"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bi.TransferDesign(60, {"a": bi.Step(70)}, (0, 1, 1)), "outside the design"),
        (lambda: bi.TransferDesign(6, {"a": bi.Step(3)}, (2, 1, 1)), "too few"),
        (lambda: bi.TransferDesign(60, {"a": bi.Input("dose")}, (0, 1, 1)), "60 values"),
        (lambda: bi.TransferDesign(60, {"a": bi.Step(30)}, "auto"), r"Give \(p, d, q\)"),
        (
            lambda: bi.TransferDesign(9, {"a": bi.Input(range(9))}, (0, 0, 0)).resized(post=5),
            "fix the length",
        ),
        (lambda: bi.power(gradual(), {"delta1": 1.2}), "must lie in"),
        (lambda: bi.power(gradual(), {"gain[a]": 1}), "no term"),
        (
            lambda: bi.power(
                bi.TransferDesign(60, {"a": bi.Step(9)}, (2, 0, 0)), {"ar1": 0.7, "ar2": 0.7}
            ),
            "stable",
        ),
        (lambda: bi.power(gradual(), {}, "exact"), "no method"),
    ],
)
def test_an_impossible_request_is_refused(call, message):
    with pytest.raises(bi.DataError, match=message):
        call()

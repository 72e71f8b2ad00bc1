"""A design with a control is analysed as `ITS(control=)` would be."""

import numpy as np
import pytest

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def study_of(table, **options):
    columns = {"outcome": "outcome", "time": "time", "control": "control"}
    return bi.ITS(table, intervention=17, **columns, **options)


@pytest.mark.parametrize(
    ("method", "options", "truth"),
    [
        ("wald", {}, {}),
        ("wald", {}, {"missing_share": 0.1}),
        ("exact", {}, {}),
        ("hac", {"family": "poisson"}, {"intercept": 3, "sigma": 0.1}),
        ("exact", {"noise": "drift", "season": 4}, {"level_drift": 0.2}),
    ],
)
def test_each_simulated_study_gets_the_estimate_and_interval_of_its_own_fit(method, options, truth):
    design, rng = bi.ITSDesign(16, 12, control=True, **options), np.random.default_rng(1)
    values = {name: own.default for name, own in design.parameters.items()} | truth
    values |= {"rho": 0.4, "level_change": 0.5, "control_level_change": 0.7}
    data = design.simulate({name: np.full(2, own) for name, own in values.items()}, 2, rng)
    found = design.analysis(bi.Method(method), "level_change", 0.05).run(data, np.zeros(2), rng)
    for index in range(2):
        fit = study_of(design.data_set(data, index), **options).fit(method, rng=1)
        row = bi.table(fit).loc["level_change"]
        assert found.estimate[index] == pytest.approx(row.estimate, abs=0.1 * row.se)
        assert found.width[index] == pytest.approx(row.upper - row.lower, rel=0.06)


def test_a_shock_to_both_series_is_a_false_alarm_only_without_the_control():
    alone = bi.power(bi.ITSDesign(24, 24), {"level_change": 3}, "exact", n_sim=500, rng=1)
    design = bi.ITSDesign(24, 24, control=True)
    beside = bi.power(design, {"control_level_change": 3}, "exact", term="level_change", rng=1)
    assert alone.power.item() > 0.9
    assert beside.power.item() == pytest.approx(0.05, abs=0.02)


def test_the_two_noises_have_the_stated_correlation():
    design = bi.ITSDesign(2000, 2000, control=True)
    table = bi.simulate(design, {"control_correlation": 0.6, "rho": 0.3}, rng=1)
    assert table.outcome.corr(table.control) == pytest.approx(0.6, abs=0.04)
    assert table.control.std() == pytest.approx(table.outcome.std(), rel=0.05)


def test_a_study_keeps_its_control_in_a_design_when_asked():
    study = study_of(bi.simulate(bi.ITSDesign(16, 12, control=True), {}, rng=1))
    with pytest.warns(bi.BayesitsWarning, match=r"design\(control=True\)"):
        assert not study.design().control
    design = study.design(control=True, post=20)
    assert design == bi.ITSDesign(16, 20, control=True)
    assert not bi.power(design, study.fit(rng=1), n_sim=20, rng=1).attrs["passed_over"]
    with pytest.raises(bi.DataError, match="one treated series"):
        bi.ITSDesign(16, 12, control=True, units=3)

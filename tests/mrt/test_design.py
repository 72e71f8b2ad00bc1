"""The formula against R, the simulator against its truth, and each against the other."""

import numpy as np
import pytest
from scipy import stats

import bayesits as bi

T = np.arange(1.0, 11)
R_TRUTH = {"effect": 0.15, "effect[t]": -0.01, "baseline": -0.2, "baseline[t]": -0.1}
PLAIN = bi.MRTDesign(units=83, points=30, probability=0.5, availability=0.8)
USUAL = {"success_rate": 0.3, "risk_ratio": 1.2}


@pytest.mark.parametrize(
    ("shapes", "more", "power", "n"),
    [  # R: MRTSampleSizeBinary
        (({"t": T}, {"t": T}), {}, 0.8, 275),
        (("linear", "linear"), {}, 0.95, 438),
        (("linear", "quadratic"), {"baseline[t2]": 0.01}, 0.8, 185),
        (("quadratic", "quadratic"), {"effect[t2]": -0.1, "baseline[t2]": 0.01}, 0.8, 33),
    ],
)
def test_sizes_agree_with_r(shapes, more, power, n):
    design = bi.MRTDesign(275, 10, 0.4, 0.8, *shapes)
    found = bi.sample_size(design, R_TRUTH | more, "formula", vary="units", power=power)
    assert (found.n.item(), found.mcse.item(), found.false_alarms.item()) == (n, 0, 0.05)
    if not more:
        assert bi.power(design, R_TRUTH, "formula").power.item() == pytest.approx(0.8015381)


@pytest.mark.parametrize("term", [None, "effect[t]"])
def test_simulated_trials_bear_the_formula_out(term):
    curves = np.linspace(0.3, 0.6, 30), np.linspace(0.9, 0.5, 30)
    design = bi.MRTDesign(150, 30, *curves, "linear", "linear")
    truth = {"success_rate": 0.3, "rate_start": 0.4, "effect": 0.3, "effect[t]": -0.015}
    found = bi.power(design, truth, ["formula", "wald", "emee"], term=term, n_sim=3000, rng=1)
    assert np.ptp(found.power.values) < 0.035
    if term:
        assert found.coverage[1:].values == pytest.approx(0.95, abs=0.015)
        assert abs(found.bias[1:]).max() < 5e-4


@pytest.mark.parametrize("method", ["wald", "emee"])
def test_a_simulated_trial_is_tested_as_its_table_would_be(method):
    def fitted(data):
        names = {name: name for name in data.columns[:6]}
        mean = np.average(design.probability)
        study = bi.MRT(data, **names, moderators=["t"], controls=["t", "p*t"], numerator=mean)
        return study.fit(method).p_value

    design = bi.MRTDesign(40, 10, T / 20 + 0.2, 0.8, "linear", "linear")
    for alpha in (0.1, 0.4, 0.7):
        both = bi.power(design, USUAL, [method, fitted], alpha=alpha, n_sim=12, rng=1, n_jobs=1)
        assert both.power[0] == both.power[1]
        assert both.n_failed.sum() == 0


def test_averages_and_shapes_are_met():
    design = bi.MRTDesign(50, 30, 0.5, np.linspace(1, 0.4, 30))
    truth = USUAL | {"rate_start": 0.45, "ratio_start": 1.05, "ratio_peak": 18}
    found = bi.truth_curves(design, truth)
    rates = found[["untreated", "treated"]].weighted(found.availability).mean()
    assert [rates.untreated, rates.treated] == pytest.approx([0.3, 0.36])
    assert [found.untreated[0], found.risk_ratio[0]] == pytest.approx([0.45, 1.05])
    assert found.risk_ratio.idxmax() == 18
    assert np.diff(np.log(found.untreated), 2) == pytest.approx(0, abs=1e-12)
    assert found.modelled_ratio.values == pytest.approx(1.2)
    assert len(bi.plot(found).axes) == 3


def test_the_simulator_breaks_each_assumption_as_it_says():
    def trial(**truth):
        data = bi.simulate(bi.MRTDesign(3000, 60, 0.4, 0.8), USUAL | truth, rng=1)
        before = data.groupby("unit")[["treatment", "outcome"]].shift()
        return data.assign(after=before.treatment, last=before.outcome)

    def ratio(data, column, by):
        means = data.groupby(by)[column].mean()
        return means[1] / means[0]

    def spread(values, noise):
        return np.sqrt(values.var() - noise) / values.mean()

    data = trial()
    assert data.query("available == 1").treatment.mean() == pytest.approx(0.4, abs=0.005)
    assert data.query("treatment == 0").outcome.mean() == pytest.approx(0.3, abs=0.005)
    assert ratio(data, "outcome", "treatment") == pytest.approx(1.2, abs=0.025)
    assert ratio(data, "outcome", "after") == pytest.approx(1, abs=0.025)
    assert ratio(trial(delayed_effect=np.log(1.5)), "outcome", "after") == pytest.approx(
        1.5, abs=0.03
    )
    assert ratio(trial(burden=0.3), "available", "after") == pytest.approx(0.7, abs=0.01)
    data = trial(serial_dependence=0.4, risk_ratio=1)
    assert [data.outcome.corr(data["last"]), data.outcome.mean()] == pytest.approx(
        [0.4, 0.3], abs=0.01
    )
    means = trial(rate_sd=0.3, risk_ratio=1).groupby("unit").outcome.mean()
    assert spread(means, np.mean(means * (1 - means)) / 59) == pytest.approx(0.3, abs=0.02)
    treated = trial(ratio_sd=0.4).query("treatment == 1").groupby("unit").outcome
    assert spread(treated.mean(), (treated.sem() ** 2).mean()) == pytest.approx(0.4, abs=0.03)


def test_assurance_is_the_mean_power():
    prior, truth = stats.norm(0.18, 0.06), {"success_rate": 0.3}
    found = bi.power(PLAIN, truth | {"effect": prior}, "formula", n_sim=20_000, rng=1)
    grid = bi.power(PLAIN, truth | {"effect": prior.ppf(np.arange(0.005, 1, 0.01))}, "formula")
    assert 0 < found.mcse < 0.002
    assert found.power.item() == pytest.approx(grid.power.mean().item(), abs=0.006)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "truth", [{"success_rate": 0.7, "risk_ratio": 1.1}, {"baseline": -1, "effect[t]": 0.001}]
)
def test_the_detectable_effect_has_the_power(truth, sign):
    design = bi.MRTDesign(60, 30, 0.5, 0.8, "linear", "linear")
    found = bi.detectable_effect(design, truth, ["formula", "wald"], sign=sign, n_sim=1000, rng=1)
    truth = {k: v for k, v in truth.items() if k != "risk_ratio"} | {
        "effect": found.effect[0].item()
    }
    assert bi.power(design, truth, "formula").power.item() == pytest.approx(0.8, abs=1e-6)
    assert found.effect[1] == pytest.approx(found.effect[0].item(), rel=0.07)


def test_points_can_be_varied_and_large_answers_are_found():
    assert bi.sample_size(PLAIN, USUAL, "formula", vary="points").n == 30
    found = bi.sample_size(PLAIN, USUAL | {"risk_ratio": [1.02, 1.2]}, "formula", vary="units")
    assert found.n[0] > 5000


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"probability": 1}, "probability: got 1"),
        ({"probability": T / 10}, "got 1 at decision point 10"),
        ({"probability": [0.5, 0.5]}, "one for each of the 10"),
        ({"availability": 80}, "availability: got 80"),
        ({"moderators": {"t": T, "u": 2 * T - 1}}, "full rank, because 'u'"),
        ({"controls": "cubic"}, "Choose from 'constant'"),
        ({"units": 2}, "too few people"),
    ],
)
def test_bad_designs(design, message):
    with pytest.raises(bi.DataError, match=message):
        bi.MRTDesign(**{"units": 50, "points": 10, "probability": 0.5} | design)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"effect": 0.2}, "baseline is required"),
        ({"baseline": 0.3, "effect": -0.1}, "without treatment is 1 or more.*logarithms"),
        ({"baseline": -0.5, "effect[t]": 0.11}, "with treatment .* at decision point 5"),
        ({"baseline": stats.norm(-0.3, 0.2), "effect": 0.1}, "% of its draws"),
        (USUAL | {"success_rate": 0.7, "rate_sd": 0.3}, "for some people"),
        ({"success_rate": 0.3}, "is zero"),
        (USUAL | {"risk_ratio": [1, 1.2]}, "is zero"),
        (USUAL | {"effect": 0.1}, "describe one curve"),
        (USUAL | {"ratio_peak": 5}, "needs ratio_start"),
        (USUAL | {"rate_start": 0.9, "rate_peak": 2.9, "success_rate": 0.01}, "no curve starts"),
        (USUAL | {"success_rate": 30}, "must lie in"),
    ],
)
def test_bad_truths(truth, message):
    with pytest.raises(bi.DataError, match=message):
        bi.sample_size(
            bi.MRTDesign(50, 10, 0.5, 1, "linear", "linear"), truth, "formula", vary="units"
        )


def test_cautions():
    with pytest.warns(bi.BayesitsWarning, match="outside their span"):
        bi.power(bi.MRTDesign(50, 10, T / 11), USUAL, "formula")
    with pytest.warns(bi.BayesitsWarning, match="10 or fewer"):
        bi.sample_size(PLAIN, USUAL | {"risk_ratio": 2}, "formula", vary="units")
    with pytest.warns(bi.BayesitsWarning, match="a trough"):
        bi.power(PLAIN, USUAL | {"ratio_start": 1, "ratio_peak": 5}, "formula")

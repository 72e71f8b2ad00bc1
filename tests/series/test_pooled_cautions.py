"""What a study of several units warns of."""

import numpy as np
import pandas as pd
import pytest
from dense import value
from scipy import stats

import bayesits as bi
from bayesits.series.findings import checks, unit_checks


def cases(rows, **model):
    data = pd.concat(map(pd.DataFrame, rows))
    return bi.NOf1(data, outcome="y", phase="phase", time="t", unit="who", **model)


def test_cases_that_agree_by_chance_keep_their_numbers_and_warn():
    x, noise = np.repeat([0, 1], 6), np.random.default_rng(3).normal(0, 2, (3, 2, 6))
    noise = (noise - noise.mean(axis=2, keepdims=True)).reshape(3, 12)
    study = cases(
        {"who": who, "t": range(12), "phase": x, "y": 12 - 5 * x + own}
        for who, own in zip("pqr", noise, strict=True)
    )
    with pytest.warns(bi.BayesitsWarning, match="pooled interval is too narrow"):
        fit = study.fit("wald")
    own = bi.table(fit).filter(like="level_change[", axis=0)
    weights = own.se**-2
    mean = np.average(own.estimate, weights=weights)
    knha = np.sqrt(np.average((own.estimate - mean) ** 2, weights=weights) / 2)
    assert value(fit, "level_change", "se") == pytest.approx(knha)
    check = fit.check().sel(check="pooled interval")
    ratio = stats.t.isf(0.025, 2) * knha / (stats.norm.isf(0.025) * weights.sum() ** -0.5)
    assert (check.verdict, check.value) == ("warning", pytest.approx(ratio))


@pytest.mark.filterwarnings("ignore:The effect seems to come on")  # as a ramp does
def test_each_units_own_warnings_reach_the_pooled_fit():
    rng, t = np.random.default_rng(1), np.arange(1, 21)
    rows = [{"who": "v", "t": t, "phase": t > 17, "y": rng.normal(size=20)}]
    rows += [
        {"who": w, "t": t, "phase": t > 5, "y": rng.normal((t - 5).clip(0), 0.7)} for w in "wx"
    ]
    with pytest.warns(bi.BayesitsWarning, match="In unit 'v', phase: short phase, with only 3"):
        study = cases(rows)
    with pytest.warns(bi.BayesitsWarning, match="In unit 'w', rho is at its bound.* holds in 'x'"):
        fit = study.fit("wald")
    assert fit.check().verdict.sel(check="rho") == "warning"
    assert "rho is at its bound" in " ".join(checks.posterior_cautions(study._data, study._model))
    settled = study._model.with_priors({"rho": stats.uniform(0, 0.9)})
    assert not checks.posterior_cautions(study._data, settled)


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_a_rho_that_chance_put_at_its_bound_is_mostly_left_to_the_checks():
    design, unasked, asked = bi.ITSDesign(14, 14, units=10), 0, 0
    for seed in range(20):
        data = bi.simulate(design, {"rho": 0.5, "level_change_sd": 1}, rng=seed)
        group = bi.ITS(data, outcome="outcome", time="time", unit="unit", intervention=15)._data
        unasked += "bound" in " ".join(unit_checks.cautions(group, "wald"))
        asked += unit_checks.rho_bounds(group).verdict == "warning"
    assert unasked <= 3 < asked


def test_units_that_are_never_treated_say_that_they_are_not_controls():
    rng, t = np.random.default_rng(0), np.arange(1, 41)
    rows = [
        {"who": i, "t": t, "phase": (t > 24) * (i < 3), "y": rng.normal(4 * (t > 24))}
        for i in range(5)
    ]
    said = "'3' and '4' never had the intervention, but such units are not acting as controls"
    with pytest.warns(bi.BayesitsWarning) as caught:
        study = cases(rows)
    assert said in str(caught[-1].message)
    with pytest.warns(bi.BayesitsWarning):
        fit = study.fit("wald")
    assert said in " ".join(repr(fit).split())
    with pytest.warns(bi.BayesitsWarning, match="drops that 2 units never had the intervention"):
        study.design()


@pytest.mark.parametrize(
    ("phases", "lost"),
    [
        (
            ["A" * 10 + "B" * 10] * 2 + ["B" * 10 + "A" * 10],
            "the other orders of phases, in 1 unit",
        ),
    ],
)
def test_a_design_says_what_it_drops(phases, lost):
    rng = np.random.default_rng(1)
    study = cases(
        {"who": i, "t": range(20), "phase": [*own], "y": rng.normal(size=20)}
        for i, own in enumerate(phases)
    )
    with pytest.warns(bi.BayesitsWarning, match=f"drops {lost}"):
        assert study.design().units == 3

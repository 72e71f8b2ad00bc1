"""Outcomes with no noise, or with a phase of zeros: no model fits, but effect sizes need none."""

import math

import numpy as np
import pandas as pd
import pytest
from dense import value

import bayesits as bi

PHASE = [*"AAAAABBBBBBB"]


def perfect(units=1):
    data = pd.DataFrame({"phase": PHASE * units, "y": ([0] * 5 + [100] * 7) * units})
    unit = "who" if units > 1 else None
    with pytest.warns(bi.BayesitsWarning) as said:
        study = bi.NOf1(data.assign(who=data.index // 12), outcome="y", phase="phase", unit=unit)
    assert "'y' follows the model exactly" in str(said[0].message)
    return study


@pytest.mark.parametrize("units", [1, 2])
def test_a_perfect_response_has_effect_sizes_and_no_model(units):
    study = perfect(units)
    assert (study.effect_sizes().estimate.sel(measure=["NAP", "Tau-U"]) == 1).all()
    assert "level_change" in repr(study)
    for method in set(study._methods) - {"permutation"}:
        with pytest.raises(bi.DataError, match="'y' follows the model exactly"):
            study.fit(method)
    with pytest.raises(bi.DataError, match="'y' follows the model exactly"):
        study.to_pymc()


def test_a_perfect_response_has_a_randomization_test():
    fit = perfect().fit("permutation", scheme="days", alternative="greater")
    assert value(fit, "level_change", "p_value") == pytest.approx(1 / math.comb(12, 5))
    verdicts = fit.check().verdict
    assert verdicts.sel(check=["rho", "placebo", "season"]).values.tolist() == ["not run"] * 3
    assert "not run placebo:" in repr(fit.check())


@pytest.mark.parametrize(
    ("scale", "model", "least"),
    [(1, {}, 1), (0.05, {}, 0.05), (1, {"family": "poisson", "exposure": 10}, 0.1)],
)
def test_a_behaviour_that_stops_has_a_finite_log_response_ratio(scale, model, least):
    a = np.array([7, 9, 6, 8, 7])
    data = pd.DataFrame({"phase": PHASE, "y": scale * np.r_[a, [0] * 7]})
    sizes = bi.NOf1(data, outcome="y", phase="phase", **model).effect_sizes()
    # SingleCaseES: a mean of 1/(2 D n) and a variance of 1/(D^2 n^3), where D is 1 for counts.
    of_a, of_b = a.var(ddof=1) / (5 * a.mean() ** 2), (1 / 7**3) / (7 * (1 / 14) ** 2)
    found = sizes.sel(measure="log response ratio")
    assert found.estimate == pytest.approx(np.log(1 / 14 / a.mean()) + (of_b - of_a) / 2)
    assert found.se == pytest.approx(np.sqrt(of_a + of_b))
    assert f"taken to be {least}." in sizes.attrs["notes"][1]


def test_a_ratio_whose_sign_the_convention_turns_warns():
    data = pd.DataFrame({"phase": ["A"] * 20 + ["B"] * 5, "y": [1] + [0] * 24})
    with pytest.warns(bi.BayesitsWarning, match="does not have the sign of the change"):
        bi.NOf1(data, outcome="y", phase="phase", family="poisson").effect_sizes()

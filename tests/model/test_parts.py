"""A new part of the mean, as docs/architecture.md shows it, and units held by composition."""

import numpy as np
import pytest
from dense import value

import bayesits as bi
from bayesits.model.mean import MeanPart
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior


class Novelty(MeanPart):
    """A further effect at the start of a condition, which then fades."""

    terms = (Term("novelty", "effect"), Term("fading", "shape", bounds=POSITIVE))

    def default_priors(self, scale):
        size = Prior("norm", (), 0.0, float(scale.level_sd))
        return {"novelty": size, "fading": Prior("lognorm", (1.0,), 0.0, 4.0)}

    def expression(self, values, rows):
        return values["novelty"] * (rows.condition > 0) * 0.5 ** (rows.since / values["fading"])

    def formula(self):
        return ["novelty*x_t*0.5^((t - t0)/fading)"]

    def in_words(self):
        return ["a novelty effect that fades"]


class Trial(bi.NOf1):
    _added_parts = (Novelty(),)


class Plan(bi.PhaseDesign):
    _added_parts = (Novelty(),)


TRUTH = {"intercept": 10, "level_change": 2, "novelty": 6, "fading": 3, "rho": 0.3}
EFFECT = np.r_[np.zeros(30), 2 + 6 * 0.5 ** (np.arange(30) / 3)]
COLUMNS = {"outcome": "outcome", "phase": "phase", "time": "time"}


def test_a_new_part_is_simulated_printed_and_refused_by_the_linear_engines():
    data = bi.simulate(Plan("AB", 30), TRUTH | {"sigma": 1e-6}, rng=1)
    np.testing.assert_allclose(data.outcome, 10 + EFFECT, atol=1e-4)
    assert Plan("AB", 30).resized(length=9).testable == ["level_change", "novelty"]
    study = Trial(data, **COLUMNS)
    assert study.terms == ["intercept", "level_change", "novelty", "fading", "rho", "sigma"]
    assert "+ novelty*x_t*0.5^((t - t0)/fading) + e_t" in " ".join(repr(study).split())
    for method in ("exact", "wald", "hac", "permutation"):
        with pytest.raises(bi.DataError, match=f"'{method}' needs a mean that is linear.*'nuts'"):
            study.fit(method)
    with pytest.raises(bi.DataError, match="linear"):
        bi.power(Plan("AB", 30), TRUTH, "wald")


def test_a_new_part_gets_a_fit_an_impact_checks_and_a_saved_file(tmp_path):
    data = bi.simulate(Plan("AB", 30), TRUTH | {"sigma": 0.3}, rng=1).drop(index=[10, 33])
    fit = Trial(data, **COLUMNS).fit(rng=1, posterior_predictive=True, prior_predictive=True)
    assert fit.method == "nuts"
    for term, truth in TRUTH.items():
        assert value(fit, term, "lower", 0.995) < truth < value(fit, term, "upper", 0.995)
    impact, effect = fit.impact(), EFFECT[data.index]
    np.testing.assert_allclose(impact.pointwise, effect, atol=0.6)
    np.testing.assert_allclose(impact.counterfactual, 10, atol=0.3)
    again = fit.idata["posterior_predictive"]["outcome"].mean(["chain", "draw"])
    np.testing.assert_allclose(again, impact.fitted, atol=0.05)
    verdicts = fit.check().verdict
    assert verdicts.sel(check="drift") == "not run"  # that trial needs a linear mean
    assert set(verdicts.drop_sel(check="drift").values) == {"ok"}
    assert "the effect has novelty" in fit.conclusion()
    bi.save(fit, tmp_path / "a.nc")
    loaded = bi.load(tmp_path / "a.nc")
    assert loaded.impact().identical(impact)
    assert repr(loaded) == repr(fit)
    bi.report(loaded, path=tmp_path / "a.html")
    assert "a novelty effect that fades" in (tmp_path / "a.html").read_text("utf-8")


def test_a_subclass_keeps_its_class_and_its_constructor_with_several_units():
    def __init__(self, data):
        bi.NOf1.__init__(self, data, **COLUMNS, unit="unit")

    mine = type("Mine", (bi.NOf1,), {"__init__": __init__})
    data = bi.simulate(bi.PhaseDesign("ABAB", 7, units=3), {"level_change_sd": 1}, rng=1)
    with pytest.warns(bi.BayesitsWarning, match="short phase"):
        study = mine(data[:-18])
    assert (type(study), vars(mine)["__init__"]) == (mine, __init__)
    assert "short phase" in study.fit("wald").attrs["data_warnings"][0]

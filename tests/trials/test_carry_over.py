"""Carry-over and wash-outs, against the recursion, dense algebra and rows removed by hand."""

import dense
import numpy as np
import pandas as pd
import pytest
from dense import value
from gradual import COLUMNS, present, quietly, slow_drug
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesits as bi
from bayesits.model import carry_over
from bayesits.model.timeline import Timeline


@pytest.fixture(scope="module")
def posterior():
    return bi.NOf1(slow_drug(), carry_over=True, **COLUMNS).fit(rng=1)


@given(st.integers(0, 2**32), st.floats(0.05, 30))
def test_the_lag_is_that_of_the_recursion_in_any_rows_of_any_units(seed, half_life):
    rng, units, expected = np.random.default_rng(seed), [], []
    terms = bi.PhaseDesign("ABC", 4)._model.coefficients
    for _ in range(3):
        ticks, codes = np.cumsum(rng.choice([1, 1, 2, 5], 15)), rng.integers(3, size=5).repeat(3)
        x = np.c_[np.ones(15), codes == 1, codes == 2]
        rows = Timeline.of_one(terms, ticks, codes, [1, 1], x, np.zeros(15), np.ones(15))
        units.append(type(rows)(**vars(rows) | {"switches": carry_over.switches_of(ticks, codes)}))
        expected.append(np.transpose([present(ticks, codes, half_life, c) for c in (1, 2)]))
    kept = rng.random(45) < 0.5
    found = carry_over.at_half_life(Timeline.joined(units).take(kept), half_life)
    np.testing.assert_allclose(found.x[:, 1:], np.vstack(expected)[kept], atol=1e-12)


def test_the_posterior_is_that_of_a_dense_grid(posterior):
    data, priors = slow_drug(), posterior.study.priors
    t, y, x = (data[name].to_numpy() for name in ("time", "outcome", "phase"))
    loc, scale = np.array([(p.mean(), p.std()) for p in list(priors.values())[:2]]).T
    logs = np.linspace(np.log(1), np.log(4), 13)
    each = [
        dense.Posterior(
            np.c_[np.ones(t.size), present(t, x, np.exp(own)) - x.mean()],
            *(t, y, loc, scale, priors["rho"], priors["sigma"], (0.2, 1.2)),
        )
        for own in logs
    ]
    mass = np.exp(
        [own.log_evidence for own in each] + priors["half_life"].logpdf(np.exp(logs)) + logs
    )
    evidence, mass = np.log(mass.sum() * (logs[1] - logs[0])), mass / mass.sum()
    assert posterior.attrs["log_marginal_likelihood"] == pytest.approx(evidence, abs=0.03)
    for name, share in [("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)]:
        at = value(posterior, "level_change", name)
        assert mass @ [own.cdf(1, at) for own in each] == pytest.approx(share, abs=0.006)
    assert np.log(posterior.draws()["half_life"]).mean() == pytest.approx(mass @ logs, abs=0.01)


def test_the_effect_over_time_follows_each_draws_half_life(posterior):
    data, draws = slow_drug(), posterior.draws().isel(sample=slice(None, None, 4))
    ticks = np.arange(1, 57)
    each = zip(draws["level_change"].values, draws["half_life"].values, strict=True)
    effects = np.array([b * present(ticks, (ticks - 1) // 14 % 2, h) for b, h in each])
    found = posterior.impact().pointwise
    np.testing.assert_allclose(found, np.median(effects, axis=0)[data.time - 1], atol=1e-9)
    average = np.median(effects[:, (ticks - 1) // 14 % 2 == 1].mean(axis=1))
    assert posterior.effect().estimate.sel(measure="average") == pytest.approx(average)
    assert "steady state" in posterior.conclusion()


def test_a_saved_fit_keeps_its_carry_over(posterior, tmp_path):
    bi.save(posterior, tmp_path / "a.nc")
    again = bi.load(tmp_path / "a.nc")
    assert again.impact().equals(posterior.impact())
    assert again.study.design() == posterior.study.design()
    assert again.study.design().carry_over


def test_wald_is_nonlinear_least_squares():
    data = slow_drug()
    fit = bi.NOf1(data, carry_over=True, **COLUMNS).fit("wald")
    t, y, x = (data[name].to_numpy() for name in ("time", "outcome", "phase"))
    root = np.linalg.inv(np.linalg.cholesky(dense.covariance(t, value(fit, "rho"))))
    found, covariance = optimize.curve_fit(
        lambda _, a, b, h: root @ (a + b * present(t, x, h)), t, root @ y, [7, -3, 2]
    )
    assert value(fit, "level_change") == pytest.approx(found[1], rel=1e-4)
    assert value(fit, "level_change", "se") == pytest.approx(covariance[1, 1] ** 0.5, rel=2e-3)
    assert value(fit, "half_life") == pytest.approx(found[2], rel=5e-3)
    half = (value(fit, "half_life", "upper") - value(fit, "half_life", "lower")) / 2
    assert half == pytest.approx(1.96 * covariance[2, 2] ** 0.5, rel=0.1)


def test_several_people_share_a_half_life_and_planning_agrees_with_the_fit():
    design = bi.PhaseDesign("ABAB", 10, units=6, carry_over=True)
    truth = {"level_change": -3, "level_change_sd": 0.3, "half_life": 2, "sigma": 0.5}
    values = {name: np.full(1, own.default) for name, own in design.parameters.items()}
    values |= {name: np.full(1, float(own)) for name, own in truth.items()}
    data = design.simulate(values, 1, np.random.default_rng(1))
    fit = bi.NOf1(design.data_set(data, 0), unit="unit", carry_over=True, **COLUMNS).fit("wald")
    for term in ("level_change", "half_life"):
        assert value(fit, term, "lower", 0.999) < truth[term] < value(fit, term, "upper", 0.999)
    planned = design.analysis(bi.Method("wald"), "level_change", 0.05).run(data, np.zeros(1), None)
    assert planned.estimate[0] == pytest.approx(value(fit, "level_change"), abs=0.03)


def test_a_design_simulates_the_recursion_even_if_it_does_not_model_it():
    truth = {"level_change[B]": 2, "level_change[C]": -1, "half_life": 3, "sigma": 1e-9}
    data = bi.simulate(bi.PhaseDesign("BACB", 5), truth, rng=1)
    codes = data.phase.map("ABC".index)
    expected = 2 * present(data.time, codes, 3, 1) - present(data.time, codes, 3, 2)
    np.testing.assert_allclose(data.outcome, expected, atol=1e-7)


def test_a_fit_that_ignores_a_gradual_effect_warns_and_names_both_remedies():
    study = bi.NOf1(slow_drug(), **COLUMNS)
    with pytest.warns(bi.BayesitsWarning, match=r"gradually.*carry_over=True.*washout=\d"):
        study.fit("wald")
    sudden = slow_drug(effect=0).assign(outcome=lambda d: d.outcome - 3 * d.phase)
    assert bi.NOf1(sudden, **COLUMNS).fit("wald").check().verdict.sel(check="carry-over") == "ok"


@pytest.mark.parametrize("method", ["exact", "wald"])
def test_a_wash_out_is_those_days_emptied_by_hand(method):
    data = slow_drug()
    by_hand = data.assign(outcome=data.outcome.mask((data.time > 14) & ((data.time - 1) % 14 < 5)))
    fit = bi.NOf1(data, washout=5, **COLUMNS).fit(method, rng=1)
    assert bi.table(fit).equals(bi.table(bi.NOf1(by_hand, **COLUMNS).fit(method, rng=1)))
    assert "39 of 52 rows used, 13 wash-out rows" in repr(fit)


def test_planning_leaves_the_same_days_out():
    design = bi.PhaseDesign("ABAB", 8, washout=3)

    def by_study(data):
        fit = quietly(bi.NOf1(data, washout=3, **COLUMNS).fit, "wald")
        return {
            "p_value": value(fit, "level_change", "p_value"),
            "estimate": value(fit, "level_change"),
        }

    truth = {"level_change": 1, "half_life": 1}
    found = bi.power(design, truth, ["wald", by_study], n_sim=6, rng=1)
    assert found.bias[0] == pytest.approx(found.bias[1].item(), abs=1e-4)


def test_a_wash_out_that_swallows_a_phase_is_refused():
    data = pd.DataFrame({"time": range(30), "outcome": np.random.default_rng(1).normal(size=30)})
    with pytest.raises(bi.DataError, match=r"washout: 4 steps would swallow the phase 'B' from 10"):
        bi.NOf1(data.assign(phase=np.repeat([*"ABAB"], [10, 4, 8, 8])), washout=4, **COLUMNS)
    with pytest.raises(bi.DataError, match="would swallow"):
        bi.NOf1(data.assign(phase=np.repeat([*"AB"], [26, 4])), washout=4, **COLUMNS)
    with pytest.warns(bi.BayesitsWarning, match="It is the last, and is left out"):
        bi.NOf1(data.assign(phase=np.repeat([*"ABA"], [14, 14, 2])), washout=4, **COLUMNS)
    with pytest.raises(bi.DataError, match="washout: 7 steps would swallow a phase"):
        bi.PhaseDesign("ABAB", 7, washout=7)
    with pytest.raises(bi.DataError, match="slope_change"):
        bi.NOf1(slow_drug(), carry_over=True, slope_change=True, **COLUMNS)


@pytest.mark.slow
def test_counts_with_drift_have_the_same_posterior_as_their_logarithms():
    data = slow_drug(effect=-0.6, sigma=0.1).assign(count=lambda d: np.exp(d.outcome + 3).round())
    priors = {"sigma": stats.halfnorm(0, 1), "level_change": stats.norm(0, 2)}
    model = {
        "phase": "phase",
        "time": "time",
        "noise": "drift",
        "carry_over": True,
        "priors": priors,
    }
    fits = [
        bi.NOf1(data, outcome="count", **model, **own).fit(rng=1)
        for own in ({"family": "poisson"}, {"transform": "log"})
    ]
    for term in ("level_change", "half_life"):
        assert value(fits[0], term) == pytest.approx(value(fits[1], term), rel=0.03)


def test_the_effect_leaves_out_the_days_of_a_wash_out():
    fit = quietly(bi.NOf1(slow_drug(), washout=7, **COLUMNS).fit, "wald")
    assert bi.table(fit.effect()).estimate["total"] == pytest.approx(
        14 * value(fit, "level_change")
    )


def test_a_wash_out_is_not_advised_where_it_would_swallow_the_phases():
    truth = {"level_change": -3, "half_life": 2, "sigma": 0.2}
    data = bi.simulate(bi.PhaseDesign("AB" * 4, 5), truth, rng=1)
    with pytest.warns(bi.BayesitsWarning, match="carry_over=True. A washout= would need"):
        bi.NOf1(data, **COLUMNS).fit(rng=1)


@pytest.mark.filterwarnings("ignore:rho is at its bound")
def test_with_one_switch_the_warning_owns_that_a_trend_looks_the_same():
    with pytest.warns(bi.BayesitsWarning, match="understates it. .* a trend or a drift can look"):
        bi.NOf1(slow_drug(sigma=0.1).query("time <= 28"), **COLUMNS).fit("wald")

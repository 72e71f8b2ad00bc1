"""Least squares, placebos and the prediction interval."""

import numpy as np
import pandas as pd
import pytest
from dense_drift import covariance
from donors import average, quietly, study, wide
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import bayesits as bi


def on_the_simplex(x, y):
    """By SLSQP, which shares nothing with the package's solution."""
    start, total = np.full(x.shape[1], 1 / x.shape[1]), {"type": "eq", "fun": lambda w: w.sum() - 1}
    options = {"bounds": [(0, 1)] * start.size, "constraints": total, "tol": 1e-13}
    return minimize(lambda w: np.mean((y - x @ w) ** 2), start, method="SLSQP", **options).x


@given(st.integers(0, 10**6))
def test_the_synthetic_control_and_its_placebos_are_those_of_a_plain_loop(seed):
    data = wide(seed, 5)
    series, ratios = data[["y", *(f"c{j}" for j in range(5))]].to_numpy() - 50, []
    fit = quietly(study(data, weights="simplex").fit, "permutation", over="units")
    for target in range(6):
        pool = np.delete(series, list({0, target}), axis=1)  # the truly treated is in no pool
        weights = on_the_simplex(pool[:40], series[:40, target])
        gap = series[:, target] - pool @ weights
        ratios.append(np.sqrt(np.mean(gap[40:] ** 2) / np.mean(gap[:40] ** 2)))
        if not target:
            assert bi.table(fit).estimate.values == pytest.approx(
                [gap[40:].mean(), *weights], abs=1e-3
            )
            assert fit.impact().counterfactual.values == pytest.approx(data.y - gap, abs=1e-3)
    assert fit.placebos().ratio.values == pytest.approx(ratios, rel=1e-3)
    assert fit.p_value == np.mean(np.array(ratios) >= ratios[0])
    assert len(bi.table(fit.placebos())) == 6


@pytest.mark.parametrize("weights", ["shrunk", "simplex"])
def test_placebos_treat_every_unit_alike(weights):
    """So with no effect, a unit's ratio as a placebo is its ratio when it is called treated."""
    data = wide(controls=8, effect=0).assign(y=lambda d: d.y + np.sin(d.t))
    placebos = quietly(study(data, weights=weights).fit, "permutation", over="units").placebos()
    others = [f"c{j}" for j in range(8) if j != 1]
    alone = quietly(
        study(data, outcome="c1", controls=others, weights=weights).fit, "permutation", over="units"
    )
    assert float(placebos.ratio.sel(placebo="c1")) == pytest.approx(
        float(alone.placebos().ratio[0]), rel=0.02
    )


def test_the_placebo_interval_is_where_its_test_turns():
    data = wide(controls=39)
    found = average(study(data).fit("permutation"))
    assert found.lower < 3 < found.upper
    for inside, p in [(1e-6, 3 / 40), (-1e-6, 2 / 40)]:
        moved = data.assign(y=data.y - (found.lower + inside) * (data.t >= 40))
        assert average(study(moved).fit("permutation")).p_value == pytest.approx(p)


def test_a_placebo_in_time_is_the_study_with_that_date_and_no_later_data():
    data = wide(controls=3, times=70, start=60)
    fit = study(data, intervention=60).fit("permutation")
    placebos = fit.placebos()
    assert (placebos.attrs["over"], placebos.sizes["placebo"], fit.p_value) == ("time", 32, 1 / 32)
    early = quietly(study(data.head(45), intervention=35).fit, "permutation", over="time")
    assert float(placebos.average.sel(placebo="35")) == pytest.approx(average(early).estimate)


def test_placebos_in_time_give_no_interval_beyond_their_horizon():
    with pytest.warns(bi.BayesitsWarning, match="has one up to 99"):
        fit = study(wide(controls=3, times=120, start=75), intervention=75).fit("permutation")
    assert "in the first 25 outcomes" in fit.conclusion()
    assert np.isnan(average(fit).lower)
    assert average(fit, 75, 99).lower < 3 < average(fit, 75, 99).upper


def test_too_few_placebos_are_named():
    with pytest.warns(bi.BayesitsWarning, match="6 placebos, p cannot be below 0.14"):
        fit = study(wide()).fit("permutation", over="units")
    assert np.isnan(average(fit).lower)
    assert np.isfinite(average(fit, prob=0.8).lower)


def test_an_exact_match_of_the_baseline_is_named():
    data = wide(controls=200, times=12, start=6).assign(
        y=lambda d: d.filter(like="c").mean(axis=1) + (d.t > 5)
    )
    with pytest.warns(bi.BayesitsWarning) as said:
        study(data, intervention=6, weights="simplex").fit("permutation")
    assert any("match the baseline exactly" in str(each.message) for each in said)


def test_wald_is_the_best_linear_unbiased_forecast_at_its_estimates():
    data = wide().drop(index=[3, 44])
    data["y"] += np.random.default_rng(1).normal(0, 0.3, 48).cumsum()
    fit = study(data).fit("wald")
    table, before = bi.table(fit).estimate, (data.t < 40).to_numpy()
    chosen = [name for name in data.filter(like="c") if table[f"weight[{name}]"]]
    assert "c1" in chosen
    x, y = np.c_[np.ones(48), data.t, data[chosen]], data.y.to_numpy()
    k = covariance(data.t.values, *table[["rho", "sigma", "level_drift", "slope_drift"]])
    # The forecast's errors are the estimates of a dummy for each treated time.
    x = np.c_[x, np.eye(48)[:, ~before]]
    variance = np.linalg.inv(x.T @ np.linalg.solve(k, x))
    effects, mean = (
        (variance @ x.T @ np.linalg.solve(k, y))[-9:],
        np.r_[np.zeros(len(variance) - 9), np.ones(9) / 9],
    )
    se, found = np.sqrt(mean @ variance @ mean), average(fit)
    assert [found.estimate, found.se] == pytest.approx([effects.mean(), se], rel=1e-5)
    assert found.upper - found.estimate == pytest.approx(
        se * stats.t(37 - len(chosen)).ppf(0.975), rel=1e-5
    )
    assert fit.p_value == pytest.approx(found.p_value)
    impact = fit.impact().to_dataframe()[~before]
    assert impact.pointwise.values == pytest.approx(effects, rel=1e-5)
    assert impact.cumulative_upper.iloc[-1] == pytest.approx(9 * found.upper)


def test_with_no_controls_wald_forecasts_as_statsmodels_does():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    rng = np.random.default_rng(4)
    y = 20 + rng.normal(0, 0.5, 130).cumsum() + rng.normal(size=130)
    fit = study(pd.DataFrame({"t": np.arange(130), "y": y}), intervention=120, trend=False).fit(
        "wald"
    )
    rho, sigma, level = bi.table(fit).estimate[["rho", "sigma", "level_drift"]]
    theirs = (
        UnobservedComponents(y[:120], "random walk", autoregressive=1)
        .smooth([(sigma * level) ** 2, sigma**2, rho])
        .get_forecast(10)
    )
    ours = fit.impact().isel(time=slice(120, None))
    assert ours.counterfactual.values == pytest.approx(theirs.predicted_mean, rel=1e-4)
    half = (ours.counterfactual_upper - ours.counterfactual) / stats.t(119).ppf(0.975)
    assert half.values == pytest.approx(theirs.se_mean, rel=1e-4)


@pytest.mark.parametrize("method", ["wald", "permutation"])
def test_counts_are_forecast_on_their_own_scale(method):
    data = wide(controls=20, effect=-6)
    size = np.linspace(1, 3, 50)
    data = data.assign(
        y=np.random.default_rng(0).poisson(500 * size * np.exp((data.y - 50) / 20)), size=size
    )
    found = bi.table(study(data, family="poisson", exposure="size").fit(method).effect())
    assert found.lower["relative"] < np.expm1(-0.3) < found.upper["relative"]
    assert found.estimate["relative"] == pytest.approx(np.expm1(-0.3), abs=0.05)
    observed = data.y[40:].sum()
    assert found.estimate["total"] / (observed - found.estimate["total"]) == pytest.approx(
        found.estimate["relative"]
    )


@pytest.mark.parametrize("method", ["wald", "permutation"])
@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_wide_noise_on_a_log_scale_is_no_effect(method, family):
    """A sum of median forecasts is 28% too low for these logarithms."""
    rng = np.random.default_rng(0)
    rates = 3 * np.exp(rng.normal(0, 0.7, (1500, 3)))
    data = pd.DataFrame(
        rng.poisson(rates) if family == "poisson" else rates, columns=["y", "c1", "c2"]
    )
    options = {"family": family, "transform": "log" if family == "normal" else None}
    own = study(data.assign(t=np.arange(1500)), intervention=900, trend=False, **options)
    fit = quietly(own.fit, method, **({"over": "units"} if method == "permutation" else {}))
    assert bi.table(fit.effect()).estimate["relative"] == pytest.approx(0, abs=0.12)  # 2.5 SEs


@pytest.mark.parametrize("count", [0, 1, 9])
def test_one_small_count_has_about_poissons_p(count):
    y = np.r_[np.random.default_rng(0).poisson(4, 400), count]
    own = study(
        pd.DataFrame({"t": np.arange(401), "y": y}), intervention=400, family="poisson", trend=False
    )
    law, fit = stats.poisson(y[:400].mean()), own.fit("wald")
    mid_p = 2 * (min(law.cdf(count), law.sf(count - 1)) - law.pmf(count) / 2)
    assert 0.5 < fit.p_value / mid_p < 2
    assert "e+0" not in fit.conclusion()


def test_a_finding_of_walds_that_the_posterior_lacks_is_named():
    data = wide(effect=0)
    own, posterior = (average(quietly(study(data).fit, m, rng=1)) for m in ("wald", "bayes"))
    assert posterior.lower < own.lower
    with pytest.warns(bi.BayesitsWarning, match="does not hold without that"):
        study(data.assign(y=data.y + (data.t >= 40) * (1e-3 - own.lower))).fit("wald", rng=1)

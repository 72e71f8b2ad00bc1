"""Counts, successes, several interventions and controls, by the frequentist methods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples

import bayesits as bi
from bayesits.kernels.series import quasi

DATA = bi.example("seatbelts").assign(passengers=lambda d: d.front + d.rear)
LAW = {"time": "month", "intervention": "1983-02"}
VANS = {"outcome": "van_killed", "family": "poisson", "exposure": "kms"}
REAR = {"outcome": "rear", "family": "binomial", "trials": "passengers"}
# Most of these models leave out the season, to be those of their oracles.
pytestmark = pytest.mark.filterwarnings("ignore:season. the residuals repeat every 12")
quiet = pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")


def row(fit, term="level_change"):
    return bi.table(fit).loc[term, ["estimate", "se", "p_value"]].tolist()


@quiet
@pytest.mark.parametrize(
    ("model", "expected"),
    [  # R: glm(..., quasipoisson) and glm(..., quasibinomial)
        (VANS, [-0.4621614545584, 0.21513634472191, 3.2975347960e-02]),
        (REAR, [0.36817541560438, 0.05863084778905, 2.2968996102e-09]),
    ],
)
def test_wald_is_rs_quasi_likelihood(model, expected):
    fit = bi.ITS(DATA, **model, **LAW).fit("wald")
    assert fit.method == "quasi"
    assert row(fit) == pytest.approx(expected, rel=1e-4)
    assert fit.ratios().estimate[0] == pytest.approx(np.exp(expected[0]))


@pytest.mark.parametrize("model", [VANS, REAR, {"outcome": "drivers"}])
@pytest.mark.parametrize("lags", [0, 5])
def test_hac_is_statsmodels(model, lags):
    study = bi.ITS(DATA, **model, **LAW)
    x, family = study._data.x, model.get("family")
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": lags, "use_correction": True}}
    if family == "binomial":
        theirs = sm.GLM(DATA[["rear", "front"]], x, sm.families.Binomial())
    elif family == "poisson":
        theirs = sm.GLM(DATA.van_killed, x, sm.families.Poisson(), exposure=DATA.kms.to_numpy())
    else:
        theirs = sm.OLS(DATA.drivers, x)
    np.testing.assert_allclose(
        study.fit("hac", lags=lags).summary().se, theirs.fit(**options).bse, 1e-5
    )


def test_hac_counts_lags_in_steps_and_not_in_rows():
    study = bi.ITS(DATA[::2], outcome="drivers", step="month", time="month", intervention="1983-03")
    np.testing.assert_allclose(*(study.fit("hac", lags=k).summary().se for k in (0, 1)))


def test_quasi_warns_of_autocorrelation():
    with pytest.warns(bi.BayesitsWarning, match="autocorrelated.*too narrow"):
        fit = bi.ITS(DATA, outcome="drivers", family="poisson", **LAW).fit("quasi")
    assert fit.check().value.sel(check="false alarms") > 0.2


@quiet
def test_events_averted_are_the_glms_two_predictions():
    study = bi.ITS(DATA, **VANS, **LAW)
    x = study._data.x
    theirs = sm.GLM(DATA.van_killed, x, sm.families.Poisson(), exposure=DATA.kms).fit()
    averted = np.sum(theirs.predict(x * [1, 1, 0, 0], exposure=DATA.kms) - theirs.mu)
    fit = study.fit("quasi", rng=1)
    assert fit.impact()["cumulative"][-1] == pytest.approx(-averted)
    assert f"Events averted over the 23 treated times: {averted:.0f} (95%" in fit.conclusion()


def test_the_bootstrap_is_near_quasi_without_autocorrelation_and_wider_with_it():
    for rho, least, most in [(0, 0.9, 1.25), (0.8, 1.8, 5)]:
        truth = {"intercept": 4, "level_change": 0.3, "rho": rho, "sigma": 0.2}
        data = bi.simulate(bi.PhaseDesign("AB", 100, family="poisson"), truth, rng=1)
        study = bi.NOf1(data, outcome="outcome", phase="phase", time="time", family="poisson")
        fit = study.fit("bootstrap", n_resamples=399, rng=1)
        estimate, _, lower, upper, p, _ = bi.table(fit).loc["level_change"]
        assert estimate == pytest.approx(
            np.log(data.outcome[100:].mean() / data.outcome[:100].mean())
        )
        plain = sm.GLM(data.outcome, study._data.x, sm.families.Poisson()).fit(scale="X2")
        assert least < (upper - lower) / (2 * 1.96 * plain.bse.iloc[1]) < most
        for level in (0.5, 0.9, 0.99):
            assert (p <= 1 - level) == (fit.summary(level).lower[1] > 0)


@examples(10)
@given(st.integers(0, 1000), st.floats(-0.9, 0.9), st.floats(0.1, 0.9))
def test_the_noise_kernels_are_the_dense_formulas(seed, rho, share):
    rng = np.random.default_rng(seed)
    ticks, columns = np.cumsum(rng.integers(1, 4, 12)), rng.normal(size=(12, 3))
    correlation = rho ** np.abs(ticks[:, None] - ticks)
    weights, nodes = columns[:, 0].copy(), np.array([rho])
    expected = np.sqrt(weights @ correlation @ weights / (1 - rho**2))
    assert quasi.spread_of_sum(weights, ticks, nodes)[0] == pytest.approx(expected)
    v = share * correlation + (1 - share) * np.eye(12)
    gram = columns.T @ np.linalg.solve(v, columns)
    log_det = np.linalg.slogdet(v)[1] + np.linalg.slogdet(gram[:2, :2])[1]
    found = quasi.noise_profile(columns, ticks, nodes, np.array([share]))[:, 0]
    assert found == pytest.approx([log_det, 1 / np.linalg.inv(gram)[2, 2]])


@pytest.mark.parametrize("method", ["quasi", "hac", "bootstrap"])
def test_a_phase_of_zeros_warns_and_gives_firths_estimate(method):
    data = pd.DataFrame({"y": [3, 5, 2, 4, 6, 3, 1, 4] + [0] * 8, "phase": list("A" * 8 + "B" * 8)})
    with pytest.warns(bi.BayesitsWarning, match=r"Every outcome is zero in one phase \(phase = B"):
        fit = bi.NOf1(data, outcome="y", phase="phase", family="poisson").fit(method, rng=1)
    assert row(fit)[0] == pytest.approx(np.log(0.5 / 28.5), abs=1e-5)  # half an event in each phase
    assert "Events averted" in repr(fit)


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        ({"van_killed": -1}, VANS, r"a negative count, -1 \(row 7\)"),
        ({"van_killed": 2.5}, VANS, "a fractional count, 2.5.*exposure="),
        ({"kms": 0}, VANS, r"exposure: got 0 in column 'kms' \(row 7\)"),
        ({"passengers": 3}, REAR, r"more successes than trials: \d+ of 3 \(row 7\)"),
        ({}, REAR | {"trials": None}, "more successes than trials.*trials="),
        ({}, VANS | {"family": "binomial"}, "exposure: family 'binomial' has none"),
        ({}, VANS | {"family": "Poison"}, "Did you mean 'poisson'"),
        ({}, VANS | {"control": "rear"}, "a control needs its own exposure"),
        ({}, {"outcome": "front", "intervention": [61, 170]}, "name several"),
        ({}, {"outcome": "front", "phase_in": 23}, "no outcome on one side, after its phase-in"),
        (
            {},
            {"outcome": "front", "intervention": {"a": "1980", "b": "1980"}},
            "apart from the others",
        ),
    ],
)
def test_bad_data(change, model, message):
    data = DATA.astype({"van_killed": float})
    for name, value in change.items():
        data.loc[7, name] = value
    with pytest.raises(bi.DataError, match=message):
        bi.ITS(data, **(LAW | model))


def test_a_method_that_a_family_lacks_names_those_that_it_has():
    with pytest.raises(
        bi.DataError, match=r"family 'poisson' has no method 'exact'.*'quasi', 'hac'"
    ):
        bi.ITS(DATA, **VANS, **LAW).fit("exact")
    with pytest.raises(bi.DataError, match=r"no method 'exact'.*'bootstrap'"):
        bi.power(bi.ITSDesign(9, 9, family="poisson"), {}, "exact")


def test_several_interventions_are_each_against_the_regime_before():
    study = bi.ITS(
        DATA, outcome="drivers", time="month", intervention={"law": "1983-02", "oil": "1974-01"}
    )
    fit = study.fit("wald")
    # R: gls(drivers ~ t + oil + law + since_oil + since_law, corAR1(form = ~ t))
    assert row(fit, "level_change[oil]") == pytest.approx(
        [-460.24093, 126.24178, 3.45966e-4], rel=1e-4
    )
    assert row(fit, "slope_change[law]") == pytest.approx(
        [20.089648, 11.626403, 0.0856599], rel=1e-4
    )
    assert study.design() == bi.ITSDesign(60, {"oil": 109, "law": 23})
    assert (
        bi.power(study.design(), study.fit(rng=1), term="level_change[law]", n_sim=50, rng=1).power
        > 0.5
    )


def test_a_phase_in_is_a_gap_that_keeps_the_season():
    study = bi.ITS(DATA, outcome="drivers", season=12, phase_in=3, **LAW)
    by_hand = bi.ITS(
        DATA.drop([169, 170, 171]),
        outcome="drivers",
        season=12,
        time="month",
        intervention="1983-05",
    )
    pd.testing.assert_frame_equal(bi.table(study.fit("wald")), bi.table(by_hand.fit("wald")))
    assert "189 of 192 rows used, 3 phase-in rows" in repr(study)


def test_a_control_gives_the_difference_in_changes_in_either_layout():
    wide = bi.ITS(DATA, outcome="front", control="rear", **LAW).fit("wald")
    # R: gls(y ~ (t + law + since) * treated, corAR1(form = ~ t | treated))
    assert row(wide) == pytest.approx([-225.091291, 97.279372, 0.02121367], rel=1e-4)
    assert row(wide, "trend_difference")[:2] == pytest.approx([-1.2396933, 0.43918535], rel=1e-4)
    assert row(wide, "control_level_change")[0] == pytest.approx(-7.056095, abs=0.01)
    long = DATA.melt("month", ["front", "rear"], "seat").sample(frac=1, random_state=1)
    stacked = bi.ITS(long, outcome="value", unit="seat", control="Rear", **LAW).fit("wald")
    pd.testing.assert_frame_equal(bi.table(wide), bi.table(stacked))
    assert "too wide" in wide.check().message.sel(check="control").item()
    gaps = bi.ITS(long[5:], outcome="value", unit="seat", control="rear", family="poisson", **LAW)
    assert gaps._data.y.sum() == long.value[5:].sum()


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(
    "model",
    [
        VANS | {"phase_in": 2, "intervention": {"oil": "1974-01", "law": "1983-02"}},
        {"outcome": "front", "control": "rear", "family": "negative_binomial"},
        {"outcome": "front", "family": "student_t"},
        REAR,
    ],
)
def test_every_option_saves_plots_and_reports(model, tmp_path):
    fit = bi.ITS(DATA, **(LAW | model)).fit("wald", rng=1)
    bi.save(fit, tmp_path / "a.nc")
    again = bi.load(tmp_path / "a.nc")
    assert (repr(again), repr(again.study)) == (repr(fit), repr(fit.study))
    assert again.impact().identical(fit.impact())
    assert again.idata["observed_data"]
    bi.report(again, path=tmp_path / "a.html")


def test_a_placebo_finds_a_shift_in_the_baseline_and_a_narrow_prior_is_noticed():
    data = bi.simulate(bi.PhaseDesign("AB", 60), {"level_change": 1}, rng=1)
    columns = {"outcome": "outcome", "phase": "phase"}
    fine = bi.NOf1(data, **columns).fit(rng=1).check()
    assert set(fine.verdict.sel(check=["placebo", "prior sensitivity"]).values) == {"ok"}
    data.loc[30:, "outcome"] += 3
    assert (
        "at 3" in bi.NOf1(data, **columns).fit("wald").check().message.sel(check="placebo").item()
    )
    fits = [
        bi.NOf1(data, **columns).fit(priors={"level_change": stats.norm(0, s)}, rng=1)
        for s in (1, 0.5**0.5)
    ]
    found, (before, after) = fits[0].check().sel(check="prior sensitivity"), map(row, fits)
    assert "prior of level_change matters" in found.message.item()
    assert found.value == pytest.approx((before[0] - after[0]) / before[1], rel=0.35)


def test_planning_counts_agrees_with_the_normal_approximation_and_with_a_fit():
    design = bi.PhaseDesign("AB", 60, family="poisson", exposure=5)
    truth = {"intercept": np.log(2), "level_change": 0.15, "sigma": 0}
    found = bi.power(design, truth, "quasi", rng=1, n_jobs=1)
    se = np.sqrt((1 + np.exp(-0.15)) / 600)
    assert found.power.item() == pytest.approx(stats.norm.cdf(0.15 / se - 1.98), abs=0.03)

    def fitted(data):
        study = bi.NOf1(
            data, outcome="outcome", phase="phase", family="poisson", exposure="exposure"
        )
        return row(study.fit("hac"))[2]

    both = bi.power(design, truth, ["hac", fitted], n_sim=30, rng=1, n_jobs=1).power.values
    assert both[0] == both[1]
    with pytest.warns(bi.BayesitsWarning, match="give intercept"):
        bi.power(design, {"level_change": 1}, n_sim=5, n_jobs=1)


def test_the_bootstrap_keeps_its_level_where_quasi_does_not():
    truth = {"intercept": 3, "rho": 0.6, "sigma": 0.3}
    methods = ["quasi", bi.Method("bootstrap", n_resamples=39)]
    found = bi.power(
        bi.ITSDesign(24, 24, family="poisson"), truth, methods, n_sim=400, rng=1, n_jobs=1
    )
    assert found.power[0] > 0.15
    assert 0.01 < found.power[1] < 0.08


def test_planned_odds_ratios_are_judged_on_the_marginal_scale():
    truth = {"intercept": -0.5, "level_change": 1.5, "sigma": 1.5}
    found = bi.power(bi.PhaseDesign("AB", 200, family="binomial"), truth, "quasi", rng=1, n_jobs=1)
    assert abs(found.bias.item()) < 0.03
    assert found.coverage.item() == pytest.approx(0.95, abs=0.02)

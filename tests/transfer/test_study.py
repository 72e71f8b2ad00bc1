import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arima_cases import patient, response, seat_belts, series, study
from dense import value
from sweeps import slow_but

import bayesits as bi

quietly = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
DATA = series(response(4), [0.4])
DOSED = DATA.assign(dose=np.arange(120) % 5, flat=1.0)


@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        (bi.Step(5), [0, 0, 0, 0, 1, 1, 1, 1]),
        (bi.Step(3, until=5, delay=1), [0, 0, 0, 1, 1, 1, 0, 0]),
        (bi.Pulse(4, delta=[0.5]), [0, 0, 0, 1, 0.5, 0.25, 0.125, 0.0625]),
        (bi.Ramp(4, until=6), [0, 0, 0, 1, 2, 3, 0, 0]),
        (bi.Step(4, until=6, delta=[1]), [0, 0, 0, 1, 2, 3, 3, 3]),
        (bi.Pulse(2, delta=[0, 0, 1]), [0, 1, 0, 0, 1, 0, 0, 1]),
        (bi.Input("dose", delay=2), [0, 0, 0, 1, 2, 3, 4, 0]),
    ],
    ids=repr,
)
def test_each_effect_has_the_course_that_it_states(effect, expected):
    fit = study(DOSED, {"a": effect}).fit("wald")
    np.testing.assert_allclose(fit.curves().estimate[0, :8] / value(fit, "omega[a]"), expected)


@pytest.mark.parametrize(
    ("data", "effects", "options", "message"),
    [
        (DATA, {"a": bi.Step(200)}, {}, r"effects\['a'\]: 200 is outside the data.*1 to 120"),
        (DATA, {"a": bi.Step(115, delay=9)}, {}, "outside the data.*its delay"),
        (DATA.query("t != 9"), {"a": bi.Pulse(9)}, {}, "0 at every time that has an outcome"),
        (
            DATA,
            {"a": bi.Step(61), "b": bi.Step(59, delay=2)},
            {},
            r"omega\[b\] cannot be told apart from omega\[a\]",
        ),
        (DATA, {"a": bi.Ramp(61), "b": bi.Step(61, delta=[1])}, {}, "cannot be told apart"),
        (DATA, {"a": bi.Step(61, decay=1), "b": bi.Step(61, decay=1)}, {}, "cannot be told apart"),
        (DATA, {"a": bi.Step(1)}, {}, "told apart from intercept"),
        (DATA, {"a": bi.Ramp(1)}, {"order": (0, 1, 0), "drift": True}, "told apart from drift"),
        (DATA, {"a": bi.Step(1)}, {"order": (0, 1, 1)}, r"differencing removes omega\[a\]"),
        (DOSED, {"a": bi.Input("dose")}, {"seasonal_order": (0, 1, 0, 5)}, "differencing removes"),
        (DATA, {"a": bi.Step(61, delta=[1.1])}, {}, "explodes.*1.1 each step"),
        (DATA, {"a": bi.Step(61, delta=[0.7, 0.7])}, {}, "explodes"),
        (DATA, {"a": bi.Step(61, decay=0.7)}, {}, r"delta=\[0.7\]"),
        (DATA, {"a": bi.Step(61, decay=1, delta=[0.5])}, {}, "not both"),
        (DATA, {"a": bi.Step(61, delay=-1)}, {}, "delay: got -1"),
        (DATA, {"a": bi.Step(61, until=50)}, {}, "is before"),
        (DATA, {"a": bi.Step(120, decay=1)}, {}, "1 outcome from its start on"),
        (DATA, {"a": 61}, {}, "Give a bi.Step"),
        (DATA, [bi.Step(61)], {}, "Give a dict"),
        (DATA, {"a": bi.Input("doze")}, {}, "no column 'doze'"),
        (
            DOSED.drop(index=9),
            {"a": bi.Input("dose", lags=1)},
            {},
            "no value at 10.*outcome at 11",
        ),
        (
            DATA[50:70],
            None,
            {"seasonal_order": (0, 1, 1, 12)},
            "20 points, too few for ARIMA.*needs 26",
        ),
        (
            DATA.query("t % 4 != 0"),
            None,
            {"seasonal_order": (0, 1, 0, 4)},
            "some point of the cycle",
        ),
        (DATA, None, {"order": (1, 0)}, r"Give \(p, d, q\)"),
        (DATA, None, {"order": "automatic"}, r"Give \(p, d, q\)"),
        (DATA, None, {"seasonal_order": (0, 1, 1, 1)}, "its period is 1"),
        (DATA, None, {"seasonal_order": "auto"}, "implies no period"),
        (DATA.assign(y=response(2.0)), None, {}, "follows the model exactly"),
        (DATA, None, {"priors": {"gain": 1}}, "no term 'gain'"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(data, effects, options, message):
    with pytest.raises(bi.DataError, match=message):
        study(data, effects, **options)


def test_an_input_may_be_empty_where_nothing_depends_on_it_and_should_start_at_rest():
    gone = DOSED.t.isin([10, 11])
    absent, empty = DOSED[~gone], DOSED.assign(y=DOSED.y.mask(gone), dose=DOSED.dose.mask(gone))
    one, two = (study(each, {"a": bi.Input("dose")}).fit("wald") for each in (absent, empty))
    assert one.summary().equals(two.summary())
    assert two.impact().pointwise.isnull().values.nonzero()[0].tolist() == [9, 10]
    with pytest.warns(bi.BayesitsWarning, match="counts as 0 before it"):
        study(DOSED.assign(dose=DOSED.dose + 20), {"a": bi.Input("dose", decay=1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ar", "ma", "order"),
    [
        ([], [], (0, 0, 0)),
        ([0.4], [], (1, 0, 0)),
        ([1], [-0.5], (0, 1, 1)),
        ([2, -1], [], (0, 2, 0)),
    ],
)
def test_auto_mostly_finds_the_true_order(ar, ma, order):
    found = [
        study(series(response(3, length=300), ar, ma, 300, seed), order="auto").order
        for seed in range(9)
    ]
    assert found.count(order) >= 5


@pytest.mark.slow
@quietly
def test_auto_does_not_take_a_trend_for_a_ramp():
    models = [
        study(series(0.3 * np.arange(120), seed=seed), {"a": bi.Ramp(61)}, "auto")
        for seed in range(12)
    ]
    assert all("drift" in model.terms for model in models)
    assert sum(model.fit("wald").p_value < 0.05 for model in models) <= 3


def test_auto_finds_the_season_of_monthly_data_and_says_why():
    model = seat_belts("auto", None)
    assert (model.order, model.seasonal_order) == ((1, 0, 1), (0, 1, 1, 12))
    for shown in (model, model.fit("wald")):
        assert all(
            word in " ".join(repr(shown).split()) for word in ("so D = 1", "KPSS", "least AICc")
        )
    assert seat_belts("auto", (0, 0, 0, 0)).seasonal_order is None
    assert seat_belts((0, 1, 1), ("auto", 12)).order == (0, 1, 1)


@quietly
@pytest.mark.parametrize(
    ("effect", "shape"),
    [
        (response(2, 0.8), "gradual and lasting"),
        (response(9, 0.8, pulse=True), "abrupt and fading"),
        (response(0.3, 1), "growing without bound"),
        (0, "none"),
    ],
)
def test_the_true_shape_ranks_first(effect, shape):
    found = study(series(effect, [0.3])).rank_shapes(criterion="bic")
    assert found["shape"][0] == shape
    assert found.weight.sum() == pytest.approx(1)


def test_a_ranking_has_the_criteria_of_statsmodels():
    shapes = {"step": bi.Step(61), "both": [bi.Step(61), bi.Ramp(61)], "neither": None}
    found = study(DATA).rank_shapes("a", shapes).sel(shape="step")
    theirs = sm.tsa.ARIMA(DATA.y.values, response(1), (1, 0, 0)).fit(method="innovations_mle")
    assert [found.aic, found.aicc, found.bic] == pytest.approx(
        [theirs.aic, theirs.aicc, theirs.bic], abs=1e-3
    )


def test_the_correlogram_agrees_with_statsmodels():
    fit = seat_belts().fit("gls")
    found, data = fit.check(), bi.example("seatbelts")
    wald = fit.study.fit("wald")
    left = np.log(data.drivers.values) - value(wald, "omega[law]") * data.law.values
    model = sm.tsa.SARIMAX(
        left, order=(1, 0, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True
    )
    values = [value(wald, term) for term in ("ar1", "ma1", "sma1", "sigma")]
    theirs = model.filter([*values[:3], values[3] ** 2])
    shocks = theirs.standardized_forecasts_error[0, 12:]
    np.testing.assert_allclose(found.acf, sm.tsa.acf(shocks, nlags=24)[1:], atol=1e-6)
    np.testing.assert_allclose(found.pacf, sm.tsa.pacf(shocks, 24, "ldb")[1:], atol=1e-6)
    box = sm.stats.acorr_ljungbox(shocks, 24, model_df=3).lb_pvalue
    np.testing.assert_allclose(found.ljung_box, box, atol=1e-5)
    np.testing.assert_allclose(
        wald.impact().fitted[12:],
        (theirs.fittedvalues + np.log(data.drivers) - left)[12:],
        atol=1e-6,
    )
    assert bi.table(found).columns.tolist() == ["value", "verdict", "message"]


@pytest.mark.slow
@quietly
def test_checks_find_what_the_model_lacks():
    data = series(response(4) + 1.5 * np.arange(120) + 9 * (np.arange(120) == 29), [1.6, -0.6])
    verdicts = study(data, order=(0, 1, 0)).fit("wald").check()
    assert "at 3" in verdicts.message.sel(check="outliers").item()
    assert verdicts.verdict.sel(check="drift") == "warning"
    missed = (
        study(series(response(9, 0.7, pulse=True), [0.7]), {"a": bi.Pulse(61, decay=1)}, (0, 0, 0))
        .fit("wald")
        .check()
    )
    assert (
        missed.verdict.sel(check=["residual autocorrelation", "false alarms"]) == "warning"
    ).all()


@pytest.mark.parametrize("method", ["wald", "gls", "bootstrap"])
def test_impact_follows_from_the_terms(method):
    fit = patient(3).fit(method, rng=1, **{"n_resamples": 39} if method == "bootstrap" else {})
    impact, curves = fit.impact(), fit.curves()
    np.testing.assert_allclose(impact.pointwise, curves.estimate.sum("effect"))
    np.testing.assert_allclose(
        impact.counterfactual_lower + impact.pointwise_upper, impact.observed
    )
    np.testing.assert_allclose(impact["cumulative"], impact.pointwise.cumsum())
    drug = fit.impact(effects="drug")
    assert drug.cumulative_upper[-1] == pytest.approx(120 * value(fit, "omega[drug]", "upper"))
    first = curves.sel(effect="fall", time=133)
    reach = (first.upper - first.estimate).item() / value(fit, "omega[fall]", "se")
    inflation = fit.attrs["inflation"].get("fall", 1)
    assert reach == pytest.approx(1.96 * inflation**0.5, rel=0.01)
    assert (curves.upper.sel(effect="fall", time=slice(132)) == 0).all()


@pytest.mark.parametrize("method", slow_but(["wald", "gls", "bootstrap"], "gls"))
def test_a_loaded_fit_does_all_that_the_original_did(method, tmp_path):
    data = series(response(5, 0.5), [1], [-0.5], missing=0.05).assign(dose=np.arange(120) % 5)
    data["t"] = pd.period_range("2010-01", periods=120, freq="M")
    effects = {"a/b": bi.Step("2015-01", delay=[0, 1], decay=1), "c": bi.Input("dose", delta=[0.2])}
    options = {"n_resamples": 19} if method == "bootstrap" else {}
    fit = study(data, effects, "auto").fit(method, rng=1, **options)
    bi.save(fit, tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.study), loaded.study.design()) == (
        repr(fit),
        repr(fit.study),
        fit.study.design(),
    )
    for call in ("summary", "draws", "impact", "curves", "check"):
        assert getattr(loaded, call)().identical(getattr(fit, call)())
    assert loaded.tests.identical(fit.tests)
    assert loaded.delays.identical(fit.delays)
    assert loaded.study.fit(method, rng=1, **options).summary().identical(fit.summary())
    assert loaded.idata.posterior["omega"].effect.values.tolist() == ["a/b", "c"]

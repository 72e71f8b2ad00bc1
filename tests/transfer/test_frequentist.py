import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from arima_cases import PATIENT, patient, response, seat_belts, series, study
from dense import value
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import solve_triangular, toeplitz
from statsmodels.tools.numdiff import approx_hess3
from statsmodels.tsa.arima_process import arma2ma

import bayesits as bi

quietly = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def test_the_seat_belt_law_agrees_with_r():
    fit = seat_belts().fit("wald")
    # R: arima(log(drivers), c(1, 0, 1), c(0, 1, 1), xreg = law), exact ML on the differences
    expected = {"omega[law]": (-0.232648, 0.049874), "ar1": (0.943419, 0.041068)}
    expected |= {"ma1": (-0.630281, 0.102701), "sma1": (-0.881138, 0.083586)}
    for term, (estimate, se) in expected.items():
        assert value(fit, term) == pytest.approx(estimate, abs=0.005 * se)
        assert value(fit, term, "se") == pytest.approx(se, rel=0.005)


@pytest.mark.parametrize(
    ("order", "drift", "missing"),
    [((1, 0, 1), False, 0), ((1, 1, 0), True, 0.1), ((2, 0, 0), True, 0.1)],
)
def test_wald_is_at_the_peak_of_statsmodels_likelihood_with_its_curvature(order, drift, missing):
    data = series(
        response([8, 4], 0.6), [1.4, -0.4] if order[1] else [0.5], [0.3] * order[2], missing=missing
    )
    fit = study(data, {"a": bi.Step(61, lags=1, decay=1)}, order, drift=drift).fit("wald")
    noise = [name for name in fit.study.terms if name[:2] in ("ar", "ma")]
    names = [name for name in fit.study.terms if not name.startswith(("gain", "half"))]

    def log_likelihood(values):
        own = dict(zip(names, values, strict=True))
        mean = response([own["omega[a]"], own["omega1[a]"]], own["delta1[a]"])
        mean = mean + own.get("intercept", 0) + own.get("drift", 0) * data.t
        model = sm.tsa.SARIMAX((data.y - mean).to_numpy(), order=order, use_exact_diffuse=True)
        return model.loglike([*(own[name] for name in noise), own["sigma"] ** 2])

    summary = fit.summary().sel(term=names)
    best, se = summary.estimate.values, summary.se.values
    constant = order[1] / 2 * np.log(2 * np.pi)
    assert fit.attrs["log_likelihood"] == pytest.approx(log_likelihood(best) + constant, abs=1e-6)
    for step in 0.01 * np.diag(se):
        assert log_likelihood(best + step) < log_likelihood(best) > log_likelihood(best - step)
    covariance = np.linalg.inv(-approx_hess3(best, log_likelihood, epsilon=1e-3 * se))
    np.testing.assert_allclose(se, np.sqrt(np.diag(covariance)), rtol=2e-3)


def test_profile_limits_lie_where_the_best_fit_is_far_enough_below_the_peak():
    data = series(response([3, 1], 0.6))
    fit = study(data, {"a": bi.Step(61, lags=1, decay=1)}, (0, 0, 0)).fit("wald")

    def best(term, limit):  # by least squares, over a fine grid of delta
        found = []
        for delta in [limit] if term == "delta1[a]" else np.linspace(0, 0.9, 181):
            now, late = response(1, delta), response([0, 1], delta)
            known, x = {
                "delta1[a]": (0, np.c_[now, late]),
                "omega1[a]": (limit * late, now),
                "gain[a]": (limit * (1 - delta) * now, late - now),
            }[term]
            found.append(sm.OLS(data.y.values - known, sm.add_constant(x)).fit().llf)
        return max(found)

    for side in ("lower", "upper"):
        for term in ("delta1[a]", "omega1[a]", "gain[a]"):
            drop = fit.attrs["log_likelihood"] - best(term, value(fit, term, side))
            assert drop == pytest.approx(1.92, abs=0.15), (term, side)
        life = value(fit, "half_life[a]", side)
        assert value(fit, "delta1[a]", side) ** life == pytest.approx(0.5, abs=1e-3)


@quietly
@pytest.mark.parametrize("method", ["wald", "bootstrap"])
def test_a_clear_gain_is_found_where_omega_and_delta_are_not(method):
    y = np.random.default_rng(3).normal(size=100) + response(0.8, 0.6, 51, 100)
    model = study(series(length=100).assign(y=y), {"a": bi.Step(51, decay=1)}, (0, 0, 0))
    fit = model.fit(method, rng=1, **{"n_resamples": 99} if method == "bootstrap" else {})
    assert value(fit, "omega[a]") < 1.5 * value(fit, "omega[a]", "se")
    assert fit.p_value <= 0.01
    assert 1 < value(fit, "gain[a]", "lower") < 2 < value(fit, "gain[a]", "upper") < 3
    assert np.isinf(value(model.fit("gls", given={"delta1[a]": 1.0}), "gain[a]"))


def test_two_deltas_have_nearly_walds_limits_where_they_are_clear():
    fit = study(series(response(30, [1.2, -0.5], pulse=True)), {"a": bi.Pulse(61, decay=2)}).fit(
        "wald"
    )
    for term in ("omega[a]", "delta1[a]", "delta2[a]", "gain[a]"):
        reach = (value(fit, term, "upper") - value(fit, term, "lower")) / value(fit, term, "se")
        assert reach == pytest.approx(3.92, rel=0.15), term


@quietly
@pytest.mark.parametrize(
    ("effect", "course", "words"),
    [
        (
            bi.Step(61, until=66, decay=1),
            response(3, 0.9) - response(3, 0.9, 67),
            "had it stayed on",
        ),
        (bi.Step(61, delta=[1]), response(1, 1), "adding up from then on"),
        (bi.Step(61, decay=1), response(1, 1.02), "no sign of settling"),
    ],
)
def test_the_conclusion_says_where_an_effect_goes(effect, course, words):
    assert words in study(series(course), {"a": effect}, (0, 0, 0)).fit("wald").conclusion()


@given(st.floats(-0.95, 0.95), st.floats(-0.95, 0.95))
def test_psi_weights_have_the_papers_closed_form(phi, theta):
    j = np.arange(1, 25)
    expected = (1 - theta) / (1 - phi) + phi**j * (theta - phi) / (1 - phi)
    np.testing.assert_allclose(
        bi.psi_weights(25, ar=[phi], ma=[-theta], d=1), [1, *expected], atol=1e-9
    )


def test_seasonal_psi_weights_agree_with_statsmodels():
    ar = np.convolve([1, -0.5], np.convolve([1, 0, 0, 0, -0.3], [1, 0, 0, 0, -1]))
    ours = bi.psi_weights(30, ar=0.5, sar=[0.3], sma=[-0.6], seasonal_d=1, period=4)
    np.testing.assert_allclose(ours, arma2ma(ar, [1, 0, 0, 0, -0.6], 30))
    with pytest.raises(bi.DataError, match="period"):
        bi.psi_weights(5, sma=[0.5])


def test_gls_is_least_squares_after_the_psi_weights_with_its_f_test():
    data = series(response(3, 0.5), [1], [-0.6])
    effects = {"a": bi.Step(61, decay=1), "b": bi.Pulse(30, lags=1)}
    fit = study(data, effects, (0, 1, 1)).fit("gls", given={"ma1": -0.6, "delta1[a]": 0.5})
    x = np.column_stack([np.ones(120), response(1, 0.5), data.t == 30, data.t == 31])
    psi = np.tril(toeplitz(np.r_[1, np.full(119, 0.4)]))
    y, x = (solve_triangular(psi, each, lower=True) for each in (data.y, x))
    full = sm.OLS(y, x).fit()
    summary = fit.summary().sel(term=["intercept", "omega[a]", "omega[b]", "omega1[b]"])
    np.testing.assert_allclose(
        [summary.estimate, summary.se, summary.p_value], [full.params, full.bse, full.pvalues]
    )
    np.testing.assert_allclose(summary.upper, full.conf_int()[:, 1])
    assert value(fit, "gain[a]", "upper") == pytest.approx(2 * value(fit, "omega[a]", "upper"))
    for name, kept in {"b": [0, 1], "all": [0]}.items():
        found = fit.tests.sel(effect=name)
        expected = full.compare_f_test(sm.OLS(y, x[:, kept]).fit())
        np.testing.assert_allclose([found.statistic, found.p_value, found.df], expected)


@quietly
@pytest.mark.parametrize(
    "make",
    [
        lambda: study(
            series(response(3, 0.5), [1], [-0.6]), {"a": bi.Step(61, delta=[0.5])}, (0, 1, 1)
        ),
        lambda: study(series(response(3), [2, -1], [-0.5], missing=0.05), order=(0, 2, 1)),
        lambda: seat_belts((0, 1, 1), effect=bi.Step("1983-02", delta=[0.3])),
    ],
    ids=["differenced", "twice, with gaps", "seasonally"],
)
def test_given_delta_gls_is_close_to_wald(make):
    gls, wald = (make().fit(method) for method in ("gls", "wald"))
    term = wald.study.terms[0]
    assert value(gls, term) == pytest.approx(value(wald, term), abs=0.02 * value(wald, term, "se"))
    assert value(gls, term, "se") == pytest.approx(value(wald, term, "se"), rel=0.06)
    assert "intercept" in gls.study.terms
    assert "intercept" not in gls.study.fit("wald").study.terms


def test_gls_leaves_out_the_uncertainty_in_delta():
    gls, wald = (patient(3).fit(method) for method in ("gls", "wald"))
    assert value(gls, "omega[fall]") == pytest.approx(value(wald, "omega[fall]"), abs=0.01)
    assert value(gls, "omega[fall]", "se") < 0.6 * value(wald, "omega[fall]", "se")


@quietly
@pytest.mark.parametrize("sigma", [1, 9.6])
def test_wald_recovers_the_papers_three_effects(sigma):
    fit = patient(sigma).fit("wald")
    for term, truth in PATIENT.items():
        assert value(fit, term, "lower", 0.995) < truth < value(fit, term, "upper", 0.995)
    assert value(fit, "omega[fall]", "se") < 0.2 * sigma


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wald", "gls", "bootstrap"])
def test_units_of_measure_and_row_order_change_nothing(method):
    data = series(response(4, 0.5), [0.4], missing=0.05).assign(dose=np.arange(120) % 7)
    other = data.assign(y=1e8 * data.y + 1e12, dose=data.dose * 1e-6).sample(frac=1, random_state=1)
    effects, options = (
        {"a": bi.Step(61, decay=1), "b": bi.Input("dose")},
        {"n_resamples": 39} if method == "bootstrap" else {},
    )
    one, two = (study(each, effects).fit(method, rng=1, **options) for each in (data, other))
    for term, factor in {"gain[a]": 1e8, "omega[b]": 1e14, "ar1": 1}.items():
        for variable in ("estimate", "upper"):
            assert value(two, term, variable) == pytest.approx(
                factor * value(one, term, variable), rel=5e-3, nan_ok=True
            )


def test_many_starts_find_the_higher_of_two_peaks_in_delta():
    data = series(response(6, -0.9, pulse=True) + response(5, 0.9, pulse=True))
    fit = study(data, {"a": bi.Pulse(61, decay=1)}, (0, 0, 0)).fit("wald")
    grid = np.linspace(-0.99, 0.99, 199)
    profile = [sm.OLS(data.y, sm.add_constant(response(1, d, pulse=True))).fit().llf for d in grid]
    assert np.sum(np.diff(np.sign(np.diff(profile))) < 0) == 2
    assert value(fit, "delta1[a]") == pytest.approx(grid[np.argmax(profile)], abs=0.01)


@pytest.mark.slow
def test_the_bootstrap_matches_the_t_test_where_that_is_exact():
    data = series(response(0.3))
    fit = study(data, order=(0, 0, 0)).fit("bootstrap", n_resamples=3999, rng=1)
    exact = stats.ttest_ind(data.y[60:], data.y[:60])
    assert (
        fit.p_value == value(fit, "omega[a]", "p_value") == pytest.approx(exact.pvalue, abs=0.025)
    )
    assert value(fit, "omega[a]", "upper") == pytest.approx(
        exact.confidence_interval().high, abs=0.02
    )


def test_a_delay_is_chosen_by_likelihood():
    data = series(response(4, 0.5, at=64), [0.3])
    fit = study(data, {"a": bi.Step(61, delay=range(6), decay=1)}).fit("wald")
    assert value(fit, "delay[a]") == 3
    assert "after 3 steps" in fit.conclusion()
    for delay in (1, 3):
        with warnings.catch_warnings(action="ignore"):
            alone = study(data, {"a": bi.Step(61 + delay, decay=1)}).fit("wald")
        found = fit.delays.log_likelihood.sel(effect="a", delay=delay)
        assert found == pytest.approx(alone.attrs["log_likelihood"])
    assert value(fit, "gain[a]") == pytest.approx(value(alone, "gain[a]"), rel=1e-4)


@pytest.mark.parametrize(
    ("data", "effect", "order", "message"),
    [
        (series(response(3), seed=2), bi.Step(61), (0, 1, 1), "ma1 has a root on the unit circle"),
        (series(response(1, 1.02)), bi.Step(61, decay=1), (0, 0, 0), "does not settle"),
        (series(response(0.55)), bi.Step(61, delay=[0, 1]), (0, 0, 0), "picked to fit"),
        (series(response(5, at=66)), bi.Step(61, delay=range(4)), (0, 0, 0), "last candidate"),
        (series(np.arange(120), [1]), bi.Ramp(61), (0, 1, 0), "drift=True"),
    ],
)
def test_what_makes_wald_unreliable_is_warned_of(data, effect, order, message):
    with pytest.warns(bi.BayesitsWarning, match=message):
        fit = study(data, {"a": effect}, order).fit("wald")
    if message == "does not settle":
        assert value(fit, "gain[a]") == value(fit, "half_life[a]") == np.inf


def test_a_search_that_does_not_settle_warns():
    model = study(series(response(3)))
    found = model._record.estimate
    vars(model._record)["estimate"] = found._replace(search=found.search._replace(converged=False))
    with pytest.warns(bi.BayesitsWarning, match="did not converge"):
        assert model.fit("wald").check().verdict.sel(check="convergence") == "warning"

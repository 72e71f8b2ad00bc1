import arviz as az
import dense
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from dense import value

import bayesits as bi
from bayesits.results import text

METHODS = ["exact", "wald", "bootstrap", "semiparametric"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_one_layout(steps_study, method):
    fit = steps_study.fit(method, rng=1)
    summary, effect = fit.summary(), fit.draws()["level_change"]
    assert list(summary) == ["estimate", "se", "lower", "upper", "p_value", "prob_positive"]
    assert list(az.summary(fit.idata).index) == list(fit.draws()) == steps_study.terms
    absent = "p_value" if fit.bayesian else "prob_positive"
    assert summary[absent].isnull().all()
    assert ("not a posterior" in fit.draws().attrs.get("note", "")) != fit.bayesian
    assert np.mean(effect < value(fit, "level_change", "lower")) == pytest.approx(0.025, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_records_the_seed_that_repeats_it(steps_study, method):
    for rng in (None, np.random.default_rng(1)):
        fit = steps_study.fit(method, rng=rng)
        assert steps_study.fit(method, rng=fit.attrs["seed"]).draws().equals(fit.draws())


def test_what_a_fit_hands_out_is_a_copy(steps_study):
    fit = steps_study.fit("exact", rng=1, log_likelihood=True)

    def handed_out():
        groups = [fit.idata[name] for name in ("posterior", "log_likelihood", "observed_data")]
        parts = [fit.summary(), fit.draws(), fit.impact(), *groups]
        return [part[name].values for part in parts for name in part.data_vars]

    before = [array.copy() for array in handed_out()]
    for array in handed_out():
        array[...] = 0
    fit.attrs["warnings"].append("mine")
    assert fit.attrs["warnings"] == []
    for array, original in zip(handed_out(), before, strict=True):
        np.testing.assert_array_equal(array, original)


# ArviZ's own notices of changes in matplotlib
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning")
def test_arviz_takes_the_predictive_groups():
    mpl.use("agg")
    study = bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899)
    groups = {"prior_predictive": True, "posterior_predictive": True, "log_likelihood": True}
    idata = study.fit("exact", rng=1, draws=250, **groups).idata
    loo = az.loo(idata)
    assert 4 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 8  # the model has 6 parameters
    assert (getattr(az, "plot_ppc_dist", None) or az.plot_ppc)(idata) is not None
    mpl.pyplot.close("all")


def test_wald_impact_agrees_with_statsmodels_gls():
    nile = bi.example("nile")
    fit = bi.ITS(nile, outcome="flow", time="year", intervention=1899).fit("wald")
    t, after = np.arange(1, 101), (nile.year >= 1899).to_numpy()
    x = np.c_[np.ones(100), t, after, after * (t - 29)]
    gls = sm.GLS(nile.flow, x, sigma=dense.covariance(t, value(fit, "rho"))).fit()
    effect, impact = x * [0, 0, 1, 1], fit.impact(0.9)
    rows = {"fitted": x, "counterfactual": x - effect, "pointwise": effect}
    for name, weights in (rows | {"cumulative": effect.cumsum(axis=0)}).items():
        test = gls.t_test(weights[28:])
        found = impact[[name, f"{name}_lower", f"{name}_upper"]].to_dataarray().values.T
        np.testing.assert_allclose(found[28:], np.c_[test.effect, test.conf_int(0.1)], rtol=1e-6)
    assert (impact.cumulative_upper.sel(time=slice(None, 1898)) == 0).all()
    np.testing.assert_array_equal(impact.observed, nile.flow)


def test_posterior_impact_is_the_quantiles_of_the_drawn_effect(seatbelts_study):
    fit = seatbelts_study.fit("exact", rng=1)
    draws, last = fit.draws(), fit.impact().sel(time="1984-12-01")
    total = 23 * draws["level_change"] + sum(range(23)) * draws["slope_change"]
    found = [last[f"cumulative{side}"].item() for side in ("_lower", "", "_upper")]
    assert found == pytest.approx(np.quantile(total, [0.025, 0.5, 0.975]))
    first = fit.impact().pointwise_lower.sel(time="1983-02-01")
    assert first == value(fit, "level_change", "lower")


@pytest.mark.parametrize("method", ["exact", "wald"])
@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        (None, lambda d: d.y),
        ("residual autocorrelation", lambda d: d.y + 2 * (d.t % 7 == 0)),
        ("outliers", lambda d: d.y + 7 * (d.t == 50)),
        ("skew", lambda d: np.exp(d.y / 2)),
        ("equal spread", lambda d: d.y * np.where(d.phase == "A", 1, 2)),
    ],
)
@pytest.mark.filterwarnings("ignore:season. the residuals repeat every 7")
def test_checks_find_the_fault_that_was_put_in(method, fault, spoil):
    data = dense.frame(np.arange(200))
    checks = bi.NOf1(data.assign(y=spoil), outcome="y", phase="phase").fit(method, rng=1).check()
    warned = set(checks.check[checks.verdict == "warning"].values)
    assert fault in warned if fault else not warned
    assert checks.message[-1].item() in " ".join(repr(checks).split())


def test_the_check_says_where_wald_is_too_bold(steps_study):
    assert steps_study.fit("wald", rng=1).check().verdict.sel(check="false alarms") == "warning"


def test_conclusions_say_no_more_than_the_interval(steps_study, beaver_study, seatbelts_study):
    assert "the data leave open whether the level" in steps_study.fit("wald").conclusion()
    assert beaver_study.fit("wald").conclusion() == (
        "Under active = 1, against active = 0, the level of temperature rose by 0.545 "
        "(95% confidence interval 0.309 to 0.782, p < 0.001)."
    )
    sentence = seatbelts_study.fit().conclusion(0.9)
    assert all(part in sentence for part in ("At 1983-02-01", "fell by", "90% credible", "a fall"))


def test_names_stay_text_in_a_notebook(steps):
    name = "<b>x</b> $a$"
    data = steps.assign(**{name: steps.day % 3, "<i>": steps.steps})
    study = bi.NOf1(data, outcome="<i>", time="day", phase="phase", covariates=[name])
    page = study.fit("wald")._repr_html_()
    assert not any(raw in page for raw in ("<b>", "<i>", "$a$"))
    assert "&lt;b&gt;x&lt;/b&gt;" in page


@pytest.mark.parametrize(
    ("number", "se", "shown"),
    [(491.007, 1739.2, "491"), (0.54519, 0.119, "0.545"), (3.2141e-9, 1e-10, "3.214e-09")],
)
def test_numbers_keep_the_digits_that_their_error_supports(number, se, shown):
    assert text.number(number, se) == shown


def test_a_comparison_joins_different_models_and_selects_by_method(steps, steps_study):
    trending = bi.NOf1(steps, outcome="steps", time="day", phase="phase", trend=True).fit("wald")
    both = bi.compare(steps_study.fit("wald"), trending, steps_study.fit("exact"), prob=0.8)
    assert both.method.values.tolist() == ["wald", "wald (2)", "exact"]
    assert both.upper.sel(method="wald (2)", term="trend") == value(trending, "trend", "upper", 0.8)
    assert np.isnan(both.sel(method="exact").estimate.sel(term="trend"))
    assert both["se"].sel(method=["wald", "exact"]).sizes == {"method": 2, "term": 5}
    assert bi.table(both).loc["trend"].index.tolist() == ["wald (2)"]
    assert isinstance(bi.table(both.sel(method="wald", term="rho")), pd.DataFrame)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: bi.table(study), r"Call its fit\(\) first"),
        (lambda study: bi.compare([study.fit("wald")]), r"compare\(\*fits\)"),
        (lambda study: bi.compare(study.fit("wald"), labels=["a", "b"]), "1 different names"),
        (lambda study: study.fit("wald").summary(95), "not a percentage"),
    ],
)
def test_misuse_gets_the_way_out(steps_study, call, message):
    with pytest.raises(bi.DataError, match=message):
        call(steps_study)


def test_a_covariate_far_from_zero_leaves_the_fitted_band_as_it_was():
    data = dense.frame(np.arange(30)).assign(c=np.arange(30) * 2 % 5)
    near, far = (
        bi.NOf1(each, outcome="y", phase="phase", covariates=["c"]).fit("wald").impact()
        for each in (data, data.assign(c=data.c + 1.7e9))
    )
    np.testing.assert_allclose(far.fitted_upper, near.fitted_upper, atol=1e-5)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (
            pd.period_range("2020", periods=30, freq="Q"),
            pd.date_range("2020", periods=30, freq="QS"),
        ),
        (
            pd.date_range("2021-10-30 20:00", periods=30, freq="h", tz="Europe/Berlin"),
            pd.date_range("2021-10-30 18:00", periods=30, freq="h"),
        ),
    ],
    ids=["periods", "a zone"],
)
@pytest.mark.parametrize("kind", [bi.ITS, bi.ChangePoint])
@pytest.mark.filterwarnings("ignore:The estimated change point")
def test_arviz_can_write_periods_and_zoned_times(tmp_path, kind, times, expected):
    data = pd.DataFrame({"t": times, "y": np.random.default_rng(1).normal(size=30)})
    study = kind(data, outcome="y", time="t", intervention=times[15])
    study.fit(rng=1, draws=9, log_likelihood=True).idata.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", group="log_likelihood") as saved:
        assert pd.Index(saved["time"].values).tolist() == expected.tolist()


def test_the_noise_prints_no_chance_of_lying_above_zero(steps_study):
    fit = steps_study.fit(rng=1)
    cells = {line.split()[0]: line.split()[1:] for line in repr(fit).splitlines() if line}
    assert [len(cells[term]) for term in ("level_change", "rho", "sigma")] == [5, 4, 4]
    assert 0 < fit.summary().prob_positive.sel(term="rho") < 1

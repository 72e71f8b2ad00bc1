from pathlib import Path

import dense
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import value
from scipy import stats
from sweeps import slow_but

import bayesits as bi

FORMAT_1 = Path(__file__).parent / "format_1"


@pytest.fixture
def again(tmp_path):
    def save_and_load(result):
        bi.save(result, tmp_path / "result.nc")
        return bi.load(tmp_path / "result.nc")

    return save_and_load


def assert_same_fit(loaded, fit):
    assert (repr(loaded), repr(loaded.study)) == (repr(fit), repr(fit.study))
    assert (loaded.attrs, type(loaded.study)) == (fit.attrs, type(fit.study))
    for call in (lambda f: f.summary(0.8), bi.Fit.draws, bi.Fit.impact, bi.Fit.check):
        xr.testing.assert_identical(call(loaded), call(fit))
    assert loaded.study.design() == fit.study.design()
    assert loaded.study.fit(fit.method, rng=fit.attrs["seed"]).summary().equals(fit.summary())
    assert bi.plot(loaded).axes


@pytest.mark.parametrize(
    "method", slow_but(["exact", "wald", "bootstrap", "semiparametric"], "exact")
)
def test_a_loaded_fit_does_all_that_the_original_did(seatbelts_study, again, method):
    fit = seatbelts_study.fit(method)
    assert_same_fit(again(fit), fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "times",
    [
        np.arange(20) / 4,
        pd.date_range("2024-03-25", periods=20, tz="Europe/Berlin"),
        pd.date_range("2024-03-25", periods=20, freq="h", tz="-03:30"),
        pd.period_range("2003Q1", periods=20, freq="Q"),
        pd.timedelta_range(0, periods=20, freq="D"),
    ],
)
def test_any_times_names_and_priors_survive(again, times):
    data = dense.frame(times).rename(columns={"y": "mg/dL é"})
    data = data.assign(**{"km/h [x]": np.arange(20) % 3, "phase": np.repeat([*"A/é", "1"], 5)})
    priors = {"level_change": stats.norm(1, 2), "sigma": stats.truncnorm(0, np.inf)}
    model = {"time": "t", "phase": "phase", "covariates": ["km/h [x]"], "priors": priors}
    study = bi.NOf1(data, outcome="mg/dL é", **model)
    fit = study.fit(draws=50, prior_predictive=True, log_likelihood=True)
    loaded = again(fit)
    assert_same_fit(loaded, fit)
    pd.testing.assert_index_equal(again(fit.impact()).indexes["time"], fit.impact().indexes["time"])
    for group in ("posterior", "prior", "prior_predictive", "log_likelihood", "observed_data"):
        assert loaded.idata[group].equals(fit.idata[group])
    xr.testing.assert_identical(again(fit.draws()), fit.draws())


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_every_dataset_survives(steps_study, again):
    fit, design = steps_study.fit("wald"), steps_study.design()
    power = bi.power({"a/b": design, 2: design}, {"level_change": [0, 1]}, n_sim=20)
    size = bi.sample_size(design, {"level_change": 2}, vary="length", n_sim=100)
    results = [fit.summary(), fit.check(), bi.compare(fit, fit), power, size]
    for result in [*results, power.sel(method="wald", level_change=1)]:
        loaded = again(result)
        xr.testing.assert_identical(loaded, result)
        assert type(loaded) is type(result)
        assert bi.plot(loaded).axes


def test_a_failed_save_leaves_the_old_file_and_nothing_else(steps_study, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    bi.save(steps_study.fit("wald"), path)

    def fill_the_disk(self, scratch, **options):
        scratch.write_bytes(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        bi.save(steps_study.fit("exact"), path)
    assert list(tmp_path.iterdir()) == [path]
    assert bi.load(path).method == "wald"


def test_other_files_get_a_clear_error(steps_study, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bi.DataError, match="there is no file"):
        bi.load(path)
    with pytest.raises(bi.DataError, match="does not exist"):
        bi.save(steps_study.fit("wald"), tmp_path / "nowhere" / "fit.nc")
    bi.save(steps_study.fit("wald"), path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayesits_format"] = 3
    with pytest.raises(bi.DataError, match="newer bayesits"):
        bi.load(path)
    for content in (path.read_bytes()[:5000], b"day,steps", b""):
        path.write_bytes(content)
        with pytest.raises(bi.DataError, match="damaged"):
            bi.load(path)


def test_files_of_format_1_open_whole():
    exact, wald, power = (bi.load(FORMAT_1 / f"{name}.nc") for name in ("exact", "wald", "power"))
    assert value(wald, "level_change") == pytest.approx(-289.68897, abs=1e-3)  # R's nlme::gls
    assert wald.study.design() == bi.ITSDesign(28, 72)
    assert exact.study.priors["level_change"].std() == 2000
    assert exact.idata["log_likelihood"]["steps"].shape == (2, 25, 16)
    for fit in (exact, wald):
        xr.testing.assert_allclose(fit.study.fit(fit.method).summary(), fit.summary(), rtol=1e-4)
        assert fit.impact().observed.notnull().any()
        assert fit.check().verdict.sel(check="convergence") == "ok"
    assert power.power.sel(method="wald", level_change=5) == 1


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize("method", ["exact", "wald", "bootstrap"])
def test_change_point_files_of_format_1_open_whole(method):
    fit = bi.load(FORMAT_1 / f"changepoint_{method}.nc")
    again = fit.study.fit(method, rng=1, **fit.attrs["options"])
    assert str(fit.change_point) == "2010-05-01 00:00:00"
    xr.testing.assert_allclose(
        again.candidates.drop_vars(["p_value", "plausibility"], errors="ignore"),
        fit.candidates.drop_vars(["p_value", "plausibility"], errors="ignore"),
        rtol=1e-3,
    )
    assert fit.impact().fitted.notnull().all()
    assert fit.check().verdict.sel(check="convergence") == "ok"


@pytest.mark.parametrize("method", ["wald", "gls"])
def test_transfer_files_of_format_1_open_whole(method):
    fit = bi.load(FORMAT_1 / f"transfer_{method}.nc")
    xr.testing.assert_allclose(fit.study.fit(method).summary(), fit.summary(), rtol=1e-3, atol=1e-6)
    assert fit.delays.log_likelihood.idxmax("delay") == 0
    assert fit.curves().upper[0, -1] < 0


def test_regression_files_of_format_1_open_whole():
    fit, found = (bi.load(FORMAT_1 / f"{name}.nc") for name in ("regression", "upstrap"))
    assert value(fit, "day", "se") == pytest.approx(0.804221, rel=1e-5)  # R's lmer
    xr.testing.assert_allclose(fit.study.fit().summary(), fit.summary(), rtol=1e-5)
    assert found.power.dims == ("n", "effect")
    assert bi.plot(bi.compare(found, found)).axes


def test_a_micro_randomized_trial_of_format_1_opens_whole():
    fit = bi.load(FORMAT_1 / "mrt.nc")
    xr.testing.assert_allclose(fit.study.fit().summary(), fit.summary(), rtol=1e-5)
    assert fit.p_value == pytest.approx(fit.study.fit().p_value, rel=1e-4)
    assert fit.impact().risk_ratio.notnull().all()


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_a_controlled_and_a_pooled_fit_of_format_1_open_whole():
    controlled, pooled = (bi.load(FORMAT_1 / f"{name}.nc") for name in ("controlled", "units"))
    xr.testing.assert_allclose(controlled.study.fit("quasi").summary(), controlled.summary())
    again = bi.compare(pooled, pooled.study.fit("wald"))
    xr.testing.assert_allclose(again, bi.load(FORMAT_1 / "comparison.nc"), rtol=1e-5)


def test_a_file_that_is_not_netcdf_all_through_gets_a_clear_error(tmp_path):
    whole = (FORMAT_1 / "power.nc").read_bytes()
    for content in (b"", whole[:100], whole[: len(whole) // 2], whole[:-20], b"a,b\n1,2\n"):
        (tmp_path / "a.nc").write_bytes(content)
        with pytest.raises(bi.DataError, match="damaged, or was not written"):
            bi.load(tmp_path / "a.nc")

"""The upstrap, against formulas, known levels, and refitting each resample by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from clustered import STUDIES, trial
from scipy import stats

import bayesits as bi

quiet = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
DATA = trial(1, 60)
SCORES = stats.zscore(stats.norm.ppf(np.linspace(0.005, 0.995, 100)), ddof=1)
TWO = pd.DataFrame({"arm": np.repeat([0, 1], 100), "y": np.r_[SCORES, SCORES + 0.5]})


def test_the_formula_agrees_with_r():
    two, one = bi.TTest(TWO, outcome="y", group="arm"), bi.TTest(TWO[100:], outcome="y")
    found = bi.upstrap(two, n=20, method="formula", power=0.8)
    # R: power.t.test(n = 20, delta = 0.5, strict = TRUE), and with power = 0.8, n = 63.8
    assert (found.power.item(), found.n_required, found.mcse) == (pytest.approx(0.337939), 64, 0)
    assert bi.upstrap(one, n=20, method="formula").power == pytest.approx(0.5645044)
    assert bi.upstrap(one, n=20, effect=0, method="formula").power == 0.05


@pytest.mark.slow
@pytest.mark.parametrize("equal", [True, False])
def test_three_methods_agree_on_a_normal_pilot(equal):
    data = TWO.assign(y=TWO.y * (1 + (not equal) * TWO.arm))
    study = bi.TTest(data, outcome="y", group="arm", equal_var=equal)
    options = {"n": [30, 150], "effect": [0.4, None], "n_sim": 4000, "rng": 1, "power": 0.8}
    names = ["upstrap", "model", "formula"]
    both = bi.compare(*(bi.upstrap(study, method=name, **options) for name in names))
    assert both.power.dims == ("n", "effect", "method")
    assert abs(both.power - both.power.sel(method="formula")).max() < 0.03
    assert abs(both.n_required / both.n_required.sel(method="formula") - 1).max() < 0.08
    assert len(bi.plot(both).axes) == 2


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("method", ["upstrap", "model"])
@pytest.mark.parametrize("name", STUDIES)
def test_no_effect_keeps_the_level_and_a_chosen_one_is_found_without_bias(name, method):
    study, options = STUDIES[name](DATA), {"strata": "arm", "n_sim": 800, "rng": 1, "n_jobs": 1}
    found = bi.upstrap(study, study.terms[1], 50, effect=[0, -0.4], method=method, **options)
    assert found.power.sel(effect=0).item() == pytest.approx(0.05, abs=0.03)
    assert abs(found.coverage - 0.95).max() < 0.03
    assert abs(found.bias / found.width).max() < 0.05
    assert found.n_failed.max() <= 2


@pytest.mark.parametrize(("name", "effect"), [("lm", None), ("lm", 0.2), ("logistic", 0.6)])
def test_statsmodels_on_the_same_resamples_gives_the_same_answers(name, effect):
    def refit(data):
        model = smf.ols("y ~ arm + x", data) if name == "lm" else smf.logit("b ~ arm + x", data)
        fit = model.fit(**({} if name == "lm" else {"disp": 0}))
        lower, upper = fit.conf_int().loc["x"]
        return {"p_value": fit.pvalues.x, "estimate": fit.params.x, "lower": lower, "upper": upper}

    options = {"term": "x", "n": 80, "effect": effect, "n_sim": 30, "rng": 1, "n_jobs": 1}
    study = STUDIES[name](DATA)
    xr.testing.assert_allclose(
        bi.upstrap(study, **options), bi.upstrap(study, test=refit, **options)
    )


def test_units_are_taken_whole_within_strata_and_get_new_ids():
    seen = []

    def record(data):
        seen.append(data)
        return 0.5

    data = DATA.assign(was=DATA.id).query("arm == 1 or id < 30").sample(frac=1, random_state=1)
    found = bi.upstrap(data, test=record, n=70, unit="id", strata="arm", n_sim=3, rng=1)
    assert (found.power.dims, found.power.item(), len(seen)) == (("n",), 0, 3)
    for each in seen:
        units = each.groupby("id").agg(arm=("arm", "first"), was=("was", "first"), n=("y", "size"))
        assert units.arm.value_counts().tolist() == [70, 70]
        assert (units.n.to_numpy() == np.bincount(DATA.id)[units.was]).all()


def test_the_model_holds_the_covariates():
    def count(data):
        return float(data.x.value_counts().between(2, 3).all() and data.x.nunique() == len(DATA))

    study = STUDIES["lm"](DATA)
    assert bi.upstrap(study, "x", 2 * len(DATA) + 9, method="model", test=count, n_sim=5).power == 0


@quiet  # the model is wrong on purpose
def test_no_effect_is_none_even_where_strata_change_the_mix():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"arm": np.arange(100) < 15, "x": rng.standard_normal(100)})
    study = bi.Regression(
        data.assign(y=3 * data.x * data.arm + rng.standard_normal(100)), formula="y ~ x"
    )
    found = bi.upstrap(study, n=2000, strata="arm", effect=0, n_sim=400, rng=1)
    assert abs(found.bias.item()) < 0.005
    with pytest.warns(bi.BayesitsWarning, match="strata differ in size"):
        found = bi.upstrap(study, n=20, strata="arm", n_sim=5, rng=1)
    weights = np.where(data.arm, 1 / 15, 1 / 85) ** 0.5
    balanced = np.polyfit(data.x, study._observed(), 1, w=weights)[0]
    assert found.effect.item() == pytest.approx(balanced)


@quiet
@pytest.mark.parametrize("correlation", ["exchangeable", "independence"])
@pytest.mark.parametrize("name", ["gee", "binary gee", "poisson gee"])
def test_drawn_outcomes_have_the_fitted_dispersion_and_correlation(name, correlation):
    def figures(data):
        return bi.table(STUDIES[name](data, correlation=correlation).fit()).estimate[-2:]

    seen, data = [], trial(2, 300, spread=1.0)
    study = STUDIES[name](data, correlation=correlation)
    bi.upstrap(
        study, "x", 12_000, method="model", test=lambda d: seen.append(d) or 1, n_sim=1, rng=1
    )
    assert figures(data).unit_correlation > 0.1
    assert figures(seen[0]).to_numpy() == pytest.approx(
        figures(data).to_numpy(), rel=0.05, abs=0.03
    )


@pytest.mark.parametrize(
    ("formula", "family", "n", "share"),
    [
        ("y ~ arm", "normal", 4, 2 / 2**4),  # one arm only
        ("y ~ rare", "normal", 50, 0.99**50),  # a lost category
        ("b ~ 1", "binomial", 3, 2 / 2**3),  # separation
        ("y ~ arm", "normal", 2, 1),  # no df are left
    ],
)
def test_failed_fits_are_counted(formula, family, n, share):
    data = TWO.assign(b=TWO.arm, rare=np.where(TWO.index < 2, "a", "b"))
    with pytest.warns(bi.BayesitsWarning, match="fits failed"):
        found = bi.upstrap(
            bi.Regression(data, formula=formula, family=family), n=n, n_sim=4000, rng=1
        )
    assert found.n_failed.item() / 4000 == pytest.approx(share, abs=0.025)
    assert found.power.item() <= 1 - found.n_failed.item() / 4000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lmm", "slopes", "glmm"])
def test_a_variance_of_zero_is_a_valid_fit(name):
    study = STUDIES[name](trial(1, 60, spread=0))
    assert bi.upstrap(study, "arm", 40, n_sim=300, rng=1).n_failed == 0


@pytest.mark.slow
def test_the_band_is_that_of_the_formula_over_other_pilots():
    study, z = bi.TTest(TWO[100:], outcome="y"), np.array([-1.96, 1.96])
    found = bi.upstrap(study, n=20, effect=[None, 0.3], band=400, rng=1)
    # Between pilots of 100, the standardised mean has an SD of sqrt((1 + 0.5**2 / 2) / 100).
    edges = bi.upstrap(study, n=20, effect=0.5 + z * 0.106, method="formula").power[0]
    observed = found.isel(effect=0, n=0)
    assert [observed.power_lower, observed.power_upper] == pytest.approx(edges.values, abs=0.05)
    assert 0.01 < found.power_sd.sel(effect=0.3) < 0.04 < 0.12 < observed.power_sd
    assert "Dashed" in bi.plot(found).get_suptitle()


@pytest.mark.slow
def test_workers_a_checkpoint_and_saving_change_nothing(tmp_path):
    options = {"n": [20, 30], "effect": 0.9, "power": 0.8, "band": 20, "n_sim": 300, "rng": 1}
    study, path = STUDIES["t"](DATA), tmp_path / "run.npz"
    alone = bi.upstrap(study, n_jobs=1, checkpoint=path, **options)
    xr.testing.assert_identical(alone, bi.upstrap(study, n_jobs=2, **options))
    xr.testing.assert_identical(alone, bi.upstrap(study, checkpoint=path, **options))
    bi.save(alone, tmp_path / "up.nc")
    xr.testing.assert_identical(alone, bi.load(tmp_path / "up.nc"))
    with pytest.raises(bi.DataError, match="different run"):
        bi.upstrap(STUDIES["t"](DATA[1:]), checkpoint=path, **options)


@pytest.mark.parametrize("name", ["logistic", "poisson gee"])
def test_power_at_a_chosen_effect_ignores_where_a_covariate_has_its_zero(name):
    options = {"term": "x", "n": 40, "effect": 0.6, "n_sim": 100, "rng": 1}
    near, far = (bi.upstrap(STUDIES[name](DATA.assign(x=DATA.x + k)), **options) for k in (0, 60))
    xr.testing.assert_allclose(near, far, rtol=1e-4)


def test_cautions():
    no_slopes = bi.Regression(bi.example("sleep"), formula="reaction ~ day + (1|subject)")
    with pytest.warns(bi.BayesitsWarning, match=r"misses the true effect in up to [23]\d"):
        bi.upstrap(no_slopes, n=20, effect=2, rng=1)
    with pytest.warns(bi.BayesitsWarning, match="only 4 units with arm = 0"):
        bi.upstrap(STUDIES["lmm"](trial(1, 8)), "arm", 20, strata="arm", n_sim=10)
    with pytest.warns(bi.BayesitsWarning, match="not reached at an effect of 0.001 up to n = 60"):
        found = bi.upstrap(STUDIES["t"](DATA), n=9, effect=0.001, power=0.8, limit=60, rng=1)
    assert np.isnan(found.n_required)
    with pytest.warns(bi.BayesitsWarning) as caught:
        bi.upstrap(STUDIES["gee"](DATA), "arm", 5, strata="arm", effect=2, power=0.8, rng=1)
    assert all(w in " ".join(str(c.message) for c in caught) for w in ("10 units", "also rejects"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "Arm"}, "Did you mean 'arm'.*'Intercept', 'arm' and 'x'"),
        ({"term": None}, "name the one"),
        ({"strata": "b"}, r"varies within a unit \(id = \d"),
        ({"strata": "id"}, "60 strata"),
        ({"n": [10, 10]}, "each once"),
        ({"n": 2.5}, "whole number"),
        ({"n": 10**9}, "rows"),
        ({"effect": "big"}, "None for the observed"),
        ({"effect": 50, "term": "x"}, "logarithm of the odds ratio"),
        ({"method": "formula"}, "Choose from 'upstrap' and 'model'"),
        ({"unit": "id"}, "knows its own units"),
        ({"power": 80}, "not a percentage"),
        ({"test": lambda data: data.nothing}, "AttributeError"),
        ({"test": lambda data: True}, "not a p-value"),
        ({"study": DATA}, "your own test="),
        ({"study": DATA, "term": None, "test": len, "effect": 1}, "needs a model"),
    ],
)
def test_refusals(options, message):
    usual = {"study": STUDIES["glmm"](DATA), "term": "arm", "n": 30, "n_sim": 5, "rng": 1}
    with pytest.raises(bi.DataError, match=message):
        bi.upstrap(**usual | options)


def test_a_series_is_sent_to_power(steps_study):
    with pytest.raises(bi.DataError, match=r"not independent.*bi\.power"):
        bi.upstrap(steps_study, "level_change", 30)

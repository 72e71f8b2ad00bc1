"""A user's own draws come back as a fit, or are refused with the reason."""

import dense
import n_of_1
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from dense import value
from graphs import QUICK
from scipy import stats
from written_out import small

import bayesits as bi
from bayesits.sampling import compat

T = np.arange(1, 85)
WEEKEND = 1.0 * (T % 7 >= 5)
BUMP = np.exp(-(((T - 60) / 6) ** 2))
Y = 2 * (T >= 41) + 8 * BUMP + 3 * WEEKEND + 0.3 * dense.noise(T, 0.3, np.random.default_rng(0))
DATA = pd.DataFrame({"t": T, "y": Y}).drop(index=[20, 61])
MODEL = {"outcome": "y", "time": "t", "intervention": 41, "slope_change": False}
LENIENT = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def extra(t):
    pm.modelcontext(None).add_coord("day", ["Sat", "Sun"])
    days = pm.Normal("weekend", 0, 5, dims="day")
    bump = pm.Normal("bump", 0, 10) * BUMP[t - 1]
    return bump + days[0] * (t % 7 == 5) + days[1] * (t % 7 == 6)


def groups(idata, **changed):
    found = {name: compat.group(idata, name) for name in idata} | changed
    return compat.inference_data({name: own for name, own in found.items() if own is not None})


def from_prior(model, count=40):
    """Draws of the right form, for tests of what does not depend on their being a posterior."""
    idata = pm.sample_prior_predictive(count, model=model, random_seed=1, compile_kwargs={**QUICK})
    return groups(idata, posterior=compat.group(idata, "prior"), prior=None, prior_predictive=None)


@pytest.fixture(scope="module")
def sampled():
    study = bi.ITS(DATA, **MODEL)
    model = study.to_pymc(extra=extra)
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    return study, model, pm.sample(model=model, target_accept=0.9, **options)


@pytest.mark.xdist_group("sampled")
class TestATermOfYourOwn:
    def test_it_gives_the_posterior_that_the_same_columns_give_as_covariates(self, sampled):
        study, model, idata = sampled
        fit = study.fit_from(idata, model, log_likelihood=True, posterior_predictive=True)
        columns = {"bump": BUMP, "weekend[Sat]": T % 7 == 5, "weekend[Sun]": T % 7 == 6}
        data = DATA.assign(**{name: 1.0 * own[DATA.index] for name, own in columns.items()})
        priors = {name: stats.norm(0, 10 if name == "bump" else 5) for name in columns}
        twin = bi.ITS(data, **MODEL, covariates=list(columns), priors=priors)
        twin = twin.fit(rng=1, log_likelihood=True)
        assert fit.method == "pymc"
        for term in twin.study.terms:
            sd = (value(twin, term, "upper", 0.68) - value(twin, term, "lower", 0.68)) / 2
            for side in ("lower", "estimate", "upper"):
                expected = pytest.approx(value(twin, term, side, 0.68), abs=0.25 * sd)
                assert value(fit, term, side, 0.68) == expected, (term, side)
        ours, theirs = fit.impact(0.68), twin.impact(0.68)
        for curve in ("fitted", "counterfactual", "pointwise", "cumulative"):
            sd = (theirs[f"{curve}_upper"] - theirs[f"{curve}_lower"]) / 2
            for name in (curve, f"{curve}_lower", f"{curve}_upper"):
                assert (abs(ours[name] - theirs[name]) <= 0.25 * sd).all(), name
        each = [own.idata["log_likelihood"]["y"].mean(["chain", "draw"]) for own in (fit, twin)]
        np.testing.assert_allclose(*each, atol=0.1)
        again = fit.idata["posterior_predictive"]["y"].mean(["chain", "draw"])
        np.testing.assert_allclose(again, fit.impact().fitted, atol=0.05)
        # Neither the bump nor the weekend is left for the checks to find, as they are without it.
        assert fit.check().verdict[3:].values.tolist() == twin.check().verdict[1:].values.tolist()
        with pytest.warns(bi.BayesitsWarning, match="repeat every 7"):
            plain = study.fit(rng=1)
        assert np.isnan(bi.compare(fit, plain).estimate.sel(method="exact", term="bump"))

    def test_it_is_saved_plotted_reported_and_planned_from(self, sampled, tmp_path):
        study, model, idata = sampled
        fit = study.fit_from(idata, model=model)
        assert "bump ~ Normal(0, 10)" in " ".join(repr(fit).split())
        assert fit.idata["posterior"]["weekend"].day.values.tolist() == ["Sat", "Sun"]
        bi.save(fit, tmp_path / "a.nc")
        loaded = bi.load(tmp_path / "a.nc")
        assert repr(loaded) == repr(fit) == repr(study.fit_from(idata, model=model))
        for part in ("impact", "check", "draws"):
            assert getattr(loaded, part)().identical(getattr(fit, part)())
        bi.report(loaded, path=tmp_path / "a.html")
        page = (tmp_path / "a.html").read_text("utf-8")
        assert all(words in page for words in ("<img", "weekend[Sun]", "was sampled in PyMC"))
        with pytest.warns(bi.BayesitsWarning, match=r"the fit has .*bump.*, which a design lacks"):
            bi.power(study.design(), loaded, n_sim=10, rng=1, n_jobs=1)

    def test_do_gives_the_counterfactual_of_impact(self, sampled):
        study, model, idata = sampled
        few = groups(idata, posterior=compat.group(idata, "posterior").isel(draw=slice(150)))
        without = pm.do(model, {"level_change": 0.0})
        options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {**QUICK}}
        again = pm.sample_posterior_predictive(few, without, **options)["posterior_predictive"]["y"]
        expected = study.fit_from(idata).impact().counterfactual
        np.testing.assert_allclose(again.mean(["chain", "draw"]), expected, atol=0.1)

    def test_variables_that_were_not_kept_are_worked_out_or_asked_for(self, sampled):
        study, model, idata = sampled
        posterior = compat.group(idata, "posterior").isel(draw=slice(50))
        with pytest.raises(bi.DataError, match=r"lacks 'mean::extra'.* Give model="):
            study.fit_from(groups(idata, posterior=posterior.drop_vars("mean::extra")))
        both = [posterior, posterior[[each.name for each in model.free_RVs]]]
        with pytest.warns(bi.BayesitsWarning, match="sampler did not converge"):
            fits = [study.fit_from(groups(idata, posterior=own), model) for own in both]
        xr.testing.assert_allclose(fits[0].impact(), fits[1].impact())


@pytest.fixture(scope="module")
def prior_draws():
    study = bi.ITS(DATA, **MODEL)
    return study, study.to_pymc(), from_prior(study.to_pymc())


@pytest.mark.parametrize(
    ("data", "changed", "message"),
    [
        (DATA.assign(y=DATA.y + 1e-6 * (DATA.t == 9)), {}, "other data. Their outcomes"),
        (DATA[1:], {}, "other data. Their outcomes"),
        (DATA, {"intervention": 42}, "other data, or from another model"),
        (DATA.assign(t=DATA.t + (DATA.t > 80)), {}, "other data, or from another model"),
        (DATA.reindex(range(84)).assign(t=T), {}, "another model of them: the rows"),
        (DATA, {"trend": False}, "another model"),
        (DATA, {"family": "student_t"}, "another model"),
        (DATA, {"priors": {"trend": stats.norm(0, 1)}}, "other priors"),
    ],
)
def test_draws_of_another_study_are_refused(prior_draws, data, changed, message):
    _, model, idata = prior_draws
    other = bi.ITS(data, **MODEL | changed)
    for given in [(idata,), (compat.group(idata, "posterior"), model)]:
        with pytest.raises(bi.DataError, match=message):
            other.fit_from(*given)


def test_what_is_no_posterior_of_every_term_is_refused(prior_draws):
    study, model, idata = prior_draws
    posterior = compat.group(idata, "posterior")
    with pytest.warns(bi.BayesitsWarning):
        wald = study.fit("wald")
    for given, message in [
        (groups(idata, posterior=posterior.drop_vars(["rho", "trend"])), "lacks 'trend' and 'rho'"),
        (from_prior(pm.do(model, {"level_change": 0.0})), "level_change was fixed, as by pm.do"),
        (groups(idata, posterior=None), "it has no posterior"),
        (groups(idata, posterior=posterior.isel(chain=0)), r"select chain=\[0\]"),
        (groups(idata, posterior=posterior.assign(rho=posterior.rho + 2)), "rho .* lie outside"),
        (groups(idata, posterior=posterior.assign(a=posterior.rho * np.nan)), "'a' cannot become"),
        (wald.idata, "frequentist fit's draws"),
        (model, "got a Model"),
    ]:
        with pytest.raises(bi.DataError, match=message):
            study.fit_from(given)
    with pytest.raises(bi.DataError, match="model: got a str"):
        study.fit_from(idata, "model")
    with pytest.raises(bi.DataError, match="not of this model"):
        study.fit_from(idata, study.to_pymc(extra=extra))


def test_a_model_with_another_extra_than_the_draws_had_is_refused():
    def model(name="dip", sd=5, when=9):
        return study.to_pymc(extra=lambda t: pm.Normal(name, 0, sd) * (t == when))

    study = bi.ITS(DATA, **MODEL)
    idata = from_prior(model())
    for other in (model(name="bump"), model(sd=4), model(when=10)):
        with pytest.raises(bi.DataError, match="not of this model"):
            study.fit_from(idata, other)
    with pytest.raises(bi.DataError, match=r"'mean::extra' has the shape \(81,\).* 82 values"):
        study.fit_from(compat.group(idata, "posterior").isel({"mean::t": slice(1, None)}))


@LENIENT
def test_divergences_are_those_of_the_draws_that_were_kept(prior_draws):
    study, _, idata = prior_draws
    posterior = compat.group(idata, "posterior")
    statistics = xr.Dataset(
        {"diverging": (posterior.draw % 5 == 0) & (posterior.chain == 0)}
    ).transpose()
    kept = groups(idata, posterior=posterior.isel(draw=slice(10, None)), sample_stats=statistics)
    assert study.fit_from(kept).check().value.sel(check="divergences") == 6


@LENIENT
def test_a_variable_for_each_time_has_a_dim_though_outcomes_are_empty(steps_study):
    model = steps_study.to_pymc(extra=lambda t: pm.Normal("linear_predictor", dims="mean::t"))
    terms = steps_study.fit_from(from_prior(model), model).summary().term.values
    assert sum(term.startswith("linear_predictor[") for term in terms) == len(bi.example("steps"))


def test_draws_of_a_model_written_by_hand_are_taken_with_a_warning(steps, steps_study):
    data = steps.dropna()
    model = n_of_1.n_of_1(data.steps.values, (data.phase == "B").to_numpy(float), data.day.values)
    with pytest.warns(bi.BayesitsWarning) as caught:
        fit = steps_study.fit_from(from_prior(model), model)
    said = " ".join(str(each.message) for each in caught)
    assert "takes on trust" in said
    assert "level" in said.partition("it reports")[2]
    assert fit.check().verdict.sel(check="divergences") == "not run"


@LENIENT
def test_a_prior_replaced_in_pymc_is_said_to_be(steps_study):
    with steps_study.to_pymc() as model:
        robust = pm.NormalMixture("robust", [0.8, 0.2], [0, 0], [500, 5000])
        pm.Potential("penalty", -(model["rho"] ** 2))
    model = pm.do(model, {"level_change": robust.copy()})
    with pytest.warns(UserWarning, match="Potentials"):
        idata = from_prior(model)
    fit = steps_study.fit_from(idata, model)
    said = " ".join(repr(fit).split())
    assert "the potential penalty" in said
    assert "the place of the prior listed for level_change." in said
    assert "prior of level_change" not in fit.check().message.sel(check="prior sensitivity").item()


@LENIENT
@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_units_come_back_by_their_labels_and_share_the_term(family, tmp_path):
    priors = {"sigma": stats.lognorm(0.1), "intercept": stats.norm(0, 0.1)}
    study = small(family, True, priors=priors)
    model = study.to_pymc(extra=lambda t: pm.Normal("walk", 0, 0.3, shape=t.size).cumsum())
    idata = from_prior(model)
    posterior = compat.group(idata, "posterior")
    fit = study.fit_from(groups(idata, posterior=posterior.isel(unit=[1, 0])), log_likelihood=True)
    own = posterior.sel(unit="2")
    eta = own.unit_intercept + 9 * own.unit_trend + posterior.walk[..., :9].sum("walk_dim_0")
    expected = (
        eta
        if family == "normal"
        else 9 * np.exp(eta + own.unit_sigma**2 / (2 - 2 * own.unit_rho**2))
    )
    assert fit.impact().counterfactual.sel(unit="2", time=8) == pytest.approx(
        expected.median().item()
    )
    assert {"level_change_new", "walk[10]"} <= set(fit.summary().term.values)
    bi.save(fit, tmp_path / "a.nc")
    assert bi.load(tmp_path / "a.nc").check().identical(fit.check())
    assert bi.plot(fit).axes

import numpy as np
import pymc as pm
import pytensor
import pytest
from dense import value
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import slow_but

import bayesits as bi
from bayesits.kernels.series import collapsed
from bayesits.sampling import compiled, variables
from bayesits.sampling.compiled import Compiled
from bayesits.sampling.priors import Prior


def traffic():
    data = bi.example("traffic")
    return data.assign(t=data.day + 365 * (data.year - 1961))


EXAMPLES = {
    "beaver": lambda: bi.NOf1(bi.example("beaver"), outcome="temperature", phase="active"),
    "steps": lambda: bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase"),
    "traffic": lambda: bi.NOf1(traffic(), outcome="accidents", time="t", phase="limit"),
    "nile": lambda: bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899),
    "seatbelts": lambda: bi.ITS(
        bi.example("seatbelts"), outcome="drivers", time="month", intervention="1983-02", season=12
    ),
}


def assert_one_posterior(nuts, exact):
    for term in exact.study.terms:
        width = value(exact, term, "upper", 0.68) - value(exact, term, "lower", 0.68)
        for variable in ("lower", "estimate", "upper"):
            expected = pytest.approx(value(exact, term, variable, 0.68), abs=0.1 * width)
            assert value(nuts, term, variable, 0.68) == expected, (term, variable)


SERIES = bi.example().index.drop(["hospital", "prompts", "sleep", "wheeze"])  # which are panels


@pytest.mark.filterwarnings("ignore:season. the residuals repeat every 7")  # traffic's
@pytest.mark.parametrize("name", slow_but(SERIES, "steps"))
def test_nuts_converges_to_the_exact_posterior_on_every_example(name):
    study = EXAMPLES[name]()
    fit = study.fit("nuts", rng=1)
    checks = fit.check().value
    assert checks.sel(check="divergences") == 0
    assert checks.sel(check="r_hat") < 1.01
    assert_one_posterior(fit, study.fit("exact"))


@pytest.mark.slow
def test_cut_off_priors_mean_the_same_to_both(steps_study):
    priors = {"rho": stats.norm(0.8, 0.3), "sigma": stats.norm(1000, 1500)}
    priors["intercept"] = stats.norm(5000, 800)
    with pm.Model() as users_own:  # which compiling ours must leave alone
        fits = [steps_study.fit(m, rng=1, priors=priors) for m in ("nuts", "exact")]
    assert not users_own.named_vars
    assert_one_posterior(*fits)


@pytest.mark.slow
def test_other_priors_go_to_nuts_and_match_reweighted_exact_draws(steps_study):
    priors = {"intercept": stats.t(3, 3000, 1000), "level_change": stats.uniform(0, 3000)}
    fit = steps_study.fit(rng=1, priors=priors)
    flat = dict.fromkeys(priors, stats.norm(0, 1e7))
    draws = steps_study.fit("exact", rng=1, draws=20_000, priors=flat).draws()
    weights = np.prod([prior.pdf(draws[term]) for term, prior in priors.items()], axis=0)
    assert fit.method == "nuts"
    for term in steps_study.terms:
        below = np.average(draws[term] < value(fit, term), weights=weights)
        assert below == pytest.approx(0.5, abs=0.045)


@pytest.mark.slow
def test_a_seed_repeats_a_fit_on_any_number_of_cores_and_in_any_units(steps, steps_study):
    one, two = (steps_study.fit("nuts", rng=3, cores=cores) for cores in (1, 2))
    assert one.draws().equals(two.draws())
    for values in (steps.steps * 1e-9 + 3, steps.steps * 1e-90, steps.steps * 1e90):
        study = bi.NOf1(steps.assign(steps=values), outcome="steps", time="day", phase="phase")
        assert_one_posterior(study.fit("nuts", rng=1), study.fit("exact"))


def test_a_fit_that_did_not_converge_warns_unasked(beaver_study, tmp_path):
    with pytest.warns(bi.BayesitsWarning, match="did not converge"):
        fit = beaver_study.fit("nuts", rng=1, draws=20, tune=20, chains=1)
    bi.save(fit, tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert "did not converge" in repr(loaded)
    assert loaded.check().identical(fit.check())
    assert loaded.idata["sample_stats"]["diverging"].dtype == bool


def test_a_damaged_cache_of_pytensors_is_passed_over(monkeypatch):
    def of(model, kept):
        if pytensor.config.numba__cache:
            raise EOFError("Ran out of input")  # as Numba does on an empty index
        return model

    monkeypatch.setattr(compiled, "_compiled", {})
    monkeypatch.setattr(compiled.Compiled, "of", of)
    with pytest.warns(bi.BayesitsWarning, match="PyTensor's cache is damaged"):
        assert compiled.compiled("a structure", lambda: ("a model", "kept")) == "a model"


def test_the_model_handed_out_is_generative_and_labelled(steps):
    data = steps.assign(phase=np.resize([*"AABBCC"], 18))
    priors = {"level_change": stats.laplace(3, 2), "intercept": stats.norm(10, 1)}
    with pytest.warns(bi.BayesitsWarning, match="short phase"):
        study = bi.NOf1(data, outcome="steps", time="day", phase="phase", priors=priors)
    with study.to_pymc():
        idata = pm.sample_prior_predictive(
            1000, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    effect = idata["prior"]["level_change"].sel(condition="C").values.ravel()
    assert stats.kstest(effect, priors["level_change"].cdf).pvalue > 0.001
    assert (
        stats.kstest(idata["prior"]["intercept"].values.ravel(), stats.norm(10, 1).cdf).pvalue
        > 0.001
    )
    assert idata["prior_predictive"]["steps"].time.values.tolist() == steps.dropna().day.tolist()


SHAPES = {"beta": (2, 3), "triang": (0.3,), "truncnorm": (-1, 2)}


@pytest.mark.parametrize("family", variables._STANDARD)
def test_each_prior_has_the_same_density_in_pymc(family):
    shapes = SHAPES.get(family, (2.5,) * getattr(stats, family).numargs)
    with pm.Model():
        variable = variables.Shape.of("x", Prior(family, shapes, 0, 1)).variable("x")
    expected = getattr(stats, family)(*shapes).logpdf(0.4)
    assert pm.logp(variable, 0.4).eval(mode="FAST_COMPILE") == pytest.approx(expected, rel=1e-6)


def test_the_arcsine_transform_inverts_and_has_its_slope():
    transform, at = variables.Arcsine(), np.linspace(-3, 3, 13)
    found = [transform.backward(at + h).eval(mode="FAST_COMPILE") for h in (0, -1e-4, 1e-4)]
    np.testing.assert_allclose(transform.forward(found[0]).eval(mode="FAST_COMPILE"), at, atol=1e-6)
    slope = np.exp(transform.log_jac_det(at).eval(mode="FAST_COMPILE"))
    np.testing.assert_allclose(slope, (found[2] - found[1]) / 2e-4, rtol=1e-4)


@pytest.mark.slow
def test_a_power_run_by_nuts_compiles_once_and_agrees_with_exact(monkeypatch):
    compiled, compile_one = [], Compiled.of
    monkeypatch.setattr(Compiled, "of", lambda *own: compiled.append(1) or compile_one(*own))
    methods = ["exact", bi.Method("nuts", chains=2, tune=400)]
    truth = {"level_change": 1.2, "rho": 0.3, "missing_share": 0.1}
    found = bi.power(bi.PhaseDesign("ABAB", 7), truth, methods, n_sim=12, rng=1, n_jobs=1)
    exact, nuts = (found.sel(method=name) for name in ("exact", "nuts"))
    assert len(compiled) <= 1
    assert abs(nuts.power - exact.power) <= 1 / 12 + 1e-9
    assert nuts.bias.item() == pytest.approx(exact.bias.item(), abs=0.03)
    assert nuts.width.item() == pytest.approx(exact.width.item(), rel=0.04)


@given(seed=st.integers(0, 999), p=st.integers(1, 5), fixed=st.booleans())
def test_integrating_coefficients_out_gives_the_dense_density_and_its_slope(seed, p, fixed):
    rng = np.random.default_rng(seed)
    xy, parts = rng.normal(size=(12, p + 1)), rng.uniform(0.2, 2, (3, 12))
    grams = np.einsum("ta,kt,tb->kab", xy, parts, xy)
    position = np.r_[rng.uniform(0.2, 2, 3), rng.normal(size=p), rng.uniform(0.1, 9, p)]
    position[-1] *= not fixed

    def dense_density(at):
        x, precision = xy[:, :p], at[:3] @ parts
        cov = np.diag(1 / precision) + (x * at[-p:] ** 2) @ x.T
        found = stats.multivariate_normal.logpdf(xy[:, p], x @ at[3:-p], cov)
        return found - np.log(precision / 2 / np.pi).sum() / 2

    found, slope, _, _ = collapsed.marginal(position, grams)
    steps = 1e-5 * np.eye(position.size)
    expected = [(dense_density(position + h) - dense_density(position - h)) / 2e-5 for h in steps]
    assert found == pytest.approx(dense_density(position))
    np.testing.assert_allclose(slope, expected, rtol=1e-4, atol=1e-5)

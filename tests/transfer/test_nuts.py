import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
import transfer_function
from arima_cases import PATIENT, patient, response, seat_belts, series, study
from dense import value
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples

import bayesits as bi
from bayesits.results.terms import Draws
from bayesits.transfer.model import predictive

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def at_random(model, names, seed):
    """The log likelihood, and some variables, at a random point."""
    rng = np.random.default_rng(seed)
    point = {name: rng.uniform(-1, 1, np.shape(v)) for name, v in model.initial_point().items()}
    outputs = [model.observedlogp, *model.replace_rvs_by_values([model[name] for name in names])]
    options = {"inputs": model.value_vars, "on_unused_input": "ignore", "mode": "FAST_COMPILE"}
    found, *values = model.compile_fn(outputs, **options)(point)
    return found, {name: own.item() for name, own in zip(names, values, strict=True)}


@examples(12)
@given(
    order=st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 2)),
    seasonal=st.tuples(st.integers(0, 2), st.integers(0, 1), st.integers(0, 1), st.just(4)),
    missing=st.sampled_from([0, 0.15]),
    seed=st.integers(0, 99),
)
def test_the_log_likelihood_is_statsmodels_exact_diffuse_one(order, seasonal, missing, seed):
    data, tight = (
        series(response(3, length=90), [0.8], length=90, seed=seed, missing=missing),
        stats.norm(0, 2),
    )
    priors = {"omega": tight} | ({} if order[1] + seasonal[1] else {"intercept": stats.norm(50, 1)})
    model = study(data, {"a": bi.Step(61, decay=1)}, order, seasonal_order=seasonal, priors=priors)
    noise = [name for name in model.terms if "[" not in name and name != "intercept"]
    level = ["intercept"] * ("intercept" in model.terms)
    found, own = at_random(model.to_pymc(), [*noise, *level, "omega", "delta1"], seed)
    left = data.y - own.get("intercept", 0) - response(own["omega"], own["delta1"], length=90)
    theirs = sm.tsa.SARIMAX(
        left.values, order=order, seasonal_order=seasonal, use_exact_diffuse=True
    )
    theirs.ssm.tolerance = 0  # or it stops updating once the variance has nearly settled
    expected = theirs.loglike([*(own[name] for name in noise[:-1]), own["sigma"] ** 2])
    constant = (order[1] + 4 * seasonal[1]) / 2 * np.log(2 * np.pi)
    assert found == pytest.approx(expected + constant, abs=1e-6)


def test_the_plain_script_has_the_same_likelihood_and_priors():
    model, data = seat_belts((0, 1, 1), effect=bi.Step("1983-02", decay=1)), bi.example("seatbelts")
    found, own = at_random(model.to_pymc(), ["omega", "delta1", "ma1", "sma1", "sigma"], 1)
    plain = transfer_function.transfer_function(
        np.log(data.drivers.values), {"law": data.law.values * 1.0}, ["law"]
    )
    point = {"omega[law]": own["omega"], "sigma_log__": np.log(own["sigma"])}
    for name, centred in {
        "delta1[law]": 2 * own["delta1"] - 1,
        "ma1": own["ma1"],
        "sma1": own["sma1"],
    }.items():
        point[f"{name}_interval__"] = 2 * np.arctanh(centred)
    outputs = [
        plain.observedlogp,
        *plain.logp([plain["omega[law]"], plain["sigma"]], jacobian=False, sum=False),
    ]
    theirs = plain.compile_fn(outputs, inputs=plain.value_vars, mode="FAST_COMPILE")(point)
    priors = model._inference.priors
    expected = [
        found,
        stats.norm.logpdf(own["omega"], 0, priors.linear[0].scale * (1 - 22 / 23 * own["delta1"])),
        priors.sigma.frozen.logpdf(own["sigma"]),
    ]
    np.testing.assert_allclose(theirs, expected, rtol=1e-7)


def converged(fit):
    return all(check.ok for check in fit._answer.convergence())


@pytest.mark.slow
def test_nuts_recovers_the_papers_three_effects():
    fit = patient(3).fit(rng=1, posterior_predictive=True, prior_predictive=True)
    assert fit.method == "nuts"
    assert converged(fit)
    for term, truth in (PATIENT | {"gain[fall]": -39.36, "half_life[fall]": 8.535}).items():
        assert value(fit, term, "lower", 0.995) < truth < value(fit, term, "upper", 0.995)
    idata, draws = fit.idata, fit.draws()
    np.testing.assert_array_equal(
        idata.posterior["omega"].sel(effect="rise").values.ravel(), draws["omega[rise]"]
    )
    replicated = idata.posterior_predictive["y"]
    np.testing.assert_allclose(replicated[..., 0], idata.observed_data["y"][0].item())
    assert replicated.diff("time")[..., 59].median() == pytest.approx(-22, abs=5)
    assert stats.kstest(idata.prior["ma1"].values.ravel(), stats.uniform(-1, 2).cdf).pvalue > 1e-3
    final = (
        draws["omega[fall]"] * (1 - draws["delta1[fall]"] ** 48) / (1 - draws["delta1[fall]"])
    ).quantile(0.975)
    assert fit.curves().upper.sel(effect="fall", time=180) == pytest.approx(final.item())
    assert "posterior predictive" in fit.check().message.sel(check="skew").item()


def test_the_posterior_of_delta_and_the_delay_agrees_with_brute_force():
    data = series(response(1.6, 0.5, at=32, length=60), [1], [-0.6], length=60)
    model = study(data, {"a": bi.Step(30, delay=[1, 2, 3], decay=1)}, (0, 1, 1))
    fit, priors = model.fit(rng=1), model._inference.priors
    grid, sigmas = np.linspace(-0.99, 0.99, 100), np.exp(np.linspace(-0.7, 0.7, 40))[:, None]
    y, density = np.diff(data.y), np.empty((3, 100, 100))
    x = np.array([[np.diff(response(1, d, at, 60)) for d in grid] for at in (31, 32, 33)])
    scales = priors.linear[0].scale * np.tile(1 - 30 / 31 * grid, 3)[:, None]  # the step lasts 31
    for i, ma in enumerate(grid):
        root = np.linalg.cholesky(
            (1 + ma**2) * np.eye(59) + ma * (np.eye(59, k=1) + np.eye(59, k=-1))
        )
        white = np.linalg.inv(root).T
        wy, wx = y @ white, (x @ white).reshape(300, 59) * scales
        spread = sigmas**2 + (wx**2).sum(axis=1)
        misfit = (wy @ wy - (wx @ wy) ** 2 / spread) / sigmas**2
        each = (
            np.exp(30 - misfit / 2) / np.sqrt(spread) / sigmas**57 * priors.sigma.frozen.pdf(sigmas)
        )
        density[:, :, i] = each.sum(axis=0).reshape(3, 100) / np.diag(root).prod()
    density[:, grid < 0] = 0
    density /= density.sum()
    assert converged(fit)
    np.testing.assert_allclose(fit.delays.probability[0], density.sum(axis=(1, 2)), atol=0.025)
    for term, others in {"delta1[a]": (0, 2), "ma1": (0, 1)}.items():
        below = np.interp(value(fit, term), grid + 0.01, density.sum(axis=others).cumsum())
        assert below == pytest.approx(0.5, abs=0.05)


def test_a_delta_that_the_default_prior_rules_out_is_warned_of():
    data = series(response(9, -0.7, at=30, length=60), [1], [-0.6], length=60)
    fit = study(data, {"a": bi.Step(30, decay=1)}, (0, 1, 1)).fit(rng=1, draws=100, tune=100)
    assert any("below 0" in message for message in fit.attrs["warnings"])


@pytest.mark.slow
def test_nuts_in_planning_runs_the_same_model():
    design = bi.TransferDesign(60, {"a": bi.Step(30, decay=1)}, (0, 1, 1))
    method = bi.Method("nuts", chains=2, draws=500, tune=500)
    found = bi.power(
        design, {"omega": 9, "delta1": 0.5, "ma1": -0.5}, [method, "wald"], n_sim=3, rng=1, n_jobs=1
    )
    assert found.power.values.tolist() == [1, 1]
    assert found.bias[0] == pytest.approx(found.bias[1].item(), abs=0.2)


@pytest.mark.slow
def test_other_priors_match_reweighted_draws_of_wald():
    model = study(
        series(response(1, length=600, at=300), [0.5, -0.3], length=600),
        {"a": bi.Step(300)},
        (2, 0, 0),
    )
    wald = model.fit("wald", rng=1).draws()
    priors = {"omega[a]": stats.uniform(1, 2), "ar2": stats.norm(-0.25, 0.03)}
    fit = model.fit(rng=1, priors=priors)
    weights = np.prod([prior.pdf(wald[term]) for term, prior in priors.items()], axis=0)
    for term in model.terms:  # in a long series the likelihood is normal
        assert np.average(wald[term] < value(fit, term), weights=weights) == pytest.approx(
            0.5, abs=0.09
        ), term


def test_default_priors_are_uniform_over_the_stable_region_and_the_model_is_generative():
    model = study(series(), order=(2, 0, 2))
    structure, rng = model._record.structure, np.random.default_rng(1)
    drawn = predictive.prior_draws(structure, model._inference.priors, 3000, rng).coefficients
    box = rng.uniform([-2, -1], [2, 1], (20_000, 2))
    stable = box[box[:, 1] < 1 - np.abs(box[:, 0])]
    for ours, expected in zip(drawn.T, [*stable.T, *-stable.T], strict=True):
        assert stats.ks_2samp(ours, expected).pvalue > 1e-3
    theirs = model.to_pymc()
    ma1, y = pm.draw([theirs["ma1"], theirs["y"]], 200, random_seed=1, mode="FAST_COMPILE")
    assert stats.ks_2samp(ma1, -stable[:, 0]).pvalue > 1e-3
    assert y.shape == (200, 120)


def test_setting_a_term_reaches_the_likelihood_and_the_gain():
    data = series(response(3, 0.5), [0.8], missing=0.1)
    model = study(data, {"a": bi.Step(61, decay=1)}, (1, 0, 0)).to_pymc()
    values = {"intercept": 50.0, "omega": [3.0], "delta1": [0.5], "ar1": 0.6, "sigma": 1.2}
    fixed, left = pm.do(model, values), data.y - 50 - response(3, 0.5)
    expected = sm.tsa.SARIMAX(left.values, order=(1, 0, 0)).loglike([0.6, 1.44])
    assert fixed.observedlogp.eval(mode="FAST_COMPILE") == pytest.approx(expected)
    assert fixed["gain"].eval(mode="FAST_COMPILE") == pytest.approx([6])


@pytest.mark.parametrize("differences", [0, 1])
def test_the_pointwise_log_likelihood_is_that_given_all_other_outcomes(differences):
    data = series(response(3, length=70), [0.8], length=70, missing=0.1)
    model = study(data, {"a": bi.Step(61)}, (1, differences, 1))
    values = {"intercept": 50.0, "omega[a]": 2.5, "ar1": 0.6, "ma1": -0.3, "sigma": 1.2}
    found = model._inference.leave_one_out(Draws(list(values), np.array([[*values.values()]])))[0]
    left, seen = (data.y - 50 - response(2.5, length=70)).values, np.flatnonzero(data.y.notna())

    def joint(y):
        fitted = sm.tsa.SARIMAX(y, order=(1, differences, 1), use_exact_diffuse=True)
        return fitted.loglike([0.6, -0.3, 1.44])

    for place in (0, 20, seen.size - 1):  # the log density is a parabola in any one outcome
        low, here, high = (
            joint(left + step * (np.arange(70) == seen[place])) for step in (-1, 0, 1)
        )
        precision, pull = 2 * here - low - high, (low - high) / 2
        expected = stats.norm.logpdf(pull / precision, 0, precision**-0.5)
        assert found[place] == pytest.approx(expected, abs=1e-5)


def test_draws_come_back_with_their_delays_and_gains(tmp_path):
    data = series(response(1.6, 0.5, at=32, length=60), [1], [-0.6], length=60)
    model = study(data, {"a": bi.Step(30, delay=[1, 2, 3], decay=1)}, (0, 1, 1))
    own = model.fit(rng=1)
    posterior = own.idata["posterior"]
    posterior = getattr(posterior, "dataset", posterior)[["omega", "delta1", "ma1", "sigma"]]
    back = model.fit("gls").study.fit_from(posterior, model.to_pymc(), log_likelihood=True)
    np.testing.assert_allclose(back.delays.probability, own.delays.probability, atol=0.02)
    assert back.draws()["gain[a]"].equals(own.draws()["gain[a]"])
    np.testing.assert_allclose(back.impact().pointwise[40:], own.impact().pointwise[40:], atol=0.05)
    bi.save(back, tmp_path / "a.nc")
    bi.report(bi.load(tmp_path / "a.nc"), path=tmp_path / "a.html")

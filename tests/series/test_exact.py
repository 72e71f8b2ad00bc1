import dense
import numpy as np
import pytest
from dense import value
from scipy import stats

import bayesits as bi

PRIORS = {
    "default": {},
    "informative": {"level_change": stats.norm(2000, 500), "intercept": stats.norm(5000, 800)},
    "in conflict with the data": {"level_change": stats.norm(40_000, 1000)},
    "bounded noise": {"rho": stats.uniform(0, 0.9), "sigma": stats.uniform(0, 3000)},
    "cut off": {"rho": stats.norm(0.8, 0.3), "sigma": stats.norm(1000, 1500)},
    "narrow noise": {"rho": stats.norm(-0.4, 0.03), "sigma": stats.lognorm(0.04, scale=900)},
}


def arrays(steps):
    data = steps.dropna()
    return np.c_[np.ones(16), data.phase == "B"], data.day.to_numpy(), data.steps.to_numpy()


@pytest.mark.parametrize("given", PRIORS.values(), ids=PRIORS)
def test_exact_matches_brute_force(steps, given):
    study = bi.NOf1(steps, outcome="steps", time="day", phase="phase", priors=given)
    (x, t, y), priors, fit = arrays(steps), study.priors, study.fit("exact", rng=1)
    x[:, 1] -= 0 if "intercept" in given else x[:, 1].mean()
    loc, scale = np.transpose([(priors[n].mean(), priors[n].std()) for n in study.terms[:2]])
    sigmas = (300, min(3e5, priors["sigma"].isf(1e-200)))
    truth = dense.Posterior(x, t, y, loc, scale, priors["rho"], priors["sigma"], sigmas)
    for variable, level in {"lower": 0.025, "estimate": 0.5, "upper": 0.975}.items():
        found = [value(fit, term, variable) for term in ("level_change", "rho", "sigma")]
        assert truth.cdf(1, found[0]) == pytest.approx(level, abs=2e-4)
        assert truth.noise_cdf("rho", found[1]) == pytest.approx(level, abs=5e-3)
        assert truth.noise_cdf("sigma", found[2]) == pytest.approx(level, abs=5e-3)
    assert value(fit, "level_change", "prob_positive") == pytest.approx(
        1 - truth.cdf(1, 0), abs=2e-4
    )
    assert fit.attrs["log_marginal_likelihood"] == pytest.approx(truth.log_evidence, abs=0.03)


def test_draws_follow_the_summary_which_has_no_monte_carlo_error(seatbelts_study):
    fit = seatbelts_study.fit("exact", rng=1, draws=10_000)
    assert fit.summary().equals(seatbelts_study.fit("exact", rng=2).summary())
    for term, draws in fit.draws().items():
        below = [
            np.mean(draws.values < value(fit, term, v)) for v in ("lower", "estimate", "upper")
        ]
        assert below == pytest.approx([0.025, 0.5, 0.975], abs=0.009)
        assert draws.std().item() == pytest.approx(value(fit, term, "se"), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-0.7, 0.5, 0.999])
def test_a_long_series_has_the_posterior_that_reml_implies(rho):
    data = bi.simulate(bi.PhaseDesign("ABAB", 25_000), {"rho": rho, "level_change": 1}, rng=1)
    study = bi.NOf1(data, outcome="outcome", phase="phase")
    exact, wald = (study.fit(method).summary().isel(term=[1, 2, 3]) for method in ("exact", "wald"))
    assert (abs(exact.estimate - wald.estimate) < 0.1 * wald.se).all()
    np.testing.assert_allclose(exact.se, wald.se, rtol=0.02)


@pytest.mark.filterwarnings("ignore:rho is at its bound")
def test_a_prior_that_pins_a_term_is_the_model_without_it(steps):
    model = {"outcome": "steps", "time": "day", "phase": "phase"}
    noise = {"sigma": stats.halfnorm(0, 9000), "intercept": stats.norm(0, 1e5)}
    noise["level_change"] = stats.norm(0, 1e4)
    pinned = bi.NOf1(steps, **model, trend=True, priors={"trend": stats.norm(500, 1e-7), **noise})
    without = bi.NOf1(steps.assign(steps=steps.steps - 500 * steps.day), **model, priors=noise)
    expected = pytest.approx(value(without.fit(), "level_change", "upper"), rel=1e-5)
    assert value(pinned.fit(), "level_change", "upper") == expected


def test_priors_can_be_given_to_fit_and_leave_the_study_alone(steps_study):
    fit = steps_study.fit("bayes", priors={"level_change": stats.norm(100, 1)}, tune=50)
    assert (fit.method, round(value(fit, "level_change"))) == ("exact", 100)
    assert "norm(loc=100, scale=1), yours" in repr(fit.study)
    assert "yours" not in repr(steps_study)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"level": stats.norm()}, "no term 'level'.*level_change"),
        ({"rho": 0.5}, "frozen"),
        ({"rho": stats.norm}, "frozen"),
        ({"sigma": stats.poisson(3)}, "continuous"),
        ({"level_change": stats.norm(0, -1)}, "invalid"),
        ({"level_change": stats.norm([0, 1], 1)}, "invalid"),
        ({"rho": stats.uniform(2, 1)}, "no mass between -1 and 1"),
        ({"level_change": stats.t(3)}, "Use 'nuts'"),
    ],
)
def test_bad_priors_are_refused(steps_study, priors, message):
    with pytest.raises(bi.DataError, match=message):
        steps_study.fit("exact", priors=priors)


def test_the_log_likelihood_is_of_each_outcome_given_all_others(steps, steps_study):
    fit, (x, t, y) = steps_study.fit("exact", rng=1, draws=2, log_likelihood=True), arrays(steps)
    *beta, rho, sigma = fit.draws().isel(sample=0).to_dataarray().values
    mean, covariance = x @ beta, sigma**2 * dense.covariance(t, rho)
    whole = stats.multivariate_normal(mean, covariance).logpdf(y)
    expected = [
        whole - stats.multivariate_normal(mean[k], covariance[np.ix_(k, k)]).logpdf(y[k])
        for k in ~np.eye(16, dtype=bool)
    ]
    np.testing.assert_allclose(fit.idata["log_likelihood"]["steps"][0, 0], expected, rtol=1e-8)


@pytest.mark.parametrize("group", ["prior", "posterior"])
def test_predictive_series_have_their_draws_mean_and_covariance(steps, steps_study, group):
    idata = steps_study.fit("exact", rng=1, draws=200, **{f"{group}_predictive": True}).idata
    (x, t, _), shocks = arrays(steps), []
    draws = np.array([idata[group][term].values.ravel() for term in steps_study.terms]).T
    outcomes = idata[f"{group}_predictive"]["steps"].values.reshape(-1, 16)
    for (*beta, rho, sigma), y in zip(draws, outcomes, strict=True):
        root = sigma * np.linalg.cholesky(dense.covariance(t, rho))
        shocks.append(np.linalg.solve(root, y - x @ beta))
    np.testing.assert_allclose(np.cov(np.transpose(shocks)), np.eye(16), atol=0.2)
    assert stats.kstest(np.ravel(shocks), "norm").pvalue > 0.001

"""PyMC's distributions as priors."""

import numpy as np
import pymc as pm
import pytest
from graphs import QUICK
from scipy import stats

import bayesits as bi
from bayesits.planning.fingerprint import fingerprint
from bayesits.sampling import from_pymc, variables
from bayesits.sampling.priors import Prior

DISTRIBUTIONS = {
    "Beta": lambda: pm.Beta.dist(mu=0.4, sigma=0.1),
    "Cauchy": lambda: pm.Cauchy.dist(1, 2),
    "Exponential": lambda: pm.Exponential.dist(lam=3),
    "Gamma": lambda: pm.Gamma.dist(alpha=3, beta=7),
    "HalfCauchy": lambda: pm.HalfCauchy.dist(2),
    "HalfNormal": lambda: pm.HalfNormal.dist(tau=3),
    "HalfStudentT": lambda: pm.HalfStudentT.dist(3, 2),
    "InverseGamma": lambda: pm.InverseGamma.dist(3, 2),
    "Laplace": lambda: pm.Laplace.dist(1, 2),
    "Logistic": lambda: pm.Logistic.dist(1, 2),
    "LogNormal": lambda: pm.LogNormal.dist(-1, 2),
    "Normal": lambda: pm.Normal.dist(1, 2),
    "SkewNormal": lambda: pm.SkewNormal.dist(mu=1, sigma=2, alpha=-3),
    "StudentT": lambda: pm.StudentT.dist(4, mu=1, sigma=2),
    "Triangular": lambda: pm.Triangular.dist(lower=-1, c=0.4, upper=3),
    "TruncatedNormal": lambda: pm.TruncatedNormal.dist(1, 2, lower=0.1),
    "Uniform": lambda: pm.Uniform.dist(-2, 5),
    "Weibull": lambda: pm.Weibull.dist(3, 2),
    "ExGaussian": lambda: pm.ExGaussian.dist(1, 2, nu=3),
    "Gumbel": lambda: pm.Gumbel.dist(1, 2),
    "Moyal": lambda: pm.Moyal.dist(1, 2),
    "Pareto": lambda: pm.Pareto.dist(3, 0.1),
    "SkewStudentT": lambda: pm.SkewStudentT.dist(a=2, b=3, mu=1, sigma=4),
    "truncated": lambda: pm.Truncated.dist(pm.Gamma.dist(3, 2), lower=0.1, upper=2),
    "stretched": lambda: 2 * pm.Beta.dist(2, 3) - 1,
    "stretched half": lambda: (pm.HalfStudentT.dist(3, 2) - 1) / 4,
}


def test_every_equivalent_is_tried():
    assert {name for name, _, _ in from_pymc._EQUIVALENTS.values()} <= set(DISTRIBUTIONS)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_distribution_keeps_its_density_in_scipy_and_back_in_pymc(name):
    at, prior = np.array([0.15, 0.5, 0.9]), Prior.of("x", DISTRIBUTIONS[name]())
    expected = pm.logp(DISTRIBUTIONS[name](), at).eval(**QUICK)
    np.testing.assert_allclose(prior.frozen.logpdf(at), expected, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(prior.frozen.cdf(prior.frozen.ppf(at)), at, rtol=1e-6)
    with pm.Model():
        standard = variables.Shape.of("x", prior).variable("x")
    again = pm.logp(standard, (at - prior.loc) / prior.scale).eval(**QUICK) - np.log(prior.scale)
    np.testing.assert_allclose(again, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.NormalMixture.dist([0.5, 0.5], [0, 1]), "cannot be the prior.*pm.do"),
        (lambda: pm.Normal.dist(pm.Normal.dist(), 1), "fixed numbers"),
        (lambda: pm.Normal.dist() + pm.Normal.dist(), "cannot be the prior"),
        (lambda: -1 * pm.HalfNormal.dist(), "positive number"),
        (lambda: pm.Poisson.dist(3), "cannot be the prior"),
        (pm.Flat.dist, "cannot be the prior"),
        (lambda: pm.math.constant(2.0), "cannot be the prior"),
        (lambda: pm.Normal.dist([0, 1]), "is a vector"),
        (lambda: pm.Normal.dist(0, -1), "invalid parameters"),
        (lambda: pm.Normal, "pm.Normal.dist"),
    ],
)
def test_what_is_no_fixed_prior_of_one_number_is_refused(steps_study, make, message):
    with pytest.raises(bi.DataError, match=message):
        steps_study.fit(priors={"level_change": make()})


@pytest.mark.parametrize(
    ("prior", "limits"),
    [
        (lambda: pm.HalfStudentT.dist(3, 2), {}),
        (lambda: pm.Truncated.dist(pm.StudentT.dist(3, sigma=2), lower=-3, upper=0), {}),
        (lambda: stats.laplace(0, 2), {"low": 0}),
        (lambda: stats.uniform(-1, 2), {"low": 0}),
        (lambda: stats.norm(0, 2), {"low": 0}),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(3, 2), lower=3, upper=4), {}),
        (lambda: stats.expon(), {"low": -1, "high": 1}),
    ],
)
def test_a_prior_that_is_cut_off_starts_and_draws_inside_its_limits(prior, limits):
    with pm.Model() as model:
        variables.Shape.of("x", Prior.of("x", prior(), **limits), **limits).variable("x")
    (start,) = model.initial_point().values()
    assert abs(start) < 5
    assert np.isfinite(pm.logp(model["x"], pm.draw(model["x"], 20, **QUICK)).eval(**QUICK)).all()


def test_a_series_takes_them_saves_them_and_gives_them_back(steps_study, tmp_path):
    theirs = {"level_change": pm.Normal.dist(0, 900), "sigma": pm.HalfStudentT.dist(3, 2000)}
    ours = {"level_change": stats.norm(0, 900), "sigma": stats.t(3, 0, 2000)}  # which is cut at 0
    one, other = (steps_study.fit(rng=1, priors=priors) for priors in (theirs, ours))
    assert one.method == "exact"
    np.testing.assert_allclose(bi.table(one), bi.table(other), rtol=1e-4)
    bi.save(one, tmp_path / "a.nc")
    study = bi.load(tmp_path / "a.nc").study
    assert "t(3, scale=2000) within (0, inf), yours" in repr(study)
    again = steps_study.fit(rng=1, priors={name: study.priors[name] for name in theirs})
    assert again.summary().identical(one.summary())


@pytest.mark.slow
def test_nuts_with_a_half_t_on_sigma_gives_the_exact_posterior(steps_study):
    priors = {"sigma": pm.HalfStudentT.dist(3, 200)}
    ours, exact = (bi.table(steps_study.fit(m, rng=1, priors=priors)) for m in ("nuts", "exact"))
    assert (abs(ours.estimate - exact.estimate) < 0.15 * exact.se).all()


def test_change_points_transfer_functions_and_plans_take_them():
    nile = {"data": bi.example("nile"), "outcome": "flow", "time": "year"}
    panel = nile | {"intervention": 1900, "candidates": (1895, 1905), "noise": "shared"}
    theirs = {"lag": pm.Normal.dist(0, 3), "level_change": pm.Normal.dist(0, 200)}
    ours = {"lag": stats.norm(0, 3), "level_change": stats.norm(0, 200)}
    one, other = (bi.ChangePoint(**panel, priors=priors) for priors in (theirs, ours))
    assert repr(one) == repr(other)
    np.testing.assert_allclose(one._priors.weights, other._priors.weights, rtol=1e-6)
    late = bi.ChangePoint(**panel, priors={"lag": pm.DiscreteUniform.dist(0, 1)})
    assert late._priors.weights.tolist() == [0] * 5 + [0.5] * 2 + [0] * 4
    model = nile | {"effects": {"dam": bi.Step(1899)}, "order": (1, 0, 0)}
    both = (pm.Laplace.dist(0, 99), stats.laplace(0, 99))
    assert len({repr(bi.TransferFunction(**model, priors={"omega": p})) for p in both}) == 1
    methods = [
        bi.Method("exact", label=label, priors={"level_change": priors["level_change"]})
        for label, priors in {"theirs": theirs, "ours": ours}.items()
    ]
    found = bi.power(bi.PhaseDesign("AB", 10), {"sigma": 300}, methods, n_sim=20, rng=1, n_jobs=1)
    assert found.width[0] == found.width[1]


def test_a_checkpoint_tells_them_apart_by_what_they_say():
    prints = [fingerprint(pm.Normal.dist(0, sd)) for sd in (1, 1, 2)]
    assert prints[0] == prints[1] != prints[2]

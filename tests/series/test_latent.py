"""NUTS for latent noise, t innovations and several units, against the model written out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import bayesits as bi
from bayesits.kernels.series import hierarchy, latent
from bayesits.series.engines import latent_nuts

FAMILIES = ["normal", "student_t", "poisson", "negative_binomial", "binomial"]
QUICK = {"draws": 500, "tune": 400, "rng": 1}


def small(family, units, **options):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"u": np.repeat([1, 2], 11), "t": np.tile(np.arange(11), 2), "y": rng.poisson(2, 22)}
    )
    data = data.drop([3, 15, 16]).assign(n=9)
    size = {"binomial": {"trials": "n"}, "poisson": {"exposure": "n"}}.get(family, {})
    model = {
        "outcome": "y",
        "time": "t",
        "intervention": 6,
        "slope_change": False,
        "family": family,
    }
    with warnings.catch_warnings(action="ignore"):
        return bi.ITS(
            data if units else data[data.u == 1],
            unit="u" if units else None,
            **model,
            **size,
            **options,
        )


def ar1_covariance(ticks, rho, sigma):
    return sigma**2 / (1 - rho**2) * rho ** np.abs(ticks[:, None] - ticks)


def natural(model, problem, q):
    """Every unknown of the plain model at a position: the terms, the units' own, and the noise."""
    terms, head = (part[0] for part in hierarchy.unpacked(problem, q[None].copy()))
    p, units = model.centre.size, len(model.samples)
    first, own, noise = 2 * p + 1 + 2 * units, [], []
    for j in range(units):
        rows = slice(*problem.bounds[j : j + 2])
        scores = np.r_[head[first + j * p :][:p], head[first + units * p :][rows]]
        given = head[[2 * p + 1 + j, 2 * p + 1 + units + j, 2 * p]]
        _, b, e = latent.of_unit(
            problem.family,
            problem.rows[rows],
            head[:p],
            head[p : 2 * p],
            given,
            scores,
            np.empty(0),
        )
        own.append(np.r_[b[0], np.arctanh(given[0]), np.log(given[1])])
        noise.append(e[: rows.stop - rows.start] if model.family.discrete else [])
    if units == 1:  # a normal prior's own coordinate is idle, and stands for itself
        idle = q[:p][problem.maps[:p, 0] == hierarchy.NORMAL]
        return np.r_[own[0][:p], terms[p:]], own, noise, idle
    return terms, own, noise, np.empty(0)


def written_out(model, terms, own, noise, idle):
    p, name = model.centre.size, model.family.name
    total = sum(
        prior.frozen.logpdf(v) for prior, v in zip(model.priors.values(), terms, strict=True)
    )
    total += stats.norm.logpdf(idle).sum()
    for sample, unit, e in zip(model.samples, own, noise, strict=True):
        if len(own) > 1:
            means = np.r_[terms[:p], np.arctanh(terms[p]), np.log(terms[p + 1])]
            total += stats.norm.logpdf(unit, means, terms[-p - 2 :]).sum()
        line, y = (sample.x - model.centre) @ unit[:p], sample.y
        covariance = ar1_covariance(sample.ticks, np.tanh(unit[p]), np.exp(unit[p + 1]))
        root = np.linalg.cholesky(covariance)
        shocks = np.linalg.solve(root, e if model.family.discrete else y - line)
        total += (stats.t(terms[p + 2]) if name == "student_t" else stats.norm).logpdf(shocks).sum()
        total -= np.log(np.diag(root)).sum()
        if name == "binomial":
            total += stats.binom.logpmf(y, sample.size, expit(line + e)).sum()
        elif name == "poisson":
            total += stats.poisson.logpmf(y, sample.size * np.exp(line + e)).sum()
        elif name == "negative_binomial":
            total += stats.nbinom.logpmf(
                y, 1 / terms[p + 2], 1 / (1 + terms[p + 2] * np.exp(line + e))
            ).sum()
    return total


def jacobian(function, q):
    return np.array([(function(q + h) - function(q - h)) / 2e-6 for h in 1e-6 * np.eye(q.size)])


@pytest.mark.parametrize("units", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_and_its_slope_are_those_of_the_equations(family, units):
    priors = {"level_change": stats.t(3, 0.2, 1), "rho": stats.uniform(0, 1)} if units else None
    model, rng, gaps = small(family, units, priors=priors)._model(), np.random.default_rng(2), []
    problem = latent_nuts.problem_of(model)

    def flat(q):
        terms, own, noise, idle = natural(model, problem, q)
        return np.concatenate([terms, *own * units, *noise, idle])

    for _ in range(3):
        q = latent_nuts.start_of(problem, rng)
        value, slope = hierarchy.density(problem, q)
        expected = written_out(model, *natural(model, problem, q))
        gaps.append(value - expected - np.linalg.slogdet(jacobian(flat, q))[1])
        by_differences = jacobian(lambda q: hierarchy.density(problem, q)[0], q)
        np.testing.assert_allclose(slope, by_differences, rtol=1e-3, atol=1e-3)
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize(("family", "units"), [*((f, True) for f in FAMILIES), ("poisson", False)])
def test_the_pymc_model_is_the_same(family, units):
    study, rng, gaps = small(family, units), np.random.default_rng(3), []
    model, plain, p = study._model(), study.to_pymc(), 3
    problem = latent_nuts.problem_of(model)
    assert {"level_change", "rho", *["unit_level_change", "level_change_sd"] * units} <= set(
        plain.named_vars
    )
    logp = plain.compile_logp(jacobian=False, mode="FAST_COMPILE")
    for _ in range(2):
        terms, own, noise, _idle = natural(model, problem, latent_nuts.start_of(problem, rng))
        values = {
            f"standard_{i}": (terms[i] - v.loc) / v.scale
            for i, v in enumerate(model.priors.values())
        }
        means, sd = np.r_[terms[:p], np.arctanh(terms[p]), np.log(terms[p + 1])], terms[-p - 2 :]
        values["unit_score"] = (np.array(own) - means) / sd if units else None
        lines = [(s.x - model.centre) @ b[:p] for s, b in zip(model.samples, own, strict=True)]
        values["linear_predictor"] = (
            np.hstack(lines) + np.hstack(noise) if model.family.discrete else None
        )
        point = {}
        for variable in plain.free_RVs:
            transform, value = plain.rvs_to_transforms[variable], np.array(values[variable.name])
            if transform is not None:
                value = transform.forward(value, *variable.owner.inputs).eval(mode="FAST_COMPILE")
            point[plain.rvs_to_values[variable].name] = value
        scaling = 2 * np.log(sd).sum() if units else 0
        gaps.append(logp(point) - written_out(model, terms, own, noise, []) - scaling)
    assert np.ptp(gaps) < 1e-6


def test_large_counts_give_the_exact_posterior_of_their_logarithms():
    truth = {"intercept": 12.5, "level_change": -0.2, "rho": 0.5, "sigma": 0.1}
    data = bi.simulate(bi.PhaseDesign("AB", 20, family="poisson"), truth, rng=1)
    counts = bi.NOf1(data, outcome="outcome", phase="phase", family="poisson")
    priors = {name: prior for name, prior in counts.priors.items() if name != "intercept"}
    logs = bi.NOf1(
        data.assign(outcome=np.log(data.outcome)), outcome="outcome", phase="phase", priors=priors
    )
    fit = counts.fit(posterior_predictive=True, prior_predictive=True, **QUICK)
    got, exact = bi.table(fit), bi.table(logs.fit("exact"))
    assert (abs(got.estimate - exact.estimate) < 0.15 * exact.se).all()
    assert got.se.level_change == pytest.approx(exact.se.level_change, rel=0.12)
    assert set(fit.check().verdict.values) == {"ok"}
    assert fit.idata["posterior_predictive"]["outcome"].shape == (4, 500, 40)


@pytest.mark.slow
def test_a_phase_of_zeros_has_a_finite_posterior_and_no_divergence():
    data = pd.DataFrame(
        {"y": [0, 2, 0, 1, 0, 0, 3, 1, 2, 0, 1, 2] + [0] * 12, "p": [0] * 12 + [1] * 12}
    )
    fit = bi.NOf1(data, outcome="y", phase="p", family="negative_binomial").fit(**QUICK)
    assert fit.check().value.sel(check="divergences") == 0
    assert 0 < fit.ratios().lower.item() < fit.ratios().upper.item() < 1
    assert fit.check().verdict.sel(check="prior sensitivity") == "warning"


@pytest.mark.slow
def test_the_two_odds_ratios_meet_in_impact():
    truth = {"intercept": -1, "level_change": 2, "sigma": 1.5}
    data = bi.simulate(bi.PhaseDesign("AB", 30, family="binomial", trials=30), truth, rng=1)
    study = bi.NOf1(data, outcome="outcome", phase="phase", family="binomial", trials="trials")
    fits = [study.fit(**QUICK), study.fit("hac")]
    observed = np.diff(logit(data.groupby("phase").outcome.mean() / 30))[0]
    assert [np.log(f.impact().odds_ratio[-1]) for f in fits] == pytest.approx(
        [observed] * 2, abs=0.15
    )
    assert bi.table(fits[0]).estimate.level_change > observed + 0.3
    assert "conditional odds ratio" in fits[0].conclusion()
    assert "marginal" in bi.compare(*fits).attrs["notes"][0]


@pytest.mark.slow
def test_a_design_holds_a_covariate_at_its_mean():
    design = bi.PhaseDesign("AB", 20, family="poisson")
    data = bi.simulate(design, {"intercept": 3, "sigma": 0}, rng=1).assign(x=20 + np.arange(40) % 2)
    study = bi.NOf1(data, outcome="outcome", phase="phase", family="poisson", covariates=["x"])
    truth = study.fit(**QUICK | {"draws": 1500})
    assert [bi.simulate(design, truth, rng=i).outcome.mean() for i in range(3)] == pytest.approx(
        [20] * 3, abs=4
    )


def test_t_innovations_shrug_off_an_outlier():
    data = bi.simulate(bi.PhaseDesign("AB", 25), {"level_change": 2}, rng=1)
    clean = bi.table(bi.NOf1(data, outcome="outcome", phase="phase").fit()).loc["level_change"]
    data.loc[5, "outcome"] += 40
    fit = bi.NOf1(data, outcome="outcome", phase="phase", family="student_t").fit(**QUICK)
    found = bi.table(fit).loc["level_change"]
    assert abs(found.estimate - clean.estimate) < clean.se
    assert found.se < 1.5 * clean.se


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:unit. '8' never had the intervention")
def test_units_are_shrunk_and_a_new_one_is_less_certain(tmp_path):
    design = bi.PhaseDesign("ABAB", 6, units=8, baseline="A")
    data = bi.simulate(
        design, {"level_change": 1, "level_change_sd": 0.8, "intercept_sd": 2}, rng=1
    )
    with pytest.warns(bi.BayesitsWarning, match="'8' has one phase only. 'nuts' keeps"):
        study = bi.NOf1(data[:-18], outcome="outcome", phase="phase", time="time", unit="unit")
    fit = study.fit(posterior_predictive=True, **QUICK)
    with pytest.warns(bi.BayesitsWarning, match="Left out of the pooling: '8'"):
        twin = study.fit("wald")
    own = [f"level_change[{j}]" for j in range(1, 8)]
    ours, theirs = bi.table(fit), bi.table(twin)
    assert ours.estimate[own].std() < theirs.estimate[own].std()
    assert abs(ours.estimate - theirs.estimate).level_change < 0.3 * theirs.se.level_change
    assert ours.se.level_change_new > ours.se.level_change
    assert ours.se["level_change[8]"] == pytest.approx(ours.se.level_change_new, rel=0.15)
    assert fit.idata["posterior"]["unit_level_change"].dims == ("chain", "draw", "unit")
    with pytest.warns(bi.BayesitsWarning, match="drops that 1 unit never had"):
        assert study.design() == design
    truth = {**fit.draws(), "level_change": [0, 4]}
    assert bi.power(
        design, truth, n_sim=400, rng=1, n_jobs=1
    ).power.values.ravel() == pytest.approx([0.05, 1], abs=0.035)
    bi.save(fit, tmp_path / "a.nc")
    bi.report(bi.load(tmp_path / "a.nc"), twin, path=tmp_path / "a.html")
    assert repr(bi.load(tmp_path / "a.nc")) == repr(fit)
    plan = bi.power(design, fit, bi.Method("nuts", draws=300, tune=200, chains=2), n_sim=1, rng=1)
    assert plan.n_failed.item() == 0

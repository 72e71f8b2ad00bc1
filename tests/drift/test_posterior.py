"""The posterior under drift, against statsmodels, dense matrices and the PyMC model."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from dense_drift import covariance, its, level_covariance, months, row
from graphs import Flat, jacobian
from scipy import optimize, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents
from sweeps import slow_but

import bayesits as bi
from bayesits.engines.drift.likelihood import Likelihood
from bayesits.model.drift_path import level_paths
from bayesits.results.terms import Draws

pytestmark = pytest.mark.filterwarnings("ignore:A drift cannot be told")
NOISE = ["rho", "sigma", "level_drift", "slope_drift"]


@pytest.fixture(scope="module")
def gappy():
    return months().drop([5, 6, 40])


def test_the_likelihood_is_that_of_statsmodels_unobserved_components(gappy):
    study = its(gappy, season=())
    y, t = gappy.y.reindex(range(60)).to_numpy(), np.arange(60)
    x = np.c_[t >= 36, (t - 36).clip(0)].astype(float)
    parts = {"level": True, "trend": True, "stochastic_level": True, "stochastic_trend": True}
    theirs = UnobservedComponents(
        y, exog=x, autoregressive=1, mle_regression=False, use_exact_diffuse=True, **parts
    )
    ours = Likelihood.of(study._model, study._data.timeline, flat=True)
    values = {"rho": [0.3, -0.5, 0.9], "level_drift": [0.2, 2, 1e-3], "slope_drift": [0.01, 0, 0.3]}
    found = ours.conditionals({name: np.array(own) for name, own in values.items()})
    means, apart = ours.coefficients(found.precision, found.pull)[0], []
    for node, (rho, level, slope) in enumerate(zip(*values.values(), strict=True)):
        variance = found.sigma[node] ** 2
        fit = theirs.smooth([variance * level**2, variance * slope**2, variance, rho])
        np.testing.assert_allclose(fit.smoothed_state[-2:, -1], means[node, 2:], rtol=1e-6)
        apart.append(fit.llf - found.log_likelihood[node, 0])
    assert np.ptp(apart) < 1e-6  # flat priors leave a constant open


def test_the_quick_posterior_is_the_dense_one(gappy):
    """By plain importance sampling from the priors, with a covariance matrix for each draw."""
    data, rng, count = gappy.iloc[20:44], np.random.default_rng(0), 6000
    priors = {"sigma": stats.lognorm(0.4), "intercept": stats.norm(50, 5)}
    priors |= {"level_change": stats.norm(-2, 3)}
    study = its(data, season=3, slope_change=False, priors=priors)
    series, own = study._data, study.priors
    noise = np.array([own[name].rvs(count, rng) for name in [*NOISE, "season_size[3]"]]).T
    loc, sd = np.array([(own[name].mean(), own[name].std()) for name in study.terms[:5]]).T
    found = []
    for *values, size in noise:
        prior = (sd * np.r_[1, 1, 1, [values[1] * size] * 2]) ** 2
        whole = covariance(series.ticks, *values) + series.x * prior @ series.x.T
        left, link = series.y - series.x @ loc, series.x[:, 2] * prior[2]
        solved = np.linalg.solve(whole, np.c_[left, link])
        log_weight = -(np.linalg.slogdet(2 * np.pi * whole)[1] + left @ solved[:, 0]) / 2
        found.append(
            [np.exp(log_weight), loc[2] + link @ solved[:, 0], prior[2] - link @ solved[:, 1]]
        )
    weight, mean, variance = np.transpose(found)
    fit = study.fit(rng=1)
    assert fit.attrs["log_marginal_likelihood"] == pytest.approx(np.log(weight.mean()), abs=0.1)
    for name, share in {"lower": 0.025, "estimate": 0.5, "upper": 0.975}.items():
        below = np.average(stats.norm.cdf(row(fit)[name], mean, variance**0.5), weights=weight)
        assert stats.norm.ppf(below) == pytest.approx(stats.norm.ppf(share), abs=0.05)


def test_its_summary_needs_no_seed_and_follows_a_change_of_units(gappy):
    one, other = its(gappy).fit(rng=1), its(gappy.assign(y=1e6 * gappy.y + 3e9)).fit(rng=2)
    names = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(1e6 * row(one)[names], row(other)[names], rtol=1e-4)
    drawn = one.draws().level_change.quantile([0.5, 0.025, 0.975])
    np.testing.assert_allclose(drawn, row(one)[names], atol=0.15 * row(one).se)


def test_wald_is_at_the_peak_of_the_dense_restricted_likelihood():
    study = its(months(slope_drift=0.05, level_drift=1).drop([5, 6, 40]), season=())
    x, y, ticks = study._data.x, study._data.y, study._data.ticks

    def fitted(noise):
        inverse = np.linalg.inv(covariance(ticks, *noise))
        information = x.T @ inverse @ x
        beta = np.linalg.solve(information, x.T @ inverse @ y)
        left = y - x @ beta
        loss = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return loss + left @ inverse @ left, beta, np.diag(np.linalg.inv(information)) ** 0.5

    table = bi.table(study.fit("wald"))
    loss, beta, se = fitted(table.estimate[NOISE].to_numpy())
    np.testing.assert_allclose(table.estimate[:4], beta, rtol=1e-5)
    np.testing.assert_allclose(table.se[:4], se, rtol=1e-5)
    bounds = [(-0.99, 0.99), (0.05, 10), (0, 30), (0, 3)]
    starts = [[0.5, 1, 0.1, 0.01], [0, 1, 2, 0.1], [0.8, 1.5, 0.01, 0.2]]
    peaks = [optimize.minimize(lambda q: fitted(q)[0], own, bounds=bounds).fun for own in starts]
    assert loss < min(peaks) + 1e-3


def test_paths_of_the_level_are_those_of_the_dense_smoother(gappy):
    study, count = its(months().assign(y=gappy.y), season=()), 4000
    values = {"intercept": 50, "trend": 0, "level_change": -5, "slope_change": 0}
    values |= dict(zip(NOISE, [0.3, 1.2, 0.4, 0.05], strict=True))
    draws = Draws.from_columns({name: np.full(count, 1.0 * own) for name, own in values.items()})
    rows = study._data.timeline
    paths = level_paths(study._model, rows, draws, np.random.default_rng(0), first=0)
    level = 1.2**2 * level_covariance(rows.t, 0.4, 0.05)
    gain = level[:, rows.seen] @ np.linalg.inv(covariance(rows.observed.t, 0.3, 1.2, 0.4, 0.05))
    left = rows.observed.y - rows.observed.x @ [50, 0, -5, 0]
    np.testing.assert_allclose(paths[:, 0], gain @ left, atol=1e-8)
    spread = np.diag(level - gain @ level[rows.seen]).clip(0) ** 0.5
    np.testing.assert_allclose(paths.std(axis=1), spread, rtol=0.06, atol=1e-6)


@pytest.mark.filterwarnings("ignore:season")
def test_leave_one_out_is_the_dense_conditional(gappy):
    study = its(gappy, season=())
    fit = study.fit(rng=1, draws=200, log_likelihood=True)
    series, draw = study._data, fit.draws().isel(sample=0).to_dataarray().to_numpy()
    inverse = np.linalg.inv(covariance(series.ticks, *draw[4:]))
    sd = np.diag(inverse) ** -0.5
    expected = stats.norm.logpdf(inverse @ (series.y - series.x @ draw[:4]) * sd**2, 0, sd)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["y"][0, 0], expected, rtol=1e-6)


def small(family, units):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"u": np.repeat([1, 2], 13), "t": np.tile(np.arange(13), 2)})
    data = data.assign(y=rng.poisson(6, 26)).drop([3, 17, 18])
    options = {"unit": "u"} if units else {"season": 3}
    options |= {"outcome": "y", "time": "t", "intervention": 6, "slope_change": False}
    return bi.ITS(data if units else data[data.u == 1], noise="drift", family=family, **options)


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize(
    "case", slow_but(["normal", "poisson", "normal units", "negative_binomial units"], "normal")
)
def test_the_pymc_density_is_that_of_the_equations(case):
    """Carried from the named terms and the linear predictor to the sampler's own variables."""
    family, units = case.split()[0], "units" in case
    study, rng = small(family, units), np.random.default_rng(0)
    model, ours, rows = study.to_pymc(), study._model, study._data.timeline.observed
    flat, names = Flat(model), [term.name for term in ours.sampled_terms]
    variables = list(dict.fromkeys(t.vector or t.variable for t in ours.sampled_terms))
    named = flat.variables(*variables, *["linear_predictor"] * (family != "normal"))
    logp, priors, centre = flat.function([model.logp()]), study.priors, ours.centre(rows.x)
    p = centre.size

    def written_out(q):
        values = np.concatenate([np.ravel(own) for own in named(q)])
        at, eta = dict(zip(names, values, strict=False)), values[len(names) :]
        centred = values[:p] + np.eye(p)[0] * (values[:p] @ centre)
        total = 0.0
        for name, value in zip(priors, np.r_[centred, values[p : len(priors)]], strict=True):
            size = at["sigma"] * at[ours.shrunk[name]] if name in ours.shrunk else 1
            total += priors[name].logpdf(value / size) - np.log(size)
        for j, unit in enumerate(rows.units):
            own = np.r_[values[:p], at["rho"], at["sigma"]]
            if units:
                top, own = own, np.array([at[term.name] for term in ours.units.terms_of(j)])
                apart = np.r_[
                    own[:p] - top[:p],
                    np.diff(np.arctanh([top[p], own[p]])),
                    np.log(own[-1] / top[-1]),
                ]
                apart[0] += apart[:p] @ centre
                spreads = [at[term.name] for term in ours.units.spreads]
                total += stats.norm.logpdf(apart, 0, spreads).sum()
                total -= np.log((1 - own[p] ** 2) * own[-1])
            dense = covariance(unit.t, *own[p:], at["level_drift"], at["slope_drift"])
            y = unit.y if family == "normal" else eta[rows.unit == j]
            total += stats.multivariate_normal.logpdf(y, unit.x @ own[:p], dense)
        if family == "poisson":
            total += stats.poisson.logpmf(rows.y, np.exp(eta)).sum()
        elif family != "normal":
            k = 1 / at["overdispersion"]
            total += stats.nbinom.logpmf(rows.y, k, k / (k + np.exp(eta))).sum()
        return values, total

    q = flat.start + 0.2 * rng.normal(size=flat.start.size)
    slopes = jacobian(lambda own: np.concatenate([np.ravel(v) for v in named(own)]), q)
    assert logp(q)[0] == pytest.approx(written_out(q)[1] + np.linalg.slogdet(slopes)[1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_the_pymc_gradient_is_that_of_finite_differences():
    model = small("poisson", units=False).to_pymc()
    flat = Flat(model)
    q = flat.start + 0.2 * np.random.default_rng(0).normal(size=flat.start.size)
    logp, gradient = flat.function([model.logp()]), flat.function([model.dlogp()])
    np.testing.assert_allclose(gradient(q)[0], jacobian(lambda at: logp(at)[0], q), atol=1e-4)


@pytest.mark.slow
def test_the_quick_posterior_equals_nuts(gappy):
    study = its(gappy)
    quick, slow = (
        study.fit("exact", rng=1),
        study.fit("nuts", rng=1, chains=2, draws=1500, tune=500),
    )
    for term in ["level_change", "slope_change", "season[cos1]", "rho", "sigma"]:
        ours, theirs = row(quick, term), row(slow, term)
        for name, room in [("estimate", 0.1), ("lower", 0.35), ("upper", 0.35)]:
            assert ours[name] == pytest.approx(theirs[name], abs=room * theirs.se), (term, name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_pymc_simulates_the_drift_that_the_equations_have():
    import pymc as pm

    study = small("normal", units=False)
    terms = {"intercept": 1.0, "trend": 0.0, "level_change": 2.0, "season": np.zeros(2)}
    model = pm.do(study.to_pymc(), terms | dict(zip(NOISE, [0.5, 2.0, 0.5, 0.1], strict=True)))
    y = pm.draw(model["y"], 3000, random_seed=1, mode="FAST_COMPILE")
    expected = covariance(study._data.ticks, 0.5, 2.0, 0.5, 0.1)
    np.testing.assert_allclose(np.cov(y.T), expected, atol=0.1 * expected.max())
    np.testing.assert_allclose(y.mean(axis=0), study._data.x[:, :3] @ [1, 0, 2], atol=0.4)


@pytest.mark.parametrize("family", slow_but(["poisson", "binomial"], "poisson"))
def test_huge_counts_have_the_posterior_of_their_logarithms(family):
    logs = months(intercept=18, sigma=0.05, level_change=-0.2, **{"season[cos1]": 0.1})
    shift, trials = (0, {}) if family == "poisson" else (np.log(1e13), {"trials": 10**13})
    model = {"priors": {"sigma": stats.lognorm(1, scale=0.05)}, "slope_change": False}
    counts = its(logs.assign(y=np.exp(logs.y).round()), family=family, **trials, **model).fit(rng=1)
    normal = row(its(logs.assign(y=logs.y - shift), **model).fit(rng=1))
    assert counts.method == "laplace"
    for name in ("estimate", "lower", "upper"):
        assert row(counts)[name] == pytest.approx(normal[name], abs=0.12 * normal.se)


@pytest.mark.filterwarnings("ignore:season")
def test_small_counts_with_no_noise_have_the_gamma_posterior_of_their_rates():
    """The mean of a log rate lies below its mode, by as much as the correction for skew says."""
    y = np.tile([1, 0, 2, 0, 0, 1], 10) * np.repeat([2, 1], [36, 24])
    priors = {"sigma": stats.uniform(0, 1e-4), "level_change": stats.norm(0, 30)}
    model = {"season": (), "trend": False, "slope_change": False, "priors": priors}
    found = row(its(months().assign(y=y), family="poisson", **model).fit(rng=1))
    ratio = stats.betaprime(16, 48, scale=36 / 24).rvs(10**6, np.random.default_rng(0))
    assert found.estimate == pytest.approx(np.log(ratio).mean(), abs=0.02 * found.se)
    assert found.se == pytest.approx(np.log(ratio).std(), rel=0.03)


def test_laplace_says_when_a_phase_has_too_few_events():
    y = np.r_[np.tile([3, 1, 2], 12), np.zeros(23), 1]
    study = its(months().assign(y=y), family="poisson", season=(), slope_change=False)
    with pytest.warns(bi.BayesitsWarning, match="has 1 event. Use 'nuts'"):
        study.fit("laplace", rng=1)
    assert study._inference.doubt_of_quick_method()  # so that the default is NUTS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_counts_have_every_group_for_arviz():
    data = bi.example("seatbelts").iloc[130:]
    study = its(data, outcome="van_killed", intervention="1983-02", family="poisson")
    groups = dict.fromkeys(["prior_predictive", "posterior_predictive", "log_likelihood"], True)
    idata = study.fit(rng=1, draws=250, **groups).idata
    plain = stats.poisson.logpmf(data.van_killed, data.groupby("law").van_killed.transform("mean"))
    found = az.loo(idata)
    elpd = found.elpd if hasattr(found, "elpd") else found.elpd_loo  # by ArviZ's version
    assert elpd == pytest.approx(plain.sum(), abs=8)

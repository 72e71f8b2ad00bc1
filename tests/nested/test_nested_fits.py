"""`laplace` as a fit: against long runs of NUTS, and where it must warn or refuse."""

import warnings
from functools import cache

import numpy as np
import pytest
from dense import value
from nested_by_nuts import BY_NUTS
from nested_cases import STUDIES, halves, simulated
from scipy import stats

import bayesits as bi
from bayesits.engines.nested import beneath, posterior
from bayesits.engines.nested.studies import MOST_LOGIT_SIGMA, Accuracy
from bayesits.series.findings.approximation import MOST_ERROR

WILD = {"sigma": stats.uniform(5, 50)}
COLUMNS = ["estimate", "lower", "upper"]


@cache
def fitted(name):
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        return STUDIES[name]().fit("laplace", rng=1)


def counts(seed, *means, length=30):
    rng = np.random.default_rng(seed)
    return [rng.poisson(mean, length) for mean in means]


@pytest.mark.parametrize("name", STUDIES)
def test_every_term_meets_nuts(name):
    found = bi.table(fitted(name).summary())
    for term, (*expected, sd) in BY_NUTS[name].items():
        room = [0.05, 0.12, 0.12] if term == "level_change" else [0.1, 0.35, 0.35]
        apart = np.abs(found.loc[term, COLUMNS].to_numpy(float) - expected) / sd
        within_reach = np.less(expected, MOST_LOGIT_SIGMA) | (term != "sigma[1]")
        assert (apart < room)[within_reach].all(), (term, apart)
    assert not any("Laplace" in said for said in fitted(name).attrs["warnings"])


@pytest.mark.parametrize("name", STUDIES)
def test_the_draws_are_of_the_posterior_in_the_summary(name):
    table, draws = bi.table(fitted(name).summary()), fitted(name).draws()
    for term in BY_NUTS[name]:
        below = [(draws[term] < limit).mean().item() for limit in table.loc[term, COLUMNS]]
        np.testing.assert_allclose(below, [0.5, 0.025, 0.975], atol=0.03, err_msg=term)


def test_the_summary_does_not_depend_on_the_seed():
    study = simulated({"intercept": 2}, family="poisson")
    first, second = (bi.table(study.fit("laplace", rng=seed).summary()) for seed in (1, 2))
    assert first.equals(second)


def test_units_follow_a_change_of_scale():
    series = np.random.default_rng(1).normal(size=(4, 20))
    plain, moved = (halves(*own).fit("laplace", rng=1) for own in (series, 1e6 + 1e-2 * series))
    for term in ("level_change", "level_change_sd", "sigma"):
        for column in COLUMNS:
            expected = value(plain, term, column)
            assert 100 * value(moved, term, column) == pytest.approx(expected, abs=0.01)


def test_huge_counts_are_a_normal_series_of_their_logarithms():
    y = np.round(1e8 * np.exp(0.05 * np.random.default_rng(1).normal(size=40)))
    priors = {"intercept": stats.norm(18, 2), "level_change": stats.norm(0, 1)}
    priors |= {"rho": stats.uniform(-0.5, 1.4), "sigma": stats.halfcauchy(0, 0.1)}
    ours = halves(y, family="poisson", priors=priors).fit("laplace", rng=1)
    exact = halves(np.log(y), priors=priors).fit("exact", rng=1)
    for term in priors:
        for column in COLUMNS:
            room = 0.05 * value(exact, term, "se")
            assert value(ours, term, column) == pytest.approx(value(exact, term, column), abs=room)


def test_a_long_series_finds_its_truth_and_passes_its_check():
    truth = {"intercept": 1.5, "level_change": 0.02, "rho": 0.5, "sigma": 0.4}
    study = simulated(truth, length=600, family="poisson")
    found = posterior.NestedPosterior.of(study._model, study._data.timeline)
    table, verdict = found.table(), beneath.check(found)
    assert (np.abs(table["estimate"].values - list(truth.values())) < 3 * table["se"].values).all()
    assert verdict.share > 0.9
    assert verdict.proven < MOST_ERROR


def test_the_check_catches_an_approximation_that_was_not_finished():
    study = halves(*counts(1, 0.1, length=400), family="poisson")
    unfinished = posterior.Care(Accuracy(3, 3, 1e9), posterior.REPORTING[False, False].effort)
    poor, good = (
        posterior.NestedPosterior.of(study._model, study._data.timeline, care)
        for care in (unfinished, None)
    )
    rough, right = (
        own.table().sel(level=0.95, term=["intercept", "level_change"]) for own in (poor, good)
    )
    true_error = max(abs((rough[own] - right[own]) / rough["se"]).max().item() for own in COLUMNS)
    assert true_error > 0.3
    assert beneath.check(good).error < MOST_ERROR < beneath.check(poor).proven < true_error


@pytest.mark.parametrize(
    ("series", "model", "cause"),
    [
        ([np.r_[[4, 6, 5] * 5, [0] * 14, 1]], {"family": "poisson"}, "one phase has 1 event"),
        ([np.r_[[0, 1] * 15, [1] * 30]], {"family": "binomial"}, "0 events of one kind"),
        ([np.r_[[2, 3, 4] * 5, [1] * 15]], {"family": "ordinal"}, "one end of the scale"),
        (counts(1, 0, 5, 9), {"family": "poisson"}, "own terms of '0'"),
    ],
)
def test_it_points_to_nuts_where_events_are_few(series, model, cause):
    with pytest.warns(bi.BayesitsWarning) as said:
        fit = halves(*series, **model).fit("laplace", rng=1)
    assert any(cause in str(own.message) and "'nuts'" in str(own.message) for own in said)
    assert fit.check()["verdict"].sel(check="approximation").item() == "warning"


@pytest.mark.parametrize(
    ("series", "model", "message"),
    [
        (counts(1, 5), {"priors": {"level_change": stats.t(3)}}, "normal priors.*'nuts'"),
        ([np.tile([10, 900], 60)], {"priors": {"sigma": stats.halfnorm(0, 1e-4)}}, "far out"),
        (counts(1, 0.1), {"family": "binomial", "trials": 2, "priors": WILD}, "may be over 8"),
        (counts(1, 5), {"family": "student_t"}, "no method 'laplace'"),
        (counts(1, 5, 6), {"noise": "drift"}, "no method 'laplace'"),
        (counts(1, 5, 0, 6), {"family": "normal"}, "outcomes of '1' have no noise"),
    ],
)
def test_it_refuses_what_it_cannot_fit(series, model, message):
    with pytest.raises(bi.DataError, match=message):
        halves(*series, **{"family": "poisson"} | model).fit("laplace", rng=1)


@pytest.mark.parametrize("name", ["ratings", "units' counts"])
def test_a_fit_has_all_that_any_posterior_has(tmp_path, name):
    wanted = dict.fromkeys(["prior_predictive", "posterior_predictive", "log_likelihood"], True)
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        fit = STUDIES[name]().fit("laplace", rng=1, draws=100, **wanted)
    (logs,) = fit.idata["log_likelihood"].data_vars.values()
    assert ((logs < 0) & (logs > -20)).all()
    assert fit.effect()["estimate"].notnull().any()
    bi.save(fit, tmp_path / "fit.nc")
    checks = bi.load(tmp_path / "fit.nc").check()
    assert (
        checks["verdict"].sel(check=["convergence", "approximation"]).values.tolist() == ["ok"] * 2
    )


def test_latent_draws_scatter_as_the_outcomes_allow():
    """A count of a million pins its eta to the count's logarithm, with an SD of a thousandth."""
    y = np.round(1e6 * np.exp(0.3 * np.random.default_rng(1).normal(size=(2, 12))))
    study = halves(*y, family="poisson")
    found = posterior.NestedPosterior.of(study._model, study._data.timeline)
    eta = beneath.sample(found, 2000, np.random.default_rng(1), with_latent=True)[1]
    scores = (eta - np.log(y.ravel())) * np.sqrt(y.ravel())
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.07)


def test_bayes_stays_nuts_and_names_the_quicker_way_for_a_long_study():
    with pytest.raises(bi.BayesitsWarning, match=r"1,000 outcomes.*'laplace'"):
        simulated({}, length=250, family="poisson").fit()  # warnings are errors here
    short = simulated({}, family="poisson")
    assert short._prepared("bayes", {})[0] is short
    assert short._methods["bayes"] is short._methods["nuts"]

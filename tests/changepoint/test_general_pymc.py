"""The general model in PyMC."""

import dense_panel as dense
import numpy as np
import pymc as pm
import pytest
from dense import value
from dense_change import panel, study
from dense_panel import CANDIDATES
from graphs import QUICK, Flat
from scipy import stats
from scipy.special import logsumexp, softmax

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
LINE = ["intercept", "trend", "unit_level_change", "unit_slope_change"]
NOISE = ["rho", "sigma", "level_drift", "slope_drift"]


def test_the_likelihood_is_the_dense_one_summed_over_tau():
    data = panel(missing=0.1)
    model = study(data, noise="drift", pooled=True).to_pymc()
    flat = Flat(model)
    at = flat.start + 0.3 * np.random.default_rng(1).normal(size=flat.start.size)
    names = [*LINE, *NOISE, "unit_correlation", "probability"]
    *own, together, chance, found = flat.function(
        [*map(model.__getitem__, names), model.observedlogp]
    )(at)
    noise = stats.multivariate_normal(cov=dense.noise(data, np.transpose(own[4:]), together))
    lines = np.transpose(own[:4]).ravel()
    logs = np.array([noise.logpdf(data.y - dense.columns(data, q) @ lines) for q in CANDIDATES])
    assert not model.discrete_value_vars
    assert found == pytest.approx(logsumexp(logs) - np.log(logs.size))
    np.testing.assert_allclose(chance, softmax(logs), atol=1e-9)


@pytest.mark.slow
def test_it_is_generative_has_the_priors_of_fit_and_can_be_set():
    model = study(panel(2), noise="drift", pooled=True, unit_times=True)
    theirs = model.to_pymc()
    terms = {name: f"{name.removeprefix('unit_')}[b]" for name in [*LINE, *NOISE]}
    terms |= {"unit_change_point": "change_point[b]"}
    terms |= {name: name for name in ("change_point", "level_change", "level_change_sd")}
    drawn = pm.draw([theirs[name] for name in terms], 300, random_seed=1, **QUICK)
    ours = model._inference.prior_draws(3000, np.random.default_rng(1))
    for term, values in zip(terms.values(), drawn, strict=True):
        assert stats.ks_2samp(values.reshape(300, -1)[:, -1], ours[term]).pvalue > 1e-3, term
    known = {"level_change": 1e6, "change_point": 20.0, "change_point_sd": 1e-3}
    y = pm.draw(pm.do(theirs, known)["y"], random_seed=1, **QUICK)
    np.testing.assert_array_equal(y > 5e5, panel(2).t >= 20)


@pytest.mark.slow
def test_nuts_and_laplace_are_one_posterior_for_pooled_counts():
    design = bi.ChangePointDesign(3, 30, (13, 18), family="poisson")
    truth = {"intercept": 3, "level_change": 0.4, "sigma": 0.15, "rho": 0.2}
    data = bi.simulate(design, truth, rng=1).rename(columns={"time": "t", "outcome": "y"})
    options = {"pooled": True, "shared_shocks": False, "trend": False, "slope_change": False}
    model = study(data, candidates=(13, 18), family="poisson", **options)
    quick, nuts = model.fit(rng=1), model.fit("nuts", rng=1, chains=2, draws=1500, tune=500)
    assert nuts.check().value.sel(check="r_hat") < 1.02
    assert abs(nuts.candidates.probability - quick.candidates.probability).sum() / 2 < 0.04
    for term in model.terms[1:]:
        below = (quick.draws()[term] < value(nuts, term)).mean().item()
        assert below == pytest.approx(0.5, abs=0.06), term

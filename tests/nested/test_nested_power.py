"""`laplace` in a power run."""

import numpy as np
import pytest
from nested_by_nuts import BY_NUTS
from nested_cases import STUDIES
from scipy import stats

import bayesits as bi
from bayesits.engines.nested import many
from bayesits.series.plan.planned import weights_of

QUIET = {"rng": 1, "n_jobs": 1}
TRUTH = {"intercept": 2, "rho": 0.3, "sigma": 0.2}
ROUGH = pytest.mark.xfail(strict=True, reason="its median is 0.2 SDs out; see docs/laplace.md")


@pytest.mark.parametrize(
    "name", [pytest.param(own, marks=[ROUGH] * (own == "units' yes or no")) for own in STUDIES]
)
def test_the_quick_posterior_meets_nuts(name):
    study, (*expected, sd) = STUDIES[name](), BY_NUTS[name]["level_change"]
    model, rows = study._model, study._data.timeline
    found = many.posteriors(model, [rows], weights_of(model, rows, "level_change"))
    apart = (found.quantiles(np.array([0.5, 0.025, 0.975]))[0] - expected) / sd
    assert (np.abs(apart) < [0.1, 0.25, 0.25]).all()


@pytest.mark.parametrize(
    "model",
    [{"family": "poisson"}, {"family": "ordinal", "ratings": 3}, {"units": 4}],
    ids=["counts", "ratings", "units"],
)
def test_intervals_cover_truths_that_are_drawn_from_the_priors(model):
    design = bi.PhaseDesign("ABAB", 6, **model)
    priors = {"intercept": stats.norm(0.5, 1), "level_change": stats.norm(0, 1)}
    priors |= {"rho": stats.beta(3, 2, -1, 2), "sigma": stats.lognorm(0.5, scale=0.5)}
    others = (name for name in design.parameters if name.endswith("_sd") or "spacing" in name)
    priors |= {name: stats.halfnorm(0, 0.6) for name in others if name != "reading_sd"}
    method = bi.Method("laplace", priors=priors)
    found = bi.power(design, priors, method, n_sim=2000, alpha=0.2, **QUIET)
    assert found["n_failed"].item() == 0
    assert found["coverage"].item() == pytest.approx(0.8, abs=0.027)  # 3 SEs


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize(
    ("design", "term"),
    [
        (bi.ITSDesign(12, 12, family="poisson", control=True), "average"),
        (bi.PhaseDesign("ABAB", 7, family="poisson", washout=2, randomize="blocks"), None),
        (bi.PhaseDesign("AB", 10, family="poisson", units=3, stagger=3), None),
    ],
)
def test_any_layout_with_gaps_finds_its_effect(design, term):
    truth = TRUTH | {"level_change": 2, "missing_share": 0.1}
    vague = {own.name: stats.norm(0, 10) for own in design._model.coefficients}  # so none shrinks
    found = bi.power(
        design, truth, bi.Method("laplace", priors=vague), term=term, n_sim=200, **QUIET
    )
    assert abs(found["bias"].item()) < 0.1
    assert found["coverage"].item() > 0.9
    assert found["power"].item() > 0.6


def test_studies_that_lose_a_phase_are_counted_as_failed():
    design, truth = bi.PhaseDesign("AB", 5, family="poisson"), TRUTH | {"missing_share": 0.5}
    with pytest.warns(bi.BayesitsWarning, match="count as not rejecting"):
        found = bi.power(design, truth, "laplace", n_sim=200, **QUIET)
    assert 80 < found["n_failed"].item() < 160  # 62% have under six outcomes


def test_bayes_names_the_quicker_way():
    design = bi.PhaseDesign("AB", 10, family="poisson")
    with pytest.raises(bi.BayesitsWarning, match=r"NUTS in every simulated study.*'laplace'"):
        bi.power(design, TRUTH, "bayes", n_sim=5, **QUIET)  # warnings are errors here

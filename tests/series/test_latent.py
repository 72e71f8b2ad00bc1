"""NUTS for latent noise, t innovations and several units, on cases with a known answer."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import bayesits as bi


def test_large_counts_give_the_exact_posterior_of_their_logarithms():
    truth = {"intercept": 12.5, "level_change": -0.2, "rho": 0.5, "sigma": 0.1}
    data = bi.simulate(bi.PhaseDesign("AB", 20, family="poisson"), truth, rng=1)
    counts = bi.NOf1(data, outcome="outcome", phase="phase", family="poisson")
    priors = {name: prior for name, prior in counts.priors.items() if name != "intercept"}
    logs = bi.NOf1(
        data.assign(outcome=np.log(data.outcome)), outcome="outcome", phase="phase", priors=priors
    )
    fit = counts.fit(posterior_predictive=True, prior_predictive=True, rng=1)
    got, exact = bi.table(fit), bi.table(logs.fit("exact"))
    assert (abs(got.estimate - exact.estimate) < 0.15 * exact.se).all()
    assert got.se.level_change == pytest.approx(exact.se.level_change, rel=0.12)
    assert set(fit.check().verdict.values) == {"ok"}
    assert fit.idata["posterior_predictive"]["outcome"].shape == (4, 1000, 40)


@pytest.mark.slow
def test_a_phase_of_zeros_has_a_finite_posterior_and_no_divergence():
    data = pd.DataFrame(
        {"y": [0, 2, 0, 1, 0, 0, 3, 1, 2, 0, 1, 2] + [0] * 12, "p": [0] * 12 + [1] * 12}
    )
    fit = bi.NOf1(data, outcome="y", phase="p", family="negative_binomial").fit(rng=1)
    assert fit.check().value.sel(check="divergences") == 0
    assert 0 < fit.ratios().lower.item() < fit.ratios().upper.item() < 1
    assert fit.check().verdict.sel(check="prior sensitivity") == "warning"


@pytest.mark.slow
def test_the_two_odds_ratios_meet_in_impact():
    truth = {"intercept": -1, "level_change": 2, "sigma": 1.5}
    data = bi.simulate(bi.PhaseDesign("AB", 30, family="binomial", trials=30), truth, rng=1)
    study = bi.NOf1(data, outcome="outcome", phase="phase", family="binomial", trials="trials")
    fits = [study.fit(rng=1), study.fit("hac")]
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
    truth = study.fit(draws=1500, rng=1)
    assert [bi.simulate(design, truth, rng=i).outcome.mean() for i in range(3)] == pytest.approx(
        [20] * 3, abs=4
    )


def test_t_innovations_shrug_off_an_outlier():
    data = bi.simulate(bi.PhaseDesign("AB", 25), {"level_change": 2}, rng=1)
    clean = bi.table(bi.NOf1(data, outcome="outcome", phase="phase").fit()).loc["level_change"]
    data.loc[5, "outcome"] += 40
    fit = bi.NOf1(data, outcome="outcome", phase="phase", family="student_t").fit(rng=1)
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
    with pytest.warns(bi.BayesitsWarning, match="'8' has one phase only. A posterior keeps"):
        study = bi.NOf1(data[:-18], outcome="outcome", phase="phase", time="time", unit="unit")
    fit = study.fit(posterior_predictive=True, rng=1)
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

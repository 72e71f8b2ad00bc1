import dense
import numpy as np
import pytest
from dense import value
from scipy import stats
from sweeps import slow_but

import bayesits as bi

ABAB = bi.PhaseDesign("ABAB", 7)


def simulated(design, size, **truth):
    defaults = {name: parameter.default for name, parameter in design.parameters.items()}
    values = {name: np.full(size, float(x)) for name, x in (defaults | truth).items()}
    return design.simulate(values, size, np.random.default_rng(1))


def test_simulated_series_have_the_models_mean_and_covariance():
    truth = {"intercept": 5, "trend": 0.2, "level_change": -2, "slope_change": 0.5}
    y, t = simulated(bi.ITSDesign(4, 5), 100_000, **truth, rho=-0.6, sigma=2), np.arange(1, 10)
    np.testing.assert_allclose(
        y.mean(axis=0), 5 + 0.2 * t + (t > 4) * (0.5 * (t - 5) - 2), atol=0.03
    )
    np.testing.assert_allclose(np.cov(y.T), 4 * dense.covariance(t, -0.6), atol=0.1)


def test_outliers_and_missing_days_come_at_their_shares():
    y = simulated(ABAB, 5000, outlier_share=0.15, outlier_scale=4, sigma=2, missing_share=0.3)
    assert np.isnan(y).mean() == pytest.approx(0.3, abs=0.005)

    def mixture(x):
        return 0.85 * stats.norm.cdf(x / 2) + 0.15 * stats.norm.cdf(x / 8)

    assert stats.kstest(y[~np.isnan(y)], mixture).pvalue > 0.001


def test_a_longer_phase_keeps_the_days_that_it_had():
    short, long = (simulated(ABAB.resized(length=n), 3).reshape(3, 4, n) for n in (7, 9))
    np.testing.assert_array_equal(short, long[:, :, :7])


CONFLICT = {"level_change": stats.norm(6, 0.5), "sigma": stats.halfnorm(0, 1)}


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize("missing", slow_but([0, 0.25], 0.25))
@pytest.mark.parametrize(
    ("method", "options"), [("wald", {}), ("exact", {}), ("exact", {"priors": CONFLICT})]
)
@pytest.mark.parametrize(
    ("design", "term"),
    [
        (ABAB, "level_change"),
        pytest.param(bi.ITSDesign(12, 10), "slope_change", marks=pytest.mark.slow),
        pytest.param(
            bi.PhaseDesign("BACA", (5, 6, 7, 8), trend=True),
            "level_change[B]",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_planning_gives_what_fit_gives_on_the_same_data(design, term, method, options, missing):
    def by_fit(data):
        model = {"trend": design.trend, "slope_change": design.slope_change}
        fit = bi.NOf1(data, outcome="outcome", time="time", phase="phase", **model)
        row = fit.fit(method, **options).summary().sel(term=term)
        p = np.fmin(row.p_value, 2 * min(row.prob_positive, 1 - row.prob_positive))
        return {"p_value": p.item()} | {name: row[name] for name in ("estimate", "lower", "upper")}

    truth = {term: 0.3 if "slope" in term else 1.2, "rho": 0.5, "missing_share": missing}
    found = bi.power(
        design, truth, [bi.Method(method, **options), by_fit], term=term, n_sim=8, rng=1
    )
    fast, slow = found.to_dataarray().values.T
    np.testing.assert_allclose(fast, slow, rtol=2e-3, atol=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:rho is at its bound")
@pytest.mark.parametrize("method", ["bootstrap", "semiparametric"])
@pytest.mark.filterwarnings("ignore:The effect seems to come on")  # by chance, among so many
def test_a_bootstraps_planned_width_is_that_of_its_fits(method):
    design, truth = bi.PhaseDesign("AB", 14), {"level_change": 1, "rho": 0.5}
    tables = (bi.simulate(design, truth, rng=seed) for seed in range(200))
    studies = (bi.NOf1(data, outcome="outcome", phase="phase") for data in tables)
    fits = [study.fit(method, rng=i, n_resamples=199) for i, study in enumerate(studies)]
    ratios = [
        (
            value(fit, "level_change", "upper") - value(fit, "level_change", "lower"),
            value(fit, "level_change", "se"),
        )
        for fit in fits
    ]
    widths, errors = np.sum(ratios, axis=0)
    found = bi.power(design, truth, [bi.Method(method, n_resamples=199), "wald"], rng=1)
    planned = found.width[0] / found.width[1] * 2 * stats.t(26).isf(0.025)
    assert planned.item() == pytest.approx(widths / errors, rel=0.04)
    assert found.coverage[0].item() == pytest.approx(0.945, abs=0.02)


def test_a_study_gives_its_own_design(steps_study, seatbelts_study, beaver_study):
    assert steps_study.design() == bi.PhaseDesign("ABAB", (7, 7, 6, 8), baseline="A")
    assert seatbelts_study.design() == bi.ITSDesign(169, 23)
    assert seatbelts_study.design(post=48) == bi.ITSDesign(169, 48)
    assert beaver_study.design(repeats=2).length == (38, 62, 38, 62)
    assert beaver_study.design(length=9).pattern == ("0", "1")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bi.PhaseDesign("AAA", 7), "one phase only"),
        (lambda: bi.PhaseDesign("A-B", 7), "a letter a phase"),
        (lambda: bi.PhaseDesign("XY", 7), "baseline="),
        (lambda: bi.PhaseDesign("AB", 0), "length: got 0"),
        (lambda: bi.PhaseDesign("AB", 7.5), "length: got 7.5"),
        (lambda: bi.PhaseDesign("AB", (1, 20)), "length: phase 'A' is too short"),
        (lambda: bi.PhaseDesign("AB", 2), "length: the phases are too short"),
        (lambda: bi.PhaseDesign("ABA", (7, 7)), "2 lengths for 3 phases"),
        (lambda: bi.ITSDesign(20, 2), "phase 'post' is too short"),
        (lambda: ABAB.resized(pre=3), "no size 'pre'"),
    ],
)
def test_an_impossible_design_is_refused_by_name(build, message):
    with pytest.raises(bi.DataError, match=message):
        build()

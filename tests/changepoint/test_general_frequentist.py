"""The general model's Wald test and bootstrap."""

import dense_panel as dense
import numpy as np
import pytest
from dense import value
from dense_change import MODEL, panel, study
from scipy import stats
from scipy.special import softmax
from statsmodels.stats.meta_analysis import combine_effects

import bayesits as bi
from bayesits.changepoint.methods.innovations import to_resample

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def test_a_units_estimate_averages_gls_over_rho_by_the_restricted_likelihood():
    data = panel(1, missing=0.1)
    fit = study(data, candidates=(21, 21), slope_change=False).fit("wald", rng=1)
    x, y, found = dense.columns(data, 21)[:, :3], data.y.to_numpy(), []
    df = y.size - 3
    for rho in stats.beta(2, 2, -1, 2).ppf((np.arange(200) + 0.5) / 200):
        noise = dense.noise(data, [(rho, 1, 0, 0)])
        weighted = np.linalg.solve(noise, x).T
        covariance = np.linalg.inv(weighted @ x)
        beta = covariance @ weighted @ y
        squares = (y - x @ beta) @ np.linalg.solve(noise, y - x @ beta)
        logs = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(noise)[1] - df * np.log(squares)
        found.append((logs / 2, beta[2], covariance[2, 2] * squares / (df - 2)))
    logs, estimates, variances = np.transpose(found)
    mean = softmax(logs) @ estimates
    se = np.sqrt(softmax(logs) @ (variances + (estimates - mean) ** 2))
    assert value(fit, "level_change[a]") == pytest.approx(mean, abs=0.03 * se)
    assert value(fit, "level_change[a]", "se") == pytest.approx(se, rel=0.03)
    assert fit.p_value == pytest.approx(value(fit, "level_change[a]", "p_value"), rel=1e-6)


def test_the_populations_estimate_is_dersimonian_and_lairds():
    data = panel(6)
    data["y"] += (data.t >= 21) * data.unit.map(dict(zip("abcdef", range(6), strict=True)))
    table = bi.table(study(data, pooled=True, shared_shocks=False).fit("wald", rng=1))
    own = table.filter(like="level_change[", axis=0)
    expected = combine_effects(own.estimate.to_numpy(), own.se.to_numpy() ** 2, method_re="dl")
    assert table.estimate.level_change == pytest.approx(expected.mean_effect_re)
    assert table.se.level_change == pytest.approx(expected.sd_eff_w_re)
    assert table.estimate.level_change_sd == pytest.approx(expected.tau2**0.5)


def test_the_size_of_a_change_leaves_its_error_alone():
    fits = []
    for size in (0, 3000):
        data = panel(change=0)
        data["y"] += size * (data.t >= 21)
        fit = study(data, noise="drift", candidates=(21, 21)).fit("wald", rng=1)
        fits.append([value(fit, "level_change[b]") - size, value(fit, "level_change[b]", "se")])
    np.testing.assert_allclose(*fits, atol=0.1 * fits[0][1])  # 160 nodes err by a few %


@pytest.mark.parametrize("together", [0, 0.4])
def test_chance_correlations_between_many_units_are_not_resampled(together):
    rng, apart = np.random.default_rng(1), ~np.eye(27, dtype=bool)
    pool = (1 - together) ** 0.5 * rng.normal(size=(27, 60)) + together**0.5 * rng.normal(size=60)
    pool -= pool.mean(axis=1, keepdims=True)
    pool /= pool.std(axis=1, keepdims=True)
    before, after = (np.corrcoef(own)[apart] for own in (pool, to_resample(pool, rng)))
    assert after.mean() == pytest.approx(before.mean(), abs=0.03)
    assert after.std() < before.std() / 2


def test_real_correlations_between_some_of_many_units_are_kept():
    rng = np.random.default_rng(1)
    pool = (rng.normal(size=(3, 200)).repeat(9, axis=0) + rng.normal(size=(27, 200))) / 2**0.5
    pool -= pool.mean(axis=1, keepdims=True)
    before, after = (np.corrcoef(own) for own in (pool, to_resample(pool, rng)))
    for block in (np.s_[:4, 4:9], np.s_[:9, 9:]):
        assert after[block].mean() == pytest.approx(before[block].mean(), abs=0.04)


def test_the_bootstrap_finds_a_shared_change_and_widens_walds_intervals():
    model = study(panel(5, change=2.5, missing=0.1), noise="drift", pooled=True)
    fit, wald = model.fit("bootstrap", rng=1, n_resamples=199), model.fit("wald", rng=1)
    assert fit.p_value <= 0.01
    assert 21 in fit.change_point_set()
    assert value(fit, "level_change") == value(wald, "level_change")
    assert value(fit, "level_change", "lower") < value(wald, "level_change", "lower") < 2.5
    assert value(fit, "level_change", "upper") > 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("pooled", "spread"), [(True, 1), (False, None)])
def test_the_bootstrap_keeps_its_level_when_units_drift_and_move_together(pooled, spread):
    design = bi.ChangePointDesign(4, 40, (18, 23), noise="drift", pooled=pooled)
    truth = {"rho": 0.3, "level_drift": 0.3, "unit_correlation": 0.4}
    truth |= {"level_change_sd": spread} if pooled else {}
    method = bi.Method("bootstrap", n_resamples=39)
    rate = bi.power(design, truth, method, n_sim=150, alpha=0.2, rng=1, n_jobs=1).power.item()
    assert rate == pytest.approx(0.2, abs=0.1)  # three SEs


def test_an_interval_that_the_test_does_not_bear_out_is_explained():
    t, explained = np.arange(1, 44), 0
    for seed in range(6):
        noise = np.where(t < 16, 2, 7.5) * np.random.default_rng(seed).standard_normal(t.size)
        data = panel(1, 43).assign(y=3 + np.minimum(t, 15) + noise)
        fit = bi.ChangePoint(data, **MODEL).fit("wald", rng=1)
        if fit.p_value > 0.05 and value(fit, "slope_change[a]", "p_value") < 0.001:
            text, explained = " ".join(repr(fit).split()), explained + 1
            assert "does not settle that: it takes the best of" in text
            assert "one noise for both phases" in text
    assert explained >= 2

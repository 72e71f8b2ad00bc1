import dense_change as dense
import numpy as np
import pytest
import statsmodels.api as sm
from dense import value
from dense_change import panel, study
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples

import bayesits as bi
from bayesits.changepoint.methods import bootstrap, estimation

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
LINE = ["intercept", "trend", "level_change", "slope_change"]


@examples(12)
@given(
    seed=st.integers(0, 999),
    rho=st.floats(-0.5, 0.7),
    missing=st.sampled_from([0, 0.12]),
    shared=st.booleans(),
    season=st.sampled_from([None, 5.5]),
)
def test_every_candidate_agrees_with_dense_iterated_gls(seed, rho, missing, shared, season):
    data = panel(2, 44, rho=rho, seed=seed, missing=missing)
    noise = "shared" if shared else "by_phase"
    model = study(data, candidates=(20, 23), noise=noise, season=season, harmonics=1)
    fit, again = model.fit("wald"), model.fit("bootstrap", n_resamples=19)
    units = dense.each_unit(data)
    for q in fit.candidates.candidate.values:
        fits = [dense.Gls(dense.columns(t, q, season), t, y, q, shared) for _, t, y in units]
        found = fit.candidates.sel(candidate=q)
        assert found.log_likelihood == pytest.approx(sum(f.log_likelihood for f in fits), abs=1e-6)
        for ours, refit in ((fit, True), (again, False)):
            expected = sum(dense.wald(t, y, q, season, refit) for _, t, y in units)
            assert ours.candidates.wald.sel(candidate=q) == pytest.approx(expected, rel=1e-6)
        for (name, _, _), own in zip(units, fits, strict=True) if q == fit.change_point else ():
            terms = [f"{term}[{name}]" for term in LINE]
            terms += [f"season[{wave}, {name}]" for wave in ("sin1", "cos1") if season]
            summary = fit.summary().sel(term=terms)
            np.testing.assert_allclose(summary.estimate, own.beta, atol=1e-6)
            np.testing.assert_allclose(summary.se, np.sqrt(np.diag(own.covariance)), rtol=1e-6)
            phase = "" if shared else "_after"
            assert value(fit, f"rho{phase}[{name}]") == pytest.approx(own.rho[1], abs=1e-7)
            assert value(fit, f"sigma{phase}[{name}]") ** 2 == pytest.approx(own.variance[1])


def test_the_p_value_is_benjamini_and_hochbergs_smallest():
    fit = study(panel(change=1)).fit("wald")
    expected = stats.false_discovery_control(stats.chi2.sf(fit.candidates.wald, 6))
    np.testing.assert_allclose(fit.candidates.p_value, expected)
    assert fit.p_value == pytest.approx(expected.min())
    assert np.isnan(fit.prob_change)


def test_the_nile_falls_in_1899():
    nile = bi.ChangePoint(bi.example("nile"), outcome="flow", time="year", candidates=(1885, 1919))
    fit = nile.fit("wald")
    # An independent prototype of R-MITS gave 1899 and -290.9.
    assert fit.change_point == value(fit, "change_point") == 1899
    assert value(fit, "level_change") == pytest.approx(-290.9, abs=0.05)


def test_the_noise_is_compared_by_the_two_f_tests():
    data = panel(1, 60, change=4)
    fit, (_, t, y) = study(data).fit("wald"), dense.each_unit(data)[0]
    own = dense.Gls(dense.columns(t, 21), t, y, 21, False)
    a, b, after = own.residual[:-1], own.residual[1:], (t[1:] >= 21) * 1.0
    two, one = (sm.OLS(b, np.c_[1 - after, after, a, a * after][:, :k]).fit() for k in (4, 3))
    assert value(fit, "rho_change[a]") == pytest.approx(own.rho[1] - own.rho[0])
    assert value(fit, "rho_change[a]", "p_value") == pytest.approx(two.compare_f_test(one)[1])
    assert value(fit, "rho_change[a]", "upper") == pytest.approx(two.conf_int()[3, 1])
    ratio = own.variance[1] / own.variance[0]
    below = stats.f.cdf(ratio * (40 / 37) / (19 / 16), 37, 16)
    assert value(fit, "sigma_ratio[a]") == pytest.approx(ratio**0.5)
    assert value(fit, "sigma_ratio[a]", "p_value") == pytest.approx(2 * min(below, 1 - below))


@pytest.mark.parametrize("method", ["wald", "bootstrap", "exact"])
def test_units_of_measure_a_baseline_and_row_order_change_nothing(method):
    data = panel(missing=0.1)
    other = data.assign(y=1e6 * data.y + 3e9 - 4e7 * data.t).sample(frac=1, random_state=1)
    one, two = (study(each).fit(method, rng=1) for each in (data, other))
    for name, values in one.candidates.drop_vars("log_likelihood", errors="ignore").items():
        np.testing.assert_allclose(two.candidates[name], values, rtol=1e-5)
    for side in ("lower", "upper"):
        expected = pytest.approx(1e6 * value(one, "level_change[b]", side), rel=1e-4)
        assert value(two, "level_change[b]", side) == expected


def test_the_bootstraps_set_its_limits_and_its_p_values_agree():
    fit = study(panel(change=0.3), intervention=20).fit("bootstrap", n_resamples=199, rng=1)
    for prob in (0.5, 0.8, 0.95):
        inside, summary = fit.change_point_set(prob), fit.summary(prob)
        assert fit.change_point in inside
        assert value(fit, "change_point", "lower", prob) == inside.min()
        assert value(fit, "lag", "upper", prob) == inside.max() - 20
        effects = summary.sel(term=summary.effects)
        clear = (effects.lower > 0) | (effects.upper < 0)
        np.testing.assert_array_equal(clear, effects.p_value <= 1 - prob + 1e-9)
    assert len(fit.change_point_set(0.95)) > len(fit.change_point_set(0.5))


def test_the_bias_of_rho_is_taken_out_with_a_season_too():
    t, rng = np.arange(1, 61), np.random.default_rng(1)
    unit = study(panel(1, 60), season=12)._panel.units[0]
    y = np.linalg.cholesky(0.5 ** np.abs(t[:, None] - t)) @ rng.normal(size=(60, 4000))
    rho = estimation.fit_without_change(unit, y, 1e-4).rho
    assert rho.mean() < 0.42
    assert estimation.less_biased(unit, rho, 1, 60).mean() == pytest.approx(0.5, abs=0.02)


def test_resampling_keeps_the_correlation_of_units_with_unequal_lengths():
    rng = np.random.default_rng(1)
    data = panel(4, 400).query("unit < 'c' or t < 150")
    units, common = study(data)._panel.units, rng.normal(size=400)
    shocks = [common[unit.rows] + rng.normal(size=unit.rows.size) for unit in units]
    pool = bootstrap.World.of(units, [], shocks, rng).pool
    assert np.corrcoef(pool)[0, 1:] == pytest.approx(0.5, abs=0.12)

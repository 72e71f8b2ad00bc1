"""`ITS` with time effects. It is tested here since it shares a counterfactual's kernels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_drift import covariance
from donors import NEVER, average, did, quietly, sites
from graphs import Flat
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import softmax

import bayesits as bi

STARTS = [12, 12, 16, NEVER, NEVER]


@pytest.fixture(scope="module")
def fit():
    return did(sites(STARTS, effect=lambda since: 5 + 0 * since), slope_change=False).fit(rng=1)


@pytest.mark.parametrize(
    ("trend", "expected"),
    [
        (False, [2.172718, 0.357402, 2.208262, 0.514271, -0.010825, 0.140149, 0.142428, 0.857772]),
        (True, [2.355839, 0.776561, 1.349162, 0.862254, 0.012373, 0.140493, 0.085021, 0.847946]),
    ],
)
def test_wald_is_rs_gls_with_a_dummy_for_each_treated_outcome(trend, expected):
    """nlme::gls(y ~ factor(t) + site + site:t + x + cell, corAR1(form = ~ t | site)).

    It had weights = varFixed of the units' scales, and the effects are means of the dummies.
    """
    data = sites(STARTS, seed=1).drop(index=[5, 30, 31, 80])
    own = did(
        data.assign(x=np.sin(data.index * 1.7)), trend=trend, slope_change=False, covariates=["x"]
    )
    table = bi.table(quietly(own.fit, "wald"))
    found = table.loc[["level_change", "level_change[s2]", "x"], ["estimate", "se"]].values.ravel()
    assert [*found, *table.estimate[["rho", "sigma"]]] == pytest.approx(expected, abs=3e-4)


def dense(data, own, rho, sigma, level):
    """The covariance of all rows, with every coefficient integrated out; and their mean."""
    model, blocks = own._effects_model, []
    wide = model.common_sds[0] ** 2
    for site, rows in data.groupby("site"):
        block = covariance(rows.t.to_numpy(), rho, sigma, level, 0)
        blocks.append(
            own._cells.scales[site] ** 2 * (block + wide * (site != own._cells.units[0].label))
        )
    return block_diag(*blocks) + wide * (
        data.t.to_numpy()[:, None] == data.t.to_numpy()
    ), model.level


def test_the_posterior_is_that_of_the_equations():
    data = sites([8, 10, NEVER], times=13).drop(index=[3, 30])
    priors = {"sigma": stats.lognorm(0.5), "level_drift": stats.loguniform(0.05, 1)}
    own, rng = did(data, trend=False, noise="drift", priors=priors), np.random.default_rng(0)
    off, on, found = ~data.on.to_numpy(), data.on.to_numpy(), []
    for node in zip(
        *(prior.rvs(2500, random_state=rng) for prior in own.priors.values()), strict=True
    ):
        k, level = dense(data, own, *node)
        left, across = data.y.to_numpy() - level, k[np.ix_(off, on)].mean(axis=1)
        solved, gain = np.linalg.solve(k[np.ix_(off, off)], np.c_[left[off], across]).T
        log_likelihood = -(solved @ left[off] + np.linalg.slogdet(k[np.ix_(off, off)])[1]) / 2
        found.append(
            [
                log_likelihood,
                left[on].mean() - solved @ across,
                k[np.ix_(on, on)].mean() - gain @ across,
            ]
        )
    logs, mean, variance = np.transpose(found)
    share = softmax(logs)
    spread = np.sqrt(share @ (variance + (mean - share @ mean) ** 2))
    ours = average(quietly(own.fit, rng=1, draws=4000))
    assert ours.estimate == pytest.approx(share @ mean, abs=0.06 * spread)
    assert ours.se == pytest.approx(spread, rel=0.05)


def test_the_pymc_model_has_the_density_of_the_equations():
    data = sites([6, NEVER, NEVER, NEVER], times=9).drop(index=[3])
    data.loc[data.site == "s2", "y"] += 9 * np.cos(2 * data.t)
    own, rng = did(data, trend=False), np.random.default_rng(0)
    model, off, scales = own.to_pymc(), data[~data.on], own._cells.scales
    assert np.ptp(list(scales.values())) > 1
    flat, names = Flat(model), ["time_effect", "intercept_difference", "rho", "sigma"]
    at, q, found = (
        flat.function([model.logp(), *(model[name] for name in names)]),
        flat.start + 0.2,
        [],
    )
    wide, level = own._effects_model.common_sds[0], own._effects_model.level
    for _ in range(3):
        q = q + flat.place("raw::coefficients") * rng.normal(size=q.size)
        logp, times, levels, rho, sigma = at(q)
        total = stats.norm(level, wide).logpdf(times).sum()
        for site, offset in zip(model.coords["unit"], levels, strict=True):
            rows = off[off.site == site]
            k = covariance(rows.t.to_numpy(), rho, sigma * scales[site], 0, 0)
            total += stats.multivariate_normal(times[rows.t] + offset, k).logpdf(rows.y)
            total += stats.norm(0, wide * scales[site]).logpdf(offset)
        found.append(logp - total)
    assert np.ptp(found) < 1e-6


@pytest.mark.parametrize("method", ["bayes", "wald"])
def test_a_shock_to_every_unit_changes_nothing(method):
    data = sites(STARTS)
    shocked = data.assign(y=data.y + 40 * np.sin(data.t))
    first, second = (average(quietly(did(own).fit, method, rng=1)) for own in (data, shocked))
    assert second.estimate == pytest.approx(first.estimate, abs=0.15 * first.se)
    assert second.se == pytest.approx(first.se, rel=0.1)


@pytest.mark.parametrize("method", ["bayes", "wald"])
def test_effects_that_grow_keep_their_sign_where_a_two_way_regression_loses_it(method):
    data = sites([4, 4, 4, 20, 20, 20], times=40, effect=lambda since: 1.0 + since)
    x = pd.get_dummies(data[["site", "t"]].astype(str)).assign(on=data.on).astype(float)
    assert np.linalg.lstsq(x, data.y)[0][-1] < 0
    with pytest.warns(bi.BayesitsWarning, match="leaves out 120 treated outcomes, the first at 20"):
        own = did(data, trend=False)
    fit = quietly(own.fit, method, rng=1)
    found, table = average(fit), bi.table(fit)
    assert found.lower < data.truth[data.on & (data.t < 20)].mean() < found.upper
    assert table.estimate["slope_change"] == pytest.approx(1, abs=0.15)
    by_time = bi.table(fit.event_study())
    assert (by_time.estimate - (1 + by_time.index).to_numpy().clip(0)).abs().max() < 3
    assert by_time.index.tolist() == list(range(-1, 16))


def test_the_headline_is_the_mean_over_the_treated_outcomes(fit):
    table, limits = bi.table(fit), ["estimate", "lower", "upper"]
    assert table.loc["level_change", limits].values == pytest.approx(average(fit)[limits].values)
    assert table.loc["level_change[s2]", limits].values == pytest.approx(
        average(fit, unit="s2")[limits].values
    )
    assert fit.effect(12, 15).attrs["treated_times"] == 8
    impact = fit.impact()
    assert float(impact["cumulative"].sel(unit="s2", time=23)) == pytest.approx(
        8 * table.estimate["level_change[s2]"]
    )
    assert (impact.pointwise.sel(unit="s4") == 0).all()
    assert float(abs(impact.fitted - impact.observed).sel(unit="s4").mean()) < 1.2
    with pytest.raises(bi.DataError, match="'s4' has no treated outcome"):
        fit.effect(unit="s4")


def test_with_one_treated_unit_the_headline_is_its_own():
    fit = did(sites([12, NEVER, NEVER, NEVER], effect=lambda since: 6 + 0 * since)).fit(rng=1)
    assert "in unit s0" in fit.conclusion()
    xr.testing.assert_identical(fit.effect(), fit.effect(unit="s0"))


def test_units_are_matched_by_the_calendar_and_not_by_their_own_first_rows():
    data = sites(STARTS)
    late = data[(data.site != "s0") | (data.t > 3)]
    emptied = data.assign(y=data.y.where(data.index.isin(late.index)))
    first, second = (average(quietly(did(own).fit, "wald")) for own in (late, emptied))
    assert [first.estimate, first.se] == pytest.approx([second.estimate, second.se], rel=1e-3)


def test_a_noisy_treated_unit_gets_a_wide_interval():
    data = sites([16] + [NEVER] * 7, times=30)
    noisy = data.assign(
        y=data.y + (data.site == "s0") * np.random.default_rng(0).normal(0, 5, len(data))
    )
    calm, rough = (average(quietly(did(own, trend=False).fit, rng=1)) for own in (data, noisy))
    assert rough.se > 2.5 * calm.se


@pytest.mark.parametrize(
    ("method", "family"), [("bayes", "poisson"), ("wald", "negative_binomial")]
)
def test_counts_give_a_rate_ratio(method, family):
    data = sites(STARTS, effect=lambda since: -10 + 0 * since).assign(size=lambda d: 1.0 + d.t % 3)
    data["y"] = np.random.default_rng(0).poisson(5 * data["size"] * np.exp(data.y / 20))
    own = did(data, family=family, exposure="size", slope_change=False, trend=False)
    fit = quietly(own.fit, method, rng=1)
    ratio, relative = bi.table(fit.ratios()).iloc[0], bi.table(fit.effect()).loc["relative"]
    assert 0.5 < ratio.lower < np.exp(-0.5) < ratio.upper < 0.75
    assert [relative.lower, relative.upper] == pytest.approx(
        [ratio.lower - 1, ratio.upper - 1], abs=0.01
    )


@pytest.mark.parametrize("method", ["bayes", "wald"])
def test_units_that_parted_before_their_start_are_named(method):
    data = sites([18, 18, NEVER, NEVER, NEVER])
    data["y"] += data.site.isin(["s0", "s1"]) * 6 * (data.t >= 12)
    with pytest.warns(bi.BayesitsWarning) as said:
        did(data, trend=False).fit(method, rng=1)
    assert any("already parted from the others" in str(each.message) for each in said)


@pytest.mark.slow
def test_a_finding_that_drift_would_undo_is_named():
    data = sites([24, NEVER, NEVER, NEVER], times=40, effect=lambda since: 0 * since, rho=0)
    ar1, drift = (average(quietly(did(data, noise=own).fit, rng=1)) for own in ("ar1", "drift"))
    assert drift.lower < ar1.lower

    def with_effect(size):
        return did(data.assign(y=data.y + size * data.on)).fit(rng=1)

    with pytest.warns(bi.BayesitsWarning, match="does not hold if the units may drift apart"):
        with_effect(-(3 * ar1.lower + drift.lower) / 4)
    assert with_effect(10).check().verdict.sel(check="drift") == "ok"


@pytest.mark.parametrize(
    ("starts", "options", "said"),
    [
        (STARTS, {"unit": None}, "Name the column of units"),
        (STARTS, {"control": "s4"}, "leave control= out"),
        (STARTS, {"family": "student_t"}, "do not go with family"),
        (STARTS, {"priors": {"level_change": stats.norm()}}, "level_change has no prior"),
        ([12, 12, 12], {}, "no treated outcome has an untreated unit"),
    ],
)
def test_what_time_effects_cannot_do_is_refused(starts, options, said):
    with pytest.raises(bi.DataError, match=said):
        did(sites(starts), **options)


def test_a_unit_that_was_always_treated_is_left_out_by_name():
    with pytest.warns(bi.BayesitsWarning, match="no untreated outcome: 's0'"):
        fit = did(sites([0, *STARTS])).fit("wald")
    assert "level_change[s0]" not in bi.table(fit).index
    assert fit.impact().pointwise.sel(unit="s0").isnull().all()


@pytest.mark.slow
def test_it_is_an_its_that_can_be_saved_pickled_and_reported(fit, tmp_path):
    bi.save(fit, tmp_path / "fit.nc")
    again = bi.load(tmp_path / "fit.nc")
    assert isinstance(again.study, bi.ITS)
    assert repr(again.study) == repr(pickle.loads(pickle.dumps(fit.study))) == repr(fit.study)
    xr.testing.assert_identical(again.impact(), fit.impact())
    bi.report(again, path=tmp_path / "a.html")
    assert "time since the start" in (tmp_path / "a.html").read_text("utf-8")


def test_its_own_draws_come_back_through_fit_from(fit):
    with pytest.warns(bi.BayesitsWarning, match="nothing shows that these draws"):
        again = fit.study.fit_from(fit.idata, posterior_predictive=True, log_likelihood=True)
    assert average(again).estimate == pytest.approx(
        average(fit).estimate, abs=0.1 * average(fit).se
    )
    observed, new = again.idata["observed_data"]["y"], again.idata["posterior_predictive"]["y"]
    assert float(abs(new.mean(["chain", "draw"]) - observed).mean()) < 1.2


def test_without_time_effects_there_is_no_event_study(steps_study):
    with pytest.raises(bi.DataError, match="time_effects=True"):
        steps_study.fit("wald").event_study()


def test_what_the_data_cannot_identify_is_refused():
    data = sites([12, 12, NEVER, NEVER])
    treated = data.site.isin(["s0", "s1"])
    with pytest.raises(bi.DataError, match="also seen in its baseline"):
        did(data[treated | (data.t >= 12)])
    with pytest.raises(bi.DataError, match="share too few untreated times"):
        did(data[treated | (data.t >= 11)]).fit("wald")
    for x, said in [(treated, "within each unit"), (np.sin(data.t), "across units at each time")]:
        with pytest.raises(bi.DataError, match=said):
            did(data.assign(x=1.0 * x), covariates=["x"])


def test_two_periods_give_the_textbook_difference_in_differences():
    data = sites([1] * 10 + [NEVER] * 10, times=2)
    with pytest.raises(bi.DataError, match="slope_change=False"):
        did(data)
    found = average(quietly(did(data, trend=False, slope_change=False).fit, "wald"))
    changes = data.groupby("site", sort=False).y.diff().dropna().to_numpy()
    test = stats.ttest_ind(changes[:10], changes[10:])
    assert found.estimate == pytest.approx(
        changes[:10].mean() - changes[10:].mean(), abs=0.5 * found.se
    )
    assert found.se == pytest.approx(np.ptp(test.confidence_interval()) / 2 / 2.1, rel=0.4)


@pytest.mark.parametrize("method", ["bayes", "wald"])
def test_wide_noise_on_a_log_scale_is_no_effect(method):
    """With one control, the sum of the forecasts would be 60% too high."""
    data = sites([30, NEVER], times=60)
    data["y"] = np.exp(np.random.default_rng(0).normal(3, 0.7, len(data)))
    fit = quietly(did(data, transform="log", trend=False, slope_change=False).fit, method, rng=1)
    relative, ratio = bi.table(fit.effect()).loc["relative"], bi.table(fit.ratios()).iloc[0]
    assert ratio.values - 1 == pytest.approx(relative[ratio.index].values, rel=1e-3)
    assert ratio.lower < 1 < ratio.upper


def test_widely_scattered_counts_with_one_control_are_named():
    data = sites([30, NEVER], times=60)
    data["y"] = np.round(np.exp(np.random.default_rng(0).normal(6, 0.7, len(data))))
    with pytest.warns(bi.BayesitsWarning) as said:
        did(data, family="poisson", trend=False, slope_change=False).fit("wald")
    assert any("so few units are untreated" in str(each.message) for each in said)

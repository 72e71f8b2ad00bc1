import change_point
import dense_change as dense
import numpy as np
import pymc as pm
import pytest
from dense import value
from dense_change import panel, study
from graphs import Flat
from scipy import stats
from scipy.special import logsumexp

import bayesits as bi
from bayesits.changepoint.methods import sampler
from bayesits.changepoint.model import drawn_back
from bayesits.changepoint.model.predictive import prior_draws
from bayesits.kernels.changepoint import scores

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
QUICK = {"mode": "FAST_COMPILE"}


def assert_one_posterior(nuts, exact, terms):
    checks = nuts.check().value
    assert checks.sel(check="divergences") == 0
    assert checks.sel(check="r_hat") < 1.01
    assert abs(nuts.candidates.probability - exact.candidates.probability).sum() / 2 < 0.03
    for term in terms:
        width = value(exact, term, "upper", 0.68) - value(exact, term, "lower", 0.68)
        for side in ("lower", "estimate", "upper"):
            expected = pytest.approx(value(exact, term, side, 0.68), abs=0.12 * width)
            assert value(nuts, term, side, 0.68) == expected, (term, side)


def test_a_short_run_of_nuts_is_the_exact_posterior_within_its_monte_carlo_error():
    model = study(panel(2, change=1.2), candidates=(19, 23))
    nuts = model.fit("nuts", rng=1, chains=2, draws=500, tune=200)
    exact = model.fit("exact", rng=1, draws=2000)
    error = 0.5 / np.sqrt(nuts.check().value.sel(check="effective draws").item())  # of a share
    assert error < 0.03
    assert abs(nuts.candidates.probability - exact.candidates.probability).max() < 3 * error
    for term in model.terms[1:]:
        below = (exact.draws()[term] < value(nuts, term)).mean().item()
        assert below == pytest.approx(0.5, abs=3.5 * error), term


@pytest.mark.slow
def test_nuts_and_exact_are_one_posterior_on_the_hospital_and_on_a_ragged_panel():
    columns = {"outcome": "satisfaction", "time": "month", "unit": "ward"}
    hospital = bi.ChangePoint(bi.example("hospital"), **columns, intervention="2010-07")
    ragged = study(
        panel(5, change=0.9, missing=0.1), priors={"lag": stats.norm(0, 3)}, intervention=20
    )
    ragged = ragged._with_priors(
        {"rho[a]": stats.uniform(0, 1), "sigma_after[b]": stats.uniform(1, 2)}
    )
    for model in (hospital, ragged):
        exact = model.fit("exact", rng=1, draws=4000)
        assert_one_posterior(model.fit("nuts", rng=1), exact, model.terms[2:])


@pytest.mark.slow
def test_nuts_crosses_between_times_at_which_the_noise_differs_widely():
    data = panel(5, 90, change=0)
    data["y"] += (data.y - 10 - 0.1 * data.t) * 2 * data.t.between(31, 60)  # noisy in the middle
    model = study(data, candidates=(25, 66))
    early = model.fit("exact", draws=1).candidates.probability.to_series()
    weights = {q: 1 / early[early.index // 45 == q // 45].sum() for q in early.index}
    exact, nuts = (model.fit(m, rng=1, priors={"change_point": weights}) for m in ("exact", "nuts"))
    assert exact.candidates.probability.sel(candidate=slice(44)).sum() == pytest.approx(0.5)
    assert_one_posterior(nuts, exact, [])


@pytest.mark.slow
def test_a_season_by_phase_goes_to_nuts_and_recovers_the_truth():
    data = panel(5, 60, change=4)
    fit = study(data.assign(y=data.y + 2 * np.sin(np.pi * data.t / 3)), season=6).fit(rng=1)
    assert (fit.method, fit.change_point) == ("nuts", 21)
    assert (fit.check().verdict[:3] == "ok").all()
    for term, truth in {"level_change[c]": 4, "season[sin1, c]": 2, "season[cos2, e]": 0}.items():
        assert value(fit, term, "lower", 0.995) < truth < value(fit, term, "upper", 0.995)


@pytest.mark.slow
def test_nuts_in_planning_agrees_with_exact():
    design, truth = bi.ChangePointDesign(5, 40, (18, 24)), {"level_change": 3}
    methods = ["exact", bi.Method("nuts", draws=400, tune=400, chains=2)]
    found = bi.table(bi.power(design, truth, methods, n_sim=3, rng=1, n_jobs=1))
    assert found.loc["nuts", ["power", "located", "n_failed"]].tolist() == [1, 1, 0]
    assert found.loc["nuts", "bias"] == found.loc["exact", "bias"]


@pytest.mark.slow
def test_a_heavy_tailed_prior_under_shared_noise_matches_reweighted_exact_draws():
    model, prior = study(panel(2, change=1), noise="shared"), stats.t(3, 0, 0.3)
    fit = model.fit(rng=1, priors={"level_change[a]": prior})
    flat = model.fit("exact", rng=1, draws=20_000, priors={"level_change[a]": stats.norm(0, 100)})
    draws = flat.draws()
    at_anchor = draws["level_change[a]"] + draws["slope_change[a]"] * (21 - draws.change_point)
    assert fit.method == "nuts"
    for term in model.terms[1:]:
        below = np.average(draws[term] < value(fit, term), weights=prior.pdf(at_anchor))
        assert below == pytest.approx(0.5, abs=0.045), term


@pytest.mark.parametrize("shared", [False, True])
def test_the_sampled_density_is_the_dense_one_with_the_lines_integrated_out(shared):
    data, noise = panel(2, missing=0.1), "shared" if shared else "by_phase"
    model = study(data, noise=noise, season=5.5, harmonics=1, candidates=(19, 23))
    own, qs = model._inference.unit_priors, model._panel.candidates
    problem = sampler.CollapsedPanel.of(model._panel.units, own, np.zeros(qs.size))
    position, fixed = problem.data["position"], [problem.data[name] for name in sampler.FIXED]
    count = 2 if shared else 4
    position[:, :count] = np.random.default_rng(1).normal(size=(2, count))
    found, slope, chance, drawn = scores.summed_out(position, *fixed)
    step = 1e-4 * (np.arange(position.shape[1]) < count)
    low, high = (scores.summed_out(position + sign * step, *fixed) for sign in (-1, 1))
    stretch = np.log((high[3] - low[3]) / 2e-4)  # of rho and log sigma, per score
    rhos, log_sigmas = np.split(drawn, 2, axis=1)
    prior = stats.beta.logpdf(rhos, *[0.5 if shared else 2] * 2, -1, 2) + stats.norm.logpdf(
        log_sigmas, 0, 2.5
    )

    expected = prior.sum(axis=(0, 1)) + stretch.sum(axis=(0, 1))
    for unit, (_, t, y) in enumerate(dense.each_unit(data)):
        x = np.delete(dense.columns(t, 0, 5.5), [2, 3], axis=1) - [0, qs[qs.size // 2], 0, 0]
        e = y - x @ np.linalg.lstsq(x, y)[0]
        scaled = x * 20 * e.std() / np.r_[1, x.std(axis=0)[1:]]
        for i, q in enumerate(qs):
            after = (t >= q)[:, None]
            lines = [scaled[:, :2], scaled[:, :2] * after / 8]
            lines = lines if shared else [scaled[:, :2] * ~after, scaled[:, :2] * after]
            root = np.column_stack([*lines, scaled[:, 2:]])
            variance = e.var() * np.exp(2 * log_sigmas[unit, :, i])
            cov = root @ root.T + dense.covariance(t, q, rhos[unit, :, i], variance, shared)
            expected[i] += stats.multivariate_normal.logpdf(e, cov=cov)
    np.testing.assert_allclose(np.log(chance), expected - logsumexp(expected), atol=0.02)
    assert slope.sum() == pytest.approx((high[0] - low[0]) / 2e-4, abs=0.02)
    assert np.isfinite(found)


def test_to_pymc_is_the_plain_script_with_tau_summed_out():
    data, rng = panel(2).query("t not in (5, 30)"), np.random.default_rng(1)
    ours = study(data).to_pymc()
    y, qs = data.y.to_numpy().reshape(2, -1), np.arange(18, 25)
    plain = change_point.change_point(y, data.t.unique(), qs)
    names = ["probability", "intercept", "trend", "level_change", "slope_change", "change_point"]
    names += ["rho_before", "rho_after", "sigma_before", "sigma_after"]
    outputs = [ours.logp(), *ours.replace_rvs_by_values([ours[name] for name in names])]
    evaluate = ours.compile_fn(outputs, inputs=ours.value_vars, on_unused_input="ignore", **QUICK)
    likelihood = ours.compile_fn(
        ours.observedlogp, inputs=ours.value_vars, on_unused_input="ignore", **QUICK
    )
    density = plain.compile_fn(
        plain.observedlogp, inputs=plain.value_vars, **QUICK, on_unused_input="ignore"
    )
    point = {k: v + 0.05 * rng.normal(size=np.shape(v)) for k, v in ours.initial_point().items()}
    total, *values = evaluate(point)
    found = dict(zip(names, values, strict=True))
    level = found["intercept"] + 21 * found["trend"]
    gap = found["level_change"] + (21 - found["change_point"]) * found["slope_change"]
    theirs = {
        "level": np.array([level, level + gap]),
        "slope": np.array([found["trend"], found["trend"] + found["slope_change"]]),
        "rho_standard_logodds__": 2 * np.arctanh([found["rho_before"], found["rho_after"]]),
        "sigma_log__": np.log([found["sigma_before"], found["sigma_after"]]),
    }
    each = np.array([density(theirs | {"chosen": np.array(i)}) for i in range(qs.size)])
    assert np.isfinite(total)
    assert likelihood(point) == pytest.approx(logsumexp(each) - np.log(qs.size))
    np.testing.assert_allclose(found["probability"], np.exp(each - logsumexp(each)), rtol=1e-6)


def test_to_pymc_is_generative_and_has_the_priors_of_fit():
    model = study(
        panel(2), season=6, harmonics=1, noise="shared", priors={"trend[b]": stats.t(5, 1)}
    )
    theirs = model.to_pymc()
    assert not theirs.discrete_value_vars
    names = ["season", "trend", "slope_change", "rho", "sigma"]
    drawn = pm.draw([theirs[name] for name in [*names, "y"]], 300, random_seed=1, **QUICK)
    rng = np.random.default_rng(1)
    ours = list(prior_draws(model._panel, model._priors, np.full(2000, 3), rng))[1]
    expected = [ours.line[5], ours.line[1], ours.line[3], ours.rho[0], ours.sigma[0]]
    assert drawn[-1].shape == (300, 80)
    for name, values, own in zip(names, drawn, expected, strict=False):
        assert stats.ks_2samp(values.reshape(300, -1)[:, -1], own).pvalue > 1e-3, name


@pytest.mark.parametrize("noise", ["by_phase", "shared"])
def test_with_its_terms_set_the_likelihood_is_the_dense_one_summed_over_tau(noise):
    data, shared = panel(2, missing=0.1), noise == "shared"
    model = study(data, noise=noise, season=5.5, harmonics=1, candidates=(19, 23))
    line = np.array([[10, 9], [0.1, 0.12], [2, 1], [0.05, -0.1], [0.3, 0], [-0.2, 0.1]])
    rho, sigma = np.array([[0.3, -0.2], [0.5, 0.1]]), np.array([[1.0, 1.2], [0.8, 1.5]])
    rho, sigma = (rho[[0, 0]], sigma[[0, 0]]) if shared else (rho, sigma)
    values = dict(zip(["intercept", "trend", "level_change", "slope_change"], line, strict=False))
    names = (
        ["rho", "sigma"] if shared else ["rho_before", "rho_after", "sigma_before", "sigma_after"]
    )
    values |= dict(zip(names, [rho[0], sigma[0]] if shared else [*rho, *sigma], strict=True))
    fixed = pm.do(model.to_pymc(), values | {"season": line[4:]})
    flat, each = Flat(fixed), np.zeros(5)
    for j, (_, t, y) in enumerate(dense.each_unit(data)):
        for i, q in enumerate(range(19, 24)):
            covariance = dense.covariance(t, q, rho[:, j], sigma[:, j] ** 2, shared)
            each[i] += stats.multivariate_normal.logpdf(
                y, dense.columns(t, q, 5.5) @ line[:, j], covariance
            )
    # Sampling moves this variable to FAR, and keeps its density a normalised one.
    at = flat.start + drawn_back.FAR * flat.place(drawn_back.WAS_SET)
    moved = pm.logp(pm.Normal.dist(), fixed[drawn_back.WAS_SET]) - stats.norm.logpdf(0)
    found, chance = flat.function([fixed.observedlogp + moved, fixed["probability"]])(at)
    assert found == pytest.approx(logsumexp(each) - np.log(5))
    np.testing.assert_allclose(chance, np.exp(each - logsumexp(each)), rtol=1e-5)
    at_20 = pm.do(fixed, {"change_point": 20.0})
    mean = pm.draw(at_20["y"], 400, random_seed=1, **QUICK).mean(axis=0)
    np.testing.assert_allclose(mean[-len(t) :], dense.columns(t, 20, 5.5) @ line[:, 1], atol=0.3)
    with pytest.raises(bi.DataError, match="candidates=\\(time, time\\)"):
        at_20.logp()


@pytest.mark.parametrize("term", ["level_change", "slope_change", "trend", "sigma_after"])
def test_setting_a_term_after_sampling_leaves_tau_and_the_others_as_they_were(term):
    model = study(panel(1), candidates=(15, 28)).to_pymc()
    others = sorted({"change_point", "level_change", "slope_change", "intercept"} - {term})
    flat = Flat(model)
    fixed = Flat(pm.do(model, {term: np.array([9.0])}), flat)
    before, after = flat.variables(*others), fixed.variables(*others)
    for at in flat.start + np.random.default_rng(0).normal(0, 1, (5, flat.start.size)):
        np.testing.assert_allclose(np.hstack(after(at)), np.hstack(before(at)), rtol=1e-9)
    at += drawn_back.FAR * flat.place(drawn_back.WAS_SET)  # as if it had been set before
    chances = [own.variables("probability")(at)[0] for own in (flat, fixed)]
    assert np.abs(np.log(chances[0] + 1e-300) - np.log(chances[1] + 1e-300)).max() > 0.1


@pytest.mark.slow
def test_a_prior_replaced_in_pymc_gives_the_posterior_that_priors_gives():
    options = {"candidates": (17, 26), "noise": "shared"}
    model = study(panel(1), **options)
    with model.to_pymc() as plain:
        narrow = pm.Normal("narrow", -0.1, 0.02, shape=1)
    altered = pm.do(plain, {"slope_change": narrow.copy()})
    how = {"chains": 4, "cores": 1, "target_accept": 0.95, "progressbar": False}
    back = model.fit_from(
        pm.sample(model=altered, nuts_sampler="nutpie", random_seed=1, **how), altered
    )
    twin = study(panel(1), **options, priors={"slope_change": stats.norm(-0.1, 0.02)})
    assert_one_posterior(back, twin.fit("exact", rng=1, draws=4000), model.terms[1:])
    assert np.isnan(back.prob_change)


def test_a_prior_draw_of_to_pymc_has_the_prior_of_tau():
    model = study(panel(1, change=9), priors={"change_point": [1, 0, 0, 0, 0, 0, 3]}).to_pymc()
    drawn = pm.draw(model["change_point"], 300, random_seed=1, **QUICK)
    assert set(drawn) == {18, 24}
    assert np.mean(drawn == 24) == pytest.approx(0.75, abs=0.08)


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_draws_with_every_term_come_back_as_a_change_point_fit(tmp_path):
    model = study(panel(2), intervention=20, season=6, harmonics=1, noise="shared")
    own = model.fit(rng=1, draws=300)
    posterior = own.idata["posterior"]
    posterior = getattr(posterior, "dataset", posterior).assign(ratio=posterior["sigma"] / 2)
    back = model.fit_from(posterior, model.to_pymc(), log_likelihood=True)
    assert (back.change_point, back.prob_change) == (own.change_point, own.prob_change)
    np.testing.assert_allclose(back.candidates.probability, own.candidates.probability, atol=0.04)
    assert back.impact().equals(own.impact())
    assert "ratio[b]" in repr(back)
    bi.save(back, tmp_path / "a.nc")
    bi.report(bi.load(tmp_path / "a.nc"), own, path=tmp_path / "a.html")
    assert "under the study's own priors" in back.conclusion()
    unknown = model.fit_from(posterior)  # whose priors may be any
    assert np.isnan(unknown.prob_change)
    assert unknown.conclusion().startswith("If the line of y in some unit changed")
    bi.report(unknown, path=tmp_path / "a.html")
    assert "nan" not in repr(unknown) + repr(unknown.check()) + bi.plot(unknown).get_suptitle()
    with pytest.raises(bi.DataError, match="none of this study's candidates"):
        model.fit_from(posterior.assign(change_point=posterior.change_point + 0.5))


@pytest.mark.slow
def test_plain_pm_sample_comes_back_as_the_exact_posterior():
    model = study(panel(1), candidates=(17, 26))
    options = {"chains": 4, "cores": 1, "target_accept": 0.95, "progressbar": False}
    back = model.fit_from(pm.sample(model=model.to_pymc(), random_seed=1, **options))
    assert_one_posterior(back, model.fit("exact", rng=1, draws=4000), model.terms[1:])

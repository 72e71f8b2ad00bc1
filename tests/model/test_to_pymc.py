"""The one PyMC builder: it is the equations, its terms reach the outcome, and NUTS samples it."""

import warnings

import n_of_1
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from graphs import QUICK, Flat, jacobian
from scipy import stats
from written_out import FAMILIES, Builder, log_density, small

import bayesits as bi
from bayesits.sampling import recursion

SLOW = pytest.mark.slow
OTHER_PRIORS = {"level_change": stats.t(3, 0.2, 1), "intercept": stats.norm(1, 2)}


@pytest.mark.parametrize(
    ("family", "units", "priors"),
    [
        *((family, False, None) for family in FAMILIES),
        ("normal", False, OTHER_PRIORS | {"sigma": stats.norm(3, 0.5), "trend": stats.uniform()}),
        ("student_t", True, OTHER_PRIORS),
        *(pytest.param(family, True, None, marks=SLOW) for family in FAMILIES),
    ],
)
def test_the_density_is_that_of_the_equations(family, units, priors):
    study, rng = small(family, units, priors=priors), np.random.default_rng(3)
    builder = Builder(study)
    for _ in range(2):
        q = builder.flat.start + 0.3 * rng.normal(size=builder.flat.start.size)
        expected = log_density(study, *builder.unknowns(q))
        assert builder.log_density(q) == pytest.approx(expected, abs=1e-4)


def test_the_density_is_that_of_the_plain_script(steps, steps_study):
    data, builder = steps.dropna(), Builder(steps_study)
    plain = n_of_1.n_of_1(data.steps.values, (data.phase == "B").to_numpy(float), data.day.values)
    logp = plain.compile_logp(jacobian=False, **QUICK)
    for q in np.random.default_rng(0).normal(size=(3, 4)):
        level, effect, rho, sigma = builder.vector(q)
        theirs = {"level": level, "level_change": effect, "sigma_log__": np.log(sigma)}
        expected = logp(theirs | {"rho_standard_logodds__": 2 * np.arctanh(rho)}) - np.log(2)
        assert builder.log_density(q) == pytest.approx(expected, abs=1e-5)


def test_no_noise_carries_from_a_series_to_its_control():
    data = bi.example("seatbelts")[150:]
    with warnings.catch_warnings(action="ignore"):
        study = bi.ITS(data, outcome="front", time="month", intervention="1983-02", control="rear")
    builder = Builder(study)
    q = builder.flat.start + 0.2
    assert builder.log_density(q) == pytest.approx(
        log_density(study, *builder.unknowns(q)), abs=1e-4
    )


@pytest.mark.parametrize(
    ("family", "units"), [("student_t", False), pytest.param("negative_binomial", True, marks=SLOW)]
)
def test_setting_a_term_changes_the_density_and_no_other_term(family, units):
    study = small(family, units)
    model, names = study.to_pymc(), [term.name for term in study._model.prior_terms]
    flat = Flat(model)
    q, before = flat.start + 0.1, flat.function([model.logp(), *(model[name] for name in names)])
    for place, name in enumerate(names):
        changed = pm.do(model, {name: before(q)[1 + place] + 0.5})
        logp, *values = Flat(changed, flat).function(
            [changed.logp(), *(changed[n] for n in names)]
        )(q)
        assert abs(logp - before(q)[0]) > 1e-3, name
        np.testing.assert_allclose(np.delete(values, place), np.delete(before(q)[1:], place))


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_with_every_term_set_it_simulates_the_series_that_they_describe(family):
    truth = {"intercept": 9.0, "trend": 0.1, "level_change": -2.0, "rho": -0.6, "sigma": 0.2}
    study = small(family, False)
    y = pm.draw(pm.do(study.to_pymc(), truth)["y"], 600, random_seed=1, **QUICK)
    y, t = (y if family == "normal" else np.log(y / 9)), study._data.ticks
    np.testing.assert_allclose(y.mean(axis=0), 9 + 0.1 * t - 2 * (t >= 7), atol=0.04)
    expected = 0.2**2 / (1 - 0.36) * (-0.6) ** np.abs(t - t[:, None])
    np.testing.assert_allclose(np.cov(y.T), expected, atol=0.012)


def test_a_term_of_your_own_gets_the_steps_from_one_and_enters_the_mean(steps):
    seen, data = [], steps.assign(day=steps.day + 100).drop(index=[5, 6])

    def extra(t):
        seen.append(t.tolist())
        return pm.Normal("wave", 0, 500) * np.sin(t)

    columns = {"outcome": "steps", "time": "day", "phase": "phase"}
    terms = {"intercept": 4000.0, "level_change": 900.0, "rho": 0.3, "sigma": 1500.0}
    with warnings.catch_warnings(action="ignore"):
        ours = pm.do(bi.NOf1(data, **columns).to_pymc(extra=extra), terms | {"wave": 700.0})
        less = data.assign(steps=data.steps - 700 * np.sin(data.day - 100))
        plain = pm.do(bi.NOf1(less, **columns).to_pymc(), terms)
    assert seen == [(data.day - 100).tolist()]
    assert ours.observedlogp.eval(**QUICK) == pytest.approx(plain.observedlogp.eval(**QUICK))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda t: pm.Normal.dist() * t, "not in the model"),
        (3.0, "got a float"),
        (lambda t: None, "returned nothing"),
        (lambda t: "bump", "returned 'bump'"),
        (lambda t: pm.Normal("a", shape=5), r"shape \(5,\), and t has 18 values"),
        (lambda t: pm.Normal("a") * t[:, None], r"shape \(18, 1\)"),
    ],
)
def test_an_extra_that_is_no_term_of_the_mean_is_refused(steps_study, extra, message):
    with pytest.raises(bi.DataError, match=f"extra: .*{message}"):
        steps_study.to_pymc(extra=extra)


def with_covariate(name, units=None, **options):
    data = bi.simulate(
        bi.PhaseDesign("AB", 20, family="poisson", units=units), {"intercept": 2}, rng=1
    )
    data[["price", name]] = np.random.default_rng(0).normal(size=(len(data), 2))
    columns = {"outcome": "outcome", "phase": "phase", "time": "time", "unit": units and "unit"}
    return bi.NOf1(
        data, **columns, family="poisson", covariates=[name, *options.pop("also", [])], **options
    )


@pytest.mark.parametrize(
    ("name", "units"), [("price_sd", None), ("control_group", None), ("level_change_x", 2)]
)
def test_how_a_covariate_is_spelt_changes_nothing(name, units):
    points = [Flat(with_covariate(own, units).to_pymc()) for own in (name, "z")]
    found = [flat.function([flat.model.logp()])(flat.start - 0.5)[0] for flat in points]
    assert found[0] == pytest.approx(found[1])
    checks = [with_covariate(own).fit("hac", rng=1).check().value for own in (name, "z")]
    assert checks[0].equals(checks[1])


def test_a_covariate_cannot_take_the_name_of_an_sd_between_units():
    with pytest.raises(bi.DataError, match=r"two terms named 'price_sd'. Rename"):
        with_covariate("price_sd", 2, also=["price"])


def test_the_recursion_has_its_gradient_and_becomes_a_scan_for_jax():
    both = pytensor.tensor.dvector()
    x, at = recursion.forwards(both[:5], both[5:]), np.random.default_rng(1).normal(size=10)
    dense = np.linalg.solve(np.eye(5) - np.diag(at[1:5], -1), at[5:])
    np.testing.assert_allclose(x.eval({both: at}, **QUICK), dense)
    cost = (x**2).sum()
    expected = jacobian(lambda q: cost.eval({both: q}, **QUICK), at)
    np.testing.assert_allclose(pytensor.grad(cost, both).eval({both: at}, **QUICK), expected, 1e-5)
    graph = pytensor.graph.FunctionGraph([both], [x])
    pytensor.compile.mode.JAX.optimizer.rewrite(graph)
    assert not any(isinstance(node.op, recursion.Recursion) for node in graph.apply_nodes)
    np.testing.assert_allclose(graph.outputs[0].eval({graph.inputs[0]: at}, **QUICK), dense)


SAMPLED = {
    "beaver": lambda: bi.NOf1(bi.example("beaver"), outcome="temperature", phase="active"),
    "few counts": lambda: bi.NOf1(
        pd.DataFrame(
            {
                "y": np.random.default_rng(0).poisson(np.repeat([9, 5], 20)),
                "x": np.repeat([0, 1], 20),
            }
        ),
        outcome="y",
        phase="x",
        family="poisson",
    ),
}


@SLOW
@pytest.mark.parametrize("name", SAMPLED)
def test_plain_pm_sample_converges_to_the_engines_posterior(name):
    """`make validate` does this for every bundled series. These two have the worst funnels."""
    study = SAMPLED[name]()
    model = study.to_pymc()
    idata = pm.sample(
        model=model, chains=4, cores=1, target_accept=0.95, random_seed=1, progressbar=False
    )
    back = study.fit_from(idata, log_likelihood=True)  # which warns of R-hat and of divergences
    own = study.fit(rng=1, log_likelihood=True)
    ours, theirs = (bi.table(fit.summary(0.5)) for fit in (own, back))
    for column in ("lower", "estimate", "upper"):
        assert (abs(ours[column] - theirs[column]) < 0.15 * (ours.upper - ours.lower)).all()
    each = [fit._answer.array("log_likelihood").mean(axis=(0, 1)) for fit in (own, back)]
    np.testing.assert_allclose(*each, rtol=0.05, atol=0.03)

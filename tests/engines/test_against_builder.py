"""Each engine fits the model that `to_pymc()` writes, and says which models it can."""

import numpy as np
import pymc as pm
import pytest
from graphs import Flat, jacobian, solved
from scipy import optimize, stats
from written_out import FAMILIES, Builder, log_density, small

import bayesits as bi
from bayesits.engines import choice, collapsed_nuts, latent_nuts, quadrature, reml
from bayesits.kernels.series import hierarchy, latent


def natural(model, problem, q):
    """The unknowns at a position of the latent engine, and its coordinates that are idle."""
    terms, head = (part[0] for part in hierarchy.unpacked(problem, q[None].copy()))
    p, units = len(model.coefficients), len(problem.precision)
    b = latent.coefficients(head[None], problem.rows, problem.bounds, problem.family)[0]
    rho, sigma = head[2 * p + 1 :][: 2 * units].reshape(2, units)
    own, noise = list(np.c_[b, np.arctanh(rho), np.log(sigma)]), [[]] * units
    if model.outcome.discrete:
        line = (problem.rows[:, :p] * b.repeat(np.diff(problem.bounds), axis=0)).sum(axis=1)
        noise = np.split(latent_nuts.linear_predictor(problem, head) - line, problem.bounds[1:-1])
    if units == 1:  # a normal prior's own coordinate is idle, and stands for itself
        idle = q[:p][problem.maps[:p, 0] == hierarchy.NORMAL]
        return (np.r_[b[0], terms[p:]], own, noise), idle
    return (terms, own, noise), np.empty(0)


def latent_densities(study, count):
    """At random positions: the unknowns, and their log density by the engine's kernel."""
    model, rows, rng = study._model, study._data.timeline, np.random.default_rng(2)
    problem = latent_nuts.problem_of(model, rows, model.priors_for(rows))

    def flat(q):
        (terms, own, noise), idle = natural(model, problem, q)
        return np.concatenate([terms, *own * (len(own) > 1), *noise, idle])

    for _ in range(count):
        q = latent_nuts.start_of(problem, rng)
        value, gradient = hierarchy.density(problem, q)
        by_differences = jacobian(lambda q: hierarchy.density(problem, q)[0], q)
        np.testing.assert_allclose(gradient, by_differences, rtol=1e-3, atol=1e-3)
        unknowns, idle = natural(model, problem, q)
        yield (
            unknowns,
            value - stats.norm.logpdf(idle).sum() - np.linalg.slogdet(jacobian(flat, q))[1],
        )


@pytest.mark.parametrize("units", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_latent_density_and_its_gradient_are_those_of_the_equations(family, units):
    priors = {"level_change": stats.t(3, 0.2, 1), "rho": stats.uniform(0, 1)} if units else None
    study = small(family, units, priors=priors)
    gaps = [found - log_density(study, *unknowns) for unknowns, found in latent_densities(study, 3)]
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize(
    ("family", "units"),
    [("negative_binomial", False), pytest.param("binomial", True, marks=pytest.mark.slow)],
)
def test_the_latent_density_is_the_builders(family, units):
    study, gaps = small(family, units), []
    builder = Builder(study)
    for unknowns, found in latent_densities(study, 2):
        q = solved(builder.vector, builder.joined(*unknowns), builder.flat.start)
        gaps.append(found - builder.log_density(q))
    assert np.ptp(gaps) < 1e-4


def builders_marginal(study):
    """The builder's log density at its two raw variables of the noise, with rho and sigma there.

    The coefficients are integrated out exactly, since the log density is quadratic in them.
    """
    flat = Flat(study.to_pymc())
    assert [name.partition("_")[0] for name in flat.shapes][:2] == ["raw::rho", "raw::sigma"]
    density, noise = flat.function([flat.model.logp()]), flat.variables("rho", "sigma")

    def at(raw):
        def logp(b):
            return density(np.r_[raw, b])[0]

        steps = np.eye(flat.start.size - 2)
        here, each = logp(0 * steps[0]), np.array([logp(a) for a in steps])
        hessian = (
            np.array([[logp(a + b) for a in steps] for b in steps]) - each - each[:, None] + here
        )
        gradient = each - here - np.diag(hessian) / 2
        peak = here - gradient @ np.linalg.solve(hessian, gradient) / 2
        return peak - np.linalg.slogdet(-hessian / (2 * np.pi))[1] / 2

    def named(raw):
        return np.array(noise(np.r_[raw, flat.start[2:]]))

    return at, named


def test_the_collapsed_density_is_the_builders_with_the_coefficients_integrated_out():
    study = small("normal", False, priors={"trend": stats.norm(0.3, 0.1)})
    series = collapsed_nuts.CollapsedSeries.of(study._model, study._data.timeline)
    with pm.Model() as model:
        collapsed_nuts.write_model(
            series.shapes, {k: pm.Data(k, v) for k, v in series.data.items()}
        )
    engine, (builder, _) = Flat(model).function([model.logp()]), builders_marginal(study)
    points = np.random.default_rng(1).normal(size=(4, 2))
    assert np.ptp([engine(raw)[0] - builder(raw) for raw in points]) < 1e-6


def test_the_quadratures_weights_and_evidence_are_the_builders():
    study = small("normal", False)
    found = quadrature.Quadrature.of(study._model, study._data.reml)
    (builder, named), cells = builders_marginal(study), found.cells
    peak = np.array(np.unravel_index(cells.weight.argmax(), cells.weight.shape))
    for row, lane in peak + np.array([[0, 0], [3, -4], [-2, 5]]):
        middle = np.array([lane, row]) + 0.5

        def noise(at):
            return np.array([cells.rho(at[:1])[0], cells.sigma(at[1])])

        raw = solved(named, noise(middle), np.zeros(2))
        area = (
            np.linalg.slogdet(jacobian(noise, middle))[1]
            - np.linalg.slogdet(jacobian(named, raw))[1]
        )
        expected = builder(raw) + area - found.log_marginal_likelihood
        assert np.log(cells.weight[row, lane]) == pytest.approx(expected, abs=1e-3)


def test_reml_maximises_the_builders_likelihood_under_flat_priors():
    wide = dict.fromkeys(["intercept", "trend", "level_change"], stats.norm(0, 1e3))
    study = small(
        "normal", False, priors=wide | {"rho": stats.uniform(-1, 2), "sigma": stats.uniform(0, 9)}
    )
    builder, named = builders_marginal(study)
    best = optimize.minimize(
        lambda raw: np.linalg.slogdet(jacobian(named, raw))[1] - builder(raw),
        [0.0, -1.5],
        method="Nelder-Mead",
        options={"xatol": 1e-3, "fatol": 1e-7},
    )
    assert named(best.x) == pytest.approx(reml.Reml(study._data.sample).noise, abs=2e-3)


def test_each_model_goes_to_the_fastest_engine_that_supports_it():
    def engine(*kind, **priors):
        return choice.nuts_engine(small(*kind, priors=priors)._model)

    assert engine("normal", False, level_change=stats.t(3)) is collapsed_nuts
    assert engine("normal", False, level_change=stats.hypsecant()) is latent_nuts  # PyMC lacks it
    assert engine("normal", True) is engine("poisson", False) is latent_nuts
    assert "no units" in quadrature.SUPPORT.objection(small("normal", True)._model)
    assert "'poisson'" in reml.SUPPORT.objection(small("poisson", False)._model)
    with pytest.raises(bi.DataError, match=r"'exact' needs normal priors .* 'trend' has a t prior"):
        small("normal", False).fit("exact", priors={"trend": stats.t(3)})

"""NUTS for latent noise, t innovations, ratings, carry-over or several units.

It samples the posterior of `model.to_pymc` through compiled kernels. They serve data of any size,
where PyMC would compile for most of a minute at each new one.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from bayesits.common.algebra import uncentring
from bayesits.engines import stand_in
from bayesits.engines.support import Sampled, Support
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import hierarchy, latent, shapes
from bayesits.model.carry_over import effect_columns
from bayesits.model.leave_one_out import LATENT
from bayesits.model.outcomes import Observations
from bayesits.model.ratings import Ordinal
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Draws, Term
from bayesits.sampling import nuts
from bayesits.sampling.priors import Prior

SUPPORT = Support(units=True, carry_over=True)
KNOTS = np.linspace(-1, 1, 2001)
FURTHEST = {hierarchy.FREE: 1e8, hierarchy.ONE_SIDED: 40.0, hierarchy.BETWEEN: 25.0}


@lru_cache(maxsize=256)
def _tabulated(prior: Prior, low: float, high: float) -> tuple[Floats, Floats]:
    """A prior, cut off at `low` and `high`, as a row of the kernel's `maps` and `tables`."""
    frozen = prior.frozen
    low, high = np.clip(frozen.support(), low, high)
    if prior.family == "norm" and np.isinf([low, high]).all():
        return np.array([hierarchy.NORMAL, prior.loc, prior.scale, 0, 1, 1]), np.zeros(
            (2, KNOTS.size)
        )
    below, above = frozen.cdf([low, high])
    typical = frozen.ppf(below + (above - below) * np.array([0.16, 0.5, 0.84]))
    if np.isinf([low, high]).all():
        kind, start, scale = hierarchy.FREE, typical[1], (typical[2] - typical[0]) / 2
    elif np.isfinite([low, high]).all():
        kind, start, scale = hierarchy.BETWEEN, low, high - low
    else:
        kind, (start, scale) = hierarchy.ONE_SIDED, (low, 1.0) if low > -np.inf else (high, -1.0)
    maps: dict[int, Any] = {
        hierarchy.FREE: (np.positive, np.positive, np.zeros_like),
        hierarchy.ONE_SIDED: (np.log, np.exp, np.positive),
        hierarchy.BETWEEN: (logit, expit, lambda s: log_expit(s) + log_expit(-s)),
    }
    forth, back, log_slope = maps[kind]
    left, centre, right = forth((typical - start) / scale)
    width = min(abs(right - left) / 2, 1.0)
    reach = np.arcsinh(FURTHEST[kind] / width)
    s = centre + width * np.sinh(reach * KNOTS)
    with np.errstate(all="ignore"):
        density = frozen.logpdf(start + scale * back(s)) + log_slope(s)
    density = np.where(np.isfinite(density), density - density[KNOTS.size // 2], -1e100).clip(
        -1e100
    )
    return np.array([kind, start, scale, centre, width, reach]), np.array(
        [density, np.gradient(density)]
    )


def _plain_terms(model: SeriesModel) -> list[Term]:
    """Those that leave the kernels' rows as they are: all but a half-life and spacings."""
    return [term for term in model.prior_terms if term.role != "shape"]


def _shape_terms(model: SeriesModel) -> list[Term]:
    return [term for term in model.prior_terms if term.role == "shape"]


def shapes_of(model: SeriesModel, rows: Timeline, priors: ResolvedPriors) -> shapes.ShapeArrays:
    """The arrays of the other terms."""
    rows, family, none = rows.observed, model.outcome, np.empty(0, np.int64)
    found = [_tabulated(priors.by_name[term.name], *term.bounds) for term in _shape_terms(model)]
    return shapes.ShapeArrays(
        np.array([own[0] for own in found]).reshape(-1, 6),
        np.array([own[1] for own in found]).reshape(-1, 2, KNOTS.size),
        effect_columns(rows) if model.carries_over else none,
        none.reshape(0, 4) if rows.switches is None else rows.switches,
        rows.unit.copy(),
        rows.ticks.copy(),
        rows.y.astype(np.int64) if isinstance(family, Ordinal) else none,
        family.from_spacings.copy() if isinstance(family, Ordinal) else np.empty((0, 0)),
    )


def shaped_density(
    problem: hierarchy.HierarchyArrays, arrays: shapes.ShapeArrays, position: Floats
) -> tuple[float, Floats]:
    """The log posterior and its gradient, where the position begins with those other terms."""
    terms, rows = shapes.shaped(arrays, problem.rows, position)
    value, gradient = hierarchy.density(problem._replace(rows=rows), position[terms.size :])
    return shapes.completed(problem, arrays, position, value, gradient)


def problem_of(
    model: SeriesModel, rows: Timeline, priors: ResolvedPriors
) -> hierarchy.HierarchyArrays:
    """The arrays that the kernels take. Their terms are the model's `_plain_terms`, in order."""
    found = {t.name: _tabulated(priors.by_name[t.name], *t.bounds) for t in _plain_terms(model)}
    maps, tables = (np.array(part) for part in zip(*found.values(), strict=True))
    # The data know the sum of the two variances far better than its parts.
    shared = model.outcome.code == latent.NEGATIVE_BINOMIAL and all(
        (found[name][0][:3] == [hierarchy.ONE_SIDED, 0, 1]).all()
        for name in ("sigma", "overdispersion")
    )
    samples = [Observations.of(model.outcome, unit) for unit in rows.units]
    stacked, precision, pull = stand_in.prepared(model, samples, priors)
    bounds = np.cumsum([0, *(sample.y.size for sample in samples)])
    return hierarchy.HierarchyArrays(
        model.outcome.code,
        shared,
        stacked,
        bounds,
        maps,
        tables,
        precision,
        pull,
        priors.own_sigma,
    )


def start_of(problem: hierarchy.HierarchyArrays, rng: np.random.Generator) -> Floats:
    """A position near the priors' medians."""
    units, p = len(problem.precision), problem.precision.shape[1] - 2
    scores = units * (p + 2 * (units > 1)) + len(problem.rows) * (problem.family >= latent.POISSON)
    return np.r_[_near_medians(problem.maps, rng), rng.uniform(-1, 1, scores)]


def _near_medians(maps: Floats, rng: np.random.Generator) -> Floats:
    centre, width = maps[:, [hierarchy.CENTRE, hierarchy.WIDTH]].T
    return np.asarray(centre + width * rng.uniform(-0.5, 0.5, centre.size))


def sample(
    model: SeriesModel,
    rows: Timeline,
    settings: nuts.Settings,
    rng: np.random.Generator,
    with_latent: bool = False,
) -> Sampled:
    """Draws by NUTS. Those of the latent noise are many, and are kept only `with_latent`."""
    priors, with_latent = model.priors_for(rows), with_latent and model.outcome.discrete
    problem, p, units = problem_of(model, rows, priors), len(model.coefficients), len(rows.units)
    kept = len(problem.maps) + units * (p + 2 * (units > 1)) + len(problem.rows) * with_latent
    arrays, shaping = shapes_of(model, rows, priors), _shape_terms(model)
    density = (
        partial(shaped_density, problem, arrays) if shaping else partial(hierarchy.density, problem)
    )

    def start(rng: np.random.Generator) -> Floats:
        return np.r_[_near_medians(arrays.maps, rng), start_of(problem, rng)]

    drawn, statistics = nuts.sample(density, start, len(shaping) + kept, settings, rng)
    shaped, drawn = np.empty((settings.chains * settings.draws, 0)), np.concatenate(drawn)
    if shaping:
        shaped = np.array([shapes.shaped(arrays, problem.rows, own)[0] for own in drawn])
    drawn = drawn[:, len(shaping) :].copy()
    (terms, heads), back = hierarchy.unpacked(problem, drawn), uncentring(priors.centre).T

    def at(draw: int) -> hierarchy.HierarchyArrays:
        """Only the half-life changes what the scores stand for."""
        if not model.carries_over:
            return problem
        return problem._replace(rows=shapes.rows_at(arrays, problem.rows, shaped[draw]))

    size = 1 if model.carries_over else len(heads)
    own = np.concatenate(
        [
            latent.coefficients(heads[i : i + size], at(i).rows, problem.bounds, problem.family)
            for i in range(0, len(heads), size)
        ]
    )
    own = own @ back
    terms[:, :p] = own[:, 0] if units == 1 else terms[:, :p] @ back
    found = Draws.of([*_plain_terms(model), *shaping], np.hstack([terms, shaped]))
    draws = Draws.of(model.prior_terms, found.stacked(model.prior_terms))
    if model.units is not None:
        noise = heads[:, 2 * p + 1 : 2 * p + 1 + 2 * units]
        each = np.hstack([own.swapaxes(1, 2).reshape(len(own), -1), noise])
        draws = draws.joined(Draws.of(model.units.own_terms, each))
    etas = (linear_predictor(at(draw), head) for draw, head in enumerate(heads))
    curves = {LATENT: np.array(list(etas))} if with_latent else {}
    return Sampled(draws, statistics, curves)


def linear_predictor(problem: hierarchy.HierarchyArrays, head: Floats) -> Floats:
    """The mean plus the latent noise (n,), at one position of `latent.density`."""
    units, p, found = len(problem.precision), problem.precision.shape[1] - 2, []
    mu, tau, (shape,), rho, sigma, of_terms, of_noise = np.split(
        head, np.cumsum([p, p, 1, units, units, units * p])
    )
    for j in range(units):
        own = slice(*problem.bounds[j : j + 2])
        rows, noise = problem.rows[own], np.array([rho[j], sigma[j], shape])
        scores = np.concatenate([of_terms[j * p : (j + 1) * p], of_noise[own]])
        _, b, e = latent.of_unit(problem.family, rows, mu, tau, noise, scores, np.empty(0))
        found.append(rows[:, :p] @ b[0] + e[: len(rows)])
    return np.concatenate(found)

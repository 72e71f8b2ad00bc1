"""The log density of each outcome of a series given all the others, for each draw.

AR(1) noise at one time is tied to the rest through its two neighbours alone, and drifting noise
through the smoother. For a normal outcome its conditional distribution has a closed form. With t
innovations, and under a link, one integral over that time's noise is left, for quadrature.
"""

import numpy as np
from scipy.special import logsumexp, roots_sh_legendre

from bayesits.common.residuals import given_the_rest
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.drift_path import drift_of, working_noise
from bayesits.model.outcomes import DiscreteFamily
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Draws

LATENT = "linear_predictor"  # among the curves of draws: the mean plus the noise, under a link
BLOCK = 2**15  # outcomes times draws that are integrated at once
NEWTON_STEPS, NUDGE = 30, 1e-2
SCORES = np.linspace(-2.8, 2.8, 29)  # through sinh, nodes to 8 SDs each side of a mode
NODES, WEIGHTS = roots_sh_legendre(20)  # Gauss's, on (0, 1)


def leave_one_out(model: SeriesModel, rows: Timeline, draws: Draws) -> Floats:
    """The log density (S, n) of every unit's outcomes, one unit after another."""
    family, found, start = model.outcome, [], 0
    if family.discrete and not model.drifts and LATENT not in draws.curves:
        raise DataError(
            f"log_likelihood: it needs the draws of {LATENT!r}. Sample with those kept."
        )
    for unit, own in predictive.by_unit(model, rows, draws):
        unit, size = unit.observed, max(1, BLOCK // int(unit.seen.sum()))
        columns, start = slice(start, start + unit.y.size), start + unit.y.size
        blocks = (own.take(slice(first, first + size)) for first in range(0, len(own), size))
        found.append(np.vstack([_of_unit(model, unit, block, columns) for block in blocks]))
    return np.hstack(found)


def _of_unit(model: SeriesModel, rows: Timeline, draws: Draws, columns: slice) -> Floats:
    if model.drifts:
        return _under_drift(model, rows, draws).T
    family, mean = model.outcome, predictive.mean_of(model, rows, draws)
    eta = draws.curves[LATENT][:, columns].T if family.discrete else rows.y[:, None]
    r, sd = model.noise.steps(draws, rows.gaps[:, None])
    shocks = (eta - mean - r * np.roll(eta - mean, 1, axis=0)) / sd
    if not family.discrete and not family.degrees_of_freedom(draws):
        return given_the_rest(shocks, r, 1 / sd)
    # If this time's shock were u more, the next one would be u * pull less.
    later, pull = np.roll(shocks, -1, axis=0), np.roll(r / sd, -1, axis=0) * sd
    if isinstance(family, DiscreteFamily):
        centre = eta + sd * (pull * later - shocks) / (1 + pull**2)
        return _under_link(family, rows, centre, sd / np.hypot(1, pull), draws).T
    return (_with_t(shocks, later, pull, *family.degrees_of_freedom(draws)) - np.log(sd)).T


def _under_drift(model: SeriesModel, rows: Timeline, draws: Draws) -> Floats:
    """The log density (n, S). Under a link, the other outcomes count by Laplace's approximation."""
    family, (noise, white) = model.outcome, working_noise(model, rows, draws)
    _, solved, precision = drift_of(model).solve(draws, rows.gaps, noise, white)
    if not isinstance(family, DiscreteFamily):
        return (np.log(precision / (2 * np.pi)) - solved**2 / precision) / 2
    centre = predictive.mean_of(model, rows, draws) + noise - solved / precision
    return _under_link(family, rows, centre, np.sqrt((1 / precision - white).clip(1e-12)), draws)


def _with_t(shock: Floats, later: Floats, pull: Floats, df: Floats) -> Floats:
    """The log density of a shock, given that the next one is `later` and moves against it."""
    apart = later + pull * shock  # what the next shock would be if this one were 0

    def log_kernel(z: Floats) -> Floats:
        return -(df + 1) / 2 * (np.log1p(z**2 / df) + np.log1p((apart - pull * z) ** 2 / df))

    # The product can peak where either shock is 0, or between. The line is cut halfway between
    # those places, and each piece gets nodes that crowd towards its own place.
    slope, width = np.where(np.abs(pull) > 1e-3, pull, 1e-3), 1 / np.hypot(1, pull)
    places = np.sort([0 * apart, apart * pull * width**2, apart / slope], axis=0)
    halves = np.diff(places, axis=0) / 2
    tail = 10 ** (1 + 4 / np.maximum(df, 0.5)) + halves.sum(axis=0)  # what lies beyond is nothing
    nodes, terms = NODES[:, None, None], []
    for side, lengths in ((-1, [tail, *halves]), (1, [*halves, tail])):
        for place, length in zip(places, lengths, strict=True):
            reach = np.arcsinh(np.maximum(length / width, 1e-12))
            u = reach * nodes
            weights = WEIGHTS[:, None, None] * reach * width * np.cosh(u)
            terms.append(log_kernel(place + side * width * np.sinh(u)) + np.log(weights))
    return log_kernel(shock) - logsumexp(np.concatenate(terms), axis=0)


def _under_link(
    family: DiscreteFamily, rows: Timeline, centre: Floats, sd: Floats, draws: Draws
) -> Floats:
    """The log probability of each outcome, where its eta is normal with this centre and SD."""
    y, size = rows.y[:, None], rows.size[:, None]

    def log_joint(z: Floats) -> Floats:
        return family.log_likelihood(y, size, centre + sd * z, draws) - z**2 / 2

    alone = family.linked(family.rough_share(y, size))
    mode = (alone - centre) * sd * (y + 0.5) / (1 + sd**2 * (y + 0.5))
    for _ in range(NEWTON_STEPS):  # on a concave function, with steps of at most 1 in eta
        h = NUDGE / np.maximum(sd, 1)
        below, here, above = log_joint(mode + np.multiply.outer([-1, 0, 1], h))
        curvature = np.maximum((2 * here - below - above) / h**2, 1)
        step = np.clip((above - below) / (2 * h) / curvature, -1 / sd, 1 / sd)
        mode = mode + step
        if (step**2 * curvature).max() < 1e-3:
            break
    width, scores = curvature**-0.5, SCORES[:, None, None]
    weights = np.log(width * np.cosh(scores) * (SCORES[1] - SCORES[0]) / np.sqrt(2 * np.pi))
    return logsumexp(log_joint(mode + width * np.sinh(scores)) + weights, axis=0)

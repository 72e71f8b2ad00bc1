"""Studies of several units, with a normal in place of each unit's likelihood.

A unit's terms are its coefficients, arctanh(rho) and log(sigma), and the scores of the terms that
all units share. With normal likelihoods of those, only the SDs between units are left to integrate
over. Each normal is fitted where the population says that the unit's terms lie, so the two steps
take turns. A power run takes this posterior as it is, and a fit corrects it by importance sampling.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesits.common.algebra import root_of
from bayesits.engines.nested import one, search
from bayesits.engines.nested.search import Nodes, Normals, Settled
from bayesits.engines.nested.studies import Studies
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.nested.pooling import blurred, solved
from bayesits.model.units import SCALES
from bayesits.results.terms import Term

ROUNDS, ROUGH_NODES = 3, 64
FIRST_SPREADS = 0.5  # of arctanh(rho) and log(sigma), and in SDs of their priors, of the others
MOST_GAIN = 8.0  # that a unit's normal may promise in log likelihood, along any one direction
FURTHEST = np.array([10.0, 130.0])  # of arctanh(rho) and log(sigma)


class Population(NamedTuple):
    """The posterior of L studies. k counts a unit's terms."""

    grams: Floats  # (L * J, k + 1, k + 1) each unit's likelihood
    nodes: Nodes  # scores of the SDs; then the mean (k,) and covariance of the population's terms
    mean: Floats  # (L, k) over all nodes
    variance: Floats  # (L, k)


def spreads_of(studies: Studies) -> tuple[Term, ...]:
    """The SDs between units."""
    assert studies.model.units is not None
    return studies.model.units.spreads


def approximate(studies: Studies, size: int) -> Population:
    """The posterior of each study, on so many nodes."""
    count, units = len(studies.rows), studies.units
    p, d, every = len(studies.model.coefficients), len(spreads_of(studies)), np.arange(count)
    prior = _prior(studies, np.zeros((count, len(studies.model.common_terms))))
    mean, variance = prior[:, 0], prior[:, 1] ** 2
    variance[:, p : p + 2] = variance[:, p : p + 2].clip(None, 1)
    between = np.zeros_like(mean)
    between[:, p : p + 2] = FIRST_SPREADS**2
    own = Normals.independent(*(a.repeat(units, 0)[:, p:] for a in (mean, 0 * mean + 0.4)))
    spreads = Normals.independent(np.zeros((count, d)), np.full((count, d), 0.5))
    for turn in range(ROUNDS):
        total = variance.repeat(units, 0) + between.repeat(units, 0) * _own_shares(studies)
        expected = np.stack([mean.repeat(units, 0), np.sqrt(total)], axis=1)
        found = search.settle(partial(_of_units, studies, expected), own)
        grams, own = _likelihoods(found, expected), found.normals
        prior = _prior(studies, mean[:, p + 2 :])
        density = partial(_of_spreads, studies, grams, prior)
        spreads = search.settle(density, spreads).normals
        nodes = search.integrate(density, spreads, size if turn == ROUNDS - 1 else ROUGH_NODES)
        mean = np.nan_to_num(nodes.average(nodes.extras[0]))
        apart = (nodes.extras[0] - mean[:, None]) ** 2
        variance = np.nan_to_num(
            nodes.average(np.diagonal(nodes.extras[1], 0, 2, 3) + apart), nan=1
        )
        between = np.nan_to_num(nodes.average(_spreads(studies, every, nodes.points) ** 2))
    return Population(grams, nodes, mean, variance)


def unit_values(studies: Studies, which: Ints, points: Floats) -> dict[str, Floats]:
    """By name, from points (which, M, ...) of arctanh(rho), log(sigma) and the shared scores."""
    own = points[..., :2].clip(-FURTHEST, FURTHEST)
    found = {name: back(own[..., k]) for k, (name, (_, back)) in enumerate(SCALES.items())}
    return found | studies.values(studies.model.common_terms, which, points[..., 2:])


def _prior(studies: Studies, shared: Floats) -> Floats:
    """Means and SDs (L, 2, k) of the population's terms, where the shared ones have these scores.

    The priors of arctanh(rho) and log(sigma) count as the normals with their middle two thirds.
    """
    every = np.arange(len(shared))
    values = unit_values(studies, every, np.c_[np.zeros((len(shared), 2)), shared][:, None])
    parts = [studies.prior(every, values)[..., 0]]
    for name, (forth, _) in SCALES.items():
        low, high = forth(studies.scored[name].values(every, np.array([[-1.0, 1.0]]))).T
        parts.append(np.c_[high + low, high - low][..., None] / 2)
    return np.concatenate([*parts, np.stack([0 * shared, 0 * shared + 1], axis=1)], axis=2)


def _own_shares(studies: Studies) -> Floats:
    """(L * J, k) 1 for the terms in which a unit may differ from the population, and else 0."""
    own, p = studies.own_sigma.ravel(), len(studies.model.coefficients)
    return np.c_[
        np.ones((own.size, p + 1)), own, np.zeros((own.size, len(studies.model.common_terms)))
    ]


def _spreads(studies: Studies, which: Ints, scores: Floats) -> Floats:
    """The SDs (which, M, k) between units, which are 0 for the shared terms."""
    found = list(studies.values(spreads_of(studies), which, scores).values())
    return np.stack(found + [0 * found[0]] * len(studies.model.common_terms), axis=2)


def _of_units(
    studies: Studies, expected: Floats, series: Ints, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each unit's posterior, where its terms have the normal priors `expected` (L * J, 2, k)."""
    p, which, own = len(studies.model.coefficients), series // studies.units, expected[series]
    noise = studies.noise(which, unit_values(studies, which, points))
    prior = own[..., :p, None].repeat(points.shape[1], axis=3)
    scores = (points - own[:, None, 0, p:]) / own[:, None, 1, p:]
    return one.moments(studies.evaluate(series, noise, prior, adopt=True)[1], scores)


def _likelihoods(settled: Settled, expected: Floats) -> Floats:
    """Grams (N, k + 1, k + 1): a normal fitted to each unit's posterior, less its prior.

    The work is done in coordinates in which that posterior is about standard.
    """
    (logs, means, covariances), (centre, root) = map(np.nan_to_num, settled.found), settled.last
    (count, _, p), d = means.shape, centre.shape[1]
    weights = np.array([2, 1, 1, 1, 1]) / 6  # Gauss's, along the design's first two axes
    spread = np.einsum("m,nmab->nab", weights, covariances[:, :5])
    back = np.zeros((count, p + d, p + d))
    back[:, :p, :p], back[:, p:, p:] = root_of(spread), root
    back[:, :p, p:] = (search.design(d)[1][:d] @ means).swapaxes(1, 2)
    origin = np.c_[weights @ means[:, :5], centre]
    slope, precision = np.zeros((count, p + d)), np.tile(np.eye(p + d), (count, 1, 1))
    slope[:, p:], precision[:, p:, p:] = search.slopes_and_curvatures(logs, d)
    scaled = back / expected[:, 1, :, None]
    slope += np.einsum("nab,na->nb", scaled, (origin - expected[:, 0]) / expected[:, 1])
    values, vectors = np.linalg.eigh(precision - scaled.swapaxes(1, 2) @ scaled)
    slope = np.einsum("na,nab->nb", slope, vectors)
    size = np.sqrt(np.maximum(values, slope**2 / (2 * MOST_GAIN)) + 1e-12)
    rows = size[..., None] * vectors.swapaxes(1, 2) @ np.linalg.inv(back)
    rows = np.concatenate([rows, rows @ origin[..., None] + (slope / size)[..., None]], axis=2)
    return np.asarray(rows.swapaxes(1, 2) @ rows)


def _of_spreads(
    studies: Studies, grams: Floats, prior: Floats, which: Ints, scores: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log posterior of the SDs' scores, and the moments of the population's terms at each."""
    series = (which[:, None] * studies.units + np.arange(studies.units)).ravel()
    spread = _spreads(studies, which, scores).swapaxes(1, 2).repeat(studies.units, axis=0)
    spread *= _own_shares(studies)[series, :, None]
    total = blurred(grams[series, ..., None], spread, studies.units)
    own = prior[which, ..., None].repeat(scores.shape[1], axis=3)
    return one.moments(solved(total, own), scores)

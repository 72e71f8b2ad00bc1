"""The priors above `latent.density`, and the draws of units from their population.

Each prior's term has a coordinate s on the real line, with its log density tabulated. The sampler's
position is one s for each of the K priors; with several units, the scores of their arctanh(rho) and
log(sigma) (J * 2); and then the scores of `latent`. The terms are the p coefficients; rho, sigma
and any shape; and with several units the SDs of the coefficients, of arctanh(rho) and of
log(sigma).
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series import latent

NORMAL, FREE, ONE_SIDED, BETWEEN = range(4)
KIND, START, SCALE, CENTRE, WIDTH, REACH = range(6)  # the columns of `HierarchyArrays.maps`
NUDGE = 1e-6


class HierarchyArrays(NamedTuple):
    """A model's arrays. `engines.latent_nuts` makes them."""

    family: int
    shared_scale: bool  # whether sigma and the overdispersion are sampled as a total and a share
    rows: Floats
    bounds: Ints
    maps: Floats  # (K, 6) a term is START + SCALE * (s, exp(s) or expit(s)), as its KIND says
    tables: Floats  # (K, 2, N) log density and gradient in g; s = CENTRE + WIDTH * sinh(REACH * g)
    precision: Floats  # (J, p + 2) of each unit's own fit, and that times its estimate
    pull: Floats
    own_sigma: Floats  # (J,)


@kernel
def term_at(own: Floats, table: Floats, s: float) -> tuple[float, float]:
    """A prior's term, and the log density of its coordinate."""
    if own[KIND] == NORMAL:
        return own[START] + own[SCALE] * s, -(s**2) / 2
    last = table.shape[1] - 1
    place = (np.arcsinh((s - own[CENTRE]) / own[WIDTH]) / own[REACH] + 1) * last / 2
    if not 0 <= place < last:
        return np.nan, -np.inf
    i, u = int(place), place % 1
    a, b, rise = table[1, i], table[1, i + 1], table[0, i + 1] - table[0, i]
    density = table[0, i] + u * (a + u * (3 * rise - 2 * a - b + u * (a + b - 2 * rise)))
    value = (
        s if own[KIND] == FREE else np.exp(s) if own[KIND] == ONE_SIDED else 1 / (1 + np.exp(-s))
    )
    return own[START] + own[SCALE] * value, density


@kernel
def head_of(
    problem: HierarchyArrays, q: Floats, head: Floats, terms: Floats, chain: Floats
) -> float:
    """Fill in `latent`'s position up to its scores, and the terms; give the log prior.

    `chain` (J, 2, 2) gets the gradients, in each unit's two scores, of its rho or sigma and of that
    prior.
    """
    maps, precision, pull = problem.maps, problem.precision, problem.pull
    count, units, p, total = maps.shape[0], precision.shape[0], precision.shape[1] - 2, 0.0
    for k in range(count):
        s = q[k]
        if problem.shared_scale and k in (p + 1, p + 2):  # the Jacobian of this map is 1
            odds = q[p + 2] if k == p + 2 else -q[p + 2]
            s = (2 * q[p + 1] - np.log1p(np.exp(odds))) / (1 if k == p + 2 else 2)
        terms[k], density = term_at(maps[k], problem.tables[k], s)
        total += density
    for a in range(p):
        tau = terms[count - p - 2 + a] if units > 1 else 0.0
        if maps[a, KIND] == NORMAL and units == 1:  # `latent` draws it, and its coordinate is idle
            terms[a], tau = maps[a, START], maps[a, SCALE]
        elif maps[a, KIND] == NORMAL:  # a score of roughly its posterior, given the units' spread
            weight, mean = 1 / maps[a, SCALE] ** 2, 0.0
            for j in range(units):
                share = 1 / (1 + precision[j, a] * tau**2)
                weight += share * precision[j, a]
                mean += share * (pull[j, a] - precision[j, a] * maps[a, START])
            apart = mean / weight + q[a] / np.sqrt(weight)
            terms[a] = maps[a, START] + apart
            total += (q[a] ** 2 - (apart / maps[a, SCALE]) ** 2 - np.log(weight)) / 2
        head[a], head[p + a] = terms[a], tau
    shaped = problem.family in (latent.STUDENT, latent.NEGATIVE_BINOMIAL)
    head[2 * p] = terms[p + 2] if shaped else 1.0
    for i in range(2):
        mean, sd = np.log(terms[p + 1]) if i else np.arctanh(terms[p]), terms[count - 2 + i]
        head[2 * p + 1 + i * units] = terms[p + i]
        for j in range(units if units > 1 else 0):  # centred as far as the unit's data warrant
            share = 1 / (1 + precision[j, p + i] * sd**2)
            root, reach = np.sqrt(share), sd * (problem.own_sigma[j] if i else 1.0)
            standard = (
                share * sd * (pull[j, p + i] - precision[j, p + i] * mean)
                + root * q[count + 2 * j + i]
            )
            total += np.log(root) - standard**2 / 2
            value = np.exp(mean + reach * standard) if i else np.tanh(mean + reach * standard)
            head[2 * p + 1 + i * units + j] = value
            chain[j, i, 0], chain[j, i, 1] = (
                (value if i else 1 - value**2) * reach * root,
                -standard * root,
            )
    return total


@kernel
def sizes_of(problem: HierarchyArrays) -> tuple[int, int, int, int]:
    """K; J; where `latent`'s scores start in the sampler's position; and where in its own."""
    count, units, p = (
        problem.maps.shape[0],
        problem.precision.shape[0],
        problem.precision.shape[1] - 2,
    )
    return count, units, count + 2 * units * (units > 1), 2 * p + 1 + 2 * units


@kernel
def density(problem: HierarchyArrays, q: Floats) -> tuple[float, Floats]:
    """The log posterior and its gradient, whose first K entries are by differences of `head_of`."""
    count, units, first, length = sizes_of(problem)
    position, terms, chain = (
        np.empty(length + q.size - first),
        np.empty(count),
        np.empty((units, 2, 2)),
    )
    for i in range(q.size - first):
        position[length + i] = q[first + i]
    prior, gradient = head_of(problem, q, position, terms, chain), np.zeros(q.size)
    if not np.isfinite(prior):
        return -np.inf, gradient
    value, inner = latent.density(position, problem.rows, problem.bounds, problem.family)
    for i in range(q.size - first):
        gradient[first + i] = inner[length + i]
    for j in range(units if units > 1 else 0):
        for i in range(2):
            gradient[count + 2 * j + i] = (
                inner[length - (2 - i) * units + j] * chain[j, i, 0] + chain[j, i, 1]
            )
    moved, head = q[:first].copy(), np.empty(length)
    for k in range(count):
        moved[k] += NUDGE
        change = head_of(problem, moved, head, terms, chain) - prior
        for i in range(length):
            change += inner[i] * (head[i] - position[i])
        gradient[k], moved[k] = change / NUDGE, q[k]
    return (value + prior if np.isfinite(value + gradient.sum()) else -np.inf), gradient


@kernel
def unpacked(problem: HierarchyArrays, drawn: Floats) -> tuple[Floats, Floats]:
    """The terms (S, K) and `latent`'s positions, from the sampler's (S, ...) without those of e."""
    count, units, first, length = sizes_of(problem)
    terms, chain = np.empty((drawn.shape[0], count)), np.empty((units, 2, 2))
    heads = np.empty((drawn.shape[0], length + drawn.shape[1] - first))
    for draw in range(drawn.shape[0]):
        head_of(problem, drawn[draw], heads[draw], terms[draw], chain)
        for i in range(drawn.shape[1] - first):
            heads[draw, length + i] = drawn[draw, first + i]
    return terms, heads

"""Draws of what lies beneath a posterior's nodes, and the check that they allow.

The check draws the latent noise from the normal approximation, and weighs it by the outcomes' true
likelihood. How far those weights move the posterior is an estimate of the approximation's error.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesits.engines.nested.posterior import Drawn, NestedPosterior
from bayesits.engines.nested.search import normalised
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.nested.sites import MASS, OUTCOME, WHITE
from bayesits.kernels.nested.smoother import CARRIED, COLUMNS, FILTERED
from bayesits.kernels.series.recursion import recursion
from bayesits.model.outcomes import DiscreteFamily
from bayesits.results.terms import Draws

PAIRS = 4  # of opposite paths for each draw, whose odd errors then cancel
STRETCH = 128  # outcomes whose paths are weighed together; over thousands, one path would take all
WORK, FEWEST, MOST = 2**20, 160, 4000  # outcomes times draws of the check; and its draws
SHARED_BEYOND = 1000  # outcomes
GROUPS = 10  # of those draws, whose differences give its Monte Carlo error


class Verdict(NamedTuple):
    """What importance sampling says of the approximation."""

    error: float  # the most that a median or a 95% limit moves, in posterior SDs
    mcse: float  # the Monte Carlo error of that move
    proven: float  # the most that any moves beyond twice its Monte Carlo error
    share: float  # the effective draws, as a share of all


def sample(
    found: NestedPosterior, count: int, rng: np.random.Generator, *, with_latent: bool
) -> tuple[Draws, Floats | None]:
    """Draws of the model's sampled terms, and if asked, of each outcome's eta (S, n)."""
    studies, drawn, own, etas = found.studies, found.draw(count, rng), [], []
    pooled, aside = studies.model.units is not None, rng.spawn(1)[0]
    for block in found.blocks(count) if pooled or with_latent else ():
        nodes = drawn.nodes[block]
        noise, prior = found.inputs(nodes)
        if with_latent:
            grams, _, held = studies.in_detail(noise, prior)
        else:
            grams = studies.evaluate(np.arange(studies.units), noise, prior)[0]
        mean, root = found.of_units(grams, nodes, drawn.skewed[block])
        mean = mean + (root @ found.skewed(rng.standard_normal(mean.shape))[..., None])[..., 0]
        own.append(np.concatenate([mean, noise[:, :2].swapaxes(1, 2)], axis=2))
        if with_latent:
            scores = aside.standard_normal((1, block.size, len(held)))
            eta = _line(found, held, mean[None])[0] + _deviations(held, scores)[0]
            etas.append((held[:, -1] + eta + found.shift[nodes]).T)
    draws = found.as_draws(drawn, np.hstack(own) if pooled else None)
    return draws, np.vstack(etas) if with_latent else None


def check(found: NestedPosterior) -> Verdict:
    """For counts, successes or ratings. The same data always get the same verdict.

    In a long study the paths' own scatter would drown what they say of the draws. There the draws
    of a group share their random numbers, and are weighed against each other alone.
    """
    n = found.studies.stack.y.size
    fewest = FEWEST if found.studies.model.units is None else 2 * FEWEST
    size, shared = int(np.clip(WORK // n, fewest, MOST)) // GROUPS, n > SHARED_BEYOND
    drawn, logs = found.draw(size * GROUPS, np.random.default_rng(GROUPS)), np.empty((GROUPS, size))
    for group in range(GROUPS):
        for block in found.blocks(size, 8 * PAIRS):
            rng = np.random.default_rng([group, 0 if shared else block[0]])
            logs[group, block] = _log_weights(found, drawn, group * size + block, rng, shared)
    weight = normalised(logs).ravel() / GROUPS if shared else normalised(logs.ravel())
    weight = weight.clip(0, weight.size**-0.5)  # so that no one draw decides (Ionides 2008)
    weight /= weight.sum()
    true, said = (
        np.c_[found.coefficients(drawn.nodes, own), found.points[drawn.nodes]]
        for own in (drawn.normal, drawn.skewed)
    )

    def moves(kept: Bools) -> Floats:
        apart = _limits(true[kept], weight[kept]) - _limits(said[kept], np.ones(kept.sum()))
        return np.asarray(apart / said.std(axis=0))

    groups = np.arange(GROUPS).repeat(size)
    without = np.array([moves(groups != group) for group in range(GROUPS)])
    error, noise = np.abs(moves(groups >= 0)), np.sqrt(GROUPS - 1) * without.std(axis=0)
    share = 1 / (weight @ weight) / weight.size
    return Verdict(
        *map(float, (error.max(), noise.flat[error.argmax()], (error - 2 * noise).max(), share))
    )


def _limits(values: Floats, weight: Floats) -> Floats:
    """Medians and 95% limits (3, k), by Cornish and Fisher's rule. Moments are less noisy."""
    weight = (weight + 1e-300) / np.sum(weight + 1e-300)
    mean = weight @ values
    variance, third = (weight @ (values - mean) ** power for power in (2, 3))
    z = np.array([[0.0], [-1.96], [1.96]])
    return np.asarray(mean + z * np.sqrt(variance) + (z**2 - 1) * third / (6 * variance + 1e-300))


def _log_weights(
    found: NestedPosterior, drawn: Drawn, block: Ints, rng: np.random.Generator, shared: bool
) -> Floats:
    """For some draws, the log of the true likelihood over that of the sites."""
    studies, nodes, family = found.studies, drawn.nodes[block], found.studies.model.outcome
    assert isinstance(family, DiscreteFamily)
    stack, apart = studies.stack, 1 if shared else block.size
    grams, _, held = studies.in_detail(*found.inputs(nodes))
    mean, root = found.of_units(grams, nodes, drawn.normal[block])
    paths = _deviations(held, rng.standard_normal((PAIRS, apart, len(held))))
    if studies.model.units is not None:
        scores = rng.standard_normal((PAIRS, studies.units, apart, mean.shape[2], 1))
        paths += _line(found, held, (root @ scores)[..., 0])
    eta = held[:, -1] + _line(found, held, mean[None]) + np.concatenate([paths, -paths])
    values = {name: own[nodes] for name, own in found.values.items()}
    outcomes = stack.y[:, None], stack.size[:, None]
    logs = family.log_likelihood(*outcomes, eta + found.shift[nodes], values)
    logs += (eta - held[:, OUTCOME]) ** 2 / (2 * held[:, WHITE])
    logs += np.log(held[:, WHITE]) / 2 - held[:, MASS]
    starts = np.concatenate([np.arange(*ends, STRETCH) for ends in pairwise(stack.bounds)])
    return np.asarray(logsumexp(np.add.reduceat(logs, starts, axis=1), axis=0).sum(axis=0))


def _line(found: NestedPosterior, held: Floats, coefficients: Floats) -> Floats:
    """What each unit's coefficients (N, J, S, p) add to its etas (N, n, S)."""
    bounds, out = found.studies.stack.bounds, np.empty((len(coefficients), *held[:, 0].shape))
    for unit in range(len(bounds) - 1):
        rows = slice(*bounds[unit : unit + 2])
        own = np.ascontiguousarray(coefficients[:, unit].swapaxes(1, 2))
        out[:, rows] = np.einsum("tps,nps->nts", held[rows, COLUMNS:-1], own)
    return out


def _deviations(held: Floats, scores: Floats) -> Floats:
    """Etas less their means (N, n, S), given the coefficients, from normal scores (N, S, n)."""
    carried, variance = held[::-1, CARRIED].T, held[::-1, FILTERED].T
    shocks = np.sqrt(variance.clip(0)) * scores
    found = recursion(np.tile(carried.ravel(), len(scores)), shocks.ravel()).reshape(shocks.shape)
    return np.ascontiguousarray(found[..., ::-1].swapaxes(1, 2))

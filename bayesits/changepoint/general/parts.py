"""A unit's likelihood for its change, as a few normal parts in place of hundreds of nodes.

Nodes are grouped by how much they say of the change, and by how far they favour one. Each group
becomes the part that has its mass, mean and covariance under the reference prior. So the sum holds
from no change to the likeliest one. `kernels.changepoint.population` says what a part is.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayesits.changepoint.general.evidence import UnitEvidence, blocks
from bayesits.changepoint.general.likelihood import Changed, inverse, squares_of, times
from bayesits.kernels.jit import Floats, Ints

FAVOURS, SIZES = 4, 3  # groups by the Bayes factor, and by the information
GROUPS = FAVOURS * SIZES
LEAST_SHARE = 1e-3  # a part with less, both with a change and without, is dropped
LEAST_INFORMATION = 0.2  # of its nodes' mean, that a part keeps when they disagree


class Parts(NamedTuple):
    """At each of Q candidates; or with a further first axis, of each unit."""

    parts: Floats  # (Q, K, 6)
    rough: Floats  # (Q, 6) one part that stands for all
    at_zero: Floats  # (Q,) the log of their sum at no change, which but for their error is 0

    @classmethod
    def of(cls, evidence: UnitEvidence) -> "Parts":
        """Of one unit."""
        each = blocks(evidence.correction.size, len(evidence.points))
        found = (_grouped(evidence, own) for own in each)
        return cls(*(np.concatenate(own) for own in zip(*found, strict=True)))


def of_nodes(evidence: UnitEvidence, which: Any) -> tuple[Floats, Floats, Floats]:
    """Each node's log weight with no change (M, Q), its score (2, M, Q) and its information."""
    found = evidence.likelihood.scores(evidence.values, which)
    without = evidence.log_weight[:, None] - (found.log_det + found.squares)[..., 0] / 2
    return without + evidence.correction[which], found.score[..., 0], found.information[..., 0]


def as_parts(at_zero: Floats, score: Floats, information: Floats) -> Floats:
    """Functions exp(at_zero + score' d - d' information d / 2) as parts (6, ...)."""
    r_level = np.sqrt(information[0])
    r_both, z_level = information[1] / r_level, score[0] / r_level
    r_slope = np.sqrt(information[2] - r_both**2)
    z_slope = (score[1] - r_both * z_level) / r_slope
    height = at_zero + (z_level**2 + z_slope**2) / 2
    return np.array([height, z_level, z_slope, r_level, r_both, r_slope])


def _groups(without: Floats, changed: Changed) -> tuple[Ints, Ints]:
    """Each node's group (M, Q) by its Bayes factor, and by its information."""
    favour, weights = (
        changed.log_factor,
        [softmax(without + own, axis=0) for own in (0, changed.log_factor)],
    )
    low, high = (np.sum(own * favour, axis=0) for own in weights)
    weight = (weights[0] + weights[1]) / 2
    apart = changed.log_det - np.sum(weight * changed.log_det, axis=0)
    step = 0.6 * np.sqrt(np.sum(weight * apart**2, axis=0))
    by_favour = np.sum([favour > limit for limit in (low, (low + high) / 2, high)], axis=0)
    return by_favour, np.sum([apart > -step, apart > step], axis=0)


def _information(covariance: Floats, prior: Floats, usual: Floats) -> Floats:
    """That which gives a posterior this covariance (3, ...); or the `usual`, if far less would."""
    own = inverse(covariance) - prior
    spare = own - LEAST_INFORMATION * usual
    return np.where((spare[0] > 0) & (spare[0] * spare[2] > spare[1] ** 2), own, usual)


def _grouped(evidence: UnitEvidence, which: slice) -> Parts:
    widths, (without, score, information) = evidence.likelihood.widths, of_nodes(evidence, which)
    changed, count = Changed.of(score, information, widths), without.shape[1]
    by_favour, by_size = _groups(without, changed)
    logs = without + changed.log_factor
    tops = np.array(
        [logs.max(axis=0, where=by_favour == own, initial=-1e300) for own in range(FAVOURS)]
    )
    weight = np.exp(logs - np.take_along_axis(tops, by_favour, 0))
    group = ((by_favour * SIZES + by_size) * count + np.arange(count)).ravel()

    def total(values: Any) -> Any:
        return np.bincount(group, (weight * values).ravel(), GROUPS * count).reshape(GROUPS, count)

    mass = total(1)
    used = mass > 1e-250

    def mean(rows: Floats, empty: Any) -> Floats:
        return np.array(
            [
                np.where(used, total(row) / mass.clip(1e-250), own)
                for row, own in zip(rows, empty, strict=True)
            ]
        )

    prior = np.array([widths[0] ** -2, 0, widths[1] ** -2])
    centre, usual = mean(changed.mean, (0, 0)), mean(information, prior)
    apart = changed.mean - centre.reshape(2, -1)[:, group].reshape(changed.mean.shape)
    covariance = mean(changed.covariance + squares_of(apart), inverse(2 * prior))
    own = _information(covariance, prior[:, None, None], usual)
    pull = times(own + prior[:, None, None], centre)
    log_mass = np.where(used, np.log(mass.clip(1e-250)) + tops.repeat(SIZES, axis=0), -np.inf)
    at_zero = log_mass - Changed.of(pull, own, widths).log_factor

    share = softmax(log_mass, axis=0)
    kept = np.maximum(share, softmax(at_zero, axis=0)) > LEAST_SHARE
    at_zero = np.where(kept, at_zero, -np.inf)
    middle = np.sum(share * centre, axis=1)
    whole = inverse(own + prior[:, None, None]) + squares_of(centre - middle[:, None])
    whole = _information(np.sum(share * whole, axis=1), prior[:, None], np.sum(share * own, axis=1))
    rough = as_parts(np.zeros(count), times(whole + prior[:, None], middle), whole)
    return Parts(as_parts(at_zero, pull, own).T, rough.T, logsumexp(at_zero, axis=0))

"""The density of one study of several units, for importance sampling.

A node has the scores of the population's noise terms and of the SDs between units. Each unit's own
rho and sigma are integrated over a few candidates, drawn from the normal that `population` has for
it. The density is then an unbiased estimate, which is all that importance sampling needs. One
candidate is kept for each unit, in proportion to its weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayesits.common.algebra import root_of
from bayesits.engines.importance import Proposal
from bayesits.engines.nested import one, population, search
from bayesits.engines.nested.population import Population
from bayesits.engines.nested.studies import Studies
from bayesits.kernels.jit import Floats
from bayesits.kernels.nested.pooling import blurred, solved
from bayesits.model.units import SCALES
from bayesits.results.terms import Term

FIRST = np.zeros(1, np.int64)
NEAR, WIDE = 0.85, 0.2  # powers of a unit's normal; under 1, its candidates reach further
FROM_PRIOR = 0.4  # the share of the first nodes whose latent noise is as its priors have it
UNITS_EACH, MOST_PAIRS = 16, 8  # a pair of candidates for so many units
BLOCK = 2**21  # entries of grams held at once


@dataclass(frozen=True, eq=False)
class Pooled:
    """A study with its rough posterior. Its random numbers are fixed, as the nodes are."""

    studies: Studies
    rough: Population
    rng: np.random.Generator

    @property
    def terms(self) -> tuple[Term, ...]:
        """What the nodes are of."""
        return (*one.terms_of(self.studies), *population.spreads_of(self.studies))

    @cached_property
    def powers(self) -> Floats:
        """For each pair of opposite candidates, the power to which a unit's normal is raised.

        Every unit adds to the estimate's variance, so more units need more pairs. Under a link the
        likelihood levels off as sigma falls, so some pairs must reach far beyond the normal.
        """
        pairs = min(-(-self.studies.units // UNITS_EACH), MOST_PAIRS)
        if not self.studies.model.outcome.discrete:
            return np.full(pairs, NEAR)
        return np.array([1.0] * pairs + [WIDE] * -(-pairs // 2))

    @property
    def candidates(self) -> int:
        """For each unit."""
        return 2 * self.powers.size

    def start(self) -> Proposal:
        """One that fits the rough posterior."""
        nodes, p = self.rough.nodes, len(self.studies.model.coefficients)
        mean, covariance = (np.nan_to_num(own[0]) for own in nodes.extras)
        scores = self.rng.standard_normal((*mean[:, p:].shape, 1))
        drawn = mean[:, p:] + (root_of(covariance[:, p:, p:]) @ scores)[..., 0]
        drawn[:, :2] = drawn[:, :2].clip(-population.FURTHEST, population.FURTHEST)
        for k, (name, (_, back)) in enumerate(SCALES.items()):
            drawn[:, k] = self.studies.scored[name].scores(0, back(drawn[:, k])).clip(-8, 8)
        found = Proposal.fitted(np.c_[drawn, nodes.points[0]], nodes.weight[0])
        if not self.studies.model.outcome.discrete:
            return found
        # The data may well allow no latent noise at all, which a normal likelihood cannot show.
        centre, sd = (
            found.shares @ found.centres,
            found.shares @ np.linalg.norm(found.roots, axis=2),
        )
        for place in (0, 1, -2, -1):  # rho, sigma and their SDs
            centre[place], sd[place] = 0, 1
        shares = np.r_[(1 - FROM_PRIOR) * found.shares, FROM_PRIOR]
        return Proposal(shares, np.r_[found.centres, [centre]], np.r_[found.roots, [np.diag(sd)]])

    def density(self, points: Floats) -> list[Floats]:
        """At points (M, d): the log density (M, 1); the mean and covariance of the population's
        coefficients; and each unit's rho and sigma (M, J, 2)."""
        each = (
            self.studies.units * self.candidates * (len(self.studies.model.coefficients) + 1) ** 2
        )
        blocks = np.array_split(points, 1 + len(points) * each // BLOCK)
        return [np.concatenate(part) for part in zip(*map(self._density, blocks), strict=True)]

    def inputs(self, points: Floats, own: Floats) -> tuple[Floats, Floats]:
        """The kernel's noise and prior, where the units have this rho and sigma (M, J, 2).

        That prior only says where the sites should fit: where a new unit's coefficients would lie.
        """
        studies, p = self.studies, len(self.studies.model.coefficients)
        noise = studies.noise(FIRST, studies.values(self.terms, FIRST, points[None]))
        noise = noise.repeat(studies.units, axis=0)
        noise[:, :2] = own.transpose(1, 2, 0)
        sd = np.sqrt(self.spreads(points)[:, :p] ** 2 + self.rough.variance[0, :p]).T
        prior = np.stack(np.broadcast_arrays(self.rough.mean[0, :p, None], sd))
        return noise, np.broadcast_to(prior, (studies.units, *prior.shape))

    def spreads(self, points: Floats) -> Floats:
        """The SDs (M, p + 2) between units."""
        terms = population.spreads_of(self.studies)
        found = self.studies.values(terms, FIRST, points[None, :, -len(terms) :])
        return np.concatenate(list(found.values())).T

    def _density(self, points: Floats) -> tuple[Floats, ...]:
        studies, (size, count) = self.studies, (len(points), self.candidates)
        units, p = studies.units, len(studies.model.coefficients)
        own, logs = self._candidates(points)
        every = points.repeat(count, axis=0)
        grams = studies.evaluate(np.arange(units), *self.inputs(every, own.reshape(-1, units, 2)))[
            0
        ]
        spread = np.tile(self.spreads(every)[:, :p].T, (units, 1, 1))
        grams = blurred(grams, spread, 1).reshape(units, p + 1, p + 1, size, count)
        grams[:, p, p] -= 2 * logs.transpose(2, 0, 1)
        prior = studies.prior(FIRST, studies.values(self.terms, FIRST, points[None]))

        def given(weight: Floats) -> tuple[Floats, ...]:
            """The population's coefficients, where the candidates count as (J, M, R) says."""
            total = np.einsum("jabmr,jmr->abm", np.nan_to_num(grams), weight, order="C")
            return tuple(part[0] for part in one.moments(solved(total[None], prior), points[None]))

        def heights(coefficients: Floats) -> Floats:
            ends = np.c_[coefficients, -np.ones(size)]
            found = -np.einsum("jabmr,abm->jmr", grams, ends.T[:, None] * ends.T) / 2
            return np.where(np.isfinite(found), found, -1e100)

        # Given the coefficients, units are independent. So those are drawn, from a close normal.
        weight = search.normalised(heights(np.tile(self.rough.mean[0, :p], (size, 1))))
        log_mass, mean, covariance = given(weight)
        found = heights(
            mean + (root_of(covariance) @ self.rng.standard_normal((size, p, 1)))[..., 0]
        )
        log_mass += np.sum(logsumexp(found, axis=2) - np.sum(weight * found, axis=2), axis=0)
        kept = np.argmax(found + self.rng.gumbel(size=found.shape), axis=2)
        _, mean, covariance = given(1.0 * (kept[..., None] == np.arange(count)))
        chosen = np.take_along_axis(own, kept.T[:, None, :, None], axis=1)[:, 0]
        return log_mass[:, None], mean, covariance, chosen

    @cached_property
    def _noise_grams(self) -> Floats:
        """Each unit's likelihood of its terms other than the coefficients, but for a constant."""
        p, grams = len(self.studies.model.coefficients), self.rough.grams
        typical = self.rough.nodes.weight[0] @ self.spreads(self.rough.nodes.points[0])[:, :p] ** 2
        spread = np.zeros((len(grams), grams.shape[1] - 1, 1))
        spread[:, :p, 0] = np.sqrt(typical + self.rough.variance[0, :p])
        grams = blurred(np.ascontiguousarray(grams[..., None]), spread, 1)[..., 0]
        grams[:, :, -1] -= grams[:, :, :p] @ self.rough.mean[0, :p]
        return grams[:, p : p + 2, p:]

    def _candidates(self, points: Floats) -> tuple[Floats, Floats]:
        """Values of rho and sigma (M, R, J, 2), and the logs (M, R, J) of prior over proposal."""
        studies, grams, shared = self.studies, self._noise_grams, len(one.terms_of(self.studies))
        values = studies.values(self.terms, FIRST, points[None])
        middle = np.column_stack([forth(values[name][0]) for name, (forth, _) in SCALES.items()])
        differs = np.c_[np.ones(studies.units), studies.own_sigma[0]]
        sd = self.spreads(points)[:, None, -2:] * differs
        at = np.c_[middle, points[:, 2:shared], -np.ones(len(points))]
        # From here on a unit's terms are scores in the population. Each power has its own normal.
        powers, pair = np.unique(self.powers, return_inverse=True)
        powers = powers[:, None, None, None]
        precision = (
            np.eye(2) + powers[..., None] * sd[..., None] * grams[..., :2] * sd[..., None, :]
        )
        root = root_of(np.asarray(np.linalg.inv(precision), float))
        slope = -powers * sd * np.einsum("jak,mk->mja", grams, at)
        mean = _times(root, _times(root.swapaxes(-1, -2), slope))
        step = _times(root[pair], self.rng.standard_normal(mean[pair].shape))
        scores = np.concatenate([mean[pair] + step, mean[pair] - step])
        apart = scores[:, None] - mean
        heights = np.log(np.bincount(pair) / pair.size)[:, None, None]
        heights = heights - np.log(root[..., 0, 0] * root[..., 1, 1])
        heights = heights - np.sum(apart * _times(precision, apart), axis=-1) / 2
        logs = -np.sum(scores**2, axis=-1) / 2 - np.logaddexp.reduce(heights, axis=1)
        own = (middle[:, None] + sd * scores).clip(-population.FURTHEST, population.FURTHEST)
        own = np.stack([np.tanh(own[..., 0]), np.exp(own[..., 1])], axis=3)
        return own.swapaxes(0, 1), logs.swapaxes(0, 1)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Many 2 x 2 matrices, each times its vector."""
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]

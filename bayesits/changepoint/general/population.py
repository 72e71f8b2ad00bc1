"""The units together: the evidence for each candidate, with all that they share integrated out.

Of the shocks that units share, only two sums bear on a change: those along its step and its ramp.
They are taken to be the same two in every unit, which is exact if the units have the same times and
noise. The rest of the shocks, which the units' fits leave, give `unit_correlation`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bayesits.changepoint.general.evidence import blocks
from bayesits.changepoint.general.parts import Parts
from bayesits.changepoint.general.priors import DF, T_SCALE
from bayesits.engines import importance
from bayesits.engines.coordinates import LOG_ODDS, frozen, log_prior_at, quantiles, values_at
from bayesits.engines.importance import PRIOR_SD, Lanes
from bayesits.kernels.changepoint import population as kernels
from bayesits.kernels.jit import Floats
from bayesits.results.terms import POSITIVE
from bayesits.sampling.priors import Prior

NORMAL_TAILS = np.array([[1.0], [0.0]])
_LOGS = 1.1 - 1.1 * np.arange(9)  # of the gamma variable that a t's normal is divided by
T_TAILS = np.array([T_SCALE**2 * np.exp(-_LOGS), np.log(softmax(DF / 2 * (_LOGS - np.exp(_LOGS))))])
MOST_SHARE = 0.999


def log_scatter(sd: Floats) -> Floats:
    """The log of r, where a unit's time k steps from the shared one has the weight r**k.

    In a wide window that two-sided geometric distribution has this SD. It takes PyTensor's too.
    """
    return np.log(sd**2 / (sd**2 + 1 + (2 * sd**2 + 1) ** 0.5))


def scattered(logs: Floats, log_r: Floats) -> Floats:
    """The log mean (Q, ..., P) of exp(logs) over a unit's own time, for each shared time."""

    def summed(values: Floats) -> Floats:
        earlier, later = values + 0 * log_r, np.full(values.shape[:-1] + log_r.shape, -np.inf)
        for place in range(1, len(values)):
            earlier[place] = np.logaddexp(earlier[place], earlier[place - 1] + log_r)
            later[-place - 1] = np.logaddexp(later[-place], values[-place]) + log_r
        return np.logaddexp(earlier, later)

    return summed(logs) - summed(np.zeros((len(logs), *(1,) * (logs.ndim - 1))))


def correlation_given(
    pool: Floats, shares: Floats, kept: float, prior: Prior
) -> tuple[Floats, Floats]:
    """The posterior's distribution function of `unit_correlation`, and the values that it is at.

    `pool` (J, times) has the standardised innovations, or NaN; `shares` (J,) how much of each
    unit's is latent; and `kept` the share of their degrees of freedom that the fits left.
    """
    values = quantiles(prior, (0.0, 1.0)).clip(0, MOST_SHARE)
    seen, pool, shared = ~np.isnan(pool), np.nan_to_num(pool), np.outer(values, shares)
    own = 1 - shared
    known, pull = 1 + (shared / own) @ seen, (np.sqrt(shared) / own) @ pool
    deviance = np.log(own) @ seen.sum(axis=1) + (1 / own) @ np.sum(pool**2, axis=1)
    deviance += np.sum(np.log(known) - pull**2 / known, axis=1)
    mass = softmax(log_prior_at(LOG_ODDS) - kept * deviance / 2)
    return mass.cumsum() - mass / 2, values


@dataclass(frozen=True, eq=False)
class Integral:
    """The units' joint likelihood at each candidate, over what they share.

    A point has the log odds of the spreads, of `unit_correlation` and of the SD of the units'
    times; and then scores for the population's changes and for the shock. It has only those that
    the model has.
    """

    parts: Parts  # (Q, J, ...)
    units: Floats  # (J, 6) as the kernels take them
    log_weights: Floats  # (Q,)
    changes: Sequence[Prior] = ()  # the population's
    spreads: Sequence[Prior] = ()
    correlation: tuple[Floats, Floats] | None = None  # from `correlation_given`
    scatter: Prior | None = None

    def widened(self, width: float) -> "Integral":
        """With the priors of the changes so many times as wide. At 0 there is no change."""
        if self.spreads:
            wider = [replace(prior, scale=width * prior.scale) for prior in self.changes]
            return replace(self, changes=wider if width else ())
        return replace(self, units=self.units * [bool(width), bool(width), width, width, 1, 1])

    @property
    def unchanged(self) -> "Integral":
        """With no change in any unit."""
        return replace(self, changes=(), spreads=()).widened(0)

    @property
    def tails(self) -> Floats:
        """Those of the units' changes, as the kernels take them."""
        return T_TAILS if self.spreads else NORMAL_TAILS

    @cached_property
    def _scored(self) -> list[int]:
        """Which of the population's two changes and the shock's two sums a point has."""
        shocks = [2 + i for i in (0, 1) if self.correlation and self.units[:, 4 + i].any()]
        return [*range(len(self.changes)), *shocks]

    @cached_property
    def _moments(self) -> Floats:
        """The centres and the widths (2, 2) of the priors of the population's changes."""
        found = np.zeros((2, 2))
        for place, prior in enumerate(self.changes):
            low, centre, high = values_at(prior, (-np.inf, np.inf), np.array([-1.668, 0, 1.668]))
            found[:, place] = centre, (high - low) / 2
        return found

    @cached_property
    def _anchor(self) -> int:
        """With a time for each unit, the candidate at which scores are taken."""
        return int(np.sum(self.parts.rough[..., 1:3] ** 2, axis=(1, 2)).argmax())

    def common(self, candidate: int, points: Floats) -> tuple[Floats, Floats]:
        """Points (P, d) as the kernels take them, and their log density under the priors."""
        count = points.shape[1] - len(self._scored)
        log_prior, common = (
            log_prior_at(points[:, :count]).sum(axis=1),
            np.zeros((kernels.COMMON, len(points))),
        )
        for place, prior in enumerate(self.spreads):
            common[kernels.LEVEL_SD + place] = values_at(prior, POSITIVE, points[:, place])
        if self.correlation:
            common[kernels.TOGETHER] = np.interp(
                expit(points[:, len(self.spreads)]), *self.correlation
            )
        if not self._scored:
            return common, log_prior
        scores, (centre, widths) = np.zeros((4, len(points))), self._moments
        scores[self._scored], common[:2] = points[:, count:].T, centre[:, None]
        rough = self.parts.rough[self._anchor if self.scatter else candidate]
        log_prior += kernels.place(
            rough, self.units, DF if self.spreads else np.inf, widths, scores, common
        )
        for place in self._scored:
            if place < len(self.changes):
                log_prior += _log_density(self.changes[place], common[place]) + np.log(
                    widths[place]
                )
            else:
                log_prior -= (common[kernels.SHOCK + place - 2] ** 2 + np.log(2 * np.pi)) / 2
        return common, log_prior

    def scatter_at(self, points: Floats) -> Floats:
        """The SD (P,) of the units' times."""
        assert self.scatter is not None
        return values_at(self.scatter, POSITIVE, points[:, len(self.spreads)])

    def by_own_time(self, points: Floats) -> tuple[Floats, Floats]:
        """Each unit's log likelihood (Q, J, P) at its own time; and the log density (Q, P) of the
        points with each shared one."""
        common, log_prior = self.common(0, points)
        own = np.array([self._log_factors(at, common) for at in range(self.log_weights.size)])
        joint = scattered(own, log_scatter(self.scatter_at(points))).sum(axis=1)
        return own, joint + self.log_weights[:, None] + log_prior

    def log_density(self, lane: int, points: Floats) -> Floats:
        """At one candidate; or, with a time for each unit, summed over them."""
        if self.scatter:
            each = blocks(len(points), self.parts.at_zero.size)
            return np.concatenate(
                [logsumexp(self.by_own_time(points[own])[1], axis=0) for own in each]
            )
        common, log_prior = self.common(lane, points)
        return log_prior + self._log_factors(lane, common).sum(axis=0)

    def _log_factors(self, candidate: int, common: Floats) -> Floats:
        parts, rough = self.parts.parts[candidate], self.parts.rough[candidate]
        return kernels.log_factors(parts, rough, self.units, self.tails, common)

    def explored(self, relevance: Floats, most: int, *, summed: bool = True) -> Lanes:
        """The integral at each candidate; or their one sum, with a time for each unit."""
        odds = len(self.spreads) + bool(self.correlation) + bool(self.scatter)
        scales = np.array([PRIOR_SD] * odds + [1.0] * len(self._scored))
        if scales.size:
            return importance.explore_each(self.log_density, scales, relevance, most, summed=summed)
        point, lanes = np.empty((1, 0)), range(relevance.size)
        found = np.array([self.log_density(lane, point)[0] for lane in lanes])
        return Lanes([point for _ in lanes], [np.ones(1) for _ in lanes], found)

    def relevance(self, most: int) -> Floats:
        """Each lane's log prior, less the log likelihood that it gives to no change.

        That is the same at every candidate, but for the shock's two sums, which each takes anew.
        """
        if self.scatter:
            return np.zeros(1)
        if not self.correlation:
            return self.log_weights
        possible = np.where(np.isfinite(self.log_weights), 0, -np.inf)
        without = self.unchanged.explored(possible, most, summed=False).log_mass
        # The parts' error at no change counts for as little as the units' number does.
        typical = np.interp(0.5, *self.correlation) * self.units[:, 4].mean()
        error = self.parts.at_zero.sum(axis=1) / (1 + (len(self.units) - 1) * typical)
        return self.log_weights - np.where(possible < 0, 0, without - error)


def _log_density(prior: Prior, values: Floats) -> Floats:
    if prior.family != "norm":
        return np.asarray(frozen(prior).logpdf(values))
    return -(((values - prior.loc) / prior.scale) ** 2 + np.log(2 * np.pi * prior.scale**2)) / 2

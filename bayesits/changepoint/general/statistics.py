"""The frequentist side on arrays: each unit's estimates at every candidate, and the panel's test.

An estimate averages those of GLS over the noise's terms, by their restricted likelihood, as for one
series under drift. Each function takes L panels at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayesits.changepoint.data.units import best
from bayesits.changepoint.general import evidence
from bayesits.changepoint.general.evidence import UnitEvidence, blocks
from bayesits.changepoint.general.likelihood import (
    Changed,
    Residual,
    UnitLikelihood,
    inverse,
    squares_of,
    times,
)
from bayesits.changepoint.general.posterior import innovations
from bayesits.changepoint.general.predictive import observed_rows
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import Change, GeneralPanel
from bayesits.changepoint.methods.innovations import mean_correlation, to_resample
from bayesits.kernels.jit import Floats, Ints

NODES = 160  # of each unit, that the data and all resamples share
TRUSTED = 8.0  # the units' worth of trust in their standard errors, when they agree too well
LEAST_VARIANCE = 0.2  # of that of independent units, which a negative correlation leaves


class Own(NamedTuple):
    """Each unit's fit at each candidate. The axes (J, Q, L) come last."""

    log_likelihood: Floats
    estimate: Floats  # (2, ...)
    covariance: Floats  # (3, ...)

    @classmethod
    def of(cls, units: Sequence[UnitEvidence], series: Sequence[Floats]) -> "Own":
        """From each unit's outcomes, or its working outcomes (n, L)."""
        found = np.stack([_averaged(*own) for own in zip(units, series, strict=True)], axis=1)
        return cls(found[0], found[1:3], found[3:])

    @property
    def variance(self) -> Floats:
        """Of the two estimates."""
        return self.covariance[::2]


def _flat(likelihood: UnitLikelihood) -> Floats:
    """The widths of priors that leave a change free. Under a link they are those for noise with an
    SD of 1, so that a phase with no events has a finite estimate."""
    return likelihood.widths / (1 if likelihood.scaled else likelihood.spread)


def _averaged(unit: UnitEvidence, series: Floats) -> Floats:
    found, likelihood = [], unit.likelihood
    for block in blocks(series.shape[1], 8 * len(unit.points) * unit.correction.size):
        scores = likelihood.scores(unit.values, z=series[:, block])
        changed = Changed.of(scores.score, scores.information, _flat(likelihood))
        _, logs, scale = likelihood.log_likelihoods(scores, changed)
        logs += unit.log_weight[:, None, None]
        top = logs.max(axis=0)
        weight = np.exp(logs - top)
        total = weight.sum(axis=0)
        mean = np.einsum("mql,imql->iql", weight, changed.mean) / total
        second = np.einsum("mql,imql->iql", weight, squares_of(changed.mean - mean[:, None]))
        second += np.einsum("mql,imq->iql", weight * scale, changed.covariance[..., 0])
        found.append([top + np.log(total), *mean, *(second / total)])
    return np.concatenate(found, axis=-1)


class Joint(NamedTuple):
    """The panel's test and profile (Q, L). With pooling, the population's two changes (2, Q, L)."""

    statistic: Floats
    profile: Floats
    estimate: Floats
    variance: Floats
    spread: Floats  # the variance between units
    disagreement: Floats  # Cochran's Q

    @classmethod
    def of(cls, panel: GeneralPanel, own: Own, together: Floats) -> "Joint":
        """Where the units' innovations have the correlation `together` (L,)."""
        if not panel.form.pooled:
            unknown = np.full(own.estimate[:, 0].shape, np.nan)
            return cls(
                _squared(own.estimate, own.covariance).sum(axis=0),
                own.log_likelihood.sum(axis=0),
                *[unknown] * 4,
            )
        df, v, apart = own.variance.shape[1] - 1, own.variance, 1 - together
        disagreement = np.sum((own.estimate - _mean(own.estimate, 1 / v)) ** 2 / v, axis=1)
        spread = spread_from(disagreement, v, apart)
        weight = 1 / (v + spread[:, None])
        weight /= weight.sum(axis=1, keepdims=True)
        estimate = np.sum(weight * own.estimate, axis=1)
        alone = np.sum(weight**2 * (v + spread[:, None]), axis=1)
        shared = np.sum(weight * np.sqrt(v), axis=1) ** 2 - np.sum(weight**2 * v, axis=1)
        variance = np.maximum(alone + together * shared, LEAST_VARIANCE * alone)
        variance *= np.minimum((TRUSTED + disagreement / apart) / (TRUSTED + df), 1)

        between = np.array([spread[0], 0 * spread[0], spread[1]])[:, None]
        whole = own.covariance + between
        tie = np.mean(whole[1] / np.sqrt(whole[0] * whole[2]), axis=0) * np.sqrt(
            variance.prod(axis=0)
        )
        statistic = _squared(estimate, np.array([variance[0], tie, variance[1]]))
        gain = _deviance(own.estimate, own.covariance) - _deviance(
            own.estimate - estimate[:, None], whole
        )
        return cls(statistic, gain.sum(axis=0) / 2, estimate, variance, spread, disagreement)


def spread_from(disagreement: Floats, variance: Floats, apart: Floats | float) -> Floats:
    """DerSimonian and Laird's variance between units, whose errors have the share `apart` alone."""
    weight = 1 / variance
    size = weight.sum(axis=1) - np.sum(weight**2, axis=1) / weight.sum(axis=1)
    return np.maximum(disagreement - (variance.shape[1] - 1) * apart, 0) / size


def _mean(values: Floats, weight: Floats) -> Floats:
    return np.sum(weight * values, axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)


def _squared(vector: Floats, covariance: Floats) -> Floats:
    return np.sum(vector * times(inverse(covariance), vector), axis=0)


def _deviance(vector: Floats, covariance: Floats) -> Floats:
    return _squared(vector, covariance) + np.log(covariance[0] * covariance[2] - covariance[1] ** 2)


class Resamples(NamedTuple):
    """Of B panels, simulated with a change at the estimated time and fitted with their own."""

    statistic: Floats  # (Q, B)
    drops: Floats  # (B,) of the profile at the true time, from its peak
    t: Floats  # (2, J + 1, B) each unit's errors over their SEs, and then the population's


@dataclass(frozen=True, eq=False)
class Solution:
    """One panel's fit."""

    panel: GeneralPanel

    @cached_property
    def units(self) -> list[UnitEvidence]:
        """Each unit's nodes."""
        priors = GeneralPriors.default(self.panel)
        return [
            _fewer(own)
            for own in evidence.of_units(self.panel, priors, evidence.ROUGH, restricted=True)
        ]

    @cached_property
    def own(self) -> Own:
        """Each unit's estimates."""
        return Own.of(self.units, [unit.likelihood.z[:, None] for unit in self.units])

    @cached_property
    def profile(self) -> Floats:
        """The log likelihood (Q,), up to a constant. It takes the units as independent."""
        found = Joint.of(self.panel, self.own, np.zeros(1)).profile[:, 0]
        return found + np.sum([unit.correction for unit in self.units], axis=0)

    @cached_property
    def chosen(self) -> int:
        """The candidate at its peak."""
        return int(best(self.profile))

    @cached_property
    def residuals(self) -> list[Residual]:
        """What each unit's fit leaves there."""
        return [unit.residual_at(self.chosen) for unit in self.units]

    @cached_property
    def together(self) -> Floats:
        """The mean correlation (1,) of those."""
        return self._correlation(innovations(self.panel, self.residuals)[..., None])

    @cached_property
    def joint(self) -> Joint:
        """The test, and any population's changes."""
        return Joint.of(self.panel, self.own, self.together)

    def _correlation(self, pool: Floats) -> Floats:
        return mean_correlation(pool).clip(-1, 0.99) * bool(self.panel.form.shared_shocks)

    def nodes_at(self, unit: int, *, still: bool = False) -> tuple[dict[str, Floats], Floats]:
        """A unit's nodes, with sigma at its estimate given the rest; and their weights.

        Those are of the fit with a change; or if `still`, with none. The nodes that say most of a
        change come first.
        """
        own = self.units[unit]
        scores = own.likelihood.scores(own.values, [self.chosen])
        changed = Changed.of(scores.score, scores.information, _flat(own.likelihood))
        without, logs, scale = own.likelihood.log_likelihoods(scores, changed)
        if still:
            logs = without
            scale = scores.squares / own.likelihood.df if own.likelihood.scaled else scale
        sigma = own.values["sigma"] * np.sqrt(np.ravel(scale))
        order = np.argsort(
            np.ravel(scale) ** (1 + own.likelihood.sloped) / np.exp(changed.log_det.ravel())
        )
        values = {name: each[order] for name, each in (own.values | {"sigma": sigma}).items()}
        return values, softmax(own.log_weight + logs.ravel())[order]

    def resampled(self, share: float, count: int, rng: np.random.Generator) -> Resamples:
        """With this share of the fitted change: with pooling, of the population's."""
        panel, found = self.panel, []
        pool = to_resample(innovations(panel, self.residuals), rng)
        # A fitted change takes up drift, so a panel with none has the noise of a fit with none.
        still = not share and not panel.form.pooled
        nodes = [self.nodes_at(unit, still=still) for unit in range(len(self.units))]
        for block in blocks(count, panel.data.values.size // 4):
            size = len(range(count)[block])
            shocks = pool[:, rng.integers(pool.shape[1], size=(panel.data.values.shape[1], size))]
            shocks[np.isnan(panel.data.values)] = np.nan
            truth = self._truths(share, size, rng)
            own = Own.of(self.units, list(self._series(nodes, shocks, truth, rng)))
            profile, joint = (
                Joint.of(panel, own, np.zeros(1)).profile,
                Joint.of(panel, own, self._correlation(shocks)),
            )
            at = (..., best(profile), np.arange(size))
            estimate, variance = (
                np.concatenate([each[at], whole[at][:, None]], axis=1)
                for each, whole in [(own.estimate, joint.estimate), (own.variance, joint.variance)]
            )
            drops = profile.max(axis=0) - profile[self.chosen]
            found.append((joint.statistic, drops, (estimate - truth) / np.sqrt(variance)))
        parts = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        return Resamples(
            *(np.nan_to_num(part, nan=np.inf) for part in parts)
        )  # a failure counts against

    def null_maxima(self, count: int, rng: np.random.Generator) -> Floats:
        """The largest statistic (B,) of each resample with no change.

        An SE allows for drift that no one unit can rule out. Most resamples have less, so they
        would undo that. Where it matters, in the share of the population's variance that units
        have in common, their statistics are raised to the mean that the SEs imply.
        """
        found, form = self.resampled(0, count, rng).statistic, self.panel.form
        if form.pooled and form.drifts:
            common = (len(self.units) - 1) * self.together.clip(0)
            lacking = max(len(form.changes) / found.mean() - 1, 0)
            found = found * (1 + lacking * common / (1 + common))
        return found.max(axis=0)

    def _truths(self, share: float, count: int, rng: np.random.Generator) -> Floats:
        """Each unit's changes, and then the population's (2, J + 1, B)."""
        at, units = (..., [self.chosen], 0), len(self.units)
        if not self.panel.form.pooled:
            return np.pad(share * self.own.estimate[at], ((0, 0), (0, 1), (0, 0))) + np.zeros(count)
        # Few units say little of their spread, so each resample draws its own.
        disagreement = (
            self.joint.disagreement[at] * (units - 1) / rng.chisquare(units - 1, (2, count))
        )
        spread = spread_from(disagreement, self.own.variance[at], 1 - self.together)
        scores = np.pad(rng.standard_normal((2, units, count)), ((0, 0), (0, 1), (0, 0)))
        return share * self.joint.estimate[at][:, None] + np.sqrt(spread)[:, None] * scores

    def _series(
        self,
        nodes: Sequence[tuple[dict[str, Floats], Floats]],
        shocks: Floats,
        truth: Floats,
        rng: np.random.Generator,
    ) -> Iterator[Floats]:
        """Each unit's outcomes (n, B). Each resample draws its own noise terms too.

        Pooled units draw theirs at one rank. Drift that they share is then as uncertain as one
        unit's, where independent draws would average it out and make the test too bold.
        """
        tau = np.full(truth.shape[-1], float(self.panel.candidates[self.chosen]))
        ranks = rng.random((1 if self.panel.form.pooled else len(nodes), tau.size))
        for unit, (rows, (values, weight)) in enumerate(
            zip(observed_rows(self.panel), nodes, strict=True)
        ):
            likelihood = self.units[unit].likelihood
            picked = np.searchsorted(weight.cumsum()[:-1], ranks[unit % len(ranks)])
            noise = likelihood.noise(
                {k: v[picked] for k, v in values.items()}, shocks[unit, rows].T
            )
            effect = Change(truth[:, unit], tau).at(likelihood.rows.ticks)
            yield (self.residuals[unit].baseline + effect + noise).T


def _fewer(unit: UnitEvidence) -> UnitEvidence:
    """At most `NODES` of a unit's nodes, weighted to stand for all."""
    if len(unit.points) <= NODES:
        return unit
    ranks: Ints = np.searchsorted(unit.mixed.cumsum()[:-1], (np.arange(NODES) + 0.5) / NODES)
    kept, counts = np.unique(ranks, return_counts=True)
    log_weight = unit.log_weight[kept] + np.log(counts / NODES / unit.mixed[kept])
    return replace(unit, points=unit.points[kept], log_weight=log_weight, mixed=counts / NODES)

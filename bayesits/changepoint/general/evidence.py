"""What each unit says alone: nodes of its noise's terms, which serve with a change and without."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayesits.changepoint.data.units import best
from bayesits.changepoint.general.likelihood import Changed, Residual, UnitLikelihood, Values
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.common.noise import lost_posterior
from bayesits.engines import importance
from bayesits.engines.importance import Effort
from bayesits.kernels.jit import Floats

REPORTING, ROUGH, FIRST_LOOK = Effort(400, 8000), Effort(100, 4000), Effort(30, 2000)
BLOCK = 2**19  # pairs of a node and a candidate that are held at once
MOST_CORRECTED = 128  # candidates at which counts get Laplace's approximation of their own


def blocks(count: int, each: int) -> Iterator[slice]:
    """Parts of a range whose members are each paired with so many others."""
    size = max(1, BLOCK // each)
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True, eq=False)
class UnitEvidence:
    """Weighted nodes. A node's weight times its likelihood with no change sums to 1."""

    likelihood: UnitLikelihood
    points: Floats  # (M, d)
    log_weight: Floats  # (M,)
    mixed: Floats  # (M,) their share of the posteriors with a change and without
    correction: Floats  # (Q,) under a link: what the working outcomes' log likelihood lacks

    @classmethod
    def of(
        cls, likelihood: UnitLikelihood, effort: Effort, mode: tuple[Values, int] | None = None
    ) -> "UnitEvidence":
        """Under a link, `mode` has the node and the candidate at which to take working outcomes."""
        correction = np.zeros(likelihood.candidates.size)
        if mode is not None:
            likelihood = likelihood.linearised(*mode)
            correction = _corrections(likelihood, mode[0])
            correction -= correction[mode[1]]

        def part(points: Floats) -> tuple[Floats, ...]:
            values, log_prior = likelihood.at_points(points)
            without, with_it = _log_likelihoods(likelihood, values)
            lacking = np.zeros(len(points))
            if mode is not None:
                lacking = likelihood.by_laplace(values, mode[1])[0] - with_it[:, mode[1]]
                without = likelihood.by_laplace(values, None)[0]
            changed = logsumexp(with_it + correction, axis=1) + lacking
            # The middle one covers candidates that explain a jump in part; or a test's resamples.
            middle = (changed if likelihood.scaled else without + changed) / 2
            logs = np.column_stack([without, middle, changed])
            return logs + log_prior[:, None], logs, lacking

        def density(points: Floats) -> list[Floats]:
            found = [part(points[own]) for own in blocks(len(points), correction.size)]
            return [np.concatenate(own) for own in zip(*found, strict=True)]

        found = importance.explore(density, len(likelihood.terms), effort)
        if np.isnan(found.weight).any():
            raise lost_posterior()
        (logs, lacking), mixed = (
            found.extras,
            found.weight.mean(axis=1) * np.isfinite(found.extras[1]),
        )
        thinned = importance.thinned(mixed)
        kept = np.flatnonzero(thinned)
        lane = found.weight[kept].argmax(axis=1)
        log_weight = np.log(found.weight[kept, lane] * thinned[kept] / mixed[kept])
        log_weight += found.log_mass[lane] - logs[kept, lane] + lacking[kept] - found.log_mass[0]
        return cls(
            likelihood, found.points[kept], log_weight, thinned[kept] / thinned.sum(), correction
        )

    @cached_property
    def values(self) -> dict[str, Floats]:
        """The noise's terms at the nodes."""
        return self.likelihood.at_points(self.points)[0]

    @cached_property
    def log_factors(self) -> Floats:
        """The log Bayes factor (Q,) for a change at each candidate, under the reference prior."""
        each = blocks(self.correction.size, len(self.points))
        return np.concatenate([logsumexp(self._with_change(own), axis=0) for own in each])

    def weights_at(self, candidate: int) -> Floats:
        """The nodes' posterior weights (M,), with a change at one candidate."""
        return np.asarray(softmax(self._with_change([candidate])[:, 0]))

    def typical_at(self, candidate: int) -> dict[str, Floats]:
        """The node at the middle of that posterior."""
        return self.likelihood.at_points((self.weights_at(candidate) @ self.points)[None])[0]

    def residual_at(self, candidate: int) -> Residual:
        """What the fit at that node leaves."""
        return self.likelihood.residual(self.typical_at(candidate), candidate)

    def _with_change(self, which: Any) -> Floats:
        with_it = _log_likelihoods(self.likelihood, self.values, which)[1]
        return with_it + self.log_weight[:, None] + self.correction[which]


def _log_likelihoods(
    likelihood: UnitLikelihood, values: Values, which: Any = slice(None)
) -> tuple[Floats, Floats]:
    """Of the normal or working outcomes: with no change (M,), and with one (M, Q)."""
    found = likelihood.scores(values, which)
    with np.errstate(all="ignore"):  # the filter can fail at a node far from the posterior
        changed = Changed.of(found.score, found.information, likelihood.widths)
        without, with_it, _ = likelihood.log_likelihoods(found, changed)
    return without[:, 0, 0], with_it[..., 0]


def _corrections(likelihood: UnitLikelihood, node: Values) -> Floats:
    """At one node: Laplace's approximation (Q,) less the working outcomes' log likelihood."""
    (working,) = _log_likelihoods(likelihood, node)[1]
    spaced = np.linspace(0, working.size - 1, MOST_CORRECTED // 2).astype(int)
    tried = np.union1d(spaced, np.argsort(working)[-MOST_CORRECTED // 2 :])
    found = np.array([likelihood.by_laplace(node, own)[0][0] for own in tried]) - working[tried]
    if not (known := np.isfinite(found)).any():
        raise lost_posterior()
    return np.asarray(np.interp(np.arange(working.size), tried[known], found[known]))


def of_units(
    panel: GeneralPanel, priors: GeneralPriors, effort: Effort, *, restricted: bool = False
) -> list[UnitEvidence]:
    """Every unit's evidence. Under a link, a first look finds where to take working outcomes."""
    units = [
        UnitLikelihood.of(panel, priors, unit, restricted=restricted)
        for unit in range(len(panel.labels))
    ]
    if not panel.form.outcome.discrete:
        return [UnitEvidence.of(unit, effort) for unit in units]
    looks = [UnitEvidence.of(unit, FIRST_LOOK) for unit in units]
    nodes = [look.typical_at(int(best(look.log_factors))) for look in looks]
    each = zip(units, nodes, strict=True)
    profiles = [_log_likelihoods(*own)[1][0] + _corrections(*own) for own in each]
    modes = zip(nodes, likeliest(panel, priors, profiles), strict=True)
    return [UnitEvidence.of(unit, effort, mode) for unit, mode in zip(units, modes, strict=True)]


def likeliest(panel: GeneralPanel, priors: GeneralPriors, profiles: Sequence[Floats]) -> list[int]:
    """Each unit's likeliest candidate, roughly, from their log likelihoods (Q,) of a change."""
    if panel.form.unit_times:
        return [int(best(own)) for own in profiles]
    return [int(best(np.where(priors.weights > 0, np.sum(profiles, axis=0), -np.inf)))] * len(
        profiles
    )

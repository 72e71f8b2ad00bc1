"""The general model's posterior without MCMC: each unit alone, then all together, then draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayesits.changepoint.general import evidence, parts, predictive
from bayesits.changepoint.general.evidence import UnitEvidence, blocks
from bayesits.changepoint.general.likelihood import Residual
from bayesits.changepoint.general.parts import Parts
from bayesits.changepoint.general.population import Integral, correlation_given, log_scatter
from bayesits.changepoint.general.priors import TESTED_SPREAD, GeneralPriors
from bayesits.changepoint.general.record import SCATTER, TOGETHER, Change, GeneralPanel
from bayesits.changepoint.methods.exact import found_or_lost
from bayesits.changepoint.methods.innovations import side_by_side
from bayesits.engines.importance import Effort, Lanes
from bayesits.kernels.changepoint import population as kernels
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.units import spread_of
from bayesits.results.terms import Draws


class Care(NamedTuple):
    """How many nodes to take."""

    unit: Effort
    joint: int  # for the posterior itself, at its likeliest candidate
    other: int  # for each model that it is compared with


REPORTING, ROUGH = Care(evidence.REPORTING, 4096, 1024), Care(evidence.ROUGH, 256, 256)


def innovations(panel: GeneralPanel, residuals: Sequence[Residual]) -> Floats:
    """The units' standardised innovations (J, times), with NaN where only others have one."""
    return side_by_side(predictive.observed_rows(panel), [own.shocks for own in residuals])


@dataclass(frozen=True, eq=False)
class PanelPosterior:
    """Each step is worked out when it is first needed."""

    panel: GeneralPanel
    priors: GeneralPriors
    care: Care = REPORTING

    @cached_property
    def units(self) -> list[UnitEvidence]:
        """What each unit says alone."""
        return evidence.of_units(self.panel, self.priors, self.care.unit)

    @cached_property
    def residuals(self) -> list[Residual]:
        """What each unit's fit leaves, with its change at about the likeliest time."""
        times = evidence.likeliest(self.panel, self.priors, [own.log_factors for own in self.units])
        return [own.residual_at(time) for own, time in zip(self.units, times, strict=True)]

    @cached_property
    def integral(self) -> Integral:
        """The model itself."""
        panel, own = self.panel, self.priors.of_panel(self.panel)
        each = zip(*map(Parts.of, self.units), strict=True)
        shares, correlation = np.zeros(len(self.units)), None
        if panel.form.shared_shocks:
            shares = np.array([left.latent_share for left in self.residuals])
            kept = float(
                np.mean([unit.likelihood.df / unit.likelihood.z.size for unit in self.units])
            )
            correlation = correlation_given(
                innovations(panel, self.residuals), shares, kept, own[TOGETHER.name]
            )
        pooled = panel.change_terms if panel.form.pooled else []
        with np.errstate(divide="ignore"):
            log_weights = np.log(self.priors.weights)
        return Integral(
            Parts(*(np.ascontiguousarray(np.stack(part, axis=1)) for part in each)),
            np.c_[self.priors.of_changes(panel), shares, shares * panel.form.slope_change],
            log_weights,
            [own[term.name] for term in pooled],
            [own[spread_of(term).name] for term in pooled],
            correlation,
            own.get(SCATTER.name),
        )

    @cached_property
    def _relevance(self) -> Floats:
        return self.integral.relevance(self.care.other // 2 + 128)

    @cached_property
    def _lanes(self) -> Lanes:
        return self.integral.explored(self._relevance, self.care.joint)

    def _log_mass(self, width: float) -> float:
        """Against no change in any unit, with the priors of the changes so many times as wide."""
        panel, integral = self.panel, self.integral.widened(width)
        if panel.form.pooled:
            own = self.priors.of_panel(panel, TESTED_SPREAD)
            integral = replace(
                integral, spreads=[own[spread_of(t).name] for t in panel.change_terms]
            )
        elif not width:
            return 0.0
        known = width == 1 and not panel.form.pooled
        lanes = self._lanes if known else integral.explored(self._relevance, self.care.other)
        return float(logsumexp(found_or_lost(self._relevance + lanes.log_mass)))

    def log_bayes_factors(self, widths: Sequence[float]) -> Floats:
        """For a change, with pooling the population's, at several widths of its priors."""
        return np.array([self._log_mass(width) for width in widths]) - self._log_mass(0)

    @cached_property
    def probability(self) -> Floats:
        """Of each candidate."""
        if not self.panel.form.unit_times:
            return np.asarray(softmax(found_or_lost(self._relevance + self._lanes.log_mass)))
        (points,), (weight,) = self._lanes.points, self._lanes.weight
        used = np.flatnonzero(weight > 0)
        each = (used[own] for own in blocks(used.size, self.integral.parts.at_zero.size))
        return np.sum(
            [
                softmax(self.integral.by_own_time(points[own])[1], axis=0) @ weight[own]
                for own in each
            ],
            axis=0,
        )

    def effective(self, candidate: int) -> float:
        """The fewest effective nodes in any of the integrals, at one candidate."""
        weights = [self._lanes.weight[0 if self.panel.form.unit_times else candidate]]
        weights = [own for own in weights if own.size > 1]
        weights += [unit.weights_at(candidate) for unit in self.units]
        return min(float(1 / (own @ own)) for own in weights)

    def sample(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term: what the units share, then each one's change, noise and line."""
        panel, integral, lanes = self.panel, self.integral, self._lanes
        chosen = _spread_over(softmax(self._relevance + lanes.log_mass), count, rng)
        common, points = (
            np.empty((kernels.COMMON, count)),
            np.empty((count, lanes.points[chosen[0]].shape[1])),
        )
        for lane in np.unique(chosen):
            here = chosen == lane
            points[here] = lanes.points[lane][_spread_over(lanes.weight[lane], here.sum(), rng)]
            common[:, here] = integral.common(lane, points[here])[0]
        values, times = (
            {TOGETHER.name: common[kernels.TOGETHER]},
            np.tile(chosen, (len(self.units), 1)),
        )
        if panel.form.unit_times:
            values[SCATTER.name] = integral.scatter_at(points)
            each = (
                self._times(points[own], rng) for own in blocks(count, integral.parts.at_zero.size)
            )
            chosen, times = (np.hstack(part) for part in zip(*each, strict=True))
        for place, term in enumerate(panel.change_terms if panel.form.pooled else []):
            values[term.name] = common[kernels.LEVEL + place]
            values[spread_of(term).name] = common[kernels.LEVEL_SD + place]
        for unit, own in enumerate(times):
            values |= self._of_unit(unit, np.ascontiguousarray(own), common, rng)
        return panel.pack(chosen, values | predictive.new_unit(panel, values, rng))

    def _times(self, points: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The shared candidate (P,) at each point, and each unit's own (J, P)."""
        own, joint = self.integral.by_own_time(points)
        shared = predictive.picked(joint, rng)
        apart = np.abs(np.arange(len(joint))[:, None] - shared)
        return shared, predictive.picked(
            own + (apart * log_scatter(self.integral.scatter_at(points)))[:, None], rng
        )

    def _of_unit(
        self, unit: int, chosen: Ints, common: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        own, prior = self.units[unit], self.integral.units[unit]
        random = np.vstack([rng.random(chosen.size), rng.standard_normal((4, chosen.size))])
        grouped, rough = (np.ascontiguousarray(own[:, unit]) for own in self.integral.parts[:2])
        size = kernels.draw_changes(
            grouped, rough, chosen, prior, self.integral.tails, common, random
        )
        known, picked, distinct = (
            np.vstack([size, 0 * size, common[4:]]),
            0 * chosen,
            np.unique(chosen),
        )
        for block in (distinct[some] for some in blocks(distinct.size, len(own.points))):
            nodes = parts.as_parts(*parts.of_nodes(own, block)).transpose(2, 0, 1)
            for candidate, at in zip(block, nodes, strict=True):
                here = chosen == candidate
                given = (
                    at.copy(),
                    rough[candidate],
                    prior * [0, 0, 0, 0, 1, 1],
                    known[:, here].copy(),
                )
                picked[here] = kernels.draw_parts(*given, rng.random(here.sum()))
        change = Change(size, self.panel.candidates[chosen].astype(float))
        return self.panel.values_of(
            unit, change, own.likelihood.with_baselines(own.values, picked, change, rng)
        )


def _spread_over(weight: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Places in proportion to their weights, in a random order."""
    ranks = (rng.permutation(count) + rng.random()) / count * weight.sum()
    return np.searchsorted(weight.cumsum(), ranks).clip(None, np.flatnonzero(weight)[-1])

"""The model of the untreated outcomes: an effect of each time, and each unit's own departures.

    y_it = time_effect_t + intercept_difference_i + trend_difference_i t + ... + e_it

Given the time effects, each unit is a series of `model.series`, whose parts forecast it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.drift import LEAST_SEASON, LEVEL_DRIFT, MOST_SEASON, DriftNoise
from bayesits.model.mean import TREND, LinearPart
from bayesits.model.noise import AR1_TERMS
from bayesits.model.outcomes import LEVEL_WIDTH, NORMAL, WIDTH
from bayesits.model.series import SeriesModel
from bayesits.model.working_outcomes import Working
from bayesits.results.terms import POSITIVE, Draws, Term
from bayesits.sampling.priors import Prior, by_term
from bayesits.series.time_effects.cells import Cells, Unit

TREND_SIZE = Term("trend_size", "noise", bounds=POSITIVE)
SEASON_SIZE = Term("season_size", "noise", bounds=POSITIVE)
# Over N steps a trend shows once it exceeds about 3/N**1.5 sigmas for each.
LEAST_TREND, MOST_TREND = 1.0, 10.0
LEAST_LINK_SD = 0.5  # that wide priors are measured in, on the log scale


@dataclass(frozen=True, eq=False)
class TimeEffectsModel:
    """For one set of cells, with the user's priors where given."""

    cells: Cells
    drifts: bool
    given: Mapping[str, Prior] = field(default_factory=dict)

    @cached_property
    def of_unit(self) -> SeriesModel:
        """One unit's, beside the time effects. AR(1) noise is that whose level has no drift."""
        cells = self.cells
        noise = DriftNoise(sloped=self.drifts and TREND in cells.own_terms)
        return SeriesModel(
            (LinearPart((*cells.own_terms, *cells.covariates)),), noise, cells.family
        )

    @cached_property
    def noise_terms(self) -> tuple[Term, ...]:
        """The noise's, the sizes of the units' departures, and the outcome's."""
        own, noise = self.cells.own_terms, self.of_unit.noise.terms if self.drifts else AR1_TERMS
        sizes = [TREND_SIZE] * (TREND in own) + [SEASON_SIZE] * (len(own) > self.cells.own_line)
        return (*noise, *sizes, *self.cells.family.terms)

    @cached_property
    def common_terms(self) -> tuple[Term, ...]:
        """The time effects, and the covariates."""
        times = (Term("time_effect", "derived", "when", time) for time in self.cells.time_labels)
        return (*times, *self.cells.covariates)

    def own_terms(self, unit: Unit) -> list[Term]:
        """A unit's departures from the time effects."""
        each = ((term, f"{term.variable}_difference") for term in self.cells.own_terms)
        return [replace(t, variable=name, role="unit", unit=unit.label) for t, name in each]

    @cached_property
    def coefficients(self) -> tuple[Term, ...]:
        """The common ones, and then the units' own with the units running fastest."""
        own = zip(*map(self.own_terms, self.cells.units), strict=True)
        return (*self.common_terms, *(term for each in own for term in each))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """All that a sampler gives."""
        return (*self.noise_terms, *self.coefficients)

    @cached_property
    def _linked(self) -> Floats:
        """The untreated outcomes on the scale of the link."""
        return np.hstack(
            [Working.of(self.cells.family, u.horizon.past).z for u in self.cells.units]
        )

    @cached_property
    def level(self) -> float:
        """The mean of each time effect's prior."""
        return float(self._linked.mean())

    @cached_property
    def _spread(self) -> float:
        return max(float(self._linked.std()), LEAST_LINK_SD * self.cells.family.discrete)

    @cached_property
    def common_sds(self) -> Floats:
        """The SDs of the common terms' priors, which are all but flat."""
        cells = self.cells
        x = np.vstack([unit.horizon.past.x[:, len(cells.own_terms) :] for unit in cells.units])
        sd = x.std(axis=0)
        widths = [np.full(cells.times.size, LEVEL_WIDTH), WIDTH / np.where(sd > 0, sd, 1)]
        return self._spread * np.hstack(widths)

    def own_sds(self, values: Mapping[str, Any], *, reference: bool) -> list[Any]:
        """The SDs of a unit's departures, over its scale. The reference has no intercept's."""
        level = 0.0 if reference else LEVEL_WIDTH * self._spread
        sizes = [(TREND_SIZE if t == TREND else SEASON_SIZE).name for t in self.cells.own_terms[1:]]
        return [level + 0 * values["sigma"], *(values["sigma"] * values[name] for name in sizes)]

    @cached_property
    def priors(self) -> dict[Term, Prior]:
        """Of the `noise_terms`."""
        family, span = self.cells.family, int(np.ptp(self.cells.times)) + 1
        scale = NORMAL.scale([self._linked], [], {})
        found = self.of_unit.noise.default_priors(scale, span, latent=family.discrete, pooled=True)
        found[TREND_SIZE.name] = Prior(
            "loguniform", (LEAST_TREND / span**1.5, MOST_TREND), 0.0, 1.0
        )
        found[SEASON_SIZE.name] = Prior("loguniform", (LEAST_SEASON, MOST_SEASON), 0.0, 1.0)
        found |= {**family.default_priors, **self.given}
        return {term: found[term.name] for term in self.noise_terms}

    def with_priors(self, priors: Mapping[str, Any] | None) -> "TimeEffectsModel":
        """Check `priors=`, and lay it over these."""
        effects = {name for t in self.cells.group.effects.values() for name in (t.variable, t.name)}
        for name in effects & set(priors if isinstance(priors, Mapping) else ()):
            raise DataError(
                f"priors: with time_effects, {name} has no prior, since the model sees untreated "
                "outcomes alone. Leave it out."
            )
        terms = {term.name: term for term in self.noise_terms}
        added = {k: Prior.of(k, own, *terms[k].bounds) for k, own in by_term(priors, terms).items()}
        return replace(self, given={**self.given, **added}) if added else self

    def draws_of(self, unit: Unit, draws: Draws) -> Draws:
        """A unit's terms under the names that `of_unit` has, with the time effects as a curve."""
        own = zip(
            self.of_unit.coefficients, [*self.own_terms(unit), *self.cells.covariates], strict=True
        )
        found = {term.name: draws[theirs.name] for term, theirs in own}
        found |= {LEVEL_DRIFT.name: np.zeros(len(draws))}
        found |= {term.name: draws[term.name] for term in self.noise_terms}
        found["sigma"] = draws["sigma"] * self.cells.scales[unit.label]
        times = draws.stacked(self.common_terms[: self.cells.times.size])
        curve = np.where(unit.when >= 0, times[:, unit.when], np.nan)
        return Draws.from_columns(found).with_curves({predictive.BASELINE: curve})

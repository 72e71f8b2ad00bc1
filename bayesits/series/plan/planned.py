"""A design's model and rows with what is to be tested, as its methods take them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.outcomes import Observations
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.protocol import Verdicts
from bayesits.results.terms import Term

AVERAGE = "average"  # can be tested like a term: the mean effect over the treated times
TOO_FEW = "too few outcomes were left to estimate every term"


def weights_of(model: SeriesModel, rows: Timeline, term: str) -> Floats:
    """What is tested, as a weighted sum (p,) of the coefficients."""
    if term != AVERAGE:
        return np.array([1.0 * (each.name == term) for each in model.coefficients])
    is_effect = [each.role == "effect" for each in model.coefficients]
    return rows.x[rows.condition > 0].mean(axis=0) * is_effect


def explained(verdicts: Verdicts) -> Verdicts:
    """With the usual reason for any fit that failed."""
    return verdicts._replace(error=TOO_FEW) if np.isnan(verdicts.score).any() else verdicts


class Part(NamedTuple):
    """Those of a batch's series that had the same conditions."""

    rows: Timeline
    series: Ints  # their positions, with each study's units one after another
    y: Floats  # (series, rows) NaN where missing, or left out for a wash-out


class Layout(Protocol):
    """How to read simulated studies whose series differ in their rows, or leave some out."""

    @property
    def _every_unit(self) -> Timeline:
        """The rows that an average effect is over."""

    def _parts(self, data: Floats) -> Iterator[Part]:
        """The series of a batch, by their rows."""


@dataclass(frozen=True, eq=False)
class PlannedSeries:
    """A design's model and one unit's rows, with the term to test and the level."""

    model: SeriesModel
    rows: Timeline
    term: str
    alpha: float
    layout: Layout | None = None

    @cached_property
    def weights(self) -> Floats:
        """What is tested, as a weighted sum (p,) of the model's coefficients."""
        rows = self.rows if self.layout is None else self.layout._every_unit
        return weights_of(self.model, rows, self.term)

    def parts(self, data: Floats) -> Iterator[tuple["PlannedSeries", Ints, Floats]]:
        """A batch's series, as `Part` has them, each set with a plan for its own rows."""
        if self.layout is None:
            every = data.reshape(-1, self.rows.y.size)
            yield self, np.arange(len(every)), every
            return
        for rows, series, y in self.layout._parts(data):
            yield replace(self, rows=rows), series, y

    def studies(self, data: Floats) -> list[Timeline]:
        """Each study of a batch, with all of its units."""
        count = len(self.model.units.labels) if self.model.units else 1
        if self.layout is None:
            whole = Timeline.joined([self.rows] * count)
            return [replace(whole, y=y) for y in data.reshape(len(data), -1)]
        series = {
            place: replace(own.rows, y=y)
            for own, places, outcomes in self.parts(data)
            for place, y in zip(places.tolist(), outcomes, strict=True)
        }
        firsts = range(0, len(series), count)
        return [Timeline.joined([series[first + j] for j in range(count)]) for first in firsts]

    def can_estimate(self, study: Timeline) -> bool:
        """Whether enough outcomes are left, and every regressor varies among them."""
        x = study.observed.x
        return len(x) >= x.shape[1] + SPARE_POINTS and bool((x != x[0]).any(axis=0)[1:].all())

    @cached_property
    def terms(self) -> list[Term]:
        """The coefficients, with the tested one last, where the kernels report on it."""
        tested = self.model.coefficients[int(np.argmax(self.weights != 0))]
        return sorted(self.model.coefficients, key=lambda each: each == tested)

    @cached_property
    def x(self) -> Floats:
        """Their regressors (total, p); for the average effect, so mixed that it is the last."""
        order = [self.model.coefficients.index(term) for term in self.terms]
        x, weights = np.column_stack(list(map(self.rows.column, self.terms))), self.weights[order]
        if self.term == AVERAGE:
            x[:, -1] /= weights[-1]
            x[:, :-1] -= np.outer(x[:, -1], weights[:-1])
        return x

    @property
    def levels(self) -> Floats:
        """The median, and the limits of the interval."""
        return np.array([0.5, self.alpha / 2, 1 - self.alpha / 2])

    def groups(self, data: Floats) -> Iterator[tuple[slice, Floats, Ints, Floats]]:
        """Studies that share their gaps, with their regressors, rows and outcomes (n, L)."""
        seen: Bools = ~np.isnan(data)
        if seen.all():
            yield slice(None), self.x, np.arange(len(self.x)), np.ascontiguousarray(data.T)
            return
        enough, alike = seen.sum(axis=1) >= len(self.terms) + SPARE_POINTS, (seen == seen[0]).all()
        for study in np.flatnonzero(enough[: 1 if alike else None]):
            places, studies = seen[study].nonzero()[0], slice(study, None if alike else study + 1)
            x = self.x[places]
            if np.ptp(x[:, 1:], axis=0).all():
                yield studies, x, places, np.ascontiguousarray(data[studies, places].T)

    def ticks(self, places: Ints) -> Ints:
        """Those of some rows, from 0. A control's lie far beyond the others."""
        return self.rows.ticks[places] - 1

    def sample(self, y: Floats) -> Observations:
        """One simulated series, with the tested column last."""
        places, family = np.flatnonzero(~np.isnan(y)), self.model.outcome
        size, ticks = self.rows.size[places], self.ticks(places)
        return Observations(family, self.x[places], ticks, y[places], size, np.zeros(ticks.size))

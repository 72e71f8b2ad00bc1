"""A design's model and rows with what is to be tested, as its methods take them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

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


@dataclass(frozen=True, eq=False)
class PlannedSeries:
    """A design's model and one unit's rows, with the term to test and the level."""

    model: SeriesModel
    rows: Timeline
    term: str
    alpha: float

    @cached_property
    def weights(self) -> Floats:
        """What is tested, as a weighted sum (p,) of the model's coefficients."""
        return weights_of(self.model, self.rows, self.term)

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
        for study in np.flatnonzero(seen.sum(axis=1) >= len(self.terms) + SPARE_POINTS):
            places = seen[study].nonzero()[0]
            x = self.x[places]
            if np.ptp(x[:, 1:], axis=0).all():
                yield slice(study, study + 1), x, places, data[study, places][:, None]

    def ticks(self, places: Ints) -> Ints:
        """Those of some rows, from 0. A control's lie far beyond the others."""
        return self.rows.ticks[places] - 1

    def sample(self, y: Floats) -> Observations:
        """One simulated series, with the tested column last."""
        places, family = np.flatnonzero(~np.isnan(y)), self.model.outcome
        size, ticks = self.rows.size[places], self.ticks(places)
        return Observations(family, self.x[places], ticks, y[places], size, np.zeros(ticks.size))

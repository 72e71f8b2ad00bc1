"""The data that a model of a series describes, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.terms import Term

APART = 10**10  # the ticks between a series and its control, across which no noise carries
_ROWS = ("ticks", "condition", "since", "x", "y", "size", "unit", "place", "point")


def gaps_of(ticks: Ints) -> Ints:
    """The steps from the row before; 0 at the first, and where a control's rows begin."""
    gaps = np.diff(ticks, prepend=ticks[0])
    return gaps * (gaps < APART // 2)


def all_even(gaps: Ints) -> bool:
    """Whether these `gaps_of` some outcomes are all even, so that rho and -rho fit them alike."""
    return bool(gaps.any() and not (gaps % 2).any())


@dataclass(frozen=True, eq=False)
class Timeline:
    """Every row in time order, with an outcome or without: one unit after another.

    A control's rows follow the treated ones, as part of the same unit.
    """

    coefficients: tuple[Term, ...]  # the term of each column of x
    ticks: Ints  # as the noise counts time; a control's are APART later
    condition: Ints  # 0 in the baseline and in a control, 1, 2... under the others, -1 if unknown
    since: Ints  # steps since that condition first began; 0 in the baseline
    x: Floats  # (rows, p) NaN only where there is no outcome
    y: Floats  # NaN where empty
    size: Floats  # the exposure or the trials, or 1
    unit: Ints  # numbered from 0
    place: Ints  # each row's position among those of all units
    point: Ints  # the position of its t among the `times` of all units
    switches: Ints | None = None  # under carry-over, the table that `kernels.series.carry_over` has

    @classmethod
    def of_one(
        cls,
        coefficients: Sequence[Term],
        ticks: Ints,
        condition: Ints,
        starts: Sequence[int],
        x: Floats,
        y: Floats,
        size: Floats,
    ) -> "Timeline":
        """One unit. `starts` has the first tick of each condition but the baseline."""
        t, place = ticks % APART, np.arange(ticks.size)
        since = np.where(condition > 0, t - np.r_[0, starts][condition.clip(0)], 0)
        point = np.searchsorted(np.unique(t), t)
        return cls(tuple(coefficients), ticks, condition, since, x, y, size, 0 * t, place, point)

    @classmethod
    def joined(cls, units: Sequence["Timeline"]) -> "Timeline":
        """Several units, one after another."""
        if len(units) == 1:
            return units[0]
        rows = {name: np.concatenate([getattr(own, name) for own in units]) for name in _ROWS}
        t = rows["ticks"] % APART
        rows["unit"] = np.repeat(np.arange(len(units)), [own.y.size for own in units])
        rows |= {"place": np.arange(t.size), "point": np.searchsorted(np.unique(t), t)}
        switches = [
            np.c_[np.full(len(own.switches), place), own.switches[:, 1:]]
            for place, own in enumerate(units)
            if own.switches is not None
        ]
        return cls(
            units[0].coefficients, **rows, switches=np.vstack(switches) if switches else None
        )

    @property
    def t(self) -> Ints:
        """Each row's time, in steps from 1 at its unit's first row."""
        return self.ticks % APART

    @property
    def times(self) -> Ints:
        """The distinct values of t, rising."""
        return np.unique(self.t)

    @cached_property
    def seen(self) -> Bools:
        """The rows that have an outcome."""
        return ~np.isnan(self.y)

    @cached_property
    def observed(self) -> "Timeline":
        """Those rows alone."""
        return self.take(self.seen)

    @cached_property
    def units(self) -> list["Timeline"]:
        """Each unit's rows."""
        ends = np.r_[0, 1 + np.flatnonzero(np.diff(self.unit)), self.unit.size]
        return (
            [self]
            if ends.size == 2
            else [self.take(slice(*ends[j : j + 2])) for j in range(ends.size - 1)]
        )

    @property
    def gaps(self) -> Ints:
        """The steps from the row before; 0 where the noise starts afresh."""
        return gaps_of(self.ticks) * (np.diff(self.unit, prepend=-1) == 0)

    @property
    def span(self) -> int:
        """The steps from the first time to the last, both included."""
        return int(np.ptp(self.t)) + 1

    def column(self, term: Term) -> Floats:
        """A coefficient's regressor, with 0 where it is unknown."""
        return np.nan_to_num(self.x[:, self.coefficients.index(term)])

    def take(self, rows: Any) -> "Timeline":
        """Some of the rows."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROWS})

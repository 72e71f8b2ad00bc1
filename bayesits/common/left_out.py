"""Outcomes that a model does not take as they stand: excluded periods, and logarithms."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from bayesits.common.rows import Rows
from bayesits.errors import DataError, warn
from bayesits.kernels.jit import Bools, Floats
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.columns import Column

Period = tuple[Any, Any]  # its first and last times, both included
BACKWARDS = "exclude: {} ends before it begins. Swap the two."
EMPTY = "exclude: no row lies in {}, so that leaves nothing out."


def periods_of(exclude: Any) -> tuple[Period, ...]:
    """Check `exclude=`. A lone time is a period of its own, and a lone tuple is one period."""

    def is_several(given: Any) -> bool:
        return isinstance(given, Iterable) and not isinstance(given, str)

    if exclude is None:
        return ()
    lone = not is_several(exclude) or (
        isinstance(exclude, tuple) and len(exclude) == 2 and not any(map(is_several, exclude))
    )
    periods = [
        tuple(own) if is_several(own) else (own, own) for own in ([exclude] if lone else exclude)
    ]
    bare_pair = not lone and len(periods) == 2 and not any(map(is_several, exclude))
    if bare_pair or any(len(period) != 2 for period in periods):
        raise DataError(
            f"exclude: got {exclude!r}. Give each period as its first and last time, as in "
            "[('2020-03', '2020-06')]; for a single time, give it as both."
        )
    return tuple((first, last) for first, last in periods)


def in_words(period: Period) -> str:
    """As "2020-03 to 2020-06"."""
    return " to ".join(dict.fromkeys(map(show, period)))


def from_words(words: str) -> Period:
    """The period that `in_words` gave."""
    times = words.split(" to ")
    return times[0], times[-1]


def within(axis: TimeAxis, periods: Sequence[Period]) -> Bools:
    """The rows that lie in any of these periods."""
    found = np.zeros(axis.ticks.size, bool)
    for period in periods:
        (first, _), (start, last) = (axis.ticks_within("exclude", time) for time in period)
        if first > max(start, last):
            raise DataError(BACKWARDS.format(in_words(period)))
        found |= (first <= axis.ticks) & (axis.ticks <= last)
    return found


def check_periods(axes: Sequence[TimeAxis], periods: Sequence[Period]) -> None:
    """Name a period that has no row."""
    for period in periods:
        if not any(within(axis, [period]).any() for axis in axes):
            warn(EMPTY.format(in_words(period)))


def logarithms(rows: Rows, outcome: Hashable) -> Floats:
    """Of the outcomes, which must all be positive."""
    if (bad := rows.values <= 0).any():
        column = Column.of(rows.table, "transform", outcome).take(rows.order)
        raise column.error(
            f"has {rows.values[bad][0]:g} ({column.rows(bad)}), which has no logarithm. For counts "
            "use family='poisson' or 'negative_binomial'; otherwise leave transform out."
        )
    return np.log(rows.values)

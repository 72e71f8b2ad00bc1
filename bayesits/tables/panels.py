"""A long table of several units, laid out on one time axis."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from bayesits.errors import DataError, listing, warn
from bayesits.kernels.jit import Floats, Ints
from bayesits.tables import stacked
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.phases import label, warn_of_slips
from bayesits.tables.read import PathLike, as_table
from bayesits.tables.steps import stated_step
from bayesits.tables.times import parse_times

MOST_CELLS = 10**8
MOST_ABSENT = 10**4


@dataclass(frozen=True, eq=False)
class Wide:
    """Each unit's outcome at each time that any unit has a row for."""

    outcome: str
    unit: str | None  # the column that named the units; None for one series
    labels: tuple[str, ...]
    axis: TimeAxis
    values: Floats  # (J, R) NaN where empty or absent
    rows: int  # of the table
    blank_rows: int  # with neither a time nor an outcome

    @classmethod
    def of(
        cls,
        data: pd.DataFrame | PathLike,
        outcome: Hashable,
        time: Hashable,
        unit: Hashable,
        step: object,
    ) -> "Wide":
        """Check the three columns, and spread the rows out."""
        return cls.placed(as_table(data), outcome, time, unit, step)[0]

    @classmethod
    def placed(
        cls, table: pd.DataFrame, outcome: Hashable, time: Hashable, unit: Hashable, step: object
    ) -> tuple["Wide", Ints]:
        """The same, with each cell's position in the table (J, R); -1 where it has no row."""
        column, times = Column.of(table, "outcome", outcome), Column.of(table, "time", time)
        units = None if unit is None else Column.of(table, "unit", unit)
        values = column.numbers()
        kept = np.flatnonzero(times.values.notna().to_numpy() | ~np.isnan(values))
        if np.isnan(values).all():
            raise column.error("has no values. Check that this is the right column.")
        codes, labels = np.zeros(kept.size, np.int64), [column.name]
        if units is not None:
            codes, labels = code_units(units.take(kept), times.take(kept))
            named_at_all = {
                folded(label(own)): label(own) for own in units.values.dropna().unique()
            }
            if lost := sorted(
                named_at_all[key] for key in set(named_at_all) - set(map(folded, labels))
            ):
                raise units.error(
                    f"has {listing(map(repr, lost))} only in rows with no time and no outcome. "
                    "Fill those rows in, or remove them."
                )
        times = times.take(kept)
        axis, places = shared_axis(times, codes, step)
        if len(labels) * len(axis.ticks) > MOST_CELLS:
            raise times.error(
                f"has {len(axis.ticks):,} different times for {len(labels):,} units, which "
                "should share theirs. Give step= to put them on one grid."
            )
        _refuse_repeats(times, axis, places, codes, None if units is None else labels)
        wide = np.full((len(labels), len(axis.ticks)), np.nan)
        wide[codes, places] = values[kept]
        named = None if units is None else units.name
        blank = len(table) - kept.size
        positions = np.full(wide.shape, -1)
        positions[codes, places] = kept
        return cls(column.name, named, tuple(labels), axis, wide, len(table), blank), positions

    def covering(self, first: int, last: int) -> "Wide":
        """The same with a column, if need be an empty one, for every tick of a stretch."""
        if last - first > MOST_ABSENT + len(self.axis.ticks):
            raise DataError(
                f"candidates: the window spans {last - first:,} steps of {self.axis.step}, nearly "
                "all without a row. Check the times, or give a narrower window or a longer step=."
            )
        axis = self.axis.covering(first, last)
        values = np.full((len(self.labels), len(axis.ticks)), np.nan)
        values[:, np.searchsorted(axis.ticks, self.axis.ticks)] = self.values
        return replace(self, axis=axis, values=values)


def code_units(column: Column, times: Column | None) -> tuple[Ints, list[str]]:
    """Each row's unit, and the units' names, sorted so that the order of rows cannot matter.

    Names that differ only in letter case or spacing are one unit, unless they share a time.
    """
    column.require(np.ones(len(column.values), bool), "Name each row's unit, or remove the row.")
    codes, values = column.values.factorize()
    names = pd.Index([label(value) for value in values], dtype=object)
    for group in names.groupby(names.map(folded)).values():
        if len(spellings := sorted(set(group))) > 1:
            own = names.isin(spellings)
            if times is not None and times.values[own[codes]].duplicated().any():
                warn(
                    f"unit: column {column.name!r} has both {spellings[0]!r} and {spellings[1]!r}, "
                    "which are taken as two units. If they are one, spell them alike."
                )
            else:
                names = names.where(~own, names[np.bincount(codes[own[codes]]).argmax()])
    numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    labels = sorted(set(names), key=float if numeric else str)
    warn_of_slips(column, labels, "unit")
    return pd.Index(labels).get_indexer(names)[codes], labels


def shared_axis(column: Column, units: Ints, step: object) -> tuple[TimeAxis, Ints]:
    """The axis of the distinct times, and each row's place on it.

    With a stated step, units may stamp the same step differently; it takes its commonest stamp.
    """
    every = parse_times(column, units)
    column, codes = (
        replace(column, values=pd.Series(every, column.values.index)),
        every.factorize()[0],
    )
    first = np.unique(codes, return_index=True)[1]
    times = every[first]
    if times.nunique() < 2:
        raise column.error(f"is {show(times[0])} in every row. Check that it is the right column.")
    order = np.asarray(times.argsort(kind="stable"))
    keys = times[order].factorize()[0]
    if step is not None:
        stated = stated_step(step, times)
        count = stated.count(times[order])
        position = (count - count[0]) / stated.size
        keys = np.floor(position + 0.5)
    place = np.unique(keys, return_inverse=True)[1]
    commonest = np.lexsort((np.bincount(codes)[order], place))
    heads = commonest[np.cumsum(np.bincount(place)) - 1]
    if heads.size < 2:
        raise DataError(
            f"step: all of column {column.name!r} lies in one step. Give a shorter one."
        )
    axis = TimeAxis.of_column(column.take(first[order[heads]]), step)[0]
    return axis, place[np.argsort(order)][codes]


def _refuse_repeats(
    times: Column, axis: TimeAxis, places: Ints, codes: Ints, labels: list[str] | None
) -> None:
    cells = codes * len(axis.ticks) + places
    repeated = pd.Index(cells).duplicated()
    if not repeated.any():
        return
    row = int(repeated.argmax())
    same = cells == cells[row]
    count = "twice" if same.sum() == 2 else f"{same.sum()} times"
    found = f"has {show(axis.times[places[row]])} {count}"
    found += "" if labels is None else f" for unit {labels[codes[row]]!r}"
    remedy = stacked.what_to_do(times.telling_apart(cells), labels is not None)
    raise times.error(f"{found} ({times.rows(same)}). {remedy}")

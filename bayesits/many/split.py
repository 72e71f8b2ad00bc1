"""A long table, parted into its series."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import DataError, counted
from bayesits.kernels.jit import Ints
from bayesits.tables.cells import Spelling, folded
from bayesits.tables.columns import Column, find
from bayesits.tables.panels import code_units
from bayesits.tables.phases import label
from bayesits.tables.read import read_table

UNNAMED = "(no name)"  # stands for the rows whose `by` cell is empty
JOINT = ", "


@dataclass(frozen=True)
class Split:
    """A table, and which of its rows belong to which series."""

    table: pd.DataFrame
    columns: Sequence[str]  # that name the series
    positions: Mapping[str, Ints]  # of each series' rows, by its name
    labels: Mapping[str, tuple[str, ...]]  # each series' label in each of those columns
    unnamed: str  # what to say of the rows that belong to none; empty if there are none

    @classmethod
    def of(cls, table: pd.DataFrame, by: Any, time: Hashable) -> "Split":
        """Series are named and sorted as units are. Their rows keep their order."""
        names = by if isinstance(by, list) else [by]
        if not names or any(name is None for name in names):
            raise DataError(f"by: got {by!r}. Name the column that tells the series apart.")
        columns = [Column.of(table, "by", name) for name in names]
        if len({column.name for column in columns}) < len(columns):
            raise DataError(f"by: got {by!r}. Give each column once.")
        for column in columns:
            if (column.codes() < 0).all():
                raise column.error("has no values. Check that this is the right column.")
        named = np.all([column.values.notna() for column in columns], axis=0)
        kept, table = np.flatnonzero(named), _with_dates_read(table, time)
        times = None if time is None else Column.of(table, "time", time).take(kept)
        coded = [code_units(_exact(column.take(kept)), times) for column in columns]
        rows = pd.DataFrame(dict(enumerate(codes for codes, _ in coded)))
        positions, labels = {}, {}
        for key, own in sorted(rows.groupby(list(rows.columns)).indices.items()):
            parts = tuple(each[k] for (_, each), k in zip(coded, np.atleast_1d(key), strict=True))
            if (name := JOINT.join(parts)) in positions or name == UNNAMED:
                raise DataError(f"by: the name {name!r} would stand for two things. Rename one.")
            positions[name], labels[name] = kept[own], parts
        if not positions:
            raise DataError("by: no row has a value in all of these columns. Check them.")
        lost = ~named & table.notna().any(axis=1).to_numpy()  # a blank row holds nothing to lose
        return cls(table, [c.name for c in columns], positions, labels, _unnamed(columns, lost))

    def rows_of(self, name: str) -> pd.DataFrame:
        """One series' table."""
        return self.table.iloc[self.positions[name]]


def name_of(key: object) -> str:
    """A series' name, from its value in the `by` column, or a tuple of those in several."""
    if isinstance(key, tuple):
        return JOINT.join(map(name_of, key))
    return str(key) if isinstance(key, Integral) else label(key)


def plain(name: str) -> str:
    """A name without what other rows can change: its case, its spacing and any leading zeros."""
    parts = folded(name).split(JOINT)
    return JOINT.join(part.lstrip("0") or "0" if part.isdecimal() else part for part in parts)


def _exact(column: Column) -> Column:
    """With identifiers as text where they are too long for a float to tell apart."""
    if column.values.dtype.kind in "iu" and (column.values.abs() >= 2**53).any():
        return replace(column, values=column.values.astype(str))
    return column


def _with_dates_read(table: pd.DataFrame, time: Hashable) -> pd.DataFrame:
    """Whether the day or the month comes first shows in the whole column, if not in each series.

    A column with a fault stays as it is, so that only the series with the fault fails.
    """
    name = find(table, time) if isinstance(time, Hashable) else None
    if list(table.columns).count(name) != 1 or table[name].dtype.kind != "O":
        return table
    with suppress(DataError):
        times = read_table(table[[name]], dayfirst=Spelling.of(table).dayfirst)[name]
        if times.dtype.kind == "M":
            table = table.copy()
            table[name] = times.array
    return table


def _unnamed(columns: Sequence[Column], lost: np.ndarray) -> str:
    if not lost.any():
        return ""
    empty = [repr(column.name) for column in columns if column.values[lost].isna().any()]
    return (
        f"by: {counted(int(lost.sum()), 'row')} with nothing in {' or '.join(empty)} could not be "
        f"analysed ({columns[0].rows(lost)}), so some series may be incomplete. Name each row's "
        "series, or remove the row."
    )

"""Changes to a table that keep what is known of its file, and never touch the user's own."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import DataError
from bayesits.kernels.jit import Ints
from bayesits.tables.columns import Column, find
from bayesits.tables.panels import code_units
from bayesits.tables.times import coded_dates, parse_times


def with_columns(table: pd.DataFrame, columns: Mapping[Hashable, Any]) -> pd.DataFrame:
    """A copy in which these columns are added, or replaced by position."""
    found = table.copy()
    for name, values in columns.items():
        found[find(table, name)] = getattr(values, "array", values)
    return found


def with_rows(table: pd.DataFrame, rows: Mapping[Hashable, Sequence[Any]]) -> pd.DataFrame:
    """A copy with further rows, which are empty but for these columns."""
    count = len(next(iter(rows.values())))
    if not count:
        return table
    found = table.reset_index(drop=True).reindex(range(len(table) + count))
    for name, values in rows.items():
        found[find(table, name)] = pd.Series([*table[find(table, name)], *values])
    found.attrs = table.attrs
    return found.set_axis([*table.index, *(f"added {k + 1}" for k in range(count))])


def free_name(table: pd.DataFrame, name: str) -> str:
    """A name for a new column."""
    return free_name(table, f"{name}_") if find(table, name) in table.columns else name


def units_of(table: pd.DataFrame, unit: Hashable) -> tuple[Ints, list[str | None]]:
    """Each row's unit, and their names. One series has the name None."""
    if unit is None:
        return np.zeros(len(table), np.int64), [None]
    codes, labels = code_units(Column.of(table, "unit", unit), None)
    return codes, [*labels]


def with_times(
    table: pd.DataFrame, needs: str, outcome: Hashable, time: Hashable, unit: Hashable, step: object
) -> tuple[pd.DataFrame, pd.Index]:
    """The rows that are not blank, with their times read. `needs` is the argument that asks."""
    if time is None:
        raise DataError(f"{needs}: it goes by the rows' times. Name their column with time=.")
    filled = [
        Column.of(table, *own).values.notna() for own in [("time", time), ("outcome", outcome)]
    ]
    table = table[np.any(filled, axis=0)]
    column = Column.of(table, "time", time)
    if not len(table):
        raise column.error("has no values. Check that this is the right column.")
    times = parse_times(column, units_of(table, unit)[0])
    days = None if isinstance(step, Real) else coded_dates(times, column.name)
    times = times if days is None else days
    units = {} if unit is None else {unit: Column.of(table, "unit", unit).values}
    return with_columns(table, {time: times, **units}), times

"""When an intervention began in a series."""

import numpy as np
import pandas as pd

from bayesits.common.rows import Rows
from bayesits.errors import DataError
from bayesits.tables.axis import show
from bayesits.tables.columns import Column, find
from bayesits.tables.phases import label

NEVER = 10**12  # the tick of a start that a unit does not have
# Where a row stands for several readings, these columns have the moments of its first and last.
FIRST_READING, LAST_READING = "bayesits_first_reading", "bayesits_last_reading"


def names_column(table: pd.DataFrame, given: object) -> bool:
    """Whether an intervention is a column's name, and not a time."""
    return isinstance(given, str) and find(table, given) in table.columns


def tick_of(rows: Rows, argument: str, time: object) -> int:
    """The first tick of what began at a time. That may not fall between one row's readings."""
    axis = rows.axis
    if FIRST_READING not in rows.table.columns:
        return axis.tick_of(argument, time)
    start = axis.span(argument, time)[0][0]
    first, last = (pd.Index(rows.table[k].iloc[rows.order]) for k in (FIRST_READING, LAST_READING))
    for row in np.flatnonzero((first < start) & (start <= last)):
        raise DataError(
            f"{argument}: {show(time)} falls between the readings in the step of "
            f"{show(axis.times[row])}, which so has two conditions and cannot be one value. Leave "
            "out the readings on one side with exclude=, or give a shorter step=."
        )
    tick = axis.ticks[first >= start].min(initial=axis.ticks_within(argument, time)[0])
    return int((axis.ticks[last < start] + 1).max(initial=tick))


def start_of(rows: Rows, given: object) -> int:
    """The first tick of a new regime: from a time, or a column that has it or that turns to 1."""
    if not names_column(rows.table, given):
        absent = given is None or (pd.api.types.is_scalar(given) and pd.isna(given))
        return NEVER if absent else tick_of(rows, "intervention", given)
    column = Column.of(rows.table, "intervention", str(given)).take(rows.order)
    seen = column.values.notna().to_numpy()
    cells = {label(cell).lower() for cell in column.values[seen]}
    if cells <= {"0", "1", "false", "true", "no", "yes"}:
        on = column.numbers()[seen]
        if (np.diff(on) < 0).any():
            raise column.error("goes back from 1 to 0. For phases that come and go, use NOf1.")
        return int(rows.axis.ticks[seen][on == 1].min(initial=NEVER))
    if len(cells) > 1:
        raise column.error(
            f"has both {sorted(cells)[0]!r} and {sorted(cells)[1]!r} in one series. Give the first "
            "time of the new regime in every row, or 0 before it and 1 from it on."
        )
    return tick_of(rows, "intervention", column.values[seen].iloc[0])

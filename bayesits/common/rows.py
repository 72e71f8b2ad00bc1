"""One series' table in time order, with its outcome checked."""

import datetime as dt
import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, counted, listing, warn
from bayesits.kernels.jit import Floats, Ints
from bayesits.results.terms import Term
from bayesits.tables.axis import TimeAxis
from bayesits.tables.cells import KEY, folded
from bayesits.tables.columns import Column, find
from bayesits.tables.dates import is_date
from bayesits.tables.numbers import written
from bayesits.tables.panels import Wide
from bayesits.tables.read import PathLike, as_table
from bayesits.tables.stacked import stacking_sign

LEAST_POINTS = 6
TIME_WORDS = ("time", "date", "day", "week", "month", "year", "session")


@dataclass(frozen=True)
class Rows:
    """A table in time order, with its outcome checked."""

    table: pd.DataFrame
    order: Ints
    axis: TimeAxis
    outcome: str
    values: Floats

    @classmethod
    def of(
        cls,
        data: pd.DataFrame | PathLike,
        outcome: Hashable,
        time: Hashable,
        step: object,
        phase: Hashable = None,
    ) -> "Rows":
        """Find the outcome and the times, and sort. With no times, `phase` helps to spot stacks."""
        table = as_table(data)
        column = Column.of(table, "outcome", outcome)
        values = column.numbers()
        times = None if time is None else Column.of(table, "time", time)
        check_outcome(column, values)
        if times is None:
            if step is not None:
                raise DataError("step: there is no time column to step through. Give time= too.")
            axis, order = TimeAxis.of_rows(len(table)), np.arange(len(table))
            if not warn_of_unused_times(table, column.name):
                warn_of_stacking(table, outcome, phase, np.zeros(len(table), np.int64))
        else:
            kept = np.flatnonzero(times.values.notna().to_numpy() | ~np.isnan(values))
            axis, order = TimeAxis.of_column(times.take(kept), step)
            order = kept[order]
        return cls(table, order, axis, column.name, values[order])

    @classmethod
    def of_unit(cls, table: pd.DataFrame, wide: Wide, places: Ints, unit: int) -> "Rows":
        """One unit at the times of all, from `Wide.placed`. Where it has no row, all is empty."""
        absent = np.broadcast_to(places[unit, :, None] < 0, (places.shape[1], table.shape[1]))
        own = table.iloc[places[unit]].mask(absent)
        own.index = own.index.astype(object).where(places[unit] >= 0, "absent")
        return cls(own, np.arange(len(own)), wide.axis, wide.outcome, wide.values[unit])

    def column(self, argument: str, name: Hashable, remedy: str) -> Column:
        """Another column in time order. It may be empty only where the outcome is."""
        column = Column.of(self.table, argument, name).take(self.order)
        column.require(~np.isnan(self.values), remedy)
        return column


def warn_of_unused_times(table: pd.DataFrame, outcome: str) -> bool:
    """With no time=, say so if the table has times by which its rows are not one step apart.

    The result is whether it has times by which they are.
    """
    found = {f"column {name!r}": values for name, values in table.items() if name != outcome}
    doubts = []
    for where, values in ({"the index": table.index.to_series()} | found).items():
        first = next(iter(values.dropna()), None)
        dated = (
            is_date(first) and not written(first)
            if isinstance(first, str)
            else isinstance(first, dt.date | pd.Period)
        )
        named = str(values.name).strip().casefold() in TIME_WORDS and values.is_unique
        if named or dated:
            with warnings.catch_warnings(action="ignore"), suppress(DataError):
                axis, order = TimeAxis.of_column(Column("time", where, values))
                if axis.ticks[-1] == len(table) and (np.diff(order) == 1).all():
                    return True
            doubts.append(where)
    blank = [row for row in table.attrs.get(KEY, {}).get("blank", []) if row not in table.index]
    if blank and len(blank) < len(table) - 1:
        warn(
            f"time: none was given, and the empty rows of the file ({listing(blank, 5)}) are "
            "passed over. If they stand for missed occasions, write NA in them, or give time=."
        )
    if doubts:
        how = "time='index'" if doubts[0] == "the index" else "time="
        warn(
            f"time: none was given, so each row counts as one step after the row above. By "
            f"{doubts[0]} they are not: they have gaps, repeats or another order. Name the column "
            f"with {how}; for several readings a day, NOf1 and ITS have aggregate=."
        )
    return False


def warn_of_stacking(table: pd.DataFrame, outcome: Hashable, phase: Hashable, units: Ints) -> None:
    """With no time=, say so if a counter shows that a unit's rows are several series."""
    if phase is None:
        return
    phases = Column.of(table, "phase", phase).values.ffill().map(folded).factorize()[0]
    skip = [find(table, name) for name in (outcome, phase)]
    if sign := stacking_sign(table, skip, units, phases):
        warn(
            f"time: none was given, so the rows are joined into one series, but {sign}. If they "
            "are different outcomes, analyse the rows of one at a time; if people or sites, name "
            "their column with unit=. If they are one series, number its rows and give time=."
        )


def check_outcome(column: Column, values: Floats) -> None:
    """Refuse outcomes that no model could be fitted to."""
    seen = values[~np.isnan(values)]
    if seen.size < LEAST_POINTS:
        raise column.error(
            f"has {seen.size} values, too few: the simplest model needs "
            f"{LEAST_POINTS}. Collect more points."
        )
    if np.ptp(seen) == 0:
        raise column.error(
            f"is constant: {seen[0]:g} in every row. There is no change or noise to estimate; "
            "check that this is the right column."
        )
    if not 1e-100 < np.ptp(seen) < 1e100:
        raise column.error("is too large or too small to square. Express it in other units.")


def rows_used(
    axis: TimeAxis,
    values: Floats,
    blank_rows: int,
    phase_in: int = 0,
    excluded: int = 0,
    washed_out: int = 0,
) -> str:
    """How many rows count, and what became of the rest."""
    rows, used = len(values), int(np.sum(~np.isnan(values)))
    others = {
        "empty outcome": rows - used - phase_in - excluded - washed_out,
        "excluded row": excluded,
        "phase-in row": phase_in,
        "wash-out row": washed_out,
        "blank row": blank_rows,
        "absent step": int(axis.ticks[-1]) - rows,
    }
    gaps = [counted(count, noun) for noun, count in others.items() if count]
    return (
        f"{used} of {rows + blank_rows} rows used, {listing(gaps) or 'no gaps'}; step {axis.step}"
    )


def observed_outcomes(
    outcome: str, axis: TimeAxis, values: Floats, terms: Sequence[Term]
) -> xr.DataArray:
    """The outcomes that are not empty, under a name and a dim that no term has."""
    taken, seen = {term.variable for term in terms}, ~np.isnan(values)
    dim = "time" if "time" not in taken else "time_"
    taken |= {dim, "chain", "draw", *(term.dim for term in terms if term.dim)}
    return xr.DataArray(
        values[seen], {dim: axis.times[seen]}, dim, outcome + "_" * (outcome in taken)
    )


def only_two_values(what: str, y: Floats, remedy: str = "") -> list[str]:
    """The caution for a yes or no that is taken as a measure."""
    return [
        f"outcome: {what} takes only two values, but the model is for a continuous outcome. Treat "
        f"its intervals as rough{remedy}."
    ] * (np.unique(y).size == 2)

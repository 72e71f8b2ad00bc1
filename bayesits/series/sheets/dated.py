"""Phases that are given by their first times, or by a schedule, as a column of labels."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.rows import Rows
from bayesits.errors import DataError, listing
from bayesits.results.export import flat_table
from bayesits.series.data import build_group
from bayesits.series.data.build import Request
from bayesits.series.data.group import naming
from bayesits.series.data.protocol import COLUMN
from bayesits.series.sheets.cells import free_name, units_of, with_columns, with_rows, with_times
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.phases import label
from bayesits.tables.steps import wall_clock
from bayesits.tables.times import parse_times

HOW = (
    "Give a column's name; the times of the switches, as [15, 29]; each phase's first time, as "
    "{1: 'A', 15: 'B'}; or a schedule."
)


def is_column(phase: object) -> bool:
    """Whether `phase=` names a column."""
    return not isinstance(
        phase, list | Mapping | pd.DataFrame | xr.Dataset | pd.Index | np.ndarray | range
    )


def with_phases(
    table: pd.DataFrame, request: Request, unit: Hashable, phase: Any
) -> tuple[pd.DataFrame, str]:
    """The table with a column of phases, and that column's name."""
    table, times = with_times(table, "phase", request.outcome, request.time, unit, request.step)
    name = free_name(table, "phase")
    if isinstance(phase, xr.Dataset | pd.DataFrame):
        schedule = flat_table(phase) if isinstance(phase, xr.Dataset) else phase
        return _scheduled(table, times, request.time, unit, schedule, name), name
    with warnings.catch_warnings(action="ignore"):  # the study reads the times again, and warns
        if unit is None:
            rows = Rows.of(table, request.outcome, request.time, request.step)
            axes: dict[Any, tuple[TimeAxis, Any]] = {None: (rows.axis, rows.order)}
        else:
            found = build_group.split(table, request, unit)
            axes = {key: (own.axis, found.positions[key]) for key, own in found.rows.items()}
    labels, absent = np.full(len(table), None, object), []
    for key, (axis, positions) in axes.items():
        with naming(key):
            ticks, names = _starts(axis, _of_unit(phase, key))
        labels[positions] = names[np.searchsorted(ticks, axis.ticks, "right") - 1]
        for tick, own in zip(ticks, names, strict=True):
            if 1 < tick < axis.ticks[-1] and tick not in axis.ticks:  # a wash-out counts from it
                whole = axis.covering(tick, tick)
                cell = (
                    None
                    if unit is None
                    else Column.of(table, "unit", unit).values.iloc[positions[0]]
                )
                absent.append((whole.times[whole.ticks == tick][0], own, cell))
    columns = [request.time, name, *([] if unit is None else [unit])]
    added = {column: [row[place] for row in absent] for place, column in enumerate(columns)}
    return with_rows(with_columns(table, {name: labels}), added), name


def _of_unit(phase: Any, unit: str | None) -> Any:
    """One unit's entry in a dict by unit; or what all share."""
    if not isinstance(phase, Mapping) or all(map(is_column, phase.values())):
        return phase
    entries = {folded(label(key)): own for key, own in phase.items()}
    if unit is None or folded(unit) not in entries:
        raise DataError(
            f"phase: it has times for {listing(map(repr, phase), 5)}. Give them for every unit, "
            "and name the column of units with unit=."
        )
    return entries[folded(unit)]


def _starts(axis: TimeAxis, given: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each phase's first tick and its label. Bare times switch between A and B, from A."""
    if is_column(given) or not len(given):
        raise DataError(f"phase: got {given!r}. {HOW}")
    entries = list(given.items() if isinstance(given, Mapping) else given)
    paired = all(isinstance(each, tuple | list) and len(each) == 2 for each in entries)
    times = [each[0] for each in entries] if paired else entries
    ticks = [axis.tick_of("phase", time) for time in times]
    for place in np.flatnonzero(np.diff(ticks) <= 0):
        raise DataError(
            f"phase: {show(times[place + 1])} is not a step later than {show(times[place])}. Give "
            "the phases in the order in which they came."
        )
    if not paired:
        ticks = ticks if ticks[0] <= 1 else [1, *ticks]
        return np.array(ticks), np.resize(np.array(["A", "B"], object), len(ticks))
    if ticks[0] > 1:
        raise DataError(
            f"phase: the first phase begins at {show(times[0])}, but the rows at "
            f"{show(axis.times[0])}. Name the phase before it too."
        )
    return np.array(ticks), np.array([label(each[1]) for each in entries], object)


def _scheduled(
    table: pd.DataFrame,
    times: pd.Index,
    time: Hashable,
    unit: Hashable,
    schedule: pd.DataFrame,
    name: str,
) -> pd.DataFrame:
    """With every step of a schedule, so that those still to come are rows with no outcome."""
    dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    key, needed = "date" if dated else "time", ["phase", COLUMN]
    if lacking := [own for own in [key, *needed] if own not in schedule.columns]:
        remedy = "Draw it with start=." if lacking == ["date"] else HOW
        raise DataError(f"phase: this schedule has no column {lacking[0]!r}. {remedy}")
    if ("unit" in schedule.columns) != (unit is not None):
        raise DataError(
            "phase: a schedule for several people goes with unit=, and one for one person without."
        )
    planned = parse_times(Column.of(schedule, "phase", key))
    if dated:
        times, planned = wall_clock(times).normalize(), wall_clock(planned)
    who = [_names(own, column) for own, column in [(table, unit), (schedule, unit and "unit")]]
    steps = pd.MultiIndex.from_arrays([list(map(folded, who[1])), planned])
    if not steps.is_unique:
        raise DataError("phase: this schedule has a step twice. Export it anew, or remove the row.")
    places = steps.get_indexer(pd.MultiIndex.from_arrays([list(map(folded, who[0])), times]))
    if (outside := places < 0).any():
        whose = "" if unit is None else f" for {who[0][outside][0]!r}"
        raise DataError(
            f"phase: the schedule has no {show(times[outside][0])}{whose} "
            f"({Column.of(table, 'time', time).rows(outside)}). Check that it is this trial's, or "
            "remove the rows that lie outside it."
        )
    columns = {time: planned, name: schedule["phase"], COLUMN: schedule[COLUMN]}
    columns |= {} if unit is None else {unit: who[1]}
    columns = {column: pd.Index(values) for column, values in columns.items()}
    to_come = np.setdiff1d(np.arange(len(schedule)), places)
    table = with_columns(table, {column: own[places] for column, own in columns.items()})
    return with_rows(table, {column: own[to_come] for column, own in columns.items()})


def _names(table: pd.DataFrame, unit: Hashable) -> np.ndarray:
    codes, labels = units_of(table, unit)
    return np.array(labels, object)[codes]

"""Phases that are given by their first times, as a column of labels."""

import warnings
from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.rows import Rows
from bayesits.common.starts import tick_of
from bayesits.errors import DataError, listing, warn
from bayesits.series.data import build_group
from bayesits.series.data.build import Request
from bayesits.series.data.group import naming
from bayesits.series.sheets.cells import free_name, with_columns, with_rows, with_times
from bayesits.tables.axis import show
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column, find
from bayesits.tables.phases import label
from bayesits.tables.read import as_table

HOW = (
    "Give a column's name; the times of the switches, as [15, 29]; each phase's first time, as "
    "{1: 'A', 15: 'B'}; or a schedule."
)


def as_meant(table: pd.DataFrame, phase: Any) -> Any:
    """`phase=`, with a schedule's file read, and any other sequence of times as a list."""
    if isinstance(phase, Hashable) and find(table, phase) in table.columns:
        return phase
    if isinstance(phase, PathLike) or (isinstance(phase, str) and Path(phase).is_file()):
        return as_table(Path(phase))
    listed = isinstance(phase, tuple | pd.Series | pd.Index | np.ndarray | range)
    return list(phase) if listed else phase


def is_column(phase: object) -> bool:
    """Whether `phase=` names a column."""
    return not isinstance(phase, list | Mapping | pd.DataFrame | xr.Dataset)


def with_phases(
    table: pd.DataFrame, request: Request, unit: Hashable, phase: Any
) -> tuple[pd.DataFrame, str]:
    """The table with a column of phases, and that column's name."""
    table = with_times(table, "phase", request.outcome, request.time, unit, request.step)[0]
    with warnings.catch_warnings(action="ignore"):  # the study reads the times again, and warns
        if unit is None:
            one = Rows.of(table, request.outcome, request.time, request.step)
            each: dict[Any, tuple[Rows, Any]] = {None: (one, one.order)}
        else:
            found = build_group.split(table, request, unit)
            each = {key: (own, found.positions[key]) for key, own in found.rows.items()}
    given, starts = _by_unit(table, phase, list(each)), {}
    for key, (rows, _) in each.items():
        with naming(key):
            starts[key] = _starts(rows, given[key])
    # A list that all share begins with a switch if anyone has a row before it.
    someone_before = isinstance(phase, list) and any(own[0][0] > 1 for own in starts.values())
    labels, absent = np.full(len(table), None, object), []
    for key, (rows, positions) in each.items():
        (ticks, names), axis = starts[key], rows.axis
        if not names:
            with naming(key):
                is_switch = someone_before or _begins_with_switch(ticks[0], given[key][0])
            ticks = [min(ticks[0], 1) - 1] * is_switch + ticks
            names = ["AB"[place % 2] for place in range(len(ticks))]
        labels[positions] = np.array(names, object)[np.searchsorted(ticks, axis.ticks, "right") - 1]
        for tick, own in zip(ticks, names, strict=True):
            if 1 < tick < axis.ticks[-1] and tick not in axis.ticks:  # a wash-out counts from it
                whole = axis.covering(tick, tick)
                cell = unit and Column.of(table, "unit", unit).values.iloc[positions[0]]
                absent.append((whole.times[whole.ticks == tick][0], own, cell))
    name = free_name(table, "phase")
    columns = [request.time, name, *([] if unit is None else [unit])]
    added = {column: [row[place] for row in absent] for place, column in enumerate(columns)}
    return with_rows(with_columns(table, {name: labels}), added), name


def _by_unit(table: pd.DataFrame, phase: Any, units: list[str | None]) -> dict[str | None, Any]:
    """Each unit's entry in a dict by unit; or for each, what all share."""
    if not isinstance(phase, Mapping):
        return dict.fromkeys(units, phase)
    entries = {folded(label(key)): as_meant(table, own) for key, own in phase.items()}
    if all(map(is_column, entries.values())) and set(entries) != set(map(folded, units)):
        return dict.fromkeys(units, phase)
    if None in units or not set(map(folded, units)) <= set(entries):
        raise DataError(
            f"phase: it has times for {listing(map(repr, phase), 5)}. Give them for every unit, "
            "and name the column of units with unit=."
        )
    found = {unit: entries[folded(unit)] for unit in units}
    return {unit: [own] if is_column(own) else own for unit, own in found.items()}


def _starts(rows: Rows, given: Any) -> tuple[list[int], list[str]]:
    """The tick of each time, and its label if it has one."""
    if not len(given):
        raise DataError(f"phase: got {given!r}. {HOW}")
    entries = list(given.items() if isinstance(given, Mapping) else given)
    paired = all(isinstance(each, tuple | list) and len(each) == 2 for each in entries)
    times = [each[0] for each in entries] if paired else entries
    ticks = [tick_of(rows, "phase", time) for time in times]
    for place in np.flatnonzero(np.diff(ticks) <= 0):
        raise DataError(
            f"phase: {show(times[place + 1])} is not a step later than {show(times[place])}. Give "
            "the phases in the order in which they came."
        )
    if paired and ticks[0] > 1:
        raise DataError(
            f"phase: the first phase begins at {show(times[0])}, but the rows at "
            f"{show(rows.axis.times[0])}. Name the phase before it too."
        )
    return ticks, [label(each[1]) for each in entries if paired]


def _begins_with_switch(tick: int, time: Any) -> bool:
    """Whether the first of some bare times is the switch to B, and not the start of A."""
    remedy = f"Name each phase, as in {{{show(time)!r}: 'A', ...}}."
    if tick < 1:
        raise DataError(
            f"phase: the rows begin after {show(time)}, so that could be the start of A or the "
            f"switch to B. {remedy}"
        )
    if tick == 1:
        warn(
            f"phase: {show(time)} is the first row's time, so it is taken as the start of A. If it "
            f"is the switch to B, the effect has the wrong sign. {remedy}"
        )
    return tick > 1

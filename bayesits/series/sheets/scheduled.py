"""A diary beside the schedule that it followed, as one table."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError
from bayesits.results.export import flat_table
from bayesits.series.data.build import Request
from bayesits.series.data.protocol import COLUMN
from bayesits.series.sheets.cells import free_name, units_of, with_columns, with_rows, with_times
from bayesits.tables.axis import show
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.steps import wall_clock
from bayesits.tables.times import parse_times


def joined(
    table: pd.DataFrame,
    request: Request,
    unit: Hashable,
    schedule: xr.Dataset | pd.DataFrame,
    *,
    of_readings: bool,
) -> tuple[pd.DataFrame, str]:
    """The table with every step of the schedule, and the name of its column of phases.

    Steps still to come are rows with no outcome. Readings take the time of the step they lie in.
    """
    table, times = with_times(table, "phase", request.outcome, request.time, unit, request.step)
    schedule = flat_table(schedule) if isinstance(schedule, xr.Dataset) else schedule
    dated, name = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex), free_name(table, "phase")
    key = "date" if dated else "time"
    if lacking := [own for own in [key, "phase", COLUMN] if own not in schedule.columns]:
        how = "with start=" if lacking == ["date"] else "with bi.schedule, and keep its columns"
        raise DataError(f"phase: this schedule has no column {lacking[0]!r}. Draw it {how}.")
    if ("unit" in schedule.columns) != (unit is not None):
        raise DataError(
            "phase: a schedule for several people goes with unit=, and one for one person without."
        )
    planned = parse_times(Column.of(schedule, "phase", key))
    if dated:
        times, planned = wall_clock(times).normalize(), wall_clock(planned)
    who, whom = _names(table, unit), _names(schedule, unit and "unit")
    steps = pd.DataFrame({"who": list(map(folded, whom)), "at": planned})
    if steps.duplicated().any():
        raise DataError("phase: this schedule has a step twice. Export it anew, or remove the row.")
    places = np.full(len(table), -1)
    for person, own in steps.sort_values("at").groupby("who"):
        rows, starts = np.array([folded(each) == person for each in who]), pd.Index(own["at"])
        latest = (starts.searchsorted(times[rows], "right") - 1).clip(0)
        late, length = times[rows] - starts[latest], (starts[1:] - starts[:-1]).min()
        inside = (late >= 0 * length) & (late < length) if of_readings else late == 0 * length
        places[rows] = np.where(inside, own.index[latest], -1)
    if (outside := places < 0).any():
        whose = "" if unit is None else f" for {who[outside][0]!r}"
        raise DataError(
            f"phase: the schedule has no {show(times[outside][0])}{whose} "
            f"({Column.of(table, 'time', request.time).rows(outside)}). Check that it is this "
            "trial's, or remove the rows that lie outside it."
        )
    columns = {request.time: planned, name: schedule["phase"], COLUMN: schedule[COLUMN]}
    columns |= {} if unit is None else {unit: whom}
    columns = {column: pd.Index(values) for column, values in columns.items()}
    seen = ~np.isnan(Column.of(table, "outcome", request.outcome).numbers())
    for unseen in columns[name].dropna().difference(columns[name][places[seen]]):
        raise DataError(
            f"phase: the schedule's condition {unseen!r} has no outcome yet, so it is too early "
            "to compare. Come back when every condition has been seen."
        )
    to_come = np.setdiff1d(np.arange(len(schedule)), places)
    table = with_columns(table, {column: own[places] for column, own in columns.items()})
    return with_rows(table, {column: own[to_come] for column, own in columns.items()}), name


def _names(table: pd.DataFrame, unit: Hashable) -> np.ndarray:
    codes, labels = units_of(table, unit)
    return np.array(labels, object)[codes]

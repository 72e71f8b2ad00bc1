"""The treated series and its controls, as a wide or a long table has them."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesits.common.rows import Rows, check_outcome
from bayesits.common.starts import names_column, start_of
from bayesits.errors import DataError, choices, listing, warn
from bayesits.kernels.jit import Floats
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column, find
from bayesits.tables.panels import Wide
from bayesits.tables.phases import label

ALL = "all"


class Columns(NamedTuple):
    """What the user named."""

    outcome: Hashable
    time: Hashable
    step: object
    intervention: object
    exposure: Hashable  # None, unless it is a column
    controls: Any


class Found(NamedTuple):
    """The treated rows, and each control at their times."""

    rows: Rows
    controls: dict[str, Floats]
    exposures: dict[str, Floats]  # in a long table, each control's own
    treated: str | None
    blank_rows: int
    every_column: bool = False  # whether the controls are just what the table had


def _listed(controls: Any) -> list[Any]:
    several = isinstance(controls, Iterable) and not isinstance(controls, str)
    return list(controls) if several else [] if controls is None else [controls]


def _asks_all(names: list[Any], known: Iterable[Any]) -> bool:
    return len(names) == 1 and isinstance(names[0], str) and names[0] == ALL and ALL not in known


def wide(table: pd.DataFrame, named: Columns) -> Found:
    """Each control is a column."""
    rows, names = Rows.of(table, named.outcome, named.time, named.step), _listed(named.controls)
    every = _asks_all(names, table.columns)
    names = _other_columns(table, named) if every else names
    controls = {}
    for name in names:
        column = Column.of(table, "controls", name)
        if find(table, name) == find(table, named.outcome):
            raise column.error("is the outcome itself. Name only untreated series as controls.")
        values = column.numbers()
        if np.isfinite(np.delete(values, rows.order)).any():
            raise column.error("has a value in a row with no time. Give each row its time.")
        controls[label(find(table, name))] = values[rows.order]
    counts = [repr(name) for name, own in controls.items() if is_count(own)]
    if (
        counts
        and named.exposure
        and Column.of(table, "exposure", named.exposure).values.nunique() > 1
    ):
        warn(
            "exposure: it divides the outcome alone. If controls are counts out of something too, "
            f"as {listing(counts, 3)} may be, give them as rates, or use a long table."
        )
    return Found(rows, controls, {}, None, len(table) - rows.order.size, every)


def is_count(values: Floats) -> bool:
    """Whether some values are whole and not negative, as far as they are known."""
    known = values[~np.isnan(values)]
    return bool(known.size and known.min() >= 0 and not (known % 1).any())


def _other_columns(table: pd.DataFrame, named: Columns) -> list[Hashable]:
    """Those with no other part to play, but for labels and dates."""
    start = named.intervention if names_column(table, named.intervention) else None
    taken = {find(table, name) for name in (named.outcome, named.time, named.exposure, start)}
    others = {name: Column.of(table, "controls", name) for name in table if name not in taken}
    unfit = [
        name
        for name, column in others.items()
        if column.values.dtype.kind in "Mm"
        or (column.values.notna().any() and column.take(_filled(column)).share_of_numbers() < 0.5)
    ]
    if unfit:
        warn(f"controls: left out, for not being numbers: {listing(map(repr, unfit), 20)}.")
    return [name for name in others if name not in unfit]


def _filled(column: Column) -> Any:
    return np.flatnonzero(column.values.notna())


def long(table: pd.DataFrame, named: Columns, unit: Hashable, treated: object) -> Found:
    """Each control is a unit."""
    panel, places = Wide.placed(table, named.outcome, named.time, unit, named.step)

    def place_of(argument: str, name: object) -> int:
        exact = [i for i, own in enumerate(panel.labels) if own == label(name)]
        alike = [i for i, own in enumerate(panel.labels) if folded(own) == folded(label(name))]
        if not alike:
            fault = "Name the treated unit." if name is None else f"It has no {name!r}."
            known = choices(name, panel.labels)
            raise DataError(f"{argument}: column {panel.unit!r} has the units. {fault} {known}")
        return (exact or alike)[0]

    own, names = place_of("treated", treated), _listed(named.controls)
    others = [i for i in range(len(panel.labels)) if i != own]
    if names and not _asks_all(names, panel.labels):
        others = [place_of("controls", name) for name in names]
    if own in others:
        raise DataError(
            f"controls: {panel.labels[own]!r} is the treated unit, and so the outcome itself. Name "
            "only untreated units as controls."
        )
    rows = Rows.of_unit(table, panel, places, own)
    check_outcome(Column.of(rows.table, "outcome", named.outcome), rows.values)
    if names_column(table, named.intervention):
        others = _untreated(table, panel, places, others, named.intervention)
    exposures = {}
    if named.exposure is not None:
        sizes = Column.of(table, "exposure", named.exposure).numbers()
        exposures = {
            panel.labels[i]: np.where(places[i] < 0, np.nan, sizes[places[i]]) for i in others
        }
    controls = {panel.labels[i]: panel.values[i] for i in others}
    return Found(rows, controls, exposures, panel.labels[own], panel.blank_rows)


def _untreated(
    table: pd.DataFrame, panel: Wide, places: Any, units: list[int], column: object
) -> list[int]:
    """Without the units that the intervention's column marks as treated too, unless it marks all.

    A column that marks every unit at the same time tells only when the intervention came.
    """
    every = range(len(panel.labels))
    starts = [start_of(Rows.of_unit(table, panel, places, i), column) for i in every]
    if (
        len(
            {
                start
                for start, own in zip(starts, panel.values, strict=True)
                if np.isfinite(own).any()
            }
        )
        == 1
    ):
        return units
    also = [i for i in units if starts[i] <= panel.axis.ticks[-1]]
    if also:
        names = listing((repr(panel.labels[i]) for i in also), 20)
        warn(f"controls: left out, since column {column!r} marks them as treated too: {names}.")
    return [i for i in units if i not in also]

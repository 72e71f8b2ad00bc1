"""From a user's table and effects to a checked record."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesits.common.rows import Rows, only_two_values
from bayesits.common.season import season_times
from bayesits.errors import DataError, switch, warn
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import response
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.columns import Column
from bayesits.transfer.data import automatic, identify
from bayesits.transfer.data.record import Record, on_ticks
from bayesits.transfer.model import effects
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.structure import Order, Structure

MOST_STEPS = 10**6
LARGEST = 1e50


def build(rows: Rows, given: Any, order: Any, seasonal_order: Any, drift: bool) -> Record:
    """Resolve the effects and the order, and refuse a model that these data cannot support."""
    axis = rows.axis
    if axis.ticks[-1] > MOST_STEPS:
        raise DataError(
            f"time: column {axis.name!r} spans {axis.ticks[-1]:,} steps of {axis.step}, and the "
            f"most is {MOST_STEPS:,}. Check its first and last times, or give a longer step=."
        )
    y = on_ticks(axis, rows.values)
    _check_scale(f"outcome: column {rows.outcome!r}", y)
    found = resolved(given, axis, lambda where, name: _input(rows, where, name))
    structure = Structure(found, Order(0, 0, 0), switch("drift", drift), ~np.isnan(y))
    record = Record(
        rows.outcome, axis, rows.values, len(rows.table) - len(rows.order), structure, ()
    )
    for effect in found:
        _check_known(record, effect)
    if automatic.is_auto(order) or automatic.is_auto(seasonal_order):
        record = automatic.chosen(record, order, seasonal_order)
    else:
        record = record.with_structure(order=Order.of(order, seasonal_order))
    check(record)
    for message in data_cautions(record):
        warn(message)
    return record


def resolved(
    given: Any, axis: TimeAxis, input_of: Callable[[str, Any], Floats]
) -> tuple[Response, ...]:
    """Effects on a series' ticks."""

    def tick_of(argument: str, time: object, is_last: bool) -> int:
        tick = axis.ticks_within(argument, time)[1] if is_last else axis.tick_of(argument, time)
        if tick < 1 or (tick > axis.ticks[-1] and not is_last):
            raise DataError(
                f"{argument}: {show(time)} is outside the data: column {axis.name!r} runs from "
                f"{show(axis.times[0])} to {show(axis.times[-1])}. Give a time in that range."
            )
        return min(tick, int(axis.ticks[-1]))

    return effects.resolved(given, int(axis.ticks[-1]), tick_of, input_of)


def check(record: Record) -> None:
    """Refuse terms that cannot be told apart, and an outcome with no noise."""
    structure = record.structure
    identify.check(structure, f"column {record.outcome!r}")
    upper = response.triangle(structure.model, record.y, np.zeros(len(structure.shaping)), 0)[0]
    if upper[-1, -1] < 1e-12 * np.linalg.norm(record.y):
        raise DataError(
            f"outcome: column {record.outcome!r} follows the model exactly. With no noise there is "
            "no uncertainty to estimate; check that this is the measured outcome."
        )


def data_cautions(record: Record) -> list[str]:
    """Cautions about the data that hold for every method."""
    found = [
        f"effects[{effect.name!r}]: column {effect.column!r} is {effect.values[0]:g} in the first "
        "row, but counts as 0 before it, so the start of the series reads as a step. Subtract the "
        "input's earlier level, if it had one."
        for effect in record.structure.effects
        if effect.column is not None and effect.dynamic and abs(effect.values[0]) > 0
    ]
    period = record.structure.order.period
    if period > 1 and (moved := season_times(record.axis, period) != record.axis.ticks).any():
        found.append(
            f"seasonal_order: the clocks change at {show(record.axis.times[moved][0])}, but a "
            f"seasonal lag is {period} steps of elapsed time, so the cycle slips there. The season "
            "of an interrupted time series follows the local clock."
        )
    return found + only_two_values(f"column {record.outcome!r}", record.y[record.structure.seen])


def _input(rows: Rows, where: str, name: Any) -> Floats:
    column = Column.of(rows.table, where, name).take(rows.order)
    if column.name == rows.outcome:
        raise column.error("is the outcome itself. Its own past belongs in order=.")
    values = on_ticks(rows.axis, column.numbers())
    if column.categories and column.values.nunique() > 2:
        warn(
            f"{where}: column {column.name!r} holds categories, but an input is an amount, so "
            "their codes are taken as one. For a term each, give each a column of 0 and 1."
        )
    _check_scale(f"{where}: column {column.name!r}", values)
    return values


def _check_scale(subject: str, values: Floats) -> None:
    size = np.abs(np.nan_to_num(values)).max()
    if size and not 1 / LARGEST < size < LARGEST:
        raise DataError(f"{subject} is too large or too small to compute with. Use other units.")


def _check_known(record: Record, effect: Response) -> None:
    needed = np.flatnonzero(effect.unknown & record.structure.seen)
    if needed.size:
        hole = np.flatnonzero(np.isnan(effect.values[: needed[0] + 1]))[-1]
        raise DataError(
            f"effects[{effect.name!r}]: column {effect.column!r} has no value at "
            f"{record.axis.show_tick(hole + 1)}, which the outcome at "
            f"{record.axis.show_tick(needed[0] + 1)} depends on. Give the input in a row for that "
            "time, even if its outcome is empty."
        )

"""A series beside a control that did not get the intervention."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesits.common.rows import Rows, check_outcome
from bayesits.errors import DataError, choices, listing
from bayesits.model.mean import with_control
from bayesits.series.data import build
from bayesits.series.data.phases import Phases
from bayesits.series.data.record import Control, Series
from bayesits.tables import panels
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.phases import label


def controlled(
    table: pd.DataFrame,
    request: build.Request,
    unit: Hashable,
    control: Hashable,
    phases_of: Callable[[Rows], Phases],
) -> Series:
    """The two have their own lines and share the rest. The effect is the difference in changes."""
    if unit is None:
        (rows, other), asked = _wide(table, request, control), replace(request, outcome=control)
    else:
        (rows, other), asked = _long(table, request, unit, control), request
    phases = phases_of(rows)
    series, second = build.laid_out(rows, phases, request), build.laid_out(other, phases, asked)
    if (lost := second.seen & (phases.codes < 0)).any():
        raise DataError(
            "phase: the control has an outcome at "
            f"{series.axis.show_tick(series.axis.ticks[lost][0])}, where the treated series has "
            "no phase. Label that row, or remove the outcome."
        )
    for code in set(range(len(phases.conditions))) - set(second.codes[second.seen]):
        raise DataError(
            f"control: {label(control)!r} has no outcome in one phase ({series.describe(code)}). "
            "It needs some in each."
        )
    added, own, theirs = with_control(series.coefficients, series.columns, second.columns)
    return replace(
        series,
        columns=own,
        coefficients=(*series.coefficients, *added),
        control=Control(label(control), second.values, theirs, second.sizes),
    )


def _wide(table: pd.DataFrame, request: build.Request, control: Hashable) -> tuple[Rows, Rows]:
    if request.size_column is not None:
        raise DataError(
            f"control: a control needs its own {request.family.size}. Put the two series one below "
            "the other, name the column that tells them apart with unit=, and give the control's "
            "label."
        )
    try:
        column = Column.of(table, "control", control)
    except DataError as error:
        raise DataError(f"{error} If it is a label, name its column with unit=.") from None
    rows = Rows.of(table, request.outcome, request.time, request.step, request.phase)
    if column.name == rows.outcome:
        raise column.error("is the outcome itself. Name the column of the untreated series.")
    values = column.numbers()
    if np.isfinite(np.delete(values, rows.order)).any():
        raise column.error("has a value in a row with no time. Give each row its time.")
    return rows, replace(rows, outcome=column.name, values=values[rows.order])


def _long(
    table: pd.DataFrame, request: build.Request, unit: Hashable, control: Hashable
) -> tuple[Rows, Rows]:
    """Both on the times that either has."""
    if request.time is None:
        raise DataError("time: a control's rows are matched by their times. Name that column.")
    wide, places = panels.Wide.placed(table, request.outcome, request.time, unit, request.step)
    found = [i for i, name in enumerate(wide.labels) if folded(name) == folded(label(control))]
    if not found:
        raise DataError(
            f"control: column {wide.unit!r} has no {control!r}. {choices(control, wide.labels)}"
        )
    if len(wide.labels) != 2:
        raise DataError(
            f"control: column {wide.unit!r} has {listing(map(repr, wide.labels), 5)}. Keep one "
            "treated series and one control; for several, use bi.Counterfactual."
        )
    both = [Rows.of_unit(table, wide, places, code) for code in (1 - found[0], found[0])]
    check_outcome(Column.of(both[0].table, "outcome", request.outcome), both[0].values)
    return both[0], both[1]

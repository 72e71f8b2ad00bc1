"""How a trial's conditions were drawn, as one cell of its schedule says it."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from bayesits.errors import DataError
from bayesits.tables.axis import TimeAxis
from bayesits.tables.columns import find
from bayesits.tables.phases import label
from bayesits.tables.steps import stated_step

COLUMN = "protocol"
NOT_RANDOMIZED = "no"
_ENTRY = re.compile(r"(block|cycle|first|last|washout|steps|seed)=(\d+)")
_STEP = re.compile(r" step=(day|weekday|week)\b")
_BASELINE = " baseline="  # last in the cell, since a label may have spaces

# randomize, a scheme's name; steps, in all; with dates, the step; any washout; the baseline; and
# the scheme's block, cycle, and the first and last steps at which the start could fall.
Protocol = Mapping[str, Any]


def as_cell(protocol: Protocol) -> str:
    """As "randomize=blocks block=7 cycle=2 washout=2 steps=56 step=day seed=1 baseline=A"."""
    return " ".join(f"{name}={value}" for name, value in protocol.items() if value is not None)


def protocol_in(rows: pd.DataFrame) -> Protocol | None:
    """That of one unit's rows, if they come from a schedule."""
    column = rows.get(find(rows, COLUMN))
    if not isinstance(column, pd.Series):
        return None
    cells = {str(cell).strip() for cell in column.dropna()}
    if not (cells := {cell for cell in cells if cell.startswith("randomize=")}):
        return None
    cell = min(cells).removeprefix("randomize=").partition(_BASELINE)[0]
    scheme, *others = _STEP.sub("", cell).split() or [""]
    entries = [_ENTRY.fullmatch(own) for own in others]
    found = {entry[1]: int(entry[2]) for entry in entries if entry}
    if len(cells) > 1 or not all(entries) or "steps" not in found:
        raise DataError(
            f"data: column {COLUMN!r} should be as the schedule had it, the same in all of a "
            f"person's rows, but it has {max(cells)!r}. Restore it, or remove the column."
        )
    step = _STEP.search(cell)
    return {"randomize": scheme, **found} | ({"step": step[1]} if step else {})


def baseline_in(table: pd.DataFrame, phase: Hashable) -> str | None:
    """That of the table's schedule, unless its conditions have been renamed since."""
    cells, phases = (table.get(find(table, name)) for name in (COLUMN, phase))
    if not isinstance(cells, pd.Series) or not isinstance(phases, pd.Series):
        return None
    named = {
        own.partition(_BASELINE)[2]
        for own in map(str.strip, map(str, cells.dropna().unique()))
        if own.startswith("randomize=")
    }
    fits = len(named) == 1 and named <= set(map(label, phases.dropna().unique()))
    return named.pop() if fits else None


def require_its_step(protocol: Protocol, axis: TimeAxis) -> None:
    """A schedule's periods and wash-out are in its own steps, and hold in no others."""
    dated = isinstance(axis.times, pd.DatetimeIndex | pd.PeriodIndex)
    step = protocol.get("step") if dated else None if axis.step.unit != "number" else 1
    if step is not None and stated_step(step, axis.times) != axis.step:
        raise DataError(
            f"step: the schedule's periods and wash-out are in steps of {step!r}, and these rows "
            f"in steps of {axis.step}. Give step={step!r}, with aggregate= if a step has several "
            "readings; or give the phases without the schedule and its column 'protocol'."
        )


def is_randomized(protocol: Protocol | None) -> bool:
    """Whether a schedule is known, and was drawn at random."""
    return protocol is not None and protocol["randomize"] != NOT_RANDOMIZED

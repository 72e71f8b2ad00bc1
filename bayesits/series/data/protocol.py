"""How a trial's conditions were drawn, as one cell of its schedule says it."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesits.errors import DataError
from bayesits.tables.columns import find

COLUMN = "protocol"
NOT_RANDOMIZED = "no"
_ENTRY = re.compile(r"(block|cycle|first|last|washout|steps|seed)=(\d+)")

# randomize, a scheme's name; steps, in all; any washout; and the scheme's block, cycle, and the
# first and last steps at which the start could fall.
Protocol = Mapping[str, Any]


def as_cell(protocol: Protocol) -> str:
    """As "randomize=blocks block=7 cycle=2 washout=2 steps=56 seed=1"."""
    return " ".join(f"{name}={value}" for name, value in protocol.items() if value is not None)


def protocol_in(rows: pd.DataFrame) -> Protocol | None:
    """That of one unit's rows, if they come from a schedule."""
    column = rows.get(find(rows, COLUMN))
    if not isinstance(column, pd.Series):
        return None
    cells = {str(cell).strip() for cell in column.dropna()}
    if not (cells := {cell for cell in cells if cell.startswith("randomize=")}):
        return None
    scheme, *others = min(cells).removeprefix("randomize=").split() or [""]
    entries = [_ENTRY.fullmatch(own) for own in others]
    found = {entry[1]: int(entry[2]) for entry in entries if entry}
    if len(cells) > 1 or not all(entries) or "steps" not in found:
        raise DataError(
            f"data: column {COLUMN!r} should be as the schedule had it, the same in all of a "
            f"person's rows, but it has {max(cells)!r}. Restore it, or remove the column."
        )
    return {"randomize": scheme, **found}


def is_randomized(protocol: Protocol | None) -> bool:
    """Whether a schedule is known, and was drawn at random."""
    return protocol is not None and protocol["randomize"] != NOT_RANDOMIZED

"""A sheet with a column for each person, as a long table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import DataError
from bayesits.series.sheets.cells import free_name, with_columns
from bayesits.tables.columns import Column, find


def lengthened(
    table: pd.DataFrame, people: Sequence[Hashable], outcome: Hashable, phase: Any, *, rated: bool
) -> tuple[pd.DataFrame, Hashable, Any]:
    """The table once for each person, with the name of its column of units, and `phase=`.

    `outcome` names what the columns hold. `phase` may be a column for each person too.
    """
    if len({find(table, name) for name in people}) < max(len(people), 2):
        raise DataError(f"unit: got {people!r}. Give two or more different columns, one a person.")
    if find(table, outcome) in table.columns:
        raise DataError(
            f"outcome: with a column for each person, it is a name for what they hold, and "
            f"{outcome!r} is a column already. Give another, such as 'score'."
        )
    columns, unit = [Column.of(table, "unit", name) for name in people], free_name(table, "person")
    own = [table[find(table, c.name)] if rated else pd.Series(c.numbers()) for c in columns]
    added = {unit: np.repeat([c.name for c in columns], len(table)), outcome: pd.concat(own)}
    if isinstance(phase, list) and all(
        find(table, name) in table.columns for name in _cells(phase)
    ):
        if len(phase) != len(people):
            raise DataError(
                f"phase: got {len(phase)} columns for {len(people)} people. Give one for each."
            )
        labels = [Column.of(table, "phase", name).values.astype(object) for name in phase]
        phase = free_name(table, "phase")
        added[phase] = pd.concat(labels)
    return with_columns(table.iloc[np.tile(range(len(table)), len(people))], added), unit, phase


def _cells(given: list[Any]) -> list[Hashable]:
    return [each if isinstance(each, Hashable) else None for each in given]

"""Columns that pandas holds in Arrow's types, as the NumPy-backed ones that the rest expects."""

from typing import Any

import pandas as pd


def without_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """The table itself if it has no such column or index, and otherwise a copy."""
    indexes = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    if not any(map(_is_arrow, [*table.dtypes, *(index.dtype for index in indexes)])):
        return table
    table = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if _is_arrow(dtype):
            table.isetitem(position, _plain(table.iloc[:, position].array))
    indexes = [
        pd.Index(_plain(own.array), name=own.name) if _is_arrow(own.dtype) else own
        for own in indexes
    ]
    table.index = indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_arrays(indexes)
    return table


def _is_arrow(dtype: object) -> bool:
    return isinstance(dtype, pd.ArrowDtype)


def _plain(values: Any) -> Any:
    """Arrow's own conversion keeps zones, and makes a Categorical of a dictionary."""
    import pyarrow as pa  # installed, since a column is of its types

    held = pa.array(values)
    if pa.types.is_decimal(held.type):
        held = held.cast(pa.float64())
    return held.to_pandas().array

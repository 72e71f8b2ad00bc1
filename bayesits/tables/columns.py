"""Checked columns. Every error names the argument, the column and the rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesits.errors import DataError, choices, listing, warn
from bayesits.kernels.jit import Bools, Floats, Ints


@dataclass(frozen=True)
class Column:
    """One column of the user's table, and the argument that named it."""

    argument: str
    name: str
    values: pd.Series

    @classmethod
    def of(cls, table: pd.DataFrame, argument: str, name: Hashable) -> "Column":
        """Find a column. A named index counts as one."""
        if not isinstance(name, Hashable):
            raise DataError(f"{argument}: got a {type(name).__name__}. Give one column's name.")
        if name is not None and name not in table.columns and name in table.index.names:
            values = pd.Series(table.index.get_level_values(name), index=table.index)
        elif name not in table.columns:
            known = choices(name, table.columns)
            raise DataError(f"{argument}: the data have no column {name!r}. {known}")
        else:
            values = table[name]
        if isinstance(values, pd.DataFrame):
            raise DataError(f"{argument}: the data have several columns {name!r}. Rename them.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object).infer_objects()
        if values.dtype == object or isinstance(values.dtype, pd.StringDtype):
            values = values.astype(object).map(_trimmed).infer_objects()
        return cls(argument, str(name), values)

    def take(self, positions: ArrayLike) -> "Column":
        """The same column with some rows, or in another order."""
        return Column(self.argument, self.name, self.values.iloc[np.asarray(positions)])

    def rows(self, which: ArrayLike) -> str:
        """Name the rows that a mask, or a list of positions, picks."""
        index = self.values.index
        labels, note = (index, "") if index.is_unique else (np.arange(len(index)), " by position")
        picked = labels[np.asarray(which)]
        return f"row{'s' if len(picked) > 1 else ''} {listing(picked, 5)}{note}"

    def error(self, complaint: str) -> DataError:
        """An error that begins by naming this column."""
        return DataError(f"{self.argument}: column {self.name!r} {complaint}")

    def numbers(self) -> Floats:
        """The values as finite floats, NaN where empty."""
        if self.values.dtype.kind in "Mmc":
            raise self.error(f"holds {self.values.dtype} values. Convert them to real numbers.")
        parsed = pd.to_numeric(self.values, errors="coerce")
        text = (parsed.isna() & self.values.notna()).to_numpy()
        if text.any():
            raise self.error(
                f"has {self.values[text].iloc[0]!r}, which is not a number ({self.rows(text)}). "
                "Use numbers with a decimal point, code categories as 0/1 columns, and leave "
                "missing values empty."
            )
        values: Floats = parsed.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if np.isinf(values).any():
            raise self.error(
                f"has an infinite value ({self.rows(np.isinf(values))}). Correct it or leave it "
                "empty; the logarithm of 0 is a common cause."
            )
        return values

    def codes(self) -> Ints:
        """Each row's label as a number from 0, in sorted order; -1 where empty."""
        try:
            return self.values.factorize(sort=True)[0].astype(np.int64)
        except TypeError:
            raise self.error("holds values that are not labels. Give numbers or text.") from None

    def require(self, where: ArrayLike, remedy: str) -> None:
        """Refuse empty cells in the rows that a mask picks."""
        empty = self.values.isna().to_numpy() & np.asarray(where)
        if empty.any():
            raise self.error(f"is empty in {self.rows(empty)}. {remedy}")


def complete_rows(columns: Sequence[Column], kind: str = "") -> Bools:
    """The rows with a value in every column. The others are reported."""
    empty = {column.name: column.values.isna().to_numpy() for column in columns}
    lost = np.logical_or.reduce(list(empty.values()))
    where = listing(f"{name!r} ({mask.sum()})" for name, mask in empty.items() if mask.any())
    if lost.all():
        cause = f": values are missing in {where}" if where else ""
        raise DataError(f"data: no {kind}row is complete{cause}. Check the data and the columns.")
    if lost.any():
        warn(
            f"{lost.sum()} of {lost.size} {kind}rows have missing values, in {where}, and are left "
            f"out: {columns[0].rows(lost)}."
        )
    return np.asarray(~lost)


def _trimmed(value: object) -> object:
    return (value.strip() or None) if isinstance(value, str) else value

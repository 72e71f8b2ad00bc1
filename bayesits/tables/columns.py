"""Checked columns. Every error names the argument, the column and the rows."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesits.errors import DataError, choices, listing, warn
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.tables import dates, numbers, stacked
from bayesits.tables.cells import KEY, Doubt, Spelling, folded, is_mark, tidied, tidy
from bayesits.tables.distinct import Distinct, is_text
from bayesits.tables.shapes import Shapes

SAMPLE = 200  # of a column's distinct cells, to tell what it holds
FIRST_ROWS = 2000  # in which those are looked for
FEW_VALUES = 20


def find(table: pd.DataFrame, name: Hashable) -> Hashable:
    """A column's own name, which may differ from the one given in letter case and spacing."""
    if name in table.columns or name in table.index.names or not isinstance(name, str):
        return name
    alike = [own for own in table.columns if folded(own) == folded(name)]
    return alike[0] if len(alike) == 1 else name


def first_texts(values: pd.Series) -> list[str]:
    """The texts in a column's first rows, tidied."""
    return tidied([cell for cell in values.iloc[:FIRST_ROWS].tolist() if isinstance(cell, str)])


def without_marks(cells: Distinct) -> tuple[Distinct, set[str]]:
    """Tidy text with its marks of missing values empty; and those marks."""
    if not (marks := set(filter(is_mark, cells.shapes.distinct))):  # a mark is its own shape
        return cells, marks
    others = cells.without(marks)
    head = others.places[others.places >= 0][:FIRST_ROWS]
    missing = _missing(marks, others.cells[: head.max(initial=-1) + 1])
    return others if missing == marks else cells.without(missing), missing


@dataclass(frozen=True)
class Column:
    """One column of the user's table, and the argument that named it."""

    argument: str
    name: str
    values: pd.Series
    spelling: Spelling = field(default_factory=Spelling)
    categories: tuple[object, ...] = ()  # in their order, if it is a Categorical
    source: tuple[pd.DataFrame, Ints] | None = None  # its table, and its rows' positions there
    of_one_unit: bool = False  # whether these are the rows of one of several units

    @classmethod
    def of(cls, table: pd.DataFrame, argument: str, name: Hashable) -> "Column":
        """Find a column. An index counts as one, by its name or as "index"."""
        if not isinstance(name, Hashable):
            raise DataError(f"{argument}: got a {type(name).__name__}. Give one column's name.")
        own, spelling = find(table, name), Spelling.of(table)
        if name is not None and own not in table.columns and name in table.index.names:
            values = pd.Series(table.index.get_level_values(name), index=table.index)
        elif own not in table.columns and name == "index" and table.index.nlevels == 1:
            values = table.index.to_series()
        elif own not in table.columns:
            how = (
                f" The file was read as: {table.attrs['read_as']}."
                if KEY in table.attrs and "read_as" in table.attrs
                else ""
            )
            known = choices(name, table.columns)
            if argument == "time" and isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
                known += " For the table's index, give time='index'."
            raise DataError(f"{argument}: the data have no column {name!r}. {known}{how}")
        else:
            values = table[own]
        if isinstance(values, pd.DataFrame):
            raise DataError(f"{argument}: the data have several columns {name!r}. Rename them.")
        if values.dtype.kind == "O" and KEY not in table.attrs:
            texts = (first_texts(own) for _, own in table.items() if own.dtype.kind == "O")
            spelling = replace(spelling, shown=numbers.shown_by(texts))
        spelling = replace(spelling, codes={str(name): spelling.codes.get(str(own), {})})
        column = cls.made(argument, str(name), values, spelling)
        if own not in table.columns:  # an index's levels are sorted, whatever order it lists
            levels = sorted(column.categories, key=lambda level: (isinstance(level, str), level))
            column = replace(column, categories=tuple(levels))
        return replace(column, source=(table, np.arange(len(table))))

    @classmethod
    def made(cls, argument: str, name: str, values: pd.Series, spelling: Spelling) -> "Column":
        """With its text trimmed. Among numbers or dates, a mark such as "-" is an empty cell."""
        values = pd.Series(values.array, values.index, name=values.name)  # without attrs
        categories = ()
        if isinstance(values.dtype, pd.CategoricalDtype):
            categories = tuple(values.dtype.categories)
            values = values.astype(object).infer_objects()
        if is_text(values):
            cells = without_marks(Distinct.of_text(values).without({""}))[0]
            if cells.cells:
                values = cells.series(values.index).rename(values.name).infer_objects()
                return cls(argument, name, values, spelling, categories).knowing(cells)
        if values.dtype == object or isinstance(values.dtype, pd.StringDtype):
            values = values.astype(object).map(_trimmed)
            marked = values.map(is_mark).to_numpy(dtype=bool)
            if marked.any():
                missing = _missing(set(values[marked]), values[~marked].dropna().iloc[:FIRST_ROWS])
                values = values.mask(values.isin(missing))
            values = values.infer_objects()
        return cls(argument, name, values, spelling, categories)

    def knowing(self, cells: Distinct) -> "Column":
        """The same column, spared the work of finding its distinct cells."""
        column = replace(self)
        vars(column)["distinct"] = cells
        return column

    @cached_property
    def distinct(self) -> Distinct:
        """Its distinct cells, and each row's place among them."""
        return Distinct.of(self.values)

    def take(self, positions: ArrayLike) -> "Column":
        """The same column with some rows, or in another order."""
        rows = np.asarray(positions)
        source = self.source and (self.source[0], self.source[1][rows])
        return replace(self, values=self.values.iloc[rows], source=source)

    def telling_apart(self, keys: Ints) -> str | None:
        """Name the other columns in which those of these rows that share a key differ."""
        if self.source is None:
            return None
        return stacked.telling_apart(self.source[0].iloc[self.source[1]], keys)

    def rows(self, which: ArrayLike) -> str:
        """Name the rows that a mask, or a list of positions, picks."""
        index = self.values.index
        labels, note = (index, "") if index.is_unique else (np.arange(len(index)), " by position")
        picked = labels[np.asarray(which)]
        return f"row{'s' if len(picked) > 1 else ''} {listing(picked, 5)}{note}"

    def error(self, complaint: str) -> DataError:
        """An error that begins by naming this column."""
        return DataError(f"{self.argument}: column {self.name!r} {complaint}")

    @contextmanager
    def doubts(self) -> Iterator[None]:
        """Turn a doubt about one of this column's cells into an error that names its rows."""
        try:
            yield
        except Doubt as doubt:
            same = self.values.map(
                lambda cell, own=doubt.cell: cell is own or str(cell) == str(own)
            )
            rows = f" ({self.rows(same.to_numpy(dtype=bool))})"
            raise self.error(str(doubt).replace("{rows}", rows)) from None

    def share_of_numbers(self) -> float:
        """How many of the cells are numbers, however they are written."""
        if is_text(self.values) and not self.values.hasnans:
            return float(self.distinct.shapes.where(numbers.written)[self.distinct.places].mean())
        cells = self.values if self.values.dtype.kind == "O" else [0]
        return float(np.mean([_is_number(cell) for cell in cells]))

    def read_numbers(self) -> Floats:
        """The values as floats, NaN where empty. A cell that is no number is a `Doubt`."""
        if self.values.dtype.kind != "O":
            return self.values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        try:
            places, cells = self.distinct.places, self.distinct.cells
        except TypeError:
            raise self.error("holds lists or other objects. Give a number in each cell.") from None
        known = dict(self.spelling.codes.get(self.name, {}))
        if self.distinct.all_text and not known:
            read = numbers.read_numbers(self.distinct.shapes, self.spelling, self.name, np.empty(0))
            return np.append(read, np.nan)[places]
        texts = [c for c in self.distinct.texts if c not in known]
        typed = np.array(
            [
                cell
                for cell in cells
                if isinstance(cell, float | np.integer)
                or (isinstance(cell, int) and abs(cell) < 2**63)
            ],
            float,
        )
        read = numbers.read_numbers(Shapes.of(texts), self.spelling, self.name, typed)
        known |= zip(texts, read, strict=True)
        found = np.full(len(cells) + 1, np.nan)
        for place, cell in enumerate(cells):
            try:
                found[place] = known[cell] if isinstance(cell, str) else float(cell)
            except (TypeError, ValueError, OverflowError):
                complaint = f"has {cell!r:.60}, which is not a number{{rows}}. Correct it."
                raise Doubt(complaint, cell) from None
        return found[places]

    def numbers(self) -> Floats:
        """The values as finite floats, NaN where empty."""
        if self.values.dtype.kind in "Mmc":
            raise self.error(f"holds {self.values.dtype} values. Convert them to real numbers.")
        with self.doubts():
            values = self.read_numbers()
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
    return (tidy(value) or None) if isinstance(value, str) else value


def _is_number(cell: object) -> bool:
    return numbers.written(cell) is not None if isinstance(cell, str) else isinstance(cell, Real)


def _missing(marks: set[str], others: Iterable[object]) -> set[str]:
    """The marks that stand for missing values: all, if a column's first other cells are values.

    Among a few values, though, "none" is a dose.
    """
    cells = list(dict.fromkeys(map(str, others)))[:SAMPLE]
    count = sum(_is_number(c) or dates.is_date(c) or c.lower() in numbers.YES_NO for c in cells)
    if cells and 2 * count <= len(cells):
        return set()
    return {mark for mark in marks if len(cells) >= FEW_VALUES or folded(mark) != "none"}

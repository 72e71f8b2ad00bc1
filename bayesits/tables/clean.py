"""From a table of text to one of numbers, dates and labels."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesits.errors import DataError, warn
from bayesits.tables import date_fields, dates, numbers
from bayesits.tables.cells import KEY, Doubt, Spelling, is_mark, tidy
from bayesits.tables.columns import FIRST_ROWS, Column, first_texts, without_marks
from bayesits.tables.distinct import Distinct, is_text
from bayesits.tables.times import are_dotted_months, read_times

# These are dates only where a study wants times.
_CODE = re.compile(r"[A-Za-z]+\d\d|\d\d?\.\d\.\d\d|.*_.*|\d{4}-[Mm]\d\d?")


class Cleaned(NamedTuple):
    """A table, and the distinct cells of some of its columns of text, by position."""

    table: pd.DataFrame
    distinct: Mapping[int, Distinct]


def _may_hold_text(values: pd.Series) -> bool:
    return (
        is_text(values)
        or isinstance(values.dtype, pd.StringDtype)
        or (values.dtype == object and all(map(pd.api.types.is_hashable, values.to_numpy())))
    )


def cleaned(
    table: pd.DataFrame,
    spelling: Spelling,
    codes: Sequence[str],
    absent: Iterable[str],
    distinct: Mapping[int, Distinct],
) -> Cleaned:
    """With missing values empty, and with numbers where they have no unit and leave no doubt.

    `distinct` has the tidy cells of any columns for which they are known already.
    """
    attrs, table.attrs = table.attrs, {}  # pandas copies attrs at every step
    sentinels = {float(code) for code in codes if numbers.PLAIN.fullmatch(code)}
    for name, labels in spelling.codes.items():
        lost = [text for text, code in labels.items() if code in sentinels or text in codes]
        if name in table and isinstance(table[name].dtype, pd.CategoricalDtype):
            table[name] = table[name].mask(table[name].isin(lost)).cat.remove_unused_categories()
    empty, texts, heads = {*absent, *codes, ""}, {}, []
    for i, (_, values) in enumerate(list(table.items())):
        if i in distinct or _may_hold_text(values):
            texts[i] = _emptied(distinct.get(i, values), empty, sentinels)
        if isinstance(own := texts.get(i, values), Distinct):
            heads.append(own.head(FIRST_ROWS))
        elif own.dtype.kind == "O":
            heads.append(first_texts(own))
    spelling, marks, left = replace(spelling, shown=numbers.shown_by(heads)), set[Any](), {}
    for i, own in texts.items():
        column, found = _unmarked(str(table.columns[i]), own, table.index, spelling)
        values, marks = _numbers(column, units=False), marks | found
        if values is column.values and is_text(values):
            values, left[i] = values.infer_objects(), column.distinct
        table.isetitem(i, values)
    for i in texts if marks else ():  # a dash among labels is missing if it is so among the numbers
        values, lost = table.iloc[:, i], list(marks - {"None", "none"})
        if values.dtype.kind == "O" and (dashed := values.isin(lost)).any():
            others = [str(cell) for cell in values.dropna().unique().tolist() if not is_mark(cell)]
            if len(others) > 1 and all(any(map(str.isalnum, cell)) for cell in others):
                table.isetitem(i, values.mask(dashed))
                left.pop(i, None)
    if sentinels:
        table = table.mask(table.isin(sentinels))
    table.attrs = attrs | {KEY: attrs.get(KEY, {}) | {"spelling": asdict(spelling)}}
    return Cleaned(table, left)


def _emptied(
    cells: pd.Series | Distinct, empty: set[str], sentinels: set[float]
) -> pd.Series | Distinct:
    """Tidy, and without the codes for a missing value. Text alone comes as its distinct cells."""

    def uncoded(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        coded = sentinels and sentinels & set((numbers.written(tidy(cell)) or ())[:2])
        return "" if coded else tidy(cell)

    if isinstance(cells, pd.Series):
        if not is_text(cells):
            values = cells.map(uncoded)
            return values.astype(object).mask(values.isin(empty))
        cells = Distinct.of_text(cells)
    if sentinels:
        coded = np.isin(numbers.readings(cells.shapes), list(sentinels)).any(axis=0)
        empty = empty | {cells.texts[row] for row in np.flatnonzero(coded)}
    return cells.without(empty)


def _unmarked(
    name: str, before: pd.Series | Distinct, index: pd.Index, spelling: Spelling
) -> tuple[Column, set[Any]]:
    """A column in which the marks of missing values are empty; and those marks."""
    if isinstance(before, Distinct):
        cells, marks = without_marks(before)
        if cells.cells:
            return Column("data", name, cells.series(index), spelling).knowing(cells), marks
        before = before.series(index)
    column = Column.made("data", name, before, spelling)
    return column, set(before[before.notna() & column.values.isna()])


def _numbers(column: Column, units: bool) -> pd.Series:
    """The column as numbers, if it is nothing else. Without `units`, also only if in no doubt."""
    values = column.values
    if values.dtype.kind != "O":
        return values
    distinct = column.distinct
    cells, texts, shapes = distinct.cells, distinct.texts, distinct.shapes.distinct
    if not distinct.all_text and not all(isinstance(cell, str | int | float) for cell in cells):
        return values
    if are_dotted_months(cells):
        return values
    if shapes and all(shape.startswith("(") for shape in shapes):  # items, and not all debts
        return values
    for shape in shapes:
        if not numbers.PLAIN.fullmatch(shape) and (
            (own := numbers.written(shape)) is None or (own.unit and not units)
        ):
            return values
    if (
        len(cells) > 0
        and (distinct.places >= 0).all()
        and all(shape.lstrip("+-").isdecimal() and shape.isascii() for shape in shapes)
        and len(texts) == len(cells)
    ):
        whole = _whole_numbers(texts)
        fits = whole.dtype.kind in "iu"
        return pd.Series(whole[distinct.places], values.index) if fits else values
    try:
        found = column.read_numbers()
    except Doubt as doubt:
        if units and doubt.ambiguous:
            raise
        return values
    exact = (
        len(found)
        and (abs(found) < 2**53).all()
        and (found == np.rint(found)).all()
        and not any("." in t and numbers.PLAIN.fullmatch(t) and float(t) % 1 == 0 for t in texts)
    )
    return pd.Series(found.astype("int64") if exact else found, values.index)


def _whole_numbers(texts: list[str]) -> np.ndarray:
    """Exactly, however long: as objects where no type of integer holds them all."""
    try:
        return np.fromiter(map(int, texts), np.int64, len(texts))
    except OverflowError:
        return pd.Series(texts, dtype=object).map(int).to_numpy()


def _are_spelled_dates(distinct: Distinct) -> bool:
    """Whether all cells are dates, and not all of them text with the year first or codes."""
    typed = [] if distinct.all_text else [c for c in distinct.cells if not isinstance(c, str)]
    if not all(isinstance(cell, dt.date) for cell in typed):
        return False
    if (
        not all(map(dates.is_date, distinct.texts[:1]))
        or not dates.are_dates(distinct.shapes).all()
    ):
        return False
    return bool(typed) or not (
        date_fields.iso_wall_times(distinct.shapes) is not None
        or all(dates.parse_time(text) or _CODE.fullmatch(text) for text in distinct.texts)
    )


def _dates(column: Column) -> pd.Series:
    """The column as datetimes, if it has only dates, and not all with the year first."""
    if column.values.dtype.kind != "O" or not _are_spelled_dates(column.distinct):
        return column.values
    seen = column.distinct.places >= 0
    try:
        times = read_times(column if seen.all() else column.take(seen.nonzero()[0]))
    except DataError as error:
        if getattr(error.__context__, "ambiguous", False):
            raise
        times = None
    if not isinstance(times, pd.DatetimeIndex):
        return column.values
    return (
        pd.Series(times, seen.nonzero()[0]).reindex(range(seen.size)).set_axis(column.values.index)
    )


def converted(
    table: pd.DataFrame, lenient: bool, distinct: Mapping[int, Distinct] | None = None
) -> pd.DataFrame:
    """With every column of numbers or dates as such. If `lenient`, one in doubt stays text.

    `distinct` is what `cleaned` gave with this table, if it has not changed since.
    """
    attrs, spelling, table = table.attrs, Spelling.of(table), table.copy()
    table.attrs = {}
    for i, (name, values) in enumerate(list(table.items())):
        if distinct and i in distinct:
            column = Column("data", str(name), values, spelling).knowing(distinct[i])
        elif _may_hold_text(values):
            column = Column.made("data", str(name), values, spelling)
        else:
            continue
        try:
            with column.doubts():
                values = _numbers(column, units=True)
            table.isetitem(i, _dates(column) if values is column.values else values)
        except DataError as error:
            if not lenient:
                raise
            warn(f"{error} Until then it stays text, and a study that needs it refuses it.")
    table.attrs = attrs
    return table

"""From a table of text to one of numbers, dates and labels."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import DataError, warn
from bayesits.tables import date_fields, dates, numbers
from bayesits.tables.cells import KEY, Doubt, Spelling, is_mark, tidy
from bayesits.tables.columns import Column, decimal_shown
from bayesits.tables.distinct import Distinct, is_text
from bayesits.tables.times import are_dotted_months, read_times

# These are dates only where a study wants times.
_CODE = re.compile(r"[A-Za-z]+\d\d|\d\d?\.\d\.\d\d|.*_.*|\d{4}-[Mm]\d\d?")


def _texts(table: pd.DataFrame) -> list[int]:
    """The positions of the columns that may hold text."""
    return [
        i
        for i, (_, values) in enumerate(table.items())
        if is_text(values)
        or isinstance(values.dtype, pd.StringDtype)
        or (values.dtype == object and all(map(pd.api.types.is_hashable, values.to_numpy())))
    ]


def cleaned(
    table: pd.DataFrame, spelling: Spelling, codes: Sequence[str], absent: Iterable[str]
) -> pd.DataFrame:
    """With missing values empty, and with numbers where they have no unit and leave no doubt."""
    attrs, table.attrs = table.attrs, {}  # pandas copies attrs at every step
    sentinels = {float(code) for code in codes if numbers.PLAIN.fullmatch(code)}
    for name, labels in spelling.codes.items():
        lost = [text for text, code in labels.items() if code in sentinels or text in codes]
        if name in table and isinstance(table[name].dtype, pd.CategoricalDtype):
            table[name] = table[name].mask(table[name].isin(lost)).cat.remove_unused_categories()
    empty, texts = {*absent, *codes, ""}, dict[int, Distinct | None]()
    for i in _texts(table):
        values, texts[i] = _emptied(table.iloc[:, i], empty, sentinels)
        table.isetitem(i, values)
    spelling, marks = replace(spelling, shown=decimal_shown(table)), set()
    for i, cells in texts.items():
        values, found = _typed(str(table.columns[i]), table.iloc[:, i], cells, spelling)
        table.isetitem(i, values)
        marks |= found
    for i in texts if marks else ():  # a dash among labels is missing if it is so among the numbers
        values = table.iloc[:, i]
        if values.dtype.kind == "O":
            others = [str(cell) for cell in values.dropna().unique().tolist() if not is_mark(cell)]
            if len(others) > 1 and all(any(map(str.isalnum, cell)) for cell in others):
                table.isetitem(i, values.mask(values.isin(marks - {"None", "none"})))
    if sentinels:
        table = table.mask(table.isin(sentinels))
    table.attrs = attrs | {KEY: attrs.get(KEY, {}) | {"spelling": asdict(spelling)}}
    return table


def _emptied(
    values: pd.Series, empty: set[str], sentinels: set[float]
) -> tuple[pd.Series, Distinct | None]:
    """A column of tidy objects, NaN for the codes of missing values; and its cells, if all text."""

    def is_coded(text: str) -> bool:
        return bool(sentinels and sentinels & set((numbers.written(text) or ())[:2]))

    def uncoded(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return "" if is_coded(tidy(cell)) else tidy(cell)

    if is_text(values):
        cells = Distinct.of_text(values).without(empty)
        cells = cells.without(set(filter(is_coded, cells.texts))) if sentinels else cells
        return cells.series(values), cells
    values = values.map(uncoded)
    return values.astype(object).mask(values.isin(empty)), None


def _typed(
    name: str, before: pd.Series, cells: Distinct | None, spelling: Spelling
) -> tuple[pd.Series, set[Any]]:
    """A column as numbers if it plainly is; and the marks of missing values that it had."""
    column = None if cells is None else Column.of_text("data", name, cells, before, spelling)
    if column is None or cells is None:
        column = Column.made("data", name, before, spelling)
        return _numbers(column, units=False), set(before[before.notna() & column.values.isna()])
    marks = set(before[column.distinct.places < 0].dropna())
    return _numbers(column, units=False).infer_objects(), marks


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
        (distinct.places >= 0).all()
        and all(shape.lstrip("+-").isdecimal() and shape.isascii() for shape in shapes)
        and len(texts) == len(cells)
    ):
        whole = pd.Series(texts, dtype=object).map(int).to_numpy()  # exactly, however long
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


def converted(table: pd.DataFrame, lenient: bool) -> pd.DataFrame:
    """With every column of numbers or dates as such. If `lenient`, one in doubt stays text."""
    attrs, spelling, table = table.attrs, Spelling.of(table), table.copy()
    table.attrs = {}
    for i in _texts(table):
        column = Column.made("data", str(table.columns[i]), table.iloc[:, i], spelling)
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

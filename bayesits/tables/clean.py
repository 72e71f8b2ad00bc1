"""From a table of text to one of numbers, dates and labels."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from bayesits.errors import DataError, warn
from bayesits.tables import dates, numbers
from bayesits.tables.cells import KEY, Doubt, Spelling, is_mark, tidy
from bayesits.tables.columns import Column, decimal_shown
from bayesits.tables.times import are_dotted_months, read_times

# These are dates only where a study wants times.
_CODE = re.compile(r"[A-Za-z]+\d\d|\d\d?\.\d\.\d\d|.*_.*|\d{4}-[Mm]\d\d?")


def _texts(table: pd.DataFrame) -> list[int]:
    """The positions of the columns that may hold text."""
    return [
        i
        for i, kind in enumerate(table.dtypes)
        if isinstance(kind, pd.StringDtype)
        or (kind == "object" and all(map(pd.api.types.is_hashable, table.iloc[:, i].to_numpy())))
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

    def uncoded(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        coded = sentinels and sentinels & set((numbers.written(tidy(cell)) or ())[:2])
        return "" if coded else tidy(cell)

    marks, labelled = set(), []
    for i in _texts(table):
        values = table.iloc[:, i].map(uncoded)
        table.isetitem(i, values.astype(object).mask(values.isin([*absent, *codes, ""])))
    spelling = replace(spelling, shown=decimal_shown(table))
    for i in _texts(table):
        before = table.iloc[:, i]
        column = Column.made("data", str(table.columns[i]), before, spelling)
        marks |= set(before[before.notna() & column.values.isna()])
        table.isetitem(i, _numbers(column, units=False))
        labelled += [i] * (table.dtypes.iloc[i].kind == "O")
    for i in labelled:  # a dash among labels is missing if it is so among the numbers
        values = table.iloc[:, i]
        others = [str(cell) for cell in values.dropna().unique() if not is_mark(cell)]
        if marks and len(others) > 1 and all(any(map(str.isalnum, cell)) for cell in others):
            table.isetitem(i, values.mask(values.isin(marks - {"None", "none"})))
    if sentinels:
        table = table.mask(table.isin(sentinels))
    table.attrs = attrs | {KEY: attrs.get(KEY, {}) | {"spelling": asdict(spelling)}}
    return table


def _numbers(column: Column, units: bool) -> pd.Series:
    """The column as numbers, if it is nothing else. Without `units`, also only if in no doubt."""
    values = column.values
    if values.dtype.kind != "O":
        return values
    cells = values.dropna().unique().tolist()
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not all(isinstance(cell, str | int | float) for cell in cells) or are_dotted_months(cells):
        return values
    if texts and all(text.startswith("(") for text in texts):  # items, and not all debts
        return values
    for text in texts:
        if not numbers.PLAIN.fullmatch(text) and (
            (own := numbers.written(text)) is None or (own.unit and not units)
        ):
            return values
    if (
        len(values) == values.count()
        and all(text.lstrip("+-").isdecimal() and text.isascii() for text in texts)
        and len(texts) == len(cells)
    ):
        whole = values.astype(object).map(int)  # exactly, however long
        return whole if whole.dtype.kind in "iu" else values
    try:
        found = column.read_numbers()
    except Doubt as doubt:
        if units and doubt.ambiguous:
            raise
        return values
    grouped = len(found) and not any(
        "." in t and numbers.PLAIN.fullmatch(t) and float(t) % 1 == 0 for t in texts
    )
    exact = grouped and (abs(found) < 2**53).all() and (found % 1 == 0).all()
    return pd.Series(found.astype("int64") if exact else found, values.index)


def _dates(column: Column) -> pd.Series:
    """The column as datetimes, if it has only dates, and not all with the year first."""
    seen = column.values.notna().to_numpy()
    cells = column.values[seen].unique().tolist() if column.values.dtype.kind == "O" else []
    spelled = False
    for cell in cells:
        if not (dates.is_date(cell) if isinstance(cell, str) else isinstance(cell, dt.date)):
            return column.values
        plain = isinstance(cell, str) and (dates.parse_time(cell) or _CODE.fullmatch(cell))
        spelled = spelled or not plain
    try:
        times = read_times(column.take(seen.nonzero()[0])) if spelled else None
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
            table.isetitem(i, _dates(replace(column, values=values)))
        except DataError as error:
            if not lenient:
                raise
            warn(f"{error} Until then it stays text, and a study that needs it refuses it.")
    table.attrs = attrs
    return table

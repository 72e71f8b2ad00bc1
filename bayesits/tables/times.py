"""From a column of times, as the user has them, to a typed index."""

import datetime as dt
import re
from numbers import Real

import numpy as np
import pandas as pd

from bayesits.errors import warn
from bayesits.kernels.jit import Ints
from bayesits.tables import date_columns, dates, numbers
from bayesits.tables.cells import Doubt
from bayesits.tables.clock import across_clock_changes, in_their_zone
from bayesits.tables.columns import Column
from bayesits.tables.stored_times import STATA_EPOCH

EXCEL_EPOCH, EXCEL_DAYS = pd.Timestamp("1899-12-30"), (10_000, 80_000)  # 1927 to 2119
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_MONTH_DOT_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")


def parse_times(column: Column, units: Ints | None = None) -> pd.Index:
    """Numbers, dates (with or without a zone), periods or durations, in the column's order.

    `units` has each row's unit, where several share the column.
    """
    values = column.values
    column.require(np.ones(len(values), bool), "Give each row its time, or remove the row.")
    if values.dtype.kind == "b":
        raise column.error("holds true and false, not times. Use numbers or dates.")
    if values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
        times = pd.Index(values.array)
    elif _TIME_OF_DAY.fullmatch(str(values.iloc[0])):
        return _times_of_day(column)
    elif _are_numbers(column):
        found = column.numbers()
        return pd.Index(found.astype(np.int64) if _all_whole(found) else found)
    else:
        times = read_times(column)
    if not isinstance(times, pd.DatetimeIndex):
        return times
    units = np.zeros(len(times), np.int64) if units is None else units
    return across_clock_changes(times, units, column.name)


def _times_of_day(column: Column) -> pd.Index:
    """Hours and minutes, as durations."""
    found = [_TIME_OF_DAY.fullmatch(str(cell)) for cell in column.values]
    if (bad := np.array([match is None for match in found])).any():
        raise column.error(
            f"has {column.values[bad].iloc[0]!r} among times of day ({column.rows(bad)})."
        )
    seconds = np.array([match.groups("0") for match in found if match], float) @ [3600, 60, 1]
    if (np.diff(seconds) < -12 * 3600).any():
        raise column.error("has times of day that pass midnight. Give each its date too.")
    return pd.to_timedelta(seconds, "s")


def are_dotted_months(cells: list[object]) -> bool:
    """01.2020, 02.2020 and so on, which would pass for numbers."""
    dotted = all(isinstance(cell, str) and _MONTH_DOT_YEAR.fullmatch(cell) for cell in cells)
    return dotted and len({str(cell).partition(".")[0] for cell in cells}) > 2


def _are_numbers(column: Column) -> bool:
    first = column.values.iloc[0]
    if not isinstance(first, str):
        return isinstance(first, Real)
    return numbers.written(first) is not None and not are_dotted_months(column.distinct.cells)


def _all_whole(values: np.ndarray) -> bool:
    return bool((values % 1 == 0).all() and np.abs(values).max() < 2**53)


def read_times(column: Column) -> pd.Index:
    """The dates of a column that has no empty cell."""
    distinct = column.distinct
    codes, cells, texts = distinct.places, distinct.cells, distinct.texts
    with column.doubts():
        found = date_columns.read_dates(distinct.shapes, column.spelling.dayfirst)
    if distinct.all_text and isinstance(found, pd.DatetimeIndex):
        return found[codes]
    own = [cell for cell in cells if isinstance(cell, dt.date | np.datetime64)]
    with column.doubts():
        read: dict[object, dates.Time] = dict(zip(texts, found, strict=True))
        _refuse_half_converted(texts, own)
        read |= {cell: pd.Timestamp(cell) for cell in own}
        for cell in (cell for cell in cells if cell not in read):
            raise Doubt(f"has {cell!r}, which is not a time like the others{{rows}}.", cell)
    stamps = [read[cell] for cell in cells]
    kinds = [(type(stamp), getattr(stamp, "tz", None) is None) for stamp in stamps]
    odd = np.array([kind != kinds[0] for kind in kinds])[codes]
    if odd.any():
        raise column.error(
            f"mixes {column.values.iloc[0]!r} with {column.values[odd].iloc[0]!r} "
            f"({column.rows(odd)}). Write all times in one way, all with a zone or all without."
        )
    index = pd.Index(stamps)
    if index.dtype != object:
        return index[codes]
    # The offsets differ, as across a clock change. Rows stamped at one time of day follow the
    # wall clock; any others follow elapsed time.
    wall = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in index])
    if len(set(wall.time)) == 1:
        return wall[codes]
    return in_their_zone(pd.to_datetime(index, utc=True), wall)[codes]


def _refuse_half_converted(texts: list[str], own: list[dt.date | np.datetime64]) -> None:
    """A spreadsheet of another country makes dates of the texts that it can, and swaps them."""
    if own and all(pd.Timestamp(day).day <= 12 for day in own):
        for text in texts:
            if (parts := dates.parts_of(text)) and {"dmy", "mdy"} <= set(parts.orders):
                raise Doubt(
                    f"has dates up to the 12th as dates, and {text!r}{{rows}} as text. A "
                    "spreadsheet may have swapped their days and months. Import the dates anew.",
                    text,
                )


def could_be_excel_days(values: object) -> bool:
    """Whether these numbers lie where a spreadsheet's count of days does."""
    days = np.asarray(values)
    return days.dtype.kind in "if" and bool(((days > EXCEL_DAYS[0]) & (days < EXCEL_DAYS[1])).all())


def _warn_of_stata_days(days: pd.DatetimeIndex, name: str) -> None:
    """Stata's days of months are a spreadsheet's too, 60 years and a day earlier."""
    theirs = days + (pd.Timestamp(STATA_EPOCH) - EXCEL_EPOCH)
    monthly = theirs.day.nunique() == 1 or theirs.is_month_end.all()
    if monthly and theirs.max().year <= dates.LAST_YEAR:
        warn(
            f"time: column {name!r} is read as a spreadsheet's count of days, from "
            f"{days.min():%Y-%m-%d}. As Stata's or SAS's count it would start at "
            f"{theirs.min():%Y-%m-%d}. If that is meant, save the column as dates."
        )


def coded_dates(times: pd.Index, name: str) -> pd.DatetimeIndex | None:
    """Numbers that can only be dates: 20240305, or a spreadsheet's first or last days of months."""
    if times.dtype.kind not in "if" or times.nunique() < 4:
        return None
    if could_be_excel_days(times):
        days = pd.DatetimeIndex(EXCEL_EPOCH + pd.to_timedelta(times // 1, "D"))
        monthly = days.day.nunique() == 1 or days.is_month_end.all()
        if not monthly or np.ptp(np.diff(np.unique(times))) < 1:
            return None
        _warn_of_stata_days(days, name)
        return days
    if times.min() < 18_000_000 or times.max() > 22_000_000 or np.ptp(times // 100) == 0:
        return None
    days = pd.to_datetime(times.astype(str), format="%Y%m%d", errors="coerce")
    return None if days.hasnans else days

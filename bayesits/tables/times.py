"""From a column of times, as the user has them, to a typed index."""

import datetime as dt
import re
from numbers import Real

import numpy as np
import pandas as pd

from bayesits.tables.columns import Column

_ISO = re.compile(r"\d{4}[-/]\d{1,2}([-/]\d{1,2}([T ].+)?)?")
_QUARTER = re.compile(r"(\d{4})[- ]?[Qq]([1-4])")
_WAY_OUT = (
    "Use numbers throughout, or dates with the year first (2024-03-05, 2024-03, 2024Q1). "
    "pandas.to_datetime(..., format=...) converts other spellings."
)


def parse_time(text: str) -> pd.Timestamp | pd.Period | None:
    """Read a date with the year first, or a quarter. Other spellings can be read in two ways."""
    quarter = _QUARTER.fullmatch(text)
    try:
        if quarter:
            return pd.Period(f"{quarter[1]}Q{quarter[2]}")
        return pd.Timestamp(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def parse_times(column: Column) -> pd.Index:
    """Numbers, dates (with or without a zone), periods or durations, in the column's order."""
    values = column.values
    column.require(np.ones(len(values), bool), "Give each row its time, or remove the row.")
    if values.dtype.kind == "b":
        raise column.error(f"holds true and false, not times. {_WAY_OUT}")
    if values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
        return pd.Index(values.array)
    first = values.iloc[0]
    if isinstance(first, Real) or (isinstance(first, str) and _is_number(first)):
        numbers = column.numbers()
        return pd.Index(numbers.astype(np.int64) if _all_whole(numbers) else numbers)
    return _dates(column)


def _is_number(text: str) -> bool:
    return bool(pd.notna(pd.to_numeric(text, errors="coerce")))


def _all_whole(numbers: np.ndarray) -> bool:
    return bool((numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53)


def _one_date(value: object) -> pd.Timestamp | pd.Period | None:
    if isinstance(value, dt.date | np.datetime64):
        return pd.Timestamp(value)
    return parse_time(value) if isinstance(value, str) else None


def _is_year_span(value: object) -> bool:
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", value) if isinstance(value, str) else None
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _dates(column: Column) -> pd.Index:
    if all(map(_is_year_span, column.values)):
        raise column.error(
            f"has spans of years such as {column.values.iloc[0]!r}, which would be read as "
            "months. Give the first year of each, as a number."
        )
    stamps = [_one_date(value) for value in column.values]
    kinds = [(type(stamp), getattr(stamp, "tz", None) is None) for stamp in stamps]
    bad = np.array([stamp is None for stamp in stamps])
    if bad.any():
        value = column.values[bad].iloc[0]
        raise column.error(f"has {value!r}, which is not a time ({column.rows(bad)}). {_WAY_OUT}")
    odd = np.array([kind != kinds[0] for kind in kinds])
    if odd.any():
        raise column.error(
            f"mixes {column.values.iloc[0]!r} with {column.values[odd].iloc[0]!r} "
            f"({column.rows(odd)}). Write all times in one way, all with a zone or all without."
        )
    index = pd.Index(stamps)
    if index.dtype != object:
        return index
    # The offsets differ, as across a clock change. Rows stamped at one time of day follow the
    # wall clock; any others follow elapsed time.
    wall = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in index])
    return wall if len(set(wall.time)) == 1 else pd.to_datetime(index, utc=True)


def wall_clock(times: pd.Index) -> pd.DatetimeIndex:
    """Dates or periods as dates with no zone; a period stands at its start."""
    if isinstance(times, pd.PeriodIndex):
        return pd.DatetimeIndex(times.start_time)
    return pd.DatetimeIndex(times).tz_localize(None)

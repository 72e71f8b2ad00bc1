"""Times as Stata and SPSS store them: counts, whose display format alone says of what."""

import re

import numpy as np
import pandas as pd

from bayesits.kernels.jit import Floats

STATA_EPOCH, SPSS_EPOCH = np.datetime64("1960-01-01", "ms"), np.datetime64("1582-10-14", "ms")
DAY = 86_400_000  # milliseconds
FURTHEST = 2_900_000 * DAY  # from an epoch; beyond it, a count is no date of four digits

# A Stata format is % or %-, its unit, and then any details of display, as in %tdDD/NN/CCYY.
# %ty holds years, and %tb and %tg plain counts of steps, which need no turning.
_STATA = re.compile(r"%-?(?:t([cCdwmqh])|(d))")
_SPSS_DAYS = re.compile(r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*")
_SPSS_MOMENTS = re.compile(r"(DATETIME|YMDHMS)[\d.]*")
_SPSS_DURATIONS = re.compile(r"D?TIME[\d.]*")  # MTIME, minutes and seconds, stays a number
# %tC counts leap seconds. One came just before each of these years, or before its July.
_LEAP_JANUARIES = [*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017]
_LEAP_JULYS = [1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015]
_AFTER_LEAP_SECONDS = np.array(
    sorted([*(f"{y}-01" for y in _LEAP_JANUARIES), *(f"{y}-07" for y in _LEAP_JULYS)]),
    "datetime64[ms]",
)


def stored_times(values: pd.Series, display: str) -> pd.Series | None:
    """A column of numbers as the times that its format says they are; None if it says none."""
    counts = values.dropna().astype(float)
    stata = _STATA.match(display)
    found = (
        _of_stata(counts, stata[1] or "d", display) if stata else _of_spss(counts, display.upper())
    )
    return None if found is None else pd.Series(found, counts.index).reindex(values.index)


def _of_stata(counts: pd.Series, unit: str, display: str) -> pd.Index | None:
    if unit in "cC":
        milliseconds = counts.to_numpy()
        if unit == "C":
            leaps = (_AFTER_LEAP_SECONDS - STATA_EPOCH).astype(float)
            leaps += 1000 * np.arange(1, leaps.size + 1)
            milliseconds = milliseconds - 1000 * np.searchsorted(leaps, milliseconds, "right")
        if ((milliseconds >= 0) & (milliseconds < DAY)).all():  # with no hours, a measured time
            return _durations(milliseconds) if "h" in display.lower() else None
        return _moments(STATA_EPOCH, milliseconds)
    if unit == "d":
        return _days(STATA_EPOCH, DAY * counts.to_numpy())
    in_a_year = {"w": 52, "m": 12, "q": 4, "h": 2}[unit]
    years, part = np.divmod(np.floor(counts.to_numpy()), in_a_year)
    if ((years < -960) | (years > 8000)).any():
        return None
    year, part = (1960 + years).astype(int), part.astype(int)
    if unit == "w":  # every year has 52, from 1 January; the last takes the days that are left
        return pd.Index((year.astype(str).astype("datetime64[D]") + 7 * part).tolist(), object)
    form, months = {"m": ("{}-{:02}", 1), "q": ("{}Q{}", 1), "h": ("{}-{:02}", 6)}[unit]
    return pd.Index([form.format(*own) for own in zip(year, 1 + months * part, strict=True)])


def _of_spss(seconds: pd.Series, display: str) -> pd.Index | None:
    milliseconds = 1000 * seconds.to_numpy()
    if _SPSS_DAYS.fullmatch(display):
        return _days(SPSS_EPOCH, milliseconds)
    if _SPSS_MOMENTS.fullmatch(display):
        return _moments(SPSS_EPOCH, milliseconds)
    return _durations(milliseconds) if _SPSS_DURATIONS.fullmatch(display) else None


def _moments(epoch: np.datetime64, milliseconds: Floats) -> pd.DatetimeIndex | None:
    found = epoch + np.round(milliseconds.clip(-FURTHEST, FURTHEST)).astype("timedelta64[ms]")
    known = (np.abs(milliseconds) < FURTHEST).all() and (found >= np.datetime64("0001")).all()
    return pd.DatetimeIndex(found.astype("datetime64[us]")) if known else None


def _days(epoch: np.datetime64, milliseconds: Floats) -> pd.Index | None:
    moments = _moments(epoch, milliseconds)
    return None if moments is None else pd.Index(moments.date, object)


def _durations(milliseconds: Floats) -> pd.Index:
    """Times of day, if they all lie within one."""
    if ((milliseconds >= 0) & (milliseconds < DAY)).all():
        moments = STATA_EPOCH + np.round(milliseconds).astype("timedelta64[ms]")
        return pd.Index(pd.DatetimeIndex(moments).time, object)
    return pd.to_timedelta(np.round(milliseconds), "ms")

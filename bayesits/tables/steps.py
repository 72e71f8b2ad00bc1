"""The step of a series: stated by the user, or inferred from the times."""

import re
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats

_EPOCH = np.datetime64("1970-01-01")
_UNITS = {
    "second": ("second", 1, ["s", "sec"]),
    "minute": ("second", 60, ["min"]),
    "hour": ("second", 3600, ["h", "hourly"]),
    "day": ("day", 1, ["d", "daily"]),
    "weekday": ("weekday", 1, ["b"]),
    "week": ("day", 7, ["w", "weekly"]),
    "month": ("month", 1, ["m", "ms", "me", "monthly"]),
    "quarter": ("month", 3, ["q", "qs", "qe", "quarterly"]),
    "year": ("month", 12, ["y", "ys", "ye", "yearly"]),
}
YEAR_WEEK = "week of the year"
USUAL = 0.25  # a step is evident when this share of neighbours are one step apart
ROUNDING = 0.02  # of a step: decimal years such as 1969.083 are regular


def wall_clock(times: pd.Index) -> pd.DatetimeIndex:
    """Dates or periods as dates with no zone; a period stands at its start."""
    if isinstance(times, pd.PeriodIndex):
        return pd.DatetimeIndex(times.start_time)
    return pd.DatetimeIndex(times).tz_localize(None)


@dataclass(frozen=True)
class Step:
    """So many of a unit: number, second (elapsed), clock (wall seconds), day, weekday or month.

    Or of `YEAR_WEEK`: Stata's weeks, 52 to a year from 1 January, the last of 8 or 9 days.
    """

    unit: str
    size: float

    def count(self, times: pd.Index) -> Floats:
        """Times as a running count of this step's unit."""
        if self.unit == "number":
            return np.asarray(times, dtype=float)
        if isinstance(times, pd.TimedeltaIndex):
            return np.asarray(times / pd.Timedelta(1, "D" if self.unit == "day" else "s"))
        zoned = getattr(times, "tz", None) is not None
        stamps = wall_clock(times.tz_convert("UTC") if zoned and self.unit == "second" else times)
        if self.unit == "month":
            return np.asarray(stamps.year * 12 + stamps.month, dtype=float)
        if self.unit == YEAR_WEEK:
            weeks = np.minimum((stamps.day_of_year - 1) // 7, 51)
            return np.asarray(stamps.year * 52 + weeks, dtype=float)
        if self.unit in ("second", "clock"):
            return np.asarray((stamps.to_numpy() - _EPOCH) / np.timedelta64(1, "s"))
        days = stamps.to_numpy().astype("datetime64[D]")
        if self.unit == "weekday":
            return np.asarray(np.busday_count(_EPOCH, days), dtype=float)
        return days.astype(np.int64).astype(float)

    def __str__(self) -> str:
        if self.unit == "number":
            return f"{self.size:.6g}"
        if self.unit == YEAR_WEEK:
            return f"{Step('day', 7 * self.size)} (52 to a year)"
        unit = "second" if self.unit == "clock" else self.unit
        if unit == "second" and self.size % 86400 == 0:
            return str(Step("day", self.size / 86400))
        fitting = [
            (self.size / size, name)
            for name, (base, size, _) in _UNITS.items()
            if base == unit and (self.size % size == 0 or size == 1)
        ]
        count, name = min(fitting)
        return f"{count:g} {name}{'' if count == 1 else 's'}"


def stated_step(step: object, times: pd.Index) -> Step:
    """Read `step=`: a number for numbers; "day", "2 weeks", "15min" or a Timedelta for dates."""
    if isinstance(step, Step):
        return step
    if pd.api.types.is_numeric_dtype(times):
        if isinstance(step, Real) and not isinstance(step, bool) and 0 < float(step) < np.inf:
            return Step("number", float(step))
        raise DataError(f"step: got {step!r}. The times are numbers, so give a positive number.")
    if isinstance(step, pd.Timedelta | np.timedelta64) or hasattr(step, "total_seconds"):
        seconds = pd.Timedelta(step).total_seconds()
        if seconds > 0:
            return Step("day", seconds / 86400) if seconds % 86400 == 0 else Step("second", seconds)
    match = re.fullmatch(r"([1-9]\d*)?\s*([a-z]+)", str(step).strip().lower())
    for name, (unit, size, others) in _UNITS.items():
        calendar = unit in ("month", "weekday") and isinstance(times, pd.TimedeltaIndex)
        if match and match[2] in (name, f"{name}s", *others) and not calendar:
            if name == "week" and _are_year_weeks(times):
                return Step(YEAR_WEEK, float(match[1] or 1))
            return Step(unit, float(size * int(match[1] or 1)))
    raise DataError(
        f"step: got {step!r}. For dates give 'day', 'weekday', 'week', 'month', 'quarter', "
        "'year', 'hour' or 'minute', or a multiple such as '2 weeks' or '15 minutes'."
    )


def inferred_step(times: pd.Index) -> Step | None:
    """The step of distinct, sorted times, or None if they fit none."""
    if pd.api.types.is_numeric_dtype(times):
        return _number_step(np.asarray(times, dtype=float))
    if isinstance(times, pd.TimedeltaIndex):
        whole = (times % pd.Timedelta(1, "D") == pd.Timedelta(0)).all()
        return _whole_step("day", times) if whole else _clock_step("second", times)
    wall = wall_clock(times)
    days = np.diff(Step("day", 1).count(times))
    if (wall - wall.normalize()).nunique() > 1:
        # Across a clock change, 8:00 and 20:00 are regular on the wall but not in elapsed time.
        step = _clock_step("second", times) or _clock_step("clock", times)
        return step or (_month_step(wall) if days.min() >= 20 else None)
    if days.min() < 1:
        return None
    if days.min() >= 20 and (wall.day.nunique() == 1 or wall.is_month_end.all()):
        return _whole_step("month", times)
    if _are_year_weeks(times):
        return _whole_step(YEAR_WEEK, times)
    weekdays = np.diff(Step("weekday", 1).count(times))
    if (wall.day_of_week < 5).all() and (weekdays < days).any() and np.mean(weekdays == 1) >= 0.5:
        return Step("weekday", 1)
    step = _whole_step("day", times)
    return step or (_month_step(wall) if days.min() >= 20 else None)


def _are_year_weeks(times: pd.Index) -> bool:
    """Whether these are weeks that begin anew each 1 January, and so on several weekdays."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    days = times.day_of_year - 1
    return bool(((days % 7 == 0) & (days < 364)).all() and times.day_of_week.nunique() > 1)


def _whole_step(unit: str, times: pd.Index) -> Step | None:
    """The common divisor of the gaps, if it is itself a usual gap or a unit with small gaps."""
    gaps = np.diff(Step(unit, 1).count(times)).astype(np.int64)
    size = int(np.gcd.reduce(gaps))
    natural = size == 1 or (unit, size) in {("day", 7), ("month", 3), ("month", 12)}
    evident = np.mean(gaps == size) >= USUAL or (natural and gaps.min() <= 3 * size)
    return Step(unit, float(size)) if gaps.min() > 0 and evident else None


def _month_step(wall: pd.DatetimeIndex) -> Step | None:
    """Months stamped on varying days, such as first Mondays."""
    gaps = np.diff(Step("month", 1).count(wall))
    regular = np.mean(gaps == gaps.min()) >= 0.75 or np.ptp(wall.day) <= 7
    return _whole_step("month", wall) if regular and gaps.min() > 0 else None


def _clock_step(unit: str, times: pd.Index) -> Step | None:
    size = _regular_size(Step(unit, 1).count(times))
    return None if size is None else Step(unit, round(size, 3) if size >= 1 else size)


def _number_step(values: Floats) -> Step | None:
    if (values % 1 == 0).all():
        return _whole_step("number", pd.Index(values))
    size = _regular_size(values)
    return None if size is None else Step("number", size)


def _regular_size(values: Floats) -> float | None:
    """The shortest gap, if it is a usual one and all values lie on its multiples."""
    gaps = np.diff(values)
    if gaps.min() <= 0:
        return None
    shortest = gaps[gaps < 1.1 * gaps.min()]
    ticks = np.r_[0, np.cumsum(np.round(gaps / shortest.mean()))]
    size = (values[-1] - values[0]) / ticks[-1]
    regular = np.abs((values - values[0]) / size - ticks).max() <= ROUNDING
    return float(size) if regular and shortest.size >= USUAL * gaps.size else None

"""The time axis: the user's times, and the whole-numbered ticks that the models count in."""

import datetime as dt
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import DataError, warn
from bayesits.kernels.jit import Floats, Ints
from bayesits.tables import stacked
from bayesits.tables.columns import Column
from bayesits.tables.dates import WEEK, meanings, parse_time
from bayesits.tables.steps import (
    ROUNDING,
    USUAL,
    YEAR_WEEK,
    Step,
    inferred_step,
    stated_step,
    wall_clock,
)
from bayesits.tables.times import EXCEL_EPOCH, coded_dates, could_be_excel_days, parse_times

MOST_STEPS = 10**9
STRAY_STEPS, STRAY_RATIO = 1000, 100  # a gap past both, in steps and in the rest's spans, is a slip


def show(time: Any) -> str:
    """A time as a person would write it."""
    if isinstance(time, pd.Timestamp) and time == time.normalize():
        return time.date().isoformat()
    return f"{time:.10g}" if isinstance(time, float) else str(time)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Sorted times, each with its tick: 1 at the first, and 1 more for each step."""

    name: str
    times: pd.Index
    ticks: Ints
    step: Step

    @classmethod
    def of_rows(cls, count: int) -> "TimeAxis":
        """The axis of data that have no time column: one step to a row."""
        ticks = np.arange(1, count + 1)
        return cls("time", pd.Index(ticks), ticks, Step("number", 1.0))

    @classmethod
    def of_column(
        cls, column: Column, step: object = None, stated: bool = True
    ) -> tuple["TimeAxis", Ints]:
        """The axis, and the order that sorts the rows along it.

        A step that is not `stated` was inferred, though from more rows than these.
        """
        times = parse_times(column)
        if not isinstance(step, Real) and (days := coded_dates(times, column.name)) is not None:
            times = days
        order = np.asarray(times.argsort(kind="stable"))
        times = times[order]
        _refuse_repeats(column, order, times, np.asarray(times[1:] == times[:-1]))
        if step is None and _are_date_codes(times):
            raise column.error(
                f"has numbers such as {times[0]} and {times[-1]}, which look like dates. As "
                "numbers they would have false gaps at each turn of the month or year. Write them "
                "as dates (2024-03, 2024-03-05, 2024Q1), or give step=1 if they are plain numbers."
            )
        found = inferred_step(times) if step is None else stated_step(step, times)
        if found is None:
            raise _irregular(column, order, times)
        count = found.count(times)
        position = (count - count[0]) / found.size
        if position[-1] > MOST_STEPS:
            raise column.error(
                f"spans {position[-1]:.3g} steps of {found}, from {show(times[0])} to "
                f"{show(times[-1])}. Check those two times, or give a longer step=."
            )
        ticks = 1 + np.floor(position + 0.5).astype(np.int64)
        _check_fit(
            column,
            order,
            cls(column.name, times, ticks, found),
            position,
            step is None or not stated,
        )
        return cls(column.name, times, ticks, found), order

    def tick_of(self, argument: str, time: object) -> int:
        """The first tick at or after a time. A month or a year means the first tick within it."""
        tick, last = self.ticks_within(argument, time)
        if 1 < tick <= self.ticks[-1] and (tick > last or self._mid_month(time)):
            warn(
                f"{argument}: {show(time)} is not one of the series' times, so the new regime "
                f"is taken to start at {self.show_tick(tick)}. To choose, give that row's time."
            )
        return tick

    def ticks_within(self, argument: str, time: object) -> tuple[int, int]:
        """The first tick at or after the start of a time, and the last at or before its end."""
        start, end = (self._position(limit) for limit in self.span(argument, time))
        slack = ROUNDING * (end == start)  # a day's last second must not reach the next midnight
        return int(np.ceil(start - ROUNDING)), int(np.floor(end + slack))

    def show_tick(self, tick: int) -> str:
        """The time of a tick, whether or not it has a row."""
        row = int(np.searchsorted(self.ticks, tick))
        early = int(self.ticks[row] - tick)
        return show(self._earlier(row, early) if early else self.times[row])

    def clock_changes(self, since: Any = None) -> Floats:
        """How many steps the local clock has been put forward at each row, since some time.

        By default that is the first row's. It is 0 unless ticks count elapsed time in a zone.
        """
        if self.step.unit != "second" or getattr(self.times, "tz", None) is None:
            return np.zeros(self.ticks.size)
        offsets = wall_clock(self.times) - self.times.tz_convert(None)
        first = (self.times[0] if since is None else since).utcoffset()
        return np.asarray((offsets - first).total_seconds() / self.step.size)

    def covering(self, first: int, last: int) -> "TimeAxis":
        """The axis with a time for every tick of a stretch inside it."""
        absent = np.setdiff1d(np.arange(first, last + 1), self.ticks)
        rows = np.searchsorted(self.ticks, absent)
        added = [
            self._earlier(row, int(self.ticks[row] - t))
            for row, t in zip(rows, absent, strict=True)
        ]
        times = self.times.append(pd.Index(added).astype(self.times.dtype)) if added else self.times
        ticks = np.r_[self.ticks, absent]
        return TimeAxis(self.name, times[ticks.argsort()], np.sort(ticks), self.step)

    def _earlier(self, row: int, steps: int) -> Any:
        """The time so many steps before a row's."""
        time, (unit, size) = self.times[row], (self.step.unit, steps * self.step.size)
        if not isinstance(self.times, pd.DatetimeIndex) and unit != "weekday":
            first = self.times[0]  # numbers, periods and durations run evenly with the ticks
            apart = (time - first).n if isinstance(time, pd.Period) else time - first
            back = apart * steps / (self.ticks[row] - 1)
            whole = isinstance(time, pd.Period) or self.times.dtype.kind == "i"
            return time - (round(back) if whole else back)
        if unit == "second":
            return time - pd.Timedelta(seconds=size)
        wall = wall_clock(self.times[[row]])[0]
        if unit == YEAR_WEEK:
            year, week = divmod(int(self.step.count(self.times[[row]])[0] - size), 52)
            wall = pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week)
        elif unit == "weekday":
            wall -= pd.offsets.BDay(int(size))
        elif unit == "month" and wall_clock(self.times).is_month_end.all():
            wall -= pd.offsets.MonthEnd(int(size))
        else:
            wall -= pd.DateOffset(**{"seconds" if unit == "clock" else f"{unit}s": int(size)})
        return wall.to_period(time.freq) if isinstance(time, pd.Period) else self._zoned(wall)

    def _position(self, times: pd.Index) -> float:
        # Measured from the nearest row, so that a row's own time gives that row's tick.
        count, rows = self.step.count(times)[0], self.step.count(self.times)
        row = np.abs(rows - count).argmin()
        return float(self.ticks[row] + (count - rows[row]) / self.step.size)

    def _mid_month(self, time: object) -> bool:
        stamp = parse_time(time) if isinstance(time, str) else time
        if self.step.unit != "month" or not isinstance(stamp, dt.date):
            return False
        day = pd.Timestamp(stamp).tz_localize(None).normalize()
        days = wall_clock(self.times).normalize()
        alike = (days.day == day.day).all() or (day.is_month_end and days.is_month_end.all())
        return day.day != 1 and day not in days and not alike

    def span(self, argument: str, time: object) -> tuple[pd.Index, pd.Index]:
        """The first and last moments that a time stands for, typed as the axis is."""
        meant = self._meant(argument, time)
        try:
            start, end = self._limits(meant)
        except (TypeError, ValueError, OverflowError):
            start = end = None
        if pd.isna(start) or isinstance(time, bool) or start in (np.inf, -np.inf):
            raise DataError(
                f"{argument}: {time!r} is not a time like those in column {self.name!r}. Give "
                f"one such as {show(self.times[len(self.times) // 2])}."
            )
        return pd.Index([start]), pd.Index([end])

    def _meant(self, argument: str, time: Any) -> Any:
        """A time in any spelling that a column may have, in the one that `_limits` takes."""
        text, dated = str(time).strip(), isinstance(self.times, pd.DatetimeIndex | pd.PeriodIndex)
        if not dated:
            day = parse_time(text) if could_be_excel_days(self.times) else None
            return (
                (day - EXCEL_EPOCH) / pd.Timedelta(days=1)
                if isinstance(day, pd.Timestamp) and day.tz is None
                else time
            )
        if re.fullmatch(r"\d{8}", text):
            return f"{text[:4]}-{text[4:6]}-{text[6:]}"
        if re.fullmatch(r"\d{5}", text):
            return (EXCEL_EPOCH + pd.Timedelta(days=int(text))).date()
        if self.step.unit == YEAR_WEEK and (week := WEEK.fullmatch(text.replace("_", "-"))):
            return dt.date(int(week[1]), 1, 1) + dt.timedelta(weeks=int(week[2]) - 1)
        if not isinstance(time, str) or parse_time(text) is not None:
            return time
        if isinstance(self.times, pd.PeriodIndex) and (
            quarter := re.fullmatch(r"(\d{4}), ?([1-4])", text)
        ):
            return (
                f"{quarter[1]}Q{quarter[2]}"
                if self.step.size == 3
                else f"{quarter[1]}-{quarter[2]}"
            )
        wall = wall_clock(self.times)
        found = meanings(text, wall[-1].year + 1)
        if len(found) > 1:  # day or month first: keep those that have a row
            found = [own for own in found if pd.Timestamp(str(own)).date() in set(wall.date)]
            if len(found) != 1:
                raise DataError(
                    f"{argument}: {time!r} could have the day or the month first. Write the year "
                    f"first, as in {show(self.times[len(wall) // 2])}."
                )
        return found[0] if found else time

    def _limits(self, time: Any) -> tuple[Any, Any]:
        if self.step.unit == "number":
            return float(time), float(time)
        if isinstance(self.times, pd.TimedeltaIndex):
            return (None, None) if isinstance(time, Real) else (pd.Timedelta(time),) * 2
        if isinstance(time, str | Real):
            text = str(time).strip().replace("_", "-")
            whole_period = re.fullmatch(r"[12]\d{3}([-/]\d{1,2}){0,2}", text)
            time = pd.Period(text.replace("/", "-")) if whole_period else parse_time(text)
        elif type(time) is dt.date:
            time = pd.Period(time, "D")
        if isinstance(time, pd.Period):
            return self._zoned(time.start_time), self._zoned(time.end_time.floor("s"))
        return (self._zoned(pd.Timestamp(time)),) * 2

    def _zoned(self, stamp: pd.Timestamp) -> pd.Timestamp:
        zone = getattr(self.times, "tz", None)
        if pd.isna(stamp) or zone is None:
            return stamp.tz_localize(None)
        if stamp.tz is None:
            return stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return stamp.tz_convert(zone)


def _are_date_codes(times: pd.Index) -> bool:
    """Numbers such as 20241 (quarters), 202403 or 2024.03 (months or weeks), or 20240305."""
    if times.dtype.kind not in "if":
        return False
    values = times.to_numpy()
    if times.dtype.kind == "f":
        months = np.round(100 * values).astype(np.int64)
        regular = np.ptp(np.diff(months)) <= 1  # as decimal years are
        whole = np.allclose(100 * values, months, rtol=0, atol=1e-6)
        return bool(whole and not regular and _are_date_codes(pd.Index(months)))
    for year, place, most in [(10, 10, 4), (100, 100, 53), (10_000, 100, 31)]:
        in_range = (values // year >= 1800) & (values // year < 2200)
        in_range &= (values % place >= 1) & (values % place <= most)
        if in_range.all() and values[0] // place != values[-1] // place:
            return True
    return False


def _refuse_repeats(column: Column, order: Ints, times: pd.Index, same: np.ndarray) -> None:
    if same.any():
        time = times[int(same.argmax())]
        rows = order[np.asarray(times == time)]
        count = "twice" if len(rows) == 2 else f"{len(rows)} times"
        apart = column.take(order).telling_apart(times.factorize()[0])
        remedy = stacked.what_to_do(apart, column.of_one_unit)
        raise column.error(f"has {show(time)} {count} ({column.rows(rows)}). {remedy}")


def _irregular(column: Column, order: Ints, times: pd.Index) -> DataError:
    gaps = pd.Series(times if times.dtype.kind in "ifm" else wall_clock(times)).diff().iloc[1:]
    gaps = gaps.round(9) if gaps.dtype.kind == "f" else gaps
    usual = gaps.mode().iloc[0]
    ratio: Floats = (gaps / usual).to_numpy(dtype=float)
    i = int(np.argmax(np.abs(ratio - np.round(ratio)) > 1e-6))
    example = "step=1" if times.dtype.kind in "if" else "step='day', step='week' or step='month'"
    return column.error(
        f"fits no regular step: the commonest gap is {show(usual)}, but {show(times[i])} and "
        f"{show(times[i + 1])} ({column.rows(order[i : i + 2])}) are {show(gaps.iloc[i])} apart. "
        f"Correct the times, or give the step (such as {example}) to move each to its nearest "
        "step, or number the occasions 1, 2, 3... if their spacing does not matter. Where a step "
        "has several readings, NOf1 and ITS take aggregate= too."
    )


def _check_fit(
    column: Column, order: Ints, axis: TimeAxis, position: Floats, inferred: bool
) -> None:
    """Refuse two rows on one step; warn of rows that were moved, or a step that is seldom seen."""
    gaps, times, step = np.diff(axis.ticks), axis.times, axis.step
    if step.unit == "weekday" and (weekend := np.asarray(wall_clock(times).day_of_week > 4)).any():
        raise column.error(
            f"has {show(times[weekend][0])}, on a weekend ({column.rows(order[weekend])}). "
            "Use step='day', or remove the weekends."
        )
    if (gaps == 0).any():
        i = int(gaps.argmin())
        raise column.error(
            f"has {show(times[i])} and {show(times[i + 1])} ({column.rows(order[i : i + 2])}) in "
            f"the same step of {step}. Give a shorter step=, or average those rows, as NOf1 and "
            "ITS do with aggregate='mean'."
        )
    moved = np.abs(position + 1 - axis.ticks) > ROUNDING
    if moved.any():
        warn(
            f"time: column {column.name!r} lies between steps of {step} in "
            f"{column.rows(order[moved])}. Each such time is taken at its nearest step."
        )
    if inferred and np.mean(gaps == 1) < USUAL:
        warn(
            f"time: column {column.name!r} is read in steps of {step}, but most rows lie further "
            f"apart (typically {np.median(gaps):g} steps). Slopes, rho and sigma are per step. "
            "Give step= to confirm or change this."
        )
    if gaps.max() > 100 and gaps.max() > 2 * (gaps.sum() - gaps.max()):
        i, rest = int(gaps.argmax()), gaps.sum() - gaps.max()
        jump = (
            f"jumps from {show(times[i])} to {show(times[i + 1])} "
            f"({column.rows(order[i : i + 2])}), most of the series' span. Check for a typing slip"
        )
        lone = min(i + 1, gaps.size - i) <= 2
        if inferred and lone and gaps.max() > max(STRAY_STEPS, STRAY_RATIO * rest):
            raise column.error(f"{jump}, such as a wrong year. If it is right, give step=.")
        warn(f"time: column {column.name!r} {jump}.")

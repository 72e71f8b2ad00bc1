"""The fields of many dates as arrays, and the days and times that they make.

The usual spellings are read from their digits, all at once. The result is what `dates` gives for
each text alone, and any other text is left to that.
"""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesits.kernels.jit import Bools, Ints
from bayesits.tables.dates import LAST_YEAR, Parts, parse_time, parts_of, time_of_day
from bayesits.tables.shapes import MOST_DIGITS, Shapes

Days = NDArray[np.datetime64]
_SECONDS = rf"(?::\d\d(?:\.\d{{1,{MOST_DIGITS}}})?)?"
_USUAL_ISO = re.compile(
    rf"(?P<wall>1\d{{3}}([-/])\d\d?\2\d\d?(?P<clock>[T ]\d\d:\d\d{_SECONDS})?)"
    r"(?P<zone>(?(clock)(?:Z|[+-]\d\d:?\d\d)?))",
    re.A,
)
_USUAL_CLOCK = re.compile(rf"(?:\d\d?:\d\d{_SECONDS}(?: ?[AP]M)?)?", re.A)
_USUAL_LETTERS = re.compile("[ -~À-ɏ年月日]*")  # none of which is a digit in another form


def iso_wall_times(shapes: Shapes) -> Days | None:
    """What the clock showed, if all texts are valid, such as 2024-03-05 or 2024-03-05T08:00Z."""
    if not shapes.texts or not all(map(_USUAL_ISO.fullmatch, shapes.distinct)):
        return None
    matches = [match for shape in shapes.distinct if (match := _USUAL_ISO.fullmatch(shape))]
    if len({len(match["zone"]) for match in matches}) > 1:
        return None
    values, widths = shapes.runs(7)
    if matches[0]["zone"]:  # whose digits are no part of the time
        counts = np.array([len(re.findall(r"\d+", match["wall"])) for match in matches])
        values[np.arange(7)[:, None] >= counts[shapes.places]] = 0
    days, (clock, valid) = _days(*values[:3]), _clock(values[3:], widths[6, shapes.places])
    if np.isnat(days).any() or not valid.all() or not all(map(parse_time, _zones(shapes))):
        return None
    return days + clock.astype("timedelta64[us]")


def iso_times(shapes: Shapes) -> pd.Index | None:
    """`iso_wall_times` as an index with their zone; None also if they have several."""
    if (wall := iso_wall_times(shapes)) is None or len(_zones(shapes)) > 1:
        return None
    rows = [wall.argmin(), wall.argmax(), *np.unique(shapes.places, return_index=True)[1]]
    return _index_like(wall, [parse_time(shapes.texts[row]) for row in rows])


def _zones(shapes: Shapes) -> list[str]:
    """One text for each zone, of texts that all end in a zone of one length, or all in none."""
    match = _USUAL_ISO.fullmatch(shapes.distinct[0])
    size = len(match["zone"]) if match else 0
    return list({text[-size:]: text for text in shapes.texts}.values()) if size else []


def _index_like(wall: Days, examples: Sequence[object]) -> pd.Index | None:
    """Times with the precision and the zone that pandas gives some of them; None if it has none."""
    like = pd.Index(examples)
    if not isinstance(like, pd.DatetimeIndex):
        return None
    return pd.DatetimeIndex(wall).as_unit(like.unit).tz_localize(like.tz)


def _days(year: Ints, month: Ints, day: Ints) -> Days:
    """The days with these numbers; NaT where the calendar has none."""
    months = 12 * (year - 1970) + month - 1
    first = months.min()
    starts = np.arange(first, months.max() + 2).astype("datetime64[M]").astype("datetime64[D]")
    found = starts[months - first] + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (found < starts[months - first + 1])
    return np.where(valid, found, np.datetime64("NaT", "D"))


def _clock(fields: Ints, decimals: Ints) -> tuple[Ints, Bools]:
    """Microseconds from hours, minutes, seconds and their decimals; and whether a clock has it."""
    hour, minute, second, part = fields
    part = part * 10 ** np.maximum(6 - decimals, 0) if part.any() else part
    return 10**6 * (3600 * hour + 60 * minute + second) + part, (
        (hour < 24) & (minute < 60) & (second < 60)
    )


class Spelled(NamedTuple):
    """Dates whose order of day, month and year is still open."""

    texts: Sequence[str]
    forms: list[Parts]  # of each shape
    places: Ints  # each text's shape
    fields: Ints  # (4, text) as written, and then 1s, which serve as the day of a month
    clock: Ints  # microseconds since midnight; -1 if there is no such time
    zones: dict[int, dt.tzinfo]  # of the texts that have one, by position

    @classmethod
    def of(cls, shapes: Shapes) -> "Spelled":
        """For texts that all have `parts_of`."""
        forms = [form for shape in shapes.distinct if (form := parts_of(shape.replace("1", "0")))]
        places, (values, widths) = shapes.places, shapes.runs(7)
        # With digits that are all 0, any other field is the name of a month.
        named = np.array([(*form.fields, 1, 1)[:4] for form in forms]).T
        runs = np.cumsum(named == 0, axis=0)  # how many runs of digits the fields have used
        written = np.take_along_axis(values, runs[:, places] - 1, axis=0)
        fields = np.where(named[:, places] == 0, written, named[:, places])
        clock_runs = runs[-1, places] + np.arange(4)[:, None]
        times = np.take_along_axis(values, clock_runs, axis=0)
        halved = np.array([form.clock.endswith("M") for form in forms])[places]
        afternoon = np.array([form.clock.endswith("PM") for form in forms])[places]
        usual = ~halved | ((times[0] >= 1) & (times[0] <= 12))
        times[0] = np.where(halved, times[0] % 12 + 12 * afternoon, times[0])
        clock, valid = _clock(times, widths[clock_runs[3], places])
        usual &= valid & shapes.where(_USUAL_LETTERS.fullmatch)
        usual &= np.array([bool(_USUAL_CLOCK.fullmatch(form.clock)) for form in forms])[places]
        found = cls(shapes.texts, forms, places, fields, clock, {})
        for row in np.flatnonzero(~usual).tolist():
            found._read_alone(row)
        return found

    def _read_alone(self, row: int) -> None:
        """Fill in the fields, the clock and the zone of a text in an unusual spelling."""
        parts = parts_of(self.texts[row])
        assert parts is not None
        self.fields[: len(parts.fields), row] = parts.fields
        try:
            time = time_of_day(parts.clock)
        except ValueError:
            self.clock[row] = -1
            return
        seconds = 3600 * time.hour + 60 * time.minute + time.second
        self.clock[row] = 10**6 * seconds + time.microsecond
        if time.tzinfo is not None:
            self.zones[row] = time.tzinfo

    def days(self, wanted: str) -> Days:
        """Every date in one order, or in its only one; NaT where that makes no date."""
        orders = [wanted if wanted in form.orders else form.orders[0] for form in self.forms]
        which = np.array([[order.find(field) for order in orders] for field in "ymd"])
        year, month, day = np.take_along_axis(self.fields, which[:, self.places], axis=0)
        if (short := np.unique(year[year < 100])).size:
            end = short[np.diff(short, append=short[0] + 100).argmax()]  # before the longest pause
            last = LAST_YEAR - (LAST_YEAR - end) % 100
            year = np.where(year < 100, last - (last - year) % 100, year)
        return np.where(self.clock < 0, np.datetime64("NaT", "D"), _days(year, month, day))

    def times(self, days: Days) -> Sequence[pd.Timestamp] | pd.Index:
        """The dates on these days, each at its time of day. An index, where none has a zone."""
        wall = days + self.clock.astype("timedelta64[us]")
        ends = [pd.Timestamp(own.item()) for own in (wall.min(), wall.max())]
        if not self.zones and (index := _index_like(wall, ends)) is not None:
            return index
        return [
            pd.Timestamp(own.replace(tzinfo=self.zones.get(row)))
            for row, own in enumerate(wall.tolist())
        ]

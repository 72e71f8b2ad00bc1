"""Dates as people write them: what one text can be. `date_columns` decides between the readings."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesits.kernels.jit import Bools
from bayesits.tables.numbers import written
from bayesits.tables.shapes import Shapes

Time: TypeAlias = pd.Timestamp | pd.Period
LAST_YEAR = 2049  # a series with two-digit years ends in this year at the latest
MONTHS = [  # English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz maerz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
]
_ISO = re.compile(r"\d{4}[-/]\d{1,2}([-/]\d{1,2}([T ].+)?)?")
_Q = r"(?:q|qtr\.?|quarter)[- ]?"
_QUARTERS = [
    re.compile(rf"(?P<year>\d{{4}})[- /:.,]*{_Q}0?(?P<part>[1-4])", re.I),
    re.compile(rf"{_Q}0?(?P<part>[1-4])[- /:.,]*(?P<year>\d{{4}})", re.I),
    re.compile(r"(?P<part>[1-4]) ?q[- /]?(?P<year>\d{4})", re.I),
]
_HALF = re.compile(r"(\d{4})[- /]?h([12])", re.I)
WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)", re.I)
_PART_OF_YEAR = re.compile("[qhw]", re.I)  # a letter that quarters, halves and weeks have
_CLOCK = re.compile(
    r"(.+?)(?:[ t,]+| at )(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
    r"(?: ?(?:z|utc|[+-]\d\d:?\d\d))?)"
)
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|(?<=\d)-?m(?=\d)"
)
_DATE = re.compile(r"[ ,]*(\d+|[a-z]+)(?![0-9]{5})([-/., ]*)(\d+|[a-z]+)(?:[-/., ]*(\d+))?[. ]*")
_TOKEN = re.compile(r"\d+|[a-z]+")
_KANJI = str.maketrans("年月日", "-- ")


class Parts(NamedTuple):
    """A date's fields in the order written, and the orders that they could be in."""

    fields: tuple[int, ...]
    orders: tuple[str, ...]  # such as "dmy"
    separator: str
    clock: str


def parse_time(text: str) -> Time | None:
    """Read a date with the year first, a quarter or an ISO week: those that need no context."""
    text = text.replace("_", "-")
    try:
        for pattern in _QUARTERS if "q" in text.lower() else ():
            if quarter := pattern.fullmatch(text):
                return pd.Period(f"{quarter['year']}Q{quarter['part']}")
        if half := _HALF.fullmatch(text):
            return pd.Timestamp(int(half[1]), 6 * int(half[2]) - 5, 1)
        if week := WEEK.fullmatch(text):
            return pd.Timestamp(dt.date.fromisocalendar(int(week[1]), int(week[2]), 1))
        return pd.Timestamp(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    found = [m for m, names in enumerate(MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def parts_of(text: str) -> Parts | None:
    """Split any other spelling, if it is that of a date."""
    if not 5 <= len(text) <= 60:
        return None
    text = text.lower().replace("_", "-")
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.translate(_KANJI))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    timed = ":" in text and _CLOCK.fullmatch(text.replace(".m.", "m"))
    day = _day_parts(timed[1] if timed else text)
    if not timed or day is None:
        return day
    return Parts(*day[:3], timed[2].upper()) if len(day.fields) == 3 else None


@lru_cache(maxsize=4096)
def _day_parts(text: str) -> Parts | None:
    text = _FILLER.sub(" ", text).rstrip("- ")
    match, tokens = _DATE.fullmatch(text), _TOKEN.findall(text)
    if match is None or not text.isascii() or not 2 <= len(tokens) <= 3:
        return None
    if not re.search("[a-z]", text) and len(set(re.findall(r"\d([-/.,]| (?=\d))", text))) > 1:
        return None  # numbers side by side
    fields = [int(token) if token.isdigit() else _month(token) for token in tokens]
    shape = "".join(
        "m" if token.isalpha() else {1: "1", 2: "2", 4: "y"}.get(len(token), "x")
        for token in tokens
    )
    allowed = {"d": "12", "m": "m" if "m" in shape else "12", "y": "y" if "y" in shape else "2"}
    usual = ["dmy", "mdy", "ymd"] if len(tokens) == 3 else ["my", "ym"]
    orders = tuple(o for o in usual if all(s in allowed[k] for k, s in zip(o, shape, strict=True)))
    if None in fields or not orders or (len(tokens) == 2 and not {"m", "y"} & set(shape)):
        return None
    return Parts(tuple(f or 0 for f in fields), orders, match[2], "")


def is_date(text: str) -> bool:
    """Whether this has the shape of a date."""
    return bool(_ISO.fullmatch(text) or parse_time(text) or parts_of(text))


def is_value(cell: object) -> bool:
    """Whether a cell is a number or a date."""
    return not isinstance(cell, str) or written(cell) is not None or is_date(cell)


def could_be_plain(shape: str) -> bool:
    """Whether `parse_time` might read a text of this shape."""
    return bool(_ISO.fullmatch(shape.replace("_", "-")) or _PART_OF_YEAR.search(shape))


def are_dates(shapes: Shapes) -> Bools:
    """`is_date` of each text."""
    sure = {shape for shape in shapes.distinct if _ISO.fullmatch(shape) or parts_of(shape)}
    if len(sure) == len(shapes.distinct):
        return np.ones(len(shapes.texts), bool)
    found = shapes.where(sure.__contains__)
    for row in np.flatnonzero(~found & shapes.where(could_be_plain)):
        found[row] = is_date(shapes.texts[row])
    return found


def are_values(texts: list[str]) -> Bools:
    """`is_value` of each text."""
    shapes = Shapes.of(texts)
    return shapes.where(written) | are_dates(shapes)


@lru_cache(maxsize=4096)
def time_of_day(clock: str) -> dt.time:
    """The time in the `clock` of some `Parts`, with its zone. A ValueError if there is none."""
    return pd.Timestamp(f"2000-01-01 {clock}").timetz()


def _stamp(parts: Parts, order: str, last_year: int) -> pd.Timestamp | None:
    own = dict(zip(order, parts.fields, strict=True))
    year = own["y"] if own["y"] > 99 else last_year - (last_year - own["y"]) % 100
    try:
        day = dt.date(year, own["m"], own.get("d", 1))
        return pd.Timestamp(dt.datetime.combine(day, time_of_day(parts.clock)))
    except ValueError:
        return None


def meanings(text: str, last_year: int) -> list[Time]:
    """All that one typed time could stand for. A day or a month is a period."""
    parts, found = parts_of(text), list[Time]()
    for order in parts.orders if parts else ():
        assert parts is not None
        unusual = order == "ymd" and len(parts.orders) > 1
        if not unusual and (stamp := _stamp(parts, order, last_year)) is not None:
            found.append(stamp if parts.clock else stamp.to_period("D" if "d" in order else "M"))
    return list(dict.fromkeys(found))

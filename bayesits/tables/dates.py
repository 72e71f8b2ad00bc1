"""Dates as people write them. Where one can be read in two ways, the whole column decides."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesits.tables.cells import Doubt, option
from bayesits.tables.numbers import written
from bayesits.tables.steps import inferred_step

Time: TypeAlias = pd.Timestamp | pd.Period
LAST_YEAR = 2049  # a series with two-digit years ends in this year at the latest
CLEARLY = 2  # a reading wins if its rows fill this many times the share of its span's steps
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
_YEAR_AND_PART = re.compile(r"(\d{4})(?:, ?| )(\d\d?)")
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


@lru_cache(maxsize=4096)
def _time_of_day(clock: str) -> dt.time:
    return pd.Timestamp(f"2000-01-01 {clock}").timetz()


def _stamp(parts: Parts, order: str, last_year: int) -> pd.Timestamp | None:
    own = dict(zip(order, parts.fields, strict=True))
    year = own["y"] if own["y"] > 99 else last_year - (last_year - own["y"]) % 100
    try:
        day = dt.date(year, own["m"], own.get("d", 1))
        return pd.Timestamp(dt.datetime.combine(day, _time_of_day(parts.clock)))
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


def read_dates(cells: Sequence[str], dayfirst: bool | None) -> Sequence[Time]:
    """A column's distinct texts, all read in one order of day, month and year."""
    if cells and all(_is_year_span(cell) for cell in cells):
        raise Doubt(
            f"has spans of years such as {cells[0]!r}, which would be read as months. Give the "
            "first year of each, as a number.",
            cells[0],
        )
    if (quarters := _quarters(cells)) is not None:
        return quarters
    plain = [parse_time(cell) for cell in cells]
    others = {cell: parts_of(cell) for cell, time in zip(cells, plain, strict=True) if time is None}
    for cell in (cell for cell, parts in others.items() if parts is None):
        raise _not_a_time(cell)
    spelled = {cell: parts for cell, parts in others.items() if parts is not None}
    found = dict(zip(spelled, _resolved(spelled, dayfirst), strict=True)) if spelled else {}
    return [found[cell] if time is None else time for cell, time in zip(cells, plain, strict=True)]


def _not_a_time(cell: str) -> Doubt:
    return Doubt(
        f"has {cell!r:.60}, which is not a time{{rows}}. Use numbers throughout, or dates such as "
        "2024-03-05, 5 Mar 2024, 2024-03 or 2024Q1.",
        cell,
    )


def _is_year_span(cell: str) -> bool:
    match = re.fullmatch(r"(\d{4})[-/_](\d\d)", cell)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _quarters(cells: Sequence[str]) -> list[Time] | None:
    """ "2003, 2" is a quarter if the second number runs to 4 and begins again."""
    matches = [match for cell in cells if (match := _YEAR_AND_PART.fullmatch(cell))]
    if not matches or len(matches) < len(cells):
        return None
    years, parts = ({int(match[i]) for match in matches} for i in (1, 2))
    if max(parts) == 4 and min(parts) > 0 and len(years) > 1 and min(years) > 999:
        return [pd.Period(f"{match[1]}Q{int(match[2])}") for match in matches]
    if max(parts) <= 4:
        complaint = f"has {cells[0]!r}, a quarter or a month. Write it as 2003Q2, or as 2003-02."
        raise Doubt(complaint, cells[0])
    return None


def _reading(parts: Sequence[Parts], wanted: str) -> list[pd.Timestamp | None]:
    """Every date in one order. A date whose spelling allows only one order keeps that."""
    orders = [wanted if wanted in each.orders else each.orders[0] for each in parts]
    years = {each.fields[order.index("y")] for each, order in zip(parts, orders, strict=True)}
    short = np.array(sorted(year for year in years if year < 100) or [0])
    end = short[np.diff(short, append=short[0] + 100).argmax()]  # before the longest pause
    last = int(LAST_YEAR - (LAST_YEAR - end) % 100)
    return [_stamp(each, order, last) for each, order in zip(parts, orders, strict=True)]


def _regularity(stamps: Sequence[pd.Timestamp]) -> tuple[float, bool]:
    """The share of the steps in their span that these days fill, and whether a step is a year."""
    days = pd.DatetimeIndex(sorted({stamp.date() for stamp in stamps}))
    if len(days) < 2:
        return 1.0, False
    step = inferred_step(days)
    if step is None:
        return len(days) / ((days[-1] - days[0]).days + 1), False
    filled = len(days) / (np.ptp(step.count(days)) / step.size + 1)
    return float(filled), step.unit == "month" and step.size >= 12


def _resolved(spelled: dict[str, Parts], dayfirst: bool | None) -> list[pd.Timestamp]:
    cells, parts = list(spelled), list(spelled.values())
    open_ = [each for each in parts if len(each.orders) > 1]
    orders = list(dict.fromkeys(order for each in open_ for order in each.orders)) or [""]
    if dayfirst is not None and "mdy" in orders:
        orders = ["dmy" if dayfirst else "mdy"]
    tried = {order: _reading(parts, order) for order in orders}
    failed = {order: [stamp is None for stamp in stamps] for order, stamps in tried.items()}
    valid = {order: [s for s in tried[order] if s] for order in orders if not any(failed[order])}
    if not valid:
        cell = cells[min(failed.values(), key=sum).index(True)]
        if len(orders) == 1 and dayfirst is None:
            raise _not_a_time(cell)
        how = "in the order of the other dates" if dayfirst is None else f"with {dayfirst=}"
        raise Doubt(f"has {cell!r}{{rows}}, which is not a time {how}. Correct it.", cell)
    regular = {order: _regularity(stamps) for order, stamps in valid.items()}
    _refuse_days_without_a_year(cells, parts, regular)
    for order in {"dmy", "mdy"} & set(orders) - set(
        valid
    ):  # one slip must not turn the whole column
        rest = [stamp for stamp in tried[order] if stamp]
        few = len(rest) >= max(5, 0.9 * len(cells), len(cells) - 2)
        if few and _regularity(rest)[0] >= max(0.5, CLEARLY * max(regular.values())[0]):
            cell = cells[failed[order].index(True)]
            raise Doubt(
                f"has {cell!r}{{rows}}, whose day and month are not in the order that makes the "
                "other dates regular. Correct it, or give dayfirst=.",
                cell,
                ambiguous=True,
            )
    others = [regular[order] for order in valid if order != "ymd"]
    if "ymd" in valid and others:  # two-digit years seldom come first
        filled, yearly = max(others)
        rival = (
            regular["ymd"][0] >= (1 if yearly and open_[0].separator == "-" else CLEARLY) * filled
        )
        valid = {order: stamps for order, stamps in valid.items() if order != "ymd" or rival}
    ranked = sorted(valid, key=lambda order: -regular[order][0])
    rivals = [order for order in ranked if valid[order] != valid[ranked[0]]]
    if not rivals or regular[ranked[0]][0] >= max(0.5, CLEARLY * regular[rivals[0]][0]):
        return valid[ranked[0]]
    if "dmy" in valid and "ymd" not in valid and all(p.separator.strip() == "." for p in open_):
        return valid["dmy"]  # where dates are written with points, the day comes first
    pairs = zip(cells, valid[ranked[0]], valid[rivals[0]], strict=True)
    cell, one, other = next(each for each in pairs if each[1] != each[2])
    raise Doubt(
        f"has {cell!r}{{rows}}, which is ambiguous: {one.day} {one:%B %Y} or {other.day} "
        f"{other:%B %Y}. Say whether the day or the month is first, with "
        f"{option('dayfirst', 'True', '--dayfirst')} (else False, or --monthfirst), or write the "
        "year first in full.",
        cell,
        ambiguous=True,
    )


def _refuse_days_without_a_year(
    cells: Sequence[str], parts: Sequence[Parts], regular: dict[str, tuple[float, bool]]
) -> None:
    """Jan-11 is a month of 2011 beside Feb-11, but may be the 11th beside Jan-12."""
    if not all(
        len(each.fields) == 2 and 0 < min(each.fields) <= max(each.fields) <= 31 for each in parts
    ):
        return
    filled, yearly = max(regular.values())
    if yearly or filled < 0.5:
        raise Doubt(
            f"has {cells[0]!r}, whose number could be a day or a year. Write the dates with the "
            "year in full.",
            cells[0],
        )

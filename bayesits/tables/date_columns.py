"""A column of dates. Where one can be read in two ways, the whole column decides."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesits.tables.cells import Doubt, option
from bayesits.tables.date_fields import Days, Spelled, iso_times
from bayesits.tables.dates import Time, could_be_plain, parse_time, parts_of
from bayesits.tables.shapes import Shapes
from bayesits.tables.steps import inferred_step

CLEARLY = 2  # a reading wins if its rows fill this many times the share of its span's steps
_YEAR_AND_PART = re.compile(r"(\d{4})(?:, ?| )(\d\d?)")


def read_dates(shapes: Shapes, dayfirst: bool | None) -> Sequence[Time] | pd.Index:
    """A column's distinct texts, all read in one order of day, month and year."""
    cells = shapes.texts
    if cells and all(_is_year_span(cell) for cell in cells):
        raise Doubt(
            f"has spans of years such as {cells[0]!r}, which would be read as months. Give the "
            "first year of each, as a number.",
            cells[0],
        )
    if (quarters := _quarters(cells)) is not None:
        return quarters
    if (times := iso_times(shapes)) is not None:
        return times
    tried = np.flatnonzero(shapes.where(could_be_plain)).tolist()
    plain = {row: time for row in tried if (time := parse_time(cells[row])) is not None}
    if len(plain) == len(cells):
        return list(plain.values())
    others = shapes.only(~np.isin(np.arange(len(cells)), list(plain)))
    if not (dated := others.where(parts_of)).all():
        raise _not_a_time(others.texts[int(dated.argmin())])
    spelled = Spelled.of(others)
    found = spelled.times(_resolved(spelled, dayfirst))
    if not plain:
        return found
    rest = iter(found)
    return [plain[row] if row in plain else next(rest) for row in range(len(cells))]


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
    if not cells or not all(map(_YEAR_AND_PART.fullmatch, cells)):
        return None
    matches = [match for cell in cells if (match := _YEAR_AND_PART.fullmatch(cell))]
    years, parts = ({int(match[i]) for match in matches} for i in (1, 2))
    if max(parts) == 4 and min(parts) > 0 and len(years) > 1 and min(years) > 999:
        return [pd.Period(f"{match[1]}Q{int(match[2])}") for match in matches]
    if max(parts) <= 4:
        complaint = f"has {cells[0]!r}, a quarter or a month. Write it as 2003Q2, or as 2003-02."
        raise Doubt(complaint, cells[0])
    return None


def _regularity(dates: Days) -> tuple[float, bool]:
    """The share of the steps in their span that these days fill, and whether a step is a year."""
    days = pd.DatetimeIndex(np.unique(dates).astype("datetime64[s]"))
    if len(days) < 2:
        return 1.0, False
    step = inferred_step(days)
    if step is None:
        return len(days) / ((days[-1] - days[0]).days + 1), False
    filled = len(days) / (np.ptp(step.count(days)) / step.size + 1)
    return float(filled), step.unit == "month" and step.size >= 12


def _resolved(spelled: Spelled, dayfirst: bool | None) -> Days:
    """The day of each date, in the order that the whole column calls for."""
    cells, open_ = spelled.texts, [each for each in spelled.forms if len(each.orders) > 1]
    orders = list(dict.fromkeys(order for each in open_ for order in each.orders)) or [""]
    if dayfirst is not None and "mdy" in orders:
        orders = ["dmy" if dayfirst else "mdy"]
    tried = {order: spelled.days(order) for order in orders}
    failed = {order: np.isnat(days) for order, days in tried.items()}
    valid = {order: tried[order] for order in orders if not failed[order].any()}
    if not valid:
        cell = cells[int(min(failed.values(), key=np.sum).argmax())]
        if len(orders) == 1 and dayfirst is None:
            raise _not_a_time(cell)
        how = "in the order of the other dates" if dayfirst is None else f"with {dayfirst=}"
        raise Doubt(f"has {cell!r}{{rows}}, which is not a time {how}. Correct it.", cell)
    regular = {order: _regularity(days) for order, days in valid.items()}
    _refuse_days_without_a_year(spelled, regular)
    for order in {"dmy", "mdy"} & set(orders) - set(
        valid
    ):  # one slip must not turn the whole column
        rest = tried[order][~failed[order]]
        few = len(rest) >= max(5, 0.9 * len(cells), len(cells) - 2)
        if few and _regularity(rest)[0] >= max(0.5, CLEARLY * max(regular.values())[0]):
            cell = cells[int(failed[order].argmax())]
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
        valid = {order: days for order, days in valid.items() if order != "ymd" or rival}
    ranked = sorted(valid, key=lambda order: -regular[order][0])
    rivals = [order for order in ranked if (valid[order] != valid[ranked[0]]).any()]
    if not rivals or regular[ranked[0]][0] >= max(0.5, CLEARLY * regular[rivals[0]][0]):
        return valid[ranked[0]]
    if "dmy" in valid and "ymd" not in valid and all(p.separator.strip() == "." for p in open_):
        return valid["dmy"]  # where dates are written with points, the day comes first
    row = int((valid[ranked[0]] != valid[rivals[0]]).argmax())
    cell, one, other = cells[row], valid[ranked[0]][row].item(), valid[rivals[0]][row].item()
    raise Doubt(
        f"has {cell!r}{{rows}}, which is ambiguous: {one.day} {one:%B %Y} or {other.day} "
        f"{other:%B %Y}. Say whether the day or the month is first, with "
        f"{option('dayfirst', 'True', '--dayfirst')} (else False, or --monthfirst), or write the "
        "year first in full.",
        cell,
        ambiguous=True,
    )


def _refuse_days_without_a_year(spelled: Spelled, regular: dict[str, tuple[float, bool]]) -> None:
    """Jan-11 is a month of 2011 beside Feb-11, but may be the 11th beside Jan-12."""
    cells, both = spelled.texts, spelled.fields[:2]
    if any(len(form.fields) > 2 for form in spelled.forms) or both.min() < 1 or both.max() > 31:
        return
    filled, yearly = max(regular.values())
    if yearly or filled < 0.5:
        raise Doubt(
            f"has {cells[0]!r}, whose number could be a day or a year. Write the dates with the "
            "year in full.",
            cells[0],
        )

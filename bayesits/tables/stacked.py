"""Signs that a table has several series, one below the other or interleaved."""

import re
from collections.abc import Collection, Hashable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import listing
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.tables.cells import folded

LEAST_REPEATED = 0.1  # of the rows; fewer repeats are slips, which any column may tell apart
MOST_PAIRED = 12  # columns whose pairs are tried
LEAST_RUN = 3  # rows in which a counter typically rises before it starts again
OCCASIONS = {"t", "session", "occasion", "visit", "trial", "time", "day", "obs", "measurement"}
READINGS = "For several readings at one time, NOf1 and ITS have aggregate=."
_NUMBERED = re.compile(r"^\D{0,12}(\d{1,9})$")  # as "7" or "Session 7"


def telling_apart(table: pd.DataFrame, keys: Ints) -> str | None:
    """Name the column, or the two, in which the rows that share a key differ.

    Of several, it is the one with the fewest values, since a measure has many.
    """
    if pd.Index(keys).duplicated().mean() < LEAST_REPEATED:
        return None
    found = []
    for name, values in _columns(table):
        if all(map(pd.api.types.is_hashable, values[:10])):
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            if 2 <= len(distinct) <= len(keys) // 3:
                found.append((len(distinct), repr(name), codes))
    found.sort(key=lambda own: own[0])
    for some in [*combinations(found, 1), *combinations(found[:MOST_PAIRED], 2)]:
        if pd.MultiIndex.from_arrays([keys, *(codes for _, _, codes in some)]).is_unique:
            return f"column{'s' * (len(some) - 1)} {listing(name for _, name, _ in some)}"
    return None


def what_to_do(apart: str | None, has_units: bool) -> str:
    """The way out of repeated times, given what `telling_apart` found."""
    if apart is None:
        if has_units:
            return f"Keep one row for each unit and time. {READINGS}"
        return (
            "Keep one row for each time. If the rows belong to different people or sites, name "
            f"their column with unit=. {READINGS}"
        )
    units = "" if has_units else " If they are people or sites, name their column with unit=."
    return (
        f"Such rows differ in {apart}.{units} If they are different outcomes, analyse the rows of "
        "one at a time, as NOf1 does with measure=. If the count only starts again, "
        "number the occasions straight through. "
        f"{READINGS}"
    )


def stacking_sign(
    table: pd.DataFrame, skip: Collection[Hashable], units: Ints, phases: Ints
) -> str | None:
    """What shows that a unit's rows, which are together and in order, are not one series.

    That is a counter which starts again or repeats, unless it does so with every phase or goes
    round as the calendar does.
    """
    same_unit, others = np.diff(units) == 0, table.drop(columns=list(skip), errors="ignore")
    for name, counts in _counters(others):
        rises, words = np.diff(counts), set(re.findall("[a-z]+", folded(name)))
        again, named = same_unit & (rises < 0), bool(words & OCCASIONS)
        if named and not again.any() and 1 / 3 < np.mean(rises == 0) < 1:
            if apart := telling_apart(others.select_dtypes(exclude="number"), _keys(units, counts)):
                return f"column {name!r} repeats, in rows that differ in {apart}"
        elif (
            _starts_again(rises[same_unit], named)
            and not np.array_equal(again, same_unit & (np.diff(phases) != 0))
            and not _of_the_calendar(counts, again, words)
        ):
            runs = np.r_[0, np.cumsum(again | ~same_unit)]
            apart = telling_apart(others, _keys(units, counts))
            if named or apart or pd.Series(phases).groupby(runs).nunique().min() > 1:
                sign = f"column {name!r} starts again in row {table.index[1 + again.argmax()]}"
                return sign if apart is None else f"{sign}, and its repeats differ in {apart}"
    return None


def _keys(units: Ints, counts: Floats) -> Ints:
    """A number that is the same for the rows of one unit and one count."""
    return pd.MultiIndex.from_arrays([units, counts]).factorize()[0]


def _counters(table: pd.DataFrame) -> Iterator[tuple[Hashable, Floats]]:
    """Each column or named index that holds numbers, or labels that end in one."""
    for name, values in _columns(table):
        own = pd.Series(values.array).ffill()
        if own.dtype.kind == "O" and _NUMBERED.match(str(own.iloc[-1])):
            own = own.astype(str).str.extract(_NUMBERED)[0].astype(float)
        if own.dtype.kind in "iuf":
            yield name, own.to_numpy(float, na_value=np.nan)


def _columns(table: pd.DataFrame) -> list[tuple[Hashable, Any]]:
    indexes = [(name, table.index.get_level_values(name)) for name in table.index.names if name]
    return [*table.items(), *indexes]


def _starts_again(rises: Floats, named: bool) -> bool:
    """Long runs upwards, and in even steps unless the name says that it counts occasions."""
    falls, up = np.sum(rises < 0), rises[rises > 0]
    steady = up.size if named else np.unique(up, return_counts=True)[1].max(initial=0)
    return bool(falls and steady >= max(LEAST_RUN * falls, 0.7 * np.sum(rises >= 0)))


def _of_the_calendar(counts: Floats, again: Bools, words: Collection[str]) -> bool:
    """Whether a counter goes round as the days of a week or a month do, or the months or hours."""
    tops = counts[:-1][again]
    if "month" in words or "hour" in words:
        return bool(tops.max() <= (24 if "hour" in words else 31 if "day" in words else 12))
    if OCCASIONS.intersection(words) - {"day"}:
        return False
    in_months = tops.min() >= 28 and tops.max() <= 31 and (counts[0] > 1 or counts[-1] != tops[-1])
    return bool(in_months or (tops.max() <= 7 and tops.size > 1))

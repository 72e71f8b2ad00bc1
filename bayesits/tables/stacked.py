"""Signs that a table has several series, one below the other or interleaved."""

import re
from collections.abc import Collection, Hashable
from itertools import combinations

import numpy as np
import pandas as pd

from bayesits.errors import listing
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.tables.cells import folded

LEAST_REPEATED = 0.1  # of the rows; fewer repeats are slips, which any column may tell apart
MOST_PAIRED = 12  # columns whose pairs are tried
LEAST_RUN = 3  # rows in which a counter typically rises before it starts again
OCCASION = re.compile(r"t|(session|occasion|visit|trial|time|day|obs|observation|measurement)s?")
CALENDAR = re.compile(r"(week.?day|day.?of.?week|dow|wday|hour|month|quarter)")


def telling_apart(table: pd.DataFrame, keys: Ints) -> str | None:
    """Name the column, or the two, in which the rows that share a key differ.

    Of several, it is the one with the fewest values, since a measure has many.
    """
    if pd.Index(keys).duplicated().mean() < LEAST_REPEATED:
        return None
    indexes = [(name, table.index.get_level_values(name)) for name in table.index.names if name]
    found = []
    for name, values in [*table.items(), *indexes]:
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
            return "Keep one row for each unit and time."
        return (
            "Keep one row for each time. If the rows belong to different people or sites, name "
            "their column with unit=."
        )
    units = "" if has_units else " If they are people or sites, name their column with unit=."
    return (
        f"Such rows differ in {apart}.{units} If they are different outcomes, analyse the rows of "
        "one at a time. If the count only starts again, number the occasions straight through."
    )


def stacking_sign(
    table: pd.DataFrame, skip: Collection[Hashable], units: Ints, phases: Ints | None
) -> str | None:
    """What shows that a unit's rows, which are together and in order, are not one series.

    A counter that starts again with every phase is no such sign, nor one of the calendar.
    """
    same_unit = np.diff(units) == 0
    new_phase = same_unit & (False if phases is None else np.diff(phases) != 0)
    for name, values in table.items():
        if name in skip or values.dtype.kind not in "iuf" or CALENDAR.fullmatch(folded(name)):
            continue
        counts = values.astype(float).ffill().to_numpy()
        rises, named = np.diff(counts), bool(OCCASION.fullmatch(folded(name)))
        again = same_unit & (rises < 0)
        keys = pd.MultiIndex.from_arrays([units, counts]).factorize()[0]
        if _starts_again(rises[same_unit], named) and not np.array_equal(again, new_phase):
            sign = f"column {name!r} starts again in row {table.index[1 + again.argmax()]}"
            apart = telling_apart(table.drop(columns=list(skip), errors="ignore"), keys)
            return sign if apart is None else f"{sign}, and its repeats differ in {apart}"
        if named and not again.any() and _repeats_evenly(rises[same_unit] == 0):
            labels = table.drop(columns=list(skip), errors="ignore").select_dtypes(exclude="number")
            if apart := telling_apart(labels, keys):
                return f"column {name!r} repeats, in rows that differ in {apart}"
    return None


def _starts_again(rises: Floats, named: bool) -> bool:
    """Long runs upwards, and by one at a time unless the name says that it counts occasions."""
    falls, steady = np.sum(rises < 0), rises > 0 if named else rises == 1
    return bool(falls and steady.sum() >= max(LEAST_RUN * falls, 0.7 * np.sum(rises >= 0)))


def _repeats_evenly(repeated: Bools) -> bool:
    return bool(repeated.size and 1 / 3 < repeated.mean() < 1)

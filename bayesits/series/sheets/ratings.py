"""A column of ratings, in numbers or in words, as places on their scale."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesits.errors import choices, listing, warn
from bayesits.model.ratings import MOST_RATINGS, Ordinal, ordinal
from bayesits.series.sheets.cells import with_columns
from bayesits.tables.cells import folded, is_mark
from bayesits.tables.columns import Column, find
from bayesits.tables.numbers import YES_NO
from bayesits.tables.phases import label

STRAY = 4  # steps of the scale; a longer gap that is most of its range suggests a code, such as 99


def coded(table: pd.DataFrame, outcome: Hashable, given: Ordinal) -> tuple[pd.DataFrame, Ordinal]:
    """The table with each rating's place from 0, and the scale, unless that was given."""
    column = Column.of(table, "outcome", outcome)
    raw = table.get(find(table, outcome), column.values)
    ratings = list(given.ratings)
    if not ratings and isinstance(raw.dtype, pd.CategoricalDtype) and raw.dtype.ordered:
        ratings = [label(own) for own in column.categories]
    if _are_numbers(column) and not (ratings and not _is_numeric_scale(ratings)):
        numbers = column.numbers()
        cells = [None if np.isnan(value) else label(value) for value in numbers]
        ratings = ratings or _scale_of(column, np.unique(numbers[~np.isnan(numbers)]))
        places = {label(float(name)): place for place, name in enumerate(ratings)}
    else:
        cells = [None if pd.isna(cell) else folded(label(cell)) or None for cell in raw]
        places = {folded(name): place for place, name in enumerate(ratings)}
        cells = [None if is_mark(c) and c not in {*places, "none"} else c for c in cells]
    if not ratings:
        words = list(dict.fromkeys(filter(None, cells)))
        raise column.error(
            f"has words with no order: {listing(map(repr, words), 8)}. List them from the lowest "
            "to the highest with ratings=, or make the column an ordered Categorical."
        )
    if (unknown := np.array([cell is not None and cell not in places for cell in cells])).any():
        cell = cells[int(unknown.argmax())]
        raise column.error(
            f"has {cell!r} ({column.rows(unknown)}), which is not among the ratings. "
            f"{choices(cell, ratings)}"
        )
    if len(used := set(cells) - {None}) == 1:
        raise column.error(
            f"is constant: {used.pop()} in every row. There is no change or noise to estimate; "
            "check that this is the right column."
        )
    found = np.array([np.nan if cell is None else places[cell] for cell in cells], float)
    return with_columns(table, {outcome: found}), ordinal(ratings)


def _are_numbers(column: Column) -> bool:
    """Whether the cells are numbers, labels of numbers, or yes and no."""
    seen = column.take(np.flatnonzero(column.values.notna()))
    return (
        bool(column.spelling.codes.get(column.name))
        or all(folded(cell) in YES_NO for cell in seen.values.unique())
        or seen.share_of_numbers() > 0.5
    )


def _is_numeric_scale(ratings: list[str]) -> bool:
    return bool(pd.to_numeric(pd.Series(ratings), errors="coerce").notna().all())


def _scale_of(column: Column, seen: np.ndarray) -> list[str]:
    """The numbers that were given; and between whole ones, those that could have been."""
    if not 0 < seen.size <= MOST_RATINGS:
        raise column.error(
            f"has {seen.size} different values, and ratings have 2 to {MOST_RATINGS}. For a finer "
            "scale, use family='normal'."
        )
    if seen.size > 1 and not (seen % 1).any():
        step = np.gcd.reduce(np.diff(seen).astype(np.int64))
        gaps = np.diff(seen)
        if gaps.max() > max(STRAY * step, np.ptp(seen) / 2):
            stray = seen[0] if gaps.argmax() < (gaps.size - 1) / 2 else seen[-1]
            warn(
                f"outcome: column {column.name!r} has {stray:g}, far from its other ratings, and "
                "that is taken as a rating too. If it means that there is none, empty those "
                "cells; else name the scale with ratings=."
            )
        if np.ptp(seen) / step < MOST_RATINGS:
            seen = np.arange(seen[0], seen[-1] + 1, step)
    return [label(value) for value in seen]

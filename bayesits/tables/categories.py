"""Columns that predict an outcome: which are categories, and their indicators."""

from collections.abc import Sequence

import numpy as np

from bayesits.errors import listing
from bayesits.kernels.jit import Floats
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.dates import is_date
from bayesits.tables.numbers import YES_NO
from bayesits.tables.phases import code_labels, label


def ordered_levels(column: Column, labels: Sequence[str]) -> list[str]:
    """A column's labels in the order of its Categorical, and otherwise sorted."""
    places = {folded(label(own)): place for place, own in enumerate(column.categories)}
    return sorted(labels, key=lambda name: (places.get(folded(name), len(places)), name))


def levels_of(column: Column) -> list[str] | None:
    """The levels of a Categorical, text or value-labelled column, the reference first.

    None for one that is a single regressor as it stands: numbers, yes and no, or two codes.
    """
    seen = column.take(np.flatnonzero(column.values.notna()))
    if not column.categories and (
        seen.values.dtype.kind != "O"
        or seen.share_of_numbers() > 0.5  # a stray word must not turn numbers into categories
        or not all(isinstance(cell, str) for cell in seen.values)
    ):
        return None
    levels = ordered_levels(column, code_labels(seen, "category")[1])
    if len(levels) <= 2 and (
        column.spelling.codes.get(column.name) or seen.share_of_numbers() == 1
    ):
        return None
    if all(name.lower() in YES_NO for name in levels):
        return None
    if len(levels) < 2:
        raise column.error(f"has only {levels[0]!r}, so there is nothing to compare. Drop it.")
    if len(levels) > max(2, len(seen.values) // 2):
        kind = "dates" if is_date(levels[0]) else "names or free text"
        raise column.error(
            f"has {len(levels)} different labels in {len(seen.values)} rows "
            f"({listing(map(repr, levels), 3)}), too many for a term each. If they are {kind}, "
            "leave the column out; otherwise merge them into fewer."
        )
    return levels


def indicators(column: Column, levels: Sequence[str]) -> dict[str, Floats]:
    """For each level but the first, 1 in its rows and 0 in those of the others; else NaN."""
    codes, values = column.values.factorize()
    places = {folded(name): place for place, name in enumerate(levels)}
    own = np.array([*(places.get(folded(label(value)), -1) for value in values), -1])[codes]
    return {
        name: np.where(own < 0, np.nan, own == place) for place, name in enumerate(levels) if place
    }

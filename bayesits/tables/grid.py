"""The cells of a sheet or of a text file, which can be had by row or by column.

Rows may have any lengths, and are numbered from 1. An empty cell is "".
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesits.kernels.jit import Ints
from bayesits.tables.distinct import Distinct
from bayesits.tables.spans import Spans, joined


class SheetGrid:
    """Cells of any type, as a workbook has them."""

    def __init__(self, rows: Sequence[list[Any]]) -> None:
        self._rows = rows
        self.lengths: Ints = np.array([len(row) for row in rows], np.int64)
        self.filled: Ints = 1 + np.flatnonzero([any(cell != "" for cell in row) for row in rows])

    def row(self, number: int) -> list[Any]:
        """The cells of one row."""
        return self._rows[number - 1]

    def column(self, numbers: Ints, place: int) -> pd.Series:
        """The cells of some rows in one column."""
        rows = (self._rows[number - 1] for number in numbers.tolist())
        return pd.Series([row[place] if place < len(row) else "" for row in rows], numbers, object)


class TextGrid:
    """Cells of tidy text, which stay stretches of a file's bytes until they are asked for.

    `cells` come row after row. `bounds` has the position of each row's first, and then their count.
    """

    def __init__(self, cells: Spans, bounds: ArrayLike) -> None:
        self._cells, self._bounds = cells, np.asarray(bounds, np.int64)
        self.lengths: Ints = np.diff(self._bounds)

    @classmethod
    def of(cls, cells: Sequence[str], bounds: ArrayLike) -> "TextGrid":
        """From cells that are strings."""
        return cls(Spans.ended(joined(cells)), bounds)

    def row(self, number: int) -> list[str]:
        """The cells of one row."""
        return self._cells.take(slice(self._bounds[number - 1], self._bounds[number])).texts()

    def column(self, numbers: Ints, place: int) -> Distinct:
        """The cells of some rows in one column."""
        return Distinct(*self._at(numbers, self._bounds[numbers - 1] + place).distinct(), True)

    @cached_property
    def filled(self) -> Ints:
        """The numbers of the rows that are not empty."""
        return 1 + np.flatnonzero(self._first_cells.sizes)

    def reaching(self, numbers: Ints, place: int) -> Ints:
        """Those of some rows that have a cell from this column on that is not empty."""
        longer = numbers[self.lengths[numbers - 1] > place]
        return longer[self._next_filled(longer, place).sizes > 0]

    def beginning(self, numbers: Ints, characters: bytes, like: int | None) -> Ints:
        """Those of some rows that begin with one of these characters, or may begin `like` one."""
        content, starts, sizes = self._first_cells
        first = np.frombuffer(content, np.uint8)[starts]
        found = np.isin(first, list(characters))
        if like is not None:
            found |= (first == first[like - 1]) & (sizes == sizes[like - 1])
        return numbers[found[numbers - 1]]

    @cached_property
    def _first_cells(self) -> Spans:
        """Each row's first cell that is not empty, if it has one."""
        return self._next_filled(np.arange(1, len(self._bounds)), 0)

    def _next_filled(self, numbers: Ints, place: int) -> Spans:
        """Some rows' first cells from one column on that are not empty, where they have one."""
        positions = self._bounds[numbers - 1] + place
        found = self._at(numbers, positions)
        if found.sizes.all():
            return found
        filled = np.append(np.flatnonzero(self._cells.sizes), self._bounds[-1])
        return self._at(numbers, filled[np.searchsorted(filled, positions)])

    def _at(self, numbers: Ints, positions: Ints) -> Spans:
        """A cell for each of some rows, by its position among all; empty if past the row's end."""
        inside = positions < self._bounds[numbers]
        if inside.all():
            return self._cells.take(positions)
        starts, sizes = np.zeros((2, len(numbers)), np.int64)
        _, starts[inside], sizes[inside] = self._cells.take(positions[inside])
        return Spans(self._cells.content, starts, sizes)


Grid: TypeAlias = SheetGrid | TextGrid

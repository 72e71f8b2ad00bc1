"""The cells of a file or a sheet, which can be had by row or by column."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesits.kernels.jit import Ints

Objects = NDArray[np.object_]


class Grid:
    """Rows of any lengths, numbered from 1. An empty cell is "".

    `cells` has all rows one after another. `starts` says where each begins, and last where all end.
    """

    def __init__(self, cells: Sequence[Any], starts: ArrayLike) -> None:
        # The last cell stands in for any that a short row lacks.
        self._cells = np.fromiter(chain(cells, [""]), object, len(cells) + 1)
        self._starts = np.asarray(starts, np.int64)
        self.lengths: Ints = np.diff(self._starts)

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "Grid":
        """From a list of cells for each row."""
        return cls(list(chain.from_iterable(rows)), np.cumsum([0, *map(len, rows)]))

    def row(self, number: int) -> list[Any]:
        """The cells of one row."""
        return self._cells[self._starts[number - 1] : self._starts[number]].tolist()

    def rows(self, numbers: Iterable[int]) -> dict[int, Sequence[Any]]:
        """The cells of some rows, by their numbers."""
        return {number: self.row(number) for number in numbers}

    def block(self, numbers: Ints, first: int, last: int) -> Objects:
        """The cells (column, row) of some rows, from the column `first` up to but not `last`."""
        columns = np.arange(first, last)[:, None]
        places = self._starts[numbers - 1] + columns
        places[columns >= self.lengths[numbers - 1]] = -1
        return self._cells[places]

    @cached_property
    def first_cells(self) -> Objects:
        """Each row's first cell that is not empty, or "" if it has none."""
        found = self.block(np.arange(1, len(self.lengths) + 1), 0, 1)[0]
        rows = np.flatnonzero((found == "") & (self.lengths > 1))
        if rows.size:
            filled = np.append(np.flatnonzero(self._cells != ""), self._cells.size - 1)
            places = filled[np.searchsorted(filled, self._starts[rows])]
            found[rows] = self._cells[np.where(places < self._starts[rows + 1], places, -1)]
        return found

    @cached_property
    def filled(self) -> Ints:
        """The numbers of the rows that are not empty."""
        return 1 + np.flatnonzero(self.first_cells != "")

"""The cells of a sheet or of a text file, which can be had by row or by column.

Rows may have any lengths, and are numbered from 1. An empty cell is "".
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesits.kernels.jit import Ints
from bayesits.tables.distinct import Distinct

WORD = 8  # bytes that are compared as one number
MOST_WORDS = 16  # a column with a longer cell is compared as text
_FIRST_BYTES = np.array([256**size - 1 for size in range(WORD + 1)], "<u8")  # masks of a word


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

    Parameters
    ----------
    content
        UTF-8 without the characters 0 and 1, which `decode` refuses.
    starts, ends
        Of each cell in it, row after row.
    bounds
        The position among the cells at which each row begins; and last, their number.
    """

    def __init__(self, content: bytes, starts: Ints, ends: Ints, bounds: ArrayLike) -> None:
        self._content = content + bytes(WORD * MOST_WORDS)  # so that no word runs past the end
        # One more cell, which is empty, stands in for any that a short row lacks.
        self._starts, self._sizes = np.append(starts, 0), np.append(ends - starts, 0)
        self._bounds = np.asarray(bounds, np.int64)
        self.lengths: Ints = np.diff(self._bounds)

    @classmethod
    def of(cls, cells: Sequence[str], bounds: ArrayLike) -> "TextGrid":
        """From all cells, row after row."""
        content = "\1".join([*cells, ""]).encode(errors="surrogatepass")
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == 1)
        return cls(content, np.r_[0, ends + 1][:-1], ends, bounds)

    def row(self, number: int) -> list[str]:
        """The cells of one row."""
        return self._texts(slice(self._bounds[number - 1], self._bounds[number]))

    def column(self, numbers: Ints, place: int) -> Distinct:
        """The cells of some rows in one column."""
        cells = np.where(place < self.lengths[numbers - 1], self._bounds[numbers - 1] + place, -1)
        starts, sizes = self._starts[cells], self._sizes[cells]
        count = max(-(-int(sizes.max()) // WORD), 1)
        if count > MOST_WORDS:
            return Distinct.of(pd.Series(self._texts(cells), dtype=object))
        everywhere = np.ndarray(len(self._content) - WORD + 1, "<u8", self._content, strides=(1,))
        words = [
            everywhere[starts + skipped] & _FIRST_BYTES.take(sizes - skipped, mode="clip")
            for skipped in range(0, WORD * count, WORD)
        ]
        places = _alike(words)
        examples = np.empty(places.max() + 1, np.int64)
        examples[places] = np.arange(places.size)
        spelled = np.ones((examples.size, count + 1), "<u8")  # each ends in the character 1
        for k, word in enumerate(words):
            spelled[:, k] = word[examples]
        joined = spelled.tobytes().translate(None, b"\0")[:-1]
        return Distinct(joined.decode(errors="surrogatepass").split("\1"), places, True)

    @cached_property
    def filled(self) -> Ints:
        """The numbers of the rows that are not empty."""
        return 1 + np.flatnonzero(self._first_cells >= 0)

    def reaching(self, numbers: Ints, place: int) -> Ints:
        """Those of some rows that have a cell from this column on that is not empty."""
        longer = numbers[self.lengths[numbers - 1] > place]
        return longer[self._next_filled(longer, place) >= 0]

    def beginning(self, numbers: Ints, characters: bytes, like: int | None) -> Ints:
        """Those of some rows that begin with one of these characters, or may as another row does."""
        cells = self._first_cells
        first, sizes = (
            np.frombuffer(self._content, np.uint8)[self._starts[cells]],
            self._sizes[cells],
        )
        found = np.isin(first, list(characters))
        if like is not None:
            found |= (first == first[like - 1]) & (sizes == sizes[like - 1])
        return numbers[found[numbers - 1]]

    @cached_property
    def _first_cells(self) -> Ints:
        """Each row's first cell that is not empty; -1 if it has none."""
        return self._next_filled(np.arange(1, len(self._bounds)), 0)

    def _next_filled(self, numbers: Ints, place: int) -> Ints:
        """The first cell that is not empty in some rows, from one column on; -1 if there is none."""
        cells, ends = self._bounds[numbers - 1] + place, self._bounds[numbers]
        if (empty := (self._sizes[cells] == 0) & (cells + 1 < ends)).any():
            filled = np.append(np.flatnonzero(self._sizes), self._sizes.size - 1)
            cells[empty] = filled[np.searchsorted(filled, cells[empty])]
        return np.where((cells < ends) & (self._sizes[cells] > 0), cells, -1)

    def _texts(self, cells: Ints | slice) -> list[str]:
        spans = zip(self._starts[cells].tolist(), self._sizes[cells].tolist(), strict=True)
        return [self._content[a : a + size].decode(errors="surrogatepass") for a, size in spans]


Grid: TypeAlias = SheetGrid | TextGrid


def _alike(words: Sequence[NDArray[np.uint64]]) -> Ints:
    """A number for each row, from 0 in the order of first occurrence, alike where all words are."""
    places, distinct = pd.factorize(words[0])
    for word in words[1:]:
        if len(distinct) == places.size:
            break
        places, distinct = pd.factorize(places * places.size + pd.factorize(word)[0])
    return places

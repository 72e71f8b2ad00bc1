"""A column as its distinct cells, so that each is read once however often it occurs."""

from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesits.kernels.jit import Ints
from bayesits.tables.cells import tidied
from bayesits.tables.shapes import Shapes


def is_text(values: pd.Series) -> bool:
    """Whether a column holds text, and nothing else but empty cells."""
    return values.dtype.kind == "O" and pd.api.types.infer_dtype(values) == "string"


@dataclass(frozen=True, eq=False)
class Distinct:
    """Cells in the order in which they first occur, and which of them each row has."""

    cells: list[Any]
    places: Ints  # -1 where a row is empty
    all_text: bool

    @classmethod
    def of(cls, values: pd.Series) -> "Distinct":
        """The cells as they are. One that cannot be hashed is a TypeError."""
        places, cells = pd.factorize(values.to_numpy() if values.dtype == object else values.array)
        return cls(np.asarray(cells, object).tolist(), places, is_text(values))

    @classmethod
    def of_text(cls, values: pd.Series) -> "Distinct":
        """For a column that `is_text`: its cells, tidied."""
        found = cls.of(values)
        if (cells := tidied(found.cells)) != found.cells:
            merged = cls.of(pd.Series(cells, dtype=object))
            found = cls(merged.cells, np.append(merged.places, -1)[found.places], True)
        return found

    @cached_property
    def texts(self) -> list[str]:
        """The cells that are text."""
        return self.cells if self.all_text else [c for c in self.cells if isinstance(c, str)]

    @cached_property
    def shapes(self) -> Shapes:
        """The shapes of `texts`."""
        return Shapes.of(self.texts)

    def without(self, lost: Set[str]) -> "Distinct":
        """Of text alone: with the rows that have one of these cells empty."""
        suspect = self.shapes.where(set(Shapes.of(list(lost)).distinct).__contains__)
        rows = [row for row in np.flatnonzero(suspect).tolist() if self.cells[row] in lost]
        if not rows:
            return self
        kept = np.ones(len(self.cells), bool)
        kept[rows] = False
        shapes = self.shapes.only(kept)
        places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.places]
        found = Distinct(shapes.texts, places, True)
        vars(found)["shapes"] = shapes
        return found

    def head(self, rows: int) -> list[Any]:
        """The cells that occur in so many first rows."""
        return self.cells[: self.places[:rows].max(initial=-1) + 1]

    def series(self, index: pd.Index) -> pd.Series:
        """Every row's cell as an object, NaN where empty."""
        return pd.Series(self._objects[self.places], index, object, copy=False)

    @cached_property
    def _objects(self) -> np.ndarray:
        """The cells, and last NaN, which is where a place of -1 points."""
        return np.fromiter([*self.cells, np.nan], object, len(self.cells) + 1)

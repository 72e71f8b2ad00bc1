"""What the upstrap asks of a study: its independent units, and the test of a set of them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import Verdicts


@dataclass(frozen=True, eq=False)
class Units:
    """A table sorted by unit. Without a `column` of units, each row is one."""

    table: pd.DataFrame
    bounds: Ints  # unit i has the rows from bounds[i] up to bounds[i + 1]
    column: Hashable

    @classmethod
    def of(cls, table: pd.DataFrame, codes: Ints, column: Hashable) -> "Units":
        """From each row's unit, numbered from 0 and rising."""
        return cls(table, np.r_[0, np.cumsum(np.bincount(codes))], column)

    @property
    def count(self) -> int:
        """How many units there are."""
        return self.bounds.size - 1

    @property
    def sizes(self) -> Ints:
        """The rows of each."""
        return np.diff(self.bounds)

    @property
    def noun(self) -> str:
        """What to call one."""
        return "row" if self.column is None else "unit"

    def rows(self, picks: Ints) -> tuple[Ints, Ints]:
        """The rows of the units picked, one after another; and for each, its place among them."""
        sizes = self.sizes[picks.ravel()]
        place = np.repeat(np.arange(sizes.size), sizes)
        shift = self.bounds[picks.ravel()] - (np.cumsum(sizes) - sizes)
        return np.arange(place.size) + shift[place], place

    def counts(self, picks: Ints) -> Floats:
        """How often each data set has each unit: (data set, unit)."""
        places = picks + self.count * np.arange(len(picks))[:, None]
        found = np.bincount(places.ravel(), minlength=len(picks) * self.count)
        return found.reshape(-1, self.count).astype(float)

    def frame(self, picks: Ints) -> pd.DataFrame:
        """One data set. Its units are numbered from 1, so a unit picked twice is two units."""
        rows, place = self.rows(picks)
        table = self.table.take(rows).reset_index(drop=True)
        if self.column is not None:
            table[self.column] = place + 1
        return table


class Scenario(ABC):
    """How data sets are made from picked units, under one value of the tested term.

    `picks` (data set, unit) has positions among the pilot's units.
    """

    effect: float

    @abstractmethod
    def verdicts(self, picks: Ints, alpha: float, rng: np.random.Generator) -> Verdicts:
        """The study's own test of each data set."""

    def frames(self, picks: Ints, rng: np.random.Generator) -> Iterator[pd.DataFrame | None]:
        """Each data set as a table, for a user's test; None where it could not be made."""
        raise DataError("test: this study has its own test only. Give its data, with unit=.")

    def formula(self, n: int, alpha: float) -> float:
        """The power with n units in each stratum, for a pilot that has the method "formula"."""
        raise DataError("method: this study has no formula.")


class Pilot(ABC):
    """A study, as the upstrap sees it."""

    @property
    @abstractmethod
    def units(self) -> Units:
        """What is resampled."""

    @property
    @abstractmethod
    def methods(self) -> list[str]:
        """Those of "upstrap", "model" and "formula" that it has."""

    @property
    @abstractmethod
    def testable(self) -> list[str]:
        """The terms that can be tested."""

    @property
    def default_term(self) -> str | None:
        """The one that is tested unasked, if one is evident."""
        return self.testable[0]

    @property
    def strata(self) -> list[str]:
        """Columns that are always resampled apart."""
        return []

    def cautions(self, least: int) -> list[str]:
        """What to know about its test, in studies of as few as `least` units in all."""
        return []

    @abstractmethod
    def scenario(
        self, term: str, effect: float | None, method: str, counts: Floats, shares: Floats
    ) -> Scenario:
        """Fit the pilot, with `counts` copies of each unit; raise DataError if that fails.

        An effect of None is the observed one. Units are picked in proportion to `shares`.
        """

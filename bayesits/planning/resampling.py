"""A pilot's units, picked within strata, as a design that the runner can simulate."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesits.common.pilot import Pilot, Scenario, Units
from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats, Ints
from bayesits.planning.methods import answer_of
from bayesits.planning.simulation import Cell
from bayesits.planning.truth import Source, Truth
from bayesits.protocol import Analysis, Design, Formula, Method, Parameter, Verdicts, one_by_one
from bayesits.sampling.seeds import stream
from bayesits.tables.cells import KEY
from bayesits.tables.clean import converted
from bayesits.tables.columns import Column
from bayesits.tables.read import PathLike, as_table, without_blank_rows

CHUNK_ROWS = 2**20  # the most rows of resamples that a task holds, unless one has more
MOST_ROWS = 2**24


@dataclass(frozen=True, eq=False)
class TablePilot(Pilot, Scenario):
    """A table with no model, for a user's own test."""

    own: Units
    effect = np.nan

    @classmethod
    def of(cls, data: pd.DataFrame | PathLike, unit: Hashable) -> "TablePilot":
        """Group the rows. Missing values stay, for the test to deal with."""
        table = without_blank_rows(as_table(data))
        table = converted(table, lenient=True) if KEY in table.attrs else table
        if table.empty:
            raise DataError("data: the table has no rows. Give the pilot's data.")
        if unit is None:
            return cls(Units.of(table, np.arange(len(table)), None))
        column = Column.of(table, "unit", unit)
        column.require(True, "Fill it in, or leave those rows out.")
        order = np.argsort(codes := column.codes(), kind="stable")
        return cls(Units.of(table.take(order), codes[order], unit))

    @property
    def units(self) -> Units:
        """Its rows, or its clusters."""
        return self.own

    @property
    def methods(self) -> list[str]:
        """There is no model to simulate from."""
        return ["upstrap"]

    @property
    def testable(self) -> list[str]:
        """Only the function knows."""
        return ["the effect"]

    def scenario(self, term: str, effect: float | None, *_: Any) -> Scenario:  # type: ignore[override]
        """The data as they are."""
        if effect is not None:
            raise DataError(
                "effect: a chosen effect needs a model. Give a study, such as bi.Regression, in "
                "place of the data; your test= then gets the data that it makes."
            )
        return self

    def verdicts(self, picks: Ints, alpha: float, rng: np.random.Generator) -> Verdicts:
        """It has no test of its own."""
        raise DataError("test: give a function of a DataFrame that returns a p-value.")

    def frames(self, picks: Ints, rng: np.random.Generator) -> Iterator[pd.DataFrame | None]:
        """The picked units' rows."""
        return map(self.own.frame, picks)


def strata_of(units: Units, names: Iterable[Hashable]) -> dict[str, Ints]:
    """The units of each stratum, by a name such as `arm = 1`."""
    keys, words = np.zeros((0, units.count), dtype=np.int64), []
    for name in names:
        column = Column.of(units.table, "strata", str(name) if str(name) in units.table else name)
        column.require(True, "Fill it in, or leave those rows out.")
        codes = column.codes()
        first = codes[units.bounds[:-1]]
        if (differs := codes != np.repeat(first, units.sizes)).any():
            unit = Column.of(units.table, "unit", units.column).values[differs].iloc[0]
            raise column.error(
                f"varies within a unit ({units.column} = {unit}, {column.rows(differs)}). Units "
                "are resampled whole, so a stratum must be constant in each. Leave it out, or "
                "give units in different strata different ids."
            )
        keys = np.vstack([keys, first])
        words.append((column.name, column.values.iloc[units.bounds[:-1]].to_numpy()))
    if not words:
        return {"": np.arange(units.count)}
    _, examples, stratum = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    members = np.split(
        np.argsort(stratum.ravel(), kind="stable"), np.cumsum(np.bincount(stratum.ravel()))[:-1]
    )
    labels = [listing(f"{name} = {values[unit]}" for name, values in words) for unit in examples]
    if len(members) > max(2, units.count / 2):
        raise DataError(
            f"strata: {listing(repr(name) for name, _ in words)} make {len(members)} strata of "
            f"{units.count} {units.noun}s. Name a column with few values, such as the trial's arm."
        )
    return dict(zip(labels, members, strict=True))


@dataclass(frozen=True, eq=False)
class Picks(Design):
    """n units of each stratum: with replacement or, if `held`, each as equally often as can be."""

    strata: Sequence[Ints]
    n: int
    held: bool
    chunk: int
    copy: int  # of the pilot, in the outer bootstrap; each has random numbers of its own

    @property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The scenario holds the truth."""
        return {}

    @property
    def chunk_size(self) -> int:
        """How many resamples to make at once."""
        return self.chunk

    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Ints:
        """(resample, unit). A larger n adds units to those of a smaller, so curves are smooth."""
        seed, parts = int(rng.integers(2**53)), []
        for key, members in enumerate(self.strata):
            own = stream(seed, self.copy, key)
            if self.held:
                whole, rest = divmod(self.n, members.size)
                parts.append(np.tile(members, (size, whole)))
                parts.append(own.permuted(np.tile(members, (size, 1)), axis=1)[:, :rest])
            else:
                parts.append(members[(own.random((self.n, size)).T * members.size).astype(int)])
        return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class Question:
    """An upstrap's arguments, checked."""

    pilot: Pilot
    strata: Sequence[Ints]
    term: str
    method: str
    test: Callable[..., Any] | None
    alpha: float
    copy: int = 0

    def scenario(self, effect: float | None) -> Scenario:
        """Fit the pilot as the strata have it."""
        count = self.pilot.units.count
        each = [np.bincount(members, minlength=count) for members in self.strata]
        shares = sum(own * (count / len(each) / own.sum()) for own in each)
        return self.pilot.scenario(
            self.term, effect, self.method, 1.0 * np.sum(each, axis=0), np.asarray(shares)
        )

    def redrawn(self, copy: int, rng: np.random.Generator) -> "Question":
        """The same of another pilot of this size, resampled from this one."""
        return replace(self, strata=[rng.choice(m, m.size) for m in self.strata], copy=copy)

    def cell(self, scenario: Scenario, n: int, may_fail: bool = True) -> Cell:
        """What to simulate at one size."""
        units = self.pilot.units
        rows = n * len(self.strata) * units.sizes.mean()
        if rows > MOST_ROWS:
            raise DataError(
                f"n: {n:,} makes studies of {rows:,.0f} rows. Give under {MOST_ROWS:,} rows."
            )
        chunk = int(np.clip(CHUNK_ROWS // max(rows, units.count), 1, 50 if self.test else 250))
        design = Picks(self.strata, n, self.method == "model", chunk, self.copy)
        run: Any = partial(self._run, scenario)
        if self.method == "formula":
            run = Formula(lambda _: np.array([scenario.formula(n, self.alpha)]))
        truth = Truth({self.term: Source(self.term, scenario.effect, Parameter(0.0))})
        analysis, thresholds = Analysis(run, self.alpha, ""), np.full((1, 3), self.alpha)
        method = Method(self.test or self.method)
        return Cell(
            f" at n = {n}", design, truth, self.term, [method], [analysis], thresholds, may_fail
        )

    def _run(
        self, scenario: Scenario, picks: Ints, truth: Floats, rng: np.random.Generator
    ) -> Verdicts:
        rng, test = stream(int(rng.integers(2**53)), self.copy), self.test
        if test is None:
            return scenario.verdicts(picks, self.alpha, rng)
        tables = list(scenario.frames(picks, rng))

        def analyse(index: int) -> tuple[float, float, float, float]:
            if tables[index] is None:
                raise DataError("the study's model has no fit for this resample")
            return answer_of(test(tables[index]))

        return one_by_one(analyse, truth)

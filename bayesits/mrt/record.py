"""A trial's checked arrays, with nothing left to infer."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.pilot import Units
from bayesits.kernels import mrt
from bayesits.kernels.jit import Floats, Ints
from bayesits.mrt.equations import Equations
from bayesits.results.terms import Term

_ARRAYS = dict.fromkeys(["codes", "points", "y", "a", "chance", "numerator"], ("row",))
_ARRAYS |= {"f": ("row", "effect"), "g": ("row", "baseline")}  # type: ignore[dict-item]


@dataclass(frozen=True, eq=False)
class Record:
    """The available and complete rows, sorted by person and time."""

    outcome: str
    treatment: str
    unit: str
    time: str
    moderators: list[str]
    controls: list[str]
    unavailable: int
    left_out: int
    absent_people: int  # who have no row that counts
    codes: Ints  # each row's person
    points: Ints  # its place among the times
    y: Floats
    a: Floats
    chance: Floats
    numerator: Floats
    f: Floats
    g: Floats
    times: pd.Index
    table: pd.DataFrame

    @cached_property
    def units(self) -> Units:
        """The rows, by person."""
        return Units.of(self.table, self.codes, self.unit)

    @property
    def df(self) -> int:
        """n - p - q."""
        return self.units.count - len(self.terms)

    @cached_property
    def terms(self) -> list[Term]:
        """The effect's terms, and then the baseline's."""
        effects = [
            Term("effect", "effect", "moderator", name, vector="effect_modifier")
            for name in self.moderators
        ]
        controls = [
            Term("baseline", "baseline", "control", name, vector="baseline_control")
            for name in self.controls
        ]
        return [Term("effect", "effect"), *effects, Term("baseline", "baseline"), *controls]

    @property
    def effects(self) -> list[str]:
        """The names of the effect's terms."""
        return [term.name for term in self.terms[: self.f.shape[1]]]

    @property
    def order(self) -> Ints:
        """Where each term is in the equations' (alpha, beta)."""
        return np.roll(np.arange(len(self.terms)), self.f.shape[1])

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """Each row's cell, and a row of each cell."""
        cell = np.zeros(self.y.size, np.int64)
        for column in (self.a, self.chance, self.numerator, *self.f.T[1:], *self.g.T[1:]):
            if cell.max() + 1 == cell.size:  # each row has its own already
                break
            codes, distinct = pd.factorize(column)
            cell = pd.factorize(cell * distinct.size + codes)[0]
        example = np.empty(cell.max() + 1, np.int64)
        example[cell] = np.arange(cell.size)
        return cell, example

    @cached_property
    def rows(self) -> mrt.Rows:
        """(1, row), as the kernel takes them."""
        return (2 * self.cells[0] + self.y).astype(np.int32)[None]

    def equations(self, method: str) -> Equations:
        """Those of `wald`, or of `emee`."""
        at = self.cells[1]
        numerator = None if method == "wald" else self.numerator[at]
        return Equations.of(self.g[at], self.f[at], self.a[at], self.chance[at], numerator)

    def mean_by_time(self, values: Floats) -> Floats:
        """The mean of a column over the rows at each time."""
        return np.asarray(np.bincount(self.points, values) / np.bincount(self.points))

    def state(self) -> xr.Dataset:
        """For saving. People are numbered, and the user's other columns stay out."""
        own = {f.name: getattr(self, f.name) for f in fields(self)[:-2]}
        arrays = {name: (dims, own.pop(name)) for name, dims in _ARRAYS.items()}
        return xr.Dataset(arrays, {"time": self.times.rename("time")}, own)

    @classmethod
    def restore(cls, state: xr.Dataset) -> "Record":
        """The record again."""
        own: dict[Any, Any] = {name: np.array(state[name], order="C") for name in _ARRAYS}
        own |= state.attrs
        names = [own["unit"], *own["moderators"], *own["controls"]]
        columns = [own["codes"] + 1, *own["f"].T[1:], *own["g"].T[1:]]
        table = pd.DataFrame(dict(zip(names, columns, strict=True)))
        return cls(**own, times=state.indexes["time"], table=table)

"""A regression's checked arrays, with nothing left to infer."""

import re
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.pilot import Units
from bayesits.kernels.jit import Floats, Ints
from bayesits.results.terms import Term, variable_name

FAMILIES = ["normal", "binomial", "poisson"]  # in the order of the kernels' codes
INTERCEPTS = ("Intercept", "intercept")
_ARRAYS = {
    "y": "row",
    "x": ("row", "term"),
    "offset": "row",
    "z": ("row", "random"),
    "codes": "row",
}


@dataclass(frozen=True, eq=False)
class Record:
    """The complete rows, sorted by unit, and the model for them."""

    fitter: str  # least_squares, welch, glm, lmm, glmm, slopes or gee
    family: str
    formula: str | None  # None for a t test
    outcome: str
    plain_outcome: bool  # whether that is a column as it stands
    names: list[str]
    random_names: list[str]
    unit: str | None
    columns: list[str]  # those that the model uses
    left_out: int
    y: Floats
    x: Floats
    offset: Floats
    z: Floats
    codes: Ints  # each row's unit
    table: pd.DataFrame
    group: str | None = None
    labels: list[str] | None = None  # of a t test's groups, the baseline first
    correlation: str | None = None
    correction: bool = False

    @cached_property
    def units(self) -> Units:
        """The rows, grouped."""
        return Units.of(self.table, self.codes, self.unit)

    @cached_property
    def coefficients(self) -> list[Term]:
        """A term for each column of x. A category's levels share a variable."""
        parts = [re.fullmatch(r"([^\[\]]+)\[([^\[\]]*)\]", name) for name in self.names]
        return [
            Term(part[1], "effect", variable_name(f"{part[1]}_level"), part[2])
            if part and part[1] not in self.names
            else Term(name, "baseline" if name in INTERCEPTS else "effect")
            for name, part in zip(self.names, parts, strict=True)
        ]

    @cached_property
    def noise(self) -> list[Term]:
        """The terms of the noise, in the order in which `Fitter.noise` gives them."""
        if self.fitter == "welch":
            return [Term("sigma", "noise", "group", label) for label in self.labels or ()]
        if self.fitter == "gee":
            return [Term("dispersion", "noise"), Term("unit_correlation", "noise")]
        terms = [Term("sigma", "noise")] * (self.family == "normal")
        if self.fitter != "slopes":
            return terms + [Term("unit_sd", "noise")] * len(self.random_names)
        terms += [Term("unit_sd", "noise", "random", name) for name in self.random_names]
        pairs = map(", ".join, combinations(self.random_names, 2))
        return terms + [Term("unit_correlation", "noise", "pair", pair) for pair in pairs]

    @cached_property
    def between(self) -> int:
        """How many columns of x are constant within every unit."""
        return int((self.x == self.x[self.units.bounds[self.codes]]).all(axis=0).sum())

    def state(self) -> xr.Dataset:
        """For saving. Of the user's table, only the columns that the model uses go in."""
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "table"}
        arrays = {name: (dims, own.pop(name)) for name, dims in _ARRAYS.items()}
        columns = {
            f"column {k}": ("row", self.table[c].to_numpy()) for k, c in enumerate(self.columns)
        }
        return xr.Dataset(arrays | columns, attrs=own)

    @classmethod
    def restore(cls, state: xr.Dataset) -> "Record":
        """The record again."""
        own: dict[Any, Any] = {name: np.array(state[name], order="C") for name in _ARRAYS}
        names = state.attrs["columns"]
        table = pd.DataFrame({c: state[f"column {k}"].to_numpy() for k, c in enumerate(names)})
        return cls(**own, **state.attrs, table=table)

"""Terms: one name for one thing, in priors, summaries, truths and ArviZ alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats

Bounds = tuple[float, float]
REAL: Bounds = (-np.inf, np.inf)
POSITIVE: Bounds = (0.0, np.inf)
CORRELATION: Bounds = (-1.0, 1.0)
Role = Literal[
    "effect",
    "unit",
    "control",
    "spread",
    "baseline",
    "covariate",
    "season",
    "noise",
    "shape",
    "location",
    "derived",
    "user",
]


@dataclass(frozen=True)
class Term:
    """A variable, or one entry of it: a label along `dim`, a unit, or both."""

    variable: str
    role: Role
    dim: str | None = None
    label: str | None = None
    unit: str | None = None
    vector: str | None = None  # the variable's name in ArviZ, where its bare name is taken
    bounds: Bounds = REAL  # where it must lie, whatever its prior

    @property
    def place(self) -> dict[str, str]:
        """The entry's label along each of the variable's dims."""
        labels = [(str(self.dim), self.label), ("unit", self.unit)]
        return {dim: label for dim, label in labels if label is not None}

    @property
    def signed(self) -> bool:
        """Whether its chance of lying above 0 is worth printing: not for the noise, or an SD."""
        if self.role == "unit":
            return self.bounds == REAL
        return self.role != "noise" and self.bounds[0] < 0

    @cached_property
    def name(self) -> str:
        """`level_change`, `level_change[B]`, or `season[sin1, Stroke]`."""
        return f"{self.variable}[{', '.join(self.place.values())}]" if self.place else self.variable


class Draws:
    """Joint draws of terms, read by name: ``draws["rho"]`` has a value for each of S draws.

    Beside the terms it can hold curves (S, k), such as what a user's term adds at each time.
    """

    def __init__(
        self, names: Sequence[str], matrix: Floats, curves: Mapping[str, Floats] | None = None
    ) -> None:
        self.matrix, self.curves = matrix.reshape(-1, len(names)), dict(curves or {})
        self.names, self._places = list(names), {name: i for i, name in enumerate(names)}

    @classmethod
    def of(cls, terms: Sequence[Term], matrix: Floats) -> "Draws":
        """From an array (..., term) whose last axis is in the order of these terms."""
        return cls([term.name for term in terms], matrix)

    @classmethod
    def from_columns(cls, columns: Mapping[str, Floats]) -> "Draws":
        """From each term's draws (S,)."""
        return cls(list(columns), np.column_stack(list(columns.values())))

    def __len__(self) -> int:
        return len(self.matrix)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Floats:
        return self.matrix[:, self._places[name]]

    def stacked(self, terms: Sequence[Term]) -> Floats:
        """Some terms side by side (S, term). The result must not be written to."""
        places = [self._places[term.name] for term in terms]
        whole = places == list(range(len(self.names)))
        return self.matrix if whole else self.matrix.take(places, axis=1)

    def take(self, which: Any) -> "Draws":
        """Some of the draws, by a slice or by their positions."""
        curves = {name: values[which] for name, values in self.curves.items()}
        return Draws(self.names, self.matrix[which], curves)

    def joined(self, other: "Draws") -> "Draws":
        """With the terms and the curves of another set of the same draws."""
        matrix = np.hstack([self.matrix, other.matrix])
        return Draws([*self.names, *other.names], matrix, self.curves | other.curves)

    def with_curves(self, curves: Mapping[str, Floats]) -> "Draws":
        """With further curves."""
        return Draws(self.names, self.matrix, {**self.curves, **curves})


def variable_name(name: str) -> str:
    """A name that a DataTree, netCDF and PyMC accept: to them a slash is a path."""
    return name.replace("/", "\N{DIVISION SLASH}").replace("::", "\N{PROPORTION}")


def by_variable(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """The terms of each variable, in order."""
    grouped: dict[str, list[Term]] = {}
    for term in terms:
        grouped.setdefault(term.vector or term.variable, []).append(term)
    return grouped


def coords_of(members: Sequence[Term]) -> dict[str, list[str]]:
    """The labels along each dim of the variable that these terms are the entries of."""
    return {d: list(dict.fromkeys(t.place[d] for t in members)) for d in members[0].place}


def as_variables(values: xr.DataArray, terms: Sequence[Term]) -> xr.Dataset:
    """Values over `term` as ArviZ has them: a variable each, and a bracket as a real dim.

    Where a variable has two dims, its terms must run through the units fastest.
    """
    variables = {}
    for name, members in by_variable(terms).items():
        coords = coords_of(members)
        array = values.sel(term=[term.name for term in members]).transpose(..., "term")
        shaped = array.to_numpy().reshape(*array.shape[:-1], *map(len, coords.values()))
        variables[variable_name(name)] = xr.DataArray(shaped, coords, [*array.dims[:-1], *coords])
    return xr.Dataset(variables, values.drop_vars("term").coords)

"""Terms: one name for one thing, in priors, summaries, truths and ArviZ alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import xarray as xr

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

    @property
    def place(self) -> dict[str, str]:
        """The entry's label along each of the variable's dims."""
        labels = {self.dim: self.label, "unit": self.unit}
        return {str(dim): label for dim, label in labels.items() if label is not None}

    @property
    def signed(self) -> bool:
        """Whether its chance of lying above 0 is worth printing: not for the noise, or an SD."""
        if self.role == "unit":
            return self.variable not in ("rho", "sigma")
        if self.role == "derived":
            return not self.variable.endswith(("_sd", "sigma_ratio", "half_life"))
        return self.role not in ("noise", "spread")

    @cached_property
    def name(self) -> str:
        """`level_change`, `level_change[B]`, or `season[sin1, Stroke]`."""
        return f"{self.variable}[{', '.join(self.place.values())}]" if self.place else self.variable


def variable_name(name: str) -> str:
    """A name that a DataTree, netCDF and PyMC accept: to them a slash is a path."""
    return name.replace("/", "\N{DIVISION SLASH}").replace("::", "\N{PROPORTION}")


def by_variable(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """The terms of each variable, in order."""
    grouped: dict[str, list[Term]] = {}
    for term in terms:
        grouped.setdefault(term.vector or term.variable, []).append(term)
    return grouped


def as_variables(values: xr.DataArray, terms: Sequence[Term]) -> xr.Dataset:
    """Values over `term` as ArviZ has them: a variable each, and a bracket as a real dim.

    Where a variable has two dims, its terms must run through the units fastest.
    """
    variables = {}
    for name, members in by_variable(terms).items():
        coords = {d: list(dict.fromkeys(t.place[d] for t in members)) for d in members[0].place}
        array = values.sel(term=[term.name for term in members]).transpose(..., "term")
        shaped = array.to_numpy().reshape(*array.shape[:-1], *map(len, coords.values()))
        variables[variable_name(name)] = xr.DataArray(shaped, coords, [*array.dims[:-1], *coords])
    return xr.Dataset(variables, values.drop_vars("term").coords)

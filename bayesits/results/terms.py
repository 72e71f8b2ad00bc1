"""Terms: one name for one thing, in priors, summaries, truths and ArviZ alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import xarray as xr

Role = Literal["effect", "baseline", "covariate", "season", "noise", "derived"]


@dataclass(frozen=True)
class Term:
    """A variable, or one labelled entry of a vector variable along `dim`."""

    variable: str
    role: Role
    dim: str | None = None
    label: str | None = None

    @property
    def name(self) -> str:
        """`level_change`, or `level_change[B]`."""
        return self.variable if self.label is None else f"{self.variable}[{self.label}]"


def variable_name(name: str) -> str:
    """A name that a DataTree, netCDF and PyMC accept: to them a slash is a path."""
    return name.replace("/", "\N{DIVISION SLASH}").replace("::", "\N{PROPORTION}")


def by_variable(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """The terms of each variable, in order."""
    grouped: dict[str, list[Term]] = {}
    for term in terms:
        grouped.setdefault(term.variable, []).append(term)
    return grouped


def as_variables(values: xr.DataArray, terms: Sequence[Term]) -> xr.Dataset:
    """Values over `term` as ArviZ has them: a variable each, and a bracket as a real dim."""
    variables = {}
    for name, members in by_variable(terms).items():
        dim = members[0].dim
        if dim is None:
            array = values.sel(term=name, drop=True)
        else:
            array = values.sel(term=[term.name for term in members]).rename(term=dim)
            array = array.assign_coords({dim: [term.label for term in members]})
        variables[variable_name(name)] = array.copy()
    return xr.Dataset(variables)

"""The series of several units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesits.errors import DataError
from bayesits.kernels.jit import Bools
from bayesits.results.terms import Term
from bayesits.series.data import build
from bayesits.series.data.record import Series
from bayesits.series.model import regressors


@dataclass(frozen=True, eq=False)
class Group:
    """Each unit counts time from 1 at its own first row. All have the same terms."""

    column: str
    labels: tuple[str, ...]
    units: tuple[Series, ...]
    shifts: tuple[int, ...]  # the steps from the earliest first row to each unit's own
    empty: tuple[str, ...]  # the units that have no outcome, and are not among the others
    rows: int  # of the table

    @cached_property
    def spreads(self) -> tuple[Term, ...]:
        """The SDs between units: of each coefficient, of arctanh(rho) and of log(sigma)."""
        varying = (*self.units[0].coefficients, *regressors.NOISE)
        incidental = ("season", "covariate")
        spreads = ((term.role, regressors.spread_of(term)) for term in varying)
        return tuple(
            replace(sd, role="derived") if role in incidental else sd for role, sd in spreads
        )

    @cached_property
    def own_terms(self) -> tuple[Term, ...]:
        """Each unit's coefficients, rho and sigma, the units running fastest."""
        return tuple(
            replace(term, role="unit", unit=label, vector=f"unit_{term.variable}")
            for term in (*self.units[0].coefficients, *regressors.NOISE)
            for label in self.labels
        )

    @cached_property
    def effects(self) -> dict[int, Term]:
        """The population's, by their place among the coefficients."""
        return {
            i: term for i, term in enumerate(self.units[0].coefficients) if term.role == "effect"
        }

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The population's, the spreads, a new unit's effects, and the units' own."""
        new = [
            replace(t, variable=f"{t.variable}_new", role="derived") for t in self.effects.values()
        ]
        return (*self.units[0].terms, *self.spreads, *new, *self.own_terms)

    @cached_property
    def alone(self) -> list[tuple[Series, Bools] | str]:
        """Each unit as it can be fitted alone, with the columns that it keeps; or why not."""
        return [_alone(series) for series in self.units]

    @property
    def untreated(self) -> list[str]:
        """The units whose outcomes all lie in the baseline."""
        each = zip(self.labels, self.units, strict=True)
        return [label for label, series in each if not series.groups.any()]

    def to_dataset(self) -> xr.Dataset:
        """In a form that can be saved."""
        parts = [series.to_dataset() for series in self.units]
        own = [{"rows": part.sizes["time"], "starts": part.attrs["starts"]} for part in parts]
        facts = {
            name: getattr(self, name) for name in ("column", "labels", "shifts", "empty", "rows")
        }
        return xr.concat(parts, "time", data_vars="all").assign_attrs(group=facts, units=own)

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Group":
        """The inverse of `to_dataset`."""
        ends = np.cumsum([own["rows"] for own in data.attrs["units"]])
        units = [
            Series.from_dataset(data.isel(time=slice(end - own["rows"], end)).assign_attrs(own))
            for own, end in zip(data.attrs["units"], ends, strict=True)
        ]
        facts = data.attrs["group"]
        labels, shifts, empty = (tuple(facts[name]) for name in ("labels", "shifts", "empty"))
        return cls(facts["column"], labels, tuple(units), shifts, empty, facts["rows"])


def _absent_levels(series: Series) -> Bools:
    """The indicators of the levels that a unit lacks, where it has the reference and another."""
    absent = np.zeros(len(series.coefficients), bool)
    for dim in {term.dim for term in series.coefficients if term.role == "covariate"} - {None}:
        own = np.array([term.dim == dim for term in series.coefficients])
        if np.ptp(series.x[:, own].sum(axis=1)):
            absent |= own & ~series.x.any(axis=0)
    return absent


def _alone(series: Series) -> tuple[Series, Bools] | str:
    met = np.unique(series.groups)
    if met.size < 2:
        return "one phase only"
    if met[0] != 0 and not series.named:
        return "no baseline"
    x = series.x
    kept = ~series.is_effect | np.array(
        [
            np.ptp(
                x[
                    :,
                    [
                        t.label == term.label and t.variable == "level_change"
                        for t in series.coefficients
                    ],
                ]
            )
            > 0
            if term.role == "effect"
            else True
            for term in series.coefficients
        ]
    )
    kept &= ~_absent_levels(series)
    terms = tuple(term for term, keep in zip(series.coefficients, kept, strict=True) if keep)
    own = replace(series, columns=series.columns[:, kept], coefficients=terms)
    if len(x) < len(terms) + regressors.SPARE_POINTS:
        return "too few points"
    try:
        noisy = build.require_rank(own.x, own.y, terms)
    except DataError:
        return "too few points in a phase, or a covariate that does not vary"
    return (own, kept) if noisy or series.family.discrete else "no noise around its line"

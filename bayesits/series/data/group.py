"""The series of several units."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.rows import observed_outcomes
from bayesits.errors import DataError
from bayesits.kernels.jit import Bools, Floats
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.ratings import Ordinal
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Term
from bayesits.series.data.rank import require_rank
from bayesits.series.data.record import Series


@dataclass(frozen=True, eq=False)
class Group:
    """Each unit counts time from 1 at its own first row. All have the same terms."""

    column: str
    labels: tuple[str, ...]
    units: tuple[Series, ...]
    shifts: tuple[int, ...]  # the steps from the earliest first row to each unit's own
    empty: tuple[str, ...]  # the units that have no outcome, and are not among the others
    rows: int  # of the table

    @property
    def by_label(self) -> dict[str | None, Series]:
        """Each unit's series."""
        return dict(zip(self.labels, self.units, strict=True))

    @cached_property
    def timeline(self) -> Timeline:
        """Every unit's rows as the model takes them."""
        return Timeline.joined([series.timeline for series in self.units])

    @cached_property
    def has_noise(self) -> bool:
        """Whether the outcomes stray from one common model. Collinear terms are refused."""
        x, y = np.vstack([s.x for s in self.units]), np.concatenate([s.y for s in self.units])
        return require_rank(x, y, self.units[0].coefficients) or self.units[0].family.discrete

    def without(self, added: Floats) -> "Group":
        """The units less a known part of their mean, which has a value for each timeline row."""
        each = zip(self.units, self.timeline.units, strict=True)
        return replace(self, units=tuple(s.without(added[rows.place]) for s, rows in each))

    def at_half_life(self, half_life: float) -> "Group":
        """The units as the linear model has them that a known half-life leaves."""
        return replace(self, units=tuple(s.at_half_life(half_life) for s in self.units))

    @cached_property
    def effects(self) -> dict[int, Term]:
        """The population's effects, by their place among the coefficients."""
        return {
            i: term for i, term in enumerate(self.units[0].coefficients) if term.role == "effect"
        }

    @cached_property
    def alone(self) -> list[tuple[Series, Bools] | str]:
        """Each unit as it can be fitted alone, with the columns that it keeps; or why not."""
        return [_alone(series) for series in self.units]

    @cached_property
    def fits(self) -> dict[Any, Any]:
        """Where the units' own fits are kept, by method."""
        return {}

    @property
    def untreated(self) -> list[str]:
        """The units whose outcomes all lie in the baseline."""
        each = zip(self.labels, self.units, strict=True)
        return [label for label, series in each if not series.groups.any()]

    def to_dataset(self) -> xr.Dataset:
        """The units in a form that can be saved."""
        parts = [series.to_dataset() for series in self.units]
        own = [{"rows": part.sizes["time"], "starts": part.attrs["starts"]} for part in parts]
        for entry, series in zip(own, self.units, strict=True):
            entry |= {} if series.protocol is None else {"protocol": series.protocol}
        facts = {
            name: getattr(self, name) for name in ("column", "labels", "shifts", "empty", "rows")
        }
        whole = xr.concat(parts, "time", data_vars="all")
        whole.attrs.pop("protocol", None)
        return whole.assign_attrs(group=facts, units=own)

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


Data = Series | Group  # of a study


@contextmanager
def naming(unit: str | None) -> Iterator[None]:
    """Say in an error which unit it is about, if there are several."""
    try:
        yield
    except DataError as error:
        if unit is None:
            raise
        raise DataError(f"{error} This is in unit {unit!r}.") from None


def observed(data: Data, terms: Sequence[Term]) -> xr.DataArray:
    """The outcomes that the likelihood has: over time, or with units or a control over `row`."""
    first, parts = data.units[0], {key: series.values for key, series in data.by_label.items()}
    name = f"log({first.outcome})" if first.logged else first.outcome
    found = observed_outcomes(name, first.axis, first.values, terms)
    if first.control is not None:
        parts = {"treated": first.values, first.control.name: first.control.values}
    if len(parts) == 1:
        return found
    axes = [series.axis for series in data.units] * (1 + (first.control is not None))
    seen = [axis.times[~np.isnan(y)] for axis, y in zip(axes, parts.values(), strict=True)]
    values = np.concatenate([y[~np.isnan(y)] for y in parts.values()])
    coords = {"row_unit": ("row", np.repeat(list(parts), list(map(len, seen))))}
    coords |= {"row_time": ("row", pd.Index(seen[0].append(seen[1:])).astype(str).to_numpy(object))}
    return xr.DataArray(values, coords | {"row": np.arange(values.size)}, "row", found.name)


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
    if len(x) < len(terms) + SPARE_POINTS:
        return "too few points"
    try:
        noisy = require_rank(own.x, own.y, terms)
    except DataError:
        return "too few points in a phase, or a covariate that does not vary"
    if isinstance(series.family, Ordinal) and not np.ptp(own.y):
        return "one rating only"
    return (own, kept) if noisy or series.family.discrete else "no noise around its line"

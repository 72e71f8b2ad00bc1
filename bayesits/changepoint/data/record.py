"""A checked panel: everything that the methods need, with nothing left to infer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.changepoint.data.units import BY_PHASE, CONTRASTS, LINE, SHARED, Parameters, Unit
from bayesits.common.season import season_columns, season_times
from bayesits.kernels.jit import Floats, Ints
from bayesits.results.terms import CORRELATION, POSITIVE, REAL, Bounds, Draws, Role, Term
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.panels import Wide
from bayesits.tables.steps import Step

ROLES: dict[str, Role] = {
    **dict.fromkeys(LINE[:2], "baseline"),
    **dict.fromkeys(LINE[2:], "effect"),
    **dict.fromkeys(BY_PHASE + SHARED, "noise"),
    **dict.fromkeys(CONTRASTS, "derived"),
}
BOUNDS: dict[str, Bounds] = {
    **dict.fromkeys([SHARED[0], *BY_PHASE[:2]], CORRELATION),
    **dict.fromkeys([SHARED[1], *BY_PHASE[2:], "sigma_ratio"], POSITIVE),
}


@dataclass(frozen=True, eq=False)
class BasePanel(ABC):
    """The units' outcomes and the candidates, whichever model they have."""

    data: Wide
    candidates: Ints  # the ticks of the window
    intervention: int | None  # a tick

    @property
    @abstractmethod
    def terms(self) -> list[Term]:
        """Every term, in the order of a summary. The common ones come first."""

    @property
    def labels(self) -> list[str | None]:
        """What each unit's terms have in their brackets."""
        return [None] if self.data.unit is None else list(self.data.labels)

    @cached_property
    def common_terms(self) -> list[Term]:
        """The change point, and its lag where there is an intervention."""
        terms = [Term("change_point", "location"), Term("lag", "derived")]
        return terms[: 1 + (self.intervention is not None)]

    @cached_property
    def times(self) -> pd.Index:
        """The candidates as the user has times."""
        return self.data.axis.times[np.searchsorted(self.data.axis.ticks, self.candidates)]

    @cached_property
    def numbers(self) -> Floats:
        """The common terms (1 or 2, Q) at each candidate. A date stands as its tick."""
        numeric = self.data.axis.step.unit == "number"
        rows = [
            self.times if numeric else self.candidates,
            self.candidates - (self.intervention or 0),
        ]
        return np.array(rows[: len(self.common_terms)], dtype=float)

    def show(self, candidate: Any) -> str:
        """A candidate, by its position, as a person would write it."""
        return show(self.times[candidate])

    def observed(self) -> xr.DataArray:
        """The outcomes, one unit after another, under a name that no term has."""
        data, taken = self.data, {term.variable for term in self.terms}
        taken |= {"row", "time", "unit", "chain", "draw", "harmonic", "candidate", "probability"}
        units, rows = np.nonzero(~np.isnan(data.values))
        coords = {"row": np.arange(rows.size), "time": ("row", data.axis.times[rows])}
        coords |= {} if data.unit is None else {"unit": ("row", np.array(data.labels)[units])}
        name = data.outcome + "_" * (data.outcome in taken)
        return xr.DataArray(data.values[units, rows], coords, "row", name)

    def to_dataset(self) -> xr.Dataset:
        """The panel in a form that can be saved."""
        data, axis = self.data, self.data.axis
        attrs = {name: getattr(data, name) for name in _OF_DATA}
        attrs |= {"labels": data.labels, "time": axis.name, "step": astuple(axis.step)}
        return xr.Dataset(
            {"values": (("unit", "time"), data.values), "ticks": ("time", axis.ticks)}
            | {"candidates": ("candidate", self.candidates)},
            coords={"time": axis.times},
            attrs=attrs | {"intervention": self.intervention},
        )

    @staticmethod
    def restored(state: xr.Dataset) -> tuple[Wide, Ints, int | None]:
        """This class's fields, from `to_dataset`."""
        attrs, times = state.attrs, pd.Index(state.indexes["time"]).rename(None)
        axis = TimeAxis(attrs["time"], times, state["ticks"].to_numpy(), Step(*attrs["step"]))
        parts: dict[str, Any] = {"labels": tuple(attrs["labels"]), "values": state["values"].values}
        data = Wide(axis=axis, **parts, **{name: attrs[name] for name in _OF_DATA})
        return data, state["candidates"].values, attrs["intervention"]


@dataclass(frozen=True, eq=False)
class Panel(BasePanel):
    """A panel under the published model, R-MITS."""

    shared: bool  # one AR(1) for both phases
    season: float | None
    harmonics: int
    local_clock: bool = True  # whether a daily season follows it; not in the first release's files

    @cached_property
    def seasonal(self) -> Floats:
        """The seasonal columns (R, S) on the whole axis."""
        return np.array(list(self._season.values())).reshape(-1, len(self.data.axis.ticks)).T

    @cached_property
    def _season(self) -> dict[Term, Floats]:
        axis = self.data.axis
        times = season_times(axis, self.season) if self.local_clock else axis.ticks.astype(float)
        return season_columns(times, self.season, self.harmonics)

    @property
    def seasons(self) -> tuple[str, ...]:
        """Their labels."""
        return tuple(str(term.label) for term in self._season)

    @cached_property
    def units(self) -> list[Unit]:
        """Where each unit's outcomes lie."""
        seen, ticks = ~np.isnan(self.data.values), self.data.axis.ticks
        return [Unit.of(ticks, row.nonzero()[0], self.seasonal, self.candidates) for row in seen]

    @cached_property
    def ys(self) -> list[Floats]:
        """Each unit's outcomes (n, 1)."""
        return [row[~np.isnan(row)][:, None].copy() for row in self.data.values]

    @cached_property
    def own_terms(self) -> list[Term]:
        """The terms that each unit has, without its label."""
        noise = SHARED if self.shared else BY_PHASE + CONTRASTS
        named = [Term(name, ROLES[name], bounds=BOUNDS.get(name, REAL)) for name in LINE + noise]
        return [*named[:4], *self._season, *named[4:]]

    @cached_property
    def terms(self) -> list[Term]:
        """The common terms, and then each of the others for every unit."""
        return self.common_terms + [
            replace(term, unit=label) for term in self.own_terms for label in self.labels
        ]

    def columns_of(self, unit: int) -> slice:
        """Where a unit's own terms are among all."""
        return slice(len(self.common_terms) + unit, None, len(self.units))

    def own_values(self, found: Parameters) -> Floats:
        """A unit's parameters as its terms (k, N)."""
        rho, sigma = found.rho, found.sigma
        noise = [*rho, *sigma, rho[1] - rho[0], sigma[1] / sigma[0]]
        return np.vstack([found.line, *([rho[0], sigma[0]] if self.shared else noise)])

    def pack(self, chosen: Ints, found: Iterable[Parameters]) -> Draws:
        """All terms, from each version's candidate and every unit's parameters."""
        values = np.empty((chosen.size, len(self.terms)))
        values[:, : len(self.numbers)] = self.numbers[:, chosen].T
        for unit, own in enumerate(found):
            values[:, self.columns_of(unit)] = self.own_values(own).T
        return Draws.of(self.terms, values)

    def unpack(self, draws: Draws, unit: int) -> Parameters:
        """One unit's parameters, from versions of all terms."""
        own = dict(zip(self.own_terms, self.terms[self.columns_of(unit)], strict=True))
        by_name = {term.name: draws[labelled.name] for term, labelled in own.items()}
        line = np.array([by_name[name] for name in (*LINE, *(t.name for t in self._season))])
        noise = np.array(
            [by_name[name] for name in (np.repeat(SHARED, 2) if self.shared else BY_PHASE)]
        )
        tau = np.interp(draws["change_point"], self.numbers[0], self.candidates)
        return Parameters(line, noise[:2], noise[2:], tau)

    def unpack_all(self, draws: Draws) -> Iterator[Parameters]:
        """The parameters of one unit after another."""
        return (self.unpack(draws, unit) for unit in range(len(self.units)))

    def to_dataset(self) -> xr.Dataset:
        """The panel in a form that can be saved."""
        return super().to_dataset().assign_attrs({name: getattr(self, name) for name in _OF_MODEL})

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> "Panel":
        """The inverse of `to_dataset`."""
        attrs: dict[Any, Any] = {"local_clock": False} | state.attrs
        return cls(*cls.restored(state), *(attrs[name] for name in _OF_MODEL))


_OF_DATA = ("outcome", "unit", "rows", "blank_rows")
_OF_MODEL = ("shared", "season", "harmonics", "local_clock")

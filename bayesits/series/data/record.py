"""A checked series: everything that the methods need, with nothing left to infer."""

from dataclasses import asdict, astuple, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.series import reml
from bayesits.results.terms import Term
from bayesits.series.model import regressors
from bayesits.series.model.outcomes import FAMILIES, NORMAL, Family, Observations
from bayesits.tables.axis import TimeAxis
from bayesits.tables.steps import Step

APART = 10**10  # the ticks between a series and its control, across which no noise carries


class Control(NamedTuple):
    """An untreated series, at the times of the treated one."""

    name: str
    values: Floats
    columns: Floats
    sizes: Floats | None


@dataclass(frozen=True, eq=False)
class Series:
    """Rows in time order, those with an empty outcome included."""

    outcome: str
    axis: TimeAxis
    values: Floats  # (T,) NaN where empty
    columns: Floats  # (T, p) the regressors; NaN only where the outcome is empty
    coefficients: tuple[Term, ...]
    codes: Ints  # (T,) each row's condition: 0 is the baseline, -1 unknown
    conditions: tuple[str, ...]
    phase: str | None  # the column that named the conditions; None in an interrupted series
    starts: tuple[int, ...]  # the first tick of each condition but the baseline
    season: float | None
    blank_rows: int  # rows with neither a time nor an outcome
    family: Family = NORMAL
    sizes: Floats | None = None  # (T,) the exposure or the trials
    size_name: str | None = None
    phase_in: Floats | None = None  # (T,) the outcomes that are left out for it; NaN elsewhere
    control: Control | None = None

    @property
    def terms(self) -> tuple[Term, ...]:
        """The coefficients, then rho, sigma and any shape."""
        return (*self.coefficients, *self.family.noise)

    @property
    def named(self) -> bool:
        """Whether the conditions are interventions with names."""
        return any(term.dim == "intervention" for term in self.coefficients)

    @cached_property
    def seen(self) -> Bools:
        """The rows that have an outcome."""
        return ~np.isnan(self.values)

    def _observed(self, own: np.ndarray, controls: np.ndarray | None) -> np.ndarray:
        if self.control is None or controls is None:
            return own[self.seen]
        return np.concatenate([own[self.seen], controls[~np.isnan(self.control.values)]])

    @cached_property
    def y(self) -> Floats:
        """The observed outcomes; a control's come last."""
        return self._observed(self.values, self.control.values if self.control else None)

    @cached_property
    def x(self) -> Floats:
        """The regressors of the observed outcomes."""
        return self._observed(self.columns, self.control.columns if self.control else None)

    @cached_property
    def ticks(self) -> Ints:
        """The ticks of the observed outcomes."""
        return self._observed(self.axis.ticks, self.axis.ticks + APART)

    @cached_property
    def groups(self) -> Ints:
        """The conditions of the observed outcomes. A control's are numbered after the others."""
        return self._observed(self.codes, self.codes + len(self.conditions))

    @cached_property
    def sample(self) -> Observations:
        """All of those together."""
        sizes = np.ones(self.y.size)
        if self.sizes is not None:
            sizes = self._observed(self.sizes, self.control.sizes if self.control else None)
        return Observations(self.family, np.ascontiguousarray(self.x), self.ticks, self.y, sizes)

    @cached_property
    def is_effect(self) -> Bools:
        """Which coefficients belong to the intervention."""
        return np.array([term.role == "effect" for term in self.coefficients])

    @cached_property
    def search(self) -> reml.Search:
        """The REML search, on centred columns."""
        centred = self.x - regressors.centre_of(self.x)
        return regressors.search_for(centred, self.ticks, reml.REPORTING)

    @cached_property
    def noise(self) -> tuple[float, float]:
        """The REML estimates of rho and sigma."""
        found = reml.regress(self.search, self.y[:, None].copy())[0]
        return float(found.rho[0]), float(found.sigma[0])

    @property
    def rho_at_bound(self) -> bool:
        """Whether REML cannot tell the noise from one that never returns to its mean."""
        return not self.family.discrete and bool(self.at_bound(np.array(self.noise[0])))

    def at_bound(self, rho: Floats) -> Bools:
        """Which estimates of rho are too near to 1 or -1 for a series of this span."""
        return (abs(rho) > 0.98) & ((1 - abs(rho)) * np.ptp(self.ticks % APART) < 1)

    def describe(self, code: int) -> str:
        """A condition as it reads in a sentence."""
        name = self.conditions[code]
        if self.named:
            return f"after {name}" if code else f"before {self.conditions[1]}"
        if self.phase is None:
            return f"{name} the intervention"
        return f"{self.phase} = {name}"

    def to_dataset(self) -> xr.Dataset:
        """The series in a form that can be saved."""
        arrays = {"values": self.values, "codes": self.codes, "ticks": self.axis.ticks}
        arrays |= {"columns": self.columns}
        optional = {"sizes": self.sizes, "phase_in": self.phase_in}
        if self.control is not None:
            optional |= {f"control_{k}": getattr(self.control, k) for k in Control._fields[1:]}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        plain = ["outcome", "conditions", "phase", "starts", "season", "blank_rows", "size_name"]
        return xr.Dataset(
            {
                name: (("time", "coefficient")[: array.ndim], array)
                for name, array in arrays.items()
            },
            coords={"time": self.axis.times},
            attrs={name: getattr(self, name) for name in plain}
            | {"family": self.family.name, "control": self.control.name if self.control else None}
            | {"time": self.axis.name, "step": astuple(self.axis.step)}
            | {"coefficients": [asdict(term) for term in self.coefficients]},
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Series":
        """The inverse of `to_dataset`."""
        attrs, times = data.attrs, pd.Index(data.indexes["time"]).rename(None)
        arrays: dict[Any, Any] = {
            name: values.to_numpy() for name, values in data.data_vars.items()
        }
        theirs = [arrays.get(f"control_{name}") for name in Control._fields[1:]]
        return cls(
            outcome=attrs["outcome"],
            axis=TimeAxis(attrs["time"], times, data["ticks"].to_numpy(), Step(*attrs["step"])),
            values=data["values"].to_numpy(),
            columns=data["columns"].to_numpy(),
            coefficients=tuple(Term(**term) for term in attrs["coefficients"]),
            codes=data["codes"].to_numpy(),
            conditions=tuple(attrs["conditions"]),
            phase=attrs["phase"],
            starts=tuple(attrs["starts"]),
            season=attrs["season"],
            blank_rows=attrs["blank_rows"],
            family=FAMILIES[attrs.get("family", "normal")],
            sizes=arrays.get("sizes"),
            size_name=attrs.get("size_name"),
            phase_in=arrays.get("phase_in"),
            control=None
            if attrs.get("control") is None
            else Control._make([attrs["control"], *theirs]),
        )

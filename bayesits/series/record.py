"""A checked series: everything that the methods need, with nothing left to infer."""

from dataclasses import asdict, astuple, dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels import reml
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.terms import Term
from bayesits.series import regressors
from bayesits.tables.axis import TimeAxis
from bayesits.tables.steps import Step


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

    @property
    def terms(self) -> tuple[Term, ...]:
        """The coefficients, then rho and sigma."""
        return (*self.coefficients, *regressors.NOISE)

    @cached_property
    def seen(self) -> Bools:
        """The rows that have an outcome."""
        return ~np.isnan(self.values)

    @cached_property
    def y(self) -> Floats:
        """The observed outcomes."""
        return self.values[self.seen]

    @cached_property
    def x(self) -> Floats:
        """The regressors of the observed outcomes."""
        return self.columns[self.seen]

    @cached_property
    def ticks(self) -> Ints:
        """The ticks of the observed outcomes."""
        return self.axis.ticks[self.seen]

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
        rho = abs(self.noise[0])
        return rho > 0.98 and (1 - rho) * int(self.ticks[-1] - self.ticks[0]) < 1

    def describe(self, code: int) -> str:
        """A condition as it reads in a sentence."""
        name = self.conditions[code]
        if self.phase is None:
            return f"{name} the intervention"
        return f"{self.phase} = {name}"

    def to_dataset(self) -> xr.Dataset:
        """The series in a form that can be saved."""
        arrays = {"values": self.values, "codes": self.codes, "ticks": self.axis.ticks}
        plain = ["outcome", "conditions", "phase", "starts", "season", "blank_rows"]
        return xr.Dataset(
            {name: ("time", array) for name, array in arrays.items()}
            | {"columns": (("time", "coefficient"), self.columns)},
            coords={"time": self.axis.times},
            attrs={name: getattr(self, name) for name in plain}
            | {"time": self.axis.name, "step": astuple(self.axis.step)}
            | {"coefficients": [asdict(term) for term in self.coefficients]},
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Series":
        """The inverse of `to_dataset`."""
        attrs, times = data.attrs, pd.Index(data.indexes["time"]).rename(None)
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
        )

"""A checked series with its model: everything that the methods need."""

import dataclasses
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.tables.axis import TimeAxis
from bayesits.tables.steps import Step
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.structure import Order, Structure


@dataclass(frozen=True, eq=False)
class Record:
    """Rows in time order, those with an empty outcome included."""

    outcome: str
    axis: TimeAxis
    values: Floats  # (rows,) NaN where empty
    blank_rows: int
    structure: Structure
    reasons: tuple[str, ...]  # for an order that was chosen automatically

    @cached_property
    def y(self) -> Floats:
        """The outcome at every tick; 0 where there is none."""
        return np.nan_to_num(on_ticks(self.axis, self.values))

    @cached_property
    def estimate(self) -> Estimate:
        """The maximum likelihood fit, which every method starts from or is checked by."""
        return Estimate.of(dataclasses.replace(self.structure, level=False), self.y)

    def with_level(self, level: bool) -> "Record":
        """With the starting level among the terms or not, which leaves that fit as it is."""
        if level == self.structure.level:
            return self
        record = self.with_structure(level=level)
        vars(record)["estimate"] = self.estimate
        return record

    def with_structure(self, **changes: Any) -> "Record":
        """The same data under another model."""
        return dataclasses.replace(self, structure=dataclasses.replace(self.structure, **changes))

    def to_dataset(self) -> xr.Dataset:
        """The record in a form that can be saved."""
        structure, axis = self.structure, self.axis
        fields = [field.name for field in dataclasses.fields(Response) if field.name != "values"]
        return xr.Dataset(
            {"values": ("time", self.values), "ticks": ("time", axis.ticks)}
            | {"inputs": (("effect", "tick"), [effect.values for effect in structure.effects])},
            coords={"time": axis.times},
            attrs={name: getattr(self, name) for name in ("outcome", "blank_rows", "reasons")}
            | {name: getattr(structure, name) for name in ("order", "drift", "level")}
            | {"effects": [{name: getattr(e, name) for name in fields} for e in structure.effects]}
            | {"time": axis.name, "step": astuple(axis.step)},
        )

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> "Record":
        """The inverse of `to_dataset`."""
        attrs, values = state.attrs, state["values"].to_numpy()
        times = pd.Index(state.indexes["time"]).rename(None)
        axis = TimeAxis(attrs["time"], times, state["ticks"].to_numpy(), Step(*attrs["step"]))
        effects = tuple(
            Response(values=own, **each | {name: tuple(each[name]) for name in ("delays", "delta")})
            for each, own in zip(attrs["effects"], state["inputs"].to_numpy(), strict=True)
        )
        seen = ~np.isnan(on_ticks(axis, values))
        structure = Structure(effects, Order(*attrs["order"]), attrs["drift"], seen, attrs["level"])
        return cls(
            attrs["outcome"], axis, values, attrs["blank_rows"], structure, tuple(attrs["reasons"])
        )


def on_ticks(axis: TimeAxis, values: Floats) -> Floats:
    """A column at every tick, NaN where there is no row."""
    out = np.full(axis.ticks[-1], np.nan)
    out[axis.ticks - 1] = values
    return out

"""A checked series with its controls: all that the methods need, with nothing left to infer."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.season import Cycle, columns_of_cycles, season_times
from bayesits.common.starts import NEVER
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.model.controls import KINDS, Controls
from bayesits.model.drift import DriftNoise
from bayesits.model.forecast import Horizon
from bayesits.model.mean import INTERCEPT, TREND, linear_parts
from bayesits.model.outcomes import FAMILIES, Family
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.working_outcomes import Working
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior
from bayesits.tables.axis import TimeAxis
from bayesits.tables.steps import Step

AVERAGE = Term("average_effect", "effect")
_ARRAYS = {"values": ("time",), "sizes": ("time",), "controls": ("time", "control")}
_FACTS = ["outcome", "size_name", "start", "weights", "trend", "classical", "logged", "treated"]
_FACTS += ["blank_rows", "excluded_rows"]
_LISTS = ("names", "unlogged", "exclusions")


@dataclass(frozen=True, eq=False)
class Donors:
    """The treated series and its controls, at T times in order."""

    outcome: str
    axis: TimeAxis
    values: Floats  # (T,) as given; NaN where empty or excluded
    sizes: Floats  # (T,) the exposure, or 1
    size_name: str | None
    start: int  # the first treated tick; NEVER for a baseline alone
    names: tuple[str, ...]  # of the controls
    controls: Floats  # (T, P) on the scale of the model, with no gaps
    unlogged: tuple[str, ...]  # the controls that have no logarithm, though the model is of logs
    weights: str
    trend: bool
    cycles: tuple[Cycle, ...]
    classical: bool  # whether least squares on the simplex has nothing but the controls
    family: Family
    logged: bool
    treated: str | None  # the unit's label, in a long table
    exclusions: tuple[str, ...]
    blank_rows: int
    excluded_rows: int

    @property
    def multiplies(self) -> bool:
        """Whether the model is of logarithms or of log rates."""
        return self.logged or self.family.discrete

    @property
    def is_baseline_alone(self) -> bool:
        """Whether there is no intervention."""
        return self.start == NEVER

    @property
    def subject(self) -> str:
        """The outcome, and in a long table whose it is."""
        return self.outcome if self.treated is None else f"{self.outcome} in {self.treated}"

    @cached_property
    def before(self) -> Bools:
        """The rows of the baseline that have an outcome."""
        return ~np.isnan(self.values) & (self.axis.ticks < self.start)

    @cached_property
    def after(self) -> Bools:
        """The treated rows that have one."""
        return ~np.isnan(self.values) & (self.axis.ticks >= self.start)

    @cached_property
    def own_columns(self) -> dict[Term, Floats]:
        """The intercept, any trend, and the seasons' waves that vary in the baseline."""
        ticks = self.axis.ticks.astype(float)
        times = [season_times(self.axis, cycle.period) for cycle in self.cycles]
        waves = columns_of_cycles(self.cycles, times, complete=True)
        line = {INTERCEPT: np.ones(ticks.size)} | ({TREND: ticks} if self.trend else {})
        return line | {term: own for term, own in waves.items() if own[self.before].std() > 1e-6}

    @cached_property
    def part(self) -> Controls:
        """The controls as a part of the mean."""
        return KINDS[self.weights].named(self.names)

    def model(self, given: Mapping[str, Prior] | None = None) -> SeriesModel:
        """The baseline's model, with any priors that are already checked."""
        mean = (*linear_parts(list(self.own_columns), "", self.cycles), self.part)
        return replace(SeriesModel.of(mean, self.family, None, DriftNoise.name), given=given or {})

    @cached_property
    def whole(self) -> Timeline:
        """Every row, with the outcomes on the scale of the model."""
        ticks, terms = self.axis.ticks, [*self.own_columns, *self.part.terms]
        x = np.column_stack([*self.own_columns.values(), self.controls])
        y = np.log(self.values) if self.logged else self.values
        codes = (ticks >= self.start).astype(np.int64)
        return Timeline.of_one(terms, ticks, codes, [self.start], x, y, self.sizes)

    @cached_property
    def timeline(self) -> Timeline:
        """The same with the baseline's outcomes alone, which are all that the model sees."""
        return replace(self.whole, y=np.where(self.before, self.whole.y, np.nan))

    @cached_property
    def horizon(self) -> Horizon:
        """The baseline, and the treated rows."""
        return Horizon(self.timeline.observed, self.whole.take(self.after))

    @cached_property
    def linked(self) -> Floats:
        """The outcomes (T,) on the scale of the controls; counts are moved off 0 for that."""
        return Working.of(self.family, self.whole).z

    @cached_property
    def units_of_weight(self) -> Floats:
        """The outcome's SD over each control's, in the baseline."""
        return self.linked[self.before].std() / self.controls[self.before].std(axis=0)

    def with_controls(self, kept: Ints | Bools) -> "Donors":
        """With some of its controls."""
        names = tuple(np.array(self.names, object)[kept])
        return replace(self, names=names, controls=self.controls[:, kept])

    def pretending(self, first: int, count: int) -> "Donors":
        """As if the intervention had come at the baseline's outcome `first`, for `count` outcomes.

        A control that is constant until then is left out.
        """
        rows = np.flatnonzero(self.before)
        values = np.full(self.values.size, np.nan)
        values[rows[: first + count]] = self.values[rows[: first + count]]
        found = replace(self, values=values, start=int(self.axis.ticks[rows[first]]))
        return found.with_controls(np.ptp(self.controls[rows[:first]], axis=0) > 0)

    def to_dataset(self) -> xr.Dataset:
        """In a form that can be saved."""
        arrays = {name: (dims, getattr(self, name)) for name, dims in _ARRAYS.items()}
        facts = {name: getattr(self, name) for name in (*_FACTS, *_LISTS, "cycles")}
        return xr.Dataset(
            arrays | {"ticks": ("time", self.axis.ticks)},
            coords={"time": self.axis.times},
            attrs={"options": facts, "family": self.family.name}
            | {"time": self.axis.name, "step": astuple(self.axis.step)},
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Donors":
        """The inverse of `to_dataset`."""
        attrs, facts = data.attrs, data.attrs["options"]
        times = pd.Index(data.indexes["time"]).rename(None)
        fields: dict[str, Any] = {name: data[name].to_numpy() for name in _ARRAYS}
        fields |= {name: facts[name] for name in _FACTS} | {k: tuple(facts[k]) for k in _LISTS}
        return cls(
            axis=TimeAxis(attrs["time"], times, data["ticks"].to_numpy(), Step(*attrs["step"])),
            family=FAMILIES[attrs["family"]],
            cycles=tuple(Cycle(*cycle) for cycle in facts["cycles"]),
            **fields,
        )

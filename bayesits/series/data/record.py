"""A checked series: everything that the methods need, with nothing left to infer."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.season import Cycle, harmonic_of
from bayesits.engines.reml import Reml
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.model import carry_over
from bayesits.model.noise import AR1Noise
from bayesits.model.outcomes import FAMILIES, NORMAL, Family, Observations
from bayesits.model.ratings import Ordinal
from bayesits.model.timeline import APART, Timeline
from bayesits.results.terms import Term
from bayesits.series.data.protocol import Protocol
from bayesits.series.data.rank import require_rank
from bayesits.tables.axis import TimeAxis
from bayesits.tables.steps import Step

_OF_TRIALS = ("washout", "carry_over", "aggregated")
_NEWER = ("cycles", "noise", "exclusions", "plans_slope_change", *_OF_TRIALS)  # from format 2 on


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
    blank_rows: int  # rows with neither a time nor an outcome
    family: Family = NORMAL
    sizes: Floats | None = None  # (T,) the exposure or the trials
    size_name: str | None = None
    phase_in: Floats | None = None  # (T,) the outcomes that are left out for it; NaN elsewhere
    control: Control | None = None
    offset: Floats | None = None  # a known part of the observed outcomes' mean, under a link
    phase_in_steps: tuple[int, ...] = ()  # before each start; the first release did not save them
    cycles: tuple[Cycle, ...] = ()  # of the seasons
    season_unstated: bool = False  # so that drift would take the calendar's
    noise: str = AR1Noise.name
    untransformed: Floats | None = None  # (T,) the outcomes, if `values` are their logarithms
    excluded: Floats | None = None  # (T,) the outcomes in excluded periods; NaN elsewhere
    exclusions: tuple[str, ...] = ()  # those periods, in words
    plans_slope_change: bool = False  # of a baseline alone: whether its design has one
    washout: int = 0  # the steps that are left out after each switch
    washed_out: Floats | None = None  # (T,) their outcomes; NaN elsewhere
    carry_over: bool = False
    known_half_life: float | None = None  # at which the columns already have the carry-over
    aggregated: str = ""  # in words, how each value was made of several readings
    protocol: Protocol | None = None  # of the schedule that the trial followed

    @property
    def periods(self) -> list[float]:
        """The seasons' lengths in steps, the shortest first."""
        return [cycle.period for cycle in self.cycles]

    @property
    def drifts(self) -> bool:
        """Whether the model's noise does."""
        return self.noise != AR1Noise.name

    @property
    def logged(self) -> bool:
        """Whether the model is of the outcomes' logarithms."""
        return self.untransformed is not None

    @property
    def as_given(self) -> Floats:
        """The outcomes (T,) on their own scale."""
        return self.shown(self.values) if self.untransformed is None else self.untransformed

    def shown(self, values: Floats) -> Floats:
        """Ratings' places as their scores, and any other outcomes as they are."""
        if not isinstance(self.family, Ordinal):
            return values
        return np.interp(values, np.arange(self.family.scores.size), self.family.scores)

    def as_numbers(self) -> "Series":
        """Counts, successes or ratings as a continuous outcome, for a rough check."""
        if not self.family.discrete:
            return self

        def per_size(values: Floats, sizes: Floats | None) -> Floats:
            return self.shown(values) / (1 if sizes is None else sizes)

        own, control = per_size(self.values, self.sizes), self.control
        control = control and control._replace(values=per_size(control.values, control.sizes))
        return replace(self, family=NORMAL, values=own, sizes=None, offset=None, control=control)

    @property
    def ratio(self) -> str | None:
        """What the exponential of an effect is; None where effects are differences."""
        return "ratio" if self.logged else self.family.ratio

    @property
    def is_baseline_alone(self) -> bool:
        """Whether there is no intervention."""
        return len(self.conditions) == 1

    @property
    def shifts(self) -> tuple[int]:
        """As a `Group` has them."""
        return (0,)

    @property
    def units(self) -> tuple["Series"]:
        """Itself alone, so that one series can stand where a `Group` can."""
        return (self,)

    @property
    def by_label(self) -> dict[str | None, "Series"]:
        """The same by its label, which it has none of."""
        return {None: self}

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
        """The observed outcomes with their regressors, as the regression engines take them."""
        sizes = np.full(self.y.size, float(self.family.usual_size))
        if self.sizes is not None:
            sizes = self._observed(self.sizes, self.control.sizes if self.control else None)
        offset = np.zeros(self.y.size) if self.offset is None else self.offset
        x = np.ascontiguousarray(self.x)
        return Observations(self.family, x, self.ticks, self.y, sizes, offset)

    @cached_property
    def timeline(self) -> Timeline:
        """Every row as the model takes it. A control's follow, and are never under a condition."""
        ticks, codes, x, y, size = (
            self.axis.ticks,
            self.codes,
            self.columns,
            self.values,
            self.sizes,
        )
        if (control := self.control) is not None:
            ticks, codes = np.r_[ticks, ticks + APART], np.r_[codes, 0 * codes]
            x, y = np.r_[x, control.columns], np.r_[y, control.values]
            size = None if size is None else np.r_[size, control.sizes]
        size = np.full(y.size, float(self.family.usual_size)) if size is None else size
        rows = Timeline.of_one(self.coefficients, ticks, codes, self.starts, x, y, size)
        return replace(rows, switches=self.switches) if self.carry_over else rows

    @cached_property
    def switches(self) -> Ints:
        """The table of the times at which the condition changed."""
        return carry_over.switches_of(self.axis.ticks, self.codes)

    @cached_property
    def lagging(self) -> Timeline:
        """The timeline as carry-over would have it."""
        return replace(self.timeline, switches=self.switches)

    def at_half_life(self, half_life: float) -> "Series":
        """The series as the linear model has it that a known half-life leaves."""
        x = carry_over.at_half_life(self.lagging, half_life).x
        found = self.with_columns(self.coefficients, x)
        return replace(found, carry_over=False, known_half_life=half_life)

    def with_columns(self, terms: Sequence[Term], x: Floats) -> "Series":
        """With other regressors, which have a row for each of the timeline's."""
        own, theirs = np.split(x, [self.values.size])
        control = self.control and self.control._replace(columns=theirs)
        return replace(self, coefficients=tuple(terms), columns=own, control=control)

    @cached_property
    def is_effect(self) -> Bools:
        """Which coefficients belong to the intervention."""
        return np.array([term.role == "effect" for term in self.coefficients])

    @cached_property
    def reml(self) -> Reml:
        """The fit by REML, which several methods and checks start from."""
        return Reml(self.sample)

    @cached_property
    def has_noise(self) -> bool:
        """Whether the outcomes stray from the model at all. Collinear terms are refused."""
        return require_rank(self.x, self.y, self.coefficients) or self.family.discrete

    def without(self, added: Floats) -> "Series":
        """The series less a known part of its mean, which has a value for each timeline row."""
        if self.family.discrete:
            return replace(self, offset=added[self.timeline.seen])
        own, theirs = np.split(self.timeline.y - added, [self.values.size])
        return replace(
            self, values=own, control=self.control and self.control._replace(values=theirs)
        )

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
        optional |= {"untransformed": self.untransformed, "excluded": self.excluded}
        optional |= {"washed_out": self.washed_out}
        if self.control is not None:
            optional |= {f"control_{k}": getattr(self.control, k) for k in Control._fields[1:]}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        plain = [
            "outcome",
            "conditions",
            "phase",
            "starts",
            "blank_rows",
            "size_name",
            "season_unstated",
        ]
        options = {name: getattr(self, name) for name in _NEWER}
        newer = self.drifts or self.logged or self.exclusions or self.is_baseline_alone
        newer = newer or self.protocol is not None or any(options[name] for name in _OF_TRIALS)
        if isinstance(self.family, Ordinal):
            newer, options["ratings"] = True, self.family.ratings
        return xr.Dataset(
            {
                name: (("time", "coefficient")[: array.ndim], array)
                for name, array in arrays.items()
            },
            coords={"time": self.axis.times},
            attrs={name: getattr(self, name) for name in plain}
            | {"family": self.family.name, "control": self.control.name if self.control else None}
            | ({"options": options} if newer or len(self.cycles) > 1 else {})
            | ({} if self.protocol is None else {"protocol": self.protocol})
            | {"phase_in_steps": self.phase_in_steps}
            | {"season": next(iter(self.periods), None)}
            | {"time": self.axis.name, "step": astuple(self.axis.step)}
            | {"coefficients": [_saved(term) for term in self.coefficients]},
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Series":
        """The inverse of `to_dataset`."""
        attrs, times = data.attrs, pd.Index(data.indexes["time"]).rename(None)
        arrays: dict[Any, Any] = {
            name: values.to_numpy() for name, values in data.data_vars.items()
        }
        theirs = [arrays.get(f"control_{name}") for name in Control._fields[1:]]
        options = _options(attrs)
        ratings = options.pop("ratings", None)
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
            season_unstated=attrs.get("season_unstated", attrs["season"] is None),
            phase_in_steps=tuple(attrs.get("phase_in_steps", ())),
            untransformed=arrays.get("untransformed"),
            excluded=arrays.get("excluded"),
            washed_out=arrays.get("washed_out"),
            protocol=attrs.get("protocol"),
            **options,
            blank_rows=attrs["blank_rows"],
            family=Ordinal(tuple(ratings)) if ratings else FAMILIES[attrs.get("family", "normal")],
            sizes=arrays.get("sizes"),
            size_name=attrs.get("size_name"),
            phase_in=arrays.get("phase_in"),
            control=None
            if attrs.get("control") is None
            else Control._make([attrs["control"], *theirs]),
        )


def _options(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The `_NEWER` fields. Format 1 has at most one season, whose harmonics show in its terms."""
    if "options" in attrs:
        own = attrs["options"]
        cycles = tuple(Cycle(*cycle) for cycle in own["cycles"])
        return own | {"cycles": cycles, "exclusions": tuple(own["exclusions"])}
    waves = [Term(**term) for term in attrs["coefficients"] if term["role"] == "season"]
    return {"cycles": (Cycle(attrs["season"], max(map(harmonic_of, waves))),) if waves else ()}


def _saved(coefficient: Term) -> dict[str, Any]:
    """The fields that format 1 holds. A coefficient has no bounds."""
    return {name: value for name, value in asdict(coefficient).items() if name != "bounds"}

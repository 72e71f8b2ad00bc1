"""The rows and the model of a design of a series, and the checks of its options."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from bayesits.common.season import Cycle, columns_of_cycles, stated_cycles
from bayesits.errors import DataError, counted, listing, switch, whole_number
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.carry_over import (
    BESIDE_SLOPE,
    CarryOver,
    switches_of,
    washing_out,
)
from bayesits.model.drift import DriftNoise
from bayesits.model.mean import MeanPart, line_columns, linear_parts, with_control
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.outcomes import Family
from bayesits.model.ratings import Ordinal, refuse_beside_ratings, series_family
from bayesits.model.series import SeriesModel, noise_named
from bayesits.model.timeline import APART, Timeline
from bayesits.protocol import (
    Design,
    fields_in_use,
)
from bayesits.results.terms import Term
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Data, Group
from bayesits.series.data.record import Series
from bayesits.series.plan.assignment import OVER, Assignment, checked_stagger
from bayesits.series.plan.planned import Part
from bayesits.tables.axis import TimeAxis

DRAWN, MOSTLY = 200, 0.9  # random orders that a look is tried on, and the share that must do
MOST_POINTS = 10**7


def _starts(codes: Ints, conditions: int) -> list[int]:
    """When each condition but the baseline first occurs."""
    return [1 + int(np.argmax(codes == code)) for code in range(1, conditions)]


def alike(codes: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each distinct series of conditions among some (series, total), and those that have it."""
    distinct, which, counts = np.unique(codes, axis=0, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(which.ravel(), kind="stable"), counts.cumsum()[:-1])
    return zip((own[own != OVER] for own in distinct), members, strict=True)


class LaidOutDesign(Design):
    """A design's options, and what follows from them before anything is simulated."""

    trend: bool
    slope_change: bool
    family: str
    exposure: float | None
    trials: int | None
    units: int | None
    noise: str
    season: Any
    harmonics: Any
    control: bool = False
    washout: int = 0
    carry_over: bool = False
    stagger: Any = None
    randomize: str | None = None
    cycle: int | None = None
    window: Any = None
    ratings: Any = None
    readings: int = 1
    _has_half_life: ClassVar[bool] = False  # in its truth, whether or not its model has carry-over
    _added_parts: ClassVar[tuple[MeanPart, ...]] = ()  # of the mean, in a subclass

    @abstractmethod
    def _phases(self) -> tuple[list[str], list[int], Sequence[int]]:
        """The conditions, the baseline first; and each phase's condition and length."""

    @abstractmethod
    def _with_lengths(self, lengths: Sequence[int]) -> Self:
        """The same phases at other lengths."""

    @property
    def _named(self) -> bool:
        return False

    @cached_property
    def _family(self) -> Family:
        return series_family(self.family, self.ratings, self.exposure, self.trials)[0]

    @property
    def _size(self) -> float:
        return float(self.exposure or self.trials or self._family.usual_size)

    @property
    def _on_log_scale(self) -> bool:  # type: ignore[override]
        return self._family.discrete

    def __repr__(self) -> str:
        own = {field.name: vars(self)[field.name] for field in fields_in_use(self)}
        usual = {"family": "normal", "exposure": None, "trials": None, "units": None}
        shown = [f"{k}={v!r}" for k, v in own.items() if k not in usual or v != usual[k]]
        return f"{type(self).__name__}({', '.join(shown)})"

    @cached_property
    def _assignment(self) -> Assignment:
        (_, codes, lengths), drawn = self._phases(), (self.randomize, self.cycle, self.window)
        return Assignment(codes, lengths, self.units, self.stagger, *drawn)

    def _columns_under(self, codes: Ints) -> dict[Term, Floats]:
        """The regressors of a series with these conditions, and then those of any control."""
        ticks, conditions = np.arange(1, codes.size + 1), self._phases()[0]
        options = {"trend": self.trend, "slope_change": self.slope_change, "named": self._named}
        line = line_columns(ticks, codes, conditions, _starts(codes, len(conditions)), **options)
        times, drifts = [ticks.astype(float)] * len(self._cycles), self.noise == DriftNoise.name
        found = line | columns_of_cycles(self._cycles, times, complete=drifts)
        if not self.control:
            return found
        x = np.column_stack(list(found.values()))
        added, own, theirs = with_control(list(found), x, x)
        return dict(zip([*found, *added], np.vstack([own, theirs]).T, strict=True))

    def _rows_under(self, codes: Ints) -> Timeline:
        """The rows of a series with these conditions, and then any control's, with no outcomes."""
        columns, starts = self._columns_under(codes), _starts(codes, len(self._phases()[0]))
        x, ticks = np.column_stack(list(columns.values())), np.arange(1, codes.size + 1)
        switches = switches_of(ticks, codes) if self.carry_over else None
        y, size = np.full(len(x), np.nan), np.full(len(x), self._size)
        if self.control:
            ticks, codes = np.r_[ticks, ticks + APART], np.r_[codes, 0 * codes]
        rows = Timeline.of_one(list(columns), ticks, codes, starts, x, y, size)
        return replace(rows, switches=switches)

    @cached_property
    def _columns(self) -> dict[Term, Floats]:
        return self._columns_under(self._assignment.longest)

    @cached_property
    def _cycles(self) -> tuple[Cycle, ...]:
        return stated_cycles(self.season, self.harmonics)

    @cached_property
    def _model(self) -> SeriesModel:
        labels = [str(unit + 1) for unit in range(self.units)] if self.units else None
        mean = (*linear_parts(list(self._columns), "", self._cycles), *self._added_parts)
        mean = (*mean, CarryOver()) if self.carry_over else mean
        return SeriesModel.of(mean, self._family, labels, self.noise)

    @cached_property
    def _timeline(self) -> Timeline:
        """The rows of the longest series, before any randomization."""
        return self._rows_under(self._assignment.longest)

    @cached_property
    def _every_unit(self) -> Timeline:
        """The rows that an average effect is over: those of all units, as they are stated."""
        stated = self._assignment.stated if self.stagger else self._assignment.stated[:1]
        return Timeline.joined([self._rows_under(own[own != OVER]) for own in stated])

    def _opened(self, data: Floats) -> tuple[Floats, Ints]:
        """The outcomes of simulated studies, and their conditions (size, J, total)."""
        if self.randomize:
            return data[:, 0], data[:, 1].astype(np.int64).reshape(len(data), -1, self.total)
        stated = self._assignment.stated
        return data, np.broadcast_to(stated, (len(data), *stated.shape))

    def _parts(self, data: Floats) -> Iterator[Part]:
        """Simulated series by their conditions, without their wash-outs."""
        y, codes = self._opened(data)
        y = y.reshape(codes.shape[0] * codes.shape[1], -1)
        for own, series in alike(codes.reshape(-1, self.total)):
            rows = self._rows_under(own)
            washed = washing_out(rows.t[: own.size], own, self.washout)[rows.t - 1]
            yield Part(rows, series, np.where(washed, np.nan, y[series, : washed.size]))

    def _steps(self) -> int:
        return self.total

    def _until(self, data: Floats, look: int) -> Floats:
        found = data.copy()
        self._opened(found)[0][..., self._timeline.t > look] = np.nan
        return found

    def _check_look(self, look: int) -> None:
        """A random order may hold a condition back now and then; such a look decides nothing."""
        count, conditions = DRAWN if self.randomize else 1, self._phases()[0]
        drawn, ticks = self._assignment.drawn(count, stream(0)), np.arange(1, look + 1)
        seen = np.array(
            [
                np.bincount(
                    own[(own != OVER) & ~washing_out(ticks, own, self.washout)],
                    minlength=len(conditions),
                )
                for own in drawn[..., :look].reshape(-1, look)
            ]
        ).reshape(count, -1, len(conditions))
        ready = (seen >= 2 + self.slope_change).all(axis=2)
        ready &= seen.sum(axis=2) * (1 + self.control) >= len(self._columns) + SPARE_POINTS
        if np.mean(ready.sum(axis=1) >= (2 if self.units else 1)) < MOSTLY:
            raise DataError(
                f"looks: the look at step {look} comes before {listing(map(repr, conditions))} "
                f"have {'both' if len(conditions) == 2 else 'all'} been seen often enough for a fit"
                f"{', in two units' * bool(self.units)}"
                f"{', in many orders' * bool(self.randomize)}. Look later."
            )

    def _check(self, argument: str) -> None:
        least = 2 + switch("slope_change", self.slope_change)
        switch("trend", self.trend)
        noise_named(self.noise, self._family)
        self._check_trial()
        if switch("control", self.control) and self.units is not None:
            raise DataError("control: it goes with one treated series. Leave out units or control.")
        for name in ("season", "harmonics"):  # as tuples, so that a design can be hashed
            vars(self)[name] = tuple(own) if np.ndim(own := vars(self)[name]) else own
        for name, least_value in [("units", 2), ("trials", 1)]:
            if vars(self)[name] is not None:
                vars(self)[name] = whole_number(name, vars(self)[name], least_value)
        if self.exposure is not None and not (
            isinstance(self.exposure, Real) and 0 < self.exposure < np.inf
        ):
            raise DataError(f"exposure: got {self.exposure!r}. Give one number above zero.")
        if (
            max(sum(self._phases()[2]), self.units or 1) > MOST_POINTS
            or self.total * (self.units or 1) > MOST_POINTS
        ):
            raise DataError(f"{argument}: a design can have {MOST_POINTS:,} points. Shorten it.")
        self._assignment.check()
        codes = np.repeat(*self._phases()[1:])
        self._check_washout()
        codes = codes[~washing_out(np.arange(codes.size), codes, self.washout)]
        for name, count in zip(self._phases()[0], np.bincount(codes), strict=True):
            if count < least:
                raise DataError(
                    f"{argument}: phase {name!r} is too short, with {count} of the {least} points "
                    "that this model needs in each. Lengthen it."
                )
        needed = len(self._columns) + SPARE_POINTS
        if codes.size * (1 + self.control) < needed + self.carry_over:
            raise DataError(
                f"{argument}: the phases are too short, with {codes.size} points in all of "
                f"the {needed + self.carry_over} that this model needs. Lengthen them."
            )

    def _check_trial(self) -> None:
        """Check the options that say how the trial is run, and make them hashable."""
        own, family = vars(self), self._family
        if isinstance(family, Ordinal):
            if not family.ratings:
                raise DataError("ratings: give the scale, as ratings=5 or ['none', 'mild', ...].")
            refuse_beside_ratings(control=self.control)
            own["ratings"] = family.ratings if np.ndim(self.ratings) else self.ratings
        if switch("carry_over", self.carry_over) and self.slope_change:
            raise DataError(BESIDE_SLOPE)
        for name, least in {"washout": 0, "readings": 1, "cycle": 2}.items():
            if name in own and (name != "cycle" or own[name] is not None):
                own[name] = whole_number(name, own[name], least)
        if self.readings > 1 and family.discrete:
            raise DataError(
                "readings: they are averaged, which suits a continuous outcome. For counts or "
                "successes that are summed, give their number as exposure= or trials=."
            )
        if self.window is not None:
            if np.shape(self.window) != (2,):
                raise DataError(f"window: got {self.window!r}. Give its (first, last) steps.")
            own["window"] = tuple(whole_number("window", end) for end in self.window)
        own["stagger"] = checked_stagger(self.stagger, len(self._phases()[1]))
        if isinstance(self.stagger, tuple) and self.units is None:
            own["units"] = len(self.stagger)

    def _check_washout(self) -> None:
        """A wash-out may not swallow any phase that can follow a switch."""
        _, codes, lengths = self._phases()
        ends = np.cumsum(lengths)[np.diff(codes, append=-1) != 0]
        shortest = {"days": 1, "blocks": lengths[0]}.get(str(self.randomize), np.diff(ends).min())
        if self.randomize == "start":
            shortest = (self._assignment.totals - self._assignment.windows[:, 1] + 1).min()
        if self.washout >= shortest:
            raise DataError(
                f"washout: {counted(self.washout, 'step')} would swallow a phase, which can last "
                f"as few as {shortest}. Shorten it, or lengthen the phases."
            )

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild the cached arrays, which is quicker than receiving them."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def total(self) -> int:
        """The number of time steps in all; under a stagger, those of the longest series."""
        return self._assignment.total

    def _as_study(self, data: Floats) -> Data:
        """One simulated study, as checked data."""
        (y,), (codes,) = self._opened(data[None])
        units, conditions = [], tuple(self._phases()[0])
        for values, own in zip(np.atleast_2d(y), codes, strict=True):
            rows = self._rows_under(own[own != OVER])
            starts, count = tuple(_starts(rows.condition, len(conditions))), rows.y.size
            given = (values[:count], rows.x, rows.coefficients, rows.condition, conditions)
            series = Series("outcome", TimeAxis.of_rows(count), *given, "phase", starts, 0)
            units.append(
                replace(series, family=self._family, sizes=rows.size, washout=self.washout)
            )
        if self._model.units is None:
            return units[0]
        return Group("unit", self._model.units.labels, tuple(units), (0,) * len(units), (), y.size)

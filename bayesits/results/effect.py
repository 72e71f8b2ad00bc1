"""The effect over a window of time, as a paper reports it: on average, in total, and as a share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayesits.errors import DataError, choices, counted, probability
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results import text
from bayesits.results.estimates import VARIABLES
from bayesits.results.impact import quantiles
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.phases import label

MEASURES = ["average", "total", "relative"]
CHANCES = ["prob_above", "prob_within", "prob_below"]
MOST_FILLED = 10**6  # absent steps that are counted; a sparser series has its rows alone
LEAST_EXPECTED = 0.1  # of its estimate: a lower limit of the expected total below this is near 0
NEAR_ZERO = (
    "There is no relative effect, since what the outcome would have summed to without the "
    "intervention may be near 0 or below it. Report the average or the total."
)


@dataclass(frozen=True)
class Window:
    """What `Fit.effect` was asked for."""

    first: Any = None
    last: Any = None
    prob: float = 0.95
    margin: float | None = None
    unit: Any = None

    def __post_init__(self) -> None:
        probability("prob", self.prob)
        margin: Any = self.margin
        known = (
            isinstance(margin, Real)
            and not isinstance(margin, bool)
            and 0 <= float(margin) < np.inf
        )
        if margin is not None and not known:
            raise DataError(
                f"margin: got {margin!r}. Give the size of the smallest effect that matters, 0 or "
                "more."
            )

    def holds(self, axis: TimeAxis, ticks: Ints) -> Bools:
        """Which ticks of an axis lie inside. A month or a year counts whole."""
        first = -np.inf if self.first is None else axis.ticks_within("first", self.first)[0]
        last = np.inf if self.last is None else axis.ticks_within("last", self.last)[1]
        return (first <= ticks) & (ticks <= last)

    def place_among(self, labels: Sequence[str | None]) -> int | None:
        """The position of the unit that was asked for, if any. One series has the label None."""
        if self.unit is not None and label(self.unit) not in labels:
            known = "This study has one series." if None in labels else choices(self.unit, labels)
            raise DataError(f"unit: there is no unit {self.unit!r}. {known}")
        return None if self.unit is None else labels.index(label(self.unit))

    def empty(self, axis: TimeAxis, treated: Ints) -> DataError:
        """The error for a window with none of these treated ticks."""
        asked = [
            f"{w} {show(t)}" for w, t in [("from", self.first), ("to", self.last)] if t is not None
        ]
        known = (
            f" They run from {axis.show_tick(treated[0])} to {axis.show_tick(treated[-1])}."
            if treated.size
            else ""
        )
        return DataError(
            f"first: there is no treated time {' '.join(asked) or 'here'}.{known} Give a window "
            "that has one, with its first time first."
        )


def every_tick(ticks: Ints) -> Ints:
    """From the first to the last of some ticks, with those that are absent."""
    absent = np.ptp(ticks) + 1 - ticks.size
    return ticks if absent > MOST_FILLED else np.arange(ticks[0], ticks[-1] + 1)


class Measure(NamedTuple):
    """One row of a summary, with its draws if they are a posterior's."""

    estimate: float = np.nan
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan
    prob_positive: float = np.nan
    draws: Floats | None = None

    @classmethod
    def of_draws(cls, draws: Floats, prob: float) -> "Measure":
        """A posterior's median, SD and equal-tailed limits."""
        limits = quantiles(prob)(draws[None])[:, 0]
        with np.errstate(all="ignore"):
            se = draws.std(ddof=1)
        return cls(limits[0], se, limits[1], limits[2], np.nan, float(np.mean(draws > 0)), draws)

    @classmethod
    def of_row(cls, row: xr.Dataset, draws: Floats | None) -> "Measure":
        """One term of a summary."""
        return cls._make([*(float(row[name]) for name in VARIABLES), draws])

    @classmethod
    def within(cls, estimate: float, se: float, half: float, prob: float) -> "Measure":
        """With limits `half` to each side, and the normal p-value that agrees with them."""
        score = ndtri((1 + prob) / 2) * abs(estimate) / half if half else np.nan
        return cls(estimate, se, estimate - half, estimate + half, 2 * ndtr(-score))

    @property
    def is_clear(self) -> bool:
        """Whether its interval leaves out 0."""
        return bool(self.lower > 0 or self.upper < 0)

    def chances(self, margin: float) -> list[float]:
        """The probabilities of lying above a margin, within it, and below minus it."""
        if self.draws is None:
            return [np.nan] * 3
        above, below = self.draws > margin, self.draws < -margin
        return [above.mean(), (~above & ~below).mean(), below.mean()]

    def mapped(self, rising: Callable[[Floats], Floats]) -> "Measure":
        """The same through a rising function that keeps signs. Its SE is the delta method's."""
        nudge = 1e-4 * self.se
        at = np.array([self.estimate, self.lower, self.upper, self.estimate + nudge])
        with np.errstate(all="ignore"):
            estimate, lower, upper, nudged = rising(at)
            draws = None if self.draws is None else rising(self.draws)
        se = (nudged - estimate) / 1e-4
        return self._replace(estimate=estimate, se=se, lower=lower, upper=upper, draws=draws)

    def times(self, factor: float) -> "Measure":
        """A positive multiple."""
        return self.mapped(lambda values: factor * values)._replace(se=factor * self.se)


def share_of_expected(total: Floats, expected: Floats) -> Floats:
    """The relative effect. It is infinite where nothing positive was expected."""
    with np.errstate(all="ignore"):
        return np.where(expected <= 0, np.copysign(np.inf, total), total / expected)


def is_positive(estimate: float, least: float) -> bool:
    """Whether an expected total with this estimate and lower limit is safely above 0."""
    return bool(estimate > 0 and not least < LEAST_EXPECTED * estimate)


def relative_to(total: Measure, observed: float) -> Measure | None:
    """total / (observed - total), unless that denominator may be near 0."""
    if not is_positive(observed - total.estimate, observed - total.upper):
        return None
    return total.mapped(lambda values: share_of_expected(values, observed - values))


class Effect(NamedTuple):
    """The three measures, and the treated times that they are over."""

    average: Measure
    total: Measure
    relative: Measure | None
    times: int
    gaps: int  # of those times, the ones with no outcome

    @classmethod
    def of_total(cls, total: Measure, relative: Measure | None, seen: Bools) -> "Effect":
        """Over treated times, of which some were `seen`."""
        return cls(total.times(1 / seen.size), total, relative, seen.size, int(np.sum(~seen)))

    def to_dataset(self, margin: float | None) -> xr.Dataset:
        """As `Fit.effect` gives it."""
        rows = [self.average, self.total, self.relative or Measure()]
        variables = dict(zip(VARIABLES, zip(*rows, strict=True), strict=False))
        if margin is not None:
            chances = zip(*(row.chances(margin) for row in rows), strict=True)
            variables |= dict(zip(CHANCES, chances, strict=True))
        attrs: dict[str, Any] = {"treated_times": self.times, "gaps": self.gaps}
        attrs |= {} if margin is None else {"margin": margin}
        attrs |= {"notes": [NEAR_ZERO]} if self.relative is None else {}
        return xr.Dataset(
            {name: ("measure", np.array(values, float)) for name, values in variables.items()},
            coords={"measure": np.array(MEASURES, object)},
            attrs=attrs,
        )

    def period(self, axis: TimeAxis, start: int) -> str:
        """As "the 24 months from 2018-01-01 (3 of them with no outcome)"."""
        gaps = f" ({self.gaps} of them with no outcome)" * (self.gaps > 0)
        return f"the {duration(axis, self.times)} from {axis.show_tick(max(start, 1))}{gaps}"

    def in_words(self, prob: float | None, *, as_share: bool = True) -> str:
        """As "14% lower than expected (95% interval 6 to 21%)"; or in the outcome's own units."""
        as_share = as_share and self.relative is not None
        own = self.relative if as_share and self.relative is not None else self.average
        size, limits = sized(own, as_share)
        sides = [
            "lower" if value < 0 else "higher" for value in (own.estimate, own.lower, own.upper)
        ]
        words = f"{size} {sides[0]} than expected"
        if not np.isfinite([own.lower, own.upper]).all():
            return words
        between = f"{limits[0]} {sides[1]} to {limits[1]} {sides[2]}"
        if own.is_clear:
            least, most = limits[:: 1 if own.lower > 0 else -1]
            between = f"{least.removesuffix('%')} to {most}"
        return f"{words} ({'' if prob is None else f'{text.percent(prob)} interval '}{between})"


def sized(measure: Measure, as_share: bool) -> tuple[str, list[str]]:
    """A measure's size and its limits' sizes, with the digits that its width warrants."""
    values = np.abs([measure.estimate, measure.lower, measure.upper]) * (100 if as_share else 1)
    width = text.width(measure.estimate, measure.lower, measure.upper) * (100 if as_share else 1)
    scale = 25 * width if 0 < width < np.inf else 10 * values[0]
    finer = [scale if value > scale / 200 else scale / 10 for value in values]  # than to print 0
    shown = [text.number(*pair) + "%" * as_share for pair in zip(values, finer, strict=True)]
    return shown[0], shown[1:]


def has_shares(outcome: str, values: Floats) -> bool:
    """Whether percentages of an outcome mean something: not if it is negative, or named a log."""
    logged = re.search(r"(?<![a-z])(log|ln)(?![a-z])", outcome.casefold())
    return bool(np.nanmin(values) >= 0) and not logged


def duration(axis: TimeAxis, steps: int) -> str:
    """As "12 months", or "12 steps" where the step is no single unit of the calendar."""
    count, _, unit = str(axis.step).partition(" ")
    return counted(steps, unit if count == "1" and unit.isalpha() else "step")

"""Seasons as regressors: one or several, as stated or from the calendar."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesits.errors import DataError, choices, warn, whole_number
from bayesits.kernels.jit import Floats
from bayesits.results.terms import Term
from bayesits.tables.axis import TimeAxis
from bayesits.tables.steps import YEAR_WEEK, Step

HALF_A_DAY = 43_200  # seconds
AUTO = "auto"
LONGEST_WHOLE, MOST_HARMONICS = 24, 10  # under drift a longer cycle has so many, and not all
LEAST_CYCLES = 2  # that a series must cover, for a season to be told from other changes
WORTH_A_WORD = 0.5  # of a calendar's cycle: a shorter series is not told that it lacks the season
CALENDAR: dict[str, dict[str, float]] = {  # each cycle's length, in each unit of a step
    "second": {"day": 86_400, "week": 604_800, "year": 31_557_600},
    "day": {"week": 7, "year": 365.25},
    "weekday": {"week": 5, "year": 260.9},
    "month": {"year": 12},
    YEAR_WEEK: {"year": 52},
}


class Cycle(NamedTuple):
    """One season of a model."""

    period: float  # in steps
    harmonics: int  # under drift, those of its main shape


def calendar_periods(step: Step) -> dict[str, float]:
    """The steps in a day, a week and a year, where those are cycles of this step."""
    cycles = CALENDAR.get("second" if step.unit == "clock" else step.unit, {})
    return {name: round(own / step.size, 2) for name, own in cycles.items() if own >= 2 * step.size}


def asks_calendar(season: Any, step: Step, *, drifts: bool) -> bool:
    """Whether `season=` leaves the cycles to the calendar, as under drift an unstated one does."""
    auto = isinstance(season, str) and season == AUTO
    if auto and step.unit == "number":
        raise DataError(
            f"season: {AUTO!r} takes cycles from the calendar, but the times are plain numbers. "
            "Give dates as time=, or the steps in a cycle, such as season=12."
        )
    return auto or (season is None and drifts)


def calendar_cycles(
    step: Step, span: int, harmonics: Any, *, drifts: bool, warn_of_short: bool
) -> tuple[Cycle, ...]:
    """Those that a span can show. Under drift they are shrunk, so just over one cycle will do."""
    known = calendar_periods(step)
    periods = [p for p in known.values() if (p < span if drifts else LEAST_CYCLES * p <= span)]
    cycles = stated_cycles(periods, harmonics)
    for name, period in known.items():
        if warn_of_short and WORTH_A_WORD * period < span and period not in periods:
            warn(
                f"season: the series, of {span} steps, is too short to fit the season of a {name}, "
                f"so that is left out. If the outcome follows the {name}, that can pass for "
                "an effect. To confirm the seasons, state them: season=() is none."
            )
    return cycles


def stated_cycles(season: Any, harmonics: Any, step: Step | None = None) -> tuple[Cycle, ...]:
    """Check `season=` and `harmonics=`. A cycle is a number of steps, or the calendar's word."""
    several = isinstance(season, Iterable) and not isinstance(season, str)
    periods = [_period(own, step) for own in (season if several else [season]) if own is not None]
    counts = list(harmonics) if np.ndim(harmonics) else [harmonics] * len(periods)
    if len(counts) != len(periods):
        raise DataError(
            f"harmonics: got {len(counts)} numbers for {len(periods)} seasons. Give one for all, "
            "or one for each."
        )
    if len({f"{period:g}" for period in periods}) < len(periods):
        raise DataError(f"season: got {season!r}, which has a cycle twice. Give each once.")
    counts = [whole_number("harmonics", count) for count in counts]
    return tuple(sorted(map(Cycle, periods, counts)))


def _period(given: Any, step: Step | None) -> float:
    known = {} if step is None else calendar_periods(step)
    if isinstance(given, str) and known:
        if given not in known:
            raise DataError(
                f"season: got {given!r}, which is no cycle of steps of {step}. "
                f"{choices(given, known)} Or give a number of steps, or {AUTO!r} alone."
            )
        return known[given]
    if not isinstance(given, int | float | np.number) or not 2 <= given < np.inf:
        raise DataError(
            f"season: got {given!r}. Give the number of steps in one cycle, 2 or more: 12 for "
            "months in a year, 7 for days in a week."
        )
    return float(given)


def columns_of_cycles(
    cycles: Sequence[Cycle], times: Sequence[Floats], *, complete: bool
) -> dict[Term, Floats]:
    """Every cycle's columns at its own `times`; if `complete`, with further harmonics.

    A wave that a shorter cycle has already, as a day's is the seventh of a week's, comes once.
    """
    found: dict[Term, Floats] = {}
    taken: set[float] = set()
    for (period, harmonics), own in zip(cycles, times, strict=True):
        if complete:
            harmonics = max(harmonics, int(period) if period <= LONGEST_WHOLE else MOST_HARMONICS)
        columns, ending = season_columns(own, period, harmonics), f" of {period:g}"
        waves = {term: round(period / harmonic_of(term), 6) for term in columns}
        found |= {
            replace(term, label=f"{term.label}{ending * (len(cycles) > 1)}"): values
            for term, values in columns.items()
            if waves[term] not in taken
        }
        taken |= set(waves.values())
    return found


def harmonic_of(term: Term) -> int:
    """The k of a season's term, whose label is as `sin3` or `cos3 of 365.25`."""
    return int(str(term.label)[3:].partition(" ")[0])


def cycle_of(term: Term, cycles: Sequence[Cycle]) -> Cycle:
    """The cycle that a season's term belongs to."""
    period = str(term.label).partition(" of ")[2]
    return next(cycle for cycle in cycles if period in ("", f"{cycle.period:g}"))


def season_times(axis: TimeAxis, period: float | None, since: Any = None) -> Floats:
    """Each row's time in steps, as a season counts it.

    That is its tick; but a cycle of half a day, a day or a week keeps to the local clock, as it
    stood at the time `since` or else at the first row.
    """
    by_the_clock = isinstance(period, Real) and float(period) * axis.step.size % HALF_A_DAY == 0
    return axis.ticks + axis.clock_changes(since) * by_the_clock


def season_columns(times: Floats, period: float | None, harmonics: int) -> dict[Term, Floats]:
    """Sine and cosine pairs, less those that whole-numbered times cannot tell from others."""
    if period is None:
        return {}
    period, columns = _period(period, None), {}
    for k in range(1, min(whole_number("harmonics", harmonics), int(period // 2)) + 1):
        angle = 2 * np.pi * (k * times % period) / period
        if 2 * k != period:
            columns[Term("season", "season", "harmonic", f"sin{k}")] = np.sin(angle)
        columns[Term("season", "season", "harmonic", f"cos{k}")] = np.cos(angle)
    return columns


def season_cautions(season: float | None, axis: TimeAxis) -> list[str]:
    """Signs that a season is not what was meant."""
    period, found = season or 0, []
    if period == 7 and axis.step.unit == "weekday":
        found.append("season: the step is one weekday, so a week is season=5, not 7.")
    if period > axis.ticks[-1]:
        found.append(
            f"season: one cycle of {period:g} steps is longer than the series, so it acts as a "
            "curved trend, and can absorb the effect."
        )
    return found

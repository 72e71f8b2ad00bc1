"""The seasons of checked data: which cycles they have, and those cycles' columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from bayesits.common.season import (
    LEAST_CYCLES,
    Cycle,
    asks_calendar,
    calendar_cycles,
    columns_of_cycles,
    harmonic_of,
    season_cautions,
    season_times,
    stated_cycles,
)
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.drift import DriftNoise
from bayesits.model.noise import SPARE_POINTS
from bayesits.results.terms import Term
from bayesits.series.data.group import Data, Group
from bayesits.series.data.record import Series

Either = TypeVar("Either", bound=Data)
ALIASED = 1e-3  # of a wave's own size: with less left beside earlier columns, it adds nothing


def span_of(data: Data) -> int:
    """The steps from the first outcome of any unit to the last."""
    each = zip(data.units, data.shifts, strict=True)
    ticks = np.concatenate([shift + series.axis.ticks[series.seen] for series, shift in each])
    return int(np.ptp(ticks)) + 1 if ticks.size else 0


def seasoned(data: Either, season: Any, harmonics: Any) -> Either:
    """Data with the seasons that `season=` and `harmonics=` ask for."""
    first = data.units[0]
    if not asks_calendar(season, first.axis.step, drifts=first.drifts):
        cycles = stated_cycles(season, harmonics, first.axis.step)
        return _with_cycles(data, cycles, pruned=first.drifts, season_unstated=season is None)
    cycles = _of_calendar(data, harmonics, warn_of_short=True)
    return _with_cycles(data, cycles, pruned=True, season_unstated=False)


def drifting(data: Series, *, calendar: bool = True) -> Series:
    """The series as noise="drift" has it; without `calendar`, with its seasons as they are."""
    found = replace(data, noise=DriftNoise.name)
    if calendar:
        cycles = _of_calendar(found, 2) if data.season_unstated else data.cycles
        whole = _with_cycles(found, cycles, pruned=True, season_unstated=False)
        with suppress(DataError):  # the further waves may be collinear with an effect
            found = whole if whole.has_noise else found
    return found


def cautions(data: Data) -> list[str]:
    """Signs that a season is not what was meant, or that the data are too short for it."""
    longest, span, found = max(data.units, key=lambda s: s.axis.ticks[-1]), span_of(data), []
    for period in longest.periods:
        found += season_cautions(period, longest.axis)
        if period <= longest.axis.ticks[-1] and span < LEAST_CYCLES * period:
            found.append(
                f"season: the series is too short for a season of {period:g} steps, since it "
                f"spans {span}, under {LEAST_CYCLES} cycles. The season can hardly "
                "be told from the effect or from a trend, so the interval is wide or fragile."
            )
    return found


def waves_at(data: Data, unit: int, ticks: Ints) -> dict[Term, Floats]:
    """The columns of one unit's seasons at any ticks, on the clock that all units share."""
    series, origin = data.units[unit], min(own.axis.times[0] for own in data.units)
    times = [
        np.interp(ticks, series.axis.ticks, season_times(series.axis, period, origin))
        + data.shifts[unit]
        for period in series.periods
    ]
    return columns_of_cycles(series.cycles, times, complete=series.drifts)


def _of_calendar(data: Data, harmonics: Any, *, warn_of_short: bool = False) -> tuple[Cycle, ...]:
    first = data.units[0]
    options = {"drifts": first.drifts, "warn_of_short": warn_of_short}
    return calendar_cycles(first.axis.step, span_of(data), harmonics, **options)


def _with_cycles(data: Either, cycles: Sequence[Cycle], *, pruned: bool, **fields: Any) -> Either:
    """If `pruned`, without the waves that these rows cannot show, rather than with an error."""
    data = _with_units(data, [replace(s, cycles=tuple(cycles), **fields) for s in data.units])
    waves = [waves_at(data, unit, series.axis.ticks) for unit, series in enumerate(data.units)]
    data = _with_units(data, list(map(_with_waves, data.units, waves)))
    if pruned and cycles:
        kept = _shown(data)
        waves = [{term: own[term] for term in kept} for own in waves]
        data = _with_units(data, list(map(_with_waves, data.units, waves)))
    return data


def _with_units(data: Either, units: Sequence[Series]) -> Either:
    return cast(Either, replace(data, units=tuple(units)) if isinstance(data, Group) else units[0])


def _with_waves(series: Series, waves: dict[Term, Floats]) -> Series:
    """With these in place of any seasonal columns, after the effects. A control shares them."""
    roles = [term.role for term in series.coefficients]
    start = sum(role in ("baseline", "effect") for role in roles)
    end = start + roles.count("season")

    def joined(columns: Floats) -> Floats:
        return np.column_stack([columns[:, :start], *waves.values(), columns[:, end:]])

    control = series.control and series.control._replace(columns=joined(series.control.columns))
    terms = (*series.coefficients[:start], *waves, *series.coefficients[end:])
    return replace(series, columns=joined(series.columns), coefficients=terms, control=control)


def _shown(data: Data) -> list[Term]:
    """The waves that the observed rows can tell from the line, the covariates and each other.

    Where there are too few rows for all, the finest waves go.
    """
    first, x = data.units[0], np.vstack([series.x for series in data.units])
    terms, kept = first.coefficients, list[Term]()
    waves = [term for term in terms if term.role == "season"]
    others = x[:, [term.role in ("baseline", "covariate") for term in terms]]
    left, sizes, _ = np.linalg.svd(others / np.linalg.norm(others, axis=0).clip(1e-300), False)
    basis, room = left[:, sizes > 1e-12], len(x) - (len(terms) - len(waves)) - SPARE_POINTS - 2
    for term in sorted(waves, key=harmonic_of):
        own = x[:, terms.index(term)]
        own = own - basis @ (basis.T @ own)
        if np.linalg.norm(own) > ALIASED * np.sqrt(len(x)) and len(kept) < room:
            basis, kept = np.c_[basis, own / np.linalg.norm(own)], [*kept, term]
    return [term for term in waves if term in kept]

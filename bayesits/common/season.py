"""A season as regressors."""

from numbers import Real
from typing import Any

import numpy as np

from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats
from bayesits.results.terms import Term
from bayesits.tables.axis import TimeAxis

HALF_A_DAY = 43_200  # seconds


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
    if not isinstance(period, int | float | np.number) or not 2 <= period < np.inf:
        raise DataError(
            f"season: got {period!r}. Give the number of steps in one cycle, 2 or more: 12 for "
            "months in a year, 7 for days in a week."
        )
    columns = {}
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

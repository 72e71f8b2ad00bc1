"""From a table of units to a checked panel: the candidates, and what each unit must have."""

from typing import Any

import numpy as np
import pandas as pd

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import Unit
from bayesits.common.rows import only_two_values
from bayesits.common.season import season_cautions, season_columns
from bayesits.errors import DataError, choices, counted, warn
from bayesits.kernels.changepoint import rmits, segments
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.panels import Wide

NOISES = ("by_phase", "shared")
AROUND = 0.1  # of the span, each side of the intervention
LEAST_AROUND = 3
TRIMMED = 0.15  # of the span at each end, with no intervention
LEAST_PAIRS = 4  # of outcomes one step apart, for each rho
EXACT = 1e-11  # a fit that leaves less than this share of the squares leaves no noise


def is_shared(noise: object) -> bool:
    """Check `noise=`."""
    if noise not in NOISES:
        raise DataError(f"noise: got {noise!r}. {choices(noise, NOISES)}")
    return noise == "shared"


def least_sides(shared: bool, seasonal: int = 0) -> tuple[int, int]:
    """The outcomes that a unit needs before the first candidate, and from the last on.

    A phase with noise of its own must not be able to fit its points exactly, with the season's
    help. The first outcome only starts the noise.
    """
    least = 3 if shared else 5 + seasonal
    return least + 1, least


def middle_window(first: int, last: int) -> tuple[int, int]:
    """The middle 70% of a span."""
    margin = int(np.ceil(TRIMMED * (last - first + 1)))
    return first + margin, last - margin


def as_pair(candidates: Any) -> tuple[Any, Any]:
    """Check that `candidates=` is a first and a last."""
    if not isinstance(candidates, list | tuple | np.ndarray | pd.Index) or len(candidates) != 2:
        raise DataError(
            f"candidates: got {candidates!r:.60}. Give (first, last), the two ends of the window."
        )
    return candidates[0], candidates[1]


def build(
    data: Wide,
    candidates: Any,
    intervention: object,
    noise: str,
    season: float | None,
    harmonics: int,
) -> Panel:
    """Settle the candidates, and refuse a unit that cannot support the model."""
    shared, axis = is_shared(noise), data.axis
    least = least_sides(shared, len(season_columns(np.ones(1), season, harmonics)))
    for unit in range(len(data.labels)):
        _check_outcomes(data, unit, sum(least))
    observed = axis.ticks[~np.isnan(data.values).all(axis=0)]
    start = None if intervention is None else axis.tick_of("intervention", intervention)
    if start is not None and not observed[0] < start <= observed[-1]:
        raise DataError(f"intervention: {show(intervention)} {_outside(axis, observed)}")
    if candidates is None:
        first, last = _default_window(data, observed, start, least)
    else:
        first, last = _stated_window(axis, observed, *as_pair(candidates))
    _check_sides(data, first, last, least, shared)
    data, ticks = data.covering(first, last), np.arange(first, last + 1)
    period = None if season is None else float(season)
    panel = Panel(data, ticks, start, shared, period, harmonics if season is not None else 0)
    for unit in range(len(data.labels)):
        _check_pairs(panel, unit)
        _check_rank(panel, unit)
    for message in data_cautions(panel):
        warn(message)
    return panel


def data_cautions(panel: Panel) -> list[str]:
    """Cautions about the data that hold for every method."""
    found = season_cautions(panel.season, panel.data.axis)
    each = (only_two_values(_name(panel.data, unit), y) for unit, y in enumerate(panel.ys))
    return found + next(filter(None, each), [])


def _name(data: Wide, unit: int) -> str:
    column = f"column {data.outcome!r}"
    return column if data.unit is None else f"unit {data.labels[unit]!r} of {column}"


def _or_remove(data: Wide) -> str:
    return "" if data.unit is None else ", or remove that unit's rows"


def _outside(axis: TimeAxis, observed: Ints) -> str:
    return (
        f"is outside the data, or leaves no outcome on one side: column {axis.name!r} has "
        f"outcomes from {axis.show_tick(observed[0])} to {axis.show_tick(observed[-1])}. Give a "
        "time inside that range."
    )


def _check_outcomes(data: Wide, unit: int, needed: int) -> None:
    seen, name = data.values[unit][~np.isnan(data.values[unit])], _name(data, unit)
    if seen.size < needed:
        raise DataError(
            f"outcome: {name} has {counted(seen.size, 'value')}, too few: two lines and their "
            f"noise need {needed}. Collect more points{_or_remove(data)}."
        )
    if np.ptp(seen) == 0:
        raise DataError(
            f"outcome: {name} is constant: {seen[0]:g} in every row. There is no change or noise "
            f"to estimate. Check the values{_or_remove(data)}."
        )
    if not 1e-100 < np.ptp(seen) < 1e100:
        raise DataError(f"outcome: {name} is too large or too small to square. Use other units.")


def _stated_window(axis: TimeAxis, observed: Ints, first: object, last: object) -> tuple[int, int]:
    ends = axis.ticks_within("candidates", first)[0], axis.ticks_within("candidates", last)[1]
    for time, tick in zip((first, last), ends, strict=True):
        if not observed[0] < tick <= observed[-1]:
            raise DataError(f"candidates: {show(time)} {_outside(axis, observed)}")
    if ends[0] > ends[1]:
        raise DataError(
            f"candidates: no time of the series lies from {show(first)} to {show(last)}. Give "
            "(first, last), the earlier first."
        )
    return ends


def _room(data: Wide, least: tuple[int, int]) -> Ints:
    """The first and the last candidate (J, 2) that each unit allows."""
    ticks = (data.axis.ticks[~np.isnan(row)] for row in data.values)
    return np.array([(own[least[0] - 1] + 1, own[-least[1]]) for own in ticks])


def _default_window(
    data: Wide, observed: Ints, start: int | None, least: tuple[int, int]
) -> tuple[int, int]:
    first, last = middle_window(observed[0], observed[-1])
    if start is not None:
        reach = max(LEAST_AROUND, round(AROUND * (observed[-1] - observed[0] + 1)))
        first, last = start - reach, start + reach
    room = _room(data, least)
    low, high = max(first, room[:, 0].max()), min(last, room[:, 1].min())
    if not low <= (low if start is None else start) <= high:
        return (first, last) if start is None else (start, start)  # for `_check_sides` to refuse
    if (low, high) != (first, last):
        unit = int(room[:, 0].argmax() if low > first else room[:, 1].argmin())
        warn(
            f"candidates: the default window was cut to {data.axis.show_tick(low)} to "
            f"{data.axis.show_tick(high)}, so that {_name(data, unit)} has enough outcomes on "
            "each side. A change outside it cannot be found. Give candidates= to confirm."
        )
    return low, high


def _check_sides(data: Wide, first: int, last: int, least: tuple[int, int], shared: bool) -> None:
    axis, seen, room = data.axis, ~np.isnan(data.values), _room(data, least)
    sides = {
        f"before {axis.show_tick(first)}": seen[:, axis.ticks < first].sum(axis=1),
        f"from {axis.show_tick(last)} on": seen[:, axis.ticks >= last].sum(axis=1),
    }
    for (where, counts), needed in zip(sides.items(), least, strict=True):
        short = np.flatnonzero(counts < needed)
        if not short.size:
            continue
        low, high, unit = room[:, 0].max(), room[:, 1].min(), int(short[counts[short].argmin()])
        way_out = (
            f"Keep the candidates within {axis.show_tick(low)} to {axis.show_tick(high)}"
            if low <= high
            else "No candidate suits every unit. Collect more points"
        )
        raise DataError(
            f"candidates: too near an end: {_name(data, unit)} has too few points on one side, "
            f"{counted(counts[unit], 'outcome')} {where}, of the {needed} that it needs"
            + (f" ({counted(short.size, 'unit')} fall short)" if short.size > 1 else "")
            + f". {way_out}{_or_remove(data) if short.size < len(counts) else ''}."
            + ("" if shared else " noise='shared' needs fewer.")
        )


def _check_pairs(panel: Panel, unit: int) -> None:
    ticks, cuts = panel.units[unit].ticks, panel.units[unit].cuts
    near = np.diff(ticks) == 1
    phases = {" before the first candidate": near[: cuts[0] - 1]}
    phases[" from the last candidate on"] = near[cuts[-1] - 1 :]
    for where, pairs in ({"": near} if panel.shared else phases).items():
        if pairs.sum() < LEAST_PAIRS:
            raise DataError(
                f"time: {_name(panel.data, unit)} has {counted(pairs.sum(), 'pair')} of outcomes "
                f"one step ({panel.data.axis.step}) apart{where}, of the {LEAST_PAIRS} that rho "
                f"needs. Give a longer step={'' if panel.shared else ', a narrower window'}"
                f"{_or_remove(panel.data)}."
            )


def _check_rank(panel: Panel, index: int) -> None:
    """Refuse a season that a unit's times cannot show, and a unit or a phase with no noise."""
    unit, y, name = panel.units[index], panel.ys[index], _name(panel.data, index)
    residual = rmits.detrended(unit.layout, y)
    shares = _unexplained(unit, residual)
    if not (shares[:-1] > ar1.COLLINEAR).all():
        raise DataError(
            f"season: in {name}, the season cannot be told from the lines at the times that have "
            "an outcome. Use fewer harmonics, or no season."
        )
    if not (shares[-1] > EXACT).all() or np.abs(residual).max() < 1e-12 * np.abs(y).max():
        raise DataError(
            f"outcome: {name} follows straight lines exactly, as when it is constant within each "
            "phase. With no noise there is no uncertainty to estimate; check that this is the "
            f"measured outcome{_or_remove(panel.data)}."
        )
    phases = {
        "before the first": slice(1, unit.cuts[0]),
        "from the last": slice(unit.cuts[-1], None),
    }
    for where, rows in () if panel.shared else phases.items():
        x, own = unit.layout.x[rows], residual[rows]
        if np.mean((own - x @ np.linalg.lstsq(x, own)[0]) ** 2) < EXACT * np.mean(residual**2):
            raise DataError(
                f"outcome: {name} is constant, or exactly on a line, {where} candidate, so that "
                "phase has no noise to estimate. Narrow the candidates, or give noise='shared'."
            )


def _unexplained(unit: Unit, residual: Floats) -> Floats:
    """The share (m, Q) of each column's squares that the columns before it leave."""
    sums, ones = segments.split(unit.layout, residual, unit.cuts, 1), np.ones((2, unit.cuts.size))
    matrix = segments.gram(sums, 0, segments.links(sums, 0, 0 * ones, ones, False))
    whole = np.diagonal(matrix).T.copy()
    ar1.eliminate(matrix)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.diagonal(matrix).T / whole

"""The candidates for the time of change: a default, a stated window, and one that would do."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesits.errors import DataError, counted, warn
from bayesits.kernels.jit import Ints
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.panels import Wide

Checked = TypeVar("Checked")
AROUND = 0.1  # of the span, each side of the intervention
LEAST_AROUND = 3
TRIMMED = 0.15  # of the span at each end, with no intervention
PROBES = 9  # times that are tried, in search of one that a model accepts


class UnfitWindow(DataError):
    """A refusal that another window may mend."""


class Needs(NamedTuple, Generic[Checked]):
    """What a model asks of a window."""

    least: tuple[int, int]  # outcomes of each unit before the first candidate, and from the last on
    checked: Callable[[Wide, Ints, int | None], Checked]  # of the candidates and the intervention
    hint: str = ""  # for a unit that falls short


def settled(data: Wide, candidates: Any, intervention: object, needs: Needs[Checked]) -> Checked:
    """The checked panel. If its window is refused, the error names the one that would do."""
    axis = data.axis
    observed = axis.ticks[~np.isnan(data.values).all(axis=0)]
    start = None if intervention is None else axis.tick_of("intervention", intervention)
    if start is not None and not observed[0] < start <= observed[-1]:
        raise DataError(f"intervention: {show(intervention)} {_outside(axis, observed)}")
    try:
        if candidates is None:
            first, last = _default_window(data, observed, start, needs.least)
        else:
            first, last = _stated_window(axis, observed, *as_pair(candidates))
        _check_sides(data, first, last, needs)
        return needs.checked(data.covering(first, last), np.arange(first, last + 1), start)
    except UnfitWindow as refusal:
        raise DataError(f"{refusal} {_what_would_do(data, needs)}") from None


def _what_would_do(data: Wide, needs: Needs[Any]) -> str:
    """The widest window that the model accepts, by trying its checks."""

    def accepts(tick: int) -> bool:
        try:
            needs.checked(data.covering(tick, tick), np.array([tick]), None)
        except DataError:
            return False
        return True

    room = _room(data, needs.least)
    ticks = range(room[:, 0].max(), room[:, 1].min() + 1)
    probes = np.linspace(0, len(ticks) - 1, PROBES if ticks else 0).astype(int).tolist()
    good = next((place for place in probes if accepts(ticks[place])), None)
    if good is None:
        return "No candidate suits every unit. Collect more points."
    first = ticks[bisect_left(ticks, True, hi=good, key=accepts)]
    last = ticks[bisect_left(ticks, True, lo=good, key=lambda tick: not accepts(tick)) - 1]
    return (
        f"Keep the candidates within {data.axis.show_tick(first)} to {data.axis.show_tick(last)}."
    )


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


def name_of(data: Wide, unit: int) -> str:
    """A unit's outcomes, as an error names them."""
    column = f"column {data.outcome!r}"
    return column if data.unit is None else f"unit {data.labels[unit]!r} of {column}"


def or_remove(data: Wide) -> str:
    """The way out that a panel of several units also has."""
    return "" if data.unit is None else ", or remove that unit's rows"


def _outside(axis: TimeAxis, observed: Ints) -> str:
    return (
        f"is outside the data, or leaves no outcome on one side: column {axis.name!r} has "
        f"outcomes from {axis.show_tick(observed[0])} to {axis.show_tick(observed[-1])}. Give a "
        "time inside that range."
    )


def _stated_window(axis: TimeAxis, observed: Ints, first: object, last: object) -> tuple[int, int]:
    ends = axis.ticks_within("candidates", first)[0], axis.ticks_within("candidates", last)[1]
    for time, tick in zip((first, last), ends, strict=True):
        if not observed[0] < tick <= observed[-1]:
            raise UnfitWindow(f"candidates: {show(time)} {_outside(axis, observed)}")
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
            f"{data.axis.show_tick(high)}, so that {name_of(data, unit)} has enough outcomes on "
            "each side. A change outside it cannot be found. Give candidates= to confirm."
        )
    return low, high


def _check_sides(data: Wide, first: int, last: int, needs: Needs[Any]) -> None:
    axis, seen = data.axis, ~np.isnan(data.values)
    sides = {
        f"before {axis.show_tick(first)}": seen[:, axis.ticks < first].sum(axis=1),
        f"from {axis.show_tick(last)} on": seen[:, axis.ticks >= last].sum(axis=1),
    }
    for (where, counts), needed in zip(sides.items(), needs.least, strict=True):
        short = np.flatnonzero(counts < needed)
        if not short.size:
            continue
        unit = int(short[counts[short].argmin()])
        raise UnfitWindow(
            f"candidates: too near an end: {name_of(data, unit)} has too few points on one side, "
            f"{counted(counts[unit], 'outcome')} {where}, of the {needed} that it needs"
            + (f" ({counted(short.size, 'unit')} fall short)" if short.size > 1 else "")
            + f".{needs.hint} Move the window{or_remove(data) if short.size < len(counts) else ''}."
        )

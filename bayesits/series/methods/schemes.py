"""The ways in which a single-case study is randomized, as the assignments that each can make."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesits.common.starts import NEVER
from bayesits.errors import DataError, choices, whole_number
from bayesits.kernels.jit import Ints
from bayesits.series.data.protocol import is_randomized
from bayesits.series.data.record import Series
from bayesits.tables.cells import folded
from bayesits.tables.phases import label

OPTIONS = {"days": ["cycle"], "blocks": ["block", "cycle"], "start": ["window"], "order": []}
LEAST_SIDE = 3  # outcomes on each side of a start, where no window is given
TOO_FEW_RUNS = -3.5  # SDs from what random days would give


@dataclass(frozen=True)
class Shuffled:
    """Periods whose conditions are shuffled within each cycle."""

    codes: Ints  # each period's condition
    cycles: Sequence[Ints]  # the periods of each
    period: Ints  # (T,) each row's; -1 where it has no condition

    @property
    def count(self) -> int:
        """How many different assignments there are."""
        counts = [np.bincount(self.codes[own]) for own in self.cycles]
        return math.prod(
            math.factorial(c.sum()) // math.prod(map(math.factorial, c)) for c in counts
        )

    def _rows(self, assigned: Ints) -> Ints:
        return np.where(self.period < 0, -1, assigned[:, self.period])

    def every(self) -> Ints:
        """(count, T)."""
        orders = itertools.product(*(_orders(sorted(self.codes[own])) for own in self.cycles))
        return self._rows(np.array([list(itertools.chain(*order)) for order in orders]))

    def drawn(self, count: int, rng: np.random.Generator) -> Ints:
        """So many at random."""
        small = self.codes.astype(np.int16)
        return self._rows(
            np.hstack(
                [rng.permuted(np.tile(small[own], (count, 1)), axis=1) for own in self.cycles]
            )
        )


def _orders(codes: list[int]) -> Iterator[list[int]]:
    """Each distinct order of a sorted list."""
    if codes[0] == codes[-1]:
        yield codes
        return
    count = codes.count(codes[0])
    for rest in _orders(codes[count:]):
        for places in itertools.combinations(range(len(codes)), count):
            others = iter(rest)
            yield [codes[0] if i in places else next(others) for i in range(len(codes))]


@dataclass(frozen=True)
class Started:
    """One change, at any of some ticks."""

    series: Series
    starts: Ints

    @property
    def count(self) -> int:
        """How many different assignments there are."""
        return self.starts.size

    def every(self) -> Ints:
        """(count, T)."""
        return from_starts(self.series, self.starts)

    def drawn(self, count: int, rng: np.random.Generator) -> Ints:
        """So many at random."""
        return from_starts(self.series, rng.choice(self.starts, count))


Plan = Shuffled | Started
Scheme = tuple[str, int | None, int | None, Any]  # its name, block, cycle and window


def of_schedule(units: Mapping[str | None, Series]) -> Scheme:
    """The scheme that the units' schedule was drawn by."""
    protocols, windows = [series.protocol or {} for series in units.values()], {}
    schemes = {tuple(map(own.get, ("randomize", "block", "cycle"))) for own in protocols}
    if len(schemes) > 1 or not is_randomized(protocols[0]):
        raise DataError(
            "scheme: the conditions did not all follow one randomized schedule, so there is no "
            "scheme to take from it. Use another method; or if they were randomized, name how."
        )
    for (name, series), own in zip(units.items(), protocols, strict=True):
        if series.axis.ticks[-1] != own["steps"]:
            raise DataError(
                f"scheme: the schedule has {own['steps']} steps, and the rows"
                f"{'' if name is None else f' of {name!r}'} span {series.axis.ticks[-1]}. Keep "
                "all of its rows, even the empty ones; or give the schedule itself as phase=."
            )
        if "first" in own:
            windows[name] = tuple(series.axis.show_tick(own[end]) for end in ("first", "last"))
    scheme, block, cycle = schemes.pop()
    return str(scheme), block, cycle, windows.get(None, windows or None)


def _switches(series: Series) -> int:
    return int(np.count_nonzero(np.diff(series.codes[series.codes >= 0])))


def only_start(series: Series) -> int:
    """The tick at which a series changes its condition for good."""
    if series.phase is None:
        return series.starts[0]
    if _switches(series) > 1 or len(series.conditions) > 2:
        raise DataError(
            "scheme: a random start needs two phases, one after the other. Use 'days' or 'blocks'."
        )
    other = series.codes == 1 - _first(series)
    return int(series.axis.ticks[other].min(initial=NEVER))


def _first(series: Series) -> int:
    return int(series.codes[series.codes >= 0][0]) if _switches(series) else 0


def from_starts(series: Series, starts: Ints) -> Ints:
    """The conditions (B, T) if the change came at each of these ticks."""
    return ((series.axis.ticks >= starts[:, None]) ^ bool(_first(series))).astype(np.int8)


def checked(
    units: Mapping[str | None, Series],
    scheme: str | None,
    block: int | None,
    cycle: int | None,
    window: Any,
) -> tuple[str, str, list[str]]:
    """The scheme, by default the evident one; the same in words; and cautions."""
    cautions, stated = (
        [],
        scheme is not None or any(each is not None for each in (block, cycle, window)),
    )
    once = max(map(_switches, units.values())) <= 1 and cycle is None
    scheme = scheme or (
        "blocks" if block is not None else "start" if once or window is not None else "days"
    )
    if scheme not in OPTIONS:
        raise DataError(f"scheme: got {scheme!r}. {choices(scheme, OPTIONS)}")
    for name, value in {"block": block, "cycle": cycle, "window": window}.items():
        if value is not None and name not in OPTIONS[scheme]:
            raise DataError(
                f"{name}: scheme {scheme!r} has none. Leave it out, or name another scheme."
            )
    if scheme == "blocks" and block is None:
        raise DataError(
            "block: give the steps in each of the periods that were randomized, as block=7."
        )
    if scheme == "order" and len(units) < 2:
        raise DataError(
            "scheme: 'order' deals start times out among units. Give unit=, or use 'start'."
        )
    cycles = "" if cycle is None else f", within each {cycle} in a row"
    inside = (
        f"the window {window}"
        if window is not None
        else f"the times that leave {LEAST_SIDE} outcomes on each side"
    )
    words = {
        "days": f"conditions to single steps{cycles}",
        "blocks": f"conditions to periods of {block} steps{cycles}",
        "start": f"the start to {inside}",
        "order": "the start times to the units",
    }[scheme]
    if scheme == "days" and cycle is None and _runs_score(list(units.values())) < TOO_FEW_RUNS:
        doubt = (
            "The conditions come in runs far longer than random days would give, so that test is "
            "not valid."
        )
        if not stated:
            raise DataError(
                f"scheme: {doubt} Name the scheme that was used, such as scheme='blocks', block=7."
            )
        cautions.append(doubt)
    if not stated or (scheme == "start" and window is None):
        cautions.append(
            f"The test assumes a random assignment of {words}. It is valid only if that is how the "
            "study was randomized; say how with scheme= and its options."
        )
    return scheme, words, cautions


def _runs_score(units: Sequence[Series]) -> float:
    """How many SDs the switches between neighbours lie from their number under random days."""
    excess = variance = 0.0
    for series in units:
        counts = np.bincount(series.codes[series.codes >= 0])
        n = counts.sum()
        expected = n - counts @ counts / n
        excess += _switches(series) - expected
        variance += expected * (1 - expected / n)
    return float(excess / np.sqrt(variance or 1))


def plan(
    name: str | None, series: Series, scheme: str, block: int | None, cycle: int | None, window: Any
) -> Plan:
    """One unit's."""
    where = "" if name is None else f" in unit {name!r}"
    if scheme == "start":
        return Started(series, _window(series, window, name, where))
    known = series.codes >= 0
    numbers = (series.axis.ticks - 1) // (1 if block is None else whole_number("block", block))
    periods, first, place = np.unique(numbers[known], return_index=True, return_inverse=True)
    codes, period = series.codes[known][first], np.full(known.size, -1)
    if (mixed := codes[place] != series.codes[known]).any():
        raise DataError(
            f"block: the condition changes inside a period of {block} steps{where}, at "
            f"{series.axis.show_tick(series.axis.ticks[known][mixed][0])}. Periods count from the "
            "first row, so add a row for any missed time at the start."
        )
    period[known] = place
    which = periods * 0 if cycle is None else periods // whole_number("cycle", cycle, 2)
    return Shuffled(codes, [np.flatnonzero(which == each) for each in np.unique(which)], period)


def _window(series: Series, window: Any, name: str | None, where: str) -> Ints:
    start = only_start(series)
    if _switches(series) == 0:  # it had no start to randomize
        return np.array([NEVER if series.codes.max() == 0 else 0])
    if isinstance(window, Mapping):
        window = {folded(label(key)): own for key, own in window.items()}.get(folded(name), ())
    if window is None:
        ticks = series.ticks
        first, last = (
            min(ticks[min(LEAST_SIDE, ticks.size) - 1] + 1, start),
            max(ticks[-min(LEAST_SIDE, ticks.size)], start),
        )
    elif isinstance(window, tuple | list) and len(window) == 2:
        first, last = (
            series.axis.ticks_within("window", time)[side] for side, time in enumerate(window)
        )
    else:
        raise DataError(
            f"window: got {window!r}{where}. Give (first, last), or one for each unit in a dict."
        )
    if not 1 < first <= start <= last <= series.axis.ticks[-1]:
        raise DataError(
            f"window: it must lie inside the series and hold the true start{where}, "
            f"{series.axis.show_tick(start)}. Give the first and last times that could have been "
            "drawn."
        )
    return np.arange(first, last + 1)

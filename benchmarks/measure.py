"""Warm timings and peak memory, as rows of the table."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable

Row = list[str]


def in_turn(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each call's least time. They take turns, so that a busy spell does not fall on one alone."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):  # the first round may compile
        for own, call in zip(times, calls, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The least time of one call."""
    return in_turn(call, repeats=repeats)[0]


def allocated(call: Callable[[], object]) -> float:
    """The most megabytes that a call holds at once, Numba's arrays included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def resident(program: str) -> float:
    """The peak megabytes of a fresh process that runs a program (Linux)."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.check_output([sys.executable, "-c", program + report], text=True)
    return int(output.split()[-1]) / 2**10


def _shown(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = (1e6 * value, "µs") if value < 1e-3 else (1e3 * value, "ms")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def faster(what: str, ours: float, theirs: float, least: float | None = None) -> Row:
    """A row whose ratio is how many times as fast as a peer we are."""
    ratio = float(theirs / ours)
    aim = "" if least is None else f"at least {least:,}{', **missed**' * (ratio < least)}"
    shown = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.1f}"
    return [what, _shown(ours, "s"), _shown(theirs, "s"), f"{shown} times as fast", aim]


def cost(what: str, ours: float, theirs: float, most: float | None = None, unit: str = "s") -> Row:
    """A row whose ratio is ours over the other's."""
    ratio = float(ours / theirs)
    aim = "" if most is None else f"at most {most:g}{', **missed**' * (ratio > most)}"
    return [
        what,
        _shown(ours, unit),
        _shown(theirs, unit),
        f"{ratio:.{1 + (ratio < 0.1)}f} times",
        aim,
    ]


def growth(what: str, large: float, small: float, factor: int, unit: str = "s") -> Row:
    """A row for a cost that should be linear; a third more is put down to noise and caches."""
    return cost(f"{what}, against 1/{factor} of that", large, small, round(4 / 3 * factor, 1), unit)

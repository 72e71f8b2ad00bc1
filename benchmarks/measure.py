"""Warm timings and peak memory."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping

import pandas as pd


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The median time of a call, after one that warms it up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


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


def _time(seconds: float) -> str:
    return f"{1e3 * seconds:,.3g} ms" if seconds < 1 else f"{seconds:,.0f} s"


def against(rows: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """A table of our seconds, a peer's, and their ratio."""
    shown = [
        [name, _time(ours), _time(theirs), f"{theirs / ours:,.0f}x"]
        for name, (ours, theirs) in rows.items()
    ]
    return pd.DataFrame(shown, columns=["", "ours", "against", "ratio"])

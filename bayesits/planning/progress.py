"""A progress bar with the time left, in a terminal or a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

PATIENCE = 1.0  # seconds before a bar appears unasked
REFRESH = 0.2


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


@contextmanager
def _terminal() -> Iterator[Callable[[float, str], None]]:
    console = Console(stderr=True, force_jupyter=False)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    tenths = set()

    def draw(share: float, words: str) -> None:
        if console.is_terminal and not console.is_dumb_terminal:
            row = Table.grid(padding=(0, 1))
            row.add_row(ProgressBar(total=1, completed=share, width=30), Text(words))
            live.start()
            live.update(row, refresh=True)
        elif int(10 * share) not in tenths:  # a log file gets a line for each tenth
            tenths.add(int(10 * share))
            print(words, file=sys.stderr)

    try:
        yield draw
    finally:
        live.stop()


@contextmanager
def _notebook() -> Iterator[Callable[[float, str], None]]:
    """Plain HTML, which needs no widget library."""
    display: Any = sys.modules["IPython"].display
    handle = None

    def draw(share: float, words: str) -> None:
        nonlocal handle
        bar = display.HTML(f'<progress value="{share:.3f}"></progress> {html.escape(words)}')
        handle = handle or display.display(bar, display_id=True)
        handle.update(bar)

    try:
        yield draw
    finally:
        if handle is not None:
            handle.update({}, raw=True)


@contextmanager
def track(
    label: str, total: int, first: int, wanted: bool | None
) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number of tasks done, of which `first` already were."""
    notebook = _in_notebook()
    shown = wanted or (wanted is None and (notebook or bool(sys.stderr and sys.stderr.isatty())))
    start = time.monotonic()
    due = start + (0 if wanted else PATIENCE)
    with _notebook() if notebook else _terminal() as draw:

        def advance(done: int) -> None:
            nonlocal due
            now = time.monotonic()
            if shown and (now >= due or (wanted and done == total)):
                left = timedelta(seconds=round((now - start) * (total - done) / (done - first)))
                draw(done / total, f"{label}: {done / total:.0%}, {left} left")
                due = now + REFRESH

        yield advance

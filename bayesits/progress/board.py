"""Rows of progress that are redrawn in place, in a terminal or a notebook, and then vanish."""

import html
import os
import sys
import threading
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

PATIENCE = 1.0  # seconds before a row appears unasked
REFRESH = 0.2


class Row(NamedTuple):
    """Some words, after a bar if the share that is done is known."""

    words: str
    share: float | None = None


class _Terminal:
    """Rich's live display on stderr. A warning that comes meanwhile is printed above it."""

    def __init__(self) -> None:
        self.live: Any = None

    def draw(self, rows: list[Row]) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        lines = [Table.grid(padding=(0, 1)) for _ in rows]
        for line, (words, share) in zip(lines, rows, strict=True):
            bar = [] if share is None else [ProgressBar(total=1, completed=share, width=30)]
            line.add_row(*bar, Text(words))
        if self.live is None:
            console = Console(stderr=True, force_jupyter=False, force_terminal=True)
            self.live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self.live.start()
        self.live.update(Group(*lines), refresh=True)

    def clear(self) -> None:
        live, self.live = self.live, None
        if live is not None:
            live.stop()


class _Notebook:
    """Plain HTML, which needs no widget library, in one output for each cell."""

    def __init__(self) -> None:
        self.handle: Any = None
        self.cell: object = None

    def draw(self, rows: list[Row]) -> None:
        display: Any = sys.modules["IPython"].display
        lines = [
            ("" if share is None else f'<progress value="{share:.3f}"></progress> ')
            + html.escape(words)
            for words, share in rows
        ]
        shown, cell = display.HTML("<br>".join(lines)), _shell().execution_count
        if self.handle is None or cell != self.cell:
            self.handle, self.cell = display.display(shown, display_id=True), cell
        else:
            self.handle.update(shown)

    def clear(self) -> None:
        if self.handle is not None:
            self.handle.update({}, raw=True)


_rows: dict[Hashable, Row] = {}
_terminal, _notebook, _drawing = _Terminal(), _Notebook(), threading.RLock()


def _shell() -> Any:
    return getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()


def _in_notebook() -> bool:
    return hasattr(_shell(), "kernel")


def is_watched() -> bool:
    """Whether this is a notebook, or stderr is a terminal."""
    with suppress(AttributeError, ValueError):  # stderr may be None, or closed
        return _in_notebook() or _terminal.live is not None or sys.stderr.isatty()
    return False


def can_redraw() -> bool:
    """Whether `show` works here. Where it does not, as in a log file, there is `say`."""
    dumb = os.environ.get("TERM", "").lower() in ("dumb", "unknown")
    return _in_notebook() or (is_watched() and not dumb)


def say(words: str) -> None:
    """Write one plain line to stderr. A stream that cannot take it does not end the work."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(words, file=sys.stderr, flush=True)


def show(owner: Hashable, row: Row) -> None:
    """Add or replace an owner's row."""
    with _drawing:
        _rows[owner] = row
        _redraw()


def remove(owner: Hashable) -> None:
    """Take an owner's row away, if it has one."""
    with _drawing:
        if _rows.pop(owner, None) is not None:
            _redraw()


def _redraw() -> None:
    display = _notebook if _in_notebook() else _terminal
    with suppress(OSError):
        display.draw([*_rows.values()]) if _rows else display.clear()

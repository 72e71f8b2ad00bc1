"""The notice that code is compiling, with what is done and the seconds so far.

The compiler gives no sign of life for many seconds at a time, so a thread keeps the notice going.
An analysis compiles its kernels one after another, and these count as one wait.
"""

import multiprocessing
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from bayesits.errors import counted
from bayesits.progress import board, wishes

PAUSE = 5.0  # seconds without compiling, after which the next wait counts from 0


class Subject(NamedTuple):
    """What is compiled, what its pieces are called, and whether it will be compiled again."""

    what: str
    piece: str
    how_often: str


@dataclass
class _Wait:
    """The compiling of one subject so far."""

    seconds: float = 0.0
    pieces: int = 0
    paused_at: float = 0.0


_waits: dict[Subject, _Wait] = {}
_said: set[Subject] = set()  # in plain lines, of which a process writes one for each
_current: list["Notice"] = []
_spent = 0.0


def seconds_spent() -> float:
    """All the time under notices so far, which says nothing of how long a run has left."""
    return _spent


class Notice:
    """One stretch of compiling: silent inside another, in a worker, and if progress is off."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self._over = subject, threading.Event()
        self._thread: threading.Thread | None = None
        self._start, self._wait = time.monotonic(), _waits.get(subject, _Wait())
        if self._start - self._wait.paused_at > PAUSE:
            self._wait = _Wait()

    def open(self) -> None:
        """Begin to count, and to show the notice once the wait is more than a moment."""
        if _current or wishes.wanted() is False or multiprocessing.parent_process() is not None:
            return
        _current.append(self)
        self._thread = threading.Thread(target=self._tick, name="bayesits progress", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Take the notice away, before the caller can print anything."""
        global _spent
        self._over.set()
        if self not in _current:
            return
        _current.remove(self)
        _spent += time.monotonic() - self._start
        try:
            if self._thread is not None and self._thread.is_alive():
                self._thread.join()
        finally:
            board.remove(self)
        self._wait.seconds, self._wait.paused_at = self._seconds(), time.monotonic()
        _waits[self.subject] = self._wait

    def _seconds(self) -> float:
        return self._wait.seconds + time.monotonic() - self._start

    def _tick(self) -> None:
        while True:
            if self._seconds() >= board.PATIENCE:
                self._show()
            if self._over.wait(board.REFRESH):
                return

    def _show(self) -> None:
        what, piece, how_often = self.subject
        if board.can_redraw():
            done = f"{counted(self._wait.pieces, piece)} done, " if self._wait.pieces else ""
            words = f"Compiling {what}: {done}{self._seconds():.0f} s so far. {how_often}"
            board.show(self, board.Row(words))
        elif self.subject not in _said:
            _said.add(self.subject)
            board.say(f"Compiling {what}. {how_often}")


def piece_done(piece: str) -> None:
    """Count one, if the notice that is open counts such pieces."""
    for notice in _current:
        notice._wait.pieces += notice.subject.piece == piece


@contextmanager
def compiling(subject: Subject) -> Iterator[None]:
    """Show the notice while the block runs. Its count starts from 0."""
    _waits.pop(subject, None)
    notice = Notice(subject)
    try:
        notice.open()
        yield
    finally:
        notice.close()

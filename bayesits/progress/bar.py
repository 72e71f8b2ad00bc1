"""A run's progress bar, with the time left."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

from bayesits.progress import board, wishes
from bayesits.progress.compiling import seconds_spent


@contextmanager
def track(label: str, total: int, first: int = 0) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number of tasks done, of which `first` already were."""
    wanted, start, tenths = wishes.wanted(), time.monotonic(), set[int]()
    shown = board.is_watched() if wanted is None else wanted
    due, compiled_before = start + (0 if wanted else board.PATIENCE), seconds_spent()

    def advance(done: int) -> None:
        nonlocal due
        now, share = time.monotonic(), done / total
        if not shown or (now < due and not (wanted and done == total)):
            return
        worked = max(0.0, now - start - (seconds_spent() - compiled_before))
        left = timedelta(seconds=round(worked * (total - done) / (done - first)))
        words, due = f"{label}: {share:.0%}, {left} left", now + board.REFRESH
        if board.can_redraw():
            board.show(advance, board.Row(words, share))
        elif int(10 * share) not in tenths:  # a log file gets a line for each tenth
            tenths.add(int(10 * share))
            board.say(words)

    try:
        yield advance
    finally:
        board.remove(advance)


@contextmanager
def meanwhile(words: str) -> Iterator[Callable[[], None]]:
    """Explain a wait to whoever is watching, until the block ends or its function is called."""
    if wishes.wanted() is not False and board.can_redraw():
        board.show(words, board.Row(words))
    try:
        yield partial(board.remove, words)
    finally:
        board.remove(words)

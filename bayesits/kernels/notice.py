"""Says when a kernel is compiled. Numba sends no event for one that it loads from disk."""

from typing import Any

from numba.core import event
from numba.core.caching import NullCache

from bayesits.progress.compiling import Notice, Subject, piece_done

WHAT = "bayesits' kernels"
KEPT = Subject(WHAT, "kernel", "Each is kept, so this happens once.")
NOT_KEPT = Subject(
    WHAT,
    "kernel",
    "This happens in every run, as there is no folder to keep them in. Set NUMBA_CACHE_DIR to one.",
)


class _Listener(event.Listener):  # type: ignore[misc]
    """Hears of every function that Numba compiles, which includes the user's and PyTensor's."""

    def __init__(self) -> None:
        self.notices: dict[int, Notice] = {}  # by the details that a start and its end share

    def on_start(self, heard: Any) -> None:
        if subject := _subject_of(heard.data["dispatcher"]):
            self.notices[id(heard.data)] = notice = Notice(subject)
            notice.open()

    def on_end(self, heard: Any) -> None:
        piece_done("function")
        if notice := self.notices.pop(id(heard.data), None):
            piece_done("kernel")
            notice.close()


def _subject_of(dispatcher: Any) -> Subject | None:
    """None for a function that is not a kernel."""
    module = getattr(getattr(dispatcher, "py_func", None), "__module__", None)
    if not str(module).startswith("bayesits.kernels."):
        return None
    kept_by_pytensor = dispatcher.targetoptions.get("no_cpython_wrapper")
    return NOT_KEPT if isinstance(dispatcher._cache, NullCache) and not kept_by_pytensor else KEPT


def listen() -> None:
    """From now on, show the notice whenever a kernel compiles."""
    event.register("numba:compile", _Listener())

"""Ctrl-C stops a fit or a run, whatever it lands in.

Python raises KeyboardInterrupt in the next Python code that runs. After a kernel, that is often
code that Numba's own C calls back, where an exception crashes the process or turns into another
one, which a power run would count as a failed fit. So there it is held back for a moment.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

CALLED_FROM_C = ("numba.core.serialize", "llvmlite.")

_pressed = False


@contextmanager
def interruptible() -> Iterator[None]:
    """End in KeyboardInterrupt if Ctrl-C is pressed inside, even where a library catches it.

    A program's own handler of the signal is left alone.
    """
    global _pressed
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _on_interrupt)
    try:
        yield
        stop_if_interrupted()
    except Exception:
        stop_if_interrupted()
        raise
    finally:
        _pressed = False
        signal.signal(signal.SIGINT, signal.default_int_handler)


def stop_if_interrupted() -> None:
    """Raise KeyboardInterrupt again if one was caught, before a spoilt result is used."""
    if _pressed and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt from None


def _on_interrupt(number: int, frame: FrameType | None) -> None:
    global _pressed
    _pressed = True
    if _can_raise_in(frame):
        raise KeyboardInterrupt
    sys.setprofile(_raise_when_safe)  # which Python calls at every call and return


def _raise_when_safe(frame: FrameType, event: str, argument: object) -> None:
    if _can_raise_in(frame):
        sys.setprofile(None)
        raise KeyboardInterrupt


def _can_raise_in(frame: FrameType | None) -> bool:
    """Whether an exception would get out of this frame's callers unharmed."""
    while frame is not None:
        if frame.f_code.co_name in ("__del__", _on_interrupt.__name__):
            return False
        if str(frame.f_globals.get("__name__")).startswith(CALLED_FROM_C):
            return False
        frame = frame.f_back
    return True

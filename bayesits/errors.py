"""What the package raises and warns with."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The data, or a request made of them, cannot be used. The message gives the way out."""


class BayesitsWarning(UserWarning):
    """A result was computed, but deserves caution."""


_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Keep the messages of the warnings that are given inside, as well as giving them."""
    messages: list[str] = []
    token = _records.set((*_records.get(), messages))
    try:
        yield messages
    finally:
        _records.reset(token)


def remember(messages: Iterable[str]) -> None:
    """Add to what is being recorded."""
    for record in _records.get():
        record.extend(message for message in messages if message not in record)


def warn(message: str) -> None:
    """Warn at the line of the user's own code that led here."""
    remember([message])
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BayesitsWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items as a sentence would."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(count: int, noun: str) -> str:
    """`1 step`, or `2 steps`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def choices(wanted: object, known: Iterable[object]) -> str:
    """Suggest the known name that is nearest to the one wanted, and list them."""
    names = {str(name).strip().casefold(): name for name in known}
    near = difflib.get_close_matches(str(wanted).strip().casefold(), names, n=1)
    hint = f"Did you mean {names[near[0]]!r}? " if near else ""
    return f"{hint}Choose from {listing(map(repr, names.values()), 20) or 'nothing'}."


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Check an argument that counts something."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < least:  # type: ignore[call-overload]
        raise DataError(f"{name}: got {value!r}. Give a whole number, {least} or more.")
    return int(value)  # type: ignore[call-overload,no-any-return]


def probability(name: str, value: object) -> float:
    """Check an argument that lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name}: got {value!r}. Give a number between 0 and 1, not a percentage.")
    return float(value)


def switch(name: str, value: object) -> bool:
    """Check an argument that is on or off."""
    if not (isinstance(value, Integral) or type(value).__name__ == "bool") or value not in (0, 1):
        raise DataError(f"{name}: got {value!r}. Give True or False.")
    return bool(value)

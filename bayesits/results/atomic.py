"""Write a file whole or not at all."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from bayesits.errors import DataError
from bayesits.tables.read import PathLike

Result = TypeVar("Result")

# On Windows a virus scanner or a sync client holds a new file for a moment, and Excel for good.
WAITS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.5)  # seconds between tries
HELD = "Another program, such as Excel, may have it open: close it there, or name another file"


def writable(path: PathLike) -> Path:
    """The file's real path, after trying that it can be written. Call this before long work."""
    target = _target(path)
    probe = _scratch(target)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise DataError(
            f"path: the folder of '{path}' cannot be written to ({error.strerror}). Choose another."
        ) from None
    _remove(probe)
    try:
        # Outside Windows, a file that is marked read-only can still be replaced.
        if target.is_file() and (os.name == "nt" or os.access(target, os.W_OK)):
            _patiently(lambda: target.open("r+b").close())
    except OSError as error:
        raise DataError(f"path: '{path}' cannot be written ({error.strerror}). {HELD}.") from None
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place only if the block succeeds."""
    target = _target(path)
    scratch = _scratch(target)
    try:
        yield scratch
        with _patiently(lambda: scratch.open("r+b")) as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)  # a private file stays private
        try:
            _patiently(lambda: scratch.replace(target))
        except PermissionError as error:
            raise PermissionError(error.errno, f"{error.strerror}. {HELD}", str(target)) from None
    finally:
        _remove(scratch)


def _target(path: PathLike) -> Path:
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"path: '{path}' is a folder. Name a file in it.")
    if not target.parent.is_dir():
        raise DataError(f"path: the folder of '{path}' does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise DataError(f"path: the folder of '{path}' cannot be written to. Choose another.")
    return target


def _scratch(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(8)}{target.suffix}")


def _remove(scratch: Path) -> None:
    with suppress(OSError):  # a stray scratch file must not hide the outcome
        _patiently(scratch.unlink)


def _patiently(action: Callable[[], Result]) -> Result:
    """Do something to a file, and try again for a few seconds while it is held."""
    for wait in WAITS:
        try:
            return action()
        except PermissionError:
            time.sleep(wait)
    return action()

"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesits.errors import DataError
from bayesits.tables.read import PathLike


def writable(path: PathLike) -> Path:
    """The file's real path, after checking that it could be written."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"path: '{path}' is a folder. Name a file in it.")
    if not target.parent.is_dir():
        raise DataError(f"path: the folder of '{path}' does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise DataError(f"path: the folder of '{path}' cannot be written to. Choose another.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place only if the block succeeds."""
    target = writable(path)
    scratch = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)  # a private file stays private
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)

"""Compiled kernels on disk: a file for each, named for all that it was compiled from.

Numba's own store looks at a function's own source file alone, and keeps an index beside numbered
data files. An interrupt or a second process can set those two at odds, and old code then runs.
"""

import pickle
import re
import secrets
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

_KERNELS = Path(__file__).parent
_CHECKSUM = sha256().digest_size
_DIGITS = 12  # of a hash in a name, which stays short for Windows' limit on paths


@cache
def fingerprint(path: str) -> str:
    """The hash of a file, and of every file of kernels that it reaches by imports."""
    source = Path(path).read_text(encoding="utf-8")
    imports = re.findall(r"^from bayesits\.kernels([\w.]*) import (\([^)]*|.*)", source, re.M)
    reached = set()
    for module, names in imports:
        place = _KERNELS.joinpath(*module.split("."))
        reached |= {place, *(place / name for name in re.findall(r"\w+", names))}
    others = [fingerprint(str(file)) for file in _files() if file.with_suffix("") in reached]
    return sha256("".join([source, *others]).encode()).hexdigest()


@cache
def _files() -> list[Path]:
    return sorted(_KERNELS.rglob("*.py"))


class KernelFiles:
    """One kernel's compiled forms, in place of Numba's `IndexDataCacheFile`.

    Whatever cannot be read is a miss, and whatever cannot be written is compiled again next time.
    """

    def __init__(self, folder: str, name: str, source_fingerprint: str) -> None:
        self.folder, self.name, self.source = Path(folder), name, source_fingerprint[:_DIGITS]

    def path(self, key: Any) -> Path:
        """The file for Numba's key, which holds the argument types and the processor."""
        digest = sha256(repr((numba.__version__, key)).encode()).hexdigest()[:_DIGITS]
        return self.folder / f"{self.name}.{self.source}.{digest}.nbc"

    def load(self, key: Any) -> Any:
        """What was saved under a key, or None."""
        with suppress(OSError, pickle.UnpicklingError, AttributeError, ImportError):
            content = self.path(key).read_bytes()
            if sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
                saved_key, data = pickle.loads(content[_CHECKSUM:])
                return data if saved_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        """Write one file, whole or not at all, and remove those of other source."""
        content, scratch = dumps((key, data)), self.folder / f"{secrets.token_hex(8)}.tmp"
        with suppress(OSError):
            try:
                scratch.write_bytes(sha256(content).digest() + content)
                scratch.replace(self.path(key))
            finally:
                scratch.unlink(missing_ok=True)
            for path in self.folder.glob(f"{self.name}.*.nbc"):
                if not path.name.startswith(f"{self.name}.{self.source}."):
                    path.unlink()

    def flush(self) -> None:
        """Remove them all."""
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            path.unlink(missing_ok=True)

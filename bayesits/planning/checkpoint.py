"""A run's progress in a file, so that a killed run resumes to the identical result."""

import dataclasses
import functools
import hashlib
import json
import time
import types
import zipfile
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesits import __version__
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.results.atomic import replacing, writable
from bayesits.sampling.priors import is_distribution
from bayesits.tables.read import PathLike

FORMAT_VERSION = 1
INTERVAL = 2.0  # seconds of work that a kill can lose


def fingerprint(value: Any) -> str:
    """A digest of what a value says, the same in every process."""
    return hashlib.sha256(repr(_plain(value, 12)).encode()).hexdigest()


def _plain(value: Any, depth: int) -> Any:
    def inner(*parts: Any) -> list[Any]:
        return [_plain(part, depth - 1) for part in parts] if depth else []

    if isinstance(value, Real) and not isinstance(value, int):
        return float(value)
    if value is None or isinstance(value, str | bytes | int):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, pd.DataFrame):
        return inner(value.to_csv(index=False))
    if isinstance(value, list | tuple | np.ndarray):
        return inner(*np.ravel(value) if isinstance(value, np.ndarray) else value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, inner(*value)))
    if isinstance(value, Mapping):
        return inner(*value.items())
    if is_distribution(value):
        return inner(value.ppf(np.linspace(0.01, 0.99, 9)))
    if isinstance(value, functools.partial):
        return inner(value.func, value.args, value.keywords)
    if isinstance(value, types.FunctionType):
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        return inner(value.__code__, value.__defaults__, value.__kwdefaults__, closed)
    if isinstance(value, types.CodeType):
        return inner(value.co_code, value.co_consts, value.co_names)
    if isinstance(value, type | types.ModuleType):
        return value.__name__
    if dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        state = {k: v for k, v in getattr(value, "__dict__", {}).items() if k[0] != "_"}
    return type(value).__qualname__, inner(state)


class Checkpoint:
    """For each stage of a run: how many tasks are done, and the array that they add up to."""

    def __init__(self, path: PathLike, request: Any, seed: int, seed_given: bool) -> None:
        self.path, self._saved_at = writable(path), time.monotonic()
        self._header: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "request": fingerprint(request),
            "seed": seed,
            "probe": None,
            "done": {},
        }
        self._states: dict[str, Floats] = {}
        if self.path.exists() and self.path.stat().st_size:
            header, self._states = _read(self.path)
            compared = {"version": "version of bayesits", "request": "design, truth or options"}
            for key, meaning in (compared | ({"seed": "seed"} if seed_given else {})).items():
                if header[key] != self._header[key]:
                    raise self._foreign(f"its {meaning} differed")
            self._header = header

    @property
    def seed(self) -> int:
        """The run's seed: a resumed run that was given none goes on with the one that it had."""
        return int(self._header["seed"])

    def confirm(self, first_result: Any) -> None:
        """Compare the run's first task with the record, which catches code that has changed."""
        probe = fingerprint(first_result)
        if self._header["probe"] not in (None, probe):
            raise self._foreign("its first simulations gave other numbers")
        self._header["probe"] = probe

    def resume(self, stage: str, state: Floats) -> tuple[int, Floats]:
        """A stage's progress, or 0 and the state given if it has none."""
        return self._header["done"].get(stage, 0), self._states.get(stage, state).copy()

    def record(self, stage: str, done: int, state: Floats, *, now: bool = False) -> None:
        """Note progress, and write it out if it is time."""
        if now or time.monotonic() - self._saved_at >= INTERVAL:
            self._header["done"][stage], self._states[stage] = done, state.copy()
            with replacing(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, *self._states.values(), header=json.dumps(self._header))
            self._saved_at = time.monotonic()

    def _foreign(self, reason: str) -> DataError:
        return DataError(
            f"checkpoint: '{self.path.name}' belongs to a different run: {reason}. Repeat that "
            "run's call to resume it, or name another file."
        )


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Floats]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            return header, {stage: arrays[f"arr_{i}"] for i, stage in enumerate(header["done"])}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"checkpoint: '{path.name}' exists, and is not a checkpoint or is damaged. It was "
            "left as it is; name another file."
        ) from error

"""A run's progress in a file, so that a killed run resumes to the identical result."""

import json
import time
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bayesits import __version__
from bayesits.errors import DataError, warn
from bayesits.kernels.jit import Floats
from bayesits.planning.fingerprint import fingerprint
from bayesits.results.atomic import replacing, writable
from bayesits.tables.read import PathLike

FORMAT_VERSION = 2  # which differs from 1 in its fingerprint of the request alone
INTERVAL = 2.0  # seconds of work that a kill can lose
AFTER_FAILURE = 30.0  # seconds until a write that failed is tried again

State = TypeVar("State", Floats, bytearray)  # sums, or records one after another


class Checkpoint:
    """For each stage of a run: how many tasks are done, and the array that they add up to."""

    def __init__(self, path: PathLike, request: Any, seed: int, seed_given: bool) -> None:
        self.path, self._due, self._failing = writable(path), time.monotonic() + INTERVAL, False
        self._header: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "request": fingerprint(request),
            "seed": seed,
            "probe": None,
            "done": {},
        }
        self._states: dict[str, Any] = {}
        if self.path.exists() and self.path.stat().st_size:
            header, self._states = _read(self.path)
            if header["format"] == 1 and header["request"] == fingerprint(request, format_1=True):
                header |= {name: self._header[name] for name in ("format", "request")}
            compared = {
                "version": "version of bayesits",
                "request": "design, truth, data or options",
            }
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
            raise self._foreign("its first task gave other numbers")
        self._header["probe"] = probe

    def resume(self, stage: str, state: State) -> tuple[int, State]:
        """A stage's progress, or 0 and the state given if it has none."""
        done, saved = self._header["done"].get(stage, 0), self._states.get(stage, state)
        return done, bytearray(saved) if isinstance(state, bytearray) else saved.copy()

    def record(self, stage: str, done: int, state: State, *, now: bool = False) -> None:
        """Note progress, and write it out if it is time. A failed write only warns."""
        if not now and time.monotonic() < self._due:
            return
        self._header["done"][stage], self._states[stage] = done, state.copy()
        try:
            with replacing(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, *self._states.values(), header=json.dumps(self._header))
        except (OSError, DataError) as error:
            if not self._failing:
                warn(
                    f"checkpoint: '{self.path.name}' could not be written ({error}). The run goes "
                    "on, and its result is unharmed. If it is stopped before a later write "
                    "succeeds, it resumes from the last one that did."
                )
            self._failing = True
        else:
            self._failing = False
        self._due = time.monotonic() + (AFTER_FAILURE if self._failing else INTERVAL)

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

"""Which condition each unit has at each step: as stated, staggered, or drawn at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bayesits.errors import DataError, choices, whole_number
from bayesits.kernels.jit import Ints
from bayesits.series.methods.schemes import LEAST_SIDE, OPTIONS, Scheme

Stagger = int | tuple[int, ...] | tuple[tuple[int, ...], ...] | None
OVER = -1  # in place of a condition, once a unit's series has ended


def checked_stagger(given: Any, phases: int) -> Stagger:
    """Check `stagger=`, and make it hashable."""
    if given is None or isinstance(given, Real | str):
        return None if given is None else whole_number("stagger", given, 0)
    entries = list(given)
    if all(np.ndim(own) == 0 for own in entries):
        return tuple(whole_number("stagger", own, 0) for own in entries)
    if any(np.size(own) != phases for own in entries):
        raise DataError(
            f"stagger: got {given!r}. Give each unit the steps by which it starts later, as "
            f"[0, 3, 6]; or a list of its further steps in each of the {phases} phases."
        )
    return tuple(tuple(whole_number("stagger", n, 0) for n in own) for own in entries)


@dataclass(frozen=True)
class Assignment:
    """A design's phases, as `PhaseDesign` describes its options."""

    codes: Sequence[int]  # each phase's condition
    lengths: Sequence[int]
    units: int | None
    stagger: Stagger
    randomize: str | None
    cycle: int | None
    window: tuple[int, int] | None

    def check(self) -> None:
        """Refuse options that do not go together."""
        name = self.randomize
        if self.stagger and not self.units:
            raise DataError("stagger: it spreads out the starts of several people. Give units=.")
        if name is not None and (not isinstance(name, str) or name not in OPTIONS):
            raise DataError(f"randomize: got {name!r}. {choices(name, OPTIONS)}")
        for option in ("cycle", "window"):
            if vars(self)[option] is not None and option not in OPTIONS.get(str(name), ()):
                takers = " or ".join(f"randomize={k!r}" for k, v in OPTIONS.items() if option in v)
                raise DataError(f"{option}: it goes with {takers}. Give that, or leave it out.")
        if name in ("days", "blocks"):
            self._check_shuffled()
        elif name is not None and len(self.codes) != 2:
            raise DataError(f"randomize: {name!r} needs two phases, as in 'AB'. Use 'blocks'.")
        elif name == "order" and not (np.ptp(self._extra[:, 0]) and not np.ptp(self.totals)):
            raise DataError(
                "randomize: 'order' deals out different starts among people who end together. "
                "Give units= and stagger=, as in stagger=3."
            )
        elif name == "start":
            first, last = self.windows[0] - self._extra[0, 0]
            if not 3 <= first < last < sum(self.lengths):
                raise DataError(
                    f"window: the start would lie from step {first} to {last}, of "
                    f"{sum(self.lengths)}. Give two or more steps that leave two on each side, or "
                    "longer phases."
                )

    def _check_shuffled(self) -> None:
        if self.stagger:
            raise DataError(f"stagger: it does not go with randomize={self.randomize!r}. Drop one.")
        if self.randomize == "blocks" and len(set(self.lengths)) > 1:
            raise DataError("length: phases that are shuffled must be equally long. Give one.")
        if self.cycle is not None:
            cycles = np.split(self._periods, range(self.cycle, self._periods.size, self.cycle))
            if self._periods.size % self.cycle or not all(map(np.ptp, cycles)):
                what = "phases" if self.randomize == "blocks" else "steps"
                raise DataError(
                    f"cycle: the {what} do not make whole cycles of {self.cycle}, each with more "
                    "than one condition. Give a pattern such as 'AB' * 4 for cycle=2"
                    + ("." if what == "phases" else ", with length=1.")
                )

    @property
    def varies(self) -> bool:
        """Whether units or studies differ in their conditions."""
        return bool(self.stagger or self.randomize)

    @cached_property
    def _extra(self) -> Ints:
        """Each unit's further steps (J, phases). A later start is taken from the last phase."""
        count, given = self.units or 1, self.stagger or 0
        if np.ndim(given) == 2:
            return np.resize(given, (count, len(self.codes)))
        later = np.arange(count) * given if isinstance(given, int) else np.resize(given, count)
        found = np.zeros((count, len(self.codes)), np.int64)
        found[:, 0], found[:, -1] = later, later.max() - later
        return found

    @cached_property
    def totals(self) -> Ints:
        """Each unit's steps."""
        return np.asarray(sum(self.lengths) + self._extra.sum(axis=1))

    @property
    def total(self) -> int:
        """The steps of the longest series."""
        return int(self.totals.max()) if self.stagger else sum(self.lengths)

    @cached_property
    def stated(self) -> Ints:
        """Each unit's conditions (J, total), before any randomization."""
        found = np.full((len(self._extra), self.total), OVER)
        for row, extra in zip(found, self._extra, strict=True):
            own = np.repeat(self.codes, self.lengths + extra)
            row[: own.size] = own
        return found

    @property
    def longest(self) -> Ints:
        """The stated conditions (total,) of the first unit that has all of the steps."""
        if not self.stagger:
            return np.repeat(self.codes, self.lengths)
        return np.asarray(self.stated[self.totals.argmax()])

    @cached_property
    def windows(self) -> Ints:
        """The first and last steps (J, 2) at which each unit's second phase can start."""
        usual = (LEAST_SIDE + 1, sum(self.lengths) - LEAST_SIDE + 1)
        return np.asarray(np.array(self.window or usual) + self._extra[:, :1])

    @property
    def block(self) -> int | None:
        """The steps in each period that is shuffled, if those are phases."""
        return self.lengths[0] if self.randomize == "blocks" else None

    @property
    def _periods(self) -> Ints:
        return np.repeat(self.codes, 1 if self.block else self.lengths)

    @property
    def scheme(self) -> Scheme:
        """As a randomization test takes it, where units are numbered from 1."""
        windows = {str(j): tuple(own) for j, own in enumerate(self.windows.tolist(), 1)}
        window = windows if self.units else windows["1"]
        return (
            str(self.randomize),
            self.block,
            self.cycle,
            window if self.randomize == "start" else None,
        )

    def drawn(self, size: int, rng: np.random.Generator) -> Ints:
        """The conditions (size, J, total) of so many studies."""
        count = len(self.stated)
        if self.randomize == "order":
            return self.stated[rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1)]
        if self.randomize == "start":
            starts = rng.integers(self.windows[:, 0], self.windows[:, 1] + 1, (size, count))
            found = np.take(self.codes, 1 * (np.arange(1, self.total + 1) >= starts[..., None]))
            return np.where(self.stated == OVER, OVER, found)
        if self.randomize is None:
            return np.broadcast_to(self.stated, (size, *self.stated.shape))
        cycles = self._periods.reshape(-1, self.cycle or self._periods.size)
        shuffled = rng.permuted(np.tile(cycles, (size, count, 1, 1)), axis=-1)
        return shuffled.reshape(size, count, -1).repeat(self.block or 1, axis=-1)

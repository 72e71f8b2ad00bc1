"""Every random result comes from one whole-number seed, which is saved with it."""

from numbers import Integral

import numpy as np

from bayesits.errors import DataError

Seed = int | np.random.Generator | None


def fresh_seed() -> int:
    """From the system's entropy."""
    return int(np.random.default_rng().integers(2**53))


def resolve_seed(rng: Seed) -> int:
    """The seed itself, one drawn from the generator, or a fresh one."""
    if isinstance(rng, Integral) and int(rng) >= 0:
        return int(rng)
    if rng is None:
        return fresh_seed()
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise DataError(f"rng: got {rng!r}. Give a whole number from 0 up, or a numpy Generator.")


def stream(seed: int, *key: int) -> np.random.Generator:
    """A generator of its own for each key, whatever order the streams are used in."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))

"""From resampled statistics to critical values."""

from typing import Any

import numpy as np

from bayesits.errors import whole_number
from bayesits.kernels.jit import Floats
from bayesits.results.estimates import LEVELS


def enough_resamples(n_resamples: int, alpha: float = 0.05) -> int:
    """Check that a test with so many resamples can reject at alpha."""
    return whole_number("n_resamples", n_resamples, int(np.ceil(1 / alpha - 1 - 1e-9)))


def rank_for(alpha: Any, count: int) -> Any:
    """A test rejects at alpha when fewer than this many of `count` resamples reach its |t|."""
    return np.floor(alpha * (count + 1) + 1e-9).astype(int)


def critical_values(resampled: Floats) -> Floats:
    """The |t| at each of LEVELS (last axis); infinite where there are too few resamples."""
    count = resampled.shape[-1]
    rising = np.insert(np.sort(resampled), count, np.inf, axis=-1)
    return rising[..., count - rank_for(1 - LEVELS, count)]


def reaching(observed: Floats, resampled: Floats) -> Floats:
    """(1 + the resamples that reach each observed value) / (1 + their number)."""
    reached = resampled.size - np.searchsorted(np.sort(resampled), observed)
    return np.where(np.isnan(observed), np.nan, (1 + reached) / (1 + resampled.size))

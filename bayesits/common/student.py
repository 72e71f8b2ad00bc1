"""Student's t, which with infinite degrees of freedom is the normal."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayesits.kernels.jit import Floats


def critical(df: float, tails: Any) -> Any:
    """Quantiles of t, or of the normal."""
    return ndtri(tails) if np.isinf(df) else stdtrit(df, tails)


def two_sided(df: float, t: Floats) -> Floats:
    """Wald's p-value."""
    return np.asarray(2 * (ndtr(-np.abs(t)) if np.isinf(df) else stdtr(df, -np.abs(t))))

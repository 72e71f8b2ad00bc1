"""Student's t, which with infinite degrees of freedom is the normal."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayesits.kernels.jit import Floats


def _normal(df: Any) -> bool:
    """Among several df, either all or none are infinite; a failed fit's is NaN."""
    return bool(np.isinf(df).any())


def critical(df: Any, tails: Any) -> Any:
    """Quantiles of t, or of the normal."""
    return ndtri(tails) * np.ones_like(df) if _normal(df) else stdtrit(df, tails)


def two_sided(df: Any, t: Floats) -> Floats:
    """Wald's p-value."""
    return np.asarray(2 * (ndtr(-np.abs(t)) if _normal(df) else stdtr(df, -np.abs(t))))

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


def power_of_f(df1: int, df2: float, shift: Any, alpha: float) -> Floats:
    """The power of an F test at a noncentrality. With a df1 of 1, that of a two-sided t test."""
    from scipy import stats

    found = stats.ncf.sf(stats.f.isf(alpha, df1, df2), df1, df2, np.clip(shift, 1e-12, 1e7))
    return np.where(np.asarray(shift) > 1e-12, found, alpha)

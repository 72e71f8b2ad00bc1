"""The one set of Numba options, and the array types that kernels speak in."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, because a failed fit is reported as NaN.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function, allowing fused multiply-adds."""
    return cast(Function, numba.njit(fastmath={"contract"}, **_OPTIONS)(function))


def summing_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered, so that they run in vector lanes."""
    return cast(Function, numba.njit(fastmath={"contract", "reassoc", "nsz"}, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a scalar function into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)(function))

"""The one set of Numba options, and the array types that kernels speak in."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from bayesits.kernels.cache import KernelFiles, fingerprint

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath. With it, freshly compiled code and the same code loaded from the cache round
# differently, and then workers and resumed runs would not give identical numbers. Left unsaid, it
# would be inherited from whatever first calls a kernel, such as PyTensor.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}


def _compiled(function: Function, **options: Any) -> Function:
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache can be written to
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    if (store := getattr(compiled, "_cache", None)) is not None:  # NUMBA_DISABLE_JIT leaves none
        source = Path(inspect.getfile(function))
        name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        store._cache_file = KernelFiles(store.cache_path, name, fingerprint(str(source)))
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """Compile a scalar function into its callers, so that their loops still vectorise."""
    return _compiled(function, forceinline=True)

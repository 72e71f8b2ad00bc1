"""The one set of Numba options, and the array types that kernels speak in."""

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

_FILES = {path.stem for path in Path(__file__).parent.glob("*.py")}

# No fastmath. With it, freshly compiled code and the same code loaded from the cache round
# differently, and then workers and resumed runs would not give identical numbers. Left unsaid, it
# would be inherited from whatever first calls a kernel, such as PyTensor.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}


@cache
def fingerprint(path: str) -> str:
    """The hash of a file, and of every file of kernels that it reaches by imports."""
    source = Path(path).read_text(encoding="utf-8")
    imports = re.findall(r"from bayesits\.kernels(?:\.(\w+)| import (\([^)]*|.*))", source)
    names = sorted(set(re.findall(r"\w+", " ".join(map("".join, imports)))))
    others = (
        fingerprint(str(Path(__file__).with_name(f"{name}.py"))) for name in names if name in _FILES
    )
    return sha256("".join([source, *others]).encode()).hexdigest()


def _compiled(function: Function, **options: Any) -> Function:
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache can be written to
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    # Numba looks at a function's own file alone, so after an update it would keep old callees.
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = fingerprint(inspect.getfile(function))
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """Compile a scalar function into its callers, so that their loops still vectorise."""
    return _compiled(function, forceinline=True)

"""A digest of what a value says, by which a checkpoint knows its own run."""

import dataclasses
import datetime as dt
import functools
import hashlib
import re
import types
from collections import deque
from collections.abc import ItemsView, KeysView, Mapping, ValuesView
from enum import Enum
from numbers import Number, Real
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.protocol import fields_in_use
from bayesits.sampling.priors import is_distribution, is_pymc

DEPTH = 12
_PRINTED_IN_FULL = (
    *(range, slice, bytearray, Number, Enum, PurePath, re.Pattern, np.generic, np.dtype, np.ufunc),
    *(dt.date, dt.time, dt.timedelta, pd.Period, pd.Interval, pd.DateOffset),
)


def fingerprint(value: Any, *, format_1: bool = False) -> str:
    """The same for equal values in every process, and different for different ones.

    Checkpoints of `format_1` hold a digest that passes over what `_hidden_state` finds.
    """
    return hashlib.sha256(repr(_plain(value, DEPTH, format_1)).encode()).hexdigest()


def _plain(value: Any, depth: int, format_1: bool) -> Any:
    """The value as nested lists of numbers and text."""

    def inner(*parts: Any) -> list[Any]:
        return [_plain(part, depth - 1, format_1) for part in parts] if depth else []

    if isinstance(value, Real) and not isinstance(value, int):
        return float(value)
    if value is None or isinstance(value, str | bytes | int):
        return value
    if not format_1 and (hidden := _hidden_state(value)) is not None:
        return type(value).__qualname__, inner(*hidden)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, pd.DataFrame):
        return inner(value.to_csv(index=not format_1))
    if isinstance(value, list | tuple | np.ndarray):
        return inner(*np.ravel(value) if isinstance(value, np.ndarray) else value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, inner(*value)))
    if isinstance(value, Mapping):
        return inner(*value.items())
    if is_distribution(value):
        return inner(value.ppf(np.linspace(0.01, 0.99, 9)))
    if is_pymc(value):
        from bayesits.sampling.libraries import pm

        return inner(pm.draw(value, 9, random_seed=1, mode="FAST_COMPILE"))
    if isinstance(value, functools.partial):
        return inner(value.func, value.args, value.keywords)
    if isinstance(value, types.FunctionType):
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        return inner(value.__code__, value.__defaults__, value.__kwdefaults__, closed)
    if isinstance(value, types.CodeType):
        return inner(value.co_code, value.co_consts, value.co_names)
    if isinstance(value, type | types.ModuleType):
        return value.__name__
    if dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in fields_in_use(value)}
    else:
        state = {k: v for k, v in getattr(value, "__dict__", {}).items() if k[0] != "_"}
        slots = () if format_1 else getattr(type(value), "__slots__", ())
        state |= {name: getattr(value, name, None) for name in slots if name[0] != "_"}
    return type(value).__qualname__, inner(state)


def _hidden_state(value: Any) -> list[Any] | None:
    """What a value holds, if it has no public attributes that show it."""
    if isinstance(value, pd.Series):
        return [value.name, value.index, value.array]
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return [str(value.dtype), value.to_numpy()]
    if isinstance(value, xr.DataArray):
        return [value.dims, value.to_numpy(), dict(value.indexes)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        return [str(value.dtype), value.astype(np.int64)]
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if isinstance(value, deque | KeysView | ValuesView | ItemsView):
        return list(value)
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, _PRINTED_IN_FULL):
        return [repr(value)]
    if isinstance(value, types.BuiltinFunctionType):
        return [value.__qualname__]
    if not isinstance(value, types.FunctionType | type) and callable(value):
        # As NumPy's functions, and those under a cache or compiled by Numba, are.
        return [value.__wrapped__] if hasattr(value, "__wrapped__") else None
    return None

"""Results with a dim called `method`, on which `.sel(method="wald")` selects that method.

To xarray, `method` is the keyword for inexact matches. On a plain Dataset that call would raise
or, with no other indexer, silently select nothing.
"""

from collections.abc import Mapping
from typing import Any, Self

import xarray as xr

_INEXACT = (None, "nearest", "pad", "ffill", "backfill", "bfill")


class _SelectsMethods:
    __slots__ = ()

    def sel(
        self: Any,
        indexers: Mapping[Any, Any] | None = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        """As xarray's `sel`, but `method` may also be one or more labels of that dim."""
        plain = super().sel  # type: ignore[misc]
        if isinstance(method, str | None) and method in _INEXACT:
            return plain(indexers, method, tolerance, drop, **labels)
        return plain({**(indexers or {}), **labels, "method": method}, None, tolerance, drop)


class MethodArray(_SelectsMethods, xr.DataArray):  # type: ignore[misc,no-untyped-call]
    """One variable of a MethodDataset."""

    __slots__ = ()


class MethodDataset(_SelectsMethods, xr.Dataset):  # type: ignore[misc,no-untyped-call]
    """A Dataset with a dim called `method`."""

    __slots__ = ()

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        """The same variables, coordinates and attributes."""
        return cls(data.data_vars, data.coords, data.attrs)

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return MethodArray(found) if isinstance(found, xr.DataArray) else found

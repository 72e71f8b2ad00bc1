"""Datasets of floats with labelled dimensions, made quickly.

xarray takes longer to check and index a few labels than a small fit takes to find its numbers. So
each layout is built once, and copied with new values.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats

Dims = tuple[str, ...]
Labels = range | tuple[str, ...] | tuple[float, ...]


def dataset(
    variables: Mapping[str, tuple[Dims, Floats]], labels: Mapping[str, Labels]
) -> xr.Dataset:
    """A Dataset of variables, each with its dimensions, and of the labels of some dimensions."""
    layout = tuple((name, dims, values.shape) for name, (dims, values) in variables.items())
    values: dict[Any, Any] = {name: own for name, (_, own) in variables.items()}
    return _blank(layout, tuple(labels.items())).copy(deep=True, data=values)


@lru_cache(maxsize=64)
def _blank(
    layout: tuple[tuple[str, Dims, tuple[int, ...]], ...], labels: tuple[tuple[str, Labels], ...]
) -> xr.Dataset:
    """A Dataset with that layout, whose values take no memory."""
    variables = {name: (dims, np.broadcast_to(0.0, shape)) for name, dims, shape in layout}
    return xr.Dataset(variables, coords={dim: _as_array(own) for dim, own in labels})


def _as_array(labels: Labels) -> np.ndarray:
    if isinstance(labels, range):
        return np.arange(labels.start, labels.stop, labels.step)
    if labels and isinstance(labels[0], float):
        return np.array(labels)
    return np.array([str(label) for label in labels], dtype=object)

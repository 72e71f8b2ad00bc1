"""Arithmetic on short rows of a flat, contiguous array, in vector instructions.

The compiler vectorises a loop well only where it is long. These work on LANES cells at once, by
plain multiplication and addition, so every processor gives the same numbers. No index is checked.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.cgutils import ir
from numba.extending import intrinsic

from bayesits.kernels.jit import Floats, inlined, kernel

LANES = 8
TINY = 1e-120  # smaller values count as 0: the processor is very slow on denormal numbers
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLOATS, _INTS, _INDEX = types.float64[::1], types.int64[::1], types.int64


@inlined
def flushed(x: float) -> float:
    """x, or 0 if it has all but vanished."""
    return 0.0 if abs(x) < TINY else x


@inlined
def at(index: int) -> np.uint64:
    """An index that is known not to be negative, which spares each look-up a test."""
    return np.uint64(index)


@inlined
def whole_lanes(count: int) -> int:
    """A count, rounded up to a multiple of LANES."""
    return (count + LANES - 1) & -LANES


@kernel
def aligned_zeros(count: int) -> Floats:
    """Zeros that start at a line of the processor's cache, so that no lanes straddle two lines."""
    cells = np.zeros(count + LANES)
    first = -np.int64(cells.ctypes.data // cells.itemsize) % LANES
    return cells[first : first + count]


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """An intrinsic's arguments, with each array as the address of its first cell."""
    return [
        context.make_array(kind)(context, builder, own).data if kind in (_FLOATS, _INTS) else own
        for kind, own in zip(signature.args, arguments, strict=True)
    ]


def _lanes(builder: Any, cells: Any, first: Any) -> Any:
    """The address of LANES cells."""
    return builder.bitcast(builder.gep(cells, [first]), _VECTOR.as_pointer())


def _product(builder: Any, factor: Any, address: Any) -> Any:
    """A number times the lanes at an address."""
    factors = _VECTOR(None)
    for lane in range(LANES):
        factors = builder.insert_element(factors, factor, ir.IntType(32)(lane))
    return builder.fmul(factors, builder.load(address, align=8))


def _scaling(adds: bool) -> Any:
    """The intrinsic `add_scaled`, or `set_scaled`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells, to, factor, source, width = _addresses(context, builder, signature, arguments)
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES)) as (i, _):
            target = _lanes(builder, cells, builder.add(to, i))
            found = _product(builder, factor, _lanes(builder, cells, builder.add(source, i)))
            found = builder.fadd(builder.load(target, align=8), found) if adds else found
            builder.store(found, target, align=8)
        return context.get_dummy_value()

    signature = types.void(_FLOATS, _INDEX, types.float64, _INDEX, _INDEX)
    return intrinsic(lambda _, cells, to, factor, source, width: (signature, generate))


def _summing() -> Any:
    """The intrinsic `weighted_sum`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells, to, weights, places, shift, first, last = _addresses(
            context, builder, signature, arguments
        )
        total = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, last, start=first) as loop:
            weight, place = (builder.load(builder.gep(a, [loop.index])) for a in (weights, places))
            term = _product(builder, weight, _lanes(builder, cells, builder.add(place, shift)))
            builder.store(builder.fadd(builder.load(total), term), total)
        found = builder.load(total)
        tiny = builder.and_(
            builder.fcmp_ordered("<", found, _VECTOR([TINY] * LANES)),
            builder.fcmp_ordered(">", found, _VECTOR([-TINY] * LANES)),
        )
        builder.store(builder.select(tiny, _VECTOR(None), found), _lanes(builder, cells, to), 8)
        return context.get_dummy_value()

    signature = types.void(_FLOATS, _INDEX, _FLOATS, _INTS, _INDEX, _INDEX, _INDEX)
    return intrinsic(
        lambda _, cells, to, weights, places, shift, first, last: (signature, generate)
    )


# (cells, to, factor, source, width), for each i < width, which is in whole lanes:
add_scaled = _scaling(adds=True)  # cells[to + i] += factor * cells[source + i]
set_scaled = _scaling(adds=False)  # cells[to + i] = factor * cells[source + i]
# (cells, to, weights, places, shift, first, last), for each i < LANES, and `flushed`:
# cells[to + i] = the sum over first <= k < last of weights[k] * cells[places[k] + shift + i]
weighted_sum = _summing()

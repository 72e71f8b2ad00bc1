"""exp, log, sine and the normal distribution without branches or library calls.

A loop that calls the C library runs one element at a time. These run in vector lanes.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from scipy.special import erfcx

from bayesits.kernels.jit import inlined

LOG_2 = math.log(2)
ROOT_2PI = math.sqrt(2 * math.pi)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's lowest bits

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))


def _mills_series() -> tuple[float, ...]:
    """Polynomial in u = (4 - z)/(4 + z) for (4 + z) P(Z > z)/density(z), highest power first."""

    def scaled_ratio(u: Any) -> Any:
        z = 4 * (1 - u) / (1 + u)
        return (4 + z) * math.sqrt(math.pi / 2) * erfcx(z / math.sqrt(2))

    series = np.polynomial.chebyshev.chebinterpolate(scaled_ratio, 13)
    return tuple(float(c) for c in np.polynomial.chebyshev.cheb2poly(series)[::-1])


_MILLS_SERIES = _mills_series()


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_to_bits = _reinterpret(types.float64, types.int64)
_to_float = _reinterpret(types.int64, types.float64)


def _fuse(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fma(*args)

    return types.float64(types.float64, types.float64, types.float64), generate


_fused = intrinsic(_fuse)


@inlined
def _horner(series: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in series:
        total = _fused(total, x, coefficient)
    return total


@inlined
def exp(x: float) -> float:
    """e**x for x up to 700, to a relative 1e-13. Below -700 it gives e**-700."""
    x = max(x, -700.0)
    shifted = x * (1 / LOG_2) + _ROUNDER
    power = _to_float((_to_bits(shifted) + 1023) << 52)
    return _horner(_EXP_SERIES, x - (shifted - _ROUNDER) * LOG_2) * power


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive normal number, and NaN for anything else."""
    exponent = (_to_bits(x) - _to_bits(math.sqrt(0.5))) >> 52
    mantissa = _to_float(_to_bits(x) - (exponent << 52))
    u = (mantissa - 1) / (mantissa + 1)
    whole = _to_float(_to_bits(_ROUNDER) + exponent) - _ROUNDER
    return whole * LOG_2 + u * _horner(_ATANH_SERIES, u * u) if x > 0 else np.nan


@inlined
def sin(x: float) -> float:
    """The sine, to 1e-13, for x within pi/2 of 0."""
    return x * _horner(_SINE_SERIES, x * x)


@inlined
def normal(z: float) -> tuple[float, float]:
    """The standard normal distribution function and density, to a relative 1e-9."""
    density = exp(-0.5 * z * z) * (1 / ROOT_2PI)
    inverse = 1 / (4 + abs(z))
    tail = density * inverse * _horner(_MILLS_SERIES, (4 - abs(z)) * inverse)
    return (tail if z < 0 else 1 - tail), density

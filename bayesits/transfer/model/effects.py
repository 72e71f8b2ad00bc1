"""The effects that a user states, and their checked form on a series' own ticks."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats
from bayesits.transfer.model import polynomials

UNIT_ROOT = 1e-4  # how far a repeated root at 1 can seem to be from it, through rounding


@dataclass(frozen=True, kw_only=True, repr=False)
class Effect:
    """An input, and the filter omega(B)/delta(B) that it passes through."""

    delay: int | Sequence[int] = 0
    lags: int = 0
    decay: int = 0
    delta: Sequence[float] | None = None

    def __repr__(self) -> str:
        fields = sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
        values = [(field, getattr(self, field.name)) for field in fields]
        shown = [
            f"{field.name}={value!r}" if field.kw_only else f"{value!r:.60}"
            for field, value in values
            if not np.array_equal(value, field.default)  # type: ignore[arg-type]
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Step(Effect):
    """An input of 1 from a time on: a lasting effect, abrupt or with ``decay=1`` gradual.

    Parameters
    ----------
    at
        The first time that it is on, as the data have times.
    until : optional
        The last time that it is on. After that the input is 0.
    delay : int or sequence of int
        The steps before it starts to act. Several are candidates, among which the fit chooses.
    lags : int
        Further omegas, ``omega1`` and on, for the steps after the first.
    decay : int
        How many deltas to estimate. Each step, the effect keeps ``delta1`` of what it was.
    delta : sequence of float, optional
        Fixed deltas instead, lag 1 first. ``[1]`` makes a step grow without bound.

    Examples
    --------
    >>> bi.Step("1983-02", decay=1)
    Step('1983-02', decay=1)
    """

    at: Any
    _: KW_ONLY
    until: Any = None


@dataclass(frozen=True, repr=False)
class Pulse(Effect):
    """An input of 1 at one time: a single odd point, or with ``decay=1`` an effect that fades.

    Parameters
    ----------
    at, delay, lags, decay, delta
        As for `Step`.

    Examples
    --------
    >>> bi.Pulse("2001-09", delay=[0, 1, 2], decay=1)
    Pulse('2001-09', delay=[0, 1, 2], decay=1)
    """

    at: Any


@dataclass(frozen=True, repr=False)
class Ramp(Effect):
    """An input of 1, 2, 3... from a time on: a change of slope.

    Parameters
    ----------
    at, until, delay, lags, decay, delta
        As for `Step`. After ``until`` a ramp drops to 0; for one that levels off, use
        ``Step(at, until=..., delta=[1])``.

    Examples
    --------
    >>> bi.Ramp(61)
    Ramp(61)
    """

    at: Any
    _: KW_ONLY
    until: Any = None


@dataclass(frozen=True, repr=False)
class Input(Effect):
    """An input of your own, such as a dose. It counts as 0 before the first row.

    Parameters
    ----------
    column : str
        Its column. In a `TransferDesign`, its values instead, one for each step.
    delay, lags, decay, delta
        As for `Step`.

    Examples
    --------
    >>> bi.Input("dose", lags=2)
    Input('dose', lags=2)
    """

    column: Hashable | Sequence[float]


@dataclass(frozen=True, eq=False)
class Response:
    """A checked effect, on every tick of a series."""

    name: str
    kind: str  # the name of its class
    values: Floats  # (T,) the input; NaN where it is unknown
    at: int | None  # ticks; None for an Input
    until: int | None
    column: str | None
    delays: tuple[int, ...]
    lags: int
    decay: int
    delta: tuple[float, ...]

    @cached_property
    def filtered(self) -> Floats:
        """The input through its fixed deltas, with 0 where it is unknown."""
        return polynomials.divided(np.nan_to_num(self.values), polynomials.one_less(self.delta))

    @cached_property
    def unknown(self) -> np.ndarray:
        """The ticks at which the effect depends on a value of the input that is unknown."""
        spread = np.isnan(self.values) * 1.0
        if spread.any():
            reach = np.isin(
                np.arange(max(self.delays) + self.lags + 1),
                np.add.outer(self.delays, range(self.lags + 1)),
            )
            feeds = np.ones(self.decay) if self.decay else np.array(self.delta) != 0
            with np.errstate(all="ignore"):
                spread = polynomials.divided(
                    np.convolve(spread, reach)[: spread.size], polynomials.one_less(feeds * 1.0)
                )
        return spread != 0

    @property
    def settles(self) -> bool:
        """Whether a lasting input leads to a finite gain."""
        return bool(polynomials.radius(np.array(self.delta)) < 1 - UNIT_ROOT)

    @property
    def dynamic(self) -> bool:
        """Whether the effect at a time depends on the input at others."""
        return bool(self.lags or self.decay or any(self.delta) or any(self.delays))

    def term(self, variable: str) -> str:
        """The full name of one of its terms."""
        return f"{variable}[{self.name}]"

    @property
    def omegas(self) -> list[str]:
        """The variables of its numerator."""
        return [f"omega{lag or ''}" for lag in range(self.lags + 1)]

    @property
    def deltas(self) -> list[str]:
        """Those of its denominator that are estimated."""
        return [f"delta{lag + 1}" for lag in range(self.decay)]

    def as_effect(self) -> Effect:
        """The same effect, at its ticks."""
        delay = self.delays[0] if len(self.delays) == 1 else self.delays
        options: dict[str, Any] = {"delay": delay, "lags": self.lags, "decay": self.decay}
        options |= {"delta": self.delta or None} | ({"until": self.until} if self.until else {})
        first = tuple(np.nan_to_num(self.values).tolist()) if self.at is None else self.at
        return KINDS[self.kind](first, **options)


KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Step, Pulse, Ramp, Input)}


def timed(kind: str, at: int, until: int | None, length: int) -> Floats:
    """The input of a step, a pulse or a ramp."""
    t = np.arange(1, length + 1)
    on = (t >= at) & (t <= (at if kind == "Pulse" else until or length))
    return on * (t - at + 1.0 if kind == "Ramp" else 1.0)


def resolved(
    effects: Any,
    length: int,
    tick_of: Callable[[str, Any, bool], int],
    input_of: Callable[[str, Any], Floats],
) -> tuple[Response, ...]:
    """Check `effects=`. `tick_of(argument, time, is_last)` and `input_of` know the series."""
    if not isinstance(effects, Mapping) or not effects:
        raise DataError(
            f"effects: got {effects!r:.60}. Give a dict of one or more by name, such as "
            "{'law': bi.Step('1983-02')}."
        )
    names = [str(name) for name in effects]
    if len(set(names)) < len(names) or (len(names) > 1 and "all" in names):
        raise DataError("effects: give each its own name; 'all' is that of their joint test.")
    found = []
    for name, effect in zip(names, effects.values(), strict=True):
        where = f"effects[{name!r}]"
        kind = next((kind for kind, each in KINDS.items() if isinstance(effect, each)), None)
        if kind is None:
            raise DataError(f"{where}: got {effect!r:.60}. Give a bi.Step, Pulse, Ramp or Input.")
        at = until = column = None
        if kind == "Input":
            values = input_of(where, effect.column)
            column = str(effect.column) if np.ndim(effect.column) == 0 else None
        else:
            at, end = tick_of(where, effect.at, False), getattr(effect, "until", None)
            until = None if end is None else tick_of(f"{where}.until", end, True)
            if until is not None and until < at:
                raise DataError(f"{where}: until={end!r} is before at={effect.at!r}. Swap them.")
            values = timed(kind, at, until, length)
        found.append(
            Response(name, kind, values, at, until, column, *_dynamics(where, effect, length))
        )
    return tuple(found)


def _dynamics(
    where: str, effect: Effect, length: int
) -> tuple[tuple[int, ...], int, int, tuple[float, ...]]:
    several = isinstance(effect.delay, Iterable) and not isinstance(effect.delay, str)
    given: Any = effect.delay if several else [effect.delay]
    delays = tuple(sorted({whole_number(f"{where}.delay", each, 0) for each in given}))
    lags = whole_number(f"{where}.lags", effect.lags, 0)
    if isinstance(effect.decay, float) and 0 < effect.decay < 1:
        raise DataError(
            f"{where}.decay: it counts the deltas to estimate. To fix one, give "
            f"delta=[{effect.decay}]."
        )
    decay = whole_number(f"{where}.decay", effect.decay, 0)
    delta = polynomials.numbers(f"{where}.delta", () if effect.delta is None else effect.delta)
    if not delays or max(delays) + lags + decay >= length:
        raise DataError(f"{where}: its delay, lags and decay must fit in the {length} steps.")
    if decay and delta.size:
        raise DataError(f"{where}: give decay= to estimate deltas or delta= to fix them, not both.")
    if polynomials.radius(delta) > 1 + UNIT_ROOT:
        raise DataError(
            f"{where}: delta={delta.tolist()} explodes: the effect would grow by a factor of "
            f"{polynomials.radius(delta):.4g} each step. Keep a single delta within -1 to 1, or "
            "estimate it with decay=1."
        )
    return delays, lags, decay, tuple(delta.tolist())


def effect_shapes(length: int = 30, at: int = 8) -> xr.Dataset:
    """A gallery of effects, each with an omega of 1, for `plot`.

    Parameters
    ----------
    length, at : int
        The steps to show, and the one at which each input starts.

    Returns
    -------
    xarray.Dataset
        ``input`` and ``effect`` over ``shape`` and ``time``, with the ``call`` that gives each.

    Examples
    --------
    >>> bi.effect_shapes()["call"].sel(shape="abrupt and fading").item()
    'Pulse(8, delta=[0.7])'
    """
    length, at = whole_number("length", length), whole_number("at", at)
    shapes = {
        "abrupt and lasting": Step(at),
        "gradual and lasting": Step(at, delta=[0.7]),
        "growing without bound": Ramp(at),
        "one odd point": Pulse(at),
        "abrupt and fading": Pulse(at, delta=[0.7]),
        "rising, then fading": Pulse(at, delta=[1.4, -0.49]),
        "late": Step(at, delay=5, delta=[0.7]),
        "on for a while, then washing out": Step(at, until=at + 9, delta=[0.6]),
        "overshooting": Step(at, delta=[1.2, -0.6]),
    }
    found = resolved(shapes, length, lambda _, time, __: time, lambda *_: np.empty(0))
    curves = [np.r_[np.zeros(each.delays[0]), each.filtered][:length] for each in found]
    return xr.Dataset(
        {"input": (("shape", "time"), [each.values for each in found])}
        | {"effect": (("shape", "time"), curves)}
        | {"call": ("shape", np.array([repr(each) for each in shapes.values()], object))},
        coords={"shape": np.array(list(shapes), object), "time": np.arange(1, length + 1)},
        attrs={"kind": "shapes"},
    )

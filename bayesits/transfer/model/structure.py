"""A model without its outcomes: the effects, the noise, and the terms that they give."""

import dataclasses
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.transfer import response
from bayesits.results.terms import CORRELATION, POSITIVE, REAL, Bounds, Role, Term
from bayesits.transfer.model import polynomials
from bayesits.transfer.model.effects import Response

NOISE = ("ar", "ma", "sar", "sma")


class Order(NamedTuple):
    """ARIMA(p, d, q)(P, D, Q) with a period."""

    p: int
    d: int
    q: int
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    period: int = 0

    @classmethod
    def of(cls, order: Any, seasonal_order: Any) -> "Order":
        """Check `order=` and `seasonal_order=`."""
        first = _whole_numbers(
            "order", order, "(p, d, q), such as (0, 1, 1); a study also takes 'auto'", 3
        )
        if seasonal_order is None:
            return cls(*first)
        second = _whole_numbers(
            "seasonal_order", seasonal_order, "(P, D, Q, period), such as (0, 1, 1, 12)", 4
        )
        if any(second[:3]) and second[3] < 2:
            raise DataError(
                f"seasonal_order: its period is {second[3]}. Give the steps in a cycle, 2 or more."
            )
        return cls(*first, *(second if any(second[:3]) else ()))

    @property
    def counts(self) -> tuple[int, int, int, int]:
        """The coefficients of each of NOISE."""
        return self.p, self.q, self.seasonal_p, self.seasonal_q

    @property
    def lost(self) -> int:
        """The outcomes that differencing uses up."""
        return self.d + self.period * self.seasonal_d

    @property
    def differencing(self) -> Floats:
        """Its polynomial."""
        return polynomials.differencing(self.d, self.seasonal_d, self.period)

    def __str__(self) -> str:
        season = "({},{},{})[{}]".format(*self[3:]) if self.period else ""
        return f"ARIMA({self.p},{self.d},{self.q}){season}"


def _whole_numbers(name: str, given: Any, form: str, count: int) -> list[int]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != count:
        raise DataError(f"{name}: got {given!r}. Give {form}.")
    return [whole_number(name, each, 0) for each in given]


class Parameters(NamedTuple):
    """N versions of a model's parameters: draws, estimates, or the truths of simulated studies."""

    beta: Floats  # (N, p) the intercept, the drift and the omegas
    coefficients: Floats  # (N, k) as `response` has them
    sigma: Floats  # (N,)
    delays: Ints  # (N,) which combination

    def only(self, index: Any) -> "Parameters":
        """Some of the N; or with one index, one version with no such axis."""
        return Parameters(*(part[index] for part in self))


@dataclass(frozen=True, eq=False)
class Structure:
    """What studies and designs share."""

    effects: tuple[Response, ...]
    order: Order
    drift: bool
    seen: Bools  # (T,)
    level: bool = False  # report the starting level though differencing removes it, as `gls` does

    @cached_property
    def base(self) -> dict[str, Floats]:
        """The intercept's and the drift's columns, where the likelihood has them."""
        ones, summed = np.ones(self.seen.size), self.order.differencing
        found = {"intercept": ones} if self.level or not self.order.lost else {}
        drift = polynomials.divided(ones, summed) if self.order.lost else ones.cumsum()
        return found | ({"drift": drift} if self.drift else {})

    @cached_property
    def combinations(self) -> Ints:
        """Every choice (C, effect) of the delays."""
        choices = list(itertools.product(*(effect.delays for effect in self.effects)))
        return np.array(choices, np.int64).reshape(len(choices), -1)

    @cached_property
    def model(self) -> response.ModelArrays:
        """The same as the kernels take it."""
        base, order = len(self.base), self.order
        own = np.array(
            [(e, lag) for e, effect in enumerate(self.effects) for lag in range(effect.lags + 1)],
            np.int64,
        ).reshape(-1, 2)
        lags = self.combinations[:, own[:, 0]] + own[:, 1]
        inputs = [*self.base.values(), *(effect.filtered for effect in self.effects)]
        return response.ModelArrays(
            inputs=np.array(inputs, float).reshape(-1, self.seen.size),
            owner=np.r_[np.arange(base), base + own[:, 0]],
            lags=np.ascontiguousarray(np.c_[np.zeros((len(lags), base), np.int64), lags]),
            starts=np.cumsum(
                [0, *order.counts, *[0] * base, *(effect.decay for effect in self.effects)]
            ),
            period=np.array([order.period]),
            differences=-order.differencing[1:],
            seen=self.seen,
        )

    @cached_property
    def linear(self) -> list[str]:
        """The terms in `Parameters.beta`."""
        return [
            *self.base,
            *(effect.term(name) for effect in self.effects for name in effect.omegas),
        ]

    @cached_property
    def blocks(self) -> list[list[str]]:
        """The terms of each estimated polynomial."""
        noise = [
            [f"{name}{i + 1}" for i in range(n)]
            for name, n in zip(NOISE, self.order.counts, strict=True)
        ]
        deltas = [[effect.term(name) for name in effect.deltas] for effect in self.effects]
        return [block for block in noise + deltas if block]

    @cached_property
    def shaping(self) -> list[str]:
        """The terms in `Parameters.coefficients`."""
        return [name for block in self.blocks for name in block]

    @property
    def free(self) -> list[str]:
        """The continuous parameters, in the order of a covariance matrix."""
        return [*self.linear, *self.shaping, "sigma"]

    @property
    def count(self) -> int:
        """The outcomes that the likelihood has, once differencing has had its own."""
        return int(self.seen.sum()) - self.order.lost

    @cached_property
    def terms(self) -> list[Term]:
        """The intercept and the drift, each effect's terms, and the noise."""
        own: list[dict[str, Role]] = []
        for effect in self.effects:
            roles: dict[str, Role] = dict.fromkeys(effect.omegas, "effect")
            roles |= dict.fromkeys(effect.deltas, "shape")
            roles |= {"gain": "derived"} if effect.settles else {}
            roles |= (
                {"half_life": "derived"}
                if effect.settles and (effect.decay or any(effect.delta))
                else {}
            )
            own.append(roles | ({"delay": "location"} if len(effect.delays) > 1 else {}))
        effects = [
            Term(
                name,
                role,
                "effect" if all(name in each for each in own) else f"{name}_effect",
                effect.name,
                bounds=self.bounds(effect.term(name)),
            )
            for effect, roles in zip(self.effects, own, strict=True)
            for name, role in roles.items()
        ]
        noise = [*self.shaping[: sum(self.order.counts)], "sigma"]
        return [
            *(Term(name, "baseline") for name in self.base),
            *effects,
            *(Term(name, "noise", bounds=self.bounds(name)) for name in noise),
        ]

    def bounds(self, name: str) -> Bounds:
        """Where a term must lie, whatever the others are."""
        if name == "sigma" or name in (effect.term("half_life") for effect in self.effects):
            return POSITIVE
        return CORRELATION if [name] in self.blocks else REAL

    def places(self, effect: Response) -> tuple[list[int], list[int]]:
        """Where an effect's omegas are in `linear`, and its deltas in `shaping`."""
        omegas = [self.linear.index(effect.term(name)) for name in effect.omegas]
        return omegas, [self.shaping.index(effect.term(name)) for name in effect.deltas]

    def radii(self, coefficients: Floats) -> dict[str, Floats]:
        """`polynomials.radius` of each polynomial, by its first term: under 1 if stable."""
        parts = np.split(coefficients, np.cumsum([len(block) for block in self.blocks]), axis=-1)
        signs = [-1 if block[0] in ("ma1", "sma1") else 1 for block in self.blocks]
        return {
            b[0]: polynomials.radius(s * part)
            for b, s, part in zip(self.blocks, signs, parts, strict=False)
        }

    def pack(self, found: Parameters) -> Floats:
        """All terms (N, term)."""
        values = dict(
            zip(self.free, [*found.beta.T, *found.coefficients.T, found.sigma], strict=True)
        )
        for index, effect in enumerate(self.effects):
            omegas, own = self.places(effect)
            deltas = (
                found.coefficients[:, own] if own else np.tile(effect.delta, (len(found.sigma), 1))
            )
            if effect.settles:
                with np.errstate(divide="ignore", invalid="ignore"):
                    values[effect.term("gain")] = found.beta[:, omegas].sum(axis=1) / (
                        1 - deltas.sum(axis=1)
                    )
                values[effect.term("half_life")] = polynomials.half_life(polynomials.radius(deltas))
            values[effect.term("delay")] = self.combinations[found.delays, index]
        return np.column_stack([values[term.name] for term in self.terms]).astype(float)

    def unpack(self, values: Any, *, with_delays: bool = True) -> Parameters:
        """From arrays (N,) by term. Unless `with_delays`, each delay is its first candidate."""
        sigma = np.atleast_1d(np.asarray(values["sigma"], float))

        def stacked(names: Sequence[str]) -> Floats:
            return (
                np.array([np.ravel(values[name]) for name in names], float)
                .reshape(-1, sigma.size)
                .T.copy()
            )

        delays = np.zeros(sigma.size, np.int64)
        for effect in (effect for effect in self.effects if with_delays and len(effect.delays) > 1):
            own = np.searchsorted(effect.delays, np.ravel(values[effect.term("delay")]))
            delays = delays * len(effect.delays) + own
        return Parameters(stacked(self.linear), stacked(self.shaping), sigma, delays)

    def without(self, names: Collection[str]) -> "Structure":
        """The model with some effects left out."""
        return dataclasses.replace(
            self, effects=tuple(e for e in self.effects if e.name not in names)
        )

    def columns(self, one: Parameters) -> Floats:
        """The regressors (p, T) of one version."""
        return response.columns(
            self.model, np.zeros(self.seen.size), one.coefficients, int(one.delays)
        )[:-1]

    def mean(self, one: Parameters) -> Floats:
        """All but the noise (T,), for one version."""
        return np.einsum("a,at->t", one.beta, self.columns(one))

    def simulate(self, one: Parameters, shocks: Floats) -> Floats:
        """Series (m, T) from one version, and standard normal shocks."""
        noise = np.array(shocks, order="C")
        response.noise(self.model, one.coefficients, noise)
        return self.mean(one) + one.sigma * noise

    def starting_values(self) -> Floats:
        """The series (D, T) that differencing removes, one for each unknown start."""
        lost, polynomial = self.order.lost, self.order.differencing
        return polynomials.divided(np.eye(lost, self.seen.size), polynomial)

"""Truths: numbers, grids, distributions and joint draws, matched to a design's parameters."""

import itertools
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, choices, listing
from bayesits.kernels.jit import Floats
from bayesits.protocol import Design, Parameter
from bayesits.results.fit import Fit
from bayesits.sampling.priors import is_distribution
from bayesits.sampling.seeds import stream

PASSED_OVER = ("derived", "covariate", "season")
STRAY_MASS = 1e-6  # a distribution may have this much outside its parameter's limits

TruthLike = Mapping[str, Any] | Fit | xr.Dataset | None


@dataclass(frozen=True)
class Source:
    """Where a parameter's values come from: a number, a distribution, or an array of joint draws.

    Parameters with the same `key` take the same value in a study.
    """

    key: str
    value: Any
    limits: Parameter


@dataclass(frozen=True)
class Truth:
    """One point of the grid, for one design: a source for every parameter."""

    sources: Mapping[str, Source]

    def draw(self, size: int, seed: int, *key: int) -> dict[str, Floats]:
        """Every parameter's value in `size` studies; joint draws all come from the same sample."""
        values, place = {}, None
        for name, source in self.sources.items():
            if isinstance(source.value, np.ndarray):
                place = stream(seed, *key).random(size) if place is None else place
                values[name] = source.value[(place * source.value.size).astype(int)]
            elif is_distribution(source.value):
                share = stream(seed, *key, zlib.crc32(source.key.encode())).random(size)
                low, high = source.limits.low, source.limits.high
                drawn = np.asarray(source.value.ppf(share.clip(1e-16)), dtype=float)
                values[name] = drawn.clip(np.nextafter(low, high), np.nextafter(high, low))
            else:
                values[name] = np.full(size, source.value)
        return values

    def fixing(self, name: str, value: float) -> "Truth":
        """The same truth with one parameter set to a number."""
        return Truth({**self.sources, name: Source(name, value, self.sources[name].limits)})


@dataclass(frozen=True)
class Grid:
    """A truth as the user gave it, with its lists as dims."""

    fixed: Mapping[str, Any]
    lists: Mapping[str, Floats]
    roles: Mapping[str, str]  # of the terms that came from a fit

    @classmethod
    def of(cls, truth: TruthLike) -> "Grid":
        """Sort a truth's entries by their kind."""
        if isinstance(truth, Fit) and not truth.bayesian:
            raise DataError(
                f"truth: a {truth.method} fit has no posterior. Use a Bayesian fit, such as "
                "study.fit('exact'), or give its estimates in a dict."
            )
        entries = truth.draws() if isinstance(truth, Fit) else {} if truth is None else truth
        if not isinstance(entries, Mapping):
            raise DataError(
                f"truth: got a {type(truth).__name__}. Give a dict, such as "
                "{'level_change': 1, 'rho': 0.3}, or a Bayesian fit."
            )
        fixed: dict[str, Any] = {}
        lists: dict[str, Floats] = {}
        roles: dict[str, str] = {}
        for name, value in ((str(key), value) for key, value in entries.items()):
            if isinstance(value, xr.DataArray) and value.dims == ("sample",):
                fixed[name] = _numbers(name, value)
                roles |= {name: value.attrs["role"]} if "role" in value.attrs else {}
            elif is_distribution(value):
                fixed[name] = value
            elif (numbers := _numbers(name, value)).ndim == 0:
                fixed[name] = float(numbers)
            elif len(set(numbers)) < len(numbers):
                raise DataError(f"truth: the list for {name!r} repeats a value. Give each once.")
            else:
                lists[name] = numbers
        sizes = {value.size for value in fixed.values() if isinstance(value, np.ndarray)}
        if len(sizes) > 1:
            raise DataError(
                f"truth: its draws number {listing(sorted(sizes))}, so they cannot be joint. Take "
                "all from one fit."
            )
        return cls(fixed, lists, roles)

    def without(self, name: str) -> "Grid":
        """The grid with nothing said of one term."""
        parts: tuple[Any, ...] = (self.fixed, self.lists, self.roles)
        return Grid(*({k: v for k, v in part.items() if k != name} for part in parts))

    def describe(self) -> str:
        """What is assumed apart from the lists, for the record."""
        return ", ".join(_describe(name, value) for name, value in self.fixed.items())

    def points(self) -> Iterator[dict[str, float]]:
        """Each combination of the lists' values, the last list varying fastest."""
        for values in itertools.product(*self.lists.values()):
            yield dict(zip(self.lists, map(float, values), strict=True))

    def unused(self, design: Design) -> list[str]:
        """The fit's terms that a design lacks. A key typed by hand that it lacks is an error."""
        known = dict.fromkeys(key for name in design.parameters for key in (_bare(name), name))
        for name in [*self.fixed, *self.lists]:
            if name not in known and name not in self.roles:
                switch = f" Or give it {name}=True." if getattr(design, name, None) is False else ""
                raise DataError(
                    f"truth: {type(design).__name__} has no term {name!r}. "
                    f"{choices(name, known)}{switch}"
                )
        return [
            name for name, role in self.roles.items() if name not in known or role in PASSED_OVER
        ]

    def truth(self, design: Design, point: Mapping[str, float]) -> Truth:
        """Match one point to a design: typed keys before a fit's, and full names before bare."""
        unused = self.unused(design)
        given = {key: value for key, value in {**self.fixed, **point}.items() if key not in unused}
        sources = {}
        for name, declared in design.parameters.items():
            limits = declared if isinstance(declared, Parameter) else Parameter(declared)
            keys = sorted(
                (k for k in (name, _bare(name)) if k in given), key=self.roles.__contains__
            )
            key, value = (keys[0], given[keys[0]]) if keys else (name, float(limits.default))
            _check_limits(key, value, limits)
            sources[name] = Source(key, value, limits)
        return Truth(sources)


def _describe(name: str, value: Any) -> str:
    if is_distribution(value):
        arguments = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        return f"{name} ~ {value.dist.name}({', '.join(arguments)})"
    return f"{name} from {value.size} draws" if np.ndim(value) else f"{name} = {value:g}"


def _bare(name: str) -> str:
    return name.partition("[")[0]


def _numbers(name: str, value: Any) -> Floats:
    listed = isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index)
    array = np.array(value, object) if listed or isinstance(value, Real | xr.DataArray) else None
    numeric = array is not None and all(isinstance(each, Real) for each in array.ravel())
    if array is None or not numeric or array.ndim > 1 or array.size == 0:
        raise DataError(
            f"truth: got {value!r:.60} for {name!r}. Give a number, a list of numbers, a frozen "
            "scipy.stats distribution, or draws from fit.draws()."
        )
    return array.astype(float)


def _check_limits(name: str, value: Any, limits: Parameter) -> None:
    _, low, high, includes_low = limits
    allowed = f"{name} must lie in {'[' if includes_low else '('}{low:g}, {high:g})"
    if is_distribution(value):
        if np.ndim(value.median()) or np.isnan(value.median()):
            raise DataError(f"truth: the distribution for {name!r} has invalid parameters.")
        outside = value.cdf(np.nextafter(low, -np.inf) if includes_low else low) + value.sf(high)
        if outside > STRAY_MASS:
            raise DataError(
                f"truth: {allowed}, but {outside:.2g} of its distribution lies outside. Give a "
                "bounded one, such as scipy.stats.beta or truncnorm."
            )
        return
    values = np.atleast_1d(value)
    bad = ~((values > low) | (includes_low & (values == low))) | ~(values < high)
    if bad.any():
        raise DataError(f"truth: {allowed}, but got {values[bad][0]:g}.")

"""Truths: numbers, grids, distributions and joint draws, matched to a design's parameters."""

import itertools
import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, choices, listing
from bayesits.kernels.jit import Floats
from bayesits.protocol import Design, Parameter, TermDraws
from bayesits.results.fit import Fit
from bayesits.sampling.priors import is_distribution
from bayesits.sampling.seeds import stream

PASSED_OVER = ("derived", "covariate", "season", "unit")
SAMPLE = 1000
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
    offset: float = 0.0


@dataclass(frozen=True)
class Truth:
    """One point of the grid, for one design: a source for every parameter."""

    sources: Mapping[str, Source]
    typed: Mapping[str, bool] = field(default_factory=dict)  # of the keys that were given

    def sample(self) -> dict[str, Floats]:
        """Enough draws to judge the truth by, the same in every run."""
        return self.draw(SAMPLE if self.is_uncertain else 1, 0)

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
            values[name] += source.offset
        return values

    def fixing(self, design: Design, keys: Collection[str], value: float) -> "Truth":
        """The same truth with the parameters that some keys stand for set to a number."""
        fixed = {
            name: Source(name, value, source.limits)
            for name, source in self.sources.items()
            if any(key in keys for key in design._keys(name))
        }
        return Truth({**self.sources, **fixed}, self.typed)

    @property
    def is_uncertain(self) -> bool:
        """Whether any parameter differs from study to study."""
        return not all(isinstance(source.value, Real) for source in self.sources.values())

    def is_zero(self, name: str) -> bool:
        """Whether a parameter is 0 in every study."""
        value = self.sources[name].value if name in self.sources else None
        return isinstance(value, float) and value == 0


@dataclass(frozen=True)
class Grid:
    """A truth as the user gave it, with its lists as dims."""

    fixed: Mapping[str, Any]
    lists: Mapping[str, Floats]
    drawn: Mapping[str, Mapping[str, Any]]  # the attributes of the terms that came from a fit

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
        drawn: dict[str, Any] = {}
        for name, value in ((str(key), value) for key, value in entries.items()):
            if isinstance(value, xr.DataArray) and value.dims == ("sample",):
                fixed[name] = _numbers(name, value)
                drawn |= {name: value.attrs} if "role" in value.attrs else {}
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
        return cls(fixed, lists, drawn)

    def without(self, names: Collection[str], brackets: bool = True) -> "Grid":
        """The grid with nothing said of some terms; a bare name may cover its brackets."""
        parts: tuple[Any, ...] = (self.fixed, self.lists, self.drawn)
        gone = {
            key
            for part in parts
            for key in part
            if key in names or (brackets and _bare(key) in names)
        }
        return Grid(*({k: v for k, v in part.items() if k not in gone} for part in parts))

    def describe(self) -> str:
        """What is assumed apart from the lists, for the record; a fit's brackets go together."""
        names = {name: _bare(name) if name in self.drawn else name for name in self.fixed}
        return ", ".join(dict.fromkeys(_describe(names[k], v) for k, v in self.fixed.items()))

    def points(self) -> Iterator[dict[str, float]]:
        """Each combination of the lists' values, the last list varying fastest."""
        for values in itertools.product(*self.lists.values()):
            yield dict(zip(self.lists, map(float, values), strict=True))

    def unused(self, design: Design) -> list[str]:
        """The fit's terms that a design lacks. A key typed by hand that it lacks is an error."""
        return self._adopted_by(design)._unused(design)

    def truth(
        self, design: Design, point: Mapping[str, float], moved: Mapping[str, float]
    ) -> Truth:
        """Match one point to a design: typed keys before a fit's, and full names before bare."""
        grid = self._adopted_by(design)
        unused = set(grid._unused(design))
        given = {key: value for key, value in {**grid.fixed, **point}.items() if key not in unused}
        sources = {}
        for name, declared in design.parameters.items():
            limits = declared if isinstance(declared, Parameter) else Parameter(declared)
            keys = [key for key in design._keys(name) if key in given]
            key = min(keys, key=grid.drawn.__contains__, default=name)
            offset = moved.get(name, 0.0) if keys and key not in grid.drawn else 0.0
            limits = limits._replace(low=limits.low - offset, high=limits.high - offset)
            value = given[key] if keys else float(limits.default)
            _check_limits(key, value, limits)
            sources[name] = Source(key, value, limits, offset)
        return Truth(sources, {key: key not in grid.drawn for key in given})

    def _adopted_by(self, design: Design) -> "Grid":
        typed = {name: value for name, value in self.fixed.items() if name not in self.drawn}
        found = design._adopted(
            {k: TermDraws(self.fixed[k], attrs) for k, attrs in self.drawn.items()}
        )
        found = {k: draws for k, draws in found.items() if k not in typed and k not in self.lists}
        values = {name: draws.values for name, draws in found.items()}
        return Grid(values | typed, self.lists, {name: each.attrs for name, each in found.items()})

    def _unused(self, design: Design) -> list[str]:
        known = dict.fromkeys(k for name in design.parameters for k in design._keys(name)[::-1])
        for name in [*self.fixed, *self.lists]:
            if name not in known and name not in self.drawn:
                raise DataError(
                    f"truth: {type(design).__name__} has no term {name!r}. "
                    f"{choices(name, known)} {design._way_to_have(name)}".rstrip()
                )
        seasonal = {name for name in known if _bare(name) in ("season", "season_sd")}
        return [
            name
            for name in self.drawn
            if name not in known or (self.is_incidental(name) and name not in seasonal)
        ]

    def is_incidental(self, name: str) -> bool:
        """Whether a fit's term is of a kind that a design may well be without."""
        return self.drawn[name]["role"] in PASSED_OVER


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

"""Designs of one series: they simulate it, and analyse many simulations at once."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesits.errors import DataError, switch, whole_number
from bayesits.kernels import ar1
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import Analysis, Design, Method, Parameter, one_size
from bayesits.results.terms import Term
from bayesits.sampling.seeds import stream
from bayesits.series import analyses, regressors
from bayesits.series.record import Series
from bayesits.tables.phases import label, order_conditions

NOISE = {
    "rho": Parameter(0.0, -1, 1),
    "sigma": Parameter(1.0, 0),
    "outlier_share": Parameter(0.0, 0, 1, includes_low=True),
    "outlier_scale": Parameter(5.0, 0),
    "missing_share": Parameter(0.0, 0, 1, includes_low=True),
}
STREAMS = 8  # phases draw from so many streams in turn, so that a longer phase keeps its start
MOST_POINTS = 10**7


class SeriesDesign(Design):
    """What PhaseDesign and ITSDesign share: all but how they state their phases."""

    trend: bool
    slope_change: bool

    @abstractmethod
    def _phases(self) -> tuple[list[str], list[int], Sequence[int]]:
        """The conditions, the baseline first; and each phase's condition and length."""

    @cached_property
    def _codes(self) -> Ints:
        _, codes, lengths = self._phases()
        return np.repeat(codes, lengths)

    @cached_property
    def _columns(self) -> dict[Term, Floats]:
        ticks = np.arange(1, self._codes.size + 1)
        starts = regressors.first_ticks(ticks, self._codes)
        options = {"trend": self.trend, "slope_change": self.slope_change}
        return regressors.line_columns(ticks, self._codes, self._phases()[0], starts, **options)

    def _check(self, argument: str) -> None:
        least = 2 + switch("slope_change", self.slope_change)
        switch("trend", self.trend)
        if sum(self._phases()[2]) > MOST_POINTS:
            raise DataError(f"{argument}: a design can have {MOST_POINTS:,} points. Shorten it.")
        for name, count in zip(self._phases()[0], np.bincount(self._codes), strict=True):
            if count < least:
                raise DataError(
                    f"{argument}: phase {name!r} is too short, with {count} of the {least} points "
                    "that this model needs in each. Lengthen it."
                )
        needed = len(self._columns) + regressors.SPARE_POINTS
        if self._codes.size < needed:
            raise DataError(
                f"{argument}: the phases are too short, with {self._codes.size} points in all of "
                f"the {needed} that this model needs. Lengthen them."
            )

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild the cached arrays, which is quicker than receiving them."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def total(self) -> int:
        """The number of time steps in all."""
        return sum(self._phases()[2])

    @property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The model's terms, and `outlier_share`, `outlier_scale` and `missing_share`."""
        return {term.name: Parameter(0.0) for term in self._columns} | NOISE

    @property
    def testable(self) -> list[str]:
        """The effects, and then the trend."""
        effects = [term.name for term in self._columns if term.role == "effect"]
        return effects + ["trend"] * self.trend

    @property
    def chunk_size(self) -> int:
        """Fewer studies at once when they are long."""
        return int(np.clip(2**22 // self.total, 1, 500))

    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Floats:
        """Outcomes (size, total), NaN where missing."""
        seed = int(rng.integers(2**53))
        shocks = self._random(seed, 0, "standard_normal", size) * truth["sigma"]
        if truth["outlier_share"].any():
            outlying = self._random(seed, 1, "random", size) < truth["outlier_share"]
            shocks *= np.where(outlying, truth["outlier_scale"], 1)
        layout = ar1.lay_out(np.column_stack(list(self._columns.values())), np.arange(self.total))
        y = np.empty_like(shocks)
        ar1.colour(layout, truth["rho"], shocks, y)
        y += ar1.multiply(layout.x, np.array([truth[term.name] for term in self._columns]))
        if truth["missing_share"].any():
            y[self._random(seed, 2, "random", size) < truth["missing_share"]] = np.nan
        return y.T

    def _random(self, seed: int, purpose: int, kind: str, size: int) -> Floats:
        lengths = self._phases()[2]
        draws = [getattr(stream(seed, purpose, i), kind) for i in range(min(STREAMS, len(lengths)))]
        return np.vstack([draws[i % STREAMS]((length, size)) for i, length in enumerate(lengths)])

    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """One of wald, bootstrap, semiparametric, exact, nuts and bayes."""
        return analyses.prepare(self._columns, method, term, alpha)

    def data_set(self, data: Floats, index: int) -> pd.DataFrame:
        """One study as a table of `time`, `phase` and `outcome`."""
        phase, times = np.array(self._phases()[0])[self._codes], np.arange(1, self.total + 1)
        return pd.DataFrame({"time": times, "phase": phase, "outcome": data[index]})

    def _in_proportion(self, total: int) -> list[int]:
        ends = np.round(np.cumsum(self._phases()[2]) * whole_number("total", total) / self.total)
        lengths = [int(length) for length in np.diff(ends, prepend=0)]
        if not all(lengths):
            raise DataError(
                f"total: {total} steps cannot hold these {len(lengths)} phases in proportion. "
                "Give more, or a design with a shorter pattern."
            )
        return lengths

    def _rivals(self, term: str) -> Sequence[str]:
        return [name for name in self.testable if name not in (term, "trend")]


@dataclass(frozen=True)
class PhaseDesign(SeriesDesign):
    """An N-of-1 trial to plan: phases in a pattern, analysed as `NOf1` would.

    Parameters
    ----------
    pattern : str or sequence of labels
        The phases in order: "ABAB", "ABCA", or ["placebo", "drug", "placebo"].
    length : int or sequence of int
        Time steps in each phase: one number for all, or one each.
    trend, slope_change : bool
        Whether the model has these terms, in the truth and in the analysis.
    baseline : optional
        The baseline's label, unless it is evident.

    Notes
    -----
    A truth has the model's terms, and ``outlier_share`` (0), ``outlier_scale`` (5) and
    ``missing_share`` (0). The methods, and the options that `Method` passes them:

    - ``"wald"``: ``reference``, ``alternative``.
    - ``"bootstrap"`` and ``"semiparametric"``: ``n_resamples`` (499).
    - ``"exact"``: ``priors``, and the rule: ``alternative`` ("two-sided", "greater" or "less"),
      ``margin`` (the smallest effect that matters) and ``threshold`` (the probability to reach).
    - ``"nuts"`` and ``"bayes"``: those, and ``draws, tune, chains, target_accept``.

    Examples
    --------
    >>> bi.PhaseDesign("ABAB", length=7).total
    28
    """

    pattern: str | Sequence[Any]
    length: int | Sequence[int]
    _: KW_ONLY
    trend: bool = False
    slope_change: bool = False
    baseline: object = None

    def __post_init__(self) -> None:
        if isinstance(self.pattern, str) and not self.pattern.isalnum():
            raise DataError(f"pattern: got {self.pattern!r}. Give a letter a phase, as in 'ABAB'.")
        if not isinstance(self.pattern, str):
            labels = self.pattern if isinstance(self.pattern, Iterable) else [self.pattern]
            vars(self)["pattern"] = tuple(map(label, labels))
        if len(set(self.pattern)) < 2:
            raise DataError(f"pattern: {self.pattern!r} has one phase only. Give two, as in 'AB'.")
        if np.ndim(self.length) == 0:
            vars(self)["length"] = whole_number("length", self.length)
        else:
            vars(self)["length"] = tuple(whole_number("length", n) for n in np.ravel(self.length))
            if np.size(self.length) != len(self.pattern):
                raise DataError(
                    f"length: got {np.size(self.length)} lengths for {len(self.pattern)} phases. "
                    "Give one number, or one for each phase."
                )
        self._check("length")

    def _phases(self) -> tuple[list[str], list[int], Sequence[int]]:
        conditions = order_conditions(list(self.pattern), self.baseline, "the pattern")
        lengths = [self.length] * len(self.pattern) if isinstance(self.length, int) else self.length
        return conditions, [conditions.index(name) for name in self.pattern], lengths

    def resized(self, **sizes: Any) -> Self:
        """Another size, by one of three measures.

        ``length`` is that of each phase; ``total`` keeps the phases in proportion; ``repeats``
        runs the whole pattern so many times.
        """
        name, size = one_size(self, sizes, ["length", "total", "repeats"])
        if name != "repeats":
            length = size if name == "length" else self._in_proportion(size)
            return dataclasses.replace(self, length=length)
        repeats = whole_number(name, size)
        length = self.length if isinstance(self.length, int) else tuple(self.length) * repeats
        pattern: Any = self.pattern
        return dataclasses.replace(self, pattern=pattern * repeats, length=length)


@dataclass(frozen=True)
class ITSDesign(SeriesDesign):
    """An interrupted time series to plan, analysed as `ITS` would.

    Parameters
    ----------
    pre, post : int
        Time steps before the intervention, and from it on.
    trend, slope_change : bool
        Whether the model has these terms. Truths and methods are those of `PhaseDesign`.

    Examples
    --------
    >>> bi.ITSDesign(pre=24, post=12).testable
    ['level_change', 'slope_change', 'trend']
    """

    pre: int
    post: int
    _: KW_ONLY
    trend: bool = True
    slope_change: bool = True

    def __post_init__(self) -> None:
        vars(self).update(pre=whole_number("pre", self.pre), post=whole_number("post", self.post))
        self._check("pre and post")

    def _phases(self) -> tuple[list[str], list[int], Sequence[int]]:
        return ["pre", "post"], [0, 1], [self.pre, self.post]

    def resized(self, **sizes: Any) -> Self:
        """Another size: ``pre``, ``post``, ``length`` for both, or ``total`` in proportion."""
        if sizes and set(sizes) <= {"pre", "post"}:
            return dataclasses.replace(self, **sizes)
        name, size = one_size(self, sizes, ["pre", "post", "length", "total"])
        pre, post = (size, size) if name == "length" else self._in_proportion(size)
        return dataclasses.replace(self, pre=pre, post=post)


def design_of(series: Series) -> PhaseDesign | ITSDesign:
    """The design that a series had. A step with no row belongs to the phase before it."""
    variables, end = {term.variable for term in series.coefficients}, series.axis.ticks[-1] + 1
    options = {name: name in variables for name in ("trend", "slope_change")}
    if series.phase is None:
        return ITSDesign(series.starts[0] - 1, end - series.starts[0], **options)
    codes, ticks = series.codes[series.codes >= 0], series.axis.ticks[series.codes >= 0]
    first = np.flatnonzero(np.diff(codes, prepend=-1))
    pattern = [series.conditions[code] for code in codes[first]]
    lengths = np.diff([1, *ticks[first[1:]], end]).tolist()
    return PhaseDesign(
        "".join(pattern) if all(len(name) == 1 and name.isalpha() for name in pattern) else pattern,
        lengths[0] if len(set(lengths)) == 1 else lengths,
        baseline=series.conditions[0],
        **options,
    )

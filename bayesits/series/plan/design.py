"""The two ways to state a series' design: phases in a pattern, or before and after."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bayesits.errors import DataError, whole_number
from bayesits.protocol import as_in_design, later_option, one_size
from bayesits.series.plan.simulator import SeriesDesign
from bayesits.tables.phases import label, order_conditions


@dataclass(frozen=True, repr=False)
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
    family : str
        As for `NOf1`. For counts and successes, the truth is on the link scale.
    exposure, trials : number, optional
        What each outcome is out of.
    units : int, optional
        So many people or sites, each with these phases.
    noise, season, harmonics
        As for `NOf1`, in the truth and in the analysis. A design has no dates, so a season is a
        number of steps.
    washout, carry_over, ratings
        As for `NOf1`, in the analysis. A wash-out's steps are part of its phase's length. Ratings
        need their scale.
    stagger : int or sequence of int, optional
        A multiple baseline: the steps by which each unit's first phase is longer than the one
        before, or each unit's own delay. All end together, so ``length`` is the shortest of each
        phase. An entry may instead be a unit's further steps in each phase.
    randomize : {"blocks", "days", "start", "order"}, optional
        What is drawn anew for each study: the order of the phases, or of single steps; the start of
        the second phase; or which unit gets which start.
    cycle : int, optional
        Shuffle within each so many phases, or steps, in a row.
    window : (first, last), optional
        The steps at which a random start can fall. By default all that leave three on each side.
    readings : int
        The readings in each step, whose mean is the outcome.

    Notes
    -----
    A truth has the model's terms, and ``outlier_share`` (0), ``outlier_scale`` (5) and
    ``missing_share`` (0); with units, also each term's SD between them, as
    ``level_change_sd`` (0). Under drift it has ``level_drift`` and ``slope_drift`` (0). In any
    PhaseDesign it has the ``half_life`` (0) of the effect, which the analysis may ignore; and for a
    continuous outcome ``reading_sd`` (0), the SD of a reading around its step's value. Beside the
    effects, ``term="average"`` tests their mean over the treated times. The methods, and the
    options that `Method` passes them:

    - ``"wald"``: ``reference``, ``alternative``.
    - ``"bootstrap"`` and ``"semiparametric"``: ``n_resamples`` (499; under drift, 199).
    - ``"exact"``, or for counts, successes, ratings and units ``"laplace"``: ``priors``, and the
      rule: ``alternative`` ("two-sided", "greater" or "less"), ``margin`` (the smallest effect that
      matters) and ``threshold`` (the probability to reach).
    - ``"nuts"`` and ``"bayes"``: those, and ``draws, tune, chains, target_accept``.
    - ``"quasi"``: ``alternative``. ``"hac"``: that, and ``lags``.
    - ``"permutation"``, in a randomized design: ``alternative``, ``n_resamples`` (999).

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
    family: str = "normal"
    exposure: float | None = None
    trials: int | None = None
    units: int | None = None
    noise: str = later_option("ar1")
    season: float | Sequence[float] | None = later_option(None)
    harmonics: int | Sequence[int] = later_option(2)
    washout: int = later_option(0)
    carry_over: bool = later_option(False)
    ratings: int | Sequence[Any] | None = later_option(None)
    stagger: int | Sequence[Any] | None = later_option(None)
    randomize: str | None = later_option(None)
    cycle: int | None = later_option(None)
    window: tuple[int, int] | None = later_option(None)
    readings: int = later_option(1)
    _has_half_life: ClassVar[bool] = True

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

    def _with_lengths(self, lengths: Sequence[int]) -> Self:
        return dataclasses.replace(self, length=lengths[0] if len(set(lengths)) == 1 else lengths)

    @as_in_design
    def resized(self, **sizes: Any) -> Self:
        """Another size, by one of five measures.

        ``length`` is that of each phase; ``total`` keeps the phases in proportion; ``repeats``
        runs the whole pattern so many times; ``units`` is the number of people, and
        ``readings`` those in a step.
        """
        name, size = one_size(self, sizes, ["length", "total", "repeats", "units", "readings"])
        if name in ("units", "readings"):
            return dataclasses.replace(self, **{name: size})
        if name != "repeats":
            length = size if name == "length" else self._in_proportion(size)
            return dataclasses.replace(self, length=length)
        repeats = whole_number(name, size)
        length = self.length if isinstance(self.length, int) else tuple(self.length) * repeats
        pattern: Any = self.pattern
        stagger: Any = self.stagger
        if np.ndim(stagger) == 2:
            stagger = [(*own, *[0] * len(own) * (repeats - 1)) for own in stagger]
        return dataclasses.replace(self, pattern=pattern * repeats, length=length, stagger=stagger)


@dataclass(frozen=True, repr=False)
class ITSDesign(SeriesDesign):
    """An interrupted time series to plan, analysed as `ITS` would.

    Parameters
    ----------
    pre, post : int
        Time steps before the intervention, and from it on. For several interventions, ``post`` is a
        dict of each one's steps until the next.
    trend, slope_change : bool
        Whether the model has these terms. Truths and methods are those of `PhaseDesign`.
    family, exposure, trials, units, noise, season, harmonics, ratings, stagger
        As for `PhaseDesign`.
    control : bool
        An untreated series beside it, analysed as ``ITS(control=)`` would. The truth gains the
        control's terms, such as ``control_level_change`` for a shock to both series, and
        ``control_correlation`` (0) between the two noises, of which that analysis makes no use.

    Examples
    --------
    >>> bi.ITSDesign(pre=24, post=12).testable
    ['level_change', 'slope_change', 'trend', 'average']
    """

    pre: int
    post: int | Mapping[str, int]
    _: KW_ONLY
    trend: bool = True
    slope_change: bool = True
    family: str = "normal"
    exposure: float | None = None
    trials: int | None = None
    units: int | None = None
    noise: str = later_option("ar1")
    season: float | Sequence[float] | None = later_option(None)
    harmonics: int | Sequence[int] = later_option(2)
    control: bool = later_option(False)
    ratings: int | Sequence[Any] | None = later_option(None)
    stagger: int | Sequence[Any] | None = later_option(None)

    def __post_init__(self) -> None:
        post: Any = self.post
        named = isinstance(post, Mapping) and post
        post = (
            {str(k): whole_number("post", n) for k, n in post.items()}
            if named
            else whole_number("post", post)
        )
        vars(self).update(pre=whole_number("pre", self.pre), post=post)
        self._check("pre and post")

    @property
    def _named(self) -> bool:
        return isinstance(self.post, Mapping)

    def _phases(self) -> tuple[list[str], list[int], Sequence[int]]:
        after = self.post if isinstance(self.post, Mapping) else {"post": self.post}
        return ["pre", *after], list(range(1 + len(after))), [self.pre, *after.values()]

    def _with_lengths(self, lengths: Sequence[int]) -> Self:
        after = dict(zip(self._phases()[0][1:], lengths[1:], strict=True))
        return dataclasses.replace(self, pre=lengths[0], post=after if self._named else lengths[1])

    @as_in_design
    def resized(self, **sizes: Any) -> Self:
        """Another ``pre``, ``post``, ``length`` of each, ``total`` in proportion, or ``units``."""
        count, own = len(self._phases()[2]), self._phases()[2]
        if sizes and set(sizes) <= {"pre", "post"}:
            after = [sizes["post"]] * (count - 1) if "post" in sizes else own[1:]
            return self._with_lengths([sizes.get("pre", self.pre), *after])
        name, size = one_size(self, sizes, ["pre", "post", "length", "total", "units"])
        if name == "units":
            return dataclasses.replace(self, units=size)
        return self._with_lengths([size] * count if name == "length" else self._in_proportion(size))

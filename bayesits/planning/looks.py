"""Interim looks: one method at several lengths of the same study, until a rule stops it."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayesits.common.bayes import METHODS as BAYESIAN
from bayesits.errors import DataError, listing, probability
from bayesits.kernels.jit import Floats
from bayesits.protocol import Analysis, Design, Method, Verdicts

OPTIONS = ("looks", "futility")
DESCRIPTIONS = {
    "mean_length": "mean number of steps at which a study ends",
    "early_benefit": "share of studies that meet the rule before the end",
    "early_futility": "share of studies that stop for futility",
    "threshold": "the posterior probability to reach at a look, or the p-value to fall to",
}
DIGITS = 3  # of a tail probability in a protocol


@dataclass(frozen=True)
class Sequential:
    """Stands in for an analysis's `run`, where the study is looked at before its end."""

    design: Design
    run: Callable[[Any, Floats, np.random.Generator], Verdicts]
    looks: tuple[int, ...]  # the last is the end
    futility: float | None

    def __call__(self, data: Any, truth: Floats, rng: np.random.Generator) -> Verdicts:
        """The strongest evidence at any look, which is what a threshold is calibrated on."""
        found, error = self._at_looks(data, truth, rng)
        return Verdicts(np.fmin.reduce(found[0]), error=error)

    def stopped(
        self, data: Any, truth: Floats, rng: np.random.Generator, threshold: float
    ) -> tuple[Verdicts, Floats]:
        """Each study's verdict where it stops; and sums for the first three `DESCRIPTIONS`.

        The score is the least before any stop for futility. A look with no fit decides nothing.
        """
        (scores, *others), error = self._at_looks(data, truth, rng)
        last, studies = len(self.looks) - 1, np.arange(len(data))
        futile = 1 - scores < (self.futility or 0)
        futile[last] = True
        scores = np.where(np.arange(last + 1)[:, None] <= futile.argmax(axis=0), scores, np.nan)
        met = scores <= threshold
        stop = (met | futile).argmax(axis=0)
        score = np.where(np.isnan(scores[stop, studies]), np.nan, np.fmin.reduce(scores))
        early, benefit = stop < last, met[stop, studies]
        sums = [np.take(self.looks, stop).sum(), np.sum(early & benefit), np.sum(early & ~benefit)]
        estimate, covered, width = (own[stop, studies] for own in others)
        return Verdicts(score, estimate, covered, width, error), np.array(sums, float)

    def _at_looks(
        self, data: Any, truth: Floats, rng: np.random.Generator
    ) -> tuple[Floats, str | None]:
        """The four numbers of a verdict (4, look, study), and the last look's error."""
        each = [self.run(self.design._until(data, look), truth, rng) for look in self.looks]
        return np.stack([np.broadcast_arrays(*own[:4]) for own in each], axis=1), each[-1].error


def has_looks(method: Method) -> bool:
    """Whether it asks for interim looks. A user's function may have that keyword itself."""
    if callable(method.name):
        with suppress(TypeError, ValueError):
            own = inspect.signature(method.name).parameters
            if set(own) & set(OPTIONS) or any(p.kind is p.VAR_KEYWORD for p in own.values()):
                return False
    return any(name in method.options for name in OPTIONS)


def without_looks(method: Method) -> Method:
    """The method that each look runs."""
    options = {name: value for name, value in method.options.items() if name not in OPTIONS}
    return Method(method.name, label=method.label, calibrate=method.calibrate, **options)


def sequential(design: Design, method: Method, once: Analysis) -> Analysis:
    """An analysis at a method's looks, from the one that each of them runs."""
    looks, futility = planned(design, method), method.options.get("futility")
    if futility is not None:
        sides = method.options.get("alternative", "two-sided") == "two-sided"
        if probability("futility", futility) >= 1 - once.threshold:
            raise DataError(f"futility: {futility:g} would stop every study. Give a lower one.")
        if futility <= 0.5 and sides and _is_bayesian(method) and not method.options.get("margin"):
            raise DataError(
                f"futility: a rise or a fall always has a probability of 0.5 or more, so "
                f"{futility:g} would never stop a study. Say which is a benefit, with alternative=."
            )
    run = Sequential(design, once.run, looks, futility)
    return once._replace(run=run)


def planned(design: Design, method: Method) -> tuple[int, ...]:
    """The steps at which a method looks, once they are checked. The last is the end."""
    total = design._steps()
    if not has_looks(method):
        return (total,)
    given = method.options.get("looks")
    entries = list(np.atleast_1d(np.array(given, object)))
    numbers = all(
        isinstance(own, Real) and not isinstance(own, bool) and 0 < float(own) < np.inf
        for own in entries
    )
    shares = numbers and max(entries, default=1) <= 1 and min(entries, default=1) < 1
    if not numbers or not entries or (not shares and any(own % 1 for own in entries)):
        raise DataError(
            f"looks: got {given!r}. Give the steps at which to look, as [20, 40], or shares of the "
            "whole length, as [0.5, 0.75]."
        )
    looks = sorted({round(own * total) if shares else int(own) for own in entries})
    if looks[-1] > total:
        raise DataError(
            f"looks: step {looks[-1]} lies beyond the design's {total}. Lengthen that, or give "
            "shares of the whole length, as [0.5, 0.75]."
        )
    design._check_look(max(looks[0], 1))
    return tuple(dict.fromkeys([*looks, total]))


def _is_bayesian(method: Method) -> bool:
    return method.name in BAYESIAN


def for_protocol(threshold: Floats) -> Floats:
    """A calibrated threshold, rounded towards strictness to digits that can be written down."""
    unit = 10.0 ** (np.floor(np.log10(threshold.clip(1e-300, 1))) + 1 - DIGITS)
    return np.asarray((np.ceil(threshold.clip(None, 1) / unit - 1e-6) - 1) * unit + 1e-16)


def in_own_terms(method: Method, threshold: Any) -> Any:
    """A score as its method states it: a posterior probability, or a p-value."""
    return 1 - threshold if _is_bayesian(method) else threshold


def protocol(method: Method, analysis: Analysis, thresholds: Sequence[float]) -> str:
    """The stopping rule in words, at the strictest of some thresholds."""
    run = analysis.run
    assert isinstance(run, Sequential)
    rule = f"{analysis.rule.rpartition(' ')[0]} {in_own_terms(method, min(thresholds)):.10g}"
    words = f"at steps {listing(run.looks, 30)}, stop at the first look where {rule}"
    if run.futility is not None:
        low = f"that probability is below {run.futility:g}"
        low = low if _is_bayesian(method) else f"p is above {1 - run.futility:g}"
        words += f"; stop for futility where {low}"
    return words

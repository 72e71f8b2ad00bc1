"""An effect with no shape: the observed outcomes, less a forecast of them without the intervention.

The N treated outcomes may be of several units. A posterior has draws of the forecast. A frequentist
fit has one forecast, and says how far off its weighted sums may be.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.resampling import rank_for
from bayesits.common.student import critical, two_sided
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Measure, is_positive, relative_to
from bayesits.results.estimates import LEVELS, Row
from bayesits.results.impact import Curves, quantiles

GROUP = "forecast"

Judged = tuple[Floats, Floats, Floats]  # SEs (m,), half-widths (m, levels) and p-values (m,)


class NormalErrors(NamedTuple):
    """Errors that are Student's t, as loadings on independent shocks."""

    common: Floats  # (N, c) on those that all units share
    own: Floats  # (N, k) on those that each unit has to itself
    unit: Ints  # (N,)
    df: float

    def variances(self, weights: Floats) -> Floats:
        """Of weighted sums (m, N)."""
        found = np.sum((weights @ self.common) ** 2, axis=1)
        for unit in np.unique(self.unit[weights.any(axis=0)]):
            rows = self.unit == unit
            found += np.sum((weights[:, rows] @ self.own[rows]) ** 2, axis=1)
        return found

    def judged(self, weights: Floats, found: Floats, probs: Floats, counting: Any) -> Judged:
        """Weighted sums (m, N) that were `found`, and that have these further variances."""
        se = np.sqrt(self.variances(weights) + counting)
        return se, np.outer(se, critical(self.df, (1 + probs) / 2)), two_sided(self.df, found / se)


class PlaceboErrors(NamedTuple):
    """The errors (K, N) of placebos, each rescaled to this series; NaN beyond their horizon."""

    placebos: Floats

    def judged(self, weights: Floats, found: Floats, probs: Floats, counting: Any) -> Judged:
        """By rank, with no SEs and no further variances. Too few placebos give no half-width."""
        count, none = len(self.placebos), np.full(len(weights), np.nan)
        beyond = np.where((weights != 0) @ np.isnan(self.placebos).any(axis=0), np.nan, 0)
        sizes = np.abs(weights @ np.nan_to_num(self.placebos).T) + beyond[:, None]
        reached = np.sum(sizes >= np.abs(found)[:, None], axis=1) + beyond
        half = np.c_[np.sort(sizes), none][:, count - rank_for(1 - probs, count)]
        return none, half, (1 + reached) / (1 + count)


@dataclass(frozen=True, eq=False)
class Forecast(ABC):
    """Of the treated outcomes, on their own scale."""

    observed: Floats  # (N,)
    expected: Floats  # (N,) or, for a posterior, (S, N)
    multiplies: bool  # whether the model is of logarithms or of log rates
    # (N,) If given, a window's effect is the mean of its log ratios, with these weights. Noisy
    # effects of each time call for that: a sum of their exponentials is too large.
    sizes: Floats | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, answer: Answer, observed: Floats, multiplies: bool, sizes: Floats | None = None
    ) -> "Forecast":
        """The one that a method left in its answer."""
        saved = answer.groups[GROUP]
        expected, *parts = (each.to_numpy() for each in saved.data_vars.values())
        if answer.bayesian:
            return DrawnForecast(observed, expected, multiplies, sizes=sizes)
        kind: Any = PlaceboErrors if "placebos" in saved else NormalErrors
        errors = kind(*parts, *([saved.attrs["df"]] if "df" in saved.attrs else []))
        return PointForecast(
            observed, expected, multiplies, errors, saved.attrs["counts"], sizes=sizes
        )

    def effect(self, inside: Bools, prob: float) -> Effect:
        """Over some of the outcomes."""
        return Effect.of_total(*self._total(inside, prob), inside[inside])

    def curves(self, inside: Bools, prob: float) -> Curves:
        """The bands (3, m) of `Fit.impact` at some outcomes, which are one unit's."""
        y, chosen = self.observed[inside], np.eye(inside.sum())
        each, so_far = (self._bands(inside, own, prob) for own in (chosen, chosen.cumsum(axis=0)))
        return {
            "fitted": np.array([y] * 3),
            "counterfactual": each,
            "pointwise": y - each[[0, 2, 1]],
            "cumulative": y.cumsum() - so_far[[0, 2, 1]],
        }

    @abstractmethod
    def group(self) -> xr.Dataset:
        """As an answer keeps it."""

    @abstractmethod
    def _total(self, inside: Bools, prob: float) -> tuple[Measure, Measure | None]:
        """The total effect, and the relative one if there is any."""

    @abstractmethod
    def _bands(self, inside: Bools, sums: Floats, prob: float) -> Floats:
        """The band (3, m) of sums (m, inside) of the expected outcomes."""


class DrawnForecast(Forecast):
    """A posterior's, with the noise of the outcomes themselves."""

    def group(self) -> xr.Dataset:
        """Its draws."""
        return xr.Dataset({"expected": (("sample", "treated"), self.expected)})

    def _total(self, inside: Bools, prob: float) -> tuple[Measure, Measure | None]:
        observed = self.observed[inside].sum()
        expected = self._summed(inside, np.ones((1, inside.sum())))[0]
        total, size = (Measure.of_draws(own, prob) for own in (observed - expected, expected))
        if not (size.lower > 0 if self.multiplies else is_positive(size.estimate, size.lower)):
            return total, None
        least = size.lower / 10  # so that a stray draw near 0 does not decide the SE
        return total, Measure.of_draws((observed - expected) / expected.clip(least), prob)

    def _bands(self, inside: Bools, sums: Floats, prob: float) -> Floats:
        return quantiles(prob)(self._summed(inside, sums))

    def _summed(self, inside: Bools, sums: Floats) -> Floats:
        """Draws (m, S) of what some sums (m, inside) of outcomes would have been."""
        y, expected = self.observed[inside, None], self.expected[:, inside].T
        if self.sizes is None:
            return sums @ expected
        return sums @ y * np.exp(_shares(sums, self.sizes[inside]) @ np.log(expected / y))


@dataclass(frozen=True, eq=False)
class PointForecast(Forecast):
    """A frequentist fit's. Its errors are on the model's scale, where `expected` is the centre.

    On a log scale, a sum of such medians is too low for a sum of outcomes. So the effect over a
    window is the weighted mean of the log ratios. Counts under a model, which may be 0, are summed
    first, and compared with the median of their sum.
    """

    errors: NormalErrors | PlaceboErrors
    counts: bool  # whether the outcomes are; normal errors are then those of their log rates

    def group(self) -> xr.Dataset:
        """The forecast, and its errors."""
        errors = self.errors
        found = xr.Dataset({"expected": ("treated", self.expected)}, attrs={"counts": self.counts})
        if isinstance(errors, PlaceboErrors):
            return found.assign(placebos=(("placebo", "treated"), errors.placebos))
        return found.assign(
            common=(("treated", "common_shock"), errors.common),
            own=(("treated", "own_shock"), errors.own),
            unit=("treated", errors.unit),
        ).assign_attrs(df=errors.df)

    def typical(self) -> Floats:
        """The outcomes (N,) whose total shows no effect."""
        shares = self.expected / (self.expected.sum() if self.counts else 1)
        return self.expected * self._lift(shares[None])[0]

    def of_sum(self, weights: Floats, estimate: float) -> Row:
        """The row of an estimate whose error is a weighted sum (N,) of the forecast's."""
        (se,), (half,), (p,) = self._judged(weights[None], np.array([estimate]), LEVELS)
        return np.asarray(estimate + np.r_[-half[::-1], 0, half]), se, p

    def average(self) -> Row:
        """The row of the average effect over all the outcomes."""
        count, every = self.observed.size, np.ones(self.observed.size, bool)
        (weights,), (found,) = self._linked(every[None])
        limits, _, p = self.of_sum(weights, found)
        total = self.observed.sum() - self._without(self.observed.sum(), limits)
        return total / count, self._total(every, 0.95)[0].se / count, p

    def _total(self, inside: Bools, prob: float) -> tuple[Measure, Measure | None]:
        (weights, found), observed = self._linked(inside[None]), self.observed[inside].sum()
        (se,), ((half,),), (p,) = self._judged(weights, found, np.array([prob]))
        linked = Measure(found[0], se, found[0] - half, found[0] + half, p)
        if not self.multiplies:
            return linked, relative_to(linked, observed)
        total = linked.mapped(lambda effect: observed - self._without(observed, effect))
        if np.fmax(total.upper, total.estimate) >= observed:
            return total, None
        return total, linked.mapped(lambda effect: observed / self._without(observed, effect) - 1)

    def _bands(self, inside: Bools, sums: Floats, prob: float) -> Floats:
        whole = np.zeros((len(sums), inside.size))
        whole[:, inside] = sums
        weights, found = self._linked(whole)
        half = self._judged(weights, found, np.array([prob]))[1][:, 0]
        return self._without(whole @ self.observed, np.array([found, found + half, found - half]))

    def _linked(self, sums: np.ndarray) -> tuple[Floats, Floats]:
        """For sums (m, N) of outcomes: their errors' weights, and their linked effects."""
        if not self.multiplies:
            return 1.0 * sums, sums @ (self.observed - self.expected)
        weights = _shares(sums, self.expected if self.sizes is None else self.sizes)
        if self.counts and isinstance(self.errors, NormalErrors):
            median = np.sum(sums * self.expected * self._lift(weights), axis=1)
            return weights, np.log((sums @ self.observed + 0.5) / (median + 0.5))
        return weights, weights @ np.log((self.observed + 0.5 * self.counts) / self.expected)

    def _without(self, observed: Any, effect: Floats) -> Floats:
        """What a sum of outcomes would have been, without an effect on the model's scale."""
        if not self.multiplies:
            return np.asarray(observed - effect)
        half = 0.5 * self.counts
        return np.maximum((observed + half) * np.exp(-np.maximum(effect, -600)) - half, 0)

    def _lift(self, weights: Floats) -> Floats:
        """What takes each median rate (m, N) to its part in the median of a sum of counts."""
        if not self.counts or isinstance(self.errors, PlaceboErrors):
            return np.ones(weights.shape)
        own = np.sum(self.errors.common**2, axis=1) + np.sum(self.errors.own**2, axis=1)
        return np.exp((own - self.errors.variances(weights)[:, None]).clip(-20, 20) / 2)

    def _judged(self, weights: Floats, found: Floats, probs: Floats) -> Judged:
        """A count's variance is taken where it makes Wald's test the likelihood ratio's, nearly."""
        counting: Any = 0.0
        if self.counts:
            observed, expected = ((weights != 0) @ own for own in (self.observed, self.expected))
            between = (observed + 0.5) ** (2 / 3) * (expected + 0.5) ** (1 / 3)
            counting = weights**2 @ (1 / self.expected) * expected / between
        return self.errors.judged(weights, found, probs, counting)


def _shares(sums: np.ndarray, sizes: Floats) -> Floats:
    """Each outcome's share (m, N) of some sums."""
    return sums * sizes / (sums @ sizes)[:, None]


def whole_curves(fitted: Floats, treated: Bools, later: Bools, found: Curves) -> Curves:
    """One unit's bands (3, T) in all its rows, from `Forecast.curves` in its `treated` ones.

    Before the intervention the counterfactual is the `fitted` band, and there is no effect. In
    the `later` rows, a gap has no value.
    """
    whole = {}
    for name in ("fitted", "counterfactual", "pointwise", "cumulative"):
        whole[name] = np.where(later, np.nan, fitted if name in ("fitted", "counterfactual") else 0)
        whole[name] = whole[name] + np.zeros((3, 1))
        whole[name][:, treated] = found[name] if found else np.nan
    return whole

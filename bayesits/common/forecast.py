"""An effect with no shape: the observed outcomes, less a forecast of them without the intervention.

The N treated outcomes may be of several units. A posterior has draws of the forecast. A frequentist
fit has one forecast, and says how far off its weighted sums may be.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.resampling import rank_for
from bayesits.common.student import critical, two_sided
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Measure, is_positive, relative_to
from bayesits.results.estimates import LEVELS
from bayesits.results.impact import Curves, quantiles

GROUP = "forecast"
LEAST_EXPECTED = 1e-9  # on a log scale, of the other of an observed and an expected total


class NormalErrors(NamedTuple):
    """Errors that are Student's t, as loadings on independent shocks."""

    common: Floats  # (N, c) on those that all units share
    own: Floats  # (N, k) on those that each unit has to itself
    unit: Ints  # (N,)
    df: float

    def of_sums(self, weights: Floats, probs: Floats) -> tuple[Floats, Floats]:
        """For weighted sums (m, N): their SEs (m,), and their half-widths (m, levels)."""
        variance = np.sum((weights @ self.common) ** 2, axis=1)
        for unit in np.unique(self.unit[weights.any(axis=0)]):
            rows = self.unit == unit
            variance += np.sum((weights[:, rows] @ self.own[rows]) ** 2, axis=1)
        return np.sqrt(variance), np.outer(np.sqrt(variance), critical(self.df, (1 + probs) / 2))

    def p_value(self, weights: Floats, found: float) -> float:
        """The chance that a weighted sum (N,) of errors is as large as what was found."""
        return float(two_sided(self.df, found / self.of_sums(weights[None], np.zeros(1))[0][0]))


class PlaceboErrors(NamedTuple):
    """The errors (K, N) of placebos, each rescaled to this series; NaN beyond their horizon."""

    placebos: Floats

    def _sizes(self, weights: Floats) -> Floats:
        beyond = (weights != 0) @ np.isnan(self.placebos).any(axis=0)
        return np.where(beyond[:, None], np.nan, np.abs(weights @ np.nan_to_num(self.placebos).T))

    def of_sums(self, weights: Floats, probs: Floats) -> tuple[Floats, Floats]:
        """No SEs; and half-widths by rank, which are NaN where there are too few placebos."""
        count, none = len(self.placebos), np.full(len(weights), np.nan)
        rising = np.c_[np.sort(self._sizes(weights)), none]
        return none, rising[:, count - rank_for(1 - probs, count)]

    def p_value(self, weights: Floats, found: float) -> float:
        """The rank of what was found among the placebos' weighted sums, as a share."""
        sizes = self._sizes(weights[None])[0]
        return float((1 + np.sum(sizes >= abs(found))) / (1 + sizes.size) + 0 * sizes[0])


@dataclass(frozen=True, eq=False)
class Forecast(ABC):
    """Of the treated outcomes, on their own scale."""

    observed: Floats  # (N,)
    expected: Floats  # (N,) or, for a posterior, (S, N)
    multiplies: bool  # whether the model is of logarithms or of log rates

    @classmethod
    def of(cls, answer: Answer, observed: Floats, multiplies: bool) -> "Forecast":
        """The one that a method left in its answer."""
        saved = answer.groups[GROUP]
        expected, *parts = (each.to_numpy() for each in saved.data_vars.values())
        if answer.bayesian:
            return DrawnForecast(observed, expected, multiplies)
        if "placebos" in saved:
            return PointForecast(observed, expected, multiplies, PlaceboErrors(*parts))
        errors = NormalErrors._make([*parts, saved.attrs["df"]])
        return PointForecast(observed, expected, multiplies, errors)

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
        observed, expected = self.observed[inside].sum(), self.expected[:, inside].sum(axis=1)
        total, size = (Measure.of_draws(own, prob) for own in (observed - expected, expected))
        if not (size.lower > 0 if self.multiplies else is_positive(size.estimate, size.lower)):
            return total, None
        least = size.lower / 10  # so that a stray draw near 0 does not decide the SE
        return total, Measure.of_draws((observed - expected) / expected.clip(least), prob)

    def _bands(self, inside: Bools, sums: Floats, prob: float) -> Floats:
        return quantiles(prob)(sums @ self.expected[:, inside].T)


@dataclass(frozen=True, eq=False)
class PointForecast(Forecast):
    """A frequentist fit's. Its errors are on the scale of the model."""

    errors: NormalErrors | PlaceboErrors

    def group(self) -> xr.Dataset:
        """The forecast, and its errors."""
        errors, found = self.errors, xr.Dataset({"expected": ("treated", self.expected)})
        if isinstance(errors, PlaceboErrors):
            return found.assign(placebos=(("placebo", "treated"), errors.placebos))
        return found.assign(
            common=(("treated", "common_shock"), errors.common),
            own=(("treated", "own_shock"), errors.own),
            unit=("treated", errors.unit),
        ).assign_attrs(df=errors.df)

    def of_sum(self, weights: Floats, estimate: float) -> tuple[Floats, float, float]:
        """The quantiles at `TAILS`, SE and p of an estimate whose error is a weighted sum (N,)."""
        (se,), (half,) = self.errors.of_sums(weights[None], LEVELS)
        return estimate + np.r_[-half[::-1], 0, half], se, self.errors.p_value(weights, estimate)

    def average(self) -> tuple[Floats, float, float]:
        """The same for the average effect over all the outcomes."""
        weights, found, observed = self._linked(np.ones(self.observed.size, bool))
        limits, se, p = self.of_sum(weights, found)
        if self.multiplies:
            with np.errstate(over="ignore"):
                limits, se = observed * -np.expm1(-limits), se * self.expected.sum()
        return limits / weights.size, se / weights.size, p

    def _linked(self, inside: Bools) -> tuple[Floats, float, float]:
        """The errors' weights in a total; its effect on the model's scale; and the observed one."""
        observed, expected = self.observed[inside].sum(), self.expected[inside].sum()
        if not self.multiplies:
            return 1.0 * inside, observed - expected, observed
        observed = max(observed, LEAST_EXPECTED * expected)
        return inside * self.expected / expected, np.log(observed / expected), observed

    def _total(self, inside: Bools, prob: float) -> tuple[Measure, Measure | None]:
        weights, found, observed = self._linked(inside)
        (se,), ((half,),) = self.errors.of_sums(weights[None], np.array([prob]))
        linked = Measure(found, se, found - half, found + half, self.errors.p_value(weights, found))
        if not self.multiplies:
            return linked, relative_to(linked, observed)
        return linked.mapped(lambda log: observed * -np.expm1(-log)), linked.mapped(np.expm1)

    def _bands(self, inside: Bools, sums: Floats, prob: float) -> Floats:
        expected, weights = sums @ self.expected[inside], np.zeros((len(sums), inside.size))
        shares = self.expected[inside] / expected[:, None] if self.multiplies else 1
        weights[:, inside] = sums * shares
        half = self.errors.of_sums(weights, np.array([prob]))[1][:, 0]
        sides = np.array([np.zeros(half.size), -half, half])
        return expected * np.exp(sides.clip(None, 600)) if self.multiplies else expected + sides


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

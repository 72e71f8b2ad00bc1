"""A regression as a pilot: data sets made of its units, at the observed effect or a chosen one."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesits.common.pilot import Pilot, Scenario, Units
from bayesits.common.student import critical, power_of_f, two_sided
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.regression.batch import Fits
from bayesits.protocol import Verdicts
from bayesits.regression import checks, copula
from bayesits.regression.fitting import FAILURES, Fitter
from bayesits.regression.record import INTERCEPTS, Record

LARGEST_ETA = 30.0  # beyond a log mean of this, a count cannot be drawn


@dataclass(frozen=True, eq=False)
class RegressionPilot(Pilot):
    """The pilot of a t test, a regression or a GEE."""

    fitter: Fitter

    @property
    def units(self) -> Units:
        """Its rows, or its clusters."""
        return self.fitter.record.units

    @property
    def methods(self) -> list[str]:
        """A t test has a formula too."""
        return ["upstrap", "model"] + ["formula"] * (self.fitter.record.formula is None)

    @property
    def testable(self) -> list[str]:
        """The coefficients; of two samples, their difference."""
        record = self.fitter.record
        return record.names[-1:] if record.formula is None else record.names

    @property
    def default_term(self) -> str | None:
        """The only term beside the intercept."""
        names = [name for name in self.testable if name not in INTERCEPTS] or self.testable
        return names[0] if len(names) == 1 else None

    @property
    def strata(self) -> list[str]:
        """A t test's groups."""
        return [] if self.fitter.record.group is None else [self.fitter.record.group]

    def cautions(self, least: int) -> list[str]:
        """A test that is too bold has too much power."""
        record, found = self.fitter.record, checks.cautions(self.fitter, self.fitter.one())
        of_pilot = checks.too_few_units(record, record.units.count)
        few = checks.too_few_units(record, least)
        own = [f"In the pilot: {message}" for message in found if message != of_pilot]
        return own + ([f"{few} Power at such sizes is too hopeful."] if few else [])

    def scenario(
        self, term: str, effect: float | None, method: str, counts: Floats, shares: Floats
    ) -> Scenario:
        """Keep the outcomes where the paper does, and otherwise draw them from a fit."""
        fitter, record = self.fitter, self.fitter.record
        column = record.names.index(term)
        kept = method == "upstrap" and (effect is None or record.family == "normal")
        fit = fitter.one(shares if kept else counts)
        estimate = float(fitter.back[column] @ fit.coefficients)
        effect = estimate if effect is None else effect
        if kept:
            return Kept(fitter, column, effect, effect - estimate)
        if record.family != "normal":
            eta = fitter.basis @ fit.coefficients + record.offset
            moved = eta + (effect - estimate) * _lever(record, column)
            if moved.max() > max(LARGEST_ETA, eta.max()):
                scale = "odds" if record.family == "binomial" else "rate"
                raise DataError(
                    f"effect: {effect:g} for {term} gives impossible outcomes. It is the logarithm "
                    f"of the {scale} ratio for one unit of {term}; the pilot's is {estimate:.3g}."
                )
        if method == "upstrap" and record.fitter == "glmm":
            return Refitted(fitter, column, effect)
        return Modelled(fitter, column, effect, fit, counts)


@dataclass(frozen=True, eq=False)
class _Tested(Scenario):
    fitter: Fitter
    column: int
    effect: float

    @abstractmethod
    def outcomes(self, picks: Ints, rng: np.random.Generator) -> Floats:
        """For the picked units' rows, one after another; NaN in a data set that has none."""

    def verdicts(self, picks: Ints, alpha: float, rng: np.random.Generator) -> Verdicts:
        """Every copy of a unit has outcomes of its own."""
        fits = self.fitter.drawn(picks, self.outcomes(picks, rng), np.array([self.column]))
        return self._judged(fits, alpha, 0.0)

    def frames(self, picks: Ints, rng: np.random.Generator) -> Iterator[pd.DataFrame | None]:
        """The user's table, with the outcome's column replaced."""
        record = self.fitter.record
        if not record.plain_outcome:
            raise DataError(
                f"test: the outcome {record.outcome!r} is not a column, so your function cannot be "
                "given new outcomes. Make a column of numbers of it, and name that in the formula."
            )
        ends = np.cumsum(record.units.sizes[picks].sum(axis=1))
        for own, y in zip(picks, np.split(self.outcomes(picks, rng), ends[:-1]), strict=True):
            table = record.units.frame(own)
            table[record.outcome] = y
            yield None if np.isnan(y).any() else table

    def _resampled(self, picks: Ints) -> Fits:
        """With the pilot's outcomes, a resample is the pilot with counts as weights."""
        counts = self.fitter.record.units.counts(picks)
        return self.fitter.weighted(counts, np.array([self.column]))

    def _judged(self, fits: Fits, alpha: float, shift: float) -> Verdicts:
        contrast, df = self.fitter.back[self.column], fits.df[:, 0]
        estimate = fits.coefficients @ contrast + shift
        se = np.sqrt(fits.covariance @ contrast @ contrast)
        distinct, place = np.unique(df, return_inverse=True)
        half = critical(distinct, 1 - alpha / 2)[place] * se
        found = Verdicts.of_limits(
            two_sided(df, estimate / se),
            estimate,
            estimate - half,
            estimate + half,
            np.array(self.effect),
        )
        return found._replace(error=FAILURES.get(int(fits.status.max())))

    def _moved(self, coefficients: Floats) -> Floats:
        """Coefficients in the basis (..., p), with the tested term set to the effect."""
        fitter, x = self.fitter, _lever(self.fitter.record, self.column)
        direction = fitter.basis.T @ x / np.sum(fitter.basis**2, axis=0)
        gap = self.effect - coefficients @ fitter.back[self.column]
        return np.asarray(coefficients + np.multiply.outer(gap, direction))


@dataclass(frozen=True, eq=False)
class Kept(_Tested):
    """The pilot's outcomes, plus shift * x. That moves the estimate by the shift, and no more."""

    shift: float

    def outcomes(self, picks: Ints, rng: np.random.Generator) -> Floats:
        """The shifted outcomes."""
        record = self.fitter.record
        return (record.y + self.shift * record.x[:, self.column])[record.units.rows(picks)[0]]

    def frames(self, picks: Ints, rng: np.random.Generator) -> Iterator[pd.DataFrame | None]:
        """With no shift, the user's own rows."""
        own = self.fitter.record.units.frame
        return super().frames(picks, rng) if self.shift else map(own, picks)

    def verdicts(self, picks: Ints, alpha: float, rng: np.random.Generator) -> Verdicts:
        """Fit the outcomes as they are, and shift the estimate."""
        return self._judged(self._resampled(picks), alpha, self.shift)


@dataclass(frozen=True, eq=False)
class Refitted(_Tested):
    """A GLMM's outcomes, from each resample's own fit, with new random effects."""

    def outcomes(self, picks: Ints, rng: np.random.Generator) -> Floats:
        """NaN where the resample itself has no fit, which fails the second fit too."""
        record, fits = self.fitter.record, self._resampled(picks)
        rows, place = record.units.rows(picks)
        sets = place // picks.shape[1]
        eta = np.einsum("rp,rp->r", self.fitter.basis[rows], self._moved(fits.coefficients)[sets])
        eta += record.offset[rows] + fits.noise[sets, 0] * rng.standard_normal(picks.size)[place]
        return np.where(np.isnan(eta), np.nan, _discrete(record.family, np.nan_to_num(eta), rng))


@dataclass(frozen=True, eq=False)
class Modelled(_Tested):
    """Outcomes from the pilot's fitted model."""

    fit: Fits
    counts: Floats

    @property
    def _eta(self) -> Floats:
        return self.fitter.basis @ self._moved(self.fit.coefficients) + self.fitter.record.offset

    @cached_property
    def _latent(self) -> float:
        record, (dispersion, correlation) = self.fitter.record, self.fit.noise[:2]
        if record.family == "normal":
            return copula.possible(correlation, record.units)
        return copula.latent_correlation(
            record.family, self._eta, dispersion, correlation, record.units, self.counts
        )

    def outcomes(self, picks: Ints, rng: np.random.Generator) -> Floats:
        """With new random effects, or for GEE the fitted dispersion and correlation."""
        record, noise = self.fitter.record, self.fit.noise
        (rows, place), eta = record.units.rows(picks), self._eta
        if record.fitter == "gee":
            latent = copula.exchangeable(place, self._latent, rng)
            if record.family == "normal":
                return np.asarray(eta[rows] + np.sqrt(noise[0]) * latent)
            return copula.Margins.of(record.family, eta, noise[0]).at(latent, rows)
        eta = eta[rows]
        if record.random_names:
            root = self.fitter.random_root(self.fit)
            effects = rng.standard_normal((picks.size, len(root))) @ root.T
            eta += np.einsum("rq,rq->r", record.z[rows], effects[place])
        if record.family != "normal":
            return _discrete(record.family, eta, rng)
        sd = (self.fitter.basis @ noise[:2])[rows] if record.fitter == "welch" else noise[0]
        return np.asarray(eta + sd * rng.standard_normal(rows.size))

    def formula(self, n: int, alpha: float) -> float:
        """The noncentral t, with the pilot's SD; for Welch's test, on Satterthwaite's df."""
        record = self.fitter.record
        variances = self.fit.noise[[0, int(record.fitter == "welch")][: len(record.names)]] ** 2
        df = (n - 1) * variances.sum() ** 2 / np.sum(variances**2)
        return float(power_of_f(1, df, self.effect**2 * n / variances.sum(), alpha)) if df else 0.0


def _lever(record: Record, column: int) -> Floats:
    """What a change of a coefficient multiplies.

    A covariate such as age turns about its mean, or its far-off 0 would change how common the
    outcome is. An indicator turns about its lower value, and an interaction about 0.
    """
    x = record.x[:, column]
    if "Intercept" not in record.names or ":" in record.names[column] or not np.ptp(x):
        return x
    return np.asarray(x - (x.min() if np.all((x == x.min()) | (x == x.max())) else x.mean()))


def _discrete(family: str, eta: Floats, rng: np.random.Generator) -> Floats:
    if family == "binomial":
        return (rng.random(eta.size) < expit(eta)).astype(float)
    return rng.poisson(np.exp(eta.clip(None, LARGEST_ETA))).astype(float)

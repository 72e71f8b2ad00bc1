"""Maximum likelihood on arrays: the estimate, its covariance, and the tests of effects."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import maximum, response
from bayesits.sampling.seeds import stream
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.structure import Parameters, Structure


def starts(structure: Structure, thorough: bool) -> Floats:
    """Angles (S, k) to search from: white noise, both ends of a ridge of AR against MA, and more.

    The further ones are scattered, but always the same, so that a fit needs no seed.
    """
    order, k = structure.order, len(structure.shaping)
    found = np.zeros((3 if order.p and order.q else 1, k))
    if len(found) > 1:
        found[1:, [0, order.p]] = [[1.1, -0.7], [-0.8, 0.6]]
    return np.vstack([found, stream(0).uniform(-1.3, 1.3, ((2 + 2 * k) * (thorough and k > 0), k))])


class Estimate(NamedTuple):
    """One series' fit."""

    structure: Structure
    y: Floats
    search: maximum.Maximum
    parameters: Parameters  # one version, with no first axis

    @classmethod
    def of(cls, structure: Structure, y: Floats, first: Floats | None = None) -> "Estimate":
        """From many starts and closely; or, for a simulated series, quickly from `first`."""
        tolerance = maximum.REPORTING if first is None else maximum.SIMULATING
        first, model = starts(structure, True) if first is None else first, structure.model
        search = maximum.maximise(model, y, first, tolerance)
        coefficients = maximum.coefficients_at(model, search.angles)
        *beta, log_sigma, cost = response.profile(model, y, coefficients, search.delays)
        if not np.isfinite(cost):
            raise DataError(
                f"order: the likelihood of {structure.order} could not be computed here. "
                "Give a lower order, or other differences."
            )
        found = np.array(beta, float), coefficients, np.exp(log_sigma), np.int64(search.delays)
        return cls(structure, y, search, Parameters(*found))  # type: ignore[arg-type]

    @property
    def log_likelihood(self) -> float:
        """That of the differenced series."""
        return float(self.search.log_likelihood[self.search.delays])

    @property
    def values(self) -> Floats:
        """The estimates of `Structure.free`."""
        return np.r_[self.parameters[:3]]

    def criteria(self) -> dict[str, float]:
        """Information criteria. A delay that was chosen counts as a parameter."""
        structure, n = self.structure, self.structure.count
        k = len(structure.free) + sum(len(effect.delays) > 1 for effect in structure.effects)
        aic = 2 * k - 2 * self.log_likelihood
        return {
            "log_likelihood": self.log_likelihood,
            "parameters": k,
            "aic": aic,
            "aicc": aic + 2 * k * (k + 1) / max(n - k - 1, 1),
            "bic": aic + k * (float(np.log(n)) - 2),
        }

    def covariance(self) -> Floats:
        """The inverse of the observed information of `Structure.free`.

        It is put together from the curvature of the profile likelihood, which is exact at a peak.
        Coefficients in which the likelihood has no peak, as at a bound, are held, and have NaN.
        """
        structure, (beta, coefficients, sigma, delays) = self.structure, self.parameters
        model, p, k = structure.model, beta.size, coefficients.size
        upper = response.triangle(model, self.y, coefficients, int(delays))[0][:p, :p]
        hessian, slopes = maximum.curvature(model, self.y, coefficients, int(delays))
        free = _curved(structure, coefficients, hessian)
        along = np.vstack([slopes[:p], np.eye(k), sigma * slopes[p:]])[:, free]
        found = along @ np.linalg.solve(hessian[free][:, free], along.T)
        root = sigma * np.linalg.inv(upper) if np.diag(upper).all() else np.full((p, p), np.nan)
        found[:p, :p] += root @ root.T
        found[-1, -1] += sigma**2 / (2 * structure.count)
        held = p + np.flatnonzero(~free)
        found[held, held] = np.nan
        return found

    def angles_for(self, other: Structure) -> Floats:
        """This fit as a start (1, k) for a model with other effects."""
        own = dict(zip(self.structure.shaping, self.search.angles, strict=True))
        # Off a bound, where the slope is 0 whether or not that is the best place.
        return np.arcsin(0.999 * np.sin([[own.get(name, 0.0) for name in other.shaping]]))


def _curved(structure: Structure, coefficients: Floats, hessian: Floats) -> np.ndarray:
    """Which coefficients have a peak. The MA likelihood has one even on the unit circle."""
    bound = [name for name, radius in structure.radii(coefficients).items() if radius > 1 - 1e-5]
    held = [
        block for block in structure.blocks if block[0] in bound and block[0] not in ("ma1", "sma1")
    ]
    free = ~np.isin(structure.shaping, [name for block in held for name in block])
    free &= np.isfinite(np.diag(hessian))
    while free.any():
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian[free][:, free], posinf=0, neginf=0))
        if values[0] > 1e-4:
            break
        free[np.flatnonzero(free)[np.abs(vectors[:, 0]).argmax()]] = False
    return free


def wald_test(
    structure: Structure, values: Floats, covariance: Floats, effects: Collection[Response]
) -> tuple[float, int]:
    """Wald's statistic for all the omegas of some effects, and their number."""
    own = [place for effect in effects for place in structure.places(effect)[0]]
    se = np.sqrt(np.diag(covariance)[own])
    z = values[own] / se
    return float(z @ np.linalg.solve(covariance[np.ix_(own, own)] / np.outer(se, se), z)), len(own)


def null_of(full: Estimate, names: Collection[str], quick: bool) -> Estimate:
    """The fit without some effects."""
    reduced = full.structure.without(names)
    first = np.vstack([starts(reduced, False), full.angles_for(reduced)]) if quick else None
    return Estimate.of(reduced, full.y, first)


def ratio(full: Estimate, null: Estimate) -> float:
    """Twice the log likelihood ratio."""
    return max(2 * (full.log_likelihood - null.log_likelihood), 0.0)


def ratio_test(
    full: Estimate, names: Collection[str], count: int, rng: np.random.Generator, quick: bool
) -> tuple[float, Floats]:
    """That ratio for some effects, and the same in series simulated without them.

    Each is maximised over the deltas and the delays, which the null says nothing about.
    """
    structure, null = full.structure, null_of(full, names, quick)
    reduced = null.structure
    first, fresh = null.angles_for(reduced), starts(structure, False)[:1]
    resampled = np.full(count, np.inf)  # a resample that fails counts against the effect
    for index in range(count):
        y = reduced.simulate(null.parameters, rng.standard_normal((1, full.y.size)))[0]
        try:
            without = Estimate.of(reduced, y, first)
            within = Estimate.of(structure, y, np.vstack([without.angles_for(structure), fresh]))
            again = Estimate.of(reduced, y, within.angles_for(reduced))
        except DataError:
            continue
        resampled[index] = 2 * (
            within.log_likelihood - max(without.log_likelihood, again.log_likelihood)
        )
    return ratio(full, null), resampled.clip(0)

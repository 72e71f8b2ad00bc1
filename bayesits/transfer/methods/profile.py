"""Profile likelihood limits for an effect with estimated deltas.

Its omega and its delta lie on a curved ridge. Limits from their standard errors can then miss an
overwhelming effect, or the true omega. So the model is refitted at many fixed deltas, given which
the omegas are a regression, and a limit is the furthest value that is near enough the peak.
"""

import dataclasses
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import maximum, response
from bayesits.sampling.seeds import stream
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.methods.limits import Curvature
from bayesits.transfer.model import polynomials
from bayesits.transfer.model.effects import Response

HOPELESS = (
    60.0  # twice a drop in log likelihood, at the best fit's noise, that refitting cannot mend
)
REACH = np.linspace(0, 5, 16)[1:]  # standard errors from the estimate
FINER = 8  # points interpolated between two fits, for one delta


class Profile(NamedTuple):
    """Fits at N fixed deltas. The linear terms are the omegas and then their sum."""

    effect: Response
    drop: Floats  # (N,) twice the log likelihood below the peak
    deltas: Floats  # (N, r)
    linear: Floats  # (N, lags + 2)
    se: Floats

    @classmethod
    def of(cls, found: Estimate, curvature: Curvature, effect: Response) -> "Profile":
        """Under each of the effect's delays."""
        points, tables = _points(found, curvature, effect), []
        for delay in effect.delays:
            table = np.array([[*_refit(found, effect, delay, each), *each] for each in points])
            if effect.decay == 1:
                places = np.arange(FINER * (len(table) - 1) + 1) / FINER
                table = np.array([np.interp(places, np.arange(len(own)), own) for own in table.T]).T
            tables.append(table[np.isfinite(table).all(axis=1)])
        drop, linear, se, deltas = np.split(
            np.vstack(tables), [1, effect.lags + 3, 2 * effect.lags + 5], axis=1
        )
        return cls(effect, (drop[:, 0] - drop.min()), deltas, linear, se)

    def quantiles(self, z: Floats) -> dict[str, Floats]:
        """The effect's terms at which the signed root of that drop is z."""
        room = z[:, None] ** 2 - self.drop
        reach = np.sign(z)[:, None] * np.sqrt(np.where(room >= 0, room, np.nan))
        *omegas, total = (
            own + reach * se for own, se in zip(self.linear.T, self.se.T, strict=True)
        )
        settling = (1 - self.deltas.sum(axis=1)).round(5)
        with np.errstate(divide="ignore", invalid="ignore"):
            others = [
                *self.deltas.T,
                polynomials.half_life(polynomials.radius(self.deltas).round(5)),
            ]
            values: list[Any] = [
                *omegas,
                *(own + 0 * reach for own in others),
                total / np.abs(settling),
            ]
        names = [*self.effect.omegas, *self.effect.deltas, "half_life", "gain"]
        ends = [(np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)) for own in values]
        return {
            self.effect.term(n): np.asarray(np.where(z < 0, low, high))
            for n, (low, high) in zip(names, ends, strict=True)
        }


def _points(found: Estimate, curvature: Curvature, effect: Response) -> Floats:
    """Stable deltas (N, r): along rays from the estimate, and over the whole region."""
    own, r, rng = found.structure.places(effect)[1], effect.decay, stream(0)
    centre, root = (
        found.parameters.coefficients[own],
        curvature.root[len(found.structure.linear) + np.array(own)],
    )
    if r == 1:
        rays, angles = np.array([[-1.0], [1.0]]), np.linspace(-np.pi / 2, np.pi / 2, 61)[:, None]
    else:
        rays, angles = (
            rng.standard_normal((20 * r, r)),
            rng.uniform(-np.pi / 2, np.pi / 2, (200 * r, r)),
        )
    values, vectors = np.linalg.eigh(root @ root.T)
    rays = (
        rays / np.linalg.norm(rays, axis=1, keepdims=True) @ (vectors * np.sqrt(values.clip(0))).T
    )
    near = centre + np.multiply.outer(REACH, rays).reshape(-1, r)
    block = np.array([0, r])
    spread = [response.from_partials(maximum.LIMIT * np.sin(each), block) for each in angles]
    return np.unique(np.vstack([centre, near[polynomials.radius(near) < 1], *spread]), axis=0)


def _refit(found: Estimate, effect: Response, delay: int, deltas: Floats) -> Floats:
    """The drop, the linear terms and their standard errors; NaN where the fit is far off."""
    structure, coefficients = found.structure, found.parameters.coefficients.copy()
    coefficients[structure.places(effect)[1]] = deltas
    delays = structure.combinations[found.search.delays].copy()
    delays[structure.effects.index(effect)] = delay
    combination = int((structure.combinations == delays).all(axis=1).argmax())
    cost = response.profile(structure.model, found.y, coefficients, combination)[-1]
    if 2 * (found.log_likelihood + cost) < HOPELESS:
        held = dataclasses.replace(effect, decay=0, delta=tuple(deltas), delays=(delay,))
        fixed = dataclasses.replace(
            structure, effects=tuple(held if e is effect else e for e in structure.effects)
        )
        with suppress(DataError):
            again, own = Estimate.of(fixed, found.y, found.angles_for(fixed)), fixed.places(held)[0]
            weights = np.vstack([np.eye(len(own)), np.ones(len(own))])
            variance = np.diag(weights @ again.covariance()[np.ix_(own, own)] @ weights.T)
            drop = 2 * (found.log_likelihood - again.log_likelihood)
            return np.r_[drop, weights @ again.values[own], np.sqrt(np.abs(variance))]
    return np.full(2 * effect.lags + 5, np.nan)

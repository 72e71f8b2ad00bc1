"""Find and integrate many densities of a few dimensions at once, each with nodes of its own."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayesits.engines.importance import DF, standard_points
from bayesits.kernels.jit import Floats, Ints

# Of some densities, at their points (l, M, d): log densities (l, M), and then extras (l, M, ...).
Density = Callable[[Ints, Floats], Sequence[Floats]]

REACH = np.sqrt(3)  # in SDs, of the differences; as Gauss's rule of three points has it
MOST_STEPS, MOST_TRIES = 40, 3
NEAR = 0.7  # a step of fewer SDs is the last
LEAST_SHARE = 0.2  # of its nodes, that a density's effective ones should be


class Normals(NamedTuple):
    """One normal distribution for each of L densities."""

    centre: Floats  # (L, d)
    root: Floats  # (L, d, d) times its transpose, the covariance

    @classmethod
    def independent(cls, centre: Floats, sd: Floats) -> "Normals":
        """From means and SDs (L, d)."""
        return cls(centre.copy(), sd[..., None] * np.eye(sd.shape[1]))

    def at(self, which: Ints, standard: Floats) -> Floats:
        """Points (which, M, d), from standard ones (M, d)."""
        return self.centre[which, None] + standard @ self.root[which].swapaxes(1, 2)


@cache
def design(d: int) -> tuple[Floats, Floats]:
    """Standard points (m, d), and the matrix that takes a function's values there to its slopes
    and curvatures (d + d * d). The centre comes first, and then each axis' two points."""
    axes, pairs = np.eye(d), list(combinations(range(d), 2))
    arms = [*axes, *((axes[i] + axes[j]) / np.sqrt(2) for i, j in pairs)]
    points = REACH * np.array([0 * axes[0], *(side * arm for arm in arms for side in (1, -1))])
    points = np.vstack([points, np.zeros((-len(points) % 4, d))])  # vector lanes come in fours
    products = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    return points, np.linalg.pinv(np.c_[np.ones(len(points)), points, -products / 2])[1:]


def slopes_and_curvatures(logs: Floats, d: int) -> tuple[Floats, Floats]:
    """The gradient (l, d) and minus the Hessian (l, d, d), from values (l, m) at the `design`."""
    drop = np.nan_to_num(logs - logs[:, :1], nan=-1e4).clip(-1e8, 1e8)
    found = drop @ design(d)[1].T
    return found[:, :d], found[:, d:].reshape(-1, d, d)


class Settled(NamedTuple):
    """Normals that fit the densities; the last ones tried, and what was found at their design."""

    normals: Normals
    last: Normals
    found: list[Floats]


def settle(density: Density, start: Normals) -> Settled:
    """Newton's method, with differences as wide as the density itself.

    So the normal fits the bulk of a skewed density, and not just its peak. A step is at most 1 in
    any coordinate, and one that loses height is halved.
    """
    (count, d), kept = start.centre.shape, list[Floats]()
    now, last = (Normals(start.centre.copy(), start.root.copy()) for _ in range(2))
    active, height, came_from = np.arange(count), np.full(count, -np.inf), start.centre.copy()
    for _ in range(MOST_STEPS):
        found = density(active, now.at(active, design(d)[0]))
        kept = _stored(kept, active, found)
        last.centre[active], last.root[active] = now.centre[active], now.root[active]
        slope, curvature = slopes_and_curvatures(found[0], d)
        values, vectors = np.linalg.eigh(curvature)
        along = np.einsum("ld,ldk->lk", slope, vectors) / values.clip(0.25)
        turned = now.root[active] @ vectors
        step = np.einsum("ldk,lk->ld", turned, along)
        step /= np.abs(step).max(axis=1, keepdims=True).clip(1)
        lost = ~(found[0][:, 0] > height[active] - 2 - d) & np.isfinite(height[active])
        step[lost] = (came_from - now.centre)[active[lost]] / 2
        fine = active[~lost]
        height[fine], came_from[fine] = found[0][~lost, 0], now.centre[fine]
        now.centre[active] += step
        now.root[fine] = (turned / np.sqrt(values.clip(0.5, 16))[:, None])[~lost]
        done = (np.abs(along) < NEAR).all(axis=1) & (values[:, 0] > 0.4) & (values[:, -1] < 2.5)
        if not (active := active[lost | ~done]).size:
            break
    return Settled(now, last, kept)


class Nodes(NamedTuple):
    """M weighted nodes of each of L densities."""

    weight: Floats  # (L, M) each row summing to 1; NaN for a density that is nowhere finite
    points: Floats  # (L, M, d)
    extras: Sequence[Floats]

    def average(self, values: Floats) -> Floats:
        """Of values (L, M, k) at the nodes, of which those that have no weight may be NaN."""
        return np.einsum("lm,lmk->lk", self.weight, np.nan_to_num(values))


def integrate(density: Density, normals: Normals, size: int) -> Nodes:
    """Importance sampling from a t at each normal. One that serves badly is fitted anew."""
    (count, d), kept = normals.centre.shape, list[Floats]()
    standard, active = standard_points(d)[:size], np.arange(count)
    height = -(DF + d) / 2 * np.log1p(np.sum(standard**2, axis=1) / DF)
    now = Normals(normals.centre.copy(), normals.root.copy())
    for _ in range(MOST_TRIES):
        points = now.at(active, standard)
        logs, *extras = density(active, points)
        weight = normalised(logs - height)
        kept = _stored(kept, active, [weight, points, *extras])
        poor = np.sum(weight**2, axis=1) > 1 / (LEAST_SHARE * size)
        if not (active := active[poor]).size:
            break
        mean = weight[poor] @ standard
        apart, few = standard - mean[:, None], np.sum(weight[poor] ** 2, axis=1)[:, None, None]
        scatter = (apart * weight[poor, :, None]).swapaxes(1, 2) @ apart
        now.centre[active] += np.einsum("ldk,lk->ld", now.root[active], mean)
        share = d * few / (1 + d * few)  # of the old spread, which few nodes cannot overrule
        now.root[active] @= np.linalg.cholesky((1 - share) * scatter + share * np.eye(d))
    return Nodes(kept[0], kept[1], kept[2:])


def normalised(logs: Floats, axis: int = -1) -> Floats:
    """Weights that sum to 1, from their logs. NaN counts as no weight."""
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    with np.errstate(invalid="ignore"):
        weight = np.exp(logs - logs.max(axis=axis, keepdims=True))
    return np.asarray(weight / weight.sum(axis=axis, keepdims=True))


def _stored(kept: list[Floats], active: Ints, found: Sequence[Floats]) -> list[Floats]:
    """The latest results of every density, where the first round had them all."""
    for whole, part in zip(kept, found, strict=False):
        whole[active] = part
    return kept or list(found)

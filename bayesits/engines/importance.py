"""Adaptive importance sampling over a few dimensions, on Sobol's points.

Each round draws nodes from a mixture of t distributions, fitted to the weighted nodes so far. All
rounds' nodes count, each weighted against the mixture of all proposals (Cornuet and others 2012).
The points are fixed, so the same density always gives the same answer.

Unless a first proposal is given, the coordinates are log odds of prior quantiles: under the prior,
each is standard logistic.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from bayesits.kernels.jit import Floats, Ints

DF = 8.0  # of each proposal, whose tails are then heavier than the prior's
PRIOR_SD = 1.6  # the scale of the t that is nearest to the logistic
PARTS, EM_STEPS = 4, 4
ROUND, ELITE = 256, 40  # nodes while searching; and the fewest that a proposal is fitted to
MOST_ROUNDS = 60
LANE_ROUNDS, FEW = 12, 16  # the same two, for a proposal that is one t
FAR_BELOW, NEGLIGIBLE = 30.0, 1e-4  # a lane is given up, or left rough, so far below the largest
LIGHT = 0.25  # of the typical weight


class Effort(NamedTuple):
    """When to stop: at so many effective nodes, or else after so many in all."""

    effective: float
    most: int
    least: int = ROUND  # nodes in a round


REPORTING, ROUGH = Effort(1000, 12_000), Effort(150, 6000)


@cache
def standard_points(dimensions: int) -> Floats:
    """Sobol's points as draws of a standard multivariate t."""
    from scipy.stats import qmc

    shares = qmc.Sobol(dimensions + 1, rng=0).random_base2(14).clip(1e-9, 1 - 1e-9)
    return ndtri(shares[:, :-1]) / np.sqrt(gammaincinv(DF / 2, shares[:, -1:]) * 2 / DF)


class Proposal(NamedTuple):
    """A mixture of K multivariate t distributions."""

    shares: Floats  # (K,)
    centres: Floats  # (K, d)
    roots: Floats  # (K, d, d) Cholesky factors of their scales

    @classmethod
    def prior(cls, dimensions: int) -> "Proposal":
        """The one to start from."""
        return cls(np.ones(1), np.zeros((1, dimensions)), PRIOR_SD * np.eye(dimensions)[None])

    @classmethod
    def fitted(cls, points: Floats, weight: Floats) -> "Proposal":
        """To weighted points, by a few steps of EM. Few points draw each part towards the whole."""
        kept = weight > 1e-3 / weight.size
        points, weight, d = points[kept], weight[kept] / weight[kept].sum(), points.shape[1]
        apart, effective = points - weight @ points, 1 / (weight @ weight)
        whole = (apart.T * weight) @ apart
        whole += np.diag(np.diag(whole) * d / effective + 1e-12)
        sides = apart @ np.linalg.eigh(whole)[1][:, -2:] > 0
        member = 1.0 * (sides @ [1, 2][: sides.shape[1]] == np.arange(PARTS)[:, None])
        across = np.ascontiguousarray(points.T)  # NumPy is quickest along a long last axis
        for _ in range(EM_STEPS):
            own = member * weight + 1e-12
            shares = own.sum(axis=1)
            centres = own @ points / shares[:, None]
            apart = across - centres[..., None]
            scatter = (apart * own[:, None]) @ apart.swapaxes(1, 2)
            scales = (scatter + d / effective * whole) / (shares + d / effective)[:, None, None]
            found = cls(shares / shares.sum(), centres, np.linalg.cholesky(scales))
            member = found.parts_at(points) + 1e-300
            member /= member.sum(axis=0)
        return found

    def parts_at(self, points: Floats) -> Floats:
        """Each part's share times its density (K, M)."""
        d = points.shape[1]
        apart = np.ascontiguousarray(points.T) - self.centres[..., None]
        scores = np.linalg.inv(self.roots) @ apart
        constant = gammaln((DF + d) / 2) - gammaln(DF / 2) - d / 2 * np.log(DF * np.pi)
        height = self.shares * np.exp(constant) / np.diagonal(self.roots, 0, 1, 2).prod(axis=1)
        squares = np.einsum("kdm,kdm->km", scores, scores)
        return height[:, None] * (1 + squares / DF) ** (-(DF + d) / 2)

    def nodes(self, count: int, start: int = 0) -> tuple["Proposal", Floats]:
        """So many points (count, d), and the mixture with the shares that they really have."""
        standard = standard_points(self.centres.shape[1])[start : start + count]
        counts = np.diff(np.round(self.shares.cumsum() * count), prepend=0).astype(int)
        part = np.repeat(np.arange(counts.size), counts)
        points = self.centres[part] + (self.roots[part] @ standard[..., None])[..., 0]
        return self._replace(shares=counts / count), points


class Explored(NamedTuple):
    """The nodes of L densities that share them."""

    points: Floats  # (M, d)
    weight: Floats  # (M, L), each column summing to 1; NaN for a density that is nowhere finite
    log_mass: Floats  # (L,) each density's integral
    extras: Sequence[Any]  # whatever else the density gave, for all nodes

    @property
    def effective(self) -> Floats:
        """How many equally weighted nodes each column is worth."""
        return 1 / np.sum(self.weight**2, axis=0)

    def proposal(self) -> Proposal:
        """The proposal that suits all L. The largest weights are cut, so that enough count."""
        weight = np.nan_to_num(self.weight, nan=1.0) + 1e-300
        largest = np.partition(weight, -ELITE, axis=0)[-ELITE]
        return _shared(self.points, np.minimum(weight, largest))


def _shared(points: Floats, weight: Floats) -> Proposal:
    """One proposal for L densities' weights (M, L), in which each density counts alike."""
    return Proposal.fitted(points, (weight / weight.sum(axis=0)).mean(axis=1))


Density = Callable[[Floats], Sequence[Floats]]  # of points (M, d): log densities (M, L), and extras


def weighted(points: Floats, height: Floats, found: Sequence[Floats]) -> Explored:
    """Weigh what a density gave at points, where their proposal has this height."""
    log_weight = np.nan_to_num(found[0], nan=-np.inf, neginf=-np.inf) - np.log(height)[:, None]
    with np.errstate(invalid="ignore"):
        top = log_weight.max(axis=0)
        weight = np.exp(log_weight - top)
    total = weight.sum(axis=0)
    return Explored(points, weight / total, top + np.log(total / len(points)), found[1:])


def thinned(weight: Floats) -> Floats:
    """The same weights (M,) on fewer nodes: of the light ones, some stand for the rest."""
    least = LIGHT * (weight @ weight) / weight.sum()
    light = weight < least
    passed = np.diff(np.floor((weight * light).cumsum() / least + 0.5), prepend=0)
    return np.where(light, passed * least, weight)


def summary_of(weight: Floats, values: Floats, levels: Floats) -> tuple[Floats, float, float]:
    """The quantiles, SD and probability above 0 of a term that has these values at the nodes."""
    order = values.argsort()
    below = weight[order].cumsum() - weight[order] / 2
    sd = np.sqrt(weight @ (values - weight @ values) ** 2)
    return np.interp(levels, below, values[order]), float(sd), float(weight @ (values > 0))


def picked(weight: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Nodes in proportion to their weights, in a random order."""
    places = (rng.permutation(count) + rng.random()) / count
    return np.searchsorted(weight.cumsum(), places).clip(None, weight.size - 1)


def explore(
    density: Density, dimensions: int, effort: Effort, start: Proposal | None = None
) -> Explored:
    """Add rounds of nodes until the typical one of the L densities has enough."""
    proposal, count = start or Proposal.prior(dimensions), effort.least
    points, height = np.empty((0, dimensions)), np.empty(0)
    used: list[Proposal] = []  # with shares that are numbers of nodes
    results: list[Sequence[Floats]] = []
    for _ in range(MOST_ROUNDS):
        proposal, new = proposal.nodes(count, len(points))
        used.append(proposal._replace(shares=proposal.shares * count))
        every = Proposal(*map(np.concatenate, zip(*used, strict=True)))
        height = np.r_[height + used[-1].parts_at(points).sum(0), every.parts_at(new).sum(0)]
        points = np.vstack([points, new])
        results.append(density(new))
        logs = np.vstack([own[0] for own in results])
        found = weighted(points, height / len(points), [logs])
        effective = float(np.median(np.nan_to_num(found.effective)))
        if effective >= effort.effective or len(points) >= effort.most:
            break
        proposal = _searching(found, logs, height) if effective < ELITE else found.proposal()
        wanted = min(4 * effective, 2 * (effort.effective - effective))
        count = effort.least * int(np.clip(wanted // effort.least, 1, 4))
    extras = [np.concatenate(part) for part in list(zip(*results, strict=True))[1:]]
    return found._replace(extras=extras)


def _searching(found: Explored, logs: Floats, height: Floats) -> Proposal:
    """A proposal from each density's best nodes, whose weights may differ by more than a float."""
    log_weight = np.nan_to_num(logs, nan=-1e300, neginf=-1e300) - np.log(height)[:, None]
    cut = np.partition(log_weight, -ELITE, axis=0)[-ELITE]
    return _shared(found.points, np.exp((log_weight - cut).clip(-50, 0)))


class Lanes(NamedTuple):
    """The last round's nodes of L densities, each of which has a proposal of its own."""

    points: list[Floats]  # (P, d) for each
    weight: list[Floats]  # (P,) summing to 1
    log_mass: Floats  # (L,)


def explore_each(
    density: Callable[[int, Floats], Floats],
    scales: Floats,
    relevance: Floats,
    most: int,
    *,
    summed: bool = True,
) -> Lanes:
    """Integrate L densities that lie apart, with a t fitted to each. They start at `scales` (d,).

    `density(lane, points)` gives log densities. What is wanted is their sum with the log weights
    `relevance` (L,), so each gets a last round that grows with its share of that, up to `most`.
    Unless `summed`, each is wanted for itself, and gets `most`.
    """
    count, standard = relevance.size, standard_points(scales.size)
    proposals = [Proposal(np.ones(1), np.zeros((1, scales.size)), np.diag(scales)[None])] * count
    found = Lanes([standard[:0]] * count, [np.empty(0)] * count, np.full(count, -np.inf))

    def sample(lane: int, size: int) -> bool:
        """One round, after which the proposal is fitted anew. Tells whether it was good enough."""
        points = proposals[lane].centres + standard[:size] @ proposals[lane].roots[0].T
        height, logs = proposals[lane].parts_at(points)[0], density(lane, points)[:, None]
        own = weighted(points, height, [logs])
        found.points[lane], found.weight[lane] = points, own.weight[:, 0]
        found.log_mass[lane] = own.log_mass[0]
        proposals[lane] = _one_t(points, logs[:, 0] - np.log(height))
        return bool(own.effective[0] >= ELITE)

    searching = np.flatnonzero(np.isfinite(relevance))
    for _ in range(LANE_ROUNDS):
        settled = np.array([sample(lane, ROUND) for lane in searching.tolist()], np.bool_)
        total = relevance + (found.log_mass if summed else 0)
        searching = searching[~settled & (total[searching] > np.nanmax(total) - FAR_BELOW)]
    share = np.exp(total - np.nanmax(total))
    for lane in np.flatnonzero(share > NEGLIGIBLE).tolist():
        sample(lane, max(ROUND, most // 2 ** int(-np.log2(share[lane]) / 2)))
    return found


def _one_t(points: Floats, log_weight: Floats) -> Proposal:
    """With the moments of weighted points. The largest weights are cut, so that enough count."""
    log_weight = np.nan_to_num(log_weight, nan=-1e300, neginf=-1e300)
    weight = np.exp((log_weight - np.partition(log_weight, -FEW)[-FEW]).clip(-50, 0))
    weight /= weight.sum()
    apart = points - weight @ points
    scatter = (apart.T * weight) @ apart
    scatter += np.diag(np.diag(scatter) * points.shape[1] * (weight @ weight) + 1e-12)
    return Proposal(np.ones(1), (weight @ points)[None], np.linalg.cholesky(scatter)[None])

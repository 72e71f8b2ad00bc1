"""The posterior of one study: weighted nodes of the noise's terms, and a skewed normal at each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from bayesits.common.algebra import root_of, uncentring
from bayesits.engines import importance
from bayesits.engines.drift.posterior import KNOTS
from bayesits.engines.importance import Effort, Explored, Proposal
from bayesits.engines.nested import one, population
from bayesits.engines.nested.pooled import FIRST, Pooled
from bayesits.engines.nested.skewed import Mixtures
from bayesits.engines.nested.studies import MOST_LOGIT_SIGMA, Accuracy, Studies, out_of_reach
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results import estimates
from bayesits.results.estimates import TAILS
from bayesits.results.terms import Draws, Term

LONG = 2000  # outcomes, beyond which the posterior is so smooth that less effort serves
FEWEST_NODES = 25
LOST = "method: 'laplace' could not find where this posterior lies. Use 'nuts'."
BLOCK = 2**22  # numbers held at once


class Care(NamedTuple):
    """How much work goes into each node, and into their number."""

    accuracy: Accuracy
    effort: Effort


REPORTING = {  # by whether the study has units, and whether it is long
    (False, False): Care(Accuracy(9, 61, 0.01), Effort(2000, 8192, 512)),
    (False, True): Care(Accuracy(7, 61, 0.3), Effort(400, 4096)),
    (True, False): Care(Accuracy(9, 61, 0.01), Effort(3000, 12_000, 1024)),
    (True, True): Care(Accuracy(7, 61, 0.3), Effort(1000, 8192, 512)),
}


class Drawn(NamedTuple):
    """S draws of the nodes and of the kernel's coefficients; with units, the population's."""

    nodes: Ints
    normal: Floats  # (S, p) before the skew is allowed for
    skewed: Floats


@dataclass(frozen=True, eq=False)
class NestedPosterior:
    """A mixture over M nodes."""

    studies: Studies
    weight: Floats  # (M,)
    points: Floats  # (M, d) the scores of the terms that are no coefficients
    values: Mapping[str, Floats]  # those terms
    mean: Floats  # (M, p) of the kernel's coefficients
    root: Floats  # (M, p, p) Cholesky's factor of their covariance
    inputs: Callable[[Ints], tuple[Floats, Floats]]  # the kernel's noise and prior at some nodes

    @classmethod
    def of(cls, model: SeriesModel, rows: Timeline, care: Care | None = None) -> "NestedPosterior":
        """Search for the nodes that hold the posterior. The same data give the same nodes."""
        care = care or REPORTING[model.units is not None, rows.observed.y.size > LONG]
        studies = Studies.of(model, [rows], care.accuracy)
        density: importance.Density
        if model.units is None:
            terms, (centre, root) = one.terms_of(studies), one.settled(studies)
            start = Proposal(np.ones(1), centre, root_of(root @ root.swapaxes(1, 2)))
            density = partial(_density_of_one, studies)
        else:
            rough = population.approximate(studies, 2 * care.effort.least)
            if np.isnan(rough.nodes.weight).any():
                raise DataError(LOST)
            pooled = Pooled(studies, rough, np.random.default_rng(0))
            terms, start, density = pooled.terms, pooled.start(), pooled.density
        found = importance.explore(density, len(terms), care.effort, start)
        _require_usable(studies, found, terms)
        weight = importance.thinned(found.weight[:, 0])
        used = weight > 0
        points, mean, covariance, *own = (part[used] for part in (found.points, *found.extras))

        def inputs(nodes: Ints) -> tuple[Floats, Floats]:
            if own:
                return pooled.inputs(points[nodes], own[0][nodes])
            return one.inputs(studies, FIRST, points[None, nodes])

        values = {k: v[0] for k, v in studies.values(terms, FIRST, points[None]).items()}
        weight = weight[used] / weight.sum()
        return cls(studies, weight, points, values, mean, root_of(covariance), inputs)

    @property
    def effective(self) -> float:
        """How many equally weighted nodes these are worth."""
        return float(1 / (self.weight @ self.weight))

    @cached_property
    def shift(self) -> Floats:
        """What the kernel's intercept lacks (M,)."""
        return self.studies.shift(FIRST, {k: own[None] for k, own in self.values.items()})[0]

    @cached_property
    def back(self) -> Floats:
        """The matrix that takes the kernel's coefficients to the model's, but for that shift."""
        return uncentring(self.studies.centre[0])

    def table(self) -> xr.Dataset:
        """The summary of every term that has a prior. It does not depend on a seed."""
        model, p = self.studies.model, self.mean.shape[1]
        mean, skew = (self.mean @ self.back.T).T, np.zeros(p)
        mean[0] += self.shift
        if model.units is None:
            skew = one.skews(self.studies, *self._typical, self.back)[0]
        sd = np.linalg.norm(self.back @ self.root, axis=2).T
        mixtures = Mixtures(np.tile(self.weight, (p, 1)), mean, sd, skew)
        known = mixtures.quantiles(ndtr(KNOTS))
        positive = 1 - mixtures.distribution(np.zeros((p, 1)))[0][:, 0]
        quantiles = PchipInterpolator(KNOTS, known, axis=1)(ndtri(TAILS))
        found = list(zip(quantiles, mixtures.moments()[1], positive, strict=True))
        others = (self.values[term.name] for term in model.prior_terms[p:])
        found += [importance.summary_of(self.weight, own, TAILS) for own in others]
        quantiles, se, positive = (np.array(part) for part in zip(*found, strict=True))
        names = [term.name for term in model.prior_terms]
        return estimates.tabulate(names, quantiles, se, prob_positive=positive.clip(0, 1))

    def draw(self, count: int, rng: np.random.Generator) -> Drawn:
        """A node, and then the coefficients. A population's, a mean over units, have no skew."""
        nodes, p = importance.picked(self.weight, count, rng), self.mean.shape[1]
        found = np.empty((2, count, p))
        for block in np.array_split(np.arange(count), 1 + count * p**2 // BLOCK):
            scores, own = rng.standard_normal((block.size, p)), nodes[block]
            pooled = self.studies.model.units is not None
            both = np.array([scores, scores if pooled else self.skewed(scores[None])[0]])
            found[:, block] = self.mean[own] + (self.root[own] @ both[..., None])[..., 0]
        return Drawn(nodes, *found)

    def blocks(self, count: int, copies: int = 1) -> Iterator[Ints]:
        """Runs of draws that are few enough for `copies` of their series to be held at once."""
        n, p = self.studies.stack.x.shape
        each = n * max(copies, p + 10) + self.studies.units * (p + 1) ** 2 * 4
        size = max(8, BLOCK // each // 8 * 8)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def of_units(self, grams: Floats, nodes: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        """Given the population's coefficients (S, p), the mean (J, S, p) of each unit's, and a root
        (J, S, p, p) of their covariance. One series' are the population's."""
        model, p = self.studies.model, coefficients.shape[1]
        if model.units is None:
            return coefficients[None], np.zeros((1, len(nodes), p, p))
        sd = np.column_stack([self.values[t.name][nodes] for t in model.units.spreads[:p]])
        grams = np.moveaxis(grams, 3, 1)
        slope = grams[..., :p, p:] - grams[..., :p, :p] @ coefficients[..., None]
        precision = np.eye(p) + sd[..., None] * grams[..., :p, :p] * sd[:, None]
        root = sd[..., None] * root_of(np.asarray(np.linalg.inv(precision), float))
        return coefficients + (root @ (root.swapaxes(2, 3) @ slope))[..., 0], root

    def coefficients(self, nodes: Ints, own: Floats) -> Floats:
        """The model's, from the kernel's (..., S, p) at some nodes."""
        found = own @ self.back.T
        found[..., 0] += self.shift[nodes]
        return found

    def as_draws(self, drawn: Drawn, own: Floats | None) -> Draws:
        """Of the model's sampled terms, with any units' coefficients, rho and sigma (J, S, ...)."""
        model, p, nodes = self.studies.model, self.mean.shape[1], drawn.nodes
        parts = [self.coefficients(nodes, drawn.skewed)]
        parts += [self.values[term.name][nodes, None] for term in model.prior_terms[p:]]
        if own is not None:
            own[..., :p] = self.coefficients(nodes, own[..., :p])
            parts.append(own.transpose(1, 2, 0).reshape(nodes.size, -1))
        return Draws.of(model.sampled_terms, np.hstack(parts))

    def skewed(self, scores: Floats) -> Floats:
        """Normal scores (J, S, p) of each series' coefficients, bent to give them their skew."""
        if not self.studies.model.outcome.discrete:
            return scores
        p = scores.shape[2]
        squares = (scores[..., None] * scores[..., None, :] - np.eye(p)).reshape(
            *scores.shape[:2], -1
        )
        widened = 1 + np.sum(self._third**2, axis=1, keepdims=True) / 18
        return np.asarray((scores + squares @ self._third / 6) / np.sqrt(widened))

    @cached_property
    def _typical(self) -> tuple[Floats, Floats]:
        """The kernel's inputs at the node nearest to the middle, where the skew is found."""
        apart = (self.points - self.weight @ self.points) ** 2
        return self.inputs(np.argmin(apart @ (1 / (self.weight @ apart)), keepdims=True))

    @cached_property
    def _third(self) -> Floats:
        """The third cumulants (J, p * p, p) of the scores of each series' coefficients."""
        covariance, rows = one.influences(self.studies, *self._typical)
        each = zip(
            np.split(rows, self.studies.stack.bounds[1:-1]), root_of(covariance), strict=True
        )
        standard = [own @ root for own, root in each]
        return np.array([np.vstack([(a * b[:, None]).T @ a for b in a.T]) for a in standard])


def _require_usable(studies: Studies, found: Explored, terms: Sequence[Term]) -> None:
    """Refuse nodes whose numbers would mean nothing."""
    far, units = out_of_reach(found.weight[:, 0], found.points), studies.model.units
    sigma = studies.values(terms, FIRST, found.points[None])["sigma"][0]
    if studies.levels_off and found.weight[:, 0] @ (sigma > MOST_LOGIT_SIGMA) > 0.01:
        raise DataError(
            f"method: sigma may be over {MOST_LOGIT_SIGMA:g} in log odds, where 'laplace' cannot "
            "follow. Give it a narrower prior, or use 'nuts'."
        )
    if found.effective[0] >= FEWEST_NODES and not far.any():
        return
    if units is not None and not studies.own_sigma.all():
        raise DataError(
            f"unit: the outcomes of {units.labels[studies.own_sigma[0].argmin()]!r} have no noise, "
            "which draws the typical sigma to 0. Leave that unit out, or use a family for counts "
            "or ratings."
        )
    if far.any():
        raise DataError(
            f"method: the data put {terms[int(far.argmax())].name!r} so far out in its prior that "
            "'laplace' cannot follow. Widen that prior with priors=, or use 'nuts'."
        )
    raise DataError(LOST)


def _density_of_one(studies: Studies, points: Floats) -> tuple[Floats, ...]:
    logs, mean, covariance = one.density(studies, FIRST, points[None])
    return logs.T, mean[0], covariance[0]

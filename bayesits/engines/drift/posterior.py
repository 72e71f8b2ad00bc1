"""The posterior of one series: weighted nodes of the noise's terms, and a normal at each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from bayesits.common import mixture
from bayesits.common.noise import lost_posterior
from bayesits.engines import importance
from bayesits.engines.drift.likelihood import SCORE, Likelihood
from bayesits.engines.importance import REPORTING, Effort
from bayesits.engines.support import Support
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.estimates import TAILS
from bayesits.results.terms import Draws

SUPPORT = Support(drift=True, carry_over=True, normal_priors_only=True)
BLOCK = 2**21  # entries of matrices held at once
FAR_BELOW = 50.0  # a node whose log density is this far from the best is not kept
KNOTS = np.linspace(-4, 4, 33)  # normal scores of the quantiles between which others are smooth


@dataclass(frozen=True, eq=False)
class DriftPosterior:
    """A mixture over M nodes. With a flat likelihood, it is that of the restricted likelihood."""

    likelihood: Likelihood
    weight: Floats  # (M,)
    noise: Mapping[str, Floats]  # each term's value at the nodes
    mean: Floats  # (M, k) of the model's coefficients
    root: Floats  # (M, k, k) times its transpose, their covariance
    log_mass: float

    @classmethod
    def of(cls, likelihood: Likelihood, effort: Effort = REPORTING) -> "DriftPosterior":
        """Search for the nodes that hold the posterior."""
        best = -np.inf
        kept: list[tuple[Floats, Floats]] = []  # of the nodes that may matter

        def density(points: Floats) -> tuple[Any, ...]:
            nonlocal best
            values, log_prior = likelihood.at_points(points)
            found = likelihood.conditionals(values)
            logs = found.log_likelihood + log_prior[:, None]
            best = max(best, np.nanmax(logs, initial=-np.inf))
            near = logs[:, 0] > best - FAR_BELOW
            kept.append((found.precision[near], found.pull[near]))
            return logs, found.sigma, near

        found = importance.explore(density, len(likelihood.terms), effort)
        (sigma, near), weight = found.extras, found.weight[:, 0]
        if np.isnan(weight).any():
            raise lost_posterior()
        weight = importance.thinned(weight * near)
        used = weight > 0
        precision, pull = (np.concatenate(part)[used[near]] for part in zip(*kept, strict=True))
        noise = likelihood.at_points(found.points[used])[0] | {"sigma": sigma[used]}
        noise.pop(SCORE, None)
        mean, root = likelihood.coefficients(precision, pull)
        weight = weight[used] / weight[used].sum()
        return cls(likelihood, weight, noise, mean, root, float(found.log_mass[0]))

    @property
    def effective(self) -> float:
        """How many equally weighted nodes these are worth."""
        return float(1 / (self.weight @ self.weight))

    def of_sum(self, weights: Floats, tails: Floats = TAILS) -> tuple[Floats, float, float]:
        """The quantiles, SD and probability above 0 of a weighted sum (k,) of the coefficients."""
        used = np.flatnonzero(weights)
        sd = np.linalg.norm(weights[used] @ self.root[:, used], axis=1)
        if tails.size <= KNOTS.size:
            return mixture.summary(self.weight, self.mean @ weights, sd, tails)
        known, *rest = mixture.summary(self.weight, self.mean @ weights, sd, ndtr(KNOTS))
        return PchipInterpolator(KNOTS, known)(ndtri(tails)), rest[0], rest[1]

    def moments(self) -> tuple[Floats, Floats]:
        """The coefficients' mean (k,) and covariance (k, k)."""
        mean, scale = self.weight @ self.mean, np.sqrt(self.weight)[:, None, None]
        parts = scale * np.concatenate([self.root, (self.mean - mean)[..., None]], axis=2)
        return mean, np.tensordot(parts, parts, axes=((0, 2), (0, 2)))

    def noise_quantiles(self, name: str) -> tuple[Floats, float, float]:
        """The quantiles at `TAILS`, SD and probability above 0 of one of the noise's terms."""
        return importance.summary_of(self.weight, self.noise[name], TAILS)

    def table(self) -> xr.Dataset:
        """Every term's summary. It does not depend on a seed."""
        terms, k = self.likelihood.model.series_terms, self.mean.shape[1]
        found = [*map(self.of_sum, np.eye(k)), *(self.noise_quantiles(t.name) for t in terms[k:])]
        quantiles, se, positive = (np.array(part) for part in zip(*found, strict=True))
        names = [term.name for term in terms]
        return estimates.tabulate(names, quantiles, se, prob_positive=positive.clip(0, 1))

    def sample(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term: a node, and then the coefficients."""
        terms, k, nodes = (
            self.likelihood.model.series_terms,
            self.mean.shape[1],
            importance.picked(self.weight, count, rng),
        )
        drawn = [
            self.mean[own] + (self.root[own] @ rng.standard_normal((own.size, k, 1)))[..., 0]
            for own in np.array_split(nodes, 1 + count * k**2 // BLOCK)
        ]
        noise = [self.noise[term.name][nodes] for term in terms[k:]]
        return Draws.of(terms, np.column_stack([np.vstack(drawn), *noise]))

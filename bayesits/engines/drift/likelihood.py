"""The likelihood of the noise's terms, with the coefficients and the drift's path integrated out.

For a normal outcome it is exact. For counts and successes it is Laplace's approximation. Any
half-life of carry-over is one more term of each node.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.algebra import centre_of, uncentring
from bayesits.common.noise import SIGMA
from bayesits.engines.coordinates import LOG_ODDS, frozen, log_prior_at, quantiles, values_at
from bayesits.engines.quadrature import ConjugatePriors
from bayesits.kernels.drift import laplace, regression
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.single import drift as single
from bayesits.model import carry_over
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior

SCORE = "sigma's score"  # stands for a normal outcome's sigma, which the other terms all but fix
SCORE_UNIT = 1.6  # of the coordinates, in which that score is then about as wide as the others
FLAT_WIDTH = 30.0  # under a link, "flat" priors are this much wider, so that a mode always exists
BLOCK = 2**21  # sums of products held at once


class Conditionals(NamedTuple):
    """One series at M nodes, given which its coefficients are normal."""

    log_likelihood: Floats  # (M, 1); for a normal outcome, times the density of sigma's score
    sigma: Floats  # (M,)
    precision: Floats  # (M, k, k)
    pull: Floats  # (M, k) that times the mean


def _joined(parts: Sequence[tuple[Floats, ...]]) -> tuple[Floats, ...]:
    """A kernel's results for several sets of nodes, as for all at once."""
    return parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def _log_density_of_log(prior: Prior, logs: Floats) -> Floats:
    """Of the logarithm of a term with this prior. The usual one is quicker without scipy.stats."""
    if prior.family != "lognorm" or prior.loc:
        return np.asarray(frozen(prior).logpdf(np.exp(logs)) + logs)
    scores = (logs - np.log(prior.scale)) / prior.shapes[0]
    return np.asarray(-(scores**2) / 2 - np.log(prior.shapes[0] * np.sqrt(2 * np.pi)))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of L series that have the same times and regressors.

    Its columns are centred, with the shrunk ones first. A model with AR(1) noise has no drift.
    """

    model: SeriesModel
    rows: Timeline  # the observed ones
    y: Floats  # (n, L)
    flat: bool = False  # whether to leave out the priors of coefficients and sigma, as REML does
    drifting: bool = True  # if not, the drifts are held at 0
    tolerance: float = 1e-3  # of the search for a mode, on the link scale
    compiled: bool = (
        True  # if not, NumPy does for `conditionals` and `coefficients` of a normal one
    )

    @classmethod
    def of(cls, model: SeriesModel, rows: Timeline, **options: Any) -> "Likelihood":
        """Of one series' own outcomes."""
        return cls(model, rows.observed, rows.observed.y[:, None], **options)

    def of_series(self, which: Any) -> "Likelihood":
        """Of some of the L."""
        found = replace(self, y=self.y[:, which])
        vars(found)["_noise_priors"] = self._noise_priors
        return found

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that a node has."""
        held = () if self.drifting else (LEVEL_DRIFT, SLOPE_DRIFT)
        return [t for t in self.model.series_terms[len(self.model.coefficients) :] if t not in held]

    def at_points(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """The terms' values at log odds (M, d) of their priors' quantiles; and the log prior."""
        values, log_prior = {}, np.zeros(len(points))
        for term, own in zip(self.terms, points.T, strict=True):
            if term.name == "sigma" and not self.model.outcome.discrete:
                values[SCORE] = own / SCORE_UNIT
                log_prior -= np.log(SCORE_UNIT)
            else:
                values[term.name] = values_at(self._noise_priors[term.name], term.bounds, own)
                log_prior += log_prior_at(own)
        return values, log_prior

    def conditionals(self, values: Mapping[str, Floats]) -> Conditionals:
        """Of the first series."""
        if self.model.outcome.discrete:
            return self._by_laplace(values, 0)
        k, shrink = self._order.size, self._shrink(values)
        sums, found = self._exactly(values, np.empty((0, k - shrink.shape[1])))
        variance, (loc, precision) = np.exp(2 * found[1]), self._priors[:, 0, :-1]
        prior = np.hstack([shrink / variance, precision + 0 * variance])
        whole = sums[..., :k] / variance[..., None] + prior[..., None] * np.eye(k)
        pull = sums[..., k] / variance + np.r_[0 * shrink[0], precision * loc]
        return Conditionals(found[0], np.sqrt(variance[:, 0]), whole, pull)

    def coefficients(self, precision: Floats, pull: Floats, series: int = 0) -> tuple[Any, Any]:
        """The model's coefficients at each node: means (M, k), and roots of their covariances."""
        mean, root = self._kernels.normals(precision, pull)
        return (mean + self._origin[:, series]) @ self._back.T, self._back @ root

    def sums(self, values: Mapping[str, Floats], weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Every series' log likelihood (M, L), and the means and SDs (M, L, c) of some sums.

        The sums have `weights` (c, k) on the model's coefficients, but none on a shrunk one.
        """
        if self.model.outcome.discrete:
            each = [self._by_laplace(values, i) for i in range(self.y.shape[1])]
            normals = [self.coefficients(*own[2:], i) for i, own in enumerate(each)]
            mean = np.stack([centre @ weights.T for centre, _ in normals], axis=1)
            sd = np.stack([np.linalg.norm(weights @ root, axis=2) for _, root in normals], axis=1)
            return np.hstack([own.log_likelihood for own in each]), mean, sd
        own, count, k = weights @ self._back, len(values["rho"]), self._order.size
        fixed = np.ascontiguousarray(own[:, len(self.model.shrunk) :])
        size = max(1, BLOCK // (k * (k + self.y.shape[1])))
        blocks = ({n: v[i : i + size] for n, v in values.items()} for i in range(0, count, size))
        found = np.hstack([self._exactly(block, fixed)[1] for block in blocks])
        mean, sd = np.split(np.moveaxis(found[2:], 0, -1), 2, axis=-1)
        return found[0], mean + (own @ self._origin).T, sd

    def _exactly(self, values: Mapping[str, Floats], weights: Floats) -> tuple[Floats, Floats]:
        """The kernel's products, and its `marginals` with the likelihood made whole."""
        k, nodes, parts = self._order.size, self._nodes(values), []
        for which, x in self._regressors(values):
            columns = self._columns if x is self._x else self._columns_with(x)
            parts.append(self._kernels.products(self._gaps, columns, k, nodes[which]))
        sums, squares, log_det = _joined(parts)
        df, scores = len(self.y) - weights.shape[1], values.get(SCORE, 0 * log_det)
        priors, shrink = self._priors, self._shrink(values)
        found = self._kernels.marginals(sums, squares, shrink, priors, scores, df, weights)
        found[0] -= (log_det[:, None] + np.log(2 * df + priors[1, :, -1])) / 2
        if not self.flat:
            log_sigma = (found[1] - self._conjugate.shift).clip(-300, 300)
            density = _log_density_of_log(self._sigma, log_sigma)
            found[0] += density + np.log(priors[1, :, :-1]).sum(axis=1) / 2 - self._constant
        return sums, found

    def _by_laplace(self, values: Mapping[str, Floats], series: int) -> Conditionals:
        """Under priors the coefficients are centred on their mean; without, on their mode."""
        family, y, size = self.model.outcome, self.y[:, series], self.rows.size
        start = family.linked(family.rough_share(y, size))
        sigma = values["sigma"][:, None]
        priors = np.hstack(
            [self._shrink(values) / sigma**2, self._priors[1, series, :-1] + 0 * sigma]
        )
        nodes, search, parts = self._nodes(values), (self.tolerance, not self.flat), []
        for which, x in self._regressors(values):
            outcomes = np.array([y, size, x @ self._origin[:, series], start])
            at = (nodes[which], priors[which])
            parts.append(laplace.at_nodes(family.code, self._gaps, x, outcomes, *at, *search))
        value, precision, pull = _joined(parts)
        value += np.log(priors).sum(axis=1) / 2
        return Conditionals(value[:, None], sigma[:, 0], precision, pull)

    def _regressors(self, values: Mapping[str, Floats]) -> Iterator[tuple[slice, Floats]]:
        """The nodes that share their columns, with those: all, or under carry-over each alone."""
        if not self.model.carries_over:
            yield slice(None), self._x
            return
        effects = np.argsort(self._order)[carry_over.effect_columns(self.rows)]
        for node, kept in enumerate(carry_over.kept_share(values[carry_over.HALF_LIFE.name])):
            x = self._x.copy()
            x[:, effects] += carry_over.lags(self.rows, kept)[0]
            yield slice(node, node + 1), x

    @property
    def _kernels(self) -> ModuleType:
        return regression if self.compiled else single

    def _nodes(self, values: Mapping[str, Floats]) -> Floats:
        names = ["rho", "sigma", LEVEL_DRIFT.name, SLOPE_DRIFT.name, "overdispersion"]
        return np.column_stack([values.get(name, 0 * values["rho"]) for name in names])

    def _shrink(self, values: Mapping[str, Floats]) -> Floats:
        sizes = np.array([values[size] for size in self.model.shrunk.values()])
        return np.ascontiguousarray(sizes.reshape(-1, len(values["rho"])).T ** -2.0)

    @cached_property
    def _noise_priors(self) -> Mapping[str, Prior]:
        model, rows = self.model, self.rows
        scale = model.outcome.scale([self.y[:, 0]], [rows.size], {})
        own = model.noise.default_priors(
            scale, rows.span, latent=model.outcome.discrete, pooled=False
        )
        own[carry_over.HALF_LIFE.name] = carry_over.HALF_LIFE_PRIOR
        return {**own, **model.outcome.default_priors, **model.given}

    @cached_property
    def _order(self) -> Ints:
        fixed = [term.name not in self.model.shrunk for term in self.model.coefficients]
        return np.argsort(fixed, kind="stable")

    @cached_property
    def _conjugate(self) -> ConjugatePriors:
        model, rows = self.model, self.rows
        found = ConjugatePriors.of(model, model.coefficients, rows.x, self.y, rows.size)
        return found._replace(centre=centre_of(rows.x)) if self.flat else found

    @cached_property
    def _gaps(self) -> Floats:
        return self.rows.gaps.astype(float)

    @cached_property
    def _x(self) -> Floats:
        return np.ascontiguousarray((self.rows.x - self._conjugate.centre)[:, self._order])

    @cached_property
    def _back(self) -> Floats:
        """From the coefficients of these columns to the model's."""
        return uncentring(self._conjugate.centre)[:, self._order]

    @cached_property
    def _origin(self) -> Floats:
        """What the coefficients (k, L) are counted from, so that sums keep their digits."""
        s, origin = len(self.model.shrunk), self._conjugate.loc[self._order]
        if not self.model.outcome.discrete:
            size = np.linalg.norm(self._x[:, s:], axis=0)
            origin[s:] = np.linalg.lstsq(self._x[:, s:] / size, self.y)[0] / size[:, None]
        origin[:s] = 0
        return origin

    @cached_property
    def _columns(self) -> Floats:
        return self._columns_with(self._x)

    def _columns_with(self, x: Floats) -> Floats:
        return np.ascontiguousarray(np.hstack([x, self.y - x @ self._origin]))

    @property
    def _sigma(self) -> Prior:
        return self.model.given.get("sigma", SIGMA)

    @cached_property
    def _constant(self) -> float:
        return float(len(self.y) / 2 * np.log(2 * np.pi) + frozen(self._sigma).logsf(0))

    @cached_property
    def _priors(self) -> Floats:
        """The means and precisions (2, L, p + 1) of the fixed coefficients, and of log sigma."""
        fixed, (_, loc, scale, shift) = self._order[len(self.model.shrunk) :], self._conjugate
        table = np.log(quantiles(self._sigma, (0.0, np.inf)))
        low, middle, high = np.interp([-1.66, 0, 1.66], LOG_ODDS, table)
        mean = np.vstack([loc[fixed] - self._origin[-fixed.size :], middle + shift])
        precision = np.vstack([scale[fixed], (high - low) / 2 + 0 * shift]) ** -2.0
        if self.flat:
            precision *= self.model.outcome.discrete / FLAT_WIDTH**2
        return np.ascontiguousarray(np.array([mean.T, precision.T]))

"""One study or a batch of simulated ones, with their priors, as the kernels take them.

Every term but the coefficients is handled as its score: the standard normal value that has the same
quantile as the term has under its prior. So any prior will do, and all of them look alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, roots_hermitenorm

from bayesits.engines.support import Support
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.nested import smoother
from bayesits.kernels.nested.sites import SIGMA
from bayesits.kernels.series.carry_over import UNIT
from bayesits.kernels.series.quasi import LOGIT
from bayesits.model.carry_over import HALF_LIFE, effect_columns, kept_share
from bayesits.model.outcomes import Family, NegativeBinomial
from bayesits.model.ratings import Ordinal
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior

FAMILIES = ("normal", "poisson", "negative_binomial", "binomial", "ordinal")
SUPPORT = Support(FAMILIES, units=True, carry_over=True, normal_priors_only=True)
FURTHEST, STEP = 8.0, 0.005  # of the scores at which priors are tabulated
SCORES = np.linspace(-FURTHEST, FURTHEST, round(2 * FURTHEST / STEP) + 1)
MOST_LOGIT_SIGMA = 8.0
MOST_RHO, MOST_CUT = 1 - 1e-9, 100.0


class Accuracy(NamedTuple):
    """How well the sites are found."""

    fewest: int  # points of quadrature for each outcome, and an odd number
    most: int  # the same, where its linear predictor is so vague that the likelihood is a step
    tolerance: float  # of the last pass's moves, in squared SDs


@cache
def rules(fewest: int, most: int) -> Floats:
    """Gauss and Hermite's nodes and weights (rules, 2, most), with 0 first and no weight last."""
    found = np.zeros((1 + (most - fewest) // 2, 2, most))
    for own, points in zip(found, range(fewest, most + 1, 2), strict=True):
        nodes, weights = roots_hermitenorm(points)
        own[:, :points] = np.roll([nodes, weights / weights.sum()], -(points // 2), axis=1)
    return found


@lru_cache(maxsize=256)
def _quantiles(prior: Prior, low: float, high: float) -> Floats:
    """A prior's term at `SCORES`, where it is cut off at `low` and `high`."""
    frozen = prior.frozen
    below, above = frozen.cdf([low, high])
    with np.errstate(all="ignore"):
        values = frozen.ppf(below + (above - below) * ndtr(SCORES))
    known = np.isfinite(values)
    values = np.maximum.accumulate(np.interp(SCORES, SCORES[known], values[known]))
    inside = (1e-60, 1e60) if (low, high) == POSITIVE else (-MOST_RHO, MOST_RHO)
    return np.asarray(values.clip(*inside))


def out_of_reach(weight: Floats, scores: Floats) -> Bools:
    """Whether nodes (..., M, d) put real weight on a term where its prior's table ends."""
    return np.asarray(np.einsum("...m,...md->...d", weight, abs(scores) > FURTHEST - 1) > 0.01)


class Scored(NamedTuple):
    """One term's prior in each study, which differ at most in their scale."""

    quantiles: Floats
    scale: Floats  # (L,)

    @classmethod
    def of(cls, term: Term, priors: Sequence[Prior]) -> "Scored":
        """Only a default prior differs between studies, and it then begins at 0."""
        if term.bounds == POSITIVE and priors[0].loc == 0:
            standard = _quantiles(replace(priors[0], scale=1.0), *term.bounds)
            return cls(standard, np.array([prior.scale for prior in priors]))
        return cls(_quantiles(priors[0], *term.bounds), np.ones(len(priors)))

    def values(self, studies: Ints, scores: Floats) -> Floats:
        """The term at scores (studies, M)."""
        place = (np.nan_to_num(scores).clip(-FURTHEST, FURTHEST - STEP) + FURTHEST) / STEP
        below = place.astype(np.intp)
        low, high = self.quantiles[below], self.quantiles[below + 1]
        return np.asarray((low + (place - below) * (high - low)) * self.scale[studies, None])

    def scores(self, study: int, values: Floats) -> Floats:
        """The inverse, in one study."""
        return np.asarray(np.interp(values / self.scale[study], self.quantiles, SCORES))


@dataclass(frozen=True, eq=False)
class Studies:
    """L studies of one model. A series is one unit of one study, and the units run fastest.

    The kernels' intercept is the level at the columns' `centre`, less a `shift`.
    """

    model: SeriesModel
    rows: Sequence[Timeline]  # each study's observed ones
    priors: Sequence[ResolvedPriors]
    accuracy: Accuracy

    @classmethod
    def of(cls, model: SeriesModel, studies: Sequence[Timeline], accuracy: Accuracy) -> "Studies":
        """Each with the priors that its own fit would have."""
        priors = [model.priors_for(rows) for rows in studies]
        return cls(model, [rows.observed for rows in studies], priors, accuracy)

    @property
    def units(self) -> int:
        """The series in a study."""
        return len(self.model.units.labels) if self.model.units else 1

    @property
    def levels_off(self) -> bool:
        """Whether the likelihood at a sigma beyond `MOST_LOGIT_SIGMA` is worked out from that one.

        Quadrature could not follow such noise, which all but decides a success or a rating. More of
        it leaves the chance of either end as it is, and divides that of any outcome in between.
        """
        return self.model.outcome.link == LOGIT

    @cached_property
    def centre(self) -> Floats:
        """(L, p)."""
        return np.array([own.centre for own in self.priors])

    @cached_property
    def coefficient_priors(self) -> Floats:
        """Their means and SDs (L, 2, p), before any shift."""
        each = ([own.by_name[t.name] for t in self.model.coefficients] for own in self.priors)
        return np.array([[[one.loc for one in own], [one.scale for one in own]] for own in each])

    @cached_property
    def own_sigma(self) -> Floats:
        """(L, J) 0 for a unit that shows no noise, and so takes the typical sigma."""
        found = np.ones((len(self.rows), self.units))
        for own, rows, priors in zip(found, self.rows, self.priors, strict=True):
            own[np.unique(rows.unit)] = priors.own_sigma
        return found

    @cached_property
    def scored(self) -> Mapping[str, Scored]:
        """The prior of every term but the coefficients."""
        terms = self.model.prior_terms[len(self.model.coefficients) :]
        return {t.name: Scored.of(t, [own.by_name[t.name] for own in self.priors]) for t in terms}

    def values(self, terms: Sequence[Term], studies: Ints, scores: Floats) -> dict[str, Floats]:
        """Some terms by name, each (studies, M), at their scores (studies, M, terms)."""
        each = enumerate(term.name for term in terms)
        return {name: self.scored[name].values(studies, scores[..., k]) for k, name in each}

    @cached_property
    def stack(self) -> smoother.Stack:
        """The rows of every series."""
        x, y, size, ticks, gaps = (
            np.concatenate([getattr(own, name) for own in self.rows])
            for name in ("x", "y", "size", "ticks", "gaps")
        )
        lengths, first = [own.y.size for own in self.rows], self.rows[0]
        y = y - self._level.repeat(lengths)
        tables = [
            np.empty((0, 4), np.int64) if r.switches is None else r.switches for r in self.rows
        ]
        switches = np.vstack(tables)
        switch_bounds = self._bounds([own[:, UNIT] for own in tables])
        switches[:, UNIT] = 0
        return smoother.Stack(
            self.model.outcome.code,
            np.ascontiguousarray(x - self.centre.repeat(lengths, axis=0)),
            y,
            size.astype(float),
            ticks,
            gaps,
            self._bounds([own.unit for own in self.rows]),
            effect_columns(first) if self.model.carries_over else np.empty(0, np.int64),
            switches,
            switch_bounds,
            _first_sites(self.model.outcome, y, size),
        )

    def noise(self, studies: Ints, values: Mapping[str, Floats]) -> Floats:
        """The kernels' rows (studies, rows, M) of rho, sigma and the terms that units share."""
        family, rho = self.model.outcome, values["rho"].clip(-MOST_RHO, MOST_RHO)
        kept = kept_share(values[HALF_LIFE.name]) if self.model.carries_over else 0 * rho
        rows = [rho, values["sigma"], kept]
        if isinstance(family, NegativeBinomial):
            rows.append(values["overdispersion"])
        if isinstance(family, Ordinal):
            cuts = self._cut_points(values) - self.shift(studies, values)
            rows += [0 * rho, *np.exp(-cuts.clip(-MOST_CUT, MOST_CUT)), 0 * rho]
        return np.stack(rows, axis=1)

    def shift(self, studies: Ints, values: Mapping[str, Floats]) -> Floats:
        """What the kernels' intercept lacks (studies, M).

        For ratings it is where they are mostly cut. Else the spacings of ratings that nobody gave,
        which only their priors limit, would drag the intercept along.
        """
        if not isinstance(self.model.outcome, Ordinal):
            return self._level[studies, None] + 0 * values["rho"]
        return np.einsum("klm,lk->lm", self._cut_points(values), self._cut_weights[studies])

    def prior(self, studies: Ints, values: Mapping[str, Floats]) -> Floats:
        """The means and SDs (studies, 2, p, M) of the kernels' coefficients."""
        shift = self.shift(studies, values)
        found = self.coefficient_priors[studies, ..., None].repeat(shift.shape[1], axis=3)
        found[:, 0, 0] -= shift
        return found

    def evaluate(
        self,
        series: Ints,
        noise: Floats,
        prior: Floats,
        *,
        adopt: bool = False,
        detail: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """`smoother.at_nodes`, for some of the series."""
        noise, prior = np.array(noise, order="C"), np.array(prior, order="C")
        rule, tolerance = rules(*self.accuracy[:2]), self.accuracy.tolerance
        detail = np.empty((0, 0, 0)) if detail is None else detail
        order = np.tile(np.arange(noise.shape[2]), (len(noise), 1))
        if self.model.outcome.discrete and not adopt:  # the widest of a run sets its quadrature
            order = noise[:, SIGMA].argsort(axis=1)
        beyond = np.log(noise[:, SIGMA] / MOST_LOGIT_SIGMA).clip(0) * self.levels_off
        noise[:, SIGMA] /= np.exp(beyond)
        inputs = series, order, noise, prior, rule, tolerance, adopt, detail
        grams, solved = smoother.at_nodes(self.stack, *inputs)
        if beyond.any():
            grams[:, -1, -1] += 2 * beyond * self._inner[series, None]
            solved[:, -1, -1] -= beyond * self._inner[series, None]
        return grams, solved

    def in_detail(self, noise: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
        """The same for every series, with what the smoother held (rows, ..., M)."""
        n, p = self.stack.x.shape
        detail = np.empty((n, smoother.COLUMNS + p + 1, noise.shape[2]))
        return *self.evaluate(np.arange(len(noise)), noise, prior, detail=detail), detail

    @cached_property
    def _inner(self) -> Ints:
        """How many of each series' successes or ratings lie at neither end."""
        inner = (self.stack.y > 0) & (self.stack.y < self.stack.size)
        return np.diff(np.r_[0, inner.cumsum()][self.stack.bounds])

    @cached_property
    def _level(self) -> Floats:
        """A continuous outcome's mean, whose square could swamp those of the residuals."""
        discrete = self.model.outcome.discrete
        return np.array([0.0 if discrete else own.y.mean() for own in self.rows])

    @cached_property
    def _cut_weights(self) -> Floats:
        """(L, K - 1) largest for the cut point that halves a study's ratings."""
        kinds = self.model.outcome.usual_size + 1
        counts = np.array([np.bincount(own.y.astype(int), minlength=kinds) for own in self.rows])
        below = counts.cumsum(axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True)
        weights = below * (1 - below) + 1e-9
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _cut_points(self, values: Mapping[str, Floats]) -> Floats:
        """(K - 1, studies, M)."""
        family, shape = self.model.outcome, values["rho"].shape
        assert isinstance(family, Ordinal)
        cuts = family.cut_points({term.name: values[term.name].ravel() for term in family.terms})
        return cuts.reshape(-1, *shape) if family.terms else np.zeros((1, *shape))

    def _bounds(self, units: Sequence[Ints]) -> Ints:
        """Where each series' entries begin and end, from the unit of every study's entries."""
        counts = [np.bincount(own, minlength=self.units) for own in units]
        return np.concatenate([[0], *counts]).cumsum()


def _first_sites(family: Family, y: Floats, size: Floats) -> Floats:
    """Outcomes and variances (n, 2) on the link scale, from each outcome alone."""
    if not family.discrete:
        return np.column_stack([y, 0 * y])
    if isinstance(family, Ordinal):
        return np.column_stack([0 * y, 0 * y + 3])
    failures = 1 / (size - y + 0.5) if family.size == "trials" else 0
    return np.column_stack([family.linked(family.rough_share(y, size)), 1 / (y + 0.5) + failures])

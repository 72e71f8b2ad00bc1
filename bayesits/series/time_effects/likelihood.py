"""The likelihood of the noise's terms, with the time effects and the units' own integrated out.

Each unit adds its precision matrix to that of the time effects. Units with the same rows share one,
so the cost is linear in the number of units at worst.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayesits.engines.coordinates import LOG_ODDS, log_prior_at, quantiles
from bayesits.engines.importance import Proposal
from bayesits.interrupts import stop_if_interrupted
from bayesits.kernels.drift import time_effects
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT
from bayesits.model.working_outcomes import Working
from bayesits.results.terms import Term
from bayesits.series.time_effects.model import TREND_SIZE, TimeEffectsModel

FLAT = 300.0  # how much wider than the default a prior is that holds nothing back
STARTS, REFINEMENTS = 32, 4  # points that are tried first; and rounds for the working outcomes
REACH, NUDGE = 14.0, 0.1  # of a coordinate: its limit, and the step of its curvature

Values = Mapping[str, float]


class Alike(NamedTuple):
    """Units that have the same rows and the same working variances."""

    places: list[int]  # among the cells' units
    gaps: Floats
    when: Ints
    own: Floats  # (n, k)
    white: Floats  # (n,)
    columns: Floats  # (m, n, c + 1) each one's covariates and outcomes, over its scale
    weight: Floats  # (m,) 1 over each one's scale


class Solved(NamedTuple):
    """At one node, given which the common terms are normal."""

    log_likelihood: float
    lower: Floats  # (c, c) the factor of their precision
    pull: Floats  # (c,) its transpose times their mean

    def drawn(self, shocks: Floats) -> Floats:
        """The common terms (c, S) less their priors' means, from standard shocks (c, S)."""
        return solve_triangular(self.lower, self.pull[:, None] + shocks, lower=True, trans=1)

    def moments(self) -> tuple[Floats, Floats]:
        """Their mean (c,), and the root (c, c) of their covariance."""
        root = solve_triangular(self.lower, np.eye(self.pull.size), lower=True, trans=1)
        return root @ self.pull, root


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For counts it is that of normal working outcomes."""

    model: TimeEffectsModel
    working: Sequence[Working]  # of each unit
    flat: bool = False  # whether the units' lines are free, as for REML, and not pooled

    @classmethod
    def settled(cls, model: TimeEffectsModel, *, flat: bool = False) -> tuple["Likelihood", Floats]:
        """With working outcomes that suit its posterior; and a point near to its peak."""
        family = model.cells.family
        found = cls(model, [Working.of(family, u.horizon.past) for u in model.cells.units], flat)
        point = found._start()
        for _ in range(2 * family.discrete):
            for _ in range(REFINEMENTS):
                found = found._refined(found.values(point))
            point = found.peak(point, tolerance=1e-4)
        return found, point

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that a point has."""
        return [term for term in self.model.noise_terms if not (self.flat and term == TREND_SIZE)]

    def values(self, point: Floats) -> dict[str, float]:
        """The terms at log odds (d,) of their priors' quantiles."""
        each = zip(self._tables.items(), point, strict=True)
        return {name: float(np.interp(at, LOG_ODDS, table)) for (name, table), at in each}

    @cached_property
    def _tables(self) -> dict[str, Floats]:
        return {t.name: quantiles(self.model.priors[t], t.bounds) for t in self.terms}

    def log_density(self, point: Floats) -> float:
        """The log posterior of a point; if `flat`, its restricted log likelihood."""
        stop_if_interrupted()
        try:
            found = self.solved(self.values(point)).log_likelihood
        except np.linalg.LinAlgError:
            return -np.inf
        return found if self.flat else found + float(log_prior_at(point).sum())

    def peak(self, start: Floats, tolerance: float = 1e-9) -> Floats:
        """The point of the highest density that can be reached from another."""
        from scipy.optimize import minimize

        def loss(point: Floats) -> float:
            return -float(np.nan_to_num(self.log_density(point), nan=-1e12, neginf=-1e12))

        options = {"ftol": tolerance, "eps": 1e-4}
        return minimize(loss, start, bounds=[(-REACH, REACH)] * start.size, options=options).x

    def widths(self, peak: Floats) -> Floats:
        """How far each coordinate reaches from a peak, as a share of its reach in the prior."""
        nudges, top = NUDGE * np.eye(peak.size), self.log_density(peak)
        sides = np.array(
            [[self.log_density(peak + side * own) for own in nudges] for side in (-1, 1)]
        )
        curvature = np.nan_to_num((2 * top - sides.sum(axis=0)) / NUDGE**2, posinf=1e6)
        return curvature.clip(1) ** -0.5

    def node(self, values: Values) -> Floats:
        """rho, sigma and the two drifts."""
        names = ["rho", "sigma", LEVEL_DRIFT.name, SLOPE_DRIFT.name]
        return np.array([values.get(name, 0.0) for name in names])

    def own_sds(self, values: Values, place: int) -> Floats:
        """The prior SDs of a unit's departures, over its scale."""
        model, line = self.model, self.model.cells.own_line
        found = np.array(model.own_sds({TREND_SIZE.name: 0.0, **values}, reference=not place))
        if self.flat:
            found[:line] = FLAT * found[0] / np.array([1, model.cells.times.size])[:line]
        return found

    def solved(self, values: Values) -> Solved:
        """At one value of each term."""
        sds = self.model.common_sds * (FLAT if self.flat else 1)
        sums, log_det = np.zeros((sds.size + 1, sds.size + 1)), 0.0
        for alike, (inverse, own) in zip(self._alike, self._precisions(values), strict=True):
            time_effects.add_units(sums, inverse, alike.when, alike.columns, alike.weight)
            log_det += own * len(alike.places)
        sums.flat[: -1 : sds.size + 2] += sds**-2.0
        # With the outcomes as its last row, the factor also has the pull and what is left over.
        lower = np.asarray(np.linalg.cholesky(sums), float)
        log_det += 2 * np.log(np.diag(lower)[:-1] * sds).sum()
        return Solved(-(log_det + lower[-1, -1] ** 2) / 2, lower[:-1, :-1], lower[-1, :-1])

    def common_columns(self, place: int, rows: np.ndarray) -> Floats:
        """The regressors (rows, c) of the common terms, in some rows of a unit."""
        cells = self.model.cells
        unit = cells.units[place]
        times = np.eye(cells.times.size)[unit.when[rows]]
        return np.hstack([times, unit.rows.x[rows, len(cells.own_terms) :]])

    def _precisions(self, values: Values) -> Iterator[tuple[Floats, float]]:
        """Of alike units' outcomes given the common terms, each with minus its log determinant."""
        node, more = self.node(values), np.log1p(values.get("overdispersion", 0.0))
        of_reference, of_others = self.own_sds(values, 0), self.own_sds(values, 1)
        for alike in self._alike:
            sds = of_others if alike.places[0] else of_reference
            yield time_effects.precision(alike.gaps, node, alike.white + more, alike.own, sds)

    @cached_property
    def _alike(self) -> list[Alike]:
        cells, members, found = self.model.cells, dict[object, list[int]](), []
        for place, unit in enumerate(cells.units):
            alone = cells.family.discrete or not place
            members.setdefault(place if alone else unit.when[unit.fitted].tobytes(), []).append(
                place
            )
        for places in members.values():
            units, k = [cells.units[place] for place in places], len(cells.own_terms)
            weight = 1 / np.array([cells.scales[unit.label] for unit in units])
            each = zip(units, (self.working[place].z for place in places), strict=True)
            columns = np.array(
                [np.c_[u.rows.x[u.fitted, k:], z - self.model.level] for u, z in each]
            )
            past, when = units[0].horizon.past, units[0].when[units[0].fitted]
            rows = (
                past.gaps.astype(float),
                when,
                past.x[:, :k].copy(),
                self.working[places[0]].white,
            )
            found.append(Alike(places, *rows, columns * weight[:, None, None], weight))
        return found

    def _start(self) -> Floats:
        """The best of some points from the priors, with a sigma that suits the outcomes."""
        steps = np.full((len(self.working), self.model.cells.times.size), np.nan)
        for own, unit, (z, _) in zip(steps, self.model.cells.units, self.working, strict=True):
            own[unit.when[unit.fitted]] = (z - z.mean()) / self.model.cells.scales[unit.label]
        steps = np.diff(np.diff(steps, axis=0))
        typical = np.median(np.abs(steps[~np.isnan(steps)])) if np.isfinite(steps).any() else 0.0
        table = self._tables["sigma"]
        points = Proposal.prior(len(self.terms)).nodes(STARTS)[1].clip(-REACH, REACH)
        points[:, 1] = points[:, 1] / 3 + (
            np.interp(typical / 2, table, LOG_ODDS) if typical else 0
        )
        return points[np.nanargmax([self.log_density(point) for point in points])]

    def _refined(self, values: Values) -> "Likelihood":
        """With each count's working outcome set from its log rate's posterior at one node."""
        (mean, root), working = self.solved(values).moments(), list(self.working)
        for alike, (precision, _) in zip(self._alike, self._precisions(values), strict=True):
            place = alike.places[0]
            unit, (z, white) = self.model.cells.units[place], working[place]
            x = self.common_columns(place, unit.fitted)
            left = precision @ (alike.columns[0, :, -1] - x @ mean)
            known = np.diag(precision) - np.sum((precision @ x @ root) ** 2, axis=1)
            variance = (white - white**2 * known).clip(0)
            working[place] = working[place].refined(unit.horizon.past, z - white * left, variance)
        return replace(self, working=working)

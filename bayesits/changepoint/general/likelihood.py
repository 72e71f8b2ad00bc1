"""One unit's likelihood at every candidate, given its noise, with its baseline integrated out.

Counts and successes have normal working outcomes, at the mode of their linear predictor.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesits.changepoint.general.priors import GeneralPriors, widths
from bayesits.changepoint.general.record import Change, GeneralPanel
from bayesits.common.algebra import uncentring
from bayesits.engines.coordinates import log_prior_at, values_at
from bayesits.kernels.changepoint import cuts
from bayesits.kernels.drift import kalman, laplace
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Draws, Term

NODE = ("rho", "sigma", LEVEL_DRIFT.name, SLOPE_DRIFT.name, "overdispersion")
NOTHING = 1e-8  # the information, against its prior's, on a slope that the model keeps at 0
UNBOUND = 1e5  # where sigma is estimated priors shrink with it, so they are so many times as wide
NEAR_ENOUGH = 3e-3  # to a mode, on the link scale

Values = Mapping[str, Floats] | Draws  # of the noise's terms, at M nodes


def nodes_of(values: Any) -> Floats:
    """The noise's terms (M, 5) as the kernels take them, with 0 for any that a model lacks."""
    rho = np.clip(values["rho"], -1 + 1e-9, 1 - 1e-9)
    return np.column_stack(
        [rho, *(values[name] if name in values else 0 * rho for name in NODE[1:])]
    )


class Changed(NamedTuple):
    """The normal posterior of a change. A symmetric matrix stands as its three entries."""

    mean: Floats  # (2, ...)
    covariance: Floats  # (3, ...)
    explained: Floats  # the squares that the change takes away
    log_det: Floats  # of the prior's covariance over the posterior's

    @classmethod
    def of(cls, score: Floats, information: Floats, widths: Floats) -> "Changed":
        """Under independent priors around 0, with these SDs (2,)."""
        aa, ab, bb = (
            information[0] + widths[0] ** -2,
            information[1],
            information[2] + widths[1] ** -2,
        )
        determinant = aa * bb - ab**2
        covariance = np.array([bb, -ab, aa]) / determinant
        mean = times(covariance, score)
        explained = mean[0] * score[0] + mean[1] * score[1]
        return cls(mean, covariance, explained, np.log(determinant * widths.prod() ** 2))

    @property
    def log_factor(self) -> Floats:
        """The log of the Bayes factor for the change."""
        return (self.explained - self.log_det) / 2


def times(matrix: Floats, vector: Floats) -> Floats:
    """A symmetric matrix (3, ...) times a vector (2, ...)."""
    (aa, ab, bb), (a, b) = matrix, vector
    return np.array([aa * a + ab * b, ab * a + bb * b])


def inverse(matrix: Floats) -> Floats:
    """That of a symmetric matrix (3, ...)."""
    aa, ab, bb = matrix
    return np.array([bb, -ab, aa]) / (aa * bb - ab**2)


def squares_of(vector: Floats) -> Floats:
    """A vector (2, ...) times its transpose (3, ...)."""
    return np.array([vector[0] ** 2, vector[0] * vector[1], vector[1] ** 2])


class Scores(NamedTuple):
    """What `kernels.changepoint.cuts.at_cuts` gives, with axes for nodes, candidates and series."""

    log_det: Floats  # (M, 1, 1)
    squares: Floats  # (M, 1, L)
    score: Floats  # (2, M, Q, L)
    information: Floats  # (3, M, Q, 1)


class Residual(NamedTuple):
    """One unit's fit at one node and one candidate."""

    baseline: Floats  # (n,)
    shocks: Floats  # (n,) the standardised innovations that are left
    latent_share: float  # of their variance: what is not due to counting


@dataclass(frozen=True, eq=False)
class UnitLikelihood:
    """One unit's observed rows, as a regression with normal noise."""

    model: SeriesModel
    priors: ResolvedPriors
    rows: Timeline
    candidates: Ints
    widths: Floats  # (2,) of a reference prior of the change, which only steers the search
    spread: float
    sloped: bool  # whether the slope changes too
    scaled: bool  # whether sigma is left to be estimated from the squares, as REML does
    z: Floats  # the outcomes, or working ones
    white: Floats  # their variances beyond the noise

    @classmethod
    def of(
        cls, panel: GeneralPanel, priors: GeneralPriors, unit: int, *, restricted: bool = False
    ) -> "UnitLikelihood":
        """Under a link it starts at the mode with no change, for noise of a usual size."""
        rows, family = panel.timelines[unit].observed, panel.form.outcome
        scaled = restricted and not family.discrete
        found = cls(
            *priors.of_unit(panel, unit),
            rows,
            panel.candidates,
            widths(panel, unit) * (UNBOUND if scaled else 1),
            float(panel.spreads[unit]),
            panel.form.slope_change,
            scaled,
            family.linked(family.rough_share(rows.y, rows.size)) if family.discrete else rows.y,
            np.zeros(rows.y.size),
        )
        if not family.discrete:
            return found
        usual = found.at_points(np.zeros((1, len(found.terms))))[0]
        usual |= {"sigma": np.array([found.spread / 2]), "overdispersion": np.zeros(1)}
        return found.linearised(usual, None)

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that a node has."""
        own = (*self.model.noise.terms, *self.model.outcome.terms)
        return [term for term in own if not (self.scaled and term.name == "sigma")]

    @property
    def df(self) -> int:
        """What the line, the covariates and the change leave."""
        return self.z.size - len(self.model.coefficients) + len(self.model.shrunk) - 1 - self.sloped

    def at_points(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """The terms' values at log odds (M, d) of their priors' quantiles; and the log prior."""
        values = {"sigma": np.full(len(points), self.spread)}
        for term, own in zip(self.terms, points.T, strict=True):
            values[term.name] = values_at(self.priors.by_name[term.name], term.bounds, own)
        return values, log_prior_at(points).sum(axis=1)

    def scores(self, values: Values, which: Any = slice(None), z: Floats | None = None) -> Scores:
        """At some candidates, of the unit's outcomes or of other series (n, L)."""
        z, taus = self.z[:, None] if z is None else z, self.candidates[which]
        columns, rows = (
            np.hstack([self._x, z - self._offset[:, None]]),
            np.searchsorted(self.rows.ticks, taus),
        )
        late = (self.rows.ticks[rows] - taus).astype(float)
        log_det, squares, score, information = cuts.at_cuts(
            self._gaps, self.white, columns, nodes_of(values), self._precision(values), rows, late
        )
        # A covariate, or a drift far beyond the data's, can leave a change no information.
        least = NOTHING / self.widths**2
        information[0] = information[0].clip(least[0])
        if not self.sloped:
            score[1], information[1:] = 0, 0
        information[2] = np.maximum(
            information[2], information[1] ** 2 / information[0] * (1 + 1e-9) + least[1]
        )
        return Scores(log_det[:, None, None], squares[:, None], score, information[..., None])

    def log_likelihoods(self, found: Scores, changed: Changed) -> tuple[Floats, Floats, Any]:
        """With no change (M, 1, L), and with one (M, Q, L); and the factor on all variances."""
        left = found.squares - changed.explained
        if not self.scaled:
            return (
                -(found.log_det + found.squares) / 2,
                -(found.log_det + changed.log_det + left) / 2,
                1.0,
            )
        left = np.maximum(left, 1e-14 * found.squares)
        without = (self.df + 1 + self.sloped) * np.log(found.squares)
        with_it = changed.log_det + self.df * np.log(left)
        return -(found.log_det + without) / 2, -(found.log_det + with_it) / 2, left / (self.df - 2)

    def by_laplace(self, values: Values, candidate: int | None) -> tuple[Floats, Floats]:
        """Of counts or successes: the log likelihood (M,) itself, and the last node's mode."""
        x, precision = self._with_change(values, candidate)
        family, rows = self.model.outcome, self.rows
        start = family.linked(family.rough_share(rows.y, rows.size))
        outcomes = np.array([rows.y, rows.size, self._offset, start])
        value = laplace.at_nodes(
            family.code, self._gaps, x, outcomes, nodes_of(values), precision, NEAR_ENOUGH, False
        )[0]
        return value + np.log(precision).sum(axis=1) / 2, outcomes[3]

    def linearised(self, values: Values, candidate: int | None) -> "UnitLikelihood":
        """With the working outcomes of the mode at one node. Overdispersion adds to `white`.

        They are moved by what takes the latent noise from its mode to its mean, to first order.
        """
        eta, (node,) = self.by_laplace(values, candidate)[1], nodes_of(values)
        given = (self.rows.y.copy(), self.rows.size.copy(), eta[None], node[-1:].copy())
        score, weight, third = laplace.working(self.model.outcome.code, *given)[:, 0]
        system = cuts.system_at(self._gaps, 1 / weight - node[-1], node)
        unknown = 1 - kalman.precision_diagonal(system, kalman.gains_of(system)) / weight
        skew = (third * unknown / weight**2 / 2).clip(-1, 1)
        white = np.maximum(1 / weight - node[-1], 0.1 / weight)
        return replace(self, z=eta + score / weight + skew, white=white)

    def residual(self, values: Values, candidate: int) -> Residual:
        """What the fit at one node leaves."""
        (x, precision), node, own = (
            self._with_change(values, candidate),
            nodes_of(values),
            self.z - self._offset,
        )
        given = (self._gaps, self.white, x, node, precision, np.ones(1, np.int64))
        (beta,) = cuts.baselines(*given, own[None], np.zeros(precision.shape))
        shocks = cuts.filtered(self._gaps, self.white, node, (own - x @ beta)[None], False)[0]
        system = cuts.system_at(self._gaps, self.white, node[0])
        counting = np.mean(system[:, kalman.WHITE] / kalman.gains_of(system)[:, kalman.VARIANCE])
        baseline = self._offset + self._x @ beta[: self._x.shape[1]]
        return Residual(baseline, shocks, float(1 - counting))

    def noise(self, values: Values, shocks: Floats) -> Floats:
        """The working outcomes' noise (S, n) that standard innovations give, at S nodes."""
        return cuts.filtered(
            self._gaps, self.white, nodes_of(values), np.ascontiguousarray(shocks), True
        )

    def with_baselines(
        self, values: Mapping[str, Floats], picked: Ints, change: Change, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Draws of the series' terms, given each draw's node and its change."""
        order, (distinct, counts) = np.argsort(picked), np.unique(picked, return_counts=True)
        own = {name: each[distinct] for name, each in values.items()}
        series = (
            self.z
            - self._offset
            - Change(change.size[:, order], change.tau[order]).at(self.rows.ticks)
        )
        beta = rng.standard_normal((picked.size, self._x.shape[1]))
        given = (
            self._gaps,
            self.white,
            self._x,
            nodes_of(own),
            self._precision(own),
            counts.cumsum(),
        )
        beta[order] = cuts.baselines(*given, series, beta)
        beta = (beta + self._moments[0]) @ uncentring(self.priors.centre).T
        found = dict(zip((term.name for term in self.model.coefficients), beta.T, strict=True))
        return found | {name: each[picked] for name, each in values.items()}

    def change_columns(self, candidate: int) -> Floats:
        """The step and any ramp (n, 1 or 2) that start at a candidate."""
        unit_changes = Change(np.eye(2), self.candidates[[candidate] * 2].astype(float))
        return unit_changes.at(self.rows.ticks)[: 1 + self.sloped].T

    def _with_change(self, values: Values, candidate: int | None) -> tuple[Floats, Floats]:
        """The columns and their priors' precisions, with those of a change if there is one."""
        if candidate is None:
            return self._x, self._precision(values)
        change = self.change_columns(candidate)
        more = np.tile(self.widths[: change.shape[1]] ** -2, (len(values["rho"]), 1))
        x, precision = np.hstack([self._x, change]), np.hstack([self._precision(values), more])
        return np.ascontiguousarray(x), precision

    def _precision(self, values: Values) -> Floats:
        sd = np.tile(self._moments[1] * (UNBOUND if self.scaled else 1), (len(values["rho"]), 1))
        for place, term in enumerate(self.model.coefficients):
            if term.name in self.model.shrunk:
                sd[:, place] = values["sigma"] * values[self.model.shrunk[term.name]]
        return sd**-2.0

    @cached_property
    def _moments(self) -> Floats:
        """The means and SDs (2, k) of the coefficients' priors."""
        priors = (self.priors.by_name[term.name] for term in self.model.coefficients)
        return np.array([(prior.loc, prior.scale) for prior in priors]).T

    @cached_property
    def _x(self) -> Floats:
        return np.ascontiguousarray(self.rows.x - self.priors.centre)

    @cached_property
    def _offset(self) -> Floats:
        return self._x @ self._moments[0]

    @cached_property
    def _gaps(self) -> Floats:
        return self.rows.gaps.astype(float)

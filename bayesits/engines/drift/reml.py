"""Generalised least squares under drift, with the noise's terms by REML.

For counts and successes the restricted likelihood is Laplace's approximation to it.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesits.engines.drift.likelihood import SCORE, Likelihood
from bayesits.engines.importance import Proposal
from bayesits.engines.support import Support
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline, all_even

SUPPORT = Support(units=True, drift=True)
TRIED, NUDGE = 256, 1e-4  # nodes from which starts are picked; and the step of differences
MOST_RATIO, MOST_RHO, LATENT_SIGMAS = 1000.0, 0.999, (1e-4, 10.0)


class DriftEstimate(NamedTuple):
    """The fit at the maximum."""

    coefficients: Floats
    root: Floats  # times its transpose, their covariance
    noise: dict[str, float]


class _Axis(NamedTuple):
    """The scale on which a term is searched for."""

    forth: Any
    back: Any
    limits: tuple[float, float]


def _axis(name: str, span: int) -> _Axis:
    """A variance is often best at 0, so the scale of an SD turns from its log to its square."""
    if name == "rho":
        return _Axis(np.arctanh, np.tanh, (-MOST_RHO, MOST_RHO))
    if name == "sigma":
        return _Axis(np.log, np.exp, LATENT_SIGMAS)
    small = {LEVEL_DRIFT.name: 1 / span, SLOPE_DRIFT.name: 3 / span**2, "overdispersion": 1e-3}
    unit, power = small.get(name, 0.1), 1 if name == "overdispersion" else 2
    return _Axis(
        lambda value: np.log1p((value / unit) ** power),
        lambda place: unit * np.expm1(place.clip(1e-12)) ** (1 / power),
        (0.0, MOST_RATIO),
    )


def fit(model: SeriesModel, rows: Timeline) -> DriftEstimate:
    """The likelihood can have a peak for each kind of drift, so the search starts near each."""
    from scipy.optimize import minimize

    likelihood = Likelihood.of(model, rows, flat=True, tolerance=1e-7)
    tried = likelihood.at_points(Proposal.prior(len(likelihood.terms)).nodes(TRIED)[1])[0]
    axes = {name: _axis(name, likelihood.rows.span) for name in tried if name != SCORE}
    bounds = np.array([axis.forth(np.array(axis.limits)) for axis in axes.values()])

    def values_at(places: Floats) -> dict[str, Floats]:
        return {
            name: axis.back(own) for (name, axis), own in zip(axes.items(), places.T, strict=True)
        }

    def loss(places: Floats) -> Floats:
        found = likelihood.conditionals(values_at(places)).log_likelihood[:, 0]
        return -np.nan_to_num(found, nan=-1e30)

    def with_gradient(place: Floats) -> tuple[float, Floats]:
        below, above = (
            (place + side * NUDGE * np.eye(place.size)).clip(*bounds.T) for side in (-1, 1)
        )
        found = loss(np.vstack([place, below, above]))
        return found[0], np.diff(found[1:].reshape(2, -1), axis=0)[0] / np.diag(above - below)

    starts = np.column_stack([axis.forth(tried[k]) for k, axis in axes.items()]).clip(*bounds.T)
    losses, slope = loss(starts), tried.get(SLOPE_DRIFT.name, 0) * likelihood.rows.span**2
    kinds = np.where(slope > 30, 2, tried[LEVEL_DRIFT.name] > 0.3)
    best_of_each = [np.where(kinds == kind, losses, np.inf).argmin() for kind in np.unique(kinds)]
    peaks = [minimize(with_gradient, starts[i], jac=True, bounds=bounds) for i in best_of_each]
    peak = min(peaks, key=lambda each: each.fun)
    values = values_at(peak.x[None])
    found = likelihood.conditionals(values)
    mean, root = likelihood.coefficients(found.precision, found.pull)
    if not np.isfinite(root).all() or not peak.fun < 1e30:
        raise DataError(
            "outcome: REML found no fit with drift, since some terms cannot be told apart. Leave "
            "out covariates, the trend or the season, or use 'bayes'."
        )
    noise = {
        k: float(own[0]) * (k == "rho" or at > 0 or k == "sigma")
        for (k, own), at in zip(values.items(), peak.x, strict=True)
    }
    if all_even(likelihood.rows.gaps):
        noise["rho"] = abs(noise["rho"])
    return DriftEstimate(mean[0], root[0], noise | {"sigma": float(found.sigma[0])})

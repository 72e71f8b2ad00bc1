"""The methods of a series that drifts, for batches of simulated studies."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from bayesits.common.resampling import rank_for, reaching
from bayesits.engines.drift import bootstrap, many, reml
from bayesits.engines.drift.likelihood import Likelihood
from bayesits.engines.drift.posterior import DriftPosterior
from bayesits.engines.importance import ROUGH
from bayesits.engines.quadrature import mixture_summary
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.series import SeriesModel
from bayesits.protocol import Verdicts, one_by_one
from bayesits.series.plan.planned import TOO_FEW, PlannedSeries

NEGLIGIBLE = 1e-6  # a node's weight


def posteriors(
    plan: PlannedSeries, model: SeriesModel, places: Ints, y: Floats, levels: Floats, points: Floats
) -> Floats:
    """Of what is tested in series (n, L): quantiles at levels, then the distribution at points."""
    likelihood = Likelihood(model, plan.rows.take(places), y)
    summary = partial(_limits_and_tails, levels, points)
    return many.summarise(likelihood, plan.weights[None], summary)


def _limits_and_tails(
    levels: Floats, points: Floats, weight: Floats, mean: Floats, sd: Floats
) -> Floats:
    """For each series, its quantiles at some levels and its distribution function at points."""
    mean, sd = mean[..., 0], sd[..., 0]
    below = [np.einsum("ml,ml->l", weight, ndtr((point - mean) / sd)) for point in points]
    limits = np.full((levels.size, weight.shape[1]), np.nan)
    for lane in np.flatnonzero(np.isfinite(below[0])) if levels.size else ():
        used = weight[:, lane] > NEGLIGIBLE
        own = weight[used, lane] / weight[used, lane].sum()
        limits[:, lane] = mixture_summary(own, mean[used, lane], sd[used, lane], levels)[0]
    return np.vstack([limits, below])


def by_reml(plan: PlannedSeries, places: Ints, y: Floats) -> Floats:
    """The estimate of what is tested, and its SE (2, L), in series (n, L) at these places."""
    model = SeriesModel.of(plan.model.mean, plan.model.outcome, None, plan.model.noise.name)
    found = np.full((2, y.shape[1]), np.nan)
    for lane, own in enumerate(y.T):
        with suppress(DataError):
            fit = reml.fit(model, replace(plan.rows.take(places), y=own))
            found[:, lane] = (
                plan.weights @ fit.coefficients,
                np.linalg.norm(plan.weights @ fit.root),
            )
    return found


def run_bootstrap(
    plan: PlannedSeries, count: int, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    """The bootstrap of each study in turn."""

    def analyse(study: int) -> tuple[float, float, float, float]:
        if next(plan.groups(data[[study]]), None) is None:
            raise DataError(TOO_FEW)
        rows, weights = replace(plan.rows, y=data[study]), plan.weights
        fitted = DriftPosterior.of(Likelihood.of(plan.model, rows, flat=True), ROUGH)
        mean, covariance = fitted.moments()
        estimate, se = float(weights @ mean), np.sqrt(weights @ covariance @ weights)
        resampled = np.sort(bootstrap.resample(fitted, weights[None], count, rng)[0])
        half = se * resampled[-rank_for(plan.alpha, count)]
        return (
            float(reaching(abs(estimate / se), resampled)),
            estimate,
            estimate - half,
            estimate + half,
        )

    return one_by_one(analyse, truth)

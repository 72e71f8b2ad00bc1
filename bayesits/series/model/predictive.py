"""Predictive draws and pointwise log likelihood, from any posterior's draws."""

import numpy as np
import xarray as xr

from bayesits.common.noise import bounds_of
from bayesits.common.residuals import given_the_rest
from bayesits.errors import switch
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import ar1
from bayesits.results.fit import over_draws
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.engines.laplace import ResolvedModel
from bayesits.series.model import regressors
from bayesits.series.model.priors import SeriesPriors


def innovations(series: Series, draws: Floats) -> Floats:
    """What each draw (draw, term) leaves unexplained (n, draw): standard normal, if it is right."""
    noise = series.y[:, None] - series.x @ draws[:, :-2].T
    return np.asarray(ar1.whiten(series.search.layout, draws[:, -2].copy(), noise) / draws[:, -1])


def leave_one_out(series: Series, draws: Floats) -> Floats:
    """log p(y_t | all other outcomes) for each draw: (draw, n)."""
    rho, sigma, shocks = draws[:, -2], draws[:, -1], innovations(series, draws)
    r = np.vstack([np.zeros_like(rho), rho ** np.diff(series.ticks)[:, None]])
    return given_the_rest(shocks, r, np.sqrt((1 - rho**2) / (1 - r**2)) / sigma)


def prior_draws(model: ResolvedModel, count: int, rng: np.random.Generator) -> Floats:
    """Draws (count, term) from the priors."""
    p, names = model.centre.size, list(model.priors)
    limits = [bounds_of(name if place >= p else "") for place, name in enumerate(names)]
    draws = np.column_stack(
        [model.priors[n].draw(count, *own, rng) for n, own in zip(names, limits, strict=True)]
    )
    draws[:, :p] = draws[:, :p] @ regressors.uncentring(model.centre).T
    return draws


def groups(
    series: Series,
    priors: SeriesPriors,
    samples: Floats,
    seed: int,
    prior_predictive: bool,
    posterior_predictive: bool,
    log_likelihood: bool,
) -> dict[str, xr.Dataset]:
    """The ArviZ groups that were asked for."""
    shape, draws = (*samples.shape[:2], -1), samples.reshape(-1, samples.shape[-1])
    found = {}
    if switch("prior_predictive", prior_predictive):
        prior = prior_draws(priors.model([series.sample]), len(draws), stream(seed, 2))
        found["prior"] = over_draws(prior.reshape(shape), "term", [t.name for t in series.terms])
        outcomes = series.sample.simulate(prior, stream(seed, 3))
        found["prior_predictive"] = over_draws(outcomes.reshape(shape), "row")
    if switch("posterior_predictive", posterior_predictive):
        outcomes = series.sample.simulate(draws, stream(seed, 4))
        found["posterior_predictive"] = over_draws(outcomes.reshape(shape), "row")
    if switch("log_likelihood", log_likelihood):
        found["log_likelihood"] = over_draws(leave_one_out(series, draws).reshape(shape), "row")
    return found

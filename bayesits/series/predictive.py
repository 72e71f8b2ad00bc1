"""Predictive draws and pointwise log likelihood, from any posterior's draws."""

import numpy as np
import xarray as xr

from bayesits.common.noise import BOUNDS
from bayesits.common.residuals import given_the_rest
from bayesits.errors import switch
from bayesits.kernels import ar1
from bayesits.kernels.jit import Floats
from bayesits.results.fit import over_draws
from bayesits.sampling.seeds import stream
from bayesits.series import regressors
from bayesits.series.priors import Priors
from bayesits.series.record import Series


def simulate(series: Series, draws: Floats, rng: np.random.Generator) -> Floats:
    """A whole new series at the observed times (draw, n) for each of the draws (draw, term)."""
    shocks = rng.standard_normal((len(series.y), len(draws)))
    noise, rho = np.empty_like(shocks), draws[:, -2].clip(-1 + 1e-15, 1 - 1e-15)
    ar1.colour(series.search.layout, rho, shocks, noise)
    return np.asarray(draws[:, :-2] @ series.x.T + (draws[:, -1] * noise).T)


def innovations(series: Series, draws: Floats) -> Floats:
    """What each draw (draw, term) leaves unexplained (n, draw): standard normal, if it is right."""
    noise = series.y[:, None] - series.x @ draws[:, :-2].T
    return np.asarray(ar1.whiten(series.search.layout, draws[:, -2].copy(), noise) / draws[:, -1])


def leave_one_out(series: Series, draws: Floats) -> Floats:
    """log p(y_t | all other outcomes) for each draw: (draw, n)."""
    rho, sigma, shocks = draws[:, -2], draws[:, -1], innovations(series, draws)
    r = np.vstack([np.zeros_like(rho), rho ** np.diff(series.ticks)[:, None]])
    return given_the_rest(shocks, r, np.sqrt((1 - rho**2) / (1 - r**2)) / sigma)


def prior_draws(series: Series, priors: Priors, count: int, rng: np.random.Generator) -> Floats:
    """Draws (count, term) from the priors."""
    draws = np.column_stack(
        [
            prior.draw(count, *BOUNDS.get(name, (-np.inf, np.inf)), rng)
            for name, prior in priors.resolved(series.x, series.y).items()
        ]
    )
    centre = priors.scaled(series.x, series.y[:, None]).centre
    draws[:, :-2] = draws[:, :-2] @ regressors.uncentring(centre).T
    return draws


def groups(
    series: Series,
    priors: Priors,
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
        prior = prior_draws(series, priors, len(draws), stream(seed, 2))
        found["prior"] = over_draws(prior.reshape(shape), "term", [t.name for t in series.terms])
        outcomes = simulate(series, prior, stream(seed, 3))
        found["prior_predictive"] = over_draws(outcomes.reshape(shape), "row")
    if switch("posterior_predictive", posterior_predictive):
        outcomes = simulate(series, draws, stream(seed, 4))
        found["posterior_predictive"] = over_draws(outcomes.reshape(shape), "row")
    if switch("log_likelihood", log_likelihood):
        found["log_likelihood"] = over_draws(leave_one_out(series, draws).reshape(shape), "row")
    return found

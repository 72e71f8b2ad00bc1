"""Terms as the log odds of their priors' quantiles. Under its prior, each is standard logistic."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import expit

from bayesits.kernels.jit import Floats
from bayesits.results.terms import Bounds
from bayesits.sampling.priors import Prior

LOG_ODDS = np.linspace(-20, 20, 4001)  # at which a prior's quantiles are tabulated


@lru_cache(maxsize=256)
def frozen(prior: Prior) -> Any:
    """Its scipy.stats distribution, which is slow to make."""
    return prior.frozen


@lru_cache(maxsize=256)
def quantiles(prior: Prior, bounds: Bounds) -> Floats:
    """A prior's quantiles at `LOG_ODDS`, strictly inside a term's bounds."""
    below, above = frozen(prior).cdf(bounds)
    found = frozen(prior).ppf(below + (above - below) * expit(LOG_ODDS))
    return found.clip(bounds[0] + (1e-9 if bounds[0] else 1e-150), bounds[1] - 1e-9)


def values_at(prior: Prior, bounds: Bounds, log_odds: Floats) -> Floats:
    """A term's values at some coordinates."""
    return np.asarray(np.interp(log_odds, LOG_ODDS, quantiles(prior, bounds)))


def log_prior_at(log_odds: Floats) -> Floats:
    """The log density of each coordinate."""
    return -(np.abs(log_odds) + 2 * np.log1p(np.exp(-np.abs(log_odds))))

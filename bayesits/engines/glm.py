"""A generalised linear model of one series' marginal mean, with three kinds of standard error."""

from typing import NamedTuple

import numpy as np

from bayesits.common.algebra import centre_of, uncentring
from bayesits.engines import proportional_odds
from bayesits.engines.reml import search_for
from bayesits.engines.support import Support
from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi as kernel
from bayesits.kernels.series import reml
from bayesits.model.outcomes import Observations
from bayesits.model.ratings import Ordinal

SUPPORT = Support(units=True, drift=True)  # it fits the mean, whatever the noise


class Solved(NamedTuple):
    """A fit, for the columns as given."""

    coefficients: Floats
    covariance: Floats
    glm: kernel.Glm

    @property
    def se(self) -> Floats:
        """The coefficients' standard errors."""
        return np.sqrt(np.diag(self.covariance))


def usual_lags(lags: int | None, n: int) -> int:
    """Check `lags=`. The default is Newey and West's rule of thumb."""
    if lags is None:
        return int(4 * (n / 100) ** (2 / 9))
    if whole_number("lags", lags, 0) >= n:
        raise DataError(f"lags: got {lags} for {n} outcomes. Give fewer; a handful is usual.")
    return int(lags)


def solve(sample: Observations, lags: int = kernel.PEARSON) -> Solved:
    """The fit with Pearson-scaled errors, or with Newey and West's over so many lags.

    Ratings have their own likelihood, and its errors.
    """
    if isinstance(sample.family, Ordinal):
        terms, covariance, fitted = proportional_odds.fit(sample)
        count = sample.x.shape[1]
        return Solved(terms[:count], covariance[:count, :count], fitted)
    centred, back = sample.centred(), uncentring(centre_of(sample.x))
    found = centred.glm()
    if np.isnan(found.coefficients).any():
        raise DataError(
            "outcome: the regression has no fit, since some terms cannot be told apart. Leave out "
            "covariates, the trend or the season, or use 'nuts'."
        )
    covariance = kernel.covariance(found, centred.x, sample.ticks, sample.y, lags)
    return Solved(back @ found.coefficients, back @ covariance @ back.T, found)


def under_ar1(sample: Observations, found: Solved) -> Solved:
    """A fit with the covariance that AR(1) Pearson residuals give."""
    root = np.sqrt(found.glm.weight)
    search = search_for(sample.centred().x * root[:, None], sample.ticks, reml.SIMULATING)
    noise = reml.regress(search, ((sample.y - found.glm.mean) / root)[:, None])[0]
    pulls = uncentring(centre_of(sample.x)) @ search.layout.projector
    sigma = max(noise.sigma[0], np.sqrt(1 - noise.rho[0] ** 2) * found.glm.penalised)

    def variance(weights: Floats) -> float:
        return float(sigma * kernel.spread_of_sum(weights, sample.ticks, noise.rho)[0]) ** 2

    scale = np.sqrt([variance(row) for row in pulls])
    pulls /= scale[:, None]
    correlation = [[(variance(a + b) - variance(a - b)) / 4 for a in pulls] for b in pulls]
    return found._replace(covariance=np.array(correlation) * np.outer(scale, scale))

"""Wald's test for one series of ratings."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.common.student import two_sided
from bayesits.engines import proportional_odds
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.checks import failures
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.findings.glm_checks import autocorrelation, separation


def wald(series: Series, model: SeriesModel, seed: int) -> Answer:
    """Maximum likelihood with the ratings taken as independent, as R's ordinal::clm."""
    (estimate, covariance, glm), p = proportional_odds.fit(series.sample), len(model.coefficients)
    se = np.sqrt(np.diag(covariance).clip(0))
    quantiles = estimate[:, None] + se[:, None] * ndtri(TAILS)
    relative = se[p:] / estimate[p:].clip(1e-300)  # spacings are normal in their logarithms
    quantiles[p:] = estimate[p:, None] * np.exp(relative[:, None] * ndtri(TAILS))
    p_values = np.r_[two_sided(np.inf, estimate[:p] / se[:p]), np.nan * se[p:]]
    names = [term.name for term in (*model.coefficients, *model.outcome.terms)]
    table = estimates.tabulate(names, quantiles, se, p_value=p_values)
    scale = np.where(se > 0, se, 1)
    correlation = covariance / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(covariance[:p, :p])
    root = xr.Dataset({"value": (("row", "column"), vectors * np.sqrt(values.clip(0)))})
    return Answer.of(
        table,
        estimates.confidence_draws(table, correlation, DRAWS, stream(seed, 0)),
        {"covariance_root": root},
        separation(series, glm) + failures([autocorrelation(series.sample, glm)]),
        method="wald",
        bayesian=False,
        seed=seed,
        interval="confidence intervals (normal; ratings taken as independent)",
        options={"reference": "normal"},
    )

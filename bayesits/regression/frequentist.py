"""Wald's test, for every study of this family."""

import numpy as np
from scipy.special import chdtri

from bayesits.common.student import critical, two_sided
from bayesits.regression import checks, describe
from bayesits.regression.fitting import Fitter
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.sampling.seeds import stream


def wald(fitter: Fitter, seed: int) -> Answer:
    """Estimates with t or z limits. Of the noise's terms only a plain sigma has limits."""
    record = fitter.record
    found, p = fitter.one(), len(record.names)
    estimate, covariance = (
        fitter.back @ found.coefficients,
        fitter.back @ found.covariance @ fitter.back.T,
    )
    se, noise = np.sqrt(np.diagonal(covariance)), fitter.noise(found)
    quantiles = np.full((p + noise.size, TAILS.size), np.nan)
    quantiles[:p] = estimate[:, None] + se[:, None] * critical(found.df[:, None], TAILS)
    if record.fitter in ("least_squares", "welch"):
        df = (
            np.bincount(record.x[:, 1].astype(int)) - 1
            if record.fitter == "welch"
            else found.df[:1]
        )
        quantiles[p:] = noise[:, None] * np.sqrt(df[:, None] / chdtri(df[:, None], TAILS))
    quantiles[:, TAILS.size // 2] = np.r_[estimate, noise]
    blank = noise * np.nan
    with np.errstate(divide="ignore", invalid="ignore"):  # Welch's test allows one constant group
        p_value, correlation = two_sided(found.df, estimate / se), np.eye(len(quantiles))
        correlation[:p, :p] = np.nan_to_num(covariance / np.outer(se, se))
    table = estimates.tabulate(
        [term.name for term in (*record.coefficients, *record.noise)],
        quantiles,
        np.r_[se, blank],
        p_value=np.r_[p_value, blank],
    )
    return Answer.of(
        table,
        estimates.confidence_draws(table, correlation, DRAWS, stream(seed)),
        {},
        checks.cautions(fitter, found),
        method="wald",
        bayesian=False,
        seed=seed,
        interval=f"confidence intervals ({describe.reference(record, found.df)})",
        options={},
        df={
            name: float(df) for name, df in zip(record.names, found.df, strict=True) if df < np.inf
        },
    )

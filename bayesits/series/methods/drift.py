"""The frequentist methods of one series whose noise drifts."""

from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.common.student import critical, two_sided
from bayesits.engines import glm
from bayesits.engines.drift import bootstrap as resampling
from bayesits.engines.drift import reml
from bayesits.engines.drift.likelihood import Likelihood
from bayesits.engines.drift.posterior import DriftPosterior
from bayesits.engines.reml import degrees_of_freedom
from bayesits.kernels.jit import Floats
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.data.record import Series
from bayesits.series.findings.glm_checks import separation

RESAMPLES, LATENT_RESAMPLES = 999, 399  # under a link, each takes thirty times as long


def wald(series: Series, model: SeriesModel, seed: int, *, reference: str = "t") -> Answer:
    """GLS with the noise's terms by REML. It takes them as known, so it is too bold."""
    df = degrees_of_freedom(reference, len(series.y) - len(series.coefficients))
    found = reml.fit(model, series.timeline)
    se = np.linalg.norm(found.root, axis=1)
    interval = f"confidence intervals ({'normal' if np.isinf(df) else f't on {df} df'})"
    attrs = {"method": "wald", "interval": interval, "options": {"reference": reference}}
    quantiles = found.coefficients[:, None] + se[:, None] * critical(df, TAILS)
    p_values = two_sided(df, found.coefficients / se)
    return _answer(series, model, quantiles, found.root, p_values, found.noise, seed, attrs)


def bootstrap(
    series: Series, model: SeriesModel, seed: int, *, n_resamples: int | None = None
) -> Answer:
    """The bootstrap whose resamples each draw their own drift."""
    usual = LATENT_RESAMPLES if model.outcome.discrete else RESAMPLES
    count = enough_resamples(usual if n_resamples is None else n_resamples)
    fitted = DriftPosterior.of(Likelihood.of(model, series.timeline, flat=True))
    estimate, covariance = fitted.moments()
    se, tested = (
        np.sqrt(np.diag(covariance)),
        [t.name not in model.shrunk for t in model.coefficients],
    )
    resampled = resampling.resample(fitted, np.eye(se.size)[tested], count, stream(seed, 1))
    # A season's coefficients are random, so they are predicted and not tested.
    reach = np.tile(critical(np.inf, TAILS[LEVELS.size + 1 :]), (se.size, 1))
    reach[tested], p_values = critical_values(resampled), np.full(se.size, np.nan)
    p_values[tested] = list(map(reaching, np.abs(estimate / se)[tested], resampled))
    quantiles = estimate[:, None] + se[:, None] * np.c_[-reach[:, ::-1], 0 * se, reach]
    root = se[:, None] * np.linalg.cholesky(covariance / np.outer(se, se))
    noise = {name: fitted.noise_quantiles(name)[0][LEVELS.size] for name in fitted.noise}
    interval = f"confidence intervals (studentised, {count} resamples)"
    attrs = {"method": "bootstrap", "interval": interval, "options": {"n_resamples": count}}
    return _answer(series, model, quantiles, root, p_values, noise, seed, attrs)


def _answer(
    series: Series,
    model: SeriesModel,
    quantiles: Floats,
    root: Floats,
    p_values: Floats,
    noise: dict[str, float],
    seed: int,
    attrs: dict[str, Any],
) -> Answer:
    """The noise's terms have estimates and no limits, since 0 is so often within reach."""
    names, se = [term.name for term in model.series_terms], np.linalg.norm(root, axis=1)
    of_noise = np.full((len(noise), TAILS.size), np.nan)
    unknown, of_noise[:, LEVELS.size] = of_noise[:, 0], [noise[name] for name in names[se.size :]]
    table = estimates.tabulate(
        names,
        np.vstack([quantiles, of_noise]),
        np.r_[se, unknown],
        p_value=np.r_[p_values, unknown],
    )
    correlation = root @ root.T / np.outer(se, se)
    samples = estimates.confidence_draws(table, correlation, DRAWS, stream(seed, 0))
    groups = {"covariance_root": xr.Dataset({"value": (("row", "column"), root)})}
    cautions = []
    if model.outcome.discrete:
        line = series.sample.with_columns(
            series.x[:, [t.role != "season" for t in model.coefficients]]
        )
        if separation(series, glm.solve(line).glm):
            cautions.append(
                "The zeros or the successes fill a phase, so the likelihood has no peak, and these "
                "estimates and intervals mean little. Use 'nuts'."
            )
    return Answer.of(table, samples, groups, cautions, bayesian=False, seed=seed, **attrs)

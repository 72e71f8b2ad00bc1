"""A parametric bootstrap under drift that keeps its level.

REML often puts a drift at 0, and series simulated from that fit would never drift. So each resample
draws its own noise terms, in proportion to their restricted likelihood. The statistic averages over
them in the same way: it is the mean of the GLS estimates, over the SD of their mixture.
"""

from dataclasses import replace

import numpy as np

from bayesits.engines.drift import many
from bayesits.engines.drift.posterior import DriftPosterior
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.outcomes import Observations

BLOCK = 2**22  # outcomes simulated at once


def resample(
    fitted: DriftPosterior, weights: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """|t| (c, count) of sums (c, k) of coefficients in resamples, each about its true value.

    `fitted` is from a flat likelihood. A resample that has no fit gets an infinite |t|.
    """
    model, rows = fitted.likelihood.model, fitted.likelihood.rows
    fixed = np.array([term.name not in model.shrunk for term in model.coefficients])
    x, found = rows.x[:, fixed], []
    line = Observations.of(model.outcome, rows).with_columns(x).glm().coefficients
    for block in np.array_split(np.arange(count), 1 + count * len(x) // BLOCK):
        draws = fitted.sample(block.size, rng)
        sizes = [draws["sigma"] * draws[size] for size in model.shrunk.values()]
        season = np.reshape(sizes, (-1, block.size))
        noise = predictive.simulate_noise(model, rows, draws, rng)
        noise += rows.x[:, ~fixed] @ (season * rng.standard_normal(season.shape))
        # The truth moves against the noise's own line, so that counts stay near those observed.
        truth = line[:, None] - np.linalg.lstsq(x, noise)[0]
        y = model.outcome.simulate(x @ truth + noise, rows.size[:, None], draws, rng)
        summary = many.summarise(replace(fitted.likelihood, y=y), weights, many.moments, rough=True)
        estimate, se = np.split(summary, 2)
        found.append(np.abs(estimate - weights[:, fixed] @ truth) / se)
    return np.nan_to_num(np.hstack(found), nan=np.inf)

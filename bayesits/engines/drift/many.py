"""The posteriors of many series that share their times and regressors, on shared nodes.

Simulated series of one design have similar posteriors. So nodes are found once, from a few of them,
and the filter's gains and the regressors' products then serve all.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayesits.engines import importance
from bayesits.engines.drift.likelihood import Likelihood
from bayesits.engines.importance import Effort, Explored
from bayesits.kernels.jit import Floats

LANES = 128  # series analysed at once
# The series that nodes are found from, and the nodes. Under a link each pair needs its own search.
PILOTS, NODES = 32, 1024
LATENT_PILOTS, LATENT_NODES = 12, 384
SEARCH, ALONE = Effort(25, 2048), Effort(60, 4096)
LEAST_EFFECTIVE = 10  # a series whose shared nodes are worth fewer gets its own
ROUGH_MODE = 0.03  # how near to a mode is near enough, on the link scale

# From the nodes' weights (M, L), and the means and SDs (M, L, c) of the sums, to rows (r, L).
Summary = Callable[[Floats, Floats, Floats], Floats]


def summarise(
    likelihood: Likelihood, weights: Floats, summary: Summary, *, rough: bool = False
) -> Floats:
    """A summary (r, L) of each series' posterior of some sums (c, k) of its coefficients.

    If `rough`, there are half the nodes, and no series gets its own.
    """
    likelihood = replace(likelihood, tolerance=ROUGH_MODE)
    count, dimensions = likelihood.y.shape[1], len(likelihood.terms)

    def explored(which: object, effort: Effort) -> Explored:
        density = partial(_density, likelihood.of_series(which), weights)
        return importance.explore(density, dimensions, effort)

    def summary_of(found: Explored) -> Floats:
        mean, sd = (np.nan_to_num(part, nan=1.0) for part in found.extras)  # at nodes of weight 0
        return summary(found.weight, mean, sd)

    if count == 1:
        return summary_of(explored([0], ALONE))
    latent = likelihood.model.outcome.discrete
    pilots, size = (LATENT_PILOTS, LATENT_NODES) if latent else (PILOTS, NODES)
    proposal, points = explored(slice(pilots), SEARCH).proposal().nodes(size // (1 + rough))
    height, blocks = proposal.parts_at(points).sum(axis=0), []
    for start in range(0, count, LANES):
        own = likelihood.of_series(slice(start, start + LANES))
        found = importance.weighted(points, height, _density(own, weights, points))
        blocks.append(summary_of(found))
        for lane in np.flatnonzero(~(found.effective >= (0 if rough else LEAST_EFFECTIVE))):
            blocks[-1][:, lane] = summary_of(explored([start + lane], ALONE))[:, 0]
    return np.hstack(blocks)


def _density(likelihood: Likelihood, weights: Floats, points: Floats) -> tuple[Floats, ...]:
    values, log_prior = likelihood.at_points(points)
    log_likelihood, mean, sd = likelihood.sums(values, weights)
    return log_likelihood + log_prior[:, None], mean, sd


def moments(weight: Floats, mean: Floats, sd: Floats) -> Floats:
    """The `Summary` (2c, L) that is each sum's mean, and then each one's SD."""
    centre = np.einsum("ml,mlc->lc", weight, mean)
    variance = np.einsum("ml,mlc->lc", weight, sd**2 + (mean - centre) ** 2)
    return np.hstack([centre, np.sqrt(variance)]).T

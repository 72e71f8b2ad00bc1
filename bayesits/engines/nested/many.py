"""The posterior of one sum of the coefficients, in each of a batch of simulated studies."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesits.engines.nested import one, population, search
from bayesits.engines.nested.skewed import Mixtures
from bayesits.engines.nested.studies import Accuracy, Studies, out_of_reach
from bayesits.kernels.jit import Floats
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline

QUICK = Accuracy(5, 1.0)
NODES_EACH, POOLED_NODES_EACH = 16, 32  # for each term that is integrated over


def posteriors(model: SeriesModel, rows: Sequence[Timeline], weights: Floats) -> Mixtures:
    """Of the sum with these weights (p,), in which the intercept has none; NaN if not found."""
    studies, p, skew = Studies.of(model, rows, QUICK), weights.size, np.zeros(len(rows))
    more = 4 if model.carries_over else 1  # a long half-life gives the effect a long tail
    if model.units is None:
        normals = one.settled(studies)
        size = more * NODES_EACH * normals.centre.shape[1]
        nodes = search.integrate(partial(one.density, studies), normals, size)
        skew = one.skews(studies, normals.centre, np.tile(weights, (len(rows), 1, 1)))[:, 0]
    else:
        nodes = population.approximate(studies, POOLED_NODES_EACH * (p + 2)).nodes
    mean = nodes.extras[0][..., :p] @ weights
    variance = np.einsum("lmab,ab->lm", nodes.extras[1][..., :p, :p], np.outer(weights, weights))
    unused = ~(variance > 0) | ~np.isfinite(mean + variance)
    mean[unused], variance[unused] = 0, 1
    weight = search.normalised(np.where(unused, np.nan, np.log(nodes.weight + 1e-300)))
    weight[out_of_reach(weight, nodes.points).any(axis=1)] = np.nan
    return Mixtures(weight, mean, np.sqrt(variance), skew)

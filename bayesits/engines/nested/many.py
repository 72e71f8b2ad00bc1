"""The posterior of one sum of the coefficients, in each of a batch of simulated studies."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from bayesits.engines import importance
from bayesits.engines.nested import one, population, search
from bayesits.engines.nested.posterior import Care, NestedPosterior
from bayesits.engines.nested.skewed import Mixtures
from bayesits.engines.nested.studies import Accuracy, Studies, out_of_reach
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline

QUICK = Accuracy(5, 31, 1.0)
ALONE = Care(QUICK, importance.Effort(60, 2048, 192))  # for a study that is fitted by itself
NODES_EACH = 32  # for each term that is integrated over
NODES_ALONE, FEWEST_EFFECTIVE = 128, 5


def posteriors(model: SeriesModel, rows: Sequence[Timeline], weights: Floats) -> Mixtures:
    """Of the sum with these weights (p,), in which the intercept has none; NaN if not found.

    A study that fails with the others is fitted alone. So are all studies of units under
    carry-over, where no normal describes how a unit's effect depends on the half-life.
    """
    if model.units is not None and model.carries_over:
        blank = np.ones((len(rows), NODES_ALONE))
        found = Mixtures(np.nan * blank, 0 * blank, blank, np.zeros(len(rows)))
    else:
        found = _together(Studies.of(model, rows, QUICK), weights)
    for study in np.flatnonzero(np.isnan(found.weight[:, 0])).tolist():
        with suppress(DataError):
            alone, size = NestedPosterior.of(model, rows[study], ALONE), found.weight.shape[1]
            rising = np.argsort(alone.mean @ weights)
            middles = (np.arange(size) + 0.5) / size
            nodes = rising[np.searchsorted(alone.weight[rising].cumsum(), middles)]
            found.weight[study], found.mean[study] = 1 / size, alone.mean[nodes] @ weights
            found.sd[study] = np.linalg.norm(weights @ alone.root[nodes], axis=1)
            found.skew[study] = 0
    return found


def _together(studies: Studies, weights: Floats) -> Mixtures:
    p, count = weights.size, len(studies.rows)
    if studies.model.units is None:
        normals = one.settled(studies)
        more = 2 if studies.model.carries_over else 1  # a long half-life gives the effect a tail
        size = more * NODES_EACH * normals.centre.shape[1]
        nodes = search.integrate(partial(one.density, studies), normals, size)
        middle = one.inputs(studies, np.arange(count), normals.centre[:, None])
        skew = one.skews(studies, *middle, weights[None])[:, 0]
    else:
        nodes = population.approximate(studies, NODES_EACH * (p + 2)).nodes
        skew = np.zeros(count)
    mean = nodes.extras[0][..., :p] @ weights
    variance = np.einsum("lmab,ab->lm", nodes.extras[1][..., :p, :p], np.outer(weights, weights))
    unused = ~(variance > 0) | ~np.isfinite(mean + variance)
    mean[unused], variance[unused] = 0, 1
    weight = search.normalised(np.where(unused, np.nan, np.log(nodes.weight + 1e-300)))
    lost = out_of_reach(weight, nodes.points).any(axis=1) | ~np.isfinite(skew)
    weight[lost | (np.sum(weight**2, axis=1) > 1 / FEWEST_EFFECTIVE)] = np.nan
    return Mixtures(weight, mean, np.sqrt(variance), skew)

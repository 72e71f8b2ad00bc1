"""A Gibbs sampler for a baseline that is a line, a season, weighted controls and drifting noise.

The coefficients are integrated out wherever they can be, so the noise and the choice of controls
move freely. The noise's terms move by Metropolis steps, as log odds of their priors' quantiles.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.controls import weights
from bayesits.kernels.drift import ridge
from bayesits.kernels.jit import Floats, Ints, kernel

# A node has rho, sigma, the two drifts, the overdispersion, and then the seasons' sizes.
SIGMA, OVERDISPERSION, SIZES = 1, 4, 5
FROM_PRIOR = 0.2  # of the noise's proposals


class Baseline(NamedTuple):
    """The data and the priors. The outcome, and each column's prior, are centred."""

    gaps: Floats  # (n,)
    white: Floats  # (n,) variances of counting
    fixed: Floats  # (n, k) the columns that are always in the model
    sd: Floats  # (k,) their priors' SDs, unless they have a size
    size: Ints  # (k,) the place in a node of what that SD is in units of sigma; else -1
    series: Floats  # (n, P + 1) the controls, and last the outcome
    simplex: bool
    shape: float  # of the weights' prior: the chance of inclusion, or on the simplex the spread
    places: Ints  # (d,) in a node, of the terms that move
    tables: Floats  # (d, G) their values at evenly spaced log odds
    reach: float  # the largest of those log odds


@kernel
def _node(data: Baseline, point: Floats) -> tuple[Floats, float]:
    """The node at a point (d,), and the point's log prior."""
    node, log_prior, last = np.zeros(SIZES + point.size), 0.0, data.tables.shape[1] - 1
    for i in range(point.size):
        at = min(max((point[i] / data.reach + 1) / 2, 0.0), 1 - 1e-12) * last
        below, above = data.tables[i, int(at)], data.tables[i, int(at) + 1]
        node[data.places[i]] = below + (at - int(at)) * (above - below)
        log_prior -= abs(point[i]) + 2 * np.log1p(np.exp(-abs(point[i])))
    return node, log_prior


@kernel
def _white(data: Baseline, node: Floats) -> Floats:
    """Overdispersion counts as a log-normal factor with the variance of its gamma one."""
    out, more = np.empty(data.white.size), np.log1p(node[OVERDISPERSION])
    for t in range(out.size):
        out[t] = data.white[t] + more
    return out


@kernel
def _prior_sds(data: Baseline, node: Floats, count: int) -> Floats:
    """Those of the fixed columns, and 1 for the further ones of `count`."""
    out = np.ones(count)
    for j in range(data.sd.size):
        out[j] = data.sd[j] if data.size[j] < 0 else node[SIGMA] * node[data.size[j]]
    return out


@kernel
def _columns(data: Baseline, state: Floats) -> Floats:
    """The fixed columns; the included controls times their SDs; and what these are to explain."""
    (n, k), count, included = data.fixed.shape, data.series.shape[1] - 1, 0
    for j in range(0 if data.simplex else count):
        included += state[j] > 0
    out = np.empty((n, k + included + 1))
    shares = weights.shares_of(state[: count * data.simplex])
    for t in range(n):
        for j in range(k):
            out[t, j] = data.fixed[t, j]
        out[t, -1] = data.series[t, count]
        for j in range(shares.size):
            out[t, -1] -= shares[j] * data.series[t, j]
    for j in range(0 if data.simplex else count):
        if state[j] > 0:
            for t in range(n):
                out[t, k] = state[j] * data.series[t, j]
            k += 1
    return out


@kernel
def _move_noise(
    data: Baseline, columns: Floats, point: Floats, steps: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Offer each term one move. Gives the node that is reached, and the products there."""
    k, tried = columns.shape[1] - 1, np.empty(point.size)
    node, log_prior = _node(data, point)
    sums, log_det = ridge.products(data.gaps, node, _white(data, node), columns)
    now = ridge.factored(sums, _prior_sds(data, node, k))[2] - log_det / 2
    for i in range(point.size):
        kind, length = rng.random(), 2.2 * rng.standard_normal()
        alone = kind < (1 + FROM_PRIOR) / 2
        for j in range(point.size):
            tried[j] = point[j] + length * steps[0 if alone else 1, i, j]
        if kind < FROM_PRIOR:
            tried[i] = rng.logistic(0.0, 1.0)
        new_node, new_prior = _node(data, tried)
        new_sums, new_det = sums, log_det
        if not alone or data.places[i] < SIZES:
            new_sums, new_det = ridge.products(data.gaps, new_node, _white(data, new_node), columns)
        new = ridge.factored(new_sums, _prior_sds(data, new_node, k))[2] - new_det / 2
        gain = new - now + (new_prior - log_prior) * (kind >= FROM_PRIOR)
        if np.log(rng.random()) < gain or np.isnan(now):
            node, log_prior, sums, log_det, now = new_node, new_prior, new_sums, new_det, new
            for j in range(point.size):
                point[j] = tried[j]
    return node, sums


@kernel
def run(
    data: Baseline,
    point: Floats,
    state: Floats,
    steps: Floats,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """So many draws of the k + P coefficients, of the node and of the point.

    The chain goes on from `point` (d,) and `state` (P + 1,), which it leaves at its end. The state
    has the weights' prior SDs or their scores, and then a 1. `steps` (2, d, d) has each term's
    typical step: alone, and with the others following.
    """
    k, controls = data.sd.size, state.size - 1
    drawn, points = np.zeros((count, k + controls)), np.empty((count, point.size))
    nodes, node = np.empty((count, SIZES + point.size)), _node(data, point)[0]
    known = np.empty((weights.MOST_INCLUDED, controls + 1))
    for draw in range(count):
        if controls > data.simplex:
            white, sd = _white(data, node), _prior_sds(data, node, k)
            left = ridge.remainders(data.gaps, node, white, data.fixed, sd, data.series)[0]
            if data.simplex:
                weights.sweep_simplex(left, state[:controls], data.shape, rng)
            else:
                weights.sweep_sparse(left, state, data.shape, known, rng)
        columns = _columns(data, state)
        node, sums = _move_noise(data, columns, point, steps, rng)
        shocks = np.empty(columns.shape[1] - 1)
        for j in range(shocks.size):
            shocks[j] = rng.standard_normal()
        found = ridge.coefficients(sums, _prior_sds(data, node, shocks.size), shocks)
        shares, place = weights.shares_of(state[: controls * data.simplex]), k
        for j in range(k):
            drawn[draw, j] = found[j]
        for j in range(controls):
            if data.simplex:
                drawn[draw, k + j] = shares[j]
            elif state[j] > 0:
                drawn[draw, k + j], place = state[j] * found[place], place + 1
        for j in range(node.size):
            nodes[draw, j] = node[j]
        for j in range(point.size):
            points[draw, j] = point[j]
    return drawn, nodes, points

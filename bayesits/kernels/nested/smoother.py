"""Each series' likelihood with its AR(1) noise integrated out, at many values of the noise's terms.

Given its sites, a series is a regression with AR(1) plus white noise. Kalman's filter runs on the
regressors and the sites' outcomes side by side, and leaves their products, the `gram`: the log
likelihood of coefficients b is -[b, -1] gram [b, -1] / 2. The smoother then gives each eta's mean
and variance, from which `sites.update` finds better sites. A normal outcome is its own site.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, Ints, inlined, kernel
from bayesits.kernels.nested import pooling, sites
from bayesits.kernels.nested.sites import KEPT, MASS, MEAN, OUTCOME, RHO, SIGMA, VARIANCE, WHITE
from bayesits.kernels.series import carry_over
from bayesits.kernels.series.latent import NORMAL

# Beside what `sites` holds for each time and lane: the noise's correlation with the time before,
# its predicted and filtered variances, and then a row for each regressor and one for the outcome.
# The smoother can leave in them what a draw needs. Given b, eta is then the last row plus b times
# the others, plus a deviation: CARRIED times the next time's, with a further variance of FILTERED.
CARRIED, PREDICTED, FILTERED, COLUMNS = range(6, 10)
LANES = 32
SHRINKING, LEAST_SHARE = (
    0.6,
    0.25,
)  # moves that shrink by less get shorter steps, down to this share
FAR_BELOW = 25.0  # after PATIENCE passes, a lane this far below a settled one is not waited for
PATIENCE, MOST_PASSES = 15, 100
LOST = 10.0  # tolerances; a lane that still moves so far at the last pass has no likelihood


class Stack(NamedTuple):
    """The observed rows of many series, one after another."""

    family: int
    x: Floats  # (n, p)
    y: Floats
    size: Floats
    ticks: Ints
    gaps: Ints  # 0 where the noise starts afresh
    bounds: Ints  # series j has the rows from bounds[j] up to bounds[j + 1]
    columns: Ints  # of the effects that carry over; empty if none does
    switches: Ints  # each series' table, as if it were the only unit
    switch_bounds: Ints
    start: Floats  # (n, 2) the sites to start from, as an outcome and a variance


@kernel
def _filter(
    x: Floats, gaps: Ints, lag: Floats, noise: Floats, held: Floats, gram: Floats, work: Floats
) -> None:
    """Fill in the lower half of `gram` (p + 1, p + 1, lanes). `held` is (n + 1, ..., lanes)."""
    (n, p), lanes = x.shape, gram.shape[2]
    precision, gain, total = p + 1, p + 2, p + 3
    for a in range(p + 1):
        for b in range(a + 1):
            for i in range(lanes):
                gram[a, b, i] = 0.0
    for i in range(lanes):
        work[total, i] = 0.0
    for t in range(n):
        own, before = held[t], held[t - 1]
        for i in range(lanes):
            r = own[CARRIED, i]
            stationary = noise[SIGMA, i] ** 2 / (1 - noise[RHO, i] ** 2)
            own[PREDICTED, i] = r * r * before[FILTERED, i] + stationary * (1 - r * r)
        for i in range(lanes):
            inverse = 1 / (own[PREDICTED, i] + own[WHITE, i])
            work[precision, i], work[gain, i] = inverse, own[PREDICTED, i] * inverse
            work[total, i] += special.log(inverse) + 2 * own[MASS, i]
        for i in range(lanes):
            own[FILTERED, i] = work[gain, i] * own[WHITE, i]
        for a in range(p + 1):
            if a == p:
                for i in range(lanes):
                    work[a, i] = own[OUTCOME, i]
            else:
                _regressor(x[t, a], lag, t, a, work, a)
            for i in range(lanes):
                expected = own[CARRIED, i] * before[COLUMNS + a, i]
                work[a, i] -= expected
                own[COLUMNS + a, i] = expected + work[gain, i] * work[a, i]
            for b in range(a + 1):
                for i in range(lanes):
                    gram[a, b, i] += work[precision, i] * work[a, i] * work[b, i]
    for i in range(lanes):
        gram[p, p, i] -= work[total, i]


@inlined
def _regressor(value: float, lag: Floats, t: int, a: int, work: Floats, row: int) -> None:
    if lag.size:
        for i in range(work.shape[1]):
            work[row, i] = value + lag[t, a, i]
    else:
        for i in range(work.shape[1]):
            work[row, i] = value


@kernel
def _smooth(x: Floats, lag: Floats, solved: Floats, held: Floats, work: Floats, keep: bool) -> None:
    """Find each eta's mean and variance. With `keep`, also leave what a draw needs."""
    (n, p), lanes = x.shape, solved.shape[2]
    back, carried, variance, part, later = p + 1, p + 2, p + 3, p + 4, p + 5
    for i in range(lanes):
        work[back, i] = work[carried, i] = work[variance, i] = 0.0
    for a in range(p + 1):
        for i in range(lanes):
            work[later + a, i] = 0.0
    for t in range(n - 1, -1, -1):
        own, after = held[t], held[t + 1]
        for i in range(lanes):
            work[back, i] = own[FILTERED, i] * work[carried, i] / after[PREDICTED, i]
            work[part, i] = own[FILTERED, i] * (1 - work[back, i] * work[carried, i])
            work[variance, i] = work[part, i] + work[back, i] ** 2 * work[variance, i]
        for a in range(p + 1):
            for i in range(lanes):
                here = own[COLUMNS + a, i]
                work[later + a, i] = here + work[back, i] * (
                    work[later + a, i] - work[carried, i] * here
                )
        for i in range(lanes):
            own[MEAN, i], own[VARIANCE, i] = work[later + p, i], work[variance, i]
        for a in range(p):
            _regressor(x[t, a], lag, t, a, work, a)
            for i in range(lanes):
                work[a, i] -= work[later + a, i]
                own[MEAN, i] += work[a, i] * solved[p, a, i]
            for b in range(a + 1):
                both = 1.0 if a == b else 2.0
                for i in range(lanes):
                    own[VARIANCE, i] += both * solved[a, b, i] * work[a, i] * work[b, i]
        for i in range(lanes):
            work[carried, i] = own[CARRIED, i]
        for i in range(lanes if keep else 0):
            own[CARRIED, i], own[FILTERED, i] = work[back, i], work[part, i]
            for a in range(p + 1):
                own[COLUMNS + a, i] = work[a if a < p else later + p, i]


@kernel
def _lags(stack: Stack, series: int, kept: Floats) -> Floats:
    """What carry-over adds (n, p, lanes) to one series' regressors; empty if nothing."""
    ticks = stack.ticks[stack.bounds[series] : stack.bounds[series + 1]]
    out = np.zeros((ticks.size if stack.columns.size else 0, stack.x.shape[1], kept.size))
    if stack.columns.size:
        own = stack.switches[stack.switch_bounds[series] : stack.switch_bounds[series + 1]]
        found = carry_over.lags(
            own, np.zeros(ticks.size, np.int64), ticks, stack.columns.size, kept
        )
        for t in range(ticks.size):
            for c in range(stack.columns.size):
                for i in range(kept.size):
                    out[t, stack.columns[c], i] = found[i, t, c]
    return out


@kernel
def _settle(
    stack: Stack,
    series: int,
    noise: Floats,
    prior: Floats,
    rules: Floats,
    tolerance: float,
    held: Floats,
    gram: Floats,
    solved: Floats,
    keep: bool,
) -> None:
    """Improve one series' sites until a pass moves the means by under `tolerance` squared SDs."""
    first, last = stack.bounds[series], stack.bounds[series + 1]
    x, y, size, gaps = (
        stack.x[first:last],
        stack.y[first:last],
        stack.size[first:last],
        stack.gaps[first:last],
    )
    (n, p), lanes = x.shape, noise.shape[1]
    work, lag = np.empty((max(2 * p + 6, sites.SCRATCH), lanes)), _lags(stack, series, noise[KEPT])
    moved, constant, before = np.zeros(lanes), np.zeros(lanes), np.zeros((p, lanes))
    share, last_moved = np.zeros(lanes), np.zeros(lanes)
    for i in range(lanes):
        share[i], last_moved[i] = 1.0, np.inf
    sites.constants(stack.family, y, size, noise, constant)
    for row in range(held.shape[1]):  # this stands both before the first time and after the last
        for i in range(lanes):
            held[n, row, i] = 1.0
    for t in range(n):
        for i in range(lanes):
            held[t, OUTCOME, i], held[t, WHITE, i] = (
                stack.start[first + t, 0],
                stack.start[first + t, 1],
            )
            held[t, MASS, i], held[t, CARRIED, i] = 0.0, noise[RHO, i] if gaps[t] else 0.0
        for i in range(lanes if gaps[t] > 1 else 0):
            held[t, CARRIED, i] = noise[RHO, i] ** gaps[t]
    for passes in range(MOST_PASSES + 1):
        _filter(x, gaps, lag, noise, held, gram, work)
        for i in range(lanes):
            gram[p, p, i] -= 2 * constant[i]
        pooling.solve(gram, prior, solved)
        best, settled = -np.inf, passes > 0 or stack.family == NORMAL
        for i in range(lanes if passes else 0):
            for a in range(p):
                moved[i] += (solved[p, a, i] - before[a, i]) ** 2 / solved[a, a, i]
            if moved[i] <= tolerance:
                best = max(best, solved[p, p, i])
            elif moved[i] > SHRINKING * last_moved[i]:  # the sites overshoot, as they move at once
                share[i] = max(share[i] / 2, LEAST_SHARE)
            last_moved[i] = moved[i]
        for i in range(lanes if passes else 0):
            hopeless = passes > PATIENCE and solved[p, p, i] < best - FAR_BELOW
            settled &= hopeless or not moved[i] > tolerance
        if settled or passes == MOST_PASSES:
            break
        for i in range(lanes):
            moved[i] = 0.0
            for a in range(p):
                before[a, i] = solved[p, a, i]
        _smooth(x, lag, solved, held, work, n < 0)
        for t in range(n):
            sites.update(stack.family, y[t], size[t], noise, rules, share, held[t], work, moved)
    for i in range(lanes):
        if moved[i] > LOST * max(tolerance, 0.1):
            gram[p, p, i] = solved[p, p, i] = np.nan
    if keep:
        _smooth(x, lag, solved, held, work, keep)
        for i in range(lanes):
            held[0, MASS, i] += constant[i]


@kernel
def at_nodes(
    stack: Stack,
    which: Ints,
    order: Ints,
    noise: Floats,
    prior: Floats,
    rules: Floats,
    tolerance: float,
    adopt: bool,
    detail: Floats,
) -> tuple[Floats, Floats]:
    """The grams (N, p + 1, p + 1, M) of `which` series, and what `pooling.solve` makes of them.

    `noise` is (N, rows, M) and `prior` (N, 2, p, M). The nodes run side by side in this `order`
    (N, M). If `adopt`, the first one's sites become the stack's start.
    Unless it is empty, `detail` (their rows, ..., M) gets all that was held.
    """
    p, nodes, row = stack.x.shape[1], noise.shape[2], 0
    grams, found = (
        np.empty((which.size, p + 1, p + 1, nodes)),
        np.empty((which.size, p + 1, p + 1, nodes)),
    )
    for place in range(which.size):
        first = stack.bounds[which[place]]
        n = stack.bounds[which[place] + 1] - first
        for start in range(0, nodes, LANES):
            node = order[place, start : start + LANES]
            lanes = node.size
            own, own_prior = np.empty((noise.shape[1], lanes)), np.empty((2, p, lanes))
            for i in range(lanes):
                for k in range(len(own)):
                    own[k, i] = noise[place, k, node[i]]
                for a in range(p):
                    own_prior[0, a, i] = prior[place, 0, a, node[i]]
                    own_prior[1, a, i] = prior[place, 1, a, node[i]]
            held = np.empty((n + 1, COLUMNS + p + 1, lanes))
            gram, solved = np.empty((p + 1, p + 1, lanes)), np.empty((p + 1, p + 1, lanes))
            _settle(
                stack,
                which[place],
                own,
                own_prior,
                rules,
                tolerance,
                held,
                gram,
                solved,
                detail.size > 0,
            )
            for a in range(p + 1):
                for b in range(p + 1):
                    for i in range(lanes):
                        grams[place, a, b, node[i]] = gram[max(a, b), min(a, b), i]
                        found[place, a, b, node[i]] = solved[max(a, b), min(a, b), i]
            for t in range(n if adopt and not start and np.isfinite(solved[p, p, 0]) else 0):
                stack.start[first + t, 0] = held[t, OUTCOME, 0]
                stack.start[first + t, 1] = held[t, WHITE, 0]
            for t in range(n if detail.size else 0):
                for k in range(held.shape[1]):
                    for i in range(lanes):
                        detail[row + t, k, node[i]] = held[t, k, i]
        row += n
    return grams, found

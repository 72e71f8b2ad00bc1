"""The filter of `gaps` for an AR part and differences that reach further back than the MA part.

Its state holds only what is uncertain and still matters: the last q shocks, and the unknowns whose
loadings have not run out. Each keeps one slot, so nothing is shifted. An outcome is a new shock
plus a weighted sum h'x of a few slots. With c = P h and F = 1 + h'c, it changes their covariance by

    P -= c c'/F,

in those rows alone where c is not 0. At an unknown it changes nothing, and takes up a slot itself.
So a step costs at most (q + the unknowns within reach)**2 products, however long the season.
"""

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.transfer.gaps import LEAST_VARIANCE, Unknowns
from bayesits.kernels.transfer.lanes import (
    LANES,
    add_scaled,
    aligned_zeros,
    at,
    flushed,
    set_scaled,
    weighted_sum,
    whole_lanes,
)

NEGLIGIBLE = 1e-20  # a smaller covariance with an innovation is far below rounding


@kernel
def _lags(theta: Floats) -> Ints:
    """Those after 0 at which the MA part is not 0."""
    lags, count = np.empty(theta.size, np.int64), 0
    for lag in range(1, theta.size):
        lags[count] = lag
        count += theta[lag] != 0
    return lags[:count]


@kernel
def _stationary(phi: Floats, theta: Floats, column: Floats, cells: Floats, stride: int) -> None:
    """Write the covariance of what the past adds to each of the first max(p, q) values."""
    p, q = phi.size, theta.size - 1
    ar, ma = np.zeros(max(p, q)), np.zeros(max(p, q))
    for i in range(ar.size):
        ar[i], ma[i] = phi[i] if i < p else 0.0, theta[i + 1] if i < q else 0.0
    for i in range(ar.size - 1, -1, -1):
        for j in range(ar.size):
            cross = ar[i] * column[j + 1] + ar[j] * column[i + 1] + ar[i] * ar[j] * column[0]
            cells[at(i * stride + j)] = cells[at((i + 1) * stride + j + 1)] + cross + ma[i] * ma[j]


@kernel
def whiten(phi: Floats, theta: Floats, column: Floats, unknowns: Unknowns, z: Floats) -> Floats:
    """In place, from a(B) N (m, T) to standardised innovations; gives their variances (T,).

    Both are 0 at an unknown. `phi` (p,) and `theta` (q + 1,) end at their last lags, and `column`
    is the stationary covariance of Harvey's state with the ARMA part.
    """
    (m, count), p, q = z.shape, phi.size, theta.size - 1
    (start, kinds, loadings, orders, _), lags = unknowns, _lags(theta)
    # A slot is a row of `cells`: its mean in each series, then its covariances. One more, `own`,
    # is the same for the present outcome. An odd number of lanes spreads the rows over the cache.
    most = q + loadings.shape[1]
    stride = whole_lanes(m + most) | LANES
    cells, own = aligned_zeros((most + 1) * stride), most * stride
    # The shocks go round the first q slots. To begin with, slot i has the past's part in value i.
    _stationary(phi, theta, column, cells[m:], stride)
    ends = np.empty(most, np.int64)  # the last time on which a slot bears
    born = np.full(most, -1)  # the time of its unknown, if it has one
    for slot in range(most):
        ends[slot] = count if slot < q else start + slot if slot < p else -1
    rows, weights, out = np.empty(most + 1, np.int64), np.empty(most + 1), np.zeros(count)
    places = np.empty(most + 1, np.int64)  # h has `weights` in these slots, which start at `rows`
    size, shock, stable = max(p, q), 0, True

    for t in range(start, count):
        places[0], weights[0] = t - start, 1.0
        used = 1 if t - start < max(p, q) else 0
        for k in range(lags.size):
            lag = lags[k]
            places[at(used)] = shock - lag + (q if lag > shock else 0)
            weights[at(used)] = theta[at(lag)]
            used += lag <= t - start
        for slot in range(q, size):
            since = born[at(slot)]
            if since >= 0 and ends[at(slot)] >= t:
                weight = loadings[at(kinds[at(since)]), at(t - since)]
                places[at(used)], weights[at(used)] = slot, weight
                used += weight != 0
        for k in range(used):
            rows[k] = places[k] * stride
        width, excess = whole_lanes(m + size + 1), 0.0
        for j in range(0, width, LANES):
            weighted_sum(cells, own + j, weights, rows, j, 0, used)
        for k in range(used):
            excess += weights[k] * cells[at(own + m + places[k])]
        stable = stable and 1 + excess > LEAST_VARIANCE
        variance, informs = 1 + excess if stable else np.nan, kinds[at(t)] < 0
        scale = 1 / np.sqrt(variance) if informs else 0.0
        for a in range(m):
            surprise = flushed(z[a, at(t)] - cells[at(own + a)])
            cells[at(own + a)], z[a, at(t)] = -surprise, surprise * scale
        while size > q and ends[at(size - 1)] <= t:
            size -= 1

        if informs:
            out[at(t)] = variance
            set_scaled(cells, own, scale, own, width)
            for slot in range(size):
                share = cells[at(own + m + slot)]
                share = share if abs(share) > NEGLIGIBLE and ends[at(slot)] > t else 0.0
                if share:
                    add_scaled(cells, slot * stride, -share, own, width)
                if q:
                    cells[at(slot * stride + m + shock)] = -scale * share
            if q:
                set_scaled(cells, shock * stride, -scale, own, width)
                cells[at(shock * stride + m + shock)] = excess * scale**2
        else:
            new = q
            while ends[at(new)] > t:
                new += 1
            ends[new], born[new], size = t + orders[kinds[t]], t, max(size, new + 1)
            if q:
                set_scaled(cells, shock * stride, 0.0, own, width)
                for slot in range(size):
                    cells[at(slot * stride + m + shock)] = slot == shock
                cells[at(own + m + shock)] = 1.0
            cells[at(own + m + new)] = -variance
            set_scaled(cells, new * stride, -1.0, own, width)
            for slot in range(size):
                cells[at(slot * stride + m + new)] = -cells[at(own + m + slot)]
        shock = shock + 1 if shock + 1 < q else 0
    return out

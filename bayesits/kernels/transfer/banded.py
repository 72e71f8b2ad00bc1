"""The filter of `gaps` for an MA part that reaches about as far back as a(B) does.

The state is Harvey's. Let c be the first column of its covariance P, so that F = c_0 is the
innovation's variance. A step adds to P

    - c c'/F + g g'/F,    g = c - F b,

shifts it up and to the left, and adds theta theta'. There is a g only where an unknown has loadings
b. After n = max(p + D, q + 1) steps such a term has been shifted out. So P is never formed: c is
summed from the latest terms, as in a banded Cholesky factorisation, at n**2/2 products a step.
"""

import numpy as np

from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.transfer.gaps import LEAST_VARIANCE, Unknowns
from bayesits.kernels.transfer.lanes import LANES, aligned_zeros, at, weighted_sum, whole_lanes


@kernel
def whiten(phi: Floats, theta: Floats, column: Floats, unknowns: Unknowns, z: Floats) -> Floats:
    """In place, from a(B) N (m, T) to standardised innovations; gives their variances (T,).

    Both are 0 at an unknown. `phi` (p,) and `theta` (q + 1,) end at their last lags, and `column`
    is c for the stationary ARMA part.
    """
    (m, count), p, (start, kinds, loadings, _, _) = z.shape, phi.size, unknowns
    n = max(loadings.shape[1] - 1, theta.size)
    # A term is a row of `cells`: its c or g, then zeros, then each series' surprise. The rows are
    # reused in a ring. One more has the MA part's autocovariances, and then minus the predictions.
    width = whole_lanes(n + LANES)
    stride = width + whole_lanes(m)
    ring = 2 * (n + 1) * stride
    cells, row = aligned_zeros(ring + stride), 0
    for j in range(theta.size):
        for i in range(theta.size - j if theta[j] else 0):
            cells[at(ring + i)] += theta[j] * theta[at(j + i)]
    # Term k starts at rows[k] and has the factor scales[k]. At time t, its top is at tops[k] + t.
    most = 2 * (count + p) + 1
    rows, tops = np.empty(most, np.int64), np.empty(most, np.int64)
    scales, weights, out = np.empty(most), np.empty(most), np.zeros(count)
    before, terms = np.zeros(n + count, np.int64), 0  # at n + t, the number of terms before time t

    # The start is stationary if the p steps before it are gaps in the ARMA part alone.
    for t in range(start - p, count):
        before[at(n + t)] = terms
        if t < start:
            for i in range(min(column.size, n)):
                cells[at(row + i)] = column[i]
        else:
            oldest = before[at(t)]
            for k in range(oldest, terms):
                weights[at(k)] = scales[at(k)] * cells[at(tops[at(k)] + t)]
            tops[at(terms)], weights[at(terms)] = ring - t, 1.0
            for i in range(0, n + 1, LANES):
                weighted_sum(cells, row + i, weights, tops, t + i, before[at(t + i)], terms + 1)
            for i in range(width, stride, LANES):
                weighted_sum(cells, ring + i, weights, rows, i, oldest, terms)
        variance = cells[at(row)] if cells[at(row)] > LEAST_VARIANCE else np.nan
        informs, root = t >= start and kinds[at(t)] < 0, np.sqrt(variance)
        for a in range(m if t >= start else 0):
            surprise = cells[at(row + width + a)] = z[a, at(t)] + cells[at(ring + width + a)]
            z[a, at(t)] = surprise / root if informs else 0.0
        rows[at(terms)], tops[at(terms)], scales[at(terms)] = row, row - t, -1 / variance
        own, row, terms = row, row + stride if row + stride < ring else 0, terms + 1
        if informs:
            out[at(t)] = variance
            continue

        for i in range(stride):
            cells[at(row + i)] = cells[at(own + i)]
        if t < start:
            cells[row] = 0.0
            for i in range(p):
                cells[at(row + 1 + i)] += variance * phi[i]
        else:
            kind = kinds[at(t)]
            for i in range(loadings.shape[1]):
                cells[at(row + i)] -= variance * loadings[at(kind), i]
        rows[at(terms)], tops[at(terms)], scales[at(terms)] = row, row - t, 1 / variance
        row, terms = row + stride if row + stride < ring else 0, terms + 1
    return out

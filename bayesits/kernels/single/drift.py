"""A regression with drifting noise at many nodes, as in `kernels.drift.regression`.

Kalman's filter takes the rows in turn, and all nodes at once.
"""

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.jit import Floats
from bayesits.kernels.single import ar1, uncompiled

BLOCK = 2**18  # innovations held at once
FEW = 6  # columns, whose products are quicker without BLAS


@np.errstate(all="ignore")
def products(gaps: Floats, columns: Floats, k: int, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """At each node (M, 4), for k regressors x and then L series y, with a sigma of 1.

    Gives x' V^-1 [x y] (M, k, k + L), each y' V^-1 y (M, L), and log |V| (M,).
    """
    count, width = len(noise), columns.shape[1]
    size = 3 if noise[:, 3].any() else 2  # states: the AR(1) part, the level, and any slope
    steps = {gap: _step(gap, noise, size) for gap in set(gaps.tolist())}
    # The states' covariance moves as their means do, so it stands as the first few columns.
    states, sums = np.zeros((size, size + width, count)), np.zeros((count, width, width))
    log_det, rows = np.zeros(count), max(16, BLOCK // (width * count))
    for first in range(0, gaps.size, rows):
        block = slice(first, first + rows)
        shocks, variances = _filter(states, gaps[block], steps, columns[block])
        shocks /= np.sqrt(variances)[:, None]
        log_det += np.log(variances).sum(axis=0)
        if width <= FEW:
            sums += np.einsum("tam,tbm->abm", shocks, shocks).transpose(2, 0, 1)
        else:
            shocks = np.ascontiguousarray(shocks.transpose(2, 0, 1))
            sums += shocks.swapaxes(1, 2) @ shocks
    return sums[:, :k], np.diagonal(sums, 0, 1, 2)[:, k:], log_det


def _step(gap: float, noise: Floats, size: int) -> tuple[Floats, Floats]:
    """Over a gap: the share (M,) kept of the AR(1) part, and what the states' covariance gains."""
    rho, level, slope = noise[:, 0], noise[:, 2] ** 2, noise[:, 3] ** 2
    kept, (cubic, square) = rho**gap * (gap > 0), uncompiled(kalman.slope_sums)(gap)
    added = np.zeros((3, 3, len(noise)))
    added[0, 0], added[1, 1] = (1 - kept**2) / (1 - rho**2), gap * level + cubic * slope
    added[1, 2], added[2, 1], added[2, 2] = square * slope, square * slope, gap * slope
    return kept, added[:size, :size].copy()


def _filter(
    states: Floats, gaps: Floats, steps: dict[float, tuple[Floats, Floats]], columns: Floats
) -> tuple[Floats, Floats]:
    """Move the states through rows (T, c): minus the innovations (T, c, M), and their variances."""
    size, a, level, slope = len(states), states[0], states[1], states[-1]
    covariance, with_a, with_level = states[:, :size], states[:, 0], states[:, 1]
    out, variances = np.empty((gaps.size, *a.shape)), np.empty((gaps.size, a.shape[1]))
    taken = np.empty_like(states)
    for gap, row, new, variance in zip(
        gaps.tolist(), columns[..., None], out, variances, strict=True
    ):
        kept, added = steps[gap]
        if gap == 0:
            states[:] = 0
        a *= kept
        with_a *= kept
        if size == 3:
            level += slope if gap == 1 else gap * slope
            with_level += states[:, 2] if gap == 1 else gap * states[:, 2]
        covariance += added
        np.add(a, level, out=new)
        np.add(new[0], new[1], out=variance)
        new[size:] -= row
        states -= np.multiply((new[:size] / variance)[:, None], new, out=taken)
    return out[:, size:], variances


@np.errstate(all="ignore")
def marginals(
    sums: Floats,
    squares: Floats,
    shrink: Floats,
    priors: Floats,
    scores: Floats,
    df: int,
    weights: Floats,
) -> Floats:
    """The log likelihood and log sigma (2, M, 1) of one series, from its `products`.

    The arguments are the kernel's, but `weights` must have no rows.
    """
    assert squares.shape[1] == 1
    assert not len(weights)
    s, p, (mean, precision) = shrink.shape[1], weights.shape[1], priors[:, 0, :, None]
    matrix = _bordered(sums[..., :-1], sums[..., -1])
    matrix[-1, -1] = squares[:, 0]
    matrix[range(s), range(s)] += shrink.T
    ar1.eliminate(matrix, s)
    log_det = np.log(ar1.pivots(matrix)[:s] / shrink.T).sum(axis=0)
    alone, both = matrix[s:, s:].copy(), matrix[s:, s:].copy()  # without and with the priors
    ar1.eliminate(alone)
    known, left = 2 * df + precision[p], alone[p, p]
    log_sigma = (df * np.log(left / df) + mean[p] * precision[p]) / known + scores / np.sqrt(known)
    variance = np.exp(2 * log_sigma)
    both[range(p), range(p)] += variance * precision[:p]
    both[:p, p] += variance * precision[:p] * mean[:p]
    ar1.eliminate(both)
    log_det += np.log(ar1.pivots(both)[:p]).sum(axis=0)
    beta = ar1.substitute(both, both[:p, p])
    for i in range(p):
        missed = (alone[i, p] - (alone[i, i:p] * beta[i:]).sum(axis=0)) / np.sqrt(alone[i, i])
        left = left + missed**2 + variance * precision[i] * (beta[i] - mean[i]) ** 2
    return np.array([-df * log_sigma - (log_det + left / variance) / 2, log_sigma])[..., None]


@np.errstate(all="ignore")
def normals(precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """Means (M, k) and roots (M, k, k) of covariances, from precisions and their pulls."""
    matrix = _bordered(precision, pull)
    ar1.eliminate(matrix)
    mean, root = ar1.normals(matrix)
    return np.ascontiguousarray(mean.T), np.ascontiguousarray(root.transpose(2, 0, 1))


def _bordered(square: Floats, beside: Floats) -> Floats:
    """Matrices (M, k, k) with one more column (M, k), as `eliminate` takes them."""
    count, k = beside.shape
    matrix = np.zeros((k + 1, k + 1, count))
    matrix[:k, :k], matrix[:k, k] = square.transpose(1, 2, 0), beside.T
    return matrix

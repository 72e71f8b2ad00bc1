"""Laplace's approximation for counts and successes whose linear predictor drifts.

Near a value eta, an outcome's log likelihood is that of a normal working outcome z with the
precision w. Newton's method fits those by the filter until eta is the posterior's mode.
"""

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.drift.regression import backwards, factor, forwards
from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.series.latent import BINOMIAL, NEGATIVE_BINOMIAL, outcome_density

MOST_STEPS, LONGEST_STEP, LEAST_PRECISION = 60, 2.0, 1e-8


@kernel
def derivatives(
    family: int, y: float, size: float, eta: float, shape: float
) -> tuple[float, float, float]:
    """An outcome's log likelihood's first derivative in eta, its second negated, and its third."""
    if family == BINOMIAL:
        chance, other = 1 / (1 + np.exp(-eta)), 1 / (1 + np.exp(eta))
        w = size * chance * other
        return y - size * chance, max(w, LEAST_PRECISION), w * (chance - other)
    mean = size * np.exp(eta)
    scatter = shape if family == NEGATIVE_BINOMIAL else 0.0
    share = 1 / (1 + scatter * mean)
    w = mean * (1 + scatter * y) * share**2
    return (y - mean) * share, max(w, LEAST_PRECISION), w * (1 - 2 * share)


@kernel
def working(family: int, y: Floats, size: Floats, eta: Floats, shape: Floats) -> Floats:
    """`derivatives` (3, S, n) at S linear predictors (S, n), each with its own shape."""
    out = np.empty((3, *eta.shape))
    for s in range(eta.shape[0]):
        for t in range(y.size):
            out[0, s, t], out[1, s, t], out[2, s, t] = derivatives(
                family, y[t], size[t], eta[s, t], shape[s]
            )
    return out


@kernel
def _skew(
    system: Floats, gains: Floats, white_x: Floats, lower: Floats, third: Floats, pull: Floats
) -> None:
    """Add to `pull` what takes the coefficients from their mode to their mean, to first order."""
    solved = kalman.whiten_transposed(system, gains, white_x)
    diagonal, row = kalman.precision_diagonal(system, gains), np.empty(pull.size)
    for t in range(third.size):
        for j in range(pull.size):
            row[j] = solved[t, j]
        forwards(lower, row)
        known, white = diagonal[t], system[t, kalman.WHITE]
        for j in range(pull.size):
            known -= row[j] ** 2
        variance = max(white - white**2 * known, 0.0)  # of eta, given all outcomes
        for j in range(pull.size):
            pull[j] += solved[t, j] * third[t] * variance * white / 2


@kernel
def at_nodes(
    family: int,
    gaps: Floats,
    x: Floats,
    outcomes: Floats,
    noise: Floats,
    priors: Floats,
    tolerance: float,
    skewed: bool,
) -> tuple[Floats, Floats, Floats]:
    """Each node's log likelihood (M,), and its coefficients' precision and that times their mean.

    `outcomes` (4, n) has y, the sizes, an offset, and the eta to start from, which is left at the
    last node's mode. `noise` (M, 5) has rho, sigma, the two drifts and the shape. The coefficients
    have priors around 0 with the precisions `priors` (M, k), whose determinant the likelihood
    lacks. NaN marks a failed search.
    """
    (n, k), count = x.shape, noise.shape[0]
    y, size, offset, eta = outcomes[0], outcomes[1], outcomes[2], outcomes[3].copy()
    value, precision, pull = np.empty(count), np.zeros((count, k, k)), np.zeros((count, k))
    columns, residual, third = np.empty((n, k + 1)), np.empty((n, 1)), np.empty(n)
    lower, beta = np.empty((k, k)), np.empty(k)
    for t in range(n):
        for j in range(k):
            columns[t, j] = x[t, j]
    for node in range(count):
        rho, sigma, shape = noise[node, 0], noise[node, 1], noise[node, 4]
        system, value[node] = kalman.system_of(gaps, rho, sigma, noise[node, 2], noise[node, 3]), 0
        for step in range(MOST_STEPS):
            for t in range(n):
                score, w, third[t] = derivatives(family, y[t], size[t], eta[t], shape)
                system[t, kalman.WHITE], columns[t, k] = 1 / w, eta[t] - offset[t] + score / w
            gains = kalman.gains_of(system)
            white = kalman.whiten(system, gains, columns)
            sums = np.dot(white.T, white)
            for i in range(k):
                sums[i, i] += priors[node, i]
                beta[i] = pull[node, i] = sums[i, k]
                for j in range(k):
                    lower[i, j] = precision[node, i, j] = sums[i, j]
            total = factor(lower)
            forwards(lower, beta)
            backwards(lower, beta)
            for t in range(n):
                left = white[t, k]
                for j in range(k):
                    left -= white[t, j] * beta[j]
                residual[t, 0] = left
            solved, furthest = kalman.whiten_transposed(system, gains, residual), 0.0
            for t in range(n):
                move = columns[t, k] + offset[t] - solved[t, 0] * system[t, kalman.WHITE] - eta[t]
                furthest = max(furthest, abs(move)) if move == move else np.inf
                eta[t] += min(max(move, -LONGEST_STEP), LONGEST_STEP)
            if furthest < tolerance:
                total += kalman.log_determinant(gains)
                for j in range(k):
                    total += priors[node, j] * beta[j] ** 2
                for t in range(n):  # the working outcomes' density gives way to the true one
                    variance = system[t, kalman.WHITE]
                    total += residual[t, 0] ** 2 - solved[t, 0] ** 2 * variance - np.log(variance)
                    value[node] += outcome_density(family, y[t], size[t], eta[t], shape)[0]
                value[node] -= total / 2
                if skewed:
                    _skew(system, gains, white[:, :k].copy(), lower, third, pull[node])
                break
            if furthest == np.inf or step == MOST_STEPS - 1:
                value[node] = np.nan
                for t in range(n):
                    eta[t] = outcomes[3, t]
                break
    for t in range(n):
        outcomes[3, t] = eta[t]
    return value, precision, pull

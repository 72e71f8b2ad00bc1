"""Effects that pass through 1/delta(B), over ARIMA noise: the likelihood, with the omegas solved.

`coefficients` holds every estimated polynomial, one after another: ar, ma, sar, sma, and then each
input's deltas. Given those the model is a regression, which QR reduces to a triangle.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Bools, Floats, Ints, kernel
from bayesits.kernels.transfer import arima
from bayesits.kernels.transfer.lanes import flushed

AR, MA, SEASONAL_AR, SEASONAL_MA, DELTAS = range(5)  # the blocks of `coefficients`
DEPENDENT = 1e-20  # a column with less than this share of its own squares adds nothing


class ModelArrays(NamedTuple):
    """The structure of a model. The intercept and the drift count as inputs."""

    inputs: Floats  # (E, T), with any fixed deltas already applied
    owner: Ints  # (p,) the input behind each column
    lags: Ints  # (C, p) each column's lag, under each combination of the delays
    starts: Ints  # (DELTAS + E + 1,) where each block of coefficients starts
    period: Ints  # (1,)
    differences: Floats  # (D,) see `arima.whiten`
    seen: Bools  # (T,)


@kernel
def from_partials(partials: Floats, starts: Ints) -> Floats:
    """Stable, invertible polynomials from partial autocorrelations, by Durbin and Levinson.

    A polynomial of order 1 has its partial as its coefficient, whatever its sign convention.
    """
    out, last = partials.copy(), np.empty(partials.size)
    for block in range(starts.size - 1):
        sign = 1.0 if block in (MA, SEASONAL_MA) else -1.0
        for k in range(starts[block], starts[block + 1]):
            for i in range(starts[block], k):
                last[i] = out[i]
            for i in range(starts[block], k):
                out[i] += sign * partials[k] * last[starts[block] + k - 1 - i]
    return out


@kernel
def polynomials(model: ModelArrays, coefficients: Floats) -> tuple[Floats, Floats]:
    """phi and theta with their seasonal factors multiplied in, as `arima` has them."""
    starts, period, r = model.starts, model.period[0], 1
    for kind in range(2):
        seasonal = starts[kind + 3] - starts[kind + 2]
        r = max(r, starts[kind + 1] - starts[kind] + period * seasonal + kind)
    both = np.zeros((2, r + 1))
    for kind in range(2):
        sign = 2.0 * kind - 1
        for i in range(1 + starts[kind + 1] - starts[kind]):
            near = sign * coefficients[starts[kind] + i - 1] if i else 1.0
            for j in range(1 + starts[kind + 3] - starts[kind + 2]):
                far = sign * coefficients[starts[kind + 2] + j - 1] if j else 1.0
                both[kind, i + period * j] += near * far
    phi = np.empty(r)
    for i in range(r):
        phi[i] = -both[AR, i + 1]
    return phi, both[MA, :r]


@kernel
def columns(model: ModelArrays, y: Floats, coefficients: Floats, delays: int) -> Floats:
    """The regressors under one combination of the delays, and last the outcome: (p + 1, T)."""
    p, count = model.owner.size, y.size
    z = np.zeros((p + 1, count))
    for a in range(p):
        own, lag, out = model.owner[a], model.lags[delays, a], z[a]
        deltas = coefficients[model.starts[DELTAS + own] : model.starts[DELTAS + own + 1]]
        for t in range(lag, count):
            value = model.inputs[own, t - lag]
            for i in range(min(deltas.size, t)):
                value += deltas[i] * out[t - 1 - i]
            out[t] = flushed(value)
    for t in range(count):
        z[p, t] = y[t]
    return z


@kernel
def decompose(z: Floats) -> Floats:
    """R (m, m) of the rows of z, by modified Gram-Schmidt, in place."""
    m, count = z.shape
    upper = np.zeros((m, m))
    for a in range(m):
        squares = explained = 0.0
        for t in range(count):
            squares += z[a, t] ** 2
        for b in range(a):
            explained += upper[b, a] ** 2
        if a < m - 1 and squares <= DEPENDENT * explained:
            continue
        upper[a, a] = np.sqrt(squares)
        for b in range(a + 1, m):
            product = 0.0
            for t in range(count):
                product += z[a, t] * z[b, t]
            upper[a, b], share = product / upper[a, a], product / squares
            for t in range(count):
                z[b, t] -= share * z[a, t]
    return upper


@kernel
def triangle(
    model: ModelArrays, y: Floats, coefficients: Floats, delays: int
) -> tuple[Floats, float, int]:
    """R of the whitened [x y]; the log determinant of the noise's covariance; and its dimension."""
    phi, theta = polynomials(model, coefficients)
    z = columns(model, y, coefficients, delays)
    variance, log_det, count = arima.whiten(phi, theta, model.differences, model.seen, z), 0.0, 0
    for value in variance:
        log_det += special.log(abs(value)) if value != 0 else 0.0
        count += not value <= 0
    return decompose(z), log_det, count


@kernel
def solved(upper: Floats) -> Floats:
    """The regression's coefficients; 0 for a column that added nothing."""
    p = upper.shape[0] - 1
    beta = np.zeros(p)
    for a in range(p - 1, -1, -1):
        value = upper[a, p]
        for b in range(a + 1, p):
            value -= upper[a, b] * beta[b]
        beta[a] = value / upper[a, a] if upper[a, a] else 0.0
    return beta


@kernel
def profile(model: ModelArrays, y: Floats, coefficients: Floats, delays: int) -> Floats:
    """The omegas, log sigma, and last minus the log likelihood, at their best here."""
    upper, log_det, count = triangle(model, y, coefficients, delays)
    p, out, beta = model.owner.size, np.empty(model.owner.size + 2), solved(upper)
    for a in range(p):
        out[a] = beta[a]
    out[p] = np.log(upper[p, p]) - np.log(count) / 2
    value = count * (out[p] + (1 + np.log(2 * np.pi)) / 2) + log_det / 2
    out[p + 1] = value if abs(value) < np.inf else np.inf
    return out


@kernel
def noise(model: ModelArrays, coefficients: Floats, shocks: Floats) -> None:
    """In place, from standard normal shocks (m, T) to the noise, which is integrated from 0."""
    phi, theta = polynomials(model, coefficients)
    arima.stationary(phi, theta, shocks, phi.size > 0)
    for a in range(shocks.shape[0]):
        for t in range(shocks.shape[1]):
            for i in range(min(model.differences.size, t)):
                shocks[a, t] += model.differences[i] * shocks[a, t - 1 - i]


@kernel
def with_priors(upper: Floats, sigma: float, loc: Floats, sd: Floats) -> Floats:
    """The triangle of the data, over sigma, with normal priors as further rows.

    It is of the coefficients less `loc`. One with an `sd` of 0 is held there.
    """
    p = loc.size
    rows = np.zeros((p + 1, 2 * p + 1))
    for i in range(p + 1):
        rows[p, i] = upper[i, p] / sigma
    for a in range(p):
        rows[a, p + 1 + a] = 1 / sd[a] if sd[a] else 1.0
        for i in range(a + 1):
            rows[a, i] = upper[i, a] / sigma if sd[a] else 0.0
            rows[p, i] -= upper[i, a] / sigma * loc[a]
    return decompose(rows)


@kernel
def prior_sd(scales: Floats, coefficients: Floats) -> Floats:
    """Each row of `scales` (p, k + 1) is a prior's SD as a linear function of (coefficients, 1)."""
    sd = scales[:, -1].copy()
    for a in range(sd.size):
        for i in range(coefficients.size):
            sd[a] += scales[a, i] * coefficients[i]
    return sd


@kernel
def marginal(
    model: ModelArrays, y: Floats, position: Floats, scales: Floats, nudges: Floats
) -> Floats:
    """The log likelihood (1 + k, C) under each of the delays, with normal priors integrated out.

    `position` has the coefficients, sigma and the priors' means. Row 1 + i has entry i nudged, or
    is row 0 if its nudge is 0.
    """
    k, combinations = model.starts[-1], model.lags.shape[0]
    out = np.empty((1 + nudges.size, combinations))
    for delays in range(combinations):
        unmoved = triangle(model, y, position[:k], delays)
        for row in range(1 + nudges.size):
            if row and not nudges[row - 1]:
                out[row, delays] = out[0, delays]
                continue
            moved = position.copy()
            if row:
                moved[row - 1] += nudges[row - 1]
            upper, log_det, count = (
                triangle(model, y, moved[:k], delays) if 0 < row <= k else unmoved
            )
            sd = prior_sd(scales, moved[:k])
            joint = with_priors(upper, moved[k], moved[k + 1 :], sd)
            value = -(log_det + joint[-1, -1] ** 2 + count * np.log(2 * np.pi * moved[k] ** 2)) / 2
            for a in range(sd.size):
                value -= np.log(joint[a, a] * sd[a]) if sd[a] else 0.0
            out[row, delays] = value if value > -1e250 else -1e250
    return out


@kernel
def with_gradient(
    model: ModelArrays, y: Floats, position: Floats, scales: Floats, steps: Floats
) -> tuple[float, Floats]:
    """`marginal` averaged over the delays, and its gradient by forward differences.

    Coefficients step towards 0. Sigma's step is relative, and the means' are in units of sigma.
    """
    k, nudges = model.starts[-1], steps.copy()
    for i in range(nudges.size):
        nudges[i] *= position[k] if i >= k else -1.0 if position[i] > 0 else 1.0
    each = marginal(model, y, position, scales, nudges)
    total, gradient = np.empty(each.shape[0]), np.zeros(nudges.size)
    for row in range(total.size):
        peak, mass = each[row].max(), 0.0
        for value in each[row]:
            mass += np.exp(value - peak)
        total[row] = peak + np.log(mass / each.shape[1])
        if row and nudges[row - 1]:
            gradient[row - 1] = (total[row] - total[0]) / nudges[row - 1]
    return total[0], gradient

"""The density of series with AR(1) noise on the link scale, in coordinates that suit NUTS.

A unit's coefficients are b = mu + tau v, with v standard normal. Its likelihood is close to that of
normal outcomes z with precisions w. Under that stand-in, v and then the noise e have normal
posteriors, and the sampler moves their standard scores. The true density is evaluated at the v and
e that the scores give, with the Jacobian, so the stand-in affects only the speed. With many zeros
this is the non-centred form, and with large counts the centred one.
"""

import math

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series import ar1, quasi
from bayesits.kernels.series.collapsed import inverse_root, times

NORMAL, STUDENT, POISSON, NEGATIVE_BINOMIAL, BINOMIAL, ORDINAL = range(6)
Y, SIZE, GAP, Z, W = range(-5, 0)  # the last columns of `rows`; a unit's first gap is infinite
NUDGE = 1e-6
LEAST_WEIGHT = 0.05  # of a rating's stand-in, without which Newton's steps can overshoot


@kernel
def beyond(low: float, high: float, eta: float) -> tuple[float, float]:
    """The chances that a logistic variable around eta lies below `low`, and above `high`."""
    return 1 / (1 + np.exp(eta - low)), 1 / (1 + np.exp(high - eta))


@kernel
def outcome_density(
    family: int, y: float, size: float, eta: float, shape: float
) -> tuple[float, float]:
    """A discrete outcome's log likelihood, less a constant, and its gradient in eta.

    For a rating, `y` and `size` are the cut points below it and above it.
    """
    if family == ORDINAL:
        below, above = beyond(y, size, eta)
        return np.log((1 - below) * (1 - above) * -np.expm1(y - size)), below - above
    if family == BINOMIAL:
        small = np.exp(-abs(eta))
        value = y * eta - size * (max(eta, 0.0) + np.log1p(small))
        return value, y - size * (1 if eta > 0 else small) / (1 + small)
    mean = size * np.exp(eta)
    ratio = y * np.log(mean / y) if y else 0.0
    if family == POISSON:
        return ratio + y - mean, y - mean
    k = 1 / shape
    if y == 0:
        ways = 0.0
    elif k < 1000:
        ways = math.lgamma(y + k) - math.lgamma(k) - y * np.log(k) + y
    else:  # Stirling's series, where those terms would cancel
        ways = (y + k - 0.5) * np.log1p(y / k) + (1 / (y + k) - 1 / k) / 12
    return ways + ratio - (y + k) * np.log1p(mean / k), (y - mean) / (1 + shape * mean)


@kernel
def _information(
    family: int, rows: Floats, mu: Floats, r: Floats, own: Floats, w: Floats
) -> Floats:
    """[x, z - x mu] with itself (p + 1, p + 1) under the stand-in, the noise integrated out."""
    p = mu.size
    gram, state, new, variance = np.zeros((p + 1, p + 1)), np.zeros(p + 1), np.empty(p + 1), 0.0
    for t in range(rows.shape[0]):
        new[p] = rows[t, Z]
        for a in range(p):
            new[a] = rows[t, a]
            new[p] -= rows[t, a] * mu[a]
        gain, precision = 1.0, own[t] ** 2 * w[t]
        if family >= POISSON:  # Kalman's filter
            variance = r[t] ** 2 * variance + 1 / own[t] ** 2
            precision = w[t] / (1 + variance * w[t])
            gain = variance * precision
            variance *= precision / w[t]
        for a in range(p + 1):
            new[a] -= r[t] * state[a]
            state[a] = r[t] * state[a] + gain * new[a]
            for b in range(a + 1):
                gram[a, b] += precision * new[a] * new[b]
    for a in range(p + 1):
        for b in range(a):
            gram[b, a] = gram[a, b]
    return gram


@kernel
def of_unit(
    family: int,
    rows: Floats,
    mu: Floats,
    tau: Floats,
    noise: Floats,
    scores: Floats,
    gradient: Floats,
) -> tuple[float, Floats, Floats]:
    """One unit's log density, its coefficients with their variances (2, p), and its e or shocks.

    `noise` is rho, sigma and the shape. `scores` has p for v and, for a discrete family, n for e.
    Unless it is empty, `gradient` gets the gradient in mu, tau and the scores.
    """
    n, p, rho, sigma, shape = rows.shape[0], mu.size, noise[0], noise[1], noise[2]
    yes, no = n > 0, n < 0  # not literals, each of which would be compiled apart
    work = np.zeros((8, n + 1))
    r, own, w, e, pivot, below, pull, back = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
        work[7],
    )
    value = -n * np.log(sigma)  # a shock is own[t] * (e[t] - r[t] * e[t - 1]), and e[-1] is 0
    for t in range(n):
        r[t], own[t], w[t] = rho, 1 / sigma, rows[t, W]
        if rows[t, GAP] != 1:
            r[t] = rho ** rows[t, GAP]
            ratio = np.sqrt((1 - rho**2) / (1 - r[t] ** 2))
            own[t], value = ratio / sigma, value + np.log(ratio)
        if family == NEGATIVE_BINOMIAL:
            w[t] /= 1 + shape * w[t]
    gram = _information(family, rows, mu, r, own, w)
    inverse, found, v = inverse_root(gram, tau), np.zeros((2, p)), np.empty(p)
    for a in range(p):
        v[a] = tau[a] * gram[a, p]
    centre = times(inverse, times(inverse, v, no), yes)
    v = times(inverse, scores[:p], yes)
    for a in range(p):
        v[a] += centre[a]
        found[0, a] = mu[a] + tau[a] * v[a]
        value += np.log(inverse[a, a]) - v[a] ** 2 / 2
        for b in range(p):
            found[1, a] += (tau[a] * inverse[b, a]) ** 2
    for t in range(n):
        for a in range(p):
            pull[t] += rows[t, a] * found[0, a]
        e[t] = rows[t, Z] - pull[t]
    if family >= POISSON:  # e's precision is tridiagonal, with the factor (pivot, below)
        for t in range(n):
            below[t] = -r[t] * own[t] ** 2 / pivot[t - 1] if t else 0.0
            pivot[t] = np.sqrt(w[t] + own[t] ** 2 + (r[t + 1] * own[t + 1]) ** 2 - below[t] ** 2)
            e[t] = (w[t] * e[t] - below[t] * e[t - 1]) / pivot[t]
        for t in range(n - 1, -1, -1):
            e[t] = (e[t] + scores[p + t] - below[t + 1] * e[t + 1]) / pivot[t]
            term, pull[t] = outcome_density(
                family, rows[t, Y], rows[t, SIZE], pull[t] + e[t], shape
            )
            value += term - np.log(pivot[t])
    elif family == STUDENT:
        value += n * (math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2) - np.log(shape) / 2)
    for t in range(n):  # `back` gets minus the gradient of the noise's density in e
        shock = own[t] * (e[t] - r[t] * e[t - 1])
        if family == STUDENT:
            value -= (shape + 1) / 2 * np.log1p(shock**2 / shape)
            w[t], shock = shock, shock * (shape + 1) / (shape + shock**2)
        else:
            value -= shock**2 / 2
        back[t] += own[t] * shock
        back[t - 1] -= r[t] * own[t] * shock if t else 0.0
    if gradient.size:
        if family >= POISSON:
            for t in range(n):
                back[t] = (pull[t] - back[t] - below[t] * back[t - 1]) / pivot[t]
                gradient[3 * p + t] = back[t]
            for t in range(n - 1, -1, -1):
                back[t] = (back[t] - below[t + 1] * back[t + 1]) / pivot[t]
                pull[t] -= w[t] * back[t]
        _gradients(
            rows,
            pull if family >= POISSON else back,
            gram,
            inverse,
            tau,
            centre,
            v,
            scores,
            gradient,
        )
    return value, found, w if family == STUDENT else e


@kernel
def _gradients(
    rows: Floats,
    pull: Floats,
    gram: Floats,
    inverse: Floats,
    tau: Floats,
    centre: Floats,
    v: Floats,
    scores: Floats,
    gradient: Floats,
) -> None:
    """From the gradient in each row's x b, back through v = centre + C^-T scores and log det C."""
    p = tau.size
    in_b, in_v, middle = np.zeros(p), np.empty(p), np.zeros((p, p))
    for a in range(p):
        for t in range(rows.shape[0]):
            in_b[a] += rows[t, a] * pull[t]
        in_v[a] = tau[a] * in_b[a] - v[a]
    in_scores = times(inverse, in_v, p < 0)
    k = times(inverse, in_scores, p > 0)
    for a in range(p):
        for b in range(p):
            middle[a, b] = scores[max(a, b)] * in_scores[min(a, b)] + (a == b)
    through = ar1.multiply(np.ascontiguousarray(inverse.T), ar1.multiply(middle, inverse))
    for a in range(p):
        gradient[a], gradient[2 * p + a] = in_b[a], in_scores[a]
        gradient[p + a] = in_b[a] * v[a] + k[a] * gram[a, p]
        for b in range(p):
            gradient[a] -= gram[a, b] * tau[b] * k[b]
            both = k[a] * centre[b] + k[b] * centre[a] + through[a, b]
            gradient[p + a] -= both * gram[a, b] * tau[b]


@kernel
def density(position: Floats, rows: Floats, bounds: Ints, family: int) -> tuple[float, Floats]:
    """The log density and its gradient. Unit j has the rows from bounds[j] up to bounds[j + 1].

    The position is mu (p), tau (p), the shape, rho (J), sigma (J), the scores of v (J * p), and for
    a discrete family those of e (n). The gradients in the three noise terms are by differences.
    """
    p, units, n = rows.shape[1] + Y, bounds.size - 1, rows.shape[0] * (family >= POISSON)
    mu, tau, value, gradient = position[:p], position[p : 2 * p], 0.0, np.zeros(position.size)
    first, none, noise = 2 * p + 1 + 2 * units, np.empty(0), np.empty(3)
    for j in range(units):
        own, count = rows[bounds[j] : bounds[j + 1]], (bounds[j + 1] - bounds[j]) * (n > 0)
        places, scores = (2 * p + 1 + j, 2 * p + 1 + units + j, 2 * p), np.empty(p + count)
        starts, part = (first + j * p, first + units * p + bounds[j] - p), np.empty(3 * p + count)
        for i in range(3):
            noise[i] = position[places[i]]
        for i in range(p + count):
            scores[i] = position[starts[int(i >= p)] + i]
        here = of_unit(family, own, mu, tau, noise, scores, part)[0]
        value += here
        for i in range(2 * p):
            gradient[i] += part[i]
        for i in range(p + count):
            gradient[starts[int(i >= p)] + i] = part[2 * p + i]
        for i in range(3 if family in (STUDENT, NEGATIVE_BINOMIAL) else 2):
            step = NUDGE * (noise[i] if i else 1 - noise[0] ** 2)
            noise[i] += step
            gradient[places[i]] += (
                of_unit(family, own, mu, tau, noise, scores, none)[0] - here
            ) / step
            noise[i] = position[places[i]]
    return (value if np.isfinite(value) else -np.inf), gradient


@kernel
def coefficients(heads: Floats, rows: Floats, bounds: Ints, family: int) -> Floats:
    """Each unit's (draw, J, p), from positions (draw, ...) that may lack the scores of e."""
    p, units = rows.shape[1] + Y, bounds.size - 1
    out, noise, none = np.empty((heads.shape[0], units, p)), np.empty(3), np.empty(0)
    for j in range(units):
        own = rows[bounds[j] : bounds[j + 1]]
        scores = np.zeros(p + own.shape[0])
        for draw in range(heads.shape[0]):
            head = heads[draw]
            noise[0], noise[1], noise[2] = (
                head[2 * p + 1 + j],
                head[2 * p + 1 + units + j],
                head[2 * p],
            )
            for a in range(p):
                scores[a] = head[2 * p + 1 + 2 * units + j * p + a]
            found = of_unit(family, own, head[:p], head[p : 2 * p], noise, scores, none)[1]
            for a in range(p):
                out[draw, j, a] = found[0, a]
    return out


@kernel
def settle(
    family: int, rows: Floats, mu: Floats, tau: Floats, noise: Floats
) -> tuple[float, Floats]:
    """Move one unit's stand-in, in `rows`, to the mode at this noise.

    Gives Laplace's log marginal likelihood, and the coefficients with their variances.
    """
    (n, p), link = (rows.shape[0], mu.size), quasi.LOGIT if family == BINOMIAL else quasi.LOG
    scores, none, moved, steps = np.zeros(p + n), np.empty(0), 1.0, 0
    while True:
        value, found, e = of_unit(family, rows, mu, tau, noise, scores, none)
        if family == NORMAL or moved < 1e-5 or steps == 50:
            return value, found
        moved, steps = 0.0, steps + 1
        for t in range(n):
            if family == STUDENT:
                weight = (noise[2] + 1) / (noise[2] + e[t] ** 2)
            else:
                eta = e[t]
                for a in range(p):
                    eta += rows[t, a] * found[0, a]
                if family == ORDINAL:
                    below, above = beyond(rows[t, Y], rows[t, SIZE], eta)
                    weight = max(below * (1 - below) + above * (1 - above), LEAST_WEIGHT)
                    rows[t, Z] = eta + (below - above) / weight
                else:
                    near = quasi.start(link, rows[t, Y], rows[t, SIZE])
                    eta = min(max(eta, near - 12), near + 12)
                    mean, weight = quasi.moments(link, eta, rows[t, SIZE])
                    rows[t, Z] = eta + (rows[t, Y] - mean) / weight
            moved, rows[t, W] = max(moved, abs(np.log(weight / rows[t, W]))), weight

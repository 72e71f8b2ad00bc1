"""Exact whitening of ARIMA noise, in time that is linear in the length.

    (1 - phi_1 B - ...) c(B) N_t = (1 + theta_1 B + ...) z_t,    c(B) the differences

The state is Harvey's, of size r = max(p, q + 1). `phi` and `theta` both have r entries: phi from
lag 1, and theta from lag 0. The innovations' variance is 1. Series are the rows of z (m, T).
"""

import numpy as np

from bayesits.kernels.jit import Bools, Floats, kernel
from bayesits.kernels.transfer import banded, gaps, sparse
from bayesits.kernels.transfer.gaps import LEAST_VARIANCE
from bayesits.kernels.transfer.lanes import flushed

BANDED_REACH = 1.25  # `banded` is the quicker filter while p + D is within this many times q + 1


@kernel
def _trimmed(polynomial: Floats) -> Floats:
    """Without the zeros at its end."""
    size = polynomial.size
    while size and polynomial[size - 1] == 0:
        size -= 1
    return polynomial[:size]


@kernel
def _first_column(phi: Floats, theta: Floats) -> Floats:
    """The stationary covariance (r + 1,) of the state with the noise itself; 0 at the end."""
    r, p = phi.size, _trimmed(phi).size
    psi, out = theta.copy(), np.zeros(r + 1)
    for j in range(r):
        for i in range(min(j, p)):
            psi[j] += phi[i] * psi[j - 1 - i]
    for i in range(r):
        for j in range(i, r):
            out[i] += theta[j] * psi[j - i]
    # gamma_k - sum phi_i gamma_|k - i| = out_k, by elimination with row exchanges
    system = np.zeros((p + 1, p + 2))
    for k in range(p + 1):
        system[k, k], system[k, p + 1] = 1.0, out[k]
        for i in range(p):
            system[k, abs(k - 1 - i)] -= phi[i]
    for k in range(p + 1):
        best = k
        for i in range(k, p + 1):
            best = i if abs(system[i, k]) > abs(system[best, k]) else best
        for j in range(k, p + 2):
            system[k, j], system[best, j] = system[best, j], system[k, j]
        for i in range(p + 1):
            factor = system[i, k] / system[k, k] if i != k else 0.0
            for j in range(k, p + 2 if factor else 0):
                system[i, j] -= factor * system[k, j]
    for i in range(p):
        for j in range(i, p):
            out[i] += phi[j] * system[j + 1 - i, p + 1] / system[j + 1 - i, j + 1 - i]
    return out


@kernel
def stationary(phi: Floats, theta: Floats, z: Floats, colour: bool) -> Floats:
    """In place, from ARMA noise to its standardised innovations, or with `colour` back again.

    Gives each innovation's variance (T,), which is NaN where the AR part is not stationary. The
    Chandrasekhar recursions carry the Kalman gain with no matrix, until it has settled.
    """
    (m, count), r, column = z.shape, phi.size, _first_column(phi, theta)
    variance, gain, pull = column[0], np.empty(r), np.empty(r)
    change, ahead, out = np.zeros(r + 1), np.zeros((m, count + r)), np.empty(count)
    for i in range(r):
        gain[i] = change[i] = phi[i] * variance + column[i + 1]
    weight, moving, root = -1 / variance, True, 1.0
    for t in range(count):
        if moving:
            variance = variance if variance > LEAST_VARIANCE else np.nan
            root, inverse = np.sqrt(variance), 1 / variance
            for i in range(r):
                pull[i] = gain[i] * inverse - phi[i]
        out[t] = variance
        for a in range(m):
            surprise = z[a, t] * root if colour else flushed(z[a, t] - ahead[a, t])
            value = ahead[a, t] + surprise if colour else z[a, t]
            z[a, t] = value if colour else surprise / root
            for i in range(r):
                ahead[a, t + 1 + i] += phi[i] * value + pull[i] * surprise
        if moving:
            first, size = change[0], 0.0
            for i in range(r):
                gain[i] += weight * first * (phi[i] * first + change[i + 1])
                change[i] = flushed(change[i + 1] - pull[i] * first)
                size = max(size, abs(change[i]))
            variance += weight * first * first
            weight -= (weight * first) ** 2 / variance
            moving = abs(weight) * max(size, abs(first)) ** 2 > 1e-22
    return out


@kernel
def _with_gaps(phi: Floats, theta: Floats, differences: Floats, seen: Bools, z: Floats) -> Floats:
    """`whiten` by a Kalman filter with an exact diffuse start, which takes any gaps."""
    column, phi, theta = _first_column(phi, theta), _trimmed(phi), _trimmed(theta)
    unknowns = gaps.unknowns(phi, differences, seen)
    gaps.through_ar(phi, differences, seen, unknowns.start, z)
    if phi.size + differences.size <= BANDED_REACH * theta.size:
        out = banded.whiten(phi, theta, column, unknowns, z)
    else:
        out = sparse.whiten(phi, theta, column, unknowns, z)
    for t in range(seen.size):
        out[t] -= unknowns.diffuse[unknowns.kinds[t]]
    return out


@kernel
def whiten(phi: Floats, theta: Floats, differences: Floats, seen: Bools, z: Floats) -> Floats:
    """In place, from ARIMA noise to its standardised innovations; gives their variances (T,).

    N_t = its ARMA part + sum differences_i N_(t-1-i). At a gap, an innovation and its variance are
    0. Where an outcome only pins down an unknown start, the innovation is 0 and the variance is
    negative: minus its diffuse part. One unbroken stretch of outcomes is simply differenced.
    """
    first, last, count = seen.size, 0, 0
    for t in range(seen.size):
        if seen[t]:
            first, last, count = min(first, t), t + 1, count + 1
    if count < last - first:
        return _with_gaps(phi, theta, differences, seen, z)
    start, out = first + differences.size, np.zeros(seen.size)
    changes = np.empty((z.shape[0], last - start))
    for a in range(z.shape[0]):
        for t in range(start, last):
            changes[a, t - start] = z[a, t]
        for i in range(differences.size):
            for t in range(start, last if differences[i] else 0):
                changes[a, t - start] -= differences[i] * z[a, t - 1 - i]
    variance = stationary(phi, theta, changes, count < 0)  # not a literal False: one copy compiles
    for t in range(first, last):
        out[t] = variance[t - start] if t >= start else -1.0
    for a in range(z.shape[0]):
        for t in range(seen.size):
            z[a, t] = changes[a, t - start] if start <= t < last else 0.0
    return out

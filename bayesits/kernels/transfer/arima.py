"""Exact whitening of ARIMA noise, in time that is linear in the length.

    (1 - phi_1 B - ...) c(B) N_t = (1 + theta_1 B + ...) z_t,    c(B) the differences

The state is Harvey's, of size r = max(p, q + 1). `phi` and `theta` both have r entries: phi from
lag 1, and theta from lag 0. The innovations' variance is 1. Series are the rows of z (m, T).
"""

import numpy as np

from bayesits.kernels.jit import Bools, Floats, inlined, kernel

TINY = 1e-120  # smaller values count as 0: the processor is very slow on denormal numbers
STILL_UNKNOWN = 1e-7  # a smaller diffuse variance is rounding


@inlined
def flushed(x: float) -> float:
    """x, or 0 if it has all but vanished."""
    return 0.0 if abs(x) < TINY else x


@kernel
def _first_column(phi: Floats, theta: Floats) -> Floats:
    """The stationary covariance (r + 1,) of the state with the noise itself; 0 at the end."""
    r, p = phi.size, phi.size
    while p and phi[p - 1] == 0:
        p -= 1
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
            variance = variance if variance > 1 - 1e-6 else np.nan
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
def _observe(differences: Floats, state: Floats, out: Floats) -> None:
    """The noise's level in each column of a state (r + D, k)."""
    r = state.shape[0] - differences.size
    for j in range(out.size):
        out[j] = state[0, j]
    for i in range(differences.size):
        factor = differences[i]
        for j in range(out.size if factor else 0):
            out[j] += factor * state[r + i, j]


@kernel
def _advance(phi: Floats, differences: Floats, state: Floats, out: Floats) -> None:
    """The transition times a state (r + D, k), which ends with the last D levels."""
    r, (size, width) = phi.size, state.shape
    for i in range(r):
        for j in range(width):
            out[i, j] = phi[i] * state[0, j] + (state[i + 1, j] if i + 1 < r else 0.0)
    if size > r:
        _observe(differences, state, out[r])
    for i in range(r + 1, size):
        for j in range(width):
            out[i, j] = state[i - 1, j]


@kernel
def _propagate(phi: Floats, differences: Floats, matrix: Floats, scratch: Floats) -> None:
    """T P T', in place."""
    _advance(phi, differences, matrix, scratch)
    for i in range(matrix.shape[0]):
        for j in range(i):
            scratch[i, j], scratch[j, i] = scratch[j, i], scratch[i, j]
    _advance(phi, differences, scratch, matrix)


@kernel
def with_gaps(phi: Floats, theta: Floats, differences: Floats, seen: Bools, z: Floats) -> Floats:
    """`stationary` for ARIMA noise with gaps: Koopman's Kalman filter with an exact diffuse start.

    N_t = its ARMA part + sum differences_i N_(t-1-i). An innovation is 0, with a variance of 0, at
    a gap. So it is where an outcome only pins down an unknown start, with minus the diffuse part of
    its variance.
    """
    (m, count), r, column = z.shape, phi.size, _first_column(phi, theta)
    size, unknown = r + differences.size, differences.size
    known, diffuse, scratch = np.zeros((size, size)), np.zeros((size, size)), np.empty((size, size))
    for i in range(r - 1, -1, -1):
        for j in range(r):
            later = known[i + 1, j + 1] if i + 1 < r and j + 1 < r else 0.0
            cross = phi[i] * column[j + 1] + phi[j] * column[i + 1]
            known[i, j] = later + cross + phi[i] * phi[j] * column[0] + theta[i] * theta[j]
    for i in range(r, size):
        diffuse[i, i] = 1.0
    state, spare, out = np.zeros((size, m)), np.empty((size, m)), np.zeros(count)
    own, wide, expected = np.empty(size), np.zeros(size), np.empty(m)
    for t in range(count):
        variance = unbounded = 0.0
        if seen[t]:
            _observe(differences, known, own)
            _observe(differences, state, expected)
            if unknown:
                _observe(differences, diffuse, wide)
            variance, unbounded = own[0], wide[0]
            for i in range(differences.size):
                variance += differences[i] * own[r + i]
                unbounded += differences[i] * wide[r + i]
            variance = variance if variance > 1 - 1e-6 else np.nan
        pins = seen[t] and unknown > 0 and unbounded > STILL_UNKNOWN
        lead, inverse = (wide, 1 / unbounded) if pins else (own, 1 / variance)
        for a in range(m):
            surprise = flushed(z[a, t] - expected[a]) if seen[t] else 0.0
            z[a, t] = surprise / np.sqrt(variance) if seen[t] and not pins else 0.0
            for i in range(size if seen[t] else 0):
                state[i, a] = flushed(state[i, a] + lead[i] * inverse * surprise)
        for i in range(size if seen[t] else 0):
            share = lead[i] * inverse
            if pins:
                rest = (own[i] - share * variance) * inverse
                for j in range(size):
                    known[i, j] -= share * own[j] + rest * wide[j]
                    diffuse[i, j] -= share * wide[j]
            else:
                for j in range(size):
                    known[i, j] = flushed(known[i, j] - share * own[j])
        out[t], unknown = -unbounded if pins else variance, unknown - pins
        _advance(phi, differences, state, spare)
        state, spare = spare, state
        _propagate(phi, differences, known, scratch)
        if unknown:
            _propagate(phi, differences, diffuse, scratch)
        for i in range(r):
            for j in range(r if theta[i] else 0):
                known[i, j] += theta[i] * theta[j]
    return out


@kernel
def whiten(phi: Floats, theta: Floats, differences: Floats, seen: Bools, z: Floats) -> Floats:
    """As `with_gaps`, but by differencing where the outcomes are one unbroken stretch."""
    first, last, count = seen.size, 0, 0
    for t in range(seen.size):
        if seen[t]:
            first, last, count = min(first, t), t + 1, count + 1
    if count < last - first:
        return with_gaps(phi, theta, differences, seen, z)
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

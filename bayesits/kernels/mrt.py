"""A micro-randomized trial with a binary outcome: simulating it, and its estimating equations.

Rows that agree in everything but the person and the outcome share a cell, and a row is stored as
2 * cell + outcome. With c = g'alpha and b = f'beta, both estimators solve
    sum of  weight * (exp(-h b) Y - exp(c)) * (g, centred * f)  =  0,
where `wald` has h = centred = A - p, and `emee` has h = A and centred = A - the numerator.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesits.kernels.jit import Floats, Ints, kernel

Rows = NDArray[np.int32]
UNAVAILABLE, UNTREATED, TREATED = range(3)  # a simulated row's cell is 3 * point + this
MOST_STEPS = 60
WIDE = 16  # sums from which vector instructions pay


class Cells(NamedTuple):
    """What the equations need of each cell. Columns must be of one size and far from collinear."""

    g: Floats  # (cell, q)
    f: Floats  # (cell, p)
    weight: Floats
    h: Floats
    centred: Floats
    emee: bool


@kernel
def simulate(
    available: Floats,
    probability: Floats,
    untreated: Floats,
    ratio: Floats,
    breaks: Floats,
    rng: Any,
    out: Rows,
) -> None:
    """Fill out (trial, person, point). The curves are (trial or 1, point).

    `breaks` (trial or 1, 5) has: the factor on success after a treatment; the chance that an
    outcome repeats the last one's luck; the half-widths of people's factors on the untreated rate
    and on the ratio; and the factor on availability after a treatment.
    """
    trials, people, points = out.shape
    for person in range(people):  # outermost, so that a larger trial adds people to a smaller
        for trial in range(trials):
            own = min(trial, breaks.shape[0] - 1)
            delayed, repeats, burden = breaks[own, 0], breaks[own, 1], breaks[own, 4]
            level = 1 + breaks[own, 2] * (2 * rng.random() - 1)
            gain = 1 + breaks[own, 3] * (2 * rng.random() - 1)
            treated, luck = 0, 0.0
            for t in range(points):
                here = int(rng.random() < available[t] * (1 + treated * (burden - 1)))
                chance = untreated[own, t] * level * (1 + treated * (delayed - 1))
                treated = here * int(rng.random() < probability[t])
                chance *= 1 + treated * (ratio[own, t] * gain - 1)
                fresh = rng.random()
                if t == 0 or repeats == 0:
                    luck = fresh
                elif fresh >= repeats:  # what is left of it is uniform again
                    luck = (fresh - repeats) / (1 - repeats)
                out[trial, person, t] = 2 * (3 * t + here + treated) + int(luck < chance)


@kernel
def _solve_in_place(a: Floats, b: Floats) -> bool:
    """b = A^-1 b, by elimination with pivoting, which spoils A. False if A is singular."""
    size, largest = b.shape[0], 0.0
    for i in range(size):
        largest = max(largest, abs(a[i, i]))
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            best = i if abs(a[i, k]) > abs(a[best, k]) else best
        if not abs(a[best, k]) > 1e-10 * largest:
            return False
        scale = 1 / a[best, k]
        for j in range(size):
            a[best, j], a[k, j] = a[k, j], a[best, j] * scale
        for j in range(b.shape[1]):
            b[best, j], b[k, j] = b[k, j], b[best, j] * scale
        for i in range(size):
            factor = a[i, k] if i != k else 0.0
            for j in range(size):
                a[i, j] -= factor * a[k, j]
            for j in range(b.shape[1]):
                b[i, j] -= factor * b[k, j]
    return True


@kernel
def _root(
    cells: Cells, z: Floats, counts: Floats, theta: Floats, jacobian: Floats, fitted: Floats
) -> bool:
    """Newton's method on the cells' counts. `fitted` gets each cell's exp(c) and exp(-h b)."""
    g, f, h, (size, q), k = cells.g, cells.f, cells.h, cells.g.shape, theta.size
    work, step = np.empty((k, k)), np.empty((k, 1))
    for _ in range(MOST_STEPS):
        jacobian.fill(0.0)
        step.fill(0.0)
        for cell in range(size):
            successes, rows = counts[2 * cell + 1], counts[2 * cell] + counts[2 * cell + 1]
            if rows == 0 or cells.weight[cell] == 0:
                fitted[cell, 0], fitted[cell, 1] = 0.0, 0.0
                continue
            c, b = 0.0, 0.0
            for j in range(q):
                c += g[cell, j] * theta[j]
            for j in range(q, k):
                b += f[cell, j - q] * theta[j]
            fitted[cell, 0], fitted[cell, 1] = math.exp(c), math.exp(-h[cell] * b)
            expected, seen = rows * fitted[cell, 0], successes * fitted[cell, 1]
            for i in range(k):
                step[i, 0] += z[cell, i] * (seen - expected)
                for j in range(q):
                    jacobian[i, j] += z[cell, i] * expected * g[cell, j]
                for j in range(q, k):
                    jacobian[i, j] += z[cell, i] * seen * h[cell] * f[cell, j - q]
        for i in range(k):
            for j in range(k):
                work[i, j] = jacobian[i, j]
        if not _solve_in_place(work, step):
            return False
        largest = 0.0
        for j in range(k):
            largest = max(largest, abs(step[j, 0]))
        for j in range(k):
            theta[j] += step[j, 0] / max(1.0, largest)
        if largest < 1e-7:
            return True
    return False


@kernel
def _adds(cells: Cells, z: Floats, fitted: Floats, row: int, out: Floats) -> None:
    """What a row adds to U_i and then, if `out` has room, to K_i; so one pass sums both."""
    cell, q, k = row // 2, cells.g.shape[1], z.shape[1]
    own = cells.h[cell] * (fitted[cell, 0] if cells.emee else (row % 2) * fitted[cell, 1])
    for i in range(k):
        out[i] = z[cell, i] * ((row % 2) * fitted[cell, 1] - fitted[cell, 0])
        for j in range(k if out.size > k else 0):
            pull = fitted[cell, 0] * cells.g[cell, j] if j < q else own * cells.f[cell, j - q]
            out[k + i * k + j] = z[cell, i] * pull


@kernel
def _sandwich(
    cells: Cells,
    z: Floats,
    fitted: Floats,
    jacobian: Floats,
    rows: Rows,
    bounds: Ints,
    weights: Floats,
    corrected: bool,
    out: Floats,
) -> bool:
    """The sum over people of v v', where v = J^-1 U_i.

    Mancl and DeRouen's J^-1 D_i (I - H_i)^-1 r_i is (J - K_i)^-1 U_i, by Woodbury's identity, with
    K_i = D_i (dr_i / dtheta): a small matrix in place of one over all of a person's points.
    """
    size, k = z.shape
    # Where people share their kinds of row, as in a simulated trial, each kind is worked out once.
    width, kinds = k * (1 + k * corrected), 2 * size * (4 * size <= rows.size)
    adds, sums = np.empty((max(kinds, 1), width)), np.empty(width)
    for row in range(kinds):
        _adds(cells, z, fitted, row, adds[row])
    work, v = np.empty((k, k)), np.empty((k, weights.size))
    one = np.empty((k, 1))
    for person in range(weights.size):
        first, stop = bounds[person], bounds[person + 1] if weights[person] else bounds[person]
        if kinds and width < WIDE:
            for i in range(width):
                total = 0.0
                for at in range(first, stop):
                    total += adds[rows[at], i]
                sums[i] = total
        else:
            sums.fill(0.0)
            for at in range(first, stop):
                row = rows[at] if kinds else 0
                if not kinds:
                    _adds(cells, z, fitted, rows[at] + 0, adds[0])
                for i in range(width):
                    sums[i] += adds[row, i]
        for i in range(k):
            v[i, person] = one[i, 0] = sums[i]
            for j in range(k if corrected else 0):
                work[i, j] = jacobian[i, j] - sums[k + i * k + j]
        if corrected:
            if not _solve_in_place(work, one):
                return False
            for i in range(k):
                v[i, person] = one[i, 0]
    if not corrected:
        _solve_in_place(jacobian, v)
    for i in range(k):
        for j in range(k):
            out[i, j] = 0.0
            for person in range(weights.size):
                out[i, j] += weights[person] * v[i, person] * v[j, person]
    return True


@kernel
def estimate(
    cells: Cells,
    rows: Rows,
    bounds: Ints,
    weights: Floats,
    corrected: bool,
    theta: Floats,
    covariance: Floats,
) -> None:
    """Fit data sets from the starts in theta (set, q + p), leaving NaN where there is no root.

    `rows` (set or 1, row) is sorted by person, with `bounds` between them, and `weights` (set or 1,
    person) counts copies. An empty `covariance` asks for the estimates alone.
    """
    (size, q), k = cells.g.shape, theta.shape[1]
    z, counts = np.empty((size, k)), np.empty(2 * size)
    jacobian, fitted = np.empty((k, k)), np.empty((size, 2))
    for cell in range(size):
        for j in range(k):
            own = cells.g[cell, j] if j < q else cells.centred[cell] * cells.f[cell, j - q]
            z[cell, j] = cells.weight[cell] * own
    for s in range(theta.shape[0]):
        own_rows, copies = rows[min(s, rows.shape[0] - 1)], weights[min(s, weights.shape[0] - 1)]
        counts.fill(0.0)
        for person in range(copies.size):
            for at in range(bounds[person], bounds[person + 1]):
                counts[own_rows[at]] += copies[person]
        found = _root(cells, z, counts, theta[s], jacobian, fitted)
        if found and covariance.size:
            found = _sandwich(
                cells, z, fitted, jacobian, own_rows, bounds, copies, corrected, covariance[s]
            )
        if not found:
            theta[s].fill(np.nan)

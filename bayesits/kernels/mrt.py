"""A micro-randomized trial with a binary outcome: simulating it, and its estimating equations.

Rows that agree in everything but the person and the outcome share a cell, and a row is stored as
2 * cell + outcome. With c = g'alpha and b = f'beta, both estimators solve
    sum of  weight * (exp(-h b) Y - exp(c)) * (g, centred * f)  =  0,
where `wald` has h = centred = A - p, and `emee` has h = A and centred = A - the numerator.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesits.kernels.jit import Floats, Ints, inlined, kernel

Rows = NDArray[np.int32]
UNAVAILABLE, UNTREATED, TREATED = range(3)  # a simulated row's cell is 3 * point + this
MOST_STEPS = 60
ABREAST = 8  # sums are padded to a multiple of this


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
    random: Floats,
    first: int,
    out: Rows,
) -> None:
    """Fill out (trial, person, point), by person and then by trial, from the `first` such pair.

    `random` has 2 + 3 * points uniform numbers for each. The curves are (trial or 1, point).

    `breaks` (trial or 1, 5) has: the factor on success after a treatment; the chance that an
    outcome repeats the last one's luck; the half-widths of people's factors on the untreated rate
    and on the ratio; and the factor on availability after a treatment.
    """
    trials, _, points = out.shape
    for i in range(len(random)):
        (person, trial), u = divmod(first + i, trials), random[i]
        own = min(trial, breaks.shape[0] - 1)
        delayed, repeats, burden = breaks[own, 0], breaks[own, 1], breaks[own, 4]
        level = 1 + breaks[own, 2] * (2 * u[0] - 1)
        gain = 1 + breaks[own, 3] * (2 * u[1] - 1)
        rows, rates, ratios = out[trial, person], untreated[own], ratio[own]
        treated, luck = False, 0.0
        for t in range(points):  # both cases are worked out, which is quicker than a branch
            if_treated, if_not = u[3 * t + 2] < available[t] * burden, u[3 * t + 2] < available[t]
            here = (treated & if_treated) | (if_not & (not treated))
            chance = rates[t] * level * (1 + treated * (delayed - 1))
            treated = here & (u[3 * t + 3] < probability[t])
            chance *= 1 + treated * (ratios[t] * gain - 1)
            fresh = u[3 * t + 4]
            if t == 0 or repeats == 0:
                luck = fresh
            elif fresh >= repeats:  # what is left of it is uniform again
                luck = (fresh - repeats) / (1 - repeats)
            rows[t] = 2 * (3 * t + here + treated) + (luck < chance)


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
            fitted[cell, 0] = math.exp(c)
            fitted[cell, 1] = math.exp(-h[cell] * b) if h[cell] else 1.0
            expected, seen = rows * fitted[cell, 0], successes * fitted[cell, 1]
            for j in range(k):
                step[j, 0] += z[cell, j] * (seen - expected)
                pull = expected * g[cell, j] if j < q else seen * h[cell] * f[cell, j - q]
                for i in range(k if pull else 0):
                    jacobian[i, j] += z[cell, i] * pull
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


@inlined
def _adds(cells: Cells, z: Floats, fitted: Floats, row: int, corrected: bool, out: Floats) -> None:
    """What a row adds to U_i and then, if `corrected`, to the columns of K_i."""
    cell, q, k = row // 2, cells.g.shape[1], z.shape[1]
    own = cells.h[cell] * (fitted[cell, 0] if cells.emee else (row % 2) * fitted[cell, 1])
    for j in range(k):
        out[j] = z[cell, j] * ((row % 2) * fitted[cell, 1] - fitted[cell, 0])
        pull = fitted[cell, 0] * cells.g[cell, j] if j < q else own * cells.f[cell, j - q]
        for i in range(k if corrected else 0):
            out[k + j * k + i] = z[cell, i] * pull


@kernel
def _total(adds: Floats, rows: Rows, sums: Floats) -> None:
    """The sum of some rows of `adds`, whose width is a multiple of ABREAST."""
    whole = rows.size - rows.size % 6
    sums.fill(0.0)
    if sums.size == ABREAST:  # these fit in registers
        a = b = c = d = e = f = g = h = 0.0
        for signed in rows:
            at = np.uint32(signed)
            a, b, c, d = a + adds[at, 0], b + adds[at, 1], c + adds[at, 2], d + adds[at, 3]
            e, f, g, h = e + adds[at, 4], f + adds[at, 5], g + adds[at, 6], h + adds[at, 7]
        sums[0], sums[1], sums[2], sums[3] = a, b, c, d
        sums[4], sums[5], sums[6], sums[7] = e, f, g, h
        return
    for t in range(0, whole, 6):  # several at once, since each vector loop is slow to start
        u, v, w = np.uint32(rows[t]), np.uint32(rows[t + 1]), np.uint32(rows[t + 2])
        x, y, z = np.uint32(rows[t + 3]), np.uint32(rows[t + 4]), np.uint32(rows[t + 5])
        for i in range(sums.size):
            sums[i] += adds[u, i] + adds[v, i] + adds[w, i] + (adds[x, i] + adds[y, i] + adds[z, i])
    for row in rows[whole:]:
        for i in range(sums.size):
            sums[i] += adds[row, i]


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
    width = ABREAST * -(-k * (1 + k * corrected) // ABREAST)
    kinds = 2 * size * (4 * size <= rows.size)
    adds, sums = np.zeros((max(kinds, 1), width)), np.empty(width)
    for row in range(kinds):
        if cells.weight[row // 2]:
            _adds(cells, z, fitted, row, corrected, adds[row])
    work, v, one = np.empty((k, k)), np.empty((k, weights.size)), np.empty((k, 1))
    for person in range(weights.size):
        own = rows[bounds[person] : bounds[person + 1] if weights[person] else bounds[person]]
        if kinds:
            _total(adds, own, sums)
        else:
            sums.fill(0.0)
            for row in own:
                _adds(cells, z, fitted, row + 0, corrected, adds[0])
                for i in range(width):
                    sums[i] += adds[0, i]
        for i in range(k):
            v[i, person] = one[i, 0] = sums[i]
            for j in range(k if corrected else 0):
                work[i, j] = jacobian[i, j] - sums[k + j * k + i]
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
            weight = copies[person]
            for row in own_rows[bounds[person] : bounds[person + 1]]:
                counts[np.uint32(row)] += weight
        found = _root(cells, z, counts, theta[s], jacobian, fitted)
        if found and covariance.size:
            found = _sandwich(
                cells, z, fitted, jacobian, own_rows, bounds, copies, corrected, covariance[s]
            )
        if not found:
            theta[s].fill(np.nan)

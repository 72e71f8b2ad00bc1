"""The units' changes given the population's, and given a shock that they share.

A unit's likelihood for its change d is a sum of parts, each exp(height - |z - R d|**2 / 2) with R
upper triangular. A shared shock g takes the share c of the variance of z - R d, which keeps 1 - c.
It adds sqrt(c) g to R d, with the R of one `rough` part that stands for all. With each part's own
R, parts would have to agree on g, and their differences would pass for information on d.

A `unit` has its prior's two means and two SDs, and the two shares of `unit_correlation` that are
its c. `common` has a column for each of P points: the population's two changes, which add to those
means; their two spreads, which add to the SDs; `unit_correlation`; and g. `tails` (2, W) has the
factors on that variance whose mixture is Student's t, and their log weights.
"""

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.drift.regression import backwards, factor, forwards
from bayesits.kernels.jit import Floats, Ints, inlined, kernel

HEIGHT, Z_LEVEL, Z_SLOPE, R_LEVEL, R_BOTH, R_SLOPE = range(6)
LEVEL, SLOPE, LEVEL_SD, SLOPE_SD, TOGETHER, SHOCK = range(6)  # the shock has two rows
COMMON = 7
BLOCK = 64  # points at a time
ROUNDS = 3  # in which units that lie far from the population lose their pull


@inlined
def _prior(unit: Floats, rough: Floats, common: Floats, p: int) -> tuple[float, ...]:
    """The changes' two means and variances; what the shock adds to them; and 1 - c, twice."""
    of_level, of_slope = unit[4] * common[TOGETHER, p], unit[5] * common[TOGETHER, p]
    to_slope = np.sqrt(of_slope) * common[SHOCK + 1, p] / rough[R_SLOPE]
    return (
        unit[0] + common[LEVEL, p],
        unit[1] + common[SLOPE, p],
        unit[2] ** 2 + common[LEVEL_SD, p] ** 2,
        unit[3] ** 2 + common[SLOPE_SD, p] ** 2,
        (np.sqrt(of_level) * common[SHOCK, p] - rough[R_BOTH] * to_slope) / rough[R_LEVEL],
        to_slope,
        1 - of_level,
        1 - of_slope,
    )


@inlined
def _apart(
    part: tuple[float, ...], prior: tuple[float, ...], widening: float
) -> tuple[float, float, float, float, float]:
    """How far z lies from its mean under a `_prior`, and the three entries of its covariance."""
    _, z_a, z_b, r_a, r_ab, r_b = part
    a, b, of_a, of_b, shock_a, shock_b, own_a, own_b = prior
    a, b, of_a, of_b = a + shock_a, b + shock_b, widening * of_a, widening * of_b
    return (
        z_a - r_a * a - r_ab * b,
        z_b - r_b * b,
        own_a + r_a**2 * of_a + r_ab**2 * of_b,
        r_ab * r_b * of_b,
        own_b + r_b**2 * of_b,
    )


@inlined
def _density(
    part: tuple[float, ...], prior: tuple[float, ...], widening: float
) -> tuple[float, float]:
    """A part's integral over the change, as an exponent and a factor."""
    e, f, aa, ab, bb = _apart(part, prior, widening)
    inverse = 1 / (aa * bb - ab * ab)
    return part[HEIGHT] - (e * e * bb - 2 * e * f * ab + f * f * aa) * inverse / 2, np.sqrt(inverse)


@inlined
def _part(row: Floats) -> tuple[float, ...]:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@kernel
def log_factors(
    parts: Floats, rough: Floats, units: Floats, tails: Floats, common: Floats
) -> Floats:
    """Each unit's log likelihood (J, P), from its parts (J, K, 6). Unused ones come last."""
    (count, most, _), points, kinds = parts.shape, common.shape[1], tails.shape[1]
    out, own = np.empty((count, points)), np.empty((8, BLOCK))
    exponents, factors = np.empty((most * kinds, BLOCK)), np.empty((most * kinds, BLOCK))
    top, total = np.empty(BLOCK), np.empty(BLOCK)
    for j in range(count):
        for first in range(0, points, BLOCK):
            size, used = min(BLOCK, points - first), 0
            for p in range(size):
                prior, top[p], total[p] = (
                    _prior(units[j], rough[j], common, first + p),
                    -np.inf,
                    0.0,
                )
                for i in range(8):
                    own[i, p] = prior[i]
            for k in range(most):
                part = _part(parts[j, k])
                for w in range(kinds if part[HEIGHT] > -np.inf else 0):
                    widening, weight = tails[0, w], tails[1, w]
                    exponent, by = exponents[used], factors[used]
                    for p in range(size):
                        prior = (
                            own[0, p], own[1, p], own[2, p], own[3, p],
                            own[4, p], own[5, p], own[6, p], own[7, p],
                        )  # fmt: skip
                        value, by[p] = _density(part, prior, widening)
                        exponent[p] = value + weight
                    for p in range(size):
                        top[p] = max(top[p], exponent[p])
                    used += 1
            for row in range(used):
                exponent, by = exponents[row], factors[row]
                for p in range(size):
                    total[p] += by[p] * special.exp(exponent[p] - top[p])
            for p in range(size):
                out[j, first + p] = top[p] + special.log(total[p])
    return out


@kernel
def place(
    rough: Floats, units: Floats, df: float, widths: Floats, scores: Floats, common: Floats
) -> Floats:
    """Move the population's changes, and the shock, to `scores` (4, P) under a rough posterior.

    That takes each unit as one part (J, 6). The changes come in at their priors' means, and those
    have the SDs `widths` (2,). Gives the log of each point's Jacobian, in units of those SDs.
    """
    out, lower, pull = np.empty(common.shape[1]), np.empty((4, 4)), np.empty(4)
    rows, centre = np.zeros((2, 4)), np.empty(4)
    for p in range(common.shape[1]):
        centre[:] = 0
        for again in range(ROUNDS if df < np.inf else 1):
            lower[:], pull[:] = 0, 0
            for j in range(rough.shape[0]):
                part, prior = _part(rough[j]), _prior(units[j], rough[j], common, p)
                e, f, aa, ab, bb = _apart(part, prior, 1.0)
                rows[0, 0], rows[0, 1] = part[R_LEVEL] * widths[0], part[R_BOTH] * widths[1]
                rows[0, 2], rows[1, 3] = np.sqrt(1 - prior[6]), np.sqrt(1 - prior[7])
                share, rows[1, 1], rows[1, 0], rows[1, 2] = ab / aa, part[R_SLOPE] * widths[1], 0, 0
                f, bb, left_e, left_f = f - share * e, bb - share * ab, e, f - share * e
                for i in range(4):  # the second row, given the first
                    rows[1, i] -= share * rows[0, i]
                    left_e -= rows[0, i] * centre[i]
                    left_f -= rows[1, i] * centre[i]
                weight = (df + 2) / (df + left_e**2 / aa + left_f**2 / bb) if again else 1.0
                of_e, of_f = min(weight, 1.0) / aa, min(weight, 1.0) / bb
                for i in range(4):
                    pull[i] += of_e * rows[0, i] * e + of_f * rows[1, i] * f
                    for m in range(i + 1):
                        lower[i, m] += (
                            of_e * rows[0, i] * rows[0, m] + of_f * rows[1, i] * rows[1, m]
                        )
            for i in range(4):
                lower[i, i] += 1
            out[p] = -factor(lower) / 2
            forwards(lower, pull)
            for i in range(4):
                centre[i], pull[i] = pull[i], pull[i] + scores[i, p]
            backwards(lower, centre)
        backwards(lower, pull)
        for i in range(2):
            common[LEVEL + i, p] += widths[i] * pull[i]
            common[SHOCK + i, p] = pull[2 + i]
    return out


@inlined
def _pick(exponents: Floats, factors: Floats, rank: float) -> int:
    """The entry at a rank, where each has its factor times e to its exponent as its weight."""
    top, total = exponents.max(), 0.0
    for i in range(exponents.size):
        exponents[i] = factors[i] * special.exp(exponents[i] - top)
    for i in range(exponents.size):
        total += exponents[i]
    total *= rank
    for i in range(exponents.size - 1):
        total -= exponents[i]
        if total < 0:
            return i
    return exponents.size - 1


@kernel
def draw_changes(
    parts: Floats,
    rough: Floats,
    chosen: Ints,
    unit: Floats,
    tails: Floats,
    common: Floats,
    random: Floats,
) -> Floats:
    """One unit's changes (2, P), from its parts (Q, K, 6) at each point's `chosen` candidate.

    `random` (5, P) has a uniform variable, and four standard normals.
    """
    most, kinds, out = parts.shape[1], tails.shape[1], np.empty((2, chosen.size))
    exponents, factors = np.empty(most * kinds), np.empty(most * kinds)
    for p in range(chosen.size):
        prior, own = _prior(unit, rough[chosen[p]], common, p), parts[chosen[p]]
        for i in range(most * kinds):
            value, factors[i] = _density(_part(own[i // kinds]), prior, tails[0, i % kinds])
            exponents[i] = value + tails[1, i % kinds]
        i = _pick(exponents, factors, random[0, p])
        part, widening = _part(own[i // kinds]), tails[0, i % kinds]
        # A draw from the prior, moved by how far the z that it gives lies from the true one.
        of_a, of_b = widening * prior[2], widening * prior[3]
        a, b = np.sqrt(of_a) * random[1, p], np.sqrt(of_b) * random[2, p]
        e, f, aa, ab, bb = _apart(part, prior, widening)
        e -= part[R_LEVEL] * a + part[R_BOTH] * b + np.sqrt(prior[6]) * random[3, p]
        f -= part[R_SLOPE] * b + np.sqrt(prior[7]) * random[4, p]
        e, f = (e * bb - f * ab) / (aa * bb - ab * ab), (f * aa - e * ab) / (aa * bb - ab * ab)
        out[0, p] = prior[0] + a + of_a * part[R_LEVEL] * e
        out[1, p] = prior[1] + b + of_b * (part[R_BOTH] * e + part[R_SLOPE] * f)
    return out


@kernel
def draw_parts(parts: Floats, rough: Floats, unit: Floats, common: Floats, ranks: Floats) -> Ints:
    """One of a unit's parts (6, M) for each point. `common` has its changes, with no spread."""
    count, out = parts.shape[1], np.empty(ranks.size, np.int64)
    exponents, ones = np.empty(count), np.ones(count)
    for p in range(ranks.size):
        prior = _prior(unit, rough, common, p)
        of_e, of_f = 0.5 / prior[6], 0.5 / prior[7]
        for m in range(count):
            part = parts[0, m], parts[1, m], parts[2, m], parts[3, m], parts[4, m], parts[5, m]
            e, f, _, _, _ = _apart(part, prior, 0.0)
            exponents[m] = part[HEIGHT] - of_e * e * e - of_f * f * f
        out[p] = _pick(exponents, ones, ranks[p])
    return out

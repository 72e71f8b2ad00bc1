"""Normal outcomes that stand in for counts, successes and ratings. Each is called a site.

Laplace's approximation matches a site to its outcome's likelihood at the mode. Here that is only
the start: quadrature around the mode then gives the mean and the variance that the outcome's linear
predictor eta has, given all the other sites, and the site is moved to match those. That is the step
of expectation propagation (Minka 2001), and it allows for the likelihood's skew.

Every family's log likelihood is, but for a constant and with E = exp(eta),

    count * eta - rate * E - trials * log((1 + low * E) * (1 + high * E)).

A lane is one value of the noise's terms. Lanes run innermost, in vector instructions.
"""

import math

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, inlined, kernel
from bayesits.kernels.series.latent import BINOMIAL, NEGATIVE_BINOMIAL, ORDINAL

# What is held for each time and lane: the site's outcome and variance, the log of the factor that
# gives it the likelihood's mass, and eta's mean, variance and third cumulant.
OUTCOME, WHITE, MASS, MEAN, VARIANCE, THIRD = range(6)
RHO, SIGMA, KEPT, SHAPE = range(4)  # the rows of the noise's terms; ratings have their edges last
LEAST_OVERDISPERSION = 1e-7  # below which lgamma loses its digits
LONGEST_STEP, LONGEST_REACH = 1.5, 50.0  # in eta: of Newton's step; of a site from its mean
POINTS_PER_VARIANCE = 4.0  # of eta, which quadrature needs beyond its fewest
FAR = 150.0  # an eta beyond which log(1 + E) is a straight line
SCRATCH = 15  # the rows of `update`'s working space, which are:
TRIALS, LOW, HIGH, ETA, OLD, SLOPE, CURVE, START, WIDTH, HERE, TOP, M0, M1, M2, M3 = range(SCRATCH)


@kernel
def constants(family: int, y: Floats, size: Floats, noise: Floats, out: Floats) -> None:
    """Add to `out` (lanes,) the part of a series' log likelihood that has the shape but not eta."""
    if family == NEGATIVE_BINOMIAL:
        for lane in range(out.size):
            k = 1 / max(noise[SHAPE, lane], LEAST_OVERDISPERSION)
            log_k, whole = np.log(k), math.lgamma(k)
            for t in range(y.size):
                out[lane] += math.lgamma(y[t] + k) - whole - y[t] * log_k if y[t] else 0.0
    for rating in range(1, len(noise) - SHAPE - 1 if family == ORDINAL else 0):
        count = 0
        for t in range(y.size):
            count += y[t] == rating
        for lane in range(out.size if count else 0):
            low, high = noise[SHAPE + rating, lane], noise[SHAPE + rating + 1, lane]
            out[lane] += count * np.log(low - high)


@inlined
def _log_likelihood(
    eta: float, count: float, rate: float, trials: float, low: float, high: float
) -> float:
    grown = special.exp(min(eta, FAR))
    if rate:
        return count * eta - rate * grown
    beyond = max(eta - FAR, 0.0) * ((1.0 if low else 0.0) + (1.0 if high else 0.0))
    return count * eta - trials * (special.log((1 + low * grown) * (1 + high * grown)) + beyond)


@kernel
def update(
    family: int,
    y: float,
    size: float,
    noise: Floats,
    rules: Floats,
    share: Floats,
    own: Floats,
    work: Floats,
    moved: Floats,
) -> None:
    """Move one time's sites, in `own` (6, lanes), a `share` of the way to their new values.

    A rating's edges, in `noise`, are exp(-cut point). `rules` are of normal quadrature, each with
    two points more. `moved` gains the square of how far eta's mean moves, in SDs.
    """
    lanes, count, rate = moved.size, y, 0.0
    if family == ORDINAL:
        count, place = min(y, 1.0), SHAPE + int(y)
        for i in range(lanes):
            work[TRIALS, i], work[HIGH, i] = 1.0, noise[place + 1, i]
            work[LOW, i] = noise[place, i] * count
    elif family == NEGATIVE_BINOMIAL:
        for i in range(lanes):
            scatter = max(noise[SHAPE, i], LEAST_OVERDISPERSION)
            work[TRIALS, i], work[LOW, i], work[HIGH, i] = y + 1 / scatter, size * scatter, 0.0
    else:
        rate, trials = (0.0, size) if family == BINOMIAL else (size, 0.0)
        for i in range(lanes):
            work[TRIALS, i], work[LOW, i], work[HIGH, i] = trials, 1.0, 0.0
    # Without this site, eta's log density is SLOPE * d - CURVE * d**2 / 2 at d from its mean.
    for i in range(lanes):
        weight, eta = 1 / own[WHITE, i], own[MEAN, i]
        work[ETA, i], work[OLD, i] = eta, weight
        work[SLOPE, i] = weight * (eta - own[OUTCOME, i])
        work[CURVE, i] = max(1 / own[VARIANCE, i] - weight, 1e-6)
    for i in range(lanes):
        grown = special.exp(min(work[ETA, i], FAR))
        a, b = 1 / (1 + work[LOW, i] * grown), 1 / (1 + work[HIGH, i] * grown)
        low, high = work[LOW, i] * grown * a, work[HIGH, i] * grown * b
        slope = count - rate * grown - work[TRIALS, i] * (low + high) + work[SLOPE, i]
        variance = 1 / (rate * grown + work[TRIALS, i] * (low * a + high * b) + work[CURVE, i])
        work[START, i] = min(max(slope * variance, -LONGEST_STEP), LONGEST_STEP)
        work[WIDTH, i] = np.sqrt(variance)
    widest = 0.0
    for i in range(lanes):
        widest = work[WIDTH, i] if work[WIDTH, i] > widest else widest
    rule = rules[int(min(POINTS_PER_VARIANCE / 2 * widest**2, len(rules) - 1))]
    for q in range(rule.shape[1]):
        z, mass = rule[0, q], rule[1, q]
        if not mass:
            break
        for i in range(lanes):
            d = work[START, i] + z * work[WIDTH, i]
            work[HERE, i] = d * (work[SLOPE, i] - work[CURVE, i] * d / 2) + _log_likelihood(
                work[ETA, i] + d, count, rate, work[TRIALS, i], work[LOW, i], work[HIGH, i]
            )
        for i in range(0 if q else lanes):  # the first node is 0, and sets the scale of the others
            work[TOP, i], work[M0, i] = work[HERE, i], mass
            work[M1, i] = work[M2, i] = work[M3, i] = 0.0
        for i in range(lanes if q else 0):
            part = mass * special.exp(min(work[HERE, i] - work[TOP, i] + z * z / 2, 600.0))
            work[M0, i] += part
            work[M1, i] += part * z
            work[M2, i] += part * (z * z)
            work[M3, i] += part * (z * z * z)
    for i in range(lanes):
        inverse, width = 1 / work[M0, i], work[WIDTH, i]
        first, second, third = work[M1, i] * inverse, work[M2, i] * inverse, work[M3, i] * inverse
        work[M1, i] = work[START, i] + width * first
        work[M2, i] = width * width * max(second - first * first, 0.2)
        work[M3, i] = width * width * width * (third - first * (3 * second - 2 * first * first))
    for i in range(lanes):
        mean, curve, slope, old = work[M1, i], work[CURVE, i], work[SLOPE, i], work[OLD, i]
        force = curve * mean - slope
        weight = max(1 / work[M2, i] - curve, abs(force) * (1 / LONGEST_REACH) + 1e-9)
        pull = share[i] * (force + weight * mean) - (1 - share[i]) * slope
        weight = share[i] * weight + (1 - share[i]) * old
        white, total = 1 / weight, curve + weight
        work[HERE, i], work[START, i] = white, pull * white
        scale = work[M0, i] * work[WIDTH, i] * np.sqrt(total * white)
        work[TOP, i] += special.log(scale) + (pull * pull * white - (slope + pull) ** 2 / total) / 2
        work[M0, i] = mean * mean * total
    for i in range(lanes):
        own[WHITE, i], own[OUTCOME, i] = work[HERE, i], work[ETA, i] + work[START, i]
    for i in range(lanes):
        own[MASS, i], own[THIRD, i] = work[TOP, i], work[M3, i]
        moved[i] += work[M0, i]

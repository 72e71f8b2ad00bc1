"""The density that NUTS follows: of scores that stand for the noise, with the cut summed out.

Each of a unit's rhos and sigmas has a working value v on the real line. At each cut, v is a
function of a score z,

    v = centre + scale z + skew (sqrt(1 + z**2) - 1),

chosen so that z is about standard normal whatever the cut. Any such maps leave the posterior as it
is. Good ones give it one mode, where the noise itself has one for each likely cut.
"""

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.changepoint import segments
from bayesits.kernels.changepoint.segments import Split
from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series.posterior import look_up

NUDGE = 1e-6
NEGLIGIBLE = 18.0  # a cut this far below the best in log probability adds nothing to the gradient


@kernel
def of_unit(
    position: Floats,
    maps: Floats,
    tables: Floats,
    which: Ints,
    contrasts: Floats,
    sums: Split,
    start: int,
    stop: int,
) -> tuple[Floats, Floats]:
    """log p(data, scores | cut) at some cuts (N,), less a constant; and the noise (k, N) there.

    `position` has k scores, the rhos' and then the sigmas', and after them the log SD of each of
    the normal priors. Prior a is on row a of `contrasts` (p, p + 1) times (beta, -1). `maps`
    (k, 3, Q) has centre, scale and skew. `tables[which[i]]` has rho or log sigma, and the log prior
    of v, at even knots of v from -1 to 1.
    """
    m, count, lanes = contrasts.shape[1], which.size, stop - start
    noise, out = np.empty((count, lanes)), np.zeros(lanes)
    for i in range(count):
        z, values, prior = position[i], tables[which[i], 0], tables[which[i], 1]
        centre, scale, skew = maps[i, 0, start:stop], maps[i, 1, start:stop], maps[i, 2, start:stop]
        bend = np.sqrt(1 + z * z)
        for lane in range(lanes):
            v = centre[lane] + scale[lane] * z + skew[lane] * (bend - 1)
            noise[i, lane] = look_up(values, v)
            out[lane] += look_up(prior, v) - 1e3 * max(abs(v) - 1, 0.0)
        for lane in range(lanes):
            out[lane] += special.log(scale[lane] + skew[lane] * z / bend)
    rho, variance, form = np.empty((2, lanes)), np.empty((2, lanes)), np.zeros((m, m))
    for side in range(2):
        own = side if count == 4 else 0
        for lane in range(lanes):
            rho[side, lane] = noise[own, lane]
            variance[side, lane] = special.exp(2 * noise[count // 2 + own, lane])
    log_sd = 0.0
    for k in range(m - 1):
        precision, log_sd = np.exp(-2 * position[count + k]), log_sd + position[count + k]
        for a in range(m):
            for b in range(a, m):
                form[a, b] += precision * contrasts[k, a] * contrasts[k, b]
    likelihood = segments.marginal(sums, start, rho, variance, count == 2, form)
    for lane in range(lanes):
        value = out[lane] + likelihood[lane] - log_sd
        out[lane] = value if value > -1e250 else -1e250  # NaN where rho is all but 1
    return out, noise


@kernel
def summed_out(
    position: Floats,
    free: Ints,
    maps: Floats,
    tables: Floats,
    which: Ints,
    contrasts: Floats,
    pairs: Floats,
    counts: Floats,
    edges: Floats,
    leads: Floats,
    gaps: Ints,
    log_weights: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The log density, its gradient in the `free` columns, each cut's probability, and the noise.

    But for `tables`, the arrays are those of `of_unit` and of a Split, stacked over the units. The
    gradient is a forward difference. NUTS stays exact with any gradient that is a function of the
    position, since it accepts by the density itself.
    """
    units, cuts = position.shape[0], log_weights.size
    start, stop = cuts - cuts, cuts  # not a literal 0, for which Numba would compile a second copy
    each, total = np.empty((units, cuts)), log_weights.copy()
    noise = np.empty((units, which.shape[1], cuts))
    for j in range(units):
        sums = Split(pairs[j], counts[j], edges[j], leads[j], gaps[j])
        found, own = of_unit(
            position[j], maps[j], tables, which[j], contrasts[j], sums, start, stop
        )
        for q in range(cuts):
            each[j, q] = found[q]
            total[q] += found[q]
            for i in range(own.shape[0]):
                noise[j, i, q] = own[i, q]
    peak, gradient, chance, mass = total.max(), np.zeros(position.shape), np.empty(cuts), 0.0
    for q in range(cuts):
        mass += np.exp(total[q] - peak)
    for q in range(cuts):
        chance[q] = np.exp(total[q] - peak) / mass
    while start < cuts - 1 and total[start] < peak - NEGLIGIBLE:
        start += 1
    while stop > start + 1 and total[stop - 1] < peak - NEGLIGIBLE:
        stop -= 1
    for j in range(units):
        sums = Split(pairs[j], counts[j], edges[j], leads[j], gaps[j])
        for k in free:
            nudged = position[j].copy()
            nudged[k] += NUDGE
            found = of_unit(nudged, maps[j], tables, which[j], contrasts[j], sums, start, stop)[0]
            for q in range(start, stop):
                gradient[j, k] += chance[q] * (found[q - start] - each[j, q]) / NUDGE
    return peak + np.log(mass), gradient, chance, noise

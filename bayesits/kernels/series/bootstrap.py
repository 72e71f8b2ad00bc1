"""The bootstrap of the t statistic of the last regressor, with rho refitted in every resample.

Under the null the statistic depends on neither the other coefficients nor sigma. So a resample is
noise alone, and a null is its rho together with, if semiparametric, a pool of innovations.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Bools, Floats, kernel
from bayesits.kernels.series import ar1, reml
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.reml import Search

LANES = 128  # with a month of days, a block of resamples stays in the first-level cache
BLOCK = 2**20  # values in a block of long series


class Nulls(NamedTuple):
    """Noise processes to resample from."""

    rho: Floats  # (J,)
    pools: Floats  # (J, n - 1) innovations, or (J, 0) for normal ones


@kernel
def fitted_noise(layout: Layout, y: Floats, rho: Floats, semiparametric: bool) -> Nulls:
    """The noise of series (n, J) at rho (J,), with standardised innovations if semiparametric."""
    (n, p), count = layout.x.shape, rho.size
    pools = np.empty((count, n - 1 if semiparametric else 0))
    if not semiparametric:
        return Nulls(rho, pools)
    xy, weight = ar1.sums(layout, y), ar1.weights(layout, rho)[0]
    residual = y.copy()
    for j in range(count):
        left, right = np.zeros((p, p)), np.zeros((p, 1))
        for k in range(weight.shape[0]):
            for a in range(p):
                right[a, 0] += weight[k, j] * xy[k, a, j]
                for b in range(p):
                    left[a, b] += weight[k, j] * layout.xx[k, a, b]
        mean = ar1.multiply(layout.x, ar1.solve(left, right))
        for i in range(n):
            residual[i, j] -= mean[i, 0]
    innovations = ar1.whiten(layout, rho, residual)
    for j in range(count):
        centre, spread = innovations[1:, j].mean(), innovations[1:, j].std()
        for i in range(n - 1):
            pools[j, i] = (innovations[i + 1, j] - centre) / spread
    return Nulls(rho, pools)


@kernel
def fit_nulls(
    null: Search, tested: Floats, residual: Floats, offsets: Floats, semiparametric: bool
) -> Nulls:
    """Fit the model without the `tested` column (n,) to residual + offset * tested, per offset.

    With least squares residuals, and offset = coefficient - value, that is the model whose
    coefficient is held at that value.
    """
    y = np.empty((residual.size, offsets.size))
    for i in range(residual.size):
        for j in range(offsets.size):
            y[i, j] = residual[i] + offsets[j] * tested[i]
    return fitted_noise(null.layout, y, reml.fit(null, y).rho, semiparametric)


@kernel
def to_normal(values: Floats) -> None:
    """Turn an even number of uniforms on [0, 1) into standard normals in place (Box-Muller)."""
    half = values.size // 2
    first, second = values[:half], values[half:]
    for i in range(half):
        radius = np.sqrt(abs(2 * special.log(1 - first[i])))
        angle = np.pi * (second[i] - 0.5)
        sine, cosine = special.sin(angle), special.sin(np.pi / 2 - abs(angle))
        first[i], second[i] = radius * 2 * sine * cosine, radius * (1 - 2 * sine * sine)


@kernel
def resample(search: Search, nulls: Nulls, count: int, rng: np.random.Generator) -> Floats:
    """|t|, rho and sigma (3, J, count) of resamples from each null, on common random numbers.

    A resample whose fit fails has an infinite |t|, so that it counts against rejection.
    """
    n, size = search.layout.x.shape[0], nulls.pools.shape[1]
    out = np.empty((3, nulls.rho.size, count))
    blocks = -(-count // max(4, min(LANES, BLOCK // n)))
    lanes = 4 * -(-count // (4 * blocks))  # equal blocks that fill whole vectors
    random, noise, rho = np.empty(n * lanes), np.empty((n, lanes)), np.empty(lanes)
    shocks = np.empty(n * lanes) if size else random
    for start in range(0, count, lanes):
        for i in range(random.size):
            random[i] = rng.random()
        if not size:
            to_normal(random)
        for j in range(nulls.rho.size):
            if size:
                pool = nulls.pools[j]
                for i in range(random.size):
                    shocks[i] = pool[np.uint32(random[i] * size)]
            rho[:] = nulls.rho[j]
            ar1.colour(search.layout, rho, shocks.reshape((n, lanes)), noise)
            found = reml.fit(search, noise)
            for lane in range(min(lanes, count - start)):
                t = abs(found.coefficient[lane] / found.se[lane])
                out[0, j, start + lane] = np.inf if np.isnan(t) else t
                out[1, j, start + lane] = found.rho[lane]
                out[2, j, start + lane] = found.sigma[lane]
    return out


@kernel
def p_value(t: float, resampled: Floats) -> float:
    """(1 + the number of resampled |t| that reach |t|) / (1 + their number)."""
    reached = 1
    for value in resampled:
        reached += value >= abs(t)
    return np.nan if np.isnan(t) else reached / (resampled.size + 1)


@kernel
def _largest(values: Floats, rank: int) -> float:
    """The rank-th largest, from 1. Ranks are small, so repeated passes beat a sort."""
    left = values.copy()
    for _ in range(rank - 1):
        left[left.argmax()] = -np.inf
    return left[left.argmax()]


@kernel
def run_tests(
    full: Search,
    null: Search,
    y: Floats,
    truth: Floats,
    measure: Bools,
    rank: int,
    count: int,
    semiparametric: bool,
    rng: np.random.Generator,
    width_rng: np.random.Generator,
) -> Floats:
    """Test series (n, L): rows of estimate, SE, p at 0, p at `truth` and interval width (5, L).

    The interval inverts the test, so it covers the truth when the truth's p is large. Its width
    takes further bootstraps, and is found only where `measure` is set: each limit lies where |t|
    equals the `rank`-th largest resampled |t| of that limit's own null. A NaN truth is not tested.
    """
    found, residual = reml.regress(full, y)
    rough, tested = ar1.multiply(full.layout.projector, y)[-1], full.layout.x[:, -1].copy()
    out = np.full((5, y.shape[1]), np.nan)
    for lane in range(y.shape[1]):
        estimate, se, series = found.coefficient[lane], found.se[lane], residual[:, lane].copy()
        if np.isnan(se):
            continue
        offsets = np.full(2 if abs(truth[lane]) > 0 else 1, rough[lane])
        if offsets.size == 2:
            offsets[1] -= truth[lane]
        t = resample(full, fit_nulls(null, tested, series, offsets, semiparametric), count, rng)[0]
        out[0, lane], out[1, lane] = estimate, se
        out[2, lane] = p_value(estimate / se, t[0])
        out[3, lane] = p_value((estimate - truth[lane]) / se, t[-1])
        if measure[lane]:
            below = above = se * _largest(t[-1], rank)
            for _ in range(2):
                offsets = np.full(2, rough[lane] - estimate)
                offsets[0] += below
                offsets[1] -= above
                nulls = fit_nulls(null, tested, series, offsets, semiparametric)
                t = resample(full, nulls, count, width_rng)[0]
                below, above = se * _largest(t[0], rank), se * _largest(t[1], rank)
            out[4, lane] = below + above
    return out

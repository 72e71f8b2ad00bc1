"""The bootstrap of one series, on the same random numbers as `kernels.series.bootstrap`.

NumPy takes normal innovations. A series' own innovations, and large data, go to the kernels.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bayesits.kernels.jit import Floats
from bayesits.kernels.series import bootstrap, reml
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.bootstrap import LANES, Nulls
from bayesits.kernels.single import ar1
from bayesits.kernels.single.reml import Fitter, regress

MOST_RESAMPLES = 20_000
TOGETHER = 16  # of the kernel's blocks of resamples, which are fitted at once


@cache
def _blas() -> ThreadpoolController:
    """NumPy's BLAS. Its products round by the number of threads, so a bootstrap holds it to one."""
    return ThreadpoolController().select(user_api="blas")


def fitted_noise(layout: Layout, y: Floats, rho: Floats, semiparametric: bool) -> Nulls:
    """The noise of series (n, J) at rho (J,), with standardised innovations if semiparametric."""
    if semiparametric:
        return bootstrap.fitted_noise(layout, y, rho, semiparametric)
    return Nulls(rho, np.empty((rho.size, 0)))


def fit_nulls(
    null: Layout,
    effort: reml.Effort,
    tested: Floats,
    residual: Floats,
    offsets: Floats,
    semiparametric: bool,
) -> Nulls:
    """Fit the model without the `tested` column (n,) to residual + offset * tested, per offset."""
    if semiparametric or not ar1.in_numpy(null):
        search = reml.prepare(null, effort)
        return bootstrap.fit_nulls(search, tested.copy(), residual, offsets, semiparametric)
    y = residual[:, None] + offsets * tested[:, None]
    with _blas().limit(limits=1):
        return fitted_noise(null, y, Fitter(null, effort)(y).rho, semiparametric)


def resample(layout: Layout, nulls: Nulls, count: int, rng: np.random.Generator) -> Floats:
    """|t|, rho and sigma (3, J, count) of resamples from each null, on common random numbers.

    A resample whose fit fails has an infinite |t|, so that it counts against rejection.
    """
    if nulls.pools.size or count > MOST_RESAMPLES or not ar1.in_numpy(layout):
        return bootstrap.resample(reml.prepare(layout, reml.SIMULATING), nulls, count, rng)
    with _blas().limit(limits=1):
        fit, parts = Fitter(layout, reml.SIMULATING), []
        for shocks in _shocks(len(layout.x), count, rng):
            noise = np.empty_like(shocks)  # fresh memory for each null would cost more than its use
            parts.append([fit(ar1.colour(layout, rho, shocks, noise)) for rho in nulls.rho])
    rho, sigma, coefficient, se = np.concatenate(parts, axis=2).swapaxes(0, 1)[..., :count]
    return np.array(
        [np.where(np.isnan(coefficient / se), np.inf, abs(coefficient / se)), rho, sigma]
    )


def p_value(t: float, resampled: Floats) -> float:
    """(1 + the number of resampled |t| that reach |t|) / (1 + their number)."""
    return np.nan if np.isnan(t) else (1 + int(np.sum(resampled >= abs(t)))) / (resampled.size + 1)


def p_value_of_last(
    full: Layout,
    null: Layout,
    y: Floats,
    count: int,
    semiparametric: bool,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The p-value of the last coefficient of a series (n,), and its estimate; NaN if it has none.

    `null` is the layout without that column.
    """
    found, rough = regress(full, y, reml.SIMULATING), full.projector @ y
    if np.isnan(found.se[0]):
        return np.nan, np.nan
    tested, residual = full.x[:, -1], y - full.x @ rough
    nulls = fit_nulls(null, reml.SIMULATING, tested, residual, rough[-1:], semiparametric)
    t = found.coefficient[0] / found.se[0]
    return float(p_value(t, resample(full, nulls, count, rng)[0, 0])), float(found.coefficient[0])


def _shocks(n: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """The kernel's standard normals for at least `count` resamples, some lanes (n, L) at a time."""
    lanes = 4 * -(-count // (4 * -(-count // LANES)))
    blocks = -(-count // lanes)
    for first in range(0, blocks, TOGETHER):
        values = rng.random((min(TOGETHER, blocks - first), 2, n * lanes // 2))
        radius = np.sqrt(abs(2 * np.log(1 - values[:, 0])))
        tangent = np.tan(np.pi * (values[:, 1] - 0.5))  # gives the sine and cosine of twice that
        radius /= 1 + tangent**2
        values[:, 0], values[:, 1] = 2 * radius * tangent, radius * (1 - tangent**2)
        yield values.reshape(-1, n, lanes).swapaxes(0, 1).reshape(n, -1)

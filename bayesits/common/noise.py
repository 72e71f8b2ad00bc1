"""The priors of AR(1) noise."""

from functools import lru_cache

import numpy as np

from bayesits.kernels import posterior
from bayesits.sampling.priors import Prior

RHO = Prior("beta", (0.5, 0.5), -1.0, 2.0)
SIGMA = Prior("lognorm", (2.5,), 0.0, 1.0)  # in outcome SDs
BOUNDS = {"rho": (-1.0, 1.0), "sigma": (0.0, np.inf)}
KNOTS = np.linspace(-1, 1, 16001)


@lru_cache(maxsize=16)
def tabulated(rho: Prior, sigma: Prior) -> posterior.NoisePrior:
    """The two priors as the quadrature takes them."""
    frozen = rho.frozen
    low, high = np.clip(frozen.support(), -1.0, 1.0)
    u = KNOTS.clip(-0.999, 0.999)
    v = u * (3 - u * u) / 2
    slope = (high - low) / 2 * 2.25 * (1 - u * u) * (1 - v * v)
    u_table = frozen.logpdf(posterior.rho_at(u, low, high)) + np.log(slope)
    u_table -= np.log(frozen.cdf(1) - frozen.cdf(-1))

    frozen = sigma.frozen
    start, end = np.clip(frozen.support(), 1e-150, 1e150)
    quartiles = np.log(frozen.isf(frozen.sf(0) * np.array([0.75, 0.5, 0.25])))
    width = float(np.clip((quartiles[2] - quartiles[0]) / 2, 1e-3, 1))
    s = quartiles[1] + width * np.sinh(posterior.SIGMA_REACH * KNOTS)
    s = s.clip(np.log(start) + 1e-9, np.log(end) - 1e-9)
    with np.errstate(over="ignore", divide="ignore"):
        s_table = frozen.logpdf(np.exp(s)) + s - frozen.logsf(0)
    return posterior.NoisePrior(
        rho_low=float(low),
        rho_high=float(high),
        u_table=np.maximum(u_table, -1e200),
        s_low=float(np.log(start)),
        s_high=float(np.log(end)),
        s_centre=float(quartiles[1]),
        s_width=width,
        s_table=np.maximum(s_table, -1e200),
    )

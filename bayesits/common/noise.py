"""The priors of AR(1) noise, and its posterior on a grid."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import posterior
from bayesits.kernels.single.posterior import to_rho
from bayesits.sampling.priors import Prior

RHO = Prior("beta", (0.5, 0.5), -1.0, 2.0)
SIGMA = Prior("lognorm", (2.5,), 0.0, 1.0)  # in outcome SDs
KNOTS = np.linspace(-1, 1, 16001)


@lru_cache(maxsize=16)
def tabulated(rho: Prior, sigma: Prior) -> posterior.NoisePrior:
    """The two priors as the quadrature takes them."""
    frozen = rho.frozen
    low, high = np.clip(frozen.support(), -1.0, 1.0)
    u = KNOTS.clip(-0.999, 0.999)
    v = u * (3 - u * u) / 2
    slope = (high - low) / 2 * 2.25 * (1 - u * u) * (1 - v * v)
    u_table = frozen.logpdf(to_rho(u, low, high)) + np.log(slope)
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


class Cells(NamedTuple):
    """A posterior on its grid of u (for rho) and s = log sigma."""

    noise: posterior.NoisePrior
    box: Floats
    weight: Floats  # (s, u), summing to 1

    @classmethod
    def of(cls, grid: posterior.Grid, noise: posterior.NoisePrior) -> "Cells":
        """From the grid that the quadrature found."""
        if np.isnan(grid.box).any():
            raise lost_posterior()
        weight = np.exp(grid.log_weight - grid.log_weight.max())
        return cls(noise, grid.box, weight / weight.sum())

    def rho(self, position: NDArray[Any]) -> Floats:
        """rho at positions counted in cells from the box's edge."""
        u = self.box[0] + (self.box[1] - self.box[0]) * position / self.weight.shape[1]
        return to_rho(u, self.noise.rho_low, self.noise.rho_high)

    def sigma(self, position: NDArray[Any]) -> Floats:
        """The same for sigma."""
        s = self.box[2] + (self.box[3] - self.box[2]) * position / self.weight.shape[0]
        return np.asarray(np.exp(s))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Independent draws of rho and sigma: a cell, and a point in it."""
        below, shares, cells = self.weight.cumsum(), rng.random(count), np.empty(count, int)
        order = shares.argsort()  # a search for rising values is several times as fast
        cells[order] = (below / below[-1]).searchsorted(shares[order], side="right")
        rows, lanes = np.unravel_index(cells, self.weight.shape)
        return self.rho(lanes + rng.random(count)), self.sigma(rows + rng.random(count))


def lost_posterior() -> DataError:
    """The error for a quadrature that found no grid."""
    return DataError(
        "priors: the quadrature could not locate the posterior, which happens when a prior rules "
        "the data out. Check the priors' units, or use 'nuts'."
    )

"""The fit of Glass, Willson and Gottman: least squares after a transformation by psi weights."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import fdtrc

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import response
from bayesits.transfer.methods import likelihood
from bayesits.transfer.methods.limits import Curvature
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.structure import Parameters, Structure

MOST_CELLS = 10**7


class Transformed(NamedTuple):
    """The regression, whose covariance takes the deltas and the noise as known."""

    curvature: Curvature
    df: int

    @classmethod
    def of(cls, structure: Structure, y: Floats, given: Parameters) -> "Transformed":
        """For a structure that has its `level`, and one version of its polynomials and delays.

        v*_t = v_t - sum psi_j v*_(t-j) is the filter phi(B) (1 - B)**d / theta(B), from rest.
        Each further unknown start, and each missing outcome, has a column of its own.
        """
        gaps, lost = np.flatnonzero(~structure.seen), structure.order.lost
        if gaps.size * y.size > MOST_CELLS:
            raise DataError(
                f"method: 'gls' needs a column for each of the {gaps.size:,} missing outcomes, "
                "which is too many for this length. Use 'wald', which integrates them out."
            )
        starts: Any = structure.starting_values()
        starts = np.linalg.solve(starts[:, :lost], starts)
        missing = np.arange(y.size) == gaps[:, None]
        x = np.vstack([starts[1:] - starts[:1], missing, structure.columns(given), y])
        phi, theta = response.polynomials(structure.model, given.coefficients)
        z = lfilter(np.convolve(np.r_[1, -phi], structure.order.differencing), theta, x)
        p, df = len(structure.linear), y.size - (len(x) - 1)
        upper = np.asarray(np.linalg.qr(z.T, mode="r"))[-p - 1 :, -p - 1 :]
        sigma, inverse = abs(upper[p, p]) / np.sqrt(df), np.linalg.inv(upper[:p, :p])
        values = np.r_[inverse @ upper[:p, p], given.coefficients, sigma]
        covariance = np.diag(np.r_[np.zeros(p), given.coefficients * np.nan, sigma**2 / (2 * df)])
        covariance[:p, :p] = sigma**2 * inverse @ inverse.T
        return cls(Curvature(structure, values, covariance, int(given.delays)), df)

    def test(self, effects: Collection[Response]) -> tuple[float, int, float]:
        """The full model against that without some effects: F, its first df, and p."""
        statistic, count = likelihood.wald_test(*self.curvature[:3], effects)
        return statistic / count, count, float(fdtrc(count, self.df, statistic / count))

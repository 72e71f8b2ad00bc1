"""Generalised least squares for a regression with AR(1) noise, with rho and sigma by REML."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesits.common.algebra import centre_of, uncentring
from bayesits.engines.support import Support
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.series import reml
from bayesits.kernels.series.ar1 import Layout, lay_out
from bayesits.kernels.single import ar1
from bayesits.kernels.single.reml import regress
from bayesits.model.outcomes import Observations
from bayesits.model.timeline import APART, all_even, gaps_of

SUPPORT = Support(families=["normal", "student_t"], units=True)


class Solution(NamedTuple):
    """The fit, for the columns as given."""

    coefficients: Floats
    root: Floats  # times its transpose, the covariance; this form keeps the digits of contrasts
    noise_se: Floats  # of arctanh(rho) and log(sigma); NaN where rho is at its bound


class NoiseEstimate(NamedTuple):
    """The values that maximise the restricted likelihood."""

    rho: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Reml:
    """One unit's fit. Each step is worked out when it is first asked for."""

    data: Observations

    @cached_property
    def layout(self) -> Layout:
        """The sums of the centred columns."""
        return ar1.lay_out(self.data.x - centre_of(self.data.x), self.data.ticks)

    @cached_property
    def noise(self) -> NoiseEstimate:
        """The estimates of rho and sigma. Where rho and -rho fit alike, it is the positive one."""
        found = regress(self.layout, self.data.y, reml.REPORTING)
        rho = float(found.rho[0])
        if rho < 0 and all_even(gaps_of(self.data.ticks)):  # the search may end just below 0
            rho = -rho
        return NoiseEstimate(rho, float(found.sigma[0]))

    @property
    def rho_at_bound(self) -> bool:
        """Whether REML cannot tell the noise from one that never returns to its mean."""
        return not self.data.family.discrete and bool(self.at_bound(np.array(self.noise.rho)))

    def at_bound(self, rho: Floats) -> Bools:
        """Which estimates of rho are too near to 1 or -1 for a series of this span."""
        return (abs(rho) > 0.98) & ((1 - abs(rho)) * np.ptp(self.data.ticks % APART) < 1)

    def solve(self, outcome: str) -> Solution:
        """The coefficients at those estimates. An error names the `outcome`'s column."""
        (rho, sigma), layout, y = self.noise, self.layout, self.data.y
        rough = layout.projector @ y
        xy = ar1.sums(layout, (y - layout.x @ rough)[:, None])[:, :, 0].copy()
        upper = ar1.gram(layout.xx, xy, ar1.weights(layout, np.array([rho]))[0])[:, :, 0]
        precision = np.triu(upper[:-1, :-1]) + np.triu(upper[:-1, :-1], 1).T
        inverse = ar1.solve(precision, np.eye(len(precision)))
        if not np.isfinite(inverse).all():
            raise DataError(
                f"outcome: REML found no fit for column {outcome!r}, because at its rho some "
                "terms cannot be told apart. Leave out covariates, the trend or the season."
            )
        back = uncentring(centre_of(self.data.x))
        noise_se = np.full(2, np.nan) if self.rho_at_bound else _noise_se(layout, xy, rho)
        coefficients = back @ (rough + inverse @ upper[:-1, -1])
        return Solution(coefficients, sigma * back @ np.linalg.cholesky(inverse), noise_se)


def search_for(x: Floats, ticks: Ints, effort: reml.Effort) -> reml.Search:
    """Prepare the kernels' search over rho, for many series with these regressors and ticks."""
    return reml.prepare(lay_out(np.ascontiguousarray(x), ticks), effort)


def _noise_se(layout: Layout, xy: Floats, rho: float) -> Floats:
    """From the restricted likelihood's curvature: by differences in rho, exactly in sigma."""
    (n, p), h = layout.x.shape, 1e-3
    weight, log_det = ar1.weights(layout, np.tanh(np.arctanh(rho) + h * np.arange(-1, 2)))
    gram = ar1.gram(layout.xx, xy, weight)
    ar1.eliminate(gram)
    pivots = np.log(np.diagonal(gram))
    profile = ((n - p) * pivots[:, -1] + pivots[:, :-1].sum(axis=1) - log_det) / 2
    curvature = (profile[0] - 2 * profile[1] + profile[2]) / h**2
    variance = 1 / curvature if curvature > 0 else np.nan
    drift = (pivots[2, -1] - pivots[0, -1]) / (4 * h)  # of log sigma, as rho moves
    return np.sqrt([variance, 1 / (2 * (n - p)) + drift**2 * variance])


def degrees_of_freedom(reference: str, df: int) -> float:
    """The degrees of freedom of Wald's reference distribution: infinite for the normal."""
    if reference not in ("t", "normal"):
        raise DataError(f"reference: got {reference!r}. {choices(reference, ['t', 'normal'])}")
    return df if reference == "t" else np.inf

"""The two estimators and their tests, for a trial's data and for simulated trials alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import fdtrc

from bayesits.common.algebra import orthogonal
from bayesits.common.student import critical, two_sided
from bayesits.kernels import mrt
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import Verdicts

JOINT = "all effect terms"
NO_ROOT = (
    "the estimating equations have no solution, as when the treated or the untreated have no "
    "success, overall or at some value of a moderator or a control; or one person alone decides "
    "a term"
)


class Estimates(NamedTuple):
    """Of (alpha, beta), with a first axis over data sets; NaN where a fit failed."""

    theta: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Equations:
    """One estimator over some cells. The kernel works in orthogonal bases of g and f."""

    cells: mrt.Cells
    back: Floats  # theta = back @ the kernel's

    @classmethod
    def of(
        cls, g: Floats, f: Floats, treated: Floats, chance: Floats, numerator: Floats | None
    ) -> "Equations":
        """`emee` given a numerator, and otherwise `wald`. A `treated` of NaN is unavailable."""
        there, a = ~np.isnan(treated), np.nan_to_num(treated)
        if numerator is None:
            weight, h, centred = 1.0 * there, a - chance, a - chance
        else:
            weight = there * np.where(a, numerator / chance, (1 - numerator) / (1 - chance))
            h, centred = a, a - numerator
        (g, g_back), (f, f_back) = orthogonal(g), orthogonal(f)
        cells = mrt.Cells(g, f, weight, h, centred, numerator is not None)
        return cls(cells, block_diag(g_back, f_back))

    @property
    def q(self) -> int:
        """How many terms the baseline has."""
        return int(self.cells.g.shape[1])

    def solve(
        self,
        rows: mrt.Rows,
        bounds: Ints,
        weights: Floats,
        corrected: bool | None,
        start: Floats | None = None,
    ) -> Estimates:
        """See `kernels.mrt.estimate`. With `corrected` None, there is no covariance."""
        sets, k = max(len(rows), len(weights)), len(self.back)
        if start is None:
            start = np.eye(k)[0] * np.log((np.sum(rows[0] & 1) + 1) / (rows.shape[1] + 1))
        theta = np.tile(np.linalg.solve(self.back, start), (sets, 1))
        covariance = np.zeros((sets * (corrected is not None), k, k))
        mrt.estimate(self.cells, rows, bounds, weights, bool(corrected), theta, covariance)
        return Estimates(theta @ self.back.T, self.back @ covariance @ self.back.T)


def joint_test(found: Estimates, q: int, people: int) -> tuple[Floats, Floats]:
    """F and its p-value for beta = 0: beta' V^-1 beta as Hotelling scales it."""
    beta, v = found.theta[:, q:], found.covariance[:, q:, q:]
    p, df = beta.shape[1], people - found.theta.shape[1]
    with np.errstate(all="ignore"):
        se = np.sqrt(np.diagonal(v, axis1=1, axis2=2))
        correlation = np.nan_to_num(v / se[:, :, None] / se[:, None, :])
        values, vectors = np.linalg.eigh(correlation)
        t = np.sum(np.einsum("sij,si->sj", vectors, beta / se) ** 2 / values, axis=1)
        f = np.where((values[:, 0] > 1e-13) & (df > 0), t * df / (p * (people - q - 1.0)), np.nan)
    return f, fdtrc(p, max(df, 1), f)


def verdicts(
    found: Estimates, q: int, people: int, column: int | None, alpha: float, truth: Floats
) -> Verdicts:
    """The test of one term of beta or, for None, of all."""
    if column is None:
        return Verdicts(joint_test(found, q, people)[1], error=NO_ROOT)
    df, estimate = people - found.theta.shape[1], found.theta[:, q + column]
    variance = found.covariance[:, q + column, q + column]
    se = np.sqrt(np.where((variance > 1e-24) & (df > 0), variance, np.nan))
    half = critical(max(df, 1), 1 - alpha / 2) * se
    score = two_sided(max(df, 1), estimate / se)
    return Verdicts.of_limits(score, estimate, estimate - half, estimate + half, truth)._replace(
        error=NO_ROOT
    )

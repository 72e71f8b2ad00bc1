"""What the innovations of AR(1) noise say about a model."""

import numpy as np
from scipy.special import chdtrc

from bayesits.kernels.jit import Floats

SURPRISE = 0.025  # a check with a smaller p-value warns


def ljung_box(shocks: Floats, season: float | None) -> tuple[float, int, int]:
    """Ljung and Box's p, less a degree of freedom for rho; the lags tested; and the worst lag."""
    n, centred = shocks.size, shocks - shocks.mean()
    lags = np.arange(1, max(2, min(n // 4, max(12, 2 * int(season or 0)))) + 1)
    acf = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    p = float(chdtrc(lags.size - 1, n * (n + 2) * np.sum(acf**2 / (n - lags))))
    return p, lags.size, int(lags[abs(acf).argmax()])


def given_the_rest(shocks: Floats, r: Floats, own: Floats) -> Floats:
    """log p(y_t | all other outcomes) (draw, n), where shock_t = own_t (e_t - r_t e_(t-1)).

    With L that whitening matrix, the precision is L'L, tridiagonal. An outcome's conditional
    precision is its diagonal entry, and L'(shocks) over that is its conditional residual.
    """
    precision, pull = own**2, own * shocks
    precision[:-1] += (r * own)[1:] ** 2
    pull[:-1] -= (r * own * shocks)[1:]
    return np.asarray((np.log(precision / (2 * np.pi)) - pull**2 / precision).T / 2)

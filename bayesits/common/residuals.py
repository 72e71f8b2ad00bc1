"""What the innovations of the noise say about a model."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtrc

from bayesits.kernels.jit import Floats, Ints
from bayesits.results import text
from bayesits.results.checks import Check

SURPRISE = 0.025  # a check with a smaller p-value warns
REPLICATES = 1000
FAULTS = {
    "outliers": (
        "No outcome is more extreme than the model expects",
        "The outcome at {time} is more extreme than normal noise allows. Check it, and {remedy}",
    ),
    "skew": (
        "The noise is as symmetric as the model expects",
        "The noise is skewed. A transformation of the outcome, such as its logarithm, may help",
    ),
    "equal spread": (
        "The noise has a similar spread in every phase",
        "The noise's spread differs between phases, but the model has one sigma, so intervals "
        "may be too narrow or too wide. A transformation of the outcome may help",
    ),
}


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


def _discrepancies(shocks: Floats, codes: Ints) -> Floats:
    """For innovations (n, k), a row for each of FAULTS. None depends on their scale."""
    centred = shocks - shocks.mean(axis=0)
    centred /= centred.std(axis=0)
    unequal = -sum(
        np.sum(codes == code) * np.log(np.mean(centred[codes == code] ** 2, axis=0))
        for code in np.unique(codes)
    )
    return np.array([abs(centred).max(axis=0), abs((centred**3).mean(axis=0)), unequal])


def discrepancy_checks(
    own: Callable[[int], Floats],
    codes: Ints,
    time: str,
    remedy: str,
    bayesian: bool,
    rng: np.random.Generator,
) -> Iterator[Check]:
    """How often a replicate of the data is as far from the model as the data are.

    `own(count)` gives the data's innovations (n, count or 1) under so many draws. `codes` has each
    one's phase; `time` and `remedy` are for the most extreme.
    """
    blocks, reached = min(REPLICATES, 1 + codes.size * REPLICATES // 2**21), np.ones(len(FAULTS))
    for block in np.array_split(np.arange(REPLICATES), blocks):
        observed = _discrepancies(own(block.size), codes)
        replicate = _discrepancies(rng.standard_normal((codes.size, block.size)), codes)
        reached += (replicate >= observed - 1e-9).sum(axis=1)
    kind = "posterior predictive" if bayesian else "simulated"
    for (name, (good, bad)), p in zip(FAULTS.items(), reached / (REPLICATES + 1), strict=True):
        message = good if p >= SURPRISE else bad.format(time=time, remedy=remedy)
        if name != "equal spread" or np.unique(codes).size > 1:
            yield Check(name, p, p >= SURPRISE, f"{message} ({kind} p {text.stated(p)}).")


def autocorrelation_check(p: float, how: str, worst: int, remedy: str, whose: str = "") -> Check:
    """The verdict on a Ljung-Box test, where `how` and `whose` follow its name and "residuals"."""
    test = f"(Ljung-Box{how}, p {text.stated(p)})"
    message = (
        f"No autocorrelation is evident in the residuals {test}."
        if p >= SURPRISE
        else f"Autocorrelation is left in the residuals{whose}, most at lag {worst} {test}, so "
        f"intervals may be too narrow. {remedy}"
    )
    return Check("residual autocorrelation", p, p >= SURPRISE, message)

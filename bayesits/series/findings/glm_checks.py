"""What a GLM's fit says about its own assumptions."""

import numpy as np

from bayesits.common.student import two_sided
from bayesits.kernels.series import quasi as kernel
from bayesits.model.outcomes import Observations
from bayesits.model.ratings import Ordinal
from bayesits.results import text
from bayesits.results.checks import Check
from bayesits.series.data.record import Series

NO_OVERLAP = (
    "the conditions' ratings do not overlap, so the maximum likelihood estimate is infinite. The "
    "default priors were used to penalise it, and its SE is rough. Prefer 'nuts'."
)


def separation(series: Series, found: kernel.Glm) -> list[str]:
    """The caution for a likelihood that has no peak."""
    if not found.penalised:
        return []
    if isinstance(series.family, Ordinal):
        return [NO_OVERLAP[0].upper() + NO_OVERLAP[1:]]
    sample, cause = series.sample, "The terms separate the zeros from the other outcomes"
    for code in range(len(series.conditions)):
        own = series.groups == code
        full = sample.family.size == "trials" and (sample.y == sample.size)[own].all()
        if own.any() and (full or not sample.y[own].any()):
            cause = (
                f"Every outcome is {'a success' if full else 'zero'} in one phase "
                f"({series.describe(code)})"
            )
    return [
        f"{cause}, so the maximum likelihood estimate is infinite. These estimates are Firth's "
        "penalised ones, and their SEs are rough and allow for no autocorrelation. Prefer 'nuts'."
    ]


def autocorrelation(sample: Observations, found: kernel.Glm) -> Check:
    """Whether neighbouring Pearson residuals correlate more than the fit alone makes them."""
    root, near = np.sqrt(found.weight), np.diff(sample.ticks) == np.diff(sample.ticks).min()
    residual, basis = (
        (sample.y - found.mean) / root,
        np.linalg.qr(sample.centred().x * root[:, None])[0],
    )
    pairs, (n, p) = near.sum(), basis.shape
    if pairs < 3 or not residual.any():
        return Check.not_run("residual autocorrelation", "Too few outcomes are neighbours.")
    r = (residual[1:] * residual[:-1]) @ near / (residual @ residual)
    expected = -np.sum(basis[1:] * basis[:-1], axis=1) @ near / (n - p)
    value = float(two_sided(np.inf, (r - expected) * n / np.sqrt(pairs)))
    test = f"(lag-1 correlation {r * n / (pairs + 1):.2f}, p {text.stated(value)})"
    better = "'bayes'" if isinstance(sample.family, Ordinal) else "'bootstrap' or 'bayes'"
    message = (
        f"No autocorrelation is evident in the residuals {test}, though a short series can hide it."
        if value >= 0.05
        else f"The residuals are autocorrelated {test}, which this method ignores, so its "
        f"intervals are too {'narrow' if r > expected else 'wide'}. Use {better}."
    )
    return Check("residual autocorrelation", value, value >= 0.05, message)

"""The methods of `NOf1` and `ITS`, by name."""

from collections.abc import Callable
from functools import partial

from bayesits.common import bayes
from bayesits.engines import choice
from bayesits.model.series import SeriesModel
from bayesits.results.answer import Answer
from bayesits.series.methods import (
    carry_over,
    drift,
    frequentist,
    glm,
    permutation,
    ratings,
    two_stage,
)

ROUTINES: dict[str, Callable[..., Answer]] = {
    "bayes": bayes.bayes,
    "nuts": bayes.nuts,
    "latent": partial(bayes.nuts, draws=None, target_accept=None),
    "exact": bayes.exact,
    "laplace": bayes.exact,
    "drift wald": drift.wald,
    "drift bootstrap": drift.bootstrap,
    "wald": frequentist.wald,
    "parametric": frequentist.parametric,
    "semiparametric": frequentist.semiparametric,
    "scores": glm.bootstrap,
    "quasi": glm.quasi,
    "hac": glm.hac,
    "carry-over wald": carry_over.wald,
    "ratings wald": ratings.wald,
}
POOLED = ROUTINES | {"wald": two_stage.wald, "quasi": two_stage.quasi, "hac": two_stage.hac}
POOLED["drift wald"] = POOLED["ratings wald"] = two_stage.wald

# What `help()` says of each.
DESCRIBED: dict[str, tuple[str, Callable[..., Answer]]] = {
    "exact": ("the posterior of one normal series, by quadrature.", bayes.exact),
    "laplace": (
        "the posterior of counts, successes, ratings or several units, by a nested Laplace "
        "approximation. It warns where that is rough. Under drift it takes one series.",
        bayes.exact,
    ),
    "nuts": (
        "the posterior of the PyMC model. For the other families, and with units, ``draws`` and "
        "``target_accept`` are None by default.",
        bayes.nuts,
    ),
    "bayes": (
        "the default. It is ``exact``, or under drift ``laplace``, where that applies and every "
        "coefficient's prior is normal, and else ``nuts``.",
        bayes.bayes,
    ),
    "wald": (
        "REML, as R's ``nlme::gls``; for counts and successes without drift, ``quasi``; for "
        "ratings, R's ``ordinal::clm``; under carry-over, nonlinear least squares. With units, "
        "each one's own fit, pooled by meta-analysis. Only the first takes options.",
        frequentist.wald,
    ),
    "bootstrap": (
        "a test of one series that keeps its level. Under drift it takes 999 resamples by default, "
        "or 399 for counts and successes.",
        frequentist.parametric,
    ),
    "semiparametric": (
        "the same for a continuous outcome without drift, with the series' own innovations.",
        frequentist.semiparametric,
    ),
    "quasi": ("a GLM with Pearson-scaled standard errors. It has no options.", glm.quasi),
    "hac": ("a GLM with Newey and West's standard errors.", glm.hac),
    "permutation": ("a randomization test.", permutation.randomization),
}


def methods_of(model: SeriesModel) -> dict[str, Callable[..., Answer]]:
    """The methods that a study with this model has, with the default first."""
    own = choice.methods_of(model, ROUTINES if model.units is None else POOLED)
    return own if model.carries_over else own | {"permutation": permutation.randomization}

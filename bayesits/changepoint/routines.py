"""The published model and the general one, behind the same few names."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, NamedTuple

import xarray as xr

from bayesits.changepoint.data.record import BasePanel
from bayesits.changepoint.findings import checks, describe, effect, impact
from bayesits.changepoint.general import checks as general_checks
from bayesits.changepoint.general import curves
from bayesits.changepoint.general import describe as general_describe
from bayesits.changepoint.general import frequentist as general_frequentist
from bayesits.changepoint.general.inference import GeneralInference
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.changepoint.inference import PanelInference
from bayesits.changepoint.methods import frequentist
from bayesits.common.inference import Inference
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.effect import Effect


class Routines(NamedTuple):
    """Each takes that model's own kind of panel first."""

    inference: Callable[..., Inference]
    wald: Callable[..., Answer]
    bootstrap: Callable[..., Answer]
    impact: Callable[..., xr.Dataset]
    effect: Callable[..., Effect]
    checks: Callable[..., Iterable[Check]]
    study_in_words: Callable[..., str]
    model_in_words: Callable[..., str]
    conclusion: Callable[..., str]


PUBLISHED = Routines(
    PanelInference,
    frequentist.wald,
    frequentist.resampled,
    impact.impact,
    effect.effect,
    checks.checks,
    describe.study,
    describe.model_in_words,
    describe.conclusion,
)
GENERAL = Routines(
    GeneralInference,
    general_frequentist.wald,
    general_frequentist.resampled,
    curves.impact,
    curves.effect,
    general_checks.checks,
    general_describe.study,
    general_describe.model_in_words,
    general_describe.conclusion,
)


def routines_of(panel: BasePanel) -> Routines:
    """Those of a panel's model."""
    return GENERAL if isinstance(panel, GeneralPanel) else PUBLISHED


@wraps(frequentist.wald, assigned=["__doc__"])  # both models' have the same options
def wald(panel: BasePanel, seed: int, **options: Any) -> Answer:
    """The supremum Wald test."""
    return routines_of(panel).wald(panel, seed, **options)


@wraps(frequentist.resampled, assigned=["__doc__"])
def bootstrap(panel: BasePanel, seed: int, **options: Any) -> Answer:
    """The bootstrap."""
    return routines_of(panel).bootstrap(panel, seed, **options)

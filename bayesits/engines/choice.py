"""Which engine serves which model: the one table for studies and for designs."""

from collections.abc import Mapping
from types import ModuleType
from typing import TypeVar

from bayesits.engines import (
    collapsed_nuts,
    glm,
    half_life,
    latent_nuts,
    pymc_nuts,
    quadrature,
    reml,
)
from bayesits.engines.drift import posterior as drift_posterior
from bayesits.engines.drift import reml as drift_reml
from bayesits.engines.nested import studies as nested
from bayesits.errors import DataError
from bayesits.model.outcomes import NORMAL
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel

Routine = TypeVar("Routine")
# The engine of each routine. With units it fits one at a time, and the method pools the fits.
FREQUENTIST = {"wald": reml, "parametric": reml, "semiparametric": reml}
FREQUENTIST |= dict.fromkeys(["quasi", "hac", "scores", "permutation", "ratings wald"], glm)
FREQUENTIST["carry-over wald"] = half_life
FREQUENTIST |= dict.fromkeys(["drift wald", "drift bootstrap"], drift_reml)


def nuts_engine(model: SeriesModel) -> ModuleType:
    """The fastest engine that can sample a model. The last takes any, from its PyMC form."""
    if not collapsed_nuts.SUPPORT.objection(model) and collapsed_nuts.takes_priors(model):
        return collapsed_nuts
    return pymc_nuts if latent_nuts.SUPPORT.objection(model) else latent_nuts


def by_nodes(model: SeriesModel) -> bool:
    """Whether a posterior without MCMC has more to integrate over than rho and sigma."""
    return model.drifts or model.carries_over


def is_nested(model: SeriesModel) -> bool:
    """Whether that posterior is `engines.nested`'s: AR(1) noise, with a link or with units."""
    return not model.drifts and (model.outcome.discrete or model.units is not None)


def against_exact(model: SeriesModel) -> str | None:
    """The error that says why a model's posterior cannot be had without MCMC, if it cannot."""
    engine = nested if is_nested(model) else drift_posterior if by_nodes(model) else quadrature
    reason = engine.SUPPORT.objection(model)
    argument = "method" if model.added else "priors"
    return reason and f"{argument}: {quick_method(model)!r} {reason}. Use 'nuts' or 'bayes'."


def quick_method(model: SeriesModel) -> str:
    """The name of the method without MCMC. Under a link, or with units, it is an approximation."""
    return "laplace" if model.outcome.discrete or model.units else "exact"


def has_quicker_way(model: SeriesModel) -> bool:
    """Whether `bayes` means NUTS for this model, though `laplace` could serve."""
    return is_nested(model) and not against_exact(model)


def routine_names(model: SeriesModel) -> dict[str, str]:
    """The routine behind each of a model's methods, with the default first."""
    family, pooled = model.outcome, model.units is not None
    names = {"bayes": "latent", "nuts": "latent"}
    if family == NORMAL and not pooled:
        names = {"bayes": "bayes", "nuts": "nuts", "exact": "exact"}
    if model.drifts and family.discrete and not pooled:
        names = {"bayes": "bayes", "nuts": "latent", "laplace": "laplace"}
    if is_nested(model) and family.name in nested.FAMILIES:
        names["laplace"] = "laplace"
    if model.carries_over:
        return names | ({} if model.drifts or family.discrete else {"wald": "carry-over wald"})
    if isinstance(family, Ordinal):
        return names | {"wald": "ratings wald"}
    if model.drifts:
        names |= {"wald": "drift wald"} | ({} if pooled else {"bootstrap": "drift bootstrap"})
        return names | {"quasi": "quasi", "hac": "hac"}
    names["wald"] = "quasi" if family.discrete else "wald"
    if not pooled and family.discrete:
        names["bootstrap"] = "scores"
    elif not pooled:
        names["bootstrap"] = "parametric" if family == NORMAL else "semiparametric"
        names["semiparametric"] = "semiparametric"
    return names | {"quasi": "quasi", "hac": "hac"}


def methods_of(model: SeriesModel, routines: Mapping[str, Routine]) -> dict[str, Routine]:
    """A model's methods, from a table of a study's or a design's routines."""
    return {name: routines[routine] for name, routine in routine_names(model).items()}


def require_support(model: SeriesModel, method: str) -> None:
    """Refuse a frequentist method whose engine cannot fit a model."""
    engine = FREQUENTIST.get(routine_names(model).get(method, method))
    if engine is not None and (reason := engine.SUPPORT.objection(model)):
        raise DataError(f"method: {method!r} {reason}. Use 'nuts'.")

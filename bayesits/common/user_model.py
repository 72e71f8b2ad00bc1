"""What a user changed in a model from `to_pymc()`. Importing this module imports PyMC."""

from collections.abc import Sequence
from typing import Any

from bayesits.common.pymc_names import EXTRA, OURS
from bayesits.results.terms import Term, by_variable, variable_name
from bayesits.sampling.libraries import pm, pytensor


def described(model: Any, name: str) -> str:
    """A variable of the user's with its prior, as `bump ~ Normal(0, 10)`, if it has one."""
    variable = model.named_vars.get(name)
    return pm.printing.str_for_dist(variable) if variable in model.free_RVs else name


def of_extra(model: Any) -> list[str] | None:
    """The variables that `extra` made, with their priors; None if the model had no `extra`."""
    if EXTRA not in model.named_vars:
        return None
    return [described(model, v.name) for v in model.free_RVs if not v.name.startswith(OURS)]


def potentials(model: Any) -> list[str]:
    """The user's further factors of the density, in words. The first outcome is the study's."""
    found = [f"the potential {v.name}" for v in model.potentials if not v.name.startswith(OURS)]
    return found + [f"the observed {each.name}" for each in model.observed_RVs[1:]]


def replaced(model: Any, terms: Sequence[Term], own: Sequence[str]) -> list[str]:
    """The study's variables that follow straight from the user's own, as after `pm.do`."""
    names = [name for name in by_variable(terms) if variable_name(name) in model.named_vars]
    ours = [model[variable_name(name)] for name in names]

    def is_replaced(variable: Any) -> bool:
        others = [each for each in ours if each is not variable]
        return any(each.name in own for each in pytensor.graph.ancestors([variable], others))

    return [name for name, variable in zip(names, ours, strict=True) if is_replaced(variable)]

"""Terms as the named variables of a PyMC model. Importing this module imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from bayesits.results.terms import Term, by_variable, coords_of, variable_name
from bayesits.sampling.libraries import pm, pt


def name_terms(terms: Sequence[Term], values: Mapping[str, Any]) -> dict[str, Any]:
    """Give terms their names in the current model: a variable each, with brackets as dims.

    The result has each term's value as read from its named variable. A likelihood must be built on
    those, and not on `values`, or `pm.do` on a term would change nothing.
    """
    named: dict[str, Any] = {}
    for members in by_variable(terms).values():
        own = [values[term.name] for term in members]
        variable = name_variable(members, pt.stack(own) if members[0].place else own[0])
        entries = variable.ravel() if variable.ndim else [variable]
        named |= {term.name: entries[place] for place, term in enumerate(members)}
    return named


def name_variable(members: Sequence[Term], value: Any) -> Any:
    """Name the variable that these terms are the entries of. `value` has them in their order."""
    labels = coords_of(members)
    pm.modelcontext(None).add_coords(labels)
    shaped = value.reshape([len(own) for own in labels.values()]) if labels else value
    name = variable_name(members[0].vector or members[0].variable)
    return pm.Deterministic(name, shaped, dims=tuple(labels) or None)


def outcome_labels(observed: xr.DataArray) -> tuple[str, str]:
    """The name and the dim of the observed variable. The dim is added to the current model."""
    dim = str(observed.dims[0])
    pm.modelcontext(None).add_coord(dim, observed.indexes[dim])
    return variable_name(str(observed.name)), dim


def depends_on(variable: Any, prefix: str) -> bool:
    """Whether an expression is computed from a variable whose name has this in it."""
    from pytensor.graph import ancestors

    return any(prefix in (each.name or "") for each in ancestors([variable]))

"""Several people or sites, whose own terms are drawn around the population's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesits.model.mean import INTERCEPT, Scale
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior

NOISE_SPREADS = {"rho": 0.3, "sigma": 0.7}  # of half-normals, for arctanh(rho) and log(sigma)
# Each term is normal between units on the scale that takes its bounds to the real line.
SCALES = {"rho": (np.arctanh, np.tanh), "sigma": (np.log, np.exp)}


@dataclass(frozen=True)
class PooledUnits:
    """Each unit's coefficients, arctanh(rho) and log(sigma) are normal, and independent."""

    labels: tuple[str, ...]
    varying: tuple[Term, ...]  # the population's coefficients, rho and sigma

    @cached_property
    def spreads(self) -> tuple[Term, ...]:
        """The SD between units of each varying term."""
        return tuple(map(spread_of, self.varying))

    @cached_property
    def effects(self) -> tuple[Term, ...]:
        """The population's effects."""
        return tuple(term for term in self.varying if term.role == "effect")

    @cached_property
    def new_terms(self) -> tuple[Term, ...]:
        """Each effect in a unit that has not been studied."""
        return tuple(replace(t, variable=f"{t.variable}_new", role="derived") for t in self.effects)

    @cached_property
    def own_terms(self) -> tuple[Term, ...]:
        """Every unit's value of each varying term, the units running fastest."""
        return tuple(of_unit(term, label) for term in self.varying for label in self.labels)

    def terms_of(self, unit: int) -> Sequence[Term]:
        """One unit's own terms, in the order of the varying ones."""
        return self.own_terms[unit :: len(self.labels)]

    def default_priors(self, scale: Scale) -> dict[str, Prior]:
        """Half-normal priors of the SDs. That of a change in level is about the outcome's SD."""

        def width(term: Term) -> float:
            if term.role == "noise":
                return NOISE_SPREADS[term.name]
            if term == INTERCEPT:
                return float(scale.between_levels)
            return float(scale.spread * (0.5 / scale.column_sd[term.name]))

        return {spread_of(t).name: Prior("halfnorm", (), 0.0, width(t)) for t in self.varying}


def spread_of(term: Term) -> Term:
    """The term for another's SD between units. A design may lack a season's or a covariate's."""
    incidental = term.role in ("season", "covariate")
    role = "derived" if incidental else "spread"
    return replace(term, variable=f"{term.variable}_sd", role=role, bounds=POSITIVE)  # type: ignore[arg-type]


def of_unit(term: Term, label: str) -> Term:
    """One unit's own value of a term."""
    return replace(term, role="unit", unit=label, vector=f"unit_{term.variable}")

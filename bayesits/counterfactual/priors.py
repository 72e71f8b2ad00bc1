"""The priors of a counterfactual, as its sampler and its PyMC model both take them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesits.counterfactual.data.record import Donors
from bayesits.errors import DataError
from bayesits.kernels.jit import Bools, Floats
from bayesits.model.controls import SimplexControls
from bayesits.model.series import SeriesModel
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior


class Priors(NamedTuple):
    """Resolved for one baseline."""

    by_term: Mapping[Term, Prior]  # of all terms but the weights that have the joint prior
    joint: Bools  # (p,) the coefficients that are those weights
    unit: Floats  # of each of them: the outcome's SD over its control's
    centre: Floats  # (p,) the columns' values at which the intercept's prior holds

    @classmethod
    def of(cls, data: Donors, model: SeriesModel) -> "Priors":
        """The user's where given, and otherwise scaled from the baseline."""
        found, count = model.priors_for(data.timeline), len(data.names)
        joint = [t.role == "control" and t.name not in model.given for t in model.coefficients]
        shared = {term for term, own in zip(model.coefficients, joint, strict=True) if own}
        by_term = {t: found.by_name[t.name] for t in model.prior_terms if t not in shared}
        unit = data.units_of_weight[np.array(joint[len(joint) - count :], bool)]
        return cls(by_term, np.array(joint), unit, found.centre)

    def of_noise(self, model: SeriesModel) -> dict[Term, Prior]:
        """Those of the terms that are no coefficients."""
        return {term: self.by_term[term] for term in (*model.noise.terms, *model.outcome.terms)}

    def of_fixed(self, model: SeriesModel) -> tuple[list[Term], Floats, Floats]:
        """The other coefficients, with their priors' means and SDs."""
        terms = [term for term in model.coefficients if term in self.by_term]
        loc, scale = np.array([(self.by_term[t].loc, self.by_term[t].scale) for t in terms]).T
        return terms, loc, scale


def with_priors(data: Donors, model: SeriesModel, priors: Mapping[str, Any] | None) -> SeriesModel:
    """Check `priors=`, and lay it over a model's."""
    found = model.with_priors(priors)
    if found.not_normal:
        raise DataError(
            f"priors: that of {found.not_normal[0]!r} must be normal, since the coefficients are "
            "integrated out. Give scipy.stats.norm(mean, sd), or change the model of to_pymc()."
        )
    if isinstance(data.part, SimplexControls) and any(
        t.name in found.given for t in data.part.terms
    ):
        raise DataError(
            "priors: on the simplex a weight has no prior of its own. Use weights='shrunk', where "
            "a control that is given one is always included."
        )
    return found

"""A counterfactual's baseline in PyMC. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesits.counterfactual.data.record import Donors
from bayesits.counterfactual.priors import Priors
from bayesits.model.pymc_joint import JointPrior, write_joint
from bayesits.model.series import SeriesModel
from bayesits.model.to_pymc import Extra
from bayesits.sampling.libraries import pt


def write_model(data: Donors, model: SeriesModel, *labels: str, extra: Extra | None = None) -> None:
    """Add the model to the current `pm.Model`. `labels` are the outcomes' name and any dim."""
    priors = Priors.of(data, model)
    fixed, weighted = np.flatnonzero(~priors.joint), np.flatnonzero(priors.joint)

    def joint(values: Mapping[str, Any]) -> JointPrior:
        terms, loc, sd = priors.of_fixed(model)
        sizes = [model.shrunk.get(term.name) for term in terms]
        own = [values["sigma"] * values[k] if k else s for k, s in zip(sizes, sd, strict=True)]
        scale = pt.stack([pt.as_tensor(each).astype("float64") for each in own])
        if not weighted.size:
            return JointPrior(loc, fixed, scale)
        means, sds = data.part.in_pymc(priors.unit)
        loc = pt.concatenate([loc, means])[np.argsort(np.r_[fixed, weighted])]
        if sds is None:
            return JointPrior(loc, fixed, scale)
        return JointPrior(loc, np.r_[fixed, weighted], pt.concatenate([scale, sds]))

    noise = priors.of_noise(model)
    write_joint(model, data.timeline, noise, joint, labels, centre=priors.centre, extra=extra)

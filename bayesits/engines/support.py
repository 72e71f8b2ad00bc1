"""How an engine says which models it can fit, and what a sampler gives back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from bayesits.errors import listing
from bayesits.kernels.jit import Floats
from bayesits.model.series import SeriesModel
from bayesits.results.terms import Draws


@dataclass(frozen=True)
class Support:
    """The models that an engine can fit. By default, one series with a linear mean and no drift."""

    families: Collection[str] | None = None  # None for all
    units: bool = False
    nonlinear: bool = False  # any part of the mean, carry-over included
    carry_over: bool = False
    drift: bool = False
    normal_priors_only: bool = False  # on the coefficients

    def objection(self, model: SeriesModel) -> str | None:
        """What the engine needs and this model lacks, to follow its name; None if nothing."""
        unfit = model.added if self.carry_over else model.nonlinear
        if unfit and not self.nonlinear:
            names = listing(term.name for part in unfit for term in part.terms)
            return f"needs a mean that is linear in its terms, and this one is not in {names}"
        if model.drifts and not self.drift:
            return "takes AR(1) noise, and no drift"
        if self.families is not None and model.outcome.name not in self.families:
            return f"does not take the family {model.outcome.name!r}"
        if model.units is not None and not self.units:
            return "takes one series, and no units"
        for name in model.not_normal if self.normal_priors_only else ():
            family = model.given[name].family
            return f"needs normal priors on the coefficients, and {name!r} has a {family} prior"
        return None


class Sampled(NamedTuple):
    """What NUTS found, one chain after another."""

    draws: Draws  # of the model's `sampled_terms`
    statistics: xr.Dataset
    latent: Mapping[str, Floats]  # the linear predictor under a link, if that was asked for

"""A transfer function given its data: its posterior, by NUTS or from a user's draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.inference import Inference, Posterior, Wanted
from bayesits.kernels.jit import Floats
from bayesits.results.checks import failures
from bayesits.results.terms import Draws, Term
from bayesits.sampling.nuts import Settings
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import stream
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import cautions
from bayesits.transfer.model import predictive
from bayesits.transfer.model.priors import TransferPriors
from bayesits.transfer.model.structure import Parameters


@dataclass(frozen=True, eq=False)
class TransferInference(Inference):
    """A series and its effects, with the priors that the user gave."""

    record: Record
    user_priors: Mapping[str, Prior]

    @cached_property
    def priors(self) -> TransferPriors:
        """Every prior, resolved."""
        return TransferPriors.of(self.record.structure, self.record.y, self.user_priors)

    @property
    def terms(self) -> Sequence[Term]:
        """The model's terms."""
        return self.record.structure.terms

    @property
    def pymc_terms(self) -> Sequence[Term]:
        """The continuous parameters. Gains and half-lives follow, and delays are drawn back."""
        return [term for term in self.terms if term.name in self.record.structure.free]

    @property
    def given(self) -> Mapping[str, Prior]:
        """The priors that the user gave."""
        return self.user_priors

    @property
    def arrays(self) -> Sequence[Any]:
        """The outcomes, and the model as the kernels take it."""
        return self.record.y, *(part.T for part in self.record.structure.model)

    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws with the linear terms and the delays integrated out, and then drawn back."""
        from bayesits.transfer.methods import sampler

        peak, rng = self.record.estimate, stream(seed, 0)
        drawn, chances, statistics = sampler.sample(peak, self.priors, settings, rng)
        found = self._posterior(drawn, chances)
        return replace(found, groups={**found.groups, "sample_stats": statistics})

    def from_pymc(self, draws: Draws, seed: int, altered: bool) -> Posterior:
        """With the delays drawn back, and the terms that follow from the others."""
        structure = self.record.structure
        given = structure.unpack(draws, with_delays=False)
        drawn, chances = predictive.with_delays(structure, self.record.y, given, stream(seed, 0))
        return self._posterior(drawn, chances)

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term from the priors."""
        structure = self.record.structure
        drawn = predictive.prior_draws(structure, self.priors, count, rng)
        return Draws.of(structure.terms, structure.pack(drawn))

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Whole new series, which start as the data do."""
        structure = self.record.structure
        return predictive.simulate(structure, self.record.y, structure.unpack(draws), rng)

    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density of each outcome given all the others."""
        structure = self.record.structure
        return predictive.leave_one_out(structure, self.record.y, structure.unpack(draws))

    def _posterior(self, drawn: Parameters, chances: Floats) -> Posterior:
        structure, peak = self.record.structure, self.record.estimate
        delays = {"delays": xr.Dataset({"probability": ("combination", chances)})}
        warnings = failures([cautions.roots(peak, noise_only=True)])
        warnings += cautions.zigzags(peak, self.user_priors) + cautions.of_model(peak)
        draws = Draws.of(structure.terms, structure.pack(drawn))
        return Posterior(draws, warnings, delays if chances.size > 1 else {})

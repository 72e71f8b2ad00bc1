"""What the Bayesian methods ask of a family: its model, given its data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesits.errors import switch
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.answer import POSTERIOR, Answer, added_group, over_draws
from bayesits.results.terms import Draws, Term
from bayesits.sampling.nuts import Settings
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import stream

MANY_TERMS = 40  # the largest of more R-hats than this needs more draws to settle


@dataclass(frozen=True)
class Posterior:
    """Draws of every term, one chain after another, with whatever else was found."""

    draws: Draws
    cautions: list[str]
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    known: xr.Dataset | None = None  # the first terms' estimates, if better than draws can give
    latent: Mapping[str, Floats] = field(default_factory=dict)  # curves for the likelihood alone


@dataclass(frozen=True)
class Wanted:
    """Which of ArviZ's groups a fit is to have."""

    prior_predictive: bool = False
    posterior_predictive: bool = False
    log_likelihood: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            switch(name, value)


class Inference(ABC):
    """A family's model with its data. Outcomes are in the order of the study's observed ones."""

    @property
    @abstractmethod
    def terms(self) -> Sequence[Term]:
        """Every term, in the order of a summary."""

    @property
    def pymc_terms(self) -> Sequence[Term]:
        """The terms that a user's draws must have. The others follow from those."""
        return self.terms

    @property
    def pymc_curves(self) -> Mapping[str, int]:
        """The length of each PyMC variable that is no term, and that `from_pymc` may read."""
        return {}

    @property
    def added(self) -> tuple[Sequence[Term], Sequence[str]]:
        """The terms that a saved study would lack, and sentences that say what they are."""
        return (), ()

    @property
    @abstractmethod
    def given(self) -> Mapping[str, Prior | Floats]:
        """The priors that the user gave."""

    @property
    @abstractmethod
    def arrays(self) -> Sequence[Any]:
        """The numbers that the likelihood depends on, by which draws are matched to a study."""

    def against_exact(self) -> str | None:
        """The error that says why quadrature cannot give this posterior, if it cannot."""
        return "method: this model has no 'exact'. Use 'nuts'."

    @property
    def quick_method(self) -> str:
        """The name of the method that needs no MCMC."""
        return "exact"

    @property
    def needs_more_draws(self) -> bool:
        """Whether the sampler's usual number of draws would often fail its checks."""
        return len(self.terms) > MANY_TERMS

    def doubt_of_quick_method(self) -> str | None:
        """Why that method's approximation is poor for these data, if it is."""
        return None

    def by_quadrature(self, count: int, seed: int, wanted: Wanted) -> Posterior:
        """So many independent draws. It is called only if there is nothing `against_exact`."""
        raise NotImplementedError

    @abstractmethod
    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws by NUTS, with the sampler's statistics as the group `sample_stats`."""

    @abstractmethod
    def from_pymc(self, draws: Draws, seed: int, altered: bool) -> Posterior:
        """Complete a user's draws of the `pymc_terms`, whose curves are any `pymc_curves`.

        They are `altered` if their priors or their likelihood may not be the study's.
        """

    @abstractmethod
    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term from the priors."""

    @abstractmethod
    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """A whole new set of outcomes (S, n) for each draw."""

    @abstractmethod
    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density (S, n) of each outcome given all the others."""


def answer_of(
    inference: Inference,
    found: Posterior,
    chains: int,
    wanted: Wanted,
    added: tuple[Sequence[Term], Sequence[str]] = ((), ()),
    **attrs: Any,
) -> Answer:
    """Summarise a posterior, and add the groups that were asked for.

    `added` has the user's own terms among the draws, and notes on them. `attrs` must hold `method`,
    `seed` and `options`.
    """
    draws, groups = found.draws, dict(found.groups)
    terms, notes = ([*ours, *theirs] for ours, theirs in zip(inference.added, added, strict=True))
    if terms or notes or draws.curves:
        groups["added"] = added_group(terms, notes, draws.curves, chains)  # type: ignore[arg-type]
    groups |= _predictive(inference, found, chains, attrs["seed"], wanted)
    samples = draws.matrix.reshape(chains, -1, len(draws.names))
    table = _estimates(draws.names, samples, found.known)
    return Answer.of(table, samples, groups, found.cautions, **attrs, **found.attrs, **POSTERIOR)


def _estimates(names: Sequence[str], samples: Floats, known: xr.Dataset | None) -> xr.Dataset:
    if known is not None and known.sizes["term"] == len(names):
        return known
    table = estimates.from_samples(names, samples)
    for name, values in () if known is None else known.items():
        table[name][: len(values)] = values.to_numpy()
    return table


def _predictive(
    inference: Inference, found: Posterior, chains: int, seed: int, wanted: Wanted
) -> dict[str, xr.Dataset]:
    draws, groups, outcomes = found.draws, {}, {}
    shape = (chains, len(draws) // chains, -1)
    if wanted.prior_predictive:
        prior = inference.prior_draws(len(draws), stream(seed, 2))
        groups["prior"] = over_draws(prior.matrix.reshape(shape), "term", prior.names)
        outcomes["prior_predictive"] = inference.simulate(prior, stream(seed, 3))
    if wanted.posterior_predictive:
        outcomes["posterior_predictive"] = inference.simulate(draws, stream(seed, 4))
    if wanted.log_likelihood:
        outcomes["log_likelihood"] = inference.leave_one_out(draws.with_curves(found.latent))
    return groups | {name: over_draws(v.reshape(shape), "row") for name, v in outcomes.items()}

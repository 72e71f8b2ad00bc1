"""The model of a study's series, and that model given its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesits.common.inference import Inference, Posterior, Wanted
from bayesits.common.pymc_names import EXTRA
from bayesits.engines import choice
from bayesits.engines.drift.likelihood import Likelihood
from bayesits.engines.drift.posterior import DriftPosterior
from bayesits.engines.nested import beneath
from bayesits.engines.nested.posterior import NestedPosterior
from bayesits.engines.quadrature import Quadrature
from bayesits.errors import listing
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.carry_over import CarryOver
from bayesits.model.leave_one_out import LATENT, leave_one_out
from bayesits.model.mean import MeanPart, linear_parts
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.results.checks import failures
from bayesits.results.terms import Draws, Term
from bayesits.sampling.nuts import Settings
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Data, Group
from bayesits.series.findings import approximation, checks, describe


def model_of(data: Data, added: Sequence[MeanPart] = ()) -> SeriesModel:
    """The model that a study's columns stand for, with any further parts of its mean."""
    first, labels = data.units[0], data.labels if isinstance(data, Group) else None
    where = describe.where_it_changes(first, dated=labels is None)
    mean = (*linear_parts(first.coefficients, where, first.cycles), *added)
    mean = (*mean, CarryOver()) if first.carry_over else mean
    return SeriesModel.of(mean, first.family, labels, first.noise)


@dataclass(frozen=True, eq=False)
class SeriesInference(Inference):
    """One series or several units, with their model."""

    data: Data
    model: SeriesModel

    @property
    def terms(self) -> Sequence[Term]:
        """The model's terms."""
        return self.model.terms

    @property
    def pymc_terms(self) -> Sequence[Term]:
        """All but the effects in a new unit, which are drawn afterwards."""
        return self.model.sampled_terms

    @property
    def pymc_curves(self) -> Mapping[str, int]:
        """The user's term at each time; and under a link, each outcome's linear predictor."""
        rows = self.data.timeline
        latent = {LATENT: rows.observed.y.size} if self.model.outcome.discrete else {}
        return {EXTRA: rows.times.size, **latent}

    @property
    def added(self) -> tuple[Sequence[Term], Sequence[str]]:
        """The terms of any parts that a subclass added, whose code no file can hold."""
        words = listing(entry for part in self.model.added for entry in part.in_words())
        terms = [term for part in self.model.added for term in part.terms]
        return terms, [f"The mean also has {words}."] if words else []

    @property
    def given(self) -> Mapping[str, Prior]:
        """The priors that the user gave."""
        return self.model.given

    @property
    def arrays(self) -> Sequence[Any]:
        """The family, the observed rows, and the times of all rows, which `extra` was given."""
        rows, times = self.data.timeline.observed, self.data.timeline.times
        found = self.model.outcome.name, rows.y, rows.x, rows.size, rows.t, rows.gaps, times
        return found if rows.switches is None else (*found, rows.switches)

    def against_exact(self) -> str | None:
        """Why quadrature cannot give this posterior, if it cannot."""
        return choice.against_exact(self.model)

    @property
    def quick_method(self) -> str:
        """The name of the method that needs no MCMC."""
        return choice.quick_method(self.model)

    @property
    def needs_more_draws(self) -> bool:
        """Ratings say little of the latent noise's size, whose draws then move slowly."""
        return super().needs_more_draws or isinstance(self.model.outcome, Ordinal)

    def doubt_of_quick_method(self) -> str | None:
        """Laplace's approximation needs some events in every phase."""
        return approximation.few_events(self.data) if self.model.outcome.discrete else None

    def by_quadrature(self, count: int, seed: int, wanted: Wanted) -> Posterior:
        """Independent draws, with every term's limits free of Monte Carlo error."""
        if choice.is_nested(self.model):
            return self._nested(count, seed, wanted)
        if choice.by_nodes(self.model):
            return self._by_nodes(count, seed)
        found = Quadrature.of(self.model, self.data.units[0].reml)
        draws = found.sample(count, stream(seed, 0))
        attrs = {"log_marginal_likelihood": found.log_marginal_likelihood}
        return Posterior(draws, self._cautions(draws), attrs=attrs, known=found.table())

    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws by the fastest engine that supports the model."""
        engine, rows = choice.nuts_engine(self.model), self.data.timeline
        found = engine.sample(self.model, rows, settings, stream(seed, 0), wanted.log_likelihood)
        posterior = self._completed(found.draws, found.latent, seed)
        return replace(posterior, groups={"sample_stats": found.statistics})

    def from_pymc(self, draws: Draws, seed: int, altered: bool) -> Posterior:
        """With the effects in a new unit, and the curves of any nonlinear parts."""
        curves = dict(draws.curves)
        latent = {LATENT: curves.pop(LATENT)} if LATENT in curves else {}
        return self._completed(Draws(draws.names, draws.matrix, curves), latent, seed)

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term from the priors."""
        return predictive.prior_draws(self.model, self.data.timeline, count, rng)

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Whole new series, with new noise."""
        return predictive.simulate(self.model, self.data.timeline, draws, rng)

    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density of each outcome given all the others."""
        return leave_one_out(self.model, self.data.timeline, draws)

    def _by_nodes(self, count: int, seed: int) -> Posterior:
        found = DriftPosterior.of(Likelihood.of(self.model, self.data.timeline))
        attrs, doubt = {"effective_nodes": found.effective}, self.doubt_of_quick_method()
        if not self.model.outcome.discrete:
            attrs["log_marginal_likelihood"] = found.log_mass
        cautions = failures([approximation.of_nodes(found.effective)]) + ([doubt] if doubt else [])
        draws = found.sample(count, stream(seed, 0))
        cautions += [] if self.model.drifts else self._cautions(draws)
        return Posterior(draws, cautions, attrs=attrs, known=found.table())

    def _nested(self, count: int, seed: int, wanted: Wanted) -> Posterior:
        found, linked = (
            NestedPosterior.of(self.model, self.data.timeline),
            self.model.outcome.discrete,
        )
        attrs = {"effective_nodes": found.effective}
        if linked:
            attrs |= {f"approximation_{k}": v for k, v in beneath.check(found)._asdict().items()}
        with_latent = linked and wanted.log_likelihood
        draws, eta = beneath.sample(found, count, stream(seed, 0), with_latent=with_latent)
        posterior = self._completed(draws, {} if eta is None else {LATENT: eta}, seed)
        cautions = failures(approximation.checks(self.data, attrs)) + posterior.cautions
        return replace(posterior, cautions=cautions, attrs=attrs, known=found.table())

    def _completed(self, draws: Draws, latent: Mapping[str, Floats], seed: int) -> Posterior:
        draws = predictive.completed(self.model, self.data.timeline, draws, stream(seed, 1))
        return Posterior(draws, self._cautions(draws), latent=latent)

    def _cautions(self, draws: Draws) -> list[str]:
        return checks.posterior_cautions(checks.linear_remainder(self.data, draws), self.model)

"""A counterfactual's model, given its baseline: the Bayesian methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesits.common import bayes
from bayesits.common.forecast import GROUP, DrawnForecast
from bayesits.common.inference import Inference, Posterior, Wanted, answer_of
from bayesits.common.pymc_names import EXTRA
from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.methods.gibbs import Sampler, mixing
from bayesits.counterfactual.priors import Priors
from bayesits.engines.pymc_nuts import sample_named
from bayesits.errors import whole_number
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.leave_one_out import LATENT, leave_one_out
from bayesits.model.series import SeriesModel
from bayesits.model.working_outcomes import few_events
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.terms import Draws, Term
from bayesits.sampling.nuts import Settings
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import stream

GIBBS, TUNE = "gibbs", 300
THINNING = (1, 6)  # sweeps for each draw, tried in turn until the chains agree


@dataclass(frozen=True, eq=False)
class BaselineInference(Inference):
    """The likelihood has the baseline alone. The effect follows from a forecast for each draw."""

    data: Donors
    model: SeriesModel

    @cached_property
    def priors(self) -> Priors:
        """Every prior."""
        return Priors.of(self.data, self.model)

    @property
    def terms(self) -> Sequence[Term]:
        """Any effect, and the model's terms."""
        return self.model.terms if self.data.is_baseline_alone else (AVERAGE, *self.model.terms)

    @property
    def pymc_terms(self) -> Sequence[Term]:
        """All but the effect."""
        return self.model.terms

    @property
    def pymc_curves(self) -> Mapping[str, int]:
        """The user's term at each time; and for counts, the baseline's linear predictor."""
        latent = {LATENT: int(self.data.before.sum())} if self.model.outcome.discrete else {}
        return {EXTRA: self.data.axis.ticks.size, **latent}

    @property
    def given(self) -> Mapping[str, Prior]:
        """The priors that the user gave."""
        return self.model.given

    @property
    def arrays(self) -> Sequence[Any]:
        """The baseline, and the times of all rows, which `extra` was given."""
        rows, data = self.data.timeline.observed, self.data
        return data.family.name, data.weights, rows.y, rows.x, rows.size, rows.t, data.axis.ticks

    def by_gibbs(self, draws: int, tune: int, chains: int, seed: int, thin: int = 1) -> Posterior:
        """Draws by the package's own sampler."""
        sampler = Sampler(self.data, self.model, self.priors)
        found = self.from_pymc(
            sampler.sample(draws, tune, chains, stream(seed, 0), thin), seed, False
        )
        if not self.model.outcome.discrete:
            return found
        return replace(found, cautions=few_events(self.data.values[self.data.before], "'gibbs'"))

    @cached_property
    def for_planning(self) -> Draws:
        """Draws of the model's terms with a fixed seed, which designs of any length share."""
        sampler = Sampler(self.data, self.model, self.priors)
        return sampler.sample(Settings.draws, TUNE, Settings.chains, stream(0, 0))

    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws of the PyMC model."""
        from bayesits.counterfactual.to_pymc import write_model

        write = partial(write_model, self.data, self.model, "study::outcome")
        found = sample_named(write, self.model.terms, [], settings, stream(seed, 0))
        ordered = Draws.of(self.model.terms, found.draws.stacked(self.model.terms))
        posterior = self.from_pymc(ordered, seed, False)
        return replace(posterior, groups={**posterior.groups, "sample_stats": found.statistics})

    def from_pymc(self, draws: Draws, seed: int, altered: bool) -> Posterior:
        """With a forecast for each draw, and the average effect against it."""
        data, curves = self.data, {k: own for k, own in draws.curves.items() if k != LATENT}
        draws = Draws(draws.names, draws.matrix, curves)
        if data.is_baseline_alone:
            return Posterior(draws, [])
        paths = data.horizon.outcomes(self.model, draws, stream(seed, 1)).T
        expected = text.exp(paths.clip(None, 600)) if data.logged else paths
        forecast = DrawnForecast(data.values[data.after], expected, data.multiplies)
        average = Draws.of([AVERAGE], (forecast.observed - expected).mean(axis=1))
        return Posterior(average.joined(draws), [], groups={GROUP: forecast.group()})

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of the model's terms from the priors."""
        found = predictive.prior_draws(self.model, self.data.timeline, count, rng)
        joint = self.priors.joint
        weights, places = self.data.part.draw(self.priors.unit, count, rng), np.flatnonzero(joint)
        found.matrix[:, 0] += (found.matrix[:, places] - weights) @ self.priors.centre[joint]
        found.matrix[:, places] = weights
        if self.data.is_baseline_alone:
            return found
        return Draws.of([AVERAGE], np.full(count, np.nan)).joined(found)  # which has no prior

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Whole new baselines, with new noise."""
        return predictive.simulate(self.model, self.data.timeline, draws, rng)

    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density of each outcome of the baseline given all the others."""
        return leave_one_out(self.model, self.data.timeline, draws)


def gibbs(
    inference: BaselineInference,
    seed: int,
    *,
    draws: int = Settings.draws,
    tune: int = TUNE,
    chains: int = Settings.chains,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool = False,
) -> Answer:
    """The posterior by a Gibbs sampler, with the coefficients and the drift integrated out."""
    wanted = Wanted(prior_predictive, posterior_predictive, log_likelihood)
    options = {"draws": whole_number("draws", draws, 4), "tune": whole_number("tune", tune, 10)}
    options["chains"] = whole_number("chains", chains)
    for thin in THINNING if options["draws"] >= Settings.draws else THINNING[:1]:
        found = inference.by_gibbs(**options, seed=seed, thin=thin)
        if mixing(inference.data, found.draws, options["chains"]).ok:
            break
    attrs = {"method": GIBBS, "seed": seed, "options": options, "sweeps_per_draw": thin}
    return answer_of(inference, found, options["chains"], wanted, ((), ()), **attrs)


if gibbs.__doc__ and bayes.nuts.__doc__:  # its options mean what those of `nuts` do
    gibbs.__doc__ += "\n" + bayes.nuts.__doc__.partition("\n")[2]

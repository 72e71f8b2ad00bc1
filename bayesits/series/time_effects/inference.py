"""The posterior of time effects: weighted nodes of the noise's terms, and a normal at each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesits.common.forecast import GROUP, DrawnForecast
from bayesits.common.inference import Inference, Posterior, Wanted
from bayesits.common.noise import lost_posterior
from bayesits.engines import importance
from bayesits.engines.importance import Effort
from bayesits.engines.pymc_nuts import sample_named
from bayesits.kernels.drift import ridge
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.drift_path import drift_of
from bayesits.model.leave_one_out import LATENT, leave_one_out
from bayesits.model.working_outcomes import few_events
from bayesits.results import text
from bayesits.results.checks import failures
from bayesits.results.terms import Draws, Term
from bayesits.sampling.nuts import Settings
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import stream
from bayesits.series.findings.approximation import of_nodes
from bayesits.series.time_effects import shapes
from bayesits.series.time_effects.likelihood import Likelihood
from bayesits.series.time_effects.model import TimeEffectsModel

USUAL, ROUGH = Effort(200, 4096, 128), Effort(30, 512, 64)


@dataclass(frozen=True, eq=False)
class TimeEffectsInference(Inference):
    """The likelihood has the untreated outcomes alone, in the order of the cells' units."""

    model: TimeEffectsModel
    effort: Effort = USUAL

    @property
    def terms(self) -> Sequence[Term]:
        """The effects, and the model's terms."""
        return (*shapes.terms_of(self.model.cells), *self.model.terms)

    @property
    def pymc_terms(self) -> Sequence[Term]:
        """All but the effects."""
        return self.model.terms

    @property
    def pymc_curves(self) -> Mapping[str, int]:
        """For counts, each untreated outcome's linear predictor."""
        count = sum(int(unit.fitted.sum()) for unit in self.model.cells.units)
        return {LATENT: count} if self.model.cells.family.discrete else {}

    @property
    def given(self) -> Mapping[str, Prior]:
        """The priors that the user gave."""
        return self.model.given

    @property
    def arrays(self) -> Sequence[Any]:
        """The family, and every unit's untreated rows."""
        each = (unit.horizon.past for unit in self.model.cells.units)
        return self.model.cells.family.name, *(
            a for own in each for a in (own.y, own.x, own.size, own.t)
        )

    def against_exact(self) -> None:
        """Nothing: every prior that the model takes will do."""

    @property
    def quick_method(self) -> str:
        """For counts, the posterior without MCMC is an approximation."""
        return "laplace" if self.model.cells.family.discrete else "exact"

    def by_quadrature(self, count: int, seed: int, wanted: Wanted) -> Posterior:
        """Independent draws: a node, the common terms given that, and then each unit's own."""
        cells, (likelihood, start) = self.model.cells, Likelihood.settled(self.model)
        centre = likelihood.peak(start, tolerance=1e-4)
        width = likelihood.widths(centre)

        def density(points: Floats) -> list[Floats]:
            return [np.array([[likelihood.log_density(centre + width * own)] for own in points])]

        found, rng = importance.explore(density, centre.size, self.effort), stream(seed, 0)
        if np.isnan(found.weight).any():
            raise lost_posterior()
        # Each node that is used costs another solution, so no more are than these are worth.
        used = min(count, round(1.5 * found.effective[0]) + 1)
        nodes = np.searchsorted(found.weight[:, 0].cumsum(), (np.arange(used) + 0.5) / used)
        nodes = rng.permutation(np.resize(nodes.clip(None, len(found.points) - 1), count))
        draws = self._given_nodes(likelihood, centre + width * found.points, nodes, rng)
        cautions = failures([of_nodes(float(found.effective[0]))])
        if cells.family.discrete:
            cautions += few_events(np.hstack([u.horizon.past.y for u in cells.units]), "'laplace'")
        attrs = {"effective_nodes": float(found.effective[0])}
        return replace(self.from_pymc(draws, seed, False), cautions=cautions, attrs=attrs)

    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws of the PyMC model."""
        from bayesits.series.time_effects.to_pymc import write_model

        write, terms = partial(write_model, self.model, "study::outcome"), self.model.terms
        found = sample_named(write, terms, [], settings, stream(seed, 0))
        posterior = self.from_pymc(Draws.of(terms, found.draws.stacked(terms)), seed, False)
        return replace(posterior, groups={**posterior.groups, "sample_stats": found.statistics})

    def from_pymc(self, draws: Draws, seed: int, altered: bool) -> Posterior:
        """With a forecast of the treated outcomes for each draw, and the effects against it."""
        model, cells, rng = self.model, self.model.cells, stream(seed, 1)
        draws = Draws(draws.names, draws.matrix)
        paths = [
            u.horizon.outcomes(model.of_unit, model.draws_of(u, draws), rng) for u in cells.treated
        ]
        expected = np.vstack(paths).T
        if cells.group.units[0].logged:
            expected = text.exp(expected.clip(-600, 600))
        effects = {term.name: own.values for term, own in shapes.shapes(cells, expected).items()}
        whole = Draws.from_columns(effects).joined(draws) if effects else draws
        forecast = DrawnForecast(cells.observed, expected, cells.multiplies)
        return Posterior(whole, [], {GROUP: forecast.group()})

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of the model's terms from the priors. The effects have none."""
        model, cells = self.model, self.model.cells
        found = {term.name: np.full(count, np.nan) for term in self.terms}
        found |= {t.name: prior.draw(count, *t.bounds, rng) for t, prior in model.priors.items()}
        for place, (term, sd) in enumerate(zip(model.common_terms, model.common_sds, strict=True)):
            found[term.name] = rng.normal(model.level * (place < cells.times.size), sd, count)
        for place, unit in enumerate(cells.units):
            each = zip(
                model.own_terms(unit), model.own_sds(found, reference=not place), strict=True
            )
            found |= {t.name: rng.normal(0, sd * cells.scales[unit.label]) for t, sd in each}
        return Draws.from_columns(found)

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """New untreated outcomes, with new noise."""
        return self._of_each_unit(partial(predictive.simulate, rng=rng), draws)

    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density of each untreated outcome given all the others."""
        return self._of_each_unit(leave_one_out, draws)

    def _of_each_unit(self, function: Any, draws: Draws) -> Floats:
        model = self.model
        return np.hstack(
            [
                function(model.of_unit, u.baseline, model.draws_of(u, draws))
                for u in model.cells.units
            ]
        )

    def _given_nodes(
        self, likelihood: Likelihood, points: Floats, nodes: np.ndarray, rng: np.random.Generator
    ) -> Draws:
        model, cells = self.model, self.model.cells
        noise = np.empty((nodes.size, points.shape[1]))
        common = np.empty((nodes.size, len(model.common_terms)))
        for node in np.unique(nodes):
            values, own = likelihood.values(points[node]), nodes == node
            noise[own] = list(values.values())
            common[own] = (
                likelihood.solved(values).drawn(rng.standard_normal(common[own].shape).T).T
            )
        found = dict(zip((term.name for term in model.noise_terms), noise.T, strict=True))
        more = np.log1p(found.get("overdispersion", np.zeros(nodes.size)))[:, None]
        node = drift_of(model.of_unit).nodes({"level_drift": 0 * noise[:, 0], **found})
        for place, (unit, (z, white)) in enumerate(
            zip(cells.units, likelihood.working, strict=True)
        ):
            past, scale = unit.horizon.past, cells.scales[unit.label]
            left = z - model.level - common @ likelihood.common_columns(place, unit.fitted).T
            sds = np.column_stack(model.own_sds(found, reference=not place))
            x, shocks = past.x[:, : sds.shape[1]].copy(), rng.standard_normal(sds.shape)
            own = ridge.coefficients_of_each(
                past.gaps.astype(float), node, white + more, x, left / scale, sds, shocks
            )
            found |= dict(
                zip((term.name for term in model.own_terms(unit)), scale * own.T, strict=True)
            )
        # A log-normal factor has the mean 1 of the gamma one only if its logarithm lies this low.
        common[:, : cells.times.size] += model.level + more / 2
        found |= dict(zip((term.name for term in model.common_terms), common.T, strict=True))
        return Draws.from_columns({term.name: found[term.name] for term in model.terms})

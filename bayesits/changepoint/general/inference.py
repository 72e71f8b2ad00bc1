"""The general model given its data: one posterior, without MCMC, by NUTS or from a user's draws."""

import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesits.changepoint.data.units import mode_of
from bayesits.changepoint.general import predictive
from bayesits.changepoint.general.posterior import PanelPosterior
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.changepoint.summed_out import WIDTHS, SummedOut, posterior_of
from bayesits.common.inference import Posterior, Wanted
from bayesits.engines.pymc_nuts import sample_named
from bayesits.errors import listing
from bayesits.kernels.jit import Floats
from bayesits.results.terms import Draws, Term
from bayesits.sampling.nuts import Settings
from bayesits.sampling.seeds import stream

LEAST_EFFECTIVE = 25  # nodes, in any one integral
LEAST_EVENTS, LEAST_TRIALS = 10, 3


@dataclass(frozen=True, eq=False)
class GeneralInference(SummedOut):
    """A panel with its priors."""

    panel: GeneralPanel
    priors: GeneralPriors

    @property
    def pymc_terms(self) -> Sequence[Term]:
        """All but the changes of a new unit."""
        return [term for term in self.terms if term not in self.panel.new_terms]

    @property
    def arrays(self) -> Sequence[Any]:
        """The form, the candidates, and each unit's rows."""
        rows = (own.observed for own in self.panel.timelines)
        return (
            astuple(self.panel.form),
            self.panel.numbers.T,
            *(np.c_[r.ticks, r.y, r.size, r.x] for r in rows),
        )

    def against_exact(self) -> None:
        """Every model has a posterior without MCMC."""

    @property
    def quick_method(self) -> str:
        """It is exact for normal units that share nothing but the time."""
        form = self.panel.form
        return "laplace" if form.outcome.discrete or form.pooled or form.shared_shocks else "exact"

    def by_quadrature(self, count: int, seed: int, wanted: Wanted) -> Posterior:
        """Independent draws, from weighted nodes."""
        quick = self._quick
        found = self._posterior(quick.sample(count, stream(seed, 0)), quick.probability)
        chosen = mode_of(quick.probability)
        effective, doubts = quick.effective(chosen), sparse_counts(self.panel, chosen)
        if effective < LEAST_EFFECTIVE:
            doubts.append(
                f"The posterior rests on only {effective:.0f} effective nodes, so it is rough. "
                "Check it by 'nuts'."
            )
        return replace(found, cautions=doubts, attrs={"effective": effective, "doubts": doubts})

    def by_nuts(self, settings: Settings, seed: int, wanted: Wanted) -> Posterior:
        """Draws of the PyMC model."""
        from bayesits.changepoint.general.to_pymc import write_model

        write = partial(write_model, self.panel, self.priors, self.panel.observed())
        sampled = sample_named(write, self.pymc_terms, ["probability"], settings, stream(seed, 0))
        found = self._posterior(sampled.draws, sampled.latent["probability"].mean(axis=0))
        return replace(found, groups={"sample_stats": sampled.statistics, **found.groups})

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every term from the priors."""
        return predictive.prior_draws(self.panel, self.priors, count, rng)

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Whole new panels, each with its draw's times."""
        return predictive.simulate(self.panel, draws, rng)

    def leave_one_out(self, draws: Draws) -> Floats:
        """The log density of each outcome given all the others."""
        return predictive.leave_one_out(self.panel, draws)

    @cached_property
    def _quick(self) -> PanelPosterior:
        return PanelPosterior(self.panel, self.priors)

    def _posterior(self, draws: Draws, probability: Floats) -> Posterior:
        """`prob_change` needs no MCMC, whatever gave the draws."""
        if draws.names != [term.name for term in self.terms]:
            values = {name: draws[name] for name in draws.names}
            values |= predictive.new_unit(
                self.panel, values, stream(zlib.crc32(draws.matrix.tobytes()), 0)
            )
            draws = Draws.from_columns({term.name: values[term.name] for term in self.terms})
        log_factors = self._quick.log_bayes_factors(WIDTHS)
        return posterior_of(self.panel, draws, probability, self.priors.weights, log_factors, [])


def sparse_counts(panel: GeneralPanel, chosen: int) -> list[str]:
    """The caution for counts or successes that normal working outcomes stand for poorly."""
    family, sparse = panel.form.outcome, []
    for label, timeline in (
        zip(panel.data.labels, panel.timelines, strict=True) if family.discrete else []
    ):
        rows, of_trials = timeline.observed, family.size == "trials"
        after = rows.ticks >= panel.candidates[chosen]
        events = [
            own[side].sum()
            for own in [rows.y, rows.size - rows.y][: 1 + of_trials]
            for side in (after, ~after)
        ]
        if min(events) < LEAST_EVENTS or (of_trials and np.median(rows.size) < LEAST_TRIALS):
            sparse.append(label)
    message = (
        f"In {listing(sparse, 5)} a phase has under {LEAST_EVENTS} events, or outcomes are out of "
        f"under {LEAST_TRIALS} trials, so this method's normal approximation is rough. Check the "
        "estimates by 'nuts'."
    )
    return [message] if sparse else []

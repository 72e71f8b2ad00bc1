"""The methods of a transfer function, for simulated studies, by the code that `fit` uses."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesits.common.posteriors import Sampler, by_nuts
from bayesits.common.resampling import enough_resamples, rank_for, reaching
from bayesits.common.student import critical
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.protocol import Analysis, Verdicts, one_by_one
from bayesits.sampling.nuts import Settings, require_convergence
from bayesits.sampling.priors import Prior
from bayesits.transfer.methods import frequentist, likelihood
from bayesits.transfer.methods.gls import Transformed
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.methods.limits import Curvature
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.priors import TransferPriors, checked
from bayesits.transfer.model.structure import Structure

MEASURED_EVERY = 8  # a bootstrap interval costs several times as much as the test

Row = tuple[float, float, float, float]  # a score, an estimate, and its limits


class PlannedEffect(NamedTuple):
    """What the analysis of a design knows."""

    structure: Structure
    effect: Response
    alpha: float

    @property
    def term(self) -> str:
        """The tested one."""
        return self.effect.term("omega")

    def estimate(self, y: Floats, first: Floats) -> Estimate:
        """One study's fit, which fails if its search did not settle."""
        found = Estimate.of(self.structure, y, first)
        if not found.search.converged:
            raise DataError("the optimiser did not converge")
        return found

    def row(self, p: float, curvature: Curvature, reach: float) -> Row:
        """With limits so many standard errors each way."""
        place = curvature.structure.places(self.effect)[0][0]
        omega, half = curvature.values[place], reach * np.sqrt(curvature.covariance[place, place])
        return p, omega, omega - half, omega + half


def _wald(model: PlannedEffect) -> Analysis:
    return Analysis(partial(_run_wald, model), model.alpha, f"Wald's p is at most {model.alpha:g}")


def _run_wald(
    model: PlannedEffect, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    first, reach = likelihood.starts(model.structure, False), ndtri(1 - model.alpha / 2)

    def analyse(study: int) -> Row:
        found = model.estimate(data[study], first)
        curvature = frequentist.curvature_of(found)
        return model.row(
            frequentist.wald_test(found, curvature, [model.effect], True)[2], curvature, reach
        )

    return one_by_one(analyse, truth)


def _gls(model: PlannedEffect) -> Analysis:
    return Analysis(
        partial(_run_gls, model), model.alpha, f"the F test's p is at most {model.alpha:g}"
    )


def _run_gls(
    model: PlannedEffect, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    first, levelled = (
        likelihood.starts(model.structure, False),
        dataclasses.replace(model.structure, level=True),
    )

    def analyse(study: int) -> Row:
        fit = Transformed.of(levelled, data[study], model.estimate(data[study], first).parameters)
        return model.row(
            fit.test([model.effect])[2], fit.curvature, critical(fit.df, 1 - model.alpha / 2)
        )

    return one_by_one(analyse, truth)


def _bootstrap(model: PlannedEffect, *, n_resamples: int = 99) -> Analysis:
    count = enough_resamples(n_resamples, model.alpha)
    rule = f"the likelihood ratio's p, from {count} resamples, is at most {model.alpha:g}"
    return Analysis(partial(_run_bootstrap, model, count), model.alpha, rule)


def _run_bootstrap(
    model: PlannedEffect, count: int, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    structure, aside = model.structure, rng.spawn(1)[0]  # so that tests do not depend on intervals
    first, term = (
        likelihood.starts(structure, False),
        [t.name for t in structure.terms].index(model.term),
    )

    def analyse(study: int) -> Row:
        found, reach = model.estimate(data[study], first), np.nan
        statistic, resampled = likelihood.ratio_test(found, [model.effect.name], count, rng, True)
        curvature = frequentist.curvature_of(found)
        if study % MEASURED_EVERY == 0 and not (np.isnan(truth[study]) or model.effect.decay):
            pivots = np.full(count, np.inf)
            for index, again in frequentist.refits(found, count, aside):
                pivots[index] = frequentist.pivots_of(again, curvature.estimates)[term]
            reach = np.sort(pivots)[count - rank_for(model.alpha, count)]
        return model.row(float(reaching(np.array(statistic - 1e-9), resampled)), curvature, reach)

    return one_by_one(analyse, truth)


def _sampler(model: PlannedEffect, priors: Mapping[str, Any] | None) -> Sampler:
    return partial(_draw, model, checked(model.structure, priors))


def _draw(
    model: PlannedEffect,
    given: Mapping[str, Prior],
    y: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> Floats:
    from bayesits.transfer.methods import sampler

    structure = model.structure
    priors = TransferPriors.of(structure, y, given)
    drawn, _, statistics = sampler.sample(Estimate.of(structure, y), priors, settings, rng)
    by_chain = np.column_stack(drawn[:3]).reshape(settings.chains, settings.draws, -1)
    require_convergence(by_chain, statistics)
    return drawn.beta[:, structure.places(model.effect)[0][0]]


METHODS: dict[str, Callable[..., Analysis]] = {
    "wald": _wald,
    "bootstrap": _bootstrap,
    "gls": _gls,
    "nuts": partial(by_nuts, _sampler),
    "bayes": partial(by_nuts, _sampler),
}

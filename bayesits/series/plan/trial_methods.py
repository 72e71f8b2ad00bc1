"""For batches of simulated trials: Wald's test of ratings or under carry-over, and permutation."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from bayesits.common.algebra import centre_of
from bayesits.common.resampling import enough_resamples
from bayesits.engines import glm, half_life
from bayesits.engines.reml import search_for
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import reml
from bayesits.model import carry_over
from bayesits.model.noise import SPARE_POINTS
from bayesits.protocol import Analysis, Verdicts, one_by_one
from bayesits.sampling.rules import Rule
from bayesits.series.data.group import Data
from bayesits.series.methods import permutation
from bayesits.series.methods.schemes import Scheme
from bayesits.series.plan.planned import PlannedSeries

NODES = 14  # of the half-life; the last regression makes up for their distance
BATCH = 100


def of_ratings(plan: PlannedSeries, series: Floats) -> Floats:
    """The estimate of what is tested, its SE and its df (3, L), in series (L, n)."""
    found = np.full((3, len(series)), np.nan)
    for place, sample in enumerate(map(plan.sample, series)):
        with suppress(DataError):
            if sample.y.size >= len(plan.terms) + SPARE_POINTS:
                fit = glm.solve(sample)
                found[:, place] = fit.coefficients[-1], fit.se[-1], np.inf
    return found


def under_carry_over(plan: PlannedSeries, data: Floats, count: int) -> Floats:
    """The same for all `count` series of a batch. The units of a study share its half-life."""
    rows = plan.rows if plan.layout is None else plan.layout._every_unit
    nodes, groups = half_life.candidates(half_life.typical_phase(rows), NODES), []
    deviances, found = np.zeros((NODES, count)), np.full((3, count), np.nan)
    for own, series, outcomes in plan.parts(data):
        for which, _, places, y in own.groups(outcomes):
            groups.append((own.rows.take(places), series[which], y))
            profile = half_life.profile(groups[-1][0], y, nodes, reml.SIMULATING)[0]
            deviances[:, series[which]] = half_life.summed([profile])
    best = deviances.reshape(NODES, len(data), -1).sum(axis=2).argmin(axis=0)
    best, order = best.repeat(count // len(data)), _order(plan)
    for rows, series, y in groups:
        for node in np.unique(best[series]).tolist():
            x = carry_over.at_half_life(rows, nodes[node]).x[:, order]
            x, lanes = (
                np.c_[x[:, :1], half_life.slopes(rows, nodes[node]), x[:, 1:]],
                best[series] == node,
            )
            if len(x) >= x.shape[1] + SPARE_POINTS:
                search = search_for(x - centre_of(x), rows.ticks, reml.SIMULATING)
                fit = reml.regress(search, np.ascontiguousarray(y[:, lanes]))[0]
                found[:2, series[lanes]] = fit.coefficient, fit.se
                found[2, series[lanes]] = len(x) - x.shape[1]
    return found


def _order(plan: PlannedSeries) -> Ints:
    return np.array([plan.model.coefficients.index(term) for term in plan.terms])


def randomization(
    study: tuple[Callable[[Floats], Data], Scheme, int, float],
    *,
    alternative: str = "two-sided",
    n_resamples: int = 999,
) -> Analysis:
    """From what makes one study's data, the scheme, the tested effect's place, and the level."""
    alpha, rule = study[-1], Rule(alternative)
    run = partial(_run_randomization, *study[:-1], rule, enough_resamples(n_resamples, alpha))
    words = f"the randomization test's {rule.alternative} p is at most {alpha:g}"
    return Analysis(run, alpha, words, BATCH)


def _run_randomization(
    as_study: Callable[[Floats], Data],
    scheme: Scheme,
    effect: int,
    rule: Rule,
    count: int,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    def analyse(index: int) -> tuple[float, float, float, float]:
        study = as_study(data[index])
        if study.units[0].washout:
            study = permutation.without_wash_outs(study, scheme[1])
        found = permutation.compared(study, scheme, count, rng)
        estimate = np.nan if study.units[0].family.discrete else found.observed[effect]
        return found.p_values(rule.alternative)[effect], estimate, np.nan, np.nan

    return one_by_one(analyse, truth)

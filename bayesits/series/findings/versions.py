"""The versions of each unit's curves that a fit gives."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesits.engines import proportional_odds
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.drift import LEVEL_DRIFT
from bayesits.model.drift_path import level_paths
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.versions import Versions
from bayesits.results.answer import Answer
from bayesits.results.terms import Draws
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Data, Group
from bayesits.series.methods.own_fits import fits_behind

MOST_DRAWS = 1000
# Drift has long tails, and a logarithm's percentages are a headline: they get all draws that fit.
MOST_VALUES, LEAST_DRAWS = 10**6, 200


def versions_of(
    data: Data, model: SeriesModel, answer: Answer, timelines: Sequence[Timeline]
) -> Iterator[Versions]:
    """Each unit's, at its rows. A frequentist fit's are those of each unit's own fit."""
    thinned, rng = thinned_draws(data, answer, timelines), stream(answer.seed, 9)
    for rows, draws in zip(timelines, _draws(data, model, answer, thinned), strict=True):
        level = np.zeros((rows.y.size, 1))
        if LEVEL_DRIFT.name in draws and np.isfinite(draws.matrix).all():
            level = level_paths(model, rows, draws, rng, first=answer.bayesian)
        yield Versions(model, rows, draws, level, answer.bayesian, data.units[0].logged)


def own_rows(data: Data) -> list[Timeline]:
    """Each unit's rows as the data have them, without any control's."""
    each = zip(data.timeline.units, data.units, strict=True)
    return [rows.take(slice(series.values.size)) for rows, series in each]


def thinned_draws(data: Data, answer: Answer, timelines: Sequence[Timeline]) -> Draws:
    """Those of a fit's draws that versions are made from."""
    most, longest = MOST_DRAWS, max(own.y.size for own in timelines)
    if data.units[0].drifts or data.units[0].logged:
        most = max(MOST_VALUES // longest, LEAST_DRAWS)
    return answer.draws.take(slice(None, None, -(-len(answer.draws) // most)))


def _draws(data: Data, model: SeriesModel, answer: Answer, thinned: Draws) -> Iterator[Draws]:
    if answer.bayesian:
        yield from (own for _, own in predictive.by_unit(model, data.timeline, thinned))
    elif not isinstance(data, Group):
        rated = isinstance(model.outcome, Ordinal)
        names = answer.names if model.drifts or rated else answer.names[: len(model.coefficients)]
        both = np.vstack([answer.groups["estimates"]["estimate"], thinned.matrix])
        found = Draws(names, both[:, : len(names)])
        if rated and answer.method == "permutation":  # which tabulates no spacings
            terms = np.tile(proportional_odds.fit(data.sample).terms, (len(both), 1))
            found = Draws.of([*model.coefficients, *model.outcome.terms], terms)
        yield found
    else:
        tested_only = answer.method == "permutation"  # which gives no limits
        fits, rng = fits_behind(data, answer), stream(answer.seed, 8)
        for estimate, covariance, df, noise in zip(*fits[:3], fits.noise, strict=True):
            drawn = _around(estimate, covariance * (not tested_only), df, len(thinned) // 2, rng)
            if isinstance(model.outcome, Ordinal):  # a unit with no fit has no spacings
                noise = noise or {term.name: np.nan for term in model.outcome.terms}
            noise_draws = {name: np.full(len(drawn), value) for name, value in noise.items()}
            names = [term.name for term in model.coefficients]
            yield Draws.from_columns(dict(zip(names, drawn.T, strict=True)) | noise_draws)


def _around(
    estimate: Floats, covariance: Floats, df: float, pairs: int, rng: np.random.Generator
) -> Floats:
    """An estimate, and opposite draws of Student's t. A term that a unit's fit lacks is 0."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    scores = rng.standard_normal((pairs, estimate.size))
    scores /= np.sqrt(rng.chisquare(df, (pairs, 1)) / df)
    steps = np.r_[0 * scores[:1], scores, -scores] @ (vectors * np.sqrt(values.clip(0))).T
    return np.nan_to_num(estimate) + steps + 0 * estimate[0]  # NaN for a unit with no fit

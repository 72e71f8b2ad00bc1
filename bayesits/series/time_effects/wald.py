"""Time effects by generalised least squares, with the noise by REML.

This is the imputation estimator of Borusyak, Jaravel and Spiess (2024), under a model of the noise.
Its standard errors come from that model, so they hold with a single treated unit too.
"""

from collections.abc import Mapping

import numpy as np

from bayesits.common.forecast import GROUP, NormalErrors, PointForecast
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, listing
from bayesits.kernels.drift import ridge
from bayesits.kernels.jit import Floats
from bayesits.model.working_outcomes import few_events
from bayesits.results import estimates, text
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.time_effects import shapes
from bayesits.series.time_effects.likelihood import Likelihood
from bayesits.series.time_effects.model import TimeEffectsModel


def wald(model: TimeEffectsModel, seed: int) -> Answer:
    """Fit the untreated outcomes, and compare the treated ones with their forecast."""
    cells = model.cells
    if short := [repr(u.label) for u in cells.treated if u.fitted.sum() < cells.least_baseline]:
        raise DataError(
            f"method: 'wald' gives each unit its own trend, which {listing(short)} cannot show in "
            f"under {cells.least_baseline} untreated outcomes. Give trend=False, or use 'bayes'."
        )
    likelihood, start = Likelihood.settled(model, flat=True)
    values = likelihood.values(likelihood.peak(start))
    (mean, root), df = likelihood.solved(values).moments(), _degrees_of_freedom(model)
    places = {unit.label: place for place, unit in enumerate(cells.units)}
    each = [_of_unit(likelihood, values, places[u.label], mean) for u in cells.treated]
    expected, columns, own = zip(*each, strict=True)
    widest = max(part.shape[1] for part in own)
    padded = np.vstack([np.pad(part, [(0, 0), (0, widest - part.shape[1])]) for part in own])
    errors = NormalErrors(np.vstack(columns) @ root, padded, cells.owner, df)
    forecast = PointForecast(
        cells.observed, np.hstack(expected), cells.multiplies, errors, cells.family.discrete
    )
    if np.abs(errors.common).max() > model.common_sds[0]:
        raise DataError(
            "method: 'wald' gives each unit its own trend, but some treated units share too few "
            "untreated times with the others to show it. Give trend=False, or use 'bayes'."
        )

    found = shapes.shapes(cells, forecast.typical()[None]).items()
    rows = {term.name: forecast.of_sum(own.weights, own.values[0]) for term, own in found}
    rows |= {name: estimates.alone(value) for name, value in values.items()}
    mean[: cells.times.size] += model.level
    for term, value, se in zip(model.common_terms, mean, np.linalg.norm(root, axis=1), strict=True):
        p = two_sided(df, value / se) if term in cells.covariates else np.nan
        rows[term.name] = (value + se * critical(df, TAILS), se, float(p))
    table = estimates.from_rows(rows)
    samples = estimates.confidence_draws(table, np.eye(1), DRAWS, stream(seed, 0))
    counts = np.hstack([unit.horizon.past.y for unit in cells.units])
    cautions = few_events(counts, "'wald'") if cells.family.discrete else []
    attrs = {"method": "wald", "interval": f"confidence intervals (REML, t on {df} df)"}
    groups = {GROUP: forecast.group()}
    return Answer.of(
        table, samples, groups, cautions, bayesian=False, seed=seed, options={}, **attrs
    )


def _degrees_of_freedom(model: TimeEffectsModel) -> int:
    """The residual ones; but where units have their own scales, those of the treated units."""
    cells = model.cells
    count = sum(int(unit.fitted.sum()) for unit in cells.units)
    left = count - len(model.common_terms) - (len(cells.units) - 1) * cells.own_line
    if len(set(cells.scales.values())) > 1:
        left = min(left, max(sum(int(u.fitted.sum()) - 1 for u in cells.treated), len(cells.units)))
    return max(left, 1)


def _of_unit(
    likelihood: Likelihood, values: Mapping[str, float], place: int, common: Floats
) -> tuple[Floats, Floats, Floats]:
    """A unit's forecast; how that moves with the common terms; and the root of its own errors."""
    model, cells = likelihood.model, likelihood.model.cells
    unit, (z, white), k = cells.units[place], likelihood.working[place], len(cells.own_terms)
    horizon, node, scale = unit.horizon, likelihood.node(values), cells.scales[unit.label]
    more = np.log1p(values.get("overdispersion", 0.0))
    white, sds = white + more, likelihood.own_sds(values, place)
    before, after = (likelihood.common_columns(place, own) for own in (unit.fitted, unit.compared))

    # The unit's own terms and its noise are forecast from any column as they are from its outcomes.
    own, others = horizon.past.x[:, :k] * sds, np.c_[before, z - model.level - before @ common]
    shocks = ridge.whitened(
        horizon.past.gaps.astype(float), node, white, np.c_[own, others].copy()
    )[0]
    factor = np.linalg.qr(np.vstack([shocks[:, :k], np.eye(k)])).R
    new = horizon.future.x[:, :k] * sds - horizon.noise(node[None], white[:, None], own)
    doubt = np.linalg.solve(factor.T, new.T).T
    carried = horizon.noise(node[None], white[:, None], others)
    carried += doubt @ np.linalg.solve(factor.T, shocks[:, :k].T @ shocks[:, k:])

    eta = model.level + after @ common + carried[:, -1]
    expected = horizon.future.size * text.exp(eta) if cells.multiplies else eta
    errors = [scale * doubt, scale * horizon.fresh_errors(node[None], white[:, None])]
    if more:
        errors.append(np.sqrt(more) * np.eye(eta.size))
    return expected, after - carried[:, :-1], np.hstack(errors)

"""What the general model implies: draws from its priors, new panels, and each outcome's density."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bayesits.changepoint.general.evidence import blocks
from bayesits.changepoint.general.likelihood import nodes_of
from bayesits.changepoint.general.population import log_scatter
from bayesits.changepoint.general.priors import DF, T_SCALE, GeneralPriors
from bayesits.changepoint.general.record import SCATTER, TOGETHER, Change, GeneralPanel
from bayesits.errors import DataError
from bayesits.kernels.changepoint import cuts
from bayesits.kernels.jit import Floats, Ints
from bayesits.model import leave_one_out as of_series
from bayesits.model import predictive
from bayesits.model.drift import LEVEL_DRIFT, DriftNoise
from bayesits.model.units import spread_of
from bayesits.results.terms import Draws


def observed_rows(panel: GeneralPanel) -> list[Ints]:
    """The rows of the axis at which each unit has an outcome."""
    return [np.flatnonzero(~np.isnan(row)) for row in panel.data.values]


def picked(logs: Floats, rng: np.random.Generator) -> Ints:
    """A place along the first axis, in proportion to exp(logs)."""
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(axis=0))


def around_population(
    panel: GeneralPanel, values: Mapping[str, Floats], rng: np.random.Generator
) -> Floats:
    """One more unit's changes (2, S), given the population's. Both share one heavy tail."""
    count = len(values[panel.change_terms[0].name])
    size, widening = np.zeros((2, count)), T_SCALE * np.sqrt(DF / rng.chisquare(DF, count))
    for row, term in zip(size, panel.change_terms, strict=False):
        row += values[term.name] + values[spread_of(term).name] * widening * rng.standard_normal(
            count
        )
    return size


def new_unit(
    panel: GeneralPanel, values: Mapping[str, Floats], rng: np.random.Generator
) -> dict[str, Floats]:
    """Draws of the `new_terms`."""
    drawn = around_population(panel, values, rng) if panel.form.pooled else np.empty(0)
    return {term.name: own for term, own in zip(panel.new_terms, drawn, strict=False)}


def own_times(chosen: Floats, sd: Floats, count: int, rng: np.random.Generator) -> Ints:
    """One unit's candidate (S,) among so many, around each version's shared one."""
    apart = np.abs(np.arange(count)[:, None] - chosen)
    return picked(apart * log_scatter(sd.clip(1e-100)), rng)


def prior_draws(
    panel: GeneralPanel, priors: GeneralPriors, count: int, rng: np.random.Generator
) -> Draws:
    """Draws of every term from the priors."""
    chosen, of_panel = (
        rng.choice(priors.weights.size, count, p=priors.weights),
        priors.of_panel(panel),
    )
    values = {t.name: of_panel[t.name].draw(count, *t.bounds, rng) for t in panel.panel_terms}
    for unit, moments in enumerate(priors.of_changes(panel)[..., None]):
        size, time = moments[:2] + moments[2:] * rng.standard_normal((2, count)), chosen
        if panel.form.pooled:
            size = around_population(panel, values, rng)
        if panel.form.unit_times:
            time = own_times(chosen.astype(float), values[SCATTER.name], priors.weights.size, rng)
        drawn = predictive.prior_draws(
            priors.of_unit(panel, unit)[0], panel.timelines[unit], count, rng
        )
        change = Change(size, panel.candidates[time].astype(float))
        values |= panel.values_of(unit, change, {name: drawn[name] for name in drawn.names})
    return panel.pack(chosen, values | new_unit(panel, values, rng))


def simulate(panel: GeneralPanel, draws: Draws, rng: np.random.Generator) -> Floats:
    """A whole new panel (S, outcomes) for each draw, one unit after another."""
    share = draws[TOGETHER.name][:, None] if TOGETHER.name in draws else 0.0
    common = np.sqrt(share) * rng.standard_normal((len(draws), panel.data.values.shape[1]))
    found = []
    for unit, places in enumerate(observed_rows(panel)):
        rows, own = panel.timelines[unit].observed, panel.series_of(draws, unit)
        shocks = common[:, places] + np.sqrt(1 - share) * rng.standard_normal(
            (len(draws), places.size)
        )
        noise = _filtered(rows.gaps, own, shocks, colouring=True)
        eta = predictive.mean_of(panel.model, rows, own) + noise.T
        found.append(panel.form.outcome.simulate(eta, rows.size[:, None], own, rng).T)
    return np.hstack(found)


def _filtered(gaps: Ints, draws: Draws, series: Floats, *, colouring: bool) -> Floats:
    """`cuts.filtered` for the latent noise, which overdispersion is no part of."""
    nodes, series = nodes_of(draws) * [1, 1, 1, 1, 0], np.ascontiguousarray(series)
    return cuts.filtered(gaps.astype(float), np.zeros(gaps.size), nodes, series, colouring)


def leave_one_out(panel: GeneralPanel, draws: Draws) -> Floats:
    """The log density (S, outcomes) of each outcome given all the others."""
    each = (draws.take(own) for own in blocks(len(draws), panel.data.values.size))
    if not panel.form.shared_shocks:
        return np.vstack([np.hstack(list(_unit_by_unit(panel, own))) for own in each])
    if panel.form.outcome.discrete:
        raise DataError(
            "log_likelihood: counts and successes have it only where the units are independent. "
            "Give the study shared_shocks=False."
        )
    return np.vstack([np.hstack(list(_with_shared_shocks(panel, own))) for own in each])


def _unit_by_unit(panel: GeneralPanel, draws: Draws) -> Iterator[Floats]:
    """As for one series. AR(1) noise counts as a drift of 0, which needs no latent draws."""
    model, still = panel.model, Draws.from_columns({LEVEL_DRIFT.name: np.zeros(len(draws))})
    for unit, rows in enumerate(panel.timelines):
        own = panel.series_of(draws, unit)
        if model.drifts:
            yield of_series.leave_one_out(model, rows, own)
        else:
            yield of_series.leave_one_out(
                replace(model, noise=DriftNoise()), rows, own.joined(still)
            )


def _with_shared_shocks(panel: GeneralPanel, draws: Draws) -> Iterator[Floats]:
    """The outcomes' precision is W'PW, where W whitens each unit and P ties each time's shocks."""
    share, seen = draws[TOGETHER.name][:, None], ~np.isnan(panel.data.values)
    total, shocks = np.zeros((len(draws), seen.shape[1])), []
    for unit, timeline in enumerate(panel.timelines):
        rows, own = timeline.observed, panel.series_of(draws, unit)
        noise = rows.y - predictive.mean_of(panel.model, rows, own).T
        shocks.append(_filtered(rows.gaps, own, noise, colouring=False))
        total[:, seen[unit]] += shocks[-1]
    tie = share / (1 + (seen.sum(axis=0) - 1) * share)
    for unit, (timeline, own) in enumerate(zip(panel.timelines, seen, strict=True)):
        given = np.array([shocks[unit] - (tie * total)[:, own], 1 - tie[:, own]]) / (1 - share)
        nodes, gaps = nodes_of(panel.series_of(draws, unit)), timeline.observed.gaps.astype(float)
        pull, precision = cuts.unwhitened(gaps, nodes, np.ascontiguousarray(given))
        yield (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2

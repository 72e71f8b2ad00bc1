"""What a model of a series implies, given draws of its terms: its mean, and new outcomes."""

from collections.abc import Iterator

import numpy as np

from bayesits.common.algebra import uncentring
from bayesits.common.pymc_names import EXTRA
from bayesits.kernels.jit import Floats
from bayesits.model.carry_over import lagging_effect
from bayesits.model.drift import DriftNoise
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.units import SCALES, spread_of
from bayesits.results.terms import Draws

# Among the curves of draws: the sums of the nonlinear parts of the mean, in every row.
BASELINE, EFFECT = "mean::baseline", "mean::effect"


def with_curves(model: SeriesModel, rows: Timeline, draws: Draws) -> Draws:
    """With what the nonlinear parts add to each row, so that a fit can do without their code."""
    curves: dict[str, Floats] = {}
    for part in model.added:
        name = EFFECT if part.is_effect else BASELINE
        curves[name] = curves.get(name, 0) + part.simulate(draws, rows)
    return draws.with_curves(curves)


def added_to_mean(rows: Timeline, draws: Draws) -> tuple[Floats, Floats]:
    """What carry-over and the draws' curves add (rows, S or 1) to the baseline and the effect."""
    curves, nothing = draws.curves, np.zeros((rows.y.size, 1))
    places = {EXTRA: rows.point, BASELINE: rows.place, EFFECT: rows.place}
    extra, baseline, effect = (
        curves[name][:, own].T if name in curves else nothing for name, own in places.items()
    )
    if rows.switches is not None:
        effect = effect + lagging_effect(rows, draws)
    return extra + baseline, effect


def mean_of(model: SeriesModel, rows: Timeline, draws: Draws) -> Floats:
    """One unit's mean (rows, S) on the link scale."""
    return (draws.stacked(model.coefficients) @ rows.x.T).T + sum(added_to_mean(rows, draws))


def by_unit(model: SeriesModel, rows: Timeline, draws: Draws) -> Iterator[tuple[Timeline, Draws]]:
    """Each unit's rows, with the draws of its own terms under the names that one series has."""
    if model.units is None:
        yield rows, draws
        return
    common = model.common_terms
    names = [term.name for term in (*model.units.varying, *common)]
    for unit, own in enumerate(rows.units):
        yield own, Draws(names, draws.stacked([*model.units.terms_of(unit), *common]), draws.curves)


def innovations(model: SeriesModel, rows: Timeline, draws: Draws) -> Floats:
    """What each draw leaves unexplained (n, S) of one unit's continuous outcomes, over sigma."""
    rows = rows.observed
    noise = np.ascontiguousarray(rows.y[:, None] - mean_of(model, rows, draws))
    return model.noise.innovations(draws, rows.ticks, noise)


def simulate_noise(
    model: SeriesModel, rows: Timeline, draws: Draws, rng: np.random.Generator
) -> Floats:
    """New noise (n, S) in one unit's rows, for each of its draws."""
    shocks = model.outcome.innovations(draws, (rows.y.size, len(draws)), rng)
    noise = draws["sigma"] * model.noise.simulate(draws["rho"], rows.ticks, shocks)
    if isinstance(model.noise, DriftNoise):
        noise += model.noise.simulate_drift(
            draws, rows.gaps, rng.standard_normal((2, *noise.shape))
        )
    return noise


def simulate_unit(
    model: SeriesModel, rows: Timeline, draws: Draws, rng: np.random.Generator
) -> Floats:
    """A whole new series (S, n) for each of one unit's draws, at its observed times."""
    rows = rows.observed
    eta = mean_of(model, rows, draws) + simulate_noise(model, rows, draws, rng)
    return model.outcome.simulate(eta, rows.size[:, None], draws, rng).T


def simulate(model: SeriesModel, rows: Timeline, draws: Draws, rng: np.random.Generator) -> Floats:
    """New outcomes (S, n) of every unit, one after another."""
    return np.hstack([simulate_unit(model, *own, rng) for own in by_unit(model, rows, draws)])


def completed(model: SeriesModel, rows: Timeline, draws: Draws, rng: np.random.Generator) -> Draws:
    """From what a sampler gives to all of the model's terms, in order, with their curves."""
    if model.units is not None:
        mean = draws.stacked(model.units.effects)
        sd = draws.stacked([spread_of(term) for term in model.units.effects])
        new = Draws.of(model.units.new_terms, mean + sd * rng.standard_normal(sd.shape))
        draws = Draws.of(model.terms, draws.joined(new).stacked(model.terms)).with_curves(
            draws.curves
        )
    return with_curves(model, rows, draws)


def prior_draws(model: SeriesModel, rows: Timeline, count: int, rng: np.random.Generator) -> Draws:
    """Draws of every term from the priors."""
    priors, p = model.priors_for(rows), len(model.coefficients)
    back = uncentring(priors.centre).T
    drawn = {t.name: priors.by_name[t.name].draw(count, *t.bounds, rng) for t in model.prior_terms}
    drawn |= {k: drawn[k] * drawn["sigma"] * drawn[size] for k, size in model.shrunk.items()}
    population = Draws.from_columns(drawn)
    population.matrix[:, :p] = population.stacked(model.coefficients) @ back
    if model.units is None:
        return completed(model, rows, population, rng)
    units = model.units
    scores = rng.standard_normal((len(units.labels), count, len(units.varying)))
    apart = scores * population.stacked(units.spreads)
    apart[..., :p] = apart[..., :p] @ back
    own = []
    for place, term in enumerate(units.varying):
        there, back_again = SCALES[term.name] if term.role == "noise" else (np.asarray,) * 2
        shift = apart[..., place] * (priors.own_sigma[:, None] if term.name == "sigma" else 1)
        own.append(back_again(there(population[term.name]) + shift))
    return completed(
        model, rows, population.joined(Draws.of(units.own_terms, np.vstack(own).T)), rng
    )

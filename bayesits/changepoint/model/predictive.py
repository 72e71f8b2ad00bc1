"""Predictive draws and pointwise log likelihood. Outcomes run through one unit after another."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import Parameters
from bayesits.changepoint.model.priors import PanelPriors
from bayesits.common.noise import BOUNDS
from bayesits.common.residuals import given_the_rest
from bayesits.errors import switch
from bayesits.kernels.jit import Floats, Ints
from bayesits.results.fit import over_draws
from bayesits.sampling.seeds import stream


def simulate(panel: Panel, drawn: Iterable[Parameters], rng: np.random.Generator) -> Floats:
    """A whole new panel (N, outcomes) for each version of the parameters."""
    series = []
    for unit, own in zip(panel.units, drawn, strict=True):
        process = own.process(unit.ticks, joined=panel.shared)
        series.append(own.mean(unit) + process.noise(rng.standard_normal(process.r.shape)))
    return np.vstack(series).T


def leave_one_out(panel: Panel, drawn: Iterable[Parameters]) -> Floats:
    """log p(y | all other outcomes) (N, outcomes)."""
    found = []
    for unit, y, own in zip(panel.units, panel.ys, drawn, strict=True):
        process = own.process(unit.ticks, joined=panel.shared)
        found.append(given_the_rest(process.shocks(y - own.mean(unit)), process.r, 1 / process.sd))
    return np.hstack(found)


def prior_draws(
    panel: Panel, priors: PanelPriors, chosen: Ints, rng: np.random.Generator
) -> Iterator[Parameters]:
    """Each unit's parameters from their priors, for draws of the candidate."""
    tau, count = panel.candidates[chosen], chosen.size
    for unit, label, y in zip(panel.units, panel.labels, panel.ys, strict=True):
        lines, noise, _ = priors.of_unit(unit, label, y, panel.shared)
        standard = [
            rng.standard_normal(count)
            if prior is None
            else (prior.draw(count, -np.inf, np.inf, rng) - prior.loc) / prior.scale
            for prior in lines.given
        ]
        beta: Any = np.linalg.solve(lines.contrasts, lines.loc + lines.sd * standard)
        drawn = [
            [
                prior.draw(count, *bounds, rng)
                for prior, bounds in zip(own.resolved, BOUNDS.values(), strict=True)
            ]
            for own in noise
        ]
        rho, sigma = np.stack([drawn[0], drawn[-1]], axis=1)
        yield Parameters(unit.terms_of(unit.with_line(beta, y), tau), rho, sigma, tau.astype(float))


def groups(
    panel: Panel,
    priors: PanelPriors,
    samples: Floats,
    seed: int,
    prior_predictive: bool,
    posterior_predictive: bool,
    log_likelihood: bool,
) -> dict[str, xr.Dataset]:
    """The ArviZ groups that were asked for."""
    shape, draws = (*samples.shape[:2], -1), samples.reshape(-1, samples.shape[-1])
    found, outcomes = {}, {}
    if switch("prior_predictive", prior_predictive):
        rng = stream(seed, 2)
        chosen = rng.choice(priors.weights.size, len(draws), p=priors.weights)
        prior = panel.pack(chosen, prior_draws(panel, priors, chosen, rng))
        found["prior"] = over_draws(prior.reshape(shape), "term", [t.name for t in panel.terms])
        outcomes["prior_predictive"] = simulate(panel, panel.unpack_all(prior), stream(seed, 3))
    if switch("posterior_predictive", posterior_predictive):
        outcomes["posterior_predictive"] = simulate(panel, panel.unpack_all(draws), stream(seed, 4))
    if switch("log_likelihood", log_likelihood):
        outcomes["log_likelihood"] = leave_one_out(panel, panel.unpack_all(draws))
    return found | {name: over_draws(v.reshape(shape), "row") for name, v in outcomes.items()}

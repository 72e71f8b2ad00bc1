"""Predictive draws and pointwise log likelihood. Outcomes run through one unit after another."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import Parameters
from bayesits.changepoint.model.priors import PanelPriors
from bayesits.common.residuals import given_the_rest
from bayesits.kernels.jit import Floats, Ints
from bayesits.results.terms import CORRELATION, POSITIVE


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
    for unit, y, (lines, noise, _) in zip(
        panel.units, panel.ys, priors.of_units(panel), strict=True
    ):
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
                for prior, bounds in zip(own.resolved, (CORRELATION, POSITIVE), strict=True)
            ]
            for own in noise
        ]
        rho, sigma = np.stack([drawn[0], drawn[-1]], axis=1)
        yield Parameters(unit.terms_of(unit.with_line(beta, y), tau), rho, sigma, tau.astype(float))

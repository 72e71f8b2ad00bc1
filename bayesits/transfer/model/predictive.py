"""Innovations, and predictive draws."""

import numpy as np
import xarray as xr

from bayesits.errors import DataError, switch
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import arima, response
from bayesits.results.fit import over_draws
from bayesits.sampling.seeds import stream
from bayesits.transfer.model.priors import TransferPriors
from bayesits.transfer.model.structure import Parameters, Structure

POOL = 20  # times as many prior draws as are kept, where a prior is on a longer polynomial


def innovations(structure: Structure, y: Floats, one: Parameters) -> tuple[Floats, Floats]:
    """One version's standardised one-step errors (T,), and their variances over sigma**2.

    See `arima.with_gaps` for the times that have none.
    """
    model, z = structure.model, (y - structure.mean(one))[None] / one.sigma
    polynomials = response.polynomials(model, one.coefficients)
    variance = arima.whiten(*polynomials, model.differences, model.seen, z)
    return z[0], variance


def simulate(
    structure: Structure, y: Floats, drawn: Parameters, rng: np.random.Generator
) -> Floats:
    """A new series at the observed times (N, n) for each version.

    Differencing leaves the model silent on where the series starts, so each starts as the data do.
    """
    shocks = rng.standard_normal((len(drawn.sigma), 1, y.size))
    series = np.vstack([structure.simulate(drawn.only(i), own) for i, own in enumerate(shocks)])
    starts, pins = structure.starting_values(), innovations(structure, y, drawn.only(0))[1] < 0
    series += np.linalg.solve(starts[:, pins].T, (y - series)[:, pins].T).T @ starts
    return series[:, structure.seen]


def prior_draws(
    structure: Structure, priors: TransferPriors, count: int, rng: np.random.Generator
) -> Parameters:
    """Draws from the priors."""
    pool = count * (POOL if priors.further else 1)
    partials = np.array([prior.draw(pool, -1, 1, rng) for prior in priors.partials]).reshape(
        -1, pool
    )
    partials = partials.T.clip(-1 + 1e-7, 1 - 1e-7).copy()
    coefficients = np.array(
        [response.from_partials(own, structure.model.starts) for own in partials]
    )
    if priors.further:
        weight = np.prod(
            [prior.frozen.pdf(coefficients[:, i]) for i, prior in priors.further.items()], axis=0
        )
        if not weight.sum() > 0:
            raise DataError(
                "priors: those of a polynomial's coefficients leave no stable one. Widen them."
            )
        coefficients = coefficients[rng.choice(pool, count, p=weight / weight.sum())]
    beta = np.column_stack([prior.draw(count, -np.inf, np.inf, rng) for prior in priors.linear])
    beta *= 1 - coefficients @ priors.pull.T
    delays = rng.integers(len(structure.combinations), size=count)
    return Parameters(beta, coefficients, priors.sigma.draw(count, 0, np.inf, rng), delays)


def groups(
    structure: Structure,
    y: Floats,
    priors: TransferPriors,
    drawn: Parameters,
    chains: int,
    seed: int,
    prior_predictive: bool,
    posterior_predictive: bool,
) -> dict[str, xr.Dataset]:
    """The ArviZ groups that were asked for."""
    count, found, sources = len(drawn.sigma), {}, {}
    shape = (chains, count // chains, -1)
    if switch("prior_predictive", prior_predictive):
        sources["prior_predictive"] = prior = prior_draws(structure, priors, count, stream(seed, 2))
        names = [term.name for term in structure.terms]
        found["prior"] = over_draws(structure.pack(prior).reshape(shape), "term", names)
    if switch("posterior_predictive", posterior_predictive):
        sources["posterior_predictive"] = drawn
    for name, source in sources.items():
        outcomes = simulate(structure, y, source, stream(seed, 3, len(name)))
        found[name] = over_draws(outcomes.reshape(shape), "row")
    return found

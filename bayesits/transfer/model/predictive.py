"""Innovations, and predictive draws."""

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import arima, response
from bayesits.transfer.model.priors import TransferPriors
from bayesits.transfer.model.structure import Parameters, Structure

POOL = 20  # times as many prior draws as are kept, where a prior is on a longer polynomial


def innovations(structure: Structure, y: Floats, one: Parameters) -> tuple[Floats, Floats]:
    """One version's standardised one-step errors (T,), and their variances over sigma**2.

    See `arima.whiten` for the times that have none.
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


def leave_one_out(structure: Structure, y: Floats, drawn: Parameters) -> Floats:
    """log p(y_t | all other outcomes) (N, n). Its cost grows with the square of the length.

    With W the matrix that whitens the noise, the precision is W'W. An outcome's conditional
    precision is its diagonal entry, and W'(innovations) over that is its conditional residual.
    """
    model, seen = structure.model, structure.seen
    impulses, found = (np.flatnonzero(seen)[:, None] == np.arange(seen.size)) * 1.0, []
    for one in map(drawn.only, range(len(drawn.sigma))):
        z = np.vstack([impulses, y - structure.mean(one)]) / one.sigma
        arima.whiten(*response.polynomials(model, one.coefficients), model.differences, seen, z)
        precision, pull = np.einsum("at,at->a", z[:-1], z[:-1]), z[:-1] @ z[-1]
        if precision.min() < 1e-12 * precision.max():
            raise DataError(
                "log_likelihood: an outcome is the only one at its point of the cycle, so after "
                "differencing the others say nothing of it. Leave that outcome out."
            )
        found.append((np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2)
    return np.array(found)


def delay_chances(structure: Structure, y: Floats, position: Floats, scales: Floats) -> Floats:
    """The probability of each combination of delays, at a position of `response.marginal`."""
    each = response.marginal(structure.model, y, position, scales, np.empty(0))[0]
    return np.exp(each - np.logaddexp.reduce(each))


def with_delays(
    structure: Structure, y: Floats, drawn: Parameters, rng: np.random.Generator
) -> tuple[Parameters, Floats]:
    """Draw the delays given the other parameters. Also gives each combination's probability."""
    if len(structure.combinations) == 1:
        return drawn, np.ones(1)
    fixed = np.zeros((len(structure.linear), len(structure.shaping) + 1))  # nothing integrated out
    positions = np.column_stack([drawn.coefficients, drawn.sigma, drawn.beta])
    chances = np.array([delay_chances(structure, y, own, fixed) for own in positions])
    delays = (chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)
    return drawn._replace(delays=delays), chances.mean(axis=0)

"""Laplace's approximation to each unit's likelihood: normal outcomes that stand in for its own."""

from collections.abc import Sequence

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.kernels.series import latent, quasi
from bayesits.kernels.series.shapes import FAR
from bayesits.model.outcomes import Family, Observations
from bayesits.model.ratings import Ordinal
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.sampling.priors import Prior

ROUGH_SD = np.array([0.7, 1.5])  # of arctanh(rho) and log(sigma), to steady each unit's own fit
ROUGH_DF = 5.0


def prepared(
    model: SeriesModel, samples: Sequence[Observations], priors: ResolvedPriors
) -> tuple[Floats, Floats, Floats]:
    """The rows with their stand-in; and what each unit's own fit says, as normal likelihoods.

    `precision` and `pull` (J, p + 2), a precision times a mean, are for the coefficients,
    arctanh(rho) and log(sigma). They only choose the sampler's coordinates.
    """
    rough = np.array([_rough_normal(priors.by_name[t.name]) for t in model.coefficients]).T.copy()
    start = np.array([0.2, np.log(priors.by_name["sigma"].frozen.median())])
    every = np.concatenate([sample.y for sample in samples])
    plain = [_unsettled(sample, priors.centre, every) for sample in samples]
    found = [_settled(model.outcome, rows, rough[0], rough[1], start) for rows in plain]
    rows, precision, pull = (np.vstack(part) for part in zip(*found, strict=True))
    precision[:, -1] *= priors.own_sigma
    pull[:, -1] *= priors.own_sigma
    return rows, precision, pull


def _rough_normal(prior: Prior) -> tuple[float, float]:
    low, middle, high = prior.frozen.ppf([0.16, 0.5, 0.84])
    return middle, (high - low) / 2


def _unsettled(sample: Observations, centre: Floats, every: Floats) -> Floats:
    """A unit's rows with a first stand-in. `every` has all units' outcomes, for any cut points."""
    family, y, size = sample.family, sample.y, sample.size
    if isinstance(family, Ordinal):
        cuts = family.rough_cut_points(every)
        (z, variance), edges = family.rough_outcomes(y, cuts), np.r_[-FAR, cuts, FAR]
        y, size, w = edges[y.astype(int)], edges[y.astype(int) + 1], 1 / variance
    else:
        z = np.array([quasi.start(family.link, *pair) for pair in zip(y, size, strict=True)])
        w = np.array([quasi.moments(family.link, *pair)[1] for pair in zip(z, size, strict=True)])
    gaps = np.diff(sample.ticks, prepend=-np.inf)
    return np.column_stack([sample.x - centre, y, size, gaps, z, w])


def _settled(
    family: Family, rows: Floats, loc: Floats, scale: Floats, start: Floats
) -> tuple[Floats, Floats, Floats]:
    from scipy.optimize import minimize

    code = latent.POISSON if family.code == latent.NEGATIVE_BINOMIAL else family.code

    def at(noise: Floats) -> tuple[float, Floats]:
        rho, sigma = (
            np.tanh(noise[0].clip(-5, 5)),
            np.exp(noise[1].clip(start[1] - 20, start[1] + 9)),
        )
        value, found = latent.settle(code, rows, loc, scale, np.array([rho, sigma, ROUGH_DF]))
        return np.sum(((noise - start) / ROUGH_SD) ** 2) / 2 - np.nan_to_num(
            value, nan=-1e300
        ), found

    options = {
        "initial_simplex": start + np.array([[0, 0], [0.4, 0], [0, -1]]),
        "xatol": 0.02,
        "fatol": 0.02,
    }
    best = minimize(lambda noise: at(noise)[0], start, method="Nelder-Mead", options=options).x
    sides = np.array([at(best + step)[0] + at(best - step)[0] for step in 0.1 * np.eye(2)])
    least, (b, variance) = at(best)
    mean, prior_mean = np.r_[b, best], np.r_[loc, start]
    prior = 1 / np.r_[scale, ROUGH_SD] ** 2
    total = np.r_[1 / variance, (sides - 2 * least) / 0.01]
    precision = np.nan_to_num(total - prior).clip(0)
    return rows, precision, precision * mean + (mean - prior_mean) * np.minimum(prior, precision)

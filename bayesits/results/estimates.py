"""The table behind every summary: estimates, and their limits at every level.

Each method finds its limits in its own way, once, at all of LEVELS. A summary at any level is then
a look-up, the same before and after saving.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesits.errors import DataError, probability
from bayesits.kernels.jit import Floats
from bayesits.results.datasets import Dims, dataset

LEVELS = np.r_[np.arange(10, 900, 10), np.arange(900, 1000), 999.5, 999.9, 999.99] / 1000
TAILS = np.r_[(1 - LEVELS[::-1]) / 2, 0.5, (1 + LEVELS) / 2]  # lower limits, centre, upper limits
DRAWS = (4, 1000)  # the chains and draws of a frequentist fit
SIDES = ("", "_lower", "_upper")  # the endings of a curve's name, and of its limits'
VARIABLES = ["estimate", "se", "lower", "upper", "p_value", "prob_positive"]

Row = tuple[Floats, float, float]  # a term's quantiles at TAILS, its SE and its p-value


def tabulate(
    terms: Sequence[str],
    quantiles: Floats,
    se: ArrayLike,
    *,
    p_value: ArrayLike = np.nan,
    prob_positive: ArrayLike = np.nan,
) -> xr.Dataset:
    """Lay out `quantiles` (term, TAILS), whose middle column is the estimate."""
    count = LEVELS.size
    scalars = {"estimate": quantiles[:, count], "se": se, "p_value": p_value}
    scalars["prob_positive"] = prob_positive
    variables: dict[str, tuple[Dims, Floats]] = {
        name: (("term",), np.full(len(terms), value, float)) for name, value in scalars.items()
    }
    variables["lower"] = ("term", "level"), quantiles[:, count - 1 :: -1]
    variables["upper"] = ("term", "level"), quantiles[:, count + 1 :]
    return dataset(variables, {"term": tuple(terms), "level": tuple(LEVELS.tolist())})


def from_rows(rows: Mapping[str, Row]) -> xr.Dataset:
    """The same from each term's row, by its name."""
    quantiles, se, p = (np.array(part) for part in zip(*rows.values(), strict=True))
    return tabulate(list(rows), quantiles, se, p_value=p)


def alone(estimate: float) -> Row:
    """The row of a term that has an estimate, and nothing more."""
    return np.where(np.arange(TAILS.size) == LEVELS.size, estimate, np.nan), np.nan, np.nan


def from_samples(terms: Sequence[str], samples: Floats) -> xr.Dataset:
    """Median, SD and equal-tailed limits of posterior draws (chain, draw, term)."""
    flat = samples.reshape(-1, len(terms))
    ranks, found = np.arange(len(flat)), []
    for (
        draws
    ) in flat.T:  # a term at a time: one sort serves all levels, and nothing large is copied
        rising = np.sort(draws)
        found.append(
            [rising.std(ddof=1), np.mean(rising > 0), *np.interp(TAILS * ranks[-1], ranks, rising)]
        )
    table = np.array(found)
    return tabulate(terms, table[:, 2:], table[:, 0], prob_positive=table[:, 1])


def at_level(estimates: xr.Dataset, prob: float) -> xr.Dataset:
    """The summary at one level. Between tabulated levels, limits are linear in the normal score."""
    variables = {name: (("term",), own) for name, own in columns_at(estimates, prob).items()}
    return dataset(variables, {"term": tuple(estimates.variables["term"].values)})


def columns_at(estimates: xr.Dataset, prob: float) -> dict[str, Floats]:
    """The `VARIABLES` of `at_level`, as new arrays."""
    levels = estimates.variables["level"].values
    if not levels[0] <= probability("prob", prob) <= levels[-1]:
        raise DataError(f"prob: got {prob!r}. Give a level from {levels[0]:g} to {levels[-1]:g}.")
    limits = {
        side: [_interpolate(prob, levels, row) for row in estimates.variables[side].values]
        for side in ("lower", "upper")
    }
    return {
        name: np.array(limits.get(name, estimates.variables[name].values)) for name in VARIABLES
    }


def _interpolate(prob: float, levels: Floats, limits: Floats) -> float:
    above = int(np.searchsorted(levels, prob - 1e-12))
    if abs(levels[above] - prob) < 1e-12 or not np.isfinite(limits[above]):
        return float(limits[above])
    return float(np.interp(ndtri((1 + prob) / 2), ndtri((1 + levels) / 2), limits))


def confidence_draws(
    estimates: xr.Dataset, correlation: Floats, shape: tuple[int, int], rng: np.random.Generator
) -> Floats:
    """Draws (chain, draw, term) whose quantiles are a frequentist fit's own confidence limits.

    Any terms beyond those that `correlation` covers are independent.
    """
    scores = rng.standard_normal((*shape, estimates.sizes["term"]))
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    scores[..., : len(root)] = scores[..., : len(root)] @ root
    table = np.c_[estimates["lower"][:, ::-1], estimates["estimate"], estimates["upper"]]
    for term, quantiles in enumerate(table):
        known = np.isfinite(quantiles)
        known[LEVELS.size] |= not known.any()  # an infinite estimate stands for itself
        scores[..., term] = np.interp(scores[..., term], ndtri(TAILS[known]), quantiles[known])
    return scores


def linear_limits(rows: Floats, summary: xr.Dataset, root: Floats) -> Floats:
    """Estimate, lower and upper limit (3, k) of weighted sums (k, p) of a summary's terms.

    `root` times its transpose is their covariance. A sum's limits use the largest critical value
    among the terms that it involves.
    """
    estimate = summary["estimate"].values
    reach = np.maximum(summary["upper"].values - estimate, estimate - summary["lower"].values)
    critical = np.where(rows != 0, reach / summary["se"].to_numpy(), 0).max(axis=1)
    half = critical * np.linalg.norm(rows @ root, axis=1)
    return np.asarray(rows @ estimate + np.array([np.zeros_like(half), -half, half]))

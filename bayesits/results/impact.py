"""The effect over time, from many versions of a model's curves to one layout of bands."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels.jit import Bools, Floats
from bayesits.results.estimates import SIDES

BLOCK = 2**20  # values of a curve held at once, so that memory does not grow with length by draws

Curves = dict[str, Floats]
Limits = Callable[[Floats], Floats]  # from versions of a curve (T, N) to its band (3, T)


def quantiles(prob: float) -> Limits:
    """The limits of a posterior: the median of its draws, and their equal-tailed interval."""
    return lambda draws: np.quantile(draws, 0.5 + np.array([0, -0.5, 0.5]) * prob, axis=1)


def band_of_sums(weights: Floats, draws: Floats, prob: float) -> Floats:
    """A posterior's band (3, T) for weighted sums (T, p) of terms, from their draws (S, p)."""
    blocks = np.array_split(weights, min(len(weights), 1 + len(weights) * len(draws) // BLOCK))
    return np.hstack([quantiles(prob)(block @ draws.T) for block in blocks])


def bands(curves_at: Callable[[slice], Curves], seen: Bools, count: int, limits: Limits) -> Curves:
    """Each curve's estimate and limits (3, T), with the running sum of the `pointwise` effect.

    `curves_at(rows)` gives `count` versions (rows, count) of each curve, for one block of rows
    after another. The sum is over the rows that are `seen`.
    """
    size, so_far, blocks = max(1, BLOCK // count), np.zeros((1, count)), []
    for rows in (slice(start, start + size) for start in range(0, seen.size, size)):
        found = {}
        for name, versions in curves_at(rows).items():
            found[name] = limits(versions)
            if name == "pointwise":
                so_far = so_far[-1] + np.where(seen[rows, None], versions, 0).cumsum(axis=0)
                found["cumulative"] = limits(so_far)
        blocks.append(found)
    return {name: np.hstack([block[name] for block in blocks]) for name in blocks[0]}


def without_effect(observed: Floats, curves: Curves) -> Curves:
    """What the outcomes would have been, as a band: they, or the fit in gaps, less the effect."""
    outcomes = np.where(np.isnan(observed), curves["fitted"][0], observed)
    return {"without_effect": outcomes - curves["pointwise"][[0, 2, 1]]}


def as_dataset(
    observed: Floats,
    curves: Mapping[str, Floats],
    times: pd.Index,
    *,
    outcome: str,
    time: str,
    units: Sequence[str] | None = None,
) -> xr.Dataset:
    """Lay out outcomes (T,) and bands (3, T) for `Fit.impact`. With units, T is (J, T)."""
    variables = {"observed": observed.copy()}
    for name, rows in curves.items():
        variables |= {name + side: row for side, row in zip(SIDES, rows, strict=True)}
    coords = ({} if units is None else {"unit": np.array(units, object)}) | {"time": times}
    return xr.Dataset(
        {name: (list(coords), values) for name, values in variables.items()},
        coords=coords,
        attrs={"outcome": outcome, "time": time},
    )

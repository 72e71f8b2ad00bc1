"""Each unit's fitted mean, counterfactual and effect over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesits.changepoint.units import Parameters
from bayesits.kernels.jit import Floats
from bayesits.results.estimates import linear_limits

if TYPE_CHECKING:
    from bayesits.changepoint.fit import ChangePointFit

CURVES = ("fitted", "counterfactual", "pointwise", "cumulative")
BLOCK = 2**20  # values of a curve held at once


def impact(fit: "ChangePointFit", prob: float, units: Sequence[int] | None = None) -> xr.Dataset:
    """See `Fit.impact`. A unit has curves from its first outcome to its last."""
    panel, summary = fit._panel, fit.summary(prob)
    data, picked = panel.data, list(range(len(panel.units)) if units is None else units)
    found = np.full((len(CURVES), 3, len(picked), len(data.axis.ticks)), np.nan)
    draws = fit._group("samples")["value"].to_numpy().reshape(-1, len(panel.terms))
    for place, unit in enumerate(picked):
        span = slice(panel.units[unit].rows[0], panel.units[unit].rows[-1] + 1)
        times = data.axis.ticks[span], panel.seasonal[span], ~np.isnan(data.values[unit, span])
        if fit.bayesian:
            found[:, :, place, span] = _posterior(panel.unpack(draws, unit), prob, *times)
            continue
        root = fit._group("covariance_root")["value"].to_numpy()[unit]
        own = summary.isel(term=panel.columns_of(unit)).isel(term=slice(len(root)))
        each = Parameters(
            np.eye(len(root)), *np.zeros((2, 1)), panel.candidates[[fit._chosen]] * 1.0
        )  # type: ignore[call-arg]
        found[:, :, place, span] = [
            linear_limits(rows, own, root) for rows in _curves(each, *times)
        ]
    names = [curve + side for curve in CURVES for side in ("", "_lower", "_upper")]
    variables = zip(["observed", *names], [data.values[picked], *np.vstack(found)], strict=True)  # type: ignore[call-overload]
    result = xr.Dataset(
        {name: (("unit", "time"), values) for name, values in variables},
        coords={"unit": np.array(data.labels, object)[picked], "time": data.axis.times},
        attrs={"outcome": data.outcome, "time": data.axis.name},
    )
    return result.isel(unit=0, drop=True) if data.unit is None else result


def _curves(own: Parameters, ticks: np.ndarray, season: Floats, seen: np.ndarray) -> Floats:
    """CURVES (4, T, N). They are linear in the line, so the identity gives their weights."""
    baseline, effect = own.baseline(ticks, season), own.effect(ticks)
    return np.array([baseline + effect, baseline, effect, (effect * seen[:, None]).cumsum(axis=0)])


def _posterior(
    draws: Parameters, prob: float, ticks: np.ndarray, season: Floats, seen: np.ndarray
) -> Floats:
    """The median and limits (4, 3, T), over draws that each have their own change point."""
    levels, size = 0.5 + np.array([0, -1, 1]) * prob / 2, max(1, BLOCK // draws.tau.size)
    found, so_far = [], np.zeros(draws.tau.size)
    for start in range(0, ticks.size, size):
        curves = _curves(draws, *(part[start : start + size] for part in (ticks, season, seen)))  # type: ignore[arg-type]
        curves[-1] += so_far
        so_far = curves[-1, -1].copy()
        found.append(np.quantile(curves, levels, axis=2))
    return np.concatenate(found, axis=2).swapaxes(0, 1)

"""Each unit's fitted mean, counterfactual and effect over time."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayesits.changepoint.data.units import Parameters
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.estimates import SIDES, linear_limits

if TYPE_CHECKING:
    from bayesits.changepoint.fit import ChangePointFit

CURVES = ("fitted", "counterfactual", "pointwise", "cumulative")
BLOCK = 2**20  # values of a curve held at once


class Times(NamedTuple):
    """A unit's stretch of the axis."""

    ticks: Ints
    season: Floats
    seen: Bools


def impact(fit: "ChangePointFit", prob: float, units: Sequence[int] | None = None) -> xr.Dataset:
    """See `Fit.impact`. A unit has curves from its first outcome to its last."""
    panel, summary = fit._panel, fit.summary(prob)
    data, picked = panel.data, list(range(len(panel.units)) if units is None else units)
    found = np.full((len(CURVES), 3, len(picked), len(data.axis.ticks)), np.nan)
    for place, unit in enumerate(picked):
        span = slice(panel.units[unit].rows[0], panel.units[unit].rows[-1] + 1)
        times = Times(
            data.axis.ticks[span], panel.seasonal[span], ~np.isnan(data.values[unit, span])
        )
        limits = _posterior if fit.bayesian else _gls if fit.method == "wald" else _resampled
        found[:, :, place, span] = limits(fit, unit, summary, times)
    names = [curve + side for curve in CURVES for side in SIDES]
    variables = zip(["observed", *names], [data.values[picked], *np.vstack(found)], strict=True)  # type: ignore[call-overload]
    result = xr.Dataset(
        {name: (("unit", "time"), values) for name, values in variables},
        coords={"unit": np.array(data.labels, object)[picked], "time": data.axis.times},
        attrs={"outcome": data.outcome, "time": data.axis.name},
    )
    return result.isel(unit=0, drop=True) if data.unit is None else result


def _curves(line: Floats, tau: Floats, times: Times) -> Iterator[Floats]:
    """CURVES (4, t, N) of lines (p, N), for one block of times after another."""
    own, size = Parameters(line, np.empty(0), np.empty(0), tau), max(1, BLOCK // line.shape[1])
    so_far = np.zeros((1, line.shape[1]))
    for start in range(0, times.ticks.size, size):
        block = slice(start, start + size)
        baseline, effect = (
            own.baseline(times.ticks[block], times.season[block]),
            own.effect(times.ticks[block]),
        )
        so_far = so_far[-1] + (effect * times.seen[block, None]).cumsum(axis=0)
        yield np.array([baseline + effect, baseline, effect, so_far])


def _posterior(fit: "ChangePointFit", unit: int, summary: xr.Dataset, times: Times) -> Floats:
    """The median and limits (4, 3, T), over draws that each have their own change point."""
    values = fit._group("samples")["value"].to_numpy()
    draws = fit._panel.unpack(values.reshape(-1, values.shape[-1]), unit)
    levels = 0.5 + np.array([0, -1, 1]) * summary.attrs["prob"] / 2
    found = [
        np.quantile(curves, levels, axis=2) for curves in _curves(draws.line, draws.tau, times)
    ]
    return np.concatenate(found, axis=2).swapaxes(0, 1)


def _gls(fit: "ChangePointFit", unit: int, summary: xr.Dataset, times: Times) -> Floats:
    """At the estimated change point. Curves are linear in the line: the identity gives weights."""
    panel, root = fit._panel, fit._group("covariance_root")["value"].to_numpy()[unit]
    own = summary.isel(term=panel.columns_of(unit)).isel(term=slice(len(root)))
    tau = panel.candidates[[fit._chosen]].astype(float)
    weights = np.concatenate(list(_curves(np.eye(len(root)), tau, times)), axis=1)
    return np.array([linear_limits(rows, own, root) for rows in weights])


def _resampled(fit: "ChangePointFit", unit: int, summary: xr.Dataset, times: Times) -> Floats:
    """The estimate, less and plus the size of error that the resamples stay within."""
    resamples, estimate = fit._group("resamples"), summary["estimate"].to_numpy()[None]
    own, found = fit._panel.unpack(estimate, unit), []
    lines, taus = np.c_[own.line, resamples["line"][unit]], np.r_[own.tau, resamples["tau"]]
    for curves in _curves(lines, taus, times):
        errors = np.abs(curves[..., 2:] - curves[..., 1:2])
        half = np.quantile(errors, summary.attrs["prob"], axis=2)
        found.append([curves[..., 0] + side * half for side in (0, -1, 1)])
    return np.concatenate(found, axis=2).swapaxes(0, 1)

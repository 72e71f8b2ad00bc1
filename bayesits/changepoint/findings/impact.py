"""Each unit's fitted mean, counterfactual and effect over time."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import BasePanel, Panel
from bayesits.changepoint.data.units import Parameters
from bayesits.changepoint.findings import located
from bayesits.kernels.jit import Floats
from bayesits.results.answer import Answer
from bayesits.results.estimates import linear_limits
from bayesits.results.impact import Curves, Limits, as_dataset, bands, quantiles, without_effect
from bayesits.results.terms import Draws

Versions = tuple[Floats, Floats, Limits]  # lines (p, N), their taus (N,), and how they make a band


def impact(
    panel: Panel, answer: Answer, prob: float, units: Sequence[int] | None = None
) -> xr.Dataset:
    """See `Fit.impact`. A unit has curves from its first outcome to its last."""
    summary = answer.summary(prob)

    def of_unit(unit: int) -> tuple[slice, Curves]:
        span = slice(panel.units[unit].rows[0], panel.units[unit].rows[-1] + 1)
        return span, _bands(panel, unit, span, *versions_of(panel, answer, unit, summary))

    return laid_out(panel, units, of_unit)


def laid_out(
    panel: BasePanel, units: Sequence[int] | None, of_unit: Callable[[int], tuple[slice, Curves]]
) -> xr.Dataset:
    """Some units' bands, or all, from a function that gives one's rows and its bands there."""
    data, picked = panel.data, list(range(len(panel.labels)) if units is None else units)
    found = dict[str, Floats]()
    for place, (span, curves) in enumerate(map(of_unit, picked)):
        for name, band in curves.items():
            if name not in found:
                found[name] = np.full((3, len(picked), len(data.axis.ticks)), np.nan)
            found[name][:, place, span] = band
    found |= without_effect(data.values[picked], found)
    labels, names = [data.labels[unit] for unit in picked], (data.outcome, data.axis.name)
    result = as_dataset(
        data.values[picked], found, data.axis.times, outcome=names[0], time=names[1], units=labels
    )
    return result.isel(unit=0, drop=True) if data.unit is None else result


def versions_of(panel: Panel, answer: Answer, unit: int, summary: xr.Dataset) -> Versions:
    """One unit's lines and change points, as this method's limits need them."""
    versions = _posterior if answer.bayesian else _gls if answer.method == "wald" else _resampled
    return versions(panel, answer, unit, summary)


def _bands(
    panel: Panel, unit: int, span: slice, line: Floats, tau: Floats, limits: Limits
) -> Curves:
    own = Parameters(line, np.empty(0), np.empty(0), tau)
    ticks, season = panel.data.axis.ticks[span], panel.seasonal[span]

    def curves_at(rows: slice) -> Curves:
        baseline, effect = own.baseline(ticks[rows], season[rows]), own.effect(ticks[rows])
        return {"fitted": baseline + effect, "counterfactual": baseline, "pointwise": effect}

    return bands(curves_at, ~np.isnan(panel.data.values[unit, span]), line.shape[1], limits)


def _posterior(panel: Panel, answer: Answer, unit: int, summary: xr.Dataset) -> Versions:
    """The draws, each of which has its own change point."""
    draws = panel.unpack(answer.draws, unit)
    return draws.line, draws.tau, quantiles(summary.attrs["prob"])


def _gls(panel: Panel, answer: Answer, unit: int, summary: xr.Dataset) -> Versions:
    """At the estimated change point. Curves are linear in the line: the identity gives weights."""
    root = answer.array("covariance_root")[unit]
    own = summary.isel(term=panel.columns_of(unit)).isel(term=slice(len(root)))
    tau = panel.candidates[[located.chosen(answer)]].astype(float)
    return np.eye(len(root)), tau, lambda weights: linear_limits(weights, own, root)


def _resampled(panel: Panel, answer: Answer, unit: int, summary: xr.Dataset) -> Versions:
    """The estimate, less and plus the size of error that the resamples stay within."""
    resamples = answer.groups["resamples"]
    own = panel.unpack(Draws(answer.names, summary["estimate"].to_numpy()), unit)

    def limits(curves: Floats) -> Floats:
        estimate, truth, again = curves[:, 0], curves[:, 1:2], curves[:, 2:]
        half = np.quantile(np.abs(again - truth), summary.attrs["prob"], axis=1)
        return np.array([estimate + side * half for side in (0, -1, 1)])

    return np.c_[own.line, resamples["line"][unit]], np.r_[own.tau, resamples["tau"]], limits

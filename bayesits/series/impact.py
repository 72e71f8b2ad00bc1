"""The fitted mean, the counterfactual and the effect over time: all linear in the coefficients."""

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.results.estimates import linear_limits
from bayesits.results.fit import Fit
from bayesits.series.record import Series

BLOCK = 2**22  # values held at once, so that memory does not grow with length times draws


def impact(series: Series, fit: Fit, prob: float) -> xr.Dataset:
    """See `Fit.impact`."""
    summary = fit.summary(prob).isel(term=slice(-2))
    effect = np.where(series.is_effect, series.columns, 0.0)
    weights = {
        "fitted": series.columns,
        "counterfactual": np.where(series.is_effect, 0.0, series.columns),
        "pointwise": effect,
        "cumulative": np.where(series.seen[:, None], effect, 0.0).cumsum(axis=0),
    }
    variables = {"observed": series.values.copy()}
    for name, rows in weights.items():
        known = ~np.isnan(rows).any(axis=1)
        distinct, which = np.unique(rows[known], axis=0, return_inverse=True)
        found = np.full((3, len(rows)), np.nan)
        found[:, known] = _combine(distinct, fit, summary)[:, which.ravel()]
        variables |= dict(zip([name, f"{name}_lower", f"{name}_upper"], found, strict=True))
    return xr.Dataset(
        {name: ("time", values) for name, values in variables.items()},
        coords={"time": series.axis.times},
        attrs={"outcome": series.outcome, "time": series.axis.name},
    )


def _combine(rows: Floats, fit: Fit, summary: xr.Dataset) -> Floats:
    """Estimate, lower and upper limit (3, k) of weighted sums (k, p) of the coefficients."""
    table = summary[["estimate", "lower", "upper"]].to_dataarray().to_numpy()
    out, terms = np.zeros((3, len(rows))), np.count_nonzero(rows, axis=1)
    # A multiple of one term has that term's own limits, so that the two never disagree.
    single = rows[terms == 1]
    out[:, terms == 1] = table[:, np.abs(single).argmax(axis=1)] * single.sum(axis=1)
    out[1:] = np.sort(out[1:], axis=0)
    if (terms > 1).any():
        several = _posterior if fit.bayesian else _confidence
        out[:, terms > 1] = several(rows[terms > 1], fit, summary)
    return out


def _posterior(rows: Floats, fit: Fit, summary: xr.Dataset) -> Floats:
    draws = fit.draws().to_dataarray().to_numpy()[:-2]
    levels = 0.5 + np.array([0, -1, 1]) * summary.attrs["prob"] / 2
    blocks = np.array_split(rows, min(len(rows), 1 + len(rows) * draws.shape[1] // BLOCK))
    return np.hstack([np.quantile(block @ draws, levels, axis=1) for block in blocks])


def _confidence(rows: Floats, fit: Fit, summary: xr.Dataset) -> Floats:
    return linear_limits(rows, summary, fit._group("covariance_root")["value"].values)

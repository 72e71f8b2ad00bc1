"""The fitted mean, the counterfactual and the effect over time."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.results import text
from bayesits.results.estimates import SIDES, linear_limits
from bayesits.results.fit import Fit
from bayesits.series.data.record import Series

BLOCK = 2**22  # values held at once, so that memory does not grow with length times draws
MOST_DRAWS = 1000


def impact(series: Series, fit: Fit, prob: float) -> xr.Dataset:
    """See `Fit.impact`."""
    p, family = len(series.coefficients), series.family
    summary, effect = (
        fit.summary(prob).isel(term=slice(p)),
        np.where(series.is_effect, series.columns, 0.0),
    )
    weights = {
        "fitted": series.columns,
        "counterfactual": np.where(series.is_effect, 0.0, series.columns),
    }
    if not family.discrete:
        weights |= {
            "pointwise": effect,
            "cumulative": np.where(series.seen[:, None], effect, 0.0).cumsum(axis=0),
        }
        return labelled(
            series, {name: _linear(rows, fit, summary) for name, rows in weights.items()}
        )
    draws = fit._group("samples")["value"].to_numpy().reshape(-1, len(fit._terms()))
    curves = from_draws(
        series, draws, None if fit.bayesian else summary["estimate"].to_numpy(), prob
    )
    if not fit.bayesian:  # where a limit follows from the terms' own, it is that one
        curves |= {
            k: np.asarray(series.sizes) * family.mean(_linear(v, fit, summary))
            for k, v in weights.items()
        }
    if not fit.bayesian or family.size == "exposure":
        ratio = _linear(effect, fit, summary)
        curves[str(family.ratio).replace(" ", "_")] = text.exp(ratio)
    return labelled(series, curves)


def labelled(series: Series, curves: Mapping[str, Floats]) -> xr.Dataset:
    """Curves (3, T) of an estimate and its limits, beside the outcomes."""
    variables = {"observed": series.values.copy()}
    for name, rows in curves.items():
        variables |= {name + side: row for side, row in zip(SIDES, rows, strict=True)}
    return xr.Dataset(
        {name: ("time", values) for name, values in variables.items()},
        coords={"time": series.axis.times},
        attrs={"outcome": series.outcome, "time": series.axis.name},
    )


def from_draws(
    series: Series, draws: Floats, estimate: Floats | None, prob: float
) -> dict[str, Floats]:
    """The curves on the outcome's own scale, from draws (S, term).

    A posterior, which has no `estimate`, is averaged over its latent noise. So its means and its
    ratio are marginal, as a frequentist fit's are.
    """
    family, p = series.family, len(series.coefficients)
    draws = draws[:: -(-len(draws) // MOST_DRAWS)]
    sd = (
        draws[:, p + 1] / np.sqrt(1 - draws[:, p] ** 2)
        if estimate is None and family.discrete
        else 0.0
    )
    b = draws[:, :p].T if estimate is None else np.c_[estimate, draws[:, :p].T]
    sizes = np.ones(series.values.size) if series.sizes is None else series.sizes
    levels, total, parts = 0.5 + np.array([0, -0.5, 0.5]) * prob, np.zeros(b.shape[1]), []
    for rows in np.array_split(np.arange(sizes.size), 1 + sizes.size * b.shape[1] // BLOCK):
        x, size = series.columns[rows], sizes[rows, None]
        with_it, without = (family.mean(own @ b, sd) for own in (x, x * ~series.is_effect))
        found = {"fitted": size * with_it, "counterfactual": size * without}
        found["pointwise"] = size * (with_it - without)
        found["cumulative"] = total + np.where(
            series.seen[rows, None], found["pointwise"], 0
        ).cumsum(axis=0)
        total = found["cumulative"][-1]
        if family.ratio is not None:
            inside = (
                own.clip(1e-300, 1 - 1e-16 if family.size == "trials" else None)
                for own in (with_it, without)
            )
            found[family.ratio.replace(" ", "_")] = np.exp(
                np.subtract(*map(family.linked, inside)).clip(None, 600)
            )
        limits = {name: np.quantile(values, levels, axis=1) for name, values in found.items()}
        for name, values in found.items() if estimate is not None else ():
            limits[name][0] = values[:, 0]
            limits[name][1:, :] *= 1 if np.ptp(b, axis=1).any() else np.nan  # a test with no limits
        parts.append(limits)
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}


def _linear(rows: Floats, fit: Fit, summary: xr.Dataset) -> Floats:
    """Estimate and limits (3, T) of weighted sums (T, p), NaN where a weight is."""
    known = ~np.isnan(rows).any(axis=1)
    distinct, which = np.unique(rows[known] + 0.0, axis=0, return_inverse=True)
    found = np.full((3, len(rows)), np.nan)
    found[:, known] = _combine(distinct, fit, summary)[:, which.ravel()]
    return found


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
    draws = fit.draws().to_dataarray().to_numpy()[: rows.shape[1]]
    levels = 0.5 + np.array([0, -1, 1]) * summary.attrs["prob"] / 2
    blocks = np.array_split(rows, min(len(rows), 1 + len(rows) * draws.shape[1] // BLOCK))
    return np.hstack([np.quantile(block @ draws, levels, axis=1) for block in blocks])


def _confidence(rows: Floats, fit: Fit, summary: xr.Dataset) -> Floats:
    return linear_limits(rows, summary, fit._group("covariance_root")["value"].values)

"""The fitted mean, the counterfactual and the effect of one series over time."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.estimates import linear_limits
from bayesits.results.impact import Curves, Limits, as_dataset, band_of_sums, bands, quantiles
from bayesits.results.terms import Draws
from bayesits.series.data.record import Series

MOST_DRAWS = 1000


def impact(series: Series, model: SeriesModel, answer: Answer, prob: float) -> xr.Dataset:
    """See `Fit.impact`. A curve that is linear in the terms has limits that agree with theirs."""
    family, added, curves = series.family, answer.draws.curves, {}
    summary = answer.summary(prob).sel(term=[term.name for term in model.coefficients])
    if family.discrete or added:
        rows = series.timeline.take(slice(series.values.size))
        if answer.bayesian:
            curves = of_posterior(series, model, rows, answer.draws, prob)
        else:
            estimate, drawn = (
                summary["estimate"].to_numpy(),
                answer.draws.stacked(model.coefficients),
            )
            curves = around_estimate(series, model, rows, estimate, drawn, prob)

    def linear(weights: Floats) -> Floats:
        return _linear(weights, model, answer, summary)

    effect = np.where(series.is_effect, series.columns, 0.0)
    if not added and not (family.discrete and answer.bayesian):
        size = 1 if series.sizes is None else series.sizes
        curves["fitted"] = size * family.mean(linear(series.columns))
        baseline = np.where(series.is_effect, 0.0, series.columns)
        curves["counterfactual"] = size * family.mean(linear(baseline))
    if predictive.EFFECT not in added:
        if not family.discrete:
            curves["pointwise"] = linear(effect)
            curves["cumulative"] = linear(
                np.where(series.seen[:, None], effect, 0.0).cumsum(axis=0)
            )
        elif not answer.bayesian or family.size == "exposure":
            curves[str(family.ratio).replace(" ", "_")] = text.exp(linear(effect))
    return labelled(series, curves)


def labelled(series: Series, curves: Mapping[str, Floats]) -> xr.Dataset:
    """A series' curves (3, T) of an estimate and its limits, beside its outcomes."""
    axis = series.axis
    return as_dataset(series.values, curves, axis.times, outcome=series.outcome, time=axis.name)


def of_posterior(
    series: Series, model: SeriesModel, rows: Timeline, draws: Draws, prob: float
) -> Curves:
    """One unit's curves on the outcome's own scale, averaged over any latent noise.

    So a posterior's means and its ratio are marginal, as a frequentist fit's are.
    """
    draws = draws.take(slice(None, None, -(-len(draws) // MOST_DRAWS)))
    sd = draws["sigma"] / np.sqrt(1 - draws["rho"] ** 2) if model.outcome.discrete else 0.0
    return _curves(series, model, rows, draws, sd, quantiles(prob))


def around_estimate(
    series: Series, model: SeriesModel, rows: Timeline, estimate: Floats, drawn: Floats, prob: float
) -> Curves:
    """One unit's curves at estimates (p,), with limits from draws (S, p) of their errors' size."""
    versions = np.vstack([estimate, drawn[:: -(-len(drawn) // MOST_DRAWS)]])
    known = 1 if np.ptp(versions, axis=0).any() else np.nan  # a test may have no limits

    def limits(values: Floats) -> Floats:
        return np.vstack([values[:, 0], known * quantiles(prob)(values)[1:]])

    return _curves(series, model, rows, Draws.of(model.coefficients, versions), 0.0, limits)


def _curves(
    series: Series,
    model: SeriesModel,
    rows: Timeline,
    draws: Draws,
    sd: Floats | float,
    limits: Limits,
) -> Curves:
    """The bands of the curves that draws give, with latent noise of this SD averaged out."""
    family, b = model.outcome, draws.stacked(model.coefficients).T

    def curves_at(block: slice) -> Curves:
        own = rows.take(block)
        baseline, effect = predictive.added_to_mean(own, draws)
        with_it = family.mean(own.x @ b + baseline + effect, sd)
        without = family.mean(own.x * ~series.is_effect @ b + baseline, sd)
        size = own.size[:, None]
        found = {"fitted": size * with_it, "counterfactual": size * without}
        found["pointwise"] = size * (with_it - without)
        if family.ratio is not None:
            most = 1 - 1e-16 if family.size == "trials" else None
            apart = np.subtract(*(family.linked(m.clip(1e-300, most)) for m in (with_it, without)))
            found[family.ratio.replace(" ", "_")] = np.exp(apart.clip(None, 600))
        return found

    return bands(curves_at, rows.seen, len(draws), limits)


def _linear(rows: Floats, model: SeriesModel, answer: Answer, summary: xr.Dataset) -> Floats:
    """The band (3, T) of weighted sums (T, p) of the coefficients; NaN where a weight is."""
    known = ~np.isnan(rows).any(axis=1)
    distinct, which = np.unique(rows[known] + 0.0, axis=0, return_inverse=True)
    table = summary[["estimate", "lower", "upper"]].to_dataarray().to_numpy()
    out, terms = np.zeros((3, len(distinct))), np.count_nonzero(distinct, axis=1)
    # A multiple of one term has that term's own limits, so that the two never disagree.
    single, several = distinct[terms == 1], distinct[terms > 1]
    out[:, terms == 1] = table[:, np.abs(single).argmax(axis=1)] * single.sum(axis=1)
    out[1:] = np.sort(out[1:], axis=0)
    if several.size and answer.bayesian:
        drawn = answer.draws.stacked(model.coefficients)
        out[:, terms > 1] = band_of_sums(several, drawn, summary.attrs["prob"])
    elif several.size:
        out[:, terms > 1] = linear_limits(several, summary, answer.array("covariance_root"))
    found = np.full((3, len(rows)), np.nan)
    found[:, known] = out[:, which.ravel()]
    return found

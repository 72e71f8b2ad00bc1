"""The fitted mean, the counterfactual and the effect of a series over time."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.versions import Versions
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.estimates import linear_limits
from bayesits.results.impact import Curves, as_dataset, band_of_sums, bands, without_effect
from bayesits.series.data.group import Data, Group
from bayesits.series.data.record import Series
from bayesits.series.findings.versions import own_rows, versions_of


def impact(data: Data, model: SeriesModel, answer: Answer, prob: float) -> xr.Dataset:
    """See `Fit.impact`."""
    if not isinstance(data, Group):
        return _labelled(data, _of_one(data, model, answer, prob))
    each = zip(data.units, versions_of(data, model, answer, own_rows(data)), strict=True)
    parts = [_labelled(series, _bands(versions, prob)) for series, versions in each]
    labels = pd.Index(data.labels, name="unit", dtype=object)
    return xr.concat(parts, labels, join="outer").sortby("time")


def _of_one(series: Series, model: SeriesModel, answer: Answer, prob: float) -> Curves:
    """A curve that is linear in the terms has limits that agree with theirs."""
    family, added, curves = series.family, answer.draws.curves, {}
    if series.carry_over or isinstance(family, Ordinal):
        return _bands(next(versions_of(series, model, answer, own_rows(series))), prob)
    summary = answer.summary(prob).sel(term=[term.name for term in model.coefficients])
    if series.ratio is not None or added or model.drifts:
        curves = _bands(next(versions_of(series, model, answer, own_rows(series))), prob)

    def linear(weights: Floats) -> Floats:
        return _linear(weights, model, answer, summary)

    effect = np.where(series.is_effect, series.columns, 0.0)
    if not added and not model.drifts and not (family.discrete and answer.bayesian):
        size, mean = 1 if series.sizes is None else series.sizes, family.mean
        baseline = np.where(series.is_effect, 0.0, series.columns)
        for name, weights in [("fitted", series.columns), ("counterfactual", baseline)]:
            curves[name] = size * (text.exp if series.logged else mean)(linear(weights))
    if predictive.EFFECT not in added:
        if series.ratio is None:
            curves["pointwise"] = linear(effect)
            curves["cumulative"] = linear(
                np.where(series.seen[:, None], effect, 0.0).cumsum(axis=0)
            )
        elif family.size != "trials" or not (answer.bayesian or model.drifts):
            curves[series.ratio.replace(" ", "_")] = text.exp(linear(effect))
    return curves


def _bands(versions: Versions, prob: float) -> Curves:
    limits = partial(versions.limits, prob=prob)
    found = bands(versions.curves_at, versions.rows.seen, len(versions.draws), limits)
    unfitted = np.isnan(versions.draws.matrix[0, 0])  # a unit with no fit of its own
    return {name: np.where(unfitted, np.nan, band) for name, band in found.items()}


def _labelled(series: Series, curves: Curves) -> xr.Dataset:
    """A series' curves (3, T) of an estimate and its limits, beside its outcomes."""
    axis, y = series.axis, series.as_given
    least = 0 if series.family.discrete else -np.inf
    most = series.sizes if series.family.size == "trials" else np.inf
    if isinstance(series.family, Ordinal):
        least, most = series.family.scores[[0, -1]]
    curves |= {name: band.clip(least, most) for name, band in without_effect(y, curves).items()}
    return as_dataset(y, curves, axis.times, outcome=series.outcome, time=axis.name)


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

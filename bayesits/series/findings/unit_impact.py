"""The effect over time in each of several units."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.series import SeriesModel
from bayesits.results.answer import Answer
from bayesits.results.impact import Curves
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Group
from bayesits.series.data.record import Series
from bayesits.series.findings.impact import around_estimate, labelled, of_posterior
from bayesits.series.methods import two_stage

PAIRS = 500  # of opposite draws, behind a frequentist fit's limits


def impact(group: Group, model: SeriesModel, answer: Answer, prob: float) -> xr.Dataset:
    """See `Fit.impact`. A frequentist fit's curves are those of each unit's own fit."""
    if answer.bayesian:
        each = zip(
            group.units, predictive.by_unit(model, group.timeline, answer.draws), strict=True
        )
        curves = [of_posterior(series, model, *own, prob) for series, own in each]
    else:
        tested_only = answer.method == "permutation"  # which gives no limits
        method, lags = "quasi" if tested_only else answer.method, answer.options.get("lags")
        fits, rng = two_stage.own_fits(group, method, lags), stream(answer.seed, 8)
        curves = [
            _of_own_fit(series, model, estimate, covariance * (not tested_only), df, prob, rng)
            for series, estimate, covariance, df in zip(group.units, *fits[:3], strict=True)
        ]
    parts = [labelled(series, own) for series, own in zip(group.units, curves, strict=True)]
    labels = pd.Index(group.labels, name="unit", dtype=object)
    return xr.concat(parts, labels, join="outer").sortby("time")


def _of_own_fit(
    series: Series,
    model: SeriesModel,
    estimate: Floats,
    covariance: Floats,
    df: float,
    prob: float,
    rng: np.random.Generator,
) -> Curves:
    """A unit's curves, with limits from draws of Student's t. A term that its fit lacks is 0."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    scores = rng.standard_normal((PAIRS, estimate.size)) / np.sqrt(
        rng.chisquare(df, (PAIRS, 1)) / df
    )
    centre = np.nan_to_num(estimate)
    drawn = centre + np.r_[scores, -scores] @ (vectors * np.sqrt(values.clip(0))).T
    found = around_estimate(series, model, series.timeline, centre, drawn, prob)
    return {name: curve * (np.nan if np.isnan(estimate[0]) else 1) for name, curve in found.items()}

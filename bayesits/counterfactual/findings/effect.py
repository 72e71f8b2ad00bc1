"""A counterfactual's effect over a window, and its curves over time."""

import numpy as np
import xarray as xr

from bayesits.common.forecast import Forecast, whole_curves
from bayesits.counterfactual.data.record import Donors
from bayesits.counterfactual.methods import least_squares
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model.drift_path import fitted_band
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Window
from bayesits.results.impact import Curves, as_dataset, without_effect
from bayesits.sampling.seeds import stream

NO_INTERVENTION = "a baseline alone has no effect. To plan from it, use bi.plan_from_history."


def forecast_of(data: Donors, answer: Answer) -> Forecast:
    """The one that a fit holds."""
    if data.is_baseline_alone:
        raise DataError(f"intervention: {NO_INTERVENTION}")
    return Forecast.of(answer, data.values[data.after], data.multiplies)


def effect(data: Donors, answer: Answer, window: Window) -> Effect:
    """Over the treated times of a window that have an outcome."""
    forecast, ticks = forecast_of(data, answer), data.axis.ticks[data.after]
    if data.treated is None or window.unit is not None:
        window.place_among([data.treated])
    if not (inside := window.holds(data.axis, ticks)).any():
        raise window.empty(data.axis, ticks)
    return forecast.effect(inside, window.prob)


def mean_weights(data: Donors, answer: Answer) -> Floats:
    """Each control's weight (P,): its posterior mean, or its estimate."""
    if answer.bayesian:
        return answer.draws.stacked(data.part.terms).mean(axis=0) if data.names else np.zeros(0)
    return answer.groups["estimates"]["estimate"].sel(term=[t.name for t in data.part.terms]).values


def impact(data: Donors, model: SeriesModel, answer: Answer, prob: float) -> xr.Dataset:
    """See `Fit.impact`."""
    found: Curves = {}
    if not data.is_baseline_alone:
        found = forecast_of(data, answer).curves(np.ones(data.after.sum(), bool), prob)
    if answer.bayesian:
        rng = stream(answer.seed, 5)
        fitted = fitted_band(model, data.timeline, answer.draws, prob, rng, logged=data.logged)
    else:
        fitted = _least_squares(data)
    curves = whole_curves(fitted, data.after, data.axis.ticks >= data.start, found)
    curves |= without_effect(data.values, curves)
    return as_dataset(
        data.values, curves, data.axis.times, outcome=data.outcome, time=data.axis.name
    )


def _least_squares(data: Donors) -> Floats:
    """The outcomes less the errors of the baseline's fit, which has no band."""
    found, own = np.full((3, data.values.size), np.nan), np.array([len(data.names)])
    linked = data.linked[data.before] - least_squares.fit(data, own).before[0]
    found[0, data.before] = (
        data.sizes[data.before] * text.exp(linked) if data.multiplies else linked
    )
    return found

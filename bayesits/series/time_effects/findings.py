"""What a fit with time effects says: the effect over windows, over time, and since the start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common import bayes
from bayesits.common.forecast import Forecast, whole_curves
from bayesits.common.residuals import SURPRISE
from bayesits.errors import DataError, counted
from bayesits.model.drift_path import fitted_band
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.effect import Effect, Measure, Window, duration
from bayesits.results.estimates import VARIABLES
from bayesits.results.impact import as_dataset, without_effect
from bayesits.sampling.seeds import stream
from bayesits.series.time_effects.cells import Cells
from bayesits.series.time_effects.inference import ROUGH, TimeEffectsInference
from bayesits.series.time_effects.model import TimeEffectsModel
from bayesits.series.time_effects.wald import wald

MOST_EARLY = 12  # steps before the start that are held out: a third of the usual baseline, or these
MOST_BIAS = 0.5  # of the effect's SE
TRIAL = {"draws": 500, "chains": 4}


def forecast_of(cells: Cells, answer: Answer) -> Forecast:
    """The one that a fit holds."""
    return Forecast.of(answer, cells.observed, cells.multiplies, cells.sizes)


def effect(cells: Cells, answer: Answer, window: Window) -> Effect:
    """Over the compared outcomes in a window: of all treated units, or of one."""
    place, units = window.place_among(cells.group.labels), cells.treated
    label = None if place is None else cells.group.labels[place]
    if not (asked := [unit for unit in units if label in (None, unit.label)]):
        raise DataError(f"unit: {label!r} has no treated outcome with an untreated one beside it.")
    inside = np.hstack(
        [
            window.holds(u.series.axis, u.rows.t[u.compared]) & (label in (None, u.label))
            for u in units
        ]
    )
    if not inside.any():
        raise window.empty(asked[0].series.axis, asked[0].rows.t[asked[0].compared])
    return forecast_of(cells, answer).effect(inside, window.prob)


def impact(model: TimeEffectsModel, answer: Answer, prob: float) -> xr.Dataset:
    """See `Fit.impact`. A frequentist fit has curves in the treated rows alone."""
    cells, parts = model.cells, []
    forecast, units = forecast_of(cells, answer), {unit.label: unit for unit in cells.units}
    owners = {unit.label: place for place, unit in enumerate(cells.treated)}
    for place, (label, series) in enumerate(
        zip(cells.group.labels, cells.group.units, strict=True)
    ):
        fitted, unit = np.full((3, series.values.size), np.nan), units.get(label)
        if unit is not None and answer.bayesian:
            draws, rng = model.draws_of(unit, answer.draws), stream(answer.seed, 5, place)
            fitted = fitted_band(
                model.of_unit, unit.baseline, draws, prob, rng, logged=series.logged
            )
        found = forecast.curves(cells.owner == owners[label], prob) if label in owners else {}
        compared = series.codes < -1 if unit is None else unit.compared
        curves = whole_curves(fitted, compared, series.codes != 0, found)
        curves |= without_effect(series.as_given, curves)
        axis = series.axis
        parts.append(
            as_dataset(series.as_given, curves, axis.times, outcome=series.outcome, time=axis.name)
        )
    labels = pd.Index(cells.group.labels, name="unit", dtype=object)
    return xr.concat(parts, labels, join="outer").sortby("time")


def placebo(model: TimeEffectsModel, answer: Answer) -> tuple[Cells, Forecast] | None:
    """The same fit with each start put earlier, if the baselines are long enough for that."""
    usual = int(np.median([unit.fitted.sum() for unit in model.cells.treated]))
    cells = Cells(model.cells.group, max(1, min(MOST_EARLY, usual // 3)))
    try:
        cells.require_comparison()
        return cells, forecast_of(cells, _again(replace(model, cells=cells), answer))
    except DataError:
        return None


def event_study(model: TimeEffectsModel, answer: Answer, prob: float) -> xr.Dataset:
    """As `SeriesFit.event_study` gives it."""
    cells, rows = model.cells, {}
    for own, forecast in filter(
        None, [placebo(model, answer), (cells, forecast_of(cells, answer))]
    ):
        since = np.hstack([unit.since for unit in own.treated])
        for step in np.unique(since).tolist():
            found = forecast.effect(since == step, prob)
            measure = (found.relative or Measure()) if cells.multiplies else found.average
            rows[step] = [*measure[: len(VARIABLES)], found.times]
    table = pd.DataFrame(rows, [*VARIABLES, "units"]).T.astype({"units": int}).rename_axis("since")
    first = cells.group.units[0]
    attrs = {"kind": "event_study", "method": answer.method, "prob": prob, "outcome": first.outcome}
    attrs |= {
        "measure": "relative" if cells.multiplies else "average",
        "step": str(first.axis.step),
    }
    return xr.Dataset.from_dataframe(table).assign_attrs(attrs)


def checks(model: TimeEffectsModel, answer: Answer) -> Iterator[Check]:
    """Whether the units moved in parallel before their starts, and whether drift would matter."""
    yield _parallel(model, answer)
    if not model.drifts:
        yield _drift(model, answer)
    if model.cells.family.discrete:
        yield _few_controls(model.cells, answer)


def _again(model: TimeEffectsModel, answer: Answer) -> Answer:
    """A quick fit of another model, of the same kind as an answer."""
    if not answer.bayesian:
        return wald(model, answer.seed)
    return bayes.exact(TimeEffectsInference(model, ROUGH), answer.seed, **TRIAL)  # type: ignore[arg-type]


def _whole(forecast: Forecast, prob: float = 0.95) -> Measure:
    return forecast.effect(np.ones(forecast.observed.size, bool), prob).average


def _shown(found: Measure) -> str:
    estimate, lower, upper = (text.number(own, 10 * found.se) for own in (found[0], *found[2:4]))
    return f"{estimate} ({lower} to {upper})"


def _parallel(model: TimeEffectsModel, answer: Answer) -> Check:
    name, found = "parallel trends", placebo(model, answer)
    if found is None:
        return Check.not_run(name, "The baselines are too short to hold their ends out.")
    (cells, forecast), axis = found, model.cells.group.units[0].axis
    average, ok = _whole(forecast), not _whole(forecast, 1 - SURPRISE).is_clear
    units = counted(len(cells.treated), "treated unit")
    what = (
        f"In the {duration(axis, cells.early)} before the start, held out of the fit, the {units}"
    )
    message = (
        f"{what} kept to the others: the false effect is {_shown(average)}."
        if ok
        else f"{what} already parted from the others, by {_shown(average)}. Trends were not "
        "parallel, or the change began early, so the effect may be biased. See fit.event_study()"
        + ("." if model.drifts else ", and try noise='drift'.")
    )
    return Check(name, float(average.estimate), ok, message)


def _few_controls(cells: Cells, answer: Answer) -> Check:
    """The controls' own noise is in each time effect, and raises a sum of their exponentials."""
    values = answer.summary()["estimate"].to_series()
    rho = values["rho"]
    when = np.hstack([unit.when[unit.compared] for unit in cells.treated])
    times = np.unique(when).size
    lags = np.arange(1, times)
    shared = (1 + 2 * np.sum((1 - lags / times) * rho**lags)) / times  # by all, so it cancels
    noise = values["sigma"] ** 2 / (1 - rho**2) * (1 - shared)
    noise += np.log1p(values.get("overdispersion", 0)) * (1 - 1 / times)
    controls = np.bincount(np.hstack([unit.when[unit.fitted] for unit in cells.units]))
    bias, found = noise * np.mean(1 / controls[when]), _whole(forecast_of(cells, answer))
    ok = not bias > MOST_BIAS * found.se / (cells.observed.mean() - found.estimate)
    message = (
        "The untreated units are enough for the counts' spread."
        if ok
        else "The counts vary so much beyond Poisson's, and so few units are untreated, that the "
        f"forecast is about {np.expm1(bias):.0%} too high, and the effect too low. Add untreated "
        "units; or for large counts use transform='log', which has no such bias."
    )
    return Check("few controls", float(bias), ok, message)


def _drift(model: TimeEffectsModel, answer: Answer) -> Check:
    cells = model.cells
    if not _whole(forecast_of(cells, answer)).is_clear:
        return Check("drift", 0, True, "There is no finding for drift to undo.")
    inference = TimeEffectsInference(replace(model, drifts=True), ROUGH)
    found = _whole(forecast_of(cells, bayes.exact(inference, answer.seed, **TRIAL)))  # type: ignore[arg-type]
    message = (
        "The finding stands if the units are allowed to drift apart."
        if found.is_clear
        else f"The finding does not hold if the units may drift apart: the average effect is then "
        f"about {_shown(found)}. Unless the units were randomized, use noise='drift'."
    )
    return Check("drift", 1 - found.is_clear, found.is_clear, message)

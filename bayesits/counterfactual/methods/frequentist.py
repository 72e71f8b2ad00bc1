"""The frequentist methods of a counterfactual."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesits.common.forecast import GROUP, NormalErrors, PlaceboErrors, PointForecast
from bayesits.common.student import critical
from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.methods import least_squares, placebos
from bayesits.engines.drift import reml
from bayesits.errors import counted
from bayesits.kernels.jit import Floats
from bayesits.model.drift_path import drift_of, working_noise
from bayesits.model.working_outcomes import few_events
from bayesits.results import estimates, text
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.results.terms import Draws
from bayesits.sampling.seeds import stream


def permutation(data: Donors, seed: int, *, over: str | None = None) -> Answer:
    """Least squares, tested against placebos.

    Parameters
    ----------
    over
        "units" treats each control in turn as the treated one, and "time" puts the intervention
        at earlier dates. None is the first in a long table, or with 19 controls or more.
    """
    found = placebos.placebos(data, over)
    errors = PlaceboErrors(found.rescaled())
    forecast = _forecast(data, data.linked[data.after] - found.own.after[0], errors)
    rows = {
        t.name: estimates.alone(w)
        for t, w in zip(data.part.terms, found.own.weights[0], strict=True)
    }
    count, cautions = len(found.labels), _of_counts(data, "permutation")
    if count <= placebos.ENOUGH:
        cautions.append(
            f"over: with {count - 1} placebos, p cannot be below {1 / count:.2g}, and there is no "
            "95% interval. That needs 19 controls or false dates; or use 'bayes'."
        )
    if (compared := found.after.shape[1]) < data.after.sum():
        last = data.axis.show_tick(data.axis.ticks[data.after][compared - 1])
        cautions.append(
            f"over: the baseline has room for placebos of {counted(compared, 'outcome')} only, so "
            f"the whole effect has no interval. fit.effect(first, last) has one up to {last}."
        )
    if found.own.error_before[0] <= 10 * found.own.least[0]:
        cautions.append(
            "The controls match the baseline exactly, so the weights are not the only ones that "
            "do, and the ratio of errors means nothing. Use fewer controls, or 'bayes'."
        )
    kind = "across units" if found.over == placebos.UNITS else "in time"
    attrs = {"options": {"over": found.over}, "p_value": found.p_value, "rank": int(found.rank[0])}
    attrs |= {"interval": f"intervals from {count - 1} placebos {kind}", "placebos": count - 1}
    attrs |= {"compared": compared, "method": "permutation"}
    return _answer(forecast, rows, cautions, seed, attrs)


def wald(data: Donors, seed: int) -> Answer:
    """Choose the controls step by step, and take a prediction interval from the fit by REML."""
    chosen = least_squares.fit(data, np.array([len(data.names)])).weights[0] != 0
    own = data.with_controls(chosen)
    model, horizon = own.model(), own.horizon
    fit, terms = reml.fit(model, own.timeline), model.coefficients
    values = dict(zip((term.name for term in terms), fit.coefficients, strict=True)) | fit.noise
    point = Draws(list(values), np.array(list(values.values())))
    eta, node = horizon.linear_predictor(model, point, 0.0)[:, 0], drift_of(model).nodes(point)
    white = working_noise(model, horizon.past, point)[1]
    common = (horizon.future.x - horizon.noise(node, white, horizon.past.x)) @ fit.root
    fresh = horizon.fresh_errors(node, white)
    if more := np.log1p(values.get("overdispersion", 0.0)):  # as a log-normal factor of mean 1
        eta, fresh = eta - more / 2, np.hstack([fresh, np.sqrt(more) * np.eye(eta.size)])
    df = max(len(horizon.past.y) - len(terms) + len(model.shrunk), 1)
    errors = NormalErrors(common, fresh, np.zeros(eta.size, np.int64), df)
    forecast = _forecast(data, eta, errors)
    rows = {t.name: estimates.alone(values.get(t.name, 0.0)) for t in data.model().terms}
    for term, se in zip(terms, np.linalg.norm(fit.root, axis=1), strict=True):
        rows[term.name] = (values[term.name] + se * critical(df, TAILS), se, np.nan)
    attrs = {"options": {}, "interval": f"prediction intervals (REML, t on {df} df)"}
    return _answer(forecast, rows, _of_counts(data, "wald"), seed, attrs | {"method": "wald"})


def _forecast(data: Donors, linked: Floats, errors: NormalErrors | PlaceboErrors) -> PointForecast:
    """From a forecast on the scale of the model."""
    expected = data.sizes[data.after] * text.exp(linked) if data.multiplies else linked
    observed = data.values[data.after]
    return PointForecast(observed, expected, data.multiplies, errors, data.family.discrete)


def _of_counts(data: Donors, method: str) -> list[str]:
    return few_events(data.values[data.before], repr(method)) if data.family.discrete else []


def _answer(
    forecast: PointForecast,
    rows: Mapping[str, estimates.Row],
    cautions: list[str],
    seed: int,
    attrs: Mapping[str, Any],
) -> Answer:
    rows = {AVERAGE.name: forecast.average(), **rows}
    table = estimates.from_rows(rows)
    samples = estimates.confidence_draws(table, np.eye(1), DRAWS, stream(seed, 0))
    attrs = {"p_value": rows[AVERAGE.name][2], **attrs, "bayesian": False, "seed": seed}
    return Answer.of(table, samples, {GROUP: forecast.group()}, cautions, **attrs)

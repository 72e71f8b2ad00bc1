"""Checks that compare counts, or outcomes with t noise, with series simulated from a fit."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from bayesits.common.algebra import with_last
from bayesits.common.residuals import SURPRISE
from bayesits.common.student import critical
from bayesits.engines.score_test import Null
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi
from bayesits.model import predictive
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.outcomes import Observations
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results import text
from bayesits.results.checks import Check
from bayesits.results.terms import Draws
from bayesits.series.data.record import Series

MOST_FALSE_ALARMS = 0.075
USUAL_DF = 5.0  # of t innovations, where a method does not estimate it
FAULTS = {
    "spread": ("spread", "Another family may suit them"),
    "outliers": (
        "most extreme value",
        "Check the outcomes; 'negative_binomial' and 'student_t' allow more",
    ),
    "residual autocorrelation": ("autocorrelation", "A trend, a season or more harmonics may help"),
    "zeros": ("number of zeros", "The model has no separate process for zeros"),
}


def _features(sample: Observations, y: Floats) -> Floats:
    """Of series (S, n), a row for each of FAULTS, from residuals of a scale with even variance."""
    size, link = sample.size, sample.family.link
    even: dict[int, Any] = {
        quasi.LOG: np.sqrt,
        quasi.LOGIT: lambda y: np.arcsin(np.sqrt(y / size)) * np.sqrt(size),
    }
    weight = np.sqrt(size)[:, None]
    basis = np.linalg.qr(sample.centred().x * weight)[0]
    residual = even.get(link, np.asarray)(y)
    residual = residual - residual @ basis @ basis.T
    squares, lags = np.sum(residual**2, axis=1) + 1e-300, range(1, min(12, y.shape[1] // 4) + 1)
    acf = (
        sum((np.sum(residual[:, k:] * residual[:, :-k], axis=1) / squares) ** 2 for k in lags)
        + 0 * squares
    )
    most = np.abs(residual).max(axis=1) / np.sqrt(squares)
    return np.array([np.log(squares), most, acf * y.shape[1], np.sum(y == 0, axis=1)])


def posterior_checks(
    model: SeriesModel, rows: Timeline, draws: Draws, rng: np.random.Generator
) -> Iterator[Check]:
    """Whether the outcomes of all units together are like new ones from the posterior."""
    long_enough = [own.seen.sum() >= len(model.coefficients) + SPARE_POINTS for own in rows.units]
    if not any(long_enough):
        yield Check.not_run("posterior predictive", "Every unit is too short to compare.")
        return
    samples = [Observations.of(model.outcome, own) for own in compress(rows.units, long_enough)]
    count = int(np.clip(10**7 // sum(sample.y.size for sample in samples), 200, 1000))
    picked = draws.take(rng.integers(len(draws), size=count))
    units = compress(predictive.by_unit(model, rows, picked), long_enough)
    seen = sum(_features(sample, sample.y[None]) for sample in samples)
    again = sum(
        _features(sample, predictive.simulate_unit(model, *own, rng))
        for sample, own in zip(samples, units, strict=True)
    )
    above, below = (
        (1 + np.sum(side, axis=1)) / (1 + count)
        for side in (again >= seen - 1e-9, again <= seen + 1e-9)
    )
    for row, (name, (feature, remedy)) in enumerate(FAULTS.items()):
        p = min(1.0, 2 * min(above[row], below[row])) if name in ("spread", "zeros") else above[row]
        if name != "zeros" or model.outcome.size is not None:
            verdict = (
                "as the model expects"
                if p >= SURPRISE
                else (
                    f"{'more' if above[row] < below[row] else 'less'} than the model expects. "
                    f"{remedy}"
                )
            )
            message = (
                f"The outcomes' {feature} is {verdict} (posterior predictive p {text.stated(p)})."
            )
            yield Check(name, p, p >= SURPRISE, message)


def false_alarms(series: Series, model: SeriesModel, lags: int, rng: np.random.Generator) -> Check:
    """How often `quasi` or `hac` finds an effect in series like this one that have none."""
    sample, rates = series.sample.centred(), []
    (n, p), link = sample.x.shape, sample.family.link
    count = int(np.clip(10**6 // n, 500, 4000))
    for column in np.flatnonzero(series.is_effect):
        own = sample.with_columns(sample.x[:, with_last(p, int(column))])
        if sample.family.discrete:
            true = own.glm().coefficients[-1]
            y = Null(own, true).simulate(count, rng).T
        else:
            rho, sigma = series.reml.noise
            shocks = model.outcome.innovations({"df": USUAL_DF}, (n, count), rng)
            true, y = 0.0, sigma * model.noise.simulate(np.full(count, rho), own.ticks, shocks).T
        estimate, se = quasi.last_of_many(link, own.x, own.ticks, y.copy(), own.size, lags)
        rates.append(np.mean(np.abs(estimate - true) > se * critical(n - p, 0.975)))
    return of_false_alarms(float(max(rates)), "this test")


def of_false_alarms(rate: float, test: str) -> Check:
    """The verdict on a simulated rate."""
    message = f"At 5%, {test} finds an effect in {rate:.1%} of simulated series that have none."
    advice = "" if rate <= MOST_FALSE_ALARMS else " Prefer 'bayes' or 'bootstrap'."
    return Check("false alarms", rate, not advice, message + advice)

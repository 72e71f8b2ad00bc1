"""Checks that compare counts, or outcomes with t noise, with series simulated from a fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesits.common.residuals import SURPRISE
from bayesits.common.student import critical
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi
from bayesits.results import text
from bayesits.results.checks import Check
from bayesits.series.data.record import Series
from bayesits.series.engines.score_test import Null
from bayesits.series.model import regressors
from bayesits.series.model.outcomes import Observations

MOST_FALSE_ALARMS = 0.075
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
    units: Sequence[tuple[Observations, Floats]], rng: np.random.Generator
) -> Iterator[Check]:
    """Each unit has its draws (S, term) of the coefficients and the noise."""
    units = [(s, d) for s, d in units if s.y.size >= s.x.shape[1] + regressors.SPARE_POINTS]
    if not units:
        yield Check.not_run("posterior predictive", "Every unit is too short to compare.")
        return
    count = int(np.clip(10**7 // sum(sample.y.size for sample, _ in units), 200, 1000))
    picks = rng.integers(len(units[0][1]), size=count)
    seen = sum(_features(sample, sample.y[None]) for sample, _ in units)
    again = sum(_features(sample, sample.simulate(draws[picks], rng)) for sample, draws in units)
    above, below = (
        (1 + np.sum(side, axis=1)) / (1 + count)
        for side in (again >= seen - 1e-9, again <= seen + 1e-9)
    )
    for row, (name, (feature, remedy)) in enumerate(FAULTS.items()):
        p = min(1.0, 2 * min(above[row], below[row])) if name in ("spread", "zeros") else above[row]
        if name != "zeros" or units[0][0].family.discrete:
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


def false_alarms(series: Series, lags: int, rng: np.random.Generator) -> Check:
    """How often `quasi` or `hac` finds an effect in series like this one that have none."""
    sample, rates = series.sample.centred(), []
    (n, p), link = sample.x.shape, sample.family.link
    count = int(np.clip(10**6 // n, 500, 4000))
    for column in np.flatnonzero(series.is_effect):
        own = sample.with_columns(sample.x[:, regressors.with_last(p, int(column))])
        if sample.family.discrete:
            true = own.glm().coefficients[-1]
            y = Null(own, true).simulate(count, rng).T
        else:
            draws = np.tile([*np.zeros(p), *series.noise, 5.0], (count, 1))
            true, y = 0.0, own.simulate(draws, rng)
        estimate, se = quasi.last_of_many(link, own.x, own.ticks, y.copy(), own.size, lags)
        rates.append(np.mean(np.abs(estimate - true) > se * critical(n - p, 0.975)))
    return of_false_alarms(float(max(rates)), "this test")


def of_false_alarms(rate: float, test: str) -> Check:
    """The verdict on a simulated rate."""
    message = f"At 5%, {test} finds an effect in {rate:.1%} of simulated series that have none."
    advice = "" if rate <= MOST_FALSE_ALARMS else " Prefer 'bayes' or 'bootstrap'."
    return Check("false alarms", rate, not advice, message + advice)

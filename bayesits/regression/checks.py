"""Where Wald's test is not to be trusted, and whether the model suits the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from bayesits.common.residuals import SURPRISE
from bayesits.errors import DataError, counted
from bayesits.kernels.regression.batch import Fits
from bayesits.regression.fitting import Fitter
from bayesits.regression.record import Record
from bayesits.results import text
from bayesits.results.checks import Check, failures

ENOUGH_UNITS = {"gee": 40, "glmm": 30}
MOST_UNDERSTATED = 1.15
LAPLACE_SD = 3.0


def too_few_units(record: Record, count: int) -> str | None:
    """A caution for a test that needs many units."""
    if record.correction or count >= ENOUGH_UNITS.get(record.fitter, 0):
        return None
    gee = record.fitter == "gee"
    return (
        f"With only {counted(count, 'unit')}, {'the sandwich' if gee else 'a z test'} gives too "
        "many false alarms for terms that vary between units. "
        f"Use {'correction=True' if gee else 'GEE with correction=True'}."
    )


def cautions(fitter: Fitter, fit: Fits) -> list[str]:
    """What a fit warns of unasked."""
    return failures(_of_the_test(fitter, fit))


def all_checks(fitter: Fitter) -> Iterator[Check]:
    """Those, and the rest."""
    fit, record = fitter.one(), fitter.record
    yield from _of_the_test(fitter, fit)
    if record.family == "normal":
        yield from _of_normal_noise(fitter, fit)
    else:
        events = record.y.sum()
        events = min(events, record.y.size - events) if record.family == "binomial" else events
        each = events / max(len(record.names) - 1, 1)
        advice = "" if each >= 10 else " Under 10, estimates are too large and limits are rough."
        yield Check("events", each, each >= 10, f"There are {each:.1f} events a term.{advice}")
    if record.random_names:
        least = float(np.abs(np.linalg.det(fitter.random_root(fit))))
        message = (
            "The units' spread is estimated above 0."
            if least
            else "A variance between units is estimated at 0, or a correlation at 1 or -1. The fit "
            "is valid, but the data say little about how units differ."
        )
        yield Check("variance between units", least, least > 0, message)


def _of_the_test(fitter: Fitter, fit: Fits) -> Iterator[Check]:
    record, count = fitter.record, fitter.record.units.count
    few = too_few_units(record, count)
    if record.fitter in ENOUGH_UNITS:
        yield Check("units", count, not few, few or f"{count} units are enough for this test.")
    if record.fitter == "gee" and not record.correction and not few:
        yield _sandwich(fitter, fit)
    if record.correlation == "exchangeable" and fit.noise[1] != fit.noise[2]:
        message = (
            "The correlation within units came out at a value that units of these sizes cannot "
            "have, so the working correlation is 0. The sandwich still holds."
        )
        yield Check("working correlation", fit.noise[1], False, message)
    if record.fitter == "glmm" and record.family == "binomial" and fit.noise[0] > LAPLACE_SD:
        message = (
            f"The units' SD is {fit.noise[0]:.3g} in log odds, where Laplace's approximation "
            "exaggerates effects and understates their errors. Use GEE."
        )
        yield Check("Laplace", fit.noise[0], False, message)
    if (
        record.family == "poisson"
        and record.fitter != "gee"
        and record.y.size > count * len(record.random_names)
    ):
        yield _dispersion(fitter, fit)


def _sandwich(fitter: Fitter, fit: Fits) -> Check:
    """How far a few weighty units make the plain sandwich too small."""
    try:
        other = replace(fitter, record=replace(fitter.record, correction=True)).one()
    except DataError:
        message = "One unit alone decides a term, so the sandwich is too small. Merge categories."
        return Check("sandwich", np.inf, False, message)
    variances = [
        np.diagonal(fitter.back @ each.covariance @ fitter.back.T) for each in (other, fit)
    ]
    ratio = float(np.sqrt(np.max(variances[0] / variances[1])))
    message = f"The small-sample correction raises standard errors by up to {ratio - 1:.0%}."
    ok = ratio < MOST_UNDERSTATED
    return Check("sandwich", ratio, ok, message + ("" if ok else " Use correction=True."))


def _dispersion(fitter: Fitter, fit: Fits) -> Check:
    """Pearson's statistic; with a random intercept, given each unit's total."""
    record = fitter.record
    mean, df = (
        np.exp(fitter.basis @ fit.coefficients + record.offset),
        record.y.size - len(record.names),
    )
    if record.random_names:
        totals = np.bincount(record.codes, record.y)
        mean *= (totals / np.bincount(record.codes, mean))[record.codes]
        df = int(np.sum(record.units.sizes[totals > 0] - 1)) - len(record.names) + record.between
    statistic = np.sum((record.y - mean)[mean > 0] ** 2 / mean[mean > 0])
    ratio = float(statistic / max(df, 1))
    ok = df < 1 or ratio < 1.25 or chdtrc(df, statistic) > SURPRISE
    message = f"The counts vary {ratio:.3g} times as much as Poisson counts"
    advice = ", so the limits are too narrow. Use GEE, if need be with each row as its own unit."
    return Check("dispersion", ratio, ok, message + ("." if ok else advice))


def _of_normal_noise(fitter: Fitter, fit: Fits) -> Iterator[Check]:
    from scipy import stats

    record = fitter.record
    fitted = fitter.basis @ fit.coefficients
    left = record.y - record.offset - fitted
    if record.fitter == "welch":
        left = left / np.where(fitter.basis @ fit.noise[:2] > 0, fitter.basis @ fit.noise[:2], 1)
    if record.unit is not None:  # only the units are independent
        left, fitted = (np.bincount(record.codes, v) / record.units.sizes for v in (left, fitted))
    whose = "residuals" if record.unit is None else "units' mean residuals"
    if left.size < 4 or np.ptp(left) == 0:
        yield Check.not_run("normal noise", f"There are too few {whose} to check.")
        return
    p = float(stats.shapiro(left[:: -(-left.size // 5000)] / left.std()).pvalue)
    advice = "" if p >= SURPRISE else " Look for outliers, or transform the outcome."
    message = (
        f"The {whose} {'are not' if advice else 'look'} normal (Shapiro-Wilk p {text.stated(p)})."
    )
    yield Check("normal noise", p, not advice, message + advice)
    if record.fitter == "least_squares" and len(record.names) > 1:
        squares = left**2 - np.mean(left**2)
        explained = np.sum((fitter.basis.T @ squares) ** 2) / (squares @ squares + 1e-300)
        p = float(chdtrc(len(record.names) - 1, explained))
        way = "equal_var=False" if record.formula is None else "GEE with each row as its own unit"
        message = "is similar throughout" if p >= SURPRISE else f"depends on the terms. Use {way}"
        yield Check(
            "equal spread",
            p,
            p >= SURPRISE,
            f"The noise's spread {message} (Koenker's p {text.stated(p)}).",
        )

"""`order="auto"`: the differences by tests, and then the AR and MA orders by AICc."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesits.errors import DataError, listing, whole_number
from bayesits.kernels.jit import Floats
from bayesits.results import text
from bayesits.sampling.seeds import stream
from bayesits.tables.steps import Step
from bayesits.transfer.data import identify
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import cautions
from bayesits.transfer.methods import likelihood
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.model import polynomials
from bayesits.transfer.model.structure import Order, Parameters

PERIODS = {Step("month", 1): 12, Step("month", 3): 4, Step("day", 1): 7, Step("weekday", 1): 5}
PERIODS[Step("second", 3600)] = 24
LEAST_CYCLES = 3
STRONG_SEASON = 0.4  # the share of the variance about the local level that asks for a difference
STEADY_RHO = 0.6  # the most autocorrelation that still counts as a steady level
MOST_TERMS = 3  # of each of p and q, and one more than that of both
CLOSE = 2.0  # in AICc: among fits this near the best, the simplest is chosen


def is_auto(value: object) -> bool:
    """Whether an order is left to the package."""
    if isinstance(value, list | tuple) and len(value) == 2:
        value = value[0]
    return isinstance(value, str) and value.casefold() == "auto"


def chosen(record: Record, order: Any, seasonal_order: Any) -> Record:
    """The record with its order, and the reasons for it."""
    open_order = is_auto(order)
    open_season = is_auto(seasonal_order) or (open_order and seasonal_order is None)
    base = Order.of((0, 0, 0) if open_order else order, None if open_season else seasonal_order)
    record, reasons = record.with_structure(order=base), []
    identify.check(record.structure, f"column {record.outcome!r}")
    if open_season:
        period, why = _period(record, seasonal_order)
        reasons.append(why)
        if period:
            record, why = _seasonal_difference(record, period)
            reasons.append(why)
    if open_order:
        record, why = _differences(record)
        reasons.append(why)
        if trend := _trend(record):
            order = record.structure.order._replace(d=0)
            record, why = _differences(record.with_structure(order=order, drift=True))
            reasons += [trend, f"With it: {why}"]
    record, why = _by_criterion(record, open_order, open_season)
    return dataclasses.replace(record, reasons=(*reasons, why))


def _period(record: Record, seasonal_order: Any) -> tuple[int, str]:
    step, stated = record.axis.step, isinstance(seasonal_order, list | tuple)
    period = (
        whole_number("seasonal_order", seasonal_order[1], 2) if stated else PERIODS.get(step, 0)
    )
    if not period and seasonal_order is not None:
        raise DataError(
            f"seasonal_order: a step of {step} implies no period. Give ('auto', period)."
        )
    if not period:
        return 0, "No season was sought; seasonal_order=('auto', period) would seek one."
    if record.structure.seen.sum() < LEAST_CYCLES * period:
        return 0, f"No season was sought: there are under {LEAST_CYCLES} cycles of {period} steps."
    return period, f"A season of {period} steps was considered."


def _allows(record: Record) -> bool:
    try:
        identify.check(record.structure, "")
    except DataError:
        return False
    return True


def _regression(record: Record) -> tuple[Floats, Floats]:
    """The differenced regressors (n, p) and outcome, NaN where a gap spoils them.

    Their deltas and delays are those of a fit with AR(1) noise, which copes with a wandering level.
    """
    structure = record.structure
    rough = dataclasses.replace(
        structure, order=structure.order._replace(p=1, q=0, seasonal_p=0, seasonal_q=0)
    )
    found: Parameters = Estimate.of(rough, record.y, likelihood.starts(rough, False)).parameters
    z = np.vstack([rough.columns(found), np.where(structure.seen, record.y, np.nan)]).T
    lost, polynomial = structure.order.lost, structure.order.differencing
    z = sum(c * z[lost - lag : len(z) - lag] for lag, c in enumerate(polynomial) if c)  # type: ignore[assignment]
    return z[:, :-1], z[:, -1]


def _residuals(x: Floats, y: Floats) -> Floats:
    x = np.c_[np.ones(len(x)), x / np.maximum(np.abs(x).max(axis=0), 1e-300)]
    return y - x @ np.linalg.lstsq(x, y)[0]


def _seasonal_difference(record: Record, period: int) -> tuple[Record, str]:
    """By the share that the cycle's means explain of the residuals about their moving average."""
    x, y = _regression(record)
    known, window = (
        ~np.isnan(y),
        np.convolve(np.ones(period), [0.5, 0.5] if period % 2 == 0 else [1]),
    )
    residual = np.zeros(y.size)
    residual[known] = _residuals(x[known], y[known])
    level = np.convolve(residual, window, "same") / np.maximum(
        np.convolve(known, window, "same"), 1e-9
    )
    about, place = (residual - level)[known], np.flatnonzero(known) % period
    means = np.bincount(place, about, period) / np.maximum(np.bincount(place, minlength=period), 1)
    strength = max(
        0, 1 - np.sum((about - means[place]) ** 2) / (about.size - period) / about.var(ddof=1)
    )
    order = record.structure.order._replace(period=period)
    differenced = record.with_structure(order=order._replace(seasonal_d=1))
    why = f"The cycle explains {strength:.0%} of the variance about the local level"
    if strength < STRONG_SEASON:
        return record.with_structure(order=order), f"{why}, under {STRONG_SEASON:.0%}, so D = 0."
    if not _allows(differenced):
        return record.with_structure(
            order=order
        ), f"{why}, but these effects or data allow no seasonal difference."
    return differenced, f"{why}, over {STRONG_SEASON:.0%}, so D = 1."


def _kpss(residuals: Floats) -> Floats:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin, for each column."""
    n = len(residuals)
    lags, variance = int(3 * np.sqrt(n) / 13), np.sum(residuals**2, axis=0)
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * np.sum(residuals[lag:] * residuals[:-lag], axis=0)
    return np.asarray(np.sum(residuals.cumsum(axis=0) ** 2, axis=0) / (n * variance))


def _differences(record: Record) -> tuple[Record, str]:
    """Difference while KPSS rejects a steady level.

    Its null depends on the effects and on the autocorrelation, so it is simulated, from an AR(1).
    """
    found = []
    while record.structure.order.d + record.structure.order.seasonal_d < 2:
        (x, y), order = _regression(record), record.structure.order
        known = ~np.isnan(y)
        if known.sum() < x.shape[1] + 5:
            break
        residuals = _residuals(x[known], y[known])
        rho = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals), 0, STEADY_RHO)
        shocks = stream(0).standard_normal(
            (int(np.clip(4e6 // known.sum(), 99, 1999)), known.sum())
        )
        null = polynomials.divided(shocks, polynomials.one_less([rho])).T
        observed, *simulated = _kpss(np.c_[residuals, _residuals(x[known], null)])
        p = (1 + np.sum(simulated >= observed)) / (1 + len(simulated))
        found.append(f"p {text.stated(p)} at d = {order.d}")
        again = record.with_structure(order=order._replace(d=order.d + 1))
        if p > 0.05 or not _allows(again):
            found[-1] += "" if p > 0.05 else ", where these effects or data allow no more"
            break
        record = again
    tested = (
        f"The KPSS test of a steady level about the effects has {listing(found)}"
        if found
        else "No difference could be tested"
    )
    return record, f"{tested}, so d = {record.structure.order.d}."


def _trend(record: Record) -> str | None:
    """Why a series with one difference needs a drift, if it does: else its trend would leak."""
    structure, order = record.structure, record.structure.order
    if structure.drift or order.d + order.seasonal_d != 1:
        return None
    plain = record.with_structure(
        order=order._replace(p=1 - order.d, q=1, seasonal_q=order.seasonal_d)
    )
    if not _allows(plain):
        return None
    p = cautions.drift(Estimate.of(plain.structure, record.y)).value
    return (
        f"The differences have a mean (p {text.stated(p)}), so a drift was added."
        if p < 0.05
        else None
    )


def _orders(base: Order, open_order: bool, open_season: bool) -> Iterator[Order]:
    terms = [
        pq for pq in itertools.product(range(MOST_TERMS + 1), repeat=2) if sum(pq) <= MOST_TERMS + 1
    ]
    seasonal = (
        itertools.product(range(2), repeat=2)
        if open_season and base.period
        else [(base.seasonal_p, base.seasonal_q)]
    )
    for (sp, sq), (p, q) in itertools.product(
        seasonal, terms if open_order else [(base.p, base.q)]
    ):
        period = base.period if sp or sq or base.seasonal_d else 0
        yield Order(p, base.d, q, sp, base.seasonal_d, sq, period)


def _by_criterion(record: Record, open_order: bool, open_season: bool) -> tuple[Record, str]:
    scores, bound = {}, set()
    for order in _orders(record.structure.order, open_order, open_season):
        structure = (trial := record.with_structure(order=order)).structure
        if _allows(trial):
            found = Estimate.of(structure, record.y, likelihood.starts(structure, False))
            scores[order] = found.criteria()["aicc"]
            radii = structure.radii(found.parameters.coefficients)
            if any(radii.get(name, 0) > cautions.AT_BOUND for name in ("ar1", "ma1", "sar1")):
                bound.add(order)
    usable = [order for order in scores if order not in bound] or list(scores)
    left = len(scores) - len(usable)
    least = min(scores[order] for order in usable)
    near = sorted(usable, key=lambda o: (scores[o] > least + CLOSE, sum(o.counts), scores[o]))
    others = sorted(near[1:], key=scores.__getitem__)[:2]
    rivals = listing(f"{order} has {scores[order] - scores[near[0]]:+.1f}" for order in others)
    why = (
        f"Of {len(scores)} orders, {near[0]} is the simplest within {CLOSE:g} of the least AICc"
        f"{f', leaving out {left} with a root on the unit circle' * bool(left)}."
        f"{f' Against it, {rivals}.' * bool(others)} Intervals do not allow for this choice."
    )
    return record.with_structure(order=near[0]), why

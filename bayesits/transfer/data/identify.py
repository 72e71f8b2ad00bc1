"""Whether a model's terms can be told apart, at the times that have an outcome."""

import math
from collections.abc import Sequence

import numpy as np

from bayesits.errors import DataError, counted, listing
from bayesits.kernels.transfer import arima, response
from bayesits.transfer.model.structure import Structure

SPARE_POINTS = 3
MOST_COMBINATIONS = 500
MOST_STATES = 800
OWN_SHARE = 1e-7  # of a column's size, that the columns before it must leave


def check(structure: Structure, subject: str) -> None:
    """Refuse a model that `subject`, its series, cannot support."""
    _check_size(structure, subject)
    model, linear = structure.model, structure.linear
    # Any stable deltas that are alike for all effects, and special for none.
    partials = np.where(np.arange(model.starts[-1]) < model.starts[response.DELTAS], 0, 0.4321)
    coefficients = response.from_partials(partials, model.starts)
    for delays in range(len(model.lags)):
        z = response.columns(model, np.zeros(model.seen.size), coefficients, delays)
        sizes = np.linalg.norm(z[:-1, model.seen], axis=1)
        variance = arima.whiten(np.zeros(1), np.ones(1), model.differences, model.seen, z)
        if np.sum(variance < 0) < structure.order.lost:
            raise DataError(
                f"seasonal_order: {subject} has no outcome at some point of the cycle, so its "
                "seasonal differences cannot be taken. Check the period, or give step=."
            )
        left, upper = np.linalg.norm(z[:-1], axis=1), response.decompose(z)
        for column, name in enumerate(linear):
            if sizes[column] == 0 or left[column] < 1e-12 * sizes[column]:
                raise _vanishes(structure, name, sizes[column] == 0, delays)
            if upper[column, column] < OWN_SHARE * left[column]:
                weights = np.linalg.solve(upper[:column, :column], upper[:column, column])
                others = np.flatnonzero(np.abs(weights) * left[:column] > 1e-5 * left[column])
                raise _confounded(name, [linear[other] for other in others], structure)
    for effect in structure.effects:
        start = np.flatnonzero(effect.filtered)[0] + max(effect.delays)
        after, needed = int(structure.seen[start:].sum()), 1 + effect.lags + effect.decay
        if after < needed:
            raise DataError(
                f"effects[{effect.name!r}]: it has {counted(after, 'outcome')} from its start on, "
                f"too few for its {needed} terms. Give it fewer lags or no decay."
            )


def _check_size(structure: Structure, subject: str) -> None:
    order = structure.order
    reach = max(
        order.p + order.period * order.seasonal_p, order.q + order.period * order.seasonal_q
    )
    terms = sum(1 + e.lags + e.decay for e in structure.effects) + sum(order.counts)
    terms += 1 + structure.drift + (not order.lost)
    needed, count = order.lost + max(terms + SPARE_POINTS, reach + 2), int(structure.seen.sum())
    if count < needed:
        raise DataError(
            f"order: {subject} has {count} points, too few for {order} with these effects, which "
            f"needs {needed}. Collect more points, or give a lower order or simpler effects."
        )
    if reach + order.lost > MOST_STATES:
        raise DataError(
            f"order: {order} reaches {reach + order.lost} steps back, and the most is "
            f"{MOST_STATES}. Model a long season by sine and cosine Inputs."
        )
    if math.prod(len(effect.delays) for effect in structure.effects) > MOST_COMBINATIONS:
        raise DataError(
            f"effects: their delays have over {MOST_COMBINATIONS} combinations. Give fewer."
        )


def _effect_of(name: str) -> str:
    return name.partition("[")[2][:-1]


def _vanishes(structure: Structure, name: str, absent: bool, delays: int) -> DataError:
    where = f"effects[{_effect_of(name)!r}]"
    if absent:
        delay = structure.model.lags[delays, structure.linear.index(name)]
        late = f" Check its time, and its delay of {delay}." if delay else ""
        return DataError(
            f"{where}: {name} lies outside the data: its input is 0 at every time that has an "
            f"outcome.{late or ' Check its time or its column.'}"
        )
    return DataError(
        f"{where}: differencing removes {name}, as it does a constant, and under {structure.order} "
        "nothing of it is left to estimate. Leave it out, start it inside the series, or "
        "difference less."
    )


def _confounded(name: str, others: Sequence[str], structure: Structure) -> DataError:
    differenced = ", once differenced" if structure.order.lost else ""
    return DataError(
        f"effects: {name} cannot be told apart from {listing(others)} at the times that have an "
        f"outcome{differenced}. Leave one out, or give them different times or shapes."
    )

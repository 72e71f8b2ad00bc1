"""Changes in level and slope, as summaries of effects that were found without any shape.

Each unit's are the least-squares line through its effects; for counts, the Poisson one. The
headline's are their means, weighted by how much each unit shows. So no weight is ever negative.
"""

from typing import NamedTuple

import numpy as np

from bayesits.common.algebra import dependent_column
from bayesits.kernels.jit import Floats
from bayesits.model.units import of_unit
from bayesits.results.terms import Term
from bayesits.series.time_effects.cells import Cells, Unit

NEWTON_STEPS, SETTLED = 60, 1e-9


class Shape(NamedTuple):
    """One term."""

    values: Floats  # (S,) under each version of the forecast
    weights: Floats  # (N,) of the forecast's errors in it, on the scale of the model


def terms_of(cells: Cells) -> list[Term]:
    """The headline's terms, and those of each unit if there are several."""
    shown = [_shown(cells, unit)[0] for unit in cells.treated]
    found = [term for term in cells.group.effects.values() if any(term in own for own in shown)]
    if len(shown) == 1 or cells.group.units[0].named:
        return found
    each = list(zip(cells.treated, shown, strict=True))
    return found + [of_unit(t, unit.label) for t in found for unit, own in each if t in own]


def shapes(cells: Cells, expected: Floats) -> dict[Term, Shape]:
    """Those terms, from versions (S, N) of what was expected. A placebo has none."""
    if cells.early:
        return {}
    parts: dict[Term, list[tuple[Shape, float]]] = {}
    for place, unit in enumerate(cells.treated):
        (terms, x), own = _shown(cells, unit), cells.owner == place
        found, weight = _line(cells, x, cells.observed[own], expected[:, own])
        spread = np.linalg.inv(x.T * weight @ x)
        for column, term in enumerate(terms):
            weights = np.zeros(own.size)
            weights[own] = spread[column] @ x.T * weight
            part = Shape(found[:, column], weights), 1 / spread[column, column]
            parts.setdefault(term, []).append(part)
            parts[of_unit(term, unit.label)] = [part]
    pooled = {}
    for term in terms_of(cells):
        each, shown = zip(*parts[term], strict=True)
        pooled[term] = Shape(
            *(np.average(own, axis=0, weights=shown) for own in zip(*each, strict=True))
        )
    return pooled


def _shown(cells: Cells, unit: Unit) -> tuple[list[Term], Floats]:
    """The effects that a unit's compared rows can tell apart, with their columns."""
    places, x = list(cells.group.effects), unit.series.columns[unit.compared]
    while (lost := dependent_column(x[:, places])) is not None:
        del places[lost]
    return [cells.group.effects[place] for place in places], x[:, places]


def _line(cells: Cells, x: Floats, y: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The coefficients (S, k), and how much each row counts."""
    if not cells.family.discrete:
        effects = np.log(y / expected) if cells.multiplies else y - expected
        return effects @ np.linalg.pinv(x).T, np.ones(y.size)
    y, expected = y + 0.5 / y.size, expected + 0.5 / y.size  # so that no events is no infinity
    found, size = np.zeros((len(expected), x.shape[1])), np.abs(x).max(axis=0)
    found[:, 0] = np.log(y.sum() / expected.sum(axis=1)) * (x[:, 0] == 1).all()
    for _ in range(NEWTON_STEPS):
        mean = expected * np.exp(found @ x.T)
        curvature = np.einsum("sn,nij->sij", mean, x[:, :, None] * x[:, None])
        step = np.linalg.solve(curvature, ((y - mean) @ x)[..., None])[..., 0]
        reach = np.abs(step) @ size
        found += step / np.maximum(reach, 1)[:, None]
        if reach.max() < SETTLED:
            break
    return found, np.median(expected, axis=0) + 0.5 * (len(expected) > 1)

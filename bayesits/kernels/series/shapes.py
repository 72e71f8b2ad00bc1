"""The terms that change the rows of `latent`: a half-life, and the spacings of ratings.

The half-life moves the effects' columns, and the spacings move each rating's two cut points. Their
coordinates s come first in the sampler's position, before all those of `hierarchy`.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel
from bayesits.kernels.series import carry_over, hierarchy, latent
from bayesits.kernels.series.hierarchy import HierarchyArrays
from bayesits.kernels.series.latent import SIZE, Y

NUDGE = 1e-6
FAR = 500.0  # stands for the ends of the latent scale


class ShapeArrays(NamedTuple):
    """The terms are any half-life, and then any spacings."""

    maps: Floats  # their priors, as `HierarchyArrays` has them
    tables: Floats
    columns: Ints  # of the effects that carry over; empty if none does
    switches: Ints
    unit: Ints  # (n,)
    ticks: Ints  # (n,)
    places: Ints  # (n,) each outcome's among the ratings; empty for other families
    from_spacings: Floats  # (K - 1, K - 2) to the cut points


@kernel
def _terms_at(shapes: ShapeArrays, s: Floats) -> Floats:
    """Rows (2, m) of the terms, and of their coordinates' log densities."""
    out = np.empty((2, s.size))
    for k in range(s.size):
        out[0, k], out[1, k] = hierarchy.term_at(shapes.maps[k], shapes.tables[k], s[k])
    return out


@kernel
def rows_at(shapes: ShapeArrays, plain: Floats, terms: Floats) -> Floats:
    """A copy of the rows, as these terms make them."""
    rows, first = plain.copy(), min(shapes.columns.size, 1)
    if first:
        kept = np.full(1, 0.5 ** (1 / terms[0]))
        lag = carry_over.lags(shapes.switches, shapes.unit, shapes.ticks, shapes.columns.size, kept)
        for t in range(len(rows)):
            for c in range(shapes.columns.size):
                rows[t, shapes.columns[c]] += lag[0, t, c]
    edges = np.zeros(len(shapes.from_spacings) + 2)
    edges[0], edges[-1] = -FAR, FAR
    for cut in range(len(shapes.from_spacings)):
        for k in range(terms.size - first):
            edges[cut + 1] += shapes.from_spacings[cut, k] * terms[first + k]
    for t in range(shapes.places.size):
        rows[t, Y], rows[t, SIZE] = edges[shapes.places[t]], edges[shapes.places[t] + 1]
    return rows


@kernel
def shaped(shapes: ShapeArrays, plain: Floats, position: Floats) -> tuple[Floats, Floats]:
    """These terms at a position of the sampler, and the rows as they make them."""
    terms = _terms_at(shapes, position[: len(shapes.maps)])[0].copy()
    return terms, rows_at(shapes, plain, terms)


@kernel
def _passed(problem: HierarchyArrays, rows: Floats, q: Floats) -> tuple[float, Floats]:
    """The part of the log density that depends on the rows; and under a link, each one's eta."""
    count, units, first, length = hierarchy.sizes_of(problem)
    head, p, linked = np.empty(length), rows.shape[1] + Y, problem.family >= latent.POISSON
    hierarchy.head_of(problem, q, head, np.empty(count), np.empty((units, 2, 2)))
    total, eta, noise, none = 0.0, np.empty(len(rows)), np.empty(3), np.empty(0)
    for j in range(units):
        start, n = problem.bounds[j], problem.bounds[j + 1] - problem.bounds[j]
        scores, noise[2] = np.empty(p + n * linked), head[2 * p]
        noise[0], noise[1] = head[2 * p + 1 + j], head[2 * p + 1 + units + j]
        for i in range(scores.size):
            scores[i] = q[first + j * p + i] if i < p else q[first + units * p + start + i - p]
        own = rows[start : start + n]
        value, b, e = latent.of_unit(
            problem.family, own, head[:p], head[p : 2 * p], noise, scores, none
        )
        total += value
        for t in range(n):
            eta[start + t] = e[t]
            for a in range(p):
                eta[start + t] += own[t, a] * b[0, a]
    return total, eta


@kernel
def completed(
    problem: HierarchyArrays, shapes: ShapeArrays, position: Floats, density: float, inner: Floats
) -> tuple[float, Floats]:
    """The log posterior and its gradient, from those of `hierarchy` on the shaped rows.

    The problem has the plain rows.
    """
    s, out = position[: len(shapes.maps)], np.empty(position.size)
    here, moved, q = _terms_at(shapes, s), _terms_at(shapes, s + NUDGE), position[s.size :]
    rows, first = rows_at(shapes, problem.rows, here[0]), min(shapes.columns.size, 1)
    value, eta = _passed(problem, rows, q)
    for i in range(inner.size):
        out[s.size + i] = inner[i]
    in_edges = np.zeros(len(shapes.from_spacings) + 2)
    for t in range(shapes.places.size):
        below, above = latent.beyond(rows[t, Y], rows[t, SIZE], eta[t])
        apart = 1 / np.expm1(rows[t, SIZE] - rows[t, Y])
        in_edges[shapes.places[t]] -= below + apart
        in_edges[shapes.places[t] + 1] += above + apart
    for k in range(s.size):
        change = moved[1, k] - here[1, k]
        if k < first:
            terms = here[0].copy()
            terms[0] = moved[0, 0]
            change += _passed(problem, rows_at(shapes, problem.rows, terms), q)[0] - value
        for cut in range(len(shapes.from_spacings) if k >= first else 0):
            pull = in_edges[cut + 1] * shapes.from_spacings[cut, k - first]
            change += pull * (moved[0, k] - here[0, k])
        out[k], density = change / NUDGE, density + here[1, k]
    return (density if np.isfinite(density + out.sum()) else -np.inf), out

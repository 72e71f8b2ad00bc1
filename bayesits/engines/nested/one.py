"""Studies of one series: nodes of the noise's terms, and the coefficients' skew."""

from functools import partial

import numpy as np

from bayesits.engines.nested import search
from bayesits.engines.nested.search import Normals
from bayesits.engines.nested.studies import Studies
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.nested.sites import THIRD, VARIANCE
from bayesits.kernels.nested.smoother import COLUMNS
from bayesits.results.terms import Term

PILOTS = 8  # of a batch's studies, whose posteriors give the others their start


def terms_of(studies: Studies) -> tuple[Term, ...]:
    """What the nodes are of."""
    return (*studies.model.noise.terms, *studies.model.common_terms)


def inputs(studies: Studies, which: Ints, scores: Floats) -> tuple[Floats, Floats]:
    """The kernel's noise and prior, at scores (which, M, terms)."""
    values = studies.values(terms_of(studies), which, scores)
    return studies.noise(which, values), studies.prior(which, values)


def density(
    studies: Studies, which: Ints, scores: Floats, *, adopt: bool = False
) -> tuple[Floats, Floats, Floats]:
    """The scores' log posterior, and the mean and covariance of the kernel's coefficients."""
    return moments(studies.evaluate(which, *inputs(studies, which, scores), adopt=adopt)[1], scores)


def moments(solved: Floats, scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The same from what the kernel solved, with standard normal priors of the scores."""
    solved = np.moveaxis(solved, 3, 1)
    logs = solved[..., -1, -1] - np.einsum("lmd,lmd->lm", scores, scores) / 2
    return logs, solved[..., -1, :-1], solved[..., :-1, :-1]


def settled(studies: Studies) -> Normals:
    """A normal that fits each study's posterior of the scores."""
    count, d = len(studies.rows), len(terms_of(studies))
    own, first = partial(density, studies, adopt=True), np.zeros((min(count, PILOTS), d))
    found = search.settle(own, Normals.independent(first, first + 0.5)).normals
    if count <= PILOTS:
        return found
    typical = np.median([found.centre, np.linalg.norm(found.root, axis=2)], axis=1)
    return search.settle(own, Normals.independent(*typical[:, None].repeat(count, 1))).normals


def influences(studies: Studies, noise: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """At one node of each series: its coefficients' covariance (N, p, p), and rows (n, p).

    With u a row, the third cumulant of a sum c of the coefficients is the sum of
    (c covariance u)**3 over the series' rows.
    """
    _, solved, held = studies.in_detail(noise, prior)
    size = np.cbrt(held[:, THIRD]) / held[:, VARIANCE]
    return solved[:, :-1, :-1, 0], held[:, COLUMNS:-1, 0] * size


def skews(studies: Studies, noise: Floats, prior: Floats, sums: Floats) -> Floats:
    """The skewness (L, c) of sums (c, p) of the kernel's coefficients, at one node of each."""
    covariance, rows = influences(studies, noise, prior)
    through, bounds = sums @ covariance, studies.stack.bounds
    through /= np.sqrt(np.einsum("lcp,cp->lc", through, sums))[..., None]
    own = through.repeat(np.diff(bounds), axis=0) if len(through) > 1 else through
    return np.add.reduceat((own @ rows[..., None])[..., 0] ** 3, bounds[:-1])

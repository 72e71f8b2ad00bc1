"""Whether the columns of a regression can be told apart, and leave the outcome any noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.results.terms import Term

COLLINEAR = 1e-4  # of a column's own spread; below it the normal equations lose too many digits
NO_NOISE = (
    "outcome: column {!r} follows the model exactly in every row, as when it is constant within "
    "each phase. With no noise there is no uncertainty to estimate, so no model can be fitted. "
    "Check that this is the measured outcome. If it is, effect_sizes() and the method "
    "'permutation' need no model of the noise."
)


def require_rank(x: Floats, y: Floats, terms: Sequence[Term]) -> bool:
    """Refuse the first column that the ones before it explain. Say whether y is left any noise."""
    given = np.c_[x[:, 1:], y]
    centred = given - given.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    size = np.linalg.norm(given, axis=0)
    size[:-1][[term.role == "season" for term in terms[1:]]] = np.sqrt(len(given))
    varies = spread > 1e-12 * size
    upper: Any = np.linalg.qr(centred * varies / np.where(varies, spread, 1), mode="r")
    for column, term in enumerate(terms[1:]):
        if abs(upper[column, column]) < COLLINEAR:
            weights = np.linalg.solve(upper[:column, :column], upper[:column, column])
            others = [terms[1 + int(i)].name for i in np.flatnonzero(abs(weights) > 1e-3)]
            raise _collinear(term, others)
    return bool(abs(upper[-1, -1]) * spread[-1] >= 1e-13 * size[-1] and abs(upper[-1, -1]) >= 1e-11)


def _collinear(term: Term, others: Sequence[str]) -> DataError:
    what = f"is collinear with {listing(others)}" if others else "is constant"
    cause = f"{what} in the rows that have an outcome, so its coefficient cannot be estimated."
    if term.role == "covariate" and term.label is not None:
        remedy = (
            "The column and the season say the same, so give only one of them."
            if any(name.startswith("season[") for name in others)
            else "Merge rare levels, or those seen only in a phase-in; or leave the column out."
        )
        return DataError(
            f"covariates: the level {term.label!r} of column {term.variable!r} {cause} {remedy}"
        )
    if term.role == "covariate":
        return DataError(f"covariates: column {term.name!r} {cause} Leave it out.")
    if term.role == "season":
        return DataError(f"season: {term.name} {cause} Use fewer harmonics, or no season.")
    return DataError(
        f"{term.variable}: {term.name} {cause} A slope needs two outcomes in each phase. Collect "
        "more points, or set slope_change=False and trend=False."
    )

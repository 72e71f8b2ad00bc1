"""The mean of the series, as columns. Studies and designs build theirs here, so they agree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1, reml
from bayesits.results.terms import Term

NOISE = (Term("rho", "noise"), Term("sigma", "noise"))
SPARE_POINTS = 4  # beyond the coefficients: rho, sigma, and two to judge them by


def line_columns(
    ticks: Ints,
    codes: Ints,
    conditions: Sequence[str],
    starts: Sequence[int],
    *,
    trend: bool,
    slope_change: bool,
    named: bool = False,
) -> dict[Term, Floats]:
    """Intercept, trend and changes. `starts` has the first tick of each condition but the first.

    If `named`, they are interventions, each of which stays on and adds to those before it.
    """
    columns = {Term("intercept", "baseline"): np.ones(ticks.size)}
    if trend:
        columns[Term("trend", "baseline")] = ticks.astype(float)
    for variable in ["level_change", "slope_change"][: 1 + slope_change]:
        for code, (name, start) in enumerate(zip(conditions[1:], starts, strict=True), 1):
            place = ("intervention" if named else "condition", name)
            term = Term(variable, "effect", *(place if named or len(conditions) > 2 else ()))
            under = np.where(codes < 0, np.nan, ticks >= start if named else codes == code)
            columns[term] = under * (ticks - start if variable == "slope_change" else 1)
    return columns


def spread_of(term: Term) -> Term:
    """The term for another's SD between units."""
    return replace(term, variable=f"{term.variable}_sd", role="spread")


def first_ticks(ticks: Ints, codes: Ints) -> list[int]:
    """When each condition but the baseline first occurs, observed or not."""
    return [int(ticks[codes == code][0]) for code in range(1, codes.max() + 1)]


def centre_of(x: Floats) -> Floats:
    """What to take from each column so that the intercept is the level at the columns' means."""
    centre: Floats = x.mean(axis=0)
    centre[0] = 0
    return centre


def uncentring(centre: Floats) -> Floats:
    """The matrix that takes coefficients of centred columns to those of the columns as given."""
    matrix = np.eye(centre.size)
    matrix[0] -= centre
    return matrix


def with_last(count: int, column: int) -> Ints:
    """The order of columns that puts one last, where the kernels report on it."""
    return np.array([*range(column), *range(column + 1, count), column])


def search_for(x: Floats, ticks: Ints, effort: reml.Effort) -> reml.Search:
    """Prepare the REML search for regressors at their ticks."""
    return reml.prepare(ar1.lay_out(np.ascontiguousarray(x), ticks), effort)

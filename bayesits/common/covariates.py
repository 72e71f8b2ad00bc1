"""Covariates as regressors: a number as it stands, and a category as an indicator a level."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesits.common.rows import Rows
from bayesits.errors import warn
from bayesits.kernels.jit import Floats, Ints
from bayesits.results.terms import Term, variable_name
from bayesits.tables.categories import indicators, levels_of
from bayesits.tables.columns import Column

RESERVED = frozenset(
    {"intercept", "trend", "level_change", "slope_change", "season", "rho", "sigma"}
    | {"chain", "draw", "sample", "condition", "harmonic"}
)
GAP_OR_FILL = "Fill it in, or empty the outcome there too so that the row counts as a gap."
LEAST_CODES = 4  # in a cycle that is named as one

Levels = Mapping[Hashable, Sequence[str]]  # of each covariate that is a category


def names_of(covariates: Iterable[Hashable] | None) -> tuple[Hashable, ...]:
    """Check `covariates=`, which may be one name."""
    if covariates is None:
        return ()
    return (covariates,) if isinstance(covariates, str) else tuple(covariates)


def levels_in(
    table: pd.DataFrame, names: Sequence[Hashable], outcomes: Sequence[Hashable]
) -> Levels:
    """From all rows that have an outcome, so that units and a control have the same terms."""
    if not names:
        return {}
    seen = [Column.of(table, "outcome", name).values.notna().to_numpy() for name in outcomes]
    rows = np.flatnonzero(np.any(seen, axis=0))
    found = {name: levels_of(Column.of(table, "covariates", name).take(rows)) for name in names}
    return {name: levels for name, levels in found.items() if levels is not None}


def columns_of(
    rows: Rows, name: Hashable, levels: Levels, taken: Sequence[Term], noise: Sequence[Term]
) -> dict[Term, Floats]:
    """One covariate's regressors, under a name that no other term has."""
    column = rows.column("covariates", name, GAP_OR_FILL)
    if column.name == rows.outcome:
        raise column.error("is the outcome itself. Leave it out of the covariates.")
    dim = variable_name(f"{column.name}_level") if name in levels else None
    others = RESERVED | {term.name for term in noise}
    others |= {term.dim for term in taken if term.role == "covariate" and term.dim}
    if column.name in others or dim in {term.variable for term in taken}:
        raise column.error("has a name that results use for something else. Rename the column.")
    if column.name in {term.variable for term in taken}:
        raise column.error("is named twice. Give each covariate once.")
    if dim is None:
        return {Term(column.name, "covariate"): column.numbers()}
    each = indicators(column, levels[name]).items()
    return {Term(column.name, "covariate", dim, level): values for level, values in each}


def warn_of_codes(terms: Sequence[Term], x: Floats, ticks: Ints) -> None:
    """Name a covariate of whole numbers that count up and start again, as weekdays' codes do."""
    for term, values in zip(terms, x.T, strict=True):
        if term.role != "covariate" or (values % 1).any():
            continue
        period = int(np.ptp(values)) + 1
        if LEAST_CODES <= period <= np.ptp(ticks) and not np.ptp((values - ticks) % period):
            warn(
                f"covariates: column {term.name!r} counts from {values.min():g} to "
                f"{values.max():g} over and over, as the codes of a cycle do, but numbers are "
                "fitted as one slope. For a term each, give names or a Categorical; or drop it, "
                f"and give season={period} and harmonics={period // 2}."
            )

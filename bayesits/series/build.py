"""From a user's table to a checked series."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesits.common.rows import Rows
from bayesits.common.season import season_columns
from bayesits.errors import DataError, listing, switch, warn
from bayesits.kernels.jit import Ints
from bayesits.results.terms import Term
from bayesits.series import describe, regressors
from bayesits.series.record import Series
from bayesits.tables.axis import show
from bayesits.tables.cells import is_mark
from bayesits.tables.columns import Column
from bayesits.tables.phases import code_phases

RESERVED = frozenset(
    {"intercept", "trend", "level_change", "slope_change", "season", "rho", "sigma"}
    | {"chain", "draw", "sample", "condition", "harmonic"}
)
COLLINEAR = 1e-4  # of a column's own spread; below it the normal equations lose too many digits


@dataclass(frozen=True)
class Phases:
    """Which condition each row is in; see `Series`."""

    codes: Ints
    conditions: Sequence[str]
    starts: Sequence[int]
    column: str | None


def labelled_phases(rows: Rows, phase: Hashable, baseline: object) -> Phases:
    """Phases from a column of labels."""
    column = rows.column("phase", phase, "Label each row that has an outcome.")
    marked = column.values.map(is_mark).to_numpy(dtype=bool)
    if np.isnan(rows.values[marked]).all():  # a dash across a row that was missed
        column = replace(column, values=column.values.mask(marked)) if marked.any() else column
    codes, conditions = code_phases(column, baseline)
    for code, name in enumerate(conditions):
        if np.isnan(rows.values[codes == code]).all():
            raise column.error(
                f"has {name!r} only where {rows.outcome!r} is empty "
                f"({column.rows(codes == code)}). Fill in those outcomes, or remove the rows."
            )
    return Phases(codes, conditions, regressors.first_ticks(rows.axis.ticks, codes), column.name)


def interrupted_phases(rows: Rows, intervention: object) -> Phases:
    """Before an intervention, and from it on."""
    axis, seen = rows.axis, ~np.isnan(rows.values)
    start, times = axis.tick_of("intervention", intervention), axis.times[seen]
    if not axis.ticks[seen][0] < start <= axis.ticks[seen][-1]:
        raise DataError(
            f"intervention: {show(intervention)} leaves no outcome on one side: column "
            f"{axis.name!r} has outcomes from {show(times[0])} to {show(times[-1])}. Give the "
            "first time of the new regime, inside that range."
        )
    return Phases((axis.ticks >= start).astype(np.int64), ["before", "after"], [start], None)


def build(
    rows: Rows,
    phases: Phases,
    trend: bool,
    slope_change: bool,
    covariates: Iterable[Hashable] | None,
    season: float | None,
    harmonics: int,
) -> Series:
    """Lay out the regressors, and refuse a model that these data cannot support."""
    columns = regressors.line_columns(
        rows.axis.ticks,
        phases.codes,
        phases.conditions,
        phases.starts,
        trend=switch("trend", trend),
        slope_change=switch("slope_change", slope_change),
    )
    columns |= season_columns(rows.axis.ticks, season, harmonics)
    names = [covariates] if isinstance(covariates, str) else covariates
    for name in () if names is None else names:
        column = _covariate(rows, name, [term.name for term in columns])
        columns[Term(column.name, "covariate")] = column.numbers()
    series = Series(
        outcome=rows.outcome,
        axis=rows.axis,
        values=rows.values,
        columns=np.column_stack(list(columns.values())),
        coefficients=tuple(columns),
        codes=phases.codes,
        conditions=tuple(phases.conditions),
        phase=phases.column,
        starts=tuple(phases.starts),
        season=None if season is None else float(season),
        blank_rows=len(rows.table) - len(rows.order),
    )
    _check_size(series)
    _check_rank(series)
    for message in describe.thin_data(series):
        warn(message)
    return series


def _covariate(rows: Rows, name: Hashable, taken: Sequence[str]) -> Column:
    remedy = "Fill it in, or empty the outcome there too so that the row counts as a gap."
    column = rows.column("covariates", name, remedy)
    if column.name == rows.outcome:
        raise column.error("is the outcome itself. Leave it out of the covariates.")
    if column.name in RESERVED:
        raise column.error("has a name that results use for something else. Rename the column.")
    if column.name in taken:
        raise column.error("is named twice. Give each covariate once.")
    return column


def _check_size(series: Series) -> None:
    n, p = series.x.shape
    if n < p + regressors.SPARE_POINTS:
        raise DataError(
            f"outcome: column {series.outcome!r} has {n} values, too few for {p} coefficients, "
            f"rho and sigma, which need {p + regressors.SPARE_POINTS}. Collect more points, or "
            "leave out trend, slope_change, the season or covariates."
        )


def _check_rank(series: Series) -> None:
    """Refuse the first column that the ones before it explain; the outcome comes last."""
    given = np.c_[series.x[:, 1:], series.y]
    centred = given - given.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    size = np.linalg.norm(given, axis=0)
    size[:-1][[term.role == "season" for term in series.coefficients[1:]]] = np.sqrt(len(given))
    varies = spread > 1e-12 * size
    upper: Any = np.linalg.qr(centred * varies / np.where(varies, spread, 1), mode="r")
    for column, term in enumerate(series.coefficients[1:]):
        if abs(upper[column, column]) < COLLINEAR:
            weights = np.linalg.solve(upper[:column, :column], upper[:column, column])
            others = [series.coefficients[1 + i].name for i in np.flatnonzero(abs(weights) > 1e-3)]
            raise _collinear(term, others)
    if abs(upper[-1, -1]) * spread[-1] < 1e-13 * size[-1] or abs(upper[-1, -1]) < 1e-11:
        raise DataError(
            f"outcome: column {series.outcome!r} follows the model exactly in every row, as when "
            "it is constant within each phase. With no noise there is no uncertainty to "
            "estimate; check that this is the measured outcome."
        )


def _collinear(term: Term, others: Sequence[str]) -> DataError:
    what = f"is collinear with {listing(others)}" if others else "is constant"
    cause = f"{what} in the rows that have an outcome, so its coefficient cannot be estimated."
    if term.role == "covariate":
        return DataError(f"covariates: column {term.name!r} {cause} Leave it out.")
    if term.role == "season":
        return DataError(f"season: {term.name} {cause} Use fewer harmonics, or no season.")
    return DataError(
        f"{term.variable}: {term.name} {cause} A slope needs two outcomes in each phase. Collect "
        "more points, or set slope_change=False and trend=False."
    )

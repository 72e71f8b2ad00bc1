"""From a user's table to a checked series."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from bayesits.common.rows import Rows
from bayesits.common.season import season_columns, season_times
from bayesits.errors import DataError, listing, switch, warn
from bayesits.kernels.jit import Floats
from bayesits.results.terms import Term
from bayesits.series.data import covariates
from bayesits.series.data.covariates import GAP_OR_FILL, Levels
from bayesits.series.data.phases import Phases
from bayesits.series.data.record import Series
from bayesits.series.findings import describe
from bayesits.series.model import regressors
from bayesits.series.model.outcomes import Family, family_of
from bayesits.tables.columns import Column

COLLINEAR = 1e-4  # of a column's own spread; below it the normal equations lose too many digits
NO_NOISE = (
    "outcome: column {!r} follows the model exactly in every row, as when it is constant within "
    "each phase. With no noise there is no uncertainty to estimate, so no model can be fitted. "
    "Check that this is the measured outcome. If it is, effect_sizes() and the method "
    "'permutation' need no model of the noise."
)


@dataclass(frozen=True)
class Request:
    """The columns and the model that a user asked for."""

    outcome: Hashable
    time: Hashable
    step: object
    trend: bool
    slope_change: bool
    covariates: tuple[Hashable, ...]
    season: float | None
    harmonics: int
    family: Family
    size: Any  # a column or a number, for the exposure or the trials
    phase: Hashable = None  # the column of conditions, if there is one
    levels: Levels = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        *,
        trend: bool,
        slope_change: bool,
        covariates: Iterable[Hashable] | None,
        family: str,
        exposure: Any,
        trials: Any,
        **rest: Any,
    ) -> "Request":
        """From a study's keywords."""
        names = (
            [covariates]
            if isinstance(covariates, str)
            else ()
            if covariates is None
            else covariates
        )
        kind, size = family_of(family, exposure, trials)
        switches: dict[str, Any] = {
            "trend": switch("trend", trend),
            "slope_change": switch("slope_change", slope_change),
        }
        return cls(covariates=tuple(names), family=kind, size=size, **switches, **rest)

    @property
    def size_column(self) -> Hashable:
        """The column of the exposure or the trials, if that is not one number."""
        return None if isinstance(self.size, Real) else self.size


def laid_out(
    rows: Rows, phases: Phases, request: Request, shift: int = 0, origin: Any = None
) -> Series:
    """The regressors and the outcomes. The season starts `shift` steps earlier, at `origin`."""
    options = {"trend": request.trend, "slope_change": request.slope_change, "named": phases.named}
    ticks, left_out = rows.axis.ticks, phases.phase_in
    if left_out is not None:
        outcomes = np.where(left_out, rows.values, np.nan)
        rows = replace(rows, values=np.where(left_out, np.nan, rows.values))
    columns = regressors.line_columns(
        ticks, phases.codes, phases.conditions, phases.starts, **options
    )
    times = season_times(rows.axis, request.season, origin) + shift
    columns |= season_columns(times, request.season, request.harmonics)
    for name in request.covariates:
        columns |= covariates.columns_of(
            rows, name, request.levels, [*columns], request.family.noise
        )
    return Series(
        outcome=rows.outcome,
        axis=rows.axis,
        values=rows.values,
        columns=np.column_stack(list(columns.values())),
        coefficients=tuple(columns),
        codes=phases.codes,
        conditions=tuple(phases.conditions),
        phase=phases.column,
        starts=tuple(phases.starts),
        season=None if request.season is None else float(request.season),
        blank_rows=len(rows.table) - len(rows.order),
        family=request.family,
        sizes=_sizes(rows, request),
        size_name=None if request.size is None else str(request.size),
        phase_in=None if left_out is None else outcomes,
    )


def checked(series: Series) -> Series:
    """Refuse a model that these data cannot support, and warn where they barely do."""
    _require_enough(series)
    if not has_noise([series]):
        warn(NO_NOISE.format(series.outcome))
    for message in describe.thin_data(series):
        warn(message)
    covariates.warn_of_codes(series)
    return series


def _sizes(rows: Rows, request: Request) -> Floats | None:
    """Each row's exposure or trials, after checking that the outcomes are counts within them."""
    family, y = request.family, rows.values
    if family.size is None:
        return None
    outcome = Column.of(rows.table, "outcome", request.outcome).take(rows.order)
    for bad, fault, remedy in [
        (y < 0, "a negative count", "Correct it; if it is a code for missing, empty the cell"),
        (
            y % 1 > 0,
            "a fractional count",
            f"Give whole counts, and what they are out of with {family.size}=",
        ),
    ]:
        if bad.any():
            raise outcome.error(f"has {fault}, {y[bad][0]:g} ({outcome.rows(bad)}). {remedy}.")
    if request.size_column is None:
        sizes, where = np.full(y.size, float(1 if request.size is None else request.size)), ""
    else:
        column = rows.column(family.size, request.size, GAP_OR_FILL)
        sizes, where = column.numbers(), f" in column {column.name!r} ({{}})"
    whole = family.size == "trials"
    bad = ~np.isnan(y) & (
        ~(sizes > 0) | np.isinf(sizes) | (whole & (np.nan_to_num(sizes, posinf=0) % 1 > 0))
    )
    if bad.any():
        raise DataError(
            f"{family.size}: got {sizes[bad][0]:g}{where.replace('{}', outcome.rows(bad))}. Give a "
            f"{'whole ' * whole}number above zero; where there was none, leave the outcome empty."
        )
    if whole and (bad := y > sizes).any():
        remedy = "Name the column of trials with trials=" if request.size is None else "Correct one"
        raise outcome.error(
            f"has more successes than trials: {y[bad][0]:g} of {sizes[bad][0]:g} "
            f"({outcome.rows(bad)}). {remedy}."
        )
    return np.where(sizes > 0, sizes, np.nan)


def _require_enough(series: Series) -> None:
    """Refuse too few outcomes for the model."""
    n, p = series.x.shape
    if n < p + regressors.SPARE_POINTS:
        raise DataError(
            f"outcome: column {series.outcome!r} has {n} values, too few for {p} coefficients, "
            f"rho and sigma, which need {p + regressors.SPARE_POINTS}. Collect more points, or "
            "leave out trend, slope_change, the season or covariates."
        )


def has_noise(units: Sequence[Series]) -> bool:
    """Whether the outcomes stray from the model at all. Terms that are collinear are refused."""
    x, y = np.vstack([series.x for series in units]), np.concatenate([s.y for s in units])
    return require_rank(x, y, units[0].coefficients) or units[0].family.discrete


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

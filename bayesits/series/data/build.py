"""From a user's table to a checked series."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from bayesits.common import left_out
from bayesits.common.covariates import Levels, columns_of, names_of, warn_of_codes
from bayesits.common.rows import Rows
from bayesits.errors import DataError, counted, switch, warn
from bayesits.kernels.jit import Bools
from bayesits.kernels.series.carry_over import NEW, TICK
from bayesits.model.carry_over import switches_of, washing_out
from bayesits.model.mean import line_columns
from bayesits.model.noise import AR1_TERMS, SPARE_POINTS
from bayesits.model.outcomes import Family, takes_logarithm
from bayesits.model.ratings import series_family
from bayesits.model.series import noise_named
from bayesits.model.sizes import checked_sizes
from bayesits.series.data import seasons
from bayesits.series.data.phases import Phases
from bayesits.series.data.protocol import protocol_in, require_its_step
from bayesits.series.data.rank import NO_NOISE
from bayesits.series.data.record import Series
from bayesits.series.findings import describe


@dataclass(frozen=True)
class Request:
    """The columns and the model that a user asked for."""

    outcome: Hashable
    time: Hashable
    step: object
    trend: bool
    slope_change: bool
    covariates: tuple[Hashable, ...]
    season: Any
    harmonics: Any
    noise: str
    logged: bool
    exclude: tuple[left_out.Period, ...]
    family: Family
    size: Any  # a column or a number, for the exposure or the trials
    phase: Hashable = None  # the column of conditions, if there is one
    time_effects: bool = False
    levels: Levels = field(default_factory=dict)
    washout: int | None = None  # None for that of the table's schedule, if it has one
    carry_over: bool = False
    aggregated: str = ""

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
        ratings: Any,
        noise: str,
        transform: str | None,
        exclude: Any,
        **rest: Any,
    ) -> "Request":
        """From a study's keywords."""
        kind, size = series_family(family, ratings, exposure, trials)
        switches: dict[str, Any] = {
            "trend": switch("trend", trend),
            "slope_change": switch("slope_change", slope_change),
            "noise": noise_named(noise, kind),
            "logged": takes_logarithm(transform, kind),
            "exclude": left_out.periods_of(exclude),
        }
        return cls(covariates=names_of(covariates), family=kind, size=size, **switches, **rest)

    @property
    def size_column(self) -> Hashable:
        """The column of the exposure or the trials, if that is not one number."""
        return None if isinstance(self.size, Real) else self.size


def laid_out(rows: Rows, phases: Phases, request: Request) -> Series:
    """The outcomes, and the regressors but for the seasons'."""
    options = {"trend": request.trend, "slope_change": request.slope_change, "named": phases.named}
    ticks, aside = rows.axis.ticks, dict[str, Any]()
    excluded = left_out.within(rows.axis, request.exclude) if request.exclude else None
    protocol = None if phases.column is None else protocol_in(rows.table)
    if protocol is not None:
        require_its_step(protocol, rows.axis)
    washout = (protocol or {}).get("washout", 0) if request.washout is None else request.washout
    washed = _washed_out(rows, phases, washout) if washout else None
    for key, own in [("excluded", excluded), ("phase_in", phases.phase_in), ("washed_out", washed)]:
        if own is not None:
            aside[key] = np.where(own, rows.values, np.nan)
            rows = replace(rows, values=np.where(own, np.nan, rows.values))
    columns = line_columns(ticks, phases.codes, phases.conditions, phases.starts, **options)
    for name in request.covariates:
        columns |= columns_of(
            rows, name, request.levels, [*columns], [*AR1_TERMS, *request.family.terms]
        )
    return Series(
        outcome=rows.outcome,
        axis=rows.axis,
        values=left_out.logarithms(rows, request.outcome) if request.logged else rows.values,
        columns=np.column_stack(list(columns.values())),
        coefficients=tuple(columns),
        codes=phases.codes,
        conditions=tuple(phases.conditions),
        phase=phases.column,
        starts=tuple(phases.starts),
        blank_rows=len(rows.table) - len(rows.order),
        family=request.family,
        sizes=checked_sizes(rows, request.outcome, request.family, request.size),
        size_name=None if request.size is None else str(request.size),
        phase_in_steps=tuple(phases.phase_in_steps),
        noise=request.noise,
        untransformed=rows.values if request.logged else None,
        exclusions=tuple(map(left_out.in_words, request.exclude)),
        plans_slope_change=request.slope_change and len(phases.conditions) == 1,
        washout=washout,
        carry_over=request.carry_over,
        aggregated=request.aggregated,
        protocol=protocol,
        **aside,
    )


def _washed_out(rows: Rows, phases: Phases, steps: int) -> Bools:
    """The rows in a wash-out, which may not swallow a phase. A last one may have been cut short."""
    axis, codes = rows.axis, phases.codes
    changes = switches_of(axis.ticks, codes)[int(codes[codes >= 0][0] != 0) :]
    lengths = np.diff(changes[:, TICK], append=axis.ticks[codes >= 0][-1] + 1)
    washed = washing_out(axis.ticks, codes, steps)
    for place in np.flatnonzero(lengths <= steps):
        tick, code = changes[place, [TICK, NEW]]
        said = (
            f"washout: {counted(steps, 'step')} would swallow the phase "
            f"{phases.conditions[code]!r} from {axis.show_tick(tick)}, which lasts {lengths[place]}"
        )
        if place + 1 < len(changes) or code not in codes[~washed]:
            raise DataError(f"{said}. Shorten it, or model the change with carry_over=True.")
        warn(f"{said}. It is the last, and is left out.")
    return washed


def checked(series: Series, request: Request) -> Series:
    """Add the seasons. Refuse a model that these data cannot support; warn where they barely do."""
    left_out.check_periods([series.axis], request.exclude)
    for code in set(range(len(series.conditions))) - set(series.codes[series.seen]):
        argument = "washout" if series.washout and not request.exclude else "exclude"
        raise DataError(
            f"{argument}: it leaves no outcome in one phase ({series.describe(code)}). Shorten it."
        )
    series = seasons.seasoned(series, request.season, request.harmonics)
    _require_enough(series)
    if not series.has_noise:
        warn(NO_NOISE.format(series.outcome))
    for message in describe.thin_data(series):
        warn(message)
    warn_of_codes(series.coefficients, series.columns[series.seen], series.axis.ticks[series.seen])
    return series


def _require_enough(series: Series) -> None:
    """Refuse too few outcomes for the model."""
    n, p = series.x.shape
    if n < p + SPARE_POINTS:
        raise DataError(
            f"outcome: column {series.outcome!r} has {n} values, too few for {p} coefficients, "
            f"rho and sigma, which need {p + SPARE_POINTS}. Collect more points, or "
            "leave out trend, slope_change, the season or covariates."
        )

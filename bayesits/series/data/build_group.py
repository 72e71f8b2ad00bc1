"""From a long table to the series of its units."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesits.common import left_out
from bayesits.common.covariates import warn_of_codes
from bayesits.common.rows import Rows, check_outcome, warn_of_stacking, warn_of_unused_times
from bayesits.common.starts import NEVER, start_of
from bayesits.errors import DataError, listing, warn
from bayesits.kernels.jit import Ints
from bayesits.series.data import build, phases, seasons
from bayesits.series.data.build import Request
from bayesits.series.data.group import Group, naming
from bayesits.series.data.phases import Phases
from bayesits.series.data.rank import NO_NOISE
from bayesits.series.findings import describe_units
from bayesits.tables.axis import TimeAxis
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.panels import code_units
from bayesits.tables.steps import YEAR_WEEK, Step, inferred_step, stated_step
from bayesits.tables.times import coded_dates, parse_times

# Roughly, to tell the shorter step.
SECONDS = {"day": 86400, "weekday": 86401, "month": 2629800, YEAR_WEEK: 604799}


@dataclass(frozen=True)
class Split:
    """A table's units that have an outcome, each in time order."""

    table: pd.DataFrame
    column: str
    rows: Mapping[str, Rows]
    positions: Mapping[str, Ints]  # in the table, in time order
    shifts: Sequence[int]
    empty: Sequence[str]


def split(table: pd.DataFrame, request: Request, unit: Hashable) -> Split:
    """Numbers and dates are read from whole columns, which leave less doubt than one unit's."""
    outcome, units = Column.of(table, "outcome", request.outcome), Column.of(table, "unit", unit)
    values, clean = outcome.numbers(), table.copy(deep=False)
    check_outcome(outcome, values)
    names = [("covariates", name) for name in request.covariates if name not in request.levels]
    for argument, name in names + [(str(request.family.size), request.size_column)] * (
        request.size_column is not None
    ):
        clean[name] = Column.of(table, argument, name).numbers()
    time = None if request.time is None else Column.of(table, "time", request.time)
    if time is None and request.step is not None:
        raise DataError("step: there is no time column to step through. Give time= too.")
    kept = np.flatnonzero((time or units).values.notna().to_numpy() | ~np.isnan(values))
    time = time and time.take(kept)
    codes, labels = code_units(units.take(kept), time)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    used = {
        k: own
        for k, own in zip(labels, members, strict=True)
        if not np.isnan(values[kept[own]]).all()
    }
    if time is None:
        if not warn_of_unused_times(table.iloc[kept[members[0]]], outcome.name):
            by_unit = np.concatenate(members)
            warn_of_stacking(table.iloc[kept[by_unit]], outcome.name, request.phase, codes[by_unit])
        axes, shifts = (
            [(TimeAxis.of_rows(o.size), np.arange(o.size)) for o in used.values()],
            [0] * len(used),
        )
    else:
        axes, shifts = _axes(time, codes, used, request.step)
    positions = {
        name: kept[own[order]] for (name, own), (_, order) in zip(used.items(), axes, strict=True)
    }
    rows = {
        name: Rows(clean.iloc[own], np.arange(own.size), axis, outcome.name, values[own])
        for (name, own), (axis, _) in zip(positions.items(), axes, strict=True)
    }
    return Split(table, units.name, rows, positions, shifts, [k for k in labels if k not in used])


def _axes(
    time: Column, codes: Ints, members: Mapping[str, Ints], stated: object
) -> tuple[list[tuple[TimeAxis, Ints]], list[int]]:
    """All take the shortest step that any unit shows, though each may start when it likes."""
    times = parse_times(time, codes)
    days = None if isinstance(stated, int | float) else coded_dates(times, time.name)
    times = times if days is None else days
    time = replace(time, values=pd.Series(times, time.values.index), of_one_unit=True)
    step: Step | None = None if stated is None else stated_step(stated, times)
    if step is None:
        distinct = [times[own].unique().sort_values() for own in members.values()]
        longest = max(map(len, distinct))
        found = [inferred_step(own) for own in distinct if len(own) >= max(2, min(6, longest))]
        step = min(filter(None, found), key=lambda s: s.size * SECONDS.get(s.unit, 1), default=None)
    axes = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for name, own in members.items():
            with naming(name):
                if own.size > 1:
                    axes.append(TimeAxis.of_column(time.take(own), step, stated=stated is not None))
                else:
                    alone = TimeAxis(
                        time.name, times[own], np.ones(1, np.int64), step or Step("number", 1)
                    )
                    axes.append((alone, np.zeros(1, np.int64)))
    if caught:
        more = f" The like holds in {len(caught) - 1} more places." * (len(caught) > 1)
        warn(f"{caught[0].message}{more}")
    firsts = np.array([axis.step.count(axis.times[:1])[0] / axis.step.size for axis, _ in axes])
    return axes, np.round(firsts - firsts.min()).astype(int).tolist()


def labelled(
    found: Split, request: Request, phase: Hashable, baseline: object
) -> Callable[[str], Phases]:
    """Each unit's phases, from one column of labels."""
    column = Column.of(found.table, "phase", phase)
    values = Column.of(found.table, "outcome", request.outcome).numbers()
    codes, conditions = phases.phase_codes(column, values, baseline, str(request.outcome))
    return lambda name: Phases.of_codes(
        found.rows[name].axis.ticks, codes[found.positions[name]], conditions, column.name
    )


def interrupted(found: Split, intervention: object, phase_in: Any) -> Callable[[str], Phases]:
    """Likewise from one time, a column or a dict by unit; or several of those by name."""
    given = phases.interventions(intervention)
    units = {folded(name) for name in [*found.rows, *found.empty]}
    if any(folded(key) in units for key in given if key is not None):
        given = {None: intervention}
    for name, times in given.items():
        if isinstance(times, Mapping | pd.Series):
            given[name] = {
                folded(key): time for key, time in phases.interventions(dict(times)).items()
            }
            strange, lacking = (
                set(given[name]) - units,
                [u for u in found.rows if folded(u) not in given[name]],
            )
            if strange or lacking:
                fault = (
                    f"there is no unit {min(strange)!r}"
                    if strange
                    else f"it has no time for {listing(map(repr, lacking), 5)}"
                )
                raise DataError(
                    f"intervention: {fault}. Give each unit's time, or None for one that never "
                    "had it."
                )
    starts = {}
    for unit, rows in found.rows.items():
        with naming(unit):
            own = {
                k: time[folded(unit)] if isinstance(time, dict) else time
                for k, time in given.items()
            }
            starts[unit] = {name: start_of(rows, time) for name, time in own.items()}

    def later(one: str | None, other: str | None) -> int:
        both = [(own[one], own[other]) for own in starts.values()]
        signs = {(a > b) - (a < b) for a, b in both if max(a, b) < NEVER} - {0}
        if len(signs) > 1:
            raise DataError(
                f"intervention: units have {one!r} and {other!r} in different orders. Give one of "
                "them as a 0/1 covariate."
            )
        return sum(signs)

    order = sorted(given, key=lambda name: sum(later(name, other) for other in given))
    return lambda unit: phases.stacked_phases(
        found.rows[unit].axis.ticks, {name: starts[unit][name] for name in order}, phase_in
    )


def group(found: Split, request: Request, phases_of: Callable[[str], Phases]) -> Group:
    """Lay every unit out, refuse what not even all together support, and name the doubtful."""
    units = []
    for name, rows in found.rows.items():
        with naming(name):
            units.append(build.laid_out(rows, phases_of(name), request))
    made = Group(
        found.column,
        tuple(found.rows),
        tuple(units),
        tuple(found.shifts),
        tuple(found.empty),
        len(found.table),
    )
    for column, term in made.effects.items():
        if not any(np.ptp(series.x[:, column]) for series in units if series.y.size):
            if request.time_effects and term.variable == "slope_change":
                raise DataError(
                    "slope_change: no unit has two treated times, so none shows a slope. Give "
                    "slope_change=False; and with one time before the start, trend=False too."
                )
            argument = "intervention" if units[0].phase is None else "phase"
            raise DataError(
                f"{argument}: no unit has outcomes both with and without {term.name}, so nothing "
                "shows a change. Check the times or the labels; to compare groups, use Regression."
            )
    for name in (
        name for name, series in zip(made.labels, units, strict=True) if not series.y.size
    ):
        argument = "exclude" if request.exclude else "washout" if units[0].washout else "phase_in"
        raise DataError(f"{argument}: it covers every outcome of unit {name!r}. Remove that unit.")
    left_out.check_periods([series.axis for series in units], request.exclude)
    made = seasons.seasoned(made, request.season, request.harmonics)
    units = list(made.units)
    if sum(series.y.size for series in units) < len(units[0].coefficients) + 6:
        raise DataError(f"outcome: column {units[0].outcome!r} has too few values. Check it.")
    if not made.has_noise:
        warn(NO_NOISE.format(units[0].outcome))
    longest = max(units, key=lambda series: series.axis.ticks[-1])
    warn_of_codes(
        longest.coefficients, longest.columns[longest.seen], longest.axis.ticks[longest.seen]
    )
    thin = [] if request.time_effects else describe_units.thin_data(made)
    for message in thin + seasons.cautions(made):
        warn(message)
    return made

"""From the series that a table has to checked ones, on the scale of the model."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesits.common import left_out
from bayesits.common.rows import LEAST_POINTS, Rows
from bayesits.common.season import (
    Cycle,
    asks_calendar,
    calendar_cycles,
    season_cautions,
    stated_cycles,
)
from bayesits.common.starts import NEVER, start_of
from bayesits.counterfactual.data import tables
from bayesits.counterfactual.data.record import Donors
from bayesits.errors import DataError, choices, counted, listing, switch, warn
from bayesits.kernels.jit import Bools, Floats
from bayesits.model.controls import KINDS, SimplexControls
from bayesits.model.outcomes import family_of, takes_logarithm
from bayesits.model.sizes import checked_sizes
from bayesits.tables.axis import TimeAxis, show

FAMILIES = ("normal", "poisson", "negative_binomial")
SHORT_BASELINE = 12


def donors(table: pd.DataFrame, given: Mapping[str, Any]) -> Donors:
    """From a table and the other arguments of `Counterfactual`."""
    for name, known in [("weights", KINDS), ("family", FAMILIES)]:
        if not isinstance(given[name], str) or given[name] not in known:
            raise DataError(f"{name}: got {given[name]!r}. {choices(given[name], known)}")
    family, size = family_of(given["family"], given["exposure"], None)
    logged = takes_logarithm(given["transform"], family)
    periods = left_out.periods_of(given["exclude"])
    found = _found(table, given, None if isinstance(size, Real) else size)
    rows, simplex = found.rows, given["weights"] == SimplexControls.name
    left_out.check_periods([rows.axis], periods)
    excluded = left_out.within(rows.axis, periods) & ~np.isnan(rows.values)
    rows = replace(rows, values=np.where(excluded, np.nan, rows.values))
    if logged:
        left_out.logarithms(rows, given["outcome"])
    sizes = checked_sizes(rows, given["outcome"], family, size)
    start = _start(rows, given["intervention"])
    controls = _usable(found._replace(rows=rows), start)
    unlogged = (
        _take_logarithms(controls, found.exposures, ~np.isnan(rows.values))
        if logged or family.discrete
        else []
    )
    controls = {name: _without_gaps(own, rows.axis) for name, own in controls.items()}
    if simplex:
        _require_simplex(controls, unlogged)
    trend = not simplex if given["trend"] is None else switch("trend", given["trend"])
    stated = given["trend"] or _has_seasons(given["season"])
    seen = rows.axis.ticks[~np.isnan(rows.values) & (rows.axis.ticks < start)]
    return Donors(
        outcome=rows.outcome,
        axis=rows.axis,
        values=rows.values,
        sizes=np.ones(rows.values.size) if sizes is None else np.nan_to_num(sizes, nan=1.0),
        size_name=None if size is None else str(size),
        start=start,
        names=tuple(controls),
        controls=np.array(list(controls.values())).reshape(-1, rows.values.size).T.copy(),
        unlogged=tuple(unlogged),
        weights=given["weights"],
        trend=trend,
        cycles=_cycles(rows.axis, int(np.ptp(seen)) + 1, given["season"], given["harmonics"]),
        classical=simplex and not stated and not family.discrete,
        family=family,
        logged=logged,
        treated=found.treated,
        exclusions=tuple(map(left_out.in_words, periods)),
        blank_rows=found.blank_rows,
        excluded_rows=int(excluded.sum()),
    )


def _has_seasons(season: Any) -> bool:
    return season is not None and np.size(season) > 0


def _found(table: pd.DataFrame, given: Mapping[str, Any], exposure: Hashable) -> tables.Found:
    names = ["outcome", "time", "step", "intervention"]
    named = tables.Columns._make([*(given[name] for name in names), exposure, given["controls"]])
    if given["time"] is None:
        raise DataError("time: got None. Name the column of times.")
    if isinstance(given["intervention"], Mapping | list | tuple | set):
        raise DataError(
            f"intervention: got {given['intervention']!r}. Give one time, the first. The effect "
            "needs no shape, so read that of a later period with fit.effect(first, last)."
        )
    if given["unit"] is not None:
        return tables.long(table, named, given["unit"], given["treated"])
    if given["treated"] is not None:
        raise DataError("treated: it is a unit of a long table. Name their column with unit=.")
    return tables.wide(table, named)


def _start(rows: Rows, intervention: object) -> int:
    """The first treated tick, which must leave a baseline to fit and an outcome to compare."""
    start, seen = start_of(rows, intervention), ~np.isnan(rows.values)
    before, times = rows.values[seen & (rows.axis.ticks < start)], rows.axis.times[seen]
    if before.size < LEAST_POINTS or (intervention is not None and before.size == seen.sum()):
        span = f" It has outcomes from {show(times[0])} to {show(times[-1])}." if seen.any() else ""
        raise DataError(
            f"intervention: {show(intervention)} leaves {counted(before.size, 'outcome')} before "
            f"it and {seen.sum() - before.size} from it on, but a counterfactual needs "
            f"{LEAST_POINTS} and 1.{span} Give the first treated time, or None for no such time."
        )
    if not np.ptp(before):
        raise DataError(
            f"outcome: column {rows.outcome!r} is {before[0]:g} throughout the baseline, so there "
            "is no noise to judge an effect by. Check the column and the intervention's time."
        )
    if before.size < SHORT_BASELINE:
        warn(
            f"intervention: with only {before.size} outcomes in the baseline, the controls can "
            "hardly be told from chance, and the interval rests on the priors."
        )
    return NEVER if intervention is None else start


def _usable(found: tables.Found, start: int) -> dict[str, Floats]:
    """The controls but for empty ones. One that cannot serve is refused by name."""
    rows, controls = found.rows, dict(found.controls)
    ticks, seen = rows.axis.ticks, ~np.isnan(rows.values)
    before, after = seen & (ticks < start), seen & (ticks >= start)
    if empty := [name for name, values in controls.items() if np.isnan(values).all()]:
        warn(f"controls: left out, for being wholly empty: {listing(map(repr, empty), 20)}.")
        controls = {name: values for name, values in controls.items() if name not in empty}

    def refuse(faulty: list[str], fault: str, remedy: str) -> None:
        if faulty:
            verb = "is" if len(faulty) == 1 else "are"
            raise DataError(f"controls: {listing(map(repr, faulty), 20)} {verb} {fault}. {remedy}")

    lacking = {name: after & np.isnan(values) for name, values in controls.items()}
    first = ticks[np.any([after & False, *lacking.values()], axis=0).argmax()]
    refuse(
        [name for name, where in lacking.items() if where.any()],
        f"missing after the intervention, first at {rows.axis.show_tick(first)}, where the "
        "counterfactual needs a value",
        "Fill those in, leave those times out with exclude=, or name only the other controls.",
    )
    refuse(
        [name for name, own in controls.items() if np.isnan(own[before]).mean() > 0.5],
        "missing in most of the baseline",
        "Name only the other controls, or start the baseline later.",
    )
    constant = [
        k for k, own in controls.items() if np.nanmin(own[before]) == np.nanmax(own[before])
    ]
    if constant and found.every_column:
        warn(
            f"controls: left out, as constant in the baseline: {listing(map(repr, constant), 20)}."
        )
        controls = {name: values for name, values in controls.items() if name not in constant}
    else:
        fault = "constant in the baseline, and so can tell nothing of the outcome"
        refuse(constant, fault, "Name only the other controls.")
    refuse(
        [name for name, own in controls.items() if _is_copy(own, rows.values, seen)],
        "the outcome itself, in other units or under another name",
        "Name only untreated series as controls.",
    )
    refuse(
        [
            name
            for name, sizes in found.exposures.items()
            if name in controls and (~np.isnan(controls[name]) & ~(sizes > 0)).any()
        ],
        "without a positive exposure at some time with a count",
        "Fill that in.",
    )
    holes = {name: int(np.isnan(values[before]).sum()) for name, values in controls.items()}
    if filled := [f"{name!r} ({count})" for name, count in holes.items() if count]:
        warn(
            f"controls: gaps in the baseline are filled in, for {listing(filled)}: by straight "
            "lines, and before a control begins by its first value."
        )
    return controls


def _without_gaps(values: Floats, axis: TimeAxis) -> Floats:
    known = ~np.isnan(values)
    return np.asarray(np.interp(axis.ticks, axis.ticks[known], values[known]))


def _is_copy(control: Floats, outcome: Floats, seen: Bools) -> bool:
    both = seen & ~np.isnan(control)
    varies = np.ptp(outcome[both]) > 0
    return bool(varies and abs(np.corrcoef(control[both], outcome[both])[0, 1]) > 1 - 1e-12)


def _take_logarithms(
    controls: dict[str, Floats], exposures: Mapping[str, Floats], seen: Bools
) -> list[str]:
    """Take the controls' logarithms, and name those that have none where the outcome is `seen`.

    Counts get a half more; and other controls that have a 0, half of their least value above it.
    """
    unlogged = []
    for name, values in controls.items():
        least = np.nanmin(values[seen])
        if least < 0:
            unlogged.append(name)
            continue
        more = 0.5 if tables.is_count(values[seen]) else values[values > 0].min() / 2 * (least == 0)
        positive = np.where(values + more > 0, values + more, np.nan)
        controls[name] = np.log(positive / exposures.get(name, 1))
    return unlogged


def _require_simplex(controls: Mapping[str, Floats], unlogged: list[str]) -> None:
    if not controls:
        raise DataError(
            "controls: weights='simplex' averages controls, and there is none. Name some, or leave "
            "weights out for a forecast from the baseline alone."
        )
    if unlogged:
        raise DataError(
            f"controls: there is no logarithm of {listing(map(repr, unlogged), 20)}, so it cannot "
            "be averaged with the others on this scale. Leave it out, or use weights='shrunk'."
        )


def _cycles(axis: TimeAxis, span: int, season: Any, harmonics: Any) -> tuple[Cycle, ...]:
    """Those stated, or those of the calendar that the baseline can show."""
    if asks_calendar(season, axis.step, drifts=True):
        return calendar_cycles(axis.step, span, harmonics, drifts=True, warn_of_short=True)
    cycles = stated_cycles(season, harmonics, axis.step)
    for message in (own for cycle in cycles for own in season_cautions(cycle.period, axis)):
        warn(message)
    return cycles

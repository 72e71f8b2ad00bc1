"""Several readings in a step, at any times, as one row for that step."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesits.common import left_out
from bayesits.common.rows import Rows
from bayesits.common.starts import FIRST_READING, LAST_READING
from bayesits.errors import DataError, choices, counted, listing, warn
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.model.ratings import Ordinal
from bayesits.model.sizes import checked_sizes
from bayesits.series.data.build import Request
from bayesits.series.sheets.cells import free_name, units_of, with_columns, with_times
from bayesits.tables.axis import TimeAxis, show
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column
from bayesits.tables.phases import label
from bayesits.tables.steps import Step, stated_step, wall_clock

WAYS = ("mean", "median", "sum")
HOUR = 3600
UNEVEN = 4  # times as many readings in one step as in another, beyond which a mean warns


def aggregated(
    table: pd.DataFrame,
    request: Request,
    how: object,
    unit: Hashable,
    outcomes: Sequence[Hashable],
    conditions: Mapping[Hashable, str],
) -> tuple[pd.DataFrame, Request]:
    """One row for each unit and step, and the request that reads it.

    `outcomes` are the columns to aggregate. `conditions` are those that may not change within a
    step, each with the argument that named it.
    """
    how, family = _checked(how, request), request.family
    table, times = with_times(table, "aggregate", request.outcome, request.time, unit, request.step)
    units = units_of(table, unit)[0]
    starts = times if request.step is None else _starts(times, units, request.step)
    steps = pd.MultiIndex.from_arrays([units, starts]).factorize()[0]
    if request.step is None and steps.max() + 1 == steps.size:
        raise DataError("aggregate: say which readings belong together, as with step='day'.")
    numbers = {name: Column.of(table, "outcome", name).numbers() for name in outcomes}
    moments, said = _moments(times, starts), ""
    if request.exclude and request.step is not None:
        inside = _excluded(moments, starts, request)
        said = (
            f" {counted(int(np.sum(inside & ~np.isnan(numbers[request.outcome]))), 'more reading')}"
            f" lay in {listing(map(left_out.in_words, request.exclude))}, which was left out."
        )
        numbers = {name: np.where(inside, np.nan, own) for name, own in numbers.items()}
        request = replace(request, exclude=())
    values = numbers[request.outcome]
    seen, first = ~np.isnan(values), np.unique(steps, return_index=True)[1]
    # Here, since a sum would hide a reading that is no count.
    rows = Rows(table, np.arange(len(table)), TimeAxis.of_rows(len(table)), "", values)
    sizes = checked_sizes(rows, request.outcome, family, request.size)

    def over_steps(own: Floats, way: str) -> Floats:
        grouped = pd.Series(own).groupby(steps)
        if way == "median" and isinstance(family, Ordinal):  # which must be one of the ratings
            return grouped.quantile(0.5, interpolation="lower").to_numpy()
        return (grouped.sum(min_count=1) if way == "sum" else grouped.agg(way)).to_numpy()

    found: dict[Hashable, Any] = {request.time: starts[first]}
    found |= {name: over_steps(own, how) for name, own in numbers.items()}
    read = pd.Series(moments).where(seen).groupby(steps)
    found |= {FIRST_READING: read.min(), LAST_READING: read.max()}
    for name in request.covariates:
        if name in request.levels:
            conditions = {**conditions, name: "covariates"}
        else:
            own = Column.of(table, "covariates", name).numbers()
            found[name] = over_steps(np.where(seen, own, np.nan), "mean")
    for name, argument in conditions.items():
        found[name] = _constant(Column.of(table, argument, name), steps, starts, seen)
    if sizes is not None and (request.size is not None or family.size == "trials"):
        name = request.size_column or free_name(table, str(family.size))
        found[name], request = over_steps(sizes * seen, "sum"), replace(request, size=name)
    words = _in_words(how, np.bincount(steps[seen]), sized=request.size is not None)
    return with_columns(table.iloc[first], found), replace(request, aggregated=words + said)


def _checked(how: object, request: Request) -> str:
    if not isinstance(how, str) or how not in WAYS:
        raise DataError(f"aggregate: got {how!r}. {choices(how, WAYS)}")
    if isinstance(request.family, Ordinal) and how != "median":
        raise DataError(
            f"aggregate: the {how} of ratings is no rating. Use 'median'; or for their {how}, give "
            "them as numbers with family='normal'."
        )
    if request.family.size is not None and how != "sum":
        raise DataError(f"aggregate: the {how} of counts is no count. Use 'sum'.")
    return how


def _starts(times: pd.Index, units: Ints, stated: object) -> pd.Index:
    """The beginning of each time's step.

    Days, months and parts of a day follow the calendar. Weeks, and other steps of several days or
    numbers, count from each unit's first.
    """
    step = stated_step(stated, times)
    if step.unit == "number":
        origin = np.floor(_firsts(step.count(times), units) / min(step.size, 1)) * min(step.size, 1)
        found = origin + step.size * np.floor((step.count(times) - origin) / step.size + 1e-9)
        return pd.Index(found if (found % 1).any() else found.astype(np.int64))
    if isinstance(times, pd.TimedeltaIndex):
        return times.floor(pd.Timedelta(step.size, "D" if step.unit == "day" else "s"))
    wall = wall_clock(times)
    if step.unit == "second":
        into = wall - wall.floor(pd.Timedelta(seconds=step.size))
        elapsed = isinstance(times, pd.DatetimeIndex) and step.size <= HOUR  # autumn repeats one
        return (times if elapsed else wall) - into
    if step.unit == "month":
        months = (step.count(times) - 1) // step.size * step.size - 1970 * 12
        return pd.DatetimeIndex(months.astype(np.int64).astype("M8[M]").astype("M8[s]"))
    if step.unit != "day":
        return wall.normalize()
    days = Step("day", 1).count(times)
    return wall.normalize() - pd.to_timedelta((days - _firsts(days, units)) % step.size, "D")


def _firsts(counts: Floats, units: Ints) -> Floats:
    return pd.Series(counts).groupby(units).transform("min").to_numpy()


def _moments(times: pd.Index, starts: pd.Index) -> pd.Index:
    """The readings' times, in the type of their steps' beginnings."""
    return wall_clock(times) if isinstance(starts, pd.DatetimeIndex) and not starts.tz else times


def _excluded(moments: pd.Index, starts: pd.Index, request: Request) -> Bools:
    """The readings that lie in the excluded periods."""
    each, found = starts.unique().sort_values(), np.zeros(len(moments), bool)
    axis = TimeAxis(str(request.time), each, np.arange(len(each)), stated_step(request.step, each))
    for period in request.exclude:
        (first, _), (_, last) = (axis.span("exclude", time) for time in period)
        words = left_out.in_words(period)
        if first[0] > last[0]:
            raise DataError(left_out.BACKWARDS.format(words))
        inside = (first[0] <= moments) & (moments <= last[0])
        if not inside.any():
            warn(left_out.EMPTY.format(words))
        found |= inside
    return found


def _constant(column: Column, steps: Ints, starts: pd.Index, seen: Bools) -> Any:
    """Each step's one label. That of a row with no reading counts only where there is no other."""
    labelled = column.values.notna().to_numpy() & seen
    counts = labelled | ~np.isin(steps, steps[labelled])
    column = replace(column, values=column.values.where(counts))
    names = column.values.map(lambda cell: folded(label(cell)), na_action="ignore")
    mixed = names.where(seen).groupby(steps).nunique().to_numpy() > 1
    if mixed.any():
        rows = steps == mixed.argmax()
        one, other = column.values[rows][~names[rows].duplicated().to_numpy()].dropna().iloc[:2]
        more = f" The like holds in {mixed.sum() - 1} more." * bool(mixed.sum() > 1)
        raise DataError(
            f"aggregate: column {column.name!r} has both {label(one)!r} and {label(other)!r} in "
            f"the step of {show(starts[rows][0])} ({column.rows(rows)}), so its readings cannot be "
            f"one value.{more} Remove the readings that do not belong, or give a shorter step=. "
            "Weeks count from the first row, so add an empty one if the first day was missed."
        )
    found = column.values.groupby(steps).first()
    return pd.Categorical(found, column.categories) if column.categories else found


def _in_words(how: str, counts: Ints, *, sized: bool) -> str:
    """What each value is. This also warns where steps differ much in their readings."""
    counts = counts[counts > 0]
    fewest, most = int(counts.min(initial=counts.sum())), int(counts.max(initial=0))
    if fewest < most and how == "sum" and not sized:
        warn(
            f"aggregate: a step has {fewest} to {most} readings, and one with more has a larger "
            "sum. If readings were missed, use 'mean', or for counts exposure=1."
        )
    elif most > UNEVEN * fewest and how != "sum":
        warn(
            f"aggregate: a step has {fewest} to {most} readings, but every step's {how} counts "
            "alike. If one condition has most of the thin steps, the interval is rough."
        )
    number = f"{fewest} to {most}" if fewest < most else most
    return f"Each value is the {how} of a step's {number} readings ({counts.sum():.0f} in all)."

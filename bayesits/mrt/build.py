"""From a user's table to a Record. Every refusal of bad data is here."""

from collections.abc import Hashable, Iterable
from numbers import Real

import numpy as np
import pandas as pd

from bayesits.common.algebra import dependent_column
from bayesits.errors import DataError, counted, warn
from bayesits.errors import probability as checked_probability
from bayesits.kernels.jit import Floats
from bayesits.mrt.record import Record
from bayesits.tables.categories import indicators, levels_of
from bayesits.tables.columns import Column, complete_rows
from bayesits.tables.panels import code_units
from bayesits.tables.read import PathLike, as_table, without_blank_rows
from bayesits.tables.times import parse_times

Names = Iterable[Hashable] | str


def build(
    data: pd.DataFrame | PathLike,
    named: dict[str, Hashable],
    chances: dict[str, Hashable],
    available: Hashable,
    moderators: Names,
    controls: Names,
) -> Record:
    """`named` has the outcome, treatment, unit and time; `chances` has the probabilities."""
    table = without_blank_rows(as_table(data))
    if table.empty:
        raise DataError("data: the table has no rows. Give one for each person and decision point.")
    outcome, treatment, unit, time = (Column.of(table, *pair) for pair in named.items())
    unit.require(True, "Fill it in, or leave those rows out.")
    codes = code_units(unit, time)[0]
    times = parse_times(time, codes)
    order = _in_order(codes, times, unit, time)
    flag = None if available is None else Column.of(table, "available", available)
    there = np.ones(len(table), bool) if flag is None else _binary(flag) != 0
    a = _binary(treatment)
    if (wrong := ~there & (a == 1)).any():
        raise treatment.error(
            f"has a treatment while unavailable ({treatment.rows(wrong)}). Only the available "
            "are randomized: correct the treatment or the availability."
        )
    if not there.any():
        raise DataError("available: nobody is ever available. 1 means available, and 0 not.")
    bases = {"moderators": _columns(table, "moderators", moderators, [outcome, treatment])}
    bases["controls"] = _columns(table, "controls", controls, [outcome, treatment])
    given = {
        name: Column.of(table, name, value)
        for name, value in chances.items()
        if value is not None and (not isinstance(value, Real) or value in table.columns)
    }
    needed = [outcome, treatment, *given.values(), *bases["moderators"], *bases["controls"]]
    used, kept = there.copy(), np.flatnonzero(there)
    used[there] = complete_rows(
        [c.take(kept) for c in [*needed, *filter(None, [flag])]], "available "
    )
    rows = order[used[order]]

    def chance_of(name: str) -> Floats:
        if name in given:
            return _chances(given[name].take(rows))
        return np.full(rows.size, checked_probability(name, chances[name]))

    chance, (points, distinct) = chance_of("probability"), times[rows].factorize(sort=True)
    f, g = (_basis(bases[name], rows) for name in ("moderators", "controls"))
    people, person = np.unique(codes[rows], return_inverse=True)
    record = Record(
        outcome.name,
        treatment.name,
        unit.name,
        time.name,
        list(f),
        list(g),
        unavailable=int((~there).sum()),
        left_out=int((there & ~used).sum()),
        absent_people=int(codes.max() + 1 - people.size),
        codes=person,
        points=points,
        y=_binary(outcome.take(rows)),
        a=a[rows],
        chance=chance,
        numerator=0 * chance + chance.mean()
        if chances["numerator"] is None
        else chance_of("numerator"),
        f=np.column_stack([np.ones(rows.size), *f.values()]),
        g=np.column_stack([np.ones(rows.size), *g.values()]),
        times=distinct,
        table=table.rename(columns=str).assign(**{unit.name: unit.values.to_numpy()}).take(rows),
    )
    _check(record, outcome, treatment, unit)
    if (
        np.ptp(record.numerator)
        and (pd.Series(record.numerator).groupby(list(record.f.T)).nunique() > 1).any()
    ):
        warn(
            "numerator: it differs between rows with the same moderators, so emee estimates an "
            "average that it weights. Give a number, or a function of the moderators."
        )
    return record


def _in_order(codes: np.ndarray, times: pd.Index, unit: Column, time: Column) -> np.ndarray:
    """The rows by person and time, so that the order in which they came never matters."""
    points, distinct = times.factorize(sort=True)
    keys = codes * distinct.size + points
    order = np.argsort(keys, kind="stable")
    if (twice := np.flatnonzero(np.diff(keys[order]) == 0)).size:
        pair = order[twice[0] : twice[0] + 2]
        apart = time.telling_apart(keys)
        differ = "" if apart is None else f"Such rows differ in {apart}. "
        raise time.error(
            f"has {time.values.iloc[pair[0]]} twice for {unit.name} = {unit.values.iloc[pair[0]]} "
            f"({time.rows(pair)}). {differ}With several points a day, number them."
        )
    return order


def _binary(column: Column) -> Floats:
    values = column.numbers()
    if (bad := (values != 0) & (values != 1) & ~np.isnan(values)).any():
        raise column.error(
            f"has {values[bad][0]:g} ({column.rows(bad)}), but must be binary. Code it 0 and 1."
        )
    return values


def _chances(column: Column) -> Floats:
    values = column.numbers()
    if (bad := (values <= 0) | (values >= 1)).any():
        raise column.error(
            f"has {values[bad][0]:g} ({column.rows(bad)}). A probability must lie strictly between "
            "0 and 1; where there was no randomization, mark the row as unavailable."
        )
    return values


def _columns(
    table: pd.DataFrame, argument: str, names: Names, others: list[Column]
) -> list[Column]:
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    columns = [Column.of(table, argument, name) for name in listed if name is not None]
    for column in columns:
        for other in (other for other in others if other.name == column.name):
            raise column.error(f"is the {other.argument}. Use only what is known before treatment.")
    return columns


def _basis(columns: list[Column], rows: np.ndarray) -> dict[str, Floats]:
    """The regressors by name. A category's levels but the first have one each, as `day=Tue`."""
    found: list[tuple[Column, str, Floats]] = []
    for column in (column.take(rows) for column in columns):
        if (levels := levels_of(column)) is None:
            found.append((column, column.name, column.numbers()))
        else:
            each = indicators(column, levels).items()
            found += [(column, f"{column.name}={level}", values) for level, values in each]
    x = np.column_stack([np.ones(rows.size), *(values for _, _, values in found)])
    if (lost := dependent_column(x)) is not None:
        raise found[lost - 1][0].error(
            "is constant, or a sum of those before it, so they do not have full rank. Drop it; "
            "the intercept is always there."
        )
    return {name: values for _, name, values in found}


def _check(record: Record, outcome: Column, treatment: Column, unit: Column) -> None:
    if record.df < 1:
        raise unit.error(
            f"has too few people: {record.units.count} with data, for "
            f"{counted(len(record.terms), 'term')}. That needs at least {len(record.terms) + 1}."
        )
    for arm, word in enumerate(["untreated", "treated"]):
        if not (record.a == arm).any():
            raise treatment.error(f"has no available row that is {word}. Check the column.")
        if not record.y[record.a == arm].any():
            raise outcome.error(
                f"has no success among the {word}, so no risk ratio can be estimated."
            )
    if record.y.all():
        raise outcome.error("is 1 in every row, so there is nothing to model. Check the column.")

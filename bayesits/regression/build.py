"""From a user's table to a Record. Every refusal of bad data is here."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesits.common.algebra import dependent_column
from bayesits.errors import DataError, choices, counted, listing, switch
from bayesits.kernels.jit import Bools, Floats
from bayesits.regression.formula import Formula
from bayesits.regression.record import FAMILIES, Record
from bayesits.tables.categories import ordered_levels
from bayesits.tables.columns import Column, complete_rows
from bayesits.tables.phases import code_labels, label, order_conditions, warn_of_slips
from bayesits.tables.read import PathLike, as_table, without_blank_rows

CORRELATIONS = ["exchangeable", "independence"]
RESERVED = ("chain", "draw", "sample")


def t_test(
    data: pd.DataFrame | PathLike, outcome: Hashable, group: Hashable, equal: bool, baseline: object
) -> Record:
    """One mean, or the difference of two."""
    table, equal = without_blank_rows(as_table(data)), switch("equal_var", equal)
    columns = [Column.of(table, "outcome", outcome)]
    columns += [] if group is None else [Column.of(table, "group", group)]
    y, used = columns[0].numbers(), complete_rows(columns)
    x, labels = np.ones((used.sum(), 1)), None
    if group is not None:
        codes, found = code_labels(columns[1].take(np.flatnonzero(used)), "group")
        labels = _two_groups(columns[1], found, baseline)
        x = np.c_[x, np.array(found, dtype=object)[codes] == labels[1]]
        if not equal and min(x[:, 1].sum(), len(x) - x[:, 1].sum()) < 2:
            raise columns[1].error("has a group of one row. Welch's test needs two in each.")
    elif baseline is not None or not equal:
        raise DataError("group: baseline= and equal_var=False are for two groups. Name the column.")
    record = Record(
        fitter="least_squares" if equal else "welch",
        family="normal",
        formula=None,
        outcome=columns[0].name,
        plain_outcome=True,
        names=["mean"] if group is None else ["intercept", "difference"],
        random_names=[],
        y=y[used],
        x=x,
        offset=np.zeros(len(x)),
        z=x[:, :0],
        group=None if group is None else columns[1].name,
        labels=labels,
        **_layout(table, columns, used, None),
    )
    _check_terms(record)
    return record


def regression(data: pd.DataFrame | PathLike, text: str, family: str) -> Record:
    """With or without random effects."""
    formula = Formula.of(text)
    record = _from_formula(data, formula, family, formula.unit, "formula")
    if formula.unit is None:
        return replace(record, fitter="least_squares" if family == "normal" else "glm")
    plain = record.random_names == ["Intercept"]
    if not plain and family != "normal":
        raise DataError(
            f"formula: random slopes are offered for the normal family only. Use (1|{formula.unit})"
            ", or GEE, whose standard errors allow for slopes that differ."
        )
    _check_random_effects(record)
    return replace(record, fitter="glmm" if family != "normal" else "lmm" if plain else "slopes")


def gee(
    data: pd.DataFrame | PathLike,
    text: str,
    unit: Hashable,
    family: str,
    correlation: str,
    correction: bool,
) -> Record:
    """Estimating equations over units."""
    formula = Formula.of(text)
    if formula.unit is not None:
        raise DataError("formula: GEE has no random effects. Drop the bracket, or use Regression.")
    if correlation not in CORRELATIONS:
        raise DataError(f"correlation: got {correlation!r}. {choices(correlation, CORRELATIONS)}")
    if unit is None:
        raise DataError("unit: got None. Name the column of the people or clusters.")
    record = _from_formula(data, formula, family, unit, "unit")
    if record.units.count <= max(record.between, 1):
        raise DataError(
            f"unit: column {record.unit!r} has {counted(record.units.count, 'unit')}, too few for "
            f"{counted(record.between, 'term')} between units. Check the column, or drop terms."
        )
    correction = switch("correction", correction)
    return replace(record, fitter="gee", correlation=correlation, correction=correction)


def _from_formula(
    data: pd.DataFrame | PathLike, formula: Formula, family: str, unit: Hashable, argument: str
) -> Record:
    if family not in FAMILIES:
        raise DataError(f"family: got {family!r}. {choices(family, FAMILIES)}")
    table = without_blank_rows(as_table(data))
    if set(formula.outcomes) <= set(
        formula.predictors
    ):  # a change from a baseline may adjust for it
        raise DataError("formula: the left of ~ must name a column that is not on the right.")
    named = dict.fromkeys([*formula.outcomes, *formula.predictors])
    columns = [Column.of(table, "formula", name) for name in named]
    units = None if unit is None else Column.of(table, argument, unit)
    every = columns + ([] if units is None else [units])
    used = complete_rows(every)
    kept = [column.take(np.flatnonzero(used)) for column in columns]
    frame = pd.DataFrame({c.name: _typed(c, formula) for c in kept}, range(used.sum()))
    found = formula.matrices(frame)
    if formula.success is not None and not found.y.any():
        known = choices(formula.success, frame[formula.outcomes[0]].unique())
        raise kept[0].error(f"has no {formula.success!r}. {known}")
    parts = [
        (found.outcome, found.y),
        ("the offset", found.offset),
        *found.x.items(),
        *found.z.items(),
    ]
    for name, values in parts:
        if not np.isfinite(values).all():
            raise DataError(
                f"formula: {name} is not a finite number in {kept[0].rows(~np.isfinite(values))}. "
                "The logarithm of 0 is a common cause; correct those rows or leave them out."
            )
    _check_outcome(found.y, found.outcome, family, kept[0])
    layout = _layout(table, every, used, units)
    order = layout.pop("order")
    record = Record(
        fitter="",
        family=family,
        formula=formula.text.strip(),
        outcome=found.outcome + ("" if formula.success is None else f" = {formula.success}"),
        plain_outcome=found.outcome in named and formula.success is None,
        names=list(found.x.columns),
        random_names=list(found.z.columns),
        y=found.y[order],
        x=np.ascontiguousarray(found.x.to_numpy(dtype=float)[order]),
        offset=found.offset[order].astype(float),
        z=np.ascontiguousarray(found.z.to_numpy(dtype=float)[order]),
        **layout,
    )
    _check_terms(record)
    return record


def _layout(
    table: pd.DataFrame, columns: Sequence[Column], used: Bools, units: Column | None
) -> dict[str, Any]:
    """A record's fields that describe its rows; with a formula, also their `order`."""
    rows = np.flatnonzero(used)
    codes = np.arange(rows.size) if units is None else units.take(rows).codes()
    if units is not None:
        warn_of_slips(units, list(map(label, units.values.iloc[rows].unique())), "unit")
    order = np.argsort(codes, kind="stable")
    own = table.rename(columns=str)
    for column in columns:
        if not column.categories:
            own[column.name] = column.values.to_numpy()
    return {
        "unit": None if units is None else units.name,
        "columns": list(dict.fromkeys(column.name for column in columns)),
        "left_out": int((~used).sum()),
        "codes": codes[order],
        "table": own.take(rows[order]),
    } | ({"order": order} if columns[0].argument == "formula" else {})


def _two_groups(column: Column, found: list[str], baseline: object) -> list[str]:
    distinct = sorted(set(found))
    if len(distinct) != 2:
        raise column.error(
            f"has {listing(map(repr, distinct))}, but a t test compares two groups. Keep the rows "
            "of two, or use Regression."
        )
    try:
        return order_conditions(found, baseline, f"column {column.name!r}")
    except DataError:
        if baseline is not None:
            raise
    if column.categories:
        return ordered_levels(column, distinct)
    numeric = column.values.dtype.kind in "iuf"
    return sorted(distinct, key=float) if numeric else distinct


def _typed(column: Column, formula: Formula) -> Any:
    """Numbers, or categories in the order of a pandas Categorical, and otherwise sorted."""
    listed = bool(column.categories)
    kind, declared = column.values.dtype.kind, column.name in formula.coded
    if column.name in formula.outcomes and formula.success is None:
        declared = listed = False
    if not listed and not (declared and column.name in formula.outcomes):
        if kind in "iuf" and declared:
            values = column.numbers()
            return values.astype(int) if (values == values.round()).all() else values
        # A stray word must not turn numbers into categories.
        if not declared and column.share_of_numbers() > 0.5:
            return column.numbers()
    codes, labels = code_labels(column, "category")
    levels = ordered_levels(column, labels)
    if len(levels) < 2:
        raise column.error(f"has only {levels[0]!r}, so there is nothing to compare. Drop it.")
    return pd.Categorical(np.array(labels, dtype=object)[codes], levels, ordered=True)


def _check_outcome(y: Floats, name: str, family: str, column: Column) -> None:
    bad = {"binomial": (y != 0) & (y != 1), "poisson": (y < 0) | (y != y.round())}.get(family)
    if bad is not None and bad.any():
        wanted = (
            "binary, 0 or 1. Recode it, with a row for each trial"
            if family == "binomial"
            else "a count, a whole number from 0 up. For a rate, give the count and "
            "offset(log(exposure))"
        )
        raise DataError(
            f"formula: the outcome {name!r} has {y[bad][0]:g} ({column.rows(bad)}), but for the "
            f"{family} family it must be {wanted}."
        )


def _check_terms(record: Record) -> None:
    (n, p), argument = record.x.shape, "outcome" if record.formula is None else "formula"
    if not p:
        raise DataError("formula: it has no term to estimate. Keep the intercept, or add one.")
    if n <= p:
        raise DataError(
            f"data: {counted(n, 'complete row')} cannot estimate {counted(p, 'term')} and the "
            "noise. Give more rows, or fewer terms; a column of ids or free text makes many."
        )
    for name, values in [(record.outcome, record.y), *zip(record.names, record.x.T, strict=True)]:
        if values.any() and not 1e-100 < np.abs(values).max() < 1e100:
            raise DataError(f"{argument}: {name!r} is too large or too small. Use other units.")
    if (lost := dependent_column(record.x)) is not None:
        raise DataError(
            f"formula: {record.names[lost]!r} is constant, empty, or a sum of the terms before it, "
            "so its coefficient cannot be estimated. Drop it, or merge categories."
        )
    taken = {*RESERVED, "sigma", "unit_sd", "unit_correlation", "dispersion"}
    for term in record.coefficients:
        if term.variable in taken:
            raise DataError(f"formula: results use the name {term.variable!r}. Rename the column.")
    if np.ptp(record.y) == 0 and (record.family == "binomial" or not record.offset.any()):
        raise DataError(
            f"{argument}: {record.outcome!r} is {record.y[0]:g} in every row, so there is nothing "
            "to model. Check that this is the right column."
        )


def _check_random_effects(record: Record) -> None:
    (n, q), count = record.z.shape, record.units.count
    if not q or dependent_column(record.z) is not None:
        raise DataError("formula: the random effects are empty or repeat each other. Use (1|id).")
    if count < 2 or (n <= q * count and record.family != "poisson"):
        raise DataError(
            f"formula: {n} rows in {counted(count, 'unit')} of {record.unit!r} cannot tell "
            f"{counted(q, 'random effect')} from the noise. That needs at least two units, and "
            "more rows than random effects. Drop some, or check the column."
        )
    basis = np.linalg.qr(record.x)[0]
    for name, column in zip(record.random_names, record.z.T, strict=True):
        fitted = np.add.reduceat(basis * column[:, None], record.units.bounds[:-1])
        if np.sum(fitted**2) > (1 - 1e-8) * (column @ column):
            raise DataError(
                f"formula: the fixed terms already give each unit of {record.unit!r} its own "
                f"{name}, so no variance between units can be estimated. More units are needed, "
                "or fewer terms between units."
            )

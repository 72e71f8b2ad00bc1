"""What counts and successes are out of."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np

from bayesits.common.covariates import GAP_OR_FILL
from bayesits.common.rows import Rows
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model.outcomes import Family
from bayesits.tables.columns import Column


def checked_sizes(rows: Rows, name: Hashable, family: Family, size: Any) -> Floats | None:
    """Each row's exposure or trials, after checking that the outcomes are counts within them."""
    if family.size is None:
        return None
    y, outcome = rows.values, Column.of(rows.table, "outcome", name).take(rows.order)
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
    if size is None or isinstance(size, Real):
        sizes, where = np.full(y.size, float(1 if size is None else size)), ""
    else:
        column = rows.column(family.size, size, GAP_OR_FILL)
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
        remedy = "Name the column of trials with trials=" if size is None else "Correct one"
        raise outcome.error(
            f"has more successes than trials: {y[bad][0]:g} of {sizes[bad][0]:g} "
            f"({outcome.rows(bad)}). {remedy}."
        )
    return np.where(sizes > 0, sizes, np.nan)

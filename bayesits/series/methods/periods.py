"""A series' periods: the stretches of one condition, such as A1, B1, A2 and B2."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.kernels.jit import Floats, Ints
from bayesits.series.data.record import Series
from bayesits.tables.axis import show


class Period(NamedTuple):
    """Its name, such as "B2" or "drug 2"; its condition; and its rows."""

    name: str
    code: int
    rows: Ints


def periods_of(series: Series) -> list[Period]:
    """In time order. A gap does not end one."""
    known, seen, found = np.flatnonzero(series.codes >= 0), Counter[int](), []
    for rows in np.split(known, 1 + np.flatnonzero(np.diff(series.codes[known]))):
        code = int(series.codes[rows[0]])
        name, seen[code] = series.conditions[code], seen[code] + 1
        gap = "" if len(name) == 1 and name.isalpha() else " "
        found.append(Period(f"{name}{gap}{seen[code]}", code, rows))
    return found


def comparable(series: Series) -> Floats:
    """The outcomes (T,) as they are compared: as given, but counts and successes per their size."""
    return series.as_given if series.sizes is None else series.values / series.sizes


def period_means(units: Mapping[str | None, Series]) -> xr.Dataset:
    """See `NOf1.period_means`."""
    records = []
    for unit, series in units.items():
        y, times = comparable(series), series.axis.times
        for number, period in enumerate(periods_of(series), 1):
            used = period.rows[series.seen[period.rows]]
            own = pd.Series(y[used])
            weights = np.ones(used.size) if series.sizes is None else series.sizes[used]
            records.append(
                {"unit": unit, "period": number, "name": period.name}
                | {"condition": series.conditions[period.code]}
                | {"first": show(times[period.rows[0]]), "last": show(times[period.rows[-1]])}
                | {"n": used.size, "mean": y[used] @ weights / (weights.sum() or np.nan)}
                | {"sd": own.std(), "median": own.median() if used.size else np.nan}
            )
    dims = ["period"] if None in units else ["unit", "period"]
    table = pd.DataFrame(records).drop(columns=["unit"] * (None in units))
    words = [name for name in ("unit", "name", "condition", "first", "last") if name in table]
    found = table.astype(dict.fromkeys(words, object)).set_index(dims).to_xarray()
    if None not in units:
        found = found.sel(unit=list(units)).assign_coords(unit=np.array(list(units), object))
    return found.assign_attrs(kind="period_means", outcome=next(iter(units.values())).outcome)

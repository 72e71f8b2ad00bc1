"""A result's table as CSV or JSON."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesits.errors import DataError
from bayesits.results.atomic import replacing
from bayesits.results.compare import table
from bayesits.results.fit import Fit
from bayesits.results.outcomes import OutcomeFits
from bayesits.tables.axis import show
from bayesits.tables.numbers import PLAIN
from bayesits.tables.read import PathLike


def format_of(path: PathLike) -> str:
    """ ".csv" or ".json"."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise DataError(f"path: got '{path}' for a table. End the name in .csv or .json.")
    return suffix


def flat_table(result: Fit | OutcomeFits | xr.Dataset) -> pd.DataFrame:
    """`table`, with its index as the first columns."""
    found = table(result)
    named = [name for name in found.index.names if name is not None]
    rows = found.reset_index(drop=not named, allow_duplicates=True)
    attrs = (result.summary() if isinstance(result, Fit | OutcomeFits) else result).attrs
    if (
        times := attrs.get("times")
    ) and "term" in rows:  # a date stands as its t, so it goes beside
        own = rows[rows["term"] == attrs["times_of"]]
        for name in own.columns.intersection(["estimate", "lower", "upper"]):
            nearest = own[name].dropna().map(lambda t: min(times, key=lambda k: abs(times[k] - t)))
            rows[f"{name}_time"] = nearest
    return rows


def export(result: Fit | OutcomeFits | xr.Dataset, path: PathLike) -> None:
    """Write a result's `table`, unrounded, and whole or not at all.

    Parameters
    ----------
    result
        A fit, or a Dataset from this package.
    path : str or path
        A name that ends in .csv or .json. In CSV, text that a spreadsheet would run as a formula
        gets an apostrophe before it. JSON has a record for each row, with null for NaN, and
        "inf" or "-inf" for an infinite limit.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> bi.export(study.fit("wald"), folder / "steps.csv")
    >>> bi.read_table(folder / "steps.csv").term.tolist()
    ['intercept', 'level_change', 'rho', 'sigma']
    """
    write_rows(flat_table(result), path)


def write_rows(rows: pd.DataFrame, path: PathLike) -> None:
    """Write a table with no index, as `export` does."""
    suffix = format_of(path)
    with replacing(path) as scratch:
        if suffix == ".csv":  # the mark tells Excel that this is UTF-8
            rows = rows.map(_inert).rename(columns=_inert)
            rows.to_csv(scratch, index=False, encoding="utf-8-sig", lineterminator="\r\n")
        else:
            records = [{k: _plain(v) for k, v in row.items()} for row in rows.to_dict("records")]
            text = json.dumps(records, indent=1, ensure_ascii=False, allow_nan=False)
            scratch.write_text(text + "\n", encoding="utf-8")


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{cell}" if risky and not PLAIN.fullmatch(cell) else cell


def _plain(cell: Any) -> Any:
    if pd.isna(cell):
        return None
    if isinstance(cell, float) and math.isinf(cell):
        return str(cell)
    return cell if isinstance(cell, str | int | float) else show(cell)

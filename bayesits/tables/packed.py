"""Workbooks, and SPSS and Stata files."""

import datetime as dt
import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from bayesits.errors import DataError, choices, listing, warn
from bayesits.tables import unpack
from bayesits.tables.cells import option, tidy
from bayesits.tables.delimited import too_many_cells
from bayesits.tables.stored_times import stored_times

MOST_SECONDS = 300
_MAGIC = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "spss": rb"\$FL[23]",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
}


def kind_of(start: bytes) -> str | None:
    """What a file's first bytes say that it is; None for text."""
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)


def _unpacked(
    path: Path, kind: str, sheet: Any, encoding: str | None, where: str
) -> dict[str, Any]:
    asked = json.dumps([str(path), kind, sheet, encoding])
    settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            [sys.executable, "-P", unpack.__file__, asked],
            capture_output=True,
            timeout=MOST_SECONDS,
            env=os.environ | settings,
        )
        crash = "cells" if b"memory allocation" in done.stderr else "damaged"
        found = {"fault": crash} if done.returncode else pickle.loads(done.stdout)
    except subprocess.TimeoutExpired:
        found = {"fault": "cells"}
    if "fault" not in found:
        return found
    if found["fault"] == "cells":
        raise too_many_cells(where)
    if found["fault"] == "sheet":
        raise DataError(f"sheet: {where} has no sheet {sheet!r}. {choices(sheet, found['sheets'])}")
    complaint = {
        "unpacked": f"unpacks to more than the limit of {unpack.MOST_UNPACKED >> 20} MB. Save the "
        "sheet that you need on its own",
        "extra": (
            "is an SPSS or Stata file. To read those: pip install pyreadstat (the extra 'stats')"
        ),
        "password": "has a password. Save a copy without one",
        "damaged": "is damaged, or is an archive or a document and not a table. Open it in its "
        "own program, and save it anew or as CSV",
    }
    raise DataError(f"data: {where} {complaint[found['fault']]}.")


def sheet_rows(path: Path, sheet: str | int | None, where: str) -> tuple[list[list[Any]], str]:
    """The cells of one sheet, and its name. By default it is the first that holds numbers."""
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise DataError(f"sheet: got {sheet!r}. Give its name, or its position from 0.")
    found = _unpacked(path, "workbook", sheet, None, where)
    name, *others = found["sheets"]
    if others:
        warn(
            f"data: sheet {name!r} of {where} is read, and not {listing(map(repr, others))}. To "
            f"choose, use {option('sheet', repr(others[0]))}."
        )
    return [[_cell(cell) for cell in row] for row in found["rows"]], name


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, dt.datetime):  # stored as a fraction of a day, and so a little off
        near = (cell + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return near if abs(near - cell).total_seconds() < 0.002 else cell
    return (
        int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
    )


def labelled_table(
    path: Path, kind: str, encoding: str | None, where: str
) -> tuple[pd.DataFrame, dict[str, dict[str, float]]]:
    """With its times as times. A column all of whose values have labels has those.

    The second result has the codes of those labels.
    """
    found, codes = _unpacked(path, kind, None, encoding, where), {}
    table = pd.DataFrame(found["columns"])
    for name, values in table.items():
        labels, seen = found["labels"].get(name, {}), values.dropna()
        display = str(found["formats"].get(name))
        if values.dtype.kind in "if" and (times := stored_times(values, display)) is not None:
            table[name] = times
        elif len(seen) and seen.isin(labels).all() and len(set(labels.values())) == len(labels):
            table[name] = pd.Categorical(values.map(labels), [labels[c] for c in sorted(set(seen))])
            codes[str(name)] = {text: code for code, text in labels.items()}
        elif (
            values.dtype.kind == "f"
            and values.map(float.is_integer).all()
            and seen.abs().max() < 2**53
        ):
            table[name] = values.astype("int64")
    return table.set_axis(range(1, len(table) + 1)), codes

"""From a file to a DataFrame."""

import csv
import io
import os
from collections import Counter
from pathlib import Path

import pandas as pd

from bayesits.errors import DataError

PathLike = str | os.PathLike[str]

_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "NULL"]  # "None" is a phase label
_PLAIN = "Save it as CSV in UTF-8, with commas and one header row."


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a plain CSV file: UTF-8, commas, and one header row.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    pandas.DataFrame
        Empty cells and ``NA`` are missing. Lines with no values at all are passed over.

    Raises
    ------
    DataError
        If the file cannot be read, or could only be read by guessing.

    Examples
    --------
    >>> _ = (folder / "diary.csv").write_text("day,pain\\n1,7\\n2,\\n")
    >>> bi.read_table(folder / "diary.csv").pain.tolist()
    [7.0, nan]
    """
    return _read(path, keep_empty=False).reset_index(drop=True)


def as_table(data: pd.DataFrame | PathLike) -> pd.DataFrame:
    """A study's first argument as a table whose index names the rows as their owner sees them."""
    if isinstance(data, str | os.PathLike):
        return _read(data, keep_empty=True)
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data: got a {type(data).__name__}. Give a pandas DataFrame or a path.")
    return data


def without_blank_rows(table: pd.DataFrame) -> pd.DataFrame:
    """For a study whose rows are not times, where a row with nothing in it means nothing."""
    return table[table.notna().any(axis=1).to_numpy()] if table.shape[1] > 1 else table.copy()


def _text(path: Path) -> str:
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise DataError(f"data: cannot open '{path}': {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise DataError(f"data: '{path}' is not UTF-8 text. {_PLAIN}")
    return text


def _read(path: PathLike, *, keep_empty: bool) -> pd.DataFrame:
    """The table, indexed by row number as a spreadsheet would show it."""
    text = _text(Path(path).expanduser())
    try:
        lines = list(csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"data: '{path}' is not valid CSV ({error}). {_PLAIN}") from None
    rows = {number: [cell.strip() for cell in cells] for number, cells in enumerate(lines, 1)}
    filled = [number for number, cells in rows.items() if any(cells)]
    if len(filled) < 2:
        raise DataError(f"data: '{path}' has no rows of data. {_PLAIN}")
    header = rows[filled[0]]
    if len(header) == 1 and any(mark in header[0] for mark in ";\t|"):
        raise DataError(f"data: the columns of '{path}' are not separated by commas. {_PLAIN}")
    for name, count in Counter(header).items():
        if name and count > 1:
            raise DataError(f"data: '{path}' has {count} columns named {name!r}. Rename them.")
    for number in filled:
        if len(rows[number]) > len(header) and any(rows[number][len(header) :]):
            raise DataError(
                f"data: row {number} of '{path}' has {len(rows[number])} values, but the header "
                f"has {len(header)}. Put quotes around values that hold commas, use a point for "
                "decimals, and remove any title above the header."
            )
    kept = range(filled[1], filled[-1] + 1) if keep_empty else filled[1:]
    cells = [(rows[number] + [""] * len(header))[: len(header)] for number in kept]
    names = [name or f"column {position}" for position, name in enumerate(header, 1)]
    table = pd.DataFrame(cells, index=kept, columns=names, dtype=object)
    return table.mask(table.isin(_MISSING)).apply(_typed)


def _typed(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except (ValueError, OverflowError):
        return column.infer_objects()

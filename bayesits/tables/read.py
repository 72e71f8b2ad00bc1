"""From a file to a DataFrame. docs/files.md has the rules."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesits.errors import DataError, recorded, remember, switch, whole_number
from bayesits.tables import delimited, layout, packed
from bayesits.tables.arrow import without_arrow
from bayesits.tables.cells import ABSENT, KEY, Spelling
from bayesits.tables.clean import Cleaned, cleaned, converted
from bayesits.tables.decode import decode
from bayesits.tables.distinct import Distinct
from bayesits.tables.grid import Grid, SheetGrid

PathLike = str | os.PathLike[str]
MOST_BYTES = 2**28


@dataclass(frozen=True)
class Options:
    """See `read_table`."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    header: bool | None = None
    skip: int | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: Iterable[str | float] | str | float = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal: got {self.decimal!r}. Give '.' or ','.")
        own = vars(self)
        own["skip"] = None if self.skip is None else whole_number("skip", self.skip, 0)
        own |= {
            name: switch(name, own[name])
            for name in ("header", "dayfirst")
            if own[name] is not None
        }

    @property
    def codes(self) -> list[str]:
        """Those for a missing value, as text."""
        given: Any = self.missing
        return list(map(str, given if pd.api.types.is_list_like(given) else [given]))


def read_table(
    path: PathLike | pd.DataFrame,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: bool | None = None,
    skip: int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Iterable[str | float] | str | float = (),
) -> pd.DataFrame:
    """Read a table as it was saved: CSV, TSV or text; xlsx, xls or ods; SPSS or Stata.

    The options are needed only where the file leaves a doubt, and an error then names the one.

    Parameters
    ----------
    path : str, path or pandas.DataFrame
        Of a DataFrame, a copy has its text columns cleaned in the same way.
    sheet : str or int, optional
        A workbook's sheet: its name, or its position from 0. By default the first with numbers.
    encoding : str, optional
        Such as "cp1251".
    separator : str, optional
        One character, "tab" or "space".
    header : bool, optional
        Whether the columns have names. If not, they are "column 1", "column 2" and so on.
    skip : int, optional
        How many rows lie above the header.
    decimal : {".", ","}, optional
        The decimal mark. The other one may group thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    missing : list, optional
        Further codes for a missing value, such as -999.

    Returns
    -------
    pandas.DataFrame
        Without the title, notes, and empty rows and columns; ``attrs["read_as"]`` says what was
        found. "12%" is 12. Dates with the year first stay text, and others become datetimes.

    Raises
    ------
    DataError
        If the file cannot be read, or could only be read by guessing.

    Examples
    --------
    >>> _ = (folder / "diary.csv").write_text("My diary\\nday;pain\\n1;7,5\\n2;-\\n")
    >>> bi.read_table(folder / "diary.csv").pain.tolist()
    [7.5, nan]
    """
    options = Options(sheet, encoding, separator, header, skip, decimal, dayfirst, missing)
    if isinstance(path, pd.DataFrame):
        spelling = replace(Spelling.of(path), decimal=decimal, dayfirst=options.dayfirst)
        copy = without_arrow(path).copy()
        table, distinct = cleaned(copy, spelling, options.codes, set(), {})
        return converted(table, False, distinct)
    table, distinct = _from_file(path, options)
    for name, count in Counter(table.columns).items():
        if count > 1:
            raise DataError(f"data: '{path}' has {count} columns named {name!r}. Rename them.")
    table = converted(table, table.attrs[KEY]["plain"], distinct)
    if blank := table.attrs[KEY]["blank"]:
        table = table.drop(blank, errors="ignore")
    table = table.reset_index(drop=True)
    codes = table.attrs.pop(KEY)["spelling"]["codes"]
    table.attrs |= {KEY: {"spelling": {"codes": codes}}} if codes else {}
    return table


def as_table(data: pd.DataFrame | PathLike, options: Options | None = None) -> pd.DataFrame:
    """A study's first argument as a table whose index names the rows as their owner sees them.

    Dates, and numbers that are in doubt or have a unit, stay text until a `Column` is asked for
    them.
    """
    if not isinstance(data, pd.DataFrame):
        return _from_file(data, options or Options()).table
    remember(data.attrs.get("warnings", []) if "read_as" in data.attrs else [])
    return without_arrow(data)


def without_blank_rows(table: pd.DataFrame) -> pd.DataFrame:
    """For a study whose rows are not times, where a row with nothing in it means nothing."""
    return table[table.notna().any(axis=1).to_numpy()] if table.shape[1] > 1 else table.copy()


def _from_file(path: PathLike, options: Options) -> Cleaned:
    """A file's table, which keeps in its attrs what was warned of."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"data: got a {type(path).__name__}. Give a pandas DataFrame or a path.")
    with recorded() as said:
        clean = _read(path, options)
    clean.table.attrs |= {"warnings": said} if said else {}
    return clean


def _content(path: Path, where: str) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = b"" if size > MOST_BYTES else file.read(size + 1 if size else MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise DataError(f"data: cannot open {where}: {cause}. Check the path.") from None
    if max(size, len(content)) > MOST_BYTES:
        raise DataError(
            f"data: {where} is larger than the limit of {MOST_BYTES >> 20} MB. Save only what you "
            "need, or read it with pandas and give the DataFrame."
        )
    return content


def _read(given: PathLike, options: Options) -> Cleaned:
    path, where = Path(given).expanduser(), f"'{os.fspath(given)}'"
    content, spelling = _content(path, where), Spelling(options.decimal, options.dayfirst)
    kind, plain = packed.kind_of(content[:16]), False
    if options.sheet is not None and kind != "workbook":
        raise DataError(f"sheet: {where} is not a workbook, so it has no sheets. Leave this out.")
    if kind in ("spss", "stata"):
        table, codes = packed.labelled_table(path, str(kind), options.encoding, where)
        facts, blank = [{"spss": "SPSS", "stata": "Stata"}[str(kind)]], []
        spelling = replace(spelling, codes=codes)
        distinct: dict[int, Distinct] = {}
    else:
        grid: Grid
        if kind == "workbook":
            rows, sheet = packed.sheet_rows(path, options.sheet, where)
            grid, facts = SheetGrid(rows), [f"sheet {sheet!r}"]
        else:
            text, encoding = decode(content, options.encoding, where)
            grid, mark = delimited.split(text, options.separator, options.decimal, where)
            facts = [encoding, *[f"separator {mark!r}"] * (mark != delimited.NONE)]
            spelling = replace(spelling, point_by_default=mark not in ";\t")
            plain = encoding.startswith("utf-8") and mark in ("," + delimited.NONE)
        table, top, title, notes, distinct = layout.find_table(
            grid, options.header, options.skip, where
        )
        facts.append(f"header in row {top}" if top else "no header")
        facts += [
            f"{len(own)} row{'s' * (len(own) > 1)} of {name} passed over"
            for name, own in [("title", title), ("notes", notes)]
            if own
        ]
        inside = np.arange(table.index[0], table.index[-1])
        blank = inside[~np.isin(inside, grid.filled)].tolist()
    table.attrs = {"read_as": "; ".join(facts), KEY: {"plain": plain, "blank": blank}}
    return cleaned(table, spelling, options.codes, ABSENT, distinct)

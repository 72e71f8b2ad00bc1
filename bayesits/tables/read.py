"""From a file to a DataFrame. docs/files.md has the rules."""

import datetime as dt
import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from bayesits.errors import DataError, recorded, remember, switch, warn, whole_number
from bayesits.tables import dates, delimited, layout, numbers, packed
from bayesits.tables.cells import ABSENT, KEY, Doubt, Spelling, is_mark, tidy
from bayesits.tables.columns import Column, decimal_shown
from bayesits.tables.decode import decode
from bayesits.tables.times import are_dotted_months, read_times

PathLike = str | os.PathLike[str]
MOST_BYTES = 2**28
_CODE = re.compile(r"[A-Za-z]+\d\d|\d\d?\.\d\.\d\d")  # dates only where a study wants times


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
        several = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        own["missing"] = [str(code) for code in (own["missing"] if several else [self.missing])]
        own |= {
            name: switch(name, own[name])
            for name in ("header", "dayfirst")
            if own[name] is not None
        }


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
        table = _cleaned(path.copy(), spelling, options, set())
        return converted(table, lenient=False)
    table = as_table(path, options)
    for name, count in Counter(table.columns).items():
        if count > 1:
            raise DataError(f"data: '{path}' has {count} columns named {name!r}. Rename them.")
    table = converted(table, lenient=table.attrs[KEY]["plain"])
    table = table.drop(table.attrs[KEY]["blank"], errors="ignore").reset_index(drop=True)
    codes = table.attrs.pop(KEY)["spelling"]["codes"]
    table.attrs |= {KEY: {"spelling": {"codes": codes}}} if codes else {}
    return table


def as_table(data: pd.DataFrame | PathLike, options: Options | None = None) -> pd.DataFrame:
    """A study's first argument as a table whose index names the rows as their owner sees them.

    Dates, and numbers that are in doubt or have a unit, stay text until a `Column` is asked for
    them.
    """
    if isinstance(data, str | os.PathLike):
        with recorded() as said:
            table = _read(data, options or Options())
        table.attrs |= {"warnings": said} if said else {}
        return table
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data: got a {type(data).__name__}. Give a pandas DataFrame or a path.")
    remember(data.attrs.get("warnings", []) if "read_as" in data.attrs else [])
    return data


def without_blank_rows(table: pd.DataFrame) -> pd.DataFrame:
    """For a study whose rows are not times, where a row with nothing in it means nothing."""
    return table[table.notna().any(axis=1).to_numpy()] if table.shape[1] > 1 else table.copy()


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


def _read(given: PathLike, options: Options) -> pd.DataFrame:
    path, where = Path(given).expanduser(), f"'{os.fspath(given)}'"
    content, spelling = _content(path, where), Spelling(options.decimal, options.dayfirst)
    kind, plain = packed.kind_of(content[:16]), False
    if options.sheet is not None and kind != "workbook":
        raise DataError(f"sheet: {where} is not a workbook, so it has no sheets. Leave this out.")
    if kind in ("spss", "stata"):
        table, codes = packed.labelled_table(path, str(kind), options.encoding, where)
        facts, blank = [{"spss": "SPSS", "stata": "Stata"}[str(kind)]], []
        spelling = replace(spelling, codes=codes)
    else:
        if kind == "workbook":
            rows, sheet = packed.sheet_rows(path, options.sheet, where)
            facts = [f"sheet {sheet!r}"]
        else:
            text, encoding = decode(content, options.encoding, where)
            rows, mark = delimited.split(text, options.separator, options.decimal, where)
            facts = [encoding, *[f"separator {mark!r}"] * (mark != delimited.NONE)]
            spelling = replace(spelling, point_by_default=mark not in ";\t")
            plain = encoding.startswith("utf-8") and mark in ("," + delimited.NONE)
        table, top, title, notes = layout.find_table(
            rows, options.header, options.skip, where, kind is None
        )
        facts.append(f"header in row {top}" if top else "no header")
        facts += [
            f"{len(own)} row{'s' * (len(own) > 1)} of {name} passed over"
            for name, own in [("title", title), ("notes", notes)]
            if own
        ]
        inside = range(table.index[0], table.index[-1])
        blank = [n for n in inside if all(cell == "" for cell in rows[n - 1])]
    table.attrs = {"read_as": "; ".join(facts), KEY: {"plain": plain, "blank": blank}}
    return _cleaned(table, spelling, options, ABSENT)


def _texts(table: pd.DataFrame) -> list[int]:
    """The positions of the columns that may hold text."""
    kinds = enumerate(table.dtypes)
    found = [i for i, kind in kinds if kind == "object" or isinstance(kind, pd.StringDtype)]
    return [i for i in found if all(map(pd.api.types.is_hashable, table.iloc[:, i].array))]


def _cleaned(
    table: pd.DataFrame, spelling: Spelling, options: Options, absent: Iterable[str]
) -> pd.DataFrame:
    """With missing values empty, and with numbers where they have no unit and leave no doubt."""
    attrs, table.attrs = table.attrs, {}  # pandas copies attrs at every step
    codes = cast(list[str], options.missing)
    sentinels = {float(code) for code in codes if numbers.PLAIN.fullmatch(code)}
    for name, labels in spelling.codes.items():
        lost = [text for text, code in labels.items() if code in sentinels or text in codes]
        if name in table and isinstance(table[name].dtype, pd.CategoricalDtype):
            table[name] = table[name].mask(table[name].isin(lost)).cat.remove_unused_categories()

    def cleaned(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        coded = sentinels and sentinels & set((numbers.written(tidy(cell)) or ())[:2])
        return "" if coded else tidy(cell)

    marks, labelled = set(), []
    for i in _texts(table):
        values = table.iloc[:, i].map(cleaned)
        table.isetitem(i, values.astype(object).mask(values.isin([*absent, *codes, ""])))
    spelling = replace(spelling, shown=decimal_shown(table))
    for i in _texts(table):
        before = table.iloc[:, i]
        column = Column.made("data", str(table.columns[i]), before, spelling)
        marks |= set(before[before.notna() & column.values.isna()])
        table.isetitem(i, _numbers(column, units=False))
        labelled += [i] * (table.dtypes.iloc[i].kind == "O")
    for i in labelled:  # a dash among labels is missing if it is so among the numbers
        values = table.iloc[:, i]
        others = [str(cell) for cell in values.dropna().unique() if not is_mark(cell)]
        if marks and len(others) > 1 and all(any(map(str.isalnum, cell)) for cell in others):
            table.isetitem(i, values.mask(values.isin(marks - {"None", "none"})))
    if sentinels:
        table = table.mask(table.isin(sentinels))
    table.attrs = attrs | {KEY: attrs.get(KEY, {}) | {"spelling": asdict(spelling)}}
    return table


def _numbers(column: Column, units: bool) -> pd.Series:
    """The column as numbers, if it is nothing else. Without `units`, also only if in no doubt."""
    values = column.values
    if values.dtype.kind != "O":
        return values
    cells = [*values.dropna().unique()]
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not all(isinstance(cell, str | int | float) for cell in cells) or are_dotted_months(cells):
        return values
    if texts and all(text.startswith("(") for text in texts):  # items, and not all debts
        return values
    for text in texts:
        if not numbers.PLAIN.fullmatch(text) and (
            (own := numbers.written(text)) is None or (own.unit and not units)
        ):
            return values
    if (
        len(values) == values.count()
        and all(text.lstrip("+-").isdecimal() and text.isascii() for text in texts)
        and len(texts) == len(cells)
    ):
        whole = values.astype(object).map(int)  # exactly, however long
        return whole if whole.dtype.kind in "iu" else values
    try:
        found = column.read_numbers()
    except Doubt as doubt:
        if units and doubt.ambiguous:
            raise
        return values
    grouped = len(found) and not any(
        "." in t and numbers.PLAIN.fullmatch(t) and float(t) % 1 == 0 for t in texts
    )
    exact = grouped and (abs(found) < 2**53).all() and (found % 1 == 0).all()
    return pd.Series(found.astype("int64") if exact else found, values.index)


def _dates(column: Column) -> pd.Series:
    """The column as datetimes, if it has only dates, and not all with the year first."""
    seen = column.values.notna().to_numpy()
    cells = column.values[seen].unique() if column.values.dtype.kind == "O" else []
    spelled = False
    for cell in cells:
        if not (dates.is_date(cell) if isinstance(cell, str) else isinstance(cell, dt.date)):
            return column.values
        plain = isinstance(cell, str) and (dates.parse_time(cell) or _CODE.fullmatch(cell))
        spelled = spelled or not plain
    try:
        times = read_times(column.take(seen.nonzero()[0])) if spelled else None
    except DataError as error:
        if getattr(error.__context__, "ambiguous", False):
            raise
        times = None
    if not isinstance(times, pd.DatetimeIndex):
        return column.values
    return (
        pd.Series(times, seen.nonzero()[0]).reindex(range(seen.size)).set_axis(column.values.index)
    )


def converted(table: pd.DataFrame, lenient: bool) -> pd.DataFrame:
    """With every column of numbers or dates as such. If `lenient`, one in doubt stays text."""
    attrs, spelling, table = table.attrs, Spelling.of(table), table.copy()
    table.attrs = {}
    for i in _texts(table):
        column = Column.made("data", str(table.columns[i]), table.iloc[:, i], spelling)
        try:
            with column.doubts():
                values = _numbers(column, units=True)
            table.isetitem(i, _dates(replace(column, values=values)))
        except DataError as error:
            if not lenient:
                raise
            warn(f"{error} Until then it stays text, and a study that needs it refuses it.")
    table.attrs = attrs
    return table

"""Read a workbook, or an SPSS or Stata file, in a process of its own.

Their readers are compiled code, which a damaged or a hostile file can crash or lead to ask for any
amount of memory. Here that ends only this process. It takes JSON arguments and prints a pickle.
"""

import contextlib
import json
import pickle
import sys
import zipfile
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import iterparse

MOST_CELLS = 10**7
MOST_UNPACKED = 2**29
MOST_MEMORY = 2**31
ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Merged = tuple[tuple[int, int], tuple[int, int]]  # the row and column of two corners


def _cap_memory() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # a lower cap may be set already
        import resource

        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _merged_in_ods(archive: zipfile.ZipFile) -> dict[str, list[Merged]]:
    """Each sheet's cells that are merged downwards, which calamine reports for Excel alone."""
    if "content.xml" not in archive.namelist():
        return {}
    found: dict[str, list[Merged]] = {}
    merged: list[Merged] = []
    row = 0
    with archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{ODS}table-row":
                column = 0
                for cell in element:
                    if (height := int(cell.get(f"{ODS}number-rows-spanned", 1))) > 1:
                        merged.append(((row, column), (row + height - 1, column)))
                    column += int(cell.get(f"{ODS}number-columns-repeated", 1))
                row += int(element.get(f"{ODS}number-rows-repeated", 1))
                element.clear()
            elif element.tag == f"{ODS}table":
                found[element.get(f"{ODS}name", "")], merged, row = merged, [], 0
    return found


def _rows(sheet: Any, merged: Iterable[Merged]) -> list[list[Any]]:
    """From cell A1. A cell merged downwards stands in each of its rows."""
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > MOST_CELLS:
        raise MemoryError
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or merged:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _has_numbers(rows: list[list[Any]]) -> bool:
    return (
        sum(
            any(str(cell)[:1].isdigit() or not isinstance(cell, str) for cell in row)
            for row in rows[:200]
        )
        > 1
    )


def _workbook(path: str, sheet: str | int | None) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    merged: dict[str, list[Merged]] = {}
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED:
                return {"fault": "unpacked"}
            merged = _merged_in_ods(archive)
    with open(path, "rb") as file:  # noqa: PTH123  # by its contents, whatever its name ends in
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names

    def rows_of(name: str) -> list[list[Any]]:
        return _rows(book.get_sheet_by_name(name), merged.get(name, ()))

    if sheet is not None:
        wanted = [
            name for name in names if name.strip().casefold() == str(sheet).strip().casefold()
        ]
        if isinstance(sheet, int) or (not wanted and sheet.isdecimal()):
            wanted = names[int(sheet) :][:1] if int(sheet) >= 0 else []
        if not wanted:
            return {"fault": "sheet", "sheets": names}
        return {"rows": rows_of(wanted[0]), "sheets": wanted[:1]}
    shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    tables, first = [], None
    for name in shown or names:
        if _has_numbers(rows := rows_of(name)):
            tables.append(name)
            first = first or rows
    return {"rows": first or rows_of(names[0]), "sheets": tables or names[:1]}


def _statistical(path: str, kind: str, encoding: str | None) -> dict[str, Any]:
    try:
        import pyreadstat
    except ImportError:
        return {"fault": "extra"}
    read: Any = pyreadstat.read_sav if kind == "spss" else pyreadstat.read_dta
    facts = read(path, metadataonly=True, encoding=encoding)[1]
    if (facts.number_rows or 0) * (facts.number_columns or 0) > MOST_CELLS:
        raise MemoryError
    # pyreadstat knows a date by a few display formats only, so `stored_times` turns them all.
    table, facts = read(path, encoding=encoding, disable_datetime_conversion=True)
    columns = {name: values.tolist() for name, values in table.items()}
    return {
        "columns": columns,
        "labels": facts.variable_value_labels,
        "formats": facts.original_variable_types,
    }


def _main() -> None:
    path, kind, sheet, encoding = json.loads(sys.argv[1])
    _cap_memory()
    try:
        found = _workbook(path, sheet) if kind == "workbook" else _statistical(path, kind, encoding)
    except MemoryError:
        found = {"fault": "cells"}
    except Exception as error:  # each reader has its own, and all mean the same to a user
        said = str(error).lower()
        found = {
            "fault": "password" if "password" in said else "cells" if "limit" in said else "damaged"
        }
    pickle.dump(found, sys.stdout.buffer)


if __name__ == "__main__":
    _main()

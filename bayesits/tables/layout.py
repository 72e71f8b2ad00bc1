"""Find the table among a file's rows: below any title, and above any notes."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesits.errors import DataError, listing, warn
from bayesits.kernels.jit import Ints
from bayesits.tables import dates
from bayesits.tables.cells import ABSENT, folded, is_mark, option
from bayesits.tables.dates import is_value
from bayesits.tables.delimited import too_many_cells
from bayesits.tables.distinct import Distinct
from bayesits.tables.grid import Grid, TextGrid
from bayesits.tables.unpack import MOST_CELLS

Row = Sequence[Any]
SAMPLE_ROWS = 200
_PROSE = re.compile(
    r"[#*]+ |[©†]|.*:$|(sources?|notes?|quelle|fuente|fonte|exported)\b[\w ]*:", re.I
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|"
    r"mean|average|mittelwert|moyenne|median|sd):?",
    re.I,
)


class Found(NamedTuple):
    """A table whose index has the rows' numbers, and what was passed over."""

    table: pd.DataFrame
    header: int | None
    title: list[int]
    notes: list[int]
    distinct: dict[int, Distinct]  # the cells of a text file's columns, by position


def _filled(row: Row) -> list[tuple[int, Any]]:
    return [(column, cell) for column, cell in enumerate(row) if not is_mark(cell)]


@dataclass(frozen=True)
class Body:
    """What the bulk of the rows look like."""

    valued: set[int]  # the columns of numbers or dates
    used: set[int]
    labels: Counter[tuple[int, str]]
    longest: dict[int, int]  # the words in each column's longest label

    @classmethod
    def of(cls, grid: Grid, lines: Ints) -> "Body":
        """From these rows at both ends, and some in between."""
        if len(lines) > 3 * SAMPLE_ROWS:
            between = lines[SAMPLE_ROWS : -SAMPLE_ROWS : len(lines) // SAMPLE_ROWS]
            lines = np.r_[lines[:SAMPLE_ROWS], between, lines[-SAMPLE_ROWS:]]
        rows = [_filled(grid.row(number)) for number in lines.tolist()]
        texts = list({cell for row in rows for _, cell in row if isinstance(cell, str)})
        words = set(itertools.compress(texts, ~dates.are_values(texts)))
        cells = [[(c, cell, cell not in words) for c, cell in row] for row in rows]
        data = [row for row in cells if any(value for *_, value in row)] or cells
        filled = Counter(column for row in data for column, *_ in row)
        values = Counter(column for row in data for column, _, value in row if value)
        labels = Counter((c, folded(cell)) for row in cells for c, cell, value in row if not value)
        used = {column for column, count in filled.items() if 2 * count >= len(data)}
        lengths = sorted({(len(str(cell).split()), c) for row in data for c, cell, _ in row})
        valued = {c for c, count in values.items() if 2 * count > filled[c]}
        return cls(valued, used, labels, {column: words for words, column in lengths})

    def recurs(self, column: int, cell: Any) -> bool:
        """Whether this is one of a column's labels."""
        return column not in self.valued and self.labels[column, folded(cell)] > 1

    def words(self, row: Row) -> int:
        """How many of a row's cells are words where the column has values."""
        return sum(c in self.valued and not is_value(cell) for c, cell in _filled(row))

    def is_data(self, row: Row) -> bool:
        """Whether a row has values where the others do, and no words in their place."""
        cells = _filled(row)
        values = sum(c in self.valued for c, _ in cells)
        prose = values == 1 and isinstance(cells[0][1], str) and _PROSE.match(cells[0][1])
        return values > 0 and not self.words(row) and not (prose and not self.recurs(*cells[0]))

    def names(self, row: Row) -> int:
        """How many of the table's columns a row could name."""
        own = [
            (c, cell) for c, cell in enumerate(row) if cell != "" and c in self.used | self.valued
        ]
        return (
            sum(not is_value(cell) and not is_mark(cell) for _, cell in own)
            if self.words(row)
            else 0
        )

    def is_note(self, row: Row, set_apart: bool) -> bool:
        """Whether a row below the data is a remark or a summary."""
        cells = _filled(row)
        if not cells or is_value(cells[0][1]) or self.recurs(*cells[0]):
            return False
        (column, text), values = cells[0], any(is_value(cell) for _, cell in cells)
        if _SUMMARY.fullmatch(text) or (_PROSE.match(text) and not self.is_data(row)):
            return True
        marked = any(cell != "" and is_mark(cell) for cell in row)
        if marked or self.is_data(row) or any(self.recurs(*cell) for cell in cells):
            return False
        if set_apart or values:
            return set_apart
        if column in self.valued:
            return len(text.split()) > 2 or len(cells) == 1 < len(self.used)
        return len(text.split()) > self.longest.get(column, 0) + 1


def find_table(grid: Grid, header: bool | None, skip: int | None, where: str) -> Found:
    """The rows of data and their header. In a text file, a row longer than that is a fault."""
    order = grid.filled[grid.filled > min(skip or 0, len(grid.lengths))]
    if not order.size:
        raise _no_rows(where)
    body = Body.of(grid, order)
    if skip is None:
        top, start = _top(body, _rows(grid, order[:SAMPLE_ROWS].tolist()), header, where)
    else:
        top, start = (None, 0) if header is False else (0, 1)
    end, named = _end(body, grid, order, start), None if top is None else int(order[top])
    names = [] if named is None else [_name(cell) for cell in grid.row(named)]
    inside = order[start:end]
    remarks = _remarks(body, grid, inside, named)
    data = inside[~np.isin(inside, remarks)]
    if not data.size:
        raise _no_rows(where)
    width = max(len(names), int(grid.lengths[data - 1].max()))
    if len(data) * width > MOST_CELLS:
        raise too_many_cells(where)
    if isinstance(grid, TextGrid) and names and (over := grid.reaching(data, len(names))).size:
        raise DataError(
            f"data: row {over[0]} of {where} has {len(grid.row(over[0]))} values, but the header "
            f"(row {named}) has {len(names)}. Put quotes around values that hold the "
            "separator, such as decimal commas, and name every column."
        )
    if len(body.used) == width == 1:  # in a single column, an empty line is an empty cell
        data = np.setdiff1d(np.arange(data[0], data[-1] + 1), remarks, assume_unique=True)
    table, distinct = _table(grid, data, names, width)
    title = order[: start if top is None else top].tolist()
    notes = sorted([*remarks.tolist(), *order[end:].tolist()])
    _warn_of_values(body, _rows(grid, title + notes), where)
    return Found(table, named, title, notes, distinct)


def _rows(grid: Grid, numbers: Sequence[int]) -> dict[int, Row]:
    return {number: grid.row(number) for number in numbers}


def _table(
    grid: Grid, data: Ints, names: list[str], width: int
) -> tuple[pd.DataFrame, dict[int, Distinct]]:
    """These rows, in the columns that have a name or a cell; and `Found.distinct`."""
    index, columns, labels, distinct = pd.Index(data), dict[int, pd.Series](), [], {}
    for place, name in enumerate(names + [""] * (width - len(names))):
        cells, position = grid.column(data, place), len(columns)
        if isinstance(cells, Distinct):
            if not name and cells.cells == [""]:
                continue
            distinct[position], cells = cells, cells.series(index)
        elif not name and (cells == "").all():
            continue
        columns[position] = cells
        labels.append(name or f"column {(place if names else position) + 1}")
    return pd.DataFrame(columns, index, copy=False).set_axis(labels, axis=1), distinct


def _no_rows(where: str) -> DataError:
    return DataError(f"data: {where} has no rows of data. Give a header, and rows below it.")


def _name(cell: Any) -> str:
    return " ".join(str(cell).split("\n")).strip()


def _top(
    body: Body, numbered: dict[int, Row], header: bool | None, where: str
) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row of data."""
    lines, rows = list(numbered), list(numbered.values())
    wide = [i for i, row in enumerate(rows) if 2 * len(_filled(row)) > len(body.used)] or [0]
    if not body.valued:
        return (None, wide[0]) if header is False else (wide[0], wide[0] + 1)
    best, most, run = 0, 0, 0
    for position, row in enumerate(rows):
        if body.is_data(row):
            run += 1
            if most >= len(body.used) or (run >= 3 and len(_filled(row)) >= len(body.used)):
                break
            continue
        count, apart = body.names(row), lines[position] - lines[best] > 1
        better = count > most or (count == most > 0 and (apart or _is_title(rows[best], row)))
        follows = any(map(body.is_data, rows[position + 1 : position + 20]))
        if better and (not most or (follows and not any(body.recurs(*c) for c in _filled(row)))):
            if count == most and not apart:
                _doubt(
                    f"row {lines[best]} of {where} is taken as a title, and the next as the header"
                )
            best, most, run = position, count, 0
    named = most and (2 * most > len(body.used) or best in wide)
    if named and header is not False:
        return best, best + 1
    first = best if named else next((i for i in wide if body.is_data(rows[i])), wide[0])
    if header is not False and first == 1 and not _filled(rows[0]) and not ABSENT & set(rows[0]):
        return 0, 1  # a name such as Na
    if header is None and _could_be_names(body, rows[first : first + 3]):
        cells = [str(cell) for _, cell in _filled(rows[first])]
        header = not all(map(is_value, cells)) or cells == [*map(str, range(len(cells)))]
        _doubt(f"row {lines[first]} of {where} is taken as {'the header' if header else 'data'}")
    return (first, first + 1) if header else (None, first)


def _doubt(taken: str) -> None:
    warn(
        f"data: {taken}. If that is wrong, settle it with read_table's header= and skip=, or with "
        "--header, --no-header and --skip."
    )


def _is_title(above: Row, row: Row) -> bool:
    """Of two rows that could both be the header: prose, above names that are no values in words."""
    first, second = (" ".join(str(cell) for _, cell in _filled(own)) for own in (above, row))
    return len(first.split()) > len(second.split()) and not re.search(r"[<>]|^[(\[]", second)


def _could_be_names(body: Body, rows: Sequence[Row]) -> bool:
    """Such as arm, 0, 7, 28: rising whole numbers, or dates above numbers, that start no series."""
    if len(rows) < 3 or any(body.recurs(*cell) for cell in _filled(rows[0])):
        return False
    cells, below, third = (
        [str(row[c]) for c in sorted(body.valued) if c < len(row)] for row in rows
    )
    if cells and all(map(dates.is_date, cells)) and not any(map(dates.is_date, below)):
        return True
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return False
    start = [int(own[0]) for own in (cells, below, third) if own and own[0].isdecimal()]
    counting = len(start) == 3 and start[1] - start[0] == start[2] - start[1] > 0
    return not counting and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _has_units(body: Body, row: Row) -> bool:
    """Just below the header: short words under some of the columns of values, and nothing else."""
    cells = _filled(row)
    return 0 < body.words(row) == len(cells) < len(body.used) and all(
        len(cell) < 12 for _, cell in cells
    )


def _end(body: Body, grid: Grid, order: Ints, start: int) -> int:
    """The position after the last row of data."""
    end = len(order)
    for position in range(len(order) - 1, max(start, len(order) - SAMPLE_ROWS), -1):
        row, apart = grid.row(order[position]), bool(order[position] - order[position - 1] > 1)
        if body.is_note(row, apart):
            end = position
        elif (body.is_data(row) and (len(_filled(row)) > 1 or len(body.used) == 1)) or any(
            body.recurs(*cell) for cell in _filled(row)
        ):
            break
    return end


def _remarks(body: Body, grid: Grid, inside: Ints, named: int | None) -> Ints:
    """Those of these rows that are remarks or units. `named` is the header's row."""
    header = None if named is None else grid.row(named)
    possible = grid.beginning(inside, b"([#", named) if isinstance(grid, TextGrid) else inside
    found = {n for n in possible.tolist() if _is_remark(body, grid.row(n), header)}
    found |= {n for n in inside[:1].tolist() if header and _has_units(body, grid.row(n))}
    return np.array(sorted(found), np.int64)


def _is_remark(body: Body, row: Row, header: Row | None) -> bool:
    """Among the data: the header again, a row of units in brackets, or a line after a #."""
    first = row[0] if row[0] != "" else next(cell for cell in row if cell != "")
    if row == header or not isinstance(first, str):
        return row == header
    if first[0] in "([":
        return all(
            str(cell)[0] in "([" and not is_value(cell) for _, cell in _filled(row)
        ) and bool(body.words(row))
    return (
        first[0] == "#"
        and not is_mark(first)
        and (first[1:2] == " " or len(row) == 1 < len(body.used))
        and not body.is_data(row)
    )


def _warn_of_values(body: Body, passed: dict[int, Row], where: str) -> None:
    doubtful = [
        number
        for number, row in passed.items()
        if any(c in body.valued and is_value(cell) for c, cell in _filled(row))
        and len(_filled(row)) >= min(2, len(body.used))
        and not _PROSE.match(str(_filled(row)[0][1]))
    ]
    if doubtful:
        shown = ", ".join(str(cell) for _, cell in _filled(passed[doubtful[0]]))
        warn(
            f"data: row{'s' * (len(doubtful) > 1)} {listing(doubtful, 5)} of {where} "
            f"({shown!r:.50}) seem{'s' * (len(doubtful) == 1)} to be a title, a note or a total, "
            f"and {'are' if doubtful[1:] else 'is'} left out. If not, write it as the other rows "
            f"are, or use {option('header', 'False', '--no-header')}."
        )

"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesits.errors import DataError
from bayesits.kernels.jit import Ints
from bayesits.tables import dates, numbers
from bayesits.tables.cells import SPACES, only_needs_trimming, option, tidied
from bayesits.tables.dates import is_value
from bayesits.tables.grid import TextGrid
from bayesits.tables.spans import Spans
from bayesits.tables.unpack import MOST_CELLS

SAMPLE_LINES = 300
_QUOTED = re.compile(r'"[^"]*"')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)  # Excel's first line
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_IS_SPACE = np.isin(np.arange(256), list(SPACES.encode()))  # of a byte
NONE = "\x1f"  # the separator of a file with one column


def split(
    text: str, separator: str | None, decimal: str | None, where: str
) -> tuple[TextGrid, str]:
    """A row for each line of a spreadsheet that opened this text, and the separator."""
    if "\r" in text:
        text = re.sub(r"\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if (
        text.lstrip()[:15]
        .lower()
        .startswith(("<html", "<!doc", "<?xml", "<table", "%pdf", '[{"', '{"'))
    ):
        raise DataError(f"data: {where} is a web page or a document, not a table. Save it as CSV.")
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    separator = _NAMES.get(str(separator), separator) or _separator(text, decimal, where)
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\n\r':
        raise DataError(f"separator: got {separator!r}. Give one character, 'tab' or 'space'.")
    breaks = "\n" + separator.strip(" ")
    if len(text) > MOST_CELLS and sum(map(text.count, breaks)) > MOST_CELLS:
        raise too_many_cells(where)
    if separator == " ":
        return _by_spaces(text, where), separator
    if (plain := _all_at_once(text, separator)) is not None:
        return plain, separator
    reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True, skipinitialspace=True)
    cells, starts = [], [0]
    try:
        for row in reader:
            cells += row
            starts.append(len(cells))
    except csv.Error as error:
        if "expected after" in str(error) and (mended := _closed(text, separator)) != text:
            return split(mended, separator, decimal, where)
        raise DataError(
            f"data: {where} is not valid CSV from row {len(starts)} on ({error}). Look for a "
            "quotation mark that is not closed."
        ) from None
    return TextGrid.of(tidied(cells), starts), separator


def _all_at_once(text: str, separator: str) -> TextGrid | None:
    """The cells as the CSV reader finds them, but by arrays; None for a text that is less plain.

    Quotation marks may only stand around whole cells.
    """
    if not separator.isascii() or not only_needs_trimming(text):
        return None
    content = (text if text.endswith("\n") else f"{text}\n").encode(errors="surrogatepass")
    codes = np.frombuffer(content, np.uint8)
    between = (codes == ord(separator)) | (codes == ord("\n"))
    if quoted := '"' in text:
        quotes = np.flatnonzero(codes == ord('"'))
        opening, closing = quotes[::2], quotes[1::2]
        if quotes.size % 2 or not (between[opening - 1] & between[closing + 1]).all():
            return None
    ends = np.flatnonzero(between)
    if quoted:
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    starts, bounds = np.r_[0, ends[:-1] + 1], np.r_[0, 1 + np.flatnonzero(codes[ends] == ord("\n"))]
    if (ends - starts).max() >= csv.field_size_limit():
        return None
    if quoted:
        marked = codes[starts] == ord('"')
        starts, ends = starts + marked, ends - marked
    if quoted or any(space in text for space in SPACES if space not in (separator, "\n")):
        _trim(codes, starts, ends)
    return TextGrid(Spans.within(content, starts, ends), bounds)


def _trim(codes: NDArray[np.uint8], starts: Ints, ends: Ints) -> None:
    """In place, move the starts and the ends of cells past their outer spaces."""
    for edges, inside, step in [(starts, 0, 1), (ends, -1, -1)]:
        cells = np.flatnonzero(_IS_SPACE[codes[edges + inside]] & (starts < ends))
        while cells.size:
            edges[cells] += step
            cells = cells[_IS_SPACE[codes[edges[cells] + inside]] & (starts[cells] < ends[cells])]


def too_many_cells(where: str) -> DataError:
    """The error for a table past the limit."""
    return DataError(
        f"data: {where} has more than the limit of {MOST_CELLS:,} cells. Save only the rows and "
        "columns that you need, or read it with pandas and give the DataFrame."
    )


def _closed(text: str, separator: str) -> str:
    """Without the spaces between a closing quote and the end of its cell."""
    return re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)


def _first_lines(text: str) -> list[str]:
    """Twice SAMPLE_LINES lines, or those of the first megabyte, with x for whatever is quoted."""
    head = text[: 2**16]
    head = head[: head.rfind('"')] if head.count('"') % 2 else head
    lines = _QUOTED.sub("x", head).split("\n")
    if len(lines) <= 2 * SAMPLE_LINES:
        lines = _QUOTED.sub("x", text[: 2**20]).split("\n")
    return lines[: 2 * SAMPLE_LINES]


def _separator(text: str, decimal: str | None, where: str) -> str:
    lines = [line for line in _first_lines(text) if line.strip()][:SAMPLE_LINES]
    with_digits = [line for line in lines if re.search(r"\d", line)] or lines
    commas = {line.count(",") for line in lines}
    if not lines or (len(commas) == 1 and 0 not in commas and not re.search(r"[\t;|]", lines[0])):
        return ","
    lines, with_digits = (
        [re.sub(r"(?<=[,;])\t+|\t+(?=[,;])", "", line) for line in own]
        for own in (lines, with_digits)
    )
    usual = [m for m in "\t;|," if 2 * sum(m in line for line in with_digits) > len(with_digits)]
    if usual and usual != [","]:
        return min(usual, key=lambda mark: _misfit(mark, usual, lines, with_digits))
    if _are_spaced(lines, with_digits):
        return " "
    body = [line.strip() for line in lines[1:]]
    if "," not in lines[0] and body and all(map(numbers.written, body)):
        if decimal is None and all("," in line for line in body):
            raise DataError(
                f"data: {where} is ambiguous: {body[0]!r} is one number or two. Use "
                f"{option('decimal', repr(','))} for one column, or separator=',' for two."
            )
        return NONE
    return "," if any("," in line for line in [lines[0], *with_digits]) else NONE


def _misfit(
    mark: str, marks: Sequence[str], lines: Sequence[str], body: Sequence[str]
) -> tuple[bool, bool]:
    """Whether a separator leaves values stuck together in most rows; and whether no header."""
    others = re.compile(f"[{re.escape(''.join(marks))}]")

    def stuck(cell: str) -> bool:
        return not is_value(cell) and any(map(is_value, others.split(cell)))

    width = Counter(line.count(mark) for line in body).most_common(1)[0][0]
    rows = ([cell.strip() for cell in line.split(mark)] for line in body)
    headers = (line.split(mark) for line in lines[:20] if line.count(mark) == width)
    named = any(not any(is_value(c.strip()) or stuck(c.strip()) for c in row) for row in headers)
    return 2 * sum(any(map(stuck, row)) for row in rows) > len(body), not named


def _are_spaced(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Whether most lines are several values with spaces between, and not one with spaces in it."""
    rows = [[cell for cell in line.split(" ") if cell] for line in body]
    if any("," in cell and not numbers.written(cell) for row in rows for cell in row):
        return False
    rows = [row for row in rows if len(row) > 1 and any(map(numbers.written, row))]
    if 2 * len(rows) <= len(body) or ("," in lines[0] and not re.search(r"\d,\d", lines[0])):
        return False
    words = {len(line.split()) for line in lines[:20] if not any(map(is_value, line.split()))}
    whole = all(is_value(" ".join(row)) for row in rows)
    return not whole or len(rows[-1]) in words or not (words or dates.is_date(" ".join(rows[0])))


def _by_spaces(text: str, where: str) -> TextGrid:
    """Columns lined up with spaces. An empty cell leaves no trace there, so no row may be short."""
    lines = text.split("\n")
    if len(text) > MOST_CELLS and (
        sum(1 for _ in zip(re.finditer(r"\S+", text), range(MOST_CELLS + 1), strict=False))
        > MOST_CELLS
    ):
        raise too_many_cells(where)
    for cell in (r"\S+(?: \S+)*", r'"[^"]*"|\S+')['"' in text :]:
        cells, starts, find = [], [0], re.compile(cell).findall
        for line in lines:
            cells += find(line)
            starts.append(len(cells))
        cells = tidied([own.strip('"') for own in cells] if '"' in text else cells)
        lengths, values = (
            np.diff(starts),
            np.diff(np.r_[0, dates.are_values(cells).cumsum()][starts]),
        )
        valued = np.flatnonzero((lengths > 0) & (2 * values >= np.minimum(2, lengths)))
        counts = dict(zip((valued + 1).tolist(), lengths[valued].tolist(), strict=True))
        width = Counter(counts.values()).most_common(1)[0][0] if counts else 0
        whole = [number for number, count in counts.items() if count == width]
        odd = [
            n
            for n, count in counts.items()
            if count != width and whole[0] < n and (n < whole[-1] or count < width)
        ]
        if width > 1 and not odd:
            if lengths[0] == width - 1 and lines[1].startswith('"'):  # R's names of rows
                return TextGrid.of(["", *cells], [0, *(start + 1 for start in starts[1:])])
            return TextGrid.of(cells, starts)
    fault = "no rows match"
    if odd:
        fault = f"row {odd[0]} has {counts[odd[0]]} values and most have {width}"
    raise DataError(
        f"data: the columns of {where} seem to be separated by spaces, but {fault}. "
        f"Write NA in empty cells, or name the separator, as in {option('separator', repr(';'))}."
    )

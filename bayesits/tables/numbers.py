"""Numbers as people write them: decimal commas, thousands separators, percent and currency."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayesits.errors import warn
from bayesits.kernels.jit import Floats
from bayesits.tables.cells import DASHES, Doubt, Spelling, is_mark, option
from bayesits.tables.shapes import Shapes

PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_SIGN = rf"[+{re.escape(DASHES)}]?"
_UNIT = r"[%‰]|(?:US|[ACR]|AU|CA|NZ)?\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|SEK|NOK|DKK|kr\.?|zł|Kč"
_GAPS = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\u2019"
_WRITTEN = re.compile(
    rf"({_SIGN})\s*({_UNIT})?\s*({_SIGN})([0-9.,][0-9.,{_GAPS}]{{0,40}}(?<![{_GAPS}]))"
    rf"([eE][+-]?[0-9]+)?\s*({_UNIT})?"
)
_WRAPPED = re.compile(r"""="(.*)"|'(.*)""")  # how a spreadsheet keeps a number as text
_DIGITS = {  # by decimal mark; the groups of two are India's
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:[{mark}](\d*))?"
    )
    for mark, other in [(".", ","), (",", r"\.")]
}
_AFTER_COMMA = re.compile(r"-?[0-9]{1,20},(?:[0-9]{1,2}|[0-9]{4,20})")  # the usual case, for speed
# A number of this shape is what `float` makes of it, once its unit and its grouping are dropped.
_USUAL = re.compile(rf"[-+$€£]*[0-9.,][0-9.,{_GAPS}]*(?:[eE][+-]?[0-9]+)?[{_GAPS}]?[%$€£]?")
_NOT_DIGIT = re.compile(r"\D")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
YES_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Written(NamedTuple):
    """One number under each decimal mark, NaN where that mark does not fit it."""

    point: float
    comma: float
    unit: str = ""


def written(text: str) -> Written | None:
    """The readings of a cell, or None if it is not a number."""
    if len(text) > 400:
        return None
    if text.isascii() and text.isdigit():
        return Written(float(text), float(text))
    if _AFTER_COMMA.fullmatch(text):
        return Written(np.nan, float(text.replace(",", ".")))
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1] or wrapped[2] or ""
    owed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    match = _WRITTEN.fullmatch(text[1:-1].strip() if owed else text)
    if match is None:
        return Written(float(text), float(text)) if PLAIN.fullmatch(text) else None
    first, before, second, digits, power, after = match.groups("")
    if len(first + second) + owed > 1 or (before and after):
        return None
    sign, values = "-" * (owed or first + second not in ("", "+")), []
    for pattern in _DIGITS.values():
        parts = pattern.fullmatch(digits)
        if parts and (parts[1] or parts[2]) and not (power and _NOT_DIGIT.search(parts[1])):
            values.append(float(f"{sign}0{_NOT_DIGIT.sub('', parts[1])}.{parts[2] or 0}{power}"))
        else:
            values.append(np.nan)
    point, comma = values
    return None if point != point and comma != comma else Written(point, comma, before or after)


def shown_by(columns: Iterable[list[str]]) -> str | None:
    """The decimal mark that these columns of numbers leave no doubt of, if they agree."""
    marks = set()
    for cells in columns:
        shapes = [shape for shape in Shapes.of(cells).distinct if not is_mark(shape)]
        if all(map(written, shapes)):
            found = [written(shape) for shape in shapes]
            marks |= {"," for each in found if each and each.point != each.point}
            marks |= {"." for each in found if each and each.comma != each.comma}
    return marks.pop() if len(marks) == 1 else None


def read_numbers(shapes: Shapes, spelling: Spelling, name: str, typed: Floats) -> Floats:
    """A column's distinct texts, all read with one decimal mark. `typed` has its true numbers."""
    cells = shapes.texts
    if spelling.decimal != "," and _plainly_pointed(shapes.distinct):
        return np.fromiter(map(float, cells), float, len(cells))
    if all(cell.lower() in YES_NO for cell in cells):
        return np.array([YES_NO[cell.lower()] for cell in cells])
    if not (numeric := shapes.where(written)).all():
        cell = cells[int(numeric.argmin())]
        raise Doubt(
            f"has {cell!r:.60}, which is not a number{{rows}}. Correct it, and leave missing "
            "values empty. For a covariate of categories, give a Categorical, or names that "
            "are not numbers; for an outcome rated in words, family='ordinal'.",
            cell,
        )
    point, comma = readings(shapes)
    if (
        typed.any() and spelling.decimal is None
    ):  # they tell the size, which the other columns cannot
        size, differ = np.median(np.abs(typed[typed != 0])), point != comma
        near = [
            (np.abs(own[differ]) < 30 * size).all() and (30 * np.abs(own[differ]) > size).all()
            for own in (point, comma)
        ]
        spelling = replace(spelling, shown=".,"[near.index(True)] if sum(near) == 1 else None)
    values = point if _mark(cells, point, comma, spelling, name) == "." else comma
    units = [each.unit for each in map(written, shapes.distinct) if each]
    if any(units) and (len(set(units)) > 1 or typed.size):
        units = [units[place] for place in shapes.places] + [""] * typed.size
        _check_units([*cells, *map(str, typed)], units, np.r_[values, typed])
    return values


def _plainly_pointed(cells: Sequence[str]) -> bool:
    """The usual case, which needs no second reading."""
    if not all(map(PLAIN.fullmatch, cells)):
        return False
    dotted = [cell for cell in cells if "." in cell]
    return not dotted or not all(_DIGITS[","].fullmatch(cell.lstrip("+-")) for cell in dotted)


def readings(shapes: Shapes) -> Floats:
    """`written` of each text (2, text), with a decimal point and with a comma; NaN for none."""
    neither = Written(np.nan, np.nan)
    of_shapes = np.array([(written(shape) or neither)[:2] for shape in shapes.distinct])
    found = of_shapes.reshape(-1, 2)[shapes.places].T.copy()
    usual = shapes.where(_USUAL.fullmatch)
    for values, grouping in zip(found, ",.", strict=True):
        if (rows := usual & ~np.isnan(values)).any():
            whole = "\n".join(compress(shapes.texts, rows.tolist()))
            for dropped in f"%$€£{_GAPS}{grouping}":
                whole = whole.replace(dropped, "")
            values[rows] = list(map(float, whole.replace(",", ".").split("\n")))
    for row in np.flatnonzero(~usual & ~np.isnan(found).all(axis=0)).tolist():
        found[:, row] = (written(shapes.texts[row]) or neither)[:2]
    return found


def _mark(cells: Sequence[str], point: Floats, comma: Floats, spelling: Spelling, name: str) -> str:
    against = {".": np.isnan(point), ",": np.isnan(comma)}
    if spelling.decimal is not None and against[spelling.decimal].any():
        cell = cells[int(against[spelling.decimal].argmax())]
        raise Doubt(
            f"has {cell!r}{{rows}}, which does not fit decimal={spelling.decimal!r}. Correct one.",
            cell,
        )
    fitting = [mark for mark in spelling.decimal or ".," if not against[mark].any()]
    if not fitting:
        fewer, more = (cells[int(bad.argmax())] for bad in sorted(against.values(), key=np.sum))
        raise Doubt(
            f"mixes decimal points and commas: {more!r}, and {fewer!r}{{rows}}. Use one of them.",
            fewer,
        )
    differ = point != comma
    if len(fitting) == 1:
        _warn_of_a_slip(cells, point, comma, fitting[0], spelling, name)
    if len(fitting) == 1 or not differ.any():
        return fitting[0]
    # Among 987 and 1,012 the comma groups thousands: no measure jumps between 987 and 1.012.
    at = int(differ.argmax())
    grouping = "." if abs(point[at]) > abs(comma[at]) else ","
    small = np.median(np.minimum(abs(point), abs(comma))[differ])
    grouped = np.abs(point[~differ]).max(initial=0) >= max(100, 10 * small)
    if grouping == "," and spelling.point_by_default and spelling.shown != ",":
        if grouped:
            warn(
                f"column {name!r} has {cells[at]!r} among whole numbers in the hundreds, and it "
                f"is read as {point[at]:g}. If the point groups thousands, use "
                f"{option('decimal', repr(','))}."
            )
        return "."
    if grouped and spelling.shown in (None, grouping):
        return grouping
    if spelling.shown is not None and not grouped:
        return spelling.shown
    raise Doubt(
        f"has {cells[at]!r}{{rows}}, which is ambiguous: {point[at]:.10g} with a decimal point, "
        f"and {comma[at]:.10g} with a decimal comma. Say which, with "
        f"{option('decimal', repr('.'))} for the first, or decimal=',' for the second.",
        cells[at],
        ambiguous=True,
    )


def _check_units(cells: Sequence[str], units: Sequence[str], values: Floats) -> None:
    first = dict(zip(units[::-1], cells[::-1], strict=True))
    signs = [unit for unit in first if unit]
    shares = [c for c, u, v in zip(cells, units, values, strict=True) if not u and 0 < abs(v) < 1]
    other = first[signs[1]] if signs[1:] else shares[0] if shares and signs == ["%"] else None
    if other is not None:
        raise Doubt(
            f"mixes units: {first[signs[0]]!r}, and {other!r}{{rows}}. Write all in one.", other
        )


def _warn_of_a_slip(
    cells: Sequence[str], point: Floats, comma: Floats, mark: str, spelling: Spelling, name: str
) -> None:
    """Warn where one stray mark makes the other cells of a column a thousand times as large."""
    taken, other = (point, comma) if mark == "." else (comma, point)
    deciding, grown = np.flatnonzero(np.isnan(other)), np.flatnonzero(abs(taken) > abs(other))
    if spelling.decimal is not None or deciding.size != 1 or grown.size < 3:
        return
    if abs(taken[deciding[0]]) < np.median(abs(taken[grown])) / 100:
        warn(
            f"column {name!r} has {cells[deciding[0]]!r}, so {cells[grown[0]]!r} is read as "
            f"{taken[grown[0]]:.10g}. If that one cell has the wrong decimal mark, correct it."
        )

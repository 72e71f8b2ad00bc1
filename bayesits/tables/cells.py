"""What a single cell's text can be, and how its table spells numbers and dates."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

ABSENT = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "NULL"})  # in any column
DASHES = "-\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}"
MARKS = frozenset(  # in lower case; among labels, these may be labels too
    {word.lower() for word in ABSENT}
    | {*DASHES, "--", "---", ".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", "?", "none", "missing"}
    | {"n.a.", "n.a", "<na>", "nat", "k.a.", "#nv", "#null!", "#div/0!", "#value!", "#num!", "\\n"}
    | {"#ref!", "#name?", "#wert!", "#bezug!", "#zahl!"}
)
KEY = "bayesits"  # of a DataFrame's attrs
SPACES = "".join(filter(str.isspace, map(chr, range(128))))
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_UNUSUAL = [*map(chr, _UNSEEN), *filter(str.isspace, map(chr, range(128, 0x3001)))]


@dataclass(frozen=True)
class Spelling:
    """What is known of how a table was written. None leaves it to each column to show."""

    decimal: str | None = None  # as the user stated it
    dayfirst: bool | None = None
    shown: str | None = None  # the decimal mark that the table's other columns show
    point_by_default: bool = True  # not where semicolons or tabs leave room for a decimal comma
    codes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # of labelled values

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Spelling":
        """From the attrs in which a table read from a file carries it."""
        return cls(**table.attrs.get(KEY, {}).get("spelling", {}))


class Doubt(ValueError):
    """A column that cannot be read, or only by guessing. `cell` is a text that shows it."""

    def __init__(self, complaint: str, cell: object, ambiguous: bool = False) -> None:
        super().__init__(complaint)
        self.cell, self.ambiguous = cell, ambiguous


def tidy(text: str) -> str:
    """Without outer spaces or invisible marks, and with each accent in its composed form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_UNSEEN)).strip()


def only_needs_trimming(text: str) -> bool:
    """Whether all that `tidy` could do to any part of a text is to drop outer SPACES."""
    if text.isascii():
        return True
    if any(character in text for character in _UNUSUAL):
        return False
    latin = len(text.encode("latin-1", "ignore")) == len(text)  # which has no accent apart
    return latin or unicodedata.is_normalized("NFC", text)


def tidied(texts: list[str]) -> list[str]:
    """`tidy` of each, which for most files is much quicker than one by one."""
    return list(map(str.strip if only_needs_trimming("\0".join(texts)) else tidy, texts))


def folded(name: object) -> str:
    """A name or a label, the same whatever its letter case and spacing."""
    return " ".join(tidy(str(name)).casefold().split())


def is_mark(cell: object) -> bool:
    """Whether this is a way to write that a value is missing."""
    return isinstance(cell, str) and cell.lower() in MARKS


def option(name: str, value: str, flag: str | None = None) -> str:
    """An option of reading, as it is given in Python and on the command line."""
    flag = flag or f"--{name} {value}"
    return f"bi.read_table(data, {name}={value}) or {flag}"

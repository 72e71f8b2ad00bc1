"""Phase labels, and which of them is the baseline."""

import re
import unicodedata
from collections.abc import Sequence
from numbers import Real

import numpy as np

from bayesits.errors import DataError, choices, listing, warn
from bayesits.kernels.jit import Ints
from bayesits.tables.cells import folded, is_mark
from bayesits.tables.columns import Column

BASELINE_WORDS = frozenset(
    {"false", "no", "off", "none", "baseline", "base", "placebo", "control", "sham", "pre"}
    | {"before", "untreated", "usual care", "no treatment", "no intervention", "0", "a"}
)
_NUMBERED = re.compile(r"[\s_]*(\d+)$")
_FULL_STOP = re.compile(r"\.(?!\d)")  # and not a decimal point


def label(value: object) -> str:
    """A phase label as text, the same for 1 and 1.0."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(float(value)))
    return str(value).strip()


def _folded(text: str) -> str:
    text = re.sub(r"[\s_-]+", " ", text.casefold()) if not text.startswith("-") else text
    return {"false": "0", "true": "1"}.get(text, text)


def order_conditions(labels: Sequence[str], baseline: object, where: str) -> list[str]:
    """The distinct labels, the baseline first and the others sorted."""
    distinct = sorted(set(labels))
    if baseline is None:
        found = [name for name in distinct if _folded(name) in BASELINE_WORDS]
        active = {"a", "p"} == {_folded(name) for name in distinct}  # beside placebo
        if len(found) != 1 or active:
            raise DataError(
                f"baseline: {where} has {listing(map(repr, distinct))}, and it is not evident "
                "which is the baseline. Name it with baseline=."
            )
    else:
        found = [name for name in distinct if name == label(baseline)]
        found = found or [name for name in distinct if _folded(name) == _folded(label(baseline))]
        if len(found) != 1:
            raise DataError(f"baseline: {where} has no {baseline!r}. {choices(baseline, distinct)}")
    return [found[0], *(name for name in distinct if name != found[0])]


def code_labels(column: Column, noun: str) -> tuple[Ints, list[str]]:
    """Each row's place among the labels (-1 if empty).

    Labels that differ only in letter case or spacing are one, in their commonest spelling.
    """
    codes, values = column.values.factorize()
    names, spellings = [label(value) for value in values], dict[str, str]()
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    for _, name in sorted(zip(-counts, names, strict=True)):
        spellings.setdefault(folded(name), name)
    labels = list(dict.fromkeys(spellings[folded(name)] for name in names))
    marks = [name for name in labels if is_mark(name) and folded(name) != "none"]
    if marks and len(labels) > 2:
        warn(
            f"{column.argument}: column {column.name!r} has {marks[0]!r}, which is taken as a "
            f"{noun} of its own. If it means missing, empty those cells."
        )
    warn_of_slips(column, labels, noun)
    places = {name: place for place, name in enumerate(labels)}
    return np.array([*(places[spellings[folded(n)]] for n in names), -1])[codes], labels


def warn_of_slips(column: Column, labels: Sequence[str], noun: str) -> None:
    """Name the labels that differ only by a full stop or by full-width letters."""
    spellings: dict[str, dict[str, str]] = {}
    for name in labels:
        plain = unicodedata.normalize("NFKC", name).replace("\N{IDEOGRAPHIC FULL STOP}", ".")
        spellings.setdefault(folded(_FULL_STOP.sub("", plain)), {})[folded(name)] = name
    alike = [listing(map(repr, own.values())) for own in spellings.values() if len(own) > 1]
    if alike:
        more = f" (and likewise {'; '.join(alike[1:4])})" if alike[1:] else ""
        warn(
            f"{column.argument}: column {column.name!r} has {alike[0]}{more}, which differ only by "
            f"a full stop or in the width of their letters. That is likely a slip, but each is "
            f"taken as a {noun} of its own. If they are one, spell them alike."
        )


def _as_periods(
    column: Column, labels: Sequence[str], baseline: object
) -> tuple[list[str], list[str]] | None:
    """If labels such as A1, B1, A2 and B2 number periods: each one's condition, and those."""
    numbers = [int(found[1]) for found in map(_NUMBERED.search, labels) if found]
    spelled = {folded(stem := _NUMBERED.sub("", name).rstrip("-. ")): stem for name in labels[::-1]}
    stems = [spelled[folded(_NUMBERED.sub("", name).rstrip("-. "))] for name in labels]
    if not numbers or max(numbers) > len(labels) or len(spelled) < 2 or "" in spelled:
        return None  # such numbers may be doses
    try:
        conditions = order_conditions(stems, baseline, "")
    except DataError:
        return None
    if baseline is None and len(spelled) < len(labels) and max(map(len, stems)) > 1:
        warn(
            f"phase: {listing(map(repr, labels))} in column {column.name!r} are taken as periods "
            f"of {listing(map(repr, conditions))}. Confirm it with baseline={conditions[0]!r}; or "
            "to keep them apart, name one of them as the baseline."
        )
    return stems, conditions


def code_phases(column: Column, baseline: object) -> tuple[Ints, list[str]]:
    """Each row's condition (0 for the baseline, -1 if empty), and the conditions' names."""
    codes, labels = code_labels(column, "phase")
    if len(set(labels)) < 2:
        raise column.error(
            f"has {'only ' + repr(labels[0]) if labels else 'no labels'}. An effect needs a "
            "baseline and at least one other phase."
        )
    try:
        conditions = order_conditions(labels, baseline, f"column {column.name!r}")
    except DataError:
        if (periods := _as_periods(column, labels, baseline)) is None:
            raise
        labels, conditions = periods
    stems = [_NUMBERED.sub("", name) for name in conditions]
    if stems[0] and stems[0] in stems[1:]:
        warn(
            f"phase: {listing(map(repr, conditions))} are analysed as separate conditions, each "
            f"against {conditions[0]!r} alone. If some are periods of one condition, as in ABAB, "
            f"give them one label{f', or give baseline={stems[0]!r}' * (stems[0] not in labels)}."
        )
    return np.array([*map(conditions.index, labels), -1], dtype=np.int64)[codes], conditions

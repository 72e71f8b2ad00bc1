"""A method's options are its keyword-only parameters, and its docstring says what each means."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from bayesits.errors import DataError, choices

Documented = TypeVar("Documented", bound=type)
PLACE = "{methods}"


def options_of(function: Callable[..., Any]) -> dict[str, Any]:
    """A function's options, with their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def check_options(method: str, known: Collection[str], given: Iterable[str]) -> None:
    """Refuse an option that a method does not have."""
    for name in given:
        if name not in known:
            raise DataError(f"{name}: method {method!r} has no such option. {choices(name, known)}")


def meanings_of(function: Callable[..., Any]) -> dict[str, str]:
    """What each name in the Parameters of a numpydoc docstring means."""
    doc = inspect.getdoc(function.func if isinstance(function, partial) else function) or ""
    section = doc.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^(\S[^:\n]*?)(?: :.*)?\n((?: +.*\n?)+)", section, re.MULTILINE)
    return {name: " ".join(said.split()) for names, said in entries for name in names.split(", ")}


def lists_methods(
    methods: Mapping[str, tuple[str, Callable[..., Any]]],
) -> Callable[[Documented], Documented]:
    """Write methods into a class's docstring at `PLACE`, with each option's meaning and default.

    `methods` has each one's description and its function, from which the options are read. So
    `help()` cannot fall behind the code.
    """

    def fill(owner: Documented) -> Documented:
        if owner.__doc__:  # which python -OO removes
            owner.__doc__ = inspect.cleandoc(owner.__doc__).replace(PLACE, _listed(methods))
        return owner

    return fill


def _listed(methods: Mapping[str, tuple[str, Callable[..., Any]]]) -> str:
    """A bullet for each method, and one below it for each option that has not yet been listed."""
    lines, explained = [], set()
    for name, (description, function) in methods.items():
        meanings, new, again = meanings_of(function), [], []
        for option, default in options_of(function).items():
            entry = f"``{option}={default!r}``".replace("'", '"')
            if (key := (entry, meanings[option])) in explained:
                again.append(entry)
            else:
                new.append(_bullet(f"{entry}: {meanings[option]}", "    "))
                explained.add(key)
        above = [_bullet(f"As above: {', '.join(again)}.", "    ")] if again else []
        lines += [_bullet(f'``"{name}"``: {description}', ""), *new, *above]
    return "\n".join(lines)


def _bullet(words: str, indent: str) -> str:
    return textwrap.fill(words, 92, initial_indent=f"{indent}- ", subsequent_indent=f"{indent}  ")

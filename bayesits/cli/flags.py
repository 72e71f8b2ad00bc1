"""A command's flags: none is dropped, and messages name them in place of Python's arguments."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, TypeVar

from typer.core import TyperCommand

from bayesits.errors import DataError

Value = TypeVar("Value")

# The library's arguments whose flags are called otherwise.
ALIASES = {
    "n_jobs": "jobs",
    "rng": "seed",
    "power": "target",
    "method": "methods",
    "design": "designs",
    "moderators": "moderator",
    "controls": "control",
    "effect": "effects",
    "improvement": "effect_sizes",
    "data": "file",
    "measures": "effect_measures",
    "first": "effect_window",
    "last": "effect_window",
    **dict.fromkeys(["length", "pattern", "pre", "post", "pre and post", "total"], "designs"),
}
PHRASES: dict[str, Any] = {  # where the library says how to do a thing in Python
    r"bi\.read_table\(data, \w+=[^)]*\) or ": "",
    r"\(else False, or --monthfirst\)": "(or --monthfirst)",
    r"\bITS with season=": "bayesits its with --season ",
    r"season=\(\)": "--season none",
    r"season=\[([\d., ]+)\]": lambda found: "--season " + found[1].replace(", ", " --season "),
    r"bi\.plan_from_history": "bayesits plan",
    r"as in design\(post=12\)": "as in --post 12",
    r"fit\.controls\(\)": "the table of controls",
    r"fit\.event_study\(\)": "the effect by steps since the start",
    r"fit\.effect\(first, last\)": "--effect-window",
    r"bi\.Counterfactual(?!\()": "bayesits counterfactual",
    r"give ITS time_effects=True": "give bayesits its --time-effects",
    r"design\(control=True\)": "--control",
    r"NOf1 and ITS (?=have|take|do)": "nof1 and its ",
    r"as NOf1 does": "as nof1 does",
    r"equal_var=False": "--welch",
    r"effect_sizes\(\)": "--effect-sizes",
    r"bi\.table\(fit\)": "--table",
    r"bi\.power\(study\.design\(\), truth=study\.fit\(\)\)": "bayesits power --fit",
    r"seasonal_order=\('auto', period\)": "--seasonal-order auto,PERIOD",
}
_QUOTED = r"(?<![\w=])'[^']*'(?!\w)"  # the user's own words, which stay as they are
_ARGUMENT = (
    r"(?<![\w.,(=-])(?P<name>[a-z_]+)=(?P<value>'[^']*'|\([\d, ]+\)|-?\d+(?:\.\d+)?|True|False)?"
)
_LEADING = re.compile(
    r"(?P<name>[a-z_]+|pre and post)(?:\[(?P<label>[^\]]*)\](?P<option>\.\w+)?)?: (?P<term>\w*)"
)

_running: ContextVar[Mapping[str, Any]] = ContextVar("running")
_typed: ContextVar[frozenset[str]] = ContextVar("typed")


class Command(TyperCommand):
    """A command that refuses two values for a flag that takes one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser would keep the last value, and say nothing."""
        _running.set({str(param.name): param for param in self.params})
        seen: dict[Any, tuple[str, list[str]]] = {}
        for param, flag, values in _given(self.params, args):
            first = seen.setdefault(param, (flag, values))
            differs = first[0] != flag if param.is_flag else first[1] != values
            if differs and not param.multiple:
                both = (" ".join([name, *own]) for name, own in (first, (flag, values)))
                raise DataError(
                    f"{flag}: got both {' and '.join(both)}, but it takes one. Keep one, or run "
                    "the command once for each."
                )
        _typed.set(frozenset(flag for flag, _ in seen.values()))
        return super().parse_args(ctx, args)


def was_given(flag: str) -> bool:
    """Whether a flag was typed, even if with its default value."""
    return flag in _typed.get(frozenset())


def _given(params: Iterable[Any], args: list[str]) -> Iterator[tuple[Any, str, list[str]]]:
    """Each option on the command line, with its flag and its values."""
    options = {f: p for p in params for f in [*p.opts, *p.secondary_opts] if f.startswith("-")}
    words = iter(args)
    for word in words:
        if word == "--":
            return
        flag, joined, value = word.partition("=")
        if (param := options.get(flag)) is not None:
            values = [value] if joined else []
            while not param.is_flag and len(values) < param.nargs:
                values.append(next(words, ""))
            yield param, flag, values


def each_once(flag: str, pairs: Iterable[tuple[str, Value | None]]) -> dict[str, Value]:
    """Named values as a dict, without those that are None. A name may not have two."""
    found: dict[str, Value] = {}
    for name, value in pairs:
        if value is not None and found.setdefault(name, value) != value:
            raise DataError(
                f"{flag}: {name} is given twice, as {found[name]} and as {value}. Give it once."
            )
    return found


def in_flags(message: object) -> str:
    """A message of the library's, with the running command's flags for its arguments."""
    params, text = _running.get({}), str(message)

    def param_of(name: str) -> Any:
        return params.get(name) or params.get(ALIASES.get(name, ""))

    def as_flag(match: re.Match[str]) -> str:
        if (param := param_of(match["name"] or "")) is None or param.name == "file":
            return match[0]
        value = (match["value"] or "").strip("'()").replace(", ", ",")
        if param.is_flag:
            return str((param.secondary_opts if value == "False" else param.opts)[0])
        return f"{param.opts[0]} {value}".strip()

    for phrase, said in PHRASES.items():
        text = re.sub(phrase, said, text)
    head = ""
    if (leading := _LEADING.match(text)) and (param := param_of(leading["name"])) is not None:
        if param.name == "truth":  # a term may have been given by a flag of its own
            param = params.get(leading["term"], param)
        flag = "FILE" if param.name == "file" else param.opts[0]
        label = f" {leading['label']}" if leading["label"] else ""
        option = (leading["option"] or "").replace(".", ", ")
        head, text = f"{flag}{label}{option}: ", text[leading.start("term") :]
    return head + re.sub(f"{_QUOTED}|{_ARGUMENT}", as_flag, text)

"""What is asked of every series, checked as far as it can be without their rows."""

import inspect
from collections.abc import Callable, Iterator, KeysView, Mapping, ValuesView
from dataclasses import dataclass
from typing import Any

from bayesits.errors import DataError, listing, switch
from bayesits.results.effect import Window
from bayesits.results.study import Study


@dataclass(frozen=True)
class Question:
    """How to make a series' study, how to fit it, and what to keep of the fit."""

    make: Callable[..., Any]
    takes: tuple[str, ...]  # the keywords that `make` has
    method: str | None
    options: Mapping[str, Any]  # the method's
    prob: float
    window: tuple[Any, Any] | None  # of the effects, if they are wanted
    margin: float | None
    check: bool

    @classmethod
    def of(
        cls,
        study: Any,
        given: Mapping[str, Any],
        method: str | None,
        prob: float,
        effect_window: Any,
        margin: float | None,
        check: bool,
    ) -> tuple["Question", dict[str, Any]]:
        """The question, and those of the keywords given that are the study's."""
        takes = _keywords_of(study)
        if lacking := [k for k, p in takes.items() if p.default is p.empty and k not in given]:
            raise DataError(f"{lacking[0]}: {study.__name__} needs {listing(lacking)}. Give each.")
        if method is not None and not isinstance(method, str):
            raise DataError(f"method: got {method!r}. Give one name, and call again for another.")
        Window(prob=prob, margin=margin)  # which checks them
        # The first series would use an iterator up, and leave the others nothing.
        once = (Iterator, KeysView, ValuesView)
        given = {k: list(v) if isinstance(v, once) else v for k, v in given.items()}
        options = {name: value for name, value in given.items() if name not in takes}
        window = _window(effect_window, margin)
        own = cls(study, (*takes,), method, options, prob, window, margin, switch("check", check))
        return own, {name: value for name, value in given.items() if name in takes}


def _keywords_of(study: Any) -> dict[str, inspect.Parameter]:
    """Those of a class's constructor, and of any that it hands on to. A function gets none."""
    if not callable(study) or (isinstance(study, type) and not issubclass(study, Study)):
        got = study.__name__ if isinstance(study, type) else f"a {type(study).__name__}"
        raise DataError(
            f"study: got {got}. Give a study's class itself, as in fit_each(bi.ITS, data, ...), "
            "or a function from one series' rows to its study."
        )
    found: dict[str, inspect.Parameter] = {}
    for owner in study.__mro__[:-1] if isinstance(study, type) else []:
        if "__init__" in vars(owner):
            own = [*inspect.signature(vars(owner)["__init__"]).parameters.values()][2:]
            named = [p for p in own if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)]
            found |= {p.name: p.replace(default=None) if found else p for p in named}
            if not any(p.kind is p.VAR_KEYWORD for p in own):
                break
    return found


def _window(given: Any, margin: float | None) -> tuple[Any, Any] | None:
    if given is None or isinstance(given, bool):
        return (None, None) if given or margin is not None else None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise DataError(
            f"effect_window: got {given!r}. Give (first, last), or True for all treated times."
        )
    return given[0], given[1]

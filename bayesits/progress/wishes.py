"""Whether progress is wanted: by an argument, a flag or the environment."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

VARIABLE = "BAYESITS_PROGRESS"
OFF = ("0", "false", "no", "off")

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Not a ContextVar, since the threads that a run starts must see it too.
_stated: list[bool] = []


def wanted() -> bool | None:
    """The innermost `progress=`; else False if the environment says so; else None, for unsaid."""
    for wish in _stated[-1:]:
        return wish
    return False if os.environ.get(VARIABLE, "").strip().lower() in OFF else None


@contextmanager
def wishing(progress: bool | None) -> Iterator[None]:
    """Turn progress on or off for all that runs inside. None leaves it as it is."""
    own = [] if progress is None else [bool(progress)]
    _stated.extend(own)
    try:
        yield
    finally:
        for wish in own:  # the last of its kind, as another thread may have added one since
            del _stated[len(_stated) - 1 - _stated[::-1].index(wish)]


def obeys_progress(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a function's keyword `progress` hold for the whole call, with whatever it compiles."""

    @wraps(function)
    def obeying(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        progress = keywords.get("progress")
        with wishing(None if progress is None else bool(progress)):
            return function(*arguments, **keywords)

    return obeying

"""From the `methods` argument to analyses that are ready to run."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.planning import looks
from bayesits.protocol import Analysis, Design, Method, Verdicts, one_by_one

MethodLike = str | Callable[..., Any] | Method


def as_methods(methods: MethodLike | Iterable[MethodLike]) -> list[Method]:
    """One method or several, each with a label of its own."""
    several = isinstance(methods, Iterable) and not isinstance(methods, str)
    given: list[Any] = list(methods) if several else [methods]  # type: ignore[arg-type]
    found = [method if isinstance(method, Method) else Method(method) for method in given]
    labels = [method.label for method in found]
    if not found:
        raise DataError("methods: the list is empty. Give at least one, such as 'wald'.")
    for label in labels:
        if labels.count(label) > 1:
            raise DataError(
                f"methods: two are labelled {label!r}. Tell them apart with "
                "bi.Method(..., label=...)."
            )
    return found


def analysis_for(design: Design, method: Method, term: str, alpha: float) -> Analysis:
    """The design's own method of that name, or the user's function."""
    if looks.has_looks(method):
        once = analysis_for(design, looks.without_looks(method), term, alpha)
        return looks.sequential(design, method, once)
    if isinstance(method.name, str):
        return design.analysis(method, term, alpha)
    run = partial(_run_function, design, partial(method.name, **method.options))
    return Analysis(run, alpha, f"the function's p is at most {alpha:g}")


def _run_function(
    design: Design, function: Callable[..., Any], data: Any, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    return one_by_one(lambda index: answer_of(function(design.data_set(data, index))), truth)


def answer_of(answer: Any) -> tuple[float, float, float, float]:
    """The p-value, estimate and limits in what a user's function returned."""
    found = answer if isinstance(answer, Mapping) else {"p_value": answer}
    p: Any = found.get("p_value")
    p = p.item() if np.ndim(p) == 0 and hasattr(p, "item") else p
    if isinstance(p, bool) or not isinstance(p, Real) or not 0 <= float(p) <= 1:
        raise DataError(
            f"the function returned {answer!r:.60}, not a p-value or a dict with 'p_value'"
        )
    estimate, lower, upper = (found.get(key, np.nan) for key in ("estimate", "lower", "upper"))
    return float(p), estimate, lower, upper

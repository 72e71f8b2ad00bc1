"""Formulas, read by formulae. They can name columns and a fixed list of functions, nothing else."""

import contextlib
import copy
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats

_UFUNCS = ["log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"]
_MATHS = {name: getattr(np, name) for name in _UFUNCS}
_CODINGS = ["C", "T", "S", "factor"]
_OF_ONE_ARGUMENT = [*_MATHS, "I", "offset", "center", "scale"]
_FUNCTIONS = [*_OF_ONE_ARGUMENT, *_CODINGS, "poly", "bs", "Treatment"]
_FORM = "Write it as 'y ~ arm + age' or 'y ~ arm + (1|id)', with `backticks` around an odd name."
_HINTS = {
    r"\^": "Write a power as I(x**2).",
    r"\|\|": "Uncorrelated random effects are not offered: use one bar.",
    r"cbind": "Give each trial a row of its own, with an outcome of 0 or 1.",
    r"- *1 *\|": "Write a slope without an intercept as (0 + x|id).",
    r"\b\d+[eE][-+]?\d": "Write numbers out, as 0.001.",
}


class Matrices(NamedTuple):
    """A formula's columns. `z` has those of the random effects, and may have none."""

    outcome: str
    y: Floats
    x: pd.DataFrame
    offset: Floats
    z: pd.DataFrame


@dataclass(frozen=True)
class Formula:
    """A checked formula, with the columns that it names."""

    text: str
    tree: Any
    outcomes: list[str]
    predictors: list[str]
    coded: set[str]  # the columns that it declares to be categories
    unit: str | None

    @classmethod
    def of(cls, text: str) -> "Formula":
        """Parse, and refuse what formulae would pass over in silence."""
        from formulae.parser import ParseError, Parser
        from formulae.scanner import ScanError, Scanner

        if not isinstance(text, str):
            raise DataError(f"formula: got a {type(text).__name__}. {_FORM}")
        try:
            parser = Parser(Scanner(text).scan())
            tree = parser.parse()
            whole = parser.at_end() and _operator(tree) == "TILDE"
        except (ScanError, ParseError, IndexError, RecursionError):
            whole = False
        if not whole:
            raise DataError(f"formula: {text!r} cannot be read. {_hint(text) or _FORM}")
        if _name(tree.left) is None and not hasattr(tree.left, "callee"):
            raise DataError("formula: arithmetic on the left needs I(), as I(after - before) ~ ...")
        left, right = list(_nodes(tree.left)), list(_nodes(tree.right))
        calls = [node for node in left + right if hasattr(node, "callee")]
        for name in (_name(call.callee) for call in calls):
            if name not in _FUNCTIONS and str(name).removeprefix("np.") not in _MATHS:
                hint = _hint(str(name)) or f"Make a column of it. {choices(name, _FUNCTIONS)}"
                raise DataError(f"formula: the function {name!r} is not offered. {hint}")
        for call in calls:
            # NumPy would take a second argument as the place for its result, and say nothing.
            name = str(_name(call.callee))
            if name.removeprefix("np.") in _OF_ONE_ARGUMENT and len(call.args) != 1:
                base = " For another base, write log10(x) or I(log(x) / log(base))."
                raise DataError(
                    f"formula: {name}() takes one argument, and got {len(call.args)}."
                    + (base if "log" in name else " Give each column a term of its own.")
                )
        for node in left + right:
            if _operator(node) == "STAR_STAR" and _operator(node.left) is not None:
                raise DataError("formula: a power needs brackets here, as -(x**2) or (-x)**2.")
        for node in right:
            if getattr(node, "level", None) is not None:
                raise DataError(
                    f"formula: brackets after {_name(node)!r} are for the outcome alone. To "
                    f"choose a reference level, write T({_name(node)}, 'level')."
                )
        bars = [node for node in left + right if _operator(node) == "PIPE"]
        if len(bars) > 1 or (bars and _name(bars[0].right) is None):
            raise DataError(
                "formula: random effects are offered for one column of units, in one bracket, as "
                "(1|id) or (1 + day|id). For nested units, name the top level."
            )
        coded = {_name(c.args[0]) for c in calls if _name(c.callee) in _CODINGS and c.args}
        coded |= {_name(node) for node in left if getattr(node, "level", None) is not None}
        unit = bars[0].right if bars else None
        return cls(
            text,
            tree,
            _names(left),
            _names([node for node in right if node is not unit]),
            {name for name in coded if name},
            _name(unit),
        )

    @property
    def success(self) -> str | None:
        """The level in `outcome['level'] ~ ...`."""
        level = getattr(self.tree.left, "level", None)
        return None if level is None else str(level.value)

    def matrices(self, frame: pd.DataFrame) -> Matrices:
        """Evaluate on complete rows."""
        try:
            # formulae prints before it raises, and a logarithm's NaN is reported by name later.
            with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
                return self._evaluated(frame)
        except DataError:
            raise
        except Exception as error:
            hint = _hint(self.text) or "Check that arithmetic is inside I(), and on numbers."
            raise DataError(
                f"formula: {self.text!r} cannot be worked out on these data ({error}). {hint}"
            ) from error

    def _evaluated(self, frame: pd.DataFrame) -> Matrices:
        from formulae.resolver import Resolver

        model = Resolver(_bracketed(copy.deepcopy(self.tree), False)).resolve()
        fixed = _design(model.common_terms, frame, model.response)
        y = np.asarray(fixed.response.design_matrix, dtype=float)
        if y.ndim > 1:
            raise DataError(
                "formula: the outcome must be one column of numbers. For labels, say which is a "
                f"success, as {self.outcomes[0]}['yes'] ~ ..."
            )
        x = fixed.common.as_dataframe().astype(float) if fixed.common else frame[[]]
        terms = fixed.common.terms if fixed.common else {}
        offsets = [name for name, term in terms.items() if term.kind == "offset"]
        for name, term in terms.items():
            kinds = [part.kind for part in getattr(term, "components", ())]
            if "offset" in kinds and name not in offsets:
                raise DataError(f"formula: an offset cannot be part of {name!r}. Add it with +.")
        random = [term.expr for term in model.group_terms]
        z = _design(random, frame).common.as_dataframe().astype(float) if random else frame[[]]
        offset = x[offsets].to_numpy().sum(axis=1)
        return Matrices(str(fixed.response.name), y, x.drop(columns=offsets), offset, z)


def _design(terms: list[Any], frame: pd.DataFrame, response: Any = None) -> Any:
    """formulae's matrices. It needs main effects first, and terms that share no parts."""
    from formulae.environment import Environment
    from formulae.matrices import DesignMatrices
    from formulae.terms import Model
    from formulae.transforms import TRANSFORMS

    ordered = sorted(map(copy.deepcopy, terms), key=lambda t: len(getattr(t, "components", ())))
    names = Environment([_MATHS | {"np": np, "factor": TRANSFORMS["C"], "": TRANSFORMS["I"]}])
    return DesignMatrices(Model(*ordered, response=response), frame, names)


def _hint(text: str) -> str | None:
    return next((hint for mark, hint in _HINTS.items() if re.search(mark, text)), None)


def _bracketed(node: Any, in_call: bool) -> Any:
    """Make brackets in arithmetic calls of a nameless identity.

    formulae drops brackets from a term's name, and then takes terms with one name for one term.
    """
    from formulae.expr import Call, Grouping, Variable
    from formulae.token import Token

    if isinstance(node, Call):
        node.args = [_bracketed(argument, True) for argument in node.args]
    for part in ("left", "right", "expression") if _name(node) is None else ():
        if hasattr(node, part):
            setattr(node, part, _bracketed(getattr(node, part), in_call))
    if isinstance(node, Grouping) and in_call:
        return Call(Variable(Token("IDENTIFIER", "")), [node.expression])
    return node


def _nodes(node: Any) -> Iterator[Any]:
    """A tree's nodes, apart from the names of functions and of keywords."""
    yield node
    if type(node).__name__ == "QuotedName":
        return
    parts = [getattr(node, part, None) for part in ("left", "right", "expression")]
    keyword = [node.value] if type(node).__name__ == "Assign" else []
    for part in [*filter(None, parts), *getattr(node, "args", ()), *keyword]:
        yield from _nodes(part)


def _operator(node: Any) -> str | None:
    return node.operator.kind if hasattr(node, "operator") else None


def _name(node: Any) -> str | None:
    if type(node).__name__ == "QuotedName":
        return str(node.expression.lexeme[1:-1])
    return str(node.name.lexeme) if type(node).__name__ == "Variable" else None


def _names(nodes: list[Any]) -> list[str]:
    return list(dict.fromkeys(name for name in map(_name, nodes) if name is not None))

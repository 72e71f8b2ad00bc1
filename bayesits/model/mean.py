"""The parts that the mean of a series is a sum of. docs/architecture.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.season import Cycle, cycle_of, harmonic_of
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Term, by_variable
from bayesits.sampling.priors import Prior

INTERCEPT, TREND = Term("intercept", "baseline"), Term("trend", "baseline")


class Scale(NamedTuple):
    """The sizes that default priors are measured in, so that a change of units changes nothing.

    All are on the scale of the link. For a batch of simulated series, they have an entry for each.
    """

    level: Any  # the typical outcome
    level_sd: Any  # the SD of the prior of the mean level
    effect_sd: Any  # that of a coefficient's prior, times the SD of its column
    spread: Any  # the outcomes' SD; under a link, 1
    between_levels: Any  # how far the levels of units may well differ
    column_sd: Mapping[str, float]  # by coefficient


class MeanPart(ABC):
    """One part of the mean. If a term of it has the role "effect", the counterfactual omits it."""

    terms: tuple[Term, ...]

    @abstractmethod
    def default_priors(self, scale: Scale) -> dict[str, Prior]:
        """A prior for each term, by name. It is cut off at the term's bounds."""

    @abstractmethod
    def expression(self, values: Mapping[str, Any], rows: Timeline) -> Any:
        """What the part adds to each row, in PyTensor, given its terms' variables by name."""

    @abstractmethod
    def formula(self) -> list[str]:
        """Its summands in the equation that a study prints."""

    @abstractmethod
    def in_words(self) -> list[str]:
        """Its entries in the list that a methods paragraph gives, after "a regression with"."""

    @property
    def is_effect(self) -> bool:
        """Whether the part is due to the intervention."""
        return any(term.role == "effect" for term in self.terms)

    def simulate(self, values: Any, rows: Timeline) -> Floats:
        """`expression` (S, rows) for S values of each term, such as draws or a plan's truths."""
        from bayesits.sampling.libraries import pt, pytensor

        one = {term.name: pt.dscalar() for term in self.terms}
        many = {variable: pt.as_tensor(np.array(values[k], float)) for k, variable in one.items()}
        curve = self.expression(one, rows) + np.zeros(rows.y.size)
        return pytensor.graph.vectorize_graph(curve, many).eval(mode="FAST_COMPILE")


@dataclass(frozen=True)
class LinearPart(MeanPart):
    """Coefficients times columns of the data. Every engine can fit a mean made of these."""

    terms: tuple[Term, ...]

    def normal_prior(self, term: Term, scale: Scale) -> tuple[Any, Any]:
        """The mean and the SD of a coefficient's default prior."""
        return 0.0, scale.effect_sd / scale.column_sd[term.name]

    def default_priors(self, scale: Scale) -> dict[str, Prior]:
        """A normal prior for each coefficient, which keeps the posterior conjugate."""
        moments = {term.name: self.normal_prior(term, scale) for term in self.terms}
        return {name: Prior("norm", (), *map(float, own)) for name, own in moments.items()}

    def expression(self, values: Mapping[str, Any], rows: Timeline) -> Any:
        """Each coefficient times its column. With units, a coefficient has a value for each row."""
        return sum(values[term.name] * rows.column(term) for term in self.terms)

    def formula(self) -> list[str]:
        """Nothing, unless the part says otherwise."""
        return []

    def in_words(self) -> list[str]:
        """Nothing, unless the part says otherwise."""
        return []


class Intercept(LinearPart):
    """The level at t = 0. Its default prior is on the level at the means of the other columns."""

    def normal_prior(self, term: Term, scale: Scale) -> tuple[Any, Any]:
        """Around the typical outcome."""
        return scale.level, scale.level_sd

    def formula(self) -> list[str]:
        """Its name."""
        return ["intercept"]


class Trend(LinearPart):
    """A straight line in time."""

    def formula(self) -> list[str]:
        """Its coefficient times t."""
        return ["trend*t"]

    def in_words(self) -> list[str]:
        """Its usual name."""
        return ["a linear trend"]


@dataclass(frozen=True)
class Changes(LinearPart):
    """A change in level, and perhaps in slope, under each condition but the baseline."""

    where: str = ""  # such as "at 1899", or "under B (against A)"

    def formula(self) -> list[str]:
        """With x_t for being under a condition, and t0 for its first time."""
        factors = {"level_change": "*x_t", "slope_change": "*x_t*(t - t0)"}
        return [
            name + (f"[{own[0].dim}]" if own[0].dim else "") + factors[name]
            for name, own in by_variable(self.terms).items()
        ]

    def in_words(self) -> list[str]:
        """What changes, and where."""
        sloped = "slope_change" in by_variable(self.terms)
        return [f"a change in {'level and slope' if sloped else 'level'} {self.where}"]


@dataclass(frozen=True)
class Season(LinearPart):
    """Sines and cosines of one cycle."""

    period: float = 0.0
    harmonics: int = 0  # that make its main shape; under drift it has further ones too

    @property
    def main_and_rest(self) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        """The coefficients of the main harmonics, and those of the others."""
        main = tuple(term for term in self.terms if harmonic_of(term) <= self.harmonics)
        return main, self.terms[len(main) :]

    def formula(self) -> list[str]:
        """Its period and its number of terms."""
        return [f"season({self.period:g} steps, {len(self.terms)} terms)"]

    def in_words(self) -> list[str]:
        """Its period and its number of terms."""
        return [f"{len(self.terms)} Fourier terms for a season of {self.period:g} steps"]


class Covariates(LinearPart):
    """Columns of the user's: numbers, or an indicator for each level of a category but one."""

    def formula(self) -> list[str]:
        """A number times its coefficient, or the coefficient of a category's level."""
        each = by_variable(self.terms).items()
        return [f"{name}[{name}_t]" if own[0].dim else f"{name}*[{name}]_t" for name, own in each]

    def in_words(self) -> list[str]:
        """An entry for each column."""
        return [
            f"the covariate {name}" + (f" (in {len(own) + 1} categories)" if own[0].dim else "")
            for name, own in by_variable(self.terms).items()
        ]


class ControlLine(LinearPart):
    """How a control's intercept and trend differ from the treated series'."""


class ControlChanges(LinearPart):
    """The changes that a control shows too, and that are therefore no effect."""


def linear_parts(
    coefficients: Sequence[Term], where: str = "", cycles: Sequence[Cycle] = ()
) -> tuple[LinearPart, ...]:
    """The parts that a series' columns belong to, in their order."""
    changes = {control_change(term) for term in coefficients if term.role == "effect"}

    def kind_of(term: Term) -> tuple[Any, ...]:
        """A part's class, and its fields beside its terms."""
        if term.role == "season":
            return Season, *cycle_of(term, cycles)
        if term.role == "control":
            return (ControlChanges if term in changes else ControlLine,)
        kinds = {"effect": (Changes, where), "covariate": (Covariates,)}
        return kinds.get(term.role, (Intercept if term == INTERCEPT else Trend,))

    grouped = groupby(coefficients, kind_of)
    return tuple(kind(tuple(own), *fields) for (kind, *fields), own in grouped)


def control_change(effect: Term) -> Term:
    """The term for the change that a control shows where the treated series has this effect."""
    return Term(f"control_{effect.variable}", "control", effect.dim, effect.label)


def with_control(
    terms: Sequence[Term], own: Floats, theirs: Floats
) -> tuple[list[Term], Floats, Floats]:
    """The terms that a control adds, and then the columns of the treated series and of the control.

    `own` and `theirs` are the columns of `terms` in each, as if both were treated.
    """
    roles = np.array([term.role for term in terms])
    line, effect = roles == "baseline", roles == "effect"
    added = [Term(f"{t.variable}_difference", "control") for t in terms if t.role == "baseline"]
    added += [control_change(term) for term in terms if term.role == "effect"]
    theirs = np.c_[np.where(effect, 0 * theirs, theirs), -theirs[:, line], theirs[:, effect]]
    return added, np.c_[own, 0 * own[:, line], own[:, effect]], theirs


def line_columns(
    ticks: Ints,
    codes: Ints,
    conditions: Sequence[str],
    starts: Sequence[int],
    *,
    trend: bool,
    slope_change: bool,
    named: bool = False,
) -> dict[Term, Floats]:
    """The columns of the intercept, the trend and the changes, for studies and designs alike.

    `starts` has the first tick of each condition but the baseline. If `named`, the conditions are
    interventions, each of which stays on and adds to those before it.
    """
    columns = {INTERCEPT: np.ones(ticks.size)}
    if trend:
        columns[TREND] = ticks.astype(float)
    for variable in ["level_change", "slope_change"][: 1 + slope_change]:
        for code, (name, start) in enumerate(zip(conditions[1:], starts, strict=True), 1):
            place = ("intervention" if named else "condition", name)
            term = Term(variable, "effect", *(place if named or len(conditions) > 2 else ()))
            under = np.where(codes < 0, np.nan, ticks >= start if named else codes == code)
            columns[term] = under * (ticks - start if variable == "slope_change" else 1)
    return columns

"""A micro-randomized trial that has no data yet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesits.common.algebra import dependent_column, in_terms_of
from bayesits.errors import DataError, choices, whole_number
from bayesits.kernels import mrt
from bayesits.kernels.jit import Floats
from bayesits.mrt import power_methods, truth
from bayesits.mrt.equations import JOINT
from bayesits.mrt.truth import RATIO, Plan, Values
from bayesits.protocol import (
    Analysis,
    Design,
    Method,
    Parameter,
    TermDraws,
    as_in_design,
    held_at_means,
    one_size,
    prepared,
)

Basis = Mapping[str, ArrayLike] | str
SHAPES = {"constant": [], "linear": ["t"], "quadratic": ["t", "t2"]}
COLUMNS = ["unit", "time", "available", "probability", "treatment", "outcome"]
CHUNK_ROWS, MOST_ROWS = 2**22, 2**29
FEW_PEOPLE = 10
CACHED = 2**15  # random numbers drawn at once


@dataclass(frozen=True, eq=False, repr=False)
class MRTDesign(Design):
    """A micro-randomized trial with a binary outcome, for `power` and `sample_size`.

    Parameters
    ----------
    units, points : int
        People, and decision points for each. `sample_size` can vary either.
    probability : float or array over the points
        The chance of treatment when available.
    availability : float or array over the points
        The chance of being available.
    moderators, controls : dict of arrays over the points, or a shape
        The terms, beside an intercept, with which the analysis models the log risk ratio and the
        log success rate without treatment. The shapes "linear" and "quadratic" give ``t`` and
        ``t2``, from t = 1. As a shape, the controls also get what a varying probability needs.

    Notes
    -----
    A truth gives each curve by its coefficients (``baseline``, ``baseline[t]``; ``effect``,
    ``effect[t]``), or by an average: ``success_rate`` and ``risk_ratio``. With ``rate_start`` or
    ``ratio_start``, the value at the first point, the curve is log-linear. With ``rate_peak`` or
    ``ratio_peak`` too, the point where it turns, it is log-quadratic.

    The simulator also takes ``delayed_effect``, ``serial_dependence``, ``rate_sd``,
    ``ratio_sd`` and ``burden``, which the formula leaves out; see docs/mrt.md.

    The methods are ``"formula"``, and ``"wald"`` and ``"emee"`` with the option ``correction``.

    Examples
    --------
    >>> design = bi.MRTDesign(units=50, points=30, probability=0.5, availability=0.8)
    >>> truth = {"success_rate": 0.3, "risk_ratio": 1.2}
    >>> bi.sample_size(design, truth, "formula", vary="units").n.item()
    83
    """

    units: int
    points: int
    probability: ArrayLike
    availability: ArrayLike = 1.0
    moderators: Basis = field(default_factory=dict)
    controls: Basis = field(default_factory=dict)

    _bare_fills: ClassVar[bool] = False
    _on_log_scale: ClassVar[bool] = True

    def __post_init__(self) -> None:
        own = vars(self)
        own.update(
            units=whole_number("units", self.units), points=whole_number("points", self.points)
        )
        own.update({name: self._curve(name, own[name]) for name in ("probability", "availability")})
        for name in ("moderators", "controls"):
            if isinstance(own[name], Mapping):
                own[name] = {str(k): self._curve(f"{name}[{k}]", v) for k, v in own[name].items()}
            elif not isinstance(own[name], str) or own[name] not in SHAPES:
                known = choices(own[name], SHAPES)
                raise DataError(
                    f"{name}: got {own[name]!r:.40}. Give a dict of arrays, or a shape. {known}"
                )
        terms = len(self._plan.effects) + len(self._plan.baselines)
        if self.units <= terms:
            raise DataError(
                f"units: too few people. {self.units} cannot test a model of {terms} terms; give "
                f"at least {terms + 1}."
            )

    def _curve(self, name: str, given: Any) -> Any:
        """A number, or a private copy of an array over the points."""
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape not in ((), (self.points,)) or not np.isfinite(values).all():
            raise DataError(
                f"{name}: got {given!r:.50}. Give a number, or one for each of the {self.points} "
                "decision points."
            )
        return values if values.ndim else float(values)

    @cached_property
    def _plan(self) -> Plan:
        p, a = (np.full(self.points, each, float) for each in (self.probability, self.availability))
        for name, values, bad, span in [
            ("probability", p, (p <= 0) | (p >= 1), "strictly between 0 and 1"),
            ("availability", a, (a < 0) | (a > 1) | (a.max() == 0), "from 0 to 1, not all 0"),
        ]:
            if bad.any():
                where = f" at decision point {bad.argmax() + 1}" * bool(np.ndim(vars(self)[name]))
                raise DataError(f"{name}: got {values[bad][0]:g}{where}. Give chances {span}.")
        f, g = self._basis("moderators", a > 0), self._basis("controls", a > 0)
        if isinstance(self.controls, str):
            for name, column in f.items():
                if dependent_column(np.transpose([*g.values(), p * column])[a > 0]) is None:
                    g[f"p*{name}" if name else "p"] = p * column
        effects, baselines = (
            [f"{term}[{name}]" if name else term for name in basis]
            for term, basis in [("effect", f), ("baseline", g)]
        )
        return Plan(
            p, a, np.transpose([*f.values()]), np.transpose([*g.values()]), effects, baselines
        )

    def _basis(self, argument: str, there: Any) -> dict[str, Floats]:
        """Columns by name; the intercept's is empty."""
        given, t = vars(self)[argument], np.arange(1.0, self.points + 1)
        if isinstance(given, str):
            given = {name: t**power for power, name in enumerate(SHAPES[given], 1)}
        columns = [np.full(self.points, values, float) for values in (1, *given.values())]
        lost = dependent_column(np.transpose(columns)[there])
        if lost is not None or "" in given:
            name = "" if lost is None else list(given)[lost - 1]
            raise DataError(
                f"{argument}: they do not have full rank, because {name!r} is unnamed, constant, "
                "or a sum of those before it. Drop it; the intercept is always there."
            )
        return dict(zip(["", *given], columns, strict=True))

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, np.ndarray):
                return f"<{value.min():.3g} to {value.max():.3g}>"
            if isinstance(value, dict):
                return f"{{{', '.join(f'{name!r}: {shown(v)}' for name, v in value.items())}}}"
            return repr(value)

        own = {name: vars(self)[name] for name in self.__dataclass_fields__ if name[0] != "_"}
        return (
            f"MRTDesign({', '.join(f'{k}={shown(v)}' for k, v in own.items() if shown(v) != '{}')})"
        )

    @property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The coefficients, the averages and shapes, and the simulator's own keys."""
        return dict.fromkeys([*self._plan.effects, *self._plan.baselines], 0.0) | truth.KEYS

    @property
    def testable(self) -> list[str]:
        """All effect terms jointly, and each alone."""
        return [JOINT] * (len(self._plan.effects) > 1) + list(self._plan.effects)

    @property
    def chunk_size(self) -> int:
        """How many trials to simulate at once."""
        return int(np.clip(CHUNK_ROWS // (self.units * self.points), 1, 250))

    @as_in_design
    def simulate(self, truth: Values, size: int, rng: np.random.Generator) -> mrt.Rows:
        """Trials in a packed form of no fixed meaning; `data_set` gives one as a table."""
        return _simulate(self._plan, self.units, truth, size, rng)

    @as_in_design
    def data_set(self, data: mrt.Rows, index: int) -> pd.DataFrame:
        """One trial, with a row for each person and point, and a column for each term."""
        plan, coded = self._plan, data[index].ravel()
        state, point = (coded // 2) % 3, coded // 6
        values = [np.repeat(np.arange(self.units) + 1, self.points), point + 1]
        values += [(state != mrt.UNAVAILABLE) * 1, plan.probability[point]]
        table = dict(zip(COLUMNS, [*values, (state == mrt.TREATED) * 1, coded % 2], strict=True))
        for terms, x in [(plan.effects, plan.f), (plan.baselines, plan.g)]:
            for term, column in zip(terms[1:], x.T[1:], strict=True):
                name = term.partition("[")[2][:-1]
                taken = name in table and not np.array_equal(table[name], column[point])
                table[term if taken else name] = column[point]
        return pd.DataFrame(table)

    @as_in_design
    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """`formula`, `wald` or `emee`."""
        column = None if term == JOINT else self._plan.effects.index(term)
        return prepared(
            power_methods.METHODS, method, power_methods.Test(self._plan, self.units, column, alpha)
        )

    @as_in_design
    def resized(self, **sizes: Any) -> Self:
        """With other `units`, or other `points` if no array runs over them."""
        name, _ = one_size(self, sizes, ["units", "points"])
        given: list[Any] = [self.probability, self.availability, self.moderators, self.controls]
        if name == "points" and any(
            np.ndim(each) or (each and isinstance(each, dict)) for each in given
        ):
            raise DataError(
                "vary: arrays over the decision points fix their number. Give numbers and shapes, "
                "as moderators='linear', or compare several designs in a dict."
            )
        return replace(self, **sizes)

    def _effects(self, term: str) -> Sequence[str]:
        return (
            [*self._plan.effects, *RATIO[1:]] if term in (JOINT, "effect") else [term, *RATIO[2:]]
        )

    def _searched(self, term: str) -> Sequence[str]:
        return ["effect", RATIO.average] if term in (JOINT, "effect") else [term]

    def _true_value(self, values: Values, term: str) -> Floats:
        if term == JOINT or self._has_two_targets(values):
            return values["effect"] * np.nan
        beta = truth.nearest(self._plan, truth.curves(self._plan, truth.distinct(values)))
        own = beta[:, self._plan.effects.index(term)]
        return np.where(np.abs(own) < 1e-13, 0.0, own) + 0 * values[term]

    def _has_two_targets(self, values: Values) -> bool:
        """Whether `wald` and `emee` average a curve that they cannot follow in different ways."""
        plan = self._plan
        if not np.ptp(plan.probability):
            return False
        true = truth.curves(plan, truth.distinct(values))
        return not np.allclose(truth.nearest(plan, true) @ plan.f.T, true.b, rtol=0, atol=1e-6)

    def _review(self, values: Values, typed: Mapping[str, bool]) -> list[str]:
        plan = self._plan
        truth.check_keys(plan, values, typed)
        found, there = truth.check_curves(plan, truth.distinct(values)), plan.availability > 0
        if in_terms_of(plan.g[there], (plan.probability[:, None] * plan.f)[there]) is None:
            found.append(
                "controls: the probability times each moderator, and times 1, is outside their "
                "span, so the formula and wald's level are not assured. Add those as controls, or "
                "give a shape such as controls='linear', which adds them."
            )
        if self._has_two_targets(values):
            found.append(
                "moderators: they cannot follow the true risk ratio, and the probability varies. "
                "The formula and wald then test an average that favours the points where it is "
                "near 0.5, and not risk_ratio; emee weighs the points evenly. No bias or "
                "coverage is given."
            )
        return found

    def _review_sizing(self, values: Values, term: str) -> None:
        beta = truth.nearest(self._plan, truth.curves(self._plan, truth.distinct(values)))
        own = beta * np.abs(self._plan.f).max(axis=0)
        if np.abs(own if term == JOINT else own[:, self._plan.effects.index(term)]).max() < 1e-9:
            raise DataError(
                f"truth: the effect to be sized ({term}) is zero, so no trial is large enough. "
                "Give a risk_ratio other than 1, or an effect other than 0."
            )

    def _doubt_of_size(self, vary: str) -> str | None:
        if vary != "units" or self.units > FEW_PEOPLE:
            return None
        return (
            f"The answer is {self.units} people. With {FEW_PEOPLE} or fewer, the formula and the "
            "sandwich are not to be relied on. Recruit more."
        )

    def _adopted(self, draws: Mapping[str, TermDraws]) -> Mapping[str, TermDraws]:
        """A fit's covariate that this design lacks is held at its mean, and not at 0."""
        return held_at_means(draws, self.parameters, lambda name: name.partition("[")[0])

    def _stated_defaults(self, term: str) -> Sequence[str]:
        return []

    def _curves(self, values: Values) -> Mapping[str, Floats]:
        plan = self._plan
        true = truth.curves(plan, truth.distinct(values))
        return {
            "untreated": np.exp(true.c),
            "treated": np.exp(true.c + true.b),
            "risk_ratio": np.exp(true.b),
            "modelled_ratio": np.exp(truth.nearest(plan, true) @ plan.f.T),
            "probability": plan.probability[None],
            "availability": plan.availability[None],
        }


def _simulate(
    plan: Plan, units: int, values: Values, size: int, rng: np.random.Generator
) -> mrt.Rows:
    if units * len(plan.f) > MOST_ROWS:
        raise DataError(f"units: {units:,} people are too many to simulate. Use the formula.")
    values, out = truth.distinct(values), np.empty((size, units, len(plan.f)), np.int32)
    rate, ratio = (np.exp(each.clip(None, 200), order="C") for each in truth.curves(plan, values))
    curves = plan.availability, plan.probability, rate, ratio, truth.breaks(values)
    width = 2 + 3 * len(plan.f)
    random = np.empty((1 + CACHED // width, width))
    for first in range(0, units * size, len(random)):  # by person: a larger trial adds to a smaller
        mrt.simulate(*curves, rng.random(out=random[: units * size - first]), first, out)
    return out

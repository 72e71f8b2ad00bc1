"""The power of a counterfactual, from its own baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesits.common.posteriors import by_rule
from bayesits.common.season import columns_of_cycles
from bayesits.counterfactual.inference import GIBBS, BaselineInference
from bayesits.errors import DataError, counted, whole_number
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.forecast import Horizon
from bayesits.model.mean import INTERCEPT, TREND
from bayesits.model.timeline import Timeline
from bayesits.protocol import (
    Analysis,
    Design,
    Method,
    Parameter,
    TermDraws,
    Verdicts,
    as_in_design,
    one_size,
    prepared,
)
from bayesits.results.terms import Draws
from bayesits.sampling.rules import Rule
from bayesits.sampling.seeds import stream

EFFECT, AVERAGE = "level_change", "average"
LEAST_MEAN = 1e-100  # stands for no events, where a logarithm is taken
MOST_FUTURES = 24  # of the controls


class Futures(NamedTuple):
    """F ways in which the controls may go on, and for each the posterior's forecasts."""

    rows: list[Timeline]
    noise: Floats  # (post, S) one continuation for each draw
    totals: Floats  # (F, S) of the outcomes over the follow-up, sorted


class _Tested(NamedTuple):
    design: "CounterfactualDesign"
    term: str
    alpha: float


@dataclass(frozen=True, repr=False)
class CounterfactualDesign(Design):
    """A real baseline with a follow-up still to come. It comes from ``Counterfactual.design``.

    The baseline's posterior is both the truth and the analysis: a follow-up is drawn from its
    forecast, is given a lasting effect, and is tested against that forecast. So the power is that
    of this baseline and these controls, if the model holds; ``check()`` and placebos test that.
    The controls go on as they changed in stretches of the baseline, all together.

    Parameters
    ----------
    baseline
        The study's data and model.
    post : int
        The steps of follow-up. With controls, it must be shorter than the baseline.

    Notes
    -----
    A truth has ``level_change`` alone: for counts and logarithms, the logarithm of a ratio. A
    fit gives it its average effect, and nothing else. The method is ``"bayes"``,
    with the rule of `PhaseDesign`:
    ``alternative``, ``margin`` and ``threshold``.

    Examples
    --------
    >>> before = bi.example("seatbelts").iloc[108:168]
    >>> columns = {"outcome": "front", "time": "month", "controls": ["rear", "kms"]}
    >>> design = bi.Counterfactual(before, intervention=None, **columns).design(post=12)
    >>> round(bi.power(design, {"level_change": -300}, "bayes", rng=1).power.item(), 1)
    1.0
    """

    baseline: BaselineInference
    post: int

    def __post_init__(self) -> None:
        vars(self)["post"] = whole_number("post", self.post)
        if self.baseline.data.names and not self._origins.size:
            raise DataError(
                f"post: the controls go on as they did in the baseline, whose "
                f"{self._past.span} steps are too few for a follow-up of {self.post}. Shorten that."
            )

    def __repr__(self) -> str:
        data = self.baseline.data
        controls = counted(len(data.names), "control")
        baseline = f"{data.subject}: {self._past.y.size} outcomes, {controls}"
        return f"CounterfactualDesign({baseline}, post={self.post})"

    @property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The lasting effect."""
        return {EFFECT: 0.0}

    @property
    def testable(self) -> list[str]:
        """That effect, which is also the average one."""
        return [EFFECT, AVERAGE]

    @as_in_design
    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Floats:
        """Follow-ups (size, post + 1): the outcomes, and last which future the controls had."""
        model, draws = self.baseline.model, self._draws
        future = rng.integers(len(self._futures.rows), size=size)
        picked = rng.integers(len(draws), size=size)
        some, outcomes = draws.take(picked), np.empty((size, self.post))
        eta = self._futures.noise[:, picked] + truth[EFFECT]
        for place, rows in enumerate(self._futures.rows):
            if (own := future == place).any():
                mean = rows.x @ some.take(own).stacked(model.coefficients).T
                outcomes[own] = self._outcomes(mean + eta[:, own], rows, some.take(own), rng).T
        return np.c_[outcomes, future]

    @as_in_design
    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """The posterior of the effect over the whole follow-up."""
        return prepared({"bayes": _bayes, GIBBS: _bayes}, method, _Tested(self, term, alpha))

    @as_in_design
    def data_set(self, data: Floats, index: int) -> pd.DataFrame:
        """The baseline and a follow-up: `time` in steps, `phase`, `outcome` and the controls.

        The controls are on the scale of the model.
        """
        own, past, rows = self.baseline.data, self._past, self._futures.rows[int(data[index, -1])]
        phase = np.repeat(["pre", "post"], [past.y.size, self.post])
        table = {"time": np.r_[past.t, rows.t], "phase": phase}
        table["outcome"] = np.r_[own.values[own.before], data[index, :-1]]
        table |= {"exposure": np.r_[past.size, rows.size]} if own.size_name else {}
        controls = np.vstack([past.x, rows.x])[:, len(own.own_columns) :]
        return pd.concat([pd.DataFrame(table), pd.DataFrame(controls, columns=own.names)], axis=1)

    @as_in_design
    def resized(self, **sizes: Any) -> Self:
        """With another ``post``."""
        return replace(self, post=one_size(self, sizes, ["post"])[1])

    @property
    def _on_log_scale(self) -> bool:  # type: ignore[override]
        return self.baseline.data.multiplies

    def _effects(self, term: str) -> Sequence[str]:
        return [EFFECT]

    def _true_value(self, values: Mapping[str, Floats], term: str) -> Floats:
        return values[EFFECT]

    def _adopted(self, draws: Mapping[str, TermDraws]) -> Mapping[str, TermDraws]:
        """The baseline brings its own terms, so only a fit's effect is taken."""
        if (average := draws.get("average_effect")) is None:
            return {name: own for name, own in draws.items() if name == EFFECT}
        if self._on_log_scale:
            observed = max(average.attrs["observed"], LEAST_MEAN)
            ratio = observed / np.maximum(average.attrs["observed"] - average.values, LEAST_MEAN)
            average = average._replace(values=np.log(ratio))
        return {EFFECT: average}

    @property
    def _past(self) -> Timeline:
        return self.baseline.data.timeline.observed

    @property
    def _draws(self) -> Draws:
        return self.baseline.for_planning

    @cached_property
    def _origins(self) -> Ints:
        """The ticks from which the controls' changes are replayed; in the same season, if any."""
        ticks, cycles = self._past.t, self.baseline.data.cycles
        found = np.arange(ticks[0], ticks[-1] - self.post + 1)
        for period in [cycle.period for cycle in cycles]:
            alike = found[np.abs((ticks[-1] - found + 0.5) % period - 0.5) <= 0.5]
            found = alike if alike.size else found
        return found[
            np.unique(np.linspace(0, found.size - 1, min(found.size, MOST_FUTURES)).astype(int))
        ]

    @cached_property
    def _futures(self) -> Futures:
        data, model, past, draws = self.baseline.data, self.baseline.model, self._past, self._draws
        rows = [self._future(origin) for origin in (self._origins if data.names else [0])]
        rng = stream(0, 1)
        shocks = rng.standard_normal((self.post, len(draws)))
        coefficients = draws.stacked(model.coefficients).T
        noise = (
            Horizon(past, rows[0]).linear_predictor(model, draws, shocks) - rows[0].x @ coefficients
        )
        totals = [
            self._outcomes(own.x @ coefficients + noise, own, draws, rng).sum(axis=0)
            for own in rows
        ]
        return Futures(rows, noise, np.sort(totals))

    def _future(self, origin: int) -> Timeline:
        """The follow-up's rows, with the controls changing as they did from an earlier tick."""
        data, past, steps = self.baseline.data, self._past, np.arange(1, self.post + 1)
        ticks, controls = past.t[-1] + steps, past.x[:, len(data.own_columns) :]
        own = {INTERCEPT: np.ones(self.post), TREND: ticks}
        own |= columns_of_cycles(data.cycles, [ticks] * len(data.cycles), complete=True)
        then = [np.interp(origin + np.r_[0, steps], past.t, control) for control in controls.T]
        later = [now + path[1:] - path[0] for now, path in zip(controls[-1], then, strict=True)]
        x = np.column_stack([*(own[term] for term in data.own_columns), *later])
        y, size = np.full(self.post, np.nan), np.full(self.post, past.size[-1])
        return Timeline.of_one(past.coefficients, ticks, 0 * steps + 1, [ticks[0]], x, y, size)

    def _outcomes(
        self, eta: Floats, rows: Timeline, draws: Draws, rng: np.random.Generator
    ) -> Floats:
        found = self.baseline.model.outcome.simulate(eta, rows.size[:, None], draws, rng)
        return np.exp(found.clip(None, 600)) if self.baseline.data.logged else found


def _bayes(
    tested: _Tested,
    *,
    alternative: str = "two-sided",
    margin: float = 0.0,
    threshold: float | None = None,
) -> Analysis:
    rule = Rule(alternative, margin)
    return by_rule(partial(_run, tested, rule), tested, rule, threshold)


def _run(
    tested: _Tested, rule: Rule, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    """The effect falls as the forecast rises, so its quantiles are the sorted totals' reversed."""
    design, alpha, observed = tested.design, tested.alpha, data[:, :-1].sum(axis=1)
    rows = np.empty((4, observed.size))
    for place, totals in enumerate(design._futures.totals):
        own = observed[data[:, -1] == place]
        limits = np.quantile(totals, [0.5, 1 - alpha / 2, alpha / 2])[:, None]
        if design._on_log_scale:
            effects = np.log(own.clip(LEAST_MEAN) / limits.clip(LEAST_MEAN))
            edges = own / np.exp(rule.points[:, None])
        else:
            effects, edges = (own - limits) / design.post, own - design.post * rule.points[:, None]
        ranks = sum(np.searchsorted(totals, edges, side) for side in ("left", "right"))  # type: ignore[call-overload]
        rows[:, data[:, -1] == place] = [
            rule.tail_probability(1 - ranks / (2 * totals.size)),
            *effects,
        ]
    return Verdicts.of_limits(rows[0], rows[1], rows[2], rows[3], truth)

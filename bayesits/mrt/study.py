"""A micro-randomized trial's data."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import listing, warn
from bayesits.mrt import build, checks, describe, impact, methods
from bayesits.mrt.design import MRTDesign
from bayesits.mrt.fit import MRTFit
from bayesits.mrt.pilot import MRTPilot
from bayesits.mrt.record import Record
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.options import lists_methods
from bayesits.results.study import Methods, Study
from bayesits.results.terms import Term
from bayesits.tables.read import PathLike

DESCRIBED: dict[str, tuple[str, Callable[..., Answer]]] = {
    "emee": ("the default, as R's ``MRTAnalysis::emee``.", methods.emee),
    "wald": ("the test that the sample size formula plans for.", methods.wald),
    "bayes": ("the Bayesian bootstrap of ``emee`` over people.", methods.bayes),
}


@lists_methods(DESCRIBED)
class MRT(Study):
    """A micro-randomized trial: the effect of a treatment on the binary outcome that follows it.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each person and decision point, in any order. Follow-up may differ.
    outcome, treatment : str
        Columns of 0 and 1. Both may be empty where the person was unavailable.
    unit, time : str
        The columns of the people, and of the decision points.
    probability : str or float
        The chance of treatment, or its column.
    available : str, optional
        A column with 1 where the person could be randomized. By default everyone always was.
    moderators : list of str
        Columns on which the log risk ratio depends. With none, the effect is the overall one.
    controls : list of str
        Columns that predict the outcome, for precision. All must be known before the treatment.
    numerator : str or float, optional
        The probability in the numerator of ``emee``'s weights; by default the mean probability. A
        column may depend on the moderators only.

    Notes
    -----
    The methods of ``fit``, and their options with their defaults:

    {methods}

    Examples
    --------
    >>> columns = {"unit": "person", "time": "day", "available": "available", "probability": 0.5}
    >>> data = bi.example("prompts")
    >>> bi.MRT(data, outcome="walked", treatment="prompt", moderators=["day"], **columns).terms
    ['effect', 'effect[day]', 'baseline']
    """

    _fit_class = MRTFit
    _methods: ClassVar[Methods] = {name: function for name, (_, function) in DESCRIBED.items()}

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        treatment: Hashable,
        unit: Hashable,
        time: Hashable,
        probability: Hashable,
        available: Hashable = None,
        moderators: Iterable[Hashable] = (),
        controls: Iterable[Hashable] = (),
        numerator: Hashable = None,
    ) -> None:
        named = {"outcome": outcome, "treatment": treatment, "unit": unit, "time": time}
        chances = {"probability": probability, "numerator": numerator}
        with self._reading():
            self._record = build.build(data, named, chances, available, moderators, controls)

    def __repr__(self) -> str:
        return describe.study(self._record)

    def design(self, **sizes: Any) -> MRTDesign:
        """A design like this trial, for planning the next from a ``bayes`` fit.

        Its availability is the share of people whose row was used at each point, so it includes
        dropout. It keeps the moderators and controls that depend on the time alone.

        Parameters
        ----------
        **sizes
            Another size for it: ``units`` or ``points``.

        Returns
        -------
        MRTDesign
        """
        record = self._record

        def by_time(values: np.ndarray) -> np.ndarray | None:
            mean = record.mean_by_time(values)
            return mean if np.allclose(values, mean[record.points], rtol=1e-10, atol=0) else None

        moderators, controls = (
            {
                k: own
                for k, column in zip(names, x.T[1:], strict=True)
                if (own := by_time(column)) is not None
            }
            for names, x in [(record.moderators, record.f), (record.controls, record.g)]
        )
        spans = pd.Series(record.points).groupby(record.codes).agg(np.ptp) + 1
        if spans.max() < 0.75 * len(record.times):
            warn(
                f"time: people start at different times, so this design has {len(record.times)} "
                f"points, though nobody's span more than {spans.max()}. Count each person's time "
                "from their own start."
            )
        chance = by_time(record.chance) if np.ptp(record.chance) else None
        found = MRTDesign(
            record.units.count,
            len(record.times),
            float(np.round(record.chance.mean(), 12)) if chance is None else chance,
            np.bincount(record.points) / record.units.count,
            moderators,
            controls,
        )
        return found.resized(**sizes) if sizes else found

    @property
    def _scale(self) -> str:
        moderators = self._record.moderators
        return " on the log scale" + f" (effect is where {listing(moderators)} = 0)" * bool(
            moderators
        )

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._record,)

    def _draw_attrs(self) -> Mapping[str, dict[str, Any]]:
        """A design that lacks a moderator or a control holds it at its mean."""
        record = self._record
        each = zip(record.terms, np.r_[record.f.mean(0), record.g.mean(0)], strict=True)
        return {term.name: {"mean": float(mean)} for term, mean in each if term.label is not None}

    def _pilot(self) -> MRTPilot:
        return MRTPilot(self._record)

    def _terms(self) -> Sequence[Term]:
        return self._record.terms

    def _headline(self) -> str:
        return describe.headline(self._record)

    def _observed(self) -> xr.DataArray:
        name = self._record.outcome
        return xr.DataArray(self._record.y.copy(), dims="row", name=name + "_" * (name == "row"))

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return describe.conclusion(self._record, answer, prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._record)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(self._record, answer.method, answer.options)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return impact.impact(self._record, answer, prob)

    def _checks(self, answer: Answer) -> Iterable[Check]:
        beta = answer.summary()["estimate"].sel(term=self._record.effects).to_numpy()
        return checks.all_checks(self._record, answer.options.get("correction", False), beta)

    def _state(self) -> xr.Dataset:
        return self._record.state()

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._record = Record.restore(state)
        return study

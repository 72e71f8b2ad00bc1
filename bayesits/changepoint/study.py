"""The study of when several units changed."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.changepoint.data import build
from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.findings import checks, describe, impact
from bayesits.changepoint.findings.effect import effect
from bayesits.changepoint.fit import ChangePointFit
from bayesits.changepoint.inference import PanelInference
from bayesits.changepoint.methods import frequentist
from bayesits.changepoint.model.priors import Candidates, PanelPriors
from bayesits.changepoint.plan.design import ChangePointDesign
from bayesits.common import bayes
from bayesits.common.bayesian_study import BayesianStudy
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.effect import Effect, Window
from bayesits.results.options import lists_methods
from bayesits.results.study import Methods
from bayesits.results.terms import Term
from bayesits.sampling.priors import restored_priors, saved_priors
from bayesits.sampling.seeds import Seed
from bayesits.tables.panels import Wide
from bayesits.tables.read import PathLike

DESCRIBED: dict[str, tuple[str, Callable[..., Answer]]] = {
    "bayes": ("the default. It is ``exact`` where that applies, and else ``nuts``.", bayes.bayes),
    "nuts": ("the posterior of the PyMC model.", bayes.nuts),
    "exact": (
        "the same posterior by quadrature. A season, or a prior on a change, needs "
        '``noise="shared"``.',
        bayes.exact,
    ),
    "wald": ("R-MITS as published.", frequentist.wald),
    "bootstrap": (
        "a test that keeps its level, also when units move together, and a confidence set for the "
        "change point.",
        frequentist.resampled,
    ),
}


@lists_methods(DESCRIBED)
class ChangePoint(BayesianStudy):
    """Units that all changed their line at one unknown time, with AR(1) noise: R-MITS.

    The constructor checks and copies the data; ``fit()`` analyses them. Print the study to see
    its equation, rows, gaps and priors.

    Parameters
    ----------
    data : pandas.DataFrame or path
        One row for each unit and time, in any order. Units may differ in length and have gaps.
    outcome, time : str
        The columns of a continuous outcome, and of numbers, dates or periods.
    unit : str, optional
        The column that names the units. Without it there is one series.
    candidates : (first, last), optional
        The window for the first time of the new regime, both ends included. By default a tenth
        of the series each side of ``intervention``, or with none its middle 70%.
    intervention : optional
        The formal start. It adds the term ``lag``, which is negative for anticipation.
    noise : {"by_phase", "shared"}
        A rho and a sigma for each unit before the change and again after it, or one throughout.
    season, harmonics, step
        As for `NOf1`. Each unit has its own season, the same in both phases.
    priors : dict, optional
        Frozen scipy.stats distributions, or PyMC's, by term; a bare name covers every unit. For
        ``change_point`` or ``lag``: a distribution, a list of weights, or a dict of them.

    Notes
    -----
    The methods of ``fit``, and their options with their defaults. The Bayesian ones also take
    ``priors=None``: priors for this fit alone, laid over the study's.

    {methods}

    Examples
    --------
    >>> data = bi.example("hospital")  # simulated
    >>> study = bi.ChangePoint(
    ...     data, outcome="satisfaction", time="month", unit="ward", intervention="2010-07"
    ... )
    >>> study.fit(rng=1).change_point
    Timestamp('2010-05-01 00:00:00')
    """

    _panel: Panel
    _priors: PanelPriors
    _fit_class = ChangePointFit
    _methods: ClassVar[Methods] = {name: function for name, (_, function) in DESCRIBED.items()}

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        time: Hashable,
        unit: Hashable = None,
        candidates: tuple[Any, Any] | None = None,
        intervention: object = None,
        noise: str = "by_phase",
        season: float | None = None,
        harmonics: int = 2,
        step: object = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        with self._reading():
            wide = Wide.of(data, outcome, time, unit, step)
            self._panel = build.build(wide, candidates, intervention, noise, season, harmonics)
        self._priors = PanelPriors.default(self._panel.seasons, self._panel.candidates.size)
        self._priors = self._with_priors(priors)._priors

    def fit(self, method: str | None = None, *, rng: Seed = None, **options: Any) -> ChangePointFit:
        """Fit the model by one method.

        Parameters
        ----------
        method : str, optional
            One of the methods that ``help()`` on the study lists; by default "bayes".
        rng : int or numpy.random.Generator, optional
            The seed. The fit records the seed that it used, so any fit can be repeated.
        **options
            The method's own options, which are listed with it.

        Returns
        -------
        ChangePointFit
            A `Fit`, with ``change_point``, ``candidates``, and ``p_value`` or ``prob_change``.
        """
        return cast(ChangePointFit, super().fit(method, rng=rng, **options))

    def to_pymc(self) -> Any:
        """The model as a ``pymc.Model``, to sample or to change. ``fit_from`` takes its draws.

        Every term is a named variable, and the change point is summed out and drawn back. ``nuts``
        targets the same posterior, but also integrates the lines out, and so mixes better.

        Returns
        -------
        pymc.Model
        """
        from bayesits.changepoint.model.to_pymc import write_model

        with self._stamped_model() as model:
            write_model(self._panel, self._priors, self._observed())
        return model

    def design(self, **sizes: Any) -> ChangePointDesign:
        """The design that this study had, with no gaps or season, and every unit at full length.

        Parameters
        ----------
        **sizes
            Another size for it: ``units=10`` or ``length=120``.

        Returns
        -------
        ChangePointDesign
        """
        panel = self._panel
        design = ChangePointDesign(
            1 if panel.data.unit is None else panel.data.labels,
            int(panel.data.axis.ticks[-1]),
            (int(panel.candidates[0]), int(panel.candidates[-1])),
            noise="shared" if panel.shared else "by_phase",
        )
        return design.resized(**sizes) if sizes else design

    def __repr__(self) -> str:
        return describe.study(self._panel, self._priors)

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study, panel = copy.copy(self), self._panel
        candidates = Candidates(panel.times, panel.numbers)
        study._priors = self._priors.updated(priors, panel.labels, panel.shared, candidates)
        return study

    @property
    def _inference(self) -> PanelInference:
        return PanelInference(self._panel, self._priors)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._inference if method in bayes.METHODS else self._panel,)

    def _draw_attrs(self) -> Mapping[str, dict[str, Any]]:
        """A design puts the change point as far from its own middle candidate."""
        panel = self._panel
        numbers, ticks, anchor = panel.numbers[0], panel.candidates, panel.units[0].anchor
        step = (numbers[-1] - numbers[0]) / (ticks[-1] - ticks[0]) if ticks.size > 1 else 1.0
        return {"change_point": {"middle": numbers[ticks == anchor][0], "step": step}}

    def _summary_attrs(self) -> dict[str, Any]:
        panel, found = self._panel, super()._summary_attrs()
        if panel.times.dtype.kind in "if":
            return found
        times = {panel.show(i): float(t) for i, t in enumerate(panel.numbers[0])}
        return found | {"times": times, "times_of": "change_point"}

    def _attrs_beside(self, summaries: Sequence[xr.Dataset]) -> dict[str, Any]:
        times = [each.attrs.get("times") for each in summaries]
        shared = times[0] and times.count(times[0]) == len(times)
        return {"times": times[0], "times_of": "change_point"} if shared else {}

    def _terms(self) -> Sequence[Term]:
        return self._panel.terms

    def _headline(self) -> str:
        return describe.headline(self._panel)

    def _observed(self) -> xr.DataArray:
        data, taken = self._panel.data, {term.variable for term in self._terms()}
        taken |= {"row", "time", "unit", "chain", "draw", "harmonic", "candidate", "probability"}
        units, rows = np.nonzero(~np.isnan(data.values))
        coords = {"row": np.arange(rows.size), "time": ("row", data.axis.times[rows])}
        coords |= {} if data.unit is None else {"unit": ("row", np.array(data.labels)[units])}
        name = data.outcome + "_" * (data.outcome in taken)
        return xr.DataArray(data.values[units, rows], coords, "row", name)

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return describe.conclusion(self._panel, answer, prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._panel)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(answer.method, answer.options)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return impact.impact(self._panel, answer, prob)

    def _effect(self, answer: Answer, window: Window) -> Effect:
        return effect(self._panel, answer, window)

    def _checks(self, answer: Answer) -> Iterable[Check]:
        return checks.checks(self._panel, answer, self._priors)

    def _state(self) -> xr.Dataset:
        state = self._panel.to_dataset().assign(weights=("candidate", self._priors.weights))
        return state.assign_attrs(priors=saved_priors(self._priors.given))

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._panel = Panel.from_dataset(state)
        given = restored_priors(state.attrs["priors"])
        study._priors = PanelPriors(study._panel.seasons, given, state["weights"].to_numpy())
        return study

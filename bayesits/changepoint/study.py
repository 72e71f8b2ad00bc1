"""The study of when several units changed."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.changepoint.data import build
from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.findings import checks, describe, impact
from bayesits.changepoint.fit import ChangePointFit
from bayesits.changepoint.methods import bayes, frequentist
from bayesits.changepoint.model.priors import Candidates, PanelPriors, UnitPriors
from bayesits.changepoint.plan.design import ChangePointDesign
from bayesits.results.checks import Check
from bayesits.results.fit import Fit
from bayesits.results.study import Study
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import Seed
from bayesits.tables.panels import Wide
from bayesits.tables.read import PathLike


class ChangePoint(Study):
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
        Frozen scipy.stats distributions by term; a bare name covers every unit. For
        ``change_point`` or ``lag``: a distribution, a list of weights, or a dict of them.

    Notes
    -----
    The methods of ``fit``, and their options:

    - ``"bayes"``, the default: ``exact`` where it applies, else ``nuts``.
    - ``"exact"``: the posterior by quadrature. A season, or a prior on a change, needs
      ``noise="shared"``. ``priors, draws, chains``, and the switches ``prior_predictive,
      posterior_predictive, log_likelihood``.
    - ``"nuts"``: the same posterior from PyMC. Those options, and ``tune, target_accept, cores``.
    - ``"wald"``: R-MITS as published. ``alpha`` is the level whose false alarms it checks.
    - ``"bootstrap"``: a test that keeps its level, also when units move together, and a
      confidence set for the change point. ``n_resamples`` (999).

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
    _methods: ClassVar[Mapping[str, Callable[..., Fit]]] = {
        "bayes": bayes.bayes,
        "nuts": bayes.nuts,
        "exact": bayes.exact,
        "wald": frequentist.wald,
        "bootstrap": frequentist.resampled,
    }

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
        wide = Wide.of(data, outcome, time, unit, step)
        self._panel = build.build(wide, candidates, intervention, noise, season, harmonics)
        self._priors = PanelPriors.default(self._panel.seasons, self._panel.candidates.size)
        self._priors = self._with_priors(priors)._priors

    def fit(self, method: str | None = None, *, rng: Seed = None, **options: Any) -> ChangePointFit:
        """Fit the model by one method; see the class for their options.

        Returns
        -------
        ChangePointFit
            A `Fit`, with ``change_point``, ``candidates``, and ``p_value`` or ``prob_change``.
        """
        return cast(ChangePointFit, super().fit(method, rng=rng, **options))

    def to_pymc(self) -> Any:
        """The model as a ``pymc.Model``, with tau summed out and a variable for each term.

        ``nuts`` targets the same posterior, but also integrates the lines out, and so mixes better.
        """
        from bayesits.changepoint.model import to_pymc

        return to_pymc.build_pymc_model(self._panel, self._priors, self._observed())

    def design(self, **sizes: Any) -> ChangePointDesign:
        """The design that this study had, with no gaps or season, and every unit at full length.

        Parameters
        ----------
        **sizes
            Another size for it: ``units=10`` or ``length=120``.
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
        if priors is None:
            return self
        study, panel = copy.copy(self), self._panel
        candidates = Candidates(panel.times, panel.numbers)
        study._priors = self._priors.updated(priors, panel.labels, panel.shared, candidates)
        return study

    def _unit_priors(self) -> Iterator[UnitPriors]:
        panel = self._panel
        for unit, label, y in zip(panel.units, panel.labels, panel.ys, strict=True):
            yield self._priors.of_unit(unit, label, y, panel.shared)

    def _fit_of(self, tree: xr.DataTree) -> Fit:
        return ChangePointFit(self, tree)

    def _summary_attrs(self) -> dict[str, Any]:
        panel, found = self._panel, super()._summary_attrs()
        if panel.times.dtype.kind in "if":
            return found
        return found | {"times": {panel.show(i): float(t) for i, t in enumerate(panel.numbers[0])}}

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

    def _conclusion(self, fit: Fit, prob: float) -> str:
        return describe.conclusion(cast(ChangePointFit, fit), prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._panel)

    def _method_in_words(self, fit: Fit) -> str | None:
        return describe.method_in_words(self._panel, fit.method, fit.attrs["options"])

    def _impact(self, fit: Fit, prob: float) -> xr.Dataset:
        return impact.impact(cast(ChangePointFit, fit), prob)

    def _checks(self, fit: Fit) -> Iterable[Check]:
        return checks.checks(cast(ChangePointFit, fit), self._priors)

    def _state(self) -> xr.Dataset:
        given = {name: astuple(prior) for name, prior in self._priors.given.items()}
        state = self._panel.to_dataset().assign(weights=("candidate", self._priors.weights))
        return state.assign_attrs(priors=given)

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._panel = Panel.from_dataset(state)
        given = {name: Prior.restored(saved) for name, saved in state.attrs["priors"].items()}
        study._priors = PanelPriors(study._panel.seasons, given, state["weights"].to_numpy())
        return study

"""The study of when several units changed."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import pandas as pd
import xarray as xr

from bayesits.changepoint import routines
from bayesits.changepoint.data import build
from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import middle
from bayesits.changepoint.findings import describe
from bayesits.changepoint.fit import ChangePointFit
from bayesits.changepoint.general.build import Columns
from bayesits.changepoint.general.build import build as build_general
from bayesits.changepoint.general.checks import unasked
from bayesits.changepoint.general.form import USUAL_NOISE, Form
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.changepoint.general.trial import DriftTrial
from bayesits.changepoint.model.priors import Candidates, PanelPriors
from bayesits.changepoint.plan.design import ChangePointDesign
from bayesits.changepoint.routines import routines_of
from bayesits.common import bayes
from bayesits.common.bayesian_study import BayesianStudy
from bayesits.common.covariates import names_of
from bayesits.common.inference import Inference
from bayesits.model.outcomes import NORMAL, family_of
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.effect import Effect, Window
from bayesits.results.options import lists_methods
from bayesits.results.study import Methods
from bayesits.results.terms import Term
from bayesits.sampling.priors import restored_priors, saved_priors
from bayesits.sampling.seeds import Seed
from bayesits.tables.panels import Wide
from bayesits.tables.read import PathLike, as_table

DESCRIBED: dict[str, tuple[str, Callable[..., Answer]]] = {
    "bayes": (
        "the default. It needs no MCMC where that is possible, and else is ``nuts``.",
        bayes.bayes,
    ),
    "nuts": ("the posterior of the PyMC model.", bayes.nuts),
    "exact": (
        "the same posterior without MCMC. Under ``by_phase`` it takes no season, and no prior on a "
        "change.",
        bayes.exact,
    ),
    "laplace": (
        "that too. A fit has this name where it takes normal approximations: for counts, "
        "successes, pooling and shared shocks.",
        bayes.exact,
    ),
    "wald": ("the supremum Wald test; by default, R-MITS as published.", routines.wald),
    "bootstrap": (
        "a test that keeps its level, also when units move together, and a confidence set for the "
        "change point.",
        routines.bootstrap,
    ),
}


@lists_methods(DESCRIBED)
class ChangePoint(BayesianStudy):
    """Units that all changed their line at one unknown time.

    By default this is the published model, R-MITS. For real panels, give ``noise="drift"`` and
    ``pooled=True``. The constructor checks and copies the data; ``fit()`` analyses them. Print
    the study to see its equation, rows, gaps and priors.

    Parameters
    ----------
    data : pandas.DataFrame or path
        One row for each unit and time, in any order. Units may differ in length and have gaps.
    outcome, time : str
        The columns of the outcome, and of numbers, dates or periods.
    unit : str, optional
        The column that names the units. Without it there is one series.
    candidates : (first, last), optional
        The window for the first time of the new regime, both ends included. By default a tenth
        of the series each side of ``intervention``, or with none its middle 70%.
    intervention : optional
        The formal start. It adds the term ``lag``, which is negative for anticipation.
    noise : {"by_phase", "shared", "drift"}
        A rho and a sigma for each unit before the change and again after it; one of each
        throughout; or that, with a level and a slope that wander. With any of the options from
        `pooled` to `slope_change`, the default is "shared".
    pooled : bool
        Draw the units' changes around the population's, and ask whether that changed.
    shared_shocks : bool, optional
        Let the units' innovations correlate. By default they do, except in the published model
        and with `unit_times`.
    unit_times : bool
        Give each unit its own time in the window, scattered around the shared one.
    family, exposure, trials, covariates
        As for `NOf1`, but without "student_t". Each unit has its own coefficients.
    trend, slope_change : bool
        Whether the baseline has a slope, and whether that changes too.
    season, harmonics, step
        As for `NOf1`. Each unit has its own season, the same in both phases. The published model
        takes one, as a number.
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

    _panel: Panel | GeneralPanel
    _priors: Any  # of the panel's own model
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
        noise: str = USUAL_NOISE,
        pooled: bool = False,
        shared_shocks: bool | None = None,
        unit_times: bool = False,
        family: str = "normal",
        exposure: Hashable | float = None,
        trials: Hashable | int = None,
        covariates: Iterable[Hashable] | None = (),
        trend: bool = True,
        slope_change: bool = True,
        season: Any = None,
        harmonics: int | Sequence[int] = 2,
        step: object = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        names = names_of(covariates)
        form = Form.of(
            noise=noise,
            family=family,
            exposure=exposure,
            trials=trials,
            covariates=bool(names),
            shared_shocks=shared_shocks,
            trend=trend,
            slope_change=slope_change,
            pooled=pooled,
            unit_times=unit_times,
        )
        with self._reading():
            table = as_table(data)
            wide, positions = Wide.placed(table, outcome, time, unit, step)
            if form is None:
                panel = build.build(
                    wide, candidates, intervention, noise == "shared", season, cast(int, harmonics)
                )
                self._panel, self._priors = (
                    panel,
                    PanelPriors.default(panel.seasons, panel.candidates.size),
                )
            else:
                columns = Columns(
                    table, positions, outcome, names, family_of(family, exposure, trials)[1]
                )
                self._panel = build_general(
                    wide, columns, form, (candidates, intervention), season, harmonics
                )
                self._priors = GeneralPriors.default(self._panel)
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

        Every term is a named variable, and the change point is summed out and drawn back. For the
        published model, ``nuts`` also integrates the lines out, and so mixes better.

        Returns
        -------
        pymc.Model
        """
        from bayesits.changepoint.general import to_pymc as general
        from bayesits.changepoint.model import to_pymc as published

        with self._stamped_model() as model:
            if isinstance(self._panel, Panel):
                published.write_model(self._panel, self._priors, self._observed())
            else:
                general.write_model(self._panel, self._priors, self._observed())
        return model

    def design(self, **sizes: Any) -> ChangePointDesign:
        """The design that this study had, at full length, and with no season or covariates.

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
            **_design_options(panel),
        )
        return design.resized(**sizes) if sizes else design

    def __repr__(self) -> str:
        return routines_of(self._panel).study_in_words(self._panel, self._priors)

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study, panel = copy.copy(self), self._panel
        vars(study).pop("_drift_trial", None)
        if isinstance(panel, Panel):
            candidates = Candidates(panel.times, panel.numbers)
            study._priors = self._priors.updated(priors, panel.labels, panel.shared, candidates)
        else:
            study._priors = self._priors.updated(priors, panel)
        return study

    @cached_property
    def _drift_trial(self) -> DriftTrial | None:
        drifts = isinstance(self._panel, GeneralPanel) and self._panel.form.drifts
        return None if drifts else DriftTrial(self._panel, self._priors)

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        """The published model's methods give their own, but for that of drift."""
        panel, trial = self._panel, self._drift_trial
        own = unasked(panel, answer, self._priors) if isinstance(panel, GeneralPanel) else ()
        return failures([*own, *([trial.check(answer)] if trial else [])])

    @property
    def _scale(self) -> str:
        family = self._panel.form.outcome if isinstance(self._panel, GeneralPanel) else NORMAL
        return f" (as log {family.ratio}s)" * family.discrete

    @property
    def _inference(self) -> Inference:
        return routines_of(self._panel).inference(self._panel, self._priors)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._inference if method in bayes.METHODS else self._panel,)

    def _draw_attrs(self) -> Mapping[str, dict[str, Any]]:
        """A design puts the change point as far from its own middle candidate."""
        panel = self._panel
        numbers, ticks, anchor = panel.numbers[0], panel.candidates, middle(panel.candidates)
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
        return self._panel.observed()

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return routines_of(self._panel).conclusion(self._panel, answer, prob)

    def _model_in_words(self) -> str:
        return routines_of(self._panel).model_in_words(self._panel)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(
            answer.method, answer.options, published=isinstance(self._panel, Panel)
        )

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return routines_of(self._panel).impact(self._panel, answer, prob)

    def _effect(self, answer: Answer, window: Window) -> Effect:
        return routines_of(self._panel).effect(self._panel, answer, window)

    def _checks(self, answer: Answer) -> Iterable[Check]:
        yield from routines_of(self._panel).checks(self._panel, answer, self._priors)
        if self._drift_trial is not None:
            yield self._drift_trial.check(answer)

    def _state(self) -> xr.Dataset:
        state = self._panel.to_dataset().assign(weights=("candidate", self._priors.weights))
        return state.assign_attrs(priors=saved_priors(self._priors.given))

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        given, weights = restored_priors(state.attrs["priors"]), state["weights"].to_numpy()
        if "options" in state.attrs:
            study._panel, study._priors = (
                GeneralPanel.from_dataset(state),
                GeneralPriors(given, weights),
            )
        else:
            study._panel = Panel.from_dataset(state)
            study._priors = PanelPriors(study._panel.seasons, given, weights)
        return study


def _design_options(panel: Panel | GeneralPanel) -> dict[str, Any]:
    """The keywords of a design with this panel's model. Each unit keeps its mean size."""
    if isinstance(panel, Panel):
        return {"noise": "shared" if panel.shared else "by_phase"}
    found, size = asdict(panel.form), panel.form.outcome.size
    found["noise"] = "drift" if found.pop("drifts") else "shared"
    if size is not None:
        means = [rows.observed.size.mean() for rows in panel.timelines]
        sizes = [round(own) if size == "trials" else float(own) for own in means]
        found[size] = sizes[0] if len(set(sizes)) == 1 else sizes
    return found

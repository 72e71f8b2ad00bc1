"""What `NOf1` and `ITS` share: all but how they find their phases."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
import xarray as xr

from bayesits.common import bayes
from bayesits.common.bayesian_study import BayesianStudy
from bayesits.engines import choice
from bayesits.errors import DataError, warn
from bayesits.model.mean import MeanPart
from bayesits.model.outcomes import NORMAL
from bayesits.model.series import SeriesModel
from bayesits.model.units import of_unit
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.effect import Effect, Window
from bayesits.results.study import Methods
from bayesits.results.terms import Term
from bayesits.sampling.priors import restored_priors, saved_priors
from bayesits.series.data.group import Data, Group, observed
from bayesits.series.data.rank import NO_NOISE
from bayesits.series.data.record import Series
from bayesits.series.data.seasons import drifting
from bayesits.series.findings import checks, describe, describe_units, impact, seasons
from bayesits.series.findings.drift import LONG, DriftTrial
from bayesits.series.findings.effect import Effects
from bayesits.series.fit import SeriesFit
from bayesits.series.inference import SeriesInference, model_of
from bayesits.series.methods import overlap, table
from bayesits.series.plan.design import ITSDesign, PhaseDesign
from bayesits.series.plan.from_study import design_of
from bayesits.series.plan.pilot import PooledPilot

TWO_SCALES = (
    "The odds ratio from nuts is conditional on the latent noise, and the others are marginal, so "
    "they lie nearer to 1. Each fit's impact() has the marginal odds ratio."
)


class SeriesStudy(BayesianStudy):
    """Checked data and a model. The data are one series, with or without a control, or a group."""

    _fit_class = SeriesFit
    _added_parts: ClassVar[tuple[MeanPart, ...]] = ()  # of the mean, in a subclass
    _data: Data
    _model: SeriesModel

    def __new__(cls, *_: Any, **options: Any) -> Self:
        """As `pathlib.Path` does, a study takes the subclass that its options call for."""
        return cast(Self, super().__new__(cls._class_for(options)))

    @classmethod
    def _class_for(cls, options: Mapping[str, Any]) -> type["SeriesStudy"]:
        """The class of a study that has these keywords, or these attributes in a file."""
        return cls

    @property
    def priors(self) -> dict[str, Any]:
        """Every term's prior, as a frozen scipy.stats distribution.

        The default prior of ``intercept`` is on the level at the means of the other columns. Under
        drift, the seasons' are in units of sigma times ``season_size`` or ``season_detail``.
        """
        priors = self._model.priors_for(self._data.timeline).by_name
        return {name: prior.frozen for name, prior in priors.items()}

    def to_pymc(self, *, extra: Callable[[np.ndarray], Any] | None = None) -> Any:
        """The model as a ``pymc.Model``, to sample or to change. ``fit_from`` takes its draws.

        Every term is a named variable on which the likelihood is built, so ``pm.do`` reaches the
        outcome. The variables whose names begin with ``raw::`` are what the sampler moves.

        Parameters
        ----------
        extra : callable, optional
            ``extra(t)`` runs inside the model, and returns a term to add to the mean: a number, or
            one for each t. ``t`` is an array of the rows' distinct times, in steps from 1. For
            counts and successes the term is on the link scale. Units, and a control, share it.
            It counts as no effect of the intervention, so the counterfactual has it too.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> import pymc as pm
        >>> study = bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899)
        >>> model = study.to_pymc(extra=lambda t: pm.Normal("drought", 0, 300) * (t == 43))
        >>> {"level_change", "drought"} <= set(model.named_vars)
        True
        """
        from bayesits.common.pymc_terms import outcome_labels
        from bayesits.model.to_pymc import write_model

        with self._stamped_model() as model:
            write_model(self._model, self._data.timeline, *outcome_labels(self._observed()), extra)
        return model

    def design(self, **sizes: Any) -> PhaseDesign | ITSDesign:
        """The design that this study had, with no gaps, covariates, phase-in or control.

        It keeps any drift. It keeps the seasons under drift, and those of a baseline alone. With
        ``transform="log"``, its outcome is the logarithm.

        Parameters
        ----------
        **sizes
            Another size for it, as its ``resized`` takes: ``total=200`` keeps the phases in
            proportion, and ``length=14`` sets each. A baseline alone needs ``post=``. For an
            `ITS`, ``control=True`` keeps or adds a control.

        Returns
        -------
        PhaseDesign or ITSDesign

        Examples
        --------
        >>> data = bi.example("beaver")
        >>> bi.NOf1(data, outcome="temperature", phase="active").design(total=200).length
        (76, 124)
        """
        return design_of(self._data, sizes)

    def effect_sizes(self, prob: float = 0.95, *, improvement: str = "increase") -> xr.Dataset:
        """NAP, Tau-U and the log response ratio, of each condition against the baseline.

        Their SEs are the usual ones, which **ignore autocorrelation**.

        Parameters
        ----------
        prob : float
            The level of the intervals.
        improvement : {"increase", "decrease"}
            The direction that counts as better. It turns NAP and Tau-U, and not the ratio.

        Returns
        -------
        xarray.Dataset
            ``estimate, se, lower, upper`` over ``measure``; and over ``unit`` and ``condition``
            where there are several. Tau-U is that of Parker and others (2011), A against B less
            the trend in A, over the number of pairs; it has no SE. In the ratio, a phase that is
            all zeros counts as having half of the least amount that can be recorded.

        Examples
        --------
        >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
        >>> study.effect_sizes().measure.values.tolist()
        ['NAP', 'Tau-U', 'log response ratio']
        """
        if self._data.units[0].is_baseline_alone:
            raise DataError("intervention: a baseline alone has no effect to size.")
        if self._data.units[0].control is not None:
            warn("These effect sizes are of the treated series alone, and ignore its control.")
        return overlap.effect_sizes(self._data.by_label, prob, improvement)

    def __repr__(self) -> str:
        return self._words.study(self._data, self._model)

    def _hold(self, data: Data, priors: Mapping[str, Any] | None) -> None:
        """Take checked data, and make their model."""
        self._data, model = data, model_of(data, self._added_parts)
        model.require_distinct_names()
        self._model = model.with_priors(priors)

    @property
    def _words(self) -> Any:
        """The module that describes data of this kind."""
        return describe_units if isinstance(self._data, Group) else describe

    @property
    def _methods(self) -> Methods:
        return table.methods_of(self._model)

    @property
    def _inference(self) -> SeriesInference:
        return SeriesInference(self._data, self._model)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._inference,) if method in bayes.METHODS else (self._data, self._model)

    def _prepared(self, method: str, options: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        if method != "permutation" and not self._data.has_noise:
            raise DataError(NO_NOISE.format(self._data.units[0].outcome))
        choice.require_support(self._model, method)
        return super()._prepared(method, options)

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study = copy.copy(self)
        study._model = self._model.with_priors(priors)
        vars(study).pop("_drift_trial", None)
        return study

    @property
    def _kind(self) -> str:
        if isinstance(self._data, Group):
            return "A study of several units"
        drift = " and drift" * self._model.drifts
        return f"{type(self).__name__} with family {self._model.outcome.name!r}{drift}"

    @cached_property
    def _season_check(self) -> Check:
        return seasons.missed_season(self._data.units)

    def _season_check_of(self, answer: Answer) -> Check:
        """The study's own, unless something was added to the mean that may explain a cycle."""
        left = checks.linear_remainder(self._data, answer.draws)
        return self._season_check if left is self._data else seasons.missed_season(left.units)

    @cached_property
    def _drift_trial(self) -> DriftTrial:
        return self._trial_of(self._data.units[0])

    def _trial_of(self, series: Series) -> DriftTrial:
        """A series as it would be with drift."""
        if series.drifts:
            return DriftTrial(series, self._model)
        whole, quicker = drifting(series), None
        if series.y.size > LONG and whole.coefficients != series.coefficients:
            quicker = self._with_own_priors(drifting(series, calendar=False))
        return replace(self._with_own_priors(whole), quicker=quicker)

    def _with_own_priors(self, series: Series) -> DriftTrial:
        """Under those of the user's priors that are of neither the noise nor a season."""
        model = model_of(series if series.family.discrete else replace(series, family=NORMAL))
        kept = {term.name for term in model.coefficients if term.role != "season"}
        given = {name: prior for name, prior in self._model.given.items() if name in kept}
        return DriftTrial(series, replace(model, given=given))

    def _drift_check(self, answer: Answer) -> list[Check]:
        """None among units, whose own drifts count as spread between them."""
        data, randomized = self._data, answer.method == "permutation"
        if isinstance(data, Group) or data.is_baseline_alone or randomized:
            return []
        left = checks.linear_remainder(data, answer.draws)
        if left is not data and (data.family.discrete or self._model.nonlinear):
            return [
                Check.not_run("drift", "Drift cannot be tried beside this addition to the mean.")
            ]
        trial = self._drift_trial if left is data else self._trial_of(left)
        return [trial.check(data, self._model, answer)]

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        untreated = describe_units.untreated(self._data) if isinstance(self._data, Group) else []
        return [*untreated, *failures([self._season_check_of(answer), *self._drift_check(answer)])]

    def _notes_beside(self, answers: Sequence[Answer]) -> list[str]:
        both_kinds = len({answer.bayesian for answer in answers}) == 2
        of_odds = self._model.outcome.name == "binomial" and not self._model.drifts
        return [TWO_SCALES] if of_odds and both_kinds else []

    def _attrs_beside(self, summaries: Sequence[xr.Dataset]) -> dict[str, Any]:
        by_unit = {k: v for each in summaries for k, v in each.attrs.get("by_unit", {}).items()}
        return {"by_unit": by_unit} if by_unit else {}

    def _summary_attrs(self) -> dict[str, Any]:
        found, units = super()._summary_attrs(), self._model.units
        if units is not None:
            found["by_unit"] = {
                term.name: [[label, of_unit(term, label).name] for label in units.labels]
                for term in units.effects
            }
        return found

    def _draw_attrs(self) -> Mapping[str, dict[str, Any]]:
        """Under a link, a design holds each covariate at its mean."""
        if not self._model.outcome.discrete:
            return {}
        means = np.vstack([s.columns[s.seen] for s in self._data.units]).mean(axis=0)
        each = zip(self._model.coefficients, means, strict=True)
        return {term.name: {"mean": float(mean)} for term, mean in each if term.role == "covariate"}

    def _pilot(self) -> Any:
        return PooledPilot(self._data) if isinstance(self._data, Group) else super()._pilot()

    def _terms(self) -> Sequence[Term]:
        return self._model.terms

    def _headline(self) -> str:
        return self._words.headline(self._data)

    def _observed(self) -> xr.DataArray:
        return observed(self._data, self._terms())

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return self._words.conclusion(self._data, self._model, answer, prob)

    def _model_in_words(self) -> str:
        return self._words.model_in_words(self._data, self._model)

    def _method_in_words(self, answer: Answer) -> str | None:
        return self._words.method_in_words(self._data, self._model, answer)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return impact.impact(self._data, self._model, answer, prob)

    def _effect(self, answer: Answer, window: Window) -> Effect:
        return Effects(self._data, self._model, answer).over(window)

    def _event_study(self, answer: Answer, prob: float) -> xr.Dataset:
        raise DataError(
            "event_study: it needs untreated units to compare with. Give ITS unit= and "
            "time_effects=True; or see this fit's effect at each time with impact()."
        )

    def _checks(self, answer: Answer) -> Iterable[Check]:
        yield from checks.checks(self._data, self._model, answer, self._season_check_of(answer))
        yield from self._drift_check(answer)

    def _state(self) -> xr.Dataset:
        return self._data.to_dataset().assign_attrs(priors=saved_priors(self._model.given))

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        if (kind := cls._class_for(state.attrs)) is not cls:
            return cast(Self, kind._restore(state))
        study = cls.__new__(cls)
        study._data = (Group if "group" in state.attrs else Series).from_dataset(state)
        study._model = replace(model_of(study._data), given=restored_priors(state.attrs["priors"]))
        return study

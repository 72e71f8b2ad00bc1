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
from bayesits.errors import DataError, switch, warn
from bayesits.model.carry_over import HALF_LIFE
from bayesits.model.mean import MeanPart
from bayesits.model.outcomes import NORMAL
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.units import of_unit
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.effect import Effect, Window
from bayesits.results.study import Methods
from bayesits.results.terms import Term
from bayesits.sampling.priors import restored_priors, saved_priors
from bayesits.series.data.group import Data, Group, observed
from bayesits.series.data.protocol import is_randomized
from bayesits.series.data.rank import NO_NOISE
from bayesits.series.data.record import Series
from bayesits.series.data.seasons import drifting
from bayesits.series.findings import checks, describe, describe_units, impact, seasons
from bayesits.series.findings.drift import LONG, DriftTrial
from bayesits.series.findings.effect import Effects
from bayesits.series.findings.spacing import sign_of_rho
from bayesits.series.findings.trial_checks import trial_checks
from bayesits.series.fit import SeriesFit
from bayesits.series.inference import SeriesInference, model_of
from bayesits.series.methods import effect_sizes, periods, table
from bayesits.series.plan.design import ITSDesign, PhaseDesign
from bayesits.series.plan.from_study import design_of
from bayesits.series.plan.pilot import PooledPilot

SLOW_FOR_NUTS = 1000  # outcomes
TWO_SCALES = (
    "The odds ratio from nuts is conditional on the latent noise, and the others are marginal, so "
    "they lie nearer to 1. Each fit's {}."
)
MARGINAL = "impact() has the marginal odds ratio"


class SeriesStudy(BayesianStudy):
    """Checked data and a model. The data are one series, with or without a control, or a group."""

    _fit_class = SeriesFit
    _added_parts: ClassVar[tuple[MeanPart, ...]] = ()  # of the mean, in a subclass
    _data: Data
    _model: SeriesModel

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """As `pathlib.Path` does, a study takes the subclass that its options call for."""
        other = cls._in_its_place(arguments, options)
        return cast(Self, super().__new__(cls._class_for(options)) if other is None else other)

    @classmethod
    def _in_its_place(cls, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
        """What these arguments make instead of one study, if anything."""
        return None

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

        It keeps any drift. It keeps the seasons under drift, and those of a baseline alone. It
        keeps a stagger, a wash-out, carry-over, and a schedule's randomization. With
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

    def period_means(self) -> xr.Dataset:
        """The outcomes of each period, such as A1, B1, A2 and B2, with no model.

        Returns
        -------
        xarray.Dataset
            Over ``period`` and any ``unit``: its ``name``, ``condition``, ``first`` and ``last``
            time, and the ``n, mean, sd, median`` of its outcomes, without those that are left out.
            Counts and successes are per their size, and ratings in words count 1, 2, 3...

        Examples
        --------
        >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
        >>> study.period_means().name.values.tolist()
        ['A1', 'B1', 'A2', 'B2']
        """
        return periods.period_means(self._data.by_label)

    def effect_sizes(
        self,
        prob: float = 0.95,
        *,
        improvement: str = "increase",
        measures: Iterable[str] | None = None,
        pairs: bool = False,
    ) -> xr.Dataset:
        """The effect sizes of single-case research, of each condition against the baseline.

        Their SEs are the usual ones, which **ignore autocorrelation**; but for that of BC-SMD.

        Parameters
        ----------
        prob : float
            The level of the intervals.
        improvement : {"increase", "decrease"}
            The direction that counts as better. It turns all but the ratio.
        measures : list of str, optional
            Of "NAP", "Tau-U", "log response ratio", "PND", "SMD" (within a case) and "BC-SMD"
            (between cases). By default the first three. Tau-U has an SE only if it is named.
        pairs : bool
            Compare each two adjacent phases, as A1-B1, B1-A2 and A2-B2. Each size is the
            treatment's against the baseline, whichever came first.

        Returns
        -------
        xarray.Dataset
            ``estimate, se, lower, upper`` over ``measure``; and over ``unit``, and ``condition`` or
            ``pair``, where there are several. BC-SMD has no ``unit``, or beside other measures
            that of "all units". Tau-U is that of Parker and others (2011), A against B less the
            trend in A, over the number of pairs. In the ratio, a phase that is all zeros counts as
            having half of the least amount that can be recorded.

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
        units, pairs = self._data.by_label, switch("pairs", pairs)
        return effect_sizes.effect_sizes(units, prob, improvement, measures, pairs)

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
        study, options = super()._prepared(method, options)
        count = self._data.timeline.observed.y.size if method == "bayes" else 0
        if count >= SLOW_FOR_NUTS and choice.has_quicker_way(study._model):
            warn(
                f"'bayes' samples this model by NUTS, which may take minutes for {count:,} "
                "outcomes. The method 'laplace' approximates the same posterior far sooner."
            )
        return study, options

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study = copy.copy(self)
        study._model = self._model.with_priors(priors)
        vars(study).pop("_drift_trial", None)
        return study

    @property
    def _kind(self) -> str:
        gradual = " and carry-over" * self._model.carries_over
        if isinstance(self._data, Group):
            return "A study of several units" + gradual.replace("and", "with")
        drift = " and drift" * self._model.drifts
        return f"{type(self).__name__} with family {self._model.outcome.name!r}{drift}{gradual}"

    def _data_of(self, answer: Answer) -> Data:
        """A frequentist fit's curves and checks take its half-life as known."""
        if answer.bayesian or not self._model.carries_over:
            return self._data
        row = answer.groups["estimates"].sel(term=HALF_LIFE.name)
        return self._data.at_half_life(float(row["estimate"]))

    @cached_property
    def _trial_checks(self) -> list[Check]:
        return trial_checks(self._data)

    def _trial_checks_of(self, answer: Answer) -> list[Check]:
        """A randomization test needs no model, and a user's own term may be a gradual effect."""
        if answer.method == "permutation":
            return []
        if not answer.draws.curves or self._model.carries_over:
            return self._trial_checks
        return trial_checks(checks.linear_remainder(self._data, answer.draws))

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
        """A series as it would be with drift; ratings, as numbers."""
        if series.drifts:
            return DriftTrial(series, self._model)
        if isinstance(series.family, Ordinal):
            series = drifting(series.as_numbers())
            return DriftTrial(series, model_of(series))
        whole, quicker = drifting(series), None
        if series.y.size > LONG and whole.coefficients != series.coefficients:
            quicker = self._with_own_priors(drifting(series, calendar=False))
        return replace(self._with_own_priors(whole), quicker=quicker)

    def _with_own_priors(self, series: Series) -> DriftTrial:
        """Under those of the user's priors that are of neither the noise nor a season."""
        model = model_of(series if series.family.discrete else replace(series, family=NORMAL))
        terms = (*model.coefficients, *model.nonlinear_terms)
        kept = {term.name for term in terms if term.role != "season"}
        given = {name: prior for name, prior in self._model.given.items() if name in kept}
        return DriftTrial(series, replace(model, given=given))

    def _drift_check(self, answer: Answer) -> list[Check]:
        """None among units, whose own drifts count as spread between them."""
        data, randomized = self._data, answer.method == "permutation"
        if isinstance(data, Group) or data.is_baseline_alone:
            return []
        if randomized or is_randomized(data.protocol):
            return []
        left = checks.linear_remainder(data, answer.draws) if answer.draws.curves else data
        if left is not data and (data.family.discrete or self._model.nonlinear):
            return [
                Check.not_run("drift", "Drift cannot be tried beside this addition to the mean.")
            ]
        trial = self._drift_trial if left is data else self._trial_of(left)
        return [trial.check(data, self._model, answer)]

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        untreated = describe_units.untreated(self._data) if isinstance(self._data, Group) else []
        found = [self._season_check_of(answer), *self._drift_check(answer)]
        found += self._trial_checks_of(answer)
        return [*untreated, *failures([*sign_of_rho(self._data, self._model, answer), *found])]

    def _notes_beside(self, answers: Sequence[Answer]) -> list[str]:
        both_kinds = len({answer.bayesian for answer in answers}) == 2
        of_odds = self._model.outcome.ratio == "odds ratio" and not self._model.drifts
        where = "chances() are on one scale" if self._model.outcome.size is None else MARGINAL
        return [TWO_SCALES.format(where)] if of_odds and both_kinds else []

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
        if not isinstance(self._data, Group):
            return super()._pilot()
        if self._model.carries_over:
            raise DataError(
                "study: the upstrap takes no carry-over. Give the study a washout, or plan with "
                "bi.power(study.design(), truth=study.fit())."
            )
        return PooledPilot(self._data)

    def _terms(self) -> Sequence[Term]:
        return self._model.terms

    def _headline(self) -> str:
        return self._words.headline(self._data)

    def _observed(self) -> xr.DataArray:
        return observed(self._data, self._terms())

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return self._words.conclusion(self._data_of(answer), self._model, answer, prob)

    def _model_in_words(self) -> str:
        return self._words.model_in_words(self._data, self._model)

    def _method_in_words(self, answer: Answer) -> str | None:
        return self._words.method_in_words(self._data, self._model, answer)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return impact.impact(self._data_of(answer), self._model, answer, prob)

    def _effect(self, answer: Answer, window: Window) -> Effect:
        return Effects(self._data_of(answer), self._model, answer).over(window)

    def _event_study(self, answer: Answer, prob: float) -> xr.Dataset:
        raise DataError(
            "event_study: it needs untreated units to compare with. Give ITS unit= and "
            "time_effects=True; or see this fit's effect at each time with impact()."
        )

    def _checks(self, answer: Answer) -> Iterable[Check]:
        data = self._data_of(answer)
        yield from checks.checks(data, self._model, answer, self._season_check_of(answer))
        yield from sign_of_rho(data, self._model, answer)
        yield from self._drift_check(answer)
        yield from self._trial_checks_of(answer)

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

"""What an `ITS` does otherwise when it has time effects."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn, Self, cast

import numpy as np
import xarray as xr

from bayesits.common import bayes
from bayesits.common.bayesian_study import BayesianStudy
from bayesits.errors import DataError, warn
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.effect import Effect, Window
from bayesits.results.study import Methods, Study
from bayesits.results.terms import Term
from bayesits.sampling.priors import restored_priors, saved_priors
from bayesits.series.base import SeriesStudy
from bayesits.series.data.group import Data, Group, observed
from bayesits.series.time_effects import describe, findings
from bayesits.series.time_effects.cells import Cells
from bayesits.series.time_effects.inference import TimeEffectsInference
from bayesits.series.time_effects.model import TimeEffectsModel
from bayesits.series.time_effects.wald import wald

FAMILIES = ("normal", "poisson", "negative_binomial")
NO_DESIGN = (
    "there is no design with time effects. Plan one treated series against the mean of the others, "
    "with bi.ITSDesign(..., control=True) or bi.Counterfactual(...).design()."
)


def require_fit_for_time_effects(unit: object, control: object, family: str) -> None:
    """Refuse the arguments of `ITS` that time effects do not go with."""
    if unit is None or control is not None:
        raise DataError(
            "time_effects: they are shocks that several units share, and the untreated units are "
            "the controls. Name the column of units with unit=, and leave control= out."
        )
    if family not in FAMILIES:
        raise DataError(
            f"time_effects: they do not go with family {family!r}. Use 'normal'; or for successes, "
            "'poisson' with the trials as the exposure."
        )


class TimeEffects(SeriesStudy):
    """A group whose untreated outcomes are fitted, and whose treated ones are forecast."""

    _effects_model: TimeEffectsModel

    @property
    def priors(self) -> dict[str, Any]:
        """The priors of the noise's terms, as frozen scipy.stats distributions."""
        return {term.name: prior.frozen for term, prior in self._effects_model.priors.items()}

    def to_pymc(self, *, extra: Callable[[np.ndarray], Any] | None = None) -> Any:
        """The model of the untreated outcomes. ``fit_from`` forecasts the treated ones from it."""
        from bayesits.common.pymc_terms import outcome_labels
        from bayesits.series.time_effects.to_pymc import write_model

        if extra is not None:
            raise DataError("extra: the time effects take up any term that all units share.")
        with self._stamped_model() as model:
            write_model(self._effects_model, *outcome_labels(self._observed()))
        return model

    def design(self, **sizes: Any) -> NoReturn:
        """There is none with time effects."""
        raise DataError(f"design: {NO_DESIGN}")

    def effect_sizes(self, prob: float = 0.95, **options: Any) -> xr.Dataset:
        """Each unit's own, which ignore the others."""
        warn("These effect sizes are of each unit alone, and ignore the time effects.")
        return super().effect_sizes(prob, **options)

    def __repr__(self) -> str:
        return describe.study(self._effects_model)

    def _hold(self, data: Data, priors: Mapping[str, Any] | None) -> None:
        self._data, cells = data, Cells(cast(Group, data))
        cells.require_comparison()
        for message in cells.cautions():
            warn(message)
        self._effects_model = TimeEffectsModel(cells, data.units[0].drifts).with_priors(priors)

    @property
    def _cells(self) -> Cells:
        return self._effects_model.cells

    @property
    def _methods(self) -> Methods:
        quick = self._inference.quick_method
        return {"bayes": bayes.bayes, quick: bayes.exact, "nuts": bayes.nuts, "wald": wald}

    @property
    def _inference(self) -> TimeEffectsInference:  # type: ignore[override]
        return TimeEffectsInference(self._effects_model)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._inference,) if method in bayes.METHODS else (self._effects_model,)

    _prepared = BayesianStudy._prepared
    _notes_beside, _summary_attrs = Study._notes_beside, Study._summary_attrs
    _draw_attrs = Study._draw_attrs

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study = copy.copy(self)
        study._effects_model = self._effects_model.with_priors(priors)
        return study

    @property
    def _kind(self) -> str:
        return f"ITS with time effects and family {self._cells.family.name!r}"

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        return failures(self._checks(answer))

    def _pilot(self) -> NoReturn:
        raise DataError(f"study: its units cannot be resampled, and {NO_DESIGN}")

    def _terms(self) -> Sequence[Term]:
        return self._inference.terms

    def _headline(self) -> str:
        return describe.headline(self._cells)

    def _observed(self) -> xr.DataArray:
        return observed(self._cells.untreated, self._terms())

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return describe.conclusion(self._cells, answer, prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._cells)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(self._effects_model, answer)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return findings.impact(self._effects_model, answer, prob)

    def _effect(self, answer: Answer, window: Window) -> Effect:
        return findings.effect(self._cells, answer, window)

    def _event_study(self, answer: Answer, prob: float) -> xr.Dataset:
        return findings.event_study(self._effects_model, answer, prob)

    def _checks(self, answer: Answer) -> Iterable[Check]:
        return findings.checks(self._effects_model, answer)

    def _state(self) -> xr.Dataset:
        given = saved_priors(self._effects_model.given)
        return self._data.to_dataset().assign_attrs(priors=given, time_effects=True)

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study, group = cls.__new__(cls), Group.from_dataset(state)
        study._data, given = group, restored_priors(state.attrs["priors"])
        study._effects_model = TimeEffectsModel(Cells(group), group.units[0].drifts, given)
        return study

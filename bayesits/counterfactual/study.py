"""The study of one treated series beside untreated ones."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common import bayes
from bayesits.common.bayesian_study import BayesianStudy
from bayesits.common.rows import observed_outcomes
from bayesits.counterfactual.data import build
from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.design import CounterfactualDesign
from bayesits.counterfactual.findings import checks, describe, effect, influence
from bayesits.counterfactual.fit import CounterfactualFit
from bayesits.counterfactual.inference import GIBBS, BaselineInference, gibbs
from bayesits.counterfactual.methods import frequentist
from bayesits.counterfactual.priors import with_priors
from bayesits.errors import DataError
from bayesits.model.controls import SimplexControls
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.effect import Effect, Window
from bayesits.results.options import lists_methods
from bayesits.results.study import Methods
from bayesits.results.terms import Term
from bayesits.sampling.priors import restored_priors, saved_priors
from bayesits.tables.read import PathLike, as_table

DESCRIBED: dict[str, tuple[str, Callable[..., Answer]]] = {
    "bayes": ("the default. It is ``gibbs``.", gibbs),
    GIBBS: ("the posterior by a Gibbs sampler, in about a second.", gibbs),
    "nuts": ("the same posterior from the PyMC model, in minutes.", bayes.nuts),
    "permutation": ("least squares, tested against placebos.", frequentist.permutation),
    "wald": (
        "a few controls chosen step by step, and a prediction interval by REML that takes the "
        "choice as given. It is not for the simplex, and has no options.",
        frequentist.wald,
    ),
}


@lists_methods(DESCRIBED)
class Counterfactual(BayesianStudy):
    """What a series would have been without an intervention, from its baseline and its controls.

    Only the baseline is fitted, with noise that drifts. The effect is the outcome less its
    forecast, so it needs no shape. The controls must be untouched by the intervention.

    Parameters
    ----------
    data, outcome, time
        As for `NOf1`. The table is wide, with a column for each series; or long, with ``unit``.
    intervention
        The first treated time, or a column that has it or that turns from 0 to 1. None is a
        baseline alone, to plan from.
    controls : list or "all"
        In a wide table, columns: none, a few or hundreds; "all" is every other column of numbers.
        In a long table, units; by default all but the treated one. Gaps in their baseline are
        filled in, with a warning. For counts and logarithms, controls enter as logarithms.
    unit : str, optional
        The column of a long table that names the series.
    treated : optional
        The unit that had the intervention.
    weights : {"shrunk", "simplex"}
        "shrunk" is a regression in which most controls get no weight. "simplex" is the synthetic
        control: weights that are positive and sum to 1, for series on one scale.
    trend : bool, optional
        A line whose slope drifts. By default "shrunk" has one, and "simplex" has none.
    season, harmonics, exclude, transform, step
        As for `NOf1` under drift: a season that is left unstated comes from the calendar. But
        ``permutation`` on the simplex has nothing beside the controls, as is usual, unless the
        outcome is a count, or a trend or a season is asked for.
    family : {"normal", "poisson", "negative_binomial"}
        The kind of outcome.
    exposure : str or number, optional
        What counts are out of. In a long table each control is taken out of its own; in a wide
        one, controls stay as they are.
    priors : dict, optional
        As for `NOf1`; a coefficient's must be normal. A control whose weight is given one, as
        ``"weight[rear]"``, is always included.

    Notes
    -----
    The methods of ``fit``, and their options with their defaults. The Bayesian ones also take
    ``priors=None``: priors for this fit alone, laid over the study's.

    {methods}

    Examples
    --------
    >>> data = bi.example("seatbelts")
    >>> columns = {"outcome": "front", "time": "month", "controls": ["rear", "kms"]}
    >>> study = bi.Counterfactual(data, intervention="1983-02", transform="log", **columns)
    >>> round(study.fit(rng=1).effect().estimate.sel(measure="relative").item(), 1)
    -0.3
    """

    _fit_class = CounterfactualFit

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        time: Hashable,
        intervention: object,
        controls: Iterable[Hashable] | str = (),
        unit: Hashable = None,
        treated: object = None,
        weights: str = "shrunk",
        trend: bool | None = None,
        season: float | str | Iterable[float | str] | None = None,
        harmonics: int | Iterable[int] = 2,
        exclude: Iterable[tuple[Any, Any]] = (),
        transform: str | None = None,
        step: object = None,
        family: str = "normal",
        exposure: Hashable = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        given = dict(locals())
        with self._reading():
            self._data = build.donors(as_table(data), given)
            self._model = with_priors(self._data, self._data.model(), priors)

    @property
    def priors(self) -> dict[str, Any]:
        """Each term's own prior, as a frozen scipy.stats distribution; see `NOf1`.

        The weights have a joint prior, which printing the study shows.
        """
        return {term.name: prior.frozen for term, prior in self._inference.priors.by_term.items()}

    def to_pymc(self, *, extra: Callable[[np.ndarray], Any] | None = None) -> Any:
        """The baseline's model as a ``pymc.Model``. ``fit_from`` forecasts from its draws.

        Parameters
        ----------
        extra : callable, optional
            As for `NOf1`. Its ``t`` has the treated times too, since the forecast needs the term.

        Returns
        -------
        pymc.Model
        """
        from bayesits.common.pymc_terms import outcome_labels
        from bayesits.counterfactual.to_pymc import write_model

        with self._stamped_model() as model:
            write_model(self._data, self._model, *outcome_labels(self._observed()), extra=extra)
        return model

    def design(self, post: int | None = None) -> CounterfactualDesign:
        """This baseline with a follow-up that is still to come, for `power` and its kin.

        Parameters
        ----------
        post : int, optional
            The steps of follow-up. By default as many as the study had.

        Returns
        -------
        CounterfactualDesign
        """
        data = self._data
        if post is None and data.is_baseline_alone:
            raise DataError(
                "design: a baseline alone needs the steps of follow-up, as in design(post=12)."
            )
        had = int(data.axis.ticks[-1] - data.start + 1)
        return CounterfactualDesign(self._inference, had if post is None else post)

    def __repr__(self) -> str:
        return describe.study(self._data, self._model)

    @property
    def _methods(self) -> Methods:
        lacking = ["wald"] if isinstance(self._data.part, SimplexControls) else []
        lacking += ["wald", "permutation"] if self._data.is_baseline_alone else []
        return {name: own for name, (_, own) in DESCRIBED.items() if name not in lacking}

    @property
    def _kind(self) -> str:
        alone = self._data.is_baseline_alone
        return "A baseline alone" if alone else f"Counterfactual with {self._data.weights} weights"

    @cached_property
    def _inference(self) -> BaselineInference:
        return BaselineInference(self._data, self._model)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._inference,) if method in bayes.METHODS else (self._data,)

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study = copy.copy(self)
        study._model = with_priors(self._data, self._model, priors)
        vars(study).pop("_inference", None)
        return study

    def _refit_like(self, answer: Answer) -> influence.Refit | None:
        """How to fit other controls as an answer was fitted; None if its model was the user's."""
        if not answer.bayesian:
            return lambda data: self._methods[answer.method](data, answer.seed, **answer.options)
        if answer.added_notes:
            return None
        return lambda data: gibbs(
            BaselineInference(data, data.model(self._model.given)), answer.seed
        )

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        return failures(checks.of_every_fit(self._data, self._model, answer))

    def _draw_attrs(self) -> Mapping[str, dict[str, Any]]:
        """A design on a log scale needs the observed mean, to make a ratio of the effect."""
        observed = self._data.values[self._data.after]
        return {AVERAGE.name: {"observed": float(observed.mean())}} if observed.size else {}

    def _terms(self) -> Sequence[Term]:
        return self._inference.terms

    def _headline(self) -> str:
        return describe.headline(self._data)

    def _observed(self) -> xr.DataArray:
        data = self._data
        name = f"log({data.outcome})" if data.logged else data.outcome
        return observed_outcomes(name, data.axis, data.timeline.y, self._terms())

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return describe.conclusion(self._data, answer, prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._data, self._model)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(self._data, self._model, answer)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        return effect.impact(self._data, self._model, answer, prob)

    def _effect(self, answer: Answer, window: Window) -> Effect:
        return effect.effect(self._data, answer, window)

    def _checks(self, answer: Answer) -> Iterable[Check]:
        found = [*checks.of_every_fit(self._data, self._model, answer)]
        found += checks.further(self._data, self._model, answer)
        return found or [Check.not_run("controls", "There are no controls to check.")]

    def _state(self) -> xr.Dataset:
        return self._data.to_dataset().assign_attrs(priors=saved_priors(self._model.given))

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._data = Donors.from_dataset(state)
        study._model = study._data.model(restored_priors(state.attrs["priors"]))
        return study

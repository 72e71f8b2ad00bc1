"""What a study is to the result layer: data, a model for them, and methods that fit it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import xarray as xr

from bayesits.errors import DataError, choices, recorded, warn
from bayesits.interrupts import interruptible
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.effect import Effect, Window
from bayesits.results.fit import Fit, versions
from bayesits.results.options import check_options, options_of
from bayesits.results.terms import Term
from bayesits.sampling.seeds import Seed, resolve_seed

Methods = Mapping[str, Callable[..., Answer]]


class Study(ABC):
    """The base of every family.

    A method is a function from the study's `_inputs`, a seed and its own options to an `Answer`.
    """

    _fit_class: ClassVar[type[Fit]] = Fit
    _remarks: Sequence[str] = ()  # the warnings that reading and checking its data gave

    def fit(self, method: str | None = None, *, rng: Seed = None, **options: Any) -> Fit:
        """Fit the model by one method.

        Parameters
        ----------
        method : str, optional
            One of the study's methods; by default its first.
        rng : int or numpy.random.Generator, optional
            The seed. The fit records the seed that it used, so any fit can be repeated.
        **options
            The method's own options. ``help()`` on the study lists them.

        Returns
        -------
        Fit
        """
        method = next(iter(self._methods)) if method is None else method
        if not isinstance(method, str) or method not in self._methods:
            known = choices(method, self._methods)
            raise DataError(f"method: {self._kind} has no method {method!r}. {known}")
        check_options(method, self._options(method), options)
        with interruptible():
            study, options = self._prepared(method, options)
            function = study._methods[method]
            return study._fit_of(function(*study._inputs(method), resolve_seed(rng), **options))

    @property
    def terms(self) -> list[str]:
        """The names that summaries, priors and truths use."""
        return [term.name for term in self._terms()]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """A constructor checks its data inside this, so that its fits keep the warnings given."""
        with interruptible(), recorded() as said:
            yield
        self._remarks = said

    def _fit_of(self, answer: Answer) -> Fit:
        """Join an answer to this study, and warn of what the user should not have to ask about."""
        cautions = [*answer.attrs["warnings"], *self._cautions_of_every_fit(answer)]
        if failed := failures(answer.convergence()):
            sampler = "NUTS" if answer.method == "nuts" else "The sampler"
            cautions.append(" ".join([f"{sampler} did not converge.", *failed]))
        for message in cautions:
            warn(message)
        said = {"warnings": cautions, "data_warnings": list(self._remarks)}
        attrs = {**answer.attrs, **said, "versions": dict(versions())}
        return self._fit_class(self, Answer(answer.groups, attrs))

    @property
    @abstractmethod
    def _methods(self) -> Methods:
        """The functions behind `fit`, by name, with the default first."""

    @abstractmethod
    def _inputs(self, method: str) -> tuple[Any, ...]:
        """The checked data and the model, as a method takes them."""

    def _options(self, method: str) -> dict[str, Any]:
        """A method's options, with their defaults."""
        return options_of(self._methods[method])

    def _prepared(self, method: str, options: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The study as a method fits it, and the options that are left for the method.

        This is also where to refuse a method that these data cannot support.
        """
        return self, options

    @property
    def _kind(self) -> str:
        """What an error calls this study."""
        return type(self).__name__

    @property
    def _scale(self) -> str:
        """What follows "Estimates" above a table, where the terms are not what they seem."""
        return ""

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        """What any method's fit warns of, beside its own cautions."""
        return []

    def _notes_beside(self, answers: Sequence[Answer]) -> list[str]:
        """What to know when these answers stand side by side."""
        return []

    def _attrs_beside(self, summaries: Sequence[xr.Dataset]) -> dict[str, Any]:
        """Those of its `_summary_attrs` that still hold when these summaries are compared."""
        return {}

    def _summary_attrs(self) -> dict[str, Any]:
        """Which terms are effects, and anything else that a summary's plot needs."""
        return {"effects": [term.name for term in self._terms() if term.role == "effect"]}

    def _draw_attrs(self) -> Mapping[str, dict[str, Any]]:
        """By term, what a design needs to know in order to take over its draws."""
        return {}

    def _effect(self, answer: Answer, window: Window) -> Effect:
        """The effect over a window, as `Fit.effect` describes it."""
        raise DataError(
            f"effect: this {type(self).__name__} has no series with a before and an after. Its "
            "effects are in summary()."
        )

    def _pilot(self) -> Any:
        """The study as the upstrap sees it: a `common.pilot.Pilot`."""
        raise DataError(
            f"study: the rows of this {type(self).__name__} are not independent, so they cannot be "
            "resampled. Plan from it with bi.power(study.design(), truth=study.fit())."
        )

    @abstractmethod
    def _terms(self) -> Sequence[Term]:
        """Every term, in the order of a summary."""

    @abstractmethod
    def _headline(self) -> str:
        """One line on what was analysed, with the rows used."""

    @abstractmethod
    def _observed(self) -> xr.DataArray:
        """The named outcomes that the likelihood has, on the user's own coordinates."""

    @abstractmethod
    def _conclusion(self, answer: Answer, prob: float) -> str:
        """The finding in one plain sentence."""

    @abstractmethod
    def _model_in_words(self) -> str:
        """The model, for a methods paragraph."""

    @abstractmethod
    def _method_in_words(self, answer: Answer) -> str | None:
        """A method, for a methods paragraph. How a posterior was sampled is said elsewhere."""

    @abstractmethod
    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        """The effect over time, as `Fit.impact` describes it."""

    @abstractmethod
    def _checks(self, answer: Answer) -> Iterable[Check]:
        """The family's own checks."""

    @abstractmethod
    def _state(self) -> xr.Dataset:
        """Everything that `_restore` needs."""

    @classmethod
    @abstractmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        """The study again, as it was resolved, with nothing inferred anew."""

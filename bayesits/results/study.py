"""What a study is to the result layer: data, a model for them, and methods that fit it."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from bayesits.errors import DataError, choices, recorded
from bayesits.interrupts import interruptible
from bayesits.results.checks import Check
from bayesits.results.terms import Term
from bayesits.sampling.seeds import Seed, resolve_seed

if TYPE_CHECKING:
    from bayesits.results.fit import Fit


def check_options(method: str, function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse an option that is not a keyword-only parameter of a method's function."""
    parameters = inspect.signature(function).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    for name in given:
        if name not in known:
            raise DataError(f"{name}: method {method!r} has no such option. {choices(name, known)}")


class Study(ABC):
    """The base of every family. A method is a function from (study, seed, *, options) to a Fit."""

    _remarks: Sequence[str] = ()  # the warnings that reading and checking its data gave

    def __init_subclass__(cls) -> None:
        if (build := vars(cls).get("__init__")) is not None:

            @functools.wraps(build)
            def remembering(self: Study, *data: Any, **options: Any) -> None:
                with interruptible(), recorded() as said:
                    build(self, *data, **options)
                self._remarks = said

            cls.__init__ = remembering  # type: ignore[method-assign,assignment]

    @property
    @abstractmethod
    def _methods(self) -> Mapping[str, Callable[..., "Fit"]]:
        """By name, the default first."""

    @property
    def _kind(self) -> str:
        """What an error calls this study."""
        return type(self).__name__

    @property
    def _scale(self) -> str:
        """What follows "Estimates" above a table, where the terms are not what they seem."""
        return ""

    def fit(self, method: str | None = None, *, rng: Seed = None, **options: Any) -> "Fit":
        """Fit the model by one method.

        Parameters
        ----------
        method : str, optional
            One of the study's methods; by default its first.
        rng : int or numpy.random.Generator, optional
            The seed. The fit records the seed that it used, so any fit can be repeated.
        **options
            The method's own options, listed with the study.

        Returns
        -------
        Fit
        """
        method = next(iter(self._methods)) if method is None else method
        if not isinstance(method, str) or method not in self._methods:
            known = choices(method, self._methods)
            raise DataError(f"method: {self._kind} has no method {method!r}. {known}")
        check_options(method, self._methods[method], options)
        self._require_fittable(method)
        with interruptible():
            return self._methods[method](self, resolve_seed(rng), **options)

    @property
    def terms(self) -> list[str]:
        """The names that summaries, priors and truths use."""
        return [term.name for term in self._terms()]

    def _fit_of(self, tree: xr.DataTree) -> "Fit":
        """The fit that holds these results. A family may give a subclass."""
        from bayesits.results.fit import Fit

        return Fit(self, tree)

    def _require_fittable(self, method: str) -> None:  # noqa: B027  (most have nothing to refuse)
        """Refuse a method that these data cannot support, though they serve for other things."""

    def _cautions_of_every_fit(self) -> list[str]:
        """What any method's fit warns of, beside its own cautions."""
        return []

    def _notes_beside(self, fits: Sequence["Fit"]) -> list[str]:
        """What to know when these fits stand side by side."""
        return []

    def _summary_attrs(self) -> dict[str, Any]:
        """Which terms are effects, and anything else that a summary's plot needs."""
        return {"effects": [term.name for term in self._terms() if term.role == "effect"]}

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
    def _conclusion(self, fit: "Fit", prob: float) -> str:
        """One plain sentence."""

    @abstractmethod
    def _model_in_words(self) -> str:
        """The model, for a methods paragraph."""

    @abstractmethod
    def _method_in_words(self, fit: "Fit") -> str | None:
        """Likewise a method; `exact` and `nuts` need only what is the family's own."""

    @abstractmethod
    def _impact(self, fit: "Fit", prob: float) -> xr.Dataset:
        """See `Fit.impact`."""

    @abstractmethod
    def _checks(self, fit: "Fit") -> Iterable[Check]:
        """The family's own checks."""

    @abstractmethod
    def _state(self) -> xr.Dataset:
        """Everything that `_restore` needs."""

    @classmethod
    @abstractmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        """The study again, as it was resolved, with nothing inferred anew."""

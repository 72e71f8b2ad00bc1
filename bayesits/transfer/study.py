"""The study of effects that build up, fade or come late."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, cast

import pandas as pd
import xarray as xr

from bayesits.common import bayes
from bayesits.common.bayesian_study import BayesianStudy
from bayesits.common.rows import Rows, observed_outcomes
from bayesits.interrupts import interruptible
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.options import lists_methods
from bayesits.results.study import Methods
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior, restored_priors, saved_priors
from bayesits.sampling.seeds import Seed
from bayesits.tables.read import PathLike
from bayesits.transfer.data import build
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import checks, describe, impact
from bayesits.transfer.fit import TransferFit
from bayesits.transfer.inference import TransferInference
from bayesits.transfer.methods import frequentist, ranking
from bayesits.transfer.model.effects import Effect
from bayesits.transfer.model.priors import checked
from bayesits.transfer.plan.design import TransferDesign

DESCRIBED: dict[str, tuple[str, Callable[..., Answer]]] = {
    "bayes": ("the default. It is ``nuts``.", bayes.nuts),
    "nuts": ("the posterior of the PyMC model.", bayes.nuts),
    "wald": ("exact maximum likelihood, as R's ``arima``. It has no options.", frequentist.wald),
    "bootstrap": (
        "a test that allows for the search over deltas and delays.",
        frequentist.bootstrap,
    ),
    "gls": ("Glass, Willson and Gottman's fit.", frequentist.gls),
}


@lists_methods(DESCRIBED)
class TransferFunction(BayesianStudy):
    """Effects that build up, fade or come late, over seasonal ARIMA noise: Box and Tiao's model.

    The constructor checks and copies the data; ``fit()`` analyses them. Print the study to see
    its equation, rows, gaps and priors.

    Parameters
    ----------
    data : pandas.DataFrame or path
        One row for each time, in any order. An empty outcome is a gap, as an absent row is.
    outcome, time : str
        The columns of a continuous outcome, and of numbers, dates or periods.
    effects : dict
        A `Step`, `Pulse`, `Ramp` or `Input` for each name.
    order : (p, d, q) or "auto"
        Of the noise. "auto" chooses, and the printed study says what and why. It may add a
        drift.
    seasonal_order : (P, D, Q, period) or ("auto", period), optional
        With ``order="auto"``, hourly, daily, monthly and quarterly times have their season sought
        unless this is given; (0, 0, 0, 0) rules one out.
    drift : bool
        Give the differenced noise a mean. Without differencing, that is a linear trend.
    step : optional
        As for `NOf1`.
    priors : dict, optional
        Frozen scipy.stats distributions, or PyMC's, by term. The others follow the data's scale.

    Notes
    -----
    The methods of ``fit``, and their options with their defaults. The Bayesian ones also take
    ``priors=None``: priors for this fit alone, laid over the study's.

    {methods}

    Examples
    --------
    >>> study = bi.TransferFunction(
    ...     bi.example("seatbelts"),
    ...     outcome="front",
    ...     time="month",
    ...     effects={"law": bi.Step("1983-02")},
    ...     order=(0, 1, 1),
    ...     seasonal_order=(0, 1, 1, 12),
    ... )
    >>> study.terms
    ['omega[law]', 'gain[law]', 'ma1', 'sma1', 'sigma']
    """

    _record: Record
    _given: Mapping[str, Prior]
    _fit_class = TransferFit
    _methods: ClassVar[Methods] = {name: function for name, (_, function) in DESCRIBED.items()}

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        time: Hashable,
        effects: Mapping[str, Effect],
        order: tuple[int, int, int] | str,
        seasonal_order: tuple[Any, ...] | str | None = None,
        drift: bool = False,
        step: object = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        with self._reading():
            rows = Rows.of(data, outcome, time, step)
            self._record = build.build(rows, effects, order, seasonal_order, drift)
        self._given = checked(self._record.structure, priors)

    @property
    def order(self) -> tuple[int, int, int]:
        """(p, d, q), as given or as chosen."""
        return self._record.structure.order[:3]

    @property
    def seasonal_order(self) -> tuple[int, int, int, int] | None:
        """(P, D, Q, period), or None with no season."""
        order = self._record.structure.order
        return order[3:] if order.period else None

    def fit(self, method: str | None = None, *, rng: Seed = None, **options: Any) -> TransferFit:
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
        TransferFit
            A `Fit`, with ``curves()``, ``tests`` and ``delays``.
        """
        return cast(TransferFit, super().fit(method, rng=rng, **options))

    def rank_shapes(
        self,
        effect: str | None = None,
        shapes: Mapping[str, Any] | None = None,
        *,
        criterion: str = "aicc",
    ) -> xr.Dataset:
        """Rank rival shapes of one effect, with the other effects and the order as they are.

        A test of the winner, on the same data, is too bold. Fix the shape beforehand for that.

        Parameters
        ----------
        effect : str, optional
            Its name; by default the first.
        shapes : dict, optional
            By label: an effect, a list of them, or None. By default the usual shapes at its time.
        criterion : {"aicc", "aic", "bic"}
            The information criterion to rank by.

        Returns
        -------
        xarray.Dataset
            Over ``shape``, the best first: ``log_likelihood``, ``parameters``, the criteria, the
            chosen one's ``difference`` from the best, its Akaike ``weight``, and any ``warning``.

        Examples
        --------
        >>> model = {"effects": {"dam": bi.Ramp(1899)}, "order": (1, 0, 0)}
        >>> study = bi.TransferFunction(bi.example("nile"), outcome="flow", time="year", **model)
        >>> study.rank_shapes()["shape"].values[0]
        'abrupt and lasting'
        """
        with interruptible():
            return ranking.ranked(self._record, effect, shapes, criterion)

    def to_pymc(self) -> Any:
        """The model as a ``pymc.Model``, to sample or to change. ``fit_from`` takes its draws.

        Every coefficient is a named variable, on which the exact likelihood is built. Candidate
        delays are summed out.

        Returns
        -------
        pymc.Model
        """
        from bayesits.transfer.model.to_pymc import write_model

        given = self._inference
        with self._stamped_model() as model:
            write_model(given.record.structure, given.record.y, given.priors, self._observed())
        return model

    def design(self, **sizes: Any) -> TransferDesign:
        """The design that this study had, with no gaps.

        Parameters
        ----------
        **sizes
            Another size for it: ``length``, ``pre`` or ``post``.

        Returns
        -------
        TransferDesign
        """
        structure = self._record.structure
        effects = {effect.name: effect.as_effect() for effect in structure.effects}
        design = TransferDesign(
            structure.seen.size, effects, self.order, self.seasonal_order, drift=structure.drift
        )
        return design.resized(**sizes) if sizes else design

    def __repr__(self) -> str:
        return describe.study(self._inference.record, self._inference.priors, self._given)

    @property
    def _inference(self) -> TransferInference:
        return TransferInference(self._record.with_level(False), self._given)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._inference if method in bayes.METHODS else self._record,)

    def _prepared(self, method: str, options: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Only `gls` reports the starting level that differencing removes."""
        study, options = super()._prepared(method, options)
        study = copy.copy(study)
        study._record = self._record.with_level(method == "gls")
        return study, options

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        study = copy.copy(self)
        study._given = {**self._given, **checked(self._record.structure, priors)}
        return study

    def _terms(self) -> Sequence[Term]:
        return self._record.structure.terms

    def _headline(self) -> str:
        return describe.headline(self._record)

    def _observed(self) -> xr.DataArray:
        record = self._record
        return observed_outcomes(record.outcome, record.axis, record.values, self._terms())

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return describe.conclusion(self._record, answer, prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._record)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(self._record, answer.method, answer.options)

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        names = [effect.name for effect in self._record.structure.effects]
        return impact.impact(self._record, answer, prob, names)

    def _checks(self, answer: Answer) -> Iterable[Check]:
        return checks.checks(self._record, answer)

    def _cautions_of_every_fit(self, answer: Answer) -> list[str]:
        return failures([checks.missed_season(self._record)]) + checks.even_gaps(self._record)

    def _state(self) -> xr.Dataset:
        return self._record.to_dataset().assign_attrs(priors=saved_priors(self._given))

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._record = Record.from_dataset(state)
        study._given = restored_priors(state.attrs["priors"])
        return study

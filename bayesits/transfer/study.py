"""The study of effects that build up, fade or come late."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import pandas as pd
import xarray as xr

from bayesits.common.rows import Rows, observed_outcomes
from bayesits.interrupts import interruptible
from bayesits.results.checks import Check, failures
from bayesits.results.fit import Fit
from bayesits.results.study import Study
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior
from bayesits.sampling.seeds import Seed
from bayesits.tables.read import PathLike
from bayesits.transfer.data import build
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import checks, describe
from bayesits.transfer.fit import TransferFit
from bayesits.transfer.methods import bayes, frequentist, ranking
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.model import priors
from bayesits.transfer.model.effects import Effect
from bayesits.transfer.plan.design import TransferDesign


class TransferFunction(Study):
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
        Frozen scipy.stats distributions by term. The others follow the data's scale.

    Notes
    -----
    The methods of ``fit``, and their options:

    - ``"bayes"``, the default, is ``"nuts"``: ``priors, draws, tune, chains, target_accept,
      cores``, and the switches ``prior_predictive, posterior_predictive``.
    - ``"wald"``: exact maximum likelihood, as R's ``arima``.
    - ``"bootstrap"``: a test that allows for the search over deltas and delays. ``n_resamples``.
    - ``"gls"``: Glass, Willson and Gottman's fit. ``given`` fixes coefficients of the noise, or
      deltas, by term; the others take their maximum likelihood values.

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
    _methods: ClassVar[Mapping[str, Callable[..., Fit]]] = {
        "bayes": bayes.nuts,
        "nuts": bayes.nuts,
        "wald": frequentist.wald,
        "bootstrap": frequentist.bootstrap,
        "gls": frequentist.gls,
    }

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
        rows = Rows.of(data, outcome, time, step)
        self._record, self._given = build.build(rows, effects, order, seasonal_order, drift), {}
        self._given = self._with_priors(priors)._given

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
        """Fit the model by one method; see the class for their options.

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
        """The model as a ``pymc.Model``, with the exact likelihood and every coefficient named."""
        from bayesits.transfer.model import to_pymc

        study = self._with_level(False)
        record = study._record
        return to_pymc.build_pymc_model(
            record.structure, record.y, study._resolved_priors(), self._observed()
        )

    def design(self, **sizes: Any) -> TransferDesign:
        """The design that this study had, with no gaps.

        Parameters
        ----------
        **sizes
            Another size for it: ``length``, ``pre`` or ``post``.
        """
        structure = self._record.structure
        effects = {effect.name: effect.as_effect() for effect in structure.effects}
        design = TransferDesign(
            structure.seen.size, effects, self.order, self.seasonal_order, drift=structure.drift
        )
        return design.resized(**sizes) if sizes else design

    def __repr__(self) -> str:
        study = self._with_level(False)
        return describe.study(study._record, study._resolved_priors(), self._given)

    @cached_property
    def _estimate(self) -> Estimate:
        """The maximum likelihood fit, which every method starts from or is checked by."""
        return Estimate.of(self._record.with_structure(level=False).structure, self._record.y)

    def _resolved_priors(self) -> priors.TransferPriors:
        return priors.TransferPriors.of(self._record.structure, self._record.y, self._given)

    def _with_priors(self, given: Mapping[str, Any] | None) -> Self:
        study = copy.copy(self)
        study._given = {**self._given, **priors.checked(self._record.structure, given)}
        return study

    def _with_level(self, level: bool) -> Self:
        if level == self._record.structure.level:
            return self
        study = copy.copy(self)
        study._record = self._record.with_structure(level=level)
        return study

    def _fit_of(self, tree: xr.DataTree) -> Fit:
        return TransferFit(self, tree)

    def _terms(self) -> Sequence[Term]:
        return self._record.structure.terms

    def _headline(self) -> str:
        return describe.headline(self._record)

    def _observed(self) -> xr.DataArray:
        record = self._record
        return observed_outcomes(record.outcome, record.axis, record.values, self._terms())

    def _conclusion(self, fit: Fit, prob: float) -> str:
        return describe.conclusion(cast(TransferFit, fit), prob)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._record)

    def _method_in_words(self, fit: Fit) -> str | None:
        return describe.method_in_words(self._record, fit.method, fit.attrs["options"])

    def _impact(self, fit: Fit, prob: float) -> xr.Dataset:
        return fit.impact(prob)

    def _checks(self, fit: Fit) -> Iterable[Check]:
        return checks.checks(cast(TransferFit, fit), self._estimate)

    def _cautions_of_every_fit(self) -> list[str]:
        return failures([checks.missed_season(self._record, self._estimate)])

    def _state(self) -> xr.Dataset:
        given = {name: astuple(prior) for name, prior in self._given.items()}
        return self._record.to_dataset().assign_attrs(priors=given)

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._record = Record.from_dataset(state)
        study._given = {
            name: Prior.restored(saved) for name, saved in state.attrs["priors"].items()
        }
        return study

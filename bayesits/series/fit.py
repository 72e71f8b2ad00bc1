"""A fit of `NOf1` or `ITS`."""

from typing import TYPE_CHECKING, Any, cast

import xarray as xr

from bayesits.common.forecast import GROUP
from bayesits.errors import DataError, probability
from bayesits.interrupts import interruptible
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.fit import Fit
from bayesits.results.terms import Term
from bayesits.series.data.record import Series
from bayesits.series.findings import chances, contrasts

if TYPE_CHECKING:
    from bayesits.series.base import SeriesStudy

MOST_UNIT_ROWS = 12


class SeriesFit(Fit):
    """The `Fit` of an `NOf1` or an `ITS` study. For counts, terms are on the link scale.

    Examples
    --------
    >>> data = bi.example("seatbelts")
    >>> options = {"time": "month", "intervention": "1983-02", "season": 12, "slope_change": False}
    >>> fit = bi.ITS(data, outcome="van_killed", family="poisson", **options).fit("quasi")
    >>> round(fit.ratios().estimate.item(), 2)
    0.78
    """

    def ratios(self, prob: float = 0.95) -> xr.Dataset:
        """The effects as ratios, of rates, odds or logged outcomes. A slope's is for each step.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            ``estimate, lower, upper`` over ``term``.
        """
        series = self._series
        if series.ratio is None:
            raise DataError(
                f"ratios: the effects of family {series.family.name!r} are differences. See "
                "summary(), or the relative effect of effect()."
            )
        summary = self.summary(prob)
        own = summary[["estimate", "lower", "upper"]].sel(term=summary.attrs["effects"])
        attrs = {"kind": "ratios", "ratio": series.ratio, "method": self.method, "prob": prob}
        return own.map(text.exp).drop_attrs().assign_attrs(attrs)

    def chances(self, prob: float = 0.95) -> xr.Dataset:
        """For ratings or successes: the chance of each, under each condition.

        Conditions are compared at the same times, those that were treated. The chances are averaged
        over any latent noise, and over the units. A posterior's estimates are its means, which add
        up to 1.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            ``estimate, lower, upper`` over ``condition`` and ``rating``; and the ``change`` from
            the baseline, with ``change_lower`` and ``change_upper``.
        """
        with interruptible():
            return chances.chances(*self._analysed(), probability("prob", prob))

    def contrasts(
        self, condition: object = None, against: object = None, *, prob: float = 0.95
    ) -> xr.Dataset:
        """The difference between any two conditions of an `NOf1`; with units, the population's.

        Parameters
        ----------
        condition, against : optional
            Their labels. One that is left out is each of the others. By default, every pair.
        prob : float
            The level of the intervals. None is adjusted for there being several.

        Returns
        -------
        xarray.Dataset
            A summary's variables over ``contrast``, such as "C - B"; and where effects are
            logarithms, their ``ratio`` with its limits. With ``slope_change``, each condition
            counts by its mean effect over its own times.
        """
        with interruptible():
            pair = (condition, against)
            return contrasts.contrasts(*self._analysed(), pair, probability("prob", prob))

    def _analysed(self) -> tuple[Any, Any, Answer]:
        """The data, the model and the answer."""
        study = cast("SeriesStudy", self.study)
        if GROUP in self._answer.groups:
            raise DataError("time_effects: their fit has effect() and event_study(). Use those.")
        return study._data_of(self._answer), study._model, self._answer

    def event_study(self, prob: float = 0.95) -> xr.Dataset:
        """With time effects: the effect by the time since each unit's start, for ``plot``.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            A summary's variables over ``since``, in steps from 0 at the start, and the ``units``
            that each averages over. For counts and logarithms the effect is the relative one.
            The steps before 0 come from a second fit that held them out, and should be near 0.
        """
        with interruptible():
            study = cast("SeriesStudy", self.study)
            return study._event_study(self._answer, probability("prob", prob))

    def _tables(self, prob: float) -> list[xr.Dataset]:
        if GROUP in self._answer.groups:
            return [self.event_study(prob)]
        several = self._series.phase is not None and len(self._series.conditions) > 2
        found = [self.contrasts(prob=prob)] if several else []
        return found if chances.refusal(*self._analysed()) else [*found, self.chances(prob)]

    @property
    def _series(self) -> Series:
        """The series, or the first of several."""
        return cast("SeriesStudy", self.study)._data.units[0]

    def _formatted(self, prob: float) -> Any:
        table, ratio = super()._formatted(prob), self._series.ratio
        if ratio is not None and not self._series.is_baseline_alone:
            rows = self.ratios(prob).to_dataframe()
            shown = {
                term: text.ratio(*row)
                for term, row in zip(rows.index, rows.to_numpy(), strict=True)
            }
            table[ratio] = [shown.get(term, "") for term in table.index]
        return table

    def _is_printed(self, terms: list[Term]) -> list[bool]:
        """Of the units' own terms, only their effects; and those only if they are few.

        Time effects, and under drift a season's many coefficients, are left out too.
        """
        effects = {term.variable for term in terms if term.role == "effect"}
        own = {term for term in terms if term.unit is not None and term.variable in effects}
        shown = own if len(own) <= MOST_UNIT_ROWS else set()
        hidden = ["season", "season_sd"] if self._series.drifts else []
        hidden += ["time_effect"] if GROUP in self._answer.groups else []
        return [
            printed and (term.unit is None or term in shown) and term.variable not in hidden
            for term, printed in zip(terms, super()._is_printed(terms), strict=True)
        ]

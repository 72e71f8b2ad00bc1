"""A fit of `NOf1` or `ITS`."""

from typing import TYPE_CHECKING, Any, cast

import xarray as xr

from bayesits.common.forecast import GROUP
from bayesits.errors import DataError, probability
from bayesits.interrupts import interruptible
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.results.terms import Term
from bayesits.series.data.record import Series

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
        return [self.event_study(prob)] if GROUP in self._answer.groups else []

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

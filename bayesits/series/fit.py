"""A fit of `NOf1` or `ITS`."""

from typing import TYPE_CHECKING, Any, cast

import xarray as xr

from bayesits.errors import DataError
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.results.terms import Term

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
        """The effects as rate ratios or odds ratios. A slope's is the factor for each step.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            ``estimate, lower, upper`` over ``term``.
        """
        family = cast("SeriesStudy", self.study)._model.outcome
        if family.ratio is None:
            raise DataError(
                f"ratios: the effects of family {family.name!r} are differences. See summary()."
            )
        summary = self.summary(prob)
        own = summary[["estimate", "lower", "upper"]].sel(term=summary.attrs["effects"])
        attrs = {"kind": "ratios", "ratio": family.ratio, "method": self.method, "prob": prob}
        return own.map(text.exp).drop_attrs().assign_attrs(attrs)

    def _formatted(self, prob: float) -> Any:
        table, family = super()._formatted(prob), cast("SeriesStudy", self.study)._model.outcome
        if family.ratio is not None:
            rows = self.ratios(prob).to_dataframe()
            shown = {
                term: text.ratio(*row)
                for term, row in zip(rows.index, rows.to_numpy(), strict=True)
            }
            table[family.ratio] = [shown.get(term, "") for term in table.index]
        return table

    def _is_printed(self, terms: list[Term]) -> list[bool]:
        """Of the units' own terms, only their effects; and those only if they are few."""
        effects = {term.variable for term in terms if term.role == "effect"}
        own = {term for term in terms if term.unit is not None and term.variable in effects}
        shown = own if len(own) <= MOST_UNIT_ROWS else set()
        each = zip(terms, super()._is_printed(terms), strict=True)
        return [printed and (term.unit is None or term in shown) for term, printed in each]

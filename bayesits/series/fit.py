"""A fit of `NOf1` or `ITS`."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from bayesits.errors import DataError
from bayesits.results import text
from bayesits.results.fit import Fit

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
        """The effects as rate ratios or odds ratios. A slope's is the factor for each step."""
        family = cast("SeriesStudy", self.study)._series.family
        if family.ratio is None:
            raise DataError(
                f"ratios: the effects of family {family.name!r} are differences. See summary()."
            )
        summary = self.summary(prob)
        own = summary[["estimate", "lower", "upper"]].sel(term=summary.attrs["effects"])
        attrs = {"kind": "ratios", "ratio": family.ratio, "method": self.method, "prob": prob}
        return own.map(text.exp).drop_attrs().assign_attrs(attrs)

    def draws(self) -> xr.Dataset:
        """Joint draws. Under a link, a covariate's has the ``mean`` that a design holds it at."""
        found, units = super().draws(), cast("SeriesStudy", self.study)._units.values()
        first, means = next(iter(units)), np.vstack([s.columns[s.seen] for s in units]).mean(axis=0)
        for term, mean in zip(first.coefficients, means, strict=True):
            if term.role == "covariate" and first.family.discrete and term.name in found:
                found[term.name].attrs["mean"] = float(mean)
        return found

    def _formatted(self, prob: float) -> Any:
        table, family = super()._formatted(prob), cast("SeriesStudy", self.study)._series.family
        if family.ratio is not None:
            rows = self.ratios(prob).to_dataframe()
            shown = {
                term: text.ratio(*row)
                for term, row in zip(rows.index, rows.to_numpy(), strict=True)
            }
            table[family.ratio] = [shown.get(term, "") for term in table.index]
        return table

    def _parts(self) -> tuple[list[str], Any, list[str]]:
        above, table, below = super()._parts()
        terms = self._terms()
        effects = {term.variable for term in terms if term.role == "effect"}
        own = [term.unit is not None and term.variable in effects for term in terms]
        kept = np.array([term.unit is None for term in terms]) | (
            np.array(own) & (sum(own) <= MOST_UNIT_ROWS)
        )
        if not kept.all():
            above.append(
                f"This shows {kept.sum()} of the {kept.size} terms; bi.table(fit) has all."
            )
        return above, table[kept], below

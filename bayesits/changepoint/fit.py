"""A fit that also says when the change came."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.changepoint.data.record import BasePanel
from bayesits.changepoint.findings import located
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.results.terms import Term

if TYPE_CHECKING:
    from bayesits.changepoint.study import ChangePoint

MOST_ROWS = 62  # of a printed table


class ChangePointFit(Fit):
    """The `Fit` of a `ChangePoint` study.

    Examples
    --------
    >>> study = bi.ChangePoint(bi.example("nile"), outcome="flow", time="year")
    >>> fit = study.fit("exact", rng=1)
    >>> fit.change_point, 1899 in fit.change_point_set()
    (1899, True)
    """

    @property
    def change_point(self) -> Any:
        """The likeliest first time of the new regime, as the data have times."""
        return self._panel.times.tolist()[located.chosen(self._answer)]

    @property
    def candidates(self) -> xr.Dataset:
        """The evidence for each time, as a Dataset over ``candidate``.

        A posterior has ``probability`` and ``prior``. Other fits have ``log_likelihood``, ``wald``
        and ``p_value``, which is adjusted for the search. The bootstrap adds ``plausibility``: the
        p-value for the claim that the change came then.
        """
        panel = self._panel
        lag = {} if panel.intervention is None else {"lag": ("candidate", panel.numbers[1].copy())}
        found = (
            self._answer.groups["candidates"]
            .copy(deep=True)
            .assign_coords({"candidate": panel.times, **lag})
        )
        return found.assign_attrs(kind="candidates", method=self.method, time=panel.data.axis.name)

    @property
    def p_value(self) -> float:
        """The p-value of the test that no unit changed its line, or with pooling the population.

        It is NaN for a posterior.
        """
        return located.p_value(self._answer)

    @property
    def prob_change(self) -> float:
        """The probability that the units changed their lines, or with pooling the population.

        It starts from even odds. It is NaN for a frequentist fit, and for draws of a model that
        was altered in PyMC.
        """
        return located.prob_change(self._answer)

    @property
    def sensitivity(self) -> xr.Dataset:
        """``prob_change`` and ``log_bayes_factor``, over the ``width`` of the changes' priors."""
        if not self.bayesian:
            raise AttributeError(
                f"a {self.method} fit has no priors, and so no sensitivity to them"
            )
        return self._answer.groups["sensitivity"].copy(deep=True)

    def change_point_set(self, prob: float = 0.95) -> pd.Index:
        """The candidates in the credible or confidence set. They need not be neighbours.

        A posterior's set is the smallest that holds `prob`, with any candidates that tie.

        Parameters
        ----------
        prob : float
            The level of the set.

        Returns
        -------
        pandas.Index
            The times, as the data have them.
        """
        return self._panel.times[located.in_set(self._answer, prob)]

    @property
    def _panel(self) -> BasePanel:
        return cast("ChangePoint", self.study)._panel

    def _on_priors(self) -> list[str]:
        """How prob_change moves with their width, for a posterior."""
        if np.isnan(self.prob_change):
            return []
        narrow, _, wide = map(text.chance, self.sensitivity["prob_change"].to_numpy())
        return [
            "With priors on the changes a quarter as wide, the probability of a change is "
            f"{narrow}; four times as wide, {wide}."
        ]

    def _parts(self) -> tuple[list[str], Any, list[str]]:
        above, table, below = super()._parts()
        below[1:1] = self._on_priors()
        return above, table, below

    def _is_printed(self, terms: list[Term]) -> list[bool]:
        """Of a long table, only the time and the first effects."""
        printed = super()._is_printed(terms)
        if sum(printed) <= MOST_ROWS:
            return printed
        main = [t for t in terms if t.unit is None or t.role in ("effect", "unit")]
        main = [term for term in main if term in self._panel.terms]
        shown = set(main[:MOST_ROWS])
        return [term in shown for term in terms]

    def _formatted(self, prob: float) -> pd.DataFrame:
        table, row, panel = super()._formatted(prob), self.summary(prob).isel(term=0), self._panel
        for name in table.columns.intersection(["estimate", "lower", "upper"]):
            if np.isfinite(row[name]):
                chosen = np.abs(panel.numbers[0] - float(row[name])).argmin()
                shown = [panel.show(chosen), *(f"{lag:g}" for lag in panel.numbers[1:, chosen])]
                table.loc[table.index[: len(shown)], name] = shown
        for term in (own for own in panel.terms if own.vector == "unit_change_point"):
            for name in ("estimate", "lower", "upper"):
                value = float(self._answer.summary(prob)[name].sel(term=term.name))
                table.loc[term.name, name] = panel.show(np.abs(panel.numbers[0] - value).argmin())
        return table

"""A fit that also says when the change came."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import best, mode_of
from bayesits.errors import DataError, probability
from bayesits.results import text
from bayesits.results.fit import Fit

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
        return self._panel.times.tolist()[self._chosen]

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
            self._group("candidates")
            .copy(deep=True)
            .assign_coords({"candidate": panel.times, **lag})
        )
        return found.assign_attrs(kind="candidates", method=self.method, time=panel.data.axis.name)

    @property
    def p_value(self) -> float:
        """Of the test that no unit changed its line; NaN for a posterior."""
        return float(self._group("estimates")["p_value"][0])

    @property
    def prob_change(self) -> float:
        """The probability that the units changed their lines, from even odds; else NaN."""
        return float(self.sensitivity["prob_change"].sel(width=1)) if self.bayesian else np.nan

    @property
    def sensitivity(self) -> xr.Dataset:
        """``prob_change`` and ``log_bayes_factor``, over the ``width`` of the changes' priors."""
        if not self.bayesian:
            raise AttributeError(
                f"a {self.method} fit has no priors, and so no sensitivity to them"
            )
        return self._group("sensitivity").copy(deep=True)

    def change_point_set(self, prob: float = 0.95) -> pd.Index:
        """The candidates in the credible or confidence set. They need not be neighbours.

        A posterior's set is the smallest that holds `prob`, with any candidates that tie.
        """
        found, prob = self._group("candidates"), probability("prob", prob)
        if "plausibility" in found:
            return self._panel.times[found["plausibility"].to_numpy() > 1 - prob + 1e-12]
        if not self.bayesian:
            raise DataError("change_point_set: 'wald' gives none. Use 'bootstrap' or 'bayes'.")
        chance = found["probability"].to_numpy()
        falling = np.sort(chance)[::-1]
        return self._panel.times[
            chance >= 0.999 * falling[np.searchsorted(falling.cumsum()[:-1], prob)]
        ]

    def draws(self) -> xr.Dataset:
        """Joint draws: a variable for each term, over ``sample``. See `Fit.draws`."""
        draws, panel = super().draws(), self._panel
        numbers, ticks, anchor = panel.numbers[0], panel.candidates, panel.units[0].anchor
        step = (numbers[-1] - numbers[0]) / (ticks[-1] - ticks[0]) if ticks.size > 1 else 1.0
        draws.variables["change_point"].attrs.update(middle=numbers[ticks == anchor][0], step=step)
        return draws

    @property
    def _panel(self) -> Panel:
        return cast("ChangePoint", self.study)._panel

    @property
    def _chosen(self) -> int:
        found = self._group("candidates")
        if self.bayesian:
            return mode_of(found["probability"].to_numpy())
        return int(best(found["log_likelihood"].to_numpy()))

    def _on_priors(self) -> list[str]:
        """How prob_change moves with their width, for a posterior."""
        if not self.bayesian:
            return []
        narrow, _, wide = map(text.chance, self.sensitivity["prob_change"].to_numpy())
        return [
            "With priors on the changes a quarter as wide, the probability of a change is "
            f"{narrow}; four times as wide, {wide}."
        ]

    def _parts(self) -> tuple[list[str], Any, list[str]]:
        above, table, below = super()._parts()
        below[1:1] = self._on_priors()
        if len(table) > MOST_ROWS:
            count, roles = len(table), np.array([term.role for term in self._panel.terms])
            roles[: len(self._panel.common_terms)] = "effect"
            table = table[roles == "effect"][:MOST_ROWS]
            above.append(f"This shows {len(table)} of the {count} terms; bi.table(fit) has all.")
        return above, table, below

    def _formatted(self, prob: float) -> pd.DataFrame:
        table, row, panel = super()._formatted(prob), self.summary(prob).isel(term=0), self._panel
        for name in table.columns.intersection(["estimate", "lower", "upper"]):
            if np.isfinite(row[name]):
                chosen = np.abs(panel.numbers[0] - float(row[name])).argmin()
                shown = [panel.show(chosen), *(f"{lag:g}" for lag in panel.numbers[1:, chosen])]
                table.loc[table.index[: len(shown)], name] = shown
        return table

"""A fit whose effects are log risk ratios."""

from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from bayesits.mrt.record import Record
from bayesits.results import text
from bayesits.results.fit import Fit

if TYPE_CHECKING:
    from bayesits.mrt.study import MRT


class MRTFit(Fit):
    """The `Fit` of an `MRT` study. Its summary is on the log scale.

    Examples
    --------
    >>> columns = {"unit": "person", "time": "day", "available": "available", "probability": 0.5}
    >>> fit = bi.MRT(bi.example("prompts"), outcome="walked", treatment="prompt", **columns).fit()
    >>> bi.table(fit.ratios()).columns.tolist(), fit.p_value < 0.05
    (['estimate', 'lower', 'upper'], True)
    """

    @property
    def tests(self) -> xr.Dataset:
        """The joint test that all effect terms are 0: F's ``statistic``, ``df`` and ``p_value``.

        Its second df is the fit's ``attrs["df"]``.
        """
        if self.bayesian:
            raise AttributeError("a posterior has no tests; see its summary")
        return self._answer.groups["tests"].copy(deep=True)

    @property
    def p_value(self) -> float:
        """The p-value of the joint test; NaN for a posterior."""
        return np.nan if self.bayesian else float(self.tests["p_value"][-1])

    def ratios(self, prob: float = 0.95) -> xr.Dataset:
        """The ratio where every moderator is 0, and the factor on it for one unit of each.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            ``estimate, lower, upper`` over ``term``.
        """
        own = self.summary(prob)[["estimate", "lower", "upper"]].sel(term=self._record.effects)
        return own.map(np.exp).assign_attrs(
            kind="ratios", ratio="risk ratio", method=self.method, prob=prob
        )

    def impact(self, prob: float = 0.95) -> xr.Dataset:
        """The effect on the success rate at each decision point.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            As `Fit.impact`, with the ``risk_ratio`` in place of ``fitted``.
        """
        return super().impact(prob)

    @property
    def _record(self) -> Record:
        return cast("MRT", self.study)._record

    def _parts(self) -> tuple[list[str], object, list[str]]:
        above, table, below = super()._parts()
        table["exp(estimate)"] = [
            text.number(np.exp(v), np.nan)
            for v in self.summary()["estimate"].values.clip(None, 700)
        ]
        return above, table, below

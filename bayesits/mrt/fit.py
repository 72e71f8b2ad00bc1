"""A fit whose effects are log risk ratios."""

from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from bayesits.common.student import critical
from bayesits.errors import probability
from bayesits.kernels.jit import Floats
from bayesits.mrt.record import Record
from bayesits.results import text
from bayesits.results.estimates import SIDES
from bayesits.results.fit import Fit

if TYPE_CHECKING:
    from bayesits.mrt.study import MRT

IMPACT_DRAWS, BLOCK = 1000, 2**22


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
        return self._group("tests").copy(deep=True)

    @property
    def p_value(self) -> float:
        """Of the joint test; NaN for a posterior."""
        return np.nan if self.bayesian else float(self.tests["p_value"][-1])

    def ratios(self, prob: float = 0.95) -> xr.Dataset:
        """The ratio where every moderator is 0, and the factor on it for one unit of each."""
        own = self.summary(prob)[["estimate", "lower", "upper"]].sel(term=self._record.effects)
        return own.map(np.exp).assign_attrs(
            kind="ratios", ratio="risk ratio", method=self.method, prob=prob
        )

    def draws(self) -> xr.Dataset:
        """Joint draws. Each covariate's has its ``mean``, at which a design without it holds it."""
        found, record = super().draws(), self._record
        for term, mean in zip(record.terms, np.r_[record.f.mean(0), record.g.mean(0)], strict=True):
            if term.label is not None and term.name in found:
                found[term.name].attrs["mean"] = float(mean)
        return found

    @property
    def _record(self) -> Record:
        return cast("MRT", self.study)._record

    def _betas(self) -> Floats:
        values = self._group("samples")["value"].to_numpy()[..., : self._record.f.shape[1]]
        return np.asarray(values.reshape(-1, values.shape[-1]))

    def _ratios(self, f: Floats, prob: float) -> Floats:
        """The risk ratio and its limits (3, k) at some values (k, p) of the moderators."""
        tails, p = 0.5 + probability("prob", prob) * np.array([0, -0.5, 0.5]), f.shape[1]
        if self.bayesian:
            blocks = np.array_split(f, 1 + len(f) * len(self._betas()) // BLOCK)
            return np.exp(
                np.hstack([np.quantile(self._betas() @ b.T, tails, axis=0) for b in blocks])
            )
        covariance = self._group("covariance")["value"].to_numpy()[:p, :p]
        se = np.sqrt(np.sum((f @ covariance) * f, axis=1))
        estimate = f @ self._group("estimates")["estimate"].to_numpy()[:p]
        return np.exp(estimate + np.outer(critical(self._record.df, tails), se))

    def _over_time(self, prob: float) -> xr.Dataset:
        """See `Fit.impact`. Without treatment, a treated success counts as 1 / its risk ratio."""
        record, betas = self._record, self._betas()
        ratios = self._ratios(np.column_stack([record.mean_by_time(c) for c in record.f.T]), prob)
        observed, counts = record.mean_by_time(record.y), np.bincount(record.points)
        won = np.flatnonzero(record.a * record.y)
        own, repeats = np.unique(
            np.c_[record.points[won], record.f[won]], axis=0, return_counts=True
        )
        estimate = self._group("estimates")["estimate"].to_numpy()[: betas.shape[1]]
        added = np.array(
            [
                np.bincount(
                    own[:, 0].astype(int), -repeats * np.expm1(-own[:, 1:] @ beta), counts.size
                )
                for beta in [
                    estimate,
                    *betas[
                        :: -(-len(betas) // min(IMPACT_DRAWS, max(100, 4 * BLOCK // counts.size)))
                    ],
                ]
            ]
        )
        curves = {"pointwise": added / counts, "counterfactual": observed - added / counts}
        curves["cumulative"] = added.cumsum(axis=1) / record.units.count
        tails = [(1 - prob) / 2, (1 + prob) / 2]
        limits = {
            k: np.vstack([v[0], np.quantile(v[1:], tails, axis=0)]) for k, v in curves.items()
        }
        variables = {
            name + side: ("time", values)
            for name, rows in (limits | {"risk_ratio": ratios}).items()
            for side, values in zip(SIDES, rows, strict=True)
        }
        attrs = {"outcome": record.outcome, "time": record.time}
        return xr.Dataset(
            {"observed": ("time", observed)} | variables,
            {"time": record.times.rename("time")},
            attrs,
        )

    def _parts(self) -> tuple[list[str], object, list[str]]:
        above, table, below = super()._parts()
        table["exp(estimate)"] = [
            text.number(np.exp(v), np.nan)
            for v in self.summary()["estimate"].values.clip(None, 700)
        ]
        return above, table, below

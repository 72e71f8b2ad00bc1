"""A fit whose effects have a course in time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from bayesits.errors import DataError, choices
from bayesits.interrupts import interruptible
from bayesits.results.checks import Checks
from bayesits.results.effect import Window
from bayesits.results.fit import Fit
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import checks, impact
from bayesits.transfer.findings.effect import effect

if TYPE_CHECKING:
    from bayesits.transfer.study import TransferFunction


class TransferFit(Fit):
    """The `Fit` of a `TransferFunction` study.

    Examples
    --------
    >>> model = {"effects": {"dam": bi.Step(1899, delay=range(3))}, "order": (1, 0, 0)}
    >>> study = bi.TransferFunction(bi.example("nile"), outcome="flow", time="year", **model)
    >>> fit = study.fit("wald")
    >>> int(fit.delays.log_likelihood[0].idxmax()), fit.p_value < 0.001
    (0, True)
    """

    @property
    def tests(self) -> xr.Dataset:
        """A frequentist fit's test of each ``effect``, and with several of "all" together.

        ``statistic`` is Wald's chi-square, twice the log likelihood ratio for the bootstrap, or F
        for ``gls``, whose second df is the fit's ``attrs["df"]``. Also ``df`` and ``p_value``.
        """
        if self.bayesian:
            raise AttributeError("a posterior has no tests; see its summary")
        return self._answer.groups["tests"].copy(deep=True)

    @property
    def p_value(self) -> float:
        """The p-value of the test that there is no effect at all; NaN for a posterior."""
        return np.nan if self.bayesian else float(self.tests["p_value"][-1])

    @property
    def delays(self) -> xr.Dataset:
        """Each candidate delay's ``probability`` or best ``log_likelihood``."""
        if "delays" not in self._answer.groups:
            raise AttributeError("no effect has candidate delays, as delay=[0, 1, 2] would give it")
        return impact.delays(self._record.structure, self._answer)

    def curves(self, prob: float = 0.95) -> xr.Dataset:
        """The course of each effect by itself.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            ``estimate, lower, upper`` over ``effect`` and ``time``.
        """
        return impact.curves(self._record, self._answer, prob).assign_attrs(
            kind="curves", method=self.method, prob=prob
        )

    def impact(
        self, prob: float = 0.95, *, effects: Sequence[str] | str | None = None
    ) -> xr.Dataset:
        """The effects over time, summed.

        Parameters
        ----------
        prob : float
            The level of the intervals.
        effects : sequence of str, optional
            Those to count, by default all. Leave out inputs that are only covariates.

        Returns
        -------
        xarray.Dataset
            As `Fit.impact`, but noise that wanders has no mean: so ``counterfactual`` is the
            outcome less ``pointwise``, and ``fitted`` is the forecast from one step before.
        """
        with interruptible():
            found = impact.impact(self._record, self._answer, prob, self._named(effects))
        return found.assign_attrs(kind="impact", method=self.method, prob=prob)

    def effect(
        self,
        first: Any = None,
        last: Any = None,
        *,
        margin: float | None = None,
        prob: float = 0.95,
        unit: Any = None,
        effects: Sequence[str] | str | None = None,
    ) -> xr.Dataset:
        """The effects, summed, over the times of a window from the first of them on.

        Parameters
        ----------
        first, last, margin, prob, unit
            As for `Fit.effect`.
        effects : sequence of str, optional
            Those to count. By default, the steps, pulses and ramps; or the inputs, if there is
            nothing else.

        Returns
        -------
        xarray.Dataset
            As `Fit.effect`.
        """
        window = Window(first, last, prob, margin, unit)
        dated = [each.name for each in self._record.structure.effects if each.at is not None]
        names = self._named((dated or None) if effects is None else effects)
        with interruptible():
            return self._effect_dataset(
                effect(self._record, self._answer, window, names), margin, prob
            )

    def _named(self, effects: Sequence[str] | str | None) -> list[str]:
        """Check `effects=`. None is all."""
        known = [each.name for each in self._record.structure.effects]
        names = (
            known if effects is None else [effects] if isinstance(effects, str) else list(effects)
        )
        for name in names or [None]:  # type: ignore[list-item]
            if name not in known:
                raise DataError(f"effects: there is no effect {name!r}. {choices(name, known)}")
        return names

    def check(self) -> xr.Dataset:
        """Convergence, roots, autocorrelation left in the residuals, and predictive checks.

        Returns
        -------
        xarray.Dataset
            As `Fit.check`. Over ``lag`` it adds ``acf``, ``pacf`` and the ``ljung_box`` p.
        """
        found = (
            super()
            .check()
            .merge(
                checks.correlogram(self._record.estimate),
                combine_attrs="no_conflicts",
            )
        )
        return Checks(found.data_vars, found.coords, found.attrs)

    @property
    def _record(self) -> Record:
        return cast("TransferFunction", self.study)._record

    def _parts(self) -> tuple[list[str], Any, list[str]]:
        above, table, below = super()._parts()
        reasons = self._record.reasons
        return (
            above,
            table,
            below + [f"The order was chosen automatically. {' '.join(reasons)}"] * bool(reasons),
        )

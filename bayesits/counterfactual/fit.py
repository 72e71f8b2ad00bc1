"""A fit of `Counterfactual`."""

from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from bayesits.counterfactual.data.record import Donors
from bayesits.counterfactual.findings import effect, influence
from bayesits.counterfactual.methods import placebos
from bayesits.errors import DataError, probability
from bayesits.interrupts import interruptible
from bayesits.results.fit import Fit
from bayesits.results.terms import Term

if TYPE_CHECKING:
    from bayesits.counterfactual.study import Counterfactual

MOST_WEIGHTS = 6  # that a printed fit shows


class CounterfactualFit(Fit):
    """The `Fit` of a `Counterfactual`.

    Its ``effect()`` and ``impact()`` are of the treated times that have an outcome: the effect has
    no shape, so nothing is known of it in a gap.

    Examples
    --------
    >>> data = bi.example("seatbelts")
    >>> columns = {"outcome": "front", "time": "month", "controls": ["rear", "kms"]}
    >>> fit = bi.Counterfactual(data, intervention="1983-02", **columns).fit("wald")
    >>> fit.controls().control.values[0]
    'rear'
    """

    @property
    def p_value(self) -> float:
        """That of a frequentist test of no effect; NaN for a posterior.

        For ``permutation`` it is the rank of the ratio of errors, over the number of fits.
        """
        return float(self._answer.attrs.get("p_value", np.nan))

    def controls(self, prob: float = 0.95) -> xr.Dataset:
        """Which controls mattered, and the average effect without each.

        The study is fitted again without each control that matters, so this takes a few fits' time.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            Over ``control``, the most important first. ``weight`` is a posterior mean or an
            estimate, with its ``lower`` and ``upper``; ``share`` its part of all the weights, on
            standardised controls; and ``prob_included`` the posterior probability that it is not 0
            (on the simplex, that it is over 0.01). ``effect_without``, with ``lower_without`` and
            ``upper_without``, is the average effect without that control, and ``shift`` how far
            that is from the fit's.
        """
        study, answer = cast("Counterfactual", self.study), self._answer
        if not self._data.names:
            raise DataError("controls: this study has none. Name some with controls=.")
        with interruptible():
            refit = study._refit_like(answer)
            return influence.influence(self._data, answer, refit, probability("prob", prob))

    def placebos(self, over: str | None = None) -> xr.Dataset:
        """The same analysis where there was no intervention, as a table or for ``plot``.

        Whatever this fit's method, placebos use the least squares of ``permutation``, which is
        quick enough for hundreds of them. For counts and logarithms they are on the log scale.

        Parameters
        ----------
        over : {"units", "time"}, optional
            "units" treats each control in turn as the treated one, with the truly treated left out
            of its pool. "time" puts the intervention at earlier dates, and compares so many
            outcomes after each as the baseline allows. By default, as for ``permutation``.

        Returns
        -------
        xarray.Dataset
            Over ``placebo``, with the real one first: the ``average`` of observed less forecast,
            the root mean squares ``error_before`` and ``error_after``, their ``ratio``, and its
            ``rank``. Across units, ``gap`` has each one's errors over ``time``. The test's
            ``p_value`` is an attribute.
        """
        if self._data.is_baseline_alone:
            raise DataError(f"intervention: {effect.NO_INTERVENTION}")
        with interruptible():
            over = self._answer.options.get("over") if over is None else over
            return placebos.as_dataset(self._data, placebos.placebos(self._data, over))

    @property
    def _data(self) -> Donors:
        return cast("Counterfactual", self.study)._data

    def _is_printed(self, terms: list[Term]) -> list[bool]:
        """Of the weights, the largest; and of a season, only its sizes."""
        data, share = self._data, influence.shares(self._data, self._answer)
        main = {data.part.terms[j] for j in np.argsort(-share)[:MOST_WEIGHTS] if share[j]}
        return [
            printed and term.role != "season" and (term.role != "control" or term in main)
            for term, printed in zip(terms, super()._is_printed(terms), strict=True)
        ]

    def _tables(self, prob: float) -> list[xr.Dataset]:
        found = [self.controls(prob)] if self._data.names else []
        if not self._data.is_baseline_alone:
            found += placebos.each_kind(self._data)
        return found

"""TTest, Regression and GEE."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from bayesits.errors import DataError
from bayesits.regression import build, checks, describe, frequentist
from bayesits.regression.fitting import Fitter
from bayesits.regression.pilot import RegressionPilot
from bayesits.regression.record import Record
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.study import Methods, Study
from bayesits.results.terms import Term
from bayesits.tables.read import PathLike


class RegressionStudy(Study):
    """What the three share."""

    _methods: ClassVar[Methods] = {"wald": frequentist.wald}
    _record: Record

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter.of(self._record)

    def __repr__(self) -> str:
        return describe.study(self._record)

    def _inputs(self, method: str) -> tuple[Any, ...]:
        return (self._fitter,)

    def _pilot(self) -> RegressionPilot:
        return RegressionPilot(self._fitter)

    def _terms(self) -> Sequence[Term]:
        return [*self._record.coefficients, *self._record.noise]

    def _headline(self) -> str:
        return describe.headline(self._record)

    def _observed(self) -> xr.DataArray:
        taken, name = {term.variable for term in self._terms()}, self._record.outcome
        dim = "row" + "_" * ("row" in {*taken, name})
        return xr.DataArray(self._record.y.copy(), dims=dim, name=name + "_" * (name in taken))

    def _conclusion(self, answer: Answer, prob: float) -> str:
        return describe.conclusion(
            self._record, answer.summary(prob).assign_attrs(self._summary_attrs())
        )

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._record)

    def _method_in_words(self, answer: Answer) -> str | None:
        return describe.method_in_words(self._record, answer.method, dict(answer.options))

    def _impact(self, answer: Answer, prob: float) -> xr.Dataset:
        raise DataError(f"impact: a {type(self).__name__} has no time axis. Use summary().")

    def _checks(self, answer: Answer) -> Iterable[Check]:
        return checks.all_checks(self._fitter)

    def _state(self) -> xr.Dataset:
        return self._record.state()

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._record = Record.restore(state)
        return study


class TTest(RegressionStudy):
    """One mean against 0, or the difference between two groups' means.

    Parameters
    ----------
    data : pandas.DataFrame or path
        One independent row for each person. Rows with missing values are reported and left out.
    outcome : str
        Its column. For paired data, give a column of the differences.
    group : str, optional
        A column with two values.
    equal_var : bool
        False gives Welch's test.
    baseline : optional
        The group that is subtracted. By default one named like "control" or "placebo", and
        otherwise the first in a Categorical's order, or in sorted order.

    Notes
    -----
    The one method, ``"wald"``, has no options. It is R's ``t.test``.

    Examples
    --------
    >>> study = bi.TTest(bi.example("traffic"), outcome="accidents", group="limit")
    >>> round(study.fit().summary().estimate.sel(term="difference").item(), 2)
    -4.22
    """

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        group: Hashable = None,
        equal_var: bool = True,
        baseline: object = None,
    ) -> None:
        with self._reading():
            self._record = build.t_test(data, outcome, group, equal_var, baseline)


class Regression(RegressionStudy):
    """A linear, logistic or Poisson regression, with or without random effects.

    Parameters
    ----------
    data : pandas.DataFrame or path
        Rows with missing values are reported and left out.
    formula : str
        As in R: ``"y ~ arm * age + C(site) + offset(log(days)) + (1|id)"``. Text columns are
        categories. The normal family also takes random slopes, as ``(day|id)``.
    family : {"normal", "binomial", "poisson"}
        With the identity, logit and log link. A binomial outcome is 0 or 1.

    Notes
    -----
    The one method, ``"wald"``, has no options. It gives the tests of R's ``lm``, ``glm``,
    ``lmerTest::lmer`` and ``lme4::glmer``.

    Examples
    --------
    >>> study = bi.Regression(bi.example("sleep"), formula="reaction ~ day + (day|subject)")
    >>> round(study.fit().summary().se.sel(term="day").item(), 3)
    1.546
    """

    def __init__(
        self, data: pd.DataFrame | PathLike, *, formula: str, family: str = "normal"
    ) -> None:
        with self._reading():
            self._record = build.regression(data, formula, family)


class GEE(RegressionStudy):
    """Effects averaged over units, with sandwich standard errors, as R's ``geepack::geeglm``.

    Parameters
    ----------
    data, formula, family
        As for `Regression`, without random effects. The rows may be in any order.
    unit : str
        The column of the people or clusters.
    correlation : {"exchangeable", "independence"}
        The working correlation within a unit.
    correction : bool
        Use Mancl and DeRouen's sandwich, and t in place of z. Choose it with under 40 units.

    Notes
    -----
    The one method, ``"wald"``, has no options.

    Examples
    --------
    >>> data = bi.example("wheeze")
    >>> study = bi.GEE(data, formula="wheeze ~ smoke", unit="child", family="binomial")
    >>> round(study.fit().summary().se.sel(term="smoke").item(), 3)
    0.178
    """

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        formula: str,
        unit: Hashable,
        family: str = "normal",
        correlation: str = "exchangeable",
        correction: bool = False,
    ) -> None:
        with self._reading():
            self._record = build.gee(data, formula, unit, family, correlation, correction)

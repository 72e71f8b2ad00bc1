"""The two studies of one series."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import astuple
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from bayesits.common.noise import BOUNDS
from bayesits.common.rows import Rows, observed_outcomes
from bayesits.results.checks import Check
from bayesits.results.fit import Fit
from bayesits.results.study import Study
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior
from bayesits.series import bayes, build, checks, describe, frequentist, impact
from bayesits.series.design import ITSDesign, PhaseDesign, design_of
from bayesits.series.priors import Priors
from bayesits.series.record import Series
from bayesits.tables.read import PathLike


class SeriesStudy(Study):
    """What NOf1 and ITS share: all but how they find their phases."""

    _series: Series
    _priors: Priors
    _methods: ClassVar[Mapping[str, Callable[..., Fit]]] = {
        "bayes": bayes.bayes,
        "nuts": bayes.nuts,
        "exact": bayes.exact,
        "wald": frequentist.wald,
        "bootstrap": frequentist.parametric,
        "semiparametric": frequentist.semiparametric,
    }

    @property
    def priors(self) -> dict[str, Any]:
        """Every term's prior, as a frozen scipy.stats distribution.

        The default prior of ``intercept`` is on the level at the means of the other columns.
        """
        return {name: prior.frozen for name, prior in self._resolved_priors().items()}

    def to_pymc(self) -> Any:
        """The model that ``nuts`` samples, as a ``pymc.Model`` with a variable for each term."""
        from bayesits.series import pymc_model

        return pymc_model.labelled(self._series, self._priors, self._observed())

    def design(self, **sizes: Any) -> PhaseDesign | ITSDesign:
        """The design that this study had, with no gaps, covariates or season.

        Parameters
        ----------
        **sizes
            Another size for it, as its ``resized`` takes: ``total=200`` keeps the phases in
            proportion, and ``length=14`` sets each.

        Examples
        --------
        >>> data = bi.example("beaver")
        >>> bi.NOf1(data, outcome="temperature", phase="active").design(total=200).length
        (76, 124)
        """
        design = design_of(self._series)
        return design.resized(**sizes) if sizes else design

    def __repr__(self) -> str:
        priors = {}
        for name, prior in self._resolved_priors().items():
            if name in self._priors.given:
                low, high = BOUNDS.get(name, (None, None))
                start, end = prior.frozen.support()
                cut = low is not None and (start < low or end > high)
                note = f", yours, cut to ({low:g}, {high:g})" if cut else ", yours"
            else:
                note = ", for the mean level of the series" if name == "intercept" else ""
            priors[name] = f"{prior}{note}"
        return describe.study(self._series, priors)

    def _resolved_priors(self) -> dict[str, Prior]:
        return self._priors.resolved(self._series.x, self._series.y)

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        if priors is None:
            return self
        study, added = copy.copy(self), Priors.of(self._terms(), priors)
        study._priors = Priors(added.coefficients, {**self._priors.given, **added.given})
        return study

    def _terms(self) -> Sequence[Term]:
        return self._series.terms

    def _headline(self) -> str:
        return describe.headline(self._series)

    def _observed(self) -> xr.DataArray:
        series = self._series
        return observed_outcomes(series.outcome, series.axis, series.values, series.terms)

    def _conclusion(self, fit: Fit, prob: float) -> str:
        return describe.conclusion(self._series, fit.summary(prob), fit.bayesian)

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._series)

    def _method_in_words(self, fit: Fit) -> str | None:
        return describe.method_in_words(self._series, fit.method, fit.attrs["options"])

    def _impact(self, fit: Fit, prob: float) -> xr.Dataset:
        return impact.impact(self._series, fit, prob)

    def _checks(self, fit: Fit) -> Iterable[Check]:
        return checks.checks(self._series, fit)

    def _state(self) -> xr.Dataset:
        given = {name: astuple(prior) for name, prior in self._priors.given.items()}
        return self._series.to_dataset().assign_attrs(priors=given)

    @classmethod
    def _restore(cls, state: xr.Dataset) -> Self:
        study = cls.__new__(cls)
        study._series = Series.from_dataset(state)
        given = {name: Prior.restored(saved) for name, saved in state.attrs["priors"].items()}
        study._priors = Priors(tuple(term.name for term in study._series.coefficients), given)
        return study


class NOf1(SeriesStudy):
    """One person's series under two or more conditions, with AR(1) noise.

    The constructor checks and copies the data; ``fit()`` analyses them. Print the study to see
    its equation, rows, gaps and priors.

    Parameters
    ----------
    data : pandas.DataFrame or path
        One row for each time, in any order. An empty outcome is a gap, as an absent row is.
    outcome : str
        The column of a continuous outcome.
    phase : str
        The column of condition labels, in any pattern: text, numbers or booleans.
    time : str, optional
        The column of numbers, dates or periods. Without it, each row is one step.
    baseline : optional
        The label that the others are compared with. Needed unless it is evident, as A, 0, False,
        "baseline", "placebo" and "control" are.
    trend : bool
        Add a linear trend, per step.
    slope_change : bool
        Let the slope change under each condition, counted from the condition's first time.
    covariates : sequence of str
        Columns of numbers. Each coefficient takes its column's name.
    season : float, optional
        The steps in one cycle, such as 7 or 12.
    harmonics : int
        The sine and cosine pairs of the season.
    step : optional
        The step of the series where it is not to be inferred: a number, or for dates "day",
        "weekday", "week", "month", "quarter", "year", "15 minutes" and the like.
    priors : dict, optional
        Frozen scipy.stats distributions by term. The others follow the data's scale.

    Notes
    -----
    The methods of ``fit``, and their options:

    - ``"bayes"``, the default: ``exact`` if every coefficient's prior is normal, else ``nuts``.
    - ``"exact"``: the posterior by quadrature. ``priors, draws, chains``, and the switches
      ``prior_predictive, posterior_predictive, log_likelihood``.
    - ``"nuts"``: the same posterior from PyMC. Those options, and ``tune, target_accept, cores``.
    - ``"wald"``: REML, as R's ``nlme::gls``. ``reference`` is "t" or "normal".
    - ``"bootstrap"`` and ``"semiparametric"``: ``n_resamples``.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("beaver"), outcome="temperature", time="reading", phase="active")
    >>> study.terms
    ['intercept', 'level_change', 'rho', 'sigma']
    >>> study.fit().method
    'exact'
    """

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        phase: Hashable,
        time: Hashable = None,
        baseline: object = None,
        trend: bool = False,
        slope_change: bool = False,
        covariates: Iterable[Hashable] = (),
        season: float | None = None,
        harmonics: int = 2,
        step: object = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        rows = Rows.of(data, outcome, time, step)
        phases = build.labelled_phases(rows, phase, baseline)
        self._series = build.build(rows, phases, trend, slope_change, covariates, season, harmonics)
        self._priors = Priors.of(self._terms(), priors)


class ITS(SeriesStudy):
    """A series interrupted at a known time, with AR(1) noise: segmented regression.

    Parameters
    ----------
    data, outcome, time
        As for `NOf1`.
    intervention
        The first time of the new regime, as the data have times: ``61``, ``1899``, a Timestamp,
        or ``"1983-02"`` for that month's row, whichever day it is stamped with.
    trend, slope_change, covariates, season, harmonics, step, priors
        As for `NOf1`, whose methods this study has too. The first two are on by default.

    Examples
    --------
    >>> study = bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899)
    >>> round(study.fit("wald").summary().estimate.sel(term="level_change").item())
    -290
    """

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        time: Hashable,
        intervention: object,
        trend: bool = True,
        slope_change: bool = True,
        covariates: Iterable[Hashable] = (),
        season: float | None = None,
        harmonics: int = 2,
        step: object = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        rows = Rows.of(data, outcome, time, step)
        phases = build.interrupted_phases(rows, intervention)
        self._series = build.build(rows, phases, trend, slope_change, covariates, season, harmonics)
        self._priors = Priors.of(self._terms(), priors)

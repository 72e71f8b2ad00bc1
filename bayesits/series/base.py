"""What `NOf1` and `ITS` share: all but how they find their phases."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.noise import bounds_of
from bayesits.common.rows import observed_outcomes
from bayesits.errors import DataError, warn
from bayesits.kernels.jit import Floats
from bayesits.results.checks import Check, failures
from bayesits.results.fit import Fit
from bayesits.results.study import Study
from bayesits.results.terms import Term
from bayesits.series.data import build
from bayesits.series.data.record import Series
from bayesits.series.engines.laplace import ResolvedModel
from bayesits.series.engines.latent_nuts import Drawn
from bayesits.series.findings import checks, describe, impact, robustness, seasons
from bayesits.series.fit import SeriesFit
from bayesits.series.methods import bayes, frequentist, glm, overlap, permutation
from bayesits.series.model import predictive
from bayesits.series.model.outcomes import NORMAL
from bayesits.series.model.priors import SeriesPriors
from bayesits.series.plan.design import ITSDesign, PhaseDesign, design_of

ROUTINES: dict[str, Callable[..., Fit]] = {
    "bayes": bayes.bayes,
    "nuts": bayes.nuts,
    "latent": bayes.latent,
    "exact": bayes.exact,
    "wald": frequentist.wald,
    "parametric": frequentist.parametric,
    "semiparametric": frequentist.semiparametric,
    "scores": glm.bootstrap,
    "quasi": glm.quasi,
    "hac": glm.hac,
}
TWO_SCALES = (
    "The odds ratio from nuts is conditional on the latent noise, and the others are marginal, so "
    "they lie nearer to 1. Each fit's impact() has the marginal odds ratio."
)


class SeriesStudy(Study):
    """One series, alone or beside a control."""

    _series: Series
    _priors: SeriesPriors
    _routines: ClassVar = ROUTINES

    @property
    def priors(self) -> dict[str, Any]:
        """Every term's prior, as a frozen scipy.stats distribution.

        The default prior of ``intercept`` is on the level at the means of the other columns.
        """
        return {name: prior.frozen for name, prior in self._model().priors.items()}

    def to_pymc(self) -> Any:
        """The model whose posterior ``nuts`` draws, as a ``pymc.Model`` with every term named."""
        self._require_fittable("nuts")
        if self._series.family is NORMAL and len(self._units) == 1:
            from bayesits.series.model import to_pymc

            return to_pymc.build_pymc_model(self._series, self._priors, self._observed())
        from bayesits.series.model import to_pymc_latent

        return to_pymc_latent.build_pymc_model(self._model(), self._model_terms(), self._observed())

    def design(self, **sizes: Any) -> PhaseDesign | ITSDesign:
        """The design that this study had, with no gaps, covariates, season, phase-in or control.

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
        return self._design().resized(**sizes) if sizes else self._design()

    def effect_sizes(self, prob: float = 0.95, *, improvement: str = "increase") -> xr.Dataset:
        """NAP, Tau-U and the log response ratio, of each condition against the baseline.

        Their SEs are the usual ones, which **ignore autocorrelation**.

        Parameters
        ----------
        prob : float
            The level of the intervals.
        improvement : {"increase", "decrease"}
            The direction that counts as better. It turns NAP and Tau-U, and not the ratio.

        Returns
        -------
        xarray.Dataset
            ``estimate, se, lower, upper`` over ``measure``; and over ``unit`` and ``condition``
            where there are several. Tau-U is that of Parker and others (2011), A against B less
            the trend in A, over the number of pairs; it has no SE. In the ratio, a phase that is
            all zeros counts as having half of the least amount that can be recorded.

        Examples
        --------
        >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
        >>> study.effect_sizes().measure.values.tolist()
        ['NAP', 'Tau-U', 'log response ratio']
        """
        if self._series.control is not None:
            warn("These effect sizes are of the treated series alone, and ignore its control.")
        return overlap.effect_sizes(self._units, prob, improvement)

    def __repr__(self) -> str:
        priors = {}
        for name, prior in self._model().priors.items():
            if name in self._priors.given:
                (low, high), (start, end) = bounds_of(name), prior.frozen.support()
                cut = name not in self._priors.coefficients and (start < low or end > high)
                note = f", yours, cut to ({low:g}, {high:g})" if cut else ", yours"
            else:
                note = ", for the mean level of the series" if name == "intercept" else ""
            priors[name] = f"{prior}{note}"
        return self._describe(priors)

    @property
    def _methods(self) -> Mapping[str, Callable[..., Fit]]:
        own = self._series.family.methods(self._routines, len(self._units) > 1)
        return own | {"permutation": permutation.randomization}

    @property
    def _kind(self) -> str:
        return f"{type(self).__name__} with family {self._series.family.name!r}"

    @property
    def _units(self) -> Mapping[str | None, Series]:
        return {None: self._series}

    def _shifts(self) -> Sequence[int]:
        return [0]

    def _design(self) -> PhaseDesign | ITSDesign:
        if self._series.control is not None:
            warn(
                "design: it has no control, whose own noise about doubles the effect's variance, "
                "so its power is too hopeful. For a continuous outcome, multiply sigma by 1.41."
            )
        return design_of(self._series)

    def _describe(self, priors: Mapping[str, str]) -> str:
        return describe.study(self._series, priors)

    def _model(self) -> ResolvedModel:
        return self._priors.model([self._series.sample])

    def _prior_terms(self) -> Sequence[Term]:
        return self._series.terms

    def _model_terms(self) -> Sequence[Term]:
        return self._series.terms

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        if priors is None:
            return self
        study, added = copy.copy(self), SeriesPriors.of(self._prior_terms(), priors)
        study._priors = SeriesPriors(added.coefficients, {**self._priors.given, **added.given})
        return study

    @cached_property
    def _has_noise(self) -> bool:
        return build.has_noise(list(self._units.values()))

    def _require_fittable(self, method: str) -> None:
        if method != "permutation" and not self._has_noise:
            raise DataError(build.NO_NOISE.format(self._series.outcome))

    @cached_property
    def _season_check(self) -> Check:
        return seasons.missed_season(list(self._units.values()))

    def _cautions_of_every_fit(self) -> list[str]:
        return failures([self._season_check])

    def _cautions(self) -> list[str]:
        """Those of a posterior. A user's own prior of rho settles whether it is at its bound."""
        return [] if "rho" in self._priors.given else describe.cautions(self._series)

    def _arranged(
        self, drawn: Drawn, seed: int, prior: bool, posterior: bool
    ) -> tuple[Floats, dict[str, xr.Dataset]]:
        """The draws of every term, and the predictive groups that were asked for."""
        samples = drawn.population
        return samples, predictive.groups(
            self._series, self._priors, samples, seed, prior, posterior, False
        )

    def _fit_of(self, tree: xr.DataTree) -> SeriesFit:
        return SeriesFit(self, tree)

    def _notes_beside(self, fits: Sequence[Fit]) -> list[str]:
        kinds = {fit.bayesian for fit in fits}
        return [TWO_SCALES] * (self._series.family.name == "binomial" and len(kinds) == 2)

    def _terms(self) -> Sequence[Term]:
        return self._series.terms

    def _headline(self) -> str:
        return describe.headline(self._series)

    def _observed(self) -> xr.DataArray:
        first, parts = self._series, {name: series.values for name, series in self._units.items()}
        found = observed_outcomes(first.outcome, first.axis, first.values, self._terms())
        if first.control is not None:
            parts = {"treated": first.values, first.control.name: first.control.values}
        if len(parts) == 1:
            return found
        axes = [series.axis for series in self._units.values()] * (1 + (first.control is not None))
        seen = [axis.times[~np.isnan(y)] for axis, y in zip(axes, parts.values(), strict=True)]
        values = np.concatenate([y[~np.isnan(y)] for y in parts.values()])
        coords = {"row_unit": ("row", np.repeat(list(parts), list(map(len, seen))))}
        coords |= {
            "row_time": ("row", pd.Index(seen[0].append(seen[1:])).astype(str).to_numpy(object))
        }
        return xr.DataArray(values, coords | {"row": np.arange(values.size)}, "row", found.name)

    def _conclusion(self, fit: Fit, prob: float) -> str:
        series = self._series
        sentence = describe.conclusion(series, fit.summary(prob), fit.bayesian)
        counted = series.family.discrete and fit.method != "permutation"
        return f"{sentence} {describe.events(series, fit.impact(prob))}" if counted else sentence

    def _model_in_words(self) -> str:
        return describe.model_in_words(self._series)

    def _method_in_words(self, fit: Fit) -> str | None:
        return describe.method_in_words(self._series, fit.method, fit.attrs)

    def _impact(self, fit: Fit, prob: float) -> xr.Dataset:
        return impact.impact(self._series, fit, prob)

    def _checks(self, fit: Fit) -> Iterable[Check]:
        yield from checks.checks(self._series, fit, self._has_noise)
        yield self._season_check
        if fit.bayesian:
            yield self._sensitivity(fit)

    def _sensitivity(self, fit: Fit) -> Check:
        model, samples = self._model(), fit._group("samples")["value"].to_numpy()
        draws = samples[..., : len(model.priors)].reshape(-1, len(model.priors))
        effects = np.flatnonzero(self._series.is_effect).tolist()
        return robustness.prior_sensitivity(model.priors, model.centre, draws, effects)

    def _data_state(self) -> xr.Dataset:
        return self._series.to_dataset()

    def _state(self) -> xr.Dataset:
        given = {name: astuple(prior) for name, prior in self._priors.given.items()}
        return self._data_state().assign_attrs(priors=given)

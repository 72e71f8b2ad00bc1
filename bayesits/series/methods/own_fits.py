"""Each unit fitted alone."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from bayesits.engines import glm, half_life, proportional_odds
from bayesits.engines.drift import reml as drift_reml
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi as kernel
from bayesits.model.mean import linear_parts
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.results.answer import Answer
from bayesits.series.data.group import Group, naming
from bayesits.series.data.record import Series


class Own(NamedTuple):
    """The units' own fits; NaN where a unit has none, or lacks a term."""

    estimate: Floats  # (J, p)
    covariance: Floats  # (J, p, p)
    df: Floats
    penalised: list[str]
    noise: list[dict[str, float]]  # the terms of any drift of each unit's, or its spacings

    @property
    def se(self) -> Floats:
        """The standard errors (J, p)."""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))

    def of_sum(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each unit's estimate (J,) of a weighted sum of its coefficients, and its SE."""
        used = np.flatnonzero(weights)
        variance = self.covariance[:, used][:, :, used] @ weights[used] @ weights[used]
        return self.estimate[:, used] @ weights[used], np.sqrt(variance)


def _lags(lags: int | None, count: int, unit: str) -> int:
    with naming(unit):
        return glm.usual_lags(lags, count)


def fits_behind(group: Group, answer: Answer) -> Own:
    """The units' own fits in a frequentist answer. A randomization test has least squares'."""
    method = "quasi" if answer.method == "permutation" else answer.method
    return own_fits(group, method, answer.options.get("lags"))


def own_fits(group: Group, method: str, lags: int | None = None) -> Own:
    """Fit each unit alone, by "wald", "quasi" or "hac". Under drift that is slow, so it is kept."""
    if (method, lags) not in group.fits:
        group.fits[method, lags] = _fitted(group, method, lags)
    return group.fits[method, lags]


def linearised(series: Series) -> Series:
    """A series at a known half-life, with the further columns that allow for doubt about that."""
    effects = [term for term in series.coefficients if term.role == "effect"]
    slopes = half_life.slopes(series.lagging, cast(float, series.known_half_life))
    terms = [*series.coefficients, *(replace(term, variable="lag::slope") for term in effects)]
    return replace(
        series.with_columns(terms, np.c_[series.timeline.x, slopes]), known_half_life=None
    )


def _fitted(group: Group, method: str, lags: int | None) -> Own:
    if group.units[0].known_half_life is not None:
        own = _fitted(replace(group, units=tuple(map(linearised, group.units))), method, lags)
        p = len(group.units[0].coefficients)
        return own._replace(estimate=own.estimate[:, :p], covariance=own.covariance[:, :p, :p])
    units, p = len(group.units), len(group.units[0].coefficients)
    found = Own(
        np.full((units, p), np.nan),
        np.full((units, p, p), np.nan),
        np.ones(units),
        [],
        [{} for _ in range(units)],
    )
    for j, alone in enumerate(group.alone):
        if isinstance(alone, str):
            continue
        series, kept = alone
        if isinstance(series.family, Ordinal):
            with naming(group.labels[j]):
                terms, whole, fitted = proportional_odds.fit(series.sample)
            (coefficients, spacings), count = np.split(terms, [kept.sum()]), kept.sum()
            found.noise[j] = dict(zip((t.name for t in series.family.terms), spacings, strict=True))
            covariance = whole[:count, :count]
            found.penalised.extend([group.labels[j]] * fitted.penalised)
        elif method == "wald" and series.drifts:
            parts = linear_parts(series.coefficients, "", series.cycles)
            alone_model = SeriesModel.of(parts, series.family, None, series.noise)
            with naming(group.labels[j]):
                coefficients, root, found.noise[j] = drift_reml.fit(alone_model, series.timeline)
            covariance = root @ root.T
        elif method == "wald":
            coefficients, root, _ = series.reml.solve(series.outcome)
            covariance = root @ root.T
        else:
            reach = (
                kernel.PEARSON if method == "quasi" else _lags(lags, series.y.size, group.labels[j])
            )
            coefficients, covariance, fitted = glm.solve(series.sample, reach)
            found.penalised.extend([group.labels[j]] * fitted.penalised)
        found.estimate[j, kept], found.covariance[j][np.ix_(kept, kept)] = coefficients, covariance
        found.df[j] = series.y.size - kept.sum()
    return found

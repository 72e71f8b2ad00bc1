"""Weighted sums of a fit's coefficients, such as the average effect, each as a summary's row."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesits.common import meta
from bayesits.common.student import critical, two_sided
from bayesits.kernels.jit import Floats
from bayesits.model.series import SeriesModel
from bayesits.results.answer import Answer
from bayesits.results.effect import Measure
from bayesits.results.estimates import LEVELS, columns_at, linear_limits
from bayesits.series.data.group import Data, Group
from bayesits.series.methods.own_fits import fits_behind


def of_sum(data: Data, model: SeriesModel, answer: Answer, weights: Floats, prob: float) -> Measure:
    """With units, of the population's. A multiple of one term has that term's own limits."""
    used = np.flatnonzero(weights)
    terms = [model.coefficients[place] for place in used]
    if not used.size:
        return Measure(0.0, 0.0, 0.0, 0.0)
    draws = answer.draws.stacked(terms) @ weights[used] if answer.bayesian else None
    if used.size == 1 and weights[used[0]] > 0:
        row = _row(answer, terms[0].name, prob)
        return row.times(weights[used[0]])._replace(draws=draws)
    if used.size == 1 and answer.method == "permutation":
        row = _row(answer, terms[0].name, prob)
        turned = Measure(-row.estimate, row.se, -row.upper, -row.lower, row.p_value)
        return turned.times(-weights[used[0]])
    if draws is not None:
        return Measure.of_draws(draws, prob)
    own = answer.summary(prob).sel(term=[term.name for term in terms])
    if answer.method == "permutation":
        return Measure(float(own["estimate"].to_numpy() @ weights[used]))
    if isinstance(data, Group):
        fits = fits_behind(data, answer)
        pooled = meta.pool(*(part[None] for part in fits.of_sum(weights)))
        return by_t(pooled.estimate[0], pooled.se[0], pooled.df[0], prob)
    root = answer.array("covariance_root")[used]
    estimate, lower, upper = linear_limits(weights[None, used], own, root)[:, 0]
    se = float(np.linalg.norm(weights[used] @ root))
    if answer.method in ("wald", "quasi", "hac"):
        normal = answer.options.get("reference") == "normal"
        p = float(two_sided(np.inf if normal else np.subtract(*data.x.shape), estimate / se))
    else:
        p = _inverted(answer, [term.name for term in terms], abs(estimate / se))
    return Measure(estimate, se, lower, upper, p)


def _row(answer: Answer, name: str, prob: float) -> Measure:
    """One term's row of the summary."""
    columns, place = columns_at(answer.groups["estimates"], prob), answer.names.index(name)
    row: dict[str, Any] = {key: float(values[place]) for key, values in columns.items()}
    return Measure(**row)


def by_t(estimate: float, se: float, df: float, prob: float) -> Measure:
    """With the limits and the p-value of Student's t."""
    half = se * critical(df, (1 + prob) / 2)
    return Measure(
        estimate,
        se,
        estimate - half,
        estimate + half,
        float(two_sided(df, np.array(estimate / se))),
    )


def _inverted(answer: Answer, names: list[str], t: float) -> float:
    """1 less the level at which `linear_limits` would reach so many SEs."""
    table = answer.groups["estimates"].sel(term=names)
    apart = np.maximum(table["upper"] - table["estimate"], table["estimate"] - table["lower"])
    reach = (np.asarray(apart) / table["se"].to_numpy()[:, None]).max(axis=0)
    known = np.isfinite(reach)
    score = np.interp(t, np.r_[0, reach[known]], np.r_[0, ndtri((1 + LEVELS[known]) / 2)])
    return float(2 * ndtr(-score))

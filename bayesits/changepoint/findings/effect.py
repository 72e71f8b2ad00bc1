"""The effect of a change over a window of time, in one unit or summed over all."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import Parameters
from bayesits.changepoint.findings import located
from bayesits.changepoint.findings.impact import versions_of
from bayesits.common.season import season_columns, season_times
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.answer import Answer
from bayesits.results.effect import (
    Effect,
    Measure,
    Window,
    every_tick,
    is_positive,
    relative_to,
    share_of_expected,
)
from bayesits.results.impact import Limits
from bayesits.results.terms import Draws


class UnitSums(NamedTuple):
    """Over one unit's treated times in a window, in each version."""

    total: Floats  # for `wald`, the weights of the line's terms
    times: Ints
    observed: Floats
    limits: Limits


def effect(panel: Panel, answer: Answer, window: Window) -> Effect:
    """The treated times are those from the change on, which each version puts where it will."""
    summary, axis, prob = answer.summary(window.prob), panel.data.axis, window.prob
    chosen, parts, seen = panel.candidates[located.chosen(answer)], dict[int, UnitSums](), []
    asked = window.place_among(panel.labels)
    for unit in range(len(panel.units)) if asked is None else [asked]:
        ticks = every_tick(panel.units[unit].ticks)
        ticks = ticks[window.holds(axis, ticks)]
        parts[unit] = _sums(panel, answer, summary, unit, ticks)
        seen += np.isin(ticks[ticks >= chosen], panel.units[unit].ticks).tolist()
    totals, count, observed = (
        np.sum(own, axis=0) for own in list(zip(*parts.values(), strict=True))[:3]
    )
    if not seen:
        raise window.empty(axis, axis.ticks[axis.ticks >= chosen])
    if answer.bayesian:
        total, average = (Measure.of_draws(own, prob) for own in (totals, totals / count.clip(1)))
        relative = _relative(totals, observed - totals, count > 0, prob)
    else:
        total = (
            _by_gls(answer, parts, prob) if answer.method == "wald" else _resampled(totals, prob)
        )
        average, relative = total.times(1 / len(seen)), relative_to(total, observed[0])
    return Effect(average, total, relative, len(seen), seen.count(False))


def _sums(panel: Panel, answer: Answer, summary: xr.Dataset, unit: int, ticks: Ints) -> UnitSums:
    line, tau, limits = versions_of(panel, answer, unit, summary)
    first = np.searchsorted(ticks, tau)  # of the treated times, in each version
    times, observed = (
        np.r_[values[::-1].cumsum()[::-1], 0.0][first]
        for values in (ticks, _outcomes(panel, summary, unit, ticks))
    )
    count = ticks.size - first
    return UnitSums(line[2] * count + line[3] * (times - tau * count), count, observed, limits)


def _outcomes(panel: Panel, summary: xr.Dataset, unit: int, ticks: Ints) -> Floats:
    """A unit's outcomes at some ticks, with the fitted mean in its gaps."""
    axis, own = panel.data.axis, panel.units[unit]
    times = np.interp(
        ticks, axis.ticks, season_times(axis, panel.season if panel.local_clock else None)
    )
    waves = season_columns(times, panel.season, panel.harmonics)
    names, values = summary["term"].values.tolist(), summary["estimate"].to_numpy()
    fitted: Parameters = panel.unpack(Draws(names, values), unit)
    season = np.array(list(waves.values())).reshape(len(waves), ticks.size).T
    y = (fitted.baseline(ticks, season) + fitted.effect(ticks))[:, 0]
    y[np.isin(ticks, own.ticks)] = panel.ys[unit][np.isin(own.ticks, ticks), 0]
    return y


def _relative(totals: Floats, expected: Floats, treated: Bools, prob: float) -> Measure | None:
    """Draw by draw; it is 0 in one with no `treated` time. Its SD leaves the far tails out."""
    size = Measure.of_draws(expected[treated].repeat(2), prob)
    if not is_positive(size.estimate, size.lower):
        return None
    shares = np.where(treated, share_of_expected(totals, expected), 0).clip(-1e6, 1e6)
    se = shares.clip(*np.quantile(shares, [0.005, 0.995])).std(ddof=1)
    return Measure.of_draws(shares, prob)._replace(se=se)


def _resampled(values: Floats, prob: float) -> Measure:
    """From the estimate, the resamples' truth, and the resamples."""
    estimate, errors = values[0], np.abs(values[2:] - values[1])
    half, p = np.quantile(errors, prob), (1 + np.sum(errors >= abs(estimate))) / (1 + errors.size)
    return Measure(estimate, values[2:].std(), estimate - half, estimate + half, p)


def _by_gls(answer: Answer, parts: Mapping[int, UnitSums], prob: float) -> Measure:
    """The total at the estimated time, with the units taken as independent, as the test does."""
    bands = np.array([own.limits(own.total[None])[:, 0] for own in parts.values()])
    estimate, half = bands[:, 0].sum(), float(np.linalg.norm(bands[:, 2] - bands[:, 0]))
    roots = answer.array("covariance_root")
    se = float(np.linalg.norm([own.total @ roots[unit] for unit, own in parts.items()]))
    return Measure.within(estimate, se, half, prob)

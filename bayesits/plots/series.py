"""A series with its fit."""

from typing import cast

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from bayesits.kernels.jit import Floats
from bayesits.plots import style
from bayesits.plots.curves import band, observations, positions
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.series import describe
from bayesits.series.record import Series
from bayesits.series.study import SeriesStudy

SHADES = ["#777777", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]


def _runs(series: Series, x: Floats) -> list[tuple[int, np.ndarray, Floats]]:
    """Each stretch of one condition: its code, rows, and positions, half a step wider each way."""
    known = np.flatnonzero(~np.isnan(series.columns).any(axis=1))
    half = (x[-1] - x[0]) / (series.axis.ticks[-1] - 1) / 2
    stretches = np.split(known, 1 + np.flatnonzero(np.diff(series.codes[known])))
    return [
        (
            int(series.codes[rows[0]]),
            np.r_[rows[0], rows, rows[-1]],
            np.r_[x[rows[0]] - half, x[rows], x[rows[-1]] + half],
        )
        for rows in stretches
    ]


def _joined(runs: list[tuple[int, np.ndarray, Floats]]) -> tuple[np.ndarray, Floats]:
    rows = np.concatenate([np.r_[rows, -1] for _, rows, _ in runs])
    return rows, np.concatenate([np.r_[x, x[-1]] for _, _, x in runs])


def fit(result: Fit, *, prob: float = 0.95) -> Figure:
    """The data, the phases, the fitted band and the counterfactual."""
    series, data = cast(SeriesStudy, result.study)._series, result.impact(prob)
    figure = style.figure(7.2, 4.4)
    axes = figure.subplots()
    x = positions(axes, series.axis.times, series.axis.name)
    runs = _runs(series, x)
    points = observations(axes, x, series.axis.ticks, series.values)
    treated, level = [run for run in runs if run[0]], text.percent(prob)
    fitted = band(axes, data, "fitted", *_joined(runs), style.colour(0))
    without = band(axes, data, "counterfactual", *_joined(treated), style.colour(1), "--")
    legend = {
        "observed": points,
        f"fitted mean, {level} interval": fitted,
        "without the intervention" if series.phase is None else "if at baseline": without,
    }
    for code in range(1, len(series.conditions)):
        spans = [(at[0], at[-1]) for own, _, at in treated if own == code]
        boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in spans]
        shade = PolyCollection(boxes, transform=axes.get_xaxis_transform(), zorder=0, linewidth=0)
        shade.set(facecolor=SHADES[(code - 1) % len(SHADES)], alpha=0.12)
        legend[series.describe(code)] = axes.add_collection(shade, autolim=False)
    axes.set_ylabel(series.outcome)
    axes.margins(x=0.01)
    axes.set_title(describe.caption(series, result.summary(prob)))
    style.legend(figure, legend)
    return figure

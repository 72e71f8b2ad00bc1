"""A series with its fit, and its effect over time."""

from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesits.kernels.jit import Floats
from bayesits.plots import style
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.series import describe
from bayesits.series.record import Series
from bayesits.series.study import SeriesStudy
from bayesits.tables.times import wall_clock

SHADES = ["#777777", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
CROWDED = 2000  # points beyond which markers are rasterised, to keep a vector file small


def _positions(axes: Axes, times: pd.Index, label: str) -> Floats:
    """Where the user's times go on the horizontal axis, which is labelled to match."""
    axes.set_xlabel(label)
    if isinstance(times, pd.TimedeltaIndex):
        unit = "days" if times[-1] - times[0] > pd.Timedelta(4, "D") else "hours"
        axes.set_xlabel(f"{label} ({unit})")
        return np.asarray(times / pd.Timedelta(**{unit: 1}))
    if pd.api.types.is_numeric_dtype(times):
        axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True))
        return np.asarray(times, dtype=float)
    calendar: Any = dates
    zone = getattr(times, "tz", None)
    locator = calendar.AutoDateLocator(tz=zone)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator, tz=zone))
    stamps = wall_clock(times if zone is None else times.tz_convert("UTC"))
    return np.asarray(calendar.date2num(stamps.to_numpy()))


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


def _band(
    axes: Axes, data: xr.Dataset, name: str, rows: Any, x: Floats, colour: str, dashes: str = "-"
) -> Any:
    """A line and its interval. Rows of -1 break them."""
    lower, centre, upper = (
        np.where(rows < 0, np.nan, data[name + side].to_numpy()[rows])
        for side in ("_lower", "", "_upper")
    )
    if dashes == "-":
        area: Any = axes.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
    else:  # a dashed line's interval is two dotted lines, so that two that overlap can be read
        area = axes.plot(x, np.c_[lower, upper], ":", color=colour, linewidth=0.7)[0]
    area.set_rasterized(len(x) > CROWDED)
    (line,) = axes.plot(x, centre, dashes, color=colour, linewidth=1.6, zorder=4)
    return (area, line) if dashes == "-" else line


def _joined(runs: list[tuple[int, np.ndarray, Floats]]) -> tuple[np.ndarray, Floats]:
    rows = np.concatenate([np.r_[rows, -1] for _, rows, _ in runs])
    return rows, np.concatenate([np.r_[x, x[-1]] for _, _, x in runs])


def fit(result: Fit, *, prob: float = 0.95) -> Figure:
    """The data, the phases, the fitted band and the counterfactual."""
    series, data = cast(SeriesStudy, result.study)._series, result.impact(prob)
    figure = style.figure(7.2, 4.4)
    axes = figure.subplots()
    x = _positions(axes, series.axis.times, series.axis.name)
    runs, count = _runs(series, x), len(x)
    breaks = 1 + np.flatnonzero(np.diff(series.axis.ticks) > 1)  # a line never bridges a gap
    (points,) = axes.plot(
        np.insert(x, breaks, np.nan),
        np.insert(series.values, breaks, np.nan),
        marker="o",
        markersize=3.6 if count < 80 else 2.4 if count < CROWDED else 0.6,
        linewidth=0.5 if count < CROWDED else 0,
        color=style.GREY,
        markerfacecolor=style.INK,
        markeredgewidth=0,
        rasterized=count > CROWDED,
        zorder=3,
    )
    treated, level = [run for run in runs if run[0]], text.percent(prob)
    fitted = _band(axes, data, "fitted", *_joined(runs), style.colour(0))
    without = _band(axes, data, "counterfactual", *_joined(treated), style.colour(1), "--")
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


def impact(data: xr.Dataset) -> Figure:
    """The effect at each time, above its running sum."""
    figure = style.figure(7.2, 5)
    panels = figure.subplots(2, sharex=True)
    x = _positions(panels[1], data.indexes["time"], data.attrs["time"])
    for axes, name in zip(panels, ["pointwise", "cumulative"], strict=True):
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        _band(axes, data, name, np.arange(len(x)), x, style.colour(0))
        axes.set_ylabel(f"{name} effect")
        axes.margins(x=0.01)
    level = text.percent(data.attrs["prob"])
    panels[0].set_title(
        f"Effect on {data.attrs['outcome']}, with {level} interval ({data.attrs['method']})"
    )
    return figure

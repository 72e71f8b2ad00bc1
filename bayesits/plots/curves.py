"""Curves over the user's own time axis, and the effect over time that any fit gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats, Ints
from bayesits.plots import style
from bayesits.results import text
from bayesits.tables.phases import label
from bayesits.tables.steps import wall_clock

CROWDED = 2000  # points beyond which markers are rasterised, to keep a vector file small
MOST_ROWS = 12


def positions(axes: Axes, times: pd.Index, name: str, *, columns: int = 1) -> Floats:
    """Where the user's times go on the horizontal axis, which is labelled to match."""
    axes.set_xlabel(name)
    if isinstance(times, pd.TimedeltaIndex):
        unit = "days" if times[-1] - times[0] > pd.Timedelta(4, "D") else "hours"
        axes.set_xlabel(f"{name} ({unit})")
        return np.asarray(times / pd.Timedelta(**{unit: 1}))
    if pd.api.types.is_numeric_dtype(times):
        axes.xaxis.set_major_locator(
            MaxNLocator(max(10 // columns, 3), steps=[1, 2, 5, 10], integer=True)
        )
        return np.asarray(times, dtype=float)
    calendar: Any = dates
    few = {"minticks": 2, "maxticks": 14 // columns + 1} if columns > 1 else {}
    zone = getattr(times, "tz", None)
    locator = calendar.AutoDateLocator(tz=zone, **few)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator, tz=zone))
    stamps = wall_clock(times if zone is None else times.tz_convert("UTC"))
    return np.asarray(calendar.date2num(stamps.to_numpy()))


def observations(axes: Axes, x: Floats, ticks: Ints, values: Floats, columns: int = 1) -> Any:
    """The outcomes, joined by a line that never bridges a gap."""
    breaks, count = 1 + np.flatnonzero(np.diff(ticks) > 1), len(x) * columns
    return axes.plot(
        np.insert(x, breaks, np.nan),
        np.insert(values, breaks, np.nan),
        marker="o",
        markersize=3.6 if count < 80 else 2.4 if count < CROWDED else 0.6,
        linewidth=0.5 if count < CROWDED else 0,
        color=style.GREY,
        markerfacecolor=style.INK,
        markeredgewidth=0,
        rasterized=count > CROWDED,
        zorder=3,
    )[0]


def band(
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


def picked_units(labels: Sequence[str], units: Any, most: int) -> tuple[list[int], str]:
    """The positions of the units to draw, and a note for the title if others were left out."""
    if units is None:
        note = f"; the first {most} of {len(labels)} units" if len(labels) > most else ""
        return list(range(min(most, len(labels)))), note
    names = [label(unit) for unit in np.atleast_1d(np.array(units, object))]
    for name in names:
        if name not in labels:
            raise DataError(f"units: there is no unit {name!r}. {choices(name, labels)}")
    if not 0 < len(names) <= most:
        raise DataError(f"units: got {len(names)}. One figure takes 1 to {most}.")
    return [labels.index(name) for name in names], ""


def impact(data: xr.Dataset, *, units: Sequence[Any] | str | None = None) -> Figure:
    """The effect at each time, and its running sum: one above the other, or a row for each unit."""
    several, curves = "unit" in data.dims, ["pointwise", "cumulative"]
    labels = data["unit"].values.tolist() if several else [""]
    picked, note = picked_units(labels, units, MOST_ROWS)
    figure = style.figure(7.2, 1.2 + 1.4 * len(picked) if several else 5)
    shape = (len(picked), 2) if several else (2, 1)
    panels = figure.subplots(*shape, sharex=True, squeeze=False)
    for place, axes in enumerate(panels.ravel()):
        unit, name = picked[place // 2], curves[place % 2]
        x = positions(axes, data.indexes["time"], data.attrs["time"], columns=shape[1])
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        own = data.isel(unit=unit, missing_dims="ignore")
        band(axes, own, name, np.arange(len(x)), x, style.colour(0))
        axes.set(
            ylabel=name if several else f"{name} effect", title=labels[unit] * (place % 2 == 0)
        )
        axes.xaxis.label.set_visible(axes in panels[-1])
        axes.margins(x=0.01)
    level, method = text.percent(data.attrs["prob"]), data.attrs["method"]
    title = f"Effect on {data.attrs['outcome']}, with {level} interval ({method}){note}"
    figure.suptitle(title, fontsize=10)
    return figure

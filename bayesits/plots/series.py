"""A series with its fit."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from bayesits.kernels.jit import Floats
from bayesits.model.ratings import Ordinal
from bayesits.plots import style
from bayesits.plots.curves import MOST_ROWS, band, observations, picked_units, positions
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.series.base import SeriesStudy
from bayesits.series.data.group import Group
from bayesits.series.data.record import Series
from bayesits.series.findings import describe

MOST_NAMED = 11  # ratings on an axis
SHADES = ["#777777", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]


def _runs(series: Series, x: Floats) -> list[tuple[int, np.ndarray, Floats]]:
    """Each stretch of one condition: its code, rows, and positions, half a step wider each way."""
    known = np.flatnonzero(~np.isnan(series.columns).any(axis=1))
    half = (x[-1] - x[0]) / max(series.axis.ticks[-1] - 1, 1) / 2
    pause = np.diff(series.axis.ticks[known]) > max(10, series.axis.ticks[-1] / 10)
    ends = (np.diff(series.codes[known]) != 0) | pause
    stretches = np.split(known, 1 + np.flatnonzero(ends))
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


def _panel(
    axes: Axes, series: Series, data: xr.Dataset, level: str, columns: int = 1
) -> dict[str, Any]:
    """Draw one series, and give the legend's entries. Counts and successes are per unit of size."""
    x = positions(axes, series.axis.times, series.axis.name, columns=columns)
    sizes, control = 1 if series.sizes is None else series.sizes, series.control
    data, runs = data / sizes, _runs(series, x)
    legend = {
        "observed": observations(axes, x, series.axis.ticks, series.as_given / sizes, columns)
    }
    treated = [run for run in runs if run[0]]
    legend[f"fitted mean, {level} interval"] = band(
        axes, data, "fitted", *_joined(runs), style.colour(0)
    )
    if treated:
        without = band(axes, data, "counterfactual", *_joined(treated), style.colour(1), "--")
        legend["without the intervention" if series.phase is None else "if at baseline"] = without
    hollow: dict[str, Any] = {"markersize": 3.6, "color": style.GREY, "fillstyle": "none"}
    for name, marker, y in [
        ("phase-in, left out", "o", series.phase_in),
        ("excluded", "x", series.excluded),
        ("wash-out, left out", "o", series.washed_out),
    ]:
        if y is not None:
            legend[name] = axes.plot(x, series.shown(y) / sizes, marker, **hollow)[0]
    if control is not None:
        theirs = np.exp(control.values) if series.logged else control.values
        theirs = theirs / (1 if control.sizes is None else control.sizes)
        legend[control.name] = line = observations(axes, x, series.axis.ticks, theirs)
        line.set(marker="s", color=style.colour(2), markerfacecolor=style.colour(2))
    for code in sorted({run[0] for run in treated}):
        spans = [(at[0], at[-1]) for own, _, at in treated if own == code]
        boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in spans]
        shade = PolyCollection(boxes, transform=axes.get_xaxis_transform(), zorder=0, linewidth=0)
        shade.set(facecolor=SHADES[(code - 1) % len(SHADES)], alpha=0.12)
        legend[series.describe(code)] = axes.add_collection(shade, autolim=False)
    if isinstance(series.family, Ordinal) and len(series.family.ratings) <= MOST_NAMED:
        axes.set_yticks(series.family.scores, series.family.ratings)
    axes.margins(x=0.01)
    return legend


def _measure(series: Series) -> str:
    return series.outcome + ("" if series.size_name is None else f" / {series.size_name}")


def fit(result: Fit, *, prob: float = 0.95) -> Figure:
    """The data, the phases, the fitted band and the counterfactual."""
    series, figure = cast(Series, cast(SeriesStudy, result.study)._data), style.figure(7.2, 4.4)
    axes = figure.subplots()
    style.legend(figure, _panel(axes, series, result.impact(prob), text.percent(prob)))
    axes.set(ylabel=_measure(series), title=describe.caption(series, result.summary(prob)))
    return figure


def several(result: Fit, *, prob: float = 0.95, units: Sequence[Any] | str | None = None) -> Figure:
    """The same for each unit. Up to five stand one above the other, as in a multiple baseline."""
    group, data = cast(Group, cast(SeriesStudy, result.study)._data), result.impact(prob)
    legend: dict[str, Any] = {}
    picked, note = picked_units(group.labels, units, MOST_ROWS)
    columns = 1 if len(picked) <= 5 else 2
    rows = -(-len(picked) // columns)
    figure, first = style.figure(7.2, 1.6 + 1.25 * rows), group.units[0]
    overlap = max(group.shifts[j] for j in picked) < min(
        group.units[j].axis.ticks[-1] for j in picked
    )
    panels = figure.subplots(rows, columns, sharex=overlap, sharey=True, squeeze=False).ravel()
    for axes, j in zip(panels, picked, strict=False):
        own = data.isel(unit=j).sel(time=group.units[j].axis.times)
        legend |= _panel(axes, group.units[j], own, text.percent(prob), columns)
        axes.set(title=group.labels[j], xlabel=axes.get_xlabel() * (axes in panels[-columns:]))
    for axes in panels[len(picked) :]:
        axes.remove()
    figure.supylabel(_measure(first), fontsize=9.5)
    caption = describe.caption(first, result.summary(prob)).replace("Effect", "Mean effect", 1)
    figure.suptitle(caption.replace("\n", f"{note}\n", 1), fontsize=10)
    style.legend(figure, legend)
    return figure

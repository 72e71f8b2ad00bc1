"""A panel for each unit with its two lines, and the evidence for each change point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.changepoint.findings import describe, located
from bayesits.changepoint.fit import ChangePointFit
from bayesits.changepoint.routines import routines_of
from bayesits.plots import style
from bayesits.plots.curves import band, observations, picked_units, positions
from bayesits.results import text

MOST_PANELS = 30


def fit(
    result: ChangePointFit, *, prob: float = 0.95, units: Sequence[Any] | str | None = None
) -> Figure:
    """Each unit's data, fitted lines and counterfactual, above the posterior or profile of tau."""
    panel, answer, axis = result._panel, result._answer, result._panel.data.axis
    picked, note = picked_units(panel.data.labels, units, MOST_PANELS)
    data = routines_of(panel).impact(panel, answer, prob, picked)
    columns = 1 if len(picked) < 4 else 2 if len(picked) < 9 else 3 if len(picked) < 19 else 4
    rows, height = -(-len(picked) // columns), 2.8 if len(picked) == 1 else 1.7
    figure = style.figure(7.2 + 1.3 * max(columns - 2, 0), 3.2 + height * rows)
    above, below = figure.subfigures(2, squeeze=False, height_ratios=[0.9 + height * rows, 1.9])[
        :, 0
    ]
    grid = above.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    legend: dict[str, Any] = {}
    for place, (axes, unit) in enumerate(zip(grid, picked, strict=False)):
        change = int(
            np.searchsorted(axis.ticks, panel.candidates[located.of_unit(panel, answer, unit)])
        )
        both = np.insert(np.arange(len(axis.ticks)), change, -1)  # the lines are apart
        own = data.isel(unit=place, missing_dims="ignore")
        x = positions(axes, axis.times, axis.name, columns=columns)
        legend["observed"] = observations(axes, x, axis.ticks, own["observed"].values, columns)
        fitted = band(
            axes, own, "fitted", both, x[np.where(both < 0, change, both)], style.colour(0)
        )
        later = np.arange(change, len(x))
        legend[f"fitted mean, {text.percent(prob)} interval"] = fitted
        legend["with no change (limits dotted)"] = band(
            axes, own, "counterfactual", later, x[later], style.colour(1), "--"
        )
        legend["change point"] = axes.axvline(x[change], color=style.GREY, linewidth=0.9, zorder=1)
        _keep_data_in_view(axes, own)
        axes.set_title("" if panel.data.unit is None else panel.data.labels[unit])
        lowest = place + columns >= len(picked)
        axes.tick_params(labelbottom=lowest)
        axes.xaxis.label.set_visible(lowest)
        axes.xaxis.get_offset_text().set_visible(lowest)
    for axes in grid[len(picked) :]:
        axes.remove()
    above.supylabel(panel.data.outcome, fontsize=9.5)
    legend |= _evidence(below.subplots(), result.candidates, prob)
    heading = [f"Change point {describe.when(panel, answer, prob)}"]
    if not describe.shown(answer, prob):
        heading = [
            f"No change is established; its likeliest time is {describe.when(panel, answer, None)}"
        ]
    heading.append(f"{describe.evidence(answer)} ({result.method}){note}")
    figure.suptitle(text.paragraphs(heading), fontsize=10)
    style.legend(figure, legend)
    return figure


def _keep_data_in_view(axes: Axes, data: xr.Dataset) -> None:
    """Scale to the data and the lines. An extrapolation's interval can dwarf them."""
    values = data[["observed", "fitted", "counterfactual"]].to_dataarray()
    low, high = float(values.min()), float(values.max())
    axes.set_ylim(low - 0.12 * (high - low), high + 0.12 * (high - low))
    axes.margins(x=0.01)


def candidates(data: xr.Dataset, *, prob: float = 0.95) -> Figure:
    """The posterior or the profile of the change point, alone."""
    figure = style.figure(7.2, 3)
    axes = figure.subplots()
    if legend := _evidence(axes, data, prob):
        style.legend(figure, legend)
    axes.set_title(f"When the change came ({data.attrs['method']})")
    return figure


def _evidence(axes: Axes, data: xr.Dataset, prob: float) -> dict[str, Any]:
    """Draw it, and give what it adds to a legend."""
    x = positions(axes, data.indexes["candidate"], f"change point ({data.attrs['time']})")
    legend: dict[str, Any] = {}
    if "probability" in data:
        width = 0.7 * np.diff(x).min() if x.size > 1 else 0.5
        axes.bar(x, data["probability"], width, color=style.colour(0))
        axes.set_ylabel("posterior probability")
    else:
        drop = (data["log_likelihood"] - data["log_likelihood"].max()).to_numpy()
        axes.plot(x, drop, "o-", color=style.GREY, markersize=2.5, linewidth=0.9)
        axes.set_ylabel("log likelihood,\nless its peak")
        if "plausibility" in data:
            inside = data["plausibility"].to_numpy() > 1 - prob + 1e-12
            marks = axes.plot(x[inside], drop[inside], "o", color=style.colour(0), markersize=4.5)
            legend[f"{text.percent(prob)} confidence set"] = marks[0]
    if x.size == 1:
        axes.set(xlim=(x[0] - 3, x[0] + 3), xticks=x)
    if "lag" in data.coords and data["lag"].min() <= 0 <= data["lag"].max():
        at = float(np.interp(0, data["lag"], x))
        legend["intervention"] = axes.axvline(at, color=style.INK, linewidth=1, linestyle="-.")
    return legend

"""Series beside their counterfactuals; the controls' weights; placebos; and an event study."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesits.counterfactual.study import Counterfactual
from bayesits.kernels.jit import Floats
from bayesits.plots import style
from bayesits.plots.curves import MOST_ROWS, band, observations, picked_units, positions
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.series.findings import describe
from bayesits.series.time_effects.cells import first_treated
from bayesits.series.time_effects.study import TimeEffects
from bayesits.tables.axis import TimeAxis

MOST_CONTROLS, MOST_PLACEBOS = 12, 20
POOR_FIT = 5.0  # times the real fit's error before: such a placebo's gaps would hide the rest
DOTTED: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8, "linestyle": ":"}


def _start_line(axes: Axes, x: Floats, later: np.ndarray) -> None:
    """Halfway between the last untreated time and the first treated one."""
    if later.any() and not later.all():
        axes.axvline(x[later.argmax() - 1 : later.argmax() + 1].mean(), **DOTTED)


def _series(
    axes: Axes, axis: TimeAxis, start: int, data: xr.Dataset, level: str, columns: int = 1
) -> dict[str, Any]:
    """Outcomes with the baseline's fit and the forecast. Gives the legend's entries."""
    x, later = positions(axes, axis.times, axis.name, columns=columns), axis.ticks >= start
    legend = {"observed": observations(axes, x, axis.ticks, data["observed"].to_numpy(), columns)}
    names = ["fit to the baseline", f"without the intervention, {level} interval"]
    for position, (name, own) in enumerate(zip(names, (~later, later), strict=True)):
        rows = np.flatnonzero(own & data["counterfactual"].notnull().to_numpy())
        if rows.size:
            legend[name] = _band(axes, data, "counterfactual", rows, x, position)
    _start_line(axes, x, later)
    axes.margins(x=0.01)
    return legend


def _band(axes: Axes, data: xr.Dataset, name: str, rows: Any, x: Floats, position: int) -> Any:
    """A lone time is drawn a little wide, or it could not be seen."""
    at = x[rows] if rows.size > 1 else x[rows] + np.array([-0.3, 0.3]) * np.diff(x).min()
    return band(axes, data, name, np.resize(rows, at.size), at, style.colour(position))


def counterfactual(result: Fit, *, prob: float = 0.95) -> Figure:
    """The series beside its counterfactual, and below that the effect at each time."""
    own, data = cast(Counterfactual, result.study)._data, result.impact(prob)
    figure, level = style.figure(7.2, 4.2 if own.is_baseline_alone else 5.6), text.percent(prob)
    ratios = [3] if own.is_baseline_alone else [3, 1.6]
    panels = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    style.legend(figure, _series(panels[0], own.axis, own.start, data, level))
    panels[0].set(ylabel=own.outcome, title=f"Baseline of {own.subject} ({result.method})")
    if not own.is_baseline_alone:
        x, average = positions(panels[1], own.axis.times, own.axis.name), result.summary(prob)
        _band(panels[1], data, "pointwise", np.flatnonzero(own.after), x, 1)
        panels[1].axhline(0, color=style.GREY, linewidth=0.8)
        _start_line(panels[1], x, own.axis.ticks >= own.start)
        panels[1].set_ylabel("effect")
        shown = text.with_interval(average.sel(term="average_effect"))
        title = f"Effect on {own.subject} ({level} interval, {result.method})\non average {shown}"
        panels[0].set(xlabel="", title=title)
    return figure


def time_effects(
    result: Fit, *, prob: float = 0.95, units: Sequence[Any] | str | None = None
) -> Figure:
    """Each treated unit beside its counterfactual; or the units that are named."""
    cells, data = cast(TimeEffects, result.study)._cells, result.impact(prob)
    labels = [unit.label for unit in cells.treated] if units is None else cells.group.labels
    picked, note = picked_units(labels, units, MOST_ROWS)
    columns, legend = 1 if len(picked) <= 4 else 2, dict[str, Any]()
    rows = -(-len(picked) // columns)
    figure = style.figure(7.2, max(4.2, 1.7 + 1.3 * rows))
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    for axes, label in zip(panels, (labels[place] for place in picked), strict=False):
        series = cells.group.by_label[label]
        own, start = data.sel(unit=label, time=series.axis.times), first_treated(series)
        legend |= _series(axes, series.axis, start, own, text.percent(prob), columns)
        axes.set(title=label, xlabel=axes.get_xlabel() * (axes in panels[-columns:]))
    for axes in panels[len(picked) :]:
        axes.remove()
    first = cells.group.units[0]
    figure.supylabel(first.outcome, fontsize=9.5)
    caption = describe.caption(first, result.summary(prob))
    figure.suptitle(caption.replace("\n", f"{note}\n", 1), fontsize=10)
    style.legend(figure, legend)
    return figure


def _intervals(axes: Axes, lower: Any, estimate: Any, upper: Any) -> None:
    """A row for each entry."""
    rows = np.arange(len(estimate))
    axes.hlines(rows, lower, upper, color=style.colour(0), linewidth=1.5)
    axes.plot(estimate, rows, "o", color=style.colour(0), markersize=4.5)
    axes.axvline(0, **DOTTED)
    axes.locator_params(axis="x", nbins=5)


def _named_rows(axes: Axes, labels: Any) -> None:
    axes.set_yticks(np.arange(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)


def weights(data: xr.Dataset) -> Figure:
    """The main controls' weights, and the average effect without each."""
    main, level = data.isel(control=slice(MOST_CONTROLS)), text.percent(data.attrs["prob"])
    figure = style.figure(7.2, 1.5 + 0.27 * main.sizes["control"])
    panels = figure.subplots(1, 1 + ("effect_without" in main), sharey=True, squeeze=False)[0]
    _intervals(panels[0], main["lower"], main["weight"], main["upper"])
    _named_rows(panels[0], main["control"].values)
    panels[0].set_xlabel("weight")
    for axes in panels[1:]:
        _intervals(axes, main["lower_without"], main["effect_without"], main["upper_without"])
        line = axes.axvline(data.attrs["effect"][0], color=style.colour(1), linewidth=1.2)
        axes.set_xlabel("average effect without that control")
        style.legend(figure, {"the average effect with all controls": line})
    count = data.sizes["control"]
    which = f"{MOST_CONTROLS} of the {count} controls" if count > MOST_CONTROLS else "The controls"
    figure.suptitle(
        f"{which}, by importance ({level} intervals, {data.attrs['method']})", fontsize=10
    )
    return figure


def placebos(data: xr.Dataset) -> Figure:
    """Each fit's errors over time, or its average error by date; and the largest ratios."""
    figure, attrs = style.figure(7.2, 4.4), data.attrs
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    real, others = data.isel(placebo=0), data.isel(placebo=slice(1, None))
    if "gap" in data:
        x = positions(left, data.indexes["time"], attrs["time"], columns=2)
        close = others["error_before"] <= POOR_FIT * real["error_before"]
        shown = others["gap"][close if close.any() else slice(None)]
        line = left.plot(x, shown.T, color=style.GREY, alpha=0.4, linewidth=0.6)[0]
        own = left.plot(x, real["gap"], color=style.colour(1), linewidth=2)[0]
        _start_line(left, x, np.arange(x.size) >= x.size - attrs["treated_times"])
        hidden = others.sizes["placebo"] - len(shown)
        name = f"placebos (without {hidden} that fit far worse)" if hidden else "placebos"
        left.set_ylabel("observed less expected")
    else:
        dates = np.roll(data["placebo"].values, -1)
        line = left.plot(
            others["average"].values, "o-", color=style.GREY, markersize=3, linewidth=0.6
        )[0]
        own = left.plot(dates.size - 1, real["average"], "o", color=style.colour(1))[0]
        ticks = np.unique(np.linspace(0, dates.size - 1, 4).round().astype(int))
        name = "false dates"
        left.set_xticks(ticks, dates[ticks])
        left.set(
            xlabel="start", ylabel=f"observed less expected, over {attrs['treated_times']} outcomes"
        )
    left.axhline(0, color=style.GREY, linewidth=0.8)
    order = np.argsort(-data["ratio"].values, kind="stable")
    top = (
        np.r_[order[: MOST_PLACEBOS - 1], 0]
        if 0 not in order[:MOST_PLACEBOS]
        else order[:MOST_PLACEBOS]
    )
    colours = [style.GREY if place else style.colour(1) for place in top]
    right.barh(np.arange(top.size), data["ratio"].values[top], color=colours)
    _named_rows(right, data["placebo"].values[top])
    right.tick_params(axis="y", labelsize=7.5, length=0)
    right.set_xlabel("error after / before")
    rank = f"rank {int(real['rank'])} of {data.sizes['placebo']}, p {text.stated(attrs['p_value'])}"
    figure.suptitle(f"Placebos for {attrs['outcome']}: {rank}", fontsize=10)
    style.legend(figure, {attrs["real"]: own, name: line})
    return figure


def event_study(data: xr.Dataset) -> Figure:
    """The effect by the time since the start, and before it the held-out steps."""
    figure, attrs, legend = style.figure(7.2, 4.2), data.attrs, {}
    axes, since = figure.subplots(), data["since"].to_numpy()
    for position, (name, own) in enumerate(
        [("held out before the start", since < 0), ("effect", since >= 0)]
    ):
        if own.any():
            part, colour = data.isel(since=own), style.colour(position)
            axes.vlines(since[own], part["lower"], part["upper"], color=colour, linewidth=1.2)
            legend[name] = axes.plot(
                since[own], part["estimate"], style.marker(position), color=colour, markersize=4
            )[0]
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.axvline(-0.5, **DOTTED)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if attrs["measure"] == "relative":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    steps = "steps" if attrs["step"] == "1" else f"steps of {attrs['step']}"
    level, counts = text.percent(attrs["prob"]), np.unique(data["units"])
    units = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    axes.set(xlabel=f"{steps} since the start", ylabel=f"{attrs['measure']} effect")
    axes.set_title(
        f"Effect on {attrs['outcome']} ({level} intervals, {attrs['method']})"
        f"\nunits at each step: {units}"
    )
    style.legend(figure, legend)
    return figure

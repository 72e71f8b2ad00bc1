"""A series with its counterfactual and each effect's course; and shapes, and their ranking."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.plots import style
from bayesits.plots.curves import band, observations, positions
from bayesits.results import text
from bayesits.transfer.findings import describe
from bayesits.transfer.fit import TransferFit


def fit(result: TransferFit, *, prob: float = 0.95) -> Figure:
    """The data and the counterfactual, above a panel for each effect."""
    record, data, courses = result._record, result.impact(prob), result.curves(prob)
    count = courses.sizes["effect"]
    figure = style.figure(7.2, 3.7 + 1.3 * count)
    top, *panels = figure.subplots(1 + count, sharex=True, height_ratios=[2.6] + [1] * count)
    x = positions(panels[-1], record.axis.times, record.axis.name)
    legend = {"observed": observations(top, x, record.axis.ticks, record.values)}
    rows = np.arange(
        max(int(np.argmax(data["pointwise_upper"].values != data["pointwise_lower"].values)), 0),
        len(x),
    )
    rows = np.insert(rows, 1 + np.flatnonzero(np.diff(record.axis.ticks[rows]) > 1), -1)
    level = text.percent(prob)
    area, line = legend[f"without the effect{'s' * (count > 1)}, {level} interval"] = band(
        top, data, "counterfactual", rows, x[rows], style.colour(1)
    )
    line.set(linewidth=0.9, zorder=2)
    area.set_alpha(0.2)
    top.set(
        ylabel=record.outcome,
        title=f"{record.outcome}, with {record.structure.order} noise ({result.method})",
    )
    summary = result.summary(prob)
    for axes, effect in zip(panels, record.structure.effects, strict=True):
        legend[f"effect, {level} interval"] = _course(axes, courses.sel(effect=effect.name), x)
        names = [
            name
            for name in ("omega", "gain" * bool(effect.decay))
            if effect.term(name) in summary["term"]
        ]
        sizes = ", ".join(
            f"{name} {text.with_interval(summary.sel(term=effect.term(name)))}" for name in names
        )
        title = f"{effect.name}, {describe.source(record, effect)}: {sizes}"
        axes.set_title(textwrap.fill(title, 95), fontsize=9)
    top.margins(x=0.01)
    style.legend(figure, legend)
    return figure


def _course(axes: Axes, data: xr.Dataset, x: np.ndarray) -> object:
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("effect")
    axes.margins(x=0.01)
    named = data.rename(lower="estimate_lower", upper="estimate_upper")
    return band(axes, named, "estimate", np.arange(len(x)), x, style.colour(0))


def curves(data: xr.Dataset) -> Figure:
    """Each effect's course, alone."""
    data = data if "effect" in data.dims else data.expand_dims("effect")
    figure = style.figure(7.2, 1 + 1.6 * data.sizes["effect"])
    panels = figure.subplots(data.sizes["effect"], sharex=True, squeeze=False)[:, 0]
    x = positions(panels[-1], data.indexes["time"], data.attrs["time"])
    for axes, name in zip(panels, data["effect"].values, strict=True):
        _course(axes, data.sel(effect=name), x)
        axes.set_title(name)
    level = text.percent(data.attrs["prob"])
    figure.suptitle(
        f"Effects on {data.attrs['outcome']}, with {level} intervals ({data.attrs['method']})",
        fontsize=10,
    )
    return figure


def shapes(data: xr.Dataset) -> Figure:
    """A panel for each shape, with the call that gives it."""
    rows = -(-data.sizes["shape"] // 3)
    figure = style.figure(8.4, 0.7 + 1.75 * rows)
    for axes, name in zip(
        figure.subplots(rows, 3, sharex=True).ravel(), data["shape"].values, strict=False
    ):
        own = data.sel(shape=name)
        (given,) = axes.plot(
            own["time"], own["input"], color=style.GREY, linewidth=1, drawstyle="steps-mid"
        )
        (effect,) = axes.plot(
            own["time"], own["effect"], "o-", color=style.colour(0), markersize=2.5, linewidth=1
        )
        axes.set_title(f"{name}\n{own['call'].item()}", fontsize=9)
    style.legend(figure, {"input": given, "effect, with an omega of 1": effect})
    return figure


def ranking(data: xr.Dataset) -> Figure:
    """Each shape's distance from the best."""
    figure, rows = (
        style.figure(6.6, 1.2 + 0.3 * data.sizes["shape"]),
        np.arange(data.sizes["shape"]),
    )
    axes = figure.subplots()
    bars = axes.barh(rows, data["difference"], 0.6, color=style.colour(0))
    axes.bar_label(
        bars, [f"weight {weight:.2f}" for weight in data["weight"].values], padding=4, fontsize=8.5
    )
    axes.set_yticks(rows, data["shape"].values)
    axes.margins(x=0.2)
    axes.invert_yaxis()
    criterion = data.attrs["criterion"].upper().replace("CC", "Cc")
    axes.set(
        xlabel=f"{criterion} above the best",
        title=f"Shapes of {data.attrs['effect']}, with {data.attrs['order']} noise",
    )
    return figure

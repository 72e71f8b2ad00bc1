"""Forest plots with a row for each unit."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.plots import style
from bayesits.results import text

MOST_LABELS = 60


def _rows(axes: Axes, data: xr.Dataset, y: Any, position: int, size: float) -> Any:
    """Estimates with their intervals."""
    estimate, lower, upper = (np.atleast_1d(data[k]) for k in ("estimate", "lower", "upper"))
    colour = style.colour(position)
    axes.hlines(y, lower, upper, color=colour, linewidth=size / 4)
    return axes.plot(estimate, y, style.marker(position), color=colour, markersize=size)[0]


def _labelled(axes: Axes, labels: Sequence[str], y: Any) -> None:
    every = -(-len(labels) // MOST_LABELS)
    axes.set_yticks(y[::-every], labels[::-every])
    axes.set_ylim(y[-1] + 0.7, y[0] - 0.7)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=5)


def _note(figure: Figure, data: xr.Dataset, lead: str) -> None:
    lines = [lead, *(textwrap.fill(note, 105) for note in data.attrs.get("notes", []))]
    figure.suptitle("\n".join(lines), fontsize=8.5, color=style.GREY)


def forest(data: xr.Dataset, terms: Sequence[str]) -> Figure:
    """Each unit's effect, above the population's and a new unit's, by each method."""
    names, methods = [own[0] for own in data.attrs["by_unit"][terms[0]]], data["method"].values
    pitch = min(0.12 + 0.09 * methods.size, 11 / len(names))
    gap = max(1.0, 0.3 / pitch)
    y = np.r_[np.arange(len(names)), len(names) - 0.5 + gap * np.array([1, 2])]
    figure, legend = style.figure(max(7.2, 2.2 * len(terms)), 1.9 + pitch * y[-1]), {}
    for axes, term in zip(
        figure.subplots(1, len(terms), sharey=True, squeeze=False)[0], terms, strict=True
    ):
        rows = [own[1] for own in data.attrs["by_unit"][term]]
        own = data.reindex(term=[*rows, term, term.replace("_change", "_change_new", 1)])
        axes.axvline(0, color=style.GREY, linewidth=0.8, linestyle=":")
        axes.axhline(len(names) - 0.5 + gap / 4, color=style.GREY, linewidth=0.5)
        for position, method in enumerate(methods):
            shift = 0.6 * ((position + 0.5) / methods.size - 0.5) * np.where(y < len(names), 1, gap)
            found = own.isel(method=position)
            _rows(axes, found.isel(term=slice(-2)), (y + shift)[:-2], position, min(4, 20 * pitch))
            legend[str(method)] = _rows(
                axes, found.isel(term=slice(-2, None)), (y + shift)[-2:], position, 7
            )
        _labelled(axes, [*names, "population", "a new unit"], y)
        axes.set(title=term, xlabel=f"estimate and {text.percent(data.attrs['prob'])} interval")
    _note(
        figure,
        data,
        "A unit's effect by nuts is shrunken towards the population's; by the others it is its "
        "own.",
    )
    style.legend(figure, legend)
    return figure


def effect_sizes(data: xr.Dataset) -> Figure:
    """A panel for each measure."""
    data = data.rename(pair="condition") if "pair" in data.coords else data
    data = data.dropna("measure", how="all") if "measure" in data.dims else data
    data = data.expand_dims(
        [dim for dim in ("measure", "unit", "condition") if dim not in data.dims]
    )
    names = [str(name) for name in data["unit"].values] if "unit" in data.coords else [""]
    count, y, legend = data.sizes["condition"], np.arange(len(names)), {}
    figure = style.figure(7.2, 1.9 + min(11, (0.14 + 0.08 * count) * len(names)))
    panels = figure.subplots(1, data.sizes["measure"], sharey=True, squeeze=False)[0]
    for axes, measure in zip(panels, data["measure"].values, strict=True):
        axes.axvline(0.5 * (measure == "NAP"), color=style.GREY, linewidth=0.8, linestyle=":")
        for position, condition in enumerate(data["condition"].values):
            own, shift = (
                data.sel(measure=measure).isel(condition=position),
                0.6 * ((position + 0.5) / count - 0.5),
            )
            legend[str(condition)] = _rows(axes, own, y + shift, position, 5)
        _labelled(axes, names, y)
        axes.set_title(measure)
    _note(figure, data, f"Effect sizes, with {text.percent(data.attrs['prob'])} intervals")
    if count > 1:
        style.legend(figure, legend)
    return figure

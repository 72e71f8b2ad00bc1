"""Power curves, and the answers of searches, with their Monte Carlo uncertainty."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.errors import DataError, choices
from bayesits.plots import style

MOST_PANELS = 36


def power(data: xr.Dataset, *, x: str | None = None, variable: str = "power") -> Figure:
    """Power, or one of its companions, along `x`: by default the tested term."""
    if variable not in data.data_vars:
        raise DataError(f"variable: there is no {variable!r}. {choices(variable, data.data_vars)}")
    centre, alpha = data[variable], data.attrs["alpha"]
    if variable != "power":
        guides = {"coverage": [1 - alpha], "bias": [0.0], "exaggeration": [1.0]}.get(variable, [])
        return _grid(data, x, (centre, centre, centre), variable.replace("_", " "), guides, "")
    lower, upper = ((centre + z * data.get("mcse", 0)).clip(0, 1) for z in (-1.96, 1.96))
    title = f"Power to find {data.attrs['term']} at alpha = {alpha:g}"
    band = tuple(data[name] for name in ("power_lower", "power_upper") if name in data)
    guides = [alpha, data.attrs.get("target", 0.8)]
    figure = _grid(data, x, (lower, centre, upper, *band), "power", guides, title)
    figure.axes[0].set_ylim(0, 1.02)
    return figure


def search(data: xr.Dataset, *, x: str | None = None) -> Figure:
    """The size or the effect that reaches the target; nothing is drawn where none does."""
    name, label = ("n", data.attrs["vary"]) if "n" in data else ("effect", data.attrs["effect"])
    limits = (data[f"{name}_lower"], data[name], data[f"{name}_upper"])
    title, short = f"The {label} for a power of {data.attrs['target']:g}", (~data["reached"]).sum()
    title += f" (out of reach at {int(short)} of {data['reached'].size} points)" if short else ""
    return _grid(data, x, limits, label, [], title)


def _horizontal(data: xr.Dataset, x: str | None) -> Hashable:
    if x is not None and x not in data.dims:
        raise DataError(f"x: the result has no dim {x!r}. {choices(x, data.dims)}")

    def suitability(dim: Hashable) -> tuple[bool, ...]:
        several, numeric = data.sizes[dim] > 1, data[dim].dtype.kind in "iuf"
        return (
            several,
            numeric,
            numeric and dim in ("design", "n"),
            dim == data.attrs["term"],
            dim != "method",
        )

    return x or max(data.dims, key=lambda dim: (*suitability(dim), data.sizes[dim]))


def _grid(
    data: xr.Dataset,
    x: str | None,
    limits: tuple[xr.DataArray, ...],
    label: str,
    guides: list[float],
    title: str,
) -> Figure:
    """A line for each method (or, with one method, the next dim), and a panel for the rest."""
    if not data.dims:
        data, limits = data.expand_dims("method"), tuple(a.expand_dims("method") for a in limits)
    along = _horizontal(data, x)
    others = [dim for dim in limits[1].dims if dim != along and data.sizes[dim] > 1]
    others.sort(key=lambda dim: dim != "method")
    hue, facets = others[:1], others[1:]
    places = list(itertools.product(*(range(data.sizes[dim]) for dim in facets)))
    if len(places) > MOST_PANELS:
        raise DataError(f"result: it needs {len(places)} panels. Pick part of it with .sel().")
    columns = data.sizes[facets[-1]] if len(facets) > 1 else min(len(places), 3)
    rows = -(-len(places) // columns)
    figure = style.figure(max(6.4, 0.8 + 2.4 * columns), 1.7 + 2.2 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    legend: dict[str, Any] = {}
    for axes, place in itertools.zip_longest(panels, places):
        if place is None:
            axes.remove()
            continue
        where = dict(zip(facets, place, strict=True))
        count = data.sizes[hue[0]] if hue else 1
        for line in range(count):
            own = [limit.isel(where | dict.fromkeys(hue, line)) for limit in limits]
            values = [limit.to_numpy().astype(float).ravel() for limit in own]
            at = data[along].to_numpy()
            if along == "n":  # upstraps that are compared may have different sizes
                at, values = at[~np.isnan(values[1])], [v[~np.isnan(values[1])] for v in values]
            handle = _line(axes, at, values, line, count, data.sizes[along])
            legend |= {_name(data, dim, line): handle for dim in hue}
            if "n_required" in data and along == "n" and label == "power":
                needed = data["n_required"].isel(where | dict.fromkeys(hue, line)).item()
                _mark(axes, needed, line)
        for guide in guides:
            axes.axhline(guide, color=style.GREY, linewidth=0.7, linestyle=":", zorder=0)
        axes.set_title(", ".join(_name(data, dim, i) for dim, i in where.items()))
        meaning = data[along].attrs.get("long_name")
        axes.set(xlabel=f"{along}: {meaning}" if meaning else str(along), ylabel=label)
        axes.label_outer()
    single = [dim for dim in data.coords if data[dim].size == 1 and dim != along]
    fixed = "".join(f", {_name(data, dim, 0)}" for dim in single)
    note = f"{data.attrs['n_sim']:,} simulated studies a point"
    heading = f"{title}{fixed}\n{note}, with 95% Monte Carlo limits" if title else note + fixed
    heading = heading if data.attrs.get("simulated", 1) else f"{title}{fixed}"
    heading += "\nDashed: 95% of pilots resampled from this one" * (len(limits) > 3)
    figure.suptitle(heading, fontsize=10)
    if legend:
        style.legend(figure, legend)
    return figure


def _name(data: xr.Dataset, dim: Hashable, position: int) -> str:
    value = data[dim].to_numpy().ravel()[position]
    return (
        value if isinstance(value, str) else f"{dim} = {value:{'.4g' if dim == 'effect' else 'g'}}"
    )


def _mark(axes: Axes, needed: float, line: int) -> None:
    """The size that reaches the target."""
    if np.isfinite(needed):
        axes.axvline(needed, color=style.colour(line), linewidth=0.7, linestyle=":")
        place = (needed, 0.09 + 0.07 * line)
        axes.annotate(
            f"n = {needed:g}",
            place,
            (-3, 0),
            textcoords="offset points",
            ha="right",
            color=style.colour(line),
        )


def _line(
    axes: Axes, x: np.ndarray, limits: list[np.ndarray], line: int, count: int, size: int
) -> Any:
    """A curve with its band over numbers; points with their bars over labels or a lone number."""
    look: dict[str, Any] = {"color": style.colour(line), "marker": style.marker(line)}
    if x.dtype.kind in "iuf" and size > 1:
        order = np.argsort(x)
        lower, centre, upper, *band = (values[order] for values in limits)
        for edge in band:
            axes.plot(x[order], edge, color=look["color"], linewidth=0.8, linestyle="--")
        axes.update_datalim(
            np.c_[x, x], updatey=False
        )  # so that points with no answer show as gaps
        axes.fill_between(x[order], lower, upper, color=look["color"], alpha=0.22, linewidth=0)
        return axes.plot(x[order], centre, linewidth=1.3, markersize=3.5, **look)[0]
    at = np.arange(x.size) + 0.5 * (line - (count - 1) / 2) / count
    axes.vlines(at, limits[0], limits[2], color=look["color"])
    for edge in limits[3:]:
        axes.plot(at, edge, "_", color=look["color"], markersize=10)
    axes.set_xticks(np.arange(x.size), [str(label) for label in x])
    axes.set_xlim(-0.5, x.size - 0.5)
    return axes.plot(at, limits[1], linestyle="none", markersize=5, **look)[0]

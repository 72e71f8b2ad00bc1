"""Figures for results that need nothing special."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.errors import DataError
from bayesits.plots import style

MOST_PANELS, COLUMNS = 12, 3


def _panels(data: xr.Dataset) -> tuple[Figure, dict[str, Axes]]:
    numeric = [
        str(name) for name, own in data.items() if own.dtype.kind in "iuf" and own.notnull().any()
    ]
    if not numeric:
        raise DataError("result: it has no numbers to draw. See it with bi.table.")
    names = numeric[:MOST_PANELS]
    rows, columns = -(-len(names) // COLUMNS), min(len(names), COLUMNS)
    figure = style.figure(max(4.5, 2.4 * columns), 0.5 + 1.9 * rows)
    if len(names) < len(numeric):
        figure.suptitle(f"The first {len(names)} of {len(numeric)}", fontsize=10)
    return figure, {
        name: figure.add_subplot(rows, columns, i, title=name) for i, name in enumerate(names, 1)
    }


def draws(data: xr.Dataset) -> Figure:
    """A histogram of each term, without its furthest hundredth."""
    figure, panels = _panels(data.where(np.isfinite(data)))
    for name, axes in panels.items():
        values = data[name].to_numpy()[np.isfinite(data[name].to_numpy())]
        axes.hist(
            values, 40, range=tuple(np.quantile(values, [0.005, 0.995])), color=style.colour(0)
        )
        axes.set_yticks([])
    return figure


def values(data: xr.Dataset) -> Figure:
    """Each variable as points, a row for each of its entries."""
    figure, panels = _panels(data)
    for name, axes in panels.items():
        own = (
            data[name].to_series().dropna()
            if data[name].dims
            else data[name].expand_dims({"": [""]}).to_series()
        )
        axes.plot(own.to_numpy(), np.arange(len(own)), "o", color=style.colour(0))
        every = -(-len(own) // 8)
        labels = [", ".join(map(str, np.atleast_1d(np.array(key, object)))) for key in own.index]
        axes.set_yticks(np.arange(len(own))[::every], labels[::every])
        axes.set(ylabel=", ".join(map(str, data[name].dims)), ylim=(len(own) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=3)
    return figure

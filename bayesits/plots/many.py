"""The series of `fit_each`, ranked by an effect."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.errors import DataError, choices
from bayesits.plots import style
from bayesits.results import text

MOST_PANELS, MOST_NAMED = 6, 40


def ranked(data: xr.Dataset, *, terms: Sequence[str] | str | None = None) -> Figure:
    """A panel for each effect, in which every series has its estimate and interval."""
    if not {"estimate", "lower", "upper"} <= set(data):
        raise DataError("result: it needs its estimate, lower and upper to be drawn. Keep those.")
    data = data.expand_dims([dim for dim in ("series", "term") if dim not in data.dims])
    known = data["term"].values.tolist()
    if terms is None:
        terms = ([term for term in data.attrs["effects"] if term in known] or known)[:MOST_PANELS]
    terms = [terms] if isinstance(terms, str) else list(terms)
    for term in terms or [""]:
        if term not in known:
            raise DataError(f"terms: there is no term {term!r}. {choices(term, known)}")
    named = data.sizes["series"] <= MOST_NAMED
    figure = style.figure(7.2, 0.4 + len(terms) * (2.7 if named else 2.1))
    for axes, term in zip(figure.subplots(len(terms), squeeze=False)[:, 0], terms, strict=True):
        _panel(axes, data.sel(term=term), term, named)
    figure.supylabel(f"estimate and {text.percent(data.attrs['prob'])} interval", fontsize=9.5)
    return figure


def _panel(axes: Axes, data: xr.Dataset, term: str, named: bool) -> None:
    rows = data.dropna("series", subset=["estimate"]).sortby("estimate")
    ranks, clear = 1 + np.arange(rows.sizes["series"]), (rows["lower"] > 0) | (rows["upper"] < 0)
    is_effect = term in data.attrs["effects"]
    colours = np.where(clear & is_effect, style.colour(1), style.colour(0)).tolist()
    width = float(np.clip(200 / max(ranks.size, 1), 0.3, 2))
    axes.vlines(ranks, rows["lower"], rows["upper"], colors=colours, linewidth=width, alpha=0.6)
    axes.plot(ranks, rows["estimate"], "o", color="0.15", markersize=2 * width)
    title = f"{term}: {ranks.size:,} series"
    if is_effect:
        axes.axhline(0, color=style.GREY, linewidth=0.8, linestyle=":")
        title += f", of which {int(clear.sum()):,} leave out 0"
    axes.set_title(title, fontweight="bold")
    if named:
        axes.set_xticks(ranks, rows["series"].values.tolist(), rotation=90, fontsize=8)
    else:
        axes.set_xlabel("series, by rank")

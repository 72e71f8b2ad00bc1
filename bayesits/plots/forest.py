"""Estimates with their intervals, and verdicts, a row each."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.errors import DataError, choices
from bayesits.plots import style, units
from bayesits.results import text
from bayesits.results.fit import Fit

MOST_TERMS = 60


def comparison(data: xr.Dataset, *, terms: Sequence[str] | str | None = None) -> Figure:
    """A panel for each term, since their scales differ, and in it a row for each method."""
    data = data.expand_dims([dim for dim in ("method", "term") if dim not in data.dims])
    known = data["term"].values.tolist()
    if terms is None:
        terms = [term for term in data.attrs["effects"] if term in known] or known
    terms = [terms] if isinstance(terms, str) else list(terms)
    for term in terms or [None]:  # type: ignore[list-item]
        if term not in known:
            raise DataError(f"terms: there is no term {term!r}. {choices(term, known)}")
    if len(terms) > MOST_TERMS:
        raise DataError(f"terms: {len(terms)} are too many for one figure. Pick some with terms=.")
    if all(term in data.attrs.get("by_unit", {}) for term in terms):
        return units.forest(data, terms)
    notes = [textwrap.fill(note, 100) for note in data.attrs.get("notes", [])]
    figure = style.figure(
        6.6, 0.3 + 0.4 * len(notes) + len(terms) * (0.65 + 0.3 * data.sizes["method"])
    )
    if notes:
        figure.supxlabel("\n".join(notes), fontsize=8, color=style.GREY)
    panels = figure.subplots(len(terms), squeeze=False)[:, 0]
    for axes, term in zip(panels, terms, strict=True):
        _panel(axes, data.sel(term=term), term)
    panels[-1].set_xlabel(
        f"{data.attrs.get('ratio', 'estimate')} and {text.percent(data.attrs['prob'])} interval"
    )
    return figure


def summary(data: xr.Dataset, *, terms: Sequence[str] | str | None = None) -> Figure:
    """The same for one fit."""
    return comparison(data.expand_dims(method=[data.attrs["method"]]), terms=terms)


def ratios(data: xr.Dataset) -> Figure:
    """Around 1."""
    terms, se = np.atleast_1d(data["term"]).tolist(), (data["upper"] - data["lower"]) / 4
    return summary(data.assign(se=se).assign_attrs(effects=terms, null=1.0))


def effect(data: xr.Dataset) -> Figure:
    """The average, total and relative effect, a panel each."""
    known = data.expand_dims([] if data.dims else ["measure"]).dropna(
        "measure", subset=["estimate"]
    )
    return summary(
        known.rename(measure="term").assign_attrs(effects=known["measure"].values.tolist())
    )


def fit(result: Fit, *, prob: float = 0.95, terms: Sequence[str] | str | None = None) -> Figure:
    """A fit that has no time axis."""
    return summary(result.summary(prob), terms=terms)


def _panel(axes: Axes, data: xr.Dataset, term: str) -> None:
    rows = [data.isel(method=position) for position in range(data.sizes["method"])]
    if term in data.attrs["effects"]:
        axes.axvline(data.attrs.get("null", 0), color=style.GREY, linewidth=0.8, linestyle=":")
    for position, row in enumerate(rows):
        colour = style.colour(position)
        axes.plot([row["lower"], row["upper"]], [position] * 2, color=colour, linewidth=2)
        axes.plot(row["estimate"], position, style.marker(position), color=colour, markersize=6)
    axes.set_yticks(np.arange(len(rows)), [str(label) for label in data["method"].values])
    axes.locator_params(axis="x", nbins=5)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_title(term, fontweight="bold")
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(np.arange(len(rows)), [text.with_interval(row) for row in rows])
    for side, owner in (("left", axes), ("right", figures)):
        owner.spines[side].set_visible(False)
        owner.tick_params(axis="y", length=0)


def checks(data: xr.Dataset) -> Figure:
    """Each check's verdict and message, below the residuals' correlogram where there is one."""
    rows, extra = data[["verdict", "message"]].to_dataframe(), 2.2 * ("acf" in data)
    figure = style.figure(7.2, 0.2 + extra + 0.55 * len(rows))
    if extra:
        above, below = figure.subfigures(2, squeeze=False, height_ratios=[extra, 0.55 * len(rows)])[
            :, 0
        ]
        _correlogram(above.subplots(1, 3), data)
    axes = (below if extra else figure).subplots()
    for position, (name, row) in enumerate(rows.iterrows()):
        colour = {"ok": style.colour(2), "warning": style.colour(1)}.get(row["verdict"], "0.35")
        axes.text(0, position, row["verdict"], color=colour, fontweight="bold", va="center")
        message = textwrap.fill(f"{name}: {row['message']}", 92)
        axes.text(0.11, position, message, fontsize=8.5, va="center")
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_axis_off()
    return figure


def _correlogram(panels: Sequence[Axes], data: xr.Dataset) -> None:
    limit, lags = 1.96 / np.sqrt(data.attrs["residuals"]), data["lag"]
    for axes, name in zip(panels, ["acf", "pacf"], strict=False):
        axes.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0)
        axes.vlines(lags, 0, data[name], color=style.colour(0))
        axes.set(title=f"{name.upper()} (grey: chance)", xlabel="lag")
    panels[1].sharey(panels[0])
    panels[2].plot(lags, data["ljung_box"], "o", color=style.colour(0), markersize=3)
    panels[2].axhline(0.05, color=style.GREY, linewidth=0.8, linestyle=":")
    panels[2].set(title="Ljung-Box p (dotted: 0.05)", xlabel="up to lag", ylim=(-0.02, 1.02))
    for axes in panels:
        axes.locator_params(axis="x", integer=True)

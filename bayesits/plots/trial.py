"""Figures for a trial: its schedule, its periods, its chances, contrasts and outcomes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bayesits.plots import forest, style
from bayesits.plots.curves import MOST_ROWS, picked_units
from bayesits.results import text
from bayesits.results.compare import table
from bayesits.results.outcomes import OutcomeFits


def _with_units(data: xr.Dataset) -> xr.Dataset:
    return data if "unit" in data.dims else data.expand_dims(unit=[data.coords.get("unit", "")])


def schedule(data: xr.Dataset) -> Figure:
    """A strip for each person, in which wash-outs are pale."""
    rows = table(_with_units(data)).reset_index()
    units, conditions = list(dict.fromkeys(rows["unit"])), sorted(set(rows["phase"]))
    figure = style.figure(7.2, 1.5 + min(0.35 * len(units), 10))
    axes, legend = figure.subplots(), {}
    for place, condition in enumerate(conditions):
        legend[condition] = Patch(color=style.colour(place))
        for washout, own in rows[rows["phase"] == condition].groupby("washout"):
            look: dict[str, Any] = {
                "color": style.colour(place),
                "alpha": 0.3 if washout == "yes" else 1,
            }
            axes.barh(own["unit"].map(units.index), 1, 0.7, own["time"] - 0.5, linewidth=0, **look)
    if (rows["washout"] == "yes").any():
        legend["wash-out (pale)"] = Patch(color=style.GREY, alpha=0.3)
    first = "" if "date" not in rows else rows.groupby("unit")["date"].first().unique()
    axes.set_yticks(range(len(units)), map(str, units))
    axes.set(xlabel="step" + (f", from {first[0]}" if len(first) == 1 else ""), title="Schedule")
    axes.invert_yaxis()
    axes.margins(x=0)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    style.legend(figure, legend)
    return figure


def period_means(data: xr.Dataset, *, units: list[str] | str | None = None) -> Figure:
    """Each period's mean, with a bar of one SD each way; a panel for each unit."""
    data = _with_units(data)
    picked, note = picked_units([str(own) for own in data["unit"].values], units, MOST_ROWS)
    columns = min(len(picked), 3)
    figure, legend = style.figure(7.2, 1.2 + 2 * -(-len(picked) // columns)), {}
    conditions = list(dict.fromkeys(table(data)["condition"]))
    panels = figure.subplots(
        -(-len(picked) // columns), columns, sharey=True, squeeze=False
    ).ravel()
    for axes, unit in zip(panels, picked, strict=False):
        rows = table(data.isel(unit=unit, drop=True))
        axes.plot(rows.index, rows["mean"], color=style.GREY, linewidth=0.6)
        for condition, own in rows.groupby("condition"):
            place = conditions.index(condition)
            look = {"fmt": style.marker(place), "color": style.colour(place), "linewidth": 1}
            legend[str(condition)] = axes.errorbar(own.index, own["mean"], own["sd"], **look)
        axes.locator_params(axis="x", integer=True, nbins=8)
        axes.set(title=str(data["unit"].values[unit]), xlabel="period")
        axes.margins(x=0.15)
    for axes in panels[len(picked) :]:
        axes.remove()
    figure.suptitle(f"Mean of {data.attrs['outcome']} by period, with its SD{note}", fontsize=10)
    style.legend(figure, legend)
    return figure


def chances(data: xr.Dataset) -> Figure:
    """A bar for each rating under each condition."""
    data = data.expand_dims([dim for dim in ("condition", "rating") if dim not in data.dims])
    figure, legend, count = style.figure(7.2, 3.6), {}, data.sizes["condition"]
    axes, places = figure.subplots(), np.arange(data.sizes["rating"])
    for position, condition in enumerate(data["condition"].values):
        own, x = data.isel(condition=position), places + 0.8 * ((position + 0.5) / count - 0.5)
        legend[condition] = axes.bar(x, own["estimate"], 0.75 / count, color=style.colour(position))
        axes.vlines(x, own["lower"], own["upper"], color=style.INK, linewidth=1)
    axes.set_xticks(places, data["rating"].values)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    level = f"{text.percent(data.attrs['prob'])} intervals, {data.attrs['method']}"
    axes.set(xlabel=data.attrs["outcome"], ylabel="chance", title=f"By condition ({level})")
    style.legend(figure, legend)
    return figure


def contrasts(data: xr.Dataset) -> Figure:
    """A row for each contrast."""
    rows = data.expand_dims([] if data.dims else ["contrast"]).rename(contrast="method")
    name = f"difference ({data.attrs['method']})"
    return forest.comparison(rows.expand_dims(term=[name]).assign_attrs(effects=[name]))


def outcomes(data: xr.Dataset) -> Figure:
    """A panel for each outcome, since their scales differ, and in it a row for each effect."""
    effects = [name for name in data.attrs["effects"] if name in data["term"].values]
    rows = data.sel(term=effects).rename(term="method").rename(outcome="term")
    names = np.atleast_1d(rows["term"]).tolist()
    return forest.comparison(rows.assign_attrs(effects=names))


def outcome_fits(fits: OutcomeFits, *, prob: float = 0.95) -> Figure:
    """The same from the fits. Each fit has its own plot too."""
    return outcomes(fits.summary(prob))

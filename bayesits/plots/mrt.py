"""A micro-randomized trial's effect over time, as fitted and as assumed."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesits.mrt.fit import MRTFit
from bayesits.mrt.impact import ratios_by_time
from bayesits.plots import curves, style
from bayesits.results import text

MOST_BINS, ROWS_A_BIN = 15, 150
ARMS = {"untreated": 1, "treated": 0}  # and their colours


def fit(result: MRTFit, *, prob: float = 0.95) -> Figure:
    """The success rates in stretches of time, and the risk ratio: theirs, and the model's."""
    record, figure = result._record, style.figure(7.2, 5.4)
    above, below = figure.subplots(2, sharex=True)
    x = curves.positions(below, record.times, record.time)
    count = int(np.clip(record.y.size // ROWS_A_BIN, 1, min(MOST_BINS, x.size)))
    bins = record.points * count // x.size
    middle, rates = np.bincount(bins, x[record.points]) / np.bincount(bins), []
    legend: dict[str, Any] = {}
    with np.errstate(all="ignore"):  # a stretch may lack an arm
        for arm, (name, colour) in enumerate(ARMS.items()):
            weight = (record.a == arm) / (record.chance if arm else 1 - record.chance)
            rates.append(np.bincount(bins, weight * record.y) / np.bincount(bins, weight))
            look = {"color": style.colour(colour), "marker": style.marker(colour), "markersize": 4}
            (legend[name],) = above.plot(middle, rates[-1], linewidth=1, **look)
        seen = np.where(rates[0] > 0, rates[1] / rates[0], np.nan)
    (legend["their ratio"],) = below.plot(middle, seen, "o", color=style.INK, markersize=3.5)
    lines = ratios_by_time(record, result._answer, prob)
    area = below.fill_between(x, *lines[1:], color=style.colour(2), alpha=0.2, linewidth=0)
    label = f"fitted ratio, {text.percent(prob)} interval"
    legend[label] = (area, *below.plot(x, lines[0], color=style.colour(2)))
    _label(above, below, f"rate of {record.outcome}")
    at = ", at each time's mean moderators" * bool(record.moderators)
    above.set_title(f"Effect of {record.treatment} on {record.outcome} ({result.method}){at}")
    style.legend(figure, legend)
    return figure


def assumed(data: xr.Dataset) -> Figure:
    """The curves that a truth implies, with 95% bands where it is uncertain."""
    figure = style.figure(7.2, 6.4)
    above, middle, below = figure.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    x, rows = (
        curves.positions(below, data.indexes["time"], "decision point"),
        np.arange(data.sizes["time"]),
    )
    legend = {
        name: curves.band(above, data, name, rows, x, style.colour(k)) for name, k in ARMS.items()
    }
    legend["true ratio"] = curves.band(middle, data, "risk_ratio", rows, x, style.colour(2))
    if not np.allclose(data["risk_ratio"], data["modelled_ratio"], rtol=1e-6):
        (legend["as the analysis models it"],) = middle.plot(
            x, data["modelled_ratio"], "--", color=style.INK
        )
    for name, dashes, colour in [
        ("availability", "-", style.GREY),
        ("probability", ":", style.INK),
    ]:
        (legend[name],) = below.plot(x, data[name], dashes, color=colour)
    below.set(ylim=(0, 1.05), ylabel="chance")
    _label(above, middle, "success rate")
    above.set_title("The curves that this truth implies")
    style.legend(figure, legend)
    return figure


def _label(rates: Axes, ratios: Axes, name: str) -> None:
    rates.set_ylabel(name)
    rates.set_ylim(0, min(1.02, 1.15 * rates.get_ylim()[1]))
    ratios.set_ylabel("risk ratio")
    ratios.axhline(1, color=style.GREY, linewidth=0.8)

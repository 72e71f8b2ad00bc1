"""Plans in words, the same in a terminal and in a report."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

MOST_FINDINGS = 6


def figure_format(name: str) -> Callable[[Any], str]:
    """How a variable of a planning result is shown."""
    if name == "reached":
        return lambda reached: "yes" if reached else "no"
    if name.startswith(
        (
            "power",
            "mcse",
            "coverage",
            "wrong_sign",
            "ceiling",
            "false_al",
            "located",
            "early_",
            "chance",
        )
    ):
        return "{:.3f}".format
    if name == "threshold":
        return "{:.6g}".format
    if name == "relative":
        return "{:.1%}".format
    if name.partition("_")[0] == "n":
        return "{:.0f}".format
    return lambda value: f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def assumptions(result: xr.Dataset) -> str:
    """The truth that was given, and the noise that it left to the defaults."""
    defaults = result.attrs.get("defaults")
    return "; ".join(
        filter(None, [result.attrs.get("truth"), defaults and f"by default {defaults}"])
    )


def designs(result: xr.Dataset) -> list[str]:
    """The designs of a plan. The size that a search varied is n, whatever it started from."""
    given, vary = list(result.attrs["designs"]), result.attrs.get("vary")
    if vary is None:
        return given
    found = [re.subn(rf"\b{re.escape(vary)}=(\d+|\([\d, ]+\))", f"{vary}=n", own) for own in given]
    return [own if count else f"{own} resized to {vary}=n" for own, count in found]


def plan_heading(result: xr.Dataset) -> str:
    """What a planning result holds, and what it assumed."""
    attrs = result.attrs
    term = "the average effect" if attrs["term"] == "average" else attrs["term"]
    target = f"for a power of {attrs.get('target', 0):g} to find {term}"
    heading = {
        "power": f"Power to find {term}",
        "sample_size": f"The smallest {attrs.get('vary')}, n, {target}",
        "detectable_effect": f"The smallest effect ({attrs.get('effect')}) {target}",
    }[attrs["kind"]]
    assumed = f" Assumed: {assumptions(result)}." if assumptions(result) else ""
    source = f", from {attrs['n_sim']:,} simulated studies" * attrs.get("simulated", 1)
    return f"{heading}{source}.{assumed}"


def plan_findings(result: xr.Dataset) -> list[str]:
    """A sentence for each setting, or for the two extremes among many."""
    attrs = result.attrs
    name, noun = {
        "power": ("power", "the power"),
        "sample_size": ("n", f"the required size ({attrs.get('vary')})"),
        "detectable_effect": ("effect", "the smallest detectable effect"),
    }[attrs["kind"]]
    if "n_required" in result and result["n_required"].notnull().any():
        name, noun = "n_required", f"the smallest n for a power of {attrs['target']:g}"
    if name not in result.data_vars:
        return []
    values = result[name].where(result["reached"]) if "reached" in result else result[name]
    varied = attrs.get("varied_effect")
    if name != "power" or varied not in values.dims or (values[varied] != 0).all():
        return _findings(values, noun)
    real, null = (values.isel({varied: own}) for own in (values[varied] != 0, values[varied] == 0))
    alarms = _findings(null, f"the false-alarm rate (nominally {attrs['alpha']:g})", 1)
    return _findings(real, noun) + alarms[-1:]


def _findings(values: xr.DataArray, noun: str, most: int = MOST_FINDINGS) -> list[str]:
    places, missed = list(np.ndindex(values.shape)), "was not reached within the search's limit"
    words = [""] * len(places)
    if len(places) > most:
        flat, words = values.to_numpy().ravel().astype(float), ["lowest, ", "highest, "]
        known = ~np.isnan(flat).all()
        places = [places[np.nanargmin(flat)], places[np.nanargmax(flat)]] if known else places[:1]
    found, shown = [], figure_format(str(values.name))
    for place, word in zip(places, words, strict=False):
        own = values[place]
        setting = ", ".join(f"{k} = {v.item()}" for k, v in own.coords.items() if v.notnull())
        figure = f"is {word}{shown(own.item())}" if own.notnull() else missed
        found.append(
            f"With {setting}, {noun} {figure}." if setting else f"{noun.capitalize()} {figure}."
        )
    return found

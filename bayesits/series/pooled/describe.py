"""Several units, and what a fit says of them, in words."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesits.errors import counted, listing
from bayesits.results import text
from bayesits.series import describe
from bayesits.series.pooled.record import Group


def without_own_fit(group: Group) -> str:
    """The units that cannot be fitted alone, by cause; empty if there are none."""
    causes: dict[str, list[str]] = {}
    for label, own in zip(group.labels, group.alone, strict=True):
        if isinstance(own, str):
            causes.setdefault(own, []).append(repr(label))
    return "; ".join(
        f"{listing(names, 20)} {'has' if len(names) == 1 else 'have'} {cause}"
        for cause, names in causes.items()
    )


def thin_data(group: Group) -> list[str]:
    """The units that count for less, or for nothing, and what is done with them."""
    found = []
    if group.empty:
        found.append(
            f"unit: left out, for having no outcome: {listing(map(repr, group.empty), 20)}."
        )
    if weak := without_own_fit(group):
        found.append(
            f"unit: {weak}. 'nuts' keeps such a unit, and takes what its data cannot show from the "
            "others. The methods that pool the units' own fits leave it out."
        )
    y = np.concatenate([series.y for series in group.units])
    return found + describe.two_values(group.units[0], y)


def headline(group: Group) -> str:
    """What was analysed, in one line."""
    first, used = group.units[0], sum(series.y.size for series in group.units)
    kind = "Interrupted time series" if first.phase is None else "N-of-1 studies"
    return (
        f"{kind} of {first.outcome} in {len(group.units)} units of {group.column}: {used} of "
        f"{group.rows} rows used; step {first.axis.step}."
    )


def study(group: Group, priors: Mapping[str, str]) -> str:
    """The model, the rows and every prior."""
    first, sizes = group.units[0], [series.y.size for series in group.units]
    gaps = sum(int(np.count_nonzero(np.diff(series.ticks) > 1)) for series in group.units)
    lines = [
        headline(group),
        f"Outcomes in a unit: {min(sizes)} to {max(sizes)}, with {counted(gaps, 'gap')} in all. "
        f"Time: {first.axis.name}, with t = 1 at each unit's first row.",
        *thin_data(group),
        "",
        "In each unit:",
        *describe.equations(first),
        "Its coefficients, arctanh(rho) and log(sigma) are normal around the population's, "
        "independently, with the SDs named _sd.",
    ]
    return describe.with_priors(lines, priors)


def conclusion(group: Group, summary: xr.Dataset, bayesian: bool) -> str:
    """The population's effects, and then what to expect in a new unit."""
    first, known = group.units[0], summary["term"].values
    effects = list(group.effects.values())
    clauses = [describe.clause(first, t, summary.sel(term=t.name), bayesian, "") for t in effects]
    setting = "with the intervention" if first.phase is None else describe.setting(first)
    sentence = (
        f"On average over the units, {setting[0].lower()}{setting[1:]}, {'; '.join(clauses)}."
    )
    new = effects[0].name.replace("level_change", "level_change_new", 1)
    if new in known and np.isfinite((row := summary.sel(term=new))["lower"]):
        limits = [float(row[side]) for side in ("lower", "upper")]
        scale = first.family.ratio or "change in level"
        shown = [
            f"{np.exp(min(v, 600)):.3g}"
            if first.family.ratio
            else text.number(v, limits[1] - limits[0])
            for v in limits
        ]
        doubt = "" if bayesian else ", taking the estimated spread as known"
        which = "" if effects[0].label is None else f" for {effects[0].label}"
        level = text.percent(summary.attrs["prob"])
        sentence += (
            f" In a new unit, expect a {scale}{which} of {shown[0]} to {shown[1]} ({level}{doubt})."
        )
        sentence = sentence.replace("expect a odds", "expect an odds")
    return sentence


def model_in_words(group: Group) -> str:
    """For a methods paragraph."""
    first, count = group.units[0], sum(series.y.size for series in group.units)
    return (
        f"We analysed {count} values of {first.outcome} in {len(group.units)} units, in steps of "
        f"{first.axis.step}. Each unit had its own regression, with "
        f"{describe.terms_in_words(first, '')}. {describe.noise_in_words(first)} The units' "
        "coefficients were taken as normal around the population's."
    )

"""Several units, and what a fit says of them, in words."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesits.errors import counted, listing
from bayesits.model.describe import terms_in_words
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.terms import Term
from bayesits.series.data.group import Group
from bayesits.series.data.record import Series
from bayesits.series.findings import chances, describe, lead
from bayesits.series.findings.effect import Effects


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
            f"unit: {weak}. A posterior keeps such a unit, and takes what its data cannot show "
            "from the others. The methods that pool the units' own fits leave it out."
        )
    y = np.concatenate([series.y for series in group.units])
    short = of_units(group, describe.short_phases)
    return found + untreated(group) + short + describe.two_values(group.units[0], y)


def untreated(group: Group) -> list[str]:
    """The caution that units which never leave the baseline control for nothing."""
    never = list(map(repr, group.untreated))
    if not never:
        return []
    return [
        f"unit: {listing(never, 20)} never had the intervention, but such units are not acting as "
        "controls. Each unit is compared with its own baseline, so a change that all units shared "
        "is credited to the intervention. To allow for that, give ITS time_effects=True; or sum "
        "the treated and the untreated into one series each, and name the second with control=."
    ]


def of_units(group: Group, cautions: Callable[[Series], list[str]]) -> list[str]:
    """What the units would be warned of if each were fitted alone: the first's, and who else's."""
    found = {
        label: said
        for label, alone in zip(group.labels, group.alone, strict=True)
        if not isinstance(alone, str) and (said := cautions(alone[0]))
    }
    if not found:
        return []
    first, *others = found
    more = f" The like holds in {listing(map(repr, others), 20)}." if others else ""
    return [f"In unit {first!r}, {found[first][0]}{more}"]


def headline(group: Group) -> str:
    """What was analysed, in one line."""
    first, used = group.units[0], sum(series.y.size for series in group.units)
    kind = "Interrupted time series" if first.phase is None else "N-of-1 studies"
    return (
        f"{kind} of {first.outcome} in {len(group.units)} units of {group.column}: {used} of "
        f"{group.rows} rows used; step {first.axis.step}."
    )


def study(group: Group, model: SeriesModel) -> str:
    """The model, the rows and every prior."""
    first, sizes = group.units[0], [series.y.size for series in group.units]
    gaps = sum(int(np.count_nonzero(np.diff(series.ticks) > 1)) for series in group.units)
    lines = [
        headline(group),
        f"Outcomes in a unit: {min(sizes)} to {max(sizes)}, with {counted(gaps, 'gap')} in all. "
        f"Time: {first.axis.name}, with t = 1 at each unit's first row.",
        *describe.conduct(group),
        *thin_data(group),
        "",
        "In each unit:",
        *describe.equations(first, model),
        "Its coefficients, arctanh(rho) and log(sigma) are normal around the population's, "
        "independently, with the SDs named _sd."
        + " Each unit drifts by itself, and all share the drifts' SDs."
        * first.drifts,
    ]
    return describe.with_priors(lines, model, group.timeline)


def conclusion(group: Group, model: SeriesModel, answer: Answer, prob: float) -> str:
    """The population's effects, and how much units differ."""
    summary, bayesian = answer.summary(prob), answer.bayesian
    first, effects = group.units[0], list(group.effects.values())
    clauses = "; ".join(
        describe.clause(first, t, summary.sel(term=t.name), bayesian, "") for t in effects
    )
    setting = (
        "with the intervention"
        if first.phase is None and not first.named
        else describe.setting(first)
    )
    setting = setting[0].lower() + setting[1:]
    if summary.attrs["method"] == "permutation":
        return (
            f"In these units, {setting}, {clauses}. This tests that no unit responded at all, and "
            "an interval assumes one effect in all; neither speaks of the population's mean."
        )
    levels = [term for term in effects if term.variable == "level_change"]
    spreads = [_spread(first, term, summary, bayesian) for term in levels]
    further = describe.further_effects(answer, summary)
    found = [f"On average over the units, {setting}, {clauses}.", *further, *spreads]
    found += describe.half_life_in_words(model, summary)
    in_chances = chances.in_words(group, model, answer, prob)
    if isinstance(first.family, Ordinal):
        return " ".join([*in_chances, *found])
    found += in_chances
    if first.phase is None:
        found.insert(0, lead.effect_sentence(Effects(group, model, answer), prob))
    return " ".join(found)


def _spread(first: Series, term: Term, summary: xr.Dataset, bayesian: bool) -> str:
    """A pooled fit's own interval for a new unit takes the SD as known, so it gives the SD."""
    which, ratio = "" if term.label is None else f" for {term.label}", first.ratio
    if not bayesian:
        sd = text.with_interval(summary.sel(term=replace(term, variable="level_change_sd").name))
        return (
            f"The SD of the units' {f'log {ratio}s' if ratio else 'changes in level'}{which} is "
            f"{sd}."
        )
    row = summary.sel(term=replace(term, variable="level_change_new").name)
    lower, upper = float(row["lower"]), float(row["upper"])
    shown = [
        f"{text.exp(v):.3g}" if ratio else text.number(v, upper - lower) for v in (lower, upper)
    ]
    return (
        f"In a new unit, the {ratio or 'change in level'}{which} will lie from {shown[0]} to "
        f"{shown[1]}, with a probability of {text.percent(summary.attrs['prob'])}."
    )


def model_in_words(group: Group, model: SeriesModel) -> str:
    """The data and the model, for a methods paragraph."""
    first, count = group.units[0], sum(series.y.size for series in group.units)
    return (
        f"We analysed {count} values of {first.outcome} in {len(group.units)} units, in steps of "
        f"{first.axis.step}. Each unit had its own regression, with "
        f"{terms_in_words(model)}.{describe.link_in_words(first)}"
        + "".join(f" {sentence}" for sentence in describe.conduct(group))
    )


def method_in_words(group: Group, model: SeriesModel, answer: Answer) -> str | None:
    """How a fit was made, for a methods paragraph."""
    of_one = describe.method_in_words(group.units[0], model, answer)
    if answer.bayesian:
        drawn = "The units' coefficients and noise parameters were normal around the population's."
        return f"{of_one} {drawn}"
    if answer.method == "permutation":
        return of_one
    how = {
        "wald": "generalised least squares with REML" + ", under drift" * model.drifts,
        "quasi": "a GLM with Pearson-scaled errors",
        "hac": "a GLM with Newey-West errors",
    }[answer.method]
    if isinstance(model.outcome, Ordinal):
        how = "maximum likelihood for proportional odds"
    how += ", linearised at the half-life that fitted all units best" * model.carries_over
    lost = sum(isinstance(own, str) for own in group.alone)
    left_out = f" {lost} of the units could not be fitted alone, and were left out of that."
    return (
        f"Each unit was fitted alone, by {how}, and the estimates were pooled by random-effects "
        f"meta-analysis.{left_out if lost else ''}"
    )

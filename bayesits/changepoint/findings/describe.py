"""A panel, and what a fit says of it, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import BasePanel, Panel
from bayesits.changepoint.data.units import BY_PHASE, LINE, SHARED
from bayesits.changepoint.findings import located
from bayesits.changepoint.findings.discord import beside_a_change, beside_no_change
from bayesits.changepoint.findings.effect import effect
from bayesits.changepoint.model.priors import CHANGE, PHASE_RHO, WIDE, PanelPriors
from bayesits.common.noise import RHO, SIGMA
from bayesits.errors import counted, listing
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.effect import Window, has_shares
from bayesits.tables.axis import show

MOST_NAMED = 6


def headline(panel: BasePanel) -> str:
    """What was analysed, in one line."""
    data, each = panel.data, [panel.data.axis.ticks[~np.isnan(row)] for row in panel.data.values]
    used, inside = sum(map(len, each)), sum(int(np.ptp(own)) + 1 - own.size for own in each)
    others = {"empty outcome": data.rows - data.blank_rows - used, "blank row": data.blank_rows}
    left = [counted(count, noun) for noun, count in others.items() if count]
    gaps = f"{counted(inside, 'step')} missing inside the series" if inside else "no gaps"
    units = "" if data.unit is None else f" in {counted(len(data.labels), 'unit')}"
    return (
        f"Change point of {data.outcome}{units}: {used} of {data.rows} rows used"
        f"{f' ({listing(left)})' if left else ''}, {gaps}; step {data.axis.step}."
    )


def data_in_lines(panel: BasePanel) -> list[str]:
    """The rows, the times, the candidates and the units."""
    data, axis, sizes = panel.data, panel.data.axis, np.sum(~np.isnan(panel.data.values), axis=1)
    lines = [
        headline(panel),
        f"Time: {axis.name}, from {show(axis.times[0])} (t = 1) to {show(axis.times[-1])}.",
        f"Candidates for tau: {panel.candidates.size}, from {panel.show(0)} to {panel.show(-1)}.",
    ]
    if panel.intervention is not None:
        lines.append(f"Intervention: {axis.show_tick(panel.intervention)}.")
    if data.unit is not None:
        each = [f"{label} ({size})" for label, size in zip(data.labels, sizes, strict=True)]
        lines.append(f"Units of {data.unit}, with their outcomes: {listing(each)}.")
    return lines


def with_priors(lines: list[str], listed: Mapping[str, str]) -> str:
    """Some paragraphs, and below them a prior for each name."""
    width = max(map(len, listed))
    return "\n".join([text.paragraphs(lines), *(f"  {k:{width}}  {v}" for k, v in listed.items())])


def study(panel: Panel, priors: PanelPriors) -> str:
    """The model, the rows, the gaps and every prior."""
    season = (
        f" + season({panel.season:g} steps, {len(priors.seasons)} terms)" if panel.season else ""
    )
    anchor = panel.data.axis.show_tick(panel.units[0].anchor)
    lines = [
        *data_in_lines(panel),
        "",
        "y_t = intercept + trend*t + (t >= tau)*(level_change + slope_change*(t - tau))"
        f"{season} + e_t",
        "e_t = rho*e_(t-1) + z_t,  z_t ~ Normal(0, sigma)"
        + ("" if panel.shared else ", with a rho and a sigma for each phase"),
        *(["Only tau is shared between the units."] if len(panel.units) > 1 else []),
        "",
        f"Priors (scipy.stats), for the Bayesian methods. Levels, and a prior on level_change, "
        f"are at {anchor}. 'fitted' is a unit's least squares fit with no change, s the SD that "
        "this leaves, and sd the SD of the term's column.",
    ]
    return with_priors(lines, _priors(panel, priors))


def _priors(panel: Panel, priors: PanelPriors) -> dict[str, str]:
    wide = f"norm(loc=fitted, scale={WIDE:g} s/sd)"
    found = {
        "change_point": "uniform" if np.ptp(priors.weights) == 0 else "your weights",
        "intercept": f"norm(loc=fitted, scale={WIDE:g} s), for the level",
        "trend": wide,
    }
    for name, scale in zip(LINE[2:], ["s", "s/sd"], strict=True):
        change = f"norm(loc=0, scale={CHANGE:g} {scale})"
        again = f"second line norm(loc=fitted, scale={WIDE:g} {scale}); in prob_change {change}"
        found[name] = change if panel.shared else again
    found |= {"season": wide} if priors.seasons else {}
    for name in SHARED if panel.shared else BY_PHASE:
        if name.partition("_")[0] not in priors.given:
            found[name] = (
                str(RHO if panel.shared else PHASE_RHO)
                if "rho" in name
                else f"lognorm({SIGMA.shapes[0]:g}, scale=s)"
            )
    return found | {name: f"{prior}, yours" for name, prior in priors.given.items()}


def evidence(answer: Answer) -> str:
    """The p-value or the probability of a change."""
    if located.is_assumed(answer):
        return "a model altered in PyMC has no probability of a change"
    if answer.bayesian:
        whose = " under the study's own priors" * (answer.method == "pymc")
        return f"probability of a change{whose} {text.stated(located.prob_change(answer))}"
    return f"p {text.stated(located.p_value(answer))}"


def shown(answer: Answer, prob: float) -> bool:
    """Whether the fit finds a change at this level."""
    return (
        located.prob_change(answer) >= prob
        if answer.bayesian
        else located.p_value(answer) <= 1 - prob + 1e-12
    )


def when(panel: BasePanel, answer: Answer, prob: float | None) -> str:
    """The estimate, with its lag and, given a level, its set."""
    chosen = located.chosen(answer)
    words = panel.show(chosen)
    if panel.intervention is not None:
        lag = int(panel.numbers[1, chosen])
        apart = f"{counted(abs(lag), 'step')} {'after' if lag > 0 else 'before'}"
        words += f", {apart if lag else 'the time of'} the intervention"
    if prob is None or answer.method == "wald" or panel.candidates.size == 1:
        return words
    inside = np.flatnonzero(located.in_set(answer, prob))
    runs = np.split(inside, 1 + np.flatnonzero(np.diff(inside) > 1))
    spans = [" to ".join(dict.fromkeys(map(panel.show, run[[0, -1]]))) for run in runs]
    kind = "credible" if answer.bayesian else "confidence"
    return f"{words} ({text.percent(prob)} {kind} set {listing(spans, 4)})"


def conclusion(panel: Panel, answer: Answer, prob: float) -> str:
    """Whether, when and how the line changed; and then how far from expected the outcome was."""
    subject, several = f"the line of {panel.data.outcome}", len(panel.units) > 1
    if not shown(answer, prob) and not located.is_assumed(answer):
        return left_open(panel, answer, prob, subject)
    clauses = [clause(panel, answer.summary(prob), name) for name in LINE[2:]]
    how = changed(
        panel, answer, prob, subject + " in some unit" * several, clauses, several=several
    )
    as_share = has_shares(panel.data.outcome, panel.data.values)
    words = effect(panel, answer, Window(prob=prob)).in_words(prob, as_share=as_share)
    return f"{how} {from_then_on(panel, words)}"


def left_open(panel: BasePanel, answer: Answer, prob: float, subject: str) -> str:
    """The conclusion where no change is shown."""
    most = float(answer.groups["sensitivity"]["prob_change"].max()) if answer.bayesian else np.nan
    finding, detail = f"The data leave open whether {subject} changed", evidence(answer)
    if most <= 1 - prob:
        finding = f"The data speak against a change in {subject}"
    elif located.prob_change(answer) <= 1 - prob:
        finding = f"The priors decide whether {subject} changed"
        detail += f", but {text.stated(most).removeprefix('= ')} at another width"
    likeliest = when(panel, answer, None)
    said = f"{finding} ({detail}); if there was a change, its likeliest time is {likeliest}."
    return " ".join([said, *beside_no_change(panel, answer, prob)])


def changed(
    panel: BasePanel,
    answer: Answer,
    prob: float,
    subject: str,
    clauses: list[str],
    *,
    several: bool,
) -> str:
    """That there was a change, when, and how: in `several` units' own intervals, or in one."""
    finding = f"{subject[0].upper()}{subject[1:]} changed ({evidence(answer)}),"
    if located.is_assumed(answer):
        finding = f"If {subject} changed ({evidence(answer)}), it was"
    by = f"by {text.percent(prob)} intervals, " * several
    at = "most likely at" if panel.candidates.size > 1 else "at"
    said = f"{finding} {at} {when(panel, answer, prob)}: {by}{'; '.join(clauses)}."
    return " ".join(
        [said, *([] if located.is_assumed(answer) else beside_a_change(panel, answer, prob))]
    )


def from_then_on(panel: BasePanel, words: str) -> str:
    """What a paper reports, once a change has been found."""
    over = " over all units" * (len(panel.labels) > 1)
    return f"From then on, {panel.data.outcome} was on average{over} {words}."


def clause(panel: BasePanel, summary: xr.Dataset, variable: str) -> str:
    """What the units' own intervals say of one of the two changes."""
    own = [t for t in panel.terms if t.variable == variable and t.name in summary.indexes["term"]]
    rows = summary.sel(term=[term.name for term in own])
    subject = f"the {variable.partition('_')[0]}"
    if len(panel.labels) == 1:
        per = " per step" if variable == "slope_change" else ""
        return f"{subject} changed by {text.with_interval(rows.isel(term=0))}{per}"
    labels, moves = np.array(panel.data.labels), []
    for verb, clear in {"rose": rows["lower"] > 0, "fell": rows["upper"] < 0}.items():
        names = labels[clear.to_numpy()]
        if names.size:
            few = names.size <= MOST_NAMED
            moves.append(
                f"{verb} in {listing(names) if few else f'{names.size} of {labels.size} units'}"
            )
    if not moves:
        return f"{subject} clearly changed in no single unit"
    return f"{subject} {', and '.join(moves)}"


def model_in_words(panel: Panel) -> str:
    """The data and the model, for a methods paragraph."""
    data, show_tick = panel.data, panel.data.axis.show_tick
    units = "" if data.unit is None else f" in {counted(len(data.labels), 'unit')}"
    own = " Each unit had its own parameters, and all shared the change point." * bool(units)
    season = f", a season of {panel.season:g} steps" if panel.season else ""
    noise = "" if panel.shared else ", whose correlation and variance could change too"
    return (
        f"We analysed {data.outcome}{units} with the change point model of Cruz, Gillen, Bender "
        "and Ombao (2019): a line that changes in level and slope at an unknown time from "
        f"{show_tick(int(panel.candidates[0]))} to "
        f"{show_tick(int(panel.candidates[-1]))}{season}, and AR(1) errors{noise}.{own}"
    )


def method_in_words(method: str, options: Mapping[str, Any], *, published: bool) -> str | None:
    """How a fit was made, for a methods paragraph."""
    return {
        "wald": "The change point was estimated by profile likelihood, and its existence tested by "
        f"the supremum Wald test{', as published' * published}; these "
        "intervals take the change point as known.",
        "bootstrap": "The existence of a change was tested by a bootstrap that repeats the search "
        f"over candidates in each of {options.get('n_resamples')} resamples.",
    }.get(method)

"""A panel under the general model, and what a fit says of it, in words."""

import numpy as np
import xarray as xr

from bayesits.changepoint.findings import describe as shared
from bayesits.changepoint.findings import located
from bayesits.changepoint.general import curves
from bayesits.changepoint.general.priors import DF, TESTED_SPREAD, GeneralPriors
from bayesits.changepoint.general.record import SCATTER, GeneralPanel
from bayesits.changepoint.model.priors import CHANGE
from bayesits.errors import counted, listing
from bayesits.model.units import spread_of
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.effect import Window, has_shares
from bayesits.results.terms import Term


def study(panel: GeneralPanel, priors: GeneralPriors) -> str:
    """The model, the rows, the gaps and every prior."""
    form, model, tau = panel.form, panel.model, "tau_j" if panel.form.unit_times else "tau"
    change = f"(level_change + slope_change*(t - {tau}))" if form.slope_change else "level_change"
    mean = [
        *(own for part in model.mean for own in part.formula()),
        f"(t >= {tau})*{change}",
        "e_t",
    ]
    lines = [*shared.data_in_lines(panel), "", *form.outcome.formula(panel.size_name)]
    lines.append(f"{'eta_t' if form.outcome.discrete else 'y_t'} = {' + '.join(mean)}")
    lines += [*model.noise.formula(form.outcome.innovations_formula), *_between_units(panel), ""]
    lines.append(
        "Priors (scipy.stats), for the Bayesian methods. s is the SD that a unit's fit with no "
        "change leaves, and sd that of its times."
        + f" A unit's others follow its data; these are {panel.labels[0]}'s."
        * (len(panel.labels) > 1)
    )
    listed = {"change_point": "uniform" if np.ptp(priors.weights) == 0 else "your weights"}
    listed |= {name: str(prior) for name, prior in priors.of_panel(panel).items()}
    for name, prior in priors.of_panel(panel, TESTED_SPREAD).items():
        if str(prior) != listed[name]:
            listed[name] += f"; in prob_change, scale={prior.scale:.4g}"
    for name, scale in zip([] if form.pooled else form.changes, ["s", "s/sd"], strict=False):
        listed[name] = f"norm(loc=0, scale={CHANGE:g} {scale})"
    own, resolved = priors.of_unit(panel, 0)
    for term in model.series_terms:
        if term.name in own.shrunk:
            listed["season"] = "norm(loc=0, scale=sigma*season_size), or season_detail"
        else:
            listed[term.name] = str(resolved.by_name[term.name])
    return shared.with_priors(
        lines, listed | {name: f"{prior}, yours" for name, prior in priors.given.items()}
    )


def _between_units(panel: GeneralPanel) -> list[str]:
    form = panel.form
    said = {
        f"Units' changes ~ t({DF:g}) around the population's; _sd is their SD.": form.pooled,
        "Each unit's tau_j lies around tau, with the SD change_point_sd.": form.unit_times,
        "Two units' standardised innovations correlate by unit_correlation.": form.shared_shocks,
        "Each unit has all other terms of its own.": len(panel.labels) > 1,
    }
    return [line for line, holds in said.items() if holds]


def conclusion(panel: GeneralPanel, answer: Answer, prob: float) -> str:
    """Whether, when and how it changed; and then how far from expected the outcome was."""
    form, outcome, summary = panel.form, panel.data.outcome, answer.summary(prob)
    what = "line" if form.trend or form.slope_change else "level"
    subject = f"the population's {what} of {outcome}" if form.pooled else f"the {what} of {outcome}"
    if not shared.shown(answer, prob) and not located.is_assumed(answer):
        return " ".join(
            [shared.left_open(panel, answer, prob, subject), *_units_alone(panel, summary)]
        )
    several = len(panel.labels) > 1 and not form.pooled
    clauses = [
        shared.clause(panel, summary, term.name) if several else _size(panel, summary, term)
        for term in panel.change_terms
    ]
    sentences = [
        shared.changed(
            panel, answer, prob, subject + " in some unit" * several, clauses, several=several
        )
    ]
    if form.pooled:
        row = summary.sel(term=spread_of(panel.change_terms[0]).name)
        size = text.with_interval(row) if answer.bayesian else f"{float(row['estimate']):.2g}"
        spread = (
            f"spread by {size}{_scale(panel)}" if row["estimate"] else "differ no more than chance"
        )
        sentences.append(f"The units' changes in level {spread}.")
    if form.unit_times:
        own = [located.of_unit(panel, answer, unit) for unit in range(len(panel.labels))]
        first, last = panel.show(min(own)), panel.show(max(own))
        sd = text.with_interval(summary.sel(term=SCATTER.name))
        ends = f"run from {first} to {last}" if first != last else f"are all {first}"
        sentences.append(f"The units' likeliest times {ends}; their SD in steps is {sd}.")
    if curves.is_rough(answer):
        return " ".join(sentences)
    found = curves.effect(panel, answer, Window(prob=prob))
    as_share = form.outcome.discrete or has_shares(outcome, panel.data.values)
    return " ".join(
        [*sentences, shared.from_then_on(panel, found.in_words(prob, as_share=as_share))]
    )


def _units_alone(panel: GeneralPanel, summary: xr.Dataset) -> list[str]:
    """Where the population's change is open: the units whose own intervals leave out 0."""
    clauses = []
    for term in panel.change_terms if panel.form.pooled else []:
        names = [panel.labelled(term, unit).name for unit in range(len(panel.labels))]
        rows = summary.sel(term=names)
        if ((rows["lower"] > 0) | (rows["upper"] < 0)).any():
            clauses.append(shared.clause(panel, rows, term.name))
    said = (
        f"By their own intervals {'; '.join(clauses)}. Units can change where the population "
        "does not: to ask whether any did, leave out pooling."
    )
    return [said] * bool(clauses)


def _scale(panel: GeneralPanel) -> str:
    family = panel.form.outcome
    return f" on the {'log odds' if family.size == 'trials' else 'log'} scale" * family.discrete


def _size(panel: GeneralPanel, summary: xr.Dataset, term: Term) -> str:
    """One change, with its interval: of the only unit, or of the population."""
    row = summary.sel(term=(term if panel.form.pooled else panel.labelled(term, 0)).name)
    sloped, ratio = term.name == "slope_change", panel.form.outcome.ratio
    if ratio is None:
        what = term.name.partition("_")[0]
        return f"the {what} changed by {text.with_interval(row)}{' per step' * sloped}"
    size = text.ratio(*(text.exp(float(row[name])) for name in ("estimate", "lower", "upper")))
    return (
        f"each later step multiplied that by {size}" if sloped else f"the {ratio} then was {size}"
    )


def model_in_words(panel: GeneralPanel) -> str:
    """The data and the model, for a methods paragraph."""
    data, form, show_tick = panel.data, panel.form, panel.data.axis.show_tick
    units = "" if data.unit is None else f" in {counted(len(data.labels), 'unit')}"
    change = (
        f"a change in level{' and slope' * form.slope_change} at an unknown time from "
        f"{show_tick(int(panel.candidates[0]))} to {show_tick(int(panel.candidates[-1]))}"
    )
    parts = listing([*(own for part in panel.model.mean for own in part.in_words()), change], 99)
    size = f" The {form.outcome.size} was {panel.size_name}." * (panel.size_name is not None)
    said = {
        "Each unit had its own baseline and noise.": len(data.labels) > 1,
        f"The units' changes followed a t distribution with {DF:g} degrees of freedom around the "
        "population's, and the test was of the population's.": form.pooled,
        "Each unit had its own time of change, scattered around a shared one.": form.unit_times,
        "The units' innovations at one time were equally correlated.": form.shared_shocks,
    }
    errors = form.outcome.in_words(panel.model.noise.in_words()).replace("Bayesian ", "")
    return " ".join(
        [f"We analysed {data.outcome}{units} by a regression with {parts}. {errors}{size}"]
        + [line for line, holds in said.items() if holds]
    )

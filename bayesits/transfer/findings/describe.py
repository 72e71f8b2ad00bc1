"""A transfer function, and what a fit says of it, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.rows import rows_used
from bayesits.errors import counted, listing
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.sampling.priors import Prior
from bayesits.tables.axis import show
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings.effect import effect_sentence
from bayesits.transfer.findings.impact import delays
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.priors import TransferPriors


def headline(record: Record) -> str:
    """What was analysed, in one line."""
    rows = rows_used(record.axis, record.values, record.blank_rows)
    return f"Transfer function of {record.outcome}, with {record.structure.order} noise: {rows}."


def source(record: Record, effect: Response) -> str:
    """An effect's input."""
    if effect.at is None:
        return f"column {effect.column}"
    end = "" if effect.until is None else f" until {record.axis.show_tick(effect.until)}"
    return f"a {effect.kind.lower()} at {record.axis.show_tick(effect.at)}{end}"


def _power(lag: int) -> str:
    return "" if not lag else "*B" if lag == 1 else f"*B^{lag}"


def _filter(effect: Response) -> str:
    above = " + ".join(f"{name}{_power(lag)}" for lag, name in enumerate(effect.omegas))
    below = [f" - {name}{_power(lag)}" for lag, name in enumerate(effect.deltas, 1)]
    below += [
        f" {'-' if c > 0 else '+'} {abs(c):g}{_power(lag)}"
        for lag, c in enumerate(effect.delta, 1)
        if c
    ]
    return (f"({above})" if effect.lags else above) + (f"/(1{''.join(below)})" if below else "")


def study(record: Record, priors: TransferPriors, given: Mapping[str, Prior]) -> str:
    """The model, the rows, the gaps and every prior."""
    axis, structure = record.axis, record.structure
    lines = [
        headline(record),
        f"Time: {axis.name}, from {show(axis.times[0])} (t = 1) to {show(axis.times[-1])}.",
        "",
    ]
    base = [name for name in structure.base if name != "drift" or not structure.order.lost]
    parts = [
        *(name + "*t" * (name == "drift") for name in base),
        *(f"f[{e.name}]_t" for e in structure.effects),
    ]
    lines.append(f"y_t = {' + '.join(parts)} + N_t")
    for effect in structure.effects:
        delays = (
            f", delayed by {'one of ' * (len(effect.delays) > 1)}{listing(effect.delays)} steps"
            * any(effect.delays)
        )
        lines.append(
            f"f[{effect.name}] = {_filter(effect)}, applied to {source(record, effect)}{delays}"
        )
    mean = ", whose differences have the mean drift" * bool(
        structure.drift and structure.order.lost
    )
    lines.append(
        f"N_t ~ {structure.order}{mean}. Signs: 1 - ar1*B - ... and 1 + ma1*B + ..., as in R."
    )
    lines += ["", f"The order was chosen automatically. {' '.join(record.reasons)}"] * bool(
        record.reasons
    )
    listed = dict(zip(structure.linear, map(str, priors.linear), strict=True))
    for name, pull in zip(structure.linear, priors.pull, strict=True):
        if deltas := " + ".join(np.array(structure.shaping)[pull > 0]):
            listed[name] += f" * (1 - {pull.max():.3g}*({deltas}))"
    for block in structure.blocks:
        own = priors.partials[structure.shaping.index(block[0])]
        listed[", ".join(block)] = str(own) if len(block) == 1 else "uniform over the stable region"
    listed |= {f"delay[{e.name}]": "uniform" for e in structure.effects if len(e.delays) > 1}
    listed |= {"sigma": str(priors.sigma)} | {
        name: f"{prior}, yours" for name, prior in given.items()
    }
    width = max(map(len, listed))
    lines += ["", "Priors (scipy.stats), for the Bayesian methods:"]
    return "\n".join([text.paragraphs(lines), *(f"  {k:{width}}  {v}" for k, v in listed.items())])


def conclusion(record: Record, answer: Answer, prob: float) -> str:
    """What a paper reports, and then a clause for each effect."""
    summary, kind = answer.summary(prob), "credible" if answer.bayesian else "confidence"
    clauses = [_clause(record, answer, effect, summary) for effect in record.structure.effects]
    each = f"With {text.percent(prob)} {kind} intervals: {'; '.join(clauses)}."
    return " ".join([*effect_sentence(record, answer, prob), each])


def _clause(record: Record, answer: Answer, effect: Response, summary: xr.Dataset) -> str:
    def row(variable: str) -> xr.Dataset:
        return summary.sel(term=effect.term(variable))

    def shown(variable: str) -> str:
        return text.with_interval(row(variable))

    if answer.bayesian:
        main = row("gain" if effect.lags and effect.settles else "omega")
        rise = float(main["prob_positive"])
        side, chance = ("rise", rise) if rise >= 0.5 else ("fall", 1 - rise)
        evidence = f"probability of a {side} {text.stated(chance)}"
        clear = any(row(name)["lower"] > 0 or row(name)["upper"] < 0 for name in effect.omegas)
        clear = clear or bool(main["lower"] > 0 or main["upper"] < 0)
    else:
        p = float(answer.groups["tests"]["p_value"].sel(effect=effect.name))
        evidence, clear = f"p {text.stated(p)}", p <= 1 - summary.attrs["prob"] + 1e-12
    per = {"Ramp": " per step", "Input": f" per unit of {effect.column}"}.get(effect.kind, "")
    spreads = bool(effect.lags or effect.decay or any(effect.delta))
    stays = effect.delta == (1.0,) and effect.kind == "Pulse" and not effect.lags
    size = f"{shown('omega')}{per}{' at first' * (spreads and not stays)}"
    changed = f"{effect.name} changed {record.outcome}"
    if not clear:
        return f"the data leave open whether {changed}, estimate {size}, {evidence}"
    course = "" if stays or not spreads else _course(effect, summary, per)
    return f"{changed}{_lateness(record, answer, effect)} by {size}{course}, {evidence}"


def _course(effect: Response, summary: xr.Dataset, per: str) -> str:
    """Where an effect goes after its first step."""
    if not effect.settles:
        return ", adding up from then on" if effect.delta == (1.0,) else ", never fading"
    gain = summary.sel(term=effect.term("gain"))
    if np.isinf(gain["estimate"]):
        return ", with no sign of settling"
    horizon = (
        "in all"
        if effect.kind == "Pulse"
        else "in the long run" + " had it stayed on" * bool(effect.until)
    )
    words = f" and by {text.with_interval(gain)}{per} {horizon}"
    if effect.decay + len(effect.delta) == 1 and effect.term("half_life") in summary["term"]:
        life = text.with_interval(summary.sel(term=effect.term("half_life")))
        words += f", with a half-life of {life} steps"
    return words


def _lateness(record: Record, answer: Answer, effect: Response) -> str:
    if len(effect.delays) == 1:
        return f" after {counted(effect.delays[0], 'step')}" * bool(effect.delays[0])
    (own,) = delays(record.structure, answer).sel(effect=effect.name).values()
    doubt = (
        f"probability {text.stated(float(own.max()))}" if answer.bayesian else "the best fitting"
    )
    return f" after {counted(int(own.idxmax()), 'step')} ({doubt})"


def model_in_words(record: Record) -> str:
    """The data and the model, for a methods paragraph."""
    effects = [
        f"{e.name} ({source(record, e)}, through {_filter(e)})" for e in record.structure.effects
    ]
    chosen = " The order was chosen from these data." * bool(record.reasons)
    return (
        f"We analysed {record.outcome} with an intervention model (Box and Tiao 1975) that has "
        f"{record.structure.order} noise and the effect{'s' * (len(effects) > 1)} "
        f"{'; '.join(effects)}, where B is the lag of one step ({record.axis.step}).{chosen}"
    )


def method_in_words(record: Record, method: str, options: Mapping[str, Any]) -> str | None:
    """How a fit was made, for a methods paragraph."""
    curved = any(effect.deltas for effect in record.structure.effects)
    return {
        "wald": "Estimates were by exact maximum likelihood, with standard errors from the "
        "observed information."
        + " Effects with an estimated decay were tested by the likelihood ratio."
        * curved,
        "bootstrap": "Each effect was tested by the likelihood ratio, against "
        f"{options.get('n_resamples')} series simulated from the fit without it.",
        "gls": "Effects were estimated by least squares on the transformed series (Glass, Willson "
        "and Gottman 1975), with the noise's coefficients taken as known.",
    }.get(method)

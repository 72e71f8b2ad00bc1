"""A series, and what a fit says of it, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.rows import rows_used
from bayesits.common.season import season_cautions
from bayesits.errors import counted, listing
from bayesits.results import text
from bayesits.results.terms import Term, by_variable
from bayesits.series.record import Series
from bayesits.tables.axis import show

SHORT_PHASE = 5


def _counts(series: Series) -> list[int]:
    return [int(count) for count in np.bincount(series.codes[series.seen])]


def thin_data(series: Series) -> list[str]:
    """Cautions about the data that hold for every method."""
    argument = "intervention" if series.phase is None else "phase"
    found = [
        f"{argument}: short phase, with only {counted(count, 'outcome')} "
        f"{'' if series.phase is None else 'under '}{series.describe(code)}. With fewer than "
        f"{SHORT_PHASE}, the effect and its interval are fragile."
        for code, count in enumerate(_counts(series))
        if count < SHORT_PHASE
    ]
    if np.unique(series.y).size == 2:
        found.append(
            f"outcome: column {series.outcome!r} takes only two values, but the model is for a "
            "continuous outcome with normal noise. Treat its intervals as rough."
        )
    return found + season_cautions(series.season, series.axis)


def cautions(series: Series) -> list[str]:
    """Cautions that a fit raises."""
    if not series.rho_at_bound:
        return []
    rho = series.noise[0]
    advice = (
        "The series wanders like a random walk, so its level is not estimable and lasting "
        "effects are fragile. A trend or a season may be missing from the model."
        if rho > 0
        else "The series zigzags perfectly. Look for an alternating pattern, and try season=2."
    )
    return [f"rho is at its bound (REML estimate {rho:.4f}). {advice}"]


def headline(series: Series) -> str:
    """What was analysed, in one line."""
    kind = "Interrupted time series" if series.phase is None else "N-of-1 study"
    return (
        f"{kind} of {series.outcome}: {rows_used(series.axis, series.values, series.blank_rows)}."
    )


def _equation(series: Series) -> str:
    factors = {"trend": "*t", "level_change": "*x_t", "slope_change": "*x_t*(t - t0)"}
    parts = [
        f"{name}*[{name}]_t"
        if terms[0].role == "covariate"
        else f"season({series.season:g} steps, {len(terms)} terms)"
        if terms[0].role == "season"
        else name + ("[condition]" if terms[0].dim else "") + factors.get(name, "")
        for name, terms in by_variable(series.coefficients).items()
    ]
    return f"y_t = {' + '.join(parts)} + e_t"


def study(series: Series, priors: Mapping[str, str]) -> str:
    """The model, the rows, the gaps and every prior."""
    axis, gaps = series.axis, np.diff(series.ticks) - 1
    phases = [f"{count} {series.describe(code)}" for code, count in enumerate(_counts(series))]
    if series.phase is None:
        phases[1] += f" at {axis.show_tick(series.starts[0])}"
    else:
        phases = [phase.replace(" ", " under ", 1) for phase in phases]
        phases[0] += " (the baseline)"
    found = f"{np.count_nonzero(gaps)}, the longest of {counted(gaps.max(), 'step')}"
    width = max(map(len, priors))
    lines = [
        headline(series),
        f"Time: {axis.name}, from {show(axis.times[0])} (t = 1) to {show(axis.times[-1])}.",
        f"Outcomes: {listing(phases)}.",
        f"Gaps between outcomes: {found if gaps.any() else 'none'}.",
        "",
        _equation(series),
        "e_t = rho*e_(t-1) + z_t,  z_t ~ Normal(0, sigma)",
        "",
        "Priors (scipy.stats), for the Bayesian methods:",
    ]
    listed = [f"  {name:{width}}  {prior}" for name, prior in priors.items()]
    return "\n".join([text.paragraphs(lines), *listed])


def conclusion(series: Series, summary: xr.Dataset, bayesian: bool) -> str:
    """One sentence, with a clause for each effect."""
    clauses = [
        _clause(series, term, summary.sel(term=term.name), bayesian)
        for term in series.coefficients
        if term.role == "effect"
    ]
    if series.phase is None:
        setting = f"At {series.axis.show_tick(series.starts[0])}"
    elif len(series.conditions) == 2:
        setting = f"Under {series.describe(1)}, against {series.describe(0)}"
    else:
        setting = f"Against {series.describe(0)}"
    return f"{setting}, {'; '.join(clauses)}."


def _clause(series: Series, term: Term, row: xr.Dataset, bayesian: bool) -> str:
    estimate, se, lower, upper = (float(row[name]) for name in ("estimate", "se", "lower", "upper"))
    slope = term.variable == "slope_change"
    subject = f"the {'slope' if slope else 'level'} of {series.outcome}"
    subject += "" if term.label is None else f" under {term.label}"
    if not slope and any(each.variable == "slope_change" for each in series.coefficients):
        start = series.starts[0 if term.label is None else series.conditions.index(term.label) - 1]
        first = f" at the first such time ({series.axis.show_tick(start)})"
        subject += "" if series.phase is None else first
    per = " per step" if slope else ""
    if np.isinf(upper - lower):
        return f"there are too few resamples for an interval of {subject}: raise n_resamples"
    if bayesian:
        chance = float(row["prob_positive"])
        side, chance = ("rise", chance) if estimate >= 0 else ("fall", 1 - chance)
        evidence = f"probability of a {side} {text.stated(chance)}"
    else:
        evidence = f"p {text.stated(float(row['p_value']))}"
    interval = f"{text.percent(row.attrs['prob'])} {'credible' if bayesian else 'confidence'}"
    if upper < 0:  # the sentence says "fell by", so its limits are sizes too
        lower, upper = -upper, -lower
    detail = f"{interval} interval {text.number(lower, se)} to {text.number(upper, se)}, {evidence}"
    if lower <= 0 <= upper:
        guess = text.number(estimate, se)
        return f"the data leave open whether {subject} changed (estimate {guess}{per}, {detail})"
    verb = "rose" if estimate > 0 else "fell"
    return f"{subject} {verb} by {text.number(abs(estimate), se)}{per} ({detail})"


def caption(series: Series, summary: xr.Dataset) -> str:
    """The effects with their intervals, a line each, for the top of a figure."""
    rows = {name: summary.sel(term=name) for name in summary.attrs["effects"]}
    lines = [f"{name.replace('_', ' ', 1)} {text.with_interval(row)}" for name, row in rows.items()]
    level = f"{text.percent(summary.attrs['prob'])} interval, {summary.attrs['method']}"
    return "\n".join([f"Effect on {series.outcome} ({level})", *lines])


def model_in_words(series: Series) -> str:
    """For a methods paragraph."""
    variables = by_variable(series.coefficients)
    parts = ["a linear trend"] * ("trend" in variables)
    change = "level and slope" if "slope_change" in variables else "level"
    if series.phase is None:
        parts.append(
            f"a change in {change} at {listing(map(series.axis.show_tick, series.starts))}"
        )
    else:
        parts.append(
            f"a change in {change} under {listing(series.conditions[1:])}, against "
            f"{series.conditions[0]}"
        )
    if series.season:
        parts.append(
            f"{len(variables['season'])} Fourier terms for a season of {series.season:g} steps"
        )
    parts += [
        f"the covariate {term.name}" for term in series.coefficients if term.role == "covariate"
    ]
    gaps = " Missing times were kept as gaps, and not imputed." * bool(
        (np.diff(series.ticks) > 1).any()
    )
    return (
        f"We analysed {len(series.y)} values of {series.outcome}, in steps of {series.axis.step}, "
        f"by a regression with {listing(parts)}. Its errors were first-order autoregressive.{gaps}"
    )


def method_in_words(series: Series, method: str, options: dict[str, Any]) -> str | None:
    """Likewise."""
    resampled = (
        f"bootstrap (Lin and others 2016), with {options.get('n_resamples')} series simulated from "
        "the fit without it, and the autocorrelation estimated again in each."
    )
    return {
        "wald": "Wald tests used generalised least squares, with the autocorrelation by REML.",
        "bootstrap": f"Each effect was tested by a parametric {resampled}",
        "semiparametric": f"Each effect was tested by a semiparametric {resampled}",
    }.get(method)

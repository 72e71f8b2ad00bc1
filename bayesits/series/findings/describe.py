"""A series, and what a fit says of it, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.rows import only_two_values, rows_used
from bayesits.common.season import season_cautions
from bayesits.errors import counted, listing
from bayesits.kernels.jit import Floats
from bayesits.results import text
from bayesits.results.estimates import SIDES
from bayesits.results.terms import Term, by_variable
from bayesits.series.data.record import Series
from bayesits.tables.axis import show

SHORT_PHASE = 5


def _counts(series: Series) -> list[int]:
    return [int(count) for count in np.bincount(series.codes[series.seen])]


def thin_data(series: Series) -> list[str]:
    """Cautions about the data that hold for every method."""
    seasonal = season_cautions(series.season, series.axis)
    return short_phases(series) + two_values(series, series.y) + seasonal


def short_phases(series: Series) -> list[str]:
    """A caution for each condition that has outcomes, but few."""
    argument = "intervention" if series.phase is None else "phase"
    return [
        f"{argument}: short phase, with only {counted(count, 'outcome')} "
        f"{'' if series.phase is None else 'under '}{series.describe(code)}. With fewer than "
        f"{SHORT_PHASE}, the effect and its interval are fragile."
        for code, count in enumerate(_counts(series))
        if 0 < count < SHORT_PHASE
    ]


def two_values(series: Series, y: Floats) -> list[str]:
    """The caution for a yes or no that is taken as a measure."""
    found = only_two_values(f"column {series.outcome!r}", y, ", or use family='binomial'")
    return [] if series.family.discrete else found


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
    left_out = 0 if series.phase_in is None else int(np.isfinite(series.phase_in).sum())
    rows = rows_used(series.axis, series.values, series.blank_rows, left_out)
    if series.control is None:
        return f"{kind} of {series.outcome}: {rows}."
    theirs = counted(len(series.y) - int(series.seen.sum()), "outcome")
    return (
        f"{kind} of {series.outcome}, against {series.control.name}: {rows}; {theirs} of the "
        "control."
    )


def equations(series: Series) -> list[str]:
    """The model of one series."""
    factors = {"trend": "*t", "level_change": "*x_t", "slope_change": "*x_t*(t - t0)"}
    parts = [
        (f"{name}[{name}_t]" if terms[0].dim else f"{name}*[{name}]_t")
        if terms[0].role == "covariate"
        else f"season({series.season:g} steps, {len(terms)} terms)"
        if terms[0].role == "season"
        else name + (f"[{terms[0].dim}]" if terms[0].dim else "") + factors.get(name, "")
        for name, terms in by_variable(series.coefficients).items()
        if terms[0].role != "control"
    ]
    family, size = series.family, "" if series.size_name is None else f"{series.size_name}*"
    outcome = {
        "poisson": f"y_t ~ Poisson({size}exp(eta_t))",
        "negative_binomial": (
            f"y_t ~ NegativeBinomial: mean m = {size}exp(eta_t), variance m + overdispersion*m^2"
        ),
        "binomial": f"y_t ~ Binomial({series.size_name or 1}, 1/(1 + exp(-eta_t)))",
    }
    shocks = "StudentT(df, 0, sigma)" if family.shape == "df" else "Normal(0, sigma)"
    control = (
        "Both series have the control's changes, and only the treated one has the effects too. The "
        "control's intercept and trend are less by their _difference. Each has its own e_t."
    )
    return [
        *[outcome.get(family.name, "")] * family.discrete,
        f"{'eta' if family.discrete else 'y'}_t = {' + '.join(parts)} + e_t",
        f"e_t = rho*e_(t-1) + z_t,  z_t ~ {shocks}",
        *[control] * (series.control is not None),
    ]


def with_priors(lines: list[str], priors: Mapping[str, str]) -> str:
    """A study's lines, and below them its priors."""
    listed = [f"  {name:{max(map(len, priors))}}  {prior}" for name, prior in priors.items()]
    heading = "Priors (scipy.stats), for the Bayesian methods:"
    return "\n".join([text.paragraphs([*lines, "", heading]), *listed])


def study(series: Series, priors: Mapping[str, str]) -> str:
    """The model, the rows, the gaps and every prior."""
    axis, gaps = series.axis, np.diff(series.axis.ticks[series.seen]) - 1
    phases = [f"{count} {series.describe(code)}" for code, count in enumerate(_counts(series))]
    if series.phase is None:
        at = "at" if series.phase_in is None else "(counted from"
        phases[1:] = [
            f"{own} {at} {axis.show_tick(t)}{')' * (at != 'at')}"
            for own, t in zip(phases[1:], series.starts, strict=True)
        ]
    else:
        phases = [phase.replace(" ", " under ", 1) for phase in phases]
        phases[0] += " (the baseline)"
    found = f"{np.count_nonzero(gaps)}, the longest of {counted(gaps.max(), 'step')}"
    lines = [
        headline(series),
        f"Time: {axis.name}, from {show(axis.times[0])} (t = 1) to {show(axis.times[-1])}.",
        f"Outcomes: {listing(phases)}.",
        f"Gaps between outcomes: {found if gaps.any() else 'none'}.",
        "",
        *equations(series),
    ]
    return with_priors(lines, priors)


def setting(series: Series) -> str:
    """What is compared with what, to begin a sentence."""
    if series.named:
        return "Against the regime before each"
    if series.phase is None:
        late = ", after the phase-in" * (series.phase_in is not None)
        return f"At {series.axis.show_tick(series.starts[0])}{late}"
    if len(series.conditions) == 2:
        return f"Under {series.describe(1)}, against {series.describe(0)}"
    return f"Against {series.describe(0)}"


def conclusion(series: Series, summary: xr.Dataset, bayesian: bool) -> str:
    """One sentence, with a clause for each effect."""
    clauses, sloped = [], any(each.variable == "slope_change" for each in series.coefficients)
    for term in (term for term in series.coefficients if term.role == "effect"):
        start = series.starts[
            0 if term.label is None else series.conditions.index(term.label, 1) - 1
        ]
        dated = term.variable == "level_change" and (
            series.named or (sloped and series.phase is not None)
        )
        when = f" {'at the first such time ' * (not series.named)}({series.axis.show_tick(start)})"
        clauses.append(clause(series, term, summary.sel(term=term.name), bayesian, when * dated))
    beyond = "" if series.control is None else f", and beyond the change in {series.control.name}"
    return f"{setting(series)}{beyond}, {'; '.join(clauses)}."


def clause(series: Series, term: Term, row: xr.Dataset, bayesian: bool, when: str) -> str:
    """What one effect did."""
    estimate, se, lower, upper = (float(row[name]) for name in ("estimate", "se", "lower", "upper"))
    slope, ratio = term.variable == "slope_change", series.family.ratio
    noun = "level" if ratio is None else ratio.removesuffix(" ratio")
    subject = (
        f"the {('slope' if ratio is None else f'trend in the {noun}') if slope else noun} of "
        f"{series.outcome}"
    )
    subject += (
        "" if term.label is None else f" {'with' if series.named else 'under'} {term.label}"
    ) + when
    per = " per step" if slope else ""
    if lower == -upper == -np.inf and row.attrs["method"] != "permutation":
        return f"there are too few resamples for an interval of {subject}: raise n_resamples"
    if bayesian:
        chance = float(row["prob_positive"])
        side, chance = ("rise", chance) if estimate >= 0 else ("fall", 1 - chance)
        evidence = f"probability of a {side} {text.stated(chance)}"
    else:
        evidence = f"p {text.stated(float(row['p_value']))}"
    clear = (
        float(row["p_value"]) <= 1 - row.attrs["prob"]
        if np.isnan(lower)
        else not lower <= 0 <= upper
    )
    if upper < 0 and ratio is None:  # the sentence says "fell by", so its limits are sizes too
        lower, upper = -upper, -lower
    limits = [text.number(value, se) for value in (estimate, lower, upper)]
    if ratio is not None:
        limits = text.ratios(*text.exp([estimate, lower, upper]))
    interval = f"{text.percent(row.attrs['prob'])} {'credible' if bayesian else 'confidence'}"
    detail = (
        evidence
        if np.isnan(lower)
        else f"{interval} interval {limits[1]} to {limits[2]}, {evidence}"
    )
    scale = f"{'conditional' if bayesian else 'marginal'} {ratio}" if noun == "odds" else ratio
    guess = f"{scale or 'estimate'} {limits[0]}{per}"
    if not clear:
        return f"the data leave open whether {subject} changed ({guess}, {detail})"
    verb = "rose" if estimate > 0 else "fell"
    if ratio is not None:
        return f"{subject} {verb} ({guess}, {detail})"
    return f"{subject} {verb} by {text.number(abs(estimate), se)}{per} ({detail})"


def events(series: Series, impact: xr.Dataset) -> str:
    """The events averted, or added, over all the treated times."""
    total, lower, upper = (float(impact[f"cumulative{side}"][-1]) for side in SIDES)
    word, values = (
        ("added", (total, lower, upper)) if total > 0 else ("averted", (-total, -upper, -lower))
    )
    shown = [text.number(value, 2.5 * (upper - lower)) for value in values]
    times = counted(int(np.sum(series.codes[series.seen] > 0)), "treated time")
    level = text.percent(impact.attrs["prob"])
    return (
        f"Events {word} over the {times}: {shown[0]} ({level} interval {shown[1]} to {shown[2]})."
    )


def caption(series: Series, summary: xr.Dataset) -> str:
    """The effects with their intervals, a line each, for the top of a figure."""
    ratio, lines = series.family.ratio, []
    for name in summary.attrs["effects"]:
        row = summary.sel(term=name)
        limits = row[["estimate", "lower", "upper"]].to_dataarray().to_numpy()
        shown = (
            text.with_interval(row)
            if ratio is None
            else f"as {ratio}: {text.ratio(*text.exp(limits))}"
        )
        lines.append(f"{name.replace('_', ' ', 1)} {shown}")
    level = f"{text.percent(summary.attrs['prob'])} interval, {summary.attrs['method']}"
    return "\n".join([f"Effect on {series.outcome} ({level})", *lines])


def terms_in_words(series: Series, when: str) -> str:
    """The regressors."""
    variables = by_variable(series.coefficients)
    parts = ["a linear trend"] * ("trend" in variables)
    change = "level and slope" if "slope_change" in variables else "level"
    if series.phase is None:
        parts.append(f"a change in {change} at {when or 'its intervention'}")
    else:
        parts.append(
            f"a change in {change} under {listing(series.conditions[1:])} (against "
            f"{series.conditions[0]})"
        )
    if series.season:
        parts.append(
            f"{len(variables['season'])} Fourier terms for a season of {series.season:g} steps"
        )
    parts += [
        f"the covariate {name}" + (f" (in {len(own) + 1} categories)" if own[0].dim else "")
        for name, own in variables.items()
        if own[0].role == "covariate"
    ]
    return listing(parts)


def link_in_words(series: Series) -> str:
    """A sentence for a discrete family, with its space before it."""
    family = series.family
    size = "" if series.size_name is None else f", and {series.size_name} as the {family.size}"
    return (
        f" It had a {'logit' if family.size == 'trials' else 'log'} link{size}." * family.discrete
    )


def noise_in_words(series: Series) -> str:
    """The Bayesian model's."""
    if series.family.discrete:
        name = series.family.name.replace("_", " ").replace("p", "P")
        return (
            f"The Bayesian model was {name}, with first-order autoregressive noise on the link "
            "scale."
        )
    heavy = ", with Student's t innovations" * (series.family.shape == "df")
    return f"The Bayesian model's errors were first-order autoregressive{heavy}."


def model_in_words(series: Series) -> str:
    """For a methods paragraph."""
    when = listing(map(series.axis.show_tick, series.starts)) if series.phase is None else ""
    left_out = 0 if series.phase_in is None else int(np.isfinite(series.phase_in).sum())
    gaps = series.axis.ticks[-1] > series.seen.sum() + left_out
    more = " Missing times were kept as gaps, and not imputed." * bool(gaps)
    if left_out:
        more += (
            " Changes are dated from the end of any phase-in, which took "
            f"{counted(left_out, 'value')} out."
        )
    if series.control is not None:
        more += (
            f" The control, {series.control.name}, had its own line, and effects are differences "
            "between the two series' changes."
        )
    return (
        f"We analysed {series.seen.sum()} values of {series.outcome}, in steps of "
        f"{series.axis.step}, by a regression with "
        f"{terms_in_words(series, when)}.{link_in_words(series)}{more}"
    )


def method_in_words(series: Series, method: str, attrs: dict[str, Any]) -> str | None:
    """Likewise."""
    options, fitted = (
        attrs["options"],
        "quasi-likelihood" if series.family.discrete else "least squares",
    )
    count = f"{options.get('n_resamples')} series simulated from the fit without it"
    resampled = (
        f"bootstrap (Lin and others 2016), with {count}, and the autocorrelation estimated again "
        "in each."
    )
    score = (
        f"a score test allowing for autocorrelation, against {count}, with latent autocorrelated "
        "noise."
    )
    return {
        **dict.fromkeys(["exact", "nuts"], noise_in_words(series)),
        "wald": "Wald tests used generalised least squares, with AR(1) errors fitted by REML.",
        "bootstrap": (
            "Each effect was tested by "
            f"{score if series.family.discrete else f'a parametric {resampled}'}"
        ),
        "semiparametric": f"Each effect was tested by a semiparametric {resampled}",
        "quasi": (
            f"A {fitted} fit took the outcomes as independent, with Pearson-scaled standard errors."
        ),
        "hac": f"A {fitted} fit had Newey-West standard errors, to lag {options.get('lags')}.",
        "permutation": (
            f"A {options.get('alternative')} randomization test compared the least squares effect "
            f"with its values under {attrs.get('scheme')}."
        ),
    }.get(method)

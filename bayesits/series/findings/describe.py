"""A series, and what a fit says of it, in words."""

import numpy as np
import xarray as xr

from bayesits.common.rows import only_two_values, rows_used
from bayesits.errors import counted, listing
from bayesits.kernels.jit import Floats
from bayesits.model import describe as in_print
from bayesits.model.carry_over import HALF_LIFE
from bayesits.model.describe import terms_in_words
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.estimates import SIDES
from bayesits.results.terms import Term
from bayesits.series.data import seasons
from bayesits.series.data.group import Data
from bayesits.series.data.protocol import is_randomized
from bayesits.series.data.record import Series
from bayesits.series.findings import chances, lead
from bayesits.series.findings.effect import NO_INTERVENTION, Effects
from bayesits.series.findings.impact import impact
from bayesits.tables.axis import show

SHORT_PHASE, SHORT_BASELINE = 5, 12


def _counts(series: Series) -> list[int]:
    return [int(count) for count in np.bincount(series.codes[series.seen])]


def _left_out(series: Series) -> list[int]:
    """How many outcomes a phase-in took out, how many the excluded periods, and the wash-outs."""
    each = (series.phase_in, series.excluded, series.washed_out)
    return [0 if own is None else int(np.isfinite(own).sum()) for own in each]


def conduct(data: Data) -> list[str]:
    """Sentences on any schedule, readings that were aggregated, and wash-outs."""
    first, count = data.units[0], sum(_left_out(series)[2] for series in data.units)
    found = ["The conditions followed a randomized schedule."] * is_randomized(first.protocol)
    found += [first.aggregated] if first.aggregated else []
    if first.washout:
        found.append(
            f"A wash-out of {counted(first.washout, 'step')} after each switch took "
            f"{counted(count, 'value')} out."
        )
    return found


def thin_data(series: Series) -> list[str]:
    """Cautions about the data that hold for every method."""
    return (
        short_phases(series)
        + two_values(series, series.y)
        + seasons.cautions(series)
        + short_baseline(series)
    )


def short_baseline(series: Series) -> list[str]:
    """The caution for too few outcomes before an intervention to learn a drift from."""
    count = _counts(series)[0]
    if not series.drifts or series.phase is not None or count >= SHORT_BASELINE:
        return []
    return [
        f"noise: with only {counted(count, 'outcome')} in the baseline, a drift can hardly be told "
        "from the effect, and the interval rests on the priors of the drift."
    ]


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
    if not series.reml.rho_at_bound:
        return []
    rho = series.reml.noise.rho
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
    kind = "Baseline" if series.is_baseline_alone else kind
    rows = rows_used(series.axis, series.values, series.blank_rows, *_left_out(series))
    if series.control is None:
        return f"{kind} of {series.outcome}: {rows}."
    theirs = counted(len(series.y) - int(series.seen.sum()), "outcome")
    return (
        f"{kind} of {series.outcome}, against {series.control.name}: {rows}; {theirs} of the "
        "control."
    )


def equations(series: Series, model: SeriesModel) -> list[str]:
    """The model of one series, a line for each of its outcome, its mean and its noise."""
    control = (
        "Both series have the control's changes, and only the treated one has the effects too. The "
        "control's intercept and trend are less by their _difference. Each has its own e_t."
    )
    own = in_print.equations(model, series.size_name, logged=series.logged)
    return own if series.control is None else [*own, control]


def with_priors(lines: list[str], model: SeriesModel, rows: Timeline) -> str:
    """A study's lines, and below them its priors."""
    priors = model.priors_for(rows).by_name
    listed = in_print.listed_priors(model, {term: priors[term.name] for term in model.prior_terms})
    return in_print.above_priors(lines, listed)


def study(series: Series, model: SeriesModel) -> str:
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
        *([f"Excluded: {listing(series.exclusions)}."] if series.exclusions else []),
        *conduct(series),
        "",
        *equations(series, model),
    ]
    return with_priors(lines, model, series.timeline)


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


def conclusion(series: Series, model: SeriesModel, answer: Answer, prob: float) -> str:
    """What a paper reports; a clause for each effect; the later slope; and for counts, events."""
    summary, bayesian = answer.summary(prob), answer.bayesian
    if series.is_baseline_alone:
        return f"There is no finding, since {NO_INTERVENTION}"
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
    found = [f"{setting(series)}{beyond}, {'; '.join(clauses)}.", *further_effects(answer, summary)]
    found += half_life_in_words(model, summary)
    in_chances = chances.in_words(series, model, answer, prob)
    if isinstance(series.family, Ordinal):
        return " ".join([*in_chances, *found])
    effects = Effects(series, model, answer)
    if series.phase is None:
        found = [lead.effect_sentence(effects, prob), *found, *lead.slope_sentence(effects, prob)]
    elif len(series.conditions) == 2 and sloped:  # otherwise the change in level is the average
        found.append(lead.effect_sentence(effects, prob))
    found += in_chances
    if series.family.discrete and answer.method != "permutation":
        found.append(events(series, impact(series, model, answer, prob), prob))
    return " ".join(found)


def half_life_in_words(model: SeriesModel, summary: xr.Dataset) -> list[str]:
    """A sentence on the carry-over, if the model has any."""
    if not model.carries_over:
        return []
    row = summary.sel(term=HALF_LIFE.name)
    estimate, lower, upper = (float(row[name]) for name in ("estimate", "lower", "upper"))
    limits = f"{lower:.3g} to {upper:.3g}" if upper < np.inf else f"{lower:.3g} or more"
    return [
        "That is the effect in the steady state. It comes on and wears off with a half-life of "
        f"{estimate:.3g} steps ({limits})."
    ]


def further_effects(answer: Answer, summary: xr.Dataset) -> list[str]:
    """A sentence on the effects that nonlinear parts of the mean add, if there are any."""
    names = [term.name for term in answer.added_terms if term.role == "effect"]
    each = listing(f"{name} {text.with_interval(summary.sel(term=name))}" for name in names)
    return [f"Beyond that, the effect has {each}."] if names else []


def clause(series: Series, term: Term, row: xr.Dataset, bayesian: bool, when: str) -> str:
    """What one effect did."""
    estimate, se, lower, upper = (float(row[name]) for name in ("estimate", "se", "lower", "upper"))
    slope, ratio = term.variable == "slope_change", series.family.ratio
    noun = "level" if ratio is None else ratio.removesuffix(" ratio")
    subject = (
        f"the {('slope' if ratio is None else f'trend in the {noun}') if slope else noun} of "
        f"{series.outcome}"
    )
    if isinstance(series.family, Ordinal):
        subject = subject.replace(" odds of ", " odds of a higher rating of ", 1)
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
    size = text.number(abs(estimate), se)
    if series.logged:
        shares = 100 * (text.exp(row[["estimate", "lower", "upper"]].to_dataarray().to_numpy()) - 1)
        scale = 25 * text.width(*shares)
        shares[1:] = -shares[:0:-1] if shares[2] < 0 else shares[1:]
        *limits, size = (f"{text.number(share, scale)}%" for share in [*shares, abs(shares[0])])
    interval = f"{text.percent(row.attrs['prob'])} {'credible' if bayesian else 'confidence'}"
    detail = (
        evidence
        if np.isnan(lower)
        else f"{interval} interval {limits[1]} to {limits[2]}, {evidence}"
    )
    given_noise = bayesian or (series.drifts and row.attrs["method"] in ("wald", "bootstrap"))
    kind = f"{'conditional' if given_noise else 'marginal'} {ratio}" if noun == "odds" else ratio
    guess = f"{kind or 'estimate'} {limits[0]}{per}"
    if not clear:
        return f"the data leave open whether {subject} changed ({guess}, {detail})"
    verb = "rose" if estimate > 0 else "fell"
    if ratio is not None:
        return f"{subject} {verb} ({guess}, {detail})"
    return f"{subject} {verb} by {size}{per} ({detail})"


def events(series: Series, curves: xr.Dataset, prob: float) -> str:
    """The events averted, or added, over all the treated times."""
    total, lower, upper = (float(curves[f"cumulative{side}"][-1]) for side in SIDES)
    word, values = (
        ("added", (total, lower, upper)) if total > 0 else ("averted", (-total, -upper, -lower))
    )
    shown = [text.number(value, 2.5 * text.width(total, lower, upper)) for value in values]
    times = counted(int(np.sum(series.codes[series.seen] > 0)), "treated time")
    level = text.percent(prob)
    return (
        f"Events {word} over the {times}: {shown[0]} ({level} interval {shown[1]} to {shown[2]})."
    )


def caption(series: Series, summary: xr.Dataset) -> str:
    """The effects with their intervals, a line each, for the top of a figure."""
    ratio, lines = series.ratio, []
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
    subject = "Baseline of" if series.is_baseline_alone else "Effect on"
    return "\n".join([f"{subject} {series.outcome} ({level})", *lines])


def where_it_changes(series: Series, *, dated: bool) -> str:
    """What follows "a change in level" in a methods paragraph."""
    if series.phase is not None:
        return f"under {listing(series.conditions[1:])} (against {series.conditions[0]})"
    return (
        f"at {listing(map(series.axis.show_tick, series.starts)) if dated else 'its intervention'}"
    )


def link_in_words(series: Series) -> str:
    """Sentences on a link, a logarithm and excluded periods, each with its space before it."""
    return in_print.link_in_words(
        series.family, series.size_name, series.exclusions, logged=series.logged
    )


def model_in_words(series: Series, model: SeriesModel) -> str:
    """The data and the model, for a methods paragraph."""
    left_out = _left_out(series)[0]
    gaps = series.axis.ticks[-1] > series.seen.sum() + sum(_left_out(series))
    more = " Missing times were kept as gaps, and not imputed." * bool(gaps)
    more += "".join(f" {sentence}" for sentence in conduct(series))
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
        f"{terms_in_words(model)}.{link_in_words(series)}{more}"
    )


def method_in_words(series: Series, model: SeriesModel, answer: Answer) -> str | None:
    """How a fit was made, for a methods paragraph."""
    if answer.bayesian:
        return model.outcome.in_words(model.noise.in_words())
    options, attrs = answer.options, answer.attrs
    fitted = "quasi-likelihood" if series.family.discrete else "least squares"
    count = f"{options.get('n_resamples')} series simulated from the fit without it"
    resampled = (
        f"bootstrap (Lin and others 2016), with {count}, and the autocorrelation estimated again "
        "in each."
    )
    score = (
        f"a score test allowing for autocorrelation, against {count}, with latent autocorrelated "
        "noise."
    )
    if answer.method == "wald" and isinstance(series.family, Ordinal):
        return "Wald tests used maximum likelihood for proportional odds, with independent ratings."
    if answer.method == "wald" and model.carries_over:
        return (
            "Wald tests used nonlinear least squares, with AR(1) errors fitted by REML and the "
            "half-life by profile likelihood."
        )
    if model.drifts and answer.method in ("wald", "bootstrap"):
        noise = f"{model.noise.in_words()} errors"
        noise += ", latent on the link scale" * series.family.discrete
        if answer.method == "wald":
            return f"Wald tests used generalised least squares, with {noise}, fitted by REML."
        return (
            f"Each effect was tested by a studentised parametric bootstrap with {noise}, in "
            f"{options['n_resamples']} series that each drew their own variances."
        )
    return {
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
    }.get(answer.method)

"""Units with time effects, and what a fit says of them, in words."""

import numpy as np

from bayesits.errors import counted, listing
from bayesits.model import describe as in_print
from bayesits.model.mean import TREND, Covariates
from bayesits.model.noise import AR1Noise
from bayesits.results.answer import Answer
from bayesits.results.effect import Window, has_shares
from bayesits.series.findings import describe
from bayesits.series.time_effects import findings
from bayesits.series.time_effects.cells import Cells
from bayesits.series.time_effects.model import SEASON_SIZE, TREND_SIZE, TimeEffectsModel


def headline(cells: Cells) -> str:
    """What was analysed, in one line."""
    group, first = cells.group, cells.group.units[0]
    fitted = sum(int(unit.fitted.sum()) for unit in cells.units)
    return (
        f"Difference in differences of {first.outcome} in {len(group.units)} units of "
        f"{group.column}: {fitted + cells.observed.size} of {group.rows} rows used, {fitted} "
        f"untreated and {cells.observed.size} treated; step {first.axis.step}."
    )


def _noise(model: TimeEffectsModel) -> AR1Noise:
    return model.of_unit.noise if model.drifts else AR1Noise()


def study(model: TimeEffectsModel) -> str:
    """The model, the rows and every prior."""
    cells, first = model.cells, model.cells.group.units[0]
    parts = ["time_effect[t]", "intercept_difference[unit]"]
    parts += ["trend_difference[unit]*t"] * (TREND in cells.own_terms)
    parts += ["season_difference[unit]"] * (SEASON_SIZE in model.noise_terms)
    left = "eta_t" if first.family.discrete else "log(y_t)" if first.logged else "y_t"
    scales = list(cells.scales.values())
    lines = [
        headline(cells),
        f"Treated: {listing(unit.label for unit in cells.treated)}.",
        *cells.cautions(),
        "",
        "In each unit's untreated rows:",
        *first.family.formula(first.size_name),
        f"{left} = {' + '.join([*parts, *Covariates(tuple(cells.covariates)).formula()])} + e_t",
        *_noise(model).formula(first.family.innovations_formula),
        f"The time effects have the level of {cells.units[0].label}. Each unit's t is centred."
        + f" Its sigma is the typical one times {min(scales):.2g} to {max(scales):.2g}, as its own "
        "steps show." * (len(set(scales)) > 1),
        "A treated outcome's effect is its distance from its forecast.",
    ]
    wide = f"norm(loc=0, scale={model.common_sds[0]:.4g})"
    listed = {
        "time_effect": wide.replace("=0", f"={model.level:.4g}", 1),
        "intercept_difference": wide,
    }
    for size in (term for term in (TREND_SIZE, SEASON_SIZE) if term in model.noise_terms):
        listed[size.name.replace("size", "difference")] = f"norm(loc=0, scale=sigma*{size.name})"
    each = zip(cells.covariates, model.common_sds[cells.times.size :], strict=True)
    listed |= {term.name: f"norm(loc=0, scale={sd:.4g})" for term, sd in each}
    listed |= {t.name: f"{p}{', yours' * (t.name in model.given)}" for t, p in model.priors.items()}
    return in_print.above_priors(lines, listed)


def conclusion(cells: Cells, answer: Answer, prob: float) -> str:
    """The average effect in the treated units, and its changes in level and slope."""
    first, summary = cells.group.units[0], answer.summary(prob)
    outcomes = np.hstack([series.as_given for series in cells.group.units])
    as_share = cells.multiplies or has_shares(first.outcome, outcomes)
    average = findings.effect(cells, answer, Window(prob=prob)).in_words(prob, as_share=as_share)
    one = len(cells.treated) == 1
    where = f"unit {cells.treated[0].label}" if one else f"the {len(cells.treated)} treated units"
    clauses = [
        describe.clause(first, term, summary.sel(term=term.name), answer.bayesian, "")
        for term in cells.group.effects.values()
        if term.name in answer.names
    ]
    return (
        f"Since the intervention, {first.outcome} in {where} was on average {average}. "
        f"Against the units that were untreated at the time, {'; '.join(clauses)}."
    )


def model_in_words(cells: Cells) -> str:
    """The data and the model, for a methods paragraph."""
    first, seasonal = cells.group.units[0], len(cells.own_terms) > cells.own_line
    own = listing(["level", *["trend"] * (TREND in cells.own_terms), *["season"] * seasonal])
    parts = [
        "an effect of each time",
        f"each unit's own {own}",
        *Covariates(tuple(cells.covariates)).in_words(),
    ]
    return (
        f"We analysed {first.outcome} in {len(cells.units)} units, in steps of {first.axis.step}, "
        f"by difference in differences. A regression with {listing(parts)} was fitted to the "
        f"untreated outcomes alone.{describe.link_in_words(first)} The effect is the difference "
        f"between the {cells.observed.size} treated outcomes, in "
        f"{counted(len(cells.treated), 'unit')}, and their forecasts (Borusyak, Jaravel and Spiess "
        "2024), so it is the effect in those units, and not in a population."
    )


def method_in_words(model: TimeEffectsModel, answer: Answer) -> str:
    """A method, for a methods paragraph."""
    noise, family = _noise(model).in_words(), model.cells.family
    scaled = len(set(model.cells.scales.values())) > 1
    more = " The units' relative noise levels were estimated first, and taken as known." * scaled
    if answer.bayesian:
        pooled = " Their trends were shrunk towards parallel." * (TREND_SIZE in model.noise_terms)
        return f"{family.in_words(noise)}{more}{pooled}"
    working = ", on normal working outcomes" * family.discrete
    return f"The fit was by generalised least squares{working}, with {noise} errors by REML.{more}"

"""A counterfactual, and what a fit says of it, in words."""

import numpy as np

from bayesits.common.rows import rows_used
from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.findings import effect, influence
from bayesits.counterfactual.inference import GIBBS
from bayesits.counterfactual.priors import Priors
from bayesits.errors import counted, listing
from bayesits.model import describe as in_print
from bayesits.model.controls import SimplexControls
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.effect import Measure, Window, duration, has_shares
from bayesits.tables.axis import show

MOST_NAMED, LEAST_SHARE = 4, 0.08  # of the controls that a conclusion names


def headline(data: Donors) -> str:
    """What was analysed, in one line."""
    rows = rows_used(data.axis, data.values, data.blank_rows, excluded=data.excluded_rows)
    kind = "Baseline" if data.is_baseline_alone else "Counterfactual"
    source = counted(len(data.names), "control") if data.names else "its own past"
    return f"{kind} of {data.subject}, from {source}: {rows}."


def study(data: Donors, model: SeriesModel) -> str:
    """The model, the rows and every prior."""
    axis, priors = data.axis, Priors.of(data, model)
    outcomes = f"Outcomes: {data.before.sum()} in the baseline, which alone is fitted"
    if not data.is_baseline_alone:
        outcomes += f", and {data.after.sum()} from {axis.show_tick(data.start)} on"
    lines = [
        headline(data),
        f"Time: {axis.name}, from {show(axis.times[0])} (t = 1) to {show(axis.times[-1])}.",
        f"{outcomes}.",
        *([f"Controls: {listing(data.names)}.{_scale(data)}"] if data.names else []),
        *([f"Excluded: {listing(data.exclusions)}."] if data.exclusions else []),
        "",
        *in_print.equations(model, data.size_name, logged=data.logged),
    ]
    listed = in_print.listed_priors(model, priors.by_term)
    joint = {"weight": data.part.prior_in_words()} if priors.joint.any() else {}
    return in_print.above_priors(lines, joint | listed)


def _scale(data: Donors) -> str:
    if not data.multiplies:
        return ""
    others = f", but for {listing(data.unlogged)}" if data.unlogged else ""
    return f" They enter as logarithms (counts with a half added){others}."


def conclusion(data: Donors, answer: Answer, prob: float) -> str:
    """The average effect, the evidence for it, and the controls that it rests on."""
    if data.is_baseline_alone:
        return f"There is no finding, since {effect.NO_INTERVENTION}{_main_controls(data, answer)}"
    found = effect.effect(data, answer, Window(prob=prob))
    as_share = data.multiplies or has_shares(data.outcome, data.values)
    gaps = data.axis.ticks[data.after][-1] - data.start + 1 > found.times
    over = f"{duration(data.axis, found.times)}{' with an outcome' * int(gaps)}"
    size = f"Over the {over} from {data.axis.show_tick(data.start)}, {data.subject} was on average "
    size += found.in_words(prob, as_share=as_share)
    if as_share and found.relative is not None:
        size += (
            f", a difference of {text.with_interval(answer.summary(prob).sel(term=AVERAGE.name))}"
        )
    return f"{size}. {_evidence(data, answer, found.average)}{_main_controls(data, answer)}"


def _evidence(data: Donors, answer: Answer, average: Measure) -> str:
    if answer.bayesian:
        rose = average.estimate >= 0
        chance = average.prob_positive if rose else np.mean(answer.draws[AVERAGE.name] < 0)
        return f"The probability of a {'rise' if rose else 'fall'} {_is(float(chance))}."
    attrs = answer.attrs
    p = f"p {text.stated(attrs['p_value'])}"
    if answer.method != "permutation":
        return f"Against no effect, {p}."
    among = "series" if answer.options["over"] == "units" else "dates"
    first = f", in the first {attrs['compared']} outcomes" * int(
        attrs["compared"] < data.after.sum()
    )
    return (
        f"By the size of its errors after the intervention against those before{first}, it ranks "
        f"{attrs['rank']} of {attrs['placebos'] + 1} {among} ({p}, for an effect of any shape)."
    )


def _is(chance: float) -> str:
    return f"is {text.chance(chance).replace('>', 'over ').replace('<', 'under ')}"


def _main_controls(data: Donors, answer: Answer) -> str:
    if len(data.names) < 2:
        return ""
    share, weights = influence.shares(data, answer), effect.mean_weights(data, answer)
    main = [j for j in np.argsort(-share)[:MOST_NAMED] if share[j] >= LEAST_SHARE]
    if not main:
        return " No one control stands out." if share.any() else " No control was chosen."
    named = listing(f"{data.names[j]} ({weights[j]:.2g})" for j in main)
    kind = "mean weights" if answer.bayesian else "weights"
    return f" The controls that mattered most, with their {kind}: {named}."


def model_in_words(data: Donors, model: SeriesModel) -> str:
    """The data and the model, for a methods paragraph."""
    link = in_print.link_in_words(data.family, data.size_name, data.exclusions, logged=data.logged)
    found = (
        f"We fitted the {data.before.sum()} baseline values of {data.subject}, in steps of "
        f"{data.axis.step}, by a regression with {in_print.terms_in_words(model)}.{link}"
    )
    if data.is_baseline_alone:
        return found
    return (
        f"{found} The effect is the difference between the {data.after.sum()} values from "
        f"{data.axis.show_tick(data.start)} on and their forecast (Brodersen and others 2015)."
    )


def method_in_words(data: Donors, model: SeriesModel, answer: Answer) -> str:
    """A method, for a methods paragraph."""
    if answer.bayesian:
        found = model.outcome.in_words(model.noise.in_words())
        if answer.method != GIBBS:
            return found
        options, sweeps = answer.options, answer.attrs["sweeps_per_draw"]
        thinned = f", each of {sweeps} sweeps" * (sweeps > 1)
        normal = ", with a normal approximation to each count's likelihood" * data.family.discrete
        return (
            f"{found} The posterior, under the priors listed with the model, was drawn by a Gibbs "
            f"sampler{normal} ({options['chains']} chains of {options['draws']} draws, after "
            f"{options['tune']} for tuning{thinned}), and summarised by its medians."
        )
    if isinstance(data.part, SimplexControls):
        alone = ", with nothing but the controls" * data.classical
        found = f"The weights were also found by least squares{alone} (Abadie and others 2010)"
    else:
        found = "In place of that prior, controls were chosen step by step by the extended BIC"
        found += f", under {model.noise.in_words()} noise"
    if answer.method == "wald":
        return f"{found}. The fit was by REML, and its interval takes the choice as given."
    placebo = "each control in turn" if answer.options["over"] == "units" else "earlier dates"
    return (
        f"{found}. The ratio of root mean square errors, after over before, was ranked among "
        f"{answer.attrs['placebos']} placebos that treated {placebo} alike."
    )

"""What a paper reports: how far from expected the outcome was, and its later slope."""

import numpy as np

from bayesits.results import text
from bayesits.results.effect import Window, duration, has_shares
from bayesits.series.data.group import Group
from bayesits.series.findings.effect import Effects

YEAR = {"1 month": 12, "1 quarter": 4, "1 week": 52, "1 day": 365}  # its steps


def effect_sentence(effects: Effects, prob: float) -> str:
    """The average effect; and before it, where the effect grows, that at one time."""
    data, first = effects.data, effects.data.units[0]
    as_share = first.ratio is not None or has_shares(
        first.outcome, np.concatenate([s.as_given for s in data.units])
    )
    whole = effects.over(Window(prob=prob))
    average, outcome = whole.in_words(prob, as_share=as_share), first.outcome
    if first.phase is not None:
        return f"On average under {first.describe(1)}, {outcome} was {average}."
    if isinstance(data, Group):
        return f"On average since the intervention, {outcome} was {average}."
    start, steps = first.starts[0], int(first.axis.ticks[first.seen][-1] - first.starts[0] + 1)
    over = whole.period(first.axis, start)
    if first.named or not any(term.variable == "slope_change" for term in first.coefficients):
        return f"Over {over}, {outcome} was on average {average}."
    later = min(steps, YEAR.get(str(first.axis.step), steps))
    then = effects.at_tick(start + later - 1, prob).in_words(prob, as_share=as_share)
    return (
        f"{duration(first.axis, later)} on, {outcome} was {then}; over {over}, it was on average "
        f"{whole.in_words(None, as_share=as_share)}."
    )


def slope_sentence(effects: Effects, prob: float) -> list[str]:
    """The slope after the intervention, if the model has one."""
    first, slope = effects.data.units[0], effects.slope_after(prob)
    if slope is None:
        return []
    subject = "the odds" if first.family.size == "trials" else first.outcome
    shown = slope if first.ratio is None else slope.mapped(np.expm1).times(100)
    scale = 2.5 * text.width(shown.estimate, shown.lower, shown.upper)
    values = [
        text.number(value, scale) + "%" * (first.ratio is not None)
        for value in (shown.estimate, shown.lower, shown.upper)
    ]
    values[0] = "0%" if values[0] == "-0%" else values[0]
    limits = "" if np.isnan(shown.lower) else f" ({values[1]} to {values[2]})"
    step = duration(first.axis, 1).removeprefix("1 ")
    after = "the last intervention" if first.named else "the intervention"
    return [f"After {after}, the slope of {subject} was {values[0]} per {step}{limits}."]

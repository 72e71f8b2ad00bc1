"""The sum of a transfer function's effects over a window of time."""

from collections.abc import Sequence

import numpy as np

from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Measure, Window, has_shares, relative_to
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings.impact import NUDGE, courses_of


def effect(record: Record, answer: Answer, window: Window, names: Sequence[str]) -> Effect:
    """The treated times run from the first of these effects on, or from an input's first use."""
    window.place_among([None])
    structure, axis = record.structure, record.axis
    own, ticks = [e for e in structure.effects if e.name in names], 1 + np.arange(record.y.size)
    start = min(e.at or 1 + int(np.argmax(np.nan_to_num(e.values) != 0)) for e in own)
    treated = (ticks >= start) & ~np.any([e.unknown for e in own], axis=0)
    treated &= ticks <= ticks[structure.seen][-1]
    inside, seen = treated & window.holds(axis, ticks), structure.seen
    if not inside.any():
        raise window.empty(axis, ticks[treated])
    courses, limits = courses_of(record, answer, answer.summary(window.prob), names)
    totals = courses[inside].sum(axis=0)
    if answer.bayesian:
        total, course = Measure.of_draws(totals, window.prob), courses.mean(axis=1)
    else:
        (estimate, _, upper), course = limits(totals[None])[:, 0], courses[:, 0]
        se = float(np.linalg.norm(totals[1:] - estimate)) / NUDGE
        total = Measure.within(estimate, se, upper - estimate, window.prob)
    # Noise that wanders has no mean, so a gap takes its neighbours' outcomes less their effects.
    y = course + np.interp(ticks, ticks[seen], (record.y - course)[seen])
    return Effect.of_total(total, relative_to(total, y[inside].sum()), seen[inside])


def effect_sentence(record: Record, answer: Answer, prob: float) -> list[str]:
    """What a paper reports of the interventions together, if one of them lasts."""
    own = [each for each in record.structure.effects if each.at is not None]
    if not any(each.kind != "Pulse" and each.until is None for each in own):
        return []
    found = effect(record, answer, Window(prob=prob), [each.name for each in own])
    period = found.period(record.axis, min(each.at for each in own if each.at is not None))
    words = found.in_words(prob, as_share=has_shares(record.outcome, record.values))
    return [f"Over {period}, {record.outcome} was on average {words}."]

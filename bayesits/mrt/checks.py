"""Whether a trial's data suit its analysis."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from bayesits.common.residuals import SURPRISE
from bayesits.common.student import two_sided
from bayesits.mrt.record import Record
from bayesits.results import text
from bayesits.results.checks import Check, failures

ENOUGH_PEOPLE = {True: 11, False: 30}  # with the small-sample correction, and without
MISRANDOMIZED = 0.001
FEW_EVENTS = 10


def cautions(record: Record, corrected: bool) -> list[str]:
    """What a fit warns of unasked."""
    return failures(_of_the_data(record, corrected))


def _of_the_data(record: Record, corrected: bool) -> Iterator[Check]:
    people, chance = record.units.count, record.chance
    enough = people >= ENOUGH_PEOPLE[corrected]
    advice = "intervals are rough" if corrected else "these intervals are too narrow. Use emee"
    message = (
        f"{people} people are enough for this method."
        if enough
        else f"With only {people} people, {advice}."
    )
    yield Check("people", people, enough, message)

    # The treatments less their chances are unrelated to the chances, unless those are not theirs.
    x = np.column_stack(
        [np.ones(chance.size), chance - chance.mean()][: 1 + (np.ptp(chance) > 1e-9)]
    )
    score, information = x.T @ (record.a - chance), (x.T * chance * (1 - chance)) @ x
    p = float(chdtrc(score.size, score @ np.linalg.solve(information, score)))
    message = (
        f"{record.a.mean():.1%} of available rows are treated, and the probabilities average "
        f"{chance.mean():.1%}; they {'agree' if p >= MISRANDOMIZED else 'disagree'} with the "
        f"treatments (p {text.stated(p)})."
    )
    advice = " Check that probability= is the chance of treatment, and that available= is given."
    yield Check("randomization", p, p >= MISRANDOMIZED, message + advice * (p < MISRANDOMIZED))

    least = int(min(record.y[record.a == arm].sum() for arm in (0, 1)))
    advice = " So few make the intervals rough." * (least < FEW_EVENTS)
    yield Check(
        "successes",
        least,
        not advice,
        f"The treated and the untreated each have at least {least} successes.{advice}",
    )


def all_checks(record: Record, corrected: bool, beta: np.ndarray) -> Iterator[Check]:
    """Those, and whether the effect drifts in a way that the moderators do not follow."""
    yield from _of_the_data(record, corrected)
    weight = np.where(
        record.a, record.numerator / record.chance, (1 - record.numerator) / (1 - record.chance)
    )
    without = record.y * np.exp(-record.a * (record.f @ beta))
    without -= record.g @ np.linalg.lstsq(record.g, without)[0]
    time = record.points - record.f @ np.linalg.lstsq(record.f, record.points)[0]
    if np.abs(time).max() > 1e-6 * record.points.max() > 0:
        scores = np.bincount(record.codes, weight * (record.a - record.numerator) * without * time)
        p = float(
            two_sided(scores.size - 1, scores.mean() / scores.std(ddof=1) * np.sqrt(scores.size))
        )
        message = (
            "The effect shows no trend over time beyond the model's"
            if p >= SURPRISE
            else "The effect changes over time, so this is an average. Add time as a moderator"
        )
        yield Check("trend in the effect", p, p >= SURPRISE, f"{message} (p {text.stated(p)}).")

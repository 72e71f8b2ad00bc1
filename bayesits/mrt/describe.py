"""A trial, and what its fit says, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesits.errors import counted, listing
from bayesits.mrt import impact
from bayesits.mrt.record import Record
from bayesits.results import text
from bayesits.results.answer import Answer


def headline(record: Record) -> str:
    """What was analysed, in one line."""
    others = [f"{record.unavailable} unavailable"] * bool(record.unavailable)
    others += [f"{record.left_out} with missing values"] * bool(record.left_out)
    rows = f"{record.y.size} of {record.y.size + record.unavailable + record.left_out} rows used"
    absent = f", and {record.absent_people} with no such row" * bool(record.absent_people)
    return (
        f"Micro-randomized trial of {record.outcome}: {', '.join([rows, *others])}; "
        f"{record.units.count} people{absent}."
    )


def _span(values: np.ndarray) -> str:
    return f"{values.min():.4g}" + (f" to {values.max():.4g}" if np.ptp(values) > 1e-12 else "")


def study(record: Record) -> str:
    """The rows and the model."""

    def sum_of(term: str, names: list[str]) -> str:
        return " + ".join([term, *(f"{term}[{name}]*{name}" for name in names)])

    return text.paragraphs(
        [
            headline(record),
            f"Time: {record.time}, with {counted(len(record.times), 'point')}; "
            f"{_span(record.units.sizes)} used for each person.",
            f"Treated: {record.a.sum():.0f} rows, with probability {_span(record.chance)} "
            f"(numerator {_span(record.numerator)}).",
            "",
            f"log risk ratio = {sum_of('effect', record.moderators)}",
            f"log success rate without treatment = {sum_of('baseline', record.controls)}",
            "The second is a working model: if it is wrong, the effect is only less precise.",
        ]
    )


def _joint_p(answer: Answer) -> float:
    return float(answer.groups["tests"]["p_value"][-1])


def conclusion(record: Record, answer: Answer, prob: float) -> str:
    """The risk ratio, at the moderators' means if there are any."""
    row = impact.ratios(record, answer, record.f.mean(axis=0)[None], prob)[:, 0]
    estimate, lower, upper = (text.number(value, (row[2] - row[1]) / 4) for value in row)
    kind = "credible" if answer.bayesian else "confidence"
    detail = f"{text.percent(prob)} {kind} interval {lower} to {upper}"
    if answer.bayesian:
        rises = float(np.mean(impact.effect_draws(record, answer) @ record.f.mean(axis=0) > 0))
        side, chance = ("rise", rises) if row[0] >= 1 else ("fall", 1 - rises)
        detail += f", probability of a {side} {text.stated(chance)}"
    elif not record.moderators:
        detail += f", p {text.stated(_joint_p(answer))}"
    subject = f"the chance of {record.outcome}"
    if row[1] <= 1 <= row[2]:
        finding = f"the data leave open whether {record.treatment} changed {subject}"
    else:
        finding = f"{record.treatment} {'raised' if row[0] > 1 else 'lowered'} {subject}"
    setting, joint = "When people were available", ""
    if record.moderators:
        setting = f"At the mean of {listing(record.moderators)}"
        joint = (
            ""
            if answer.bayesian
            else f"; the joint test of no effect at all has p {text.stated(_joint_p(answer))}"
        )
    return f"{setting}, {finding} (risk ratio {estimate}, {detail}){joint}."


def model_in_words(record: Record) -> str:
    """The data and the model, for a methods paragraph."""
    moderated = f", linear in {listing(record.moderators)}" if record.moderators else ""
    controlled = f", controlling for {listing(record.controls)}" if record.controls else ""
    lost = f" Another {record.left_out} available points had missing values, and were left out."
    return (
        f"We estimated the causal excursion effect of treatment on {record.outcome} as a log risk "
        f"ratio{moderated}{controlled}, from {record.y.size} decision points at which "
        f"{record.units.count} people were available. The probability of treatment was "
        f"{_span(record.chance)}.{lost * bool(record.left_out)}"
    )


def method_in_words(record: Record, method: str, options: Mapping[str, Any]) -> str:
    """How a fit was made, for a methods paragraph."""
    corrected = ", with Mancl and DeRouen's correction" * options.get("correction", False)
    sandwich = f"and a sandwich variance by person{corrected}"
    return {
        "emee": (
            "We used the estimator of Qian and others (EMEE), with the numerator probability "
            f"{_span(record.numerator)} {sandwich}."
        ),
        "wald": f"We used the estimating equations of Cohn, Qian and Murphy, {sandwich}.",
        "bayes": "We drew from the Bayesian bootstrap, over people, of the estimator of Qian and "
        "others (EMEE); it needs no priors.",
    }[method]

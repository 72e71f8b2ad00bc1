"""Why the test for a change and the effects' own intervals can seem to disagree."""

from bayesits.changepoint.data.record import BasePanel
from bayesits.errors import counted, listing
from bayesits.results.answer import Answer
from bayesits.results.terms import Term


def _clear(panel: BasePanel, answer: Answer, prob: float) -> list[Term]:
    """The effects whose intervals leave out 0."""
    effects = [term for term in panel.terms if term.role == "effect"]
    rows = answer.summary(prob).sel(term=[term.name for term in effects])
    clear = ((rows["lower"] > 0) | (rows["upper"] < 0)).to_numpy()
    return [term for term, own in zip(effects, clear, strict=True) if own]


def beside_no_change(panel: BasePanel, answer: Answer, prob: float) -> list[str]:
    """For a fit that shows no change: why some effect's interval leaves out 0 all the same."""
    if not (clear := _clear(panel, answer, prob)):
        return []
    reasons = ["it assumes that there was a change"] if answer.method != "wald" else []
    if answer.method == "wald" and panel.candidates.size > 1:
        reasons.append(f"it takes the best of {panel.candidates.size} candidates as known")
    if (count := sum(term.role == "effect" for term in panel.terms)) > 1:
        reasons.append(f"it is one of {counted(count, 'interval')}")
    names = listing([term.name for term in clear], 3)
    some = f"An interval that leaves out 0 ({names}) does not settle that"
    return [f"{some}{': ' * bool(reasons)}{listing(reasons)}.", *_unequal(answer, prob, clear)]


def _unequal(answer: Answer, prob: float, clear: list[Term]) -> list[str]:
    """Under `by_phase`, an interval makes use of a quiet phase, and the test does not."""
    summary = answer.summary(prob)
    for name in (Term("sigma_ratio", "derived", unit=term.unit).name for term in clear):
        row = summary.sel(term=name) if name in answer.names else None
        if row is not None and not row["lower"] < 1 < row["upper"]:
            what = "probability of a change" if answer.bayesian else "test"
            return [
                f"But the {what} may miss a real one here: it takes one noise for both phases, and "
                f"{name} is {float(row['estimate']):.2g}, so it makes too little of the quieter "
                "one."
            ]
    return []


def beside_a_change(panel: BasePanel, answer: Answer, prob: float) -> list[str]:
    """For a fit that shows a change: why no effect's interval does."""
    if _clear(panel, answer, prob):
        return []
    return [
        "No one interval leaves out 0, since the evidence lies in the changes together, and their "
        "sizes depend on the time."
    ]

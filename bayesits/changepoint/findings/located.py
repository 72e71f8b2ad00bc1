"""What a fit's numbers say of whether, and when, the change came."""

import numpy as np

from bayesits.changepoint.data.units import best, mode_of
from bayesits.errors import DataError, probability
from bayesits.kernels.jit import Bools
from bayesits.results.answer import Answer


def chosen(answer: Answer) -> int:
    """The position of the likeliest candidate."""
    found = answer.groups["candidates"]
    if answer.bayesian:
        return mode_of(found["probability"].to_numpy())
    return int(best(found["log_likelihood"].to_numpy()))


def p_value(answer: Answer) -> float:
    """That of the test that no unit changed its line; NaN for a posterior."""
    return float(answer.groups["estimates"]["p_value"].sel(term="change_point"))


def prob_change(answer: Answer) -> float:
    """The probability that the units changed their lines, from even odds; NaN for a test."""
    if not answer.bayesian:
        return np.nan
    return float(answer.groups["sensitivity"]["prob_change"].sel(width=1))


def is_assumed(answer: Answer) -> bool:
    """Whether a fit cannot ask if there was a change, since its model was altered in PyMC."""
    return answer.bayesian and bool(np.isnan(prob_change(answer)))


def in_set(answer: Answer, prob: float) -> Bools:
    """Which candidates are in the credible or the confidence set."""
    found, prob = answer.groups["candidates"], probability("prob", prob)
    if "plausibility" in found:
        return found["plausibility"].to_numpy() > 1 - prob + 1e-12
    if not answer.bayesian:
        raise DataError("change_point_set: 'wald' gives none. Use 'bootstrap' or 'bayes'.")
    chance = found["probability"].to_numpy()
    falling = np.sort(chance)[::-1]
    return chance >= 0.999 * falling[np.searchsorted(falling.cumsum()[:-1], prob)]

"""What a fit's numbers say of whether, and when, the change came."""

import numpy as np

from bayesits.changepoint.data.record import BasePanel
from bayesits.changepoint.data.units import best, mode_of
from bayesits.common.resampling import critical_values
from bayesits.errors import DataError, probability
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, TAILS


def chosen(answer: Answer) -> int:
    """The position of the likeliest candidate."""
    found = answer.groups["candidates"]
    if answer.bayesian:
        return mode_of(found["probability"].to_numpy())
    return int(best(found["log_likelihood"].to_numpy()))


def of_unit(panel: BasePanel, answer: Answer, unit: int) -> int:
    """The same for one unit, which may have a time of its own."""
    name = f"change_point[{panel.labels[unit]}]"
    if name not in answer.draws:
        return chosen(answer)
    return mode_of(np.mean(answer.draws[name][:, None] == panel.numbers[0], axis=0))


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


def ends_of_sets(drop: Floats, resampled: Floats) -> Ints:
    """The first and the last candidate (2, LEVELS) of the confidence set at each level.

    It holds those whose `drop` (Q,) in log likelihood is within the resamples' at their true time.
    """
    inside = drop <= critical_values(resampled)[:, None]
    return np.array([inside.argmax(axis=1), drop.size - 1 - inside[:, ::-1].argmax(axis=1)])


def drawn_between(places: Ints, rng: np.random.Generator) -> Ints:
    """Candidates (chain, draw) whose quantiles at `TAILS` are these places; -1 is unknown."""
    known = places >= 0
    return np.interp(rng.random(DRAWS), TAILS[known], places[known]).round().astype(int)

"""Whether the outcomes' spacing hides the sign of rho.

Outcomes g steps apart correlate at rho**g, so only a gap of odd length can tell rho from -rho.
"""

import numpy as np

from bayesits.model.series import SeriesModel
from bayesits.model.timeline import gaps_of
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.series.data.group import Data

BREAK = 5  # a gap over so many times the shortest is a break, across which little noise carries


def sign_of_rho(data: Data, model: SeriesModel, answer: Answer) -> list[Check]:
    """A failed check if a fit reports a rho whose sign neither the data nor a prior settles."""
    gaps = np.concatenate([gaps_of(series.ticks) for series in data.units])
    gaps = gaps[gaps > 0]
    if "rho" not in answer.names or not gaps.size:
        return []
    odd = gaps[gaps % 2 == 1]
    if (odd <= BREAK * gaps.min()).any():
        return []
    if answer.bayesian and "rho" in model.given:
        below = model.given["rho"].frozen.cdf([-1, 0, 1])
        if not 0.05 < (below[1] - below[0]) / (below[2] - below[0]) < 0.95:
            return []
    spacing = int(np.gcd.reduce(gaps[gaps % 2 == 0]))
    reading = (
        "Its posterior lies on both sides of 0, so its estimate and interval say little"
        if answer.bayesian or (model.drifts and answer.method == "bootstrap")
        else "Go by its size alone"
        if odd.size
        else "The estimate given is the positive one"
    )
    message = (
        f"The outcomes are always a multiple of {spacing} steps apart"
        f"{', but for long breaks' * bool(odd.size)}, so the data cannot tell the sign of rho. "
        f"{reading}. The effects do not depend on that sign. For the correlation from one outcome "
        f"to the next, give a step= that is {spacing} times as long, and leave out any empty rows "
        "in between."
    )
    return [Check("sign of rho", spacing, False, message)]

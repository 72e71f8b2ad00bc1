"""Counts as normal working outcomes on the log scale, so that a normal model's algebra serves.

Each count's likelihood gives way to the normal one that is nearest where the posterior lies, as in
Gaussian variational inference.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.model.outcomes import Family
from bayesits.model.timeline import Timeline

FEW_EVENTS = 2.0  # in the typical row; with fewer, the approximation deserves a warning
LONGEST_STEP = 3.0  # by which the logarithm of a working variance moves at once


class Working(NamedTuple):
    """Outcomes (n,) on the scale of the link, and the variances that counting gives them."""

    z: Floats
    white: Floats

    @classmethod
    def of(cls, family: Family, rows: Timeline) -> "Working":
        """To start from. A continuous outcome is its own."""
        if not family.discrete:
            return cls(rows.y, np.zeros(rows.y.size))
        return cls(family.linked(family.rough_share(rows.y, rows.size)), 1 / (rows.y + 0.5))

    def refined(self, rows: Timeline, mean: Floats, variance: Floats) -> "Working":
        """Nearer to the counts' likelihood, where each log rate has this posterior."""
        wanted = mean + variance / 2 + np.log(rows.size * self.white)
        expected = np.exp(wanted.clip(-LONGEST_STEP, LONGEST_STEP)) / self.white
        return Working(mean + rows.y / expected - 1, 1 / expected)


def few_events(counts: Floats, approximations: str) -> list[str]:
    """The caution for counts so small that normal working outcomes are rough."""
    if counts.mean() >= FEW_EVENTS:
        return []
    return [
        f"outcome: with only {counts.mean():.2g} events at a time, {approximations} is a rough "
        "approximation. Confirm it by 'nuts', or sum the counts over longer steps."
    ]

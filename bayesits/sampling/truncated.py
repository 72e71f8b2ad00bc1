"""A scipy.stats distribution cut off at two limits, for a prior such as PyMC's half Student's t."""

from typing import Any

import numpy as np
from scipy import stats


class Truncated(stats.rv_continuous):  # type: ignore[misc]
    """The frozen distribution `whole`, given that it lies between `low` and `high`."""

    def __init__(self, whole: Any, low: float, high: float) -> None:
        start, end = np.clip(whole.support(), low, high)
        super().__init__(a=start, b=end, name=f"truncated_{whole.dist.name}")
        self.whole, self.mass = whole, whole.cdf(end) - whole.cdf(start)

    def _pdf(self, x: Any) -> Any:
        return self.whole.pdf(x) / self.mass

    def _logpdf(self, x: Any) -> Any:
        return self.whole.logpdf(x) - np.log(self.mass)

    def _cdf(self, x: Any) -> Any:
        return (self.whole.cdf(x) - self.whole.cdf(self.a)) / self.mass

    def _ppf(self, q: Any) -> Any:
        return self.whole.ppf(self.whole.cdf(self.a) + q * self.mass)

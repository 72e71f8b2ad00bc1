"""When a posterior counts as having found an effect."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from bayesits.errors import DataError, choices, probability
from bayesits.kernels.jit import Floats

ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True)
class Rule:
    """The effect lies beyond `margin`, on the side or sides that `alternative` names."""

    alternative: str = "two-sided"
    margin: float = 0.0

    def __post_init__(self) -> None:
        if self.alternative not in ALTERNATIVES:
            known = choices(self.alternative, ALTERNATIVES)
            raise DataError(f"alternative: got {self.alternative!r}. {known}")
        if not isinstance(self.margin, Real) or not 0 <= self.margin < np.inf:
            raise DataError(
                f"margin: got {self.margin!r}. Give the size of the smallest effect that matters, "
                "0 or more, and its direction as alternative='greater' or 'less'."
            )

    @property
    def points(self) -> Floats:
        """Where the distribution function is needed: -margin first, and margin last."""
        return np.unique([-float(self.margin), float(self.margin)])

    @property
    def edge(self) -> float:
        """The largest effect for which the claim is false."""
        return 0 - float(self.margin) if self.alternative == "less" else float(self.margin)

    def tail_probability(self, below: Floats) -> Floats:
        """1 less the probability of the claim, from the distribution function at `points`."""
        sides = {"greater": below[-1], "less": 1 - below[0]}
        return np.asarray(sides.get(self.alternative, np.minimum(*sides.values())))

    def verdict(self, draws: Floats, alpha: float) -> tuple[float, float, float, float]:
        """The tail probability, the median and the 1 - alpha interval of a posterior's draws."""
        median, lower, upper = np.quantile(draws, [0.5, alpha / 2, 1 - alpha / 2])
        return (
            float(self.tail_probability((draws <= self.points[:, None]).mean(axis=1))),
            median,
            lower,
            upper,
        )

    def needed(self, threshold: float | None, alpha: float) -> float:
        """The probability to reach; by default, that at which the 1 - alpha interval decides."""
        if threshold is None:
            return 1 - alpha / (2 if self.alternative == "two-sided" else 1)
        if self.alternative == "two-sided" and probability("threshold", threshold) <= 0.5:
            raise DataError(
                f"threshold: got {threshold!r}. It is the posterior probability to reach, so give "
                "one above 0.5, such as 0.9."
            )
        return probability("threshold", threshold)

    def describe(self, term: str, needed: float) -> str:
        """The rule in words."""
        sides = {"greater": f"> {self.margin:g}", "less": f"< {0 - self.margin:g}"}
        chosen = [sides[self.alternative]] if self.alternative in sides else sides.values()
        return f"{' or '.join(f'P({term} {side})' for side in chosen)} reaches {needed:g}"

"""Where a simulated power curve crosses a target."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Z = 1.96  # the limits hold the answer that endless simulation would give, 95 times in 100
CLOSE = 0.02  # the relative bracket within which power is taken as linear in the effect


@dataclass
class Curve:
    """Power as a function of a size or an effect, each value simulated once."""

    simulate: Callable[[Any], Mapping[str, np.ndarray]]
    ladder: Iterator[float]  # rising values to try until the target is passed
    whole: bool
    known: dict[float, dict[str, float]] = field(default_factory=dict)
    slack: float = 0.0  # the share of the answer to within which it is bracketed

    def at(self, x: float) -> dict[str, float]:
        """The variables of `power` at x."""
        if x not in self.known:
            self.known[x] = {name: values.item() for name, values in self.simulate(x).items()}
        return self.known[x]

    def crossing(self, target: float, z: float) -> float:
        """The least x at which power + z * mcse reaches the target; NaN if none on the ladder."""

        def excess(x: float) -> float:
            return self.at(x)["power"] + z * self.at(x)["mcse"] - target

        while not any(excess(x) >= 0 for x in self.known):
            if (rung := next(self.ladder, None)) is None:
                return np.nan
            self.at(rung)
        high = min(x for x in self.known if excess(x) >= 0)
        low = max((x for x in self.known if x < high), default=None)
        if low is None:
            return high
        for _ in range(100):
            if high - low <= max(self.whole, self.slack * high):
                break
            middle = (low + high) // 2 if self.whole else (low + high) / 2
            low, high = (low, middle) if excess(middle) >= 0 else (middle, high)
        share = 1 if self.whole else excess(low) / (excess(low) - excess(high))
        return low + share * (high - low)

    @property
    def rising(self) -> bool:
        """Whether the power still grew, beyond its error, over the last doubling that was tried."""
        last = max(self.known)
        before = self.known[max((x for x in self.known if x <= last / 2), default=min(self.known))]
        return self.known[last]["power"] - before["power"] > max(0.01, 2 * before["mcse"])

    def answer(self, name: str, target: float) -> dict[str, float]:
        """Where power reaches the target, the Monte Carlo limits of that, and the companions."""
        x = self.crossing(target, 0)
        lower, upper = self.crossing(target, Z), self.crossing(target, -Z)
        reached = not np.isnan(x)
        there = self.at(x if reached else max(self.known, key=lambda k: self.known[k]["power"]))
        return {
            name: x,
            f"{name}_lower": np.fmin(lower, x),
            f"{name}_upper": np.inf if np.isnan(upper) else max(upper, x),
            **{variable: there[variable] for variable in ("power", "mcse", "n_failed")},
            "false_alarms": np.nan,
            "reached": reached,
            "ceiling": np.nan if reached else there["power"],
        }

"""Noise that drifts: AR(1), plus a random walk in the level and another in the slope.

This is Harvey's structural time series model. Its terms are SDs in units of sigma, so that their
priors need no scale. docs/drift.md has the reasons for those priors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesits.kernels.drift import kalman
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.mean import MeanPart, Scale, Season, Trend
from bayesits.model.noise import AR1_TERMS, INNER_RHO, NEARLY_ONE, AR1Noise
from bayesits.model.timeline import gaps_of
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior

LEVEL_DRIFT = Term("level_drift", "noise", bounds=POSITIVE)
SLOPE_DRIFT = Term("slope_drift", "noise", bounds=POSITIVE)
# Over N steps, a drift shows once the level's step exceeds about 1/N, or the slope's 1/N**2. The
# lower limits of the log-uniform priors keep their distance from those, whatever the length.
LEAST_LEVEL, MOST_LEVEL = 0.3, 3.0
LEAST_SLOPE, MOST_SLOPE = 4e-4, 1.0
LEAST_SEASON, MOST_SEASON = 0.02, 300.0


class SeasonSize(NamedTuple):
    """Some of a season's coefficients, which are normal around 0 with an SD of sigma * term."""

    term: Term
    members: tuple[Term, ...]


@dataclass(frozen=True)
class DriftNoise(AR1Noise):
    """e_t = AR(1) + level_t. The level and its slope are 0 at a series' first outcome."""

    name: ClassVar[str] = "drift"
    sloped: bool = False  # whether the slope drifts too, as it does where the mean has a trend
    seasons: tuple[SeasonSize, ...] = ()

    @classmethod
    def of(cls, mean: Sequence[MeanPart], *, pooled: bool) -> "DriftNoise":
        """For a mean. Among units, their pooling is what shrinks a season's coefficients."""
        sizes = [
            SeasonSize(Term(name, "derived", "period", f"{part.period:g}", bounds=POSITIVE), own)
            for place, name in enumerate(["season_size", "season_detail"])
            for part in mean
            if isinstance(part, Season) and not pooled and (own := part.main_and_rest[place])
        ]
        return cls(any(isinstance(part, Trend) for part in mean), tuple(sizes))

    @cached_property
    def drifts(self) -> tuple[Term, ...]:
        """The SD of a step of the level, and any of the slope."""
        return (LEVEL_DRIFT, SLOPE_DRIFT)[: 1 + self.sloped]

    @property
    def terms(self) -> tuple[Term, ...]:
        """Those of the AR(1) part, the drifts, and the seasons' sizes."""
        return (*AR1_TERMS, *self.drifts, *(size.term for size in self.seasons))

    @cached_property
    def shrunk(self) -> Mapping[str, str]:
        """For each of the seasons' coefficients, the term that is its size."""
        return {own.name: size.term.name for size in self.seasons for own in size.members}

    def default_priors(
        self, scale: Scale, span: int, *, latent: bool, pooled: bool
    ) -> dict[str, Prior]:
        """Most of their mass is on drifts too small to matter, and yet any size can be learnt."""
        found = super().default_priors(scale, span, latent=latent, pooled=pooled)
        limits = {size.term.name: (LEAST_SEASON, MOST_SEASON) for size in self.seasons}
        limits[LEVEL_DRIFT.name] = (LEAST_LEVEL / span, MOST_LEVEL)
        limits[SLOPE_DRIFT.name] = (LEAST_SLOPE / span**2, MOST_SLOPE)
        found |= {name: Prior("loguniform", own, 0.0, 1.0) for name, own in limits.items()}
        return found | {"rho": INNER_RHO} | dict.fromkeys(self.shrunk, Prior("norm", (), 0.0, 1.0))

    def formula(self, innovations: str) -> list[str]:
        """The equations of its parts."""
        lines = [f"e_t = a_t + level_t,  a_t = rho*a_(t-1) + z_t,  z_t ~ {innovations}"]
        slope = " + slope_(t-1)" if self.sloped else ""
        lines.append(f"level_t = level_(t-1){slope} + Normal(0, sigma*level_drift)")
        if self.sloped:
            lines.append("slope_t = slope_(t-1) + Normal(0, sigma*slope_drift)")
        return lines

    def in_words(self) -> str:
        """An adjective for a methods paragraph."""
        walks = "random walks in level and slope" if self.sloped else "a random walk in level"
        return f"drifting (a first-order autoregression plus {walks})"

    def simulate_drift(self, values: Any, gaps: Ints, shocks: Floats) -> Floats:
        """The level (n, S) that standard shocks (2, n, S) give, for S values of the terms."""
        of_level, of_slope = self._steps(values, gaps)
        turns = of_slope * shocks[1]
        slope = _running_sum(turns, gaps)
        # Within a gap the slope's own steps move the level, on average by half of the gap.
        steps = of_level * shocks[0] + gaps[:, None] * slope - (gaps[:, None] + 1) / 2 * turns
        return _running_sum(steps, gaps)

    def covariance_times(self, values: Any, gaps: Ints, vectors: Floats) -> Floats:
        """The level's covariance matrix times a vector (n, S), for S values of the terms."""
        (of_level, of_slope), gap = self._steps(values, gaps), gaps[:, None]
        later = _running_sum(vectors, gaps, backwards=True)
        turns = _running_sum(gap * later, gaps, backwards=True) - (gap + 1) / 2 * later
        return self.simulate_drift(values, gaps, np.array([of_level * later, of_slope * turns]))

    def _steps(self, values: Any, gaps: Ints) -> tuple[Floats, Floats]:
        """The SDs (n, S) of the level's step across each gap, given the slope's; and of that."""
        _, sigma, level, slope = self.nodes(values).T
        gap = gaps[:, None].astype(float)
        own = gap * level**2 + gap * (gap**2 - 1) / 12 * slope**2
        return sigma * np.sqrt(own), sigma * slope * np.sqrt(gap)

    def nodes(self, values: Any) -> Floats:
        """rho, sigma and the two drifts (S, 4), as the kernels take them."""
        rho = np.clip(values["rho"], -NEARLY_ONE, NEARLY_ONE)
        slope = values[SLOPE_DRIFT.name] if self.sloped else 0 * rho
        return np.column_stack([rho, values["sigma"], values[LEVEL_DRIFT.name], slope])

    def solve(self, values: Any, gaps: Ints, noise: Floats, white: Any = 0.0) -> Floats:
        """`kalman.solve_each` (3, n, S) for noise (n, S) that has these white variances too."""
        noise, white = (np.array(each.T, order="C") for each in np.broadcast_arrays(noise, white))
        found = kalman.solve_each(gaps.astype(float), self.nodes(values), white, noise)
        return found.swapaxes(1, 2)

    def innovations(self, values: Any, ticks: Ints, noise: Floats) -> Floats:
        """Each value's standardised distance (n, S) from its forecast by those before it."""
        return self.solve(values, gaps_of(ticks), noise)[0]

    def all_steps(self, values: Any, gaps: Ints) -> list[Any]:
        """For each row, in PyTensor: `steps`, and the SDs of a step of the level and the slope."""
        sigma = values["sigma"] + np.zeros(gaps.size)
        slope = values[SLOPE_DRIFT.name] if self.sloped else 0.0
        return [*self.steps(values, gaps), sigma * values[LEVEL_DRIFT.name], sigma * slope]

    def variable(
        self, name: str, mean: Any, values: Any, gaps: Ints, *df: Any, **options: Any
    ) -> Any:
        """Add the mean plus this noise to the current PyMC model. `options` are PyMC's."""
        from bayesits.model import pymc_drift

        return pymc_drift.around_mean(name, mean, gaps, self.all_steps(values, gaps), **options)

    def latent(self, name: str, values: Any, gaps: Ints, guide: Any, **options: Any) -> Any:
        """Add this noise, unobserved, to the current PyMC model, with a guide to where it lies."""
        from bayesits.model import pymc_drift

        return pymc_drift.latent(name, gaps, self.all_steps(values, gaps), guide, **options)


def _running_sum(values: Floats, gaps: Ints, *, backwards: bool = False) -> Floats:
    """Along the rows, starting again with each series."""
    side = -1 if backwards else 1
    parts = np.split(values, np.flatnonzero(gaps == 0)[1:])
    return np.concatenate([part[::side].cumsum(axis=0)[::side] for part in parts])

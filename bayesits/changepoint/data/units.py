"""One unit: where its outcomes lie in time, and the series that its parameters describe."""

from typing import Any, NamedTuple

import numpy as np

from bayesits.kernels.changepoint import segments
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1

LINE = ("intercept", "trend", "level_change", "slope_change")
BY_PHASE = ("rho_before", "rho_after", "sigma_before", "sigma_after")
SHARED = ("rho", "sigma")
CONTRASTS = ("rho_change", "sigma_ratio")


def keys_for(variable: str, unit: str | None) -> list[str]:
    """The names in priors or a truth that can set one unit's term, the most specific first."""
    names = [variable, variable.partition("_")[0]] if variable in BY_PHASE else [variable]
    return [f"{name}[{unit}]" for name in names if unit is not None] + names


def middle(candidates: Ints) -> int:
    """The middle candidate. Lines are anchored there, so their priors do not depend on tau."""
    return int(candidates[candidates.size // 2])


class Unit(NamedTuple):
    """The times of a unit's outcomes, as the kernels take them."""

    layout: ar1.Layout  # of the columns (season..., 1, t - anchor)
    ticks: Ints
    rows: Ints  # on the panel's axis
    candidates: Ints  # as ticks
    anchor: int

    @classmethod
    def of(cls, ticks: Ints, rows: Ints, season: Floats, candidates: Ints) -> "Unit":
        """For the ticks (R,) and seasonal columns (R, S) of the whole axis."""
        anchor, own = middle(candidates), ticks[rows]
        x = np.column_stack([season[rows], np.ones(rows.size), own - anchor])
        return cls(ar1.lay_out(np.ascontiguousarray(x), own), own, rows, candidates, anchor)

    @property
    def cuts(self) -> Ints:
        """The first outcome at or after each candidate."""
        return np.searchsorted(self.ticks, self.candidates)

    @property
    def season(self) -> Floats:
        """The seasonal columns (n, S)."""
        return self.layout.x[:, :-2]

    def at(self, which: Ints) -> "Unit":
        """The same unit with some of its candidates."""
        return self._replace(candidates=self.candidates[which])

    def keeping(self, which: Ints) -> "Unit":
        """The same unit with some of its outcomes."""
        layout = ar1.lay_out(self.layout.x[which], self.ticks[which])
        return self._replace(layout=layout, ticks=self.ticks[which], rows=self.rows[which])

    def terms_of(self, beta: Floats, tau: Ints | int) -> Floats:
        """From coefficients (p, ...) of the kernels' columns to LINE and then the season."""
        level, trend, gap, slope = beta[-4:]
        line = [level - trend * self.anchor, trend, gap + slope * (tau - self.anchor), slope]
        return np.concatenate([line, beta[:-4]])

    def with_line(self, beta: Floats, y: Floats) -> Floats:
        """Coefficients (p, N) of series (n, 1 or N), from those of the series detrended."""
        rough = ar1.multiply(self.layout.projector, y)
        return beta + np.vstack([rough, np.zeros((2, y.shape[1]))])


class AR1Process(NamedTuple):
    """Noise as e_i = r_i e_(i-1) + sd_i z_i. Both are (n, N)."""

    r: Floats
    sd: Floats

    def noise(self, shocks: Floats) -> Floats:
        """The noise that standard shocks (n, L) give, where N is L or 1."""
        noise = np.multiply(self.sd, shocks, order="C")
        segments.recurse(np.ascontiguousarray(self.r), noise)
        return noise

    def shocks(self, noise: Floats) -> Floats:
        """The inverse of `noise`."""
        return (noise - self.r * np.roll(noise, 1, axis=0)) / self.sd

    def only(self, lane: int) -> "AR1Process":
        """One of the N."""
        return AR1Process(self.r[:, [lane]], self.sd[:, [lane]])


class Parameters(NamedTuple):
    """N versions of one unit's parameters: draws, estimates, or the truths of simulated studies."""

    line: Floats  # (p, N) LINE, then the season
    rho: Floats  # (2, N) before and after
    sigma: Floats  # (2, N)
    tau: Floats  # (N,) as a tick

    def baseline(self, ticks: Ints, season: Floats) -> Floats:
        """The mean (n, N) with no change."""
        mean = self.line[0] + self.line[1] * ticks[:, None]
        return mean + ar1.multiply(season.copy(), self.line[4:].copy()) if season.size else mean

    def effect(self, ticks: Ints) -> Floats:
        """What the change adds to it (n, N)."""
        since = ticks[:, None] - self.tau
        return np.where(since >= 0, self.line[2] + self.line[3] * since, 0.0)

    def mean(self, unit: Unit) -> Floats:
        """The mean (n, N) of a unit's outcomes."""
        return self.baseline(unit.ticks, unit.season) + self.effect(unit.ticks)

    def process(self, ticks: Ints, *, joined: bool = True) -> AR1Process:
        """The noise at these ticks. Unless `joined`, it starts afresh at the change."""
        after, gaps = ticks[:, None] >= self.tau, np.diff(ticks, prepend=ticks[0] - 1)
        rho = np.where(after, self.rho[1], self.rho[0]).clip(-1 + 1e-15, 1 - 1e-15)
        r = rho.copy()
        r[gaps > 1] **= gaps[gaps > 1, None]
        r[0] = 0
        if not joined:
            r[1:][after[1:] != after[:-1]] = 0
        sigma = np.where(after, self.sigma[1], self.sigma[0])
        return AR1Process(r, sigma * np.sqrt((1 - r**2) / (1 - rho**2)))

    def only(self, lane: int) -> "Parameters":
        """One of the N."""
        return Parameters(*(part[..., [lane]] for part in self))


def best(scores: Floats) -> Any:
    """The candidate with the highest log score, along the first axis.

    Candidates in a gap that all units share fit equally well. The last of those is taken: the first
    time at which the new regime is seen.
    """
    return len(scores) - 1 - (scores >= scores.max(axis=0) - 1e-4)[::-1].argmax(axis=0)


def mode_of(probability: Floats) -> int:
    """The same for a posterior."""
    return int(best(probability / probability.max()))

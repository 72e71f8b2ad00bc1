"""The two bootstraps: of the test under no change, and of the estimates under the fitted change.

Both draw innovations by resampling whole time points, the same for all units, so that units which
move together go on doing so.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayesits.changepoint.data.units import AR1Process, Parameters, Unit, best
from bayesits.changepoint.methods import estimation
from bayesits.changepoint.methods.innovations import real_share, side_by_side, to_resample
from bayesits.kernels.changepoint.rmits import SIMULATING
from bayesits.kernels.jit import Floats, Ints

NOISE_DIFFERS = 0.002
BLOCK = 2**19  # outcomes of one unit that are simulated at once


class World(NamedTuple):
    """What resampled panels are simulated from."""

    units: Sequence[Unit]
    processes: Sequence[AR1Process]
    pool: Floats  # (J, times) standardised innovations

    @classmethod
    def of(
        cls,
        units: Sequence[Unit],
        processes: Sequence[AR1Process],
        shocks: Sequence[Floats],
        rng: np.random.Generator,
    ) -> "World":
        """From each unit's noise and its own innovations (n,)."""
        return cls(
            units, processes, to_resample(side_by_side([u.rows for u in units], shocks), rng)
        )

    @classmethod
    def around(
        cls,
        units: Sequence[Unit],
        ys: Sequence[Floats],
        fits: Sequence[Parameters],
        truths: Sequence[Parameters],
        rng: np.random.Generator,
    ) -> "World":
        """With the noise of some truths, and the innovations that fits leave of outcomes (n, 1)."""
        each = zip(units, ys, fits, strict=True)
        shocks = [fit.process(u.ticks).shocks(y - fit.mean(u))[:, 0] for u, y, fit in each]
        processes = [truth.process(unit.ticks) for unit, truth in zip(units, truths, strict=True)]
        return cls.of(units, processes, shocks, rng)

    def picks(self, count: int, rng: np.random.Generator) -> Iterator[Ints]:
        """In blocks of resamples: the time point (R, B) that each time takes its shocks from."""
        rows = 1 + max(int(unit.rows[-1]) for unit in self.units)
        size = max(1, BLOCK // rows)
        for start in range(0, count, size):
            yield rng.integers(self.pool.shape[1], size=(rows, min(size, count - start)))

    def noises(self, picks: Ints) -> Iterator[Floats]:
        """Each unit's noise (n, B)."""
        for unit, process, pool in zip(self.units, self.processes, self.pool, strict=True):
            yield process.noise(
                pool.take(picks if unit.rows.size == len(picks) else picks[unit.rows])
            )


def null_noise(unit: Unit, y: Floats, tolerance: float) -> tuple[AR1Process, Floats]:
    """For series (n, L): the noise of the fit with no change, less its bias; its innovations."""
    null = estimation.fit_without_change(unit, y, tolerance)
    shocks = null.process(unit.ticks).shocks(y - null.mean(unit))
    rho = estimation.less_biased(unit, null.rho, 1, len(y))
    return null._replace(rho=rho).process(unit.ticks), shocks


def null_maxima(
    units: Sequence[Unit],
    ys: Sequence[Floats],
    fits: Sequence[Parameters] | None,
    nulls: Sequence[tuple[AR1Process, Floats]],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """The largest W_q in each resample of a panel. It does not depend on the line or the season.

    The noise is that of `nulls`, from `null_noise`, unless fits by phase show that it changes.
    """
    if fits is not None and noise_differs(units, fits):
        world = World.around(units, ys, fits, shrunk(units, fits, False, 0), rng)
    else:
        world = World.of(units, [own[0] for own in nulls], [own[1][:, 0] for own in nulls], rng)
    found = [
        estimation.wald(world.units, world.noises(picks), False, SIMULATING).max(axis=0)
        for picks in world.picks(count, rng)
    ]
    return np.nan_to_num(np.concatenate(found), nan=np.inf)  # a failed resample counts against


class Refits(NamedTuple):
    """Panels simulated from a fit, and fitted again with their own change points."""

    world: World
    truths: Sequence[Parameters]
    picks: Sequence[Ints]
    chosen: Ints  # (B,) each resample's estimate, as a candidate's index
    drops: Floats  # (B,) how far the log likelihood at the true change point is below its peak

    @classmethod
    def of(
        cls,
        units: Sequence[Unit],
        ys: Sequence[Floats],
        fits: Sequence[Parameters],
        shared: bool,
        real: float,
        count: int,
        rng: np.random.Generator,
    ) -> "Refits":
        """From each unit's outcomes (n, 1) and its fit; `real` is from `real_share`."""
        truths = shrunk(units, fits, shared, real)
        world = World.around(units, ys, fits, truths, rng)
        picks = list(world.picks(count, rng))
        profile = np.hstack(
            [
                estimation.profile(units, _outcomes(world, truths, block), shared, SIMULATING)
                for block in picks
            ]
        )
        at_truth = profile[np.searchsorted(units[0].candidates, fits[0].tau[0])]
        with np.errstate(invalid="ignore"):
            drops = np.nan_to_num(profile.max(axis=0) - at_truth, nan=np.inf)
        return cls(world, truths, picks, best(profile), drops)

    def estimates(self, index: int, shared: bool) -> tuple[Parameters, Floats]:
        """One unit's estimates in every resample, and their standard errors (p, B)."""
        only = slice(index, index + 1)
        units, processes, pool = self.world
        world, unit = World(units[only], processes[only], pool[only]), units[index]
        fits, start = [], 0
        for block in self.picks:
            (y,) = _outcomes(world, self.truths[only], block)
            chosen, start = self.chosen[start : start + y.shape[1]], start + y.shape[1]
            for candidate in np.unique(chosen):
                own = np.ascontiguousarray(y[:, chosen == candidate])
                found = estimation.fit_at(unit, own, candidate, shared, SIMULATING)
                fits.append((*found.parameters, np.linalg.norm(found.root, axis=1)))
        *parts, se = (np.concatenate(part, axis=-1) for part in zip(*fits, strict=True))
        return Parameters(*parts), se


def _outcomes(world: World, truths: Sequence[Parameters], picks: Ints) -> Iterator[Floats]:
    for unit, truth, noise in zip(world.units, truths, world.noises(picks), strict=True):
        yield noise + truth.mean(unit)


def _less_biased(unit: Unit, fit: Parameters, shared: bool) -> Parameters:
    """A fit's noise is too small and too little correlated, by what its lines took from it."""
    n, before = unit.ticks.size, int(np.sum(unit.ticks < fit.tau[0]))
    count, lines = (np.full((2, 1), n), 2) if shared else (np.array([[before], [n - before]]), 1)
    spent = 1 + 2 * lines + unit.season.shape[1] * count / n
    rho = estimation.less_biased(unit, fit.rho, lines, count)
    return fit._replace(rho=rho, sigma=fit.sigma * np.sqrt(count / np.maximum(count - spent, 1)))


def _noise_changes(
    units: Sequence[Unit], fits: Sequence[Parameters]
) -> tuple[Floats, Floats, float]:
    """arcsin(rho) and log(sigma) (J, phase, 2); those pooled; and chi-square on 2J."""
    noise = np.array([np.hstack([np.arcsin(fit.rho), np.log(fit.sigma)]) for fit in fits])
    before = np.array([np.sum(unit.ticks < fits[0].tau[0]) for unit in units])
    counts = np.column_stack([before, [unit.ticks.size for unit in units] - before])
    variance = (1 / np.maximum(counts - 3, 1)).sum(axis=1, keepdims=True) * [1, 0.5]
    pooled = np.average(noise, axis=1, weights=np.dstack([counts] * 2), keepdims=True)
    return noise, pooled, float(np.sum((noise[:, 1] - noise[:, 0]) ** 2 / variance))


def noise_differs(units: Sequence[Unit], fits: Sequence[Parameters]) -> bool:
    """Whether the noise of fits by phase changes beyond doubt, the search for the time included.

    A change in the noise alone then makes the test bold, unless its null has that change too.
    """
    unbiased = [_less_biased(unit, fit, False) for unit, fit in zip(units, fits, strict=True)]
    return bool(chdtrc(2 * len(units), _noise_changes(units, unbiased)[2]) < NOISE_DIFFERS)


def shrunk(
    units: Sequence[Unit], fits: Sequence[Parameters], shared: bool, real: float
) -> list[Parameters]:
    """Fits to simulate from: less the bias of their noise, and what chance adds to their changes.

    Every unit's fitted changes are partly chance, and were picked for their size. Simulated as they
    stand, they would mark the change point more clearly than the true ones do.
    """
    fits = [_less_biased(unit, fit, shared) for unit, fit in zip(units, fits, strict=True)]
    noise, pooled, statistic = _noise_changes(units, fits)
    noise = pooled + real_share(statistic, 2 * len(units)) * (noise - pooled)
    scale = np.r_[1, 1, real, real, np.ones(len(fits[0].line) - 4)][:, None]
    return [
        Parameters(scale * fit.line, np.sin(own[:, :1]), np.exp(own[:, 1:]), fit.tau)
        for fit, own in zip(fits, noise, strict=True)
    ]

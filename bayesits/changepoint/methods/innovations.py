"""The units' innovations side by side, and the time points that a bootstrap draws from."""

from collections.abc import Sequence

import numpy as np

from bayesits.kernels.jit import Floats, Ints

FEW_UNITS = 8  # among no more, chance correlations hardly move the test's level
MADE_UP = 4096  # time points, for more units


def side_by_side(rows: Sequence[Ints], shocks: Sequence[Floats]) -> Floats:
    """Innovations (J, times), standardised, from each unit's at its rows of the axis.

    They are NaN where only other units have one.
    """
    pool = np.full((len(rows), 1 + max(int(own[-1]) for own in rows)), np.nan)
    for row, places, own in zip(pool, rows, shocks, strict=True):
        centred = own - own.mean()
        row[places] = centred / np.sqrt(centred @ centred / own.size)
    return pool[:, ~np.isnan(pool).all(axis=0)].copy()


def _filled(pool: Floats, rng: np.random.Generator) -> Floats:
    """Fill a unit's holes by regression on the others' mean, plus one of its own residuals.

    Independent draws would weaken the correlation between units, and make the test too bold.
    """
    seen, out = ~np.isnan(pool), pool.copy()
    total, count = np.nansum(pool, axis=0), seen.sum(axis=0)
    for row, own in zip(out, seen, strict=True):
        others = (total - np.where(own, row, 0)) / np.maximum(count - own, 1)
        both = own & (count > 1)
        enough = both.sum() >= 5
        slope = others[both] @ row[both] / (others[both] @ others[both]) if enough else 0.0
        residuals = (row - slope * others)[both if enough else own]
        row[~own] = slope * others[~own] + rng.choice(residuals, np.sum(~own))
    return out - out.mean(axis=1, keepdims=True)


def real_share(observed: float, by_chance: Floats | float) -> float:
    """The part of a change's size that is left once what chance gives is taken from its square."""
    return float(np.sqrt(max(0.0, 1 - np.median(by_chance) / observed))) if observed > 0 else 0.0


def to_resample(pool: Floats, rng: np.random.Generator) -> Floats:
    """From `side_by_side`: time points (J, any number), with no holes."""
    pool = _filled(pool, rng) if np.isnan(pool).any() else pool
    return pool if len(pool) <= FEW_UNITS else _less_correlated(pool, rng)


def mean_correlation(pool: Floats) -> Floats:
    """That of pairs of units at the same time, from innovations (J, times, ...) or NaN."""
    count, pool = np.sum(~np.isnan(pool), axis=0), np.nan_to_num(pool)
    squares = np.sum(pool**2, axis=(0, 1))
    products = np.sum(pool.sum(axis=0) ** 2, axis=0) - squares
    return products / np.sum(count * (count - 1), axis=0).clip(1) / (squares / count.sum(axis=0))


def _less_correlated(pool: Floats, rng: np.random.Generator) -> Floats:
    """Time points whose correlations are shrunk towards their mean, by what chance adds to them.

    Chance correlations between many units, resampled as if real, make the test too cautious. Each
    new point mixes a whole one with one in which units share only their mean innovation.
    """
    (count, times), mean = pool.shape, float(mean_correlation(pool))
    pool = pool / pool.std(axis=1, keepdims=True)
    products = (pool @ pool.T if count < times else pool.T @ pool) / times
    scatter = (np.sum(products**2) - count) / (count * (count - 1)) - mean**2
    kept, mean = real_share(scatter, (1 - mean**2) ** 2 / max(times - 3, 1)), np.clip(mean, 0, 1)
    whole, shared = rng.integers(times, size=(2, MADE_UP))
    own = np.take_along_axis(pool, rng.integers(times, size=(count, MADE_UP)), axis=1)
    common = pool.mean(axis=0) / max(pool.mean(axis=0).std(), 1e-12)
    alike = np.sqrt(mean) * common[shared] + np.sqrt(1 - mean) * own
    return np.sqrt(kept) * pool[:, whole] + np.sqrt(1 - kept) * alike

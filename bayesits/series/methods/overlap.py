"""The effect sizes of single-case research, which compare phases as independent samples."""

import numpy as np

from bayesits.kernels.jit import Floats


def _placements(values: Floats, among: Floats) -> Floats:
    """For each value, the share of the others that lie below it; a tie counts half."""
    rising = np.sort(among)
    return (np.searchsorted(rising, values) + np.searchsorted(rising, values, "right")) / (
        2 * among.size
    )


def nap(a: Floats, b: Floats, z: float) -> list[float]:
    """Non-overlap of all pairs, with Sen's unbiased SE and Newcombe's score interval."""
    from scipy.optimize import brentq

    (m, n), of_b = (a.size, b.size), _placements(b, a)
    share, of_a = float(of_b.mean()), 1 - _placements(a, b)
    if min(m, n) < 2:
        return [share, np.nan, np.nan, np.nan]
    ties = np.sum(np.searchsorted(np.sort(a), b, "right") - np.searchsorted(np.sort(a), b)) / (
        m * n
    )
    inner = np.clip(share, 0.5 / (m * n), 1 - 0.5 / (m * n))  # so that no overlap is not certainty
    pairs = share * (1 - share) - ties / 4
    variance = (inner * (1 - inner) + n * of_a.var() + m * of_b.var() - 2 * pairs) / (
        (m - 1) * (n - 1)
    )

    def outside(x: float) -> float:
        spread = x * (1 - x) * (1 + ((m + n) / 2 - 1) * ((1 - x) / (2 - x) + x / (1 + x))) / (m * n)
        return (share - x) ** 2 - z**2 * spread

    near = float(np.clip(share, 1e-9, 1 - 1e-9))
    lower, upper = (brentq(outside, end, near) if share != end else end for end in (0.0, 1.0))
    return [share, float(np.sqrt(max(variance, 0))), lower, upper]


def tau_u(a: Floats, b: Floats) -> float:
    """Kendall's S between the phases, less that of the baseline with time, over the pairs."""
    trend = sum(np.sign(a[i + 1 :] - value).sum() for i, value in enumerate(a))
    return float(2 * _placements(b, a).mean() - 1 - trend / (a.size * b.size))


def log_response_ratio(a: Floats, b: Floats, z: float, least: float) -> list[float]:
    """With Pustejovsky's (2015) correction for small samples. No outcome may be negative.

    A phase of zeros takes the truncated mean and variance of R's SingleCaseES, where `least`, the
    smallest amount that can be recorded, is 1 over its constant D.
    """
    if min(a.size, b.size) < 2 or min(a.min(), b.min()) < 0:
        return [np.nan] * 4
    means, errors = [], []
    for own in (a, b):
        n = own.size
        mean, variance = (
            (own.mean(), own.var(ddof=1)) if own.any() else (least / (2 * n), least**2 / n**3)
        )
        means.append(mean)
        errors.append(variance / (n * mean**2))
    estimate = np.log(means[1] / means[0]) + (errors[1] - errors[0]) / 2
    se = np.sqrt(sum(errors))
    return [estimate, se, estimate - z * se, estimate + z * se]


def tau_u_se(a: Floats, b: Floats) -> float:
    """The SD of Tau-U over all orders of these outcomes, ties allowed for (Daniels 1944)."""
    m, n, y = a.size, b.size, np.r_[a, b]
    if m + n < 3:
        return np.nan
    count, tied = m + n, np.unique(y, return_counts=True)[1]
    # Each pair has a sign by its outcomes, and one by its places. Of each: the sum of the squares
    # of a row's total, and the number of ordered pairs that have a sign.
    by_outcome = np.sum((count * (2 * _placements(y, y) - 1)) ** 2), count**2 - np.sum(tied**2)
    totals = np.r_[n + 2 * np.arange(m) - (m - 1), np.full(n, -m)].astype(float)
    by_place = np.sum(totals**2), 2 * m * n + m * (m - 1)
    variance = np.subtract(*by_outcome) * np.subtract(*by_place) / (count - 2)
    variance += by_outcome[1] * by_place[1] / 2
    return float(np.sqrt(variance / (count * (count - 1))) / (m * n))


def pnd(a: Floats, b: Floats) -> float:
    """The share of B's outcomes that lie above all of A's."""
    return float(np.mean(b > a.max()))


def smd(a: Floats, b: Floats, z: float) -> list[float]:
    """The difference in means over A's SD, with Hedges' correction for small samples."""
    m, n = a.size, b.size
    if m < 3 or n < 2 or not np.ptp(a):
        return [np.nan] * 4
    correction = 1 - 3 / (4 * m - 5)
    d = correction * (b.mean() - a.mean()) / a.std(ddof=1)
    variance = 1 / m + b.var(ddof=1) / (n * a.var(ddof=1)) + d**2 / (2 * (m - 1))
    se = correction * np.sqrt(variance)
    return [d, se, d - z * se, d + z * se]

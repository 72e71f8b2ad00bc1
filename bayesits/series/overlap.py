"""The effect sizes of single-case research, which compare phases as independent samples."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.errors import DataError, choices, listing, probability, warn
from bayesits.kernels.jit import Floats
from bayesits.series.record import Series

MEASURES = ["NAP", "Tau-U", "log response ratio"]
NOTE = (
    "These SEs and intervals take the outcomes as independent. They ignore autocorrelation and "
    "trend, and are too narrow where there is either. Tau-U is A against B less the trend in A, "
    "over the number of pairs (Parker and others 2011); it can pass 1, and has no SE."
)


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


def log_response_ratio(a: Floats, b: Floats, z: float) -> list[float]:
    """With Pustejovsky's (2015) correction for small samples. It needs means above 0."""
    if min(a.size, b.size) < 2 or min(a.min(), b.min()) < 0 or min(a.max(), b.max()) == 0:
        return [np.nan] * 4
    of_a, of_b = (own.var(ddof=1) / (own.size * own.mean() ** 2) for own in (a, b))
    estimate, se = np.log(b.mean() / a.mean()) + (of_b - of_a) / 2, np.sqrt(of_a + of_b)
    return [estimate, se, estimate - z * se, estimate + z * se]


def effect_sizes(units: Mapping[str | None, Series], prob: float, improvement: str) -> xr.Dataset:
    """See `NOf1.effect_sizes`. A named intervention is compared with the regime before it."""
    signs, z = {"increase": 1, "decrease": -1}, float(ndtri((1 + probability("prob", prob)) / 2))
    if improvement not in signs:
        raise DataError(f"improvement: got {improvement!r}. {choices(improvement, signs)}")
    conditions, sign = next(iter(units.values())).conditions[1:], signs[improvement]
    found = np.full((len(units), len(conditions), 3, 4), np.nan)
    for own, series in zip(found, units.values(), strict=True):
        y = series.values if series.sizes is None else series.values / series.sizes
        for code, rows in enumerate(own, 1):
            a, b = (y[series.seen & (series.codes == c)] for c in ((code - 1) * series.named, code))
            if a.size and b.size:
                rows[0], rows[1, 0] = nap(sign * a, sign * b, z), tau_u(sign * a, sign * b)
                rows[2] = log_response_ratio(a, b, z)
    if lacking := [
        name for name, own in zip(units, found, strict=True) if np.isnan(own[..., 0]).any()
    ]:
        where = "" if lacking == [None] else f" for {listing(map(repr, lacking))}"
        warn(
            f"Some effect sizes are missing{where}. Each needs both phases; the ratio needs two "
            "outcomes in each, none negative and not all zero."
        )
    coords = {"unit": list(units), "condition": list(conditions), "measure": MEASURES}
    variables = {
        name: (list(coords), found[..., i])
        for i, name in enumerate(["estimate", "se", "lower", "upper"])
    }
    attrs = {"kind": "effect_sizes", "prob": prob, "improvement": improvement, "notes": [NOTE]}
    result = xr.Dataset(
        variables, {name: np.array(own, object) for name, own in coords.items()}, attrs
    )
    return result.squeeze(
        [dim for dim in ("unit", "condition") if result.sizes[dim] == 1], drop=True
    )

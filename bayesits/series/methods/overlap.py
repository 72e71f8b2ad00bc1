"""The effect sizes of single-case research, which compare phases as independent samples."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.errors import DataError, choices, listing, probability, warn
from bayesits.kernels.jit import Floats
from bayesits.series.data.record import Series

MEASURES = ["NAP", "Tau-U", "log response ratio"]
NOTE = (
    "These SEs and intervals take the outcomes as independent. They ignore autocorrelation and "
    "trend, and are too narrow where there is either. Tau-U is A against B less the trend in A, "
    "over the number of pairs (Parker and others 2011); it can pass 1, and has no SE."
)
TOO_RARE = (
    "The behaviour is so rare that the log response ratio, whose phase of zeros counts as half an "
    "event, does not have the sign of the change. Do not report it."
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


def least_amount(series: Series) -> float:
    """One event; or, of a measure that is not whole, the smallest gap between its values."""
    if series.sizes is not None:
        return float(1 / series.sizes[series.seen].mean())
    y = np.r_[0, series.as_given[series.seen]]
    return float(np.diff(np.unique(y.round(12))).min(initial=1)) if (y % 1).any() else 1.0


def _note_on_zeros(least: Mapping[str | None, float]) -> str:
    where = "" if list(least) == [None] else f" in {listing(map(repr, least))}"
    amounts = listing(dict.fromkeys(f"{own:.3g}" for own in least.values()))
    return (
        f"A phase{where} is all zeros. For the log response ratio its total counts as half of the "
        f"least amount that can be recorded, taken to be {amounts}. The ratio and its SE rest on "
        "that convention, so they show the change's direction better than its size."
    )


def effect_sizes(units: Mapping[str | None, Series], prob: float, improvement: str) -> xr.Dataset:
    """See `NOf1.effect_sizes`. A named intervention is compared with the regime before it."""
    signs, z = {"increase": 1, "decrease": -1}, float(ndtri((1 + probability("prob", prob)) / 2))
    if improvement not in signs:
        raise DataError(f"improvement: got {improvement!r}. {choices(improvement, signs)}")
    conditions, sign = next(iter(units.values())).conditions[1:], signs[improvement]
    found = np.full((len(units), len(conditions), 3, 4), np.nan)
    zeros: dict[str | None, float] = {}  # the units that have a phase of zeros
    for own, (name, series) in zip(found, units.items(), strict=True):
        y = series.as_given if series.sizes is None else series.values / series.sizes
        for code, rows in enumerate(own, 1):
            a, b = (y[series.seen & (series.codes == c)] for c in ((code - 1) * series.named, code))
            if a.size and b.size:
                rows[0], rows[1, 0] = nap(sign * a, sign * b, z), tau_u(sign * a, sign * b)
                rows[2] = log_response_ratio(a, b, z, least_amount(series))
                if not (a.any() and b.any()) and np.isfinite(rows[2, 0]):
                    zeros[name] = least_amount(series)
                    if np.sign(rows[2, 0]) != np.sign(b.mean() - a.mean()):
                        warn(TOO_RARE + ("" if name is None else f" This is in unit {name!r}."))
    if lacking := [
        name for name, own in zip(units, found, strict=True) if np.isnan(own[..., 0]).any()
    ]:
        where = "" if lacking == [None] else f" for {listing(map(repr, lacking))}"
        warn(
            f"Some effect sizes are missing{where}. Each needs both phases; the ratio needs two "
            "outcomes in each, and none negative."
        )
    notes = [NOTE, *([_note_on_zeros(zeros)] if zeros else [])]
    coords = {"unit": list(units), "condition": list(conditions), "measure": MEASURES}
    variables = {
        name: (list(coords), found[..., i])
        for i, name in enumerate(["estimate", "se", "lower", "upper"])
    }
    attrs = {"kind": "effect_sizes", "prob": prob, "improvement": improvement, "notes": notes}
    result = xr.Dataset(
        variables, {name: np.array(own, object) for name, own in coords.items()}, attrs
    )
    return result.squeeze(
        [dim for dim in ("unit", "condition") if result.sizes[dim] == 1], drop=True
    )

"""A study's effect sizes, by unit, and by condition or by adjacent pair of phases."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.errors import DataError, choices, listing, probability, warn
from bayesits.kernels.jit import Floats
from bayesits.model.ratings import Ordinal
from bayesits.series.data.record import Series
from bayesits.series.methods import overlap
from bayesits.series.methods.between_case import bc_smd
from bayesits.series.methods.periods import comparable, periods_of

RATIO, BETWEEN, ALL_UNITS = "log response ratio", "BC-SMD", "all units"
USUAL = ["NAP", "Tau-U", RATIO]
MEASURES = [*USUAL, "PND", "SMD", BETWEEN]
INDEPENDENT = (
    "These SEs and intervals take the outcomes as independent. They ignore autocorrelation and "
    "trend, and are too narrow where there is either."
)
TAU_U = (
    "Tau-U is A against B less the trend in A, over the number of pairs (Parker and others 2011); "
    "it can pass 1, and "
)
NOTES = {
    "Tau-U": TAU_U + "its SE is that under no effect, which is wide for a large one.",
    "PND": "PND is a share, and has no SE. It rests on the one most extreme outcome of A.",
    "SMD": "SMD is in the SDs of one case's baseline, so it is not comparable with a group's d.",
    BETWEEN: "BC-SMD is of all cases together, and is comparable with a group's d. It allows for "
    "autocorrelation, but not for a trend or for effects that differ between cases.",
}
TOO_RARE = (
    "The behaviour is so rare that the log response ratio, whose phase of zeros counts as half an "
    "event, does not have the sign of the change. Do not report it."
)


class Compared(NamedTuple):
    """The outcomes of a reference and of a treatment, and whether the treatment came first."""

    a: Floats
    b: Floats
    withdrawn: bool = False


def effect_sizes(
    units: Mapping[str | None, Series],
    prob: float,
    improvement: str,
    measures: Iterable[str] | None,
    pairs: bool,
) -> xr.Dataset:
    """See `NOf1.effect_sizes`. A named intervention is compared with the regime before it."""
    signs, z = {"increase": 1, "decrease": -1}, float(ndtri((1 + probability("prob", prob)) / 2))
    if improvement not in signs:
        raise DataError(f"improvement: got {improvement!r}. {choices(improvement, signs)}")
    first, sign = next(iter(units.values())), signs[improvement]
    wanted = _wanted(measures, first, pairs)
    compared = {name: dict(_compared(series, pairs)) for name, series in units.items()}
    labels = list(dict.fromkeys(label for own in compared.values() for label in own))
    within = [name for name in wanted if name != BETWEEN]
    names = [*(units if within else ()), *[ALL_UNITS] * (BETWEEN in wanted)]
    found = np.full((len(names), len(labels), len(wanted), 4), np.nan)
    zeros: dict[str | None, float] = {}  # the units that have a phase of zeros
    lacking = []
    for own, (name, series) in zip(found, units.items() if within else (), strict=False):
        for label, both in compared[name].items():
            sizes = _sizes(both, sign, z, least_amount(series))
            if measures is None:
                sizes["Tau-U"][1:] = [np.nan] * 3
            for measure in within:
                own[labels.index(label), wanted.index(measure)] = sizes[measure]
            lacking += [name] * any(np.isnan(sizes[measure][0]) for measure in within)
            if RATIO in within and np.isfinite(sizes[RATIO][0]) and not all(map(np.any, both[:2])):
                zeros[name] = least_amount(series)
                if np.sign(sizes[RATIO][0]) != np.sign(both.b.mean() - both.a.mean()):
                    warn(TOO_RARE + ("" if name is None else f" This is in unit {name!r}."))
    if BETWEEN in wanted:
        own = bc_smd(list(units.values()), prob)
        found[-1, :, wanted.index(BETWEEN)] = (
            own if sign > 0 else own[:, [0, 1, 3, 2]] * [-1, 1, -1, -1]
        )
    if lacking:
        where = "" if None in lacking else f" for {listing(map(repr, dict.fromkeys(lacking)))}"
        warn(
            f"Some effect sizes are missing{where}. Each needs both phases; the ratio needs two "
            "outcomes in each, and none negative"
            + ("; the SMD needs three in A, which differ." if "SMD" in within else ".")
        )
    notes = [INDEPENDENT] * bool(within) + [NOTES[name] for name in wanted if name in NOTES]
    notes = [f"{INDEPENDENT} {TAU_U}has no SE."] if measures is None else notes
    notes += [_note_on_zeros(zeros)] if zeros else []
    coords = {"unit": names, "pair" if pairs else "condition": labels, "measure": wanted}
    variables = {
        name: (list(coords), found[..., i])
        for i, name in enumerate(["estimate", "se", "lower", "upper"])
    }
    attrs = {"kind": "effect_sizes", "prob": prob, "improvement": improvement, "notes": notes}
    result = xr.Dataset(variables, {k: np.array(own, object) for k, own in coords.items()}, attrs)
    lone = [dim for dim in ("unit", "condition") if result.sizes.get(dim) == 1]
    return result.squeeze(lone, drop=True)


def _wanted(measures: Iterable[str] | None, first: Series, pairs: bool) -> list[str]:
    """Check `measures=`. Ratings have no true zero, and so by default no ratio."""
    if measures is None:
        return USUAL[:2] if isinstance(first.family, Ordinal) else USUAL
    known = {name.casefold(): name for name in MEASURES} | {"lrr": RATIO}
    given = [measures] if isinstance(measures, str) else list(measures)
    for name in given or ["[]"]:
        if str(name).casefold() not in known:
            raise DataError(f"measures: got {name!r}. {choices(name, MEASURES)}")
    wanted = list(dict.fromkeys(known[name.casefold()] for name in given))
    if pairs and BETWEEN in wanted:
        raise DataError("pairs: BC-SMD is of all phases together. Ask for it by itself.")
    return wanted


def _compared(series: Series, pairs: bool) -> Iterator[tuple[str, Compared]]:
    """By label. In a pair the reference is the baseline, whichever came first; else the earlier."""
    y, seen = comparable(series), series.seen
    for code, name in enumerate(() if pairs else series.conditions[1:], 1):
        a, b = (y[seen & (series.codes == c)] for c in ((code - 1) * series.named, code))
        yield name, Compared(a, b)
    for earlier, later in pairwise(periods_of(series) if pairs else ()):
        one, other = (y[own.rows[seen[own.rows]]] for own in (earlier, later))
        both = Compared(other, one, withdrawn=True) if later.code == 0 else Compared(one, other)
        yield f"{earlier.name}-{later.name}", both


def _sizes(both: Compared, sign: int, z: float, least: float) -> dict[str, list[float]]:
    """Each within-case measure's estimate, SE and limits."""
    if not (both.a.size and both.b.size):
        return {name: [np.nan] * 4 for name in MEASURES}
    a, b = sign * both.a, sign * both.b
    # The trend that Tau-U takes out is that of the phase which came first.
    in_order = (-b, -a) if both.withdrawn else (a, b)
    tau, se = overlap.tau_u(*in_order), overlap.tau_u_se(*in_order)
    return {
        "NAP": overlap.nap(a, b, z),
        "Tau-U": [tau, se, tau - z * se, tau + z * se],
        RATIO: overlap.log_response_ratio(both.a, both.b, z, least),
        "PND": [overlap.pnd(a, b), np.nan, np.nan, np.nan],
        "SMD": overlap.smd(a, b, z),
    }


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

"""The design that a study had."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesits.errors import DataError, counted, listing, switch, warn
from bayesits.model.ratings import Ordinal
from bayesits.series.data.group import Data, Group
from bayesits.series.data.protocol import is_randomized
from bayesits.series.data.record import Series
from bayesits.series.plan.design import ITSDesign, PhaseDesign

MOST_MISSING = 0.1  # of a history, before its design warns


def design_of(data: Data, sizes: Mapping[str, Any]) -> PhaseDesign | ITSDesign:
    """The nearest design to a study's data, at these sizes. It warns of what it leaves out."""
    if not isinstance(data, Group) and data.is_baseline_alone:
        if "post" not in sizes:
            raise DataError(
                "design: a baseline alone needs the steps of follow-up, as in design(post=12)."
            )
        options: dict[str, Any] = {**_options(data), "slope_change": data.plans_slope_change}
        design: PhaseDesign | ITSDesign = ITSDesign(_history(data), sizes["post"], **options)
        sizes = {name: size for name, size in sizes.items() if name != "post"}
    else:
        design = _of_units(data) if isinstance(data, Group) else _of_one(data)
    sizes = dict(sizes)
    if switch("control", sizes.pop("control", False)):
        if not isinstance(design, ITSDesign):
            raise DataError("control: only the design of an ITS can have one. Leave it out.")
        design = replace(design, control=True)
    elif data.units[0].control is not None:
        warn(
            "design: it has no control, whose own noise about doubles the effect's variance, "
            "so its power is too hopeful. "
            + (
                "Keep it with design(control=True)."
                if isinstance(design, ITSDesign)
                else "For a continuous outcome, multiply sigma by 1.41."
            )
        )
    return design.resized(**sizes) if sizes else design


def _history(series: Series) -> int:
    """The steps of a baseline alone, up to its last outcome."""
    steps, seen = int(series.ticks[-1]), series.y.size
    if seen < (1 - MOST_MISSING) * steps:
        warn(
            f"design: the history has outcomes at {seen} of its {steps} steps, but the design has "
            "all of them, so its power is too hopeful. Give the truth a missing_share, or plan "
            f"with design(post=..., pre={seen})."
        )
    return steps


def _options(series: Series) -> dict[str, Any]:
    """A design's keywords. It keeps the seasons under drift, and those of a baseline alone."""
    variables = {term.variable for term in series.coefficients}
    options: dict[str, Any] = {name: name in variables for name in ("trend", "slope_change")}
    options["family"] = series.family.name
    if series.size_name is not None:
        size = float(series.sample.size[: series.seen.sum()].mean())
        options[str(series.family.size)] = round(size) if series.family.size == "trials" else size
    if series.cycles and (series.drifts or series.is_baseline_alone):
        periods, counts = zip(*series.cycles, strict=True)
        options["season"] = periods if len(periods) > 1 else periods[0]
        options["harmonics"] = counts if len(set(counts)) > 1 else counts[0]
    if isinstance(series.family, Ordinal):
        options["ratings"] = series.family.ratings
    return options | {"noise": series.noise}


def _of_one(series: Series) -> PhaseDesign | ITSDesign:
    """The design that a series had. A step with no row belongs to the phase before it."""
    options, end = _options(series), series.axis.ticks[-1] + 1
    if series.phase is None:
        pre, *after = np.diff([1, *series.starts, end]).tolist()
        post = dict(zip(series.conditions[1:], after, strict=True)) if series.named else after[0]
        return ITSDesign(pre, post, **options)
    codes, ticks = series.codes[series.codes >= 0], series.axis.ticks[series.codes >= 0]
    first = np.flatnonzero(np.diff(codes, prepend=-1))
    pattern = [series.conditions[code] for code in codes[first]]
    lengths = np.diff([1, *ticks[first[1:]], end]).tolist()
    options |= {"washout": series.washout, "carry_over": series.carry_over}
    drawn = series.protocol or {}
    if is_randomized(drawn or None) and drawn["steps"] == end - 1 == series.codes.size:
        if "block" in drawn:  # two periods in a row may have had the same condition
            pattern = [series.conditions[code] for code in series.codes[:: drawn["block"]]]
            lengths = [drawn["block"]] * len(pattern)
        if drawn["randomize"] != "order":  # which is a matter of all units
            window = (drawn["first"], drawn["last"]) if "first" in drawn else None
            options |= {
                "randomize": drawn["randomize"],
                "cycle": drawn.get("cycle"),
                "window": window,
            }
    return PhaseDesign(
        "".join(pattern) if all(len(name) == 1 and name.isalpha() for name in pattern) else pattern,
        lengths[0] if len(set(lengths)) == 1 else lengths,
        baseline=series.conditions[0],
        **options,
    )


def _of_units(group: Group) -> PhaseDesign | ITSDesign:
    """The commonest pattern of phases, with its stagger; or else with its median lengths."""
    first, designs, shifts = group.units[0], [], []
    for own, shift in zip(group.alone, group.shifts, strict=True):
        if not isinstance(own, str) and own[1][first.is_effect].all():
            try:
                designs.append(_of_one(own[0]))
            except DataError:
                continue  # a phase that is too short to plan with
            shifts.append(shift)
    if not designs:
        raise DataError("design: no unit has every phase at some length. Make a design yourself.")
    codes = Counter(tuple(design._phases()[1]) for design in designs).most_common(1)[0][0]
    alike = [design for design in designs if tuple(design._phases()[1]) == codes]
    each = np.array([design._phases()[2] for design in alike])
    joined = np.array([s for s, own in zip(shifts, designs, strict=True) if own in alike])
    lengths, sizes = np.ceil(np.median(each, axis=0)), dict[str, Any](units=len(group.units))
    # It is no stagger if the units started together, and one of them just joined late.
    if not alike[0].randomize and np.ptp(each[:, 0]) and np.ptp(each[:, 0] + joined):
        lengths, extra = each.min(axis=0), each - each.min(axis=0)
        together = not np.ptp(each.sum(axis=1)) and not extra[:, 1:-1].any()
        sizes["stagger"] = (extra[:, 0] if together else extra).tolist()
        if together and (first.protocol or {}).get("randomize") == "order":
            sizes["randomize"] = "order"
    if (windows := [own.window for own in alike if isinstance(own, PhaseDesign)]) and all(windows):
        ends = np.array(windows)  # of random starts, which may be staggered too
        delays, (low, high) = ends[:, 0] - ends[:, 0].min(), ends.min(axis=0)
        total = int(np.median(each.sum(axis=1))) - delays.max()
        lengths = np.array([(low + high) // 2 - 1, total + 1 - (low + high) // 2])
        sizes |= {"window": (low, high), "stagger": delays.tolist() if delays.any() else None}
    _warn_of_lost_differences(group, 0 if alike[0].randomize else len(designs) - len(alike))
    if first.size_name is not None:
        name, means = (
            str(first.family.size),
            [s.sample.size.mean() for s in group.units],
        )
        sizes[name] = float(np.median(means)) if name == "exposure" else round(np.median(means))
        if max(means) > 3 * min(means):
            warn(
                f"{name}: the units range from {min(means):.4g} to {max(means):.4g}, and the "
                f"design gives each their median, {sizes[name]:.4g}."
            )
    if "window" in sizes:
        return replace(alike[0], length=lengths.tolist(), **sizes)  # type: ignore[call-arg]
    return replace(alike[0]._with_lengths(lengths.astype(int).tolist()), **sizes)


def _warn_of_lost_differences(group: Group, in_other_orders: int) -> None:
    """A design gives every unit the same order of phases, which the study may not have done."""
    lost = []
    if in_other_orders:
        lost.append(f"the other orders of phases, in {counted(in_other_orders, 'unit')}")
    if untreated := len(group.untreated):
        lost.append(f"that {counted(untreated, 'unit')} never had the intervention")
    if lost:
        warn(
            f"design: it gives all {len(group.units)} units the same phases, so it drops "
            f"{listing(lost)}. Its power is that of such a study, and not of this one."
        )

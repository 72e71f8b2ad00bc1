"""Which condition each row is in: from a column of labels, or from the times of interventions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesits.common.rows import Rows
from bayesits.common.starts import NEVER, start_of
from bayesits.errors import DataError, choices, whole_number
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.tables.axis import show
from bayesits.tables.cells import is_mark
from bayesits.tables.columns import Column
from bayesits.tables.phases import code_phases, label


@dataclass(frozen=True)
class Phases:
    """See `Series`."""

    codes: Ints
    conditions: Sequence[str]
    starts: Sequence[int]
    column: str | None
    named: bool = False  # whether the conditions are named interventions, each on top of the last
    phase_in: Bools | None = None
    phase_in_steps: Sequence[int] = ()  # before each start

    @classmethod
    def of_codes(cls, ticks: Ints, codes: Ints, conditions: Sequence[str], column: str) -> "Phases":
        """Each condition starts at its first row, with an outcome or without."""
        starts = [int(ticks[codes == c].min(initial=NEVER)) for c in range(1, len(conditions))]
        return cls(codes, conditions, starts, column)


def phase_codes(
    column: Column, values: Floats, baseline: object, outcome: str
) -> tuple[Ints, list[str]]:
    """Each row's condition and the conditions' names, where `values` are the rows' outcomes."""
    marked = column.values.map(is_mark).to_numpy(dtype=bool)
    if marked.any() and np.isnan(values[marked]).all():  # a dash across a row that was missed
        column = replace(column, values=column.values.mask(marked))
    column.require(~np.isnan(values), "Label each row that has an outcome.")
    codes, conditions = code_phases(column, baseline)
    for code, name in enumerate(conditions):
        if np.isnan(values[codes == code]).all():
            raise column.error(
                f"has {name!r} only where {outcome!r} is empty ({column.rows(codes == code)}). "
                "Fill in those outcomes, or remove the rows."
            )
    return codes, conditions


def labelled_phases(rows: Rows, phase: Hashable, baseline: object) -> Phases:
    """Phases from a column of labels."""
    column = Column.of(rows.table, "phase", phase).take(rows.order)
    codes, conditions = phase_codes(column, rows.values, baseline, rows.outcome)
    return Phases.of_codes(rows.axis.ticks, codes, conditions, column.name)


def interventions(intervention: object) -> dict[str | None, Any]:
    """By name; a single one has none."""
    if isinstance(intervention, list | tuple | set) or (
        isinstance(intervention, Mapping) and not intervention
    ):
        raise DataError(
            f"intervention: got {intervention!r}. Give one time, or name several, as in "
            "{'cap': 21, 'copay': 32}."
        )
    if not isinstance(intervention, Mapping):
        return {None: intervention}
    return {label(name): time for name, time in intervention.items()}


def stacked_phases(ticks: Ints, starts: Mapping[str | None, int], phase_in: Any) -> Phases:
    """From the interventions' ticks, in order. Each regime counts from its phase-in's end."""
    steps = dict(phase_in) if isinstance(phase_in, Mapping) else dict.fromkeys(starts, phase_in)
    for name in set(steps) - set(starts):
        known = choices(name, filter(None, starts))
        raise DataError(f"phase_in: there is no intervention {name!r}. {known}")
    ends = [tick + whole_number("phase_in", steps.get(name, 0), 0) for name, tick in starts.items()]
    left_out = np.any(
        [(ticks >= a) & (ticks < b) for a, b in zip(starts.values(), ends, strict=True)], axis=0
    )
    codes = np.where(
        left_out,
        -1,
        np.max((ticks[:, None] >= np.array(ends)) * np.arange(1, len(ends) + 1), axis=1),
    )
    conditions = ["before", *(name or "after" for name in starts)]
    phases = Phases(codes, conditions, ends, None, None not in starts)
    lengths = [end - tick for tick, end in zip(starts.values(), ends, strict=True)]
    return replace(phases, phase_in=left_out, phase_in_steps=lengths) if any(lengths) else phases


def interrupted_phases(rows: Rows, intervention: object, phase_in: Any) -> Phases:
    """Before the interventions, and from each on. With none, all is baseline."""
    if intervention is None:
        if phase_in:
            raise DataError("phase_in: a baseline alone has no intervention. Leave phase_in out.")
        return Phases(np.zeros(rows.values.size, np.int64), ["before"], [], None)
    given, axis, seen = interventions(intervention), rows.axis, ~np.isnan(rows.values)
    starts = {name: start_of(rows, time) for name, time in given.items()}
    phases = stacked_phases(
        axis.ticks, dict(sorted(starts.items(), key=lambda pair: pair[1])), phase_in
    )
    counts, times = (
        np.bincount(phases.codes[seen] + 1, minlength=len(given) + 2)[1:],
        axis.times[seen],
    )
    if not counts.all():
        name = sorted(starts, key=starts.__getitem__)[max(0, int(counts.argmin()) - 1)]
        own = show(given[name]) if name is None else f"{name!r}, at {show(given[name])},"
        raise DataError(
            f"intervention: {own} leaves no outcome on one side"
            f"{', after its phase-in' * (phases.phase_in is not None)}: column {axis.name!r} has "
            f"outcomes from {show(times[0])} to {show(times[-1])}. Give the first time of the new "
            f"regime, inside that range{' and apart from the others' * (len(given) > 1)}."
        )
    return phases

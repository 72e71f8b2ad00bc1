"""From a table of units to a checked panel, for the general model."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesits.changepoint.data import build as published
from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.window import Needs, name_of, or_remove, settled
from bayesits.changepoint.general.evidence import blocks
from bayesits.changepoint.general.form import Form
from bayesits.changepoint.general.record import SCATTER, TOGETHER, GeneralPanel
from bayesits.common.algebra import centre_of, dependent_column
from bayesits.common.covariates import columns_of, levels_in, warn_of_codes
from bayesits.common.rows import Rows, only_two_values
from bayesits.common.season import (
    Cycle,
    asks_calendar,
    calendar_cycles,
    season_cautions,
    stated_cycles,
)
from bayesits.errors import DataError, listing, warn
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.sizes import checked_sizes
from bayesits.results.terms import Term
from bayesits.tables.panels import Wide

LEAST_SIDES = published.least_sides(True)
MOST_APART = 3.0  # times, both in level and in spread, for units that are pooled
WIDEST = 1e30  # of a unit's outcomes, or of its inverse: products of four of those must fit a float


class Columns(NamedTuple):
    """A table's further columns, as the user named them."""

    table: pd.DataFrame
    positions: Ints  # (J, R) of each cell's row; -1 for none
    outcome: Hashable
    covariates: Sequence[Hashable]
    size: Any


def build(
    data: Wide,
    columns: Columns,
    form: Form,
    window: tuple[Any, object],
    season: Any,
    harmonics: Any,
) -> GeneralPanel:
    """`window` has the user's candidates and intervention."""
    form = form.for_units(len(data.labels))
    published.check_outcomes(data, sum(LEAST_SIDES))
    whole = data
    with suppress(DataError):  # a very sparse axis keeps its own rows
        whole = data.covering(*_ends(data))

    def checked(data: Wide, ticks: Ints, start: int | None) -> GeneralPanel:
        for unit in range(0 if form.outcome.discrete else len(data.labels)):
            published.check_rank(Panel(data, ticks, start, True, None, 0), unit)
        return GeneralPanel(data, ticks, start, form, season_unstated=season is None)

    panel = settled(whole, *window, Needs(LEAST_SIDES, checked))
    if form.unit_times and panel.candidates.size == 1:
        raise DataError("unit_times: the units' times lie in the window. Give several candidates.")
    if asks_calendar(season, data.axis.step, drifts=form.drifts):
        cycles = _of_calendar(panel, harmonics, warn_of_short=True)
    else:
        cycles = stated_cycles(season, harmonics, data.axis.step)
    panel = _with_columns(replace(panel, cycles=cycles), data, columns)
    for unit in range(len(data.labels)):
        _check_unit(panel, unit)
    for message in data_cautions(panel):
        warn(message)
    longest = max((rows.observed for rows in panel.timelines), key=lambda rows: rows.y.size)
    warn_of_codes(longest.coefficients, longest.x, longest.ticks)
    return panel


def drifting(panel: Panel | GeneralPanel) -> GeneralPanel:
    """The same panel as noise="drift" has it."""
    if isinstance(panel, Panel):
        form = Form(True, "normal", True, True, False, None, False).for_units(len(panel.labels))
        cycles = stated_cycles(panel.season, panel.harmonics)
        panel = GeneralPanel(
            panel.data, panel.candidates, panel.intervention, form, cycles, not cycles
        )
    found = replace(panel, form=replace(panel.form, drifts=True))
    if panel.season_unstated:
        found = replace(found, cycles=_of_calendar(found, 2, warn_of_short=False))
    for unit in range(len(panel.labels)):
        _check_unit(found, unit)
    return found


def data_cautions(panel: GeneralPanel) -> list[str]:
    """Cautions about the data that hold for every method."""
    found = [
        own for cycle in panel.cycles for own in season_cautions(cycle.period, panel.data.axis)
    ]
    if panel.form.outcome.discrete:
        return found
    remedy = ", or give family='binomial'"
    each = (
        only_two_values(name_of(panel.data, unit), rows.observed.y, remedy)
        for unit, rows in enumerate(panel.timelines)
    )
    return found + next(filter(None, each), []) + _of_scales(panel)


def _of_scales(panel: GeneralPanel) -> list[str]:
    """The caution for pooled units of which the larger also vary more."""
    levels, spreads = np.abs(np.nanmean(panel.data.values, axis=1)), panel.spreads
    small, large = int(levels.argmin()), int(levels.argmax())
    message = (
        f"pooled: the units' changes are taken to be alike in size, but {panel.labels[large]} lies "
        f"around {levels[large]:.3g} and {panel.labels[small]} around {levels[small]:.3g}. Large "
        "units' changes then come out too small. Analyse logs or rates, or give family='poisson'."
    )
    apart = min(levels[large] / max(levels[small], 1e-300), spreads[large] / spreads[small])
    return [message] * bool(panel.form.pooled and apart > MOST_APART)


def _ends(data: Wide) -> tuple[int, int]:
    """The first and the last tick at which some unit has an outcome."""
    seen = data.axis.ticks[~np.isnan(data.values).all(axis=0)]
    return int(seen[0]), int(seen[-1])


def _of_calendar(panel: GeneralPanel, harmonics: Any, *, warn_of_short: bool) -> tuple[Cycle, ...]:
    first, last = _ends(panel.data)
    options = {"drifts": panel.form.drifts, "warn_of_short": warn_of_short}
    return calendar_cycles(panel.data.axis.step, last - first + 1, harmonics, **options)


def _with_columns(panel: GeneralPanel, data: Wide, columns: Columns) -> GeneralPanel:
    """With the sizes and the covariates, from the axis of `data` to the panel's."""
    units, places = np.nonzero(columns.positions >= 0)
    order, values = columns.positions[units, places], data.values[units, places]
    rows = Rows(columns.table, order, data.axis, data.outcome, values)

    def spread_out(own: Floats) -> Floats:
        found = np.full(panel.data.values.shape, np.nan)
        found[units, np.searchsorted(panel.data.axis.ticks, data.axis.ticks[places])] = own
        return found

    levels, found = (
        levels_in(columns.table, columns.covariates, [columns.outcome]),
        dict[Term, Floats](),
    )
    taken = [*panel.terms, *panel.model.series_terms, SCATTER, TOGETHER]
    taken += [
        Term(name, "derived") for name in ("unit", "candidate", "probability", "row", "period")
    ]
    for name in columns.covariates:
        found |= columns_of(rows, name, levels, [*found], taken)
    sizes = checked_sizes(rows, columns.outcome, panel.form.outcome, columns.size)
    return replace(
        panel,
        sizes=None if sizes is None else spread_out(sizes),
        size_name=None if columns.size is None else str(columns.size),
        covariates={term: spread_out(own) for term, own in found.items()},
    )


def _check_unit(panel: GeneralPanel, unit: int) -> None:
    """Refuse a unit whose baseline has more terms than its outcomes can tell apart."""
    model, rows, name = panel.model, panel.timelines[unit].observed, name_of(panel.data, unit)
    # A season that is shrunk needs no outcomes of its own, so long as each wave varies.
    each = zip(model.coefficients, rows.x.std(axis=0) < 1e-9, strict=True)
    fixed = [i for i, (term, flat) in enumerate(each) if flat or term.name not in model.shrunk]
    needed = len(fixed) + len(panel.change_terms) + SPARE_POINTS
    if rows.y.size < needed:
        raise DataError(
            f"outcome: {name} has {rows.y.size} values, too few for this model, which needs "
            f"{needed}. Leave out the season or covariates{or_remove(panel.data)}."
        )
    if not 1 / WIDEST < np.ptp(rows.y) < WIDEST:
        raise DataError(f"outcome: {name} is too large or too small. Express it in other units.")
    x = rows.x[:, fixed]
    centred = np.where(np.ptp(x, axis=0) > 1e-9 * np.abs(x).max(axis=0), x - centre_of(x), 1.0)
    if (lost := dependent_column(centred)) is not None:
        term = model.coefficients[fixed[lost]]
        argument, remedy = "covariates", "Each unit has its own baseline, so leave that out"
        if term.role == "covariate" and term.label is not None:
            remedy = "Each unit has its own baseline, so merge that category with another"
        if term.role == "season":
            argument, remedy = "season", "Use fewer harmonics, or season=() for none"
        raise DataError(
            f"{argument}: in {name}, {term.name} is constant, or cannot be told from the other "
            f"terms, at the times that have an outcome. {remedy}{or_remove(panel.data)}."
        )
    if panel.covariates and (lost := _hidden_change(panel, rows.ticks, centred)) is not None:
        names = listing(dict.fromkeys(term.variable for term in panel.covariates))
        raise DataError(
            f"covariates: in {name}, a change at {panel.show(lost)} cannot be told from {names}. "
            "The model has its own step, so leave out any column that marks the intervention."
        )
    if not panel.spreads[unit] > 1e-9 * rows.y.std() and not model.outcome.discrete:
        raise DataError(
            f"outcome: {name} follows its season and covariates exactly, so it has no noise to "
            f"estimate. Check the columns{or_remove(panel.data)}."
        )


def _hidden_change(panel: GeneralPanel, ticks: Ints, baseline: Floats) -> int | None:
    """A candidate whose step and ramp the baseline's columns (n, k) can mimic, if there is one."""
    basis = np.linalg.qr(baseline / np.linalg.norm(baseline, axis=0))[0]
    for block in blocks(panel.candidates.size, ticks.size):
        since = ticks - panel.candidates[block, None]
        change = np.stack([since >= 0, since.clip(0)][: len(panel.change_terms)], axis=-1)
        change = np.linalg.qr(change.astype(float))[0]
        lost = np.linalg.norm(basis.T @ change, 2, axis=(1, 2)) > 1 - 1e-11
        if lost.any():
            return block.start + int(lost.argmax())
    return None

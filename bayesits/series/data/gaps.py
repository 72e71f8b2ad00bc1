"""A series with a row for every step, so that an absent row counts as an empty one does."""

from dataclasses import replace

import numpy as np

from bayesits.kernels.jit import Bools, Ints
from bayesits.model.carry_over import at_half_life
from bayesits.model.mean import control_change, line_columns
from bayesits.model.timeline import Timeline
from bayesits.results.effect import every_tick
from bayesits.series.data.group import Data
from bayesits.series.data.record import Series
from bayesits.series.data.seasons import waves_at


def filled(data: Data, unit: int) -> Timeline:
    """One unit's rows, without any control's. Unknown covariates and sizes are interpolated."""
    series = data.units[unit]
    ticks, own = every_tick(series.axis.ticks), series.axis.ticks
    codes, variables = _conditions(series, ticks), {term.variable for term in series.coefficients}
    options = {name: name in variables for name in ("trend", "slope_change")}
    known = line_columns(
        ticks, codes, series.conditions, series.starts, named=series.named, **options
    )
    known |= {control_change(term): values for term, values in known.items()}
    known |= waves_at(data, unit, ticks)

    def interpolated(values: np.ndarray) -> np.ndarray:
        return np.interp(ticks, own[~np.isnan(values)], values[~np.isnan(values)])

    each = zip(series.coefficients, series.columns.T, strict=True)
    x = np.column_stack([known[term] if term in known else interpolated(v) for term, v in each])
    y, size = np.full(ticks.size, np.nan), np.ones(ticks.size)
    y[np.searchsorted(ticks, own)] = series.values
    size = size if series.sizes is None else interpolated(series.sizes)
    rows = Timeline.of_one(series.coefficients, ticks, codes, series.starts, x, y, size)
    if series.known_half_life is not None:
        return at_half_life(replace(rows, switches=series.switches), series.known_half_life)
    return replace(rows, switches=series.timeline.switches)


def _conditions(series: Series, ticks: Ints) -> Ints:
    """A step with no label has that of its neighbours if they agree, and is else unknown (-1)."""
    own, codes = series.axis.ticks, series.codes
    if series.phase is None:
        phasing_in = np.isin(ticks, own[codes < 0])
        for start, steps in zip(series.starts, series.phase_in_steps, strict=False):
            phasing_in |= (start - steps <= ticks) & (ticks < start)
        return np.where(phasing_in, -1, np.searchsorted(series.starts, ticks, "right"))
    own, codes = own[codes >= 0], np.r_[codes[codes >= 0], -1]
    before = codes[np.searchsorted(own, ticks, "right") - 1]
    return np.where(before == codes[np.searchsorted(own, ticks)], before, -1)


def treated(rows: Timeline) -> Bools:
    """The rows that an effect is over: under a condition, from the first outcome to the last."""
    seen = rows.t[rows.seen]
    return (rows.condition > 0) & (seen[0] <= rows.t) & (rows.t <= seen[-1])

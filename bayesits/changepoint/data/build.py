"""From a table of units to a checked panel, for the published model."""

from typing import Any

import numpy as np

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import Unit
from bayesits.changepoint.data.window import Needs, UnfitWindow, name_of, or_remove, settled
from bayesits.common.rows import only_two_values
from bayesits.common.season import season_cautions, season_columns
from bayesits.errors import DataError, counted, warn
from bayesits.kernels.changepoint import rmits, segments
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1
from bayesits.tables.panels import Wide

LEAST_PAIRS = 4  # of outcomes one step apart, for each rho
EXACT = 1e-11  # a fit that leaves less than this share of the squares leaves no noise


def least_sides(shared: bool, seasonal: int = 0) -> tuple[int, int]:
    """The outcomes that a unit needs before the first candidate, and from the last on.

    A phase with noise of its own must not be able to fit its points exactly, with the season's
    help. The first outcome only starts the noise.
    """
    least = 3 if shared else 5 + seasonal
    return least + 1, least


def build(
    data: Wide,
    candidates: Any,
    intervention: object,
    shared: bool,
    season: float | None,
    harmonics: int,
) -> Panel:
    """Settle the candidates, and refuse a unit that cannot support the published model."""
    season = None if isinstance(season, tuple) and not season else season
    least = least_sides(shared, len(season_columns(np.ones(1), season, harmonics)))
    period = None if season is None else float(season)

    def checked(data: Wide, ticks: Ints, start: int | None) -> Panel:
        panel = Panel(data, ticks, start, shared, period, harmonics if season is not None else 0)
        for unit in range(len(data.labels)):
            _check_pairs(panel, unit)
            check_rank(panel, unit)
        return panel

    check_outcomes(data, sum(least))
    hint = "" if shared else " noise='shared' needs fewer."
    panel = settled(data, candidates, intervention, Needs(least, checked, hint))
    for message in data_cautions(panel):
        warn(message)
    return panel


def data_cautions(panel: Panel) -> list[str]:
    """Cautions about the data that hold for every method."""
    found = season_cautions(panel.season, panel.data.axis)
    each = (only_two_values(name_of(panel.data, unit), y) for unit, y in enumerate(panel.ys))
    return found + next(filter(None, each), [])


def check_outcomes(data: Wide, needed: int) -> None:
    """Refuse a unit with too few outcomes, or with nothing to fit."""
    for unit in range(len(data.labels)):
        _check_outcomes(data, unit, needed)


def _check_outcomes(data: Wide, unit: int, needed: int) -> None:
    seen, name = data.values[unit][~np.isnan(data.values[unit])], name_of(data, unit)
    if seen.size < needed:
        raise DataError(
            f"outcome: {name} has {counted(seen.size, 'value')}, too few: two lines and their "
            f"noise need {needed}. Collect more points{or_remove(data)}."
        )
    if np.ptp(seen) == 0:
        raise DataError(
            f"outcome: {name} is constant: {seen[0]:g} in every row. There is no change or noise "
            f"to estimate. Check the values{or_remove(data)}."
        )
    if not 1e-100 < np.ptp(seen) < 1e100:
        raise DataError(f"outcome: {name} is too large or too small to square. Use other units.")


def _check_pairs(panel: Panel, unit: int) -> None:
    ticks, cuts = panel.units[unit].ticks, panel.units[unit].cuts
    near = np.diff(ticks) == 1
    phases = {" before the first candidate": near[: cuts[0] - 1]}
    phases[" from the last candidate on"] = near[cuts[-1] - 1 :]
    for where, pairs in ({"": near} if panel.shared else phases).items():
        if pairs.sum() < LEAST_PAIRS:
            raise (DataError if panel.shared else UnfitWindow)(
                f"time: {name_of(panel.data, unit)} has {counted(pairs.sum(), 'pair')} of outcomes "
                f"one step ({panel.data.axis.step}) apart{where}, of the {LEAST_PAIRS} that rho "
                f"needs. Give a longer step={'' if panel.shared else ', a narrower window'}"
                f"{or_remove(panel.data)}."
            )


def check_rank(panel: Panel, index: int) -> None:
    """Refuse a season that a unit's times cannot show, and a unit or a phase with no noise."""
    unit, y, name = panel.units[index], panel.ys[index], name_of(panel.data, index)
    residual = rmits.detrended(unit.layout, y)
    shares = _unexplained(unit, residual)
    if not (shares[:-1] > ar1.COLLINEAR).all():
        raise DataError(
            f"season: in {name}, the season cannot be told from the lines at the times that have "
            "an outcome. Use fewer harmonics, or no season."
        )
    if not (shares[-1] > EXACT).all() or np.abs(residual).max() < 1e-12 * np.abs(y).max():
        raise DataError(
            f"outcome: {name} follows straight lines exactly, as when it is constant within each "
            "phase. With no noise there is no uncertainty to estimate; check that this is the "
            f"measured outcome{or_remove(panel.data)}."
        )
    phases = {
        "before the first": slice(1, unit.cuts[0]),
        "from the last": slice(unit.cuts[-1], None),
    }
    for where, rows in () if panel.shared else phases.items():
        x, own = unit.layout.x[rows], residual[rows]
        if np.mean((own - x @ np.linalg.lstsq(x, own)[0]) ** 2) < EXACT * np.mean(residual**2):
            raise UnfitWindow(
                f"outcome: {name} is constant, or exactly on a line, {where} candidate, so that "
                "phase has no noise to estimate. Narrow the candidates, or give noise='shared'."
            )


def _unexplained(unit: Unit, residual: Floats) -> Floats:
    """The share (m, Q) of each column's squares that the columns before it leave."""
    sums, ones = segments.split(unit.layout, residual, unit.cuts, 1), np.ones((2, unit.cuts.size))
    matrix = segments.gram(sums, 0, segments.links(sums, 0, 0 * ones, ones, False))
    whole = np.diagonal(matrix).T.copy()
    ar1.eliminate(matrix)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.diagonal(matrix).T / whole

"""The check for a season that the model of one or several series misses."""

from collections.abc import Sequence

import numpy as np

from bayesits.common.missed_season import Residuals, season_check, with_harmonics
from bayesits.model.timeline import APART
from bayesits.results.checks import Check
from bayesits.series.data.record import Series


def missed_season(units: Sequence[Series]) -> Check:
    """Counts and successes are judged by their Pearson residuals."""
    seasons = units[0].periods
    residuals = [own for own in map(_residuals, units) if own is not None]
    return season_check(residuals, seasons, with_harmonics(seasons))


def _residuals(series: Series) -> Residuals | None:
    # A phase whose outcomes are all alike, as when a behaviour stops, shows nothing of a season.
    sample, phases = series.sample, series.groups
    alike = [code for code in np.unique(phases) if not np.ptp(sample.y[phases == code])]
    kept = ~np.isin(phases, alike)
    if kept.sum() <= sample.x.shape[1]:
        return None
    sample = sample.take(kept).centred()
    rows = np.searchsorted(series.axis.ticks, sample.ticks % APART)
    y, scale = sample.y, np.ones(rows.size)
    if series.family.discrete:
        # A unit may lack a phase, and then the column of its effect.
        left, values, _ = np.linalg.svd(sample.x[:, 1:], full_matrices=False)
        x = np.c_[sample.x[:, 0], left[:, values > 1e-10 * values.max()]]
        glm = sample.with_columns(x).glm()
        scale = np.sqrt(glm.weight)
        y = (y - glm.mean) / scale
    return Residuals(series.axis, sample.ticks, rows, sample.x, y, phases[kept], scale)

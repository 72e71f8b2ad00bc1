"""The check for a season that the model of one or several series misses."""

from collections.abc import Sequence

import numpy as np

from bayesits.common.missed_season import Residuals, season_check, with_harmonics
from bayesits.results.checks import Check
from bayesits.series.record import APART, Series

SECOND_SEASON = "add the other as a covariate of names, such as the weekday's or the month's"


def missed_season(units: Sequence[Series]) -> Check:
    """Counts and successes are judged by their Pearson residuals."""
    season = units[0].season
    residuals = [_residuals(series) for series in units if series.y.size > series.x.shape[1]]
    return season_check(residuals, season, with_harmonics(season, SECOND_SEASON))


def _residuals(series: Series) -> Residuals:
    sample = series.sample.centred()
    rows = np.searchsorted(series.axis.ticks, sample.ticks % APART)
    found = Residuals(series.axis, sample.ticks, rows, sample.x, sample.y)
    if not series.family.discrete:
        return found
    varies = np.r_[True, np.ptp(sample.x[:, 1:], axis=0) > 0]  # a unit may have one phase only
    glm = sample.with_columns(sample.x[:, varies]).glm()
    root = np.sqrt(glm.weight)
    return found._replace(y=(sample.y - glm.mean) / root, scale=root)

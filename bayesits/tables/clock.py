"""Times of day that do not name their zone, across a change of the clocks."""

from contextlib import suppress
from zoneinfo import ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from bayesits.errors import warn
from bayesits.kernels.jit import Ints

# One for each rule of when the clocks change; the offset from UTC does not matter.
ZONES = ["Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York"]
ZONES += ["Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "America/Santiago"]


def across_clock_changes(times: pd.DatetimeIndex, units: Ints, name: str) -> pd.DatetimeIndex:
    """With a zone, if an hour is skipped or repeated just where that zone's clocks change.

    A repeated time is summer time first, in the order in which a unit's rows run.
    """
    if times.tz is not None or len(times) < 3 or (times == times.normalize()).all():
        return times
    least, best = _faults(times, units), times
    if not least:
        return times
    rows = pd.DataFrame({"unit": units, "time": times})
    falling = (
        np.mean(np.diff(times.asi8)[np.diff(units) == 0] < 0) > 0.5
        if len(rows) > rows["unit"].nunique() and (np.diff(units) == 0).any()
        else False
    )
    first = ~rows.duplicated(keep="last" if falling else "first").to_numpy()
    for zone in ZONES:
        try:
            zoned = times.tz_localize(zone, ambiguous=first, nonexistent="NaT")
        except (ZoneInfoNotFoundError, ValueError, OverflowError):
            continue
        if not zoned.hasnans and (faults := _faults(zoned, units)) < least:
            least, best = faults, zoned
    if best.tz is not None and first.all():
        warn(
            f"time: column {name!r} skips an hour just when the clocks go forward in {best.tz}, so "
            "that is taken as a clock change, and not as a gap. To choose, give the times a zone."
        )
    return best


def in_their_zone(moments: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Moments that were written with offsets, in a zone whose clocks showed those times.

    They stay in UTC if there is none, as when their owner travelled.
    """
    one_of_each = np.unique(wall - moments.tz_convert(None), return_index=True)[1]
    for zone in [*ZONES, *sorted(available_timezones())]:
        with suppress(ZoneInfoNotFoundError, ValueError):
            if all(
                (moments[rows].tz_convert(zone).tz_localize(None) == wall[rows]).all()
                for rows in (one_of_each, slice(None))
            ):
                return moments.tz_convert(zone)
    return moments


def _faults(times: pd.DatetimeIndex, units: Ints) -> int:
    """How many gaps between a unit's neighbouring times are not the commonest."""
    order = np.lexsort((times.asi8, units))
    gaps = np.diff(times.asi8[order])[np.diff(units[order]) == 0]
    return int(gaps.size - np.unique(gaps[gaps > 0], return_counts=True)[1].max(initial=0))

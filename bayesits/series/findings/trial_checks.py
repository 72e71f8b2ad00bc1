"""Whether an N-of-1 model misses a gradual effect, or takes a day's readings as separate."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayesits.engines import half_life
from bayesits.kernels.series import reml
from bayesits.model.timeline import Timeline
from bayesits.results import text
from bayesits.results.checks import Check
from bayesits.series.data.group import Data
from bayesits.tables.steps import wall_clock

CARRY_OVER, READINGS = "carry-over", "readings"
NODES = 8
# Both warn unasked, so they wait for more than a hint. docs/validation.md has how often they err.
EVIDENT = 7.0  # the fall in deviance that a half-life must bring
MATTERS = 0.1  # the share by which it must change the effect
CLEAR = 0.01
LEAST_READINGS = 1.5  # a day, on average


def trial_checks(data: Data) -> list[Check]:
    """Those that apply to these data."""
    first = data.units[0]
    if first.phase is None or not data.has_noise:
        return []
    gradual = first.carry_over or any(t.variable == "slope_change" for t in first.coefficients)
    return [*([] if gradual else [_carry_over(data)]), *_readings(data)]


def _carry_over(data: Data) -> Check:
    """Counts and ratings are taken as numbers, and any drift as AR(1) noise."""
    units = [series.as_numbers().lagging for series in data.units]
    phase = half_life.typical_phase(Timeline.joined(units))
    nodes = half_life.candidates(phase / 2, NODES)
    each = [half_life.own_profile(rows.observed, nodes, reml.SIMULATING) for rows in units]
    fitted = [own for own in each if np.isfinite(own).all()]
    if not fitted:
        return Check.not_run(CARRY_OVER, "The phases have too few outcomes to show an onset.")
    deviance, effect = np.sum(fitted, axis=0)[..., 0]
    best = deviance.argmin()
    gain, missed = deviance[0] - deviance[best], 1 - effect[0] / (effect[best] or np.nan)
    several = len(data.units[0].conditions) > 2  # then the first effect does not speak for all
    if gain < EVIDENT or (abs(missed) < MATTERS and not several):
        return Check(CARRY_OVER, gain, True, "No gradual onset or wearing off is evident.")
    steps, washout = float(f"{nodes[best]:.1g}"), int(np.ceil(3 * nodes[best]))
    once = all(np.count_nonzero(np.diff(own.codes[own.codes >= 0])) < 2 for own in data.units)
    size = f", perhaps by {missed:.0%}" if 0 < missed < 1 and not (several or once) else ""
    other = (
        f", or leave out the steps after each switch with washout={washout}."
        if washout <= phase / 2
        else f". A washout= would need {washout} steps, which these phases can hardly spare."
    )
    message = (
        f"The effect seems to come on and wear off gradually, with a half-life of about {steps:g} "
        f"step{'s' * (steps != 1)}. This model takes it as immediate, and so understates it{size}. "
        f"Give carry_over=True{other}"
    )
    message += " With only one switch, a trend or a drift can look the same." * once
    return Check(CARRY_OVER, gain, False, message)


def _readings(data: Data) -> list[Check]:
    """Whether days differ more than their readings explain. It applies to sub-daily times."""
    parts, terms = [], 0
    for place, series in enumerate(own.as_numbers() for own in data.units):
        times, count = series.axis.times[series.seen], series.seen.sum()
        if series.axis.step.unit not in ("second", "clock"):
            return []
        days = times.days if isinstance(times, pd.TimedeltaIndex) else wall_clock(times).normalize()
        x, y = series.x[:count], series.y[:count]
        fit, _, rank, _ = np.linalg.lstsq(x, y)
        residual, terms = y - x @ fit, terms + int(rank)
        own = {"unit": place, "day": days.factorize()[0], "code": series.groups[:count]}
        parts.append(pd.DataFrame(own | {"residual": residual / (residual.std() or 1)}))
    rows = pd.concat(parts, ignore_index=True)
    by_day = rows.groupby(["unit", "day"])
    n, count = len(rows), by_day.ngroups
    if n < LEAST_READINGS * count or count <= terms or (by_day["code"].nunique() > 1).any():
        return []
    means = by_day["residual"].transform("mean")
    between = float(np.sum(means**2)) / (count - terms)
    within = max(float(np.sum((rows["residual"] - means) ** 2)) / (n - count), 1e-12)
    p = float(fdtrc(count - terms, n - count, between / within))
    alike = (between - within) / (between + (n / count - 1) * within)
    figures = f"(intraclass correlation {alike:.2f}, p {text.stated(p)})"
    message = (
        f"A day's readings are no more alike than others {figures}."
        if p >= CLEAR
        else f"The condition changes only between days, and a day's readings hang together "
        f"{figures}. So there are {count} days to compare and not {n} readings, and this interval "
        "is likely too narrow. Give step='day' and aggregate="
        f"{_way_for(data)!r}."
    )
    return [Check(READINGS, p, p >= CLEAR, message)]


def _way_for(data: Data) -> str:
    family = data.units[0].family
    return "mean" if not family.discrete else "median" if family.size is None else "sum"

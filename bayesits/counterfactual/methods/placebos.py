"""Placebos: the same fit where there was no intervention, in another unit or at an earlier time."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesits.counterfactual.data.record import Donors
from bayesits.counterfactual.methods import least_squares
from bayesits.counterfactual.methods.least_squares import Fitted
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats

UNITS, TIME = "units", "time"
ENOUGH = 19  # placebos, for a p of 0.05
MOST_DATES, LEAST_FITTED = 99, 8  # false dates; and the outcomes that one must leave before it


class Placebos(NamedTuple):
    """The real fit, and then K placebos."""

    over: str
    labels: list[str]
    own: Fitted
    error_before: Floats  # (1 + K,)
    after: Floats  # (1 + K, h) the errors at the first h treated outcomes
    before: Floats | None  # (1 + K, n) across units, those of the baseline

    @property
    def error_after(self) -> Floats:
        """Their root mean squares."""
        return np.sqrt(np.mean(self.after**2, axis=1))

    @property
    def ratio(self) -> Floats:
        """That over the root mean square error before."""
        return self.error_after / self.error_before

    @property
    def rank(self) -> Floats:
        """Each one's, from the largest ratio down. Ties count against it."""
        return np.sum(self.ratio >= self.ratio[:, None] * (1 - 1e-9), axis=1)

    @property
    def p_value(self) -> float:
        """The real fit's rank, over the number of fits."""
        return float(self.rank[0] / len(self.labels))

    def rescaled(self) -> Floats:
        """The placebos' errors (K, m) in units of the real fit's; NaN beyond their horizon."""
        found = np.full((len(self.labels) - 1, self.own.after.shape[1]), np.nan)
        scale = self.error_before[0] / self.error_before[1:, None]
        found[:, : self.after.shape[1]] = self.after[1:] * scale
        return found


def placebos(data: Donors, over: str | None) -> Placebos:
    """Across the controls or in time. By default the first, unless the second has clearly more."""
    if over not in (UNITS, TIME, None):
        raise DataError(f"over: got {over!r}. {choices(over, [UNITS, TIME])}")
    if over is None:
        enough = len(data.names) >= max(2, min(ENOUGH, len(_false_dates(data)[0])))
        over = UNITS if enough or (data.treated is not None and len(data.names) > 1) else TIME
    return _across_units(data) if over == UNITS else _in_time(data)


def _across_units(data: Donors) -> Placebos:
    count = len(data.names)
    if count < 2:
        raise DataError(
            f"over: placebos across units need two controls or more, and there are {count}. Use "
            "over='time'."
        )
    found = least_squares.fit(data, np.roll(np.arange(count + 1), 1))
    own, labels = Fitted(*(part[:1] for part in found)), [data.treated or data.outcome, *data.names]
    return Placebos(UNITS, labels, own, found.error_before, found.after, found.before)


def _false_dates(data: Donors) -> tuple[list[int], int]:
    """Positions among the baseline's outcomes; and how many outcomes are compared from each."""
    n = int(data.before.sum())
    horizon, least = min(int(data.after.sum()), n // 3), max(LEAST_FITTED, n // 3)
    dates = np.arange(least, n - horizon + 1)
    picked = np.linspace(0, dates.size - 1, min(dates.size, MOST_DATES)).round().astype(int)
    y = data.values[data.before]
    return [date for date in dates[picked].tolist() if np.ptp(y[:date])], horizon


def _in_time(data: Donors) -> Placebos:
    dates, horizon = _false_dates(data)
    if not dates:
        raise DataError(
            f"over: placebos in time need a longer baseline than {data.before.sum()} outcomes. "
            "Use over='units' if there are controls, or 'bayes'."
        )
    each = [data, *(data.pretending(date, horizon) for date in dates)]
    fits = [least_squares.fit(own, np.array([len(own.names)])) for own in each]
    labels = [data.axis.show_tick(own.start) for own in each]
    after = np.array([own.after[0, :horizon] for own in fits])
    return Placebos(TIME, labels, fits[0], np.hstack([f.error_before for f in fits]), after, None)


def as_dataset(data: Donors, found: Placebos) -> xr.Dataset:
    """As `CounterfactualFit.placebos` gives them."""
    variables = {"average": found.after.mean(axis=1), "error_before": found.error_before}
    variables |= {"error_after": found.error_after, "ratio": found.ratio, "rank": found.rank}
    table = xr.Dataset(
        {name: ("placebo", values) for name, values in variables.items()},
        coords={"placebo": np.array(found.labels, object)},
        attrs={"kind": "placebos", "over": found.over, "p_value": found.p_value}
        | {"outcome": f"log({data.outcome})" if data.multiplies else data.outcome}
        | {"time": data.axis.name, "real": found.labels[0], "treated_times": found.after.shape[1]},
    )
    if found.before is None:
        return table
    errors = np.hstack([found.before, found.after])
    times = {"time": data.axis.times[data.before | data.after]}
    return table.assign(gap=(("placebo", "time"), errors)).assign_coords(times)


def each_kind(data: Donors) -> list[xr.Dataset]:
    """The placebos across units and those in time, as far as the data have any."""
    kinds = [UNITS] * (len(data.names) > 1) + [TIME] * bool(_false_dates(data)[0])
    return [as_dataset(data, placebos(data, over)) for over in kinds]

"""Which of several units' outcomes are fitted, and which are compared with that fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayesits.errors import DataError, counted, listing
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.model.forecast import Horizon
from bayesits.model.mean import INTERCEPT, TREND
from bayesits.model.outcomes import Family
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Term
from bayesits.series.data.group import Group
from bayesits.series.data.record import Series
from bayesits.tables.axis import show

LEAST_FOR_TREND = 3  # untreated outcomes from which a unit's own line can be found
ROUNDS, PRIOR_STEPS = 30, 2.0  # of the search for units' scales; and what steadies it
LEAST_STEPS = 4  # from one outcome to the next, for a unit to have a scale of its own


class Unit(NamedTuple):
    """One unit that has untreated outcomes."""

    label: str
    series: Series
    rows: Timeline  # all, with its own columns and then the covariates, centred
    when: Ints  # each row's place among the time effects; -1 if that time has none
    fitted: Bools
    compared: Bools

    @property
    def horizon(self) -> Horizon:
        """The rows that are fitted, and those that are forecast."""
        return Horizon(self.rows.take(self.fitted), self.rows.take(self.compared))

    @property
    def baseline(self) -> Timeline:
        """All rows, with the fitted outcomes alone."""
        return replace(self.rows, y=np.where(self.fitted, self.rows.y, np.nan))

    @property
    def since(self) -> Ints:
        """The steps of each compared row from its intervention, which is step 0."""
        return self.rows.t[self.compared] - first_treated(self.series)


def first_treated(series: Series) -> int:
    """The tick of a unit's first intervention, before any phase-in."""
    steps = series.phase_in_steps or [0] * len(series.starts)
    return min(start - own for start, own in zip(series.starts, steps, strict=True))


@dataclass(frozen=True, eq=False)
class Cells:
    """The untreated outcomes of a group, and the treated ones that they can forecast.

    With `early` steps, it is a placebo: each intervention is put so much earlier, and those steps
    are what is compared.
    """

    group: Group
    early: int = 0

    @property
    def family(self) -> Family:
        """The kind of outcome."""
        return self.group.units[0].family

    @property
    def multiplies(self) -> bool:
        """Whether the model is of logarithms or of log rates."""
        return self.group.units[0].ratio is not None

    @cached_property
    def own_terms(self) -> list[Term]:
        """The coefficients in which units differ: intercept, any trend, and any season."""
        return [t for t in self.group.units[0].coefficients if t.role in ("baseline", "season")]

    @cached_property
    def covariates(self) -> list[Term]:
        """The coefficients that they share."""
        return [t for t in self.group.units[0].coefficients if t.role == "covariate"]

    @cached_property
    def times(self) -> Ints:
        """The steps of the calendar at which some unit has an untreated outcome."""
        each = zip(self.group.units, self.group.shifts, self._masks, strict=True)
        return np.unique(np.hstack([shift + s.axis.ticks[own[0]] for s, shift, own in each]))

    @cached_property
    def time_labels(self) -> list[str]:
        """Those times, as the data have them."""
        found: dict[int, str] = {}
        for unit in self.units:
            times = unit.series.axis.times[unit.fitted]
            found |= dict(zip(unit.when[unit.fitted].tolist(), map(show, times), strict=True))
        return [found[place] for place in range(self.times.size)]

    @cached_property
    def units(self) -> list[Unit]:
        """The units with an untreated outcome. The first has the most, and is the reference."""
        group, terms, found = self.group, [*self.own_terms, *self.covariates], []
        places = [group.units[0].coefficients.index(term) for term in terms]
        seen = np.vstack(
            [s.columns[own[0]] for s, own in zip(group.units, self._masks, strict=True)]
        )
        centre = seen.mean(axis=0)[places] * [term.role == "covariate" for term in terms]
        for label, series, shift, (fitted, wanted) in zip(
            group.labels, group.units, group.shifts, self._masks, strict=True
        ):
            if not fitted.any():
                continue
            calendar, x = shift + series.axis.ticks, series.columns[:, places] - centre
            if TREND in terms:
                x[:, 1] -= x[fitted, 1].mean()
            when = np.where(
                np.isin(calendar, self.times), np.searchsorted(self.times, calendar), -1
            )
            rows = replace(series.timeline, coefficients=tuple(terms), x=x)
            found.append(Unit(label, series, rows, when, fitted, wanted & (when >= 0)))
        found = _linked(found, self.times.size)
        most = max(found, key=lambda unit: unit.fitted.sum())
        return sorted(found, key=lambda unit: unit is not most)

    @cached_property
    def treated(self) -> list[Unit]:
        """Those of them that have an outcome to compare, in the group's order."""
        own = {unit.label: unit for unit in self.units if unit.compared.any()}
        return [own[label] for label in self.group.labels if label in own]

    @property
    def untreated(self) -> Group:
        """The `units` with their fitted outcomes alone."""
        own = tuple(replace(unit.series, values=unit.baseline.y) for unit in self.units)
        return replace(self.group, labels=tuple(unit.label for unit in self.units), units=own)

    @cached_property
    def observed(self) -> Floats:
        """The compared outcomes (N,) on their own scale, one unit after another."""
        return np.hstack([unit.series.as_given[unit.compared] for unit in self.treated])

    @cached_property
    def owner(self) -> Ints:
        """Each one's place among the `treated`."""
        return np.repeat(np.arange(len(self.treated)), [u.compared.sum() for u in self.treated])

    @cached_property
    def sizes(self) -> Floats | None:
        """For logarithms, what each one's log ratio is weighted by: its unit's usual outcome."""
        if not self.group.units[0].logged:
            return None
        return np.exp([unit.horizon.past.y.mean() for unit in self.treated])[self.owner]

    @cached_property
    def scales(self) -> dict[str, float]:
        """Each unit's sigma over the typical one. For counts, whose noise is latent, all are 1."""
        steps = np.full((len(self.units), self.times.size), np.nan)
        for place, unit in enumerate(self.units):
            steps[place, unit.when[unit.fitted]] = unit.rows.y[unit.fitted]
        found = np.ones(len(steps)) if self.family.discrete else _scales(np.diff(steps))
        return {unit.label: float(own) for unit, own in zip(self.units, found, strict=True)}

    @cached_property
    def _masks(self) -> list[tuple[Bools, Bools]]:
        """Each unit's rows that are fitted, and those that it would have compared."""
        found = []
        for series in self.group.units:
            before, after = series.seen & (series.codes == 0), series.seen & (series.codes > 0)
            if self.early:
                held = before & (series.axis.ticks >= first_treated(series) - self.early)
                after = held & after.any() & ((before & ~held).sum() >= self.least_baseline)
                before = before & ~after
            found.append((before, after))
        return found

    @property
    def least_baseline(self) -> int:
        """The untreated outcomes that fix a unit's own line."""
        return LEAST_FOR_TREND if TREND in self.own_terms else 1

    def require_comparison(self) -> None:
        """Refuse a group in which no treated outcome has an untreated one beside it."""
        if not self.treated:
            raise DataError(
                "time_effects: no treated outcome has an untreated unit at the same time that was "
                "also seen in its baseline, so the effect cannot be told from a shock that all "
                "units share. Add units that were treated later or never, or drop time_effects."
            )
        self._require_distinct_covariates()
        count = sum(int(unit.fitted.sum()) for unit in self.units)
        needed = self.times.size + (len(self.units) - 1) * self.own_line + len(self.covariates) + 2
        if count < needed:
            raise DataError(
                f"time_effects: the {count} untreated outcomes are too few for an effect of each "
                f"time and a line for each unit, which need {needed}. Give trend=False, or add "
                "times or units."
            )

    def _require_distinct_covariates(self) -> None:
        x = pd.DataFrame(np.vstack([unit.horizon.past.x for unit in self.units]))
        of_unit = np.repeat(np.arange(len(self.units)), [u.fitted.sum() for u in self.units])
        when = np.hstack([unit.when[unit.fitted] for unit in self.units])
        for column, term in enumerate(self.covariates, len(self.own_terms)):
            for keys, alike in [(of_unit, "within each unit"), (when, "across units at each time")]:
                if x[column].groupby(keys).nunique().max() == 1:
                    raise DataError(
                        f"covariates: {term.name!r} is constant {alike} in the untreated rows, so "
                        "the units' levels and the time effects already stand for it. Leave it out."
                    )

    @property
    def own_line(self) -> int:
        """The terms of a unit's own line."""
        return sum(term in (INTERCEPT, TREND) for term in self.own_terms)

    def cautions(self) -> Iterator[str]:
        """The outcomes that cannot be used, and why."""
        used = {unit.label: unit for unit in self.units}
        if self.group.empty:
            empty = listing(map(repr, self.group.empty), 20)
            yield f"unit: left out, for having no outcome: {empty}."
        if always := [repr(label) for label in self.group.labels if label not in used]:
            yield f"unit: left out, for having no untreated outcome: {listing(always, 20)}."
        lost = [(u, u.series.seen & (u.series.codes > 0) & ~u.compared) for u in self.units]
        times = [time for unit, own in lost for time in unit.series.axis.times[own]]
        if times:
            yield (
                f"time_effects: the effect leaves out {counted(len(times), 'treated outcome')}, "
                f"the first at {show(min(times))}, since no unit to compare with is untreated then."
            )


def _linked(units: list[Unit], times: int) -> list[Unit]:
    """Without the compared rows whose time no chain of untreated outcomes ties to their unit."""
    fitted = [
        (times + place, when) for place, own in enumerate(units) for when in own.when[own.fitted]
    ]
    graph = coo_array(
        (np.ones(len(fitted)), tuple(np.transpose(fitted))), (times + len(units),) * 2
    )
    part = connected_components(graph, directed=False)[1]
    each = enumerate(units, times)
    return [u._replace(compared=u.compared & (part[u.when] == part[place])) for place, u in each]


def _scales(steps: Floats) -> Floats:
    """From the steps (J, T) between units' outcomes: each one's SD over the typical SD.

    EM parts each step into what the units share and their own. The logarithms are then drawn
    together by as much as chance explains their spread, so units that are alike all get 1.
    """
    known = ~np.isnan(steps)
    known &= known.sum(axis=0) > 1
    counts = known.sum(axis=1)
    enough = counts >= LEAST_STEPS
    if enough.sum() < 3:  # two units' variances show only as their sum
        return np.ones(len(steps))
    steps, known, counts = np.nan_to_num(steps)[enough], known[enough], counts[enough]
    variance, trend = np.full(counts.size, np.var(steps[known]) or 1.0), np.zeros((counts.size, 1))
    for _ in range(ROUNDS):
        weight = known / variance[:, None]
        doubt = 1 / weight.sum(axis=0).clip(1e-300)
        own = (steps - doubt * np.sum(weight * (steps - trend), axis=0)) * known
        trend = own.sum(axis=1, keepdims=True) / counts[:, None]
        squares = np.sum(np.where(known, (own - trend) ** 2 + doubt, 0), axis=1)
        variance = (squares + PRIOR_STEPS * np.median(variance)) / (counts - 1 + PRIOR_STEPS)
    logs, chance = np.log(variance) - np.log(variance).mean(), 3 / counts
    real = max(logs.var(ddof=1) - chance.mean(), 0)
    found = np.ones(enough.size)
    found[enough] = np.exp(logs * real / (real + chance) / 2)
    return found

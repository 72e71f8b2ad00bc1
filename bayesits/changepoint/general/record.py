"""A checked panel under the general model: each unit is a series, with a change added."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.changepoint.data.record import BasePanel
from bayesits.changepoint.general.form import Form
from bayesits.common.season import Cycle, columns_of_cycles, season_times
from bayesits.kernels.jit import Floats, Ints
from bayesits.model import predictive
from bayesits.model.mean import line_columns, linear_parts
from bayesits.model.outcomes import Observations
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.units import of_unit, spread_of
from bayesits.results.terms import POSITIVE, Draws, Term

TOGETHER = Term("unit_correlation", "noise", bounds=(0.0, 1.0))
SCATTER = Term("change_point_sd", "spread", bounds=POSITIVE)
OWN_TIME = Term("change_point", "location")
MOST_LINK_SPREAD = 1.0


class Change(NamedTuple):
    """S versions of one unit's change."""

    size: Floats  # (2, S) in level and in slope
    tau: Floats  # (S,) as a tick

    def at(self, ticks: Ints) -> Floats:
        """What it adds (S, n) to the mean, on the scale of the link."""
        since = ticks - self.tau[:, None]
        return np.where(since >= 0, self.size[0, :, None] + self.size[1, :, None] * since, 0.0)


@dataclass(frozen=True, eq=False)
class GeneralPanel(BasePanel):
    """The form of the model, and the columns that it needs beside the outcomes."""

    form: Form
    cycles: tuple[Cycle, ...] = ()
    season_unstated: bool = False
    sizes: Floats | None = None  # (J, R) the exposure or the trials
    size_name: str | None = None
    covariates: Mapping[Term, Floats] = field(default_factory=dict)  # (J, R) each

    @cached_property
    def _columns(self) -> dict[Term, Floats]:
        """The baseline's regressors, (R,) or (J, R)."""
        axis, form = self.data.axis, self.form
        line = line_columns(
            axis.ticks, 0 * axis.ticks, [""], [], trend=form.trend, slope_change=False
        )
        times = [season_times(axis, cycle.period) for cycle in self.cycles]
        return {
            **line,
            **columns_of_cycles(self.cycles, times, complete=form.drifts),
            **self.covariates,
        }

    @cached_property
    def model(self) -> SeriesModel:
        """That of any one unit, with no change."""
        mean = linear_parts(list(self._columns), "", self.cycles)
        return SeriesModel.of(mean, self.form.outcome, None, self.form.noise)

    @cached_property
    def spans(self) -> list[slice]:
        """Each unit's rows of the axis, from its first outcome to its last."""
        seen = (np.flatnonzero(~np.isnan(row)) for row in self.data.values)
        return [slice(own[0], own[-1] + 1) for own in seen]

    @cached_property
    def timelines(self) -> list[Timeline]:
        """Those rows. Where a gap lacks a covariate or a size, it is interpolated."""
        found, shape = [], self.data.values.shape
        sizes = np.ones(shape) if self.sizes is None else self.sizes
        whole = [np.broadcast_to(own, shape) for own in (*self._columns.values(), sizes)]
        for unit, span in enumerate(self.spans):
            ticks, y = self.data.axis.ticks[span], self.data.values[unit, span]
            *x, size = (_filled(ticks, own[unit, span]) for own in whole)
            terms = self.model.coefficients
            found.append(Timeline.of_one(terms, ticks, 0 * ticks, [], np.column_stack(x), y, size))
        return found

    @cached_property
    def spreads(self) -> Floats:
        """The SD (J,) that each unit's baseline leaves, on the scale of the link."""
        return np.array([self._spread(rows) for rows in self.timelines])

    def _spread(self, rows: Timeline) -> float:
        sample = Observations.of(self.form.outcome, rows).centred()
        x = np.linalg.qr(sample.x)[0][:, : len(sample.y) // 2]  # half is left to judge it by
        if not sample.family.discrete:
            centred = sample.y - sample.y.mean()
            return float(np.std(centred - x @ (x.T @ centred)))
        glm = sample.with_columns(np.c_[sample.x[:, 0], x[:, 1:]]).glm()
        squares = np.sum((sample.y - glm.mean) ** 2 / glm.weight.clip(1e-12))
        return float(
            np.fmin(np.sqrt(max(squares, x.shape[0] / 2) / glm.weight.sum()), MOST_LINK_SPREAD)
        )

    @cached_property
    def change_terms(self) -> list[Term]:
        """The changes, with no unit: with pooling, the population's."""
        return [Term(name, "effect") for name in self.form.changes]

    @cached_property
    def panel_terms(self) -> list[Term]:
        """The terms that no one unit has, and that have priors."""
        pooled = self.change_terms if self.form.pooled else []
        scatter = [SCATTER] if self.form.unit_times else []
        together = [TOGETHER] if self.form.shared_shocks else []
        return [*scatter, *pooled, *map(spread_of, pooled), *together]

    @cached_property
    def new_terms(self) -> list[Term]:
        """With pooling, each change in a unit that has not been studied."""
        pooled = self.change_terms if self.form.pooled else []
        return [Term(f"{term.variable}_new", "derived") for term in pooled]

    @cached_property
    def own_terms(self) -> list[Term]:
        """The terms that each unit has, without its label."""
        time = [OWN_TIME] if self.form.unit_times else []
        return [*time, *self.change_terms, *self.model.series_terms]

    def labelled(self, term: Term, unit: int) -> Term:
        """One unit's own value of one of those."""
        label = self.labels[unit]
        if term == OWN_TIME or (self.form.pooled and term in self.change_terms):
            return of_unit(term, str(label))
        return replace(term, unit=label)

    @cached_property
    def terms(self) -> list[Term]:
        """The time, the panel's terms, and then each of the others for every unit."""
        own = [self.labelled(t, unit) for t in self.own_terms for unit in range(len(self.labels))]
        return [*self.common_terms, *self.panel_terms, *self.new_terms, *own]

    def values_of(
        self, unit: int, change: Change, series: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """One unit's terms by name, from its change and the terms of its series."""
        time = np.interp(change.tau, self.candidates, self.numbers[0])
        found = {
            **series,
            OWN_TIME.name: time,
            **dict(zip(self.form.changes, change.size, strict=False)),
        }
        return {self.labelled(term, unit).name: found[term.name] for term in self.own_terms}

    def pack(self, chosen: Ints, values: Mapping[str, Floats]) -> Draws:
        """All terms in order, from each version's candidate and the others by name."""
        times = dict(zip((t.name for t in self.common_terms), self.numbers[:, chosen], strict=True))
        found = {**values, **times}
        return Draws.from_columns({term.name: found[term.name] for term in self.terms})

    def change_of(self, draws: Draws, unit: int) -> Change:
        """One unit's change, from versions of all terms."""
        size = np.zeros((2, len(draws)))
        size[: len(self.change_terms)] = [
            draws[self.labelled(t, unit).name] for t in self.change_terms
        ]
        time = self.labelled(OWN_TIME, unit) if self.form.unit_times else OWN_TIME
        return Change(size, np.interp(draws[time.name], self.numbers[0], self.candidates))

    def series_of(self, draws: Draws, unit: int) -> Draws:
        """One unit's draws as a series has them, with its change as a curve of the mean."""
        terms, rows = self.model.series_terms, self.timelines[unit]
        own = Draws.of(terms, draws.stacked([self.labelled(term, unit) for term in terms]))
        return own.with_curves({predictive.EFFECT: self.change_of(draws, unit).at(rows.ticks)})

    def to_dataset(self) -> xr.Dataset:
        """The panel in a form that can be saved."""
        arrays = {f"covariate_{i}": own for i, own in enumerate(self.covariates.values())}
        arrays |= {} if self.sizes is None else {"sizes": self.sizes}
        options = {name: getattr(self, name) for name in ("cycles", "season_unstated", "size_name")}
        options["covariates"] = [(term.variable, term.dim, term.label) for term in self.covariates]
        state = super().to_dataset().assign({k: (("unit", "time"), v) for k, v in arrays.items()})
        return state.assign_attrs(options=options | {"form": asdict(self.form)})

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> "GeneralPanel":
        """The inverse of `to_dataset`."""
        options: dict[str, Any] = state.attrs["options"]
        covariates = {
            Term(variable, "covariate", dim, label): state[f"covariate_{i}"].to_numpy()
            for i, (variable, dim, label) in enumerate(options["covariates"])
        }
        return cls(
            *cls.restored(state),
            Form(**options["form"]),
            tuple(Cycle(*own) for own in options["cycles"]),
            options["season_unstated"],
            state["sizes"].to_numpy() if "sizes" in state else None,
            options["size_name"],
            covariates,
        )


def _filled(ticks: Ints, values: Floats) -> Floats:
    known = np.isfinite(values)
    return values if known.all() else np.asarray(np.interp(ticks, ticks[known], values[known]))

"""A running trial as a design: its outcomes so far, and the rest from the posterior predictive."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesits.common import left_out
from bayesits.errors import DataError
from bayesits.kernels.jit import Bools, Floats
from bayesits.model import predictive
from bayesits.model.carry_over import washing_out
from bayesits.model.outcomes import DiscreteFamily
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.protocol import Analysis, Design, Method, Parameter, as_in_design, prepared
from bayesits.results.terms import Draws
from bayesits.series.data.group import Data, Group
from bayesits.series.data.record import Series
from bayesits.series.methods import schemes
from bayesits.series.plan import power_methods, trial_methods
from bayesits.series.plan.planned import Part, PlannedSeries

PARTICLES = 64  # for each draw, that carry latent noise up to the last outcome


@dataclass(frozen=True, eq=False)
class Continuation(Design):
    """Its simulated studies are (size, rows of all units). Each comes from one draw."""

    data: Data
    model: SeriesModel
    draws: Draws
    at: int | None = None  # the step that it has reached, where that has no outcome

    def __post_init__(self) -> None:
        first = self.data.units[0]
        if self.model.drifts or first.control is not None or self.draws.curves:
            raise DataError(
                "fit: a trial can be carried on only under AR(1) noise, with no control and "
                "nothing added in PyMC. Fit it without those."
            )
        if self.at is not None and self.at < (last := max(map(_last_recorded, self.data.units))):
            raise DataError(
                f"at: step {self.at} lies before the last outcome, at step {last}. To look as of "
                "then, fit the rows up to it."
            )
        if not self._to_come.any():
            raise DataError(
                "fit: its study has no steps still to come. Give its schedule as phase=, or add a "
                "row with a phase and no outcome for each of them."
            )
        rows = self.data.timeline
        if np.isnan(np.c_[rows.x, rows.size][self._to_come]).any():
            raise DataError(
                "fit: the steps still to come lack a covariate, an exposure or their trials. Fill "
                "in what is expected."
            )

    @property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The effects, whose values it does not take: its draws are its own."""
        return dict.fromkeys(self.testable, 1.0)

    @property
    def testable(self) -> list[str]:
        """The effects."""
        return [term.name for term in self.model.coefficients if term.role == "effect"]

    @property
    def steps_done(self) -> int:
        """By default the last step that has an outcome, in the unit that is furthest on."""
        return self.at or max(map(_last_recorded, self.data.units))

    @property
    def so_far(self) -> Floats:
        """The trial as it is now, as a batch of one."""
        return self.data.timeline.y[None]

    @cached_property
    def _counted(self) -> Bools:
        """The rows whose outcomes the analysis takes, or would take."""
        each = self.data.units
        washed = [washing_out(own.axis.ticks, own.codes, own.washout) for own in each]
        excluded = [
            left_out.within(own.axis, list(map(left_out.from_words, own.exclusions)))
            for own in each
        ]
        return (
            ~np.concatenate(washed)
            & ~np.concatenate(excluded)
            & (self.data.timeline.condition >= 0)
        )

    @cached_property
    def _to_come(self) -> Bools:
        later = [own.axis.ticks > (self.at or _last_recorded(own)) for own in self.data.units]
        return np.concatenate(later) & self._counted

    @cached_property
    def missing_share(self) -> float:
        """That of the outcomes so far, which those to come are given too."""
        return float(1 - self.data.timeline.seen[self._counted & ~self._to_come].mean())

    @as_in_design
    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Floats:
        """The outcomes so far, and new ones whose noise goes on from the last of those."""
        model, found = self.model, np.tile(self.so_far, (size, 1))
        picked = self.draws.take(rng.integers(len(self.draws), size=size))
        for rows, draws in predictive.by_unit(model, self.data.timeline, picked):
            ahead = rows.take(
                [np.flatnonzero(rows.seen)[-1], *np.flatnonzero(self._to_come[rows.place])]
            )
            noise = predictive.simulate_noise(model, ahead, draws, rng)
            kept = draws["rho"] ** (ahead.ticks - ahead.ticks[0])[:, None]
            noise += kept * (self._last_noise(rows.observed, draws, rng) - noise[0])
            eta = predictive.mean_of(model, ahead, draws) + noise
            y = model.outcome.simulate(eta, ahead.size[:, None], draws, rng)
            y = np.where(rng.random(y.shape) < self.missing_share, np.nan, y)
            found[:, ahead.place[1:]] = y[1:].T
        return found

    def _last_noise(self, rows: Timeline, draws: Draws, rng: np.random.Generator) -> Floats:
        """The noise (S,) at one unit's last outcome. Latent noise is drawn by a particle filter."""
        family, mean = self.model.outcome, predictive.mean_of(self.model, rows, draws)
        if not isinstance(family, DiscreteFamily):
            return np.asarray(rows.y[-1] - mean[-1])
        (r, sd), noise = (
            self.model.noise.steps(draws, rows.gaps[:, None]),
            np.zeros((PARTICLES, len(draws))),
        )
        for t in range(rows.y.size):
            noise = r[t] * noise + sd[t] * rng.standard_normal(noise.shape)
            y, size = rows.y[t : t + 1, None], rows.size[t : t + 1, None]
            logs = family.log_likelihood(y, size, mean[t] + noise, draws)
            below = np.exp(logs - logs.max(axis=0)).cumsum(axis=0)
            marks = rng.random(noise.shape) * below[-1]
            noise = np.take_along_axis(noise, (below[:, None] < marks).sum(axis=0), axis=0)
        return np.asarray(noise[0])

    @as_in_design
    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """One of the methods that a design of this study would have."""
        if method.name == "permutation" and not self.model.carries_over:
            scheme = schemes.of_schedule(self.data.by_label)
            study = (self._as_study, scheme, self.testable.index(term), alpha)
            return prepared({"permutation": trial_methods.randomization}, method, study)
        plan = PlannedSeries(self.model, self.data.units[0].timeline, term, alpha, self)
        return power_methods.prepare(plan, method)

    def _as_study(self, y: Floats) -> Data:
        each = zip(self.data.units, self.data.timeline.units, strict=True)
        units = tuple(replace(series, values=y[rows.place]) for series, rows in each)
        return replace(self.data, units=units) if isinstance(self.data, Group) else units[0]

    @property
    def _every_unit(self) -> Timeline:
        return self.data.timeline

    def _parts(self, data: Floats) -> Iterator[Part]:
        units = self.data.timeline.units
        for place, (series, rows) in enumerate(zip(self.data.units, units, strict=True)):
            own = replace(series.timeline, y=np.nan * rows.y)
            yield Part(own, np.arange(len(data)) * len(units) + place, data[:, rows.place])

    def _steps(self) -> int:
        return int(self.data.timeline.t[self._counted].max())

    def _until(self, data: Floats, look: int) -> Floats:
        return np.where(self.data.timeline.t > look, np.nan, data)


def _last_recorded(series: Series) -> int:
    """The last tick with an outcome, even one that is left out."""
    aside = [own for own in (series.washed_out, series.excluded) if own is not None]
    return int(series.axis.ticks[np.isfinite([series.values, *aside]).any(axis=0)][-1])

"""The effect of a series, or of several units' series, over a window of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Bools, Floats
from bayesits.model import predictive
from bayesits.model.carry_over import washing_out
from bayesits.model.mean import TREND
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.versions import Versions
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Measure, Window, is_positive, relative_to
from bayesits.results.terms import Draws
from bayesits.series.data.gaps import filled, treated
from bayesits.series.data.group import Data, Group
from bayesits.series.findings import sums
from bayesits.series.findings.versions import own_rows, thinned_draws, versions_of
from bayesits.series.methods.own_fits import fits_behind

NO_INTERVENTION = "a baseline alone has no effect. To plan from it, use bi.plan_from_history."
POOLED_RATINGS = (
    "{}: a pooled frequentist fit of ratings has an odds ratio alone, since each unit had its own "
    "cut points. See ratios(), or use 'bayes'."
)


@dataclass(frozen=True, eq=False)
class Effects:
    """A fit's effects. Its curves are worked out once, however many windows are asked for."""

    data: Data
    model: SeriesModel
    answer: Answer

    def over(self, window: Window) -> Effect:
        """With units: the population's effect at all their treated times, or one unit's own."""
        if not self._is_effect.any():
            raise DataError(f"intervention: {NO_INTERVENTION}")
        unit, inside = window.place_among(list(self.data.by_label)), []
        for place, (series, rows) in enumerate(zip(self.data.units, self._rows, strict=True)):
            chosen = window.holds(series.axis, rows.t) & (unit in (None, place))
            inside.append(chosen & self._counted[place])
        if not np.concatenate(inside).any():
            rows = self._rows[unit or 0]
            raise window.empty(self.data.units[unit or 0].axis, rows.t[self._counted[unit or 0]])
        return self.within(inside, window.prob, unit)

    def within(self, inside: Sequence[Bools], prob: float, unit: int | None = None) -> Effect:
        """Over the treated rows that are `inside`, for each unit."""
        picked = [rows.take(own) for rows, own in zip(self._rows, inside, strict=True)]
        x, seen = np.vstack([r.x for r in picked]), np.concatenate([r.seen for r in picked])
        first, weights = self.data.units[0], np.where(self._is_effect, x, 0).mean(axis=0)
        linked = self._of_sum(weights, prob, unit)  # the mean effect on the scale of the model
        rated = isinstance(first.family, Ordinal)
        nonlinear = predictive.EFFECT in self.answer.draws.curves or first.carry_over or rated
        if first.ratio is None and not nonlinear:
            total = linked.times(seen.size)
            return Effect.of_total(total, relative_to(total, self._observed(inside).sum()), seen)
        if isinstance(self.data, Group) and unit is None and not self.answer.bayesian:
            if rated:
                raise DataError(POOLED_RATINGS.format("effect"))
            return Effect.of_total(*self._of_even_ratio(inside, linked), seen)
        total, relative = self._by_versions(inside, prob, of_population=unit is None)
        relative = Measure() if rated else relative  # a scale of ratings has no true zero
        if first.family.size != "trials" and not nonlinear:
            # One ratio throughout has known limits. Several are near their weighted mean's.
            effects = np.where(self._is_effect, x, 0)
            if not np.ptp(effects, axis=0).any():
                relative = linked.mapped(np.expm1)
            elif not self.answer.bayesian and relative is not None:
                linked = self._of_sum(self._shares(inside) @ effects, prob, unit)
                bend = np.log1p(relative.estimate) - linked.estimate
                relative = linked.mapped(lambda effect: np.expm1(effect + bend))
            if first.logged and relative is not None:
                observed = self._observed(inside).sum()
                total = relative.mapped(lambda share: observed * (1 - 1 / (1 + share)))
        tested: dict[str, Any] = {"p_value": linked.p_value}
        relative = relative if rated else relative and relative._replace(**tested)
        return Effect.of_total(total._replace(**tested), relative, seen)

    def at_tick(self, tick: int, prob: float) -> Effect:
        """In one series, at its last treated row up to a tick; or else at its first."""
        rows = self._rows[0]
        ticks = rows.t[self._counted[0]]
        return self.within([rows.t == ticks[ticks <= tick].max(initial=ticks[0])], prob)

    def slope_after(self, prob: float) -> Measure | None:
        """The mean slope of one series since its last intervention, on the scale of the model."""
        rows = self._rows[0]
        ends = np.flatnonzero(treated(rows) & (rows.condition == rows.condition.max()))[[0, -1]]
        of_line = [t == TREND or t.variable.endswith("slope_change") for t in rows.coefficients]
        if not any(of_line) or not np.ptp(ends) or self.answer.draws.curves:
            return None
        weights = np.where(of_line, np.diff(rows.x[ends], axis=0)[0], 0) / np.ptp(rows.t[ends])
        if not self.model.drifts or self.answer.method in ("quasi", "hac"):
            return self._of_sum(weights, prob, None)
        own = self._versions[0]
        drifted = np.diff(own.level[ends], axis=0)[0] / np.ptp(rows.t[ends])
        return own.measure(own.draws.stacked(rows.coefficients) @ weights + drifted, prob)

    @cached_property
    def _rows(self) -> list[Timeline]:
        """Each unit's, at every step; unless curves were added to the mean at its own rows."""
        if self.answer.draws.curves:
            return own_rows(self.data)
        return [filled(self.data, unit) for unit in range(len(self.data.units))]

    @cached_property
    def _counted(self) -> list[Bools]:
        """Each unit's treated rows. Nothing is known of the effect in a wash-out."""
        each = zip(self.data.units, self._rows, strict=True)
        return [treated(r) & ~washing_out(r.t, r.condition, own.washout) for own, r in each]

    @cached_property
    def _versions(self) -> list[Versions]:
        return list(versions_of(self.data, self.model, self.answer, self._rows))

    @property
    def _is_effect(self) -> Bools:
        return self.data.units[0].is_effect

    def _of_sum(self, weights: Floats, prob: float, unit: int | None) -> Measure:
        data, model, answer = self.data, self.model, self.answer
        if unit is None or not isinstance(data, Group):
            return sums.of_sum(data, model, answer, weights, prob)
        if answer.bayesian:
            draws = list(predictive.by_unit(model, data.timeline, answer.draws))[unit][1]
            return Measure.of_draws(draws.stacked(model.coefficients) @ weights, prob)
        fits, tested_only = fits_behind(data, answer), answer.method == "permutation"
        estimate, se = (part[unit] for part in fits.of_sum(weights))
        return Measure(estimate) if tested_only else sums.by_t(estimate, se, fits.df[unit], prob)

    def _observed(self, inside: Sequence[Bools]) -> Floats:
        """Each unit's sum of outcomes in its window, with the fitted mean in any gaps."""
        found = []
        for unit, (rows, own) in enumerate(zip(self._rows, inside, strict=True)):
            y = rows.y[own & rows.seen]
            found.append(np.sum(np.exp(y) if self.data.units[0].logged else y))
            if (gaps := own & ~rows.seen).any():
                versions = self._versions[unit]
                imputed = versions.measure(versions.summed(gaps)[0], 0.5).estimate
                if np.isnan(imputed):  # the unit has no fit of its own
                    series = self.data.units[unit]
                    imputed = np.nanmean(series.as_given) * gaps.sum()
                found[-1] += imputed
        return np.array(found)

    def _shares(self, inside: Sequence[Bools]) -> Floats:
        """Each row's share of what was expected in a window, at a frequentist fit's estimates."""
        each = zip(self._versions, inside, strict=True)
        expected = np.concatenate(
            [
                own._replace(draws=own.draws.take([0]), level=own.level[:, :1]).curves_at(rows)[
                    "counterfactual"
                ][:, 0]
                for own, rows in each
            ]
        )
        return expected / expected.sum()

    def _of_even_ratio(
        self, inside: Sequence[Bools], linked: Measure
    ) -> tuple[Measure, Measure | None]:
        """The total and the relative effect, if every outcome was changed by the same ratio."""
        observed = self._observed(inside)[:, None]
        sizes = np.array(
            [[rows.size[own].sum()] for rows, own in zip(self._rows, inside, strict=True)]
        )
        share = observed / sizes.clip(1e-300) * (self.model.outcome.size == "trials")

        def total(effect: Floats) -> Floats:
            return np.sum(observed - observed / (share + (1 - share) * text.exp(effect)), axis=0)

        found = linked.mapped(total)
        return found, relative_to(found, observed.sum()) if share.any() else linked.mapped(np.expm1)

    def _by_versions(
        self, inside: Sequence[Bools], prob: float, *, of_population: bool
    ) -> tuple[Measure, Measure | None]:
        """The total and the relative effect, version by version."""
        each = [(v, own) for v, own in zip(self._versions, inside, strict=True) if own.any()]
        if isinstance(self.data, Group) and of_population:
            each = [(self._with_populations_effects(versions), own) for versions, own in each]
        fitted, total = np.sum([versions.summed(own) for versions, own in each], axis=0)
        discrete, versions = self.model.outcome.discrete, each[0][0]
        expected = (fitted if discrete else self._observed(inside).sum()) - total
        size = versions.measure(expected, prob)
        if self.data.units[0].ratio is None and not is_positive(size.estimate, size.lower):
            return versions.measure(total, prob), None
        with np.errstate(over="ignore"):  # a fit with no peak has vast draws
            shares = (total / expected.clip(1e-300)).clip(-1e100, 1e100)
        return versions.measure(total, prob), versions.measure(shares, prob)

    def _with_populations_effects(self, versions: Versions) -> Versions:
        """A unit's own baseline, and on it the population's effects."""
        thinned = thinned_draws(self.data, self.answer, self._rows).stacked(self.model.coefficients)
        matrix, places = versions.draws.matrix.copy(), np.flatnonzero(self._is_effect)
        matrix[:, places] = thinned[:, places]
        return versions._replace(draws=Draws(versions.draws.names, matrix, versions.draws.curves))

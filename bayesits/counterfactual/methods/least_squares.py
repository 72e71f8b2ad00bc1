"""One forecast for each of several series, with the others as its controls.

These fits are quick, and treat every series alike, as placebos need. Counts are taken as normal on
the log scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from bayesits.common.algebra import centre_of
from bayesits.common.season import cycle_of, harmonic_of
from bayesits.common.starts import NEVER
from bayesits.counterfactual.data.record import Donors
from bayesits.engines.coordinates import values_at
from bayesits.engines.importance import Proposal
from bayesits.interrupts import stop_if_interrupted
from bayesits.kernels.controls import stepwise
from bayesits.kernels.drift import ridge
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.controls import SimplexControls
from bayesits.model.drift_path import drift_of

NODES = 96  # of the noise's terms, spread as their priors are, from which the best is taken
FLAT = 1e5  # a prior SD that holds nothing back, for a column of SD 1 and a sigma of 1
MOST_CHOSEN, ROWS_FOR_EACH = 10, 4
PERFECT = 1e-9  # of a series' SD: a smaller error counts as this


class Fitted(NamedTuple):
    """Of K series, on the scale of the model."""

    weights: Floats  # (K, P) of the controls; 0 for a series' own
    before: Floats  # (K, n) the errors in the baseline; under drift, those of one step ahead
    after: Floats  # (K, m) observed less forecast
    least: Floats  # (K,) the smallest root mean square that counts

    @property
    def error_before(self) -> Floats:
        """The root mean square (K,) of the baseline's errors."""
        return np.maximum(np.sqrt(np.mean(self.before**2, axis=1)), self.least)


def fit(data: Donors, targets: Ints) -> Fitted:
    """Of some series: P stands for the outcome, which is never a control, and j for control j."""
    series = np.column_stack([data.controls, data.linked])
    each = (
        _Simplex(data, series)
        if isinstance(data.part, SimplexControls)
        else _Stepwise(data, series)
    )
    least = PERFECT * series[data.before][:, targets].std(axis=0)
    return Fitted._make([*map(np.array, zip(*each.fits(targets), strict=True)), least])


def jumps(data: Donors, controls: Ints) -> tuple[Floats, Floats]:
    """Some controls' own changes in level at the intervention, and their SEs, under drift."""
    if not controls.size:
        return np.zeros(0), np.ones(0)
    whole = replace(data, start=NEVER)
    step = 1.0 * (data.axis.ticks >= data.start)
    return _Stepwise(whole, np.column_stack([data.controls[:, controls], step])).on_last()


@dataclass(frozen=True)
class _Simplex:
    """The synthetic control of Abadie, Diamond and Hainmueller (2010), matched on all outcomes."""

    data: Donors
    series: Floats  # (T, P + 1)

    def fits(self, targets: Ints) -> list[tuple[Floats, Floats, Floats]]:
        data, left, found = self.data, self._less_own_lines(), []
        for target in targets:
            pool = np.flatnonzero(np.arange(len(data.names)) != target)
            weights = np.zeros(len(data.names))
            apart = left[data.before][:, pool] - left[data.before][:, [target]]
            # Least squares over the simplex is that over the positive weights, rescaled.
            rows = np.vstack([apart / (np.abs(apart).max() or 1), np.ones(pool.size)])
            weights[pool] = nnls(rows, np.eye(len(rows))[-1], maxiter=100 * pool.size + 100)[0]
            weights /= weights.sum()
            errors = left[:, target] - left[:, :-1] @ weights
            found.append((weights, errors[data.before], errors[data.after]))
        return found

    def _less_own_lines(self) -> Floats:
        """Each series less its own intercept, trend and main waves, unless the fit is classical."""
        data = self.data
        if data.classical:
            return self.series
        x = np.column_stack(
            [
                column
                for term, column in data.own_columns.items()
                if term.role != "season"
                or harmonic_of(term) <= cycle_of(term, data.cycles).harmonics
            ]
        )
        return self.series - x @ np.linalg.lstsq(x[data.before], self.series[data.before])[0]


@dataclass(frozen=True)
class _Stepwise:
    """Generalised least squares under drift, with the controls chosen by the extended BIC."""

    data: Donors
    series: Floats

    def fits(self, targets: Ints) -> list[tuple[Floats, Floats, Floats]]:
        data, (nodes, sds), count = self.data, self._nodes, len(self.data.names)
        n = int(data.before.sum())
        df, most = n - 1 - data.trend, min(MOST_CHOSEN, n // ROWS_FOR_EACH, count)
        penalty = np.log(n) / 2 + np.log(max(count, 1))
        scores, chosen = [], []
        for left, log_det in self._remainders():
            score, own = stepwise.select(left, targets, count, df, penalty, most)
            scores.append(score - log_det / 2)
            chosen.append(own)
        best = np.nanargmax(scores, axis=0)
        return [
            self._forecast(target, chosen[node][place], nodes[node], sds[node])
            for place, (target, node) in enumerate(zip(targets, best, strict=True))
        ]

    def on_last(self) -> tuple[Floats, Floats]:
        """Each series' coefficient of the last one, and its SE, averaged over the nodes."""
        found, df = [], self._gaps.size - 2 - self.data.trend
        for left, log_det in self._remainders():
            own, shared = left[-1] @ left[-1], left[:-1] @ left[-1]
            missed = np.maximum(np.sum(left[:-1] ** 2, axis=1) - shared**2 / own, 1e-12)
            score = -(df * np.log(missed) + log_det + np.log(own)) / 2
            found.append([score, shared / own, missed / df / own])
        score, size, variance = np.stack(found, axis=1)
        share = softmax(score, axis=0)
        mean, scale = np.sum(share * size, axis=0), self._sd[:-1] / self._sd[-1]
        return scale * mean, scale * np.sqrt(
            np.sum(share * (variance + (size - mean) ** 2), axis=0)
        )

    def _remainders(self) -> Iterator[tuple[Floats, float]]:
        """At each node, what the line and the season leave of every series in the baseline."""
        fixed, series = self._fixed[self.data.before], self._standard[self.data.before]
        for node, sd in zip(*self._nodes, strict=True):
            yield ridge.remainders(self._gaps, node, 0 * self._gaps, fixed, sd, series)
            stop_if_interrupted()

    def _forecast(
        self, target: int, chosen: Ints, node: Floats, sd: Floats
    ) -> tuple[Floats, Floats, Floats]:
        data, chosen, white = self.data, chosen[chosen >= 0], np.zeros(self._gaps.size)
        columns = np.column_stack([self._fixed, self._standard[:, [*chosen, target]]])
        sums = ridge.products(self._gaps, node, white, np.ascontiguousarray(columns[data.before]))[
            0
        ]
        sd = np.r_[sd, np.full(chosen.size, FLAT)]
        found = ridge.coefficients(sums, sd, np.zeros(sd.size))
        noise = (columns[:, -1] - columns[:, :-1] @ found) * self._sd[target]
        past = noise[data.before][:, None]
        weights = np.zeros(len(data.names))
        weights[chosen] = found[sd.size - chosen.size :] * self._sd[target] / self._sd[chosen]
        later = noise[data.after] - data.horizon.noise(node[None], 0.0, past)[:, 0]
        shocks = ridge.whitened(self._gaps, node, white, past)[0][:, 0]
        one_step = data.horizon.past.ticks[-1:] + 1
        ahead = data.horizon._replace(future=replace(data.horizon.past.take([-1]), ticks=one_step))
        return weights, shocks * ahead.fresh_errors(node[None], 0.0).item(), later

    @cached_property
    def _gaps(self) -> Floats:
        return self.data.timeline.observed.gaps.astype(float)

    @cached_property
    def _sd(self) -> Floats:
        return self.series[self.data.before].std(axis=0)

    @cached_property
    def _standard(self) -> Floats:
        found = (self.series - self.series[self.data.before].mean(axis=0)) / self._sd
        return np.ascontiguousarray(found)

    @cached_property
    def _fixed(self) -> Floats:
        x = np.column_stack(list(self.data.own_columns.values()))
        x = x - centre_of(x[self.data.before])
        if self.data.trend:
            x[:, 1] /= x[self.data.before, 1].std()
        return x

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """The nodes (M, 4) with a sigma of 1, and the fixed columns' prior SDs (M, k) at each."""
        alone = self.data.with_controls(np.zeros(0, np.int64))
        model = alone.model()
        priors = model.priors_for(alone.timeline).by_name
        terms = [term for term in model.noise.terms if term.name != "sigma"]
        points = Proposal.prior(len(terms)).nodes(NODES)[1]
        values = {"sigma": np.ones(NODES)}
        for term, own in zip(terms, points.T, strict=True):
            values[term.name] = values_at(priors[term.name], term.bounds, own)
        sizes = (model.shrunk.get(term.name) for term in self.data.own_columns)
        sds = [values[size] if size else np.full(NODES, FLAT) for size in sizes]
        return drift_of(model).nodes(values), np.column_stack(sds)

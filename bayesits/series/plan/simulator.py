"""What every design of a series does: simulate it, and analyse many simulations at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1, quasi
from bayesits.model.carry_over import (
    HALF_LIFE,
    lagging_effect,
    switches_of,
)
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT, DriftNoise
from bayesits.model.outcomes import StudentT
from bayesits.model.ratings import Ordinal
from bayesits.model.timeline import Timeline
from bayesits.model.units import spread_of
from bayesits.protocol import (
    Analysis,
    Method,
    Parameter,
    TermDraws,
    as_in_design,
    held_at_means,
    prepared,
)
from bayesits.results.terms import Term
from bayesits.sampling.seeds import stream
from bayesits.series.plan import power_methods, trial_methods
from bayesits.series.plan.assignment import OVER
from bayesits.series.plan.layout import LaidOutDesign, alike
from bayesits.series.plan.planned import AVERAGE, PlannedSeries

NOISE = {
    "rho": Parameter(0.0, -1, 1),
    "sigma": Parameter(1.0, 0),
    "outlier_share": Parameter(0.0, 0, 1, includes_low=True),
    "outlier_scale": Parameter(5.0, 0),
    "missing_share": Parameter(0.0, 0, 1, includes_low=True),
}
SHAPES = {"df": Parameter(5.0, 0), "overdispersion": Parameter(0.0, 0, includes_low=True)}
SHAPES["spacing"] = Parameter(1.5, 0)
READING_SD = "reading_sd"
SPREAD = Parameter(0.0, 0, includes_low=True)
SHARED = "control_correlation"
STREAMS = 8  # phases draw from so many streams in turn, so that a longer phase keeps its start


def _parameter(term: Term) -> Parameter:
    """A term of the mean as a key of a truth. It is 0 by default, or 1 if it must be positive."""
    low, high = term.bounds
    inside = next(v for v in (0.0, 1.0, (low + high) / 2, low + 1, high - 1) if low < v < high)
    return Parameter(inside, low, high)


class SeriesDesign(LaidOutDesign):
    """What PhaseDesign and ITSDesign share: all but how they state their phases."""

    @property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The model's terms, `outlier_share`, `outlier_scale` and `missing_share`, and any SDs."""
        model, family = self._model, self._family
        found = {
            t.name: _parameter(t) for t in (*model.coefficients, *model.nonlinear_terms)
        } | NOISE
        found |= {"sigma": Parameter(1.0, 0, includes_low=True)} if family.discrete else {}
        found |= {term.name: SPREAD for term in self._drifts}
        found |= {SHARED: Parameter(0.0, -1, 1)} if self.control else {}
        found |= {term.name: SHAPES[term.variable] for term in family.terms}
        found |= {HALF_LIFE.name: SPREAD} if self._has_half_life else {}
        found |= {READING_SD: SPREAD} if "readings" in vars(self) and not family.discrete else {}
        return found | dict.fromkeys(self._spreads.values(), SPREAD)

    @property
    def _drifts(self) -> tuple[Term, ...]:
        noise = self._model.noise
        return noise.drifts if isinstance(noise, DriftNoise) else ()

    @property
    def _spreads(self) -> dict[str, str]:
        """The key of each term's SD between units."""
        varying = self._model.units.varying if self._model.units else ()
        return {term.name: spread_of(term).name for term in varying}

    @property
    def testable(self) -> list[str]:
        """The effects, the trend, and the average effect over the treated times."""
        effects = [term.name for term in self._model.series_terms if term.role == "effect"]
        return effects + ["trend"] * self.trend + [AVERAGE] * (not self._model.nonlinear)

    @property
    def chunk_size(self) -> int:
        """Fewer studies at once when they are long."""
        return int(np.clip(2**22 // (self.total * (self.units or 1)), 1, 500))

    @as_in_design
    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Floats:
        """Outcomes (size, total), or with units (size, units, total); NaN where missing.

        A control's follow the treated ones, in (size, 2 * total). A randomized design has a second
        axis of two: those outcomes, and their conditions, numbered from 0 for the baseline.
        """
        seed, family, count = int(rng.integers(2**53)), self._family, size * (self.units or 1)
        if self.units:
            truth = self._of_units(
                truth, stream(seed, 3).standard_normal((self.units, len(self._spreads), size))
            )
        shocks = self._shocks(seed, 0, count, truth) * truth["sigma"]
        if isinstance(family, StudentT):
            shocks /= np.sqrt(stream(seed, 4).chisquare(truth["df"], shocks.shape) / truth["df"])
        if truth["outlier_share"].any():
            outlying = self._random(seed, 1, "random", count) < truth["outlier_share"]
            shocks *= np.where(outlying, truth["outlier_scale"], 1)
        model, rows = self._model, self._timeline
        y = model.noise.simulate(truth["rho"], rows.ticks, shocks)
        if isinstance(model.noise, DriftNoise):
            steps = np.array([self._shocks(seed, k, count, truth) for k in (6, 7)])
            y += model.noise.simulate_drift(truth, rows.gaps, steps)
        codes = self._assignment.drawn(size, stream(seed, 8)) if self._assignment.varies else None
        y += self._mean(truth, codes)
        if np.any(truth.get(READING_SD, 0)):
            y += self._shocks(seed, 9, count, truth) * truth[READING_SD] / np.sqrt(self.readings)
        y = family.simulate(y, self._size, truth, stream(seed, 5))
        if truth["missing_share"].any():
            y[self._random(seed, 2, "random", count) < truth["missing_share"]] = np.nan
        y = y.T.reshape(self.units, size, -1).swapaxes(0, 1) if self.units else y.T
        if codes is None:
            return y
        y = np.where(codes.reshape(y.shape) == OVER, np.nan, y)
        return np.stack([y, codes.reshape(y.shape)], axis=1) if self.randomize else y

    def _mean(self, truth: Mapping[str, Floats], codes: Ints | None) -> Floats:
        """The mean (rows, series) of every unit's studies, under conditions that may differ."""
        if codes is None:
            return self._mean_in(self._timeline, truth)
        found = np.zeros((self.total, codes.shape[0] * codes.shape[1]))
        for own, series in alike(codes.swapaxes(0, 1).reshape(-1, self.total)):
            values = {name: each[series] for name, each in truth.items()}
            found[: own.size, series] = self._mean_in(self._rows_under(own), values)
        return found

    def _mean_in(self, rows: Timeline, truth: Mapping[str, Floats]) -> Floats:
        model = self._model
        found = ar1.multiply(rows.x, np.array([truth[term.name] for term in model.coefficients]))
        for part in model.added:
            found += part.simulate(truth, rows).T
        if self._has_half_life and np.any(truth.get(HALF_LIFE.name, 0)):
            if self.slope_change:
                raise DataError("truth: a half_life does not go with slope_change. Drop one.")
            switches = switches_of(rows.ticks, rows.condition)
            found += lagging_effect(replace(rows, switches=switches), truth)
        return found

    def _of_units(self, truth: Mapping[str, Floats], scores: Floats) -> dict[str, Floats]:
        """Every unit's own values, one unit after another. Intercepts vary as at the mean time."""
        own = {name: np.tile(values, len(scores)) for name, values in truth.items()}
        apart = {
            name: own[sd] * scores[:, i].ravel()
            for i, (name, sd) in enumerate(self._spreads.items())
        }
        apart["intercept"] = apart["intercept"] - apart.get("trend", 0) * (self.total + 1) / 2
        noise = {"sigma": own["sigma"] * np.exp(apart["sigma"])}
        noise["rho"] = np.tanh(np.arctanh(own["rho"]) + apart["rho"]).clip(-1 + 1e-12, 1 - 1e-12)
        return own | {name: own[name] + values for name, values in apart.items()} | noise

    def _random(self, seed: int, purpose: int, kind: str, size: int) -> Floats:
        *lengths, _ = self._phases()[2]
        lengths = [*lengths, self.total - sum(lengths)] * (1 + self.control)
        draws = [getattr(stream(seed, purpose, i), kind) for i in range(min(STREAMS, len(lengths)))]
        return np.vstack([draws[i % STREAMS]((length, size)) for i, length in enumerate(lengths)])

    def _shocks(self, seed: int, purpose: int, size: int, truth: Mapping[str, Floats]) -> Floats:
        """Standard normals, of which a control's may correlate with the treated series'."""
        found = self._random(seed, purpose, "standard_normal", size)
        if self.control:
            own, theirs = np.split(found, 2)
            theirs[:] = truth[SHARED] * own + np.sqrt(1 - truth[SHARED] ** 2) * theirs
        return found

    @as_in_design
    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """One of the methods that the study would have."""
        if method.name == "permutation":
            return self._randomization(method, term, alpha)
        return power_methods.prepare(self._planned(term, alpha), method)

    def _planned(self, term: str, alpha: float) -> PlannedSeries:
        layout = self if self._assignment.varies or self.washout else None
        return PlannedSeries(self._model, self._timeline, term, alpha, layout)

    def _randomization(self, method: Method, term: str, alpha: float) -> Analysis:
        effects = [each.name for each in self._model.coefficients if each.role == "effect"]
        if not self.randomize or self.carry_over or term not in effects:
            raise DataError(
                "methods: 'permutation' tests an effect against the other assignments that could "
                "have been drawn. It needs a PhaseDesign with randomize=, and no carry_over."
            )
        study = (self._as_study, self._assignment.scheme, effects.index(term), alpha)
        return prepared({"permutation": trial_methods.randomization}, method, study)

    @as_in_design
    def data_set(self, data: Floats, index: int) -> pd.DataFrame:
        """One study as a table: `time`, `phase`, `outcome`, and any `unit`, `control` or size."""
        (y,), (codes,) = self._opened(data[index : index + 1])
        phase, times = np.array(self._phases()[0])[codes.ravel()], np.arange(1, self.total + 1)
        units = self.units or 1
        table = {"unit": np.repeat(np.arange(units) + 1, self.total)} if self.units else {}
        table |= {
            "time": np.tile(times, units),
            "phase": phase,
        }
        names = ["outcome", "control"][: 1 + self.control]
        table |= zip(names, np.split(y.ravel(), len(names)), strict=True)
        found = pd.DataFrame(
            table | {k: vars(self)[k] for k in ("exposure", "trials") if vars(self)[k]}
        )
        if isinstance(self._family, Ordinal):
            places = found["outcome"].fillna(-1).astype(int)
            found["outcome"] = pd.Categorical.from_codes(places, self._family.ratings, ordered=True)
        return found[codes.ravel() != OVER].reset_index(drop=True) if self.stagger else found

    def _true_value(self, values: Mapping[str, Floats], term: str) -> Floats:
        """The methods estimate a marginal odds ratio, which latent noise brings nearer to 1."""
        plan, family = self._planned(term, 0.0), self._family
        x, true = self._timeline.x, values.get(term)
        if true is None:
            true = plan.weights @ np.array([values[each.name] for each in self._columns])
        if self.family != "binomial" or self._drifts:
            return true
        sd = values["sigma"] / np.sqrt(1 - values["rho"] ** 2)
        given = np.column_stack([*(values[each.name] for each in self._columns), sd])
        distinct, which = np.unique(given, axis=0, return_inverse=True)
        many = np.full(len(x), 1e6)
        means = many * family.mean(distinct[:, :-1] @ x.T, distinct[:, -1:])
        found = quasi.last_of_many(
            family.link,
            plan.x,
            np.arange(len(x)),
            means,
            many,
            quasi.PEARSON,
        )
        return np.where(true == 0, 0.0, found[0][which.ravel()])

    def _effects(self, term: str) -> Sequence[str]:
        effects = (each.variable for each in self._columns if each.role == "effect")
        return list(dict.fromkeys(effects)) if term == AVERAGE else [term]

    def _searched(self, term: str) -> Sequence[str]:
        """For the average, all effects: a change in level alone then has that very size."""
        return self._effects(term)

    def _adopted(self, draws: Mapping[str, TermDraws]) -> Mapping[str, TermDraws]:
        """A variable of the user's own is no carry-over, even if it has that name."""
        own = {
            k: k + " (yours)" * (k == HALF_LIFE.name and v.attrs["role"] == "user")
            for k, v in draws.items()
        }
        return held_at_means({own[k]: v for k, v in draws.items()}, (), lambda _: "intercept")

    def _review(self, values: Mapping[str, Floats], typed: Mapping[str, bool]) -> list[str]:
        found, family = [], self._family
        if isinstance(family, Ordinal) and "sigma" not in typed:
            found.append(
                "truth: for ratings give sigma, the SD of the latent noise's innovations (0 for "
                "none). Left out, it is 1."
            )
        if self.readings > 1 and READING_SD not in typed:
            found.append(
                "truth: reading_sd is left at 0, as if a step's readings were all alike, so more "
                "of them add nothing. Give the SD of one reading around its step's value."
            )
        if family.size is not None and not {"intercept", "sigma"} <= set(typed):
            found.append(
                "truth: for this family give intercept, the baseline's "
                f"{'log odds' if family.size == 'trials' else 'log rate'}, and sigma, the SD of "
                "the latent noise's innovations (0 for none). Left out, they are 0 and 1."
            )
        if self.units and not any(
            key.startswith(("level_change_sd", "slope_change_sd")) for key in typed
        ):
            found.append(
                "truth: level_change_sd is left at 0, as if every unit had the same effect, which "
                "makes more days look as good as more people. Give it, if only as 0."
            )
        return found

    def _in_proportion(self, total: int) -> list[int]:
        ends, steps = np.cumsum(self._phases()[2]), whole_number("total", total)
        ends = np.round(ends * max(steps - (self.total - ends[-1]), 0) / ends[-1])
        lengths = [int(length) for length in np.diff(ends, prepend=0)]
        if not all(lengths):
            raise DataError(
                f"total: {total} steps cannot hold these {len(lengths)} phases in proportion. "
                "Give more, or a design with a shorter pattern."
            )
        return lengths

    def _stated_defaults(self, term: str) -> Sequence[str]:
        gradual = [HALF_LIFE.name] * bool(self.carry_over or self.washout)
        shapes = [*gradual, *["spacing"] * bool(self.ratings), *[SHARED] * self.control]
        return ["rho", "sigma", *(each.name for each in self._drifts), *shapes]

    def _way_to_have(self, key: str) -> str:
        if key in (LEVEL_DRIFT.name, SLOPE_DRIFT.name):
            return "Or give it noise='drift'" + " and a trend" * (key == SLOPE_DRIFT.name) + "."
        if key.startswith("control_") and not self.control:
            return "Or give an ITSDesign control=True."
        spreads = {spread_of(term).variable for term in self._model.series_terms}
        if self.units is None and key.partition("[")[0] in spreads:
            return "Or give it units=, if only to start a search from."
        return super()._way_to_have(key)

    def _rivals(self, term: str) -> Sequence[str]:
        return [name for name in self.testable if name not in (term, "trend", AVERAGE)]

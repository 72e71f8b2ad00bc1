"""What every design of a series does: simulate it, and analyse many simulations at once."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesits.common.season import Cycle, columns_of_cycles, stated_cycles
from bayesits.errors import DataError, switch, whole_number
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1, quasi
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT, DriftNoise
from bayesits.model.mean import MeanPart, line_columns, linear_parts, with_control
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.outcomes import Family, StudentT, family_of
from bayesits.model.series import SeriesModel, noise_named
from bayesits.model.timeline import APART, Timeline
from bayesits.model.units import spread_of
from bayesits.protocol import (
    Analysis,
    Design,
    Method,
    Parameter,
    TermDraws,
    as_in_design,
    fields_in_use,
    held_at_means,
)
from bayesits.results.terms import Term
from bayesits.sampling.seeds import stream
from bayesits.series.plan import power_methods
from bayesits.series.plan.planned import AVERAGE, PlannedSeries

NOISE = {
    "rho": Parameter(0.0, -1, 1),
    "sigma": Parameter(1.0, 0),
    "outlier_share": Parameter(0.0, 0, 1, includes_low=True),
    "outlier_scale": Parameter(5.0, 0),
    "missing_share": Parameter(0.0, 0, 1, includes_low=True),
}
SHAPES = {"df": Parameter(5.0, 0), "overdispersion": Parameter(0.0, 0, includes_low=True)}
SPREAD = Parameter(0.0, 0, includes_low=True)
SHARED = "control_correlation"
STREAMS = 8  # phases draw from so many streams in turn, so that a longer phase keeps its start
MOST_POINTS = 10**7


def _parameter(term: Term) -> Parameter:
    """A term of the mean as a key of a truth. It is 0 by default, or 1 if it must be positive."""
    low, high = term.bounds
    inside = next(v for v in (0.0, 1.0, (low + high) / 2, low + 1, high - 1) if low < v < high)
    return Parameter(inside, low, high)


class SeriesDesign(Design):
    """What PhaseDesign and ITSDesign share: all but how they state their phases."""

    trend: bool
    slope_change: bool
    family: str
    exposure: float | None
    trials: int | None
    units: int | None
    noise: str
    season: Any
    harmonics: Any
    control: bool = False
    _added_parts: ClassVar[tuple[MeanPart, ...]] = ()  # of the mean, in a subclass

    @abstractmethod
    def _phases(self) -> tuple[list[str], list[int], Sequence[int]]:
        """The conditions, the baseline first; and each phase's condition and length."""

    @abstractmethod
    def _with_lengths(self, lengths: Sequence[int]) -> Self:
        """The same phases at other lengths."""

    @property
    def _named(self) -> bool:
        return False

    @property
    def _family(self) -> Family:
        return family_of(self.family, self.exposure, self.trials)[0]

    @property
    def _size(self) -> float:
        return float(self.exposure or self.trials or 1)

    @property
    def _on_log_scale(self) -> bool:  # type: ignore[override]
        return self._family.discrete

    def __repr__(self) -> str:
        own = {field.name: vars(self)[field.name] for field in fields_in_use(self)}
        usual = {"family": "normal", "exposure": None, "trials": None, "units": None}
        shown = [f"{k}={v!r}" for k, v in own.items() if k not in usual or v != usual[k]]
        return f"{type(self).__name__}({', '.join(shown)})"

    @cached_property
    def _codes(self) -> Ints:
        _, codes, lengths = self._phases()
        return np.repeat(codes, lengths)

    @cached_property
    def _columns(self) -> dict[Term, Floats]:
        ticks = np.arange(1, self._codes.size + 1)
        options = {"trend": self.trend, "slope_change": self.slope_change, "named": self._named}
        line = line_columns(ticks, self._codes, self._phases()[0], self._starts, **options)
        times, drifts = [ticks.astype(float)] * len(self._cycles), self.noise == DriftNoise.name
        found = line | columns_of_cycles(self._cycles, times, complete=drifts)
        if not self.control:
            return found
        x = np.column_stack(list(found.values()))
        added, own, theirs = with_control(list(found), x, x)
        return dict(zip([*found, *added], np.vstack([own, theirs]).T, strict=True))

    @cached_property
    def _cycles(self) -> tuple[Cycle, ...]:
        return stated_cycles(self.season, self.harmonics)

    @cached_property
    def _starts(self) -> list[int]:
        """When each condition but the baseline first occurs."""
        return (1 + np.unique(self._codes, return_index=True)[1][1:]).tolist()

    @cached_property
    def _model(self) -> SeriesModel:
        labels = [str(unit + 1) for unit in range(self.units)] if self.units else None
        mean = (*linear_parts(list(self._columns), "", self._cycles), *self._added_parts)
        return SeriesModel.of(mean, self._family, labels, self.noise)

    @cached_property
    def _timeline(self) -> Timeline:
        """One unit's rows, and then any control's, with no outcomes yet."""
        x, ticks = np.column_stack(list(self._columns.values())), np.arange(1, self.total + 1)
        y, size, codes = np.full(len(x), np.nan), np.full(len(x), self._size), self._codes
        if self.control:
            ticks, codes = np.r_[ticks, ticks + APART], np.r_[codes, 0 * codes]
        return Timeline.of_one(list(self._columns), ticks, codes, self._starts, x, y, size)

    def _check(self, argument: str) -> None:
        least = 2 + switch("slope_change", self.slope_change)
        switch("trend", self.trend)
        noise_named(self.noise, self._family)
        if switch("control", self.control) and self.units is not None:
            raise DataError("control: it goes with one treated series. Leave out units or control.")
        for name in ("season", "harmonics"):  # as tuples, so that a design can be hashed
            vars(self)[name] = tuple(own) if np.ndim(own := vars(self)[name]) else own
        for name, least_value in [("units", 2), ("trials", 1)]:
            if vars(self)[name] is not None:
                vars(self)[name] = whole_number(name, vars(self)[name], least_value)
        if self.exposure is not None and not (
            isinstance(self.exposure, Real) and 0 < self.exposure < np.inf
        ):
            raise DataError(f"exposure: got {self.exposure!r}. Give one number above zero.")
        if sum(self._phases()[2]) * (self.units or 1) > MOST_POINTS:
            raise DataError(f"{argument}: a design can have {MOST_POINTS:,} points. Shorten it.")
        for name, count in zip(self._phases()[0], np.bincount(self._codes), strict=True):
            if count < least:
                raise DataError(
                    f"{argument}: phase {name!r} is too short, with {count} of the {least} points "
                    "that this model needs in each. Lengthen it."
                )
        needed = len(self._columns) + SPARE_POINTS
        if self._codes.size * (1 + self.control) < needed:
            raise DataError(
                f"{argument}: the phases are too short, with {self._codes.size} points in all of "
                f"the {needed} that this model needs. Lengthen them."
            )

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild the cached arrays, which is quicker than receiving them."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def total(self) -> int:
        """The number of time steps in all."""
        return sum(self._phases()[2])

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
        found |= {term.name: SHAPES[term.name] for term in family.terms}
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

        A control's follow the treated ones, in (size, 2 * total).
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
        y += ar1.multiply(rows.x, np.array([truth[term.name] for term in model.coefficients]))
        for part in model.nonlinear:
            y += part.simulate(truth, rows).T
        y = family.simulate(y, self._size, truth, stream(seed, 5))
        if truth["missing_share"].any():
            y[self._random(seed, 2, "random", count) < truth["missing_share"]] = np.nan
        return y.T.reshape(self.units, size, -1).swapaxes(0, 1) if self.units else y.T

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
        lengths = list(self._phases()[2]) * (1 + self.control)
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
        return power_methods.prepare(self._model, self._timeline, method, term, alpha)

    @as_in_design
    def data_set(self, data: Floats, index: int) -> pd.DataFrame:
        """One study as a table: `time`, `phase`, `outcome`, and any `unit`, `control` or size."""
        phase, times = np.array(self._phases()[0])[self._codes], np.arange(1, self.total + 1)
        units = self.units or 1
        table = {"unit": np.repeat(np.arange(units) + 1, self.total)} if self.units else {}
        table |= {
            "time": np.tile(times, units),
            "phase": np.tile(phase, units),
        }
        names = ["outcome", "control"][: 1 + self.control]
        table |= zip(names, np.split(data[index].ravel(), len(names)), strict=True)
        return pd.DataFrame(
            table | {k: vars(self)[k] for k in ("exposure", "trials") if vars(self)[k]}
        )

    def _true_value(self, values: Mapping[str, Floats], term: str) -> Floats:
        """The methods estimate a marginal odds ratio, which latent noise brings nearer to 1."""
        plan, family = PlannedSeries(self._model, self._timeline, term, 0.0), self._family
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
        return held_at_means(draws, (), lambda _: "intercept")

    def _review(self, values: Mapping[str, Floats], typed: Mapping[str, bool]) -> list[str]:
        found, family = [], self._family
        if family.discrete and not {"intercept", "sigma"} <= set(typed):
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
        ends = np.round(np.cumsum(self._phases()[2]) * whole_number("total", total) / self.total)
        lengths = [int(length) for length in np.diff(ends, prepend=0)]
        if not all(lengths):
            raise DataError(
                f"total: {total} steps cannot hold these {len(lengths)} phases in proportion. "
                "Give more, or a design with a shorter pattern."
            )
        return lengths

    def _stated_defaults(self, term: str) -> Sequence[str]:
        return ["rho", "sigma", *(each.name for each in self._drifts), *[SHARED] * self.control]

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

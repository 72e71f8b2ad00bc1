"""A panel to plan: it simulates the units, and takes a fit's units and change point as its own."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesits.changepoint.data import build, window
from bayesits.changepoint.data.units import BY_PHASE, LINE, Parameters, keys_for, middle
from bayesits.changepoint.general import plan
from bayesits.changepoint.general.form import USUAL_NOISE, Form
from bayesits.changepoint.general.plan import GeneralPlan
from bayesits.changepoint.plan import power_methods
from bayesits.errors import DataError, warn, whole_number
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import (
    Analysis,
    Design,
    Method,
    Parameter,
    TermDraws,
    as_in_design,
    fields_in_use,
    later_option,
    one_size,
    prepared,
)
from bayesits.sampling.seeds import stream
from bayesits.tables.phases import label

OWN = {
    **dict.fromkeys(LINE, Parameter(0.0)),
    **dict.fromkeys(BY_PHASE[:2], Parameter(0.0, -1, 1)),
    **dict.fromkeys(BY_PHASE[2:], Parameter(1.0, 0)),
}
MOST_POINTS = 10**7
MOST_CLIPPED = 0.05


@dataclass(frozen=True, repr=False)
class ChangePointDesign(Design):
    """Several units with one unknown change point, to plan; analysed as `ChangePoint` would.

    Parameters
    ----------
    units : int or sequence of labels
        How many, which names them 1, 2, 3...; or their names.
    length : int
        Time steps for each unit. Times run from 1.
    candidates : (first, last), optional
        The window that the analysis searches; by default the middle 70%.
    noise : {"by_phase", "shared", "drift"}
        The analysis' noise model. Under the published model, a truth may differ between the phases
        whichever it is.
    pooled, shared_shocks, unit_times, family, trend, slope_change
        As for `ChangePoint`, in the truth and in the analysis.
    exposure, trials : number or sequence, optional
        What each outcome is out of: one number, or one for each unit. More units repeat them.

    Notes
    -----
    A truth has each unit's terms, ``change_point`` (by default the middle candidate) and
    ``unit_correlation`` (0), the correlation between any two units' innovations. A bare name fills
    every unit, and ``rho`` and ``sigma`` both phases. What is tested is that some unit changed its
    line. ``bias``, ``coverage``, ``width`` and ``located`` are about the change point, in steps.

    With ``pooled``, what is tested is that the population changed, and the units' changes scatter
    by ``level_change_sd`` and ``slope_change_sd``. With ``unit_times`` their times scatter by
    ``change_point_sd``. Drift has ``level_drift`` and ``slope_drift``. All are 0 by default.

    The methods, and the options that `Method` passes them:

    - ``"wald"``; and ``"bootstrap"``: ``n_resamples`` (199).
    - ``"exact"`` rejects when ``prob_change`` reaches ``threshold``, by default 1 - alpha. That
      seldom happens by chance, so compare it under ``calibrate=True``. It takes ``priors``.
      Beyond the published model it is also named ``"laplace"``.
    - ``"nuts"`` and ``"bayes"``: the same, and ``draws, tune, chains, target_accept``.

    Examples
    --------
    >>> design = bi.ChangePointDesign(units=3, length=60, candidates=(25, 34))
    >>> found = bi.power(design, {"level_change": 3, "rho": 0.1}, "wald", rng=1)
    >>> round(found.power.item(), 1), round(found.located.item(), 1)
    (1.0, 1.0)
    """

    units: int | Sequence[Any]
    length: int
    candidates: tuple[int, int] | None = None
    _: KW_ONLY
    noise: str = USUAL_NOISE
    pooled: bool = later_option(False)
    shared_shocks: bool | None = later_option(None)
    unit_times: bool = later_option(False)
    family: str = later_option("normal")
    exposure: float | Sequence[float] | None = later_option(None)
    trials: int | Sequence[int] | None = later_option(None)
    trend: bool = later_option(True)
    slope_change: bool = later_option(True)

    _locates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        named = isinstance(self.units, Iterable) and not isinstance(self.units, str)
        units: Any = tuple(map(label, self.units)) if named else whole_number("units", self.units)  # type: ignore[arg-type]
        if named and not 0 < len(units) == len(set(units)):
            raise DataError(f"units: got {units!r:.60}. Give a number, or names that all differ.")
        vars(self).update(units=units, length=whole_number("length", self.length))
        if self.length * (len(units) if named else units) > MOST_POINTS:
            raise DataError(f"units and length: a design can have {MOST_POINTS:,} points in all.")
        self._check_sizes()
        if self._form is not None and not self._form.drifts:
            vars(self)["noise"] = "shared"  # which the default gives way to
        before, after = self._least_sides
        low, high = before + 1, self.length + 1 - after
        if low > high:
            raise DataError(
                f"length: {self.length} steps are too few for two lines and their noise, which "
                f"need {before + after}."
            )
        if self.candidates is not None:
            ends = [whole_number("candidates", end) for end in window.as_pair(self.candidates)]
            vars(self)["candidates"] = tuple(ends)
            if not low <= ends[0] <= ends[1] <= high:
                raise DataError(
                    f"candidates: got {self.candidates}. Give (first, last) within {low} to "
                    f"{high}, which leaves enough of the {self.length} steps on each side."
                )

        if self.unit_times and self._window.size == 1:
            raise DataError(
                "unit_times: the units' times lie in the window. Give several candidates."
            )

    def _check_sizes(self) -> None:
        for name in ("exposure", "trials"):
            if (given := vars(self)[name]) is None:
                continue
            sizes = tuple(given) if np.ndim(given) else (given,)
            vars(self)[name] = sizes if np.ndim(given) else given  # so that a design can be hashed
            if name == "trials":
                sizes = tuple(whole_number(name, own) for own in sizes)
            if not sizes or not all(
                isinstance(own, Real) and 0 < float(own) < np.inf for own in sizes
            ):
                raise DataError(
                    f"{name}: got {given!r:.60}. Give a number above zero, or one for each unit."
                )

    def __repr__(self) -> str:
        shown = (f"{field.name}={vars(self)[field.name]!r}" for field in fields_in_use(self))
        return f"{type(self).__name__}({', '.join(shown)})"

    @cached_property
    def _form(self) -> Form | None:
        """None for the published model."""
        options = {field.name: vars(self)[field.name] for field in dataclasses.fields(self)[3:]}
        form = Form.of(**options)
        return form and form.for_units(len(self._labels))

    @property
    def _least_sides(self) -> tuple[int, int]:
        return build.least_sides(self._form is not None or self.noise == "shared")

    @cached_property
    def _general(self) -> GeneralPlan | None:
        if self._form is None:
            return None
        sizes = np.resize(np.array(self.exposure or self.trials or 1, float), len(self._labels))
        return GeneralPlan(self._form, self._labels, self.length, self._window, sizes)

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild what is cached, which is quicker than receiving it."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def _labels(self) -> list[str]:
        return (
            [str(n + 1) for n in range(self.units)]
            if isinstance(self.units, int)
            else [*self.units]
        )

    @cached_property
    def _window(self) -> Ints:
        before, after = self._least_sides
        first, last = self.candidates or window.middle_window(1, self.length)
        return np.arange(max(first, before + 1), min(last, self.length + 1 - after) + 1)

    @cached_property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """`change_point`, `unit_correlation`, and each unit's line and noise."""
        own = {f"{name}[{unit}]": each for name, each in OWN.items() for unit in self._labels}
        return {
            "change_point": Parameter(middle(self._window), 1, self.length + 1),
            "unit_correlation": Parameter(0.0, 0, 1, includes_low=True),
            **(self._general.parameters if self._general else own),
        }

    @property
    def testable(self) -> list[str]:
        """That a change point exists."""
        return ["change_point"]

    @property
    def chunk_size(self) -> int:
        """Fewer studies at once when they are large. Lengths alone set it up to 16 units."""
        return int(np.clip(2**22 // (self.length * max(len(self._labels), 16)), 1, 250))

    @as_in_design
    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Floats:
        """Outcomes (size, units, length). The noise runs on through the change."""
        seed, ticks = int(rng.integers(2**53)), np.arange(1, self.length + 1)
        if self._general:
            return self._general.simulate(truth, seed)
        share, shape = truth["unit_correlation"], (self.length, size)
        common = np.sqrt(share) * stream(seed, 0).standard_normal(shape) if share.any() else 0
        y = np.empty((len(self._labels), *shape))
        for index, unit in enumerate(self._labels):
            values = np.array([truth[f"{name}[{unit}]"] for name in OWN])
            own = Parameters(values[:4], values[4:6], values[6:], np.ceil(truth["change_point"]))
            shocks = common + np.sqrt(1 - share) * stream(seed, 1 + index).standard_normal(shape)
            y[index] = own.baseline(ticks, np.empty(0)) + own.effect(ticks)
            y[index] += own.process(ticks).noise(shocks)
        return y.transpose(2, 0, 1)

    @as_in_design
    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """One of wald, bootstrap, exact, nuts and bayes."""
        if self._general:
            return prepared(plan.METHODS, method, dataclasses.replace(self._general, alpha=alpha))
        model = power_methods.PlannedPanel(
            self._labels, self.length, self._window, self.noise == "shared", alpha
        )
        return prepared(power_methods.METHODS, method, model)

    @as_in_design
    def data_set(self, data: Floats, index: int) -> pd.DataFrame:
        """One study as a table of `unit`, `time`, `outcome`, and any `exposure` or `trials`."""
        rows = pd.MultiIndex.from_product([self._labels, range(1, self.length + 1)])
        table = rows.to_frame(index=False, name=["unit", "time"])
        table["outcome"] = data[index].ravel()
        if self._general and (self.exposure or self.trials):
            sizes = self._general.sizes.repeat(self.length)
            table["exposure" if self.exposure else "trials"] = sizes
        return table

    @as_in_design
    def resized(self, **sizes: Any) -> Self:
        """Another size: ``units``, or ``length``.

        At another length the window keeps its width, and its middle its share of the series.
        Fewer units than a list of names has are numbered instead, since no name has a better claim.
        """
        if len(sizes) == 2 and set(sizes) == {"units", "length"}:
            return self.resized(units=sizes["units"]).resized(length=sizes["length"])
        name, size = one_size(self, sizes, ["units", "length"])
        size = whole_number(name, size)
        if name == "units" and not isinstance(self.units, int) and size >= len(self.units):
            fresh = (
                str(n) for n in itertools.count(len(self.units) + 1) if str(n) not in self.units
            )
            names = list(itertools.islice(itertools.chain(self.units, fresh), size))
            return dataclasses.replace(self, units=names)
        if name == "units" or self.candidates is None:
            return dataclasses.replace(self, **{name: size})  # type: ignore[arg-type]
        centre = middle(self._window)
        shift, (first, last) = round(centre * size / self.length) - centre, self.candidates
        return dataclasses.replace(self, length=size, candidates=(first + shift, last + shift))

    def _keys(self, parameter: str) -> Sequence[str]:
        variable, _, unit = parameter.partition("[")
        return keys_for(variable, unit[:-1] or None)

    def _effects(self, term: str) -> Sequence[str]:
        return self._form.changes if self._form else LINE[2:]

    def _way_to_have(self, key: str) -> str:
        needs = {"level_drift": "noise='drift'", "slope_drift": "noise='drift' and a trend"}
        needs |= {f"{name}_sd": "pooled=True" for name in LINE[2:]}
        needs["change_point_sd"] = "unit_times=True"
        return f"Or give it {needs[key]}." if key in needs else super()._way_to_have(key)

    def _stated_defaults(self, term: str) -> Sequence[str]:
        return ["rho", "sigma"]

    def _moved(self, original: Self) -> Mapping[str, float]:
        return {"change_point": float(middle(self._window) - middle(original._window))}

    def _adopted(self, draws: Mapping[str, TermDraws]) -> Mapping[str, TermDraws]:
        by_unit: dict[str, dict[str, TermDraws]] = {}
        found = {}
        for name, each in draws.items():
            if "unit" in each.attrs and each.attrs["role"] in ("baseline", "effect", "noise"):
                by_unit.setdefault(name.partition("[")[0], {})[each.attrs["unit"]] = each
            else:
                found[name] = self._placed(each) if "middle" in each.attrs else each
        picks_among = cache(self._picks)
        for variable, own in by_unit.items():
            # A unit whose draws were replaced by a typed value lends none to the others.
            values, attrs = (
                np.array([each.values for each in own.values()]),
                next(iter(own.values())).attrs,
            )
            picks = picks_among(tuple(own), values.shape[1])
            for unit, row in zip(self._labels, np.take_along_axis(values, picks, 0), strict=True):
                found[f"{variable}[{unit}]"] = TermDraws(row, attrs)
        return found

    def _picks(self, theirs: Sequence[str], count: int) -> Ints:
        """Which of a fit's units (J, draws) stands for each of this design's, in each draw.

        With as many units or more, the first are the fit's own and the rest are drawn from among
        them. With fewer, they are a random subset. Units that have the fit's names keep them.
        """
        units, named = len(self._labels), not isinstance(self.units, int)
        picks = np.array([stream(0, 1, j).integers(len(theirs), size=count) for j in range(units)])
        own = np.arange(len(theirs))[:, None].repeat(count, axis=1)
        picks[: len(theirs)] = (
            stream(0, 0).permuted(own, axis=0)[:units] if units < len(own) else own
        )
        for row, unit in zip(picks, self._labels, strict=True):
            if named and unit in theirs:
                row[:] = theirs.index(unit)
        return picks

    def _placed(self, draws: TermDraws) -> TermDraws:
        """A fit's change point, at the same distance from the middle candidate."""
        steps = np.round((draws.values - draws.attrs["middle"]) / draws.attrs["step"])
        times = middle(self._window) + steps
        inside = times.clip(self._window[0], self._window[-1])
        if np.mean(inside != times) > MOST_CLIPPED:
            warn(
                "truth: the fit's change point often lies further from its middle candidate than "
                "this design's window reaches, and is then put at the window's end. Give the "
                "truth a change_point, or the design a wider window."
            )
        return TermDraws(inside, draws.attrs)

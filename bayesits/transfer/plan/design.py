"""A transfer function to plan."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesits.errors import DataError, listing, switch, whole_number
from bayesits.kernels.jit import Floats
from bayesits.protocol import Analysis, Design, Method, Parameter, as_in_design, one_size, prepared
from bayesits.sampling.seeds import stream
from bayesits.transfer.data import build, identify
from bayesits.transfer.model import effects, polynomials
from bayesits.transfer.model.effects import Effect, Response
from bayesits.transfer.model.structure import Order, Structure
from bayesits.transfer.plan import power_methods


@dataclass(frozen=True)
class TransferDesign(Design):
    """Effects over ARIMA noise, to plan; analysed as `TransferFunction` would.

    Parameters
    ----------
    length : int
        Time steps in all. Times run from 1.
    effects : dict
        A `Step`, `Pulse`, `Ramp` or `Input` for each name. An Input has its values.
    order, seasonal_order, drift
        As for `TransferFunction`, in the truth and in the analysis; but not "auto".

    Notes
    -----
    A truth has the model's terms, less the derived ones; a ``delay`` among candidates is by default
    the first. What is tested is ``omega[name]``, by default of the first effect: the frequentist
    methods test that effect's omegas together.

    The methods, and the options that `Method` passes them:

    - ``"wald"``, ``"gls"``; and ``"bootstrap"``: ``n_resamples`` (99).
    - ``"nuts"`` and ``"bayes"``: ``priors``, the rule (``alternative, margin, threshold``), and
      ``draws, tune, chains, target_accept``.

    Examples
    --------
    >>> design = bi.TransferDesign(120, {"drug": bi.Step(61)}, order=(0, 1, 1))
    >>> truth = {"omega[drug]": -22, "ma1": -0.76, "sigma": 10}
    >>> round(bi.power(design, truth, "wald", n_sim=500, rng=1).power.item(), 1)
    0.9
    """

    length: int
    effects: Mapping[str, Effect]
    order: tuple[int, int, int]
    seasonal_order: tuple[int, int, int, int] | None = None
    _: KW_ONLY
    drift: bool = False

    def __post_init__(self) -> None:
        vars(self)["length"] = whole_number("length", self.length)
        if self.length > build.MOST_STEPS:
            raise DataError(f"length: a design can have {build.MOST_STEPS:,} points. Shorten it.")
        identify.check(self._structure, "the design")
        vars(self)["effects"] = {each.name: each.as_effect() for each in self._structure.effects}

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild what is cached, which is quicker than receiving it."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def _structure(self) -> Structure:
        def tick_of(argument: str, time: Any, is_last: bool) -> int:
            if whole_number(argument, time) > self.length and not is_last:
                raise DataError(
                    f"{argument}: {time} is outside the design's {self.length} steps. Lengthen it."
                )
            return int(time)

        def input_of(argument: str, given: Any) -> Floats:
            if isinstance(given, str) or np.size(given) != self.length:
                raise DataError(
                    f"{argument}: a design has no columns. Give the Input {self.length} values."
                )
            return polynomials.numbers(argument, given)

        found = effects.resolved(self.effects, self.length, tick_of, input_of)
        order = Order.of(self.order, self.seasonal_order)
        return Structure(found, order, switch("drift", self.drift), np.ones(self.length, bool))

    @cached_property
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The model's terms, less the derived ones."""
        structure = self._structure
        found = {
            name: Parameter(float(name == "sigma"), *structure.bounds(name))
            for name in structure.free
        }
        return found | {
            e.term("delay"): Parameter(e.delays[0]) for e in structure.effects if len(e.delays) > 1
        }

    @property
    def testable(self) -> list[str]:
        """Each effect's omega."""
        return [effect.term("omega") for effect in self._structure.effects]

    @property
    def chunk_size(self) -> int:
        """Each study is fitted on its own, so chunks are small."""
        return 100

    @as_in_design
    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Floats:
        """Outcomes (size, length). Differenced noise starts from 0."""
        structure, seed = self._structure, int(rng.integers(2**53))
        for effect in (effect for effect in structure.effects if len(effect.delays) > 1):
            if not np.isin(truth[effect.term("delay")], effect.delays).all():
                raise DataError(
                    f"truth: {effect.term('delay')} must be a candidate: {listing(effect.delays)}."
                )
        drawn = structure.unpack(truth)
        for name, radius in structure.radii(drawn.coefficients).items():
            if (radius >= 1).any():
                raise DataError(
                    f"truth: the polynomial of {name} is not stable. Give smaller coefficients."
                )
        # Each way from the first effect, so that a longer design keeps the shocks around it.
        before = self._before
        shocks = np.vstack(
            [
                stream(seed, 0).standard_normal((before, size))[::-1],
                stream(seed, 1).standard_normal((self.length - before, size)),
            ]
        )
        return np.vstack(
            [structure.simulate(drawn.only(i), own[None]) for i, own in enumerate(shocks.T)]
        )

    @as_in_design
    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """One of wald, bootstrap, gls, nuts and bayes."""
        return prepared(
            power_methods.METHODS,
            method,
            power_methods.PlannedEffect(self._structure, self._tested(term), alpha),
        )

    @as_in_design
    def data_set(self, data: Floats, index: int) -> pd.DataFrame:
        """One study as a table of `time`, `outcome`, and each Input under its effect's name."""
        inputs = {
            effect.name: effect.values for effect in self._structure.effects if effect.at is None
        }
        return pd.DataFrame(
            inputs | {"time": np.arange(1, self.length + 1), "outcome": data[index]}
        )

    @as_in_design
    def resized(self, **sizes: Any) -> Self:
        """Another size, by one of three measures.

        ``pre`` counts the steps before the earliest effect, and ``post`` those from it on.
        ``length`` keeps those two in proportion. The effects keep their distances from each other.
        """
        name, size = one_size(self, sizes, ["length", "pre", "post"])
        size, before = whole_number(name, size), self._before
        if any(effect.at is None for effect in self._structure.effects):
            raise DataError(
                "vary: an Input's values fix the length. Give bi.power a dict of designs instead."
            )
        pre = {"length": round(before * size / self.length), "pre": size, "post": before}[name]
        length = {"length": size, "pre": self.length + size - before, "post": before + size}[name]
        moved = {
            e.name: dataclasses.replace(
                e, at=(e.at or 0) + pre - before, until=e.until and e.until + pre - before
            ).as_effect()
            for e in self._structure.effects
        }
        return dataclasses.replace(self, length=length, effects=moved)

    @property
    def _before(self) -> int:
        return min((effect.at or 1) for effect in self._structure.effects) - 1

    def _tested(self, term: str) -> Response:
        return self._structure.effects[self.testable.index(term)]

    def _effects(self, term: str) -> Sequence[str]:
        effect = self._tested(term)
        return [effect.term(name) for name in effect.omegas]

    def _stated_defaults(self, term: str) -> Sequence[str]:
        return ["sigma"]

    def _rivals(self, term: str) -> Sequence[str]:
        return [name for name in self.testable if name != term]

"""The size, or the effect, at which power reaches a target."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesits.errors import DataError, probability, warn, whole_number
from bayesits.planning import simulation, tally
from bayesits.planning.methods import MethodLike
from bayesits.planning.request import DesignLike, Request
from bayesits.planning.runner import Runner
from bayesits.planning.simulation import Cell
from bayesits.planning.truth import TruthLike
from bayesits.protocol import Design, Method
from bayesits.sampling.seeds import Seed
from bayesits.tables.read import PathLike

Z = 1.96  # the limits hold the answer that endless simulation would give, 95 times in 100
CLOSE = 0.02  # the relative bracket within which power is taken as linear in the effect
TOO_SMALL = {"power": np.zeros(1), "mcse": np.zeros(1), "n_failed": np.full(1, np.nan)}
COMPANIONS = {
    **{name: tally.DESCRIPTIONS[name] for name in ("power", "mcse", "n_failed")},
    "reached": "whether the target power was reached",
    "ceiling": "where it was not: the highest power that the search found",
}


@dataclass
class Curve:
    """Power as a function of a size or an effect, each value simulated once."""

    simulate: Callable[[Any], Mapping[str, np.ndarray]]
    ladder: Iterator[float]  # rising values to try until the target is passed
    whole: bool
    known: dict[float, dict[str, float]] = field(default_factory=dict)

    def at(self, x: float) -> dict[str, float]:
        """The variables of `power` at x."""
        if x not in self.known:
            self.known[x] = {name: values.item() for name, values in self.simulate(x).items()}
        return self.known[x]

    def crossing(self, target: float, z: float) -> float:
        """The least x at which power + z * mcse reaches the target; NaN if none on the ladder."""

        def excess(x: float) -> float:
            return self.at(x)["power"] + z * self.at(x)["mcse"] - target

        while not any(excess(x) >= 0 for x in self.known):
            if (rung := next(self.ladder, None)) is None:
                return np.nan
            self.at(rung)
        high = min(x for x in self.known if excess(x) >= 0)
        low = max((x for x in self.known if x < high), default=None)
        if low is None:
            return high
        for _ in range(100):
            if high - low <= (1 if self.whole else CLOSE * high):
                break
            middle = (low + high) // 2 if self.whole else (low + high) / 2
            low, high = (low, middle) if excess(middle) >= 0 else (middle, high)
        share = 1 if self.whole else excess(low) / (excess(low) - excess(high))
        return low + share * (high - low)

    def answer(self, name: str, target: float) -> dict[str, float]:
        """Where power reaches the target, the Monte Carlo limits of that, and the companions."""
        x = self.crossing(target, 0)
        lower, upper = self.crossing(target, Z), self.crossing(target, -Z)
        reached = not np.isnan(x)
        there = self.at(x if reached else max(self.known, key=lambda k: self.known[k]["power"]))
        return {
            name: x,
            f"{name}_lower": np.fmin(lower, x),
            f"{name}_upper": np.inf if np.isnan(upper) else max(upper, x),
            **{variable: there[variable] for variable in ("power", "mcse", "n_failed")},
            "reached": reached,
            "ceiling": np.nan if reached else there["power"],
        }


def sample_size(
    design: DesignLike,
    truth: TruthLike,
    method: MethodLike | Iterable[MethodLike] = "wald",
    *,
    vary: str,
    power: float = 0.8,
    limit: int = 1000,
    term: str | None = None,
    alpha: float = 0.05,
    n_sim: int = 4000,
    rng: Seed = None,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The smallest size at which a design reaches a power.

    Parameters
    ----------
    design, truth, method
        As for `power`; each place in their grid has its own search.
    vary : str
        The size to change. A PhaseDesign has "length" (of each phase), "total" and "repeats"; an
        ITSDesign has "pre", "post", "length" (both) and "total".
    power : float
        The target.
    limit : int
        The largest size to try.
    term, alpha, n_sim, rng, n_jobs, checkpoint, progress
        As for `power`. Every size is simulated with the same random numbers.

    Returns
    -------
    xarray.Dataset
        ``n``, with ``n_lower`` and ``n_upper``, its 95% Monte Carlo limits; and ``power``,
        ``mcse`` and ``n_failed`` there. Where the target is out of reach, it warns: ``reached``
        is false, ``n`` is NaN, and ``ceiling`` is the highest power up to ``limit``.

    Examples
    --------
    >>> design = bi.PhaseDesign("ABAB", length=7)
    >>> bi.sample_size(design, {"level_change": 1.5}, "wald", vary="length", rng=1).n.item()
    4
    """
    request = Request.of(design, truth, method, term, alpha, n_sim)
    target, limit = _target(power, request.alpha), whole_number("limit", limit)
    least = {key: _least(each, vary, limit) for key, each in request.designs.items()}
    first = _check_cells(request, lambda key: request.designs[key].resized(**{vary: least[key]}))
    runner = Runner(("size", request, vary, target, limit), rng, n_jobs, checkpoint, progress)

    def search(stage: int, key: Hashable, point: dict[str, float], by: Method) -> dict[str, float]:
        def simulate(n: int) -> Mapping[str, np.ndarray]:
            label = f"{vary} = {n}#{stage}"
            cell = request.cell(key, point, [by], request.designs[key].resized(**{vary: n}))
            try:
                cells = simulation.calibrated(runner, label, [cell], request.n_sim, request.alpha)
                return simulation.simulated(runner, label, cells, request.n_sim, intervals=False)
            except simulation.AllFailedError:
                if n == limit:
                    raise
                return TOO_SMALL

        doubling = (least[key] * 2**k for k in range(limit.bit_length()))
        ladder = iter([*(n for n in doubling if n < limit), limit])
        found = Curve(simulate, ladder, whole=True).answer("n", target)
        advice = "Raise limit=, lower the target, or vary something else."
        _say_if_short(found, request.cell(key, point, [by]), target, f"{vary} = {limit}", advice)
        return found

    found = _search_all(request, search)
    for name in ("n", "n_lower", "n_upper"):
        found[name] = found[name].astype(int) if np.isfinite(found[name]).all() else found[name]
    words = _descriptions("n", f"smallest {vary} that reaches the power")
    attrs = {"kind": "sample_size", "vary": vary, "target": target, "limit": limit}
    return request.result(found, words, first, **attrs, seed=runner.seed)


def detectable_effect(
    design: DesignLike,
    truth: TruthLike = None,
    method: MethodLike | Iterable[MethodLike] = "wald",
    *,
    power: float = 0.8,
    sign: int | None = None,
    term: str | None = None,
    alpha: float = 0.05,
    n_sim: int = 4000,
    rng: Seed = None,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The smallest effect that a design finds with a given power.

    Parameters
    ----------
    design, truth, method
        As for `power`. The search replaces whatever the truth says of the tested term.
    power : float
        The target.
    sign : {1, -1}, optional
        Search among rises or falls. By default rises, unless the method's alternative is "less".
    term, alpha, n_sim, rng, n_jobs, checkpoint, progress
        As for `power`. Every effect is simulated with the same random numbers.

    Returns
    -------
    xarray.Dataset
        ``effect``, in the outcome's units, with ``effect_lower`` and ``effect_upper``, its 95%
        Monte Carlo limits; and the companions that `sample_size` has.

    Examples
    --------
    >>> design = bi.PhaseDesign("ABAB", length=7)
    >>> round(bi.detectable_effect(design, {"sigma": 10}, "wald", rng=1).effect.item())
    11
    """
    request = Request.of(design, truth, method, term, alpha, n_sim)
    target, grid = _target(power, request.alpha), request.grid
    if sign not in (None, 1, -1):
        raise DataError(f"sign: got {sign!r}. Give 1 for a rise, or -1 for a fall.")
    for each in request.designs.values():
        grid = grid.without(request.tested(each))
    request = replace(request, grid=grid)
    first = _check_cells(request, request.designs.__getitem__)
    runner = Runner(("effect", request, target, sign), rng, n_jobs, checkpoint, progress)

    def search(stage: int, key: Hashable, point: dict[str, float], by: Method) -> dict[str, float]:
        cells = [request.cell(key, point, [by])]
        (cell,) = simulation.calibrated(runner, str(stage), cells, request.n_sim, request.alpha)
        side = sign or (-1 if by.options.get("alternative") == "less" else 1)

        def simulate(size: float) -> Mapping[str, np.ndarray]:
            label = f"{cell.term} = {side * size:.3g}#{stage} {size!r}"
            cells = [replace(cell, truth=cell.truth.fixing(cell.term, side * size))]
            return simulation.simulated(runner, label, cells, request.n_sim, intervals=size == 0)

        curve = Curve(simulate, iter(()), whole=False)
        rungs = _effect_ladder(curve.at(0.0)["width"], cell, side)
        curve.ladder = iter(rungs)
        found = curve.answer("effect", target)
        advice = "Check the sign, the method's rule and priors, and n_failed."
        _say_if_short(found, cell, target, f"{cell.term} = {side * rungs[-1]:.3g}", advice)
        limits = [side * found[f"effect_{end}"] for end in ("lower", "upper")][::side]
        ends = dict(zip(("effect_lower", "effect_upper"), limits, strict=True))
        return found | ends | {"effect": side * found["effect"]}

    words = _descriptions("effect", "smallest effect that reaches the power")
    attrs = {"kind": "detectable_effect", "target": target, "seed": runner.seed}
    return request.result(_search_all(request, search), words, first, **attrs)


def _target(power: float, alpha: float) -> float:
    if probability("power", power) <= alpha:
        raise DataError(f"power: got {power!r}. Give a target above alpha, such as 0.8.")
    return power


def _least(design: Design, vary: str, limit: int) -> int:
    """The smallest size that the design accepts. If there is none, its own refusal says why."""
    for n in range(1, limit + 1):
        try:
            design.resized(**{vary: n})
        except ValueError:
            if n == limit:
                raise
        else:
            break
    return n


def _effect_ladder(width: float, cell: Cell, side: int) -> list[float]:
    """Effects to try: in units of an interval's width where the method has one, within limits."""
    rungs = width * 2.0 ** np.arange(-1, 15) if 0 < width < np.inf else 4.0 ** np.arange(16)
    limits = cell.truth.sources[cell.term].limits
    most = (limits.high if side > 0 else -limits.low) * (1 - 1e-9)
    return sorted({float(min(rung, most)) for rung in rungs})


def _check_cells(request: Request, design_at: Callable[[Hashable], Design]) -> Cell:
    """Build every cell, so that a bad one is refused before any work; give the first."""
    cells = [request.cell(key, at, request.methods, design_at(key)) for key, at in request.places()]
    return cells[0]


def _search_all(request: Request, search: Callable[..., dict[str, float]]) -> dict[str, np.ndarray]:
    cases = [(key, point, by) for key, point in request.places() for by in request.methods]
    rows = [search(stage, *case) for stage, case in enumerate(cases)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _say_if_short(
    found: Mapping[str, float], cell: Cell, target: float, furthest: str, advice: str
) -> None:
    if not found["reached"]:
        warn(
            f"A power of {target:g} cannot be reached by {cell.methods[0].label!r}{cell.name}: up "
            f"to {furthest}, the ceiling is {found['ceiling']:.3f} (Monte Carlo SE "
            f"{found['mcse']:.3f}). {advice}"
        )


def _descriptions(name: str, meaning: str) -> dict[str, str]:
    limits = {f"{name}_{end}": f"{end} 95% Monte Carlo limit" for end in ("lower", "upper")}
    return {name: meaning, **limits, **COMPANIONS}

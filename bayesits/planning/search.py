"""The size, or the effect, at which power reaches a target."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesits.errors import DataError, probability, warn, whole_number
from bayesits.planning import simulation, tally
from bayesits.planning.curve import CLOSE, Curve, Z
from bayesits.planning.looks import has_looks
from bayesits.planning.methods import MethodLike, analysis_for
from bayesits.planning.request import DesignLike, Request
from bayesits.planning.runner import Runner
from bayesits.planning.simulation import Cell
from bayesits.planning.truth import TruthLike
from bayesits.progress.wishes import obeys_progress
from bayesits.protocol import Design, Formula, Method, Parameter
from bayesits.sampling.seeds import Seed
from bayesits.tables.read import PathLike

BOLD = 1.5  # a method whose false alarms exceed this many times alpha is warned of
TOO_SMALL = {"power": np.zeros(1), "mcse": np.zeros(1), "n_failed": np.full(1, np.nan)}
COMPANIONS = {
    **{name: tally.DESCRIPTIONS[name] for name in ("power", "mcse", "n_failed")},
    "false_alarms": "share of studies of that size that reject when there is no effect",
    "reached": "whether the target power was reached",
    "ceiling": "where it was not: the highest power that the search found",
}


@obeys_progress
def sample_size(
    design: DesignLike,
    truth: TruthLike,
    method: MethodLike | Iterable[MethodLike] = "wald",
    *,
    vary: str,
    power: float = 0.8,
    limit: int | None = None,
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
        The size to change. A PhaseDesign has "length" (of each phase), "total", "repeats" and
        "readings"; an ITSDesign has "pre", "post", "length" (both) and "total"; both have "units"
        if they were given some. A TransferDesign has "pre", "post" and "length"; a
        ChangePointDesign "units" and "length"; an MRTDesign "units" and "points".
    power : float
        The target.
    limit : int, optional
        The largest size to try. By default 1,000, or 100,000 where nothing is simulated.
    term, alpha, n_sim, rng, n_jobs, checkpoint, progress
        As for `power`. Every size is simulated with the same random numbers.

    Returns
    -------
    xarray.Dataset
        ``n``, with ``n_lower`` and ``n_upper``, its 95% Monte Carlo limits; and ``power``,
        ``mcse``, ``n_failed`` and ``false_alarms`` there. It warns where those exceed 1.5 times
        alpha. Where the target is out of reach it warns too: ``reached`` is false, ``n`` is NaN,
        and ``ceiling`` is the highest power up to ``limit``.

    Examples
    --------
    >>> design = bi.PhaseDesign("ABAB", length=7)
    >>> bi.sample_size(design, {"level_change": 1}, "exact", vary="length", rng=1).n.item()
    10
    """
    request = Request.of(design, truth, method, term, alpha, n_sim)
    target, planned = (
        checked_target(power, request.alpha),
        [request.cell(*at, []) for at in request.places()],
    )
    if limit is None:
        limit = 100_000 if all(method.name == "formula" for method in request.methods) else 1000
    limit = whole_number("limit", limit)
    request.warn_of(planned)
    for cell in planned:
        cell.design._review_sizing(cell.truth.sample(), cell.term)
    least = {key: _least(request, key, vary, limit) for key in request.designs}
    first = _check_cells(request, lambda key: request.designs[key].resized(**{vary: least[key]}))
    runner = Runner(("size", request, vary, target, limit), rng, n_jobs, checkpoint, progress)

    def search(stage: int, key: Hashable, point: dict[str, float], by: Method) -> dict[str, float]:
        def simulate(n: int, null: bool = False) -> Mapping[str, np.ndarray]:
            label = f"{vary} = {n}#{stage}{' null' * null}"
            cell = request.cell(key, point, [by], request.designs[key].resized(**{vary: n}))
            try:
                cell.review()
            except DataError:  # as when a curve's shape does not fit into so few points
                if n >= getattr(request.designs[key], vary, 0):
                    raise
                return TOO_SMALL
            cell = simulation.null_of(cell, 0) if null else cell
            try:
                cells = simulation.calibrated(runner, label, [cell], request.n_sim, request.alpha)
                return simulation.simulated(runner, label, cells, request.n_sim, intervals=False)
            except simulation.AllFailedError:
                if n == limit:
                    raise
                return TOO_SMALL

        doubling = (least[key] * 2**k for k in range(limit.bit_length()))
        ladder = iter([*(n for n in doubling if n < limit), limit])
        curve, cell = Curve(simulate, ladder, whole=True), request.cell(key, point, [by])
        found = curve.answer("n", target)
        advice = (
            "It is still rising, so a higher limit= may reach the target."
            if curve.rising
            else "It has levelled off: check the truth and the method's rule, or lower the target."
        )
        _say_if_short(found, cell, target, f"{vary} = {limit}", advice)
        if found["reached"]:
            found["false_alarms"] = simulate(int(found["n"]), null=True)["power"].item()
            _say_if_bold(found, cell, request, f" with {vary} = {found['n']:g}")
            if doubt := cell.design.resized(**{vary: int(found["n"])})._doubt_of_size(vary):
                warn(doubt)
        if found["n"] == least[key] > 1:
            warn(
                f"{vary} = {least[key]} is the smallest that this design accepts, and {by.label!r} "
                f"has a power of {found['power']:.2f} there{cell.name}. Another design may need "
                "less."
            )
        return found

    found = _search_all(request, search)
    for name in ("n", "n_lower", "n_upper"):
        found[name] = found[name].astype(int) if np.isfinite(found[name]).all() else found[name]
    words = _descriptions("n", f"smallest {vary} that reaches the power")
    attrs = {"kind": "sample_size", "vary": vary, "target": target, "limit": limit}
    return request.result(found, words, first, **attrs, seed=runner.seed)


@obeys_progress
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
        ``effect``, on the scale of its term, with ``effect_lower`` and ``effect_upper``, its 95%
        Monte Carlo limits; and the companions that `sample_size` has.

    Examples
    --------
    >>> design = bi.PhaseDesign("ABAB", length=7)
    >>> round(bi.detectable_effect(design, {"sigma": 10}, "wald", rng=1).effect.item())
    11
    """
    request = Request.of(design, truth, method, term, alpha, n_sim)
    target, grid = checked_target(power, request.alpha), request.grid
    if sign not in (None, 1, -1):
        raise DataError(f"sign: got {sign!r}. Give 1 for a rise, or -1 for a fall.")
    for each in request.designs.values():
        grid = grid.without(each._searched(request.tested(each)), each._bare_fills)
    request = replace(request, grid=grid)
    first = _check_cells(request, request.designs.__getitem__)
    for message in dict.fromkeys(
        m for at in request.places() for m in request.cell(*at, []).review()
    ):
        warn(message)
    runner = Runner(("effect", request, target, sign), rng, n_jobs, checkpoint, progress)

    def search(stage: int, key: Hashable, point: dict[str, float], by: Method) -> dict[str, float]:
        cells = [request.cell(key, point, [by])]
        (cell,) = simulation.calibrated(runner, str(stage), cells, request.n_sim, request.alpha)
        varied = cell.design._effects(cell.term)[0]
        side = sign or (-1 if by.options.get("alternative") == "less" else 1)

        def simulate(size: float) -> Mapping[str, np.ndarray]:
            label = f"{varied} = {side * size:.3g}#{stage} {size!r}"
            cells = [replace(cell, truth=cell.truth.fixing(cell.design, [varied], side * size))]
            return simulation.simulated(runner, label, cells, request.n_sim, intervals=size == 0)

        exact = isinstance(cell.analyses[0].run, Formula)
        curve = Curve(simulate, iter(()), whole=False, slack=1e-6 if exact else CLOSE)
        rungs = _effect_ladder(curve.at(0.0)["width"], cell, side)
        curve.ladder = iter(rungs)
        found = curve.answer("effect", target)
        advice = "Check the sign, the method's rule and priors, and n_failed."
        _say_if_short(found, cell, target, f"{varied} = {side * rungs[-1]:.3g}", advice)
        null = [simulation.null_of(cell, 0)]
        alarms = simulation.simulated(
            runner, f"No effect#{stage}", null, request.n_sim, intervals=False
        )
        found["false_alarms"] = alarms["power"].item()
        _say_if_bold(found, cell, request, "")
        limits = [side * found[f"effect_{end}"] for end in ("lower", "upper")][::side]
        ends = dict(zip(("effect_lower", "effect_upper"), limits, strict=True))
        return found | ends | {"effect": side * found["effect"]}

    words = _descriptions("effect", "smallest effect that reaches the power")
    attrs = {"kind": "detectable_effect", "target": target, "seed": runner.seed}
    attrs["effect"] = first.design._effects(first.term)[0]
    return request.result(_search_all(request, search), words, first, **attrs)


def too_bold(rate: float, alpha: float, n_sim: int) -> bool:
    """Whether a rate of false alarms is clearly beyond what alpha allows."""
    return bool(rate - Z * np.sqrt(rate * (1 - rate) / n_sim) > BOLD * alpha)


def checked_target(power: float, alpha: float) -> float:
    """The power that a search aims at."""
    if probability("power", power) <= alpha:
        raise DataError(f"power: got {power!r}. Give a target above alpha, such as 0.8.")
    return power


def _least(request: Request, key: Hashable, vary: str, limit: int) -> int:
    """The smallest size that a design and any looks accept. If none, their refusal says why."""
    for n in range(1, limit + 1):
        try:
            design = request.designs[key].resized(**{vary: n})
            for method in filter(has_looks, request.methods):
                analysis_for(design, method, request.tested(design), request.alpha)
        except ValueError:
            if n == limit:
                raise
        else:
            break
    return n


def _effect_ladder(width: float, cell: Cell, side: int) -> list[float]:
    """Effects to try: in units of an interval's width where the method has one, within limits."""
    design, varied = cell.design, cell.design._effects(cell.term)[0]
    rungs = width * 2.0 ** np.arange(-1, 15) if 0 < width < np.inf else 4.0 ** np.arange(16)
    limits = Parameter(0.0) if design._locates else cell.truth.sources[varied].limits
    most = (limits.high if side > 0 else -limits.low) * (1 - 1e-9)

    def possible(size: float) -> bool:
        try:
            replace(cell, truth=cell.truth.fixing(design, [varied], side * size)).review()
        except DataError:
            return False
        return True

    if design._on_log_scale and not 0 < width < np.inf:
        rungs = 2.0 ** np.arange(-7, 3)
    low, high = 0.0, min(rungs[-1], most)
    if not possible(high):  # as where a chance would exceed 1
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if possible(middle) else (low, middle)
        most = low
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
            f"A power of {target:g} cannot be reached by {cell.methods[0].label!r}{cell.name} "
            f"within the search: up to {furthest}, the ceiling is {found['ceiling']:.3f} (Monte "
            f"Carlo SE {found['mcse']:.3f}). {advice}"
        )


def _say_if_bold(found: Mapping[str, float], cell: Cell, request: Request, where: str) -> None:
    rate, alpha = found["false_alarms"], request.alpha
    if too_bold(rate, alpha, request.n_sim):
        warn(
            f"{cell.methods[0].label!r}{where}{cell.name} also rejects {rate:.1%} of studies that "
            f"have no effect, against an alpha of {alpha:g}, so this answer is too hopeful. Plan "
            "with a method that keeps its level, such as 'bootstrap'."
        )


def _descriptions(name: str, meaning: str) -> dict[str, str]:
    limits = {f"{name}_{end}": f"{end} 95% Monte Carlo limit" for end in ("lower", "upper")}
    return {name: meaning, **limits, **COMPANIONS}

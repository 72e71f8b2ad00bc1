"""Simulate cells in chunks, analyse each chunk by every method, and add the verdicts up.

A chunk's random numbers depend on the seed and its position alone. So all cells, methods and
steps of a search share them, and their differences are sharper than their separate errors suggest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.planning import looks, tally
from bayesits.planning.fingerprint import fingerprint
from bayesits.planning.looks import Sequential
from bayesits.planning.runner import Runner
from bayesits.planning.truth import Truth
from bayesits.protocol import Analysis, Design, Formula, Method, Verdicts
from bayesits.sampling.seeds import stream

MOST_CALIBRATION = 50_000
POWER, CALIBRATION, PILOTS = range(3)
TRUTH, DATA, ANALYSIS, TIES = range(4)


class AllFailedError(DataError):
    """Every fit in a cell's first chunk failed."""


@dataclass(frozen=True)
class Cell:
    """One design under one truth, with the methods that all see its simulated studies."""

    name: str
    design: Design
    truth: Truth
    term: str
    methods: Sequence[Method]
    analyses: Sequence[Analysis]
    thresholds: Floats  # (method, 3): the one in force, and it less and plus its own SE
    may_fail: bool = False  # whether it is a finding, and no mistake, if every fit fails

    @property
    def has_looks(self) -> bool:
        """Whether any of its methods can stop a study early."""
        return any(isinstance(analysis.run, Sequential) for analysis in self.analyses)

    def review(self) -> list[str]:
        """The design's cautions about this truth. One that cannot be is an error."""
        return self.design._review(self.truth.sample(), self.truth.typed)


class Piece(NamedTuple):
    """Studies `start` to `stop` of a chunk of `size`, for some of a cell's methods."""

    cell: int
    chunk: int
    size: int
    start: int
    stop: int
    methods: tuple[int, ...]


class Outcome(NamedTuple):
    """A piece's array for each of its methods, and their reasons where every fit failed."""

    piece: Piece
    values: list[Floats]
    errors: list[str | None]


def _pieces(cells: Sequence[Cell], n_sim: int) -> Iterator[Piece]:
    """Every cell's first chunk comes first, so that one that cannot run stops the run early."""
    for chunk in range(max(-(-n_sim // cell.design.chunk_size) for cell in cells)):
        for index, cell in enumerate(cells):
            size = min(cell.design.chunk_size, n_sim - chunk * cell.design.chunk_size)
            runs = {
                i: a.batch for i, a in enumerate(cell.analyses) if not isinstance(a.run, Formula)
            }
            for batch in dict.fromkeys(runs.values()) if size > 0 else ():
                methods = tuple(method for method, own in runs.items() if own == batch)
                for start in range(0, size, batch or size):
                    stop = min(size, start + (batch or size))
                    yield Piece(index, chunk, size, start, stop, methods)


def _analyse(cell: Cell, piece: Piece, seed: int, phase: int, intervals: bool) -> Outcome:
    """One task: tallies in the phase POWER, and the scores themselves in CALIBRATION."""
    values = cell.truth.draw(piece.size, seed, phase, piece.chunk, TRUTH)
    truth = cell.design._true_value(values, cell.term)[piece.start : piece.stop].copy()
    locates = cell.design._locates
    truth = np.ceil(truth) if locates else truth  # the first whole time of the new regime
    data = cell.design.simulate(values, piece.size, stream(seed, phase, piece.chunk, DATA))
    if len(data) != piece.size:
        raise DataError(
            f"design: {type(cell.design).__name__}.simulate gave {len(data)} studies where "
            f"{piece.size} were asked for. The first axis must run over studies."
        )
    data, known = data[piece.start : piece.stop], truth if intervals else truth * np.nan
    outcome, key = Outcome(piece, [], []), (seed, phase, piece.chunk)
    for method in piece.methods:
        run, rng = cell.analyses[method].run, stream(*key, ANALYSIS, piece.start)
        limits, stops = cell.thresholds[method], np.empty(0)
        if isinstance(run, Sequential) and phase == POWER:
            verdicts, stops = run.stopped(data, known, rng, limits[0])
        else:
            verdicts = run(data, known, rng)
            stops = np.r_[len(data) * cell.design._steps(), 0, 0] if cell.has_looks else stops
        if cell.methods[method].calibrate and not isinstance(run, Sequential):
            verdicts = _untied(verdicts, stream(*key, TIES, piece.start))
        failed = np.isnan(verdicts.score).all()
        outcome.errors.append((verdicts.error or "no reason was given") if failed else None)
        outcome.values.append(
            np.r_[tally.tally(verdicts, known, limits, locates), stops]
            if phase == POWER
            else verdicts[0]
        )
    return outcome


def _untied(verdicts: Verdicts, rng: np.random.Generator) -> Verdicts:
    """Break ties at random: a discrete p-value could not otherwise reach a size of alpha."""
    jitter = rng.random(verdicts.score.size)
    return verdicts._replace(score=verdicts.score * (1 + 1e-9 * jitter) + 1e-300 * jitter)


def _run(
    runner: Runner,
    stage: str,
    cells: Sequence[Cell],
    n_sim: int,
    task: Callable[[Cell, Piece, int], Outcome],
    state: Floats,
    merge: Callable[[Floats, Floats], Floats],
) -> Floats:
    """Fold every piece's outcome into `state` (cell, method, ...)."""

    def add(state: Floats, outcome: Outcome) -> None:
        piece, cell = outcome.piece, cells[outcome.piece.cell]
        for method, value, error in zip(piece.methods, *outcome[1:], strict=True):
            if error is not None and piece.chunk == piece.start == 0 and not cell.may_fail:
                raise AllFailedError(
                    f"methods: all of the first {piece.stop} fits by "
                    f"{cell.methods[method].label!r} failed{cell.name}, so the run was stopped. "
                    f"The first error was: {error}"
                )
            state[piece.cell, method] = merge(state[piece.cell, method], value)

    tasks = (partial(task, cells[p.cell], p, runner.seed) for p in _pieces(cells, n_sim))
    count = sum(1 for _ in _pieces(cells, n_sim))
    return runner.fold(stage, tasks, count, state, add, stage.partition("#")[0]) if count else state


def calibrated(
    runner: Runner, stage: str, cells: Sequence[Cell], n_sim: int, alpha: float
) -> list[Cell]:
    """Give each method that asks for it the threshold at which it rejects alpha of true nulls."""
    thresholds = np.array([cell.thresholds for cell in cells])
    for position, method in enumerate(cells[0].methods):
        if not method.calibrate:
            continue
        if isinstance(cells[0].analyses[position].run, Formula):
            raise DataError("calibrate: a formula has no threshold to set. Calibrate a test.")
        each = [null_of(cell, position) for cell in cells]
        keys = [(id(null.design), fingerprint(null.truth)) for null in each]
        nulls = dict(zip(keys, each, strict=True))
        count = calibration_size(method, n_sim, alpha)
        spread = np.sqrt(count * alpha * (1 - alpha))
        ranks = np.round(alpha * (count + 1) + spread * np.array([0, -1, 1])).clip(1, count)
        least = _run(
            runner,
            f"Calibrating {method.label}#{position} {stage}",
            list(nulls.values()),
            count,
            partial(_analyse, phase=CALIBRATION, intervals=False),
            np.full((len(nulls), 1, int(ranks.max())), np.inf),
            lambda kept, scores: np.sort(np.r_[kept, scores])[: kept.size],  # NaN sorts last
        )
        found = dict(zip(nulls, least[:, 0, ranks.astype(int) - 1], strict=True))
        thresholds[:, position] = [found[key] for key in keys]
        if looks.has_looks(method):
            thresholds[:, position] = looks.for_protocol(thresholds[:, position])
    return [replace(cell, thresholds=own) for cell, own in zip(cells, thresholds, strict=True)]


def calibration_size(method: Method, n_sim: int, alpha: float) -> int:
    """How many null studies set a method's threshold."""
    least = int(np.ceil(5 / alpha))
    if method.calibrate is True:
        return max(least, min(5 * n_sim, MOST_CALIBRATION))
    if method.calibrate < least:
        raise DataError(
            f"calibrate: {method.calibrate} simulations cannot set a threshold for alpha = "
            f"{alpha:g}. Give {least} or more."
        )
    return method.calibrate


def null_of(cell: Cell, method: int) -> Cell:
    """The cell for one of its methods, with nothing for that method to find."""
    only: Any = slice(method, method + 1)
    parts = (cell.methods[only], cell.analyses[only], cell.thresholds[only])
    truth = cell.truth.fixing(
        cell.design, cell.design._effects(cell.term), cell.analyses[method].null
    )
    return Cell(cell.name, cell.design, truth, cell.term, *parts)


def simulated(
    runner: Runner, stage: str, cells: Sequence[Cell], n_sim: int, *, intervals: bool = True
) -> dict[str, Floats]:
    """Power and its companions, each (cell, method). Without `intervals`, only the power."""
    sums = np.zeros((len(cells), len(cells[0].methods), len(tally.SUMS) + 3 * cells[0].has_looks))
    task = partial(_analyse, phase=POWER, intervals=intervals)
    sums, stops = np.split(
        _run(runner, stage, cells, n_sim, task, sums, np.add), [len(tally.SUMS)], -1
    )
    found = tally.statistics(sums)
    found |= dict(zip(looks.DESCRIPTIONS, np.moveaxis(stops, -1, 0) / n_sim, strict=False))
    for index, cell in enumerate(cells):
        for method, analysis in enumerate(cell.analyses):
            if isinstance(analysis.run, Formula):
                size = n_sim if cell.truth.is_uncertain else 1
                powers = analysis.run.power(cell.truth.draw(size, runner.seed, POWER, 0, TRUTH))
                found["power"][index, method] = powers.mean()
                found["mcse"][index, method] = powers.std() / np.sqrt(size)
    return found

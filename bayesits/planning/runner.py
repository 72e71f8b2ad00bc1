"""The one runner: tasks on any number of workers, folded in order into one state.

A task is a pure function of its arguments, its random numbers included, and results are folded in
the tasks' order. So neither the number of workers nor an interruption can change a result.
"""

import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, nullcontext
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

import joblib

from bayesits.errors import DataError
from bayesits.interrupts import interruptible, stop_if_interrupted
from bayesits.planning.checkpoint import Checkpoint, State
from bayesits.progress.bar import meanwhile, track
from bayesits.progress.wishes import wishing
from bayesits.sampling.seeds import Seed, resolve_seed
from bayesits.tables.read import PathLike

Result = TypeVar("Result")

START_UP = 4.0  # seconds of work below which starting worker processes does not pay
HAND_OVER = 0.2  # the same once they are running
BATCH = 4  # tasks for each worker between checkpoints, where results cannot come one by one
STARTING = "Starting the workers, which load their code and may have to compile some."


class Runner:
    """Runs the stages of one request, with its workers, checkpoint and progress bar."""

    def __init__(
        self,
        request: Any,
        rng: Seed,
        n_jobs: int | None,
        checkpoint: PathLike | None,
        progress: bool | None,
    ) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise DataError(f"n_jobs: got {n_jobs!r}. Give a number of workers, or -1 for all.")
        self.seed, self._n_jobs, self._progress = resolve_seed(rng), n_jobs, progress
        self._checkpoint = None
        if checkpoint is not None:
            self._checkpoint = Checkpoint(checkpoint, request, self.seed, rng is not None)
            self.seed = self._checkpoint.seed
        self._started, self._spent, self._workers_running = False, 0.0, False

    def fold(
        self,
        stage: str,
        tasks: Iterable[Callable[[], Result]],
        count: int,
        state: State,
        add: Callable[[State, Result], None],
        label: str = "Simulating",
    ) -> State:
        """Run `count` tasks, and `add` each result to the state. `stage` is unique in the run."""
        queue, done, checkpoint = iter(tasks), 0, self._checkpoint
        if checkpoint:
            done, state = checkpoint.resume(stage, state)
        position = 0
        with interruptible(), wishing(self._progress), track(label, count, done) as advance:
            if not self._started:
                # Here, so that kernels compile once, and a mistake shows before workers start.
                first, position, self._started = next(queue)(), 1, True
                stop_if_interrupted()
                if checkpoint:
                    checkpoint.confirm(first)
                if not done:
                    add(state, first)
                    advance(done := 1)
            with closing(self._results(islice(queue, done - position, None), count - done)) as rest:
                for result in rest:
                    stop_if_interrupted()
                    add(state, result)
                    advance(done := done + 1)
                    if checkpoint:
                        checkpoint.record(stage, done, state)
        if checkpoint:
            checkpoint.record(stage, done, state, now=True)
        return state

    def _results(
        self, tasks: Iterator[Callable[[], Result]], count: int
    ) -> Generator[Result, None, None]:
        """Results in order: from this process for as long as that is quicker, then from workers."""
        active = joblib.parallel.get_active_backend()[0]
        backend = type(active).__name__
        free_to_choose = self._n_jobs == -1 and backend == "LokyBackend"
        alone = joblib.effective_n_jobs(self._n_jobs) == 1 and backend != "DaskDistributedBackend"
        start, done = time.monotonic(), 0
        while done < count and (alone or free_to_choose):
            left = (time.monotonic() - start) * (count - done) / max(done, 1)
            worth = left > HAND_OVER and (self._workers_running or left + self._spent > START_UP)
            if worth and not alone and count - done > 1:
                break
            before = time.monotonic()
            yield next(tasks)()
            done, self._spent = done + 1, self._spent + time.monotonic() - before
        if done == count:
            return
        new, self._workers_running = not self._workers_running, True
        with (
            meanwhile(STARTING) if new else nullcontext(lambda: None) as started,
            closing(self._from_workers(tasks, active)) as results,
        ):
            for result in results:
                started()
                yield result

    def _from_workers(
        self, tasks: Iterator[Callable[[], Result]], active: Any
    ) -> Generator[Result, None, None]:
        """Results in order, from joblib's `active` backend."""
        if not active.supports_return_generator:  # multiprocessing, which gives whole lists
            with joblib.Parallel(n_jobs=self._n_jobs, max_nbytes=None) as parallel:
                size = BATCH * joblib.effective_n_jobs(self._n_jobs)
                while batch := list(islice(tasks, size)):
                    yield from parallel(map(_sendable, batch))
            return
        # joblib holds each worker's BLAS, OpenMP and Numba threads to its share of the cores.
        parallel = joblib.Parallel(n_jobs=self._n_jobs, return_as="generator", max_nbytes=None)
        results = parallel(joblib.delayed(task)() for task in tasks)
        try:
            for result in results:  # noqa: UP028  (`yield from` would close it unfiltered)
                yield result
        finally:
            with warnings.catch_warnings():  # that an error or an interrupt left tasks unread
                warnings.simplefilter("ignore", UserWarning)
                results.close()


def _sendable(task: Callable[[], Any]) -> Any:
    """A task in a form that plain pickle can send, even if it holds a user's lambda."""
    return joblib.delayed(joblib.wrap_non_picklable_objects(task, keep_wrapper=False))()

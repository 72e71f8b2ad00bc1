"""`fit_each`: every series of a table through the runner, and one table back."""

import json
import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, recorded, switch, warn
from bayesits.interrupts import interruptible, stop_if_interrupted
from bayesits.many import one, own_times, sentences
from bayesits.many.collect import collected
from bayesits.many.question import Question
from bayesits.many.split import UNNAMED, Split
from bayesits.planning.runner import Runner
from bayesits.progress.bar import track
from bayesits.progress.wishes import obeys_progress
from bayesits.results.fit import versions_text
from bayesits.sampling.seeds import Seed
from bayesits.tables.cells import Spelling
from bayesits.tables.read import PathLike, as_table

Task = Callable[[], bytes]

# How the package begins an error that is about an argument, and not about the rows.
OF_AN_ARGUMENT = re.compile(r"\w+: (got |the data have (no|several) column|.* has no method )")
TRIALS = 5  # the longest series, which must all give the same such error for it to end the run


@obeys_progress
def fit_each(
    study: Callable[..., Any],
    data: pd.DataFrame | PathLike,
    *,
    by: Hashable | list[Hashable],
    method: str | None = None,
    prob: float = 0.95,
    effect_window: tuple[Any, Any] | bool | None = None,
    margin: float | None = None,
    check: bool = True,
    fdr: bool = False,
    rng: Seed = None,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **arguments: Any,
) -> xr.Dataset:
    """Analyse every series of a long table by itself, and give one table of them all.

    Nothing is pooled; for that, give a study ``unit=``. A series that cannot be analysed is listed
    with its reason, and the others go on. One warning sums up the failures and cautions. If none
    can be analysed, that is an error.

    Parameters
    ----------
    study : class or function
        `ITS`, `NOf1` or any other study's class. Or a function from one series' rows to its study.
    data : pandas.DataFrame or path
        The rows of all series.
    by : str or list of str
        The column that names the series, or several that do so together.
    method : str, optional
        One of the study's methods; by default its first.
    prob : float
        The level of the intervals.
    effect_window : (first, last) or True, optional
        Add what `Fit.effect` gives for this window, or for all treated times, as the terms
        ``effect[average]``, ``effect[total]`` and ``effect[relative]``.
    margin : float, optional
        As for `Fit.effect`. It adds those terms too.
    check : bool
        Run each fit's ``check()``. Without, a fit's own warnings are still kept.
    fdr : bool
        Add ``q_value``: each term's p-values, adjusted over the series by Benjamini and Hochberg's
        rule. It is the one figure of a series that depends on the others.
    rng : int or numpy.random.Generator, optional
        Each series' seed follows from this and from its name alone.
    n_jobs, checkpoint, progress
        As for `power`.
    **arguments
        The study's own, and its method's options. Where series differ in their ``intervention`` or
        ``phase``, give a column or a dict by series.

    Returns
    -------
    xarray.Dataset
        A summary's variables over ``series`` and ``term``; NaN where a series failed or lacks a
        term. Over ``series``: a ``verdict`` ("ok", "warning" or "failed"); the ``n`` outcomes used;
        the ``method`` and ``seed`` with which the study alone gives the same numbers; and in words
        any ``failure``, ``failed_checks`` and ``cautions``, the ``data`` and the ``conclusion``.
        Rows with an empty `by` cell are listed as the failed series "(no name)". A `ChangePoint`
        adds ``prob_change``, and its dates as ``estimate_time``, ``lower_time`` and ``upper_time``.

    Examples
    --------
    >>> data = bi.simulate(bi.ITSDesign(12, 12, units=3), {"level_change": 9}, rng=1)
    >>> model = {"outcome": "outcome", "time": "time", "intervention": 13, "noise": "drift"}
    >>> found = bi.fit_each(bi.ITS, data, by="unit", method="wald", check=False, **model)
    >>> (found.lower.sel(term="level_change") > 0).values
    array([ True,  True,  True])
    """
    question, own = Question.of(study, arguments, method, prob, effect_window, margin, check)
    fdr = switch("fdr", fdr)
    with interruptible():
        with recorded() as said:
            split = Split.of(as_table(data), by, own.get("time"))
        request = ("each", question, own, by, split.table, Spelling.of(split.table))
        runner = Runner(request, rng, n_jobs, checkpoint, progress)
        task_of = partial(_task, question, split, own_times.marked(own, split), runner.seed)
        tried = _tried_until_one_fits(split, task_of, fdr)
        tasks = (partial(bytes, tried[k]) if k in tried else task_of(k) for k in split.positions)
        count, label = len(split.positions), f"Analysing {len(split.positions):,} series"
        lines = runner.fold("series", tasks, count, bytearray(), bytearray.extend, label)
    records = dict(zip(split.positions, map(json.loads, lines.splitlines()), strict=True))
    if split.unnamed:
        records[UNNAMED] = {"failure": split.unnamed, "seed": 0}
    found = collected(records, split, fdr)
    found.attrs |= {"prob": prob, "seed": runner.seed, "versions": versions_text()}
    summed_up = sentences.warning(found)
    found.attrs["warnings"] = list(filter(None, [*said, summed_up]))
    found.attrs["notes"] = sentences.multiplicity(found)
    if summed_up:
        warn(summed_up)
    return found


def _task(
    question: Question, split: Split, marked: Mapping[str, Any], seed: int, name: str
) -> Task:
    """It holds one series' rows and arguments alone, since it may be sent to a worker."""
    seed = one.seed_of(name, seed)
    try:
        arguments = own_times.for_series(marked, name)
    except DataError as error:
        return partial(one.as_line, {"failure": str(error), "seed": seed, "cautions": []})
    return partial(one.analysed, question, split.rows_of(name), arguments, seed)


def _tried_until_one_fits(
    split: Split, task_of: Callable[[str], Task], fdr: bool
) -> dict[str, bytes]:
    """The records of the longest series, up to the first that does not fail.

    So a mistake in the call shows before any worker starts, and kernels compile in one process.
    """
    lines, failures = {}, {}
    names = sorted(split.positions, key=lambda name: -split.positions[name].size)
    with track("Looking for a series that can be analysed", len(names)) as advance:
        for name in names:
            lines[name] = task_of(name)()
            stop_if_interrupted()
            if "failure" not in (record := json.loads(lines[name])):
                if fdr:
                    _require_p_values(record)
                return lines
            failures[name] = record["failure"]
            alike = len(failures) == TRIALS and len(set(failures.values())) == 1
            if alike and OF_AN_ARGUMENT.match(record["failure"]):
                raise DataError(record["failure"])
            advance(len(failures))
    raise DataError(sentences.none_fitted(failures))


def _require_p_values(record: one.Record) -> None:
    if np.isnan([figures["p_value"] for figures in record["terms"].values()]).all():
        raise DataError(
            f"fdr: method {record['method']!r} gives no p-values to adjust. Give one that does, "
            "such as method='bootstrap', or leave fdr=True out."
        )

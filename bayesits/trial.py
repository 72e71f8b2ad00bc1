"""A trial from its start to its end: the schedule, and the look at it while it runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.bayes import METHODS as BAYESIAN
from bayesits.errors import DataError, choices, listing, warn, whole_number
from bayesits.model.carry_over import washing_out
from bayesits.planning import looks
from bayesits.planning.methods import analysis_for
from bayesits.planning.power import power
from bayesits.progress.wishes import obeys_progress
from bayesits.protocol import Method
from bayesits.results import text
from bayesits.results.fit import Fit
from bayesits.sampling.seeds import Seed, resolve_seed, stream
from bayesits.series.data import protocol
from bayesits.series.plan.assignment import OVER
from bayesits.series.plan.continuation import Continuation
from bayesits.series.plan.design import PhaseDesign
from bayesits.series.study import NOf1
from bayesits.tables.dates import parse_time
from bayesits.tables.phases import label

STEPS = {"day": "D", "weekday": "B", "week": "7D"}


def schedule(
    design: PhaseDesign,
    *,
    start: Any = None,
    step: str = "day",
    people: Sequence[Any] | None = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Draw one trial's conditions from a design, step by step.

    ``export`` writes it as a sheet. Analyse that sheet once it has a column of outcomes, or give
    the schedule to `NOf1` as ``phase=``. Either way the study takes over its baseline and
    wash-out, and ``fit("permutation")`` its scheme.

    Parameters
    ----------
    design : PhaseDesign
        Its ``randomize`` says what is drawn.
    start : date or list of dates, optional
        The first day, as "2026-01-05"; or each person's.
    step : {"day", "weekday", "week"}
        The time from one date to the next.
    people : list, optional
        A name for each of the design's units. By default they are numbered from 1.
    rng : int or numpy.random.Generator, optional
        The seed, which the schedule records.

    Returns
    -------
    xarray.Dataset
        Over ``time``, in steps from 1, and any ``unit``: any ``date``; the ``period`` and its
        ``phase``; whether the step is a ``washout``; and the ``protocol`` by which it was drawn.

    Examples
    --------
    >>> design = bi.PhaseDesign("AB" * 4, length=7, randomize="blocks", cycle=2, washout=2)
    >>> drawn = bi.schedule(design, start="2026-01-05", rng=1)
    >>> drawn.date.values[-1]
    '2026-03-01'
    >>> drawn.protocol.values[0]
    'randomize=blocks block=7 cycle=2 washout=2 steps=56 step=day seed=1 baseline=A'
    """
    if not isinstance(design, PhaseDesign):
        raise DataError(f"design: got a {type(design).__name__}. Give a bi.PhaseDesign.")
    assignment, seed, names = design._assignment, resolve_seed(rng), _names(design, people)
    conditions, tables = np.array(design._phases()[0], object), []
    each = zip(assignment.drawn(1, stream(seed))[0], _firsts(start, step, len(names)), strict=True)
    for place, (codes, first) in enumerate(each):
        codes = codes[codes != OVER]
        ticks = np.arange(1, codes.size + 1)
        own = {"randomize": design.randomize or protocol.NOT_RANDOMIZED, "block": assignment.block}
        if design.randomize == "start":
            own |= dict(zip(["first", "last"], assignment.windows[place], strict=True))
        own |= {"cycle": design.cycle, "washout": design.washout or None, "steps": codes.size}
        changes = np.diff((ticks - 1) // assignment.block if assignment.block else codes) != 0
        columns: dict[str, Any] = {"unit": names[place], "time": ticks}
        if first is not None:
            columns["date"] = pd.date_range(first, periods=codes.size, freq=STEPS[step]).strftime(
                "%F"
            )
        columns |= {"period": np.r_[1, 1 + changes.cumsum()], "phase": conditions[codes]}
        columns["washout"] = np.where(washing_out(ticks, codes, design.washout), "yes", "no")
        own |= {"step": first and step, "seed": seed if design.randomize else None}
        columns[protocol.COLUMN] = protocol.as_cell(own | {"baseline": conditions[0]})
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables)
    table = table.astype(dict.fromkeys(set(table) - {"time", "period"}, object))
    found = table.set_index(["unit", "time"]).to_xarray().sel(unit=names)
    found = found.assign_coords(unit=np.array(names, object))
    found = found if design.units else found.squeeze("unit", drop=True)
    return found.assign_attrs(kind="schedule", design=repr(design), seed=seed)


def _names(design: PhaseDesign, people: Sequence[Any] | None) -> list[str]:
    count = design.units or 1
    names = [label(own) for own in (range(1, count + 1) if people is None else people)]
    if people is not None and not (design.units and len(set(names)) == len(names) == count):
        raise DataError(
            f"people: got {listing(map(repr, names), 5)}. Give a different name for each of the "
            "design's units=."
        )
    return names


def _firsts(start: Any, step: str, count: int) -> list[pd.Timestamp | None]:
    """Each person's first day."""
    if step not in STEPS:
        raise DataError(f"step: got {step!r}. {choices(step, STEPS)}")
    if start is None:
        return [None] * count
    given = list(start) if isinstance(start, list | tuple) else [start] * count
    found = [parse_time(str(own)) for own in given]
    if len(given) != count or not all(isinstance(own, pd.Timestamp) for own in found):
        raise DataError(
            f"start: got {start!r}. Give a day with its year first, as '2026-01-05'; or one for "
            "each person."
        )
    return [pd.Timestamp(str(own)) for own in found]


@obeys_progress
def interim(
    fit: Fit,
    method: str | Method | None = None,
    *,
    at: int | None = None,
    term: str | None = None,
    alpha: float = 0.05,
    n_sim: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
) -> xr.Dataset:
    """In a running trial: the evidence now, and the chance of a clear answer if it goes on.

    The steps still to come are simulated from the posterior predictive, and each completed trial
    is analysed as the real one will be. They miss outcomes as often as the trial has so far.

    Parameters
    ----------
    fit : Fit
        A Bayesian fit of an `NOf1` whose last rows have a phase and no outcome yet, as they do
        when its schedule is its ``phase``.
    method : str or Method, optional
        The protocol's analysis, with its ``looks`` and its ``threshold``, as `power` takes it. By
        default one look at the end: by "exact" for one normal series, and else by "wald".
    at : int, optional
        The step that the trial has reached, if its latest outcomes were missed.
    term, alpha, n_sim, rng, n_jobs, progress
        As for `power`. The threshold for a p-value is ``alpha``.

    Returns
    -------
    xarray.Dataset
        The ``evidence`` now and the ``threshold``, as a posterior probability or as a p-value;
        whether the rule is ``met``, or the trial is ``futile``; the ``chance`` that a later look
        meets it, with its ``mcse``; and the ``mean_length`` if the trial goes on.
        ``attrs["conclusion"]`` says it in words.

    Examples
    --------
    >>> data = bi.simulate(bi.PhaseDesign("AB" * 4, 7), {"level_change": 3}, rng=1)
    >>> so_far = data.assign(outcome=data.outcome.where(data.time <= 28))
    >>> fit = bi.NOf1(so_far, outcome="outcome", phase="phase", time="time").fit(rng=1)
    >>> round(bi.interim(fit, rng=1).chance.item(), 1)
    1.0
    """
    if not isinstance(fit, Fit) or not isinstance(fit.study, NOf1) or not fit.bayesian:
        raise DataError("fit: give a Bayesian fit of an NOf1, as study.fit() gives.")
    at, seed = None if at is None else whole_number("at", at), resolve_seed(rng)
    design = Continuation(fit.study._data, fit.study._model, fit._answer.draws, at)
    given = method or ("exact" if "exact" in fit.study._methods else "wald")
    given = given if isinstance(given, Method) else Method(given)
    misplaced = {"alpha", *["threshold"] * (given.name not in BAYESIAN)} & set(given.options)
    if given.calibrate or callable(given.name) or misplaced:
        raise DataError(
            "method: give the protocol's own, by name and without calibrate=. Its threshold was "
            "fixed beforehand: pass a probability as Method(threshold=), or a p-value as "
            "interim(alpha=)."
        )
    later, done = _still_to_come(design, given), design.steps_done
    options: dict[str, Any] = {"term": term, "alpha": alpha, "n_sim": n_sim, "rng": seed}
    found = power(design, {}, later, n_jobs=n_jobs, progress=progress, **options).squeeze(drop=True)
    now = analysis_for(design, looks.without_looks(later), found.attrs["term"], alpha)
    score = float(now.run(design.so_far, np.full(1, np.nan), stream(seed, 9)).score[0])
    planned = looks.planned(design, given)
    if len(planned) > 1 and done not in planned:
        warn(
            f"Step {done} is not one of the protocol's looks ({listing(planned, 30)}). To stop "
            "here for benefit would add false alarms. If the last days were missed, give at=."
        )
    variables = {
        "evidence": looks.in_own_terms(given, score),
        "threshold": looks.in_own_terms(given, now.threshold),
        "met": score <= now.threshold,
        "futile": 1 - score < (given.options.get("futility") or 0),
        "chance": found["power"].item(),
        "mcse": found["mcse"].item(),
        "mean_length": found["mean_length"].item(),
    }
    attrs = {"kind": "interim", "method": given.label, "rule": now.rule, "step": done, "seed": seed}
    attrs |= {name: found.attrs[name] for name in ("term", "n_sim", "versions")}
    attrs["conclusion"] = _in_words(variables, now.rule, done, design._steps(), done in planned)
    return xr.Dataset(variables, attrs=attrs)


def _still_to_come(design: Continuation, method: Method) -> Method:
    """The method at those of its looks that lie ahead."""
    ahead = [own for own in looks.planned(design, method) if own > design.steps_done]
    options = {**method.options, "looks": ahead or [design._steps()]}
    return Method(method.name, label=method.label, **options)


def _in_words(found: Mapping[str, Any], rule: str, done: int, total: int, is_look: bool) -> str:
    verdict = "The rule is met." if found["met"] else "The rule is not met."
    if found["met"] and not is_look:
        verdict = "That would meet the rule, but this is not a planned look."
    verdict += " The trial is futile by the protocol." * bool(found["futile"] and is_look)
    shown = text.chance(found["evidence"])
    shown = f"{found['evidence']:.5g}" if 1e-4 < found["evidence"] < 1 - 1e-4 else shown
    return (
        f"The rule is that {rule}. After {done} of {total} steps, that is {shown or 'unknown'}. "
        f"{verdict} If the trial goes on, the chance of a clear answer is "
        f"{min(max(found['chance'], 0.01), 0.99):.0%}{' or more' * (found['chance'] > 0.99)}"
        f"{' or less' * (found['chance'] < 0.01)}, and it ends on average at step "
        f"{found['mean_length']:.0f}."
    )

"""The two studies of one series."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesits.common.covariates import levels_in
from bayesits.common.rows import Rows
from bayesits.common.starts import names_column
from bayesits.errors import DataError, switch, whole_number
from bayesits.model.carry_over import BESIDE_SLOPE
from bayesits.model.ratings import ORDINAL, Ordinal, refuse_beside_ratings
from bayesits.results.options import lists_methods
from bayesits.series.base import SeriesStudy
from bayesits.series.data import build, phases, protocol
from bayesits.series.data import build_group as several
from bayesits.series.data.control import controlled
from bayesits.series.data.group import Data
from bayesits.series.methods.table import DESCRIBED
from bayesits.series.outcomes import outcomes_of
from bayesits.series.sheets import dated, readings, scheduled, wide
from bayesits.series.sheets import ratings as rated
from bayesits.series.time_effects.study import TimeEffects, require_fit_for_time_effects
from bayesits.tables.columns import find
from bayesits.tables.read import PathLike, as_table


def _coded(
    table: pd.DataFrame, request: build.Request, unit: Hashable, control: Hashable
) -> tuple[pd.DataFrame, build.Request, list[Hashable]]:
    """A table with numbers for any ratings, the request for it, and its columns of outcomes."""
    outcomes = [request.outcome]
    if unit is None and isinstance(control, Hashable) and find(table, control) in table.columns:
        outcomes.append(control)
    if isinstance(request.family, Ordinal):
        refuse_beside_ratings(control=control)
        table, family = rated.coded(table, request.outcome, request.family)
        request = replace(request, family=family)
    return table, replace(request, levels=levels_in(table, request.covariates, outcomes)), outcomes


def _read(
    table: pd.DataFrame,
    request: build.Request,
    unit: Hashable,
    control: Hashable,
    of_one: Callable[[Rows], phases.Phases],
    of_each: Callable[[several.Split], Callable[[str], phases.Phases]],
) -> Data:
    """A table as checked data, whose phases `of_one` finds in a series, and `of_each` in units."""
    if control is not None:
        return build.checked(controlled(table, request, unit, control, of_one), request)
    if unit is None:
        rows = Rows.of(table, request.outcome, request.time, request.step, request.phase)
        return build.checked(build.laid_out(rows, of_one(rows), request), request)
    found = several.split(table, request, unit)
    if len(found.rows) < 2:
        raise DataError(
            f"unit: only {next(iter(found.rows))!r} has outcomes in column "
            f"{found.column!r}. For one series, give its rows and leave unit= out."
        )
    return several.group(found, request, of_each(found))


@lists_methods(DESCRIBED)
class NOf1(SeriesStudy):
    """One person's series under two or more conditions, with autocorrelated noise.

    The constructor checks and copies the data; ``fit()`` analyses them. Print the study to see
    its equation, rows, gaps and priors.

    Parameters
    ----------
    data : pandas.DataFrame or path
        One row for each time, in any order. An empty outcome is a gap, as an absent row is.
    outcome : str or list of str
        The column of the outcome. A list gives `Outcomes`, with a study for each.
    phase : str, list, dict or schedule
        The column of condition labels, in any pattern: text, numbers or booleans. A1, B1, A2 and
        B2 are periods of A and B. Or the times at which A and B take turns, as ``[15, 29, 43]``;
        each phase's first time, as ``{1: "placebo", 15: "drug"}``; a dict of either by unit; or
        what `schedule` drew, or its file.
    time : str, optional
        The column of numbers, dates or periods, or "index". Without it, each row is one step.
    baseline : optional
        The label that the others are compared with. Needed unless it is evident, as A, 0, False,
        "baseline", "placebo" and "control" are.
    trend : bool
        Add a linear trend, per step.
    slope_change : bool
        Let the slope change under each condition, counted from the condition's first time.
    covariates : sequence of str
        Columns to adjust for. Each coefficient takes its column's name. A Categorical, text or
        value-labelled column has one for each level but the first, as ``weekday[Tue]``.
    season : float, str or a list of them, optional
        The steps in each cycle, as ``12`` or ``[7, 365.25]``; with dates, also "day", "week" or
        "year", or "auto" for all of those that fit. Under drift the default is "auto", and ``()``
        is none.
    harmonics : int or a list of them
        The sine and cosine pairs of each season. Under drift a season has finer ones too, and all
        are shrunk towards 0.
    noise : {"ar1", "drift"}
        "drift" lets the level, and any trend's slope, wander by themselves. Use it unless the times
        of treatment were randomized: on real series, AR(1) noise finds effects that are not there.
    exclude : list of (first, last)
        Periods to treat as gaps, such as a lockdown. Both ends count.
    transform : "log", optional
        Model the logarithm of a positive outcome. Effects are then reported as percentages.
    step : optional
        The step of the series where it is not to be inferred: a number, or for dates "day",
        "weekday", "week", "month", "quarter", "year", "15 minutes" and the like.
    family : str
        "normal"; "student_t" for outliers; "poisson" or "negative_binomial" for counts;
        "binomial" for successes, or for 0 and 1; or "ordinal" for ratings, in numbers or words.
    exposure, trials : str or number, optional
        What counts are out of, such as person-time; or what successes are out of.
    unit : str or list of str, optional
        The column of people or sites. Each has its own series, and their effects are pooled. A list
        is a column for each person: ``outcome`` then names what they hold, and ``phase`` may be a
        list of columns too.
    control : optional
        A series that did not get the intervention: its column or, with ``unit``, its label. The
        effects are then differences in changes.
    priors : dict, optional
        By term: frozen scipy.stats distributions, or PyMC's, as ``pm.Normal.dist(0, 2)``. The
        others follow the data's scale.
    washout : int, optional
        The steps after each switch that are left out. By default none, or those of the schedule.
    carry_over : bool
        Let the effect come on and wear off gradually, with a ``half_life`` in steps.
        ``level_change`` is then the effect in the steady state.
    aggregate : {"mean", "median", "sum"}, optional
        Make one value of the readings in each ``step``, whatever their times.
    ratings : list or int, optional
        The scale from its lowest rating, as ``["none", "mild", "severe"]``; or its top, from 1.
        Numbers and an ordered Categorical need none.
    measure : str, optional
        Where several outcomes are stacked in one column: the column that names them. This gives
        `Outcomes`.

    Notes
    -----
    The methods of ``fit``, and their options with their defaults. The Bayesian ones also take
    ``priors=None``: priors for this fit alone, laid over the study's.

    {methods}

    Examples
    --------
    >>> study = bi.NOf1(bi.example("beaver"), outcome="temperature", time="reading", phase="active")
    >>> study.terms
    ['intercept', 'level_change', 'rho', 'sigma']
    >>> study.fit().method
    'exact'
    """

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Any,
        phase: Any,
        time: Hashable = None,
        baseline: object = None,
        trend: bool = False,
        slope_change: bool = False,
        covariates: Iterable[Hashable] = (),
        season: float | str | Iterable[float | str] | None = None,
        harmonics: int | Iterable[int] = 2,
        noise: str = "ar1",
        exclude: Iterable[tuple[Any, Any]] = (),
        transform: str | None = None,
        step: object = None,
        family: str = "normal",
        exposure: Hashable = None,
        trials: Hashable = None,
        unit: Any = None,
        control: Hashable = None,
        priors: Mapping[str, Any] | None = None,
        washout: int | None = None,
        carry_over: bool = False,
        aggregate: str | None = None,
        ratings: Iterable[Any] | int | None = None,
        measure: Hashable = None,
    ) -> None:
        model: dict[str, Any] = {
            "trend": trend,
            "slope_change": slope_change,
            "covariates": covariates,
        }
        model |= {"season": season, "harmonics": harmonics, "family": family, "exposure": exposure}
        model |= {"noise": noise, "exclude": exclude, "transform": transform, "ratings": ratings}
        request = build.Request.of(outcome=outcome, time=time, step=step, trials=trials, **model)
        if switch("carry_over", carry_over) and slope_change:
            raise DataError(BESIDE_SLOPE)
        washout = None if washout is None else whole_number("washout", washout, 0)
        request = replace(request, washout=washout, carry_over=bool(carry_over))
        with self._reading():
            table = as_table(data)
            phase = dated.as_meant(table, phase)
            if isinstance(unit, list):
                table, unit, phase = wide.lengthened(
                    table, unit, outcome, phase, rated=family == ORDINAL
                )
            table, request, outcomes = _coded(table, request, unit, control)
            if isinstance(phase, xr.Dataset | pd.DataFrame):
                table, phase = scheduled.joined(
                    table, request, unit, phase, of_readings=aggregate is not None
                )
            if aggregate is not None:
                conditions = {phase: "phase"} if dated.is_column(phase) else {}
                table, request = readings.aggregated(
                    table, request, aggregate, unit, outcomes, conditions
                )
            if not dated.is_column(phase):
                table, phase = dated.with_phases(table, request, unit, phase)
            request = replace(request, phase=phase)
            baseline = protocol.baseline_in(table, phase) if baseline is None else baseline
            checked = _read(
                table,
                request,
                unit,
                control,
                lambda rows: phases.labelled_phases(rows, phase, baseline),
                lambda found: several.labelled(found, request, phase, baseline),
            )
            self._hold(checked, priors)

    @classmethod
    def _in_its_place(cls, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
        if isinstance(options.get("outcome"), list) or options.get("measure") is not None:
            return outcomes_of(cls, *arguments, **options)
        return None


@lists_methods(DESCRIBED)
class ITS(SeriesStudy):
    """A series interrupted at a known time: segmented regression, with autocorrelated noise.

    Parameters
    ----------
    data, outcome, time
        As for `NOf1`.
    intervention
        The first time of the new regime, as the data have times: ``61``, ``1899``, a Timestamp,
        or ``"1983-02"`` for that month's row, whichever day it is stamped with. Or a column that
        has that time, or that turns from 0 to 1; or a dict of times by unit. Several interventions
        go in a dict by name, and each is measured against the regime before it. None is a
        baseline alone, to plan from.
    phase_in : int or dict, optional
        The steps from each intervention on that are left out. Its effects count from their end.
    trend, slope_change
        As for `NOf1`, but on by default.
    covariates, season, harmonics, noise, exclude, transform, step
        As for `NOf1`. For an observational series, give ``noise="drift"``.
    family, exposure, trials, unit, control, priors, aggregate, ratings
        As for `NOf1`.
    time_effects : bool
        With ``unit``: difference in differences. Each time has an effect that all units share, so
        units that are untreated at that time are controls, however the starts are staggered. The
        effect is then that in the treated units, and ``trend`` gives each unit its own. The
        methods are ``bayes``, ``exact`` or ``laplace``, ``nuts`` and ``wald``.

    Notes
    -----
    The methods of ``fit``, and their options with their defaults. The Bayesian ones also take
    ``priors=None``: priors for this fit alone, laid over the study's.

    {methods}

    Examples
    --------
    >>> study = bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899)
    >>> round(study.fit("wald").summary().estimate.sel(term="level_change").item())
    -290
    """

    def __init__(
        self,
        data: pd.DataFrame | PathLike,
        *,
        outcome: Hashable,
        time: Hashable,
        intervention: object,
        phase_in: int | Mapping[str, int] = 0,
        trend: bool = True,
        slope_change: bool = True,
        covariates: Iterable[Hashable] = (),
        season: float | str | Iterable[float | str] | None = None,
        harmonics: int | Iterable[int] = 2,
        noise: str = "ar1",
        exclude: Iterable[tuple[Any, Any]] = (),
        transform: str | None = None,
        step: object = None,
        family: str = "normal",
        exposure: Hashable = None,
        trials: Hashable = None,
        unit: Any = None,
        control: Hashable = None,
        priors: Mapping[str, Any] | None = None,
        time_effects: bool = False,
        aggregate: str | None = None,
        ratings: Iterable[Any] | int | None = None,
    ) -> None:
        model: dict[str, Any] = {
            "trend": trend,
            "slope_change": slope_change,
            "covariates": covariates,
        }
        model |= {"season": season, "harmonics": harmonics, "family": family, "exposure": exposure}
        model |= {"noise": noise, "exclude": exclude, "transform": transform, "ratings": ratings}
        request = build.Request.of(outcome=outcome, time=time, step=step, trials=trials, **model)
        if switch("time_effects", time_effects):
            require_fit_for_time_effects(unit, control, family)
            if not isinstance(self, TimeEffects):
                raise DataError("time_effects: a subclass of ITS cannot have them. Use ITS itself.")
            request = replace(request, time_effects=True)
        if intervention is None and (unit is not None or control is not None):
            raise DataError(
                "intervention: None is a baseline alone, which takes one series. Leave out unit= "
                "and control=, or give the intervention's time."
            )
        with self._reading():
            table = as_table(data)
            if isinstance(unit, list):
                table, unit, _ = wide.lengthened(
                    table, unit, outcome, None, rated=family == ORDINAL
                )
            given = phases.interventions(intervention).values()
            conditions = {own: "intervention" for own in given if names_column(table, own)}
            table, request, outcomes = _coded(table, request, unit, control)
            if aggregate is not None:
                table, request = readings.aggregated(
                    table, request, aggregate, unit, outcomes, conditions
                )
            checked = _read(
                table,
                request,
                unit,
                control,
                lambda rows: phases.interrupted_phases(rows, intervention, phase_in),
                lambda found: several.interrupted(found, intervention, phase_in),
            )
            self._hold(checked, priors)

    @classmethod
    def _class_for(cls, options: Mapping[str, Any]) -> type[SeriesStudy]:
        return ITSWithTimeEffects if cls is ITS and options.get("time_effects") else cls


class ITSWithTimeEffects(TimeEffects, ITS):
    """What ``ITS(..., time_effects=True)`` makes."""

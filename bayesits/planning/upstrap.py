"""Power at any size from a pilot's own data, after Karas and Crainiceanu (2021)."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.common.pilot import Pilot
from bayesits.errors import DataError, choices, counted, listing, probability, whole_number
from bayesits.planning import search, tally
from bayesits.planning.resampling import Question, TablePilot, strata_of
from bayesits.planning.runner import Runner
from bayesits.planning.stages import Stages
from bayesits.progress.wishes import obeys_progress
from bayesits.results.by_method import MethodDataset
from bayesits.results.fit import Fit, versions_text
from bayesits.results.study import Study
from bayesits.sampling.seeds import Seed
from bayesits.tables.read import PathLike

FEW_UNITS = 10
PILOTS = 200
DESCRIPTIONS = tally.DESCRIPTIONS | {
    "power_lower": "2.5% quantile of the power over pilots resampled from this one",
    "power_upper": "97.5% quantile of the same",
    "power_sd": "standard deviation of the same",
    "n_required": "smallest n that reaches the target power",
    "n_required_lower": "lower 95% Monte Carlo limit",
    "n_required_upper": "upper 95% Monte Carlo limit",
    "false_alarms": "share of studies of the required size that reject when there is no effect",
}


@obeys_progress
def upstrap(
    study: Study | Fit | pd.DataFrame | PathLike,
    term: str | None = None,
    n: int | Iterable[int] | None = None,
    *,
    effect: float | Iterable[float | None] | None = None,
    strata: Hashable | list[Hashable] = None,
    method: str = "upstrap",
    test: Callable[[pd.DataFrame], Any] | None = None,
    unit: Hashable = None,
    power: float | None = None,
    limit: int | None = None,
    band: bool | int = False,
    alpha: float = 0.05,
    n_sim: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Power at any size, by resampling a pilot's rows or whole units and testing each resample.

    Parameters
    ----------
    study
        The pilot: a `TTest`, `Regression`, `GEE` or `MRT`; an `NOf1` or `ITS` with units; or, with
        ``test``, a DataFrame or path.
    term : str, optional
        What is tested. It can be left out where the model has one effect.
    n : int or list of int, optional
        Numbers of independent units: rows, or people or clusters. With ``strata``, and for a t
        test of two groups, in each stratum. By default from half to four times the pilot's.
    effect : float or list, optional
        The term's value, on the link scale. None, also within a list, is the observed one.
    strata : str or list of str, optional
        Columns, such as the trial's arm, whose groups are resampled apart and equally large.
    method : {"upstrap", "model", "formula"}
        "model" holds the covariates and draws outcomes from the fitted model, as R's simr does.
        "formula" is the noncentral t, for t tests.
    test : callable, optional
        Your own test. It takes a DataFrame, and returns a p-value, or a dict with ``p_value`` and
        any of ``estimate``, ``lower`` and ``upper``. An exception is a failed fit.
    unit : str, optional
        With a table in place of a study: the column of clusters. Resamples number them anew.
    power : float, optional
        A target: search for the smallest n that reaches it, within the grid or beyond.
    limit : int, optional
        The largest n of that search. By default 50 times the pilot's, or the largest of ``n``.
    band : bool or int
        Repeat on 200, or so many, pilots resampled from this one, to show how much the power
        depends on the luck of this pilot.
    alpha, n_sim, rng, n_jobs, checkpoint, progress
        As for `power`.

    Returns
    -------
    xarray.Dataset
        The variables of `power`, over ``n`` and, for a list, ``effect``. A target adds
        ``n_required`` with its Monte Carlo limits, and ``false_alarms`` there. A band adds
        ``power_lower``, ``power_upper`` and ``power_sd``.

    Examples
    --------
    >>> pilot = bi.Regression(bi.example("sleep"), formula="reaction ~ day + (day|subject)")
    >>> bi.upstrap(pilot, "day", [18, 54], effect=3, rng=1).power.round(1).values
    array([0.5, 0.9])
    """
    study = study.study if isinstance(study, Fit) else study
    n, effect = _plain(n), _plain(effect)
    pilot, effects = _pilot(study, test, unit), _effects(effect)
    named = [] if strata is None else list(strata) if isinstance(strata, list | tuple) else [strata]
    names = list(dict.fromkeys([*pilot.strata, *named]))
    groups, term = strata_of(pilot.units, names), _term(pilot, term)
    if method not in pilot.methods:
        raise DataError(f"method: this pilot has no {method!r}. {choices(method, pilot.methods)}")
    if method == "formula" and (test is not None or names != pilot.strata):
        raise DataError("method: the formula knows no test= or strata=. Use 'model' or 'upstrap'.")
    alpha, n_sim = probability("alpha", alpha), whole_number("n_sim", n_sim)
    size = round(pilot.units.count / len(groups))
    sizes = _sizes(n, size)
    target = None if power is None else search.checked_target(power, alpha)
    limit = max(50 * size, *sizes) if limit is None else whole_number("limit", limit, max(sizes))
    pilots = PILOTS * band if isinstance(band, bool) else whole_number("band", band, 20)
    question = Question(pilot, list(groups.values()), term, method, test, alpha)
    request = ("upstrap", question, sizes, effects, target, limit, pilots, n_sim)
    runner = Runner(request, rng, n_jobs, checkpoint, progress)
    stages = Stages(runner, question, sizes, effects, n_sim)
    own = [] if test else pilot.cautions(min(sizes) * len(groups))
    for message in _thin(pilot, groups) + own:
        stages.caution(message)

    grid = stages.grid()
    variables = {
        name: (["n", "effect"], each) for name, each in (grid | stages.band(pilots)).items()
    }
    if target is not None:
        variables |= {k: (["effect"], v) for k, v in stages.required(grid, target, limit).items()}
    noun, (observed, values) = pilot.units.noun, stages.labels()
    counts = f"{noun}s in each stratum of {listing(names)}" if names else f"{noun}s"
    attrs: dict[str, Any] = {
        "kind": "power",
        "term": term,
        "alpha": alpha,
        "n_sim": n_sim,
        "rules": [f"{method}: {'the function' if test else 'the study'}'s p is at most {alpha:g}"],
        "pilot": study._headline()
        if isinstance(study, Study)
        else counted(pilot.units.count, noun),
        "observed_effect": observed,
        "warnings": stages.cautions,
        "seed": runner.seed,
        "versions": versions_text(),
    }
    result = xr.Dataset(
        {name: (*pair, {"long_name": DESCRIPTIONS[name]}) for name, pair in variables.items()},
        {"n": ("n", sizes, {"long_name": counts}), "effect": values, "method": method},
        attrs | ({} if target is None else {"target": target}),
    )
    if effect is None or isinstance(effect, Real):
        result = result.isel(effect=0, drop=bool(np.isnan(values[0])))
    return MethodDataset.of(result)


def _pilot(study: Any, test: Any, unit: Hashable) -> Pilot:
    if test is not None and not callable(test):
        raise DataError(f"test: got {test!r}. Give a function of a DataFrame, returning a p-value.")
    if not isinstance(study, Study):
        if test is None:
            raise DataError(
                f"study: got a {type(study).__name__}. Give a study, such as bi.TTest(data, ...) "
                "or bi.Regression(data, ...); or give data with your own test=."
            )
        return TablePilot.of(study, unit)
    if unit is not None:
        raise DataError("unit: a study knows its own units. Name them in it, and not here.")
    pilot: Pilot = study._pilot()
    return pilot


def _term(pilot: Pilot, term: object) -> str:
    if term is None and pilot.default_term is not None:
        return pilot.default_term
    if not isinstance(term, str) or term not in pilot.testable:
        problem = "name the one to test" if term is None else f"the pilot has no term {term!r}"
        raise DataError(f"term: {problem}. {choices(term or '', pilot.testable)}")
    return term


def _plain(value: Any) -> Any:
    """Numbers from arrays, such as this package's own results."""
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return np.asarray(value).tolist() if isinstance(value, xr.DataArray | np.ndarray) else value


def _sizes(n: Any, size: int) -> list[int]:
    if n is None:
        return sorted({max(2, round(size * share)) for share in (0.5, 1, 1.5, 2, 3, 4)})
    sizes = [
        whole_number("n", k) for k in (n if np.iterable(n) and not isinstance(n, str) else [n])
    ]
    if not sizes or len(set(sizes)) < len(sizes):
        raise DataError(f"n: got {sizes}. Give one or more sizes, each once.")
    return sizes


def _effects(effect: Any) -> list[float | None]:
    given = list(effect) if np.iterable(effect) and not isinstance(effect, str) else [effect]
    for each in given or [given]:
        if each is not None and not (isinstance(each, Real) and np.isfinite(float(each))):
            raise DataError(f"effect: got {each!r}. Give numbers, or None for the observed one.")
    return [None if each is None else float(each) for each in given]


def _thin(pilot: Pilot, groups: Mapping[str, Any]) -> list[str]:
    name = min(groups, key=lambda key: groups[key].size)
    if groups[name].size >= FEW_UNITS:
        return []
    held = counted(groups[name].size, pilot.units.noun) + (f" with {name}" if name else "")
    return [
        f"The pilot has only {held}. "
        f"So few say little about the spread, and tend to understate it, so the power may be far "
        "too hopeful. band=True shows part of that doubt."
    ]

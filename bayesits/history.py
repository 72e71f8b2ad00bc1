"""From a baseline to the effect that it could show: a study's own history, and the planner."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from bayesits.counterfactual.study import Counterfactual
from bayesits.errors import DataError, whole_number
from bayesits.planning.search import detectable_effect
from bayesits.progress.wishes import obeys_progress
from bayesits.results.by_method import MethodDataset
from bayesits.results.fit import Fit
from bayesits.sampling.seeds import Seed, resolve_seed
from bayesits.series.plan.planned import AVERAGE
from bayesits.series.study import ITS


@obeys_progress
def plan_from_history(
    history: ITS | Counterfactual | Fit,
    post: int | Iterable[int],
    *,
    sign: int = -1,
    power: float = 0.8,
    alpha: float = 0.05,
    n_sim: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
) -> xr.Dataset:
    """With this history, what fall or rise could be detected within so many further steps?

    The history's posterior is the truth, with its season and its drift. A lasting change in level
    is added to simulated studies, and each is tested by its posterior of the average effect.

    Parameters
    ----------
    history : ITS, Counterfactual or Fit
        A baseline alone, as ``ITS(..., intervention=None, noise="drift")``; or its Bayesian fit. Or
        a `Counterfactual`, whose baseline and controls are taken.
    post : int or list of int
        The steps of follow-up.
    sign : {-1, 1}
        A fall, or a rise.
    power, alpha, n_sim, rng, n_jobs, progress
        As for `detectable_effect`, which takes any other method, term or truth.

    Returns
    -------
    xarray.Dataset
        As `detectable_effect` gives it, with ``post`` as its ``design``. ``relative`` is the effect
        as a share of what is expected: of the last cycle's mean outcome or, on a log or logit
        scale, of any rate or odds.

    Examples
    --------
    >>> before = bi.example("seatbelts").iloc[108:168]
    >>> model = {"time": "month", "intervention": None, "noise": "drift", "transform": "log"}
    >>> history = bi.ITS(before, outcome="drivers", **model)
    >>> round(bi.plan_from_history(history, post=12, n_sim=300, rng=1).relative.item(), 1)
    -0.1
    """
    study: Any = history.study if isinstance(history, Fit) else history
    alone = isinstance(study, ITS) and study._data.units[0].is_baseline_alone
    if not alone and not isinstance(study, Counterfactual):
        raise DataError(
            "history: give a baseline alone, as ITS(data, ..., intervention=None), or its fit. To "
            "plan from a whole study, use bi.detectable_effect(study.design(), study.fit())."
        )
    steps = [whole_number("post", own) for own in np.atleast_1d(np.array(post, object))]
    designs, seed = {own: study.design(post=own) for own in steps}, resolve_seed(rng)
    truth: Any = history if isinstance(history, Fit) else study.fit(rng=seed) if alone else None
    options: dict[str, Any] = {"power": power, "sign": sign, "alpha": alpha, "n_sim": n_sim}
    options |= {"term": AVERAGE, "rng": seed, "n_jobs": n_jobs, "progress": progress}
    method = "laplace" if "laplace" in study._methods else "bayes"
    found = detectable_effect(designs, truth, method, **options)
    relative = _relative(study, found["effect"])
    relative.attrs = {"long_name": "that effect as a share of what is expected"}
    names = ["effect", "relative", *(name for name in found if name != "effect")]
    return MethodDataset.of(found.assign(relative=relative)[names])


def _relative(study: Any, effect: xr.DataArray) -> xr.DataArray:
    if isinstance(study, Counterfactual):
        data, rows = study._data, study._data.timeline.observed
        multiplies, periods = data.multiplies, [cycle.period for cycle in data.cycles]
    else:
        rows, multiplies, periods = study._data, study._data.ratio is not None, study._data.periods
    if multiplies:
        return effect.copy(data=np.expm1(effect.to_numpy()))
    y, ticks = rows.y, rows.ticks
    recent = y[ticks > ticks[-1] - max(periods, default=ticks[-1] / 4)]
    return effect / (recent.mean() if y.min() >= 0 and recent.any() else np.nan)

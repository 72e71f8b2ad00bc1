"""A figure for any result."""

from collections.abc import Callable
from typing import Any, cast

import xarray as xr
from matplotlib.figure import Figure

from bayesits.changepoint.study import ChangePoint
from bayesits.counterfactual.study import Counterfactual
from bayesits.mrt.study import MRT
from bayesits.plots import (
    changepoint,
    controls,
    curves,
    forest,
    many,
    mrt,
    plain,
    power,
    series,
    style,
    transfer,
    trial,
    units,
)
from bayesits.regression.study import RegressionStudy
from bayesits.results.compare import not_a_result
from bayesits.results.fit import Fit
from bayesits.results.options import check_options, options_of
from bayesits.results.outcomes import OutcomeFits
from bayesits.series.base import SeriesStudy
from bayesits.series.data.group import Group
from bayesits.series.time_effects.study import TimeEffects
from bayesits.transfer.study import TransferFunction

_BY_STUDY: dict[type, Any] = {
    TimeEffects: controls.time_effects,
    SeriesStudy: series.fit,
    Counterfactual: controls.counterfactual,
    ChangePoint: changepoint.fit,
    TransferFunction: transfer.fit,
    RegressionStudy: forest.fit,
    MRT: mrt.fit,
}
_BY_KIND: dict[str, Callable[..., Figure]] = {
    "comparison": forest.comparison,
    "summary": forest.summary,
    "each": many.ranked,
    "impact": curves.impact,
    "candidates": changepoint.candidates,
    "controls": controls.weights,
    "placebos": controls.placebos,
    "event_study": controls.event_study,
    "curves": transfer.curves,
    "shapes": transfer.shapes,
    "ranking": transfer.ranking,
    "truth_curves": mrt.assumed,
    "effect": forest.effect,
    "ratios": forest.ratios,
    "effect_sizes": units.effect_sizes,
    "schedule": trial.schedule,
    "period_means": trial.period_means,
    "chances": trial.chances,
    "contrasts": trial.contrasts,
    "outcomes": trial.outcomes,
    "check": forest.checks,
    "draws": plain.draws,
    "power": power.power,
    "sample_size": power.search,
    "detectable_effect": power.search,
}


def plot(result: Fit | OutcomeFits | xr.Dataset, **options: Any) -> Figure:
    """Draw a result.

    A fit shows the data, the phases, the fitted band and the counterfactual. A comparison or a
    summary is a forest plot, and an impact the effect over time. A planning result has curves with
    Monte Carlo bands. A change point fit has a panel for each unit, above its ``candidates``,
    and a transfer function one for each effect. A regression is a forest plot, and an MRT its
    risk ratio over time. A counterfactual's ``controls`` and ``placebos``, and an ``event_study``,
    have figures of their own, as do a `schedule`, ``chances``, ``contrasts`` and
    ``period_means``. The series of `fit_each` are ranked by each effect.

    Parameters
    ----------
    result
        A fit, or a Dataset from this package.
    **options
        ``prob`` for a fit's bands; ``terms`` for a forest plot, by default the effects; ``x`` for
        the dim along a planning plot, and ``variable`` to draw a companion of the power;
        ``units`` for which of several units to draw.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it. In a script, call its ``savefig``, or ``show``.

    Examples
    --------
    >>> study = bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899)
    >>> bi.plot(study.fit("exact")).savefig(folder / "nile.png")
    """
    draw: Any
    if isinstance(result, Fit):
        draw = next(d for kind, d in _BY_STUDY.items() if isinstance(result.study, kind))
        if draw is series.fit and isinstance(cast(SeriesStudy, result.study)._data, Group):
            draw = series.several
    elif isinstance(result, OutcomeFits):
        draw = trial.outcome_fits
    elif not isinstance(result, xr.Dataset):
        raise not_a_result(result)
    else:
        draw = _BY_KIND.get(str(result.attrs.get("kind")), plain.values)
    check_options("plot", options_of(draw), options)
    with style.applied():
        return draw(result, **options)

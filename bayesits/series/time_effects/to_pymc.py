"""The model of time effects in PyMC. Importing this module imports PyMC."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesits.model.pymc_joint import JointPrior, write_joint
from bayesits.model.timeline import APART, Timeline
from bayesits.sampling.libraries import pt
from bayesits.series.time_effects.model import TimeEffectsModel


def write_model(model: TimeEffectsModel, *labels: str) -> None:
    """Add the model to the current `pm.Model`. `labels` are the outcomes' name and any dim."""
    cells, rows = model.cells, _as_one_regression(model)
    scales, common = np.array(list(cells.scales.values())), len(model.common_terms)
    free = np.delete(np.arange(len(model.coefficients)), common)  # but the reference's intercept
    loc = model.level * (np.arange(len(model.coefficients)) < cells.times.size)

    def joint(values: Mapping[str, Any]) -> JointPrior:
        own = [sd * scales for sd in model.own_sds(values, reference=False)]
        return JointPrior(loc, free, pt.concatenate([model.common_sds, *own])[free])

    at_rows = np.repeat(scales, [unit.fitted.sum() for unit in cells.units])
    write_joint(
        model.of_unit, rows, model.priors, joint, labels, centre=0 * loc, noise_scale=at_rows
    )


def _as_one_regression(model: TimeEffectsModel) -> Timeline:
    """The untreated outcomes with a column for each coefficient. Each unit's noise starts anew."""
    cells, parts = model.cells, []
    k, count = len(cells.own_terms), len(cells.units)
    for place, unit in enumerate(cells.units):
        past, times = unit.horizon.past, np.eye(cells.times.size)[unit.when[unit.fitted]]
        x = np.hstack([times, past.x[:, k:], np.kron(past.x[:, :k], np.eye(count)[place])])
        parts.append(
            replace(past, coefficients=model.coefficients, x=x, ticks=past.t + place * APART)
        )
    whole = Timeline.joined(parts)
    return replace(whole, unit=0 * whole.unit)

"""Which controls mattered, and how far the effect moves without each."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.findings.effect import forecast_of, mean_weights
from bayesits.kernels.jit import Floats
from bayesits.model.controls import SimplexControls
from bayesits.results.answer import Answer
from bayesits.results.checks import LEAST_EFFECTIVE
from bayesits.results.impact import quantiles

NEGLIGIBLE = 0.01  # a weight on the simplex, which is never 0
CHANGED = (
    "The model was changed in PyMC, so it cannot be fitted again here. The effect without a "
    "control is given only where enough draws lack it."
)

Refit = Callable[[Donors], Answer]


def shares(data: Donors, answer: Answer) -> Floats:
    """Each control's part (P,) of the weights, each taken times its control's SD."""
    size = np.abs(mean_weights(data, answer))
    size = size if isinstance(data.part, SimplexControls) else size / data.units_of_weight
    return size / (size.sum() or 1)


def influence(data: Donors, answer: Answer, refit: Refit | None, prob: float) -> xr.Dataset:
    """As `CounterfactualFit.controls` gives it."""
    share, simplex = shares(data, answer), isinstance(data.part, SimplexControls)
    rows = answer.summary(prob).sel(term=[term.name for term in data.part.terms])
    found = {"weight": mean_weights(data, answer)}
    found |= {"lower": rows["lower"].values, "upper": rows["upper"].values, "share": share}
    absent = None
    if answer.bayesian:
        absent = np.abs(answer.draws.stacked(data.part.terms)) <= NEGLIGIBLE * simplex
        found["prob_included"] = 1 - absent.mean(axis=0)
    attrs = {"kind": "controls", "method": answer.method, "prob": prob, "outcome": data.outcome}
    if not data.is_baseline_alone:
        whole = _limits(data, answer, prob)
        without = np.full((len(data.names), 3), np.nan)
        for j, weight in enumerate(found["weight"]):
            kept = np.arange(len(data.names)) != j
            # The draws that lack a control are draws of the posterior without it.
            if absent is not None and absent[:, j].sum() >= max(LEAST_EFFECTIVE, len(absent) / 2):
                without[j] = quantiles(prob)(answer.draws[AVERAGE.name][None, absent[:, j]])[:, 0]
            elif absent is None and not weight:
                without[j] = whole
            elif refit is not None and (kept.any() or not simplex):
                without[j] = _limits(data, refit(data.with_controls(kept)), prob)
        found |= dict(
            zip(["effect_without", "lower_without", "upper_without"], without.T, strict=True)
        )
        found["shift"] = without[:, 0] - whole[0]
        attrs |= {"effect": whole.tolist()} | ({"notes": [CHANGED]} if refit is None else {})
    variables = {name: ("control", values) for name, values in found.items()}
    table = xr.Dataset(variables, {"control": np.array(data.names, object)}, attrs)
    return table.isel(control=np.argsort(-share, kind="stable"))


def _limits(data: Donors, answer: Answer, prob: float) -> Floats:
    found = forecast_of(data, answer).effect(np.ones(data.after.sum(), bool), prob).average
    return np.array([found.estimate, found.lower, found.upper])

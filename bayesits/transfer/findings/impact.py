"""The course of each effect, and the series as it would have been without."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.kernels.jit import Floats
from bayesits.results.estimates import SIDES
from bayesits.transfer.model import predictive
from bayesits.transfer.model.structure import Parameters, Structure

if TYPE_CHECKING:
    from bayesits.transfer.fit import TransferFit

MOST_VALUES = 10**7  # a long series' bands come from fewer draws
LEAST_DRAWS = 200
NUDGE = 1e-5  # in standard errors


def _courses(structure: Structure, names: Sequence[str], drawn: Parameters) -> Floats:
    """The sum of some effects (N, T), in each version."""
    own = [place for e in structure.effects if e.name in names for place in structure.places(e)[0]]
    kept = drawn._replace(beta=drawn.beta * np.isin(np.arange(drawn.beta.shape[1]), own))
    return np.array([structure.mean(kept.only(i)) for i in range(len(drawn.sigma))])


def _critical(fit: "TransferFit", summary: xr.Dataset, name: str) -> float:
    """How many standard errors an effect's limits reach."""
    if inflation := fit.attrs["inflation"].get(name):
        return float(ndtri((1 + summary.attrs["prob"]) / 2) * np.sqrt(inflation))
    row = summary.sel(term=f"omega[{name}]")
    return float((row["upper"] - row["estimate"]) / row["se"])


def _limits(fit: "TransferFit", summary: xr.Dataset, names: Sequence[str]) -> Floats:
    """The estimate and limits (2, 3, rows) of the sum of some effects, and of its running sum.

    Frequentist limits are by the delta method, with the largest of their critical values.
    """
    structure, prob = fit._record.structure, summary.attrs["prob"]
    if fit.bayesian:
        values = fit._group("samples")["value"].to_numpy().reshape(-1, len(structure.terms))
        values = values[
            :: max(1, len(values) // max(LEAST_DRAWS, MOST_VALUES // structure.seen.size))
        ]
        drawn = structure.unpack(dict(zip(fit.study.terms, values.T, strict=True)))
    else:
        centre, root = (
            summary["estimate"].to_series(),
            fit._group("covariance_root")["value"].to_numpy(),
        )
        moves = dict(zip(structure.free, NUDGE * np.c_[np.zeros(len(root)), root], strict=True))
        drawn = structure.unpack(
            {
                name: value + moves.get(name, np.zeros(1 + len(root)))
                for name, value in centre.items()
            }
        )
    pointwise = _courses(structure, names, drawn)
    both = np.array([pointwise, (pointwise * structure.seen).cumsum(axis=1)])
    if fit.bayesian:
        found = np.quantile(both, 0.5 + np.array([0, -1, 1]) * prob / 2, axis=1).swapaxes(0, 1)
    else:
        se = np.linalg.norm(both[:, 1:] - both[:, :1], axis=1) / NUDGE
        half = np.multiply(
            se, max(_critical(fit, summary, name) for name in names), where=se > 0, out=se
        )
        found = np.stack([both[:, 0], both[:, 0] - half, both[:, 0] + half], axis=1)
    found[0, :, np.any([e.unknown for e in structure.effects if e.name in names], axis=0)] = np.nan
    return np.asarray(found[:, :, fit._record.axis.ticks - 1])


def _labelled(
    fit: "TransferFit", variables: dict[str, tuple[object, ...]], **coords: np.ndarray
) -> xr.Dataset:
    record = fit._record
    attrs = {"outcome": record.outcome, "time": record.axis.name}
    return xr.Dataset(variables, coords={**coords, "time": record.axis.times}, attrs=attrs)


def curves(fit: "TransferFit", prob: float) -> xr.Dataset:
    """See `TransferFit.curves`."""
    summary, names = fit.summary(prob), [effect.name for effect in fit._record.structure.effects]
    found = np.array([_limits(fit, summary, [name])[0] for name in names]).swapaxes(0, 1)
    sides = zip(["estimate", "lower", "upper"], found, strict=True)
    return _labelled(
        fit,
        {side: (("effect", "time"), own) for side, own in sides},
        effect=np.array(names, object),
    )


def impact(fit: "TransferFit", prob: float, names: Sequence[str]) -> xr.Dataset:
    """See `TransferFit.impact`."""
    record, found = fit._record, fit.study._estimate  # type: ignore[attr-defined]
    pointwise, cumulative = _limits(fit, fit.summary(prob), names)
    shocks, variance = predictive.innovations(found.structure, record.y, found.parameters)
    sd = found.parameters.sigma * np.sqrt(np.where(variance > 0, variance, np.nan))
    fitted = record.y + sd * (ndtri((1 + prob) / 2) * np.array([[0], [-1], [1]]) - shocks)
    each = {
        "fitted": fitted[:, record.axis.ticks - 1],
        "counterfactual": record.values - pointwise[[0, 2, 1]],
        "pointwise": pointwise,
        "cumulative": cumulative,
    }
    variables: dict[str, tuple[object, ...]] = {"observed": ("time", record.values.copy())}
    for name, rows in each.items():
        variables |= {name + side: ("time", own) for side, own in zip(SIDES, rows, strict=True)}
    return _labelled(fit, variables)

"""The course of each effect, and the series as it would have been without."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesits.kernels.jit import Floats
from bayesits.results.answer import Answer
from bayesits.results.impact import Curves, Limits, as_dataset, bands, quantiles, without_effect
from bayesits.transfer.data.record import Record
from bayesits.transfer.model import predictive
from bayesits.transfer.model.structure import Parameters, Structure

MOST_VALUES = 10**7  # a long series' bands come from fewer draws
LEAST_DRAWS = 200
NUDGE = 1e-5  # in standard errors


def _courses(structure: Structure, names: Sequence[str], drawn: Parameters) -> Floats:
    """The sum of some effects (N, T), in each version."""
    own = [place for e in structure.effects if e.name in names for place in structure.places(e)[0]]
    kept = drawn._replace(beta=drawn.beta * np.isin(np.arange(drawn.beta.shape[1]), own))
    return np.array([structure.mean(kept.only(i)) for i in range(len(drawn.sigma))])


def _critical(answer: Answer, summary: xr.Dataset, name: str) -> float:
    """How many standard errors an effect's limits reach."""
    if inflation := answer.attrs["inflation"].get(name):
        return float(ndtri((1 + summary.attrs["prob"]) / 2) * np.sqrt(inflation))
    row = summary.sel(term=f"omega[{name}]")
    return float((row["upper"] - row["estimate"]) / row["se"])


def _by_delta_method(
    structure: Structure, answer: Answer, summary: xr.Dataset, names: Sequence[str]
) -> tuple[Parameters, Limits]:
    """The estimates and their nudges, and limits at the largest of some effects' reaches."""
    root, reach = answer.array("covariance_root"), max(_critical(answer, summary, n) for n in names)
    moves = dict(zip(structure.free, NUDGE * np.c_[np.zeros(len(root)), root], strict=True))
    still, centre = np.zeros(1 + len(root)), summary["estimate"].to_series()
    versions = structure.unpack({name: v + moves.get(name, still) for name, v in centre.items()})

    def limits(curves: Floats) -> Floats:
        se = np.linalg.norm(curves[:, 1:] - curves[:, :1], axis=1) / NUDGE
        half = np.multiply(se, reach, where=se > 0, out=se)
        return np.array([curves[:, 0], curves[:, 0] - half, curves[:, 0] + half])

    return versions, limits


def courses_of(
    record: Record, answer: Answer, summary: xr.Dataset, names: Sequence[str]
) -> tuple[Floats, Limits]:
    """Versions (T, N) of the sum of some effects at every tick, and how they make a band."""
    structure = record.structure
    if answer.bayesian:
        most = max(LEAST_DRAWS, MOST_VALUES // structure.seen.size)
        thinned = answer.draws.take(slice(None, None, max(1, len(answer.draws) // most)))
        versions, limits = structure.unpack(thinned), quantiles(summary.attrs["prob"])
    else:
        versions, limits = _by_delta_method(structure, answer, summary, names)
    return _courses(structure, names, versions).T, limits


def _of_effects(
    record: Record, answer: Answer, summary: xr.Dataset, names: Sequence[str]
) -> Curves:
    """The bands (3, rows) of the sum of some effects, and of its running sum."""
    structure, (courses, limits) = record.structure, courses_of(record, answer, summary, names)
    found = bands(
        lambda rows: {"pointwise": courses[rows]}, structure.seen, courses.shape[1], limits
    )
    unknown = np.any([e.unknown for e in structure.effects if e.name in names], axis=0)
    found["pointwise"][:, unknown] = np.nan
    return {name: band[:, record.axis.ticks - 1] for name, band in found.items()}


def curves(record: Record, answer: Answer, prob: float) -> xr.Dataset:
    """See `TransferFit.curves`."""
    summary, names = answer.summary(prob), [effect.name for effect in record.structure.effects]
    found = [_of_effects(record, answer, summary, [name])["pointwise"] for name in names]
    sides = zip(["estimate", "lower", "upper"], np.swapaxes(found, 0, 1), strict=True)
    return xr.Dataset(
        {side: (("effect", "time"), own) for side, own in sides},
        coords={"effect": np.array(names, object), "time": record.axis.times},
        attrs={"outcome": record.outcome, "time": record.axis.name},
    )


def impact(record: Record, answer: Answer, prob: float, names: Sequence[str]) -> xr.Dataset:
    """See `TransferFit.impact`."""
    effects, found = _of_effects(record, answer, answer.summary(prob), names), record.estimate
    shocks, variance = predictive.innovations(found.structure, record.y, found.parameters)
    sd = found.parameters.sigma * np.sqrt(np.where(variance > 0, variance, np.nan))
    fitted = record.y + sd * (ndtri((1 + prob) / 2) * np.array([[0], [-1], [1]]) - shocks)
    means = {
        "fitted": fitted[:, record.axis.ticks - 1],
        "counterfactual": record.values - effects["pointwise"][[0, 2, 1]],
    }
    axis, both = record.axis, means | effects
    return as_dataset(
        record.values,
        both | without_effect(record.values, both),
        axis.times,
        outcome=record.outcome,
        time=axis.name,
    )


def delays(structure: Structure, answer: Answer) -> xr.Dataset:
    """See `TransferFit.delays`."""
    ((name, values),) = answer.groups["delays"].items()
    combine, rows = np.sum if answer.bayesian else np.max, []
    for effect, chosen in zip(structure.effects, structure.combinations.T, strict=True):
        if len(effect.delays) > 1:
            own = [[combine(values.to_numpy()[chosen == delay]) for delay in effect.delays]]
            rows.append(
                xr.DataArray(
                    own,
                    {"effect": np.array([effect.name], object), "delay": list(effect.delays)},
                )
            )
    return xr.concat(rows, "effect", join="outer").to_dataset(name=name)

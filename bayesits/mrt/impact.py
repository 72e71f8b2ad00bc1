"""The risk ratio at any values of the moderators, and the effect over time."""

import numpy as np
import xarray as xr

from bayesits.common.student import critical
from bayesits.errors import probability
from bayesits.kernels.jit import Floats
from bayesits.mrt.record import Record
from bayesits.results.answer import Answer
from bayesits.results.impact import as_dataset, band_of_sums, quantiles

MOST_DRAWS, LEAST_DRAWS, MOST_VALUES = 1000, 100, 2**24


def effect_draws(record: Record, answer: Answer) -> Floats:
    """Draws (S, p) of the effect's terms."""
    return answer.draws.stacked([term for term in record.terms if term.name in record.effects])


def _effect_estimates(record: Record, answer: Answer) -> Floats:
    return answer.groups["estimates"]["estimate"].sel(term=record.effects).to_numpy()


def ratios(record: Record, answer: Answer, f: Floats, prob: float) -> Floats:
    """The risk ratio and its limits (3, k) at some values (k, p) of the moderators."""
    tails, p = 0.5 + probability("prob", prob) * np.array([0, -0.5, 0.5]), f.shape[1]
    if answer.bayesian:
        return np.exp(band_of_sums(f, effect_draws(record, answer), prob))
    se = np.sqrt(np.sum((f @ answer.array("covariance")[:p, :p]) * f, axis=1))
    return np.exp(f @ _effect_estimates(record, answer) + np.outer(critical(record.df, tails), se))


def ratios_by_time(record: Record, answer: Answer, prob: float) -> Floats:
    """The same (3, T) at each time's mean moderators."""
    return ratios(
        record, answer, np.column_stack([record.mean_by_time(c) for c in record.f.T]), prob
    )


def impact(record: Record, answer: Answer, prob: float) -> xr.Dataset:
    """See `MRTFit.impact`. Without treatment, a treated success counts as 1 / its risk ratio."""
    by_time, betas = ratios_by_time(record, answer, prob), effect_draws(record, answer)
    observed, counts = record.mean_by_time(record.y), np.bincount(record.points)
    won = np.flatnonzero(record.a * record.y)
    own, repeats = np.unique(np.c_[record.points[won], record.f[won]], axis=0, return_counts=True)
    most = min(MOST_DRAWS, max(LEAST_DRAWS, MOST_VALUES // counts.size))
    added = np.column_stack(
        [
            np.bincount(own[:, 0].astype(int), -repeats * np.expm1(-own[:, 1:] @ beta), counts.size)
            for beta in [_effect_estimates(record, answer), *betas[:: -(-len(betas) // most)]]
        ]
    )
    pointwise = added / counts[:, None]
    versions = {"pointwise": pointwise, "counterfactual": observed[:, None] - pointwise}
    versions["cumulative"] = added.cumsum(axis=0) / record.units.count
    curves = {k: np.vstack([v[:, 0], quantiles(prob)(v[:, 1:])[1:]]) for k, v in versions.items()}
    curves["risk_ratio"], times = by_time, record.times.rename("time")
    return as_dataset(observed, curves, times, outcome=record.outcome, time=record.time)

"""Whether a posterior without MCMC is close enough to the true one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesits.errors import counted, listing
from bayesits.model.ratings import Ordinal
from bayesits.results.checks import Check
from bayesits.series.data.group import Data, Group

LEAST_NODES = 200
LEAST_EVENTS, LEAST_TRIALS = 10, 3
# In posterior SDs, beyond the check's own Monte Carlo error. It is strict, since the check has few
# draws in a tail that the approximation misses, and may see only half of the error there.
MOST_ERROR = 0.1
LEAST_SHARE = 0.25  # of the check's draws that are effective


def checks(data: Data, attrs: Mapping[str, Any]) -> Iterator[Check]:
    """Of a posterior on weighted nodes, from what its answer recorded."""
    yield of_nodes(attrs["effective_nodes"])
    if "approximation_error" in attrs:
        yield _by_importance_sampling(data, attrs)


def of_nodes(effective: float) -> Check:
    """Whether the weighted nodes are enough for steady limits."""
    message = f"The noise's terms are integrated over {effective:.0f} effective nodes."
    advice = "" if effective >= LEAST_NODES else " That is too few for steady limits. Use 'nuts'."
    return Check("convergence", effective, not advice, message + advice)


def few_events(data: Data) -> str | None:
    """The caution for outcomes whose posterior is too skewed for Laplace's approximation."""
    rows, family = data.timeline.observed, data.units[0].family
    bounded = family.size != "exposure"
    sides = [rows.y, rows.size - rows.y][: 1 + bounded]
    groups = np.concatenate([own.groups for own in data.units])
    least = int(min(side[groups == code].sum() for code in set(groups) for side in sides))
    if least < LEAST_EVENTS:
        cause = f"one phase has {counted(least, 'event')}{' of one kind' * bounded}"
        if isinstance(family, Ordinal):
            cause = "one phase's ratings all lie at or near one end of the scale"
    elif data.units[0].drifts and bounded and rows.size.mean() < LEAST_TRIALS:
        cause = "each outcome is out of so few trials"
    else:
        return None
    return f"Laplace's approximation is rough here, since {cause}. Use 'nuts'."


def _without_events(data: Data) -> str | None:
    """The caution for units that are all at one end, whose own terms have a one-sided tail."""
    if not isinstance(data, Group):
        return None
    samples = zip(data.labels, (own.sample for own in data.units), strict=True)
    bounded = data.units[0].family.size != "exposure"
    idle = [
        repr(label)
        for label, own in samples
        if not own.y.any() or (bounded and (own.y == own.size).all())
    ]
    if not idle:
        return None
    return (
        f"Laplace's approximation is rough for the own terms of {listing(idle, 5)}, whose outcomes "
        "all lie at one end. For those, use 'nuts'."
    )


def _by_importance_sampling(data: Data, attrs: Mapping[str, Any]) -> Check:
    """With few events the true tail can lie where the check has no draws, so those warn too."""
    error, share = attrs["approximation_error"], attrs["approximation_share"]
    found = (
        f"Importance sampling moves a median or a 95% limit by up to {error:.2f} posterior SDs "
        f"(Monte Carlo error {attrs['approximation_mcse']:.2f})."
    )
    doubt = few_events(data)
    if not share >= LEAST_SHARE:
        found = f"Only {share:.0%} of the draws that check it by importance sampling are effective."
    if not (share >= LEAST_SHARE and attrs["approximation_proven"] <= MOST_ERROR):
        doubt = doubt or "Laplace's approximation is rough here. Use 'nuts'."
    doubt = doubt or _without_events(data)
    return Check("approximation", error, not doubt, f"{doubt} {found}" if doubt else found)

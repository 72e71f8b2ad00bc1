"""A randomization test, over the assignments that the study's own scheme could have made.

The statistic is an effect's least squares coefficient, averaged over any units. For one effect on a
continuous outcome, the interval holds the constant effects that the test does not reject.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.resampling import enough_resamples
from bayesits.engines import glm
from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.outcomes import Observations
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.results.terms import Term
from bayesits.sampling.rules import Rule
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Data, Group
from bayesits.series.data.record import Series
from bayesits.series.methods import schemes
from bayesits.series.methods.own_fits import own_fits

BLOCK = 2**21
TURNS = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}


def _outcomes(sample: Observations) -> Floats:
    """Rates go over their variance at the unit's mean, which puts effects near the link scale."""
    if not sample.family.discrete:
        return sample.y
    mean = sample.y.sum() / sample.size.sum()
    return sample.y / sample.size / (mean * (1 - mean * (sample.family.size == "trials")) or 1)


def _statistics(series: Series, codes: Ints) -> Floats:
    """The effects' coefficients (B, q, 2) under assignments (B, T).

    They are those of the outcome, and of the first effect's column as it really was.
    """
    x, ticks, seen = series.sample.centred().x, series.axis.ticks, series.seen
    left, values, _ = np.linalg.svd(x[:, ~series.is_effect], full_matrices=False)
    basis = left[:, values > 1e-10 * values[0]]
    targets = np.c_[_outcomes(series.sample), series.x[:, series.is_effect][:, 0]]
    slopes, found = any(t.variable == "slope_change" for t in series.coefficients), []
    for block in np.array_split(
        codes, min(len(codes), 1 + codes.size * series.is_effect.sum() // BLOCK)
    ):
        under = block[:, None] == np.arange(1, len(series.conditions))[:, None]
        if slopes:
            under = np.hstack([under, under * (ticks - ticks[under.argmax(axis=2)][..., None])])
        own = under[..., seen].astype(float)
        own -= own @ basis @ basis.T
        own *= np.abs(own).max(axis=2, keepdims=True) > 1e-9
        found.append(
            np.linalg.pinv(own @ own.swapaxes(1, 2), 1e-11, hermitian=True) @ (own @ targets)
        )
    return np.concatenate(found)


def _independently(
    units: Sequence[Series], plans: Sequence[schemes.Plan], count: int, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """The sum over units under every joint assignment, or under a sample of them."""
    if math.prod(plan.count for plan in plans) > count + 1:
        drawn = (
            _statistics(s, plan.drawn(count, rng)) for s, plan in zip(units, plans, strict=True)
        )
        return np.asarray(sum(drawn)), False
    total = np.zeros((1, units[0].is_effect.sum(), 2))
    for series, plan in zip(units, plans, strict=True):
        total = (total[:, None] + _statistics(series, plan.every())).reshape(-1, *total.shape[1:])
    return total, True


def _in_any_order(
    units: Sequence[Series], shifts: Sequence[int], count: int, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """The same, where the starts that were used are dealt out among the units."""
    starts = np.array(
        [schemes.only_start(s) + shift for s, shift in zip(units, shifts, strict=True)]
    )
    table = np.array(
        [
            _statistics(s, schemes.from_starts(s, starts - shift))
            for s, shift in zip(units, shifts, strict=True)
        ]
    )
    plan = schemes.Shuffled(np.arange(len(units)), [np.arange(len(units))], np.arange(len(units)))
    whole = plan.count <= count + 1
    orders = plan.every() if whole else plan.drawn(count, rng)
    return np.asarray(sum(table[j, order] for j, order in enumerate(orders.T))), whole


def _limits(observed: float, a: Floats, c: Floats) -> Floats:
    """At TAILS, the furthest effects d at which enough |a - d c| reach |observed - d|."""
    ties = (np.abs(np.abs(c) - 1) < 1e-9) & (
        np.abs(np.abs(a) - abs(observed)) <= 1e-9 * np.abs(a).max()
    )
    c = np.where(np.abs(np.abs(c) - 1) < 1e-9, c * (1 - 1e-9), c)[~ties]
    low, high = np.sort([(observed - a[~ties]) / (1 - c), (observed + a[~ties]) / (1 + c)], axis=0)
    inside, far = np.abs(c) < 1, np.sum(ties) + np.sum(np.abs(c) > 1)
    nodes = np.r_[-np.inf, np.sort([*low, *high, observed]), np.inf]

    def within(own: Any, ends: tuple[Any, Any]) -> Any:
        return np.searchsorted(np.sort(low[own]), nodes, ends[0]) - np.searchsorted(
            np.sort(high[own]), nodes, ends[1]
        )

    share = (far + within(inside, ("right", "left")) - within(~inside, ("left", "right"))) / a.size
    kept = [nodes[share > 1 - level + 1e-12] for level in LEVELS]
    lower, upper = np.array(
        [(own.min(initial=observed), own.max(initial=observed)) for own in kept]
    ).T
    return np.r_[lower[::-1], observed, upper]


class Compared(NamedTuple):
    """The statistics (q,) as they were, and as in `_statistics` (B, q, 2) under each assignment."""

    observed: Floats
    every: Floats
    whole: bool  # whether those are all the assignments that there are

    def p_values(self, alternative: str) -> Floats:
        """The share of assignments that reach each statistic."""
        turn, a = TURNS[alternative], self.every[..., 0]
        return np.mean(turn(a) >= turn(self.observed) - 1e-9 * np.abs(a).max(axis=0), axis=0)


def compared(data: Data, scheme: schemes.Scheme, count: int, rng: np.random.Generator) -> Compared:
    """Try every assignment that a scheme can make, or `count` of them if there are more."""
    if scheme[0] == "order":
        total, whole = _in_any_order(data.units, data.shifts, count, rng)
    else:
        plans = [schemes.plan(name, series, *scheme) for name, series in data.by_label.items()]
        total, whole = _independently(data.units, plans, count, rng)
    observed = np.asarray(sum(_statistics(series, series.codes[None]) for series in data.units))
    if not observed[0, 0, 1] > 0.5:
        raise DataError("phase: no unit has both the baseline and this condition. Use 'nuts'.")
    every = (total if whole else np.concatenate([observed, total])) / observed[0, 0, 1]
    return Compared(observed[0, :, 0] / observed[0, 0, 1], every, whole)


def without_wash_outs(data: Data, block: int | None) -> Data:
    """Without the first steps of every period, so that what is left does not depend on the draw."""
    steps = data.units[0].washout
    if block is None or whole_number("block", block) <= steps:
        raise DataError(
            "washout: a randomization test can leave it out only of periods that are longer, with "
            "scheme='blocks'. Give washout=0, under which the test is valid too."
        )
    units = tuple(
        replace(own, values=np.where((own.axis.ticks - 1) % block < steps, np.nan, own.values))
        for own in data.units
    )
    return replace(data, units=units) if isinstance(data, Group) else units[0]


def randomization(
    data: Data,
    model: SeriesModel,
    seed: int,
    *,
    scheme: str | None = None,
    block: int | None = None,
    cycle: int | None = None,
    window: Any = None,
    alternative: str = "two-sided",
    n_resamples: int = 19_999,
) -> Answer:
    """Test the hypothesis that no outcome would differ under any other assignment.

    Parameters
    ----------
    scheme
        What was randomized: the conditions of single "days" or of "blocks", the "start", or the
        "order" in which units start. None is that of the study's schedule; or else the evident
        one, with a warning.
    block
        The steps in each randomized period.
    cycle
        The days or blocks in a row within which the conditions were balanced.
    window
        (first, last), the times that the start was drawn from; or a dict of those by unit.
    alternative
        "two-sided", "greater" or "less".
    n_resamples
        Assignments that are sampled, if there are too many to list.
    """
    first, count, rule = data.units[0], enough_resamples(n_resamples), Rule(alternative)
    if first.is_baseline_alone:
        raise DataError("method: a baseline alone has no effect to test. Use 'bayes'.")
    if first.named or first.control is not None or first.phase_in is not None:
        raise DataError(
            "method: 'permutation' takes no control, phase-in or several interventions. Use "
            "another."
        )
    if (scheme, block, cycle, window) == (None,) * 4 and first.protocol is not None:
        scheme, block, cycle, window = schemes.of_schedule(data.by_label)
    scheme, words, cautions = schemes.checked(data.by_label, scheme, block, cycle, window)
    if first.washout:
        data = without_wash_outs(data, block)
        words += f", without the first {first.washout} of each"
    tested = compared(data, (scheme, block, cycle, window), count, stream(seed, 1))
    (found, every, whole), units, turn = tested, data.units, TURNS[rule.alternative]
    a, p_values = every[..., 0], tested.p_values(rule.alternative)
    least = np.mean(turn(a) >= turn(a).max(axis=0) - 1e-9 * np.abs(a).max(axis=0), axis=0).max()
    if least > 0.05:
        cautions.append(f"This scheme has so few assignments that p cannot fall below {least:.3f}.")
    estimate, terms = _estimates(data, model, found)
    quantiles, p = np.full((estimate.size, TAILS.size), np.nan), np.full(estimate.size, np.nan)
    effects = [term.role == "effect" for term in terms]
    quantiles[:, LEVELS.size], p[effects] = estimate, p_values
    if (estimate[effects] * found < -1e-12).any():
        cautions.append(
            "The statistic that was tested and the estimate differ in sign, so p is no evidence "
            "for the estimate's direction."
        )
    inverted = found.size == 1 and not first.family.discrete and rule.alternative == "two-sided"
    if inverted:
        quantiles[effects] = _limits(found[0], a[:, 0], every[:, 0, 1])
    table = estimates.tabulate([term.name for term in terms], quantiles, np.nan, p_value=p)
    samples = estimates.confidence_draws(table, np.eye(1), DRAWS, stream(seed, 0))
    limits = "by inverting the test" if inverted else "none here"
    reference = f"all {len(a):,}" if whole else f"{count:,} sampled"
    options = {"scheme": scheme, "block": block, "cycle": cycle, "window": window and str(window)}
    return Answer.of(
        table,
        samples,
        {"covariance_root": xr.Dataset({"value": (("row", "column"), np.nan * np.eye(p.size))})}
        if len(units) == 1
        else {},
        cautions,
        method="permutation",
        bayesian=False,
        seed=seed,
        interval=f"confidence intervals ({limits}; {reference} assignments)",
        options=options | {"alternative": alternative, "n_resamples": count},
        scheme=f"{reference} assignments of {words}",
    )


def _estimates(data: Data, model: SeriesModel, found: Floats) -> tuple[Floats, Sequence[Term]]:
    """On the model's own scale: every coefficient of one series, or the units' mean effects."""
    first = data.units[0]
    if not isinstance(data, Group):
        return glm.solve(first.sample).coefficients, model.coefficients
    terms = [term for term in first.coefficients if term.role == "effect"]
    if found.size == 1 and not first.family.discrete:
        return found, terms
    own = own_fits(data, "quasi").estimate[:, first.is_effect]
    return np.ma.masked_invalid(own).mean(axis=0).filled(np.nan), terms

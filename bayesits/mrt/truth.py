"""A trial's true curves, from coefficients or from an average and a shape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.protocol import Parameter

Values = Mapping[str, Floats]
HALF_WIDTH = np.sqrt(3)  # of a uniform distribution whose SD is 1
MOST_IMPOSSIBLE = 0.01


class Words(NamedTuple):
    """The keys of a truth that describe one curve. 0 stands for one that is left out."""

    coefficient: str
    average: str
    start: str
    peak: str


RATE = Words("baseline", "success_rate", "rate_start", "rate_peak")
RATIO = Words("effect", "risk_ratio", "ratio_start", "ratio_peak")
BREAKS = ("delayed_effect", "serial_dependence", "rate_sd", "ratio_sd", "burden")
KEYS = {
    **dict.fromkeys(RATE[1:3], Parameter(0.0, 0, 1, includes_low=True)),
    **dict.fromkeys([RATE.peak, *RATIO[1:]], Parameter(0.0, 0, includes_low=True)),
    "delayed_effect": Parameter(0.0),
    "serial_dependence": Parameter(0.0, 0, 1, includes_low=True),
    "rate_sd": Parameter(0.0, 0, 0.57, includes_low=True),
    "ratio_sd": Parameter(0.0, 0, 0.57, includes_low=True),
    "burden": Parameter(0.0, high=1),
}


@dataclass(frozen=True, eq=False)
class Plan:
    """A design's arrays over the decision points."""

    probability: Floats
    availability: Floats
    f: Floats
    g: Floats
    effects: Sequence[str]  # a term for each column of f
    baselines: Sequence[str]


class Curves(NamedTuple):
    """Each (study, point), on the log scale."""

    c: Floats
    b: Floats


def distinct(values: Values) -> Values:
    """One study stands for all where they do not differ."""
    same = all((each == each[0]).all() for each in values.values())
    return {name: each[:1] for name, each in values.items()} if same else values


def curves(plan: Plan, values: Values) -> Curves:
    """Averages weigh the points by availability; the average ratio is that of average rates."""
    c = _curve(RATE, plan.g, plan.baselines, values, plan.availability[None])
    return Curves(c, _curve(RATIO, plan.f, plan.effects, values, plan.availability * _exp(c)))


def _exp(values: Floats) -> Floats:
    return np.exp(values.clip(-200, 200))


def _curve(
    words: Words, x: Floats, terms: Sequence[str], values: Values, weights: Floats
) -> Floats:
    average, start, peak = (values[key][:, None] for key in words[1:])
    if not average.any() and not start.any():
        return np.asarray(np.transpose([values[term] for term in terms]) @ x.T)
    level = np.log(average) if average.any() else values[words.coefficient][:, None]
    t = np.arange(len(x))
    if not start.any():
        return np.asarray(level + 0.0 * t)
    shape = t * (2 * (peak - 1) - t) if peak.any() else t[None]
    shape = shape / np.abs(shape).max(axis=1, keepdims=True).clip(1e-9)
    with np.errstate(all="ignore"):
        # The log of the average is convex in k, so Newton's method finds the root nearest to 0.
        log_weights, k = np.log(weights / weights.sum(axis=1, keepdims=True)), 0.0 * level
        for _ in range(100):
            gap = np.logaddexp.reduce(log_weights + k * shape, axis=1, keepdims=True)
            gap += np.log(start) - level
            if np.all(np.abs(gap) < 1e-12):
                return np.asarray(np.log(start) + k * shape)
            slope = np.sum(softmax(log_weights + k * shape, axis=1) * shape, axis=1, keepdims=True)
            k = k - np.where(np.abs(gap) < 1e-12, 0, gap / slope)
    at = int(np.argmin(np.abs(gap) < 1e-12))
    turn = f", turns at point {peak[at, 0]:g}" if peak.any() else ""
    raise DataError(
        f"truth: no curve starts at {start[at, 0]:.4g}{turn} and averages "
        f"{np.exp(level[at, 0]):.4g}. Change {listing(words[2 : 3 + bool(turn)])}, or the average."
    )


def breaks(values: Values) -> Floats:
    """The departures from the formula's assumptions, as `kernels.mrt.simulate` takes them."""
    spreads = [HALF_WIDTH * values[key] for key in ("rate_sd", "ratio_sd")]
    columns = [_exp(values["delayed_effect"]), values["serial_dependence"], *spreads]
    return np.ascontiguousarray(np.transpose([*columns, 1 - values["burden"]]))


def nearest(plan: Plan, true: Curves) -> Floats:
    """The beta (study, p) that `wald` estimates: the true one, if f can follow the true curve."""
    p, scale = plan.probability, np.abs(plan.f).max(axis=0)
    f, weight = plan.f / scale, plan.availability * p * (1 - p) * _exp(true.c) + 1e-300
    beta = np.linalg.lstsq(f, true.b.T)[0].T
    for _ in range(50):
        fitted = beta @ f.T
        if np.allclose(fitted, true.b, rtol=0, atol=1e-9):
            break
        own, excess = weight * _exp(p * fitted), _exp(true.b - fitted)
        slope = np.einsum("st,ti,tj->sij", own * ((1 - p) * excess + p), f, f)
        step = np.linalg.solve(slope, ((own * (excess - 1)) @ f)[..., None])[..., 0]
        beta = beta + step
        if np.abs(step).max() < 1e-10:
            break
    return np.asarray(beta / scale)


def check_keys(plan: Plan, values: Values, typed: Mapping[str, bool]) -> None:
    """Refuse keys that are missing, or that say one thing twice. `typed` has those given."""
    if RATE.coefficient not in typed and RATE.average not in typed:
        raise DataError(
            "truth: the baseline is required. Give success_rate, the chance of success without "
            "treatment, or baseline, its logarithm."
        )
    for words, terms in [(RATE, plan.baselines), (RATIO, plan.effects)]:
        own = [key for key in words[1:] if key in typed and values[key].any()]
        replaced = terms if words.average in own else terms[1:] if own else []
        if twice := [term for term in replaced if typed.get(term) and values[term].any()]:
            raise DataError(
                f"truth: {listing(own)} and {twice[0]} describe one curve. Give one way."
            )
        if words.peak in own and words.start not in own:
            raise DataError(
                f"truth: {words.peak} needs {words.start}, the value at the first point."
            )


def check_curves(plan: Plan, values: Values) -> list[str]:
    """Refuse a chance of success of 1 or more. Of uncertain truths a few may have one."""
    true, factors, there = curves(plan, values), breaks(values), plan.availability > 0
    later = np.arange(there.size) > 0
    most = true.c + np.log1p(factors[:, [2]]) + later * np.log(factors[:, [0]]).clip(0)
    treated = true.b + np.log1p(factors[:, [3]])
    most = np.where(there, most + treated.clip(0), -np.inf)
    impossible, found = (most >= 0).any(axis=1), []
    if impossible.any():
        study = int(impossible.argmax())
        point = int((most[study] >= 0).argmax())
        whom = "for some people, " if factors[study, 2:4].any() or factors[study, 0] > 1 else ""
        share = f" in {impossible.mean():.1%} of its draws" if impossible.size > 1 else ""
        arm = "with" if treated[study, point] > 0 else "without"
        complaint = (
            f"truth: {whom}the success probability {arm} treatment is 1 or more{share}: "
            f"{_exp(most)[study, point]:.3g} at decision point {point + 1}."
        )
        if impossible.mean() > MOST_IMPOSSIBLE:
            raise DataError(
                f"{complaint} Lower the rate or the ratio. baseline and effect are logarithms; "
                "success_rate and risk_ratio are not."
            )
        found.append(f"{complaint} It is held at 1 there.")
    if values[RATIO.peak].any():
        at = np.round(values[RATIO.peak]).clip(1, there.size).astype(int) - 1
        peak, average = true.b[np.arange(at.size), at], true.b.mean(axis=1)
        if np.mean((peak - average) * np.sign(average) < -1e-9) > 0.5:
            found.append(
                "truth: with this ratio_start and this average, the effect has a trough at "
                "ratio_peak, and no peak. See it with bi.plot(bi.truth_curves(design, truth))."
            )
    return found
